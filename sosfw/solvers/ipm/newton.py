"""The Newton equations, solved by preconditioned conjugate gradients.

With Â = AR and F the free columns of A, eliminating dx̂ and dẑ leaves

    ÂÂᵀdy + F dx_free = (a known vector),    Fᵀdy = (the free part of r_d).

Conjugate gradients run on the null space of Fᵀ, and update dx̂ along with dy, so that the only
error left is in A dx, where it is measured. With an exact factorisation of the Schur complement
ÂÂᵀ as the preconditioner, that is one step and a refinement. The method starts with the cheapest
strategy, and climbs to the next once its steps cost more than that one would.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sosfw.solvers.ipm import strategies
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.problem import ConicProblem
from sosfw.solvers.settings import Settings

# The error allowed in A dx, as a share of the residual that the central path has at this μ.
_FINE, _ROUGH = 1e-3, 1e-2


class Direction(NamedTuple):
    """A step: x and z are scaled, and hold zeros in place of the free entries."""

    x: np.ndarray
    free: np.ndarray
    y: np.ndarray
    z: np.ndarray

    def plus(self, weight: float, other: "Direction") -> "Direction":
        return Direction(*(mine + weight * part for mine, part in zip(self, other, strict=True)))


class FreeColumns:
    """Least squares with F, which presolve has given full column rank."""

    def __init__(self, problem: ConicProblem) -> None:
        self.count = problem.layout.free
        if not self.count:
            return
        adjoint = problem.adjoint[: self.count]
        if self.count * len(problem.b) <= 10**5:
            self._adjoint, self._matrix = adjoint.toarray(), adjoint.toarray().T
            self._inverse = np.linalg.pinv(self._matrix, 1e-15)
        else:
            self._adjoint, self._matrix, self._inverse = adjoint, adjoint.T.tocsr(), None
            gram = adjoint @ adjoint.T
            self._factor = splu((gram + sparse.diags_array(1e-15 * gram.diagonal())).tocsc())

    def fit(self, v: np.ndarray) -> np.ndarray:
        """The w that brings Fw nearest to v."""
        if not self.count:
            return v[:0]
        if self._inverse is not None:
            return self._inverse @ v
        first = self._factor.solve(self._adjoint @ v)
        return first + self._factor.solve(self._adjoint @ (v - self._matrix @ first))

    def project(self, v: np.ndarray) -> np.ndarray:
        """The part of v in the null space of Fᵀ."""
        return v - self._matrix @ self.fit(v) if self.count else v

    def meet(self, values: np.ndarray) -> np.ndarray:
        """The least y with Fᵀy = values."""
        if self._inverse is not None:
            return self._inverse.T @ values
        return self._matrix @ self._factor.solve(values)


class System:
    """What lasts from one iteration to the next: the strategies that are left."""

    def __init__(self, problem: ConicProblem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.free = FreeColumns(problem)
        self.ladder = strategies.ladder(problem, settings)
        self.cheap = strategies.is_cheap(self.ladder)
        self.steps = 0

    @property
    def report(self) -> str:
        return f"{self.ladder[0].name}, {self.steps} CG steps"

    @property
    def budget(self) -> float:
        """The steps in one iteration that cost as much as the next strategy would."""
        now, *better = self.ladder
        worth = (better[0].setup - now.setup) / now.step + better[0].usual if better else np.inf
        return min(max(worth, 2 * now.usual), now.most)

    def climb(self) -> bool:
        if len(self.ladder) == 1:
            return False
        del self.ladder[0]
        return True

    def at(self, scaling: Scaling, primal: np.ndarray, dual: np.ndarray, size: float) -> "Newton":
        if self.steps > 0.7 * self.budget:
            self.climb()
        return Newton(self, scaling, primal, dual, size)


class Newton:
    """The equations at one iterate, whose residuals are `primal` and `dual`."""

    def __init__(
        self, system: System, scaling: Scaling, primal: np.ndarray, dual: np.ndarray, size: float
    ) -> None:
        self._system, self._scaling, self._size = system, scaling, size
        self._primal, self._free_dual = primal, dual[: system.free.count]
        self._dual = scaling.scaled(dual)
        self._y = np.zeros(len(primal))
        self._z = self._dual
        if system.free.count:
            self._y = system.free.meet(self._free_dual)
            self._z = self._dual - self._adjoint(self._y)
        self._prepare()

    def solve(self, share: float, target: np.ndarray, rough: bool) -> Direction:
        """Solve A dx = share·r_p, Aᵀdy + dz = share·r_d and dx̂ + dẑ = target."""
        free, goal = self._system.free, (_ROUGH if rough else _FINE) * self._size
        x, y = target - share * self._z, share * self._y
        while not self._descend(x, y, share * self._primal, goal) and self._system.climb():
            self._prepare()
        rest = free.fit(share * self._primal - self._operator(x)) if free.count else y[:0]
        return Direction(x, rest, y, target - x)

    def work(self, step: Direction) -> float:
        """r_pᵀdy - r_dᵀdx."""
        return self._primal @ step.y - self._dual @ step.x - self._free_dual @ step.free

    def _prepare(self) -> None:
        system = self._system
        system.steps = 0
        self._precondition = strategies.unchanged  # lets go of the last factor's memory
        while True:
            try:
                self._precondition = system.ladder[0].prepare(self._scaling)
                return
            except np.linalg.LinAlgError:
                if not system.climb():
                    raise

    def _operator(self, x: np.ndarray) -> np.ndarray:
        return self._system.problem.A @ self._scaling.primal(x)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._scaling.scaled(self._system.problem.adjoint @ y)

    def _descend(self, x: np.ndarray, y: np.ndarray, wanted: np.ndarray, goal: float) -> bool:
        """Improve x and y in place, and say whether Âx came within `goal` of `wanted`."""
        system, project = self._system, self._system.free.project
        residual = project(wanted - self._operator(x))
        direction, previous = np.zeros(len(y)), np.inf
        for _ in range(int(max(system.budget - system.steps, 4))):
            if direction.any() and np.linalg.norm(residual) <= goal:
                return True
            system.settings.watch()
            system.steps += 1
            descent = project(self._precondition(residual))
            energy = residual @ descent
            direction = descent + energy / previous * direction
            image = self._adjoint(direction)
            if not (energy > 0 and image.any()):
                break
            length, previous = energy / (image @ image), energy
            x += length * image
            y += length * direction
            residual = project(residual - length * self._operator(image))
        return bool(np.linalg.norm(residual) <= goal)
