"""The best points of a branch and bound so far, and the value that its bound has to meet."""

import math
from dataclasses import dataclass, field

from sosfw.sos.points.gap import allowance
from sosfw.sos.points.point import FeasiblePoint, lowest_first

_KEPT_POINTS = 32


@dataclass(eq=False)
class Incumbents:
    """The points of one tree, and the values that it shares with those of a union's other pieces.

    Attributes:
        gap: The user's `gap`.
        points: The lowest first.
        union_height: The best value in any piece of the union.
        closure_height: The same, with points on strict boundaries too.
    """

    gap: float
    points: list[FeasiblePoint] = field(default_factory=list)
    union_height: float = math.inf
    closure_height: float = math.inf

    def add(self, points: list[FeasiblePoint]) -> None:
        self.points = lowest_first([*self.points, *points])[:_KEPT_POINTS]

    @property
    def best(self) -> FeasiblePoint | None:
        return self.points[0] if self.points else None

    @property
    def upper(self) -> float:
        """The best value at a point of the domain."""
        return min(self.best.height if self.best else math.inf, self.union_height)

    @property
    def cutoff(self) -> float:
        """The value that the bound has to meet.

        Certificates hold on the domain's closure, so no bound can pass a value on a strict
        boundary. That value takes the place of `upper` if it leaves too little room to close the
        gap.
        """
        room = allowance(self.closure_height, self.gap) / 2
        return self.closure_height if self.upper - self.closure_height > room else self.upper
