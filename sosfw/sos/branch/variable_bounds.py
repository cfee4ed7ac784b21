"""Prove a bound on one side of a variable, by minimising it. Two plugins share this."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosfw.polynomials import Polynomial
from sosfw.sos.branch.node import linear
from sosfw.sos.branch.plugin import Steps
from sosfw.sos.branch.tree import Tree
from sosfw.sos.certificates.rlt import RLT
from sosfw.sos.model import Constraint, Domain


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


def derive(tree: Tree, side: Side, form: RLT, domain: Domain | None = None) -> None:
    """Try to prove a bound on this side, and add it to the top node."""
    tree.derive(linear(tree.statement, {side.j: fmpq(side.sign)}, fmpq()), form, domain)


def from_linear_constraints(tree: Tree) -> Steps:
    """Derive each unstated bound that the linear constraints imply, by one linear program each."""
    before = tree.top
    for side in unstated_sides(before.statement):
        if tree.settings.remaining <= 0:
            break
        if _seems_bounded(before.statement, side):
            derive(tree, side, RLT(multiplies=False), _linear_part(tree.top.statement.domain))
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
