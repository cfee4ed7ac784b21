"""Try the next backend, when this one has failed or has only just passed."""

from dataclasses import replace

from sosfw.errors import Status
from sosfw.sos.strategy.history import Attempt, History, Request
from sosfw.sos.strategy.move import Move, Phase
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES

# A solver has only just passed if its error is not this many times below `tol`.
_CLEAR_PASS = 10


def propose(history: History) -> Request | None:
    last, ruling = history.last, history.last_ruling
    if last.has_next_backend and (_has_failed(last, ruling) or _is_blunt(last, ruling)):
        return replace(last.request, backend=last.request.backend + 1)
    return None


def _has_failed(attempt: Attempt, ruling: Ruling) -> bool:
    """The gate may settle a statement that the solver could not. A bound may still be too low."""
    is_rescued = ruling.decided and not ruling.candidate.model.is_bound
    return not attempt.claim.decided and not is_rescued


def _is_blunt(attempt: Attempt, ruling: Ruling) -> bool:
    """Whether the solver only just passed on a small bound, and rigour then cost more than tol."""
    if not (
        ruling.status == Status.optimal and ruling.rigorous and ruling.candidate.model.is_bound
    ):
        return False
    has_stalled = attempt.claim.error > ruling.tol / _CLEAR_PASS
    is_small = attempt.claim.stats.equalities <= TOLERANCES.small
    size = max(abs(ruling.value), ruling.candidate.unit)
    return has_stalled and is_small and ruling.margin > ruling.tol * size


MOVE = Move("next_backend", Phase.RETRY, priority=400, propose=propose)
