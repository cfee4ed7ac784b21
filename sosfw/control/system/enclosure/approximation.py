"""Polynomials near a function φ of one variable, with bounds on the error from ball arithmetic.

The polynomial is fitted in floats, so it may be poor but never wrong: its error is then bounded by
Taylor's theorem, on subintervals that are split until the bound is near the error that was seen.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb, arb_poly, ctx, fmpq, fmpq_poly

from sosfw import clock
from sosfw.control.system.enclosure import balls
from sosfw.control.system.enclosure.balls import Unbounded, Z

_FIT_BITS = 100
_JET_BITS = 200
_JET_DENOMINATOR = 10**25  # the largest of a jet's coefficient, which gives it 50 digits
_CONSTANT_DIGITS = 17  # of an irrational φ(0)
_BAND_DIGITS = 6  # of the middle of a band
_BOUND_DIGITS = 3
_BOUND_ROOM = 1.01  # a bound is raised by this factor, which covers its rounding to those digits
_LEAST_BOUND = 1e-60

# On an endless interval, φ is fitted as far out as its tangent at 0 takes to rise by this much.
_SECTOR_RISE = 256
_LEAST_SLOPE = 1e-2  # that the tangent counts as having

_NODES = 48  # of Chebyshev, in a fit
_NODES_TOWARDS_ZERO = 6  # more on each side, which approach 0 by thirds
# Within this share of the interval from 0 there are none, as the quotient by z^order is unreliable.
_NEAREST_NODE = 1e-4
_LAWSON_ROUNDS = 30
_LEAST_WEIGHT = 1e-12  # so that no node drops out for good
_TINY_MISS = 1e-300  # so that an exact fit still has weights
_TINY_SIZE = 1e-99  # so that an exact fit, or a fit of 0, still has a count of right digits
_NOISE = 1e-12  # A coefficient is dropped below this share of the values,
_BELOW_ERROR = 1e-3  # or below this share of the fit's error.
_SPARE_DIGITS = 3  # that a coefficient keeps, beyond those that the fit gets right
_MOST_DIGITS = 12

_TERMS = 9  # of the Taylor form on one subinterval
_HIGHEST_ORDER = _TERMS - 4  # of an error at 0, which leaves that form some terms beyond it
_SUBINTERVALS = 12  # on each side, at first
_SPLITS = 200  # at most
_TIGHT_FACTOR = 1.15  # Splitting ends once the bound is within this factor of the error seen,
_TIGHT_ERROR = 1e-25  # plus this much,
_NARROWEST = 1e-9  # or once the worst subinterval is this share of the whole.


@dataclass(frozen=True)
class Fit:
    """|φ(z) - polynomial(z)| ≤ slip + error·|z|^order. `slip` is that of the constant alone."""

    polynomial: fmpq_poly
    slip: fmpq
    error: fmpq
    order: int


def above(value: Any) -> fmpq:
    """Return a short decimal that is at least this."""
    bound = float(arb(value).upper())
    if not math.isfinite(bound):
        raise Unbounded
    # A ball that merely holds 0 is neither equal nor unequal to it.
    if arb(value).is_zero():
        return fmpq(0)
    return _decimal(max(bound * _BOUND_ROOM, _LEAST_BOUND), _BOUND_DIGITS)


def jet(function: sp.Expr, degree: int) -> Fit:
    """Return the Taylor polynomial at 0, as far as it exists, with no error counted."""
    with ctx.workprec(_JET_BITS):
        taylor = balls.coefficients(function, arb(0), degree + 1)
        if not taylor[0].is_finite():
            raise Unbounded
        coefficients = [_nearest_fraction(c) if c.is_finite() else fmpq(0) for c in taylor]
    return Fit(fmpq_poly(coefficients), fmpq(0), fmpq(0), 1)


def band(function: sp.Expr) -> Fit:
    """Return a number, and how far φ may be from it anywhere on the real line."""
    values = balls.whole_range(function)
    middle = _decimal(float(values.mid()), _BAND_DIGITS)
    return Fit(fmpq_poly([middle]), fmpq(0), above(abs(values - middle)), 0)


@lru_cache(maxsize=256)
def fitted(function: sp.Expr, low: float, high: float, degree: int, order: int) -> Fit:
    """Return a polynomial near the best on an interval that holds 0.

    It has φ's Taylor terms below `order`. The order is less if those terms are irrational. An
    endless interval gets a sector.
    """
    with ctx.workprec(_FIT_BITS):
        at_zero = balls.value(function, arb(0))
        if not at_zero.is_finite():
            raise Unbounded
        constant, slip = _constant_and_slip(function, at_zero)
        if not function.has(Z):
            return Fit(fmpq_poly([constant]), slip, fmpq(0), 1)
        if math.isinf(high - low):
            return _sector(function, low, high, at_zero, slip)
        exact_terms = _exact_terms(function, min(order, degree, _HIGHEST_ORDER))
        order = len(exact_terms)
        head = fmpq_poly(exact_terms)

        def rest(z: arb) -> arb:
            return balls.value(function, z) - at_zero - arb_poly(head)(z)

        varying = head + fmpq_poly([0] * order + _quotient(rest, low, high, degree, order))
        error = _ErrorBound(function, arb_poly(varying) + at_zero, order).over(low, high)
        return Fit(varying + constant, slip, error, order)


def _constant_and_slip(function: sp.Expr, at_zero: arb) -> tuple[fmpq, fmpq]:
    """Return a fraction for φ(0), and a bound on its error."""
    exact = function.xreplace({Z: sp.S.Zero})
    if exact.is_Rational:
        return fmpq(exact.p, exact.q), fmpq(0)
    constant = _decimal(float(at_zero), _CONSTANT_DIGITS)
    return constant, above(abs(at_zero - constant))


def _sector(function: sp.Expr, low: float, high: float, at_zero: arb, slip: fmpq) -> Fit:
    """Return a line whose error grows linearly. Far out, φ is bounded by its whole range."""
    slope = float(balls.coefficients(function, arb(0), 2)[1])
    reach = _SECTOR_RISE / max(abs(slope), _LEAST_SLOPE)
    near = fitted(function, max(low, -reach), min(high, reach), 1, 1)
    far_slope = abs(balls.whole_range(function) - at_zero) / reach
    error = max(near.error, above(far_slope + abs(near.polynomial[1])))
    return Fit(near.polynomial, slip, error, 1)


@lru_cache(maxsize=64)
def _exact_terms(function: sp.Expr, order: int) -> list[fmpq]:
    """Return the Taylor coefficients below this order while they are rational. The first is 0."""
    terms = [fmpq(0)]
    if not balls.is_smooth(function) or function.has(sp.Abs, sp.Min, sp.Max):
        return terms
    for k in range(1, order):
        clock.watch()
        function = function.diff(Z) / k
        coefficient = function.xreplace({Z: sp.S.Zero})
        if not coefficient.is_Rational:
            break
        terms.append(fmpq(coefficient.p, coefficient.q))
    return terms


def _nodes(low: float, high: float) -> np.ndarray:
    chebyshev = (low + high) / 2 + (high - low) / 2 * np.cos(np.linspace(0, np.pi, _NODES))
    towards_zero = np.outer([low, high], 3.0 ** -np.arange(1, _NODES_TOWARDS_ZERO + 1))
    nodes = np.r_[chebyshev, towards_zero.ravel()]
    return nodes[np.abs(nodes) > _NEAREST_NODE * (high - low)]


def _quotient(
    rest: Callable[[arb], arb], low: float, high: float, degree: int, order: int
) -> list[fmpq]:
    """Return nearly the best uniform fit to rest(z) / z^order, in rising powers.

    The method is Lawson's: least squares, with each node's weight multiplied by its error.
    """
    nodes = _nodes(low, high)
    radius = max(-low, high)
    values = np.array([float(rest(arb(z))) for z in nodes]) / nodes**order
    if not np.isfinite(values).all():
        raise Unbounded
    design = np.vander(nodes / radius, degree - order + 1, increasing=True)
    weights = np.ones(len(nodes))
    for _ in range(_LAWSON_ROUNDS):
        fit = np.linalg.lstsq(design * weights[:, None] ** 0.5, values * weights**0.5)[0]
        misses = np.abs(design @ fit - values)
        weights = weights * (misses + _TINY_MISS) / (weights @ misses + _TINY_MISS) + _LEAST_WEIGHT
    fit[np.abs(fit) < max(_NOISE * np.abs(values).max(), _BELOW_ERROR * misses.max())] = 0
    right_digits = np.log10((np.abs(fit).sum() + _TINY_SIZE) / (misses.max() + _TINY_SIZE))
    digits = int(np.clip(_SPARE_DIGITS + right_digits, _SPARE_DIGITS, _MOST_DIGITS))
    return [_decimal(c / radius**k, digits) for k, c in enumerate(fit)]


class _Subinterval(NamedTuple):
    """A bound on the relative error from `inner` to `outer`, and the error seen in the middle."""

    bound: float
    seen: float
    inner: float
    outer: float


class _ErrorBound:
    """Bounds on |φ - polynomial| / |z|^order, where the two agree at 0 below that order."""

    def __init__(self, function: sp.Expr, polynomial: arb_poly, order: int) -> None:
        self._function = function
        self._order = order
        # The polynomial's Taylor coefficients, as functions of the place.
        self._coefficients = [polynomial]
        for k in range(1, _TERMS):
            self._coefficients.append(self._coefficients[-1].derivative() * arb(fmpq(1, k)))

    def over(self, low: float, high: float) -> fmpq:
        """Return a bound that holds on the whole interval."""
        subintervals: list[_Subinterval] = []
        for end in filter(None, (low, high)):
            cuts = np.linspace(0, end, _SUBINTERVALS + 1).tolist()
            subintervals += itertools.starmap(self._subinterval, itertools.pairwise(cuts))
        for _ in range(_SPLITS):
            seen = max((s.seen for s in subintervals if math.isfinite(s.seen)), default=0.0)
            worst = max(subintervals)
            is_tight = worst.bound <= _TIGHT_FACTOR * seen + _TIGHT_ERROR
            if is_tight or abs(worst.outer - worst.inner) < _NARROWEST * (high - low):
                break
            middle = (worst.inner + worst.outer) / 2
            subintervals.remove(worst)
            subintervals.append(self._subinterval(worst.inner, middle))
            subintervals.append(self._subinterval(middle, worst.outer))
        return above(max(max(subintervals).bound, _LEAST_BOUND))

    def _errors(self, place: arb) -> list[arb]:
        """Return the sizes of the Taylor coefficients of φ - polynomial, on a ball."""
        of_function = balls.coefficients(self._function, place, _TERMS)
        return [abs(c - p(place)) for c, p in zip(of_function, self._coefficients, strict=True)]

    def _subinterval(self, inner: float, outer: float) -> _Subinterval:
        """Apply Taylor's theorem at the best order: about 0 if that is an end, or the middle."""
        centre = (inner + outer) / 2 if inner else 0.0
        first = 0 if inner else self._order
        radius = abs(arb(outer) - centre).max(abs(arb(inner) - centre))
        at_centre = self._errors(arb(centre))
        anywhere = self._errors(arb(inner).union(arb(outer)))
        divisor = abs(arb(inner or 1)) ** self._order
        best = math.inf
        lower_terms = arb(0)
        for k in range(first, _TERMS):
            bound = (lower_terms + anywhere[k] * radius ** (k - first)) / divisor
            if bound.is_finite():
                best = min(best, float(bound.upper()))
            lower_terms += at_centre[k] * radius ** (k - first)
        seen = float(at_centre[0].mid()) / abs(centre) ** self._order if inner else 0.0
        return _Subinterval(best, seen, inner, outer)


def _nearest_fraction(ball: arb) -> fmpq:
    mantissa, exponent = ball.mid().man_exp()
    exact = Fraction(int(mantissa)) * Fraction(2) ** int(exponent)
    return fmpq(*exact.limit_denominator(_JET_DENOMINATOR).as_integer_ratio())


def _decimal(value: float, digits: int) -> fmpq:
    return fmpq(*Fraction(f"{value:.{digits}g}").as_integer_ratio())
