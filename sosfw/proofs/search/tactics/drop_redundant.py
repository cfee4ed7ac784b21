"""Drop the hypotheses that the target does not seem to need, as each adds to every certificate."""

from dataclasses import replace

import numpy as np

from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Poly, Subgoal
from sosfw.sos.points.zeros.chart import Chart
from sosfw.sos.points.zeros.tightness import seems_true

_SECONDS_TO_SCREEN = 0.02
_MOST_LIMITS = 12
# So many random points are drawn, to see whether a larger domain can be sampled at all.
_SAMPLES = 100
# The smaller subgoal is likely the easier, so its seconds count for less.
_PRICE = 0.25


def applies(goal: Subgoal) -> bool:
    return goal.weights is not None and 0 < len(goal.limits) <= _MOST_LIMITS


def search(goal: Subgoal, prover: Delegate) -> Search:
    wider = goal
    # First all at once, and then one by one, the highest degree first.
    for dropped in [goal.limits, *([g] for g in sorted(goal.limits, key=goal.degree)[::-1])]:
        if wider.limits:
            yield _SECONDS_TO_SCREEN
            if _seems_true_without(wider, dropped):
                wider = _without(wider, dropped)
    if wider is goal:
        return None
    return (yield from prover.prove(wider.after("drop_redundant")))


def _without(goal: Subgoal, limits: list[Poly]) -> Subgoal:
    return replace(goal, hypotheses=tuple(g for g in goal.hypotheses if g.polynomial not in limits))


def _seems_true_without(goal: Subgoal, limits: list[Poly]) -> bool:
    wider = _without(goal, limits)
    return len(Chart(wider).sample(_SAMPLES, np.random.default_rng(0))) > 0 and seems_true(wider)


TACTIC = Tactic("drop_redundant", 500, applies, search, price=_PRICE)
