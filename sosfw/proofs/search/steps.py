"""The steps of an argument, in the variables of a subgoal. `writing.py` makes them the checker's.

The steps of a subgoal may take its hypotheses and equalities as known, and leave its target known.
A relation is also known if it is a positive multiple of a known one.
"""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from flint import fmpq

from sosfw.polynomials.ring import product_of
from sosfw.sos.model.subgoal import Poly, Subgoal

Expression = Any  # a polynomial, or a tree as in `sos/model/typed.py` with polynomials for leaves
Multiples = Sequence[tuple[Poly, Poly]]  # pairs (t, h), where h = 0 is known

_ONE = fmpq(1)


class Summand(NamedTuple):
    """weight · (the product of `factors`, each known to be nonnegative) · base²."""

    weight: fmpq
    factors: tuple[Poly, ...]
    base: Poly


@dataclass(frozen=True)
class Summing:
    """target ≥ 0, as it is the sum of the summands and of each t·h."""

    target: Poly
    summands: Sequence[Summand]
    multiples: Multiples = ()


@dataclass(frozen=True)
class Plainly:
    """A polynomial has a sign which plainly follows from those of the goal's variables."""

    goal: Subgoal
    polynomial: Poly
    is_strict: bool = False


@dataclass(frozen=True)
class Multiplying:
    """`shown` has the sign of `known`, as shown · divisor = known · multiplier + Σ t·h."""

    known: Expression
    shown: Expression
    multiplier: Expression = _ONE
    divisor: Expression = _ONE
    multiples: Multiples = ()
    sign: str = ">="


@dataclass(frozen=True)
class TakingRoot:
    """greater ≥ lesser, as that holds for their powers. For an even one, greater ≥ 0 is known."""

    greater: Poly
    lesser: Poly
    exponent: int


@dataclass(frozen=True)
class Averaging:
    """By AM-GM, a sum of positive terms is at least its weight times their geometric mean."""

    total: Poly

    @property
    def has_a_mean(self) -> bool:
        """Whether that mean is a monomial."""
        return bool(self.total) and all(exponent.q == 1 for exponent in self._exponents)

    @property
    def difference(self) -> Poly:
        mean = tuple(int(exponent) for exponent in self._exponents)
        return self.total - self.total.context().from_dict({mean: sum(self.total.coeffs())})

    @property
    def _exponents(self) -> list[fmpq]:
        weights = self.total.coeffs()
        columns = zip(*self.total.monoms(), strict=True)
        total = sum(weights, fmpq())
        return [sum(map(operator.mul, weights, column)) / total for column in columns]


@dataclass(frozen=True)
class Citing:
    """A lemma of the checker's table."""

    name: str
    terms: Sequence[Expression]


@dataclass(frozen=True)
class Splitting:
    """Steps for each sign of a term. With none for 0, the first are for term ≥ 0."""

    term: Poly
    positive: "Steps"
    negative: "Steps"
    zero: "Steps | None" = None


@dataclass(frozen=True)
class Showing:
    """Steps that show `value` to have a sign, in the parts where the relations `given` are known.

    Any parts into which they divide the domain end with them.
    """

    value: Expression
    sign: str
    steps: "Steps"
    given: Sequence[tuple[Expression, str]] = ()


@dataclass(frozen=True)
class Letting:
    """Steps in which the variables at some places have new values, given in the old variables.

    Attributes:
        letter: What the new variables are named after. With none, they keep their names.
    """

    values: Mapping[int, Expression]
    steps: "Steps"
    letter: str = ""


Step = (
    Summing
    | Plainly
    | Multiplying
    | TakingRoot
    | Averaging
    | Citing
    | Splitting
    | Showing
    | Letting
)
Steps = list[Step]


def sign_of(is_strict: bool) -> str:
    return ">" if is_strict else ">="


def divides_the_domain(steps: Steps) -> bool:
    """Whether any steps that followed these would have to be taken in several parts."""
    nested = (step.steps for step in steps if isinstance(step, Letting))
    return any(isinstance(step, Splitting) for step in steps) or any(
        map(divides_the_domain, nested)
    )


def by_terms(p: Poly, signed: Sequence[int]) -> Summing:
    """A plain polynomial as the sum of its terms, given the places of the nonnegative variables."""
    ring, summands = p.context(), []
    variables = ring.gens()
    for powers, coefficient in p.terms():
        odd = tuple(variables[j] for j in signed if powers[j] % 2)
        base = ring.from_dict({tuple(power // 2 for power in powers): 1})
        summands.append(Summand(coefficient, odd, base))
    return Summing(p, summands)


def product_of_known(factors: Sequence[Poly], is_strict: bool) -> Steps:
    """The steps to the sign of a product, where each factor is known to have that sign."""
    ring, sign = factors[0].context(), sign_of(is_strict)
    heads = [product_of(factors[:count], ring) for count in range(1, len(factors))]
    pairs = zip(heads, factors[1:], strict=True)
    return [Multiplying(head, head * factor, factor, sign=sign) for head, factor in pairs]


def dividing(goal: Subgoal, p: Poly, divisor: Poly) -> Steps:
    """The steps from divisor · p ≥ 0 to p ≥ 0, for a divisor that is plainly positive."""
    if divisor.is_constant():
        return []
    return [Plainly(goal, divisor, True), Multiplying(divisor * p, p, divisor=divisor)]
