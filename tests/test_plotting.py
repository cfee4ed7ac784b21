import io

import numpy as np
import pytest
import sympy as sp
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import sosfw
from sosfw.control import region_of_attraction
from sosfw.plotting import plot_gram, plot_region

x, y, z = sp.symbols("x y z")


@pytest.fixture
def ax():
    return Figure().subplots()


def outline(ax):
    (contour,) = (c for c in ax.collections if isinstance(c, ContourSet) and not c.filled)
    return contour.get_paths()[0].vertices.T


@pytest.mark.parametrize("discrete", [False, True])
def test_the_outline_is_the_level_set(ax, discrete):
    dynamics = [1 + y / 2, (1 - x) / 2 + y**2] if discrete else [-y, x - 1 + x * (x - 2) * y]
    region = region_of_attraction(dynamics, [x, y], equilibrium=[1, 0], discrete=discrete)
    assert plot_region(region, ax) is ax
    assert sp.lambdify([x, y], region.V)(*outline(ax)) == pytest.approx(region.level, rel=1e-3)


def test_a_slice(ax):
    square = x**2 + y**2 + z**2
    region = region_of_attraction([(square - 1) * v for v in (x, y, z)], [x, y, z], square)
    plot_region(region, ax, states=[z, x], at={y: 0.6}, portrait=False)
    assert np.hypot(*outline(ax)) == pytest.approx(0.8, rel=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$z$", "$x$") and "0.6" in ax.get_title()
    for options in ({"states": [x]}, {"at": {x: 1}}):
        with pytest.raises(sosfw.ModelError):
            plot_region(region, ax, **options)


def test_an_interval(ax):
    plot_region(region_of_attraction([-x + x**3], [x]), ax)
    ends = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert (ends.min(), ends.max()) == pytest.approx((-1, 1), abs=0.011)


def test_a_global_region_fills_the_picture(ax):
    plot_region(region_of_attraction([-x, -y], [x, y]), ax, portrait=False)
    filled = ax.collections[0].get_paths()[0].vertices
    assert (filled[:, 0].min(), filled[:, 0].max()) == pytest.approx(ax.get_xlim())


def test_gram_rows_are_gathered_by_block(ax):
    cone = sosfw.BlockFW2(groups=[[0, 2], [1], [3]])
    certificate = sosfw.certify(4 + 4 * x**2 + y**2 + z**2 + x * y + y, cone=cone)
    plot_gram(certificate, ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["$1$", "$y$", "$z$", "$x$"]
    expected = np.eye(4)
    expected[[0, 1, 1, 3], [1, 0, 3, 1]] = 0.25
    assert np.asarray(ax.images[0].get_array()) == pytest.approx(expected, abs=1e-6)
    assert {line.get_ydata()[0] for line in ax.lines[::2]} == {1.5, 2.5}


def test_gram_of_a_matrix_bound(ax):
    plot_gram(sosfw.lower_bound(sp.Matrix([[x**2 + 1, x], [x, x**2 + 2]])), ax)
    assert ax.get_yticklabels()[-1].get_text() == "1: $x$"


def test_nothing_to_draw(ax):
    with pytest.raises(sosfw.ModelError, match="no Gram matrix"):
        plot_gram(sosfw.lower_bound(x**3), ax)
    for plot in (plot_gram, plot_region):
        with pytest.raises(sosfw.ModelError, match="takes a"):
            plot(x, ax)


def test_a_projection_of_an_ellipsoid(ax):
    P = np.array([[2, 0, 1], [0, 1, 0], [1, 0, 1]])
    V = np.array([x, y, z]) @ P @ [x, y, z]
    region = region_of_attraction([(V - 1) * v for v in (x, y, z)], [x, y, z], P)
    plot_region(region, ax, project=True, trajectories=0)
    assert np.hypot(*outline(ax)) == pytest.approx(1, rel=5e-3) and ax.get_title() == "projection"


@pytest.mark.slow
def test_trajectories_follow_the_true_field(ax):
    """This pendulum loses energy at the rate y², which its series would not."""
    region = region_of_attraction([y, -sp.sin(x) - y], [x, y])
    plot_region(region, ax, portrait=False, trajectories=[[3, 0.5], [1, 0]])
    over, back = (line.get_xydata() for line in ax.lines[-2:])
    assert over[-1] == pytest.approx([2 * np.pi, 0], abs=0.01)
    assert back[-1] == pytest.approx([0, 0], abs=0.01)


@pytest.mark.slow
def test_a_barrier(ax):
    found = sosfw.barrier([-x, -y], [x, y], x**2 + y**2 <= 1, x >= 2, degree=2)
    assert sosfw.plot_barrier(found, ax) is ax
    edge, initial, unsafe = (
        c.get_paths()[0].vertices.T for c in ax.collections if getattr(c, "filled", 0) is False
    )
    assert np.abs(sp.lambdify([x, y], found.B)(*edge)).max() < 1e-3 * abs(
        found.B.subs({x: 0, y: 0})
    )
    assert np.hypot(*initial) == pytest.approx(1, rel=1e-3) and unsafe[0] == pytest.approx(2)


@pytest.mark.parametrize("name", ["cost %", "$a_$", "a\\b", "x__1_"])
@pytest.mark.slow_after(2)
def test_an_odd_name_is_text(ax, name):
    odd, other = sp.Symbol(name), sp.Symbol(name + "&")
    plot_region(region_of_attraction([-odd, -y, -other], [odd, y, other]), ax, portrait=False)
    plot_gram(sosfw.certify(odd**4 + 1), ax.figure.add_subplot())
    ax.figure.savefig(io.BytesIO(), format="svg")
    assert ax.get_xlabel() == name.replace("$", r"\$")
