"""Nested splits as one list of cases, in which those that are alike are told once."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Facts, Relation
from sosfw.proofs.checker.rules import Step
from sosfw.proofs.explaining.findings import Alternative
from sosfw.proofs.explaining.setting import Setting

# All permutations are tried, of up to so many symbols.
_MOST_PERMUTED = 5
_SIDES = ("positive", "zero", "negative")


class _Leaf(NamedTuple):
    """A part of the domain that is not split again at once."""

    conditions: list[Relation]
    steps: list[Step]


def alternatives(
    split: Step,
    setting: Setting,
    facts: Facts,
    goal: Relation,
    derived: Callable[[list[Relation], list[Step]], Alternative],
) -> list[Alternative]:
    """The cases of a split, less those that the facts rule out.

    Args:
        derived: Gives the findings of some steps under some conditions.
    """
    found: list[tuple[_Leaf, Alternative]] = []
    symmetries = _Symmetries(setting, goal)
    for leaf in _leaves(split, [], setting, facts):
        if model := next((c for first, c in found if symmetries.relate(first, leaf)), None):
            model.mirrored.append(leaf.conditions)
            continue
        case = derived(*leaf)
        if same := next((c for _, c in found if _are_alike(c, case)), None):
            same.conditions.append(leaf.conditions)
        else:
            found.append((leaf, case))
    return [case for _, case in found]


def _are_alike(first: Alternative, second: Alternative) -> bool:
    return first.findings == second.findings and first.is_empty == second.is_empty


def _leaves(split: Step, above: list[Relation], setting: Setting, facts: Facts) -> Iterator[_Leaf]:
    term = setting.scope.value(split["term"])
    has_zero = split["zero"] is not None
    # Each side's condition, and the fact that would rule it out.
    sides = (
        (Relation(term, ">" if has_zero else ">="), Relation(-term, ">=" if has_zero else ">")),
        (Relation(term, "="), Relation(term, "!=")),
        (Relation(-term, ">"), Relation(term)),
    )
    for key, (condition, opposite) in zip(_SIDES, sides, strict=True):
        steps = split[key]
        if steps is None or facts.imply(opposite):
            continue
        if len(steps) == 1 and steps[0]["rule"] == "split":
            yield from _leaves(steps[0], [*above, condition], setting, facts)
        else:
            yield _Leaf([*above, condition], steps)


class _Symmetries:
    """The permutations of a claim's symbols that leave a goal as it is."""

    def __init__(self, setting: Setting, goal: Relation) -> None:
        self._setting, self._goal, self._algebra = setting, goal, setting.algebra
        symbols = list(setting.symbols.values())
        places = list(map(setting.lexicon.place, symbols))
        orders = itertools.permutations(symbols) if len(symbols) <= _MOST_PERMUTED else [symbols]
        self._permutations = [dict(zip(places, order, strict=True)) for order in orders][1:]

    def relate(self, first: _Leaf, second: _Leaf) -> bool:
        """Whether one of them turns the values in the first's steps into the second's."""
        if _pattern(first.steps) != _pattern(second.steps):
            return False
        ours, theirs = (list(self._values(leaf.steps)) for leaf in (first, second))
        if ours == theirs:
            return False
        pairs = [*zip(ours, theirs, strict=True), (self._goal.value, self._goal.value)]
        return any(
            all(self._algebra.is_zero(self._algebra.substituted(a, images) - b) for a, b in pairs)
            for images in self._permutations
        )

    def _values(self, steps: list[Step]) -> Iterator[Value]:
        for step in every_step(steps):
            if step["rule"] == "statement":
                yield from self._setting.values(step).values()
            elif step["rule"] == "means":
                yield from map(self._setting.scope.value, step["bases"])


def _pattern(steps: list[Step]) -> list[Hashable]:
    """The rules, statements, lemmas and means that some steps use, whatever is put into them."""
    keys = {"statement": "index", "lemma": "name", "means": "terms"}
    return [(s["rule"], str(s.get(keys.get(s["rule"], "rule")))) for s in every_step(steps)]


def every_step(steps: list[Step]) -> Iterator[Step]:
    """Yield the steps, each before those that are inside it."""
    for step in steps:
        yield step
        for key in ("steps", *_SIDES):
            yield from every_step(step.get(key) or [])
