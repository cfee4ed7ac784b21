"""Move a point in floats to one that is short to write, where the claim still seems false."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy as sp

from sosfw.sos.verify.counterexamples.as_typed.terrain import Terrain

# A coordinate is rounded to a multiple of one over each of these,
_DENOMINATORS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 20, 30, 50, 100, 1000])
# and to each of these numbers of significant digits.
_DIGITS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15)
# A float stands for a fraction with a denominator up to this, if it is within so much of it.
_LARGEST_DENOMINATOR = 10_000
_SAME_SHARE = 1e-14
# A point is also tried with its sizes raised to these powers, which makes them less extreme.
_TEMPERINGS = (0.1, 0.25, 0.5, 0.75)
# And it is scaled so that its largest or smallest coordinate is one of these.
_UNITS = (1, 10)
# Coordinates are nudged by these shares of themselves, since rounding may leave the domain.
_NUDGES = (1e-1, 1e-2, 1e-3, 1e-5, 1e-7, 1e-10)
# The most times that a point is replaced by a shorter one, and the most points kept in reserve.
_PASSES = 6
_RESERVE = 3
# The most coordinates that are rounded one at a time.
_MOST_SINGLES = 12
# Newton's steps that restore the equalities after rounding.
_NEWTON_STEPS = 10
# A coordinate that is solved for counts as at most so many digits.
_DIGITS_OF_A_SOLUTION = 8.0

# An irrational coordinate is recognised if it is this near to a short number, for its size.
_RECOGNISED_SHARE = 1e-6
# Short numbers are fractions, their multiples of π, and the roots of quadratics, up to this height.
_SHORT_HEIGHT = 24


def shortened(
    terrain: Terrain, point: np.ndarray, solved_rows: tuple[int, ...], random: np.random.Generator
) -> Iterator[list[np.ndarray]]:
    """Yield better and better lists of points that seem to fail, each with the shortest first.

    The `solved_rows` are not rounded, but follow from the equalities.
    """
    kept: list[np.ndarray] = []
    trials = np.hstack([_roundings(base) for base in _neighbours(point, random)])
    for _ in range(_PASSES):
        trials = np.unique(trials[:, np.isfinite(trials).all(axis=0)], axis=1)
        trials = terrain.completed(trials, solved_rows, _NEWTON_STEPS)
        failing = trials[:, terrain.seems_to_fail(terrain.survey(trials))]
        ranked = sorted([*kept, *failing.T], key=lambda trial: length(trial, solved_rows))
        if not ranked or (kept and ranked[0] is kept[0]):
            return
        kept = ranked[:_RESERVE]
        yield kept
        trials = _single_roundings(kept[0])


def length(point: np.ndarray, solved_rows: tuple[int, ...] = ()) -> float:
    """About the digits that it takes to write a point."""
    digits = [_digits(value) for value in point.tolist()]
    for row in solved_rows:
        digits[row] = min(digits[row], _DIGITS_OF_A_SOLUTION)
    return sum(digits)


def rational(value: float) -> sp.Rational:
    """The short fraction that a rounded float stands for."""
    return sp.Rational(*_fraction(float(value)).as_integer_ratio())


def recognised(value: float) -> sp.Expr | None:
    """A short number that is very near to the float, if there is one."""
    room = _RECOGNISED_SHARE * max(abs(value), 1)
    for unit in (sp.S.One, sp.pi):
        multiple = Fraction(value / float(unit)).limit_denominator(_SHORT_HEIGHT)
        if abs(multiple * float(unit) - value) <= room:
            return sp.Rational(*multiple.as_integer_ratio()) * unit
    if abs(value) > _SHORT_HEIGHT:
        return None
    for a in range(1, _SHORT_HEIGHT + 1):
        for b in sorted(range(-_SHORT_HEIGHT, _SHORT_HEIGHT + 1), key=abs):
            c = -round(a * value**2 + b * value)
            slope = 2 * a * value + b
            if abs(a * value**2 + b * value + c) < room * abs(slope) and b * b > 4 * a * c:
                return (int(math.copysign(1, slope)) * sp.sqrt(b * b - 4 * a * c) - b) / (2 * a)
    return None


@lru_cache(maxsize=4096)
def _fraction(value: float) -> Fraction:
    decimal = Fraction(repr(value))
    short = decimal.limit_denominator(_LARGEST_DENOMINATOR)
    return short if abs(short - decimal) <= _SAME_SHARE * abs(value) else decimal


def _digits(value: float) -> float:
    """The digits of a float's fraction, with a little more for a minus sign."""
    fraction = _fraction(value)
    return math.log10((abs(fraction.numerator) + 1 + (value < 0)) * fraction.denominator)


def _neighbours(point: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield the point, and others at which the claim may well fail too."""
    yield point
    for nudge in _NUDGES:
        yield point * (1 + nudge * random.standard_normal(len(point)))
    for power in (1, *_TEMPERINGS):
        tempered = np.sign(point) * abs(point) ** power
        yield tempered
        sizes = abs(tempered[tempered != 0])
        for unit in _UNITS if len(sizes) else ():
            yield tempered * unit / sizes.max()
        if len(sizes):
            yield tempered / sizes.min()


def _roundings(point: np.ndarray) -> np.ndarray:
    """The point at each coarseness, as columns."""
    on_grids = np.round(point[:, None] * _DENOMINATORS) / _DENOMINATORS
    decimals = [[float(f"{value:.{digits}g}") for digits in _DIGITS] for value in point.tolist()]
    return np.hstack([on_grids, np.reshape(decimals, (len(point), len(_DIGITS)))]) + 0.0


def _single_roundings(point: np.ndarray) -> np.ndarray:
    """The point with one of its longest coordinates made shorter, as columns."""
    options = np.hstack([_roundings(point), np.ones((len(point), 1)), np.zeros((len(point), 1))])
    blocks = [point[:, None]]
    longest = sorted(range(len(point)), key=lambda row: -_digits(float(point[row])))
    for row in longest[:_MOST_SINGLES]:
        block = np.repeat(point[:, None], options.shape[1], axis=1)
        block[row] = options[row]
        blocks.append(block)
    return np.hstack(blocks)
