"""A claim that a relation holds, or that a matrix is positive semidefinite, on a domain.

It is about the points that satisfy the symbols' declarations and `where`, and at which every
expression in the claim is defined.
"""

from collections.abc import Sequence
from typing import Any

from . import formulas
from .algebra import Algebra
from .atoms import Value
from .facts import Relation
from .rules import Reasoning, Scope


def check(claim: dict[str, Any], statements: Sequence[dict[str, Any]], algebra: Algebra) -> None:
    """Raise `Refused` unless the claim follows from the statements."""
    symbols, hypotheses, goals = meaning(claim, algebra)
    reasoning = Reasoning(claim, statements, symbols, algebra)
    for goal in goals:
        reasoning.require(goal, hypotheses, "the relation that it claims")


def meaning(
    claim: dict[str, Any], algebra: Algebra
) -> tuple[dict[str, Value], formulas.Formula, list[Relation]]:
    """The claim's symbols, its hypotheses, and the goals that must follow from those."""
    symbols = {name: algebra.symbol(name) for name in claim["symbols"]}
    algebra.expand_in(map(Scope(algebra, symbols, claim["parts"]).value, claim["angles"]))
    scope = Scope(algebra, symbols, claim["parts"])
    hypotheses = scope.formula(claim["where"])
    goals = _goals(claim["conclusion"], scope, algebra)
    hypotheses += scope.conditions
    for name, words in claim["symbols"].items():
        hypotheses += formulas.declared(symbols[name], words)
    return symbols, hypotheses, goals


def _goals(conclusion: Any, scope: Scope, algebra: Algebra) -> list[Relation]:
    match conclusion:
        case [">=", ["matrix", size, *_] as matrix, bound]:
            unit = algebra.add(formulas.row(i, algebra) ** 2 for i in range(size))
            form = formulas.quadratic_form(matrix, scope.value, algebra)
            return [Relation(form - algebra.multiply(scope.value(bound), unit))]
    return [goal for goal in scope.formula(conclusion) if isinstance(goal, Relation)]
