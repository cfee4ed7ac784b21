"""Relax the top node at a higher order, on the cliques whose moments are furthest from a point's.

This is Molzahn and Hiskens' choice of constraints. An order that pays is then used on every node.
"""

import math
from collections import defaultdict

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.polynomials.evaluation import Powers
from sosfw.sos.branch import cliques as clique_sets
from sosfw.sos.branch.moment_errors import moment_errors
from sosfw.sos.branch.plugin import HEAD_START, Plugin, Steps, Timing
from sosfw.sos.branch.tree import Tree
from sosfw.sos.certificates import sparsity
from sosfw.sos.certificates.rlt import Clique, Cliques
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.model import Constraint
from sosfw.sos.points.point import FeasiblePoint
from sosfw.tolerances import TOLERANCES

Group = tuple[int, ...]  # variables that must share a clique

_DRAWS = 2
# The factor by which each relaxation may be slower than the last.
_SLOWER = 4.0
# Every node gets an order that has left less than this share of the gap,
_HALVED = 0.5
# if its solve took at most so many seconds.
_NODE_SECONDS = 0.3
# One that has left less may take longer in proportion, down to this share.
_LEAST_SHARE_LEFT = 0.1
# A first bound, where there was none, counts as leaving this share of the gap.
_LEFT_BY_FIRST_BOUND = 0.4
# A better bound with no point to compare it with counts as leaving this share.
_LEFT_WITHOUT_POINT = 0.8


def steps(tree: Tree) -> Steps:
    top, cliques = tree.top, tree.cliques
    pace = 1.0  # the true seconds of a solve, over the estimate
    while top.guide:
        higher = _raised(top.guide.candidate, cliques, tree.incumbents.best)
        if not higher:
            return
        cliques = higher
        yield pace * clique_sets.seconds(cliques)
        before = top.inherited_bound
        tree.relax([top], cliques, _DRAWS)
        seconds = tree.work[-1].seconds
        pace = min(seconds / clique_sets.seconds(cliques), 1.0)
        has_risen = top.relaxation_bound > before
        if has_risen and _is_worth_using_at_every_node(_share_left(tree, before), seconds):
            tree.cliques = cliques


def _share_left(tree: Tree, before: float) -> float:
    """The share of the gap that the top node's relaxation has left, by rising from `before`."""
    if before == -math.inf:
        return _LEFT_BY_FIRST_BOUND
    closed = tree.share_closed(before, tree.top.relaxation_bound)
    return _LEFT_WITHOUT_POINT if closed is None else 1 - closed


def _is_worth_using_at_every_node(share_left: float, seconds: float) -> bool:
    affordable = _NODE_SECONDS * _HALVED / max(share_left, _LEAST_SHARE_LEFT)
    return share_left < _HALVED and seconds < affordable


def _raised(guide: Candidate, cliques: Cliques, best: FeasiblePoint | None) -> Cliques | None:
    """The next cliques, or None if there are none. If it is cheap, all variables go up."""
    statement = guide.model.constraints[0]
    dense = _next_dense(statement, cliques)
    budget = max(HEAD_START, _SLOWER * clique_sets.seconds(cliques))
    if clique_sets.seconds(dense) < budget:
        return dense
    groups = _groups_to_raise(guide, cliques, best)
    if not groups:
        return dense if len(statement.used) <= clique_sets.DENSE_VARIABLES else None
    found = _with_groups(statement, cliques, groups[:1])
    for count in range(2, len(groups) + 1):
        more = _with_groups(statement, cliques, groups[:count])
        if clique_sets.seconds(more) > budget:
            break
        found = more
    return found


def _next_dense(statement: Constraint, cliques: Cliques) -> Cliques:
    """The lowest dense relaxation that is above these cliques."""
    order = max(2, *(clique.order for clique in cliques))
    dense = clique_sets.on_all_variables(statement, order)
    return clique_sets.on_all_variables(statement, order + 1) if dense[0] in cliques else dense


def _groups_to_raise(guide: Candidate, cliques: Cliques, best: FeasiblePoint | None) -> list[Group]:
    """The groups that are still at order 1, the costliest first.

    If a constraint above degree 2 binds at the best point, only such groups count. Order 1 cannot
    see those constraints, so the moments give them no price.
    """
    costs, raised = _costs(guide), _above_order_one(cliques)
    ranked = sorted(costs, key=lambda group: -costs[group])
    groups = [group for group in ranked if not any(set(group) <= members for members in raised)]
    if best is None:
        return groups
    inequalities = guide.model.constraints[0].domain.inequalities
    unseen = {
        tuple(g.used.tolist()) for g in inequalities if g.degree > 2 and _binds(g, best.floats)
    }
    return [group for group in groups if group in unseen] or groups


def _costs(guide: Candidate) -> dict[Group, float]:
    """The priced error of each constraint's variables, and of those of each term of f."""
    f = guide.local.constraints[0].polynomial
    costs: dict[Group, float] = defaultdict(float)
    for p, price, errors in moment_errors(guide):
        for powers, error in zip(p.powers, errors, strict=True):
            if powers.sum() > 1:
                variables = np.flatnonzero(powers) if p is f else p.used
                costs[tuple(variables.tolist())] += price * error
    return costs


def _with_groups(statement: Constraint, cliques: Cliques, groups: list[Group]) -> Cliques:
    """The cliques, with these groups above order 1 too."""
    raised = sparsity.chordal_cliques([*_above_order_one(cliques), *groups])

    def stays(clique: Clique) -> bool:
        is_covered = any(set(clique.variables) <= set(members) for members in raised)
        return clique.order == 1 and not is_covered

    high = (Clique(tuple(members), _needed_order(statement, set(members))) for members in raised)
    return (*filter(stays, cliques), *high)


def _above_order_one(cliques: Cliques) -> list[set[int]]:
    return [set(clique.variables) for clique in cliques if clique.order > 1]


def _needed_order(statement: Constraint, members: set[int]) -> int:
    """At least 2, and enough for the constraints and the terms of f that lie in the clique."""
    degrees = [p.degree for p in statement.domain if set(p.used.tolist()) <= members]
    powers = statement.polynomial.powers
    inside = powers[:, sorted(members)].sum(axis=1)
    degrees += inside[inside == powers.sum(axis=1)].tolist()
    return max(2, (max(degrees, default=0) + 1) // 2)


def _binds(g: Polynomial, x: np.ndarray) -> bool:
    terms = g.floats * Powers(g.powers)(x)
    return bool(terms.sum() <= TOLERANCES.default * np.abs(terms).sum())


PLUGIN = Plugin("higher_order", Timing.TREE, priority=200, steps=steps)
