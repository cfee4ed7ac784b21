"""The values of typed trees and of polynomials at a point, in ball arithmetic.

This shares no code with the translation, so that a fault in one shows against the other.
A ball that is not finite means that the value is not known, and it overlaps every other.
"""

import math
import random
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, ctx, fmpq

from sosfw import clock
from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import KNOWN
from sosfw.polynomials.rationals import meant
from sosfw.polynomials.symbols import Parameter, Standin, Unknown
from sosfw.sos.model.typed import Copier, Tree

# About 150 digits. They cost no more than 15 would, as the time goes into calling FLINT.
_BITS = 512
# Coordinates lie between these in size, so terms grow apart by at most two bits with each degree.
_SMALLEST, _LARGEST = 0.5, 2.0
_BITS_PER_DEGREE = 2
# Irrational coefficients are read to 60 digits or more, but later exact work may cancel some.
_IRRATIONAL_SHARE = 1e-35
_CONSTANT_DIGITS = 90  # of a constant that only sympy can evaluate
_DOUBTED_BITS = 8  # of those that sympy vouches for in such a constant, given up for safety
_TERMS_PER_LOOK = 10_000  # between two looks at the clock
_FEW_TERMS = 200  # up to which listing the factors costs as much as using them, so they are kept

UNKNOWN = arb("nan")
KINKS = ("abs", "max", "min")

_SMOOTH = "sin cos tan cot sec csc exp log asin acos atan sinh cosh tanh sech asinh atanh erf"
_FUNCTIONS: dict[str, Callable[[arb], arb]] = {name: getattr(arb, name) for name in _SMOOTH.split()}
# Whether an argument is certain to lie where the function has no real value.
_IS_OUTSIDE: dict[str, Callable[[arb], bool]] = {
    "log": lambda z: z <= 0,
    "asin": lambda z: abs(z) > 1,
    "acos": lambda z: abs(z) > 1,
    "atanh": lambda z: abs(z) >= 1,
}

# FLINT has one precision for all threads.
_PRECISION_LOCK = threading.RLock()


def high_precision(degree: int = 0) -> AbstractContextManager[None]:
    """Work with enough bits to compare polynomials of this degree."""
    return precision(_BITS + _BITS_PER_DEGREE * degree)


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Let FLINT's balls have so many bits."""
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


class Sample(dict[Any, arb]):
    """A point. A coordinate that was not set is drawn when it is first asked for.

    A symbol keeps the sign that it was declared to have, and a stand-in is worth what it stands
    for. A whole number names a row of a matrix, for the y of yᵀPy.

    Args:
        seed: The same seed gives the same point.
        scale: Variables are about 2 to this power in size, except those that are `unscaled`.
    """

    def __init__(self, seed: int = 0, scale: int = 0, unscaled: Collection[Any] = ()) -> None:
        self._seed, self._scale, self._unscaled = seed, scale, unscaled

    @cached_property
    def _random(self) -> random.Random:
        return random.Random(self._seed)

    def __missing__(self, name: Any) -> arb:
        if isinstance(name, Standin):
            value = self.evaluated(name.meaning)
        else:
            value = arb(self._sign(name) * self._random.uniform(_SMALLEST, _LARGEST))
            if self._scale and name not in self._unscaled:
                value *= arb(2) ** self._scale
        self[name] = value
        return value

    def _sign(self, name: Any) -> int:
        """Return the sign that a coordinate was declared to have, or else a random one."""
        if isinstance(name, sp.Symbol) and not isinstance(name, Unknown | Parameter):
            declared = name.assumptions0
            if declared.get("zero"):
                return 0
            if declared.get("nonnegative"):
                return 1
            if declared.get("nonpositive"):
                return -1
        return 1 if self._random.random() < 0.5 else -1

    def moved(self, changes: Mapping[Any, arb]) -> "Sample":
        """Return this point with some coordinates changed."""
        other = type(self)(self._seed + 1, self._scale, self._unscaled)
        other.update({name: v for name, v in self.items() if not isinstance(name, Standin)})
        other.update(changes)
        return other

    def evaluated(self, expr: Any) -> arb:
        """Return the value of a sympy expression here."""
        if expr.is_Rational:
            return arb(fmpq(expr.p, expr.q))
        tree, parts = _tree_of(expr)
        return Valuation(self, parts)(tree)

    def value(self, p: Polynomial, unknowns: Sequence[sp.Symbol] = ()) -> arb:
        """Return the value of a polynomial here, or for a matrix that of yᵀPy."""
        return total(self.terms(p, unknowns), p.irrational)

    def terms(self, p: Polynomial, unknowns: Sequence[sp.Symbol] = ()) -> list[arb]:
        """Return the value of each term here. `unknowns` has the symbol of each number."""
        names = (*p.variables, *range(p.rows))
        terms = list(map(arb, p.coefficients))
        powers: dict[tuple[int, int], arb] = {}
        factors = _few_factors(p) if len(terms) <= _FEW_TERMS else _factors(p)
        for term, factor in factors:
            if factor not in powers:
                column, exponent = factor
                powers[factor] = whole_power(self[names[column]], exponent)
            terms[term] *= powers[factor]
        if unknowns:
            for term, number in enumerate(p.unknowns.tolist()):
                if number != KNOWN:
                    terms[term] *= self[unknowns[number]]
        return terms


class RootSample(Sample):
    """A point at which a fractional power is taken of the size of its base.

    A random point seldom has every base ≥ 0, and a value that is not known would match any other.
    """


def _factors(p: Polynomial) -> Iterator[tuple[int, tuple[int, int]]]:
    """Yield (term, (column, exponent)) for each exponent that is not 0."""
    for start in clock.watched(range(0, len(p.exponents), _TERMS_PER_LOOK)):
        exponents = p.exponents[start : start + _TERMS_PER_LOOK]
        rows, columns = np.nonzero(exponents)
        factors = zip(columns.tolist(), exponents[rows, columns].tolist(), strict=True)
        yield from zip((rows + start).tolist(), factors, strict=True)


@lru_cache(maxsize=64)
def _few_factors(p: Polynomial) -> list[tuple[int, tuple[int, int]]]:
    return list(_factors(p))


def total(terms: Sequence[arb], is_rounded: bool) -> arb:
    """Return the sum, with room for the rounding of irrational coefficients if there was any."""
    value = sum(terms, arb(0))
    if not is_rounded:
        return value
    return value + arb(0, _IRRATIONAL_SHARE) * sum(map(abs, terms))


@lru_cache(maxsize=256)
def _tree_of(expr: Any) -> tuple[Tree, tuple[Tree, ...]]:
    """Return the tree of a sympy expression, and its parts."""
    copier = Copier()
    return copier.expression(expr), tuple(copier.parts)


class Valuation:
    """Gives the value of each tree that it is called with, at one point.

    Args:
        branches: For some kinks, the place of the option to take whether or not it is the right
            one. The options of abs(a) are a and -a.

    Attributes:
        undefined: The name of a function that was met where it has no real value, if any was.
    """

    def __init__(
        self,
        point: Mapping[Any, arb],
        parts: Sequence[Tree] = (),
        branches: Mapping[Tree, int] | None = None,
    ) -> None:
        self._point, self._branches = point, branches or {}
        self.undefined: str | None = None
        self._parts: list[arb] = []
        for part in clock.watched(parts):
            self._parts.append(self(part))

    def __call__(self, tree: Tree) -> arb:
        if type(tree) is fmpq:
            return arb(tree)
        if type(tree) is not tuple:
            return self._point[tree]
        name = tree[0]
        if name == "mul":
            return math.prod(map(self, tree[2:]), start=self(tree[1]))
        if name == "add":
            return sum(map(self, tree[2:]), start=self(tree[1]))
        if name == "pow":
            return self._power(self(tree[1]), tree[2])
        if name in _FUNCTIONS:
            return self._function(name, self(tree[1]))
        if name in KINKS:
            return self._kink(tree)
        if name == "matrix":
            y = self._point
            return sum((y[i] * self(entry) * y[j] for i, j, entry in tree[2:]), arb(0))
        if name == "part":
            return self._parts[tree[1]]
        if name == "constant":
            return _constant(tree[1])
        return {"pi": arb.pi, "e": arb.const_e}[name]()

    def excess(self, relation: Tree) -> arb:
        """Return what a relation makes nonnegative, positive or zero. For a matrix it is yᵀGy."""
        if relation[0] == "psd":
            return self(relation[1])
        difference = self(relation[1]) - self(relation[2])
        return -difference if relation[0] in ("<=", "<") else difference

    def holds(self, condition: Tree, slack: float = 0.0) -> bool:
        """Whether a condition on scalars holds here. An equality may be off by `slack`.

        Where the balls cannot tell the two sides apart, they count as equal.
        """
        name, *parts = condition
        if name == "and":
            return all(self.holds(part, slack) for part in parts)
        if name == "or":
            return any(self.holds(part, slack) for part in parts)
        excess = self.excess(condition)
        if not excess.is_finite():
            return False
        # A comparison of balls holds only if it is certain, so `not a < b` is weaker than `a >= b`.
        if name == "=":
            return not abs(excess) > slack
        if name in (">", "<"):
            return excess > 0
        return not excess < 0

    def _power(self, base: arb, exponent: Tree) -> arb:
        if type(exponent) is fmpq and exponent.q == 1:
            if exponent < 0 and base.is_zero():
                self.undefined = "a quotient"
            return whole_power(base, int(exponent.p))
        if isinstance(self._point, RootSample):
            base = abs(base)
        if base < 0:
            self.undefined = "a power"
        return base ** self(exponent)

    def _function(self, name: str, argument: arb) -> arb:
        if name in _IS_OUTSIDE and _IS_OUTSIDE[name](argument):
            self.undefined = name
        return _FUNCTIONS[name](argument)

    def _kink(self, tree: Tree) -> arb:
        options = list(map(self, tree[1:]))
        if tree[0] == "abs":
            options.append(-options[0])
        if self._branches and tree in self._branches:
            return options[self._branches[tree]]
        return reduce(arb.min if tree[0] == "min" else arb.max, options)


def whole_power(base: arb, exponent: int) -> arb:
    """Return the power. FLINT's `**` is not finite if the base is a ball around 0."""
    if exponent > 0 and base.contains(0):
        return arb(0, 1) * base.abs_upper() ** exponent
    return base**exponent


def _constant(expr: Any) -> arb:
    """Return a ball around a constant that only sympy can evaluate."""
    fractions = {number: meant(number) for number in expr.atoms(sp.Float)}
    exact = expr.xreplace({x: sp.Rational(int(q.p), int(q.q)) for x, q in fractions.items()})
    value = exact.evalf(_CONSTANT_DIGITS)
    if not value.is_Float:
        return arb(0) if value == 0 else UNKNOWN
    sign, mantissa, exponent, _ = value._mpf_
    middle = (-1) ** sign * arb(int(mantissa)) * arb(2) ** exponent
    # sympy's precision says how many bits it vouches for.
    return middle * (1 + arb(0, 1) * arb(2) ** (_DOUBTED_BITS - value._prec))


def apart(found: arb, expected: arb) -> str:
    """Return words for how far two values differ, to follow their names in a sentence."""
    share = abs(found - expected) / abs(found).max(abs(expected))
    return f"differ by {share.mid().str(2, radius=False)} of their size"
