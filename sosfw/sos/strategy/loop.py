"""The one loop: make an attempt, and ask the moves what to try next."""

import operator
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sosfw import clock
from sosfw.errors import Status
from sosfw.solvers import Settings, Stats, dispatch
from sosfw.sos.compile.plan import Plan
from sosfw.sos.model import Model
from sosfw.sos.strategy import coordinates, partitions
from sosfw.sos.strategy.attempt import Attempter, is_too_large_for_trials
from sosfw.sos.strategy.history import Goal, History, Request
from sosfw.sos.strategy.move import Move, Phase
from sosfw.sos.strategy.moves import MOVES
from sosfw.sos.strategy.reuse import Effort, Reuse
from sosfw.sos.verify import gate
from sosfw.sos.verify.ruling import Ruling

_FIRST_ANSWER = Goal()


class Round(NamedTuple):
    """The best ruling on one relaxation, and all the work of its search so far."""

    ruling: Ruling
    stats: Stats


def search(first: Request, settings: Settings, goal: Goal = _FIRST_ANSWER) -> Iterator[Round]:
    """Yield the best ruling on each relaxation, for as long as a move leads on to another."""
    start, attempter = time.perf_counter(), Attempter()
    history, work = History(settings, goal), list[Stats]()
    request = first
    while True:
        attempt = attempter.make(partitions.opened(request), history)
        work.append(attempt.claim.stats)
        if retry := _retry(history):
            request = retry
            continue
        stats = dispatch.total(history.best.claim.stats, work, start)
        yield Round(_concluded(history), replace(stats, moves=dict(history.moves)))
        if not (onward := _next_request(Phase.ONWARD, history)):
            return
        request, history = onward, history.onward(onward)


def first_request(model: Model, settings: Settings) -> Request:
    """The request for the model as it is stated, in the coordinates that its data suggest."""
    return Request(Plan(model, coordinates.first(model)), settings)


def solve(model: Model, settings: Settings, goal: Goal = _FIRST_ANSWER) -> Round:
    """The ruling on the last relaxation, unless that failed after one had passed."""
    rounds = list(search(first_request(model, settings), settings, goal))
    passed = [ruling for ruling, _ in rounds if ruling.passed]
    return rounds[-1]._replace(ruling=passed[-1]) if passed else rounds[-1]


def solve_instance(model: Model, settings: Settings, reuse: Reuse, effort: Effort) -> Round:
    """As `solve`, for one of many instances of a model, after an attempt from the last one.

    That attempt is reported only if it leaves nothing to improve, or if `effort` asks for no more.
    """
    start = time.perf_counter()
    request = Request(reuse.plan(model), settings, reuse=reuse, effort=effort)
    if partitions.opened(request).is_trial:
        return solve(model, settings)
    history = History(settings)
    attempt = Attempter().make(request, history)
    stats = dispatch.total(attempt.claim.stats, [attempt.claim.stats], start)
    if not history.rulings and effort != Effort.every:
        return Round(gate.unjudged(attempt.candidate, attempt.claim, settings), stats)
    if history.rulings and _leaves_nothing_to_improve(history):
        return Round(history.last_ruling, stats)
    reuse.forget_solution()
    ruling, stats = solve(model, settings)
    seconds = time.perf_counter() - start
    return Round(ruling, replace(stats, seconds=seconds, attempts=stats.attempts + 1))


def first_plan(model: Model) -> Plan:
    """The plan of a search's first true solve. Choosing automatic partitions takes trial solves."""
    history, attempter = History(Settings()), Attempter()
    request = partitions.opened(first_request(model, history.settings))
    while request.is_trial and not is_too_large_for_trials(attempter.compiled(request)):
        attempter.make(request, history)
        request = _after_trial(history)
    return request.plan


def _retry(history: History) -> Request | None:
    """The next request on this relaxation, or None if there is nothing more to try."""
    if history.last.request.is_trial:
        return _after_trial(history)
    return _next_request(Phase.RETRY, history)


def _after_trial(history: History) -> Request:
    """Another trial, or else the true solve with the best partition so far."""
    winner = replace(partitions.leader(history.attempts).request, is_trial=False)
    return _next_request(Phase.TRIAL, history) or winner


def _next_request(phase: Phase, history: History) -> Request | None:
    """The request of the first move that applies, or None if none does or the time is up."""
    if history.settings.remaining <= 0:
        return None
    if history.last.request.plan.model.mismatch:
        return None  # No answer about this model can pass.

    def first() -> Request | None:
        for move in _moves(phase, history):
            if request := move.propose(history):
                _require_same_statement(request, history.last.request, move)
                history.moves[move.name] += 1
                return request
        return None

    return clock.within(history.settings.deadline, first)


def _require_same_statement(request: Request, last: Request, move: Move) -> None:
    """The gate judges a request by its own model, so a move must not change what that states."""
    new, old = request.plan.model, last.plan.model
    if not _same_objects(_statement(new), _statement(old)) or _cones(new) != _cones(old):
        raise RuntimeError(
            f"The move {move.name} changed the statement. It may change only how that is relaxed."
        )


def _statement(model: Model) -> list[object]:
    """The parts of a model that say what is claimed, as against how it is to be shown."""
    parts = (part for c in model.constraints for part in (c.polynomial, c.domain, c.mismatch))
    return [model.variables, model.cost, model.offset, *parts]


def _cones(model: Model) -> list[object]:
    return [constraint.cone for constraint in model.constraints]


def _same_objects(some: list[object], others: list[object]) -> bool:
    return len(some) == len(others) and all(map(operator.is_, some, others))


def _moves(phase: Phase, history: History) -> list[Move]:
    """The moves of a phase that serve the search's purpose, the highest priority first."""
    serving = (m for m in MOVES.values() if m.phase == phase and history.goal.purpose in m.purposes)
    return sorted(serving, key=lambda move: -move.priority)


def _leaves_nothing_to_improve(history: History) -> bool:
    ruling = history.last_ruling
    if not (ruling.rigorous or ruling.status == Status.infeasible):
        return False
    return not any(move.propose(history) for move in _moves(Phase.RETRY, history))


def _concluded(history: History) -> Ruling:
    """The best ruling. One that decides nothing gives the reasons of every attempt like it."""
    if (best := history.best_ruling).decided:
        return best
    if history.settings.remaining <= 0:
        return replace(best, status=Status.time_limit)
    plan = history.best.request.plan
    alike = (
        r for attempt, r in history.rulings.items() if attempt.request.plan is plan or r.witness
    )
    reasons = dict.fromkeys(ruling.reason for ruling in alike)
    return replace(best, reason="; ".join(reasons), solver=history.settings.solver)
