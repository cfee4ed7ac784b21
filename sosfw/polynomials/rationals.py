"""Exact fractions: the one rule for what a typed number means, and ways to short ones."""

import math
from decimal import Decimal
from fractions import Fraction
from itertools import count
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq
from mpmath import libmp

_DOUBLE_BITS = 53
_DOUBLE_RANGE = 1e-300, 1e300  # within which Python's floats have all of those bits
_STEPS_PER_RADIUS = 8  # at least, in the grid that `short_near` rounds to


def meant(number: Any) -> fmpq:
    """The fraction that a sympy `Rational` or `Float` stands for.

    A float means the shortest decimal that rounds to it at its precision. That is the decimal
    which was typed, whether it became a Python float, a float32 or a `sympy.Float` of 30 digits.
    """
    if number.is_Rational:
        return fmpq(number.p, number.q)
    return fmpq(*Decimal(_shortest_decimal(number)).as_integer_ratio())


def carried_out(expr: Any) -> Any:
    """Return `expr` with its sums and derivatives done, on the fractions that its floats mean.

    It comes back as it is if there is nothing that sympy can do.
    """
    fractions = {number: meant(number) for number in expr.atoms(sp.Float)}
    exact = expr.xreplace({x: sp.Rational(int(q.p), int(q.q)) for x, q in fractions.items()})
    done = exact.doit()
    return expr if done == exact else done


def _shortest_decimal(number: Any) -> str:
    """Return the shortest decimal that rounds to a sympy `Float`, at the precision that it has."""
    smallest, largest = _DOUBLE_RANGE
    if number._prec == _DOUBLE_BITS:
        value = float(number)
        if smallest < abs(value) < largest:
            return repr(value)
    decimals = (libmp.to_str(number._mpf_, digits) for digits in count(1))
    return next(
        text
        for text in decimals
        if libmp.from_str(text, number._prec, libmp.round_nearest) == number._mpf_
    )


def as_fraction(number: float) -> fmpq:
    """The exact value of a float that was computed. For one that was typed, use `meant`."""
    return fmpq(*float(number).as_integer_ratio())


def nearest_float(value: fmpq) -> float:
    """The value as a float, which is infinite beyond their range."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def power_of_two_below(value: float) -> fmpq:
    """The greatest power of two that is at most the positive `value`."""
    return fmpq(2) ** math.floor(math.log2(value))


def power_of_ten_below(value: float) -> fmpq:
    """The greatest power of ten that is at most the positive `value`."""
    return fmpq(10) ** math.floor(math.log10(value))


def rounded_down(value: fmpq, step: fmpq) -> fmpq:
    """The greatest multiple of `step` that is at most `value`."""
    return (value / step).floor() * step


def rounded_up(value: fmpq, step: fmpq) -> fmpq:
    """The least multiple of `step` that is at least `value`."""
    return (value / step).ceil() * step


def short_below(value: float, room: float) -> fmpq:
    """A fraction with few digits that is below `value` by from one to two times `room`."""
    return rounded_down(as_fraction(value - room), power_of_two_below(room))


def short_near(value: float | fmpq, radius: float) -> fmpq:
    """A fraction with few digits, within a sixteenth of `radius` from `value`.

    A fraction comes back as it is. With no finite radius, the value's size stands for it.
    """
    if isinstance(value, fmpq):
        return value
    if not value:
        return fmpq(0)
    size = radius if np.isfinite(radius) else abs(value)
    step = fmpq(2) ** int(np.floor(np.log2(size))) / _STEPS_PER_RADIUS
    return round(value / float(step)) * step


def nearest_fraction(value: float, longest: int) -> fmpq:
    """The fraction that is nearest to a float, among those with at most this denominator."""
    return fmpq(*Fraction(value).limit_denominator(longest).as_integer_ratio())
