"""An enclosure holds the true field: everywhere, the gap is within what the remainders allow."""

import math

import numpy as np
import pytest
import sympy as sp
from sympy import Abs, Max, Min, atan, cos, erf, exp, log, pi, sin, sqrt, tan, tanh

import sosfw
from sosfw.control.conditions import Draft
from sosfw.control.system.enclosure import approximation, enclosed
from sosfw.control.system.enclosure.balls import Unbounded, Z
from sosfw.control.system.fields import in_polynomials
from sosfw.control.system.reading import Written

x, y, k = sp.symbols("x y k")
THIRD, RIPPLE = sp.Rational(1, 3), 2 - cos(2 * y - 2 * x) ** 2


@pytest.mark.parametrize(("degree", "order"), [(1, 1), (5, 1), (7, 3)])
@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        (sin(Z), -3.0, 3.0),
        (cos(Z + THIRD), -1.0, 4.0),
        (tanh(40 * Z), -1.0, 1.0),
        (exp(-20 / (1 + Z / 4) + 20), -1.0, 0.5),
        (log(1 + Z) + erf(Z), -0.99, 5.0),
        (tan(Z) / (2 - cos(Z) ** 2), -1.5, 1.0),
        (Max(-1, Min(1, 3 * Z)) + Z * Abs(Z), -2.0, 2.0),
        (exp(-((1000 * Z - 700) ** 2)) + sqrt(4 + Z), -1.0, 1.0),
        (tanh(Z) + atan(pi * Z), -math.inf, math.inf),
    ],
)
@pytest.mark.slow_after(2)
def test_the_bound_holds_between_the_points_of_the_fit(function, low, high, degree, order):
    fit = approximation.fitted(function, low, high, degree, order)
    points = np.linspace(max(low, -1e3), min(high, 1e3), 200_001)
    near = np.polynomial.polynomial.polyval(
        points, list(map(float, fit.polynomial.coeffs())) or [0]
    )
    gaps = np.abs(sp.lambdify(Z, function)(points) - near)
    bounds = float(fit.slip) + float(fit.error) * np.abs(points) ** fit.order
    assert (gaps <= bounds + 1e-13 * (1 + np.abs(near))).all()
    assert math.isinf(low) or (gaps / (bounds + 1e-12)).max() > 0.3


def test_a_pole_has_no_bound():
    for function in (tan(Z), log(1 - Z), 1 / (1 + 10**6 * (Z - 1)), sin(1 / (Z - 1))):
        with pytest.raises(Unbounded):
            approximation.fitted(function, -1.0, 2.0, 5, 1)


@pytest.mark.parametrize(("degree", "order"), [(3, 1), (7, 1), (5, 3)])
@pytest.mark.parametrize(
    "f",
    [
        sin(x) - 3 * x * cos(x),
        (sin(x) * y**2 - 2 * y * cos(x)) / (3 + sin(x) ** 2),
        sin(x) * cos(x - y) / RIPPLE,
        tanh(y + sin(x)) + sin(x * y),
        sqrt(2) * y + sin(pi * (x + y) / 4) + exp(x + THIRD) - exp(THIRD),
        sin(k * x) / k + (k * cos(y) - k) + x * exp(k),
        sin(x + k) - sin(k),
        x * y / (3 + x + y) + sin(y),
    ],
)
@pytest.mark.slow_after(2)
def test_the_true_field_lies_in_the_enclosure(f, degree, order):
    written = Written.read([f, -y], [x, y], [k >= 1, k <= 2], False)
    system = in_polynomials(written.resting(None)[0])
    points = np.random.default_rng(0).uniform([-1, -0.8, 1], [1.2, 0.8, 2], (3000, 3)).T
    points[:2, :1000] *= np.geomspace(1e-3, 1, 1000)

    def at(expr):
        return sp.lambdify([x, y, k], expr)(*points) + np.zeros(3000)

    found = enclosed(system, lambda a: (at(a).min(), at(a).max()), degree, order)
    assert all(at(g).min() >= 0 for g in found.ranges)
    polynomial, zeros = found.fields[0].numerators[0], {w: 0 for w, _ in found.remainders}
    slack = sum(np.abs(at(polynomial.diff(w))) * np.sqrt(at(b)) for w, b in found.remainders)
    assert (np.abs(at(f) - at(polynomial.xreplace(zeros))) <= slack + 1e-13).all()
    # A ripple with complex poles close by is beyond any polynomial of these degrees.
    assert degree < 7 or f.has(RIPPLE) or np.median(slack) < 0.2


def test_a_series_is_never_certified():
    with pytest.raises(AssertionError, match="never certified"):
        Draft(in_polynomials(Written.read([-sin(x)], [x], None, False).resting(None)[0]), None)


def test_a_trap_that_no_series_sees_is_not_missed():
    """The bump makes equilibria near x = 2, and all of its derivatives at 0 are below 1e-150."""
    bump = 3 * x * exp(-100 * (x - 2) ** 2)
    assert 2.5 < sosfw.region_of_attraction([bump - x], [x], x**2).level < 1.9**2
