"""Signs that no point has the least value: the best one runs off, or lies where the domain is open.

They only word a message, and never change a bound.
"""

from collections.abc import Iterator

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import exact
from sosfw.polynomials.rationals import nearest_float
from sosfw.polynomials.symbols import Standin
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Constraint
from sosfw.sos.points.landscape import Landscape
from sosfw.sos.points.point import FeasiblePoint

# A point runs off if f falls at each of these multiples of its distance from 0.
_STRIDES = (2.0, 1e2, 1e4)
# In a flat valley it may fall by this share, as the point is not exactly at the bottom.
_NOISE = 1e-12
# So many units out, any fall counts.
_FAR_OUT = 1e6
# So many of the largest coordinates are moved by themselves, before all are moved together.
_MOVED_ALONE = 3
# A point is on an edge if it is within so many units of it.
_NEAR_AN_EDGE = 1e-5


@np.errstate(all="ignore")
def runs_off(statement: Constraint, coordinates: Coordinates, point: FeasiblePoint) -> bool:
    """Whether a ratio or a root keeps falling on a ray from the point, within the domain."""
    domain = statement.domain
    if not (domain.definitions or domain.denominators) or statement.polynomial.rows:
        return False
    landscape = Landscape(statement, coordinates)
    rays = _rays(statement, coordinates, point)
    return any(_falls_along(landscape, point, ray) for ray in rays)


def pole_at(
    statement: Constraint, coordinates: Coordinates, point: FeasiblePoint
) -> sp.Expr | None:
    """A term 1/q whose q is nearly 0 at the point, if there is one."""
    for definition in statement.domain.definitions:
        is_reciprocal = definition.kind == "reciprocal"
        if is_reciprocal and _is_near_a_zero(definition.arguments[0], coordinates, point.x):
            return definition.standin.meaning
    return None


def is_on_open_edge(statement: Constraint, coordinates: Coordinates, point: FeasiblePoint) -> bool:
    """Whether a strict inequality nearly fails at the point."""
    strict = (statement.domain.inequalities[k] for k in statement.domain.strict)
    return any(_is_near_a_zero(g, coordinates, point.x) for g in strict)


def _rays(
    statement: Constraint, coordinates: Coordinates, point: FeasiblePoint
) -> Iterator[np.ndarray]:
    """Yield steps away from 0 in the user's variables, each at least one unit long."""
    is_plain = np.array([not isinstance(x, Standin) for x in statement.polynomial.variables])
    sizes = np.maximum(np.abs(point.floats), coordinates.scales) * is_plain
    outwards = np.copysign(sizes, point.floats)
    for j in np.argsort(-sizes)[: min(_MOVED_ALONE, is_plain.sum())]:
        yield outwards * (np.arange(len(sizes)) == j)
    if is_plain.sum() > 1:
        yield outwards


def _falls_along(landscape: Landscape, point: FeasiblePoint, ray: np.ndarray) -> bool:
    """Whether the domain has ever lower points near the ray."""
    f, last = landscape.statement.polynomial, point
    for stride in _STRIDES:
        wanted = point.floats + stride * ray
        u = landscape.functions.with_standins(landscape.coordinates.to_u(wanted))
        x = landscape.coordinates.to_x(u)
        further = landscape.feasibility.beside(exact(x)) if np.isfinite(x).all() else None
        if further is None or f.at(further.x) >= f.at(last.x):
            return False
        if (further.floats - point.floats) @ ray < stride * (ray @ ray) / 2:
            return False  # The domain has pulled it back.
        last = further
    is_far = np.abs(ray / landscape.coordinates.scales).max() > _FAR_OUT
    return bool(is_far or point.height - last.height > _NOISE * abs(point.height))


def _is_near_a_zero(g: Polynomial, coordinates: Coordinates, x: list[fmpq]) -> bool:
    """Whether Newton's step from x to a zero of g is short."""
    slopes = np.array([nearest_float(g.derivative(j).at(x)) for j in g.used])
    return (
        abs(nearest_float(g.at(x))) <= _NEAR_AN_EDGE * np.abs(slopes) @ coordinates.scales[g.used]
    )
