"""A node of the tree: a part of the domain, and the best bound on f there."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import KNOWN, objects
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Constraint
from sosfw.sos.verify.cases import Case
from sosfw.sos.verify.ruling import Ruling


@dataclass(eq=False)
class Node:
    """f on part of the domain.

    Attributes:
        statement: f, and the inequalities that are not implied by a tighter one.
        coordinates: Those of its parent, which serve for the variables that have no box.
        depth: The number of splits above it.
        ruling: The best bound from a relaxation of this whole node.
        guide: The latest solve, here or above, whose moments say where to split.
        case: What leads on to `children`: a split, a derived inequality or a cutoff.
        children_bound: The least `bound` of the children.
    """

    statement: Constraint
    coordinates: Coordinates
    depth: int = 0
    ruling: Ruling | None = None
    guide: Ruling | None = None
    case: Case | None = None
    children: list["Node"] = field(default_factory=list)
    parent: "Node | None" = None
    children_bound: float = -math.inf

    @property
    def relaxation_bound(self) -> float:
        """The bound of `ruling`."""
        return self.ruling.bound if self.ruling else -math.inf

    @property
    def bound(self) -> float:
        """The best bound from this node's relaxation or from its children."""
        return max(self.relaxation_bound, self.children_bound)

    @property
    def inherited_bound(self) -> float:
        """The best bound from the relaxation of this node, or of one that contains it."""
        return max(node.relaxation_bound for node in (self, *self._ancestors()))

    @property
    def box(self) -> np.ndarray:
        """The lower and the upper end of each variable, as far as intervals show them."""
        return self.statement.domain.box(len(self.statement.polynomial.variables))

    @property
    def is_boxed(self) -> bool:
        return bool(np.isfinite(self.box[:, self.statement.used]).all())

    def offer(self, ruling: Ruling) -> None:
        """Keep the ruling if it is the best, and update the bounds above this node."""
        if ruling.passed and ruling.bound > self.relaxation_bound:
            self.ruling = ruling
        self._update_ancestors()

    def split(self, g: Polynomial) -> list["Node"]:
        """Two new children, where g ≥ 0 and where g ≤ 0. They replace any earlier ones."""
        self._adopt(Case("split", g), [self._child((side,), self.depth + 1) for side in (g, -g)])
        return self.children

    def narrow(self, case: Case | None) -> "Node":
        """One new child, which also has the inequality of the case, if there is one."""
        added = () if case is None or case.g is None else (case.g,)
        self._adopt(case, [self._child(added, self.depth)])
        return self.children[0]

    def cases(self) -> Iterator[Case]:
        """Yield the cases that show `bound`, with each split's first side before its second."""
        pending = [self]
        while pending:
            node = pending.pop()
            if node.relaxation_bound >= node.children_bound:
                yield Case("bound", ruling=node.ruling)
                continue
            if node.case:
                yield node.case
            pending += reversed(node.children)

    def _child(self, added: tuple[Polynomial, ...], depth: int) -> "Node":
        coordinates = self.guide.candidate.coordinates if self.guide else self.coordinates
        statement = narrowed(self.statement, added)
        return Node(statement, coordinates, depth, guide=self.guide, parent=self)

    def _adopt(self, case: Case | None, children: list["Node"]) -> None:
        self.case, self.children, self.children_bound = case, children, -math.inf
        self._update_ancestors()

    def _update_ancestors(self) -> None:
        for node in self._ancestors():
            node.children_bound = min(child.bound for child in node.children)

    def _ancestors(self) -> Iterator["Node"]:
        node = self.parent
        while node:
            yield node
            node = node.parent


def narrowed(statement: Constraint, more: tuple[Polynomial, ...]) -> Constraint:
    """The statement with more inequalities. Of the bounds on one side, the tightest stays."""
    kept: dict[Polynomial | _BoundedSide, Polynomial] = {}
    for g in statement.domain.inequalities + more:
        side = _side(g)
        if side is None:
            kept[g] = g
        elif side not in kept or _room(g) < _room(kept[side]):
            kept[side] = g
    # The inequalities lose their places, and from here on each 1/Q is a variable like any other.
    domain = replace(
        statement.domain, inequalities=tuple(kept.values()), denominators=(), implied=0, strict=()
    )
    return replace(statement, domain=domain)


def linear(statement: Constraint, terms: dict[int, fmpq], constant: fmpq) -> Polynomial:
    """constant + Σ terms[j]·x_j, in the statement's variables."""
    variables = statement.polynomial.variables
    units_and_one = np.eye(len(variables) + 1, len(variables), dtype=monomial.DTYPE)
    values = objects([*terms.values(), constant])
    p = Polynomial(variables, units_and_one[[*terms, -1]], np.full(len(values), KNOWN), values)
    return p[values != 0]


def plus_constant(p: Polynomial, constant: fmpq) -> Polynomial:
    """p + constant, for a scalar p."""
    one = np.zeros((1, len(p.variables)), dtype=monomial.DTYPE)
    return p + Polynomial(p.variables, one, np.full(1, KNOWN), objects([constant]))


class _BoundedSide(NamedTuple):
    """The lower or the upper side of a variable."""

    variable: int
    is_lower: bool


def _side(g: Polynomial) -> _BoundedSide | None:
    """The side that g ≥ 0 bounds, or None if it is no bound on one variable."""
    if g.degree != 1 or len(g.used) != 1:
        return None
    (slope,) = g.coefficients[g.keys != 0]
    return _BoundedSide(int(g.used[0]), slope > 0)


def _room(g: Polynomial) -> fmpq:
    """The r for which the bound g ≥ 0 says ±x_j + r ≥ 0."""
    (slope,) = g.coefficients[g.keys != 0]
    return sum(g.coefficients[g.keys == 0], fmpq()) / abs(slope)
