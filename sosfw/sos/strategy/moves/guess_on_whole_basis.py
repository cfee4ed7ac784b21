"""Before the rounds of a growing basis get costly, try once to certify a guess on all of it."""

from sosfw.cones import PSD
from sosfw.solvers import choice, splitting
from sosfw.sos.compile.plan import Plan
from sosfw.sos.strategy.guessing import Guesser
from sosfw.sos.strategy.history import History, Purpose, Request
from sosfw.sos.strategy.move import Move, Phase

# A guess is tried on more than so many rows, with so many steps of splitting, once those would take
# less than so many of the next round.
_LEAST_ROWS = 70
_STEPS = 1500
_ROUNDS = 15.0
# The next round has about so many times the equalities of the last.
_GROWTH_OF_EQUALITIES = 2


def propose(history: History) -> Request | None:
    best = history.best
    plan = best.request.plan
    if plan.selection is None or history.moves[MOVE.name]:
        return None
    if plan.model.constraints[0].cone != PSD() or not Guesser.suits(plan.model):
        return None
    rows = [len(mask) for mask in plan.selection]
    seconds = _STEPS * sum(map(splitting.block_seconds, rows))
    next_round = choice.interior_seconds(_GROWTH_OF_EQUALITIES * best.claim.stats.equalities)
    if max(rows) <= _LEAST_ROWS or seconds > _ROUNDS * next_round:
        return None
    if not (settings := choice.for_guess(history.settings, seconds)):
        return None
    return Request(Plan(plan.model, plan.coordinates), settings, is_guess=True)


MOVE = Move(
    "guess_on_whole_basis", Phase.ONWARD, priority=400, propose=propose, purposes=(Purpose.TIGHTEN,)
)
