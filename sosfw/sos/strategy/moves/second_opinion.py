"""On a node of the branch and bound, try the other backend if the first was not accurate."""

from dataclasses import replace

from sosfw.sos.strategy.history import History, Purpose, Request
from sosfw.sos.strategy.move import Move, Phase

# A node's bound is good enough with an error of so many times `tol`, once it is accounted for.
_ACCEPTED_ERROR = 10


def propose(history: History) -> Request | None:
    last = history.last
    is_accurate = last.claim.error < _ACCEPTED_ERROR * history.settings.tol
    if (history.best_ruling.decided and is_accurate) or not last.has_next_backend:
        return None
    return replace(last.request, backend=last.request.backend + 1)


MOVE = Move("second_opinion", Phase.RETRY, priority=400, propose=propose, purposes=(Purpose.NODE,))
