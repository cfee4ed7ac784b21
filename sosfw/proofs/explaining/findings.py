"""What the steps of a claim find, in as few pieces as a reader needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from flint import fmpq

from sosfw.proofs.checker.algebra import Algebra
from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Relation


class Addend(NamedTuple):
    """weight · (the product of `factors`, none of them negative) · base²."""

    weight: fmpq
    factors: tuple[Value, ...]
    base: Value


class PowerGap(NamedTuple):
    """greaterⁿ - lesserⁿ. As a finding, greater ≥ lesser because that is not negative."""

    greater: Value
    lesser: Value
    exponent: int

    def value(self, algebra: Algebra) -> Value:
        high, low = (algebra.power(side, self.exponent) for side in (self.greater, self.lesser))
        return high - low


@dataclass(frozen=True)
class Equation:
    """`left` has a sign, as divisor · left = Σ addends + Σ t·h, with a positive divisor and h = 0.

    Attributes:
        stand_ins: The value of each variable that was put for an expression, by its place.
        powers: How to write `left`, if a root is taken of it next.
        later: Findings that show the one addend to be nonnegative, and that are told afterwards.
        is_restated: Whether the right side is only something that is known already.
        premises: What it needs that is not known on the whole of the present case.
    """

    left: Value
    divisor: Value
    addends: tuple[Addend, ...]
    multiples: tuple[tuple[Value, Value], ...] = ()
    sign: str = ">="
    stand_ins: dict[int, Value] = field(default_factory=dict)
    powers: PowerGap | None = None
    later: "list[Found] | None" = None
    is_restated: bool = False
    premises: tuple[Relation, ...] = ()

    def scaled(self, number: fmpq) -> "Equation":
        """With the right side multiplied by a positive number. The caller sees to the left."""
        addends = tuple(addend._replace(weight=addend.weight * number) for addend in self.addends)
        multiples = tuple((t * number, h) for t, h in self.multiples)
        return replace(self, addends=addends, multiples=multiples)

    def multiplied(self, factors: Iterable[Value], algebra: Algebra) -> "Equation":
        """Likewise, by some values that are not negative."""
        kept = [factor for factor in factors if not factor.is_one()]
        addends = tuple(a._replace(factors=(*a.factors, *kept)) for a in self.addends)
        multiples = tuple((algebra.product([t, *kept]), h) for t, h in self.multiples)
        return replace(self, addends=addends, multiples=multiples)


class EqualRoots(NamedTuple):
    """Two values are equal, as their powers are."""

    powers: PowerGap


class Averaged(NamedTuple):
    """The AM-GM inequality: Σ w·m ≥ (Σ w)·`mean`, over the pairs (w, m) in `terms`.

    Attributes:
        excess: The left side less the right, with no stand-ins in it.
    """

    terms: list[tuple[fmpq, Value]]
    mean: Value
    excess: Value
    stand_ins: dict[int, Value]
    premises: tuple[Relation, ...]


class Recalled(NamedTuple):
    """A lemma about sines and cosines, with what it gives."""

    conclusions: list[Relation]


class Cited(NamedTuple):
    """A statement that is about matrices or goes by cases, at some values of its variables."""

    statement: dict[str, Any]
    values: dict[str, Value]
    stand_ins: dict[int, Value]
    premises: tuple[Relation, ...]


@dataclass
class Alternative:
    """One case, or several that have the same findings.

    Attributes:
        conditions: For each of those cases, the relations that define it.
        mirrored: The same for the cases that take its steps with the symbols permuted.
        goal: What there is to show in it.
    """

    conditions: list[list[Relation]]
    goal: Relation
    findings: "list[Found]"
    mirrored: list[list[Relation]] = field(default_factory=list)
    is_empty: bool = False


class Alternatives(NamedTuple):
    """Cases, and whether they are known to cover all that is left of the domain."""

    listed: list[Alternative]
    is_complete: bool


Found = Equation | PowerGap | EqualRoots | Averaged | Recalled | Cited | Alternatives


def quotient(algebra: Algebra, value: Value, other: Value) -> Value | None:
    """A polynomial q ≠ 0 with value = q · other, if one is found."""
    top, bottom = _cross_multiplied(algebra, value, other)
    if not top or not bottom:
        return algebra.one if top == bottom else None
    if top.total_degree() > bottom.total_degree():
        return None if algebra.remainder(top, bottom) else top / bottom
    number = top.leading_coefficient() / bottom.leading_coefficient()
    return algebra.number(number) if top == bottom * number else None


def ratio(algebra: Algebra, value: Value, other: Value) -> fmpq | None:
    """The positive number k with value = k · other, if there is one."""
    top, bottom = _cross_multiplied(algebra, value, other)
    if not top or not bottom:
        return fmpq(1) if top == bottom else None
    number = top.leading_coefficient() / bottom.leading_coefficient()
    return number if number > 0 and top == bottom * number else None


def _cross_multiplied(algebra: Algebra, value: Value, other: Value) -> tuple[Value, Value]:
    """Two values in the same ratio, with no denominators and no powers of roots to rewrite."""
    if algebra.is_zero(value - other):
        return algebra.one, algebra.one
    (a, b), (c, d) = (algebra.fraction(algebra.reduced(v)) for v in (value, other))
    return algebra.reduced(algebra.multiply(a, d)), algebra.reduced(algebra.multiply(b, c))
