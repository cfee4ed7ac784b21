"""Show that a denominator keeps its sign."""

from dataclasses import replace

from flint import fmpq

from sosfw.cones import PSD
from sosfw.errors import Status, Undecided
from sosfw.polynomials import Polynomial
from sosfw.polynomials.rationals import as_fraction, power_of_ten_below, rounded_down
from sosfw.solvers import Settings, choice
from sosfw.sos.certificates import sparsity
from sosfw.sos.model import Constraint, Domain, Model
from sosfw.sos.model.constraint import lowest_degree
from sosfw.sos.points.point import FeasiblePoint
from sosfw.sos.strategy import loop
from sosfw.sos.strategy.history import Goal, Purpose

# A denominator's bound must be this many times its error. Its floor is this share of the bound.
_CLEARANCE = 10.0
_FLOOR_SHARE = 0.95
# Inequalities, up to which their products in pairs may show a denominator's sign.
_MULTIPLIED_RELATIONS = 12


def question(q: Polynomial, domain: Domain) -> Constraint:
    """The constraint that q is nonnegative on the domain, at its lowest degree."""
    products = 2 if len(domain.inequalities) <= _MULTIPLIED_RELATIONS else 1
    dense = Constraint(q, domain, lowest_degree(q, domain), PSD(), products=products)
    return replace(dense, sparse=sparsity.is_sparse(dense))


def floor(q: Polynomial, domain: Domain, settings: Settings) -> fmpq | FeasiblePoint | None:
    """An ε > 0 with q > ε on the domain. If there is none, maybe a point where q is least."""
    lowest = question(q, domain)
    quiet = replace(choice.for_side_question(settings), verbose=False)
    first = loop.first_request(Model.bounding(lowest), quiet)
    point = None
    for ruling, _ in loop.search(first, quiet, Goal(Purpose.TIGHTEN, lowest, raises_degree=True)):
        if ruling.rigorous and ruling.status == Status.unbounded:
            return fmpq(1)  # The domain is empty, so any floor holds.
        if ruling.rigorous and ruling.bound > _CLEARANCE * ruling.margin:
            two_digits = power_of_ten_below(ruling.bound) / 10
            return rounded_down(as_fraction(_FLOOR_SHARE * ruling.bound), two_digits)
        if ruling.status == Status.time_limit:
            message = "The time limit was reached before a denominator's sign was certified."
            raise Undecided(message, ruling.status)
        point = next(iter(ruling.minimum.points), None)
        if point and point.height <= 0:
            break
    return point
