"""The images of minimisers under the problem's symmetries. Each is checked like any other point."""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq

from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import exact, objects
from sosfw.polynomials.substitution import as_table
from sosfw.sos.certificates import permutations, symmetry
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.points.landscape import Landscape
from sosfw.sos.points.point import FeasiblePoint
from sosfw.tolerances import TOLERANCES


def generators(candidate: Candidate) -> list[Polynomial]:
    """Substitutions of u that fix a bound's problem."""
    constraint, coordinates = candidate.local.constraints[0], candidate.coordinates
    if not constraint.symmetry:
        return []
    given = symmetry.given(constraint, coordinates.centre, coordinates.powers[0])
    return [*(given or candidate.identities[0].generators), *permutations.flips(constraint)]


def images(
    points: Sequence[FeasiblePoint], group: Sequence[Polynomial], landscape: Landscape
) -> Iterator[FeasiblePoint]:
    """Yield the other points of their orbits, as far as they are feasible."""
    coordinates, tables = landscape.coordinates, list(map(as_table, group))
    queue, count = list(points), len(points)
    # Floats tell whether an image is new. Only then is it computed exactly.
    seen = np.zeros((max(TOLERANCES.orbit, count), len(coordinates.centre)))
    seen[:count] = [coordinates.to_u(point.floats) for point in points]
    for point in queue:
        u_and_one = np.append(coordinates.to_u(point.floats), 1)
        for g, table in zip(group, tables, strict=True):
            if count == len(seen):
                return
            moved = (table @ u_and_one)[:-1]
            if np.abs(seen[:count] - moved).max(axis=1).min() < TOLERANCES.same_point:
                continue
            seen[count] = moved
            count += 1
            if image := landscape.feasibility.beside(_substituted(point.x, g, coordinates)):
                queue.append(image)
                yield image


def _substituted(x: list[fmpq], g: Polynomial, coordinates: Coordinates) -> list[fmpq]:
    """The exact image of a point in x, under a substitution of u."""
    centre, scales = objects(coordinates.centre), objects(exact(coordinates.scales))
    u = list((objects(x) - centre) / scales)
    moved = 0 * centre
    np.add.at(moved, g.unknowns, objects(g.terms_at(u)))
    return list(centre + scales * moved)
