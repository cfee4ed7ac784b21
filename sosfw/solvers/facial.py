"""Facial reduction (Borwein and Wolkowicz, 1981), for problems whose solutions are all singular.

If Z = -Aᵀy is in the cone and bᵀy = 0, every feasible x is orthogonal to Z, so it lies on a smaller
cone. There the problem may have the interior that solvers need. A wrong face would give a wrong
optimum, so one counts only if its Z holds to the precision of floats.

This file finds y and reduces the problem. `subcones` turns a y into the smaller cone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy import sparse

from sosfw.errors import Status
from sosfw.solvers import check, ipm, subcones
from sosfw.solvers.check import Claim, Verdict
from sosfw.solvers.problem import ConicProblem, scale_of
from sosfw.solvers.settings import Settings
from sosfw.solvers.subcones import Subcone
from sosfw.tolerances import TOLERANCES

# The most faces, one inside the other.
_MOST_FACES = 6
# Finding a face takes dense eigenvalues of the equalities, a few times: seconds for each rows³.
_CUBE_SECONDS = 1e-9
# With a margin further from 0 than this, there is no face to look for.
_ZERO_MARGIN = 1e-6

# Z's eigenvalues, as shares of the largest, are split into zeros and the rest at their widest gap.
# Smaller ones count as this.
_EIGENVALUE_FLOOR = 1e-12
# The gap must end above this.
_LEAST_NONZERO = 1e-5
# The cut-off is so many times below the gap's end.
_BELOW_GAP_END = 10
# The face of most problems has a basis of simple fractions, which says what y should be. These are
# guesses at the basis's error, for reading it so. The last, 0, takes the basis as it is, and then y
# is polished so many times.
_BASIS_ERRORS = (1e-6, 1e-4, 1e-8, 0.0)
_POLISHING_ROUNDS = 4

# A combination of the scaled equalities vanishes if its squared length is below this share.
_NULL_EIGENVALUE = 1e-11
# Then none of its coefficients on the face may exceed this.
_NULL_COEFFICIENT = 1e-11
# A coefficient below this share of its row's largest is what rounding has left of 0.
_ROUNDING = 1e-14
# Rows are multiplied as a dense matrix if more than one entry in so many is nonzero.
_SPARSITY = 20
# Keeps a size from being 0.
_TINY = 1e-300

# The distances along the exposing y at which a dual solution is tried, until its error is so many
# times below the tolerance.
_DUAL_DISTANCES = (0, *10.0 ** np.arange(13))
_DUAL_ACCURACY = 100


@dataclass(frozen=True, eq=False)
class Face:
    """The problem on a face: x = lift · x', with only the equalities `rows`. `y` exposes it."""

    original: ConicProblem
    problem: ConicProblem
    lift: sparse.csr_array
    rows: np.ndarray
    y: np.ndarray

    def back(self, found: Verdict, tol: float) -> Verdict:
        """The verdict on the original problem, from an optimal one on the face.

        The dual solution is seldom attained, so it goes along `y` until it is feasible.
        """
        assert found.x is not None
        assert found.y is not None
        whole = self.original
        x = self.lift @ found.x
        padded = np.bincount(self.rows, found.y, len(whole.b))
        for distance in _DUAL_DISTANCES:
            y = padded + distance * self.y
            z = check.dual_projection(whole, whole.c - whole.adjoint @ y)
            errors = check.errors(whole, x, y, z)
            if errors.dual < tol / _DUAL_ACCURACY:
                break
        error = max(found.error, errors.primal)
        if error > tol:
            return Verdict(Status.inaccurate, reason="the answer on its face missed an equality")
        return replace(found, x=x, y=y, error=error)


def solve(
    problem: ConicProblem,
    settings: Settings,
    attempt: Callable[[ConicProblem], tuple[Verdict, int]],
) -> tuple[Verdict, int]:
    """The verdict and the iterations, from going down the faces until `attempt` passes on one."""
    faces: list[Face] = []
    iterations = 0
    while len(faces) < _MOST_FACES and settings.remaining > 0:
        claim = ipm.run(_margin_problem(problem), replace(settings, tol=TOLERANCES.rounding))
        iterations += claim.iterations
        if not settings.allows(_CUBE_SECONDS * len(problem.b) ** 3):
            break
        face = _face(problem, claim)
        if face is None:
            break
        faces.append(face)
        problem = face.problem
        found, steps = attempt(problem)
        iterations += steps
        if found.status == Status.optimal:
            return _back_through(faces, found, settings.tol), iterations
    reason = "no answer passed on a smaller cone" if faces else "it found no smaller cone"
    return Verdict(Status.inaccurate, reason=reason), iterations


def _back_through(faces: list[Face], found: Verdict, tol: float) -> Verdict:
    """The verdict on the first problem, from one on the last face."""
    for face in reversed(faces):
        found = face.back(found, tol)
        if not found.decided:
            break
    return found


def _margin_problem(problem: ConicProblem) -> ConicProblem:
    """Minimise s, with A(x - s·e) = b(τ - s) and eᵀx + τ fixed. The least is 0 with no interior.

    This problem and its dual both have one. The variable is s, then x with τ among its entries.
    """
    layout = problem.layout
    A = problem.A / problem.row_sizes[:, None]
    b = _right_side(problem)
    e = layout.identity
    x_columns = sparse.vstack([A, sparse.csr_array(e[None])], format="csc")
    s_column = np.r_[b - A @ e, 0][:, None]
    tau_column = np.r_[-b, 1][:, None]
    columns = [s_column, x_columns[:, : layout.free], tau_column, x_columns[:, layout.free :]]
    matrix = sparse.hstack([sparse.csc_array(part) for part in columns], format="csr")
    wider = replace(layout, free=layout.free + 1, nonnegative=layout.nonnegative + 1)
    cost = np.eye(1, wider.size)[0]
    return ConicProblem(cost, matrix, np.r_[0 * b, e @ e + 1], wider, offset=1.0)


def _right_side(problem: ConicProblem) -> np.ndarray:
    """b for the scaled equalities, at unit size."""
    b = problem.b / problem.row_sizes
    return b / scale_of(b)


def _face(problem: ConicProblem, margin: Claim) -> Face | None:
    """The face that the dual solution of the margin problem exposes, if it exposes one."""
    if margin.x is None or margin.y is None or abs(margin.x[0]) > _ZERO_MARGIN:
        return None
    y = margin.y[:-1] / problem.row_sizes
    eigenvalues = subcones.eigenvalues(problem, y)
    largest = eigenvalues[-1]
    if not largest > 0:
        return None
    cutoff = _cutoff(eigenvalues)
    for error in _BASIS_ERRORS:
        polished = _polished(problem, y / largest, cutoff, error)
        subcone = subcones.where_small(problem, polished, cutoff, error)
        if subcone.layout.size < problem.layout.size and _exposes(problem, polished, subcone):
            return _reduced(problem, subcone, polished)
    return None


def _cutoff(eigenvalues: np.ndarray) -> float:
    """The share of the largest of these ascending eigenvalues, below which one counts as 0."""
    shares = np.maximum(np.r_[0, eigenvalues] / eigenvalues[-1], _EIGENVALUE_FLOOR)
    gaps = np.where(shares[1:] > _LEAST_NONZERO, shares[1:] / shares[:-1], 0)
    return shares[np.argmax(gaps) + 1] / _BELOW_GAP_END


def _polished(problem: ConicProblem, y: np.ndarray, cutoff: float, error: float) -> np.ndarray:
    """The nearest y whose Z vanishes on the face that this one roughly exposes."""
    for _ in range(1 if error else _POLISHING_ROUNDS):
        subcone = subcones.where_small(problem, y, cutoff, error)
        null = _null_rows(problem, subcone.kernel if error else subcone.lift)
        y = null @ (null.T @ (y * problem.row_sizes)) / problem.row_sizes
    return y


def _exposes(problem: ConicProblem, y: np.ndarray, subcone: Subcone) -> bool:
    """Whether bᵀy = 0, and Z vanishes on the subcone, to the precision of floats."""
    z = problem.adjoint @ y
    size = max(np.abs(z).max(), _TINY)
    on_subcone = np.abs(subcone.kernel.T @ z).max(initial=0)
    on_right_side = abs(_right_side(problem) @ (y * problem.row_sizes))
    return max(on_subcone, on_right_side) < TOLERANCES.face * size * np.sqrt(len(z))


def _reduced(problem: ConicProblem, subcone: Subcone, y: np.ndarray) -> Face | None:
    """The problem on the subcone, without the equalities that now repeat others.

    If some only nearly do, the face is off, and this is None.
    """
    lift = subcone.lift
    A = sparse.csr_array(problem.A @ lift)
    null = _null_rows(problem, lift)
    if np.abs((null.T / problem.row_sizes) @ A).max(initial=0) > _NULL_COEFFICIENT:
        return None
    _, pivots = scipy.linalg.qr(null.T, mode="r", pivoting=True)
    rows = np.sort(pivots[null.shape[1] :])  # The first pivots are the rows that repeat others.
    row_size_of_entry = np.repeat(problem.row_sizes, np.diff(A.indptr))
    A.data[np.abs(A.data) < _ROUNDING * row_size_of_entry] = 0
    A.eliminate_zeros()
    c = lift.T @ problem.c
    smaller = ConicProblem(c, A[rows], problem.b[rows], subcone.layout, problem.offset)
    return Face(problem, smaller, lift, rows, y)


def _null_rows(problem: ConicProblem, columns: sparse.csr_array) -> np.ndarray:
    """Orthonormal combinations of the scaled equalities that all but vanish on these columns."""
    rows = (problem.A @ columns) / problem.row_sizes[:, None]
    b = _right_side(problem)
    if rows.nnz > rows.shape[0] * rows.shape[1] / _SPARSITY:
        rows = rows.toarray()
    values, vectors = np.linalg.eigh(rows @ rows.T + np.outer(b, b))
    is_null = values < _NULL_EIGENVALUE * max(values[-1], 1.0)
    null, rest = vectors[:, is_null], vectors[:, ~is_null]
    # Forming the product squared the errors. One step of refinement mends that.
    image = rows @ (rows.T @ null) + np.outer(b, b @ null)
    return null - rest @ (rest.T @ image / values[~is_null, None])
