"""A bound by cases. Each ruling in it has passed the gate, and together they cover the domain."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from flint import fmpq

from sosfw.polynomials import Polynomial
from sosfw.polynomials.rationals import as_fraction
from sosfw.sos.certificates import permutations
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Constraint
from sosfw.sos.points import orbits, starts
from sosfw.sos.points.landscape import PATIENCE, Landscape
from sosfw.sos.points.minimisers import DRAWS
from sosfw.sos.points.point import FeasiblePoint, lowest_first
from sosfw.sos.verify.ruling import Ruling

# Minimisers are looked for in at most so many of the cases, those with the lowest bounds.
_SEARCHED_CASES = 10


@dataclass(frozen=True, eq=False)
class Case:
    """One step, on the part of the domain that the steps before it have left open.

    A "split" goes on where g ≥ 0, and later where g ≤ 0. A "derive" goes on with g ≥ 0, which its
    ruling shows. A "cutoff" goes on where g = U - f ≥ 0, as elsewhere f is above the bound anyway.
    A "bound" closes the part.
    """

    kind: Literal["split", "derive", "cutoff", "bound"]
    g: Polynomial | None = None
    ruling: Ruling | None = None


@dataclass(frozen=True, eq=False)
class ProvedBound:
    """f ≥ `level` on the whole typed domain, with the `Proof` of it that the checker accepted."""

    level: fmpq
    proof: Any

    @property
    def floor(self) -> float:
        """The greatest float that is at most the level."""
        nearest = float(self.level)
        return nearest if as_fraction(nearest) <= self.level else math.nextafter(nearest, -math.inf)


@dataclass(frozen=True, eq=False)
class Argument:
    """The cases for one `statement`, which is f and a domain, and the points found in it.

    `closure_height` is the lowest value found on the domain's closure, strict boundaries included.
    """

    statement: Constraint
    coordinates: Coordinates
    cases: tuple[Case, ...]
    points: tuple[FeasiblePoint, ...] = ()
    closure_height: float = math.inf

    @property
    def bounds(self) -> list[Ruling]:
        """The rulings that close a part of the domain."""
        return [case.ruling for case in self.cases if case.kind == "bound" and case.ruling]

    def minimizers(self, upper: float, slack: float) -> list[FeasiblePoint]:
        """Points within `slack` of the best value, looked for in the cases that allow any."""
        ceiling, landscape = upper + slack, Landscape(self.statement, self.coordinates)
        low = sorted((r for r in self.bounds if r.bound <= ceiling), key=lambda r: r.bound)
        points = list(self.points)
        for ruling in low[:_SEARCHED_CASES]:
            draws = DRAWS // len(low) ** 2
            in_case = starts.from_moments(ruling.candidate, 0, draws)
            in_x = map(ruling.candidate.coordinates.to_x, in_case)
            points += landscape.search(map(self.coordinates.to_u, in_x), min(draws, PATIENCE))
        if not (minimizers := landscape.valleys(lowest_first(points), ceiling)):
            return []
        local = self.coordinates.local(self.statement, 0)
        group = [*permutations.found(local), *permutations.flips(local)]
        images = orbits.images(minimizers, group, landscape)
        return minimizers + [point for point in images if point.height <= ceiling]
