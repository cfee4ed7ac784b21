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

from sosfw.solvers.ipm import strategies
from sosfw.solvers.ipm.cholesky import Solver
from sosfw.solvers.ipm.free import FreeColumns
from sosfw.solvers.ipm.history import History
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


class System:
    """What lasts from one iteration to the next: the strategies that are left."""

    def __init__(self, problem: ConicProblem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.free = FreeColumns(problem)
        self.ladder = strategies.ladder(problem, settings)
        self.cheap = strategies.is_cheap(self.ladder)
        self.steps = self.steps_before = 0
        self.misses = 0  # fine solves in a row that the last strategy could not finish

    @property
    def report(self) -> str:
        return f"{self.ladder[0].name}, {self.steps} CG steps"

    @property
    def budget(self) -> float:
        """The steps in one iteration that cost as much as the next strategy would."""
        now, *better = self.ladder
        worth = (better[0].setup - now.setup) / now.step + better[0].usual if better else np.inf
        return min(max(worth, 2 * now.usual), now.most)

    @property
    def limit(self) -> float:
        """The steps after which to climb at once, although this iteration's setup is spent."""
        now, *better = self.ladder
        return min(self.budget + better[0].setup / now.step if better else np.inf, now.most)

    @property
    def correctors(self) -> int:
        """How many more solves are cheap beside a setup. Each saves a tenth of the iterations."""
        now = self.ladder[0]
        return int(
            min(now.setup / (now.step * (5 + self.steps_before / 4) + now.costs.eigenvalues), 2)
        )

    def climb(self) -> bool:
        if len(self.ladder) == 1:
            return False
        del self.ladder[0]
        return True

    def at(self, scaling: Scaling, primal: np.ndarray, dual: np.ndarray, size: float) -> "Newton":
        climbed = self.steps > 0.7 * self.budget and self.climb()
        self.steps_before = 0 if climbed else self.steps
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

    def solve(
        self, share: float, target: np.ndarray, rough: bool, near: Direction | None = None
    ) -> Direction:
        """Solve A dx = share·r_p, Aᵀdy + dz = share·r_d and dx̂ + dẑ = target.

        `near` is a solution for the same share and another target, to start from.
        """
        system, free = self._system, self._system.free
        goal = (_ROUGH if rough else _FINE) * self._size
        x, y = (
            (target - near.z, near.y.copy())
            if near
            else (target - share * self._z, share * self._y)
        )
        while not (met := self._descend(x, y, share * self._primal, goal)) and system.climb():
            self._prepare()
        if not rough:
            system.misses = 0 if met else system.misses + 1
        rest = free.fit(share * self._primal - self._operator(x)) if free.count else y[:0]
        return Direction(x, rest, y, target - x)

    def work(self, step: Direction) -> float:
        """r_pᵀdy - r_dᵀdx."""
        return self._primal @ step.y - self._dual @ step.x - self._free_dual @ step.free

    def _prepare(self) -> None:
        system = self._system
        system.steps = 0
        self._history = History(len(self._primal), system.ladder[0].depth)
        self._precondition: Solver = strategies.unchanged  # lets go of the last factor's memory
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
        system, project, history = self._system, self._system.free.project, self._history
        residual = project(wanted - self._operator(x))
        # The residual of CG need not fall, and on a singular system it grows without bound.
        least, kept = np.linalg.norm(residual), (x.copy(), y.copy())

        def move(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
            """An exact line search: the direction p with pᵀMp = 1, Mp, and the step's length."""
            image = self._adjoint(direction)
            energy = np.sqrt(image @ image) or 1.0
            direction, image = direction / energy, image / energy
            product, length = project(self._operator(image)), residual @ direction
            x[:] += length * image
            y[:] += length * direction
            residual[:] -= length * product
            return direction, product, length

        if (recalled := history.recall(residual)).any():
            move(recalled)
        # With no better strategy left, each solve needs a fair share of the steps.
        steps = system.limit - system.steps if len(system.ladder) > 1 else system.limit / 3
        for _ in range(int(max(steps, 6))):
            system.settings.watch()
            system.steps += 1
            direction, product, length = move(
                history.conjugate(project(self._precondition(residual)))
            )
            history.add(direction, product, residual, length)
            if (norm := np.linalg.norm(residual)) <= goal:
                return True
            if norm < least:
                least, kept = norm, (x.copy(), y.copy())
        x[:], y[:] = kept
        return bool(least <= goal)
