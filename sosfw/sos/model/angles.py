"""A trigonometric polynomial, as a polynomial in the sine and cosine of each of its variables."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from sosfw.errors import ModelError, TooLarge
from sosfw.polynomials.expansion import short
from sosfw.polynomials.reading import typed
from sosfw.polynomials.symbols import Parameter, Standin, Unknown, inferred
from sosfw.tolerances import TOLERANCES

_INSIDE_AN_END = 1e-14  # of its size or the period's: well over the rounding of both to floats
_PHASE_ROUNDING = 1e-15  # of 1 + |phase|: what a sine or cosine in floats may be off by
_SLACK = 1e-7  # the share of a period by which a value may miss its bounds
_DISTINCT_SLACKS = 10  # two values count as one unless they are more than so many slacks apart


@dataclass(frozen=True)
class Angle:
    """A variable x that appears only through the sine and cosine of multiples of frequency·x.

    If it is `even`, the cosine alone will do. That is one variable on an interval.
    If a bound was `strict`, no point that is reported lies at either end.
    """

    symbol: sp.Symbol
    frequency: sp.Expr
    low: sp.Expr = -sp.oo
    high: sp.Expr = sp.oo
    even: bool = False
    strict: bool = False

    @cached_property
    def sin(self) -> Standin:
        return Standin(sp.sin(self.frequency * self.symbol))

    @cached_property
    def cos(self) -> Standin:
        return Standin(sp.cos(self.frequency * self.symbol))

    @property
    def standins(self) -> list[Standin]:
        """The variables that take the place of x."""
        return [self.cos] if self.even else [self.sin, self.cos]

    @property
    def has_chord(self) -> bool:
        """Whether the bounds leave only an arc of the circle, which a chord then cuts off."""
        return not self.even and bool(self.frequency * (self.high - self.low) < 2 * sp.pi)

    @property
    def relations(self) -> list[Any]:
        """The cosine's range, or else the circle, and the side of a chord that holds the arc."""
        if self.low > self.high:
            return [sp.false]
        start, end = self.frequency * self.low, self.frequency * self.high
        if self.even:
            return self._cosine_range(start, end)
        circle = sp.Eq(self.sin**2 + self.cos**2, 1)
        if self.has_chord:
            return [circle, self._chord(start, end)]
        return [circle]

    def _cosine_range(self, start: sp.Expr, end: sp.Expr) -> list[Any]:
        """Return the lower and the upper bound on the cosine between two phases."""
        extremes = [sp.S.One, -sp.S.One]
        if end - start < 2 * sp.pi:
            half_turns = range(sp.ceiling(start / sp.pi), sp.floor(end / sp.pi) + 1)
            phases = [start, end, *(k * sp.pi for k in half_turns)]
            extremes = [sp.cos(phase) for phase in phases]
        lowest, highest = min(extremes), max(extremes)
        # At ±1 the cosine may turn inside the arc, so only other values are left out.
        above = sp.Gt if self.strict and lowest != -1 else sp.Ge
        below = sp.Lt if self.strict and highest != 1 else sp.Le
        return [above(self.cos, lowest), below(self.cos, highest)]

    def _chord(self, start: sp.Expr, end: sp.Expr) -> Any:
        """Return cos(phase - middle) ≥ cos(half the arc), which holds between two phases."""
        middle, half = (end + start) / 2, (end - start) / 2
        a, b, c = sp.cos(middle), sp.sin(middle), sp.cos(half)
        size = max(abs(a), abs(b))
        a, b, c = (sp.radsimp(coefficient / size) for coefficient in (a, b, c))
        beyond = sp.Gt if self.strict else sp.Ge
        return beyond(a * self.cos + b * self.sin, c, evaluate=False)

    def values(self, point: Mapping[sp.Symbol, float]) -> list[float]:
        """Return each x that has the point's sine and cosine, the nearest to 0 first.

        They lie within the bounds, and if one of those is infinite, within one turn.
        """
        period = float(2 * sp.pi / self.frequency)
        slack = _SLACK * period
        low, high = self._float_bounds(period)
        start, end = self._window(low, high, period, slack)

        # The copies of a solution lie whole periods apart. Only those nearest to 0 are listed.
        nearest_period = round(min(max(start, 0), end) / period)
        periods = nearest_period + np.arange(-TOLERANCES.orbit, TOLERANCES.orbit)
        candidates = np.sort((periods[:, None] + self._shares_of_a_turn(point)).ravel()) * period

        # If none lies in the window, the closest is taken.
        misses = np.abs(candidates - np.clip(candidates, start, end))
        found = np.clip(candidates[misses <= max(slack, misses.min())], low, high)
        is_distinct = np.diff(found, prepend=-np.inf) > _DISTINCT_SLACKS * slack
        return sorted(found[is_distinct].tolist(), key=abs)

    def _float_bounds(self, period: float) -> tuple[float, float]:
        """Return the bounds as floats, moved a little way inside if they are strict."""
        low, high = float(self.low), float(self.high)
        if not self.strict:
            return low, high
        size = max(abs(number) for number in (low, high, period) if math.isfinite(number))
        return low + _INSIDE_AN_END * size, high - _INSIDE_AN_END * size

    def _window(self, low: float, high: float, period: float, slack: float) -> tuple[float, float]:
        """Return the interval in which values are listed: the bounds, or else just under a turn."""
        if not math.isinf(high - low):
            return low, high
        turn = 2 * math.pi if self.frequency.is_Integer else period
        if math.isfinite(low):
            start = low
        elif math.isfinite(high):
            start = high - turn + 2 * slack
        else:
            start = 2 * slack - turn / 2
        return start, start + turn - 2 * slack

    def _shares_of_a_turn(self, point: Mapping[sp.Symbol, float]) -> np.ndarray:
        """Return the point's phase over 2π. A cosine alone leaves two phases."""
        cosine = point[self.cos]
        if self.even:
            sine = math.sqrt(max(1 - cosine**2, 0))
            sines = [sine, -sine]
        else:
            sines = [point[self.sin]]
        return np.arctan2(sines, cosine) / (2 * math.pi)

    def error(self, point: Mapping[sp.Symbol, float]) -> float:
        """Return how far the sine and cosine of any of the `values` may be from the point's."""
        phases = float(self.frequency) * np.array(self.values(point))
        misses = np.abs(np.cos(phases) - point[self.cos])
        if not self.even:
            misses += np.abs(np.sin(phases) - point[self.sin])
        return float((misses + _PHASE_ROUNDING * (1 + np.abs(phases))).max(initial=0.0))


class Wave(NamedTuple):
    """The argument of a trigonometric function, as phase + Σ frequency·x."""

    phase: Any
    frequencies: dict[sp.Symbol, Any]


def waves(expressions: Iterable[Any]) -> dict[Any, Wave]:
    """Return the trigonometric functions whose arguments are affine, each with its argument."""
    functions = {f for expr in expressions for f in expr.atoms(TrigonometricFunction)}
    found = {}
    for function in functions:
        argument = sp.expand(typed(function.args[0]))
        slopes = {x: argument.diff(x) for x in inferred(argument.free_symbols)}
        if _are_frequencies(slopes):
            phase = argument.xreplace(dict.fromkeys(slopes, sp.S.Zero))
            found[function] = Wave(phase, slopes)
    return found


def _are_frequencies(slopes: Mapping[sp.Symbol, Any]) -> bool:
    """Whether there are slopes, and each is a real number that belongs to a plain variable."""
    if not slopes or any(isinstance(x, Unknown | Parameter) for x in slopes):
        return False
    return all(slope.is_number and slope.is_real for slope in slopes.values())


def found_in(expressions: Iterable[Any]) -> list[Angle]:
    """Return an angle for each variable that appears in one of the `waves`."""
    all_waves = waves(expressions)
    tables = [wave.frequencies for wave in all_waves.values()]
    angles = []
    for x in inferred(x for table in tables for x in table):
        frequency = _common_frequency(x, {abs(table[x]) for table in tables if x in table})
        if x.is_integer:
            raise ModelError(f"{x} was declared an integer, but an angle must be real.")
        angles.append(Angle(x, frequency))
    needed = rewritten(sp.Tuple(*all_waves), angles).free_symbols
    return [replace(angle, even=angle.sin not in needed) for angle in angles]


def _common_frequency(x: sp.Symbol, frequencies: set[Any]) -> sp.Expr:
    """Return the highest frequency of which all those of x are whole multiples."""
    lowest, *others = sorted(frequencies)
    for other in others:
        if not (other / lowest).is_Rational:
            raise ModelError(
                f"{x} has the frequencies {lowest} and {other}, whose ratio is not rational. So "
                "they have no period in common, and this is no trigonometric polynomial."
            )
    return lowest * reduce(sp.gcd, (other / lowest for other in others), sp.S.One)


def rewritten(expr: Any, angles: Iterable[Angle]) -> Any:
    """Return `expr` with each wave as a polynomial in the angles' stand-ins, or a ratio of two."""
    angle_of = {angle.symbol: angle for angle in angles}
    images = {}
    for function, wave in waves([expr]).items():
        pair = _cosine_and_sine(function, wave, angle_of)
        if pair is None:
            continue
        cosine, sine = pair
        numerator, denominator = {
            sp.cos: (cosine, 1),
            sp.sin: (sine, 1),
            sp.tan: (sine, cosine),
            sp.cot: (cosine, sine),
            sp.sec: (1, cosine),
            sp.csc: (1, sine),
        }[function.func]
        images[function] = numerator / denominator
    return expr.xreplace(images)


def _cosine_and_sine(
    function: Any, wave: Wave, angle_of: Mapping[sp.Symbol, Angle]
) -> tuple[Any, Any] | None:
    """Return the cosine and the sine of a function's argument, in the angles' stand-ins.

    None means that one of its variables has no angle, or is no whole multiple of its angle.
    """
    cosine, sine = sp.cos(wave.phase), sp.sin(wave.phase)
    for x, frequency in wave.frequencies.items():
        if x not in angle_of:
            return None
        angle = angle_of[x]
        times = frequency / angle.frequency
        if not times.is_Integer:
            return None
        if abs(times) > TOLERANCES.harmonics:
            raise TooLarge(
                f"{short(function)} has {abs(times)} times the frequency that {x} has in common "
                f"with the rest, and that is its degree. The most is {TOLERANCES.harmonics}."
            )
        # cos nt = T_n(cos t) and sin nt = sin t · U_(n-1)(cos t). The addition formulas add nt.
        cos_nt = sp.chebyshevt(abs(times), angle.cos)
        sin_nt = sp.sign(times) * angle.sin * sp.chebyshevu(abs(times) - 1, angle.cos)
        cosine, sine = cosine * cos_nt - sine * sin_nt, sine * cos_nt + cosine * sin_nt
    return cosine, sine


def confined(
    angles: list[Angle], relations: list[Any], signed: bool
) -> tuple[list[Angle], list[Any]]:
    """Return the angles with the bounds that some relations put on them, and the other relations.

    If `signed`, the sign that an angle's variable was declared to have is a bound too.
    """
    angle_of = {angle.symbol: angle for angle in angles}
    bounds = _declared_bounds(list(angle_of)) if signed else []
    others = []
    for relation in relations:
        g = _bound_on_one_of(set(angle_of), relation)
        if g is None:
            others.append(relation)
        else:
            bounds.append((g, isinstance(relation, sp.Gt | sp.Lt)))
    for g, is_strict in bounds:
        (x,) = g.free_symbols
        angle_of[x] = _narrowed(angle_of[x], g, is_strict)
    return list(angle_of.values()), others


def _declared_bounds(variables: list[sp.Symbol]) -> list[tuple[Any, bool]]:
    """Return the g of each declared sign g ≥ 0, and whether it is strict."""
    lower = [(x, bool(x.is_positive)) for x in variables if x.is_nonnegative]
    upper = [(-x, bool(x.is_negative)) for x in variables if x.is_nonpositive]
    return lower + upper


def _bound_on_one_of(variables: set[sp.Symbol], relation: Any) -> Any:
    """Return g if the relation is g ≥ 0 or g > 0, with g affine in one variable. Else None."""
    if not hasattr(relation, "gts"):
        return None
    g = typed(relation.gts) - typed(relation.lts)
    if len(g.free_symbols) != 1 or not g.free_symbols <= variables:
        return None
    (x,) = g.free_symbols
    return g if g.diff(x).is_number and g.is_polynomial() else None


def _narrowed(angle: Angle, g: Any, is_strict: bool) -> Angle:
    """Return the angle with the further bound g ≥ 0, where g is affine in its variable."""
    slope = g.diff(angle.symbol)
    end = -g.xreplace({angle.symbol: sp.S.Zero}) / slope
    strict = angle.strict or is_strict
    if slope > 0:
        return replace(angle, low=max(angle.low, end), strict=strict)
    return replace(angle, high=min(angle.high, end), strict=strict)
