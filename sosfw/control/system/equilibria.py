"""From a point as it was typed to the equilibrium that was meant.

Newton's method finds a root nearby to many digits. Its coordinates are then recognised as simple
fractions or multiples of π, if that makes the equations hold exactly.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.control.system import Expressions
from sosfw.control.system.expressions import rational
from sosfw.tolerances import TOLERANCES

# From the coordinates of a point to the terms of each equation there.
Terms = Callable[..., list[Any]]

_DIGITS = 50
_PERHAPS_ZERO = 1e-45  # a number below this, to so many digits, may be exactly 0
_GENERIC_FACTOR = 1.0137  # A parameter's generic value is its mean times this,
_GENERIC_SHIFT = 0.0113  # plus this.

_MOST_STEPS = 100
_DIFFERENCE_DIGITS = 20  # a finite difference moves a coordinate in this digit
_RANK_CUTOFF = 1e-14  # of the largest singular value
_LAST_STEP = 1e-40  # Newton's method ends at a step of this share of the point,
_LEAST_SIZE = 1e-10  # which counts as at least this large.
# A coordinate that is, or has moved by, less than this share counts as 0, or as unchanged.
_UNCHANGED = 1e-30
_ROUNDINGS = 10  # how many times the rounding of typed floats a residual may be

_TYPED_SHARE = 1e-2  # A typed coordinate may be off by this share of itself,
_LARGEST_SHARE = 1e-6  # plus this share of the largest,
_ABSOLUTE_ERROR = 1e-9  # plus this much.
# How near a coordinate must be to a fraction with at most such a denominator. First comes a short
# fraction for data in floats, and then a long one for exact data.
_FRACTIONS = ((1e-12, 1000), (1e-35, 10**14))
_FLOAT_DIGITS = 15  # any decimal of this length survives as a float


class RestEquations:
    """Equations that hold at an equilibrium, for all values of any parameters in them.

    Args:
        corners: Some values of the parameters.
    """

    def __init__(
        self, equations: list[sp.Expr], unknowns: Sequence[sp.Symbol], corners: list[dict[Any, Any]]
    ) -> None:
        self._equations = equations
        self._unknowns = tuple(unknowns)
        self._corners = corners
        self._values: dict[Expressions, list[sp.Expr]] = {}

    def values(self, point: Expressions) -> list[sp.Expr]:
        """Return what is left of each equation. It is 0 only if it is so exactly."""
        exact = tuple(map(rational, point))
        if exact not in self._values:
            moves = dict(zip(self._unknowns, exact, strict=True))
            equations = clock.watched(self._equations)
            self._values[exact] = [_simplified(equation.xreplace(moves)) for equation in equations]
        return self._values[exact]

    def polished(
        self, point: Expressions, free: Sequence[int] = (), anywhere: bool = False
    ) -> Expressions | None:
        """Return a point nearby at which the equations hold, exactly or else to rounding, or None.

        Args:
            free: The places of coordinates that are tried first, and may move any distance.
            anywhere: Whether all coordinates may.
        """
        if not any(self.values(point)):
            return point
        terms = self._terms()
        every = range(len(point))
        with mpmath.workdps(_DIGITS):
            start = [mpmath.mpf(rational(value).evalf(_DIGITS)) for value in point]
            in_floats = None
            for moving in (free, every) if free else (every,):
                root = _newton(terms, start, moving)
                if root is None or not (anywhere or _is_near(start, root, free)):
                    continue
                for candidate in _recognised(point, start, root):
                    if not any(self.values(candidate)):
                        return candidate
                in_floats = in_floats or candidate
            return in_floats or (point if _is_negligible(terms, start) else None)

    def _terms(self) -> Terms:
        """Compile the equations at each corner, and at generic values: a corner may hide a term."""
        generic = {}
        for parameter in self._corners[0]:
            mean = sum(corner[parameter] for corner in self._corners) / len(self._corners)
            generic[parameter] = mean * _GENERIC_FACTOR + _GENERIC_SHIFT
        terms = [
            sp.Add.make_args(equation.xreplace(values))
            for values in (*self._corners, generic)
            for equation in self._equations
        ]
        return sp.lambdify(self._unknowns, terms, "mpmath", dummify=True)


def _simplified(value: sp.Expr) -> sp.Expr:
    """Return the value in a form that is 0 if it is 0. The slow `simplify` is a last resort."""
    if value.is_Rational:
        return value
    value = sp.expand(value)
    if not value.is_finite:
        return sp.cancel(value) if value.free_symbols else value
    if value.is_number and abs(value.evalf(_DIGITS)) < _PERHAPS_ZERO:
        return sp.simplify(value)
    return value


def _residual(terms: Terms, point: list[Any]) -> np.ndarray:
    clock.watch()
    return np.array([mpmath.fsum(equation) for equation in terms(*point)])


def _jacobian(terms: Terms, point: list[Any]) -> np.ndarray:
    here = _residual(terms, point)
    columns = []
    for j, value in enumerate(point):
        step = mpmath.mpf(10) ** -_DIFFERENCE_DIGITS * (abs(value) or 1)
        moved = [*point[:j], value + step, *point[j + 1 :]]
        columns.append((_residual(terms, moved) - here) / step)
    return np.array(columns, dtype=float).T


def _is_negligible(terms: Terms, point: list[Any]) -> bool:
    """Whether the residual is what rounding the point and the coefficients would leave."""
    try:
        term_sizes = np.array([[float(sum(map(abs, equation)))] for equation in terms(*point)])
        sensitivities = np.abs(_jacobian(terms, point) * np.array(point, dtype=float))
        residual = np.abs(_residual(terms, point).astype(float))
    except (ArithmeticError, TypeError, ValueError):
        return False
    sizes = np.c_[term_sizes, sensitivities].sum(axis=1)
    return bool((residual <= _ROUNDINGS * TOLERANCES.typed_rounding * sizes).all())


def _newton(terms: Terms, start: list[Any], moving: Sequence[int]) -> list[Any] | None:
    """Return a root, found by moving the coordinates at these places, or None.

    The steps are found in floats, and the residuals with many digits.
    """
    point = np.array(start, dtype=object)
    places = list(moving)
    try:
        for _ in range(_MOST_STEPS):
            jacobian = _jacobian(terms, list(point))[:, places]
            row_sizes = np.abs(jacobian).max(axis=1)
            row_sizes[row_sizes == 0] = 1
            residual = _residual(terms, list(point)).astype(float) / row_sizes
            step = np.linalg.lstsq(jacobian / row_sizes[:, None], -residual, rcond=_RANK_CUTOFF)[0]
            point[places] += step
            if np.abs(step).max() <= _LAST_STEP * max(np.abs(point).max(), _LEAST_SIZE):
                break
    except (ArithmeticError, TypeError, ValueError, np.linalg.LinAlgError):
        return None
    point[np.abs(point) < max(_UNCHANGED * np.abs(point).max(), _PERHAPS_ZERO)] = mpmath.mpf(0)
    return list(point) if _is_negligible(terms, list(point)) else None


def _is_near(start: list[Any], root: list[Any], free: Sequence[int]) -> bool:
    """Whether the user may have meant this root by what they typed."""
    typed = np.abs(np.array(start, dtype=float))
    moved = np.abs(np.subtract(root, start))
    allowed = _TYPED_SHARE * typed + _LARGEST_SHARE * typed.max() + _ABSOLUTE_ERROR
    return bool(np.delete(moved <= allowed, list(free)).all())


def _recognised(point: Expressions, start: list[Any], root: list[Any]) -> Iterator[Expressions]:
    """Yield the root in simple exact numbers, and last in floats that print as they are."""
    ways: list[Callable[[Any], sp.Expr]] = [partial(_as_fraction, *pair) for pair in _FRACTIONS]
    for recognise in [*ways, _as_float]:
        yield tuple(
            typed if abs(value - before) <= _UNCHANGED * abs(before) else recognise(value)
            for typed, before, value in zip(point, start, root, strict=True)
        )


def _as_fraction(error: float, largest_denominator: int, value: Any) -> sp.Expr:
    """Return a fraction, or a fraction of π, within `error` of the value. Else return a float."""
    for unit in (sp.S.One, sp.pi):
        ratio = value / mpmath.mpf(unit.evalf(_DIGITS))
        fraction = Fraction(mpmath.nstr(ratio, _DIGITS)).limit_denominator(largest_denominator)
        if abs(ratio - mpmath.mpf(fraction.numerator) / fraction.denominator) <= error:
            return sp.Rational(fraction) * unit
    return _as_float(value)


def _as_float(value: Any) -> sp.Expr:
    return sp.Float(float(mpmath.nstr(value, _FLOAT_DIGITS))) if value else sp.S.Zero
