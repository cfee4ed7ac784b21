"""What an expression tree means, and where it is defined.

This is the one definition of each function that a claim may use. It reduces them all to a few
operations, which an `Arithmetic` carries out: exactly in `algebra.py`, or on balls in `balls.py`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, Generic, Protocol, TypeVar

from flint import fmpq

from .errors import Refused

Tree = Any  # a fraction in quotes, or a list of an operation's name and its arguments
T = TypeVar("T")

# Each of these is continuous and defined on the whole real line.
TOTAL = ("sin", "cos", "exp", "atan", "sinh", "cosh", "tanh", "asinh", "erf", "abs")
# Each of these is a ratio of two of those. None stands for 1.
RATIOS = {
    "tan": ("sin", "cos"),
    "cot": ("cos", "sin"),
    "sec": (None, "cos"),
    "csc": (None, "sin"),
    "sech": (None, "cosh"),
}
FUNCTIONS = (*TOTAL, *RATIOS, "log", "asin", "acos", "atanh")

HIGHEST_ROOT = 100  # A power with a larger denominator is exp(exponent · log(base)).


class Arithmetic(Protocol[T]):
    """Operations on values that lie in their domains."""

    def number(self, value: fmpq) -> T: ...
    def pi(self) -> T: ...
    def add(self, values: Iterable[T]) -> T: ...
    def multiply(self, left: T, right: T) -> T: ...
    def power(self, base: T, exponent: int) -> T: ...
    def reciprocal(self, value: T) -> T: ...
    def root(self, value: T, degree: int) -> T: ...
    def maximum(self, values: Sequence[T]) -> T: ...
    def call(self, name: str, value: T) -> T: ...


class Interpreter(Generic[T]):
    """Gives the value of a tree.

    Args:
        symbols: The value of each symbol that the trees may use.
        parts: The trees that ["part", k] refers to.
        require: Is told each condition under which the value is defined, as a value and its sign
            against 0: "!=", ">" or ">=".
    """

    def __init__(
        self,
        arithmetic: Arithmetic[T],
        symbols: Mapping[str, T],
        parts: Sequence[Tree],
        require: Callable[[T, str], None],
    ) -> None:
        self._arithmetic = arithmetic
        self._symbols = symbols
        self._parts = parts
        self._require = require
        self._part_values: dict[int, T] = {}
        self._powers: dict[str, T] = {}  # A long polynomial repeats the same few.

    def __call__(self, tree: Tree) -> T:
        used = parts_of([tree], self._parts) if self._parts else []
        for index in used:
            if index not in self._part_values:
                self._part_values[index] = self._value(self._parts[index])
        return self._value(tree)

    def _value(self, tree: Tree) -> T:
        arithmetic = self._arithmetic
        match tree:
            case str():
                return arithmetic.number(fmpq(tree))
            case ["symbol", name]:
                if name not in self._symbols:
                    raise Refused(f"it uses the symbol {name!a} where that has no meaning")
                return self._symbols[name]
            case ["part", index]:
                return self._part_values[index]
            case ["pi"]:
                return arithmetic.pi()
            case ["e"]:
                return arithmetic.call("exp", arithmetic.number(fmpq(1)))
            case ["add", *terms]:
                return arithmetic.add(map(self._value, terms))
            case ["mul", *factors]:
                return reduce(arithmetic.multiply, map(self._value, factors))
            case ["max", *options]:
                return arithmetic.maximum([self._value(option) for option in options])
            case ["min", *options]:
                negated = [self._scaled(self._value(option), -1) for option in options]
                return self._scaled(arithmetic.maximum(negated), -1)
            case ["pow", base, exponent]:
                if (key := repr(tree)) not in self._powers:
                    self._powers[key] = self._power(self._value(base), exponent)
                return self._powers[key]
            case _:
                return self._function(tree[0], self._value(tree[1]))

    def _power(self, base: T, exponent: Tree) -> T:
        """Only a number that is whole, as an exponent, takes a negative base."""
        arithmetic = self._arithmetic
        if is_exponential(exponent):
            logarithm = self._function("log", base)
            return arithmetic.call("exp", arithmetic.multiply(self._value(exponent), logarithm))
        numerator, denominator = int(fmpq(exponent).p), int(fmpq(exponent).q)
        if denominator > 1:
            self._require(base, ">=" if numerator > 0 else ">")
            base = arithmetic.root(base, denominator)
        elif numerator < 0:
            self._require(base, "!=")
        if numerator < 0:
            base = arithmetic.reciprocal(base)
        return arithmetic.power(base, abs(numerator))

    def _function(self, name: str, value: T) -> T:
        arithmetic = self._arithmetic
        one = arithmetic.number(fmpq(1))
        if name in RATIOS:
            top, bottom = (arithmetic.call(part, value) if part else one for part in RATIOS[name])
            return arithmetic.multiply(top, self._power(bottom, "-1"))
        if name == "acos":
            right_angle = self._scaled(arithmetic.pi(), fmpq(1, 2))
            return arithmetic.add([right_angle, self._scaled(self._function("asin", value), -1)])
        if name == "log":
            self._require(value, ">")
        if name in ("asin", "atanh"):
            for side in (1, -1):
                room = arithmetic.add([one, self._scaled(value, side)])
                self._require(room, ">=" if name == "asin" else ">")
        return arithmetic.call(name, value)

    def _scaled(self, value: T, factor: fmpq | int) -> T:
        return self._arithmetic.multiply(self._arithmetic.number(fmpq(factor)), value)


def is_exponential(exponent: Tree) -> bool:
    """Whether a power with this exponent means exp(exponent · log(base))."""
    return not isinstance(exponent, str) or fmpq(exponent).q > HIGHEST_ROOT


def parts_of(trees: Iterable[Tree], parts: Sequence[Tree]) -> list[int]:
    """The places of the parts that these trees use, directly or not, in rising order."""
    found: set[int] = set()
    pending = list(trees)
    while pending:
        match pending.pop():
            case ["part", index] if index not in found:
                found.add(index)
                pending.append(parts[index])
            case list(items):
                pending += items
    return sorted(found)


def by_squaring(base: T, exponent: int, one: T, multiply: Callable[[T, T], T]) -> T:
    """A power with an exponent that is not negative."""
    if exponent == 0:
        return one
    result = base
    binary_digits = f"{exponent:b}"
    for digit in binary_digits[1:]:  # The leading 1 is the base itself.
        result = multiply(result, result)
        if digit == "1":
            result = multiply(result, base)
    return result
