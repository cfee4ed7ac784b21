"""The main loop.

The homogeneous embedding looks for x, z in the cone and τ, κ ≥ 0 at which

    r_p = bτ - Ax,    r_d = cτ - Aᵀy - z    and    κ + cᵀx - bᵀy

vanish. If τ > 0 then (x, y, z)/τ is optimal, and if κ > 0 then x or y is a ray.

A step shrinks these residuals by a share η. Write it as θ·(x, y, z) + (dx, dy, dz), with
θ = dτ/τ, so that b and c drop out and only small quantities remain. In scaled variables,

    A dx = (η + θ) r_p,    Aᵀdy + dz = (η + θ) r_d,    dx̂ + dẑ = target - 2θλ,

where the target moves λ∘λ towards σμ. This is linear in θ, along a direction that we call the
stretch, and with G = λᵀλ + τκ the third residual gives θ:

    (θ - η) G + r_pᵀdy - r_dᵀdx = λᵀtarget + (the target for τκ).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosfw.errors import Status
from sosfw.progress import Progress
from sosfw.solvers.check import Claim
from sosfw.solvers.ipm import threads
from sosfw.solvers.ipm.newton import Direction, Newton, System
from sosfw.solvers.ipm.presolve import presolve
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.ipm.stopping import Referee
from sosfw.solvers.problem import ConicProblem
from sosfw.solvers.settings import OutOfTime, Settings


def run(problem: ConicProblem, settings: Settings) -> Claim:
    """Solve a conic problem, and return the best that was found."""
    with threads.serial_blas(), np.errstate(over="raise", invalid="raise", divide="raise"):
        return presolve(problem, lambda reduced: _follow_path(reduced, settings))


@dataclass(frozen=True, eq=False)
class Iterate:
    problem: ConicProblem
    scaling: Scaling
    free: np.ndarray
    y: np.ndarray
    tau: float = 1.0
    kappa: float = 1.0

    @cached_property
    def x(self) -> np.ndarray:
        x = self.scaling.primal(self.scaling.point)
        x[: len(self.free)] = self.free
        return x

    @cached_property
    def z(self) -> np.ndarray:
        return self.scaling.dual(self.scaling.point)

    @cached_property
    def gap(self) -> float:
        return self.scaling.point @ self.scaling.point + self.tau * self.kappa

    @cached_property
    def mu(self) -> float:
        return self.gap / (self.problem.layout.identity.sum() + 1)

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        primal = problem.b * self.tau - problem.A @ self.x
        return primal, problem.c * self.tau - problem.adjoint @ self.y - self.z


def _follow_path(problem: ConicProblem, settings: Settings) -> Claim:
    layout = problem.layout
    iterate = Iterate(problem, Scaling.start(layout), np.zeros(layout.free), 0 * problem.b)
    system = System(problem, settings)
    referee = Referee(problem, settings.tol, system.cheap, system.free.project)
    start = max(float(np.linalg.norm(iterate.residuals()[0])), 1.0)
    with Progress(settings.verbose) as progress:
        try:
            while not referee.satisfied(
                iterate.x, iterate.y, iterate.z, iterate.tau, iterate.kappa
            ):
                progress.show(f"{referee.report}  {system.report}")
                settings.watch()
                accuracy = max(start * iterate.mu, 1e-14 * np.linalg.norm(iterate.x))
                iterate = _step(iterate, system.at(iterate.scaling, *iterate.residuals(), accuracy))
        except OutOfTime:
            return replace(referee.best, status=Status.time_limit, remark="the time ran out")
        except (np.linalg.LinAlgError, FloatingPointError):
            pass  # Rounding has ended the path. The check decides what the best iterate is worth.
    return referee.best


def _step(now: Iterate, newton: Newton) -> Iterate:
    """One predictor-corrector step of Mehrotra's."""
    scaling, point, pair = now.scaling, now.scaling.point, now.tau * now.kappa
    stretch = newton.solve(1.0, -2 * point, rough=True)
    stiffness = pair + np.sum((point + stretch.x) ** 2)

    def direction(
        share: float, target: np.ndarray, pair_target: float, guess: float, rough: bool
    ) -> tuple[Direction, float, float]:
        """The whole step, with dτ/τ and dκ/κ, from a solve at θ = guess."""
        base = newton.solve(share + guess, target - 2 * guess * point, rough)
        mismatch = pair_target + point @ target + (share - guess) * now.gap - newton.work(base)
        theta = guess + mismatch / stiffness
        whole = base.plus(theta - guess, stretch)
        whole = whole.plus(theta, Direction(point, now.free, now.y, point))
        return whole, theta, pair_target / pair - theta

    affine, theta, phi = direction(1.0, -point, -pair, 0.0, rough=True)
    reach = 1 / max(1.0, -scaling.least(affine.x, affine.z), -theta, -phi)
    centring = (1 - reach) ** 3
    wanted = centring * now.mu * scaling.layout.identity - scaling.product(affine.x, affine.z)
    pair_target = centring * now.mu - pair * (1 + theta * phi)
    step, theta, phi = direction(
        1 - centring, scaling.divide(wanted) - point, pair_target, theta * (1 - centring), False
    )
    limit = max(-scaling.least(step.x, step.z), -theta, -phi, 1e-3)
    length = min(1.0, (0.9 + 0.09 * min(1.0, reach, 1 / limit)) / limit)
    return Iterate(
        now.problem,
        scaling.advance(point + length * step.x, point + length * step.z),
        now.free + length * step.free,
        now.y + length * step.y,
        now.tau * (1 + length * theta),
        now.kappa * (1 + length * phi),
    )
