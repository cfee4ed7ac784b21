"""Systems whose bounded terms make them unstable far out. None has a global result.

The other equilibria and the diverging trajectories are model-derived, by simulation.
"""

from contextlib import suppress

import numpy as np
import pytest
import sympy as sp
from sympy import Max, atan, erf, log, sin, sqrt, tanh

from sosfw import NoCertificate, barrier, lyapunov, prove, region_of_attraction, stabilize

x, y, u, q = sp.symbols("x y u q_1")
R = sp.Rational

# A state, and its equilibrium and unit.
MOVES = [(x, 0, 1), (q, 5, 1), (x, R(-3, 2), 100)]


def moved(f, state, centre, unit):
    return [unit * f.subs(x, (state - centre) / sp.S(unit))]


@pytest.mark.parametrize(("state", "centre", "unit"), MOVES)
@pytest.mark.parametrize(
    "f",
    [
        -x + 2 * x * sin(x),
        -x + 2 * x * erf(x),
        -x + x * atan(x**3),
        -x + 10**7 * tanh(Max(0, x - 10**5)),
        -x + tanh(log(10**6 + x) - log(10**6)),
        -x + sin(sqrt(10**8 + x) - 10**4),
    ],
)
@pytest.mark.slow_after(2)
def test_a_system_with_another_equilibrium_or_a_gap_is_not_globally_stable(f, state, centre, unit):
    with suppress(NoCertificate):
        found = lyapunov(moved(f, state, centre, unit), [state], equilibrium=[centre])
        assert not found.is_global and prove(found).assumptions == []


@pytest.mark.parametrize(("state", "centre", "unit"), MOVES)
def test_the_region_ends_at_the_other_equilibrium(state, centre, unit):
    field = moved(-x + 2 * x * sin(x), state, centre, unit)
    region = region_of_attraction(field, [state], equilibrium=[centre])
    reach = (region.extent[state][1] - float(centre)) / unit
    assert 0.95 * np.pi / 6 < reach < np.pi / 6 and prove(region).assumptions == []


@pytest.mark.parametrize(("state", "centre", "unit"), MOVES)
@pytest.mark.parametrize("function", [tanh, atan, erf])
@pytest.mark.slow_after(1)
def test_a_trajectory_that_reaches_the_unsafe_set(function, state, centre, unit):
    field = moved(-x + 2 * x * function(x), state, centre, unit)
    with pytest.raises(NoCertificate, match="reaches the unsafe set"):
        barrier(field, [state], abs(state - centre) <= unit, state >= centre + 2 * unit, degree=2)


@pytest.mark.parametrize(("function", "unit"), [(tanh, 1), (erf, 10)])
def test_a_region_leaves_out_a_start_that_diverges(function, unit):
    field = [y, -x - y + 2 * y * function((x / unit) ** 2)]
    region = region_of_attraction(field, [x, y])
    assert region.level < np.inf and not region.contains([3 * unit, 0]) and prove(region).check()


@pytest.mark.slow
def test_a_feedback_claims_no_start_that_diverges():
    """Far out, the term 3·y·tanh(x²) outweighs a gain on y that is below 3."""
    found = stabilize([y, 3 * y * tanh(x**2) + u], [x, y], [u], time_limit=4)
    is_weak = -found.feedback[u].coeff(y) < 3
    assert found.region.level < np.inf or not is_weak
    assert prove(found).assumptions == []
