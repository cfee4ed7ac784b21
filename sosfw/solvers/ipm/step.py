"""One step along the central path: Mehrotra's predictor and corrector, then Gondzio's.

A step shrinks the three residuals of `method` by a share η. Write it as
θ·(x, y, z) + (dx, dy, dz), with θ = dτ/τ, so that b and c drop out and only small quantities
remain. In scaled variables,

    A dx = (η + θ) r_p,    Aᵀdy + dz = (η + θ) r_d,    dx̂ + dẑ = target - 2θλ,

where the target moves λ∘λ towards σμ. This is linear in θ, along a direction that we call the
stretch, and with G = λᵀλ + τκ the third residual gives θ:

    (θ - η) G + r_pᵀdy - r_dᵀdx = λᵀtarget + (the target for τκ).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sosfw.solvers.ipm.newton import Direction, Newton
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.problem import ConicProblem

# Gondzio's corrector moves the products λ∘λ of a trial step into this range, as shares of μ.
_LOW = 0.4
_HIGH = 5.0
# That trial step is so many times as long as the last one could be, and this much more.
_TRIAL_FACTOR = 1.3
_TRIAL_EXTRA = 0.1
# With so few correctors allowed, a step that reaches this far needs none. Else it must reach 1.
_FEW_CORRECTORS = 2
_GOOD_REACH = 0.9
# A step goes this share of the way to the boundary, and up to so much more if it reaches far.
_BOUNDARY_SHARE = 0.9
_BOUNDARY_BONUS = 0.09
# A step's reach is at most the inverse of this.
_LEAST_SHRINKING = 1e-3


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of the embedding. The scaling stands for x and z, but for x's `free` entries."""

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
        """xᵀz + τκ."""
        return self.scaling.point @ self.scaling.point + self.tau * self.kappa

    @cached_property
    def mu(self) -> float:
        """The gap for each unit of the cone's degree, with one more for τκ."""
        return self.gap / (self.problem.layout.identity.sum() + 1)

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """r_p and r_d."""
        problem = self.problem
        primal = problem.b * self.tau - problem.A @ self.x
        dual = problem.c * self.tau - problem.adjoint @ self.y - self.z
        return primal, dual


class Target(NamedTuple):
    """The share η of the residuals to remove, and the wanted changes of λ∘λ and of τκ."""

    share: float
    products: np.ndarray
    pair: float


class Step(NamedTuple):
    """A direction with dτ/τ and dκ/κ, and the length at which it leaves the cone."""

    direction: Direction
    theta: float
    phi: float
    reach: float


class _StepFinder:
    """Finds the step towards any target, from one iterate."""

    def __init__(self, now: Iterate, newton: Newton) -> None:
        point = now.scaling.point
        self._now = now
        self._newton = newton
        self._here = Direction(point, now.free, now.y, point)
        self._stretch = newton.solve(1.0, -2 * point, rough=True)
        # How the third residual changes with θ.
        self._stiffness = now.tau * now.kappa + np.sum((point + self._stretch.x) ** 2)

    def towards(self, target: Target, guess: float, rough: bool, near: Step | None = None) -> Step:
        """The step, from a solve at θ = guess that is then mended along the stretch.

        `near` is an earlier step with the same share, from which the solve begins.
        """
        now, newton, here = self._now, self._newton, self._here
        point = now.scaling.point
        scaled = now.scaling.divide(target.products)
        start = None if near is None else near.direction.plus(-near.theta, here)
        base = newton.solve(target.share + guess, scaled - 2 * guess * point, rough, start)
        mismatch = target.pair + point @ scaled + (target.share - guess) * now.gap
        theta = guess + (mismatch - newton.work(base)) / self._stiffness
        phi = target.pair / (now.tau * now.kappa) - theta
        direction = base.plus(theta - guess, self._stretch).plus(theta, here)
        least = now.scaling.least(direction.x, direction.z)
        shrinking = max(-least, -theta, -phi, _LEAST_SHRINKING)
        return Step(direction, theta, phi, reach=1 / shrinking)


def advance(now: Iterate, newton: Newton, correctors: int) -> Iterate:
    """The next iterate, after at most so many of Gondzio's correctors."""
    finder = _StepFinder(now, newton)
    squares = now.scaling.product(now.scaling.point, now.scaling.point)
    predictor = finder.towards(Target(1.0, -squares, -now.tau * now.kappa), 0.0, rough=True)
    target = _mehrotra(now, predictor, squares)
    step = finder.towards(target, predictor.theta * target.share, rough=False)
    enough = _GOOD_REACH if correctors <= _FEW_CORRECTORS else 1.0
    for _ in range(correctors):
        if step.reach > enough:
            break
        target = _gondzio(now, step, target)
        better = finder.towards(target, step.theta, rough=False, near=step)
        if better.reach <= step.reach:
            break
        step = better
    share = _BOUNDARY_SHARE + _BOUNDARY_BONUS * min(1.0, predictor.reach, step.reach)
    return _moved(now, step, length=min(1.0, share * step.reach))


def _mehrotra(now: Iterate, predictor: Step, squares: np.ndarray) -> Target:
    """The target that undoes the predictor's second-order terms, and centres if it is short."""
    centring = max(1 - predictor.reach, 0.0) ** 3
    second_order = now.scaling.product(predictor.direction.x, predictor.direction.z)
    products = centring * now.mu * now.scaling.layout.identity - squares - second_order
    pair = centring * now.mu - now.tau * now.kappa * (1 + predictor.theta * predictor.phi)
    return Target(1 - centring, products, pair)


def _gondzio(now: Iterate, step: Step, target: Target) -> Target:
    """The target that would leave a longer step with no product far from μ."""
    scaling = now.scaling
    length = min(1.0, _TRIAL_FACTOR * step.reach + _TRIAL_EXTRA)
    mu = (1 - length * target.share) * now.mu
    x = scaling.point + length * step.direction.x
    z = scaling.point + length * step.direction.z
    pair = now.tau * now.kappa * (1 + length * step.theta) * (1 + length * step.phi)

    def correction(products: Any) -> np.ndarray:
        change = np.clip(products, _LOW * mu, _HIGH * mu) - products
        return np.maximum(change, -_HIGH * mu) / length

    products = target.products + scaling.spectral(correction, scaling.product(x, z))
    return Target(target.share, products, target.pair + float(correction(pair)))


def _moved(now: Iterate, step: Step, length: float) -> Iterate:
    """The iterate that lies so far along the step."""
    point = now.scaling.point
    x, free, y, z = step.direction
    return Iterate(
        now.problem,
        now.scaling.advance(point + length * x, point + length * z),
        now.free + length * free,
        now.y + length * y,
        now.tau * (1 + length * step.theta),
        now.kappa * (1 + length * step.phi),
    )
