"""Look for negative values at local minimisers, near where the moments point."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sosfw.polynomials.polynomial import exact
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.points import starts
from sosfw.sos.points.landscape import Landscape
from sosfw.sos.points.point import FeasiblePoint, lowest_first
from sosfw.tolerances import TOLERANCES

_DRAWS = 4  # random starts, besides the moments' mean and atoms
# The lowest point is first tried with its u rounded to so many decimals, which reads better.
_ROUND_DECIMALS = (2, 6)
# A value below this share of its terms may be lost in rounding. Then, in up to so many variables,
# the search is repeated in coordinates that are 2⁶ times finer, centred on a grid of 2⁻⁸.
_LOST = 1e-12
_CLOSE_LOOK_VARIABLES = 20
_CLOSE_LOOK_POWER = 6
_CLOSE_LOOK_GRID = 256
# Scattered samples: the most of them, the most terms times variables in all, and the most of the
# negative ones that are tested exactly.
_SAMPLES = 4000
_SAMPLED_WORK = 4_000_000
_TESTED_SAMPLES = 20


def low_points(
    landscape: Landscape, candidate: Candidate, index: int, earlier: Sequence[Candidate] = ()
) -> Iterator[FeasiblePoint]:
    """Yield local minimisers: in round numbers first, and last from a closer look at the lowest.

    A second well far outside the coordinates weighs nothing in the residual. But it shows as a
    faint atom in the moments of wider ones, so those of `earlier` candidates are tried too.
    """
    if candidate.model.is_program:
        yield from _scattered(landscape)
    points = landscape.search(starts.from_moments(candidate, index, _DRAWS))
    for other in earlier:
        wider = Landscape(landscape.statement, other.coordinates, index, landscape.deadline)
        points += wider.search(starts.from_moments(other, index, 0))
    if not (points := lowest_first(points)):
        return
    lowest = points[0]
    u = landscape.coordinates.to_u(lowest.floats)
    for decimals in _ROUND_DECIMALS:
        near = landscape.feasibility.near(u.round(decimals))
        if near and near.height <= lowest.height / 2 < 0:
            yield near
    yield from (point for point in points if point.height < 0)
    objective = landscape.objective
    if len(u) <= _CLOSE_LOOK_VARIABLES and objective(u) < _LOST * objective.magnitude(u):
        yield from _closer_look(landscape, u)[:1]


def _closer_look(landscape: Landscape, u: np.ndarray) -> list[FeasiblePoint]:
    """Local minimisers near u, found in finer coordinates around it, where terms do not cancel."""
    wide = landscape.coordinates
    centre = tuple(exact(wide.to_x(np.round(_CLOSE_LOOK_GRID * u) / _CLOSE_LOOK_GRID)))
    fine = replace(wide, centre=centre, powers=[wide.powers[0] - _CLOSE_LOOK_POWER], families={})
    draws = np.random.default_rng(0).standard_normal((2, len(u)))
    return Landscape(landscape.statement, fine).search([0 * u, *draws, *-draws])


def _scattered(landscape: Landscape) -> Iterator[FeasiblePoint]:
    """Yield negative points at every distance, the nearest first.

    At a high degree, a residual that is tiny in the coordinates is huge a few units out. A program
    can use that to undercut its optimum, in wells too narrow for a descent from the centre.
    """
    count = len(landscape.coordinates.centre)
    work = max(len(landscape.statement.polynomial.keys) * count, 1)
    samples = min(_SAMPLES, _SAMPLED_WORK // work)
    u = np.random.default_rng(0).standard_normal((samples, count))
    distances = np.geomspace(1, TOLERANCES.near, samples)
    u *= (distances / np.abs(u).max(axis=1, initial=0))[:, None]
    points = map(landscape.feasibility.near, u[landscape.objective.negative(u)])
    yield from itertools.islice(filter(None, points), _TESTED_SAMPLES)
