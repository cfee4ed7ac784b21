"""Where a barrier's sets lie, and some of their points, in floating point."""

from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.control.sampling.functions import evaluated
from sosfw.control.system import Dynamics
from sosfw.sos import lower_bound
from sosfw.sos.model import Domain

# The pieces of the initial and of the unsafe set, by those names. A piece is a list of relations.
Sets = dict[str, list[list[Any]]]

_DRAWS_PER_START = 100  # random points of a box, of which those in the set are kept
_LEAST_SECONDS, _MOST_SECONDS = 1e-9, 2  # for finding a point of an endless set


def box(system: Dynamics, relations: list[Any]) -> np.ndarray:
    """Return bounds on x in a set, as two rows, as far as its relations plainly show them."""
    return Domain.read(relations).mapped(lambda g: g.over(system.x)).box(len(system.x))


def window(system: Dynamics, sets: Sets) -> np.ndarray:
    """Return finite bounds on x that take in the sets, or a point of each, as two rows."""
    rows = []
    for piece in sets["initial"] + sets["unsafe"]:
        rows.append(box(system, piece + system.domain))
        if (point := typical_point(system, piece)) is not None:
            rows.append(point)
    ends = np.vstack(rows)
    ends = np.where(np.isfinite(ends), ends, np.nan)
    low, high = np.nan_to_num([np.fmin.reduce(ends), np.fmax.reduce(ends)])
    padding = np.where(high > low, 0, system.scales)
    return np.array([low - padding, high + padding])


def inside(system: Dynamics, relations: list[Any], points: np.ndarray) -> np.ndarray:
    """Return a number for each point that is nonnegative in a set, and negative outside it."""
    sides = [-abs(r.lhs) if isinstance(r, sp.Eq) else r.lhs for r in relations]
    return evaluated([*sides, sp.oo], system.x, points[..., : len(system.x)]).min(axis=-1)


def starts(system: Dynamics, sets: Sets, count: int) -> np.ndarray:
    """Return up to so many points of each piece of the initial set, with parameter values."""
    random = np.random.default_rng(0)
    ends = window(system, sets)
    wider = ends + np.outer([-1, 1], np.ptp(ends, axis=0))
    kept = []
    for piece in sets["initial"]:
        relations = piece + system.domain
        bounds = box(system, relations)
        low, high = np.where(np.isfinite(bounds), bounds, wider)
        points = random.uniform(low, np.fmax(low, high), (_DRAWS_PER_START * count, len(low)))
        if (point := typical_point(system, piece)) is not None:
            points = np.vstack([points, point])
        kept.append(points[inside(system, relations, points) >= 0][:count])
    return with_parameters(system, np.vstack(kept))


def with_parameters(system: Dynamics, points: np.ndarray) -> np.ndarray:
    """Return each row of `points` followed by a corner of the parameters, taken in turn."""
    return np.c_[points, system.corners[np.arange(len(points)) % len(system.corners)]]


def typical_point(system: Dynamics, piece: list[Any]) -> np.ndarray | None:
    """Return the middle of a set's box, or if that is endless its point nearest to 0, or None."""
    bounds = box(system, piece + system.domain)
    if np.isfinite(bounds).all():
        return bounds.mean(axis=0)
    return _nearest_to_origin((*piece, *system.domain), system.x)


@lru_cache(maxsize=16)
def _nearest_to_origin(relations: tuple[Any, ...], x: tuple[sp.Symbol, ...]) -> np.ndarray | None:
    distance = sp.Add(*(state**2 for state in x))
    seconds = min(max(clock.remaining(), _LEAST_SECONDS), _MOST_SECONDS)
    bound = lower_bound(distance, list(relations), variables=x, time_limit=seconds, verbose=False)
    point = bound.best_point if np.isfinite(bound.value) else None
    clock.watch()  # An answer that the deadline cut short must not stay in the cache.
    return np.array([point[state] for state in x]) if point else None
