"""Solve a program, in better coordinates if the first ones do not give a sharp answer."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sosfw.errors import Status
from sosfw.solvers import Settings
from sosfw.sos import audit, faces
from sosfw.sos.frame import Frame, box, fitted
from sosfw.sos.model import Model
from sosfw.sos.outcome import Outcome, solve_in
from sosfw.sos.partitions import shapes

# With more equalities than this, a checked answer is not worth another solve.
_SMALL = 1000


def solve(model: Model, settings: Settings) -> Outcome:
    """The best outcome over the frames that are worth trying."""
    start = time.perf_counter()
    outcomes: list[Outcome] = []
    for frame in _frames(model, outcomes):
        if not any(_same(frame, outcome.matching.frame) for outcome in outcomes):
            outcome = _solve_at(model, frame, settings)
            outcomes.append(_no_looser(outcome, outcomes[0], settings) if outcomes else outcome)
            if _settled(outcomes[-1], settings):
                break
    return timed(_audited(model, outcomes, settings), start)


def _solve_at(model: Model, frame: Frame, settings: Settings) -> Outcome:
    """One solve in a given frame."""
    ansatzes = faces.restricted(model.shifted(frame.centre), shapes(model, frame, settings))
    return solve_in(model, frame, ansatzes, settings)


def first_frame(model: Model) -> Frame:
    return next(_frames(model, []))


def timed(outcome: Outcome, start: float) -> Outcome:
    """With the time since `start` in its statistics."""
    stats = replace(outcome.answer.stats, seconds=time.perf_counter() - start)
    return replace(outcome, answer=replace(outcome.answer, stats=stats))


def _audited(model: Model, outcomes: list[Outcome], settings: Settings) -> Outcome:
    """The best outcome, unless a far well contradicts it. Then solve once more, at that well."""
    best, tol = min(outcomes, key=_doubt), settings.tol
    small = best.answer.stats.equalities <= _SMALL
    if best.status != Status.optimal or not (small and model.cost.any() and model.constraints):
        return best
    wells = audit.far_wells(best, outcomes, _widest(model))
    if len(outcomes) > 1 and len(model.cost) == 1 and not model.movable:
        wells += audit.scattered_wells(best, outcomes[0].matching.frame, _widest(model))
    well = max(wells, key=lambda well: well.excess(best, tol), default=None)
    if well is None or not well.excess(best, tol) > 0:
        return best
    middle, radius = well.point, 2.0 ** best.matching.frame.powers[well.index][: len(well.u)]
    if not model.movable:
        middle, radius = 0 * middle, np.maximum(np.abs(middle), radius)
    there = _solve_at(model, fitted(model, middle, radius), settings)
    outcomes = [*outcomes, there]
    if not _settled(there, settings) and (closer := _from_moments(model, there)):
        outcomes.append(_solve_at(model, closer, settings))
    sound = [o for o in outcomes if o.status == Status.optimal and not well.excess(o, tol) > 0]
    reason = "a polynomial is negative at a point that the solver could not see"
    return min(sound, key=_doubt, default=_doubted(best, reason))


def _widest(model: Model) -> int:
    return int(np.argmax([len(c._polynomial.keys) for c in model.constraints]))


def _doubted(outcome: Outcome, reason: str) -> Outcome:
    """The same numbers, no longer accepted."""
    answer = replace(outcome.answer, status=Status.inaccurate, error=1.0, reason=reason)
    return replace(outcome, answer=answer)


def _no_looser(outcome: Outcome, first: Outcome, settings: Settings) -> Outcome:
    """In a frame that is large enough anything passes, even where no certificate exists."""
    allowed = settings.tol**0.5 * max(abs(outcome.value), first.matching.unit)
    if outcome.status != Status.optimal or outcome.margin <= allowed:
        return outcome
    return _doubted(outcome, f"the objective's error was {outcome.margin:.1e}")


def _frames(model: Model, outcomes: list[Outcome]) -> Iterator[Frame]:
    """Frames to try. Later ones learn from `outcomes`, which the caller extends."""
    low, high = box(model)
    bounded = np.isfinite(low) & np.isfinite(high) & (low < high)
    low, high = np.where(bounded, low, np.nan), np.where(bounded, high, np.nan)
    middle, half, reach = np.nan_to_num((low + high) / 2), (high - low) / 2, np.fmax(-low, high)
    # Zeros at the origin are common, and basis reduction sees them only if it stays put.
    away = model.movable & ((low > 0) | (high < 0))
    yield fitted(model, np.where(away, middle, 0.0), np.where(away, half, reach))
    for _ in range(3):
        if closer := _from_moments(model, min(outcomes, key=_doubt)):
            yield closer
    if model.movable and middle.any():
        yield fitted(model, middle, half)
    yield fitted(model, 0 * middle, np.nan * half)


def _from_moments(model: Model, outcome: Outcome) -> Frame | None:
    """A frame around the points that the widest constraint's moments describe."""
    if not model.constraints:
        return None
    index = _widest(model)
    if (spread := outcome.spread(index)) is None:
        return None
    frame, (mean, square) = outcome.matching.frame, spread
    scale = 2.0 ** frame.powers[index][: len(mean)]
    mean = np.clip(mean, -1e6, 1e6) * model.movable
    radius = np.clip(np.sqrt(np.maximum(square - mean**2, 0)), 1 / 32, 1e3)
    radius = np.where(square > 0, radius, 1.0)
    return fitted(model, np.array(frame.centre, dtype=float) + scale * mean, scale * radius)


def _same(one: Frame, two: Frame) -> bool:
    return one.centre == two.centre and all(map(np.array_equal, one.powers, two.powers))


def _doubt(outcome: Outcome) -> tuple[bool, float]:
    answer = outcome.answer
    return not answer.decided, outcome.margin if answer.decided else answer.error


def _settled(outcome: Outcome, settings: Settings) -> bool:
    """The check is relative to the frame. In a frame far too large, passing it means little."""
    if settings.remaining <= 0 or outcome.status != Status.optimal:
        large = outcome.answer.stats.equalities > 10 * _SMALL
        return settings.remaining <= 0 or outcome.answer.decided or large
    sizes = [np.abs(c._polynomial.floats) for c in outcome.matching.model.constraints]
    least = np.concatenate([[1.0], *sizes]).min()
    sharp = outcome.margin <= settings.tol * max(abs(outcome.value), least)
    return sharp or outcome.answer.stats.equalities > _SMALL
