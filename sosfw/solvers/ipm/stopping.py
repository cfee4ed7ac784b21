"""When to stop, and which iterate to return."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sosfw.errors import Status
from sosfw.solvers import check
from sosfw.solvers.check import Claim, Errors
from sosfw.solvers.ipm.step import Iterate
from sosfw.solvers.problem import ConicProblem
from sosfw.tolerances import TOLERANCES

_MOST_ITERATIONS = 200
# The share of `tol` that the method aims at.
_AIM = 0.9
# The same where iterations are cheap.
_CHEAP_AIM = 1e-4
# That aim is not below this, unless `tol` asks for it.
_LEAST_AIM = 1e-13
# A ray must be so many times better than the check asks.
_RAY_ACCURACY = 100
# A ray is looked for once κ outgrows τ, or the gap is at most so many times κ.
_RAY_GAP = 10
# The best iterate is forgotten if a later y puts its error at so many times its margin.
_OUTWEIGHED = 10

# The error, or the gap, has made progress if it falls to this share.
_PROGRESS = 0.7
# The gap must do so within so many iterates, counting both ends.
_GAP_WINDOW = 6
# The error must do so within so many iterations,
_PATIENCE = 40
# or so many once it meets `tol`.
_PATIENCE_WITHIN_TOL = 2
# The path has ended once the gap is this share of the first.
_LAST_GAP = 1e-32


class Referee:
    """Judge each iterate by the check's measures, and keep the best.

    Where iterations are cheap the method goes on well past the tolerance, since further digits
    decide borderline cases and make rounding to an exact proof easier. `project` is the projection
    on the null space of the free variables' columns.

    Attributes:
        report: The last iterate's errors, for a line of progress.
    """

    def __init__(
        self,
        problem: ConicProblem,
        tol: float,
        cheap: bool,
        project: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._problem = problem
        self._tol = tol
        self._project = project
        self._aim = min(tol / 2, max(_CHEAP_AIM * tol, _LEAST_AIM)) if cheap else _AIM * tol
        self._best = Claim(Status.inaccurate)
        self._best_error = np.inf
        self._best_margin = np.inf
        self._gaps: list[float] = []
        self._idle = 0  # the iterations since the error last made progress
        self.report = ""

    @property
    def best(self) -> Claim:
        """The best solution so far, or a ray."""
        return replace(self._best, iterations=len(self._gaps) - 1)

    def satisfied(self, iterate: Iterate) -> bool:
        """Take note of the next iterate, and return whether to stop."""
        tau = iterate.tau
        self._gaps.append(iterate.x @ iterate.z + tau * iterate.kappa)
        x, y = iterate.x / tau, iterate.y / tau
        errors = self._errors(iterate, x, y)
        self.report = (
            f"step {len(self._gaps) - 1:3}  primal {errors.primal:.0e}  dual {errors.dual:.0e}  "
            f"gap {errors.objective:.0e}"
        )
        self._keep_if_best(x, y, errors)
        ray = self._ray(iterate)
        if ray is not None:
            self._best = ray
            return True
        return self._best_error <= self._aim or self._has_stalled()

    def _errors(self, iterate: Iterate, x: np.ndarray, y: np.ndarray) -> Errors:
        """The errors of the iterate, which stands for the solution (x, y)."""
        problem = self._problem
        errors = check.errors(problem, x, y, iterate.z / iterate.tau)
        if errors.primal < errors.dual <= self._tol < errors.worst:
            # Late on a hard path z drifts from c - Aᵀy, and the check will go by the latter.
            slack = problem.c - problem.adjoint @ iterate.y / iterate.tau
            by_slack = check.errors(problem, x, y, check.dual_projection(problem, slack))
            if by_slack.worst < errors.worst:
                return by_slack
        return errors

    def _keep_if_best(self, x: np.ndarray, y: np.ndarray, errors: Errors) -> None:
        self._idle += 1
        if errors.dual <= self._tol and self._is_outweighed(y):
            self._best_error = np.inf
        if errors.worst < self._best_error:
            if errors.worst <= _PROGRESS * self._best_error:
                self._idle = 0
            self._best = Claim(Status.optimal, x, y)
            self._best_error = errors.worst
            self._best_margin = errors.margin

    def _is_outweighed(self, y: np.ndarray) -> bool:
        """Whether the best iterate only looked good because y had not yet grown to its size."""
        problem, x = self._problem, self._best.x
        if x is None or not problem.c.any():
            return False
        weighted_residual = np.abs(y) @ np.abs(problem.b - problem.A @ x)
        return bool(weighted_residual > _OUTWEIGHED * self._best_margin)

    def _ray(self, iterate: Iterate) -> Claim | None:
        """The claim that the problem is infeasible or unbounded, if the iterate shows that."""
        problem, tau, kappa = self._problem, iterate.tau, iterate.kappa
        # As the path nears a ray, κ makes up most of bᵀy - cᵀx, and outgrows τκ.
        if kappa * max(tau, 1.0) < self._gaps[-1] / _RAY_GAP and kappa < tau:
            return None
        aim = TOLERANCES.ray / _RAY_ACCURACY
        if problem.b @ iterate.y > 0:
            y = self._project(iterate.y)
            if check.infeasibility_error(problem, y) <= aim:
                return Claim(Status.infeasible, y=y)
        if check.unboundedness_error(problem, iterate.x) <= aim:
            return Claim(Status.unbounded, x=iterate.x)
        return None

    def _has_stalled(self) -> bool:
        gaps = self._gaps
        is_crawling = len(gaps) > _GAP_WINDOW and gaps[-1] > _PROGRESS * gaps[-_GAP_WINDOW]
        is_spent = gaps[-1] < _LAST_GAP * gaps[0] or len(gaps) > _MOST_ITERATIONS
        patience = _PATIENCE_WITHIN_TOL if self._best_error <= self._tol else _PATIENCE
        return is_crawling or is_spent or self._idle > patience
