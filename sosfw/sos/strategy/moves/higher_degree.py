"""Raise the degree of a certificate on a domain: to tighten a bound, or while there is none."""

import math
from dataclasses import replace

from sosfw.cones import PSD
from sosfw.errors import Status
from sosfw.solvers import choice
from sosfw.sos.compile.plan import Plan
from sosfw.sos.model import Constraint
from sosfw.sos.strategy import coordinates, degrees, selection
from sosfw.sos.strategy.history import History, Purpose, Request
from sosfw.sos.strategy.move import Move, Phase
from sosfw.tolerances import TOLERANCES

# Equalities, up to which a recast bound that no point meets is tried again at a higher degree.
_RECAST_EQUALITIES = 400


def propose(history: History) -> Request | None:
    goal, model = history.goal, history.best.request.plan.model
    if goal.lowest is None or not goal.raises_degree:
        return None
    (constraint,) = model.constraints
    if not constraint.domain or constraint.basis is not None:
        return None  # Without multipliers, or on a given basis, the degree changes nothing.
    if constraint.degree == _highest_degree(goal.lowest) or not history.may_gain_from_more:
        return None
    if goal.purpose != Purpose.TIGHTEN and not _is_unsatisfying(history, goal.lowest):
        return None
    higher = replace(constraint, degree=constraint.degree + 2, level=goal.lowest.level)
    model = replace(model, constraints=[higher])
    request = Request(Plan(model, coordinates.first(model)), history.settings)
    return request if goal.rough_tol is None else selection.smallest(request, goal.rough_tol)


def _highest_degree(lowest: Constraint) -> int:
    """The highest degree at which the problem is still of medium size."""
    p, variables = lowest.polynomial, len(lowest.used)
    if lowest.sparse:  # The most variables in one term stand for the size of a clique.
        variables = max(int((q.powers > 0).sum(axis=1).max(initial=0)) for q in (p, *lowest.domain))
    entries = max(math.comb(p.rows + 1, 2), 1)
    return degrees.ladder(variables, lowest.degree, TOLERANCES.medium / entries)[-1]


def _is_unsatisfying(history: History, lowest: Constraint) -> bool:
    """Whether there is no certificate, or only a bound that is likely loose and meets no point."""
    ruling = history.best_ruling
    if ruling.status == Status.optimal and ruling.candidate.model.is_bound:
        return _is_likely_loose(history, lowest) and not ruling.minimum.minimizers
    return ruling.has_no_certificate


def _is_likely_loose(history: History, lowest: Constraint) -> bool:
    """A relaxation that has no interior is on the edge of having no certificate, and is loose.

    So is that of a recast problem, whose lowest degree is ours and not the user's.
    """
    stats = history.best.claim.stats
    if choice.had_no_interior(stats.solver):
        return True
    is_plain = lowest.cone == PSD() and not lowest.level
    return is_plain and stats.equalities <= _RECAST_EQUALITIES and _is_recast_loosely(lowest)


def _is_recast_loosely(constraint: Constraint) -> bool:
    """Whether it has angles or ratios. One alone, with no relations, needs no higher degree."""
    domain = constraint.domain
    relations = len(list(domain))
    if domain.denominators:
        return relations > domain.implied + 1  # more than u·Q = 1, and what that implies
    if domain.angles:
        has_other_variables = len(constraint.used) > len(domain.angles[0].standins)
        return has_other_variables or relations > 2  # more than its circle and its arc
    return False


MOVE = Move("higher_degree", Phase.ONWARD, priority=100, propose=propose)
