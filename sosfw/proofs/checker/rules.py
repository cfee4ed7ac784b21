"""The rules by which an argument leads from hypotheses to a goal.

    cases       divides the domain by each "or", abs, Min and Max
    split       divides it by the sign of a term, with separate steps for each sign. If 0 has none,
                it counts with the positive
    show        proves a relation by steps of its own, and adds it. Their parts end with it
    multiply    multiplies a known relation by something nonnegative, and divides by a positive term
    power       concludes a ≥ b from aⁿ ≥ bⁿ, if a ≥ 0 or n is odd
    means       adds the AM-GM inequality for some monomials in nonnegative terms
    lemma       adds what a lemma of the table says of some terms
    statement   substitutes terms into a statement whose identity was checked, and adds the result,
                perhaps after a division by something positive

All but the first two add nothing to a part of the domain on which their premises are not known. One
premise is always that their terms are defined. In the end, the goal must be known on every part.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from flint import fmpq

from . import formulas
from .algebra import Algebra
from .atoms import Value
from .errors import Refused
from .facts import Facts, Relation
from .formulas import Formula
from .lemmas import LEMMAS, Implication
from .trees import Interpreter, Tree

Step = dict[str, Any]
Factors = tuple[tuple[str, int], ...]  # of a monomial: each variable with its exponent


class Scope:
    """Gives the values of trees, and collects the conditions under which those are defined."""

    def __init__(self, algebra: Algebra, symbols: Mapping[str, Value], parts: list[Tree]) -> None:
        self._algebra = algebra
        self.conditions: list[Relation] = []
        self.value = Interpreter(algebra, symbols, parts, self._require)

    def formula(self, tree: Tree) -> Formula:
        return formulas.formula(tree, self.value, self._algebra)

    def relation(self, tree: Tree) -> Relation:
        return formulas.relation(tree, self.value)

    def require_total(self, what: str) -> None:
        """Raise `Refused` unless all trees so far are smooth everywhere, but for kinks."""
        facts = Facts(self._algebra)
        if not all(facts.imply(condition.opened) for condition in self.conditions):
            raise Refused(f"{what} may be undefined somewhere")

    def _require(self, value: Value, sign: str) -> None:
        self.conditions.append(Relation(value, sign))


class Reasoning:
    """The steps of one claim, which are tried on each goal that the claim has.

    Args:
        is_robust: Whether only steps are allowed under which hypotheses that fail by ε make the
            goal fail by at most a multiple of ε. See `dynamics.py`.
    """

    def __init__(
        self,
        claim: dict[str, Any],
        statements: Sequence[dict[str, Any]],
        symbols: Mapping[str, Value],
        algebra: Algebra,
        is_robust: bool = False,
    ) -> None:
        self._steps, self._parts = claim["steps"], claim["parts"]
        self._statements = [statements[index] for index in claim["statements"]]
        self._symbols, self._algebra, self._is_robust = symbols, algebra, is_robust
        self._implications: dict[int, Implication] = {}  # by the id of a step

    def require(self, goal: Relation, hypotheses: Formula, what: str) -> None:
        """Raise `Refused` unless the steps show the goal wherever the hypotheses hold."""
        self._require(goal, hypotheses, self._steps, what)

    def _require(self, goal: Relation, hypotheses: Formula, steps: list[Step], what: str) -> None:
        pending = [(hypotheses, goal, steps)]
        while pending:
            hypotheses, goal, steps = pending.pop()
            facts = self._facts(hypotheses)
            alternatives: Formula = [h for h in hypotheses if not isinstance(h, Relation)]
            for count, step in enumerate(steps, 1):
                if step["rule"] in ("cases", "split"):
                    parts = self._divided(step, facts, [*facts.listed, *alternatives], goal)
                    later = steps[count:]
                    pending += [(part, aim, first + later) for part, aim, first in parts]
                    break
                self._apply(step, facts)
            else:
                if not self._is_shown(goal, facts):
                    raise Refused(f"its statements do not show {what}")

    def _facts(self, hypotheses: Formula) -> Facts:
        facts = Facts(self._algebra)
        for hypothesis in hypotheses:
            if isinstance(hypothesis, Relation):
                facts.add(hypothesis)
        return facts

    def _is_shown(self, goal: Relation, facts: Facts) -> bool:
        if facts.are_contradictory or facts.imply(goal):
            return True
        allows_zero = goal.sign in (">=", "=") and not goal.margins
        return allows_zero and facts.imply_zero(goal.value)

    def _divided(
        self, step: Step, facts: Facts, known: Formula, goal: Relation
    ) -> Iterable[tuple[Formula, Relation, list[Step]]]:
        """Parts that cover this one, each with its goal and the steps to take first."""
        if step["rule"] == "cases":
            return [([*part], aim, []) for part, aim in formulas.cases(known, goal, self._algebra)]
        scope = self._scope()
        value = scope.value(step["term"])
        if self._is_robust or not all(map(facts.imply, scope.conditions)):
            raise Refused("it splits by the sign of a term where it may not")
        negative = ([*known, Relation(-value, ">")], goal, step["negative"])
        if step["zero"] is None:
            return [([*known, Relation(value)], goal, step["positive"]), negative]
        return [
            ([*known, Relation(value, ">")], goal, step["positive"]),
            ([*known, Relation(value, "=")], goal, step["zero"]),
            negative,
        ]

    def _apply(self, step: Step, facts: Facts) -> None:
        if id(step) not in self._implications:
            self._implications[id(step)] = self._implication(step)
        premises, conclusions = self._implications[id(step)]
        if not all(map(facts.imply, premises)):
            return
        for conclusion in conclusions:
            if step["rule"] == "show":
                self._require(conclusion, [*facts.listed], step["steps"], "a relation on its way")
            facts.add(conclusion)

    def _implication(self, step: Step) -> Implication:
        rules = {
            "show": self._shown,
            "multiply": self._multiplied,
            "power": self._power,
            "means": self._means,
            "lemma": self._lemma,
            "statement": self._instance,
        }
        scope = self._scope()
        premises, conclusions = rules[step["rule"]](step, scope)
        if self._is_robust:
            scope.require_total("a term of its argument")
        return Implication(scope.conditions + premises, conclusions)

    def _shown(self, step: Step, scope: Scope) -> Implication:
        """What a step of the rule `show` claims. `_apply` requires its steps to prove that."""
        *given, goal = (scope.relation(tree) for tree in (*step["given"], step["goal"]))
        return Implication(given, [goal])

    def _multiplied(self, step: Step, scope: Scope) -> Implication:
        """With shown · divisor = known · multiplier + Σ t·h, `shown` has the sign of `known`."""
        algebra, sign = self._algebra, step["sign"]
        known, multiplier, shown, divisor = (
            scope.value(step[key]) for key in ("known", "multiplier", "shown", "divisor")
        )
        multiples = [(scope.value(t), scope.value(h)) for t, h in step["multiples"]]
        right = algebra.add(algebra.multiply(a, b) for a, b in [(known, multiplier), *multiples])
        if not algebra.is_zero(algebra.multiply(shown, divisor) - right):
            raise Refused("the two sides of a multiplication differ")
        premises = [
            Relation(known, sign),
            Relation(multiplier, ">" if sign == ">" else ">="),
            Relation(divisor, ">"),
            *(Relation(h, "=") for _, h in multiples),
        ]
        return Implication(premises, [Relation(shown, sign)])

    def _power(self, step: Step, scope: Scope) -> Implication:
        if self._is_robust:  # An error of ε in the powers is one of ε^(1/n) in their bases.
            raise Refused("it takes a root where it may not")
        greater, lesser = scope.value(step["greater"]), scope.value(step["lesser"])
        power, n = self._algebra.power, step["exponent"]
        premises = [Relation(power(greater, n) - power(lesser, n))]
        if n % 2 == 0:
            premises.append(Relation(greater))
        return Implication(premises, [Relation(greater - lesser)])

    def _means(self, step: Step, scope: Scope) -> Implication:
        """With weights w > 0, Σ w·xᵅ ≥ (Σ w)·xᵝ, where β is the weighted mean of the α."""
        algebra, bases = self._algebra, list(map(scope.value, step["bases"]))
        terms = [(fmpq(weight), exponents) for weight, exponents in step["terms"]]
        if not all(weight > 0 and len(exponents) == len(bases) for weight, exponents in terms):
            raise Refused("a term of a mean has no positive weight, or lacks an exponent")
        total = sum((weight for weight, _ in terms), fmpq())
        mean = [sum(w * exponents[j] for w, exponents in terms) / total for j in range(len(bases))]
        if any(exponent.q != 1 for exponent in mean):
            raise Refused("a geometric mean is no monomial")
        terms.append((-total, list(map(int, mean))))
        products = (algebra.product(map(algebra.power, bases, k)) * w for w, k in terms)
        return Implication(list(map(Relation, bases)), [Relation(algebra.add(products))])

    def _lemma(self, step: Step, scope: Scope) -> Implication:
        lemma, _ = LEMMAS[step["name"]]
        return lemma(self._algebra, *map(scope.value, step["terms"]))

    def _instance(self, step: Step, scope: Scope) -> Implication:
        """A statement p ≥ bound, at the step's values, as (p - bound + slack) / multipliers ≥ 0.

        Each term of the slack is a square. A constant one makes the sign strict.
        """
        algebra, statement = self._algebra, self._statements[step["index"]]
        values = {
            name: scope.value(step["values"].get(name, ["symbol", name]))
            for name in statement["variables"]
        }

        def polynomial(terms: list[Any]) -> Value:
            return _evaluated(terms, values, algebra)

        multipliers = [scope.value(tree) for tree in step["multipliers"]]
        premises = _domain(statement, values, polynomial)
        premises += [Relation(multiplier, ">") for multiplier in multipliers]
        rows = [formulas.row(i, algebra) for i in range(statement["rows"])]
        unit = algebra.add(y * y for y in rows) if rows else algebra.one
        total = polynomial(statement["polynomial"]) - unit * fmpq(statement["bound"])
        total += polynomial(step["slack"])
        value = algebra.product([total, *map(algebra.reciprocal, multipliers)])
        monomials = [powers for _, powers in step["slack"]]
        pure_powers = [powers for powers in monomials if len(powers) == 1]
        margins = tuple(values[name] for (name,) in pure_powers)
        has_constant_slack = {} in monomials
        sign = ">" if has_constant_slack else ">="
        return Implication(premises, [Relation(value, sign, margins, is_uniform=not multipliers)])

    def _scope(self) -> Scope:
        return Scope(self._algebra, self._symbols, self._parts)


def _domain(
    statement: dict[str, Any], values: Mapping[str, Value], polynomial: Callable[[list[Any]], Value]
) -> list[Relation]:
    """What puts these values in the statement's domain."""
    return [
        *(Relation(polynomial(g)) for g in statement["inequalities"]),
        *(Relation(polynomial(h), "=") for h in statement["equalities"]),
        *(Relation(polynomial(G["polynomial"]), "psd") for G in statement.get("matrices", [])),
        *(Relation(values[name], "integer") for name in statement.get("integers", [])),
    ]


def _evaluated(terms: list[Any], values: Mapping[str, Value], algebra: Algebra) -> Value:
    """A polynomial of a statement, at these values.

    Terms that differ only in their last factor are added up before the others multiply them.
    """
    power = cache(lambda name, exponent: algebra.power(values[name], exponent))
    # For each number of factors, and each list of so many: the summands that those multiply.
    pending = defaultdict[int, dict[Factors, list[Value]]](dict)
    for coefficient, powers, *position in terms:
        summands = pending[len(powers)].setdefault(tuple(powers.items()), [])
        summands.append(_entry(algebra, coefficient, *position))
    for count in range(max(pending, default=0), 0, -1):
        for factors, summands in pending[count].items():
            product = algebra.multiply(power(*factors[-1]), algebra.add(summands))
            pending[count - 1].setdefault(factors[:-1], []).append(product)
    return algebra.add(pending[0].get((), []))


def _entry(algebra: Algebra, coefficient: str, position: Sequence[int] = ()) -> Value:
    """A coefficient at its position in a matrix, if it has one. Entry (i, j) is also (j, i)."""
    is_off_diagonal = len(set(position)) == 2
    copies = 2 if is_off_diagonal else 1
    rows = (formulas.row(index, algebra) for index in position)
    return algebra.product(rows) * (copies * fmpq(coefficient))
