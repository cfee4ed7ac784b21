"""Two arithmetics that enclose values: Taylor series of balls, and ranges that may be endless.

A comparison of balls is true only if it holds for every number in them. So each test here asks
for what must hold, and never for its opposite.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from flint import arb, arb_series, fmpq

from .trees import by_squaring

BITS = 300  # enough to confirm a remainder of 1e-60
LENGTH_AT_A_KINK = 2  # Across a kink, a series holds only a value and a slope.


class InDoubt(Exception):
    """A value may be undefined somewhere in its ball, or lack a derivative that was asked for."""


def _tanh(s: arb_series) -> arb_series:
    """By the addition formula, whose denominator starts with exactly 1 however wide the ball is."""
    start = s[0].tanh()
    growth = (2 * arb_series([0, *s.coeffs()[1:]], prec=s.prec)).exp()
    step = (growth - 1) / (growth + 1)
    return (step + start) / (step * start + 1)


_SERIES: dict[str, Callable[[arb_series], arb_series]] = {
    "sin": arb_series.sin,
    "cos": arb_series.cos,
    "exp": arb_series.exp,
    "log": arb_series.log,
    "asin": arb_series.asin,
    "atan": arb_series.atan,
    "erf": arb_series.erf,
    "tanh": _tanh,
    "sinh": lambda s: (s.exp() - (-s).exp()) / 2,
    "cosh": lambda s: (s.exp() + (-s).exp()) / 2,
    "asinh": lambda s: (s + (s * s + 1).sqrt()).log(),
    "atanh": lambda s: ((1 + s).log() - (1 - s).log()) / 2,
}


class Series:
    """Values with their first Taylor coefficients, each enclosed for every point of a ball."""

    def __init__(self, length: int) -> None:
        self._length = length

    def of(self, *coefficients: arb | fmpq | int) -> arb_series:
        return arb_series([arb(c) for c in coefficients[: self._length]], prec=self._length)

    def require(self, value: arb_series, sign: str) -> None:
        """Even a root needs a positive argument, as it has no derivative at 0."""
        if not (value[0] > 0 or (sign == "!=" and value[0] < 0)):
            raise InDoubt

    def number(self, value: fmpq) -> arb_series:
        return self.of(value)

    def pi(self) -> arb_series:
        return self.of(arb.pi())

    def add(self, values: Iterable[arb_series]) -> arb_series:
        return reduce(operator.add, values)

    def multiply(self, left: arb_series, right: arb_series) -> arb_series:
        return left * right

    def power(self, base: arb_series, exponent: int) -> arb_series:
        return by_squaring(base, exponent, self.of(1), operator.mul)

    def reciprocal(self, value: arb_series) -> arb_series:
        self.require(value, "!=")
        return self.of(1) / value

    def root(self, value: arb_series, degree: int) -> arb_series:
        return self.call("exp", self.call("log", value) / degree)

    def maximum(self, values: Sequence[arb_series]) -> arb_series:
        """Across a kink, each difference quotient lies between the slopes of the options."""
        greatest = reduce(arb.max, (value[0] for value in values))
        rivals = [value for value in values if not any(other[0] > value[0] for other in values)]
        if len(rivals) == 1:
            return rivals[0]
        if self._length > LENGTH_AT_A_KINK:
            raise InDoubt
        return self.of(greatest, reduce(arb.union, (rival[1] for rival in rivals)))

    def call(self, name: str, value: arb_series) -> arb_series:
        if name == "abs":
            return self.maximum([value, -value])
        try:
            result = _SERIES[name](value)
        except (ValueError, ZeroDivisionError):
            raise InDoubt from None
        if not (value[0].is_finite() and result[0].is_finite()):
            raise InDoubt
        return result


class Range(NamedTuple):
    """An interval. Its ends are exact, and may be infinite."""

    low: arb
    high: arb

    @staticmethod
    def around(ball: arb) -> "Range":
        return Range(ball.lower(), ball.upper()) if ball.is_finite() else EVERYTHING

    @property
    def is_bounded(self) -> bool:
        return bool(self.low.is_finite() and self.high.is_finite())

    @property
    def ball(self) -> arb:
        return self.low.union(self.high)


EVERYTHING = Range(arb.neg_inf(), arb.pos_inf())
_NONNEGATIVE = Range(arb(0), arb.pos_inf())
_UNIT = Range(arb(-1), arb(1))
# What each function can be, for an argument anywhere on the real line.
_WHOLE_RANGES = {
    **dict.fromkeys(["sin", "cos", "tanh", "erf"], _UNIT),
    **dict.fromkeys(["exp", "abs"], _NONNEGATIVE),
    "cosh": Range(arb(1), arb.pos_inf()),
    "atan": Range.around(arb(0, 1) * arb.pi() / 2),  # arb(0, 1) is the ball from -1 to 1
}


class Ranges:
    """Intervals that hold a value, for arguments that range over the whole real line."""

    _balls = Series(1)

    def require(self, value: Range, sign: str) -> None:
        if not (value.low > 0 or (sign == "!=" and value.high < 0)):
            raise InDoubt

    def number(self, value: fmpq) -> Range:
        return Range.around(arb(value))

    def pi(self) -> Range:
        return Range.around(arb.pi())

    def add(self, values: Iterable[Range]) -> Range:
        lows, highs = zip(*values, strict=True)
        return Range(Range.around(sum(lows, arb(0))).low, Range.around(sum(highs, arb(0))).high)

    def multiply(self, left: Range, right: Range) -> Range:
        if left.is_bounded and right.is_bounded:
            return Range.around(left.ball * right.ball)
        if left.low >= 0 and right.low >= 0:
            return Range((left.low * right.low).lower(), arb.pos_inf())
        return EVERYTHING

    def power(self, base: Range, exponent: int) -> Range:
        found = by_squaring(base, exponent, self.number(fmpq(1)), self.multiply)
        is_square = exponent % 2 == 0
        return Range(arb(0), found.high) if is_square and not found.low > 0 else found

    def reciprocal(self, value: Range) -> Range:
        self.require(value, "!=")
        ends = [1 / end if end.is_finite() else arb(0) for end in value]
        return Range.around(ends[0].union(ends[1]))

    def root(self, value: Range, degree: int) -> Range:
        high = value.high.root(degree).upper() if value.is_bounded else arb.pos_inf()
        return Range(value.low.root(degree).lower(), high)

    def maximum(self, values: Sequence[Range]) -> Range:
        return Range(max(value.low for value in values), max(value.high for value in values))

    def call(self, name: str, value: Range) -> Range:
        if not value.is_bounded:
            return _WHOLE_RANGES.get(name, EVERYTHING)
        return Range.around(self._balls.call(name, self._balls.of(value.ball))[0])
