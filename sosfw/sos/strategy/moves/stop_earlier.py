"""Solve a symmetric bound again to fewer digits, so that its Gram matrix has room.

A block diagonalised problem is small, and is solved to so many digits that the solution lies almost
on the cone's boundary. The large Gram matrix that comes back may then be unable to absorb the
residual. An earlier iterate lies further inside.
"""

from dataclasses import replace

from sosfw.errors import Status
from sosfw.sos.strategy.history import History, Request
from sosfw.sos.strategy.move import Move, Phase

# The move applies to an error that is so many times below `tol`, and stops so many times earlier.
_OVERSOLVED = 1000
_TOL_FACTOR = 100.0


def propose(history: History) -> Request | None:
    last, ruling = history.last, history.last_ruling
    if not (ruling.candidate.model.is_bound and ruling.candidate.identities[0].generators):
        return None
    is_oversolved = last.claim.error < history.settings.tol / _OVERSOLVED
    lacks_rigour = ruling.status == Status.optimal and not history.best_ruling.rigorous
    is_untried = all(attempt.request.tol_factor == 1 for attempt in history.attempts)
    if is_oversolved and lacks_rigour and is_untried:
        return replace(last.request, tol_factor=_TOL_FACTOR)
    return None


MOVE = Move("stop_earlier", Phase.RETRY, priority=200, propose=propose)
