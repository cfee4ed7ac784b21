"""The points that go with a bound: the best one found, and those that meet it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import KNOWN
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.points import gap, orbits, starts
from sosfw.sos.points.landscape import PATIENCE, Landscape, reading_order
from sosfw.sos.points.point import FeasiblePoint
from sosfw.tolerances import TOLERANCES

# Random starts for the minimisers, and fewer above so many variables, where each costs more.
DRAWS = 32
_FEWER_DRAWS = 4
_MANY_VARIABLES = 20
# The share of the objective's largest term by which rounding may move its value.
_ROUNDING = 1e-13
# A minimiser may lie so many times the bound's estimated error above it.
_MARGINS = 4


class Minimum:
    """The points of a bound, whose model has the one constraint f + c·θ·I.

    Attributes:
        statement: f, and the domain.
    """

    def __init__(self, candidate: Candidate, margin: float, tol: float) -> None:
        self._candidate, self._margin, self._tol = candidate, margin, tol
        (constraint,) = candidate.model.constraints
        p = constraint.polynomial
        self.statement = replace(constraint, polynomial=p[p.unknowns == KNOWN])

    @cached_property
    def points(self) -> list[FeasiblePoint]:
        """The feasible points that descents from the moments lead to, the lowest first."""
        draws = DRAWS if len(self._candidate.model.variables) <= _MANY_VARIABLES else _FEWER_DRAWS
        return self.landscape.search(starts.from_moments(self._candidate, 0, draws), PATIENCE)

    @cached_property
    def minimizers(self) -> list[FeasiblePoint]:
        """One point for each valley that meets the bound. With an open gap there are none."""
        return self.landscape.valleys(self.points, self.ceiling) if self.points else []

    @property
    def ceiling(self) -> float:
        """The highest value that a minimiser may have."""
        bound = -self._candidate.model.slope * self._candidate.unknowns[0]
        upper = self.points[0].height if self.points else bound
        slack = self._tol * abs(bound) + _ROUNDING * self.landscape.objective.size
        as_low_as_can_be_told = min(bound + _MARGINS * self._margin, upper) + slack
        closing = bound + gap.allowance(upper, max(TOLERANCES.gap, self._tol))
        return min(as_low_as_can_be_told, closing)

    @cached_property
    def group(self) -> list[Polynomial]:
        """Substitutions of u that fix the problem."""
        return orbits.generators(self._candidate)

    @cached_property
    def landscape(self) -> Landscape:
        return Landscape(self.statement, self._candidate.coordinates)


def minimizers(minima: list[Minimum]) -> list[FeasiblePoint]:
    """The minimisers on a union: those of its pieces that are low enough, and their orbits."""
    ceiling = min(minimum.ceiling for minimum in minima)
    low = ([p for p in minimum.minimizers if p.height <= ceiling] for minimum in minima)
    points = distinct(low, np.min([minimum.landscape.coordinates.scales for minimum in minima], 0))
    for minimum in minima:
        if points and minimum.group:
            images = orbits.images(points, minimum.group, minimum.landscape)
            points = points + [point for point in images if point.height <= ceiling]
            points.sort(key=lambda p: reading_order(minimum.landscape.coordinates.to_u(p.floats)))
    return points


def distinct(lists: Iterable[list[FeasiblePoint]], scales: np.ndarray) -> list[FeasiblePoint]:
    """The points of all the lists, less those that an earlier list has too."""
    kept: list[FeasiblePoint] = []
    near = TOLERANCES.same_point * scales
    for points in lists:
        kept += [
            point
            for point in points
            if not any((abs(point.floats - earlier.floats) < near).all() for earlier in kept)
        ]
    return kept
