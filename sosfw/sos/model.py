"""An SOS program as exact data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.sos.constraint import Constraint


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise costᵀθ + offset over the unknowns θ, subject to the constraints."""

    variables: tuple[sp.Symbol, ...]
    constraints: list[Constraint]
    cost: np.ndarray
    offset: float = 0.0

    @staticmethod
    def certifying(constraint: Constraint) -> "Model":
        return Model(constraint._polynomial.variables, [constraint], np.zeros(0))

    @staticmethod
    def bounding(constraint: Constraint) -> "Model":
        """Minimise -γ, where γ is taken from the polynomial."""
        p = constraint._polynomial
        return Model(
            p.variables, [replace(constraint, _polynomial=p.minus_identity(0))], -np.ones(1)
        )

    @property
    def movable(self) -> bool:
        """Whether a shift of the variables leaves every constraint's meaning alone."""
        return all(constraint._movable for constraint in self.constraints)

    def shifted(self, centre: Sequence[fmpq]) -> "Model":
        return replace(self, constraints=[c._shifted(centre) for c in self.constraints])

    def fixing(self, values: Mapping[int, fmpq]) -> "Model":
        """The feasibility problem that is left when some unknowns have exact values."""
        fixed = [replace(c, _polynomial=c._polynomial.fixing(values)) for c in self.constraints]
        return Model(self.variables, fixed, np.zeros_like(self.cost))
