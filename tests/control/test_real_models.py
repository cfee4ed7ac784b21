"""Dynamics as people type them: with rounding noise, rough equilibria, sines and boundaries.

The true levels are model-derived, by dense sampling of the true field.
"""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import linalg
from sympy import cos, sin

import sosfw
from sosfw import ModelError, lyapunov, prove, region_of_attraction
from sosfw.cli import main
from sosfw.sweeps import records

x, y, s, c, w, k = sp.symbols("x y s c w k")
X, DISC = [x, y], x**2 + y**2
PENDULUM, VAN_DER_POL = [y, -sin(x) - y], [-y, x + (x**2 - 1) * y]


@pytest.mark.parametrize("noise", [1e-16 * y, -3e-14 * y, 1e-17 * y**2, 1e-17])
def test_noise_in_the_field_costs_nothing(noise):
    assert 6.74 < region_of_attraction([-x + noise, -y + x * y], X, DISC).level < 6.75
    assert 3.14 < region_of_attraction([-x + noise, -y + y**3], X).volume() < math.pi


@pytest.mark.parametrize("point", [[0.2784179903218099, 1e-32], [0.278418, 0], [0.278, 1e-10]])
def test_an_equilibrium_is_polished_and_the_result_says_so(point):
    region = region_of_attraction([y, -y - x - x**3 + 0.3], X, equilibrium=point)
    assert region.equilibrium == (pytest.approx(0.2784179903218099, abs=1e-14), 0)
    assert "polished" in region.message and "less what rounding leaves" in region.message
    assert region.contains([1, 0])
    with pytest.raises(ModelError, match="only to rounding"):
        prove(region)


@pytest.mark.parametrize(
    ("f", "typed", "exact"),
    [
        (1 - 3 * x, 0.33333, sp.Rational(1, 3)),
        (sin(x), np.pi, sp.pi),
        (0.5 - sin(x), 0.524, sp.pi / 6),
    ],
)
def test_an_equilibrium_that_is_a_simple_number_has_a_proof(f, typed, exact):
    region = region_of_attraction([f], [x], equilibrium=[typed])
    assert region.equilibrium == (exact,) and "rounding" not in region.message
    assert f"converges to {exact}." in str(prove(region))


@pytest.mark.parametrize("at", [0.1, -1234.7])
def test_floats_in_V(at):
    e = x - at
    region = region_of_attraction([-e + e**3, -y], X, V=1.5 * e * e + y**2, equilibrium=[at, 0])
    assert 1.499 < region.level < 1.5 and prove(region).check()


def test_V_about_the_typed_equilibrium_moves_with_it():
    region = region_of_attraction([2 - x**2], [x], (x - 1.4142) ** 2, equilibrium=[1.4142])
    assert "V was moved" in region.message and 7.99 < region.level < 8


@pytest.mark.parametrize("a", [1, 7])
@pytest.mark.slow
def test_a_decrease_that_is_strict_but_slow(a):
    field = [-x - 2 * a**2 * y**2, -y - x * y - 2 * a**2 * y**3]
    found = lyapunov(field, X)
    assert found.asymptotic and found.is_global and prove(found).check()
    assert found.V.coeff(y**2) / found.V.coeff(x**2) == pytest.approx(2 * a**2)
    for V in (None, x**2 + 2 * a**2 * y**2):
        assert region_of_attraction(field, X, V).level == math.inf


def test_a_degenerate_linearisation_with_a_sine():
    region = region_of_attraction([sin(x) - x + x**5], [x], x**2)
    assert 0.95 * 0.16529 < region.level < 0.16530 and prove(region).check()


@pytest.mark.slow
def test_an_equilibrium_on_the_boundary():
    found = lyapunov([-x + x * y, -y], X, where=[x >= 0, y >= 0, x + y <= 0.5])
    assert found.asymptotic and "from starts with x >= 0, y >= 0" in found.message
    assert prove(found).check()
    assert lyapunov([-(x**2)], [x], where=x >= 0).asymptotic
    region = region_of_attraction(
        [y - 2 * x + x**2, x - 2 * y + y**2], X, DISC, where=[x >= 0, y >= 0]
    )
    assert 1.98 < region.level < 2 and prove(region).check()
    assert region.volume() == pytest.approx(math.pi * region.level / 4, rel=0.01)
    assert region.contains([[0.5, 0], [-0.1, 0.5]]).tolist() == [True, False]


@pytest.mark.parametrize("V", [None, np.diag([1.0, 30.0])])
def test_the_best_ellipse(V):
    region = region_of_attraction([-2 * x + x * y, -y + x * y], X, V, grow=True)
    assert 0.95 * 20.8 < region.volume() < 20.9


def test_growth_that_fails_says_so():
    region = region_of_attraction([-x + x**3], [x], degree=4, where=abs(x) <= 0.5)
    assert "No larger region was found" in region.message
    assert region.extent[x] == pytest.approx((-0.5, 0.5), rel=1e-3)


@pytest.mark.slow
def test_a_shape_inside_the_region():
    """The disc x² + y² ≤ 2.346 is the largest inside the limit cycle."""
    fixed = region_of_attraction(VAN_DER_POL, X, shape=np.eye(2))
    assert fixed.beta == pytest.approx(
        fixed.level / max(np.linalg.eigvalsh([[1.5, -0.5], [-0.5, 1]])), rel=1e-4
    )
    grown = region_of_attraction(VAN_DER_POL, X, degree=4, shape=DISC)
    assert 2.1 < grown.beta < 2.346 and "That set holds" in str(prove(grown))
    ring = grown.beta**0.5 * np.exp(1j * np.linspace(0, 7, 500))
    assert grown.contains({x: ring.real, y: ring.imag}).all()


@pytest.mark.parametrize(
    ("field", "V", "level"),
    [
        (PENDULUM, 1.5 * x**2 + x * y + y**2, 10.0956),
        ([y, sin(x) - y - 3 * x * cos(x)], 3 * x**2 + x * y + y**2, 2.46536),
    ],
)
@pytest.mark.parametrize("unit", [1, sp.Rational(1, 1000)])
@pytest.mark.slow_after(2)
def test_sines(field, V, level, unit):
    moves = {x: unit * (x - 5), y: y}
    field = [field[0].xreplace(moves) / unit, field[1].xreplace(moves)]
    region = region_of_attraction(field, X, V.xreplace(moves), equilibrium=[5, 0])
    assert 0.99 * level < region.level < 1.002 * level and "enclosed" in region.message


@pytest.mark.parametrize("damping", [sp.sqrt(2), sp.exp(y + 1), 1 + sp.exp(k)])
@pytest.mark.slow
def test_an_enclosed_factor_of_a_state_does_not_swamp_the_decrease(damping):
    where = [k**2 <= 0.04] if damping.has(k) else None
    region = region_of_attraction([y, -damping * y - sin(x)], X, where=where)
    assert region.extent[x][1] > 0.5 and prove(region).check()


@pytest.mark.slow
def test_regions_of_a_recast_pendulum():
    circle = {"where": sp.Eq(s**2 + c**2, 1), "equilibrium": {c: 1}}
    V = w**2 / 2 + 3 * (1 - c) / 2 + s * w / 2
    region = region_of_attraction([c * w, -s * w, -s - w], [s, c, w], V, **circle)
    assert 2.97 < region.level < 3 and prove(region).check()
    assert region.contains([[0.6, 0.8, 1], [0.5, 0.8, 1]]).tolist() == [True, False]
    with pytest.raises(ModelError, match="no volume"):
        region.volume()
    angular = region_of_attraction(PENDULUM, X, V.subs({s: sin(x), c: cos(x), w: y}))
    assert 2.97 < angular.level < 3 and "up to whole turns of x" in angular.message
    assert angular.contains([2 * np.pi + 1, 0]) and prove(angular).check()


@pytest.mark.slow
def test_lyapunov_with_terms_that_are_not_polynomial():
    network = lyapunov([sp.tanh(y) / 2 - x, sp.tanh(x) / 2 - y], X)
    assert network.asymptotic and network.is_global and prove(network).check()
    local = lyapunov([y, -k * sin(x) - y], X, where=[abs(x) <= 1, k >= 1, k <= 2])
    assert local.asymptotic and not local.is_global and prove(local).check()
    assert not lyapunov(PENDULUM, X, V=y**2 / 2 + 1 - cos(x)).asymptotic
    with pytest.raises(sosfw.NoCertificate):
        lyapunov([-sin(x)], [x], where=abs(x) <= 3.2, asymptotic=True, monomials=[x**2])


@pytest.mark.parametrize("factor", [sin(y), sp.tanh(x + y) * cos(y)])
@pytest.mark.slow
def test_a_bounded_factor_is_no_obstacle_far_away(factor):
    region = region_of_attraction([2 * x * factor - 2.5 * x, x - y], X)
    assert region.level == math.inf and prove(region).check()
    assert region_of_attraction([2 * x * factor - 1.5 * x, x - y], X, DISC).level < math.inf


def test_a_given_V_is_certified_or_refused():
    assert lyapunov([y - x**3, -x - y**3], X, V=np.eye(2)).V == DISC
    assert not lyapunov([y, -x - y], X, V=DISC).asymptotic
    for V in (x**2 + 2 * y**2, x**2, -DISC):
        with pytest.raises(sosfw.NoCertificate, match="that V is a Lyapunov function"):
            lyapunov([y, -x], X, V=V)


def test_lie_derivative():
    assert sp.expand(sosfw.lie_derivative(y**2 / 2 - cos(x), PENDULUM, X)) == -(y**2)
    assert sp.expand(sosfw.lie_derivative(np.eye(2), sp.Matrix([y, -x - y]), X)) == -2 * y**2


@pytest.mark.slow
def test_what_is_printed_is_the_function_that_was_proved():
    for result in (
        region_of_attraction(VAN_DER_POL, X, degree=4),
        region_of_attraction([y, -(x - 0.3) - y + y**3], X, equilibrium=[0.3, 0]),
        lyapunov([y, -x - x**3 - y / 3], X, 4),
    ):
        text = repr(result).partition("V = ")[2]
        assert sp.expand(sp.sympify(text, rational=True) - prove(result)[result.V]) == 0
        assert sp.expand(sp.sympify(str(result.V), rational=True) - prove(result)[result.V]) == 0


def test_the_size_of_a_region():
    """The set x⁴ + y⁴ ≤ 1 has the area Γ(1/4)² / (2√π)."""
    V = x**4 + (y - 2) ** 4
    region = region_of_attraction([(V - 1) * x, (V - 1) * (y - 2)], X, V, equilibrium=[0, 2])
    assert region.volume() == pytest.approx(math.gamma(0.25) ** 2 / 2 / math.pi**0.5, rel=2e-3)
    assert region.extent[y] == pytest.approx((1, 3), abs=1e-3)
    assert region.contains([0, 2.9]) is True and region.contains({x: 0.9, y: 2.9}) is False
    with pytest.raises(ModelError, match="one column"):
        region.contains(np.zeros((2, 5)))


@pytest.mark.slow
def test_a_cart_pole_from_its_equations_to_a_checked_file(tmp_path, capsys):
    states, u = sp.symbols("p v theta omega"), sp.Symbol("u")
    _, v, theta, omega = states
    push = (u + 0.1 * sin(theta) * (0.5 * omega**2 - 9.81 * cos(theta))) / (
        1 + 0.1 * sin(theta) ** 2
    )
    f = sp.Matrix([v, push, omega, (9.81 * sin(theta) - push * cos(theta)) / 0.5])
    rest = dict.fromkeys([*states, u], 0)
    A, B = (np.array(f.jacobian(by).subs(rest), float) for by in (states, [u]))
    P = linalg.solve_continuous_are(A, B, np.eye(4), np.eye(1))
    law = (-B.T @ P @ np.array(states))[0]
    region = region_of_attraction(f.subs(u, law), states, P, where=abs(law) <= 5)
    limit = 25 / (B.T @ P @ B).item()
    assert 0.95 * limit < region.level < limit
    prove(pickle.loads(records.dumps(region))).save(tmp_path / "proof.json")
    assert main(["check", str(tmp_path / "proof.json")]) == 0
    printed = capsys.readouterr().out
    assert "theta' = omega" in printed and "Assumed" not in printed
    assert "sin(theta)" in printed and "converges to 0" in printed
