import math

import numpy as np
import pytest
import sympy as sp
from scipy import linalg

import sosfw
from sosfw import ModelError, prove, stabilize

x, y, u, v = sp.symbols("x y u v")


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.slow
def test_the_region_exceeds_that_of_the_regulator(degree):
    field, B = [y, x + x**3 + u], np.array([[0.0], [1]])
    P = linalg.solve_continuous_are([[0, 1], [1, 0]], B, np.eye(2), 1)
    law = (-B.T @ P @ [x, y])[0]
    start = sosfw.region_of_attraction([y, field[1].subs(u, law)], [x, y], P, where=abs(law) <= 1)
    found = stabilize(field, [x, y], inputs=[u], degree=degree, limits={u: (-1, 1)})
    assert found.region.volume() > 2 * start.volume()
    assert sp.total_degree(found.feedback[u]) == degree
    grid = np.stack(np.meshgrid(*[np.linspace(-3, 3, 400)] * 2), axis=-1)
    inside = grid[found.region.contains(grid)]
    assert 0.9 < np.abs(sp.lambdify([x, y], found.feedback[u])(*inside.T)).max() <= 1
    assert "with the feedback u = " in str(prove(found))


def test_one_state_has_a_known_best_region():
    """With |u| ≤ 1, x' = x + u can be brought back from |x| < 1 alone.

    The regulator's mode is -√2. A gain that keeps a twentieth of that saturates at 0.934.
    """
    found = stabilize([x + u], [x], [u], limits={u: (-1, 1)})
    assert 0.92 < found.region.extent[x][1] < 0.935


def test_the_loop_does_not_become_sluggish():
    """The widest region of this pendulum belongs to a gain that only just cancels gravity."""
    found = stabilize([y, 9 * x - x**3 + u], [x, y], [u], limits={u: (-5, 5)})
    loop = sp.Matrix([y, 9 * x + found.feedback[u]]).jacobian([x, y])
    assert np.linalg.eigvals(np.array(loop, float)).real.max() < -0.1


def test_the_input_at_rest_is_solved_for():
    found = stabilize([y, u - x**3], [x, y], u, limits={u: (0, None)}, equilibrium=[2, 0])
    assert found.feedback[u].subs({x: 2, y: 0}) == pytest.approx(8) and prove(found).check()


@pytest.mark.slow
def test_an_input_does_not_absorb_the_rounding_of_pi():
    found = stabilize([u - sp.sin(x)], [x], u, limits={u: (-0.3, 0.3)}, equilibrium=[np.pi])
    assert found.region.equilibrium == (sp.pi,) and prove(found).check()


def test_a_law_about_a_long_equilibrium_prints_as_it_was_proved():
    found = stabilize([x + u], [x], u, limits={u: (-2, 0)}, equilibrium=[1.234567890123])
    law = sp.sympify(repr(found).partition("u = ")[2], rational=True)
    assert (
        "/" not in repr(found)
        and law.subs(x, sp.Rational("1.234567890123")) * 10**12 == -1234567890123
    )
    assert sosfw.bisect(lambda a: a < 1 and found, 0, 2).result is found


def test_two_inputs_in_discrete_time():
    limits = {u: (-1, 1), v: (-1, 1)}
    found = stabilize([2 * x + u, 3 * y + v], [x, y], [u, v], limits=limits, discrete=True)
    assert 0.85 * math.pi / 2 < found.region.volume() < 2 and prove(found).check()


def test_a_linear_system_with_no_limits_is_stabilised_everywhere():
    found = stabilize([y, u], [x, y], [u], Q=[1, 2], R=1)
    assert found.region.level == math.inf and found.feedback[u] == -x - 2 * y


def test_a_mode_out_of_reach():
    with pytest.raises(sosfw.NoCertificate, match="do not reach"):
        stabilize([x, u], [x, y], [u])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"inputs": [x]}, "both"),
        ({"inputs": []}, "at least one"),
        ({"inputs": [v]}, "u, which is not a state"),
        ({"limits": (-1, 1)}, "dict"),
        ({"limits": {x: (-1, 1)}}, "not an input"),
        ({"limits": {u: 1}}, "pair"),
        ({"limits": {u: (1, -1)}}, "rising"),
        ({"limits": {u: (0, 1)}}, "strictly within"),
        ({"limits": {u: (1, 2)}}, "outside"),
        ({"equilibrium": [0, 1]}, "no equilibrium"),
        ({"Q": [1, -1]}, "Q must be"),
        ({"V_degree": 3}, "even"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ModelError, match=words):
        stabilize([y, x + u], [x, y], **{"inputs": [u]} | options)
