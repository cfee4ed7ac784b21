"""Relations between exact values, and what plainly follows from some that are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from .algebra import NONNEGATIVE, Algebra
from .atoms import Value

_LONGEST_SCALED = 50  # terms of a relation that is tried against an irrational multiple of a fact
# The signs of the constants that satisfy each kind of relation.
_ALLOWED = {">=": (0, 1), ">": (1,), "=": (0,), "!=": (-1, 1)}


@dataclass(frozen=True, eq=False)
class Relation:
    """A value against 0.

    Attributes:
        sign: ">=", ">", "=" or "!=". Or "integer", or "psd" for the quadratic form of a matrix.
        margins: Each v for which the value is at least a positive multiple of an even power of v.
            A fact has these, and a goal asks for them.
        is_uniform: Whether that multiple is a constant, and not merely a continuous function.
    """

    value: Value
    sign: str = ">="
    margins: tuple[Value, ...] = ()
    is_uniform: bool = False

    @property
    def opened(self) -> "Relation":
        """A condition that holds around each of its points: one with > in the place of ≥."""
        return Relation(self.value, ">") if self.sign == ">=" else self

    @cached_property
    def direction(self) -> str:
        """A key that is the same for all values a·value + b, with numbers a ≠ 0 and b."""
        if self.value.is_constant():
            return ""
        no_powers = (0,) * self.value.context().nvars()
        constant = self.value[no_powers]
        return str((self.value - constant) / self.value.leading_coefficient())


class Facts:
    """What is known on one part of a domain."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self._by_direction: dict[str, list[Relation]] = {}
        self._with_functions: list[Relation] = []
        self._nonnegative: set[int] = set()  # the places of the atoms that a fact says are so
        self._positive: set[int] = set()
        self.listed: list[Relation] = []
        self.are_contradictory = False

    def add(self, fact: Relation) -> None:
        self.listed.append(fact)
        self._by_direction.setdefault(fact.direction, []).append(fact)
        if self._has_functions(fact.value):
            self._with_functions.append(fact)
        if self._is_false_constant(fact):
            self.are_contradictory = True
        if fact.sign in (">=", ">") and _is_positive_multiple_of_an_atom(fact.value):
            places = self._algebra.places(fact.value)
            self._nonnegative.update(places)
            self._positive.update(places if fact.sign == ">" else ())

    def imply(self, goal: Relation) -> bool:
        """Whether the goal follows by an identity, from one fact or from none."""
        if goal.sign == "integer":
            return self._is_integer(goal.value)
        if self._has_a_plain_sign(goal):
            return True
        if any(self._follows(goal, fact) for fact in self._candidates(goal)):
            return True
        if goal.margins:
            return False
        if self._algebra.sign(goal.value) in _ALLOWED.get(goal.sign, (0,)):
            return True
        if goal.sign == "!=":
            return self._is_nonzero(goal.value)
        return goal.sign != ">" and self._algebra.is_zero(goal.value)

    def imply_zero(self, value: Value) -> bool:
        """Whether long division shows a value to be a sum of multiples of the equalities."""
        rest = self._algebra.numerator(value)
        for fact in self.listed:
            if fact.sign != "=" or not rest:
                continue
            divisor = self._algebra.numerator(fact.value)
            if divisor:
                rest = self._algebra.remainder(rest, divisor)
        return not rest

    def _is_false_constant(self, fact: Relation) -> bool:
        """Whether the value is a constant whose sign is known, and breaks the relation."""
        if fact.sign not in _ALLOWED:
            return False
        sign = self._algebra.sign(fact.value)
        return sign is not None and sign not in _ALLOWED[fact.sign]

    def _candidates(self, goal: Relation) -> Iterator[Relation]:
        """Between polynomials in symbols, only a fact with the same direction can serve."""
        yield from self._by_direction.get(goal.direction, ())
        yield from self.listed if self._has_functions(goal.value) else self._with_functions

    def _follows(self, goal: Relation, fact: Relation) -> bool:
        """Whether the goal is a constant multiple of the fact, plus a constant that only helps."""
        is_inequality = goal.sign in (">=", ">") and fact.sign in (">=", ">", "=")
        if not (is_inequality or goal.sign == fact.sign) or not self._has_margins(fact, goal):
            return False
        signs = self._comparison(goal.value, fact.value)
        if signs is None:
            return False
        factor, spare = signs
        if factor < 0 and fact.sign not in ("=", "!="):
            return False
        if not is_inequality:
            return spare == 0
        is_strict_enough = goal.sign == ">=" or fact.sign == ">"
        return spare > 0 or (spare == 0 and is_strict_enough)

    def _has_margins(self, fact: Relation, goal: Relation) -> bool:
        """Whether the fact has each margin that the goal asks for."""
        if goal.is_uniform and not fact.is_uniform:
            return False
        is_zero = self._algebra.is_zero
        return all(any(is_zero(v - w) for w in fact.margins) for v in goal.margins)

    def _comparison(self, value: Value, known: Value) -> tuple[int, int] | None:
        """The signs of constants a ≠ 0 and b with value = a·known + b, if there are such."""
        algebra = self._algebra
        if algebra.is_zero(value - known):
            return 1, 0
        value, known = algebra.reduced(value), algebra.reduced(known)
        if value.is_constant() or known.is_constant():
            return None
        ours, theirs = self._leading_constant(value), self._leading_constant(known)
        # Then a = ours / theirs and b = rest / theirs, if the rest is a constant.
        rest = algebra.multiply(theirs, value) - algebra.multiply(ours, known)
        signs = [algebra.sign(part) for part in (ours, theirs, algebra.reduced(rest))]
        match signs:
            case [(1 | -1) as first, (1 | -1) as second, int() as spare]:
                return first * second, spare * second
        return None

    def _leading_constant(self, value: Value) -> Value:
        """The coefficient of the highest monomial in the atoms that are not constants."""
        algebra = self._algebra
        if len(value) > _LONGEST_SCALED:
            return algebra.number(value.leading_coefficient())
        coefficients: dict[tuple[tuple[int, int], ...], Value] = {}
        for coefficient, powers in algebra.terms(value):
            varying = {j: k for j, k in powers.items() if algebra.listed[j].ball is None}
            constants = (algebra.variable(j) ** k for j, k in powers.items() if j not in varying)
            key = tuple(varying.items())
            term = algebra.product(constants) * coefficient
            coefficients[key] = coefficients.get(key, algebra.zero) + term
        return coefficients[max(coefficients)]

    def _has_a_plain_sign(self, goal: Relation) -> bool:
        """Whether no term can be negative, and for > or != one has only positive factors."""
        if goal.sign not in (">=", ">", "!=") or goal.margins:
            return False
        if any(c < 0 for c in goal.value.coeffs()) or not self._algebra.can_list(goal.value):
            return False
        terms = self._algebra.terms(goal.value)
        for _, powers in terms:
            odd = [place for place, power in powers.items() if power % 2]
            if not all(map(self._is_nonnegative_atom, odd)):
                return False
        return goal.sign == ">=" or any(all(map(self._is_positive_atom, p)) for _, p in terms)

    def _is_positive_atom(self, place: int) -> bool:
        """Whether a fact says so, or it is a positive constant, or a value of exp or cosh."""
        atom = self._algebra.listed[place]
        is_positive_constant = atom.ball is not None and atom.ball > 0
        return place in self._positive or is_positive_constant or atom.name in ("exp", "cosh")

    def _is_nonnegative_atom(self, place: int) -> bool:
        return place in self._nonnegative or self._algebra.listed[place].name in NONNEGATIVE

    def _is_nonzero(self, value: Value) -> bool:
        """Whether each of its factors is positive or negative, or a factor of such a value."""
        algebra = self._algebra
        strict = (fact.value for fact in self.listed if fact.sign in (">", "!="))
        known = {key for other in strict for key, _ in self._factors(other)}
        return not algebra.is_zero(value) and all(
            key in known or self._has_a_strict_sign(factor) for key, factor in self._factors(value)
        )

    def _has_a_strict_sign(self, factor: Value) -> bool:
        """Whether it is known to be positive or negative, or is a root of a value other than 0."""
        if self.imply(Relation(factor, ">")) or self.imply(Relation(-factor, ">")):
            return True
        atom = self._algebra.as_atom(factor)
        return atom is not None and atom.name == "root" and self._is_nonzero(atom.arguments[0])

    def _factors(self, value: Value) -> Iterator[tuple[str, Value]]:
        """The factors of a numerator, each with a key that its constant multiples share."""
        algebra = self._algebra
        numerator, _ = algebra.fraction(value)
        if not numerator:
            return
        _, factors = algebra.factors(numerator)
        for factor, _ in factors:
            reduced = algebra.reduced(factor)
            monic = reduced / reduced.leading_coefficient() if reduced else reduced
            yield str(monic), factor

    def _is_integer(self, value: Value) -> bool:
        algebra = self._algebra
        integers = [fact.value for fact in self.listed if fact.sign == "integer"]
        has_integer_atoms = all(algebra.variable(j) in integers for j in algebra.places(value))
        return has_integer_atoms and all(c.q == 1 for c in value.coeffs())

    def _has_functions(self, value: Value) -> bool:
        atoms = self._algebra.listed
        return any(atoms[place].name != "symbol" for place in self._algebra.places(value))


def _is_positive_multiple_of_an_atom(value: Value) -> bool:
    return len(value) == value.total_degree() == 1 and value.leading_coefficient() > 0
