"""One attempt: compile a request, solve it, and put the claim before the gate.

Every ruling on a solve is made here: for a question, a program, a node of the branch and bound, or
a control question.
"""

from dataclasses import replace
from functools import partial

from sosfw import clock
from sosfw.errors import Status
from sosfw.solvers import Answer, Settings, choice, dispatch
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.compile.pipeline import Compiled, blank
from sosfw.sos.strategy.guessing import Guesser
from sosfw.sos.strategy.history import Attempt, History, Request
from sosfw.sos.strategy.reuse import Effort
from sosfw.sos.verify import absorption, gate
from sosfw.sos.verify.residual import KeyCollision
from sosfw.tolerances import TOLERANCES

# `tol` of a solve that only compares partitions. It skips the costly end of the path.
_TRIAL_TOL = 1e-3


class Attempter:
    """Makes the attempts of one search. It keeps the last compiled problem, for a next backend."""

    def __init__(self) -> None:
        self._compiled: Compiled | None = None

    def make(self, request: Request, history: History) -> Attempt:
        """The attempt at a request. It is added to the record, with its ruling if it gets one."""
        compiled = self.compiled(request)
        if request.is_trial and is_too_large_for_trials(compiled):
            request = replace(request, is_trial=False)
        if request.reuse:
            claim = request.reuse.claim(compiled, request.settings)
            attempt = Attempt(request, claim, compiled.candidate(claim.x, claim.y), False)
            settings = request.settings
        else:
            attempt, settings = _solved(request, compiled, history)
        history.attempts.append(attempt)
        if _is_for_the_gate(attempt):
            _judge(attempt, settings, history)
        return attempt

    def compiled(self, request: Request) -> Compiled:
        """The request's conic problem, or a blank one if there was no time to build it."""
        if self._compiled is None or self._compiled.plan is not request.plan:
            self._compiled = None  # One problem's memory is given back before the next is built.
            end = request.settings.deadline + clock.OVERRUN
            built = clock.within(end, partial(Compiled, request.plan))
            self._compiled = built or blank(request.plan)
        return self._compiled


def is_too_large_for_trials(compiled: Compiled) -> bool:
    """Whether trials would take minutes, so that the first partition to be proposed stands."""
    return len(compiled.problem.b) > TOLERANCES.large


def _solved(request: Request, compiled: Compiled, history: History) -> tuple[Attempt, Settings]:
    """The attempt by the request's backend, and the settings under which the gate may judge it."""
    settings = request.settings
    if request.is_trial:
        settings = replace(choice.for_trial(settings), tol=max(_TRIAL_TOL, settings.tol))
    guesser = Guesser(compiled, settings) if Guesser.suits(request.plan.model) else None
    backends = request.backends or choice.backends(compiled.problem, settings, guided=bool(guesser))
    backend = backends[request.backend]
    backend = replace(backend, tol=backend.tol * request.tol_factor)
    claim = dispatch.attempt(compiled.problem, backend, guesser)
    if not claim.decided:
        # The gate will look for a negative point. After splitting, that has a budget too.
        settings = settings.limited_to(backend.effort)
    if guesser:
        history.guesses += guesser.guesses
    candidate = replace(compiled.candidate(claim.x, claim.y), starts=tuple(history.guesses))
    return Attempt(request, claim, candidate, request.backend + 1 < len(backends)), settings


def _is_for_the_gate(attempt: Attempt) -> bool:
    """Whether the attempt is to get a ruling. Without one it is never reported as passed."""
    request, claim = attempt.request, attempt.claim
    if not request.reuse:
        return not request.is_trial
    return claim.decided and (
        request.effort != Effort.room or _may_have_room(claim, attempt.candidate)
    )


def _may_have_room(claim: Answer, candidate: Candidate) -> bool:
    try:
        return claim.status != Status.optimal or absorption.has_room(candidate)
    except KeyCollision:
        return True  # The gate will say so.


def _judge(attempt: Attempt, settings: Settings, history: History) -> None:
    """Record the gate's ruling. A new counterexample is held against the earlier rulings too."""
    earlier = [other.candidate for other in history.rulings if other.claim.y is not None]
    ruling = gate.judge(attempt.candidate, attempt.claim, settings, earlier, history.witnesses)
    if (witness := ruling.witness) and witness not in history.witnesses:
        history.witnesses.append(witness)
        history.rulings = {a: gate.confronted(r, witness) for a, r in history.rulings.items()}
    history.rulings[attempt] = ruling
