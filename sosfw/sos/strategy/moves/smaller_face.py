"""For a proof, look for a smaller face if a certificate seems to exist but does not round.

First the target is searched for further zeros. After that, rounding may guess from the Gram
matrices.
"""

from dataclasses import replace

from sosfw.errors import Status
from sosfw.sos.certificates.on_face import OnFace
from sosfw.sos.strategy.history import History, Purpose, Request
from sosfw.sos.strategy.move import Move, Phase
from sosfw.tolerances import TOLERANCES


def propose(history: History) -> Request | None:
    request = history.last.request
    form = request.plan.form
    if not isinstance(form, OnFace) or history.last_ruling.status != Status.inaccurate:
        return None
    if form.tightness.search():
        return replace(request, plan=replace(request.plan, form=replace(form)))
    if request.settings.guesses_faces or not history.last.claim.error < TOLERANCES.roundable:
        return None
    return replace(request, settings=replace(request.settings, guesses_faces=True))


MOVE = Move("smaller_face", Phase.RETRY, priority=400, propose=propose, purposes=(Purpose.PROOF,))
