"""The rules by which an argument leads from hypotheses to a goal.

    cases       divides the domain by each "or", abs, Min and Max
    split       divides it by the sign of a term, with separate steps for each sign
    lemma       adds what a lemma of the table says of some terms
    statement   substitutes terms into a statement whose identity was checked, and adds the result,
                perhaps after a division by something positive

The last two add nothing to a part of the domain on which their premises are not known. One premise
is always that their terms are defined. In the end, the goal must be known on every part.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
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


class Scope:
    """Gives the values of trees, and collects the conditions under which those are defined."""

    def __init__(self, algebra: Algebra, symbols: Mapping[str, Value], parts: list[Tree]) -> None:
        self._algebra = algebra
        self.conditions: list[Relation] = []
        self.value = Interpreter(algebra, symbols, parts, self._require)

    def formula(self, tree: Tree) -> Formula:
        return formulas.formula(tree, self.value, self._algebra)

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
        pending = [(hypotheses, goal, self._steps)]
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
        return [
            ([*known, Relation(value, ">")], goal, step["positive"]),
            ([*known, Relation(value, "=")], goal, step["zero"]),
            ([*known, Relation(-value, ">")], goal, step["negative"]),
        ]

    def _apply(self, step: Step, facts: Facts) -> None:
        if id(step) not in self._implications:
            self._implications[id(step)] = self._implication(step)
        premises, conclusions = self._implications[id(step)]
        if all(map(facts.imply, premises)):
            for conclusion in conclusions:
                facts.add(conclusion)

    def _implication(self, step: Step) -> Implication:
        scope = self._scope()
        if step["rule"] == "lemma":
            lemma, _ = LEMMAS[step["name"]]
            premises, conclusions = lemma(self._algebra, *map(scope.value, step["terms"]))
        else:
            premises, conclusions = self._instance(step, scope)
        if self._is_robust:
            scope.require_total("a term of its argument")
        return Implication(scope.conditions + premises, conclusions)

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
            return algebra.add(_term(values, algebra, *term) for term in terms)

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


def _term(
    values: Mapping[str, Value],
    algebra: Algebra,
    coefficient: str,
    powers: Mapping[str, int],
    position: Sequence[int] = (),
) -> Value:
    """One term of a statement. Entry (i, j) of its matrix is also entry (j, i)."""
    factors = [algebra.power(values[name], power) for name, power in powers.items()]
    factors += [formulas.row(index, algebra) for index in position]
    is_off_diagonal = len(set(position)) == 2
    copies = 2 if is_off_diagonal else 1
    return algebra.product(factors) * (copies * fmpq(coefficient))
