"""Move the coordinates when an answer is not sharp.

The solver's check is relative to the coordinates. In ones far too wide, passing it means little.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sosfw.errors import ModelError, Status
from sosfw.polynomials.polynomial import objects
from sosfw.solvers import choice
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.compile.coordinates import Coordinates, fitted
from sosfw.sos.model import Model
from sosfw.sos.points import moments
from sosfw.sos.strategy import coordinates
from sosfw.sos.strategy.history import History, Request
from sosfw.sos.strategy.move import Move, Phase
from sosfw.tolerances import TOLERANCES

# How often the coordinates move, at one degree.
_MOST_MOVES = 7
# The highest moments are followed while fewer than so many coordinates have been tried. The mean is
# followed while fewer than so many have, and one more for each counterexample.
_REACH_TRIES = 3
_MEAN_TRIES = 4
# The highest moments count if they lie more than so many units out.
_FAR_REACH = 2
# In one move, the scales shrink or grow by at most these factors, and the centre goes so many
# units.
_MOST_SHRINKING = 32
_MOST_GROWTH = 1e3
_MOST_SHIFT = 1e6


def propose(history: History) -> Request | None:
    request = history.best.request
    tried = {attempt.request.plan.coordinates for attempt in history.rulings}
    is_partial = request.plan.selection is not None or request.is_guess
    if is_partial or len(tried) > _MOST_MOVES or _is_settled(history):
        return None
    with suppress(ModelError), np.errstate(all="ignore"):  # Coordinates may overflow the floats.
        for option in _options(history, len(tried)):
            if not any(map(option.same, tried)):
                return Request(replace(request.plan, coordinates=option), request.settings)
    return None


def _is_settled(history: History) -> bool:
    """Whether the best ruling is good enough, or the problem too large for another try."""
    ruling, model = history.best_ruling, history.best.request.plan.model
    # Other coordinates may lose a symmetry, so the size is that without it.
    equalities = sum(len(identity.keys) for identity in history.best.candidate.identities)
    if ruling.status != Status.optimal:
        return ruling.decided or history.is_hopeless or equalities > TOLERANCES.large
    coefficients = (np.abs(c.polynomial.floats) for c in model.constraints)
    size = max(abs(ruling.value), np.concatenate([[1.0], *coefficients]).min())
    is_sharp = ruling.margin <= history.settings.tol * size
    return (is_sharp and (ruling.rigorous or not model.is_bound)) or equalities > TOLERANCES.small


def _options(history: History, tries: int) -> Iterator[Coordinates]:
    """Yield coordinates to try, the likeliest first."""
    best, model = history.best.candidate, history.best.request.plan.model
    has_failed = not history.best_ruling.decided
    is_failed_program = has_failed and not model.is_bound
    if is_failed_program:
        yield coordinates.first(model, insist=True)
    if _must_keep_chebyshev(history, model):
        return
    if is_failed_program and model.constraints and tries < _REACH_TRIES:
        yield from _out_to_the_highest_moments(history, model)
    if history.witnesses:
        yield from _around_point(history.witnesses[-1].point.floats, best.coordinates, model)
    if model.constraints and tries < _MEAN_TRIES + len(history.witnesses):
        yield from _around_mean(best, model)
        if has_failed:
            yield from _around_mean(history.last.candidate, model)
    yield from _plain(model)
    if has_failed:
        yield coordinates.first(model, insist=True)


def _must_keep_chebyshev(history: History, model: Model) -> bool:
    """At a high degree, monomials would only give a program the chance of a false ray."""
    families = history.attempts[0].candidate.coordinates.families
    return any(
        c.chebyshev or (c.degree > TOLERANCES.monomial_degree and not model.is_bound)
        for c in (model.constraints[k] for k in families)
    )


def _out_to_the_highest_moments(history: History, model: Model) -> Iterator[Coordinates]:
    # Later backends tend to stop early, at a point that only looks good.
    *_, latest = (
        attempt.candidate
        for attempt in history.rulings
        if attempt.request.backend == 0 or choice.follows_the_path(attempt.claim.stats.solver)
    )
    reach = moments.reach(latest, _widest(model))
    if (reach > _FAR_REACH).any():
        radius = latest.coordinates.scales * np.clip(np.nan_to_num(reach), 1, _MOST_GROWTH)
        yield fitted(model, objects(latest.coordinates.centre), radius)


def _around_point(x: np.ndarray, old: Coordinates, model: Model) -> Iterator[Coordinates]:
    """Yield coordinates that can see the point x, at which an answer has failed."""
    if model.is_program:  # Its unknowns must serve both places, so the centre first stays.
        yield fitted(model, objects(old.centre), np.maximum(old.scales, np.abs(x - old.to_x(0))))
    if model.movable:
        yield fitted(model, x, old.scales)
    else:
        yield fitted(model, 0 * x, np.maximum(np.abs(x), old.scales))


def _around_mean(candidate: Candidate, model: Model) -> Iterator[Coordinates]:
    """Yield coordinates around the points that the widest constraint's moments describe."""
    if not (spread := moments.spread(candidate, _widest(model))):
        return
    mean = np.clip(spread.mean, -_MOST_SHIFT, _MOST_SHIFT) * model.movable
    deviation = np.sqrt(np.maximum(spread.square - mean**2, 0))
    radius = np.where(spread.square > 0, np.clip(deviation, 1 / _MOST_SHRINKING, _MOST_GROWTH), 1.0)
    old = candidate.coordinates
    yield fitted(model, old.to_x(mean), old.scales * radius)


def _plain(model: Model) -> Iterator[Coordinates]:
    """Yield coordinates on the middle of the box, and on the origin with fitted scales."""
    low, high = coordinates.hull(model)
    middle = np.nan_to_num((low + high) / 2)
    if model.movable and middle.any():
        yield fitted(model, middle, (high - low) / 2)
    yield fitted(model, np.zeros(len(low)), np.full(len(low), np.nan))


def _widest(model: Model) -> int:
    """The place of the constraint with the most terms."""
    return int(np.argmax([len(c.polynomial.keys) for c in model.constraints]))


MOVE = Move("recentre", Phase.RETRY, priority=100, propose=propose)
