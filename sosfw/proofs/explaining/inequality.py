"""The explanation of one claim of the kind `inequality`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from sosfw.proofs.checker.schema import Statement
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining.derivation import Derivation
from sosfw.proofs.explaining.equality import Forcing
from sosfw.proofs.explaining.lexicon import Lexicon
from sosfw.proofs.explaining.narration import Aim, Narrator
from sosfw.proofs.explaining.outline import (
    Outline,
    Section,
    Words,
    chain,
    leaves,
    listed,
    say,
    trees_in,
)
from sosfw.proofs.explaining.points import tight_points
from sosfw.proofs.explaining.setting import Setting
from sosfw.proofs.explaining.typed import AsTyped

# Conditions for equality with more symbols, numbers and operations than this are not listed. The
# reader has them in the identity.
_LONGEST_CONDITIONS = 70


class WrittenSolution:
    """The claim, its argument, and where equality holds."""

    def __init__(
        self, claim: dict[str, Any], statements: Sequence[Statement], lexicon: Lexicon
    ) -> None:
        self._lexicon, self._typed = lexicon, AsTyped(claim, lexicon)
        self._setting = Setting(claim, statements, lexicon)
        self._introduced: set[str] = set()  # the letters for roots that hold throughout

    def argument(self) -> Outline:
        aim = Aim(self._setting.goal.value, self._typed.excess() or "0")
        told = Narrator(self._lexicon).told(self._derivation.findings, aim)
        at_once = say("This follows at once from the hypotheses, or by multiplying out.")
        return self._with_letters(told or [at_once], self._introduced)

    def claim(self) -> Outline:
        return self._typed.statement(self._setting.may_be_undefined())

    def equality(self) -> Outline:
        """Only for a proof that has been checked."""
        goal = self._setting.goal
        if goal.sign != ">=" or self._typed.excess() is None:
            return []
        forcing = Forcing(self._lexicon, self._derivation.facts)
        forced = forcing.forced(goal.value, self._derivation.findings)
        found: Outline = []
        conditions: list[Tree] | None = []
        if forced and [] in forced.products:
            return [say("It never holds, as some step above is always strict.")]
        if forced and (products := [p for p in forced.products if all(p)]):
            if (conditions := forcing.conditions(products)) is None:
                return [say("It never holds, as the steps above cannot all be equalities at once.")]
            lead = "It holds exactly where " if forced.is_enough else "It can only hold where "
            lead += "each step above is an equality"
            if sum(1 for _ in leaves(conditions)) <= _LONGEST_CONDITIONS:
                found.append(say(lead, ", that is, where ", *listed(conditions), "."))
            else:
                found.append(say(lead, "."))
        points = tight_points(self._setting)
        is_said = forced is not None and forced.is_enough and points == [conditions]
        if points and not is_said:
            found.append(say("It holds, for example, at ", *_places(points), "."))
        return self._with_letters(found, self._introduced)

    @cached_property
    def _derivation(self) -> Derivation:
        setting = self._setting
        return Derivation(setting, setting.hypotheses, setting.goal, setting.claim["steps"])

    def _with_letters(self, outline: Outline, introduced: set[str]) -> Outline:
        """With each letter for a root defined before the passages that use it."""
        own = [Section(p.heading, []) if isinstance(p, Section) else p for p in outline]
        equations = self._definitions(list(trees_in(own)), introduced)
        found: Outline = [say("Let ", *listed(equations), ".")] if equations else []
        for passage in outline:
            if isinstance(passage, Section):
                inner = self._with_letters(passage.passages, set(introduced))
                passage = Section(passage.heading, inner)
            found.append(passage)
        return found

    def _definitions(self, trees: list[Tree], introduced: set[str]) -> list[Tree]:
        """Those that the trees need and that are not `introduced` yet, which they then are."""
        definitions, needed = self._lexicon.definitions, set[str]()
        while trees:
            names = {leaf[1] for leaf in leaves(trees) if not isinstance(leaf, str)}
            new = (names & definitions.keys()) - introduced - needed
            needed |= new
            trees = [definitions[name] for name in new]
        introduced |= needed
        return [chain(["symbol", x], "=", tree) for x, tree in definitions.items() if x in needed]


def _places(points: list[list[Tree]]) -> Words:
    words: Words = []
    for equations in points:
        words += ["; at "] if words else []
        words += listed(equations)
    return words
