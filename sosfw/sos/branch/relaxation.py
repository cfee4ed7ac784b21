"""One quick bound on one node: an RLT certificate, in the coordinates of the node's box."""

import math
from dataclasses import replace

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.polynomials.rationals import short_near
from sosfw.solvers import Settings, choice
from sosfw.sos.certificates.rlt import RLT
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.compile.plan import Plan
from sosfw.sos.model import Constraint, Model
from sosfw.sos.strategy import loop
from sosfw.sos.strategy.history import Goal, Purpose, Request

# A node's bound may pass the cutoff by this share of f's size, so that it still meets the cutoff
# once the solver's error has been taken off.
_ABOVE_CUTOFF = 1 / 8
# A range below this share of the parent's scale is a single value, and gives no scale.
_LEAST_RANGE = 1e-9
# A variable with no box gets a scale of so many times the distance that its centre has moved.
_STRIDE = 3


def relax(statement: Constraint, parent: Coordinates, form: RLT, settings: Settings) -> loop.Round:
    """The gate's ruling on a bound of this form, and the work that it took."""
    settings = replace(settings, on_a_node=True, verbose=False)
    rows = max((math.comb(len(c.variables) + c.order, c.order) for c in form.cliques), default=0)
    plan = _plan(statement, centred(statement, parent), form)
    request = Request(plan, settings, backends=choice.for_node(settings, rows))
    return next(loop.search(request, settings, Goal(Purpose.NODE)))


def centred(statement: Constraint, parent: Coordinates) -> Coordinates:
    """Coordinates that fit the box. A variable that has none stays near the domain."""
    low, high = statement.domain.box(len(parent.centre))
    with np.errstate(invalid="ignore"):
        is_boxed, half = np.isfinite(high - low), (high - low) / 2
        middle = np.where(is_boxed, (low + high) / 2, np.clip(parent.to_x(0), low, high))
        moved = np.abs(middle - parent.to_x(0)) * ~is_boxed
        has_range = is_boxed & (half > _LEAST_RANGE * parent.scales)
        radius = np.where(has_range, half, np.maximum(parent.scales, _STRIDE * moved))
    centre = tuple(map(short_near, middle, radius))
    powers = np.round(np.log2(radius)).astype(int)
    size = _size(statement.polynomial.shifted(centre).scaled(powers))
    sizes = np.array([round(math.log2(size))])
    return Coordinates(centre, [powers], sizes, sizes)


def _plan(statement: Constraint, coordinates: Coordinates, form: RLT) -> Plan:
    degree = max(
        *(2 * clique.order for clique in form.cliques),
        *(p.degree for p in statement.domain),
        statement.polynomial.degree,
        0,
    )
    if statement.domain.matrices:  # Only Putinar's certificate multiplies a matrix.
        degree += degree % 2
        statement = replace(statement, degree=degree, products=2 if degree == 2 else 1)
        return Plan(Model.bounding(statement), coordinates)
    if math.isfinite(form.cutoff):
        size = min(2.0 ** coordinates.sizes[0], max(abs(form.cutoff), 1))
        form = replace(form, cutoff=form.cutoff + _ABOVE_CUTOFF * size)
    return Plan(Model.bounding(replace(statement, degree=degree)), coordinates, form)


def _size(p: Polynomial) -> float:
    """The largest coefficient, apart from the constant unless there is nothing else."""
    return np.abs(p.floats[p.keys != 0]).max(initial=0.0) or np.abs(p.floats).max(initial=0.0) or 1
