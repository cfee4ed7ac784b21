"""The Newton equations, solved by preconditioned conjugate gradients.

With Â = AR and F the free columns of A, eliminating dx̂ and dẑ leaves

    ÂÂᵀdy + F dx_free = (a known vector),    Fᵀdy = (the free part of r_d).

Conjugate gradients run on the null space of Fᵀ, and update dx̂ along with dy, so that the only
error left is in A dx, where it is measured. With an exact factorisation of the Schur complement
ÂÂᵀ as the preconditioner, that is one step and a refinement.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sosfw.solvers.ipm.free import FreeColumns
from sosfw.solvers.ipm.history import PastDirections
from sosfw.solvers.ipm.preconditioner import Preconditioner
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.problem import ConicProblem

# The error allowed in A dx, as a share of the residual that the central path has at this μ.
_FINE = 1e-3
_ROUGH = 1e-2
# After quick products, the true residual may be so many times the goal.
_QUICK_SLACK = 2
# A solve gets so many steps, even if the preconditioner's allowance is used up.
_LEAST_STEPS = 6

# From a direction p to Mp, pᵀMp, and the change of x that goes with p.
Product = Callable[[np.ndarray], tuple[np.ndarray, float, np.ndarray]]


class Direction(NamedTuple):
    """A step: x and z are scaled, and hold zeros in place of the free entries."""

    x: np.ndarray
    free: np.ndarray
    y: np.ndarray
    z: np.ndarray

    def plus(self, weight: float, other: "Direction") -> "Direction":
        """This direction plus `weight` times the other."""
        return Direction(*(mine + weight * part for mine, part in zip(self, other, strict=True)))


class System(NamedTuple):
    """What lasts from one iteration to the next."""

    problem: ConicProblem
    free: FreeColumns
    preconditioner: Preconditioner
    history: PastDirections
    watch: Callable[[], None]


class Newton:
    """The equations at one iterate, whose residuals are `primal` and `dual`.

    `on_path` is the size that the central path has for the primal residual here.
    """

    def __init__(
        self, system: System, scaling: Scaling, primal: np.ndarray, dual: np.ndarray, on_path: float
    ) -> None:
        self._system = system
        self._scaling = scaling
        self._on_path = on_path
        self._primal = primal
        self._free_dual = dual[: system.free.count]
        self._dual = scaling.scaled(dual)
        # One solution (y, z) of Aᵀy + z = r_d. Every solve starts from a multiple of it.
        self._y = np.zeros(len(primal))
        self._z = self._dual
        if system.free.count:
            self._y = system.free.meet(self._free_dual)
            self._z = self._dual - self._adjoint(self._y)
        system.preconditioner.advance(scaling)
        self._restart()

    def solve(
        self, share: float, target: np.ndarray, rough: bool, near: Direction | None = None
    ) -> Direction:
        """The step with A dx = share·r_p, Aᵀdy + dz = share·r_d and dx̂ + dẑ = target.

        `near` is a solution for the same share and another target, to start from.
        """
        preconditioner, free = self._system.preconditioner, self._system.free
        goal = (_ROUGH if rough else _FINE) * self._on_path
        wanted = share * self._primal
        if near is None:
            x, y = target - share * self._z, share * self._y
        else:
            x, y = target - near.z, near.y.copy()
        is_met = self._descend(x, y, wanted, goal)
        while not is_met and preconditioner.improve(self._scaling):
            self._restart()
            is_met = self._descend(x, y, wanted, goal)
        if not rough:
            preconditioner.misses = 0 if is_met else preconditioner.misses + 1
        free_step = free.fit(wanted - self._operator(x)) if free.count else np.zeros(0)
        return Direction(x, free_step, y, target - x)

    def work(self, step: Direction) -> float:
        """r_pᵀdy - r_dᵀdx."""
        return self._primal @ step.y - self._dual @ step.x - self._free_dual @ step.free

    def _restart(self) -> None:
        """Fit the history to the preconditioner now in use."""
        _, free, preconditioner, history, watch = self._system

        def multiply(direction: np.ndarray) -> np.ndarray:
            watch()
            return free.project(self._operator(self._adjoint(direction)))

        history.restart(preconditioner.strategy.depth, preconditioner.carried, multiply)

    def _operator(self, x: np.ndarray) -> np.ndarray:
        """Âx."""
        return self._system.problem.A @ self._scaling.primal(x)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        """Âᵀy."""
        return self._scaling.scaled(self._system.problem.adjoint @ y)

    def _descend(self, x: np.ndarray, y: np.ndarray, wanted: np.ndarray, goal: float) -> bool:
        """Improve x and y in place, and say whether Âx came within `goal` of `wanted`."""
        problem, project = self._system.problem, self._system.free.project

        def careful(direction: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
            """The product as Â(Âᵀp), which also gives the change of x."""
            image = self._adjoint(direction)
            return project(self._operator(image)), image @ image, image

        def quick(direction: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
            """The product in one go. The change of x is made from the sum of the directions."""
            product = problem.A @ self._scaling.weighted(problem.adjoint @ direction)
            return project(product), abs(direction @ product), direction

        residual = project(wanted - self._operator(x))
        if not self._system.preconditioner.strategy.early:
            return self._iterate(careful, x, y, residual, goal)
        change = np.zeros(len(y))
        is_met = self._iterate(quick, change, y, residual, goal)
        x += self._adjoint(change)
        if not is_met:
            return False
        true_residual = project(wanted - self._operator(x))
        return bool(np.linalg.norm(true_residual) <= _QUICK_SLACK * goal)

    def _iterate(
        self, multiply: Product, x: np.ndarray, y: np.ndarray, residual: np.ndarray, goal: float
    ) -> bool:
        """Run conjugate gradients in place, and say whether the residual came within `goal`."""
        _, free, preconditioner, history, watch = self._system
        # The residual of CG need not fall, and on a singular system it grows without bound.
        least = np.linalg.norm(residual)
        best = x.copy(), y.copy()

        def move(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
            """An exact line search: the direction p with pᵀMp = 1, Mp, and the step's length."""
            product, energy, image = multiply(direction)
            unit = 1 / (np.sqrt(energy) or 1.0)
            direction, product = unit * direction, unit * product
            length = residual @ direction
            x[:] += length * unit * image
            y[:] += length * direction
            residual[:] -= length * product
            return direction, product, length

        recalled = history.recall(residual)
        if recalled.any():
            move(recalled)
        for _ in range(int(max(preconditioner.allowance, _LEAST_STEPS))):
            watch()
            preconditioner.steps += 1
            preconditioned = free.project(preconditioner.apply(residual))
            direction, product, length = move(history.conjugate(preconditioned))
            history.add(direction, product, residual, length)
            norm = np.linalg.norm(residual)
            if norm <= goal:
                return True
            if norm < least:
                least = norm
                best = x.copy(), y.copy()
        x[:], y[:] = best
        return bool(least <= goal)
