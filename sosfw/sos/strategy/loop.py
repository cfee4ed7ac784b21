"""The one loop: solve, judge, and ask the moves what to try next."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from sosfw import clock
from sosfw.errors import Status
from sosfw.solvers import Settings, Stats, choice, dispatch
from sosfw.sos.compile.pipeline import Compiled, Plan, blank
from sosfw.sos.model import Model
from sosfw.sos.strategy import coordinates, partitions, selection
from sosfw.sos.strategy.guessing import Guesser
from sosfw.sos.strategy.history import Attempt, Move, Record, Request
from sosfw.sos.verify import gate
from sosfw.sos.verify.gate import Ruling
from sosfw.tolerances import TOLERANCES


def next_backend(history: Record) -> Request | None:
    last = history.last
    ruling = history.rulings[last]
    rescued = ruling.decided and not ruling.candidate.model.slope
    if last.has_next_backend and ((not last.claim.decided and not rescued) or _blunt(last, ruling)):
        return replace(last.request, backend=last.request.backend + 1)
    return None


def _blunt(last: Attempt, ruling: Ruling) -> bool:
    """Whether the solver only just passed on a small bound, and rigour then cost more than tol."""
    if ruling.status != Status.optimal or not ruling.rigorous or not ruling.candidate.model.slope:
        return False
    stalled = last.claim.error > ruling.tol / 10 and last.claim.stats.equalities <= TOLERANCES.small
    return stalled and ruling.margin > ruling.tol * max(abs(ruling.value), ruling.candidate.unit)


def roomier(history: Record) -> Request | None:
    """A folded problem is solved to so many digits that its large Gram matrix may have no room."""
    last = history.last
    ruling, sharp = history.rulings[last], last.claim.error < history.settings.tol / 1000
    folded = ruling.candidate.model.slope and ruling.candidate.identities[0].generators
    unsure = ruling.status == Status.optimal and not history.ruling.rigorous
    if folded and sharp and unsure and all(own.request.slack == 1 for own in history.attempts):
        return replace(last.request, slack=TOLERANCES.roomier)
    return None


# These look for a better answer to the same relaxation. The first that applies is made.
RETRIES: Sequence[Move] = (
    partitions.race,
    next_backend,
    selection.polish,
    roomier,
    coordinates.recentre,
)


def first_request(model: Model, settings: Settings) -> Request:
    return Request(Plan(model, coordinates.first(model)), settings)


def search(
    request: Request | None,
    settings: Settings,
    onward: Sequence[Move] = (),
    retries: Sequence[Move] = RETRIES,
) -> Iterator[tuple[Ruling, Stats]]:
    """The best ruling on each relaxation. The moves `onward` lead from one to the next."""
    start, work, history = time.perf_counter(), list[Stats](), Record(settings)
    compiled = None
    while request:
        request = partitions.proposed(request)
        if compiled is None or compiled.plan is not request.plan:
            compiled = None  # One problem's memory is given back before the next is built.
            late = request.settings.deadline + clock.OVERRUN
            compiled = clock.within(late, partial(Compiled, request.plan)) or blank(request.plan)
        work.append(_attempt(request, compiled, history).claim.stats)
        if not (request := _next(retries, history)):
            yield _concluded(history), dispatch.total(history.best.claim.stats, work, start)
            request = _next(onward, history)
            history = Record(settings, history.witnesses, guesses=history.guesses)


def solve(model: Model, settings: Settings, onward: Sequence[Move] = ()) -> tuple[Ruling, Stats]:
    """The ruling on the last relaxation, unless that failed after one had passed."""
    found = list(search(first_request(model, settings), settings, onward))
    passed = [ruling for ruling, _ in found if ruling.status in (Status.optimal, Status.unbounded)]
    return passed[-1] if passed else found[-1][0], found[-1][1]


def first_plan(model: Model) -> Plan:
    """That of a search's first true solve. Choosing automatic partitions takes trial solves."""
    request, history = partitions.proposed(first_request(model, Settings())), Record(Settings())
    while request.trial and len((compiled := Compiled(request.plan)).problem.b) <= TOLERANCES.large:
        _attempt(request, compiled, history)
        request = partitions.race(history) or request
    return request.plan


def _next(moves: Sequence[Move], history: Record) -> Request | None:
    if history.settings.remaining <= 0 and history.rulings:
        return None
    if history.rulings and history.last.request.plan.model.mismatch:
        return None  # No answer about this model can pass.
    requests = filter(None, (move(history) for move in moves))
    late = history.settings.deadline if history.rulings else math.inf
    return clock.within(late, lambda: next(requests, None))


def _attempt(request: Request, compiled: Compiled, history: Record) -> Attempt:
    problem, settings = compiled.problem, request.settings
    if request.trial and len(problem.b) > TOLERANCES.large:
        request = replace(
            request, trial=False
        )  # Trials take minutes, so the first proposal stands.
    if request.trial:
        settings = replace(settings, solver="ipm", tol=max(TOLERANCES.trial, settings.tol))
    guesser = Guesser(compiled, settings) if Guesser.suits(request.plan.model) else None
    backends = choice.backends(problem, settings, guided=bool(guesser))
    backend = backends[request.backend]
    claim = dispatch.attempt(problem, replace(backend, tol=backend.tol * request.slack), guesser)
    if not claim.decided:
        # The gate will look for a negative point. After splitting, that has a budget too.
        end = min(settings.deadline, time.monotonic() + backend.effort)
        settings = replace(settings, deadline=end)
    history.guesses += guesser.found if guesser else []
    candidate = replace(compiled.candidate(claim.x, claim.y), starts=tuple(history.guesses))
    attempt = Attempt(request, claim, candidate, request.backend + 1 < len(backends))
    history.attempts.append(attempt)
    if not request.trial:
        earlier = [other.candidate for other in history.rulings if other.claim.y is not None]
        ruling = gate.judge(candidate, claim, settings, earlier, history.witnesses)
        if (found := ruling.witness) and found not in history.witnesses:
            history.witnesses.append(found)
            history.rulings = {a: gate.confronted(r, found) for a, r in history.rulings.items()}
        history.rulings[attempt] = ruling
    return attempt


def _concluded(history: Record) -> Ruling:
    """The best ruling. One that decides nothing gives the reasons of every attempt."""
    if (best := history.ruling).decided:
        return best
    if history.settings.remaining <= 0:
        return replace(best, status=Status.time_limit)
    own = history.best.request.plan
    reasons = (r.reason for a, r in history.rulings.items() if a.request.plan is own or r.witness)
    return replace(best, reason="; ".join(dict.fromkeys(reasons)), solver=history.settings.solver)
