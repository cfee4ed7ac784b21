"""The fractions that are worth trying as the bound of a proof."""

import math
from collections.abc import Iterator

from flint import fmpq

from sosfw.polynomials.rationals import as_fraction, power_of_ten_below, rounded_down
from sosfw.sos.points.gap import allowance

# Every number is within 1/q² of many fractions p/q. One that is within this share of that is
# seldom so by chance.
_COINCIDENCE = 1e-4
# The share of its size by which a value at a point may be too low, as equalities hold only nearly.
_NOISE = 1e-12


def short_optimum(floor: float, best: float, gap: float) -> fmpq | None:
    """The short fraction that a minimum seems to be, or None. It is never below `floor`.

    Args:
        floor: A lower bound on the minimum.
        best: The least value at any point that was found.
        gap: The share of `best` by which the fraction may lie below it.
    """
    if not math.isfinite(best):
        return None
    noise = allowance(best, _NOISE)
    lowest = max(floor, best - allowance(best, gap))
    for fraction in _convergents(as_fraction(best)):
        distance = max(abs(best - float(fraction)), noise)
        if noise * int(fraction.q) ** 2 > _COINCIDENCE and fraction.q > 1:
            return None
        is_striking = distance * int(fraction.q) ** 2 <= max(_COINCIDENCE, noise)
        if is_striking and lowest <= float(fraction) <= best + noise:
            return fraction
    return None


def just_below(value: float, gap: float) -> fmpq:
    """A short decimal below `value`, by from a quarter to a half of what `gap` allows."""
    room = allowance(value, gap) / 4
    return rounded_down(as_fraction(value - room), power_of_ten_below(room))


def _convergents(number: fmpq) -> Iterator[fmpq]:
    """Yield those of its continued fraction. Each is nearer than any shorter fraction."""
    (p_before, q_before), (p, q) = (0, 1), (1, 0)
    while True:
        whole = int(number.floor())
        (p_before, q_before), (p, q) = (p, q), (whole * p + p_before, whole * q + q_before)
        yield fmpq(p, q)
        if number == whole:
            return
        number = 1 / (number - whole)
