"""The projection on the equalities."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sosfw.solvers.problem import ConicProblem
from sosfw.solvers.splitting.normal import RIDGE, factored, normal_solver

# From a point to the nearest one of a set, and the multipliers of Ax = b there.
Projection = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# A free variable weighs this much less than an entry of a cone, so that it moves easily.
_FREE_EASE = 100.0
# The ridge of the equalities that `narrowed` adds, as a share of their diagonal.
_ADDED_RIDGE = 100 * RIDGE
# The right-hand sides that are solved together.
_COLUMNS = 16
# The most steps of conjugate gradients in `shortest`.
_MOST_STEPS = 60


class Affine:
    """The set Ax = b. Distances to it count a free variable less than an entry of a cone."""

    def __init__(self, problem: ConicProblem) -> None:
        layout = problem.layout
        self._problem = problem
        self._A = problem.adjoint.T
        self._ease = np.r_[np.full(layout.free, _FREE_EASE), np.ones(layout.size - layout.free)]
        self._solve = normal_solver(*_diagonal_and_shared(problem, self._ease))

    def multipliers(self, x: np.ndarray) -> np.ndarray:
        """The multipliers y of the solution that is nearest to x."""
        return self._solve(self._problem.b - self._A @ x)

    def project(self, x: np.ndarray) -> np.ndarray:
        """The solution that is nearest to x."""
        return x + self._move(self.multipliers(x))

    def narrowed(self, B: sparse.csr_array, watch: Callable[[], None]) -> Projection:
        """The projection on the part with Bx = 0, for a few more equalities, which may repeat."""
        if not B.shape[0]:
            return self._project_with_multipliers
        crossed = sparse.csr_array(B @ self._problem.adjoint)
        schur = (B @ B.T).toarray()
        schur[np.diag_indices(len(schur))] *= 1 + _ADDED_RIDGE
        for start in range(0, len(schur), _COLUMNS):
            watch()
            rows = slice(start, start + _COLUMNS)
            schur[rows] -= (crossed @ self._solve(crossed[rows].T.toarray(order="C"))).T
        solve_added = factored(schur)
        B_transposed, crossed_transposed = B.T, crossed.T

        def project(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            y = self.multipliers(x)
            w = solve_added(B @ x + crossed @ y)
            y += self._solve(crossed_transposed @ w)
            return x + self._move(y) - B_transposed @ w, y

        return project

    def shortest(
        self,
        part: Callable[[np.ndarray], np.ndarray],
        to: np.ndarray,
        error: float,
        watch: Callable[[], None],
    ) -> np.ndarray:
        """The shortest move along the set whose `part`, a projection, is nearest `to`."""
        scales = np.sqrt(self._ease)

        def along(x: np.ndarray) -> np.ndarray:
            watch()
            return (x - self._move(self._solve(self._A @ x))) / scales

        normal = LinearOperator((len(to), len(to)), lambda v: along(part(v)), dtype=float)
        move, _ = cg(normal, along(to), rtol=error, maxiter=_MOST_STEPS)
        return scales * move

    def prices(self, c: np.ndarray) -> np.ndarray:
        """The y for which Aᵀy is nearest to c, after one step of refinement."""
        y = self._solve(self._A @ (self._ease * c))
        residual = c - self._problem.adjoint @ y
        return y + self._solve(self._A @ (self._ease * residual))

    def _project_with_multipliers(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y = self.multipliers(x)
        return x + self._move(y), y

    def _move(self, y: np.ndarray) -> np.ndarray:
        """The change of x that these multipliers stand for."""
        change = self._problem.adjoint @ y
        change[: self._problem.layout.free] *= _FREE_EASE
        return change


def _diagonal_and_shared(
    problem: ConicProblem, ease: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """D and Uᵀ, with A·diag(ease)·Aᵀ = D + UUᵀ. D has the columns that enter one equality alone."""
    adjoint, mirror = problem.adjoint, problem.layout.mirror
    counts = np.diff(adjoint.indptr)  # of the equalities that each column enters
    is_lone_entry = np.repeat(counts == 1, counts)
    squares = adjoint.data[is_lone_entry] ** 2 * ease[counts == 1]
    diagonal = np.bincount(adjoint.indices[is_lone_entry], squares, len(problem.b)).astype(float)
    # The columns of X_ij and X_ji are equal, so one of them is kept, and counts twice.
    shared = np.flatnonzero((counts > 1) & (mirror >= np.arange(len(mirror))))
    copies = np.where(mirror[shared] == shared, 1, 2)
    return diagonal, sparse.diags_array(np.sqrt(ease[shared] * copies)) @ adjoint[shared]
