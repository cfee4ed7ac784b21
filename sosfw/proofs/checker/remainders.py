"""Confirm that a polynomial is near a function of one variable.

A bound holds a function φ of the symbol z, an interval around 0, and a polynomial c + p(z) with
p(0) = 0. It states that φ is defined on the interval, that |φ(0) - c| ≤ slip, and that there

    |φ(z) - φ(0) - p(z)| ≤ error · |z|^order.

With order 0, c stands in the place of φ(0). The Taylor coefficients at 0 below the order must
cancel, which is checked exactly. The rest is Taylor's theorem in ball arithmetic, on subintervals
that are halved until each one passes.
"""

from contextlib import suppress
from typing import Any

from flint import arb, fmpq

from .algebra import Algebra
from .atoms import Value
from .balls import EVERYTHING, LENGTH_AT_A_KINK, InDoubt, Ranges, Series
from .errors import Refused
from .trees import Interpreter

_LENGTH_WHERE_SMOOTH = 10  # coefficients of a Taylor series
_DIGITS_SHOWN = 6  # of the point that a refusal names
_MOST_SUBINTERVALS = 20_000
_COST_PER_CHARACTER = 500  # of φ's tree, for one subinterval, in operations on machine words


def confirm(bound: dict[str, Any], algebra: Algebra) -> None:
    """Raise `Refused` unless the bound holds."""
    remainder = _Remainder(bound)
    _confirm_start(bound, algebra)
    low, high = (None if bound[end] is None else fmpq(bound[end]) for end in ("low", "high"))
    if (low is not None and low > 0) or (high is not None and high < 0):
        raise Refused("the interval of a remainder does not hold 0")
    # Each entry is the subinterval near ≤ side·z ≤ far, which is endless if far is None.
    pending = [(1, fmpq(0), high), (-1, fmpq(0), None if low is None else -low)]
    for _ in range(_MOST_SUBINTERVALS):
        if not pending:
            return
        algebra.work.spend(_COST_PER_CHARACTER * len(str(bound["function"])))
        side, near, far = pending.pop()
        if not remainder.holds(side, near, far):
            # An endless subinterval is cut about twice as far out each time.
            middle = 2 * near + 1 if far is None else (near + far) / 2
            if remainder.fails_at(side * middle):
                place = arb(side * middle).str(_DIGITS_SHOWN, radius=False)
                raise Refused(f"a remainder exceeds its bound, or is undefined, at {place}")
            pending += [(side, middle, far), (side, near, middle)]
    raise Refused("a remainder could not be shown to be defined and within its bound")


def _confirm_start(bound: dict[str, Any], algebra: Algebra) -> None:
    """The value at 0, and the Taylor coefficients that must cancel there."""
    if bound["order"] == 0:
        return
    z = algebra.symbol(("remainder",))
    at_zero = {algebra.places(z)[0]: algebra.zero}
    coefficients = [fmpq(c) for c in bound["polynomial"]] + [fmpq(0)] * bound["order"]
    function: Value = Interpreter(algebra, {"z": z}, [], lambda *_: None)(bound["function"])
    miss = algebra.substituted(function, at_zero) - coefficients[0]
    slip = fmpq(bound["slip"])
    is_within_slip = all(algebra.sign(slip + side * miss) in (0, 1) for side in (1, -1))
    if not is_within_slip:
        raise Refused("a function is further from its polynomial at 0 than is stated")
    for power in range(1, bound["order"]):
        function = algebra.derivative(function, z) / power
        if not algebra.is_zero(algebra.substituted(function, at_zero) - coefficients[power]):
            raise Refused("a remainder does not vanish to the order that is stated")


class _Remainder:
    """ψ(z) = φ(z) - φ(0) - p(z), on subintervals near ≤ side·z ≤ far."""

    def __init__(self, bound: dict[str, Any]) -> None:
        self._function, self._order = bound["function"], bound["order"]
        self._error = fmpq(bound["error"])
        self._polynomial = [arb(fmpq(c)) for c in bound["polynomial"]]
        if self._order:
            start = self._taylor_of_function(arb(0))
            if not start:
                raise Refused("a function is not defined around the equilibrium")
            self._polynomial[0] = start[0]
        self._degree = max((k for k, c in enumerate(bound["polynomial"]) if fmpq(c)), default=0)

    def holds(self, side: int, near: fmpq, far: fmpq | None) -> bool:
        """Whether the bound was shown on the subinterval. If `far` is None, that is endless."""
        if far is None:
            return self._holds_beyond(near)
        over = self._taylor(arb(side * near).union(arb(side * far)))
        if near == 0:
            # About 0, ψ/z^order is itself a series, as the lower coefficients are exactly 0.
            at = self._taylor(arb(0))
            return _is_within(at[self._order :], over[self._order :], far, self._error)
        at = self._taylor(arb(side * (near + far) / 2))
        return _is_within(at, over, (far - near) / 2, self._error * near**self._order)

    def fails_at(self, point: fmpq) -> bool:
        """Whether φ may be undefined at a point, or surely breaks the bound there."""
        values = self._taylor(arb(point))
        return not values or bool(abs(values[0]) > self._error * abs(point) ** self._order)

    def _holds_beyond(self, near: fmpq) -> bool:
        """Whether the range of φ on the whole line shows the bound for all |z| ≥ near.

        If p has at most the degree `order`, each term of |ψ(z)|/|z|^order is greatest at `near`.
        """
        if self._degree > self._order or (near == 0 and self._order):
            return False
        ranges = Ranges()
        try:
            whole = Interpreter(ranges, {"z": EVERYTHING}, [], ranges.require)(self._function)
        except InDoubt:
            raise Refused("a function may be undefined somewhere on an endless interval") from None
        if not whole.is_bounded:
            raise Refused("a function may be unbounded on an endless interval")
        start, *others = self._polynomial
        size = abs(whole.ball - start) + sum(abs(c) * near**k for k, c in enumerate(others, 1))
        return bool(size <= self._error * near**self._order)

    def _taylor(self, place: arb) -> list[arb]:
        """The first Taylor coefficients of ψ, for every point of a ball."""
        coefficients = self._taylor_of_function(place)
        polynomial = self._polynomial
        for k in range(len(coefficients)):
            # `polynomial` is the k-th derivative over k!. Evaluate it by Horner's rule.
            value = arb(0)
            for c in reversed(polynomial):
                value = value * place + c
            coefficients[k] -= value
            polynomial = [c * power / (k + 1) for power, c in enumerate(polynomial)][1:]
        return coefficients

    def _taylor_of_function(self, place: arb) -> list[arb]:
        """The first Taylor coefficients of φ, or none unless φ is surely defined on the ball."""
        for length in (_LENGTH_WHERE_SMOOTH, LENGTH_AT_A_KINK):
            series = Series(length)
            with suppress(InDoubt):
                z = series.of(place, 1)
                found = Interpreter(series, {"z": z}, [], series.require)(self._function)
                return [found[k] for k in range(min(length, found.prec))]
        return []


def _is_within(at: list[arb], over: list[arb], radius: fmpq, limit: fmpq) -> bool:
    """Whether Taylor's theorem, at some order, keeps a function within a limit.

    `at` holds its coefficients at a point, and `over` those for all points within the radius.
    """
    known = arb(0)
    for power, (exact, anywhere) in enumerate(zip(at, over, strict=False)):
        if known + abs(anywhere) * radius**power <= limit:
            return True
        known += abs(exact) * radius**power
    return False
