"""Exact values as polynomials in atoms: symbols, and functions of earlier values.

An atom brings its own defining relation, which is all that `is_zero` knows of it:

    u = 1/q          u·q = 1
    r = a^(1/n)      r^n = a
    m = |a|          m² = a²
    s = sin(a)       s² = 1 - cos²(a)

Two values that are equal as polynomials modulo these are equal wherever both are defined. The
converse can fail, which can only make the checker refuse a proof.

Each operation first pays for its work, at the estimate in `costs.py`.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from flint import arb, fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from . import costs
from .errors import TOO_LARGE, Refused, Work
from .trees import by_squaring

Value = fmpq_mpoly


class OutOfRoom(Exception):
    """There are more atoms than the ring has variables."""


@dataclass(frozen=True, eq=False)
class Atom:
    """One variable of the ring.

    Attributes:
        name: "symbol", "pi", "reciprocal", "root", "max" or the name of a function.
        degree: For a root, the n of a^(1/n).
        inner: The places of all atoms in the arguments, at any depth. They come before this one.
        ball: Its value, if that is a constant.
        rewriting: (n, a), if its n-th power is a.
    """

    name: str
    arguments: tuple[Value, ...] = ()
    degree: int = 0
    inner: frozenset[int] = frozenset()
    ball: arb | None = None
    rewriting: tuple[int, Value] | None = None


class Atoms:
    """A ring of polynomials with `room` variables, which become atoms as they are needed."""

    def __init__(self, room: int, work: Work) -> None:
        self._ring = fmpq_mpoly_ctx.get(("a", room), "degrevlex")
        self._room = room
        self._places: dict[Hashable, int] = {}
        self._related: list[int] = []  # the places of the atoms that have a relation
        self.work = work
        self.listed: list[Atom] = []
        self.zero, self.one = self.number(fmpq(0)), self.number(fmpq(1))

    def number(self, value: fmpq) -> Value:
        return self._ring.constant(value)

    def symbol(self, label: Hashable) -> Value:
        return self.atom(("symbol", label), Atom("symbol"))

    def atom(self, key: Hashable, atom: Atom) -> Value:
        """The variable for this atom. Equal keys get the same one."""
        if key not in self._places:
            if len(self.listed) == self._room:
                raise OutOfRoom
            if atom.rewriting or atom.name == "reciprocal":
                self._related.append(len(self.listed))
            self._places[key] = len(self.listed)
            self.listed.append(atom)
        return self.variable(self._places[key])

    def variable(self, place: int) -> Value:
        return self._ring.gen(place)

    def places(self, value: Value) -> list[int]:
        """The places in `listed` of the atoms that appear in a value."""
        self.work.spend(costs.of_finding_atoms(value, self._room))
        return [place for place, degree in enumerate(value.degrees()) if degree > 0]

    def all_places(self, values: Iterable[Value]) -> frozenset[int]:
        """The places of the atoms that appear in some values, also inside other atoms."""
        outer = {place for value in values for place in self.places(value)}
        return frozenset(outer.union(*(self.listed[place].inner for place in outer)))

    def can_list(self, value: Value) -> bool:
        """Whether the `terms` of a value fit in memory."""
        return costs.can_list(value, self._room)

    def terms(self, value: Value) -> list[tuple[fmpq, dict[int, int]]]:
        """Each coefficient, with the power of each atom in its monomial. The highest come first."""
        if not self.can_list(value):
            raise Refused(TOO_LARGE)
        places = self.places(value)
        self.work.spend(costs.of_listing(value, self._room))
        return [
            (coefficient, {place: int(powers[place]) for place in places if powers[place]})
            for powers, coefficient in value.terms()
        ]

    def add(self, values: Iterable[Value]) -> Value:
        """Add values of like size first: one long running sum would take quadratic time."""
        sums: list[Value] = []
        for value in values:
            while sums and len(sums[-1]) <= 2 * len(value):
                value = value + sums.pop()
            self._charge(len(value), value)
            sums.append(value)
        return sum(reversed(sums), self.zero)

    def multiply(self, left: Value, right: Value) -> Value:
        self._charge(len(left) * len(right), left, right)
        product = left * right
        if costs.is_too_large(product):
            raise Refused(TOO_LARGE)
        return product

    def product(self, factors: Iterable[Value]) -> Value:
        result = self.one
        for factor in factors:
            result = self.multiply(result, factor)
        return result

    def power(self, base: Value, exponent: int) -> Value:
        return by_squaring(base, exponent, self.one, self.multiply)

    def reduced(self, value: Value) -> Value:
        """The same value, with the powers of roots, sines and absolute values rewritten."""
        for place in reversed(self._related):
            value = self._rewritten(value, place)
        return value

    def fraction(self, value: Value) -> tuple[Value, Value]:
        """A numerator and a denominator, with no reciprocal outside a function's argument."""
        denominator = self.one
        for place in reversed(self._related):
            value, factor = self._cleared(value, place)
            denominator = self.multiply(denominator, factor)
        return value, denominator

    def numerator(self, value: Value) -> Value:
        """A value that is 0 exactly where this one is, with all relations applied."""
        for place in reversed(self._related):
            if not value:
                break
            value, _ = self._cleared(self._rewritten(value, place), place)
        return value

    def is_zero(self, value: Value) -> bool:
        return not self.numerator(value)

    def factors(self, value: Value) -> tuple[fmpq, list[tuple[Value, int]]]:
        """A number, and monic factors with their powers, whose product is a value other than 0."""
        self._charge(costs.terms_in_factoring(value), value)
        found = value.factor()[1] if costs.can_factor(value) else [(value, 1)]
        monic = [(factor / factor.leading_coefficient(), int(times)) for factor, times in found]
        return value.leading_coefficient(), monic

    def remainder(self, value: Value, divisor: Value) -> Value:
        """The value less a polynomial multiple of the divisor, which is 0 if division is dear."""
        if not self._affords_division(value, divisor):
            return value
        quotient, _ = divmod(value, divisor)
        return value - quotient * divisor

    def ball(self, value: Value) -> arb | None:
        """An enclosure of a constant, or None if the value has a symbol in it."""
        if any(self.listed[place].ball is None for place in self.places(value)):
            return None
        total = arb(0)
        for coefficient, powers in self.terms(value):
            factors = (arb(self.listed[place].ball) ** power for place, power in powers.items())
            total += math.prod(factors, start=arb(coefficient))
        return total

    def sign(self, value: Value) -> int | None:
        """The sign of a constant. It is None for any other value, or where it stays in doubt."""
        if not value:
            return 0
        if value.is_constant():
            return 1 if value.leading_coefficient() > 0 else -1
        ball = self.ball(value)
        if ball is None:
            return None
        if ball > 0:
            return 1
        if ball < 0:
            return -1
        return 0 if self.is_zero(value) else None

    def _rewritten(self, value: Value, place: int) -> Value:
        """For an atom r with r^n = a: the value with each r^n replaced by a."""
        rewriting = self.listed[place].rewriting
        if rewriting is None:
            return value
        exponent, image = rewriting
        while True:
            self.work.spend(costs.of_division_by_monomial(value))
            high, low = divmod(value, self.variable(place) ** exponent)
            if not high:
                return value
            value = low + self.multiply(high, image)

    def _cleared(self, value: Value, place: int) -> tuple[Value, Value]:
        """For u = 1/q: the value times the least power of q that removes u, and that power."""
        if self.listed[place].name != "reciprocal":
            return value, self.one
        (q,) = self.listed[place].arguments
        rest, total = divmod(value, self.variable(place))
        factor = self.one
        while rest:
            rest, coefficient = divmod(rest, self.variable(place))
            total = self.multiply(total, q) + coefficient
            factor = self.multiply(factor, q)
        return total, factor

    def _affords_division(self, value: Value, divisor: Value) -> bool:
        """Whether long division fits in memory. This also pays for it."""
        degree = max(int(value.total_degree()), 0)
        count = len({*self.places(value), *self.places(divisor)})
        if not costs.can_try_division(degree, count):
            return False
        monomials = math.comb(count + degree, count)  # of at most this degree, in so many atoms
        size = costs.size_of_division(monomials, degree, self._room)
        self.work.spend(costs.of_long_division(size))
        return size <= costs.LARGEST_PRODUCT

    def _charge(self, terms: int, *operands: Value) -> None:
        """Pay for making so many terms out of the numbers of the operands."""
        size = costs.size_of_result(terms, operands, self._room)
        if size > costs.LARGEST_PRODUCT:
            raise Refused(TOO_LARGE)
        self.work.spend(costs.of_arithmetic(size, operands))
