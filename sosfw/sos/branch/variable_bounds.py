"""Prove a bound on one side of a variable, by minimising it. Two plugins share this."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosfw.errors import Status
from sosfw.polynomials import Polynomial
from sosfw.polynomials.rationals import short_below
from sosfw.sos.branch import relaxation
from sosfw.sos.branch.node import linear
from sosfw.sos.branch.plugin import Steps
from sosfw.sos.branch.tree import Tree
from sosfw.sos.certificates.rlt import RLT
from sosfw.sos.model import Constraint, Domain
from sosfw.sos.verify.cases import Case

# A derived bound gives up this share of its variable's scale, which leaves a proof room. The scale
# counts as at least the second share of the bound itself.
_ROOM = 1e-4
_LEAST_SCALE = 1e-3


class Side(NamedTuple):
    """The lower side of x_j if the sign is 1, and the upper if it is -1."""

    j: int
    sign: int


def unstated_sides(statement: Constraint) -> Iterator[Side]:
    """Yield each side of a variable that no inequality bounds by itself."""
    domain = statement.domain
    for j in statement.used.tolist():
        bounds = (domain.inequalities[k] for k in domain.ends.get(j, ()))
        stated = {int(np.sign(g.floats[g.keys != 0][0])) for g in bounds}
        yield from (Side(j, sign) for sign in (1, -1) if sign not in stated)


def derive(tree: Tree, side: Side, domain: Domain, form: RLT) -> None:
    """Bound this side over a domain that contains the top node. If that passes, narrow the node."""
    statement, terms = tree.top.statement, {side.j: fmpq(side.sign)}
    question = replace(statement, polynomial=linear(statement, terms, fmpq()), domain=domain)
    ruling, stats = relaxation.relax(question, tree.top.coordinates, form, tree.settings)
    tree.work.append(stats)
    if ruling.status == Status.optimal:
        scale = max(ruling.candidate.coordinates.scales[side.j], _LEAST_SCALE * abs(ruling.bound))
        g = linear(statement, terms, -short_below(ruling.bound, _ROOM * scale))
        tree.narrow(Case("derive", g, ruling))


def from_linear_constraints(tree: Tree) -> Steps:
    """Derive each unstated bound that the linear constraints imply, by one linear program each."""
    before = tree.top
    for side in unstated_sides(before.statement):
        if tree.settings.remaining <= 0:
            break
        if _seems_bounded(before.statement, side):
            derive(tree, side, _linear_part(tree.top.statement.domain), RLT(multiplies=False))
            yield 0.0
    if tree.top is not before:
        tree.refit_landscape()


def _linear_part(domain: Domain) -> Domain:
    inequalities = tuple(g for g in domain.inequalities if g.degree == 1)
    return Domain(inequalities, tuple(h for h in domain.equalities if h.degree == 1))


def _seems_bounded(statement: Constraint, side: Side) -> bool:
    """Whether a linear program in floats finds a bound. That spares a solve that would fail."""
    from scipy.optimize import linprog

    domain = _linear_part(statement.domain)
    cost = side.sign * np.eye(len(statement.polynomial.variables))[side.j]
    result = linprog(
        cost, *_rows(domain.inequalities), *_rows(domain.equalities), bounds=(None, None)
    )
    return result.status == 0


def _rows(constraints: tuple[Polynomial, ...]) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    """A and b, such that the linear constraints' values are b - Ax."""
    if not constraints:
        return None, None
    slopes = np.array([g.floats @ g.powers for g in constraints])
    return -slopes, np.array([g.floats @ (g.keys == 0) for g in constraints])
