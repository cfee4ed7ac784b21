"""For a proof, search for further zeros if a certificate seems to exist but does not round."""

from dataclasses import replace

from sosfw.errors import Status
from sosfw.sos.certificates.on_face import OnFace
from sosfw.sos.strategy.history import History, Purpose, Request
from sosfw.sos.strategy.move import Move, Phase


def propose(history: History) -> Request | None:
    request = history.last.request
    form = request.plan.form
    if not isinstance(form, OnFace) or history.last_ruling.status != Status.inaccurate:
        return None
    if not form.tightness.search():
        return None
    return replace(request, plan=replace(request.plan, form=replace(form)))


MOVE = Move("smaller_face", Phase.RETRY, priority=400, propose=propose, purposes=(Purpose.PROOF,))
