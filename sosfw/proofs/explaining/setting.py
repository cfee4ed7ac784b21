"""What a claim of the kind `inequality` assumes and concludes, as the checker's values."""

from collections.abc import Iterable, Sequence
from typing import Any

from sosfw.proofs.checker import formulas, inequalities
from sosfw.proofs.checker.algebra import Algebra
from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Facts, Relation
from sosfw.proofs.checker.rules import Scope, Step
from sosfw.proofs.checker.schema import Statement
from sosfw.proofs.explaining.lexicon import Lexicon


class Setting:
    """One claim and its statements, in the algebra of a lexicon."""

    def __init__(
        self, claim: dict[str, Any], statements: Sequence[Statement], lexicon: Lexicon
    ) -> None:
        self.claim, self.lexicon, self.algebra = claim, lexicon, lexicon.algebra
        self.statements = [statements[index] for index in claim["statements"]]
        self.symbols = {name: lexicon.symbol(name) for name in claim["symbols"]}
        _, hypotheses, (self.goal,) = inequalities.meaning(claim, self.algebra)
        plain = [h for h in hypotheses if isinstance(h, Relation)]
        self.hypotheses = plain + formulas.conjuncts([*plain], self.algebra)
        self.scope = Scope(self.algebra, self.symbols, claim["parts"])
        lexicon.name_roots()

    def may_be_undefined(self) -> bool:
        """Whether the claim's own conditions do not plainly make its expressions defined."""
        scope = Scope(self.algebra, self.symbols, self.claim["parts"])
        stated = scope.formula(self.claim["where"])
        for name, words in self.claim["symbols"].items():
            stated += formulas.declared(self.symbols[name], words)
        if self.claim["conclusion"][1][0] == "matrix":
            formulas.quadratic_form(self.claim["conclusion"][1], scope.value, self.algebra)
        else:
            scope.relation(self.claim["conclusion"])
        facts = facts_of(self.algebra, (r for r in stated if isinstance(r, Relation)))
        return not all(map(facts.imply, scope.conditions))

    def values(self, step: Step) -> dict[str, Value]:
        """What a step puts for the variables of its statement."""
        names = self.statements[step["index"]]["variables"]
        return {x: self.scope.value(step["values"].get(x, ["symbol", x])) for x in names}


def facts_of(algebra: Algebra, relations: Iterable[Relation]) -> Facts:
    facts = Facts(algebra)
    for relation in relations:
        facts.add(relation)
    return facts
