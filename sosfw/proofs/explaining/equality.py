"""What equality in a claim forces: that each addend of its identity is 0."""

from collections import defaultdict
from typing import NamedTuple

from flint import fmpq_mat

from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Facts, Relation
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining import identities
from sosfw.proofs.explaining.building import times
from sosfw.proofs.explaining.findings import Addend, Equation, Found, Powers, quotient
from sosfw.proofs.explaining.lexicon import Lexicon
from sosfw.proofs.explaining.outline import chain

Vanishing = list[Value]  # factors whose product is 0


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
        self._lexicon, self._algebra, self._facts = lexicon, lexicon.algebra, facts

    def forced(self, value: Value, findings: list[Found]) -> Forced | None:
        """None if no finding is about the value."""
        for count, finding in reversed(list(enumerate(findings))):
            earlier = findings[:count]
            match finding:
                case Powers(greater, lesser) if quotient(self._algebra, greater - lesser, value):
                    found = self.forced(finding.value(self._algebra), earlier)
                    return found and found._replace(is_enough=False)
                case Equation(later=None, premises=(), sign=">="):
                    if (factor := quotient(self._algebra, finding.left, value)) is not None:
                        products, is_enough = self._by_addends(finding, earlier)
                        return Forced(products, is_enough and self._is_nonzero(factor))
        return None

    def conditions(self, products: list[Vanishing]) -> list[Tree]:
        """The products' vanishing as equations. Those that are linear are solved."""
        linear = [p[0] for p in products if len(p) == 1 and p[0].total_degree() == 1]
        others = [p for p in products if len(p) > 1 or p[0].total_degree() > 1]
        found = self._solved(linear) if linear else []
        for factors in others:
            if len(factors) == 1:
                equation = self._lexicon.comparison(Relation(factors[0], "="))
            else:
                equation = chain(times(*map(self._lexicon.tree, factors)), "=", "0")
            if equation not in found:
                found.append(equation)
        return found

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
            for factor, _ in self._algebra.factors(whole)[1]:
                if not self._is_nonzero(factor):
                    found[str(factor)] = factor
        return sorted(
            found.values(), key=lambda factor: (len(factor), self._algebra.places(factor))
        )

    def _is_nonzero(self, value: Value) -> bool:
        return self._facts.imply(Relation(value, "!="))

    def _solved(self, linear: list[Value]) -> list[Tree]:
        """An echelon form, in which the variables with one value stand in a row: a = b = c."""
        algebra, tree = self._algebra, self._lexicon.tree
        places = sorted({place for value in linear for place in algebra.places(value)})
        places.sort(key=lambda place: algebra.listed[place].name != "root")
        columns = [*map(algebra.variable, places), algebra.one]
        matrix = fmpq_mat([[value[x.monomial(0)] for x in columns] for value in linear])
        echelon, rank = matrix.rref()
        equal = defaultdict[str, list[Value]](list)
        for row in echelon.tolist()[:rank]:
            pivot, *rest = (x * c for x, c in zip(columns, row, strict=True) if c)
            value = -algebra.add(rest)
            equal[str(value)][-1:] = [pivot, value]
        rows = ([item for x in values for item in ("=", tree(x))] for values in equal.values())
        return [chain(*row[1:]) for row in rows]
