"""Lyapunov's conditions on one polynomial system, as one SOS program."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosfw.cones import Cone
from sosfw.control.conditions import Draft, SolvedProgram
from sosfw.control.degrees import decrease_degree, even
from sosfw.control.sampling import frames
from sosfw.control.system import Dynamics, Field
from sosfw.control.system.expressions import nearest_power_of_two
from sosfw.control.system.given import Given
from sosfw.errors import NoCertificate, Status
from sosfw.polynomials import Polynomial, read
from sosfw.solvers import Settings

V_MARGIN = 1e-6  # of a given V, as a share of its size
_DECREASE_MARGIN = 1e-4  # of that V's decrease, as a share of the decrease's size
_THIN_MARGIN = 1 / 8  # the most that a margin may be, as a share of the Hessian's `definiteness`
_SINGULAR = 1e-13  # the `definiteness` up to which a function has no definite quadratic part
_LEAST_SIZE = 1e-99  # of a polynomial that is 0


class Solved(NamedTuple):
    """V, perhaps in the program's unknowns, and the program that shows it to meet the conditions.

    Attributes:
        sizes: The absolute value of each of the draft's unknowns.
    """

    V: sp.Expr
    evidence: SolvedProgram
    sizes: np.ndarray


@dataclass(frozen=True)
class LyapunovConditions:
    """V ≥ φ and -V' ≥ ψ, with positive definite margins φ and ψ.

    An unknown V can be scaled up, so margins of size 1 cost it nothing. A given V gets small ones.

    Attributes:
        terms: V is an unknown combination of these monomials, of size 1 in the system's units.
        given: V itself, instead.
        strict: If False, ψ is 0.
        everywhere: Whether V ≥ φ must hold outside the inequalities of the domain too.
        weight: A positive polynomial by which -V' is multiplied, so that ψ may fade far away.
        extra: How far the degree of the certificates is above the lowest.
        dropped: The places of the unknowns that are fixed at 0.
    """

    system: Dynamics
    terms: list[sp.Expr]
    cone: Cone | None
    given: Given | None = None
    strict: bool = True
    everywhere: bool = False
    weight: sp.Expr = sp.S.One
    extra: int = 0
    dropped: frozenset[int] = frozenset()

    @property
    def degree(self) -> int:
        """That of V."""
        summands = [self.given.exact] if self.given else self.terms
        return max(self.system.polynomial(summand).degree for summand in summands)

    def solve(self, settings: Settings) -> Solved:
        """Solve the program once. The solution has not been `confirmed` yet."""
        system, degree = self.system, self.degree
        draft = Draft(system, self.cone, self.dropped)
        V = self.given.exact if self.given else draft.combination(self.terms)
        if V == 0:
            raise NoCertificate("No term of V is left.", Status.infeasible)
        where = system.space if self.everywhere else system.domain
        draft.require("V", V, self._margin(draft, degree), where, even(degree) + self.extra)
        for index, field in enumerate(system.fields):
            lowest = decrease_degree(system, field, degree) + read(self.weight).degree
            margin = self._decrease_margin(draft, field, degree, lowest)
            draft.require_decrease(index, V, self.weight, margin, lowest + self.extra)
        evidence = draft.solved(settings)
        values = np.array(evidence.solution[sp.Matrix(draft.unknowns)], float).ravel()
        return Solved(V, evidence, np.abs(values))

    def _margin(self, draft: Draft, degree: int) -> sp.Expr:
        """Return φ."""
        if self.system.walls and not self.system.inequalities:
            degree -= degree % 2  # Beside a wall, V and its decrease may be of odd degree.
        if self.given:
            return small_margin(draft, self.system.polynomial(self.given.exact), degree, V_MARGIN)
        return draft.margin(degree)

    def _decrease_margin(self, draft: Draft, field: Field, V_degree: int, degree: int) -> sp.Expr:
        """Return ψ for one field."""
        if not self.strict:
            return sp.S.Zero
        if self.given:
            decrease = self.system.known_decrease(self.given.exact, field, self.weight)
            return small_margin(draft, decrease, degree, _DECREASE_MARGIN)
        return _decrease_size(self.system, field, V_degree) * draft.margin(degree)


def small_margin(draft: Draft, p: Polynomial, degree: int, share: float) -> sp.Expr:
    """Return a positive definite margin that is this share of p, on the axis where p is least."""
    system = draft.system
    definiteness = frames.definiteness(frames.hessian(system, p))
    if definiteness > _SINGULAR:
        share = min(share, definiteness * _THIN_MARGIN)
    return nearest_power_of_two(min(_sizes_on_axes(system, p)) * share) * draft.margin(degree)


def _sizes_on_axes(system: Dynamics, p: Polynomial) -> list[float]:
    """Return the size of p along the axis of each state, or its whole size where it is 0 there."""
    sizes = system.term_sizes(p)
    whole_size = sizes.max(initial=_LEAST_SIZE)
    has_one_variable = (p.powers > 0).sum(axis=1) == 1
    has_state = p.powers[:, : len(system.x)].T > 0
    return [sizes[has_one_variable & terms].max(initial=0) or whole_size for terms in has_state]


def _decrease_size(system: Dynamics, field: Field, degree: int) -> sp.Rational:
    """Return the size of the decrease of a V of size 1 and this degree."""
    denominator = float(system.at_rest(field.denominator))
    if system.discrete:
        return nearest_power_of_two(denominator) ** degree
    return nearest_power_of_two(denominator * system.rate)
