"""What is to grow, and the monomials and coefficients that describe it."""

from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from sosfw.cones import Cone
from sosfw.control.system import Dynamics
from sosfw.polynomials import Polynomial, monomials

# The coefficients of each polynomial that moves: V, then each input, then β if there is a shape,
# and last the multipliers, once a round has found some.
Coefficients = list[np.ndarray]


@dataclass(frozen=True)
class Design:
    """The set {V ≤ 1}, and each input as a polynomial in x.

    Attributes:
        system: The polynomial system on which it grew, with its loop still open.
        decay: The rate at which V should fall on the set, against its value.
    """

    V: sp.Expr
    feedback: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    system: Dynamics | None = None
    decay: float = 0.0


@dataclass(frozen=True, eq=False)
class Objective:
    """What is to grow.

    Attributes:
        system: With `inputs`, an open loop.
        shape: If given, the largest {shape ≤ β} inside the region grows, and not its volume.
        feedback_degree: That of each input's polynomial.
    """

    system: Dynamics
    cone: Cone
    shape: sp.Expr | None = None
    feedback_degree: int = 1


class Ansatz:
    """The monomials of V and of each input, less those that would break a symmetry of the start.

    Attributes:
        loop: The system, closed by the start's feedback.
        invariants: What a flip of signs must leave alone, to be a symmetry of the whole problem.
    """

    def __init__(self, goal: Objective, start: Design, degree: int) -> None:
        self.loop = goal.system.closed(start.feedback)
        self.invariants = _invariants(self.loop, [start.V, goal.shape or sp.S.One])
        self.V = self.symmetric(self.loop.vanishing_terms(degree), self.loop)
        self.inputs = [self._input_terms(k, goal.feedback_degree) for k in start.feedback.values()]

    def symmetric(self, terms: list[sp.Expr], system: Dynamics) -> list[sp.Expr]:
        """Return those monomials of a closed loop that every symmetry leaves alone."""
        return system.symmetric(terms, self.invariants)

    def coefficients(self, expr: sp.Expr, terms: list[sp.Expr]) -> np.ndarray:
        """Return the coefficient of each of some monomials in a polynomial."""
        p = self.loop.polynomial(expr)
        by_key = dict(zip(p.keys.tolist(), p.floats.tolist(), strict=True))
        keys = (int(self.loop.polynomial(term).keys[0]) for term in terms)
        return np.array([by_key.get(key, 0.0) for key in keys])

    def _input_terms(self, law: sp.Expr, degree: int) -> list[sp.Expr]:
        """Return the monomials that each symmetry flips just as it flips the law's largest term."""
        candidates = monomials(self.loop.x, degree, 1)
        if law == 0:
            return candidates
        coefficients = law.as_coefficients_dict()
        largest = max(coefficients, key=lambda term: abs(coefficients[term]))
        unchanged = set(self.symmetric([m * largest for m in candidates], self.loop))
        return [m for m in candidates if m * largest in unchanged]


def _invariants(loop: Dynamics, functions: list[sp.Expr]) -> list[Polynomial]:
    invariants = list(functions)
    for f in loop.fields:
        # A component must flip with its state.
        invariants += [x * numerator for x, numerator in zip(loop.x, f.numerators, strict=True)]
        invariants.append(f.denominator)
    invariants += [bound for _, bound in loop.remainders]
    invariants += [relation.lhs for relation in (*loop.space, *loop.uncertainty)]
    sides = {sp.expand(g) for g in loop.inequalities + loop.ranges}
    for g in sides:
        # A flip may swap two limits that mirror each other.
        middle = loop.at_rest(g)
        invariants.append((g - middle) ** 2 if 2 * middle - g in sides else g)
    return list(map(loop.polynomial, invariants))
