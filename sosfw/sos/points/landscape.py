"""The one search for points: descend from each start, and test exactly where that ends."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.polynomials.ring import from_flint, ring_of, to_flint
from sosfw.solvers.ipm import threads
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Constraint
from sosfw.sos.points.descent import descended
from sosfw.sos.points.feasibility import Feasibility
from sosfw.sos.points.functions import LocalFunctions
from sosfw.sos.points.point import FeasiblePoint, lowest_first
from sosfw.tolerances import TOLERANCES

# A search for minimisers ends after this many starts in a row that find nothing new.
PATIENCE = 10
# Two ends of descents are the same if their u agree to so many decimals.
_SAME_DECIMALS = 9
# A point is news if it is within this share of the objective's size of the lowest level, and this
# far from every other point.
_SAME_LEVEL = 1e-6
_NEW_PLACE = 1e-2
# Two points lie in one valley if the line between them is low at these shares of its length. They
# are uneven, so that evenly spaced valleys do not look like one.
_SHARES_OF_A_LINE = (0.382, 0.5, 0.854)
# Points are ordered by their u, rounded to so many decimals so that noise cannot decide.
_ORDER_DECIMALS = 5
# Terms, up to which an equality is freed of repeated factors.
_FACTORED_TERMS = 200


class Landscape:
    """The polynomial of a constraint without unknowns, over its domain.

    Args:
        index: The constraint's place in its model, which says what basis suits it.
        deadline: The time after which no further descent begins.
    """

    def __init__(
        self,
        constraint: Constraint,
        coordinates: Coordinates,
        index: int = 0,
        deadline: float = math.inf,
    ) -> None:
        equalities = tuple(map(_square_free, constraint.domain.equalities))
        self.statement = replace(
            constraint, domain=replace(constraint.domain, equalities=equalities)
        )
        self.coordinates, self.deadline = coordinates, deadline
        self.functions = LocalFunctions(self.statement, coordinates, index)
        self.objective = self.functions.objective
        self.feasibility = Feasibility(self.statement, coordinates, self.functions)

    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    @threads.solving()
    @np.errstate(all="ignore")
    def search(self, starts: Iterable[np.ndarray], patience: float = np.inf) -> list[FeasiblePoint]:
        """Points near the starts and near the local minimisers below them, the lowest first.

        The starts are in u. It ends once over `patience` of them in a row have added no valley at
        the lowest level.
        """
        points: dict[bytes, FeasiblePoint] = {}
        idle = 0
        for start in starts:
            idle += 1
            for u in self._ends(start):
                if (key := (u.round(_SAME_DECIMALS) + 0.0).tobytes()) in points:
                    break
                if point := self.feasibility.near(u):
                    if self._is_news(point, u, list(points.values())):
                        idle = 0
                    points[key] = point
                    break
            if (points and idle > patience) or self.is_late():
                break
        return lowest_first(points.values())

    @np.errstate(all="ignore")
    def valleys(self, points: list[FeasiblePoint], ceiling: float) -> list[FeasiblePoint]:
        """Of the points that are at most as high as `ceiling`, the first in each valley."""
        kept: dict[FeasiblePoint, np.ndarray] = {}
        for point in points:
            u = self.functions.to_u(point.x)
            is_known = (self._share_a_valley(u, other, ceiling) for other in kept.values())
            if point.height <= ceiling and not any(is_known):
                kept[point] = u
        return sorted(kept, key=lambda point: reading_order(kept[point]))

    def _ends(self, start: np.ndarray) -> list[np.ndarray]:
        """The end of a descent and its start, each pulled inside, the more promising first."""
        functions = self.functions
        start = functions.with_standins(start)
        end = descended(functions, start, self.is_late)
        if self.statement.domain.definitions and not functions.is_nearly_feasible(end):
            end = functions.with_standins(end)  # A descent may stall at the cusp of a root.
        ends = map(functions.pulled_inside, [end, start])
        return sorted(ends, key=lambda u: (not functions.is_nearly_feasible(u), self.objective(u)))

    def _is_news(self, point: FeasiblePoint, u: np.ndarray, others: list[FeasiblePoint]) -> bool:
        lowest = min((other.height for other in others), default=np.inf)
        if not point.height < lowest + _SAME_LEVEL * self.objective.size:
            return False
        places = (self.coordinates.to_u(other.floats) for other in others)
        return not any(np.abs(u - place).max(initial=0) < _NEW_PLACE for place in places)

    def _share_a_valley(self, one: np.ndarray, two: np.ndarray, ceiling: float) -> bool:
        if (length := np.abs(one - two).max(initial=0.0)) < TOLERANCES.same_point:
            return True
        functions, domain = self.functions, self.statement.domain
        for share in _SHARES_OF_A_LINE:
            near = on_line = one + share * (two - one)
            if domain.angles or domain.denominators or domain.definitions:
                # A line leaves the equalities that tie the stand-ins to the user's variables.
                near = functions.pulled_inside(functions.with_standins(on_line))
            if np.abs(near - on_line).max() > length / 4 or not self._is_low(near, ceiling):
                return False
        return True

    def _is_low(self, u: np.ndarray, ceiling: float) -> bool:
        """Whether u itself is feasible and at most so high. Between integers it is not."""
        point = self.feasibility.near(u)
        if not (point and point.height <= ceiling):
            return False
        return self.functions.is_nearly_feasible(u) and not self.feasibility.is_integer.any()


def reading_order(u: np.ndarray) -> tuple[float, ...]:
    """The key by which minimisers are listed."""
    return tuple(u.round(_ORDER_DECIMALS))


def _square_free(h: Polynomial) -> Polynomial:
    """A polynomial with the zeros of h and no repeated factor.

    x² = 0 has no slope for a local method to follow, but x = 0 has.
    """
    if h.degree < 2 or h.rows or len(h.keys) > _FACTORED_TERMS:
        return h
    ring = ring_of(len(h.used))
    _, factors = to_flint(h, ring, h.used).factor_squarefree()
    if all(power == 1 for _, power in factors):
        return h
    simple = math.prod((factor for factor, _ in factors), start=ring.constant(1))
    return replace(
        from_flint(simple, h.variables, h.used), rounded=h.rounded, irrational=h.irrational
    )
