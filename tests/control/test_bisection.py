import math

import pytest
import sympy as sp

import sosfw
from sosfw.control import bisect, lyapunov

x, y = sp.symbols("x y")


@pytest.mark.parametrize(("degree", "radius"), [(2, math.sqrt(2)), (4, 1)])
def test_joint_spectral_radius(degree, radius):
    """Example 2.8 of Parrilo and Jadbabaie (2008)."""

    def attempt(gain):
        program = sosfw.Program([x, y])
        V = program.polynomial(degree, degree)
        program.add_sos(V - x**degree - y**degree)
        for moves in ({y: x}, {x: y, y: -y}):
            program.add_sos(gain**degree * V - V.xreplace(moves))
        return program.solve()

    found = bisect(attempt, 0.5, 2, tol=1e-4)
    assert radius - 1e-6 < found.value < radius + 1e-3
    assert found.result.status == "optimal" and found.refuted < radius + 1e-6


def test_decay_rate_is_that_of_the_slowest_mode():
    def attempt(rate):
        return lyapunov([y + rate * x, -2 * x - 3 * y + rate * y], [x, y], asymptotic=True)

    found = bisect(attempt, 0, 3, tol=1e-3)
    assert 0.998 < found.value < 1 <= found.refuted


@pytest.mark.parametrize("sign", [1, -1])
def test_undecided_is_neither_certified_nor_refuted(sign):
    def attempt(value):
        if 0.6 < sign * value < 0.7 or sign * value == 0.5:
            raise sosfw.Undecided("The solver stalled.")
        return sign * value <= 0.6

    found = bisect(attempt, 0, sign)
    assert 0.6 - 1e-4 < sign * found.value <= 0.6 and sign * found.refuted >= 0.7
    assert found.undecided and all(0.6 < sign * value < 0.7 for value in found.undecided)
    assert "undecided" in repr(found)


def test_the_interval_must_hold_the_threshold():
    with pytest.raises(sosfw.NoCertificate, match="either"):
        bisect(lambda value: False, 0, 1)
    with pytest.raises(sosfw.ModelError, match="Both"):
        bisect(lambda value: True, 0, 1)


@pytest.mark.parametrize(
    "arguments", [(lambda value: None, 0, 1), (bool, 0, math.inf), (bool, 1, 1), (3, 0, 1)]
)
def test_bad_input(arguments):
    with pytest.raises(sosfw.ModelError):
        bisect(*arguments)
