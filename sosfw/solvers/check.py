"""The one check that every backend's answer must pass, on the problem as it was given.

A small residual r = b - Ax is not enough. It moves the optimum by about yᵀr, and in an SOS
program y holds moments, which can be huge. So the objective's error counts |y|ᵀ|r| in full.
Each equality is also judged against the size of its terms, so that a small coefficient
cannot hide behind a large one.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sosfw.errors import Status
from sosfw.solvers.problem import ConicProblem, scale_of
from sosfw.tolerances import TOLERANCES

# An equality whose right side is 0 is judged against at least this share of the largest right side.
_LEAST_SCALE = 1e-4
# Large terms excuse a residual only as far as if they were so many times the data.
_MOST_SCALE = 100
# A ray's gain counts only beyond this share of its terms, which rounding may have left.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Claim:
    """A backend's word: a solution (x, y), or a ray y if infeasible, or a ray x if unbounded."""

    status: Status
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    iterations: int = 0
    remark: str = ""


class Errors(NamedTuple):
    """How far a pair (x, y) is from optimal. Only `margin` is absolute."""

    primal: float
    dual: float
    objective: float
    margin: float

    @property
    def worst(self) -> float:
        """The largest relative error, which is infinite if one overflowed."""
        overflowed = math.isnan(self.primal + self.dual + self.objective)
        return math.inf if overflowed else max(self.primal, self.dual, self.objective)


@dataclass(frozen=True, eq=False)
class Verdict:
    """A claim after the check.

    Attributes:
        x: The solution, inside the cone, or the ray of an unbounded problem.
        y: The dual solution, or the ray of an infeasible problem.
        error: The worst relative error, which `tol` limits.
        margin: The estimated absolute error of the objective.
        reason: Why the status is neither optimal, infeasible nor unbounded.
    """

    status: Status
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    error: float = np.inf
    margin: float = np.inf
    reason: str = ""

    @property
    def decided(self) -> bool:
        """Whether the status is optimal, infeasible or unbounded."""
        return self.status not in (Status.inaccurate, Status.time_limit)


@np.errstate(all="ignore")
def check(problem: ConicProblem, claim: Claim, tol: float) -> Verdict:
    """The verdict on a claim. It has the claim's status only if the numbers bear that out."""
    if claim.status == Status.infeasible:
        return _check_infeasible(problem, claim)
    if claim.status == Status.unbounded:
        return _check_unbounded(problem, claim)
    return _check_solution(problem, claim, tol)


def _check_infeasible(problem: ConicProblem, claim: Claim) -> Verdict:
    """If the ray y passes, it comes back scaled to bᵀy = 1."""
    y = _within(claim.y, np.inf)
    if y is None:
        return _unusable(claim)
    y = y / scale_of(y)
    error = infeasibility_error(problem, y)
    if error <= TOLERANCES.ray:
        return Verdict(Status.infeasible, y=y / (problem.b @ y), error=error)
    return Verdict(Status.inaccurate, reason="its evidence of infeasibility was too weak")


def _check_unbounded(problem: ConicProblem, claim: Claim) -> Verdict:
    """If the ray x passes, it comes back inside the cone, and scaled to cᵀx = -1."""
    x = _within(claim.x, np.inf)
    if x is None:
        return _unusable(claim)
    x = problem.layout.project(x / scale_of(x))
    error = unboundedness_error(problem, x)
    if error <= TOLERANCES.ray:
        return Verdict(Status.unbounded, x=x / -(problem.c @ x), error=error)
    return Verdict(Status.inaccurate, reason="its evidence of unboundedness was too weak")


def _check_solution(problem: ConicProblem, claim: Claim, tol: float) -> Verdict:
    """A pair (x, y) that passes is optimal, whatever status the backend gave it."""
    x = _within(claim.x, TOLERANCES.diverged)
    y = _within(claim.y, TOLERANCES.diverged)
    if x is None or y is None:
        return _unusable(claim)
    x = problem.layout.project(x)
    z = dual_projection(problem, problem.c - problem.adjoint @ y)
    found = errors(problem, x, y, z)
    if found.worst <= tol:
        return Verdict(Status.optimal, x, y, found.worst, found.margin)
    reason = f"its relative error was {found.worst:.1e}, above the tolerance of {tol:.0e}"
    return Verdict(_failure(claim), x, y, found.worst, found.margin, reason)


def _within(vector: np.ndarray | None, limit: float) -> np.ndarray | None:
    """The vector, or None if an entry is NaN or as large as the limit."""
    if vector is None or not (np.abs(vector) < limit).all():
        return None
    return vector


def _unusable(claim: Claim) -> Verdict:
    return Verdict(_failure(claim), reason=claim.remark or "it returned no usable answer")


def _failure(claim: Claim) -> Status:
    """The status of a claim that does not pass."""
    return Status.time_limit if claim.status == Status.time_limit else Status.inaccurate


def errors(problem: ConicProblem, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Errors:
    """The errors of x and (y, z), where x and z lie in their cones."""
    residual = np.abs(problem.b - problem.A @ x)
    right_sides = np.abs(problem.b) / problem.row_sizes
    data_size = scale_of(right_sides)
    scales = _equality_scales(problem, x, right_sides, data_size)
    primal = (residual / problem.row_sizes / scales).max(initial=0.0)
    if not problem.c.any():
        return Errors(TOLERANCES.feasibility_factor * primal, 0.0, 0.0, 0.0)

    dual_residual = np.abs(problem.c - problem.adjoint @ y - z)
    cost_size = np.abs(problem.c).max()
    dual = dual_residual.max() / np.clip(np.abs(z).max(), cost_size, _MOST_SCALE * cost_size)

    value = problem.c @ x
    duality_gap = abs(value - problem.b @ y)
    margin = duality_gap + np.abs(y) @ residual + np.abs(x) @ dual_residual
    unit = max(abs(value + problem.offset), TOLERANCES.small_objective * data_size * cost_size)
    return Errors(primal, dual, margin / unit, margin)


def _equality_scales(
    problem: ConicProblem, x: np.ndarray, right_sides: np.ndarray, data_size: float
) -> np.ndarray:
    """What each equality's residual is compared with: the size of its terms, within limits.

    Like `right_sides`, these are in units of the equality's largest coefficient.
    """
    terms = right_sides + problem.absolute @ problem.layout.magnitudes(x) / problem.row_sizes
    is_nonzero = right_sides > 0
    least_nonzero = right_sides[is_nonzero].min(initial=data_size)
    floor = np.where(is_nonzero, right_sides, max(least_nonzero, _LEAST_SCALE * data_size))
    return np.clip(terms, floor, _MOST_SCALE * data_size)


def infeasibility_error(problem: ConicProblem, y: np.ndarray) -> float:
    """How far y is from showing infeasibility by bᵀy > 0 with -Aᵀy in the dual cone."""
    gain = problem.b @ y - _ROUNDING * (np.abs(problem.b) @ np.abs(y))
    if not gain > 0:
        return np.inf
    z = -(problem.adjoint @ y)
    violation = np.abs(z - dual_projection(problem, z)).max(initial=0.0)
    return violation * np.abs(problem.b / problem.row_sizes).max() / gain


def unboundedness_error(problem: ConicProblem, x: np.ndarray) -> float:
    """How far x, in the cone, is from a ray with Ax = 0 and cᵀx < 0."""
    gain = -(problem.c @ x) - _ROUNDING * (np.abs(problem.c) @ np.abs(x))
    if not gain > 0:
        return np.inf
    violation = np.abs(problem.A @ x / problem.row_sizes).max(initial=0.0)
    return violation * np.abs(problem.c).max() / gain


def dual_projection(problem: ConicProblem, z: np.ndarray) -> np.ndarray:
    """The nearest point of the dual cone, whose free entries are 0."""
    nearest = problem.layout.project(z)
    nearest[: problem.layout.free] = 0
    return nearest
