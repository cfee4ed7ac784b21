"""An SOS program as exact data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import KNOWN, exact, floats, objects, product
from sosfw.sos.model.constraint import Constraint


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise costᵀθ + offset over the unknowns θ, subject to the constraints.

    Attributes:
        exact_cost: The fractions of which `cost` holds the floats, where it has rounded any.
        sources: For each constraint that the user added, the handle that they hold.
        unmixed: If the unknowns are combinations of the user's, the model in the user's.
    """

    variables: tuple[sp.Symbol, ...]
    constraints: list[Constraint]
    cost: np.ndarray
    offset: float = 0.0
    exact_cost: np.ndarray | None = None
    sources: tuple[Constraint, ...] = ()
    unmixed: "Model | None" = None

    @staticmethod
    def certifying(constraint: Constraint) -> "Model":
        """Return the feasibility problem of one constraint that has no unknowns."""
        return Model(constraint.polynomial.variables, [constraint], np.zeros(0))

    @staticmethod
    def bounding(constraint: Constraint) -> "Model":
        """Return the problem of a lower bound: minimise -γ, with p - γ in the place of p."""
        p = constraint.polynomial
        lowered = replace(constraint, polynomial=p.minus_identity(0))
        return Model(p.variables, [lowered], -np.ones(1))

    @property
    def movable(self) -> bool:
        """Whether a shift of the variables leaves every constraint's meaning alone."""
        return all(constraint.movable for constraint in self.constraints)

    @property
    def irrational(self) -> bool:
        """Whether a coefficient is held only to many digits."""
        return any(p.irrational for c in self.constraints for p in (c.polynomial, *c.domain))

    @property
    def mismatch(self) -> str | None:
        """How the translation of a constraint differs from what was typed, if that of any does."""
        return next((c.mismatch for c in self.constraints if c.mismatch), None)

    @property
    def is_bound(self) -> bool:
        """Whether the one constraint is f + c·θ·I, and the objective resists c·θ.

        Then giving up some of the objective adds to the constant term, and can pay for a residual.
        """
        return bool(self.slope)

    @property
    def is_program(self) -> bool:
        """Whether there are unknowns, other than the one of a bound."""
        return len(self.cost) > 0 and not self.is_bound

    @cached_property
    def slope(self) -> float:
        """The number c, if the one constraint is f + c·θ ≥ 0 for the one unknown θ. Otherwise 0."""
        if len(self.constraints) != 1 or len(self.cost) != 1 or self.constraints[0].cone is None:
            return 0.0
        p = self.constraints[0].polynomial
        terms = p[p.unknowns != KNOWN]
        is_diagonal = len(terms.keys) == max(p.rows, 1) and not (terms.exponents == 1).any()
        is_multiple_of_identity = (
            is_diagonal and terms.degree == 0 and len(set(terms.coefficients)) == 1
        )
        if not is_multiple_of_identity:
            return 0.0
        slope = float(terms.floats[0])
        return slope if slope * self.cost[0] > 0 else 0.0

    def fixing(self, values: Mapping[int, fmpq]) -> "Model":
        """The feasibility problem that is left when the unknowns have exact values."""
        return Model(self.variables, self._mapped(lambda p: p.fixing(values)), np.zeros(0))

    def mixed(self, mixing: np.ndarray | None) -> "Model":
        """The same problem in the unknowns φ, where θ = mixing · φ."""
        if mixing is None:
            return self
        cost = objects(exact(self.cost)) if self.exact_cost is None else self.exact_cost
        (cost,) = product(cost[None], mixing)
        constraints = self._mapped(lambda p: p.mixed(mixing))
        return replace(
            self, constraints=constraints, cost=floats(cost), exact_cost=cost, unmixed=self
        )

    def homogeneous(self) -> "Model":
        """The problem that a ray solves: the same, without the known terms."""
        return Model(self.variables, self._mapped(lambda p: p[p.unknowns != KNOWN]), self.cost)

    def _mapped(self, change: Callable[[Polynomial], Polynomial]) -> list[Constraint]:
        return [replace(c, polynomial=change(c.polynomial)) for c in self.constraints]
