"""The permutations of its variables that leave a subgoal as it is."""

import itertools
from collections.abc import Iterable

from sosfw import clock
from sosfw.polynomials.ring import primitive, substituted
from sosfw.sos.model.subgoal import Poly, Subgoal

Permutation = dict[int, int]  # for the place of each variable, that of the one which replaces it

# All permutations are tried, of up to so many variables.
MOST_PERMUTED = 5


def permuted(p: Poly, permutation: Permutation) -> Poly:
    return substituted(p, images(p, permutation))


def images(p: Poly, permutation: Permutation) -> dict[int, Poly]:
    """The variable that replaces each one, in the ring of p."""
    return {j: p.context().gen(k) for j, k in permutation.items() if j != k}


def group(goal: Subgoal) -> list[Permutation]:
    """Those that are found, the identity first. A root goes to that of the permuted radicand."""
    movable = [j for j in goal.bases if not (goal.has_unit and j == goal.last)]
    if len(movable) > MOST_PERMUTED:
        return [{j: j for j in goal.used}]
    found = []
    for order in clock.watched(itertools.permutations(movable)):
        fixed = {j: j for j in goal.bases} | dict(zip(movable, order, strict=True))
        if (whole := _with_roots(goal, fixed)) and _is_symmetry(goal, whole):
            found.append(whole)
    return found or [{j: j for j in goal.used}]


def _with_roots(goal: Subgoal, permutation: Permutation) -> Permutation | None:
    for root in goal.roots:
        image = root.degree, permuted(root.scale, permutation), permuted(root.radicand, permutation)
        matches = [r.place for r in goal.roots if (r.degree, r.scale, r.radicand) == image]
        if len(matches) != 1:
            return None
        permutation[root.place] = matches[0]
    return permutation


def _is_symmetry(goal: Subgoal, permutation: Permutation) -> bool:
    def texts(polynomials: Iterable[Poly]) -> set[str]:
        return {str(primitive(p)) for p in polynomials}

    strict = [g for g, is_strict in goal.hypotheses if is_strict]
    signs = [g for g, _ in goal.hypotheses]
    equalities = [side * h for h in goal.equalities for side in (1, -1)]
    return permuted(goal.target, permutation) == goal.target and all(
        texts(permuted(p, permutation) for p in listed) == texts(listed)
        for listed in (strict, signs, equalities)
    )
