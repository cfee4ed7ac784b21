"""What equality in a claim forces: that each addend of its identity is 0."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from flint import fmpq_mat

from sosfw.polynomials.ring import primitive, substituted
from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Facts, Relation
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining import identities
from sosfw.proofs.explaining.building import times
from sosfw.proofs.explaining.findings import Addend, Averaged, Equation, Found, PowerGap, quotient
from sosfw.proofs.explaining.lexicon import Lexicon
from sosfw.proofs.explaining.outline import chain
from sosfw.proofs.explaining.setting import facts_of

Vanishing = list[Value]  # factors whose product is 0

# An identity with more addends than this is not looked into, as each has to be factored.
_MOST_ADDENDS = 60
# Nor is a fact with more terms than this.
_LONGEST_FACT = 30
# A solution is not put into a polynomial of a higher degree, which could become very long.
_HIGHEST_DEGREE = 8


class Forced(NamedTuple):
    """Products that are 0 wherever a value is.

    Attributes:
        is_enough: Whether, on the domain, the value is also 0 wherever they all are.
    """

    products: list[Vanishing]
    is_enough: bool


class Forcing:
    """Follows a value that is 0 back through the findings that show it to be nonnegative."""

    def __init__(self, lexicon: Lexicon, facts: Facts) -> None:
        self._lexicon, self._algebra = lexicon, lexicon.algebra
        short = [fact for fact in facts.listed if len(fact.value) <= _LONGEST_FACT]
        self._signs = facts_of(self._algebra, (fact for fact in short if len(fact.value) == 1))
        strict = (fact.value for fact in short if fact.value and fact.sign in (">", "!="))
        self._nonzero = {str(factor) for value in strict for factor in self._factors(value)}

    def forced(self, value: Value, findings: list[Found]) -> Forced | None:
        """None if no finding is about the value."""
        for count, finding in reversed(list(enumerate(findings))):
            earlier = findings[:count]
            match finding:
                case PowerGap(greater, lesser) if quotient(self._algebra, greater - lesser, value):
                    found = self.forced(finding.value(self._algebra), earlier)
                    return found and found._replace(is_enough=False)
                case Averaged(premises=()):
                    if (factor := quotient(self._algebra, finding.excess, value)) is not None:
                        return Forced(self._by_means(finding), not self._may_be_zero(factor))
                case Equation(later=None, premises=(), sign=">="):
                    if len(finding.addends) > _MOST_ADDENDS:
                        return None
                    if (factor := quotient(self._algebra, finding.left, value)) is not None:
                        products, is_enough = self._by_addends(finding, earlier)
                        return Forced(products, is_enough and not self._may_be_zero(factor))
        return None

    def conditions(self, products: list[Vanishing]) -> list[Tree] | None:
        """The products' vanishing as equations, or None if they plainly cannot all vanish.

        Linear ones are solved, and used on the others.
        """
        linear = [p[0] for p in products if len(p) == 1 and p[0].total_degree() == 1]
        solution = self._solved(linear) if linear else {}
        if solution is None or any(_cannot_vanish(p, solution) for p in products):
            return None
        found = self._in_rows(solution)
        others = (p for p in products if not any(_vanishes(factor, solution) for factor in p))
        for factors in others:
            if len(factors) == 1:
                equation = self._lexicon.comparison(Relation(factors[0], "="))
            else:
                equation = chain(times(*map(self._lexicon.tree, factors)), "=", "0")
            if equation not in found:
                found.append(equation)
        return found

    def _by_means(self, averaged: Averaged) -> list[Vanishing]:
        """The two means are equal exactly where all of the terms are."""
        terms = (self._algebra.substituted(m, averaged.stand_ins) for _, m in averaged.terms)
        gaps = (first - second for first, second in itertools.pairwise(terms))
        return [self._in_order(self._may_be_zero(gap)) for gap in gaps if gap]

    def _by_addends(self, equation: Equation, earlier: list[Found]) -> Forced:
        products, is_enough = [], True
        for addend in identities.grouped(identities.tidy(equation), self._lexicon):
            factors = self._may_vanish(addend, equation)
            inner = None
            if len(factors) == 1 and addend.base.is_one():
                inner = self.forced(factors[0], earlier)
            products += inner.products if inner else [factors]
            is_enough &= inner is None or inner.is_enough
        return Forced(products, is_enough)

    def _may_vanish(self, addend: Addend, equation: Equation) -> Vanishing:
        """The factors of an addend, each once, but for those that are known not to be 0."""
        found: dict[str, Value] = {}
        for shown in (*addend.factors, addend.base):
            whole = self._algebra.substituted(shown, equation.stand_ins)
            if not whole:
                return [whole]
            found |= {str(factor): factor for factor in self._may_be_zero(whole)}
        return self._in_order(found.values())

    def _in_order(self, factors: Iterable[Value]) -> Vanishing:
        return sorted(factors, key=lambda factor: (len(factor), self._algebra.places(factor)))

    def _may_be_zero(self, value: Value) -> list[Value]:
        """Its factors, less those that are plainly not 0 or divide what is known not to be 0."""
        unknown = (factor for factor in self._factors(value) if str(factor) not in self._nonzero)
        return [factor for factor in unknown if not self._is_never_zero(factor)]

    def _is_never_zero(self, factor: Value) -> bool:
        atom = self._algebra.as_atom(factor)
        is_reciprocal = atom is not None and atom.name == "reciprocal"
        return is_reciprocal or self._signs.imply(Relation(factor, ">"))

    def _factors(self, value: Value) -> list[Value]:
        return [primitive(factor) for factor, _ in self._algebra.factors(value)[1]]

    def _solved(self, linear: list[Value]) -> dict[int, Value] | None:
        """The values of some atoms in the others, by their places, or None if there are none.

        Roots are solved for first.
        """
        algebra = self._algebra
        places = sorted({place for value in linear for place in algebra.places(value)})
        places.sort(key=lambda place: algebra.listed[place].name != "root")
        columns = [*map(algebra.variable, places), algebra.one]
        matrix = fmpq_mat([[value[x.monomial(0)] for x in columns] for value in linear])
        echelon, rank = matrix.rref()
        solution = {}
        for row in echelon.tolist()[:rank]:
            pivot, *rest = (x * c for x, c in zip(columns, row, strict=True) if c)
            if pivot.is_constant():
                return None
            solution[self._lexicon.place(pivot)] = -algebra.add(rest)
        return solution

    def _in_rows(self, solution: dict[int, Value]) -> list[Tree]:
        """Equations in which the atoms with one value stand in a row: a = b = c."""
        rows: dict[str, list[Tree]] = {}
        for place, value in solution.items():
            row = rows.setdefault(str(value), [self._lexicon.tree(value)])
            row[-1:-1] = [self._lexicon.tree(self._algebra.variable(place)), "="]
        return [chain(*row) for row in rows.values()]


def _vanishes(value: Value, solution: dict[int, Value]) -> bool:
    return value.total_degree() <= _HIGHEST_DEGREE and not substituted(value, solution)


def _cannot_vanish(factors: Vanishing, solution: dict[int, Value]) -> bool:
    """Whether the solution makes each factor a number other than 0."""
    if any(factor.total_degree() > _HIGHEST_DEGREE for factor in factors):
        return False
    values = (substituted(factor, solution) for factor in factors)
    return all(value and value.is_constant() for value in values)
