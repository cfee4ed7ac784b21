"""Solve a rough round again to the full tolerance, if it seems to close the gap."""

from dataclasses import replace

from sosfw.errors import Status
from sosfw.sos.strategy.history import History, Request
from sosfw.sos.strategy.move import Move, Phase


def propose(history: History) -> Request | None:
    last, ruling, tol = history.last, history.last_ruling, history.settings.tol
    is_rough = ruling.tol > tol and last.claim.error > tol
    if is_rough and ruling.status == Status.optimal and ruling.minimum.minimizers:
        return replace(last.request, settings=replace(last.request.settings, tol=tol))
    return None


MOVE = Move("polish", Phase.RETRY, priority=300, propose=propose)
