"""Put the variables in order, and take their differences as the new ones.

Points such as (1, 1, 1) and (1, 1, 0), where most claims are tight, then become corners. Orders
that a symmetry takes to each other share one proof.
"""

import itertools
import math
from collections.abc import Mapping

from sosfw.proofs.search import symmetry
from sosfw.proofs.search.restating import MOST_TERMS, dense_terms, in_new_variables
from sosfw.proofs.search.steps import Letting, Splitting, Steps
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Hypothesis, Subgoal

Order = tuple[int, ...]  # the places of the variables, the greatest first

# The most orders that each need a proof of their own.
_MOST_PROOFS = 24
# The most terms in all the orders together, as the checker visits each.
_MOST_TERMS_IN_ALL = 10 * MOST_TERMS
# A direct certificate is easier to read, so this waits for so many seconds.
_WAIT = 0.15


def applies(goal: Subgoal) -> bool:
    count = len(_ordered(goal))
    if not 1 < count <= symmetry.MOST_PERMUTED or len(goal.roots) > 1:
        return False
    terms = dense_terms(goal, goal.degree(goal.target))
    return terms <= MOST_TERMS and terms * math.factorial(count) <= _MOST_TERMS_IN_ALL


def search(goal: Subgoal, prover: Delegate) -> Search:
    yield _WAIT
    places = _ordered(goal)
    group = [g for g in symmetry.group(goal) if {g[j] for j in places} == set(places)]
    if math.factorial(len(places)) > _MOST_PROOFS * len(group):
        return None
    prover.note("ordering the variables")
    proofs: dict[Order, Steps] = {}
    for order in itertools.permutations(places):
        if order not in proofs:
            if (steps := (yield from _in_order(goal, order, prover))) is None:
                return None
            for g in reversed(group):
                proofs[tuple(g[j] for j in order)] = [
                    Letting(symmetry.images(goal.target, g), steps)
                ]
    return _sorting(goal, (places[0],), places[1:], proofs)


def _ordered(goal: Subgoal) -> Order:
    """The variables to order: all but roots and the unit, if alike in degree and sign."""
    places = tuple(j for j in goal.bases if not (goal.has_unit and j == goal.last))
    if goal.weights is None or len({goal.weights[j] for j in places}) > 1:
        return ()
    return places if len({j in goal.signed for j in places}) == 1 else ()


def _in_order(goal: Subgoal, order: Order, prover: Delegate) -> Search:
    x = goal.ring.gens()
    images = {j: sum((x[k] for k in order[i + 1 :]), x[j]) for i, j in enumerate(order[:-1])}
    values = {j: x[j] - x[k] for j, k in itertools.pairwise(order)}
    new = in_new_variables(goal, images, [Hypothesis(x[j]) for j in values])
    steps = yield from prover.prove(new.after("order_variables"))
    return None if steps is None else [Letting(values, steps, "x")]


def _sorting(
    goal: Subgoal, done: Order, rest: Order, proofs: Mapping[Order, Steps], start: int = 0
) -> Steps:
    """The cases of an insertion sort, where the next variable is below the first `start` done."""
    if not rest:
        return proofs[done]
    placed = _sorting(goal, (*done[:start], rest[0], *done[start:]), rest[1:], proofs)
    if start == len(done):
        return placed
    lower = _sorting(goal, done, rest, proofs, start + 1)
    return [Splitting(goal.ring.gen(done[start]) - goal.ring.gen(rest[0]), lower, placed)]


TACTIC = Tactic("order_variables", 300, applies, search)
