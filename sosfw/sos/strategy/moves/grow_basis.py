"""Add the most promising monomials to a partial basis."""

import math

import numpy as np

from sosfw.sos.strategy import selection
from sosfw.sos.strategy.history import History, Purpose, Request
from sosfw.sos.strategy.move import Move, Phase

# The share by which a basis grows. A solve costs about its sixth power, so a quarter takes four
# times as long. While solves have few equalities and are quick, a longer stride skips idle rounds.
_GROWTH = 0.25
_EARLY_GROWTH = 0.5
_EARLY_EQUALITIES = 2000
_LEAST_ADDED = 4


def propose(history: History) -> Request | None:
    if history.before_guess and not history.best_ruling.decided:
        history = history.before_guess  # The guess failed, so the basis grows from where it was.
    best, rough_tol = history.best, history.goal.rough_tol
    plan = best.request.plan
    if plan.selection is None or rough_tol is None:
        return None
    p, whole = selection.whole(plan)
    identity = None if best.claim.y is None else best.candidate.identities[0]
    ranks = np.concatenate(selection.priorities(p, whole, plan.selection, identity))
    chosen = np.concatenate(plan.selection)
    growth = _EARLY_GROWTH if best.claim.stats.equalities < _EARLY_EQUALITIES else _GROWTH
    count = max(math.ceil(growth * chosen.sum()), _LEAST_ADDED)
    chosen[np.argsort(ranks, kind="stable")[:count]] = True
    wider = selection.split_like(chosen, plan.selection)
    return selection.request_on(wider, plan, history.settings, rough_tol)


MOVE = Move("grow_basis", Phase.ONWARD, priority=300, propose=propose, purposes=(Purpose.TIGHTEN,))
