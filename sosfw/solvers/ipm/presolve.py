"""Make a problem fit for the interior-point method: independent, well-scaled equalities.

Each step returns a smaller problem with the way back, or a claim if it settles the problem.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from sosfw.errors import Status
from sosfw.solvers.check import Claim
from sosfw.solvers.problem import ConicProblem, largest_in_rows, scale_of
from sosfw.solvers.settings import Settings

WayBack = Callable[[Claim], Claim]
Reduction = tuple[ConicProblem, WayBack]
_NONE = np.zeros(0, dtype=np.intp)  # no rows, or no columns

# Beyond this many flops, dependent rows are left to the shift in the Cholesky factorisation.
_RANK_FLOPS = 2e11
# So they are if the time left is too short at this rate. Pivoting is bound by the memory's speed.
_RANK_RATE = 1e9
# With fewer entries in A, the vectors stay in the cache whatever the order of the equalities.
_CACHED_ENTRIES = 150_000

# The most passes of Ruiz's scaling.
_SCALING_PASSES = 10
# It ends once log₂ of every size is within this.
_BALANCED_BITS = 1.1
# The path starts at the identity. Where many cones share an entry, its image would dwarf b. So b is
# scaled up until the image is at most so many times as large.
_IDENTITY_FACTOR = 3

# The most passes that set aside the rows with a column to themselves.
_PEELING_PASSES = 50
# Fewer rows than this are factored together, and not split into connected groups.
_GROUPED_ROWS = 200
# A row of unit length is dependent if its pivot is no larger than this.
_ZERO_PIVOT = 1e-12
# Dependent rows contradict each other if their right sides disagree by more than this share.
_CONTRADICTION = 1e-11


def presolve(
    problem: ConicProblem, settings: Settings, solve: Callable[[ConicProblem], Claim]
) -> Claim:
    """Reduce the problem, solve it with `solve`, and take the claim back to the original."""
    ways_back = []
    steps: list[Callable[[ConicProblem], Reduction | Claim]] = [
        _solve_for_singletons,
        _sort_rows,
        _equilibrate,
        partial(_drop_free_repeats, settings),
        partial(_drop_repeated_rows, settings),
    ]
    for step in steps:
        result = step(problem) if settings.remaining > 0 else Claim(Status.time_limit)
        if isinstance(result, Claim):
            claim = result
            break
        problem, way_back = result
        ways_back.append(way_back)
    else:
        claim = solve(problem)
    for way_back in reversed(ways_back):
        claim = way_back(claim)
    return claim


def _unchanged(problem: ConicProblem) -> Reduction:
    return problem, lambda claim: claim


def _solve_for_singletons(problem: ConicProblem) -> Reduction:
    """A free variable that appears in one equality is given by it. Both go."""
    free = problem.adjoint[: problem.layout.free]
    columns = np.flatnonzero(np.diff(free.indptr) == 1)
    rows, first = np.unique(free.indices[free.indptr[columns]], return_index=True)
    columns = columns[first]
    if not len(rows):
        return _unchanged(problem)
    pivots = free.data[free.indptr[columns]]
    prices = problem.c[columns] / pivots
    equations = problem.A[rows]
    priced = replace(
        problem,
        c=problem.c - equations.T @ prices,
        offset=problem.offset + prices @ problem.b[rows],
    )
    smaller, pad = _without(priced, rows, columns)

    def way_back(claim: Claim) -> Claim:
        claim = pad(claim)
        is_ray = claim.status in (Status.infeasible, Status.unbounded)
        if claim.x is not None:
            right_sides = 0 if is_ray else problem.b[rows]
            claim.x[columns] = (right_sides - equations @ claim.x) / pivots
        if claim.y is not None and not is_ray:
            claim.y[rows] = prices
        return claim

    return smaller, way_back


def _sort_rows(problem: ConicProblem) -> Reduction:
    """Sort the equalities by their last entries, so that products run through memory in order."""
    A = problem.A
    if A.nnz < _CACHED_ENTRIES:
        return _unchanged(problem)
    last_columns = A.sorted_indices().indices[A.indptr[1:] - 1]
    order = np.argsort(last_columns, kind="stable")

    def way_back(claim: Claim) -> Claim:
        return replace(claim, y=None if claim.y is None else claim.y[np.argsort(order)])

    return replace(problem, A=A[order], b=problem.b[order]), way_back


def _equilibrate(problem: ConicProblem) -> Reduction:
    """Scale the rows and the cones, and then give b and c about unit size."""
    A, row_scales, column_scales = _ruiz(problem)
    b = problem.b * row_scales
    c = problem.c * column_scales
    at_identity = np.abs(A @ problem.layout.identity).max(initial=0.0)
    primal = scale_of(b) / max(at_identity / _IDENTITY_FACTOR, 1.0)
    dual = scale_of(c)

    def way_back(claim: Claim) -> Claim:
        x = None if claim.x is None else claim.x * column_scales * primal
        y = None if claim.y is None else claim.y * row_scales * dual
        return replace(claim, x=x, y=y)

    offset = problem.offset / (primal * dual)
    return ConicProblem(c / dual, A, b / primal, problem.layout, offset), way_back


def _ruiz(problem: ConicProblem) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """A after Ruiz's scaling, and the scales of its rows and columns. A cone has one scale."""
    A = problem.A.copy()
    cone_of = problem.layout.cone_of
    row_of = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    row_scales, column_scales = np.ones(A.shape[0]), np.ones(A.shape[1])
    for _ in range(_SCALING_PASSES):
        cone_sizes = np.zeros(len(cone_of))
        np.maximum.at(cone_sizes, cone_of[A.indices], np.abs(A.data))
        row_sizes = _ones_for_zeros(largest_in_rows(A))
        column_sizes = _ones_for_zeros(cone_sizes[cone_of])
        if np.abs(np.log2(np.r_[row_sizes, column_sizes])).max(initial=0.0) < _BALANCED_BITS:
            break
        row_scales = row_scales / np.sqrt(row_sizes)
        column_scales = column_scales / np.sqrt(column_sizes)
        A.data = problem.A.data * row_scales[row_of] * column_scales[A.indices]
    return A, row_scales, column_scales


def _ones_for_zeros(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, 1.0)


def _drop_free_repeats(settings: Settings, problem: ConicProblem) -> Reduction | Claim:
    """Delete free variables whose columns repeat others. If the costs disagree, that is a ray."""
    free = problem.layout.free
    columns, ray = _dependent(problem.adjoint[:free], -problem.c[:free], settings)
    if ray is not None:
        return Claim(Status.unbounded, x=np.r_[ray, np.zeros(problem.layout.size - free)])
    return _without(problem, _NONE, columns)


def _drop_repeated_rows(settings: Settings, problem: ConicProblem) -> Reduction | Claim:
    """Delete the equalities that repeat others. If the right sides disagree, that is a ray."""
    rows, ray = _dependent(problem.A, problem.b, settings)
    if ray is not None:
        return Claim(Status.infeasible, y=ray)
    return _without(problem, rows, _NONE)


def _without(problem: ConicProblem, rows: np.ndarray, columns: np.ndarray) -> Reduction:
    """Delete equalities and free variables. The way back fills their places with zeros."""
    if not len(rows) and not len(columns):
        return _unchanged(problem)
    height, width = problem.A.shape
    kept_rows = np.delete(np.arange(height), rows)
    kept_columns = np.delete(np.arange(width), columns)
    layout = replace(problem.layout, free=problem.layout.free - len(columns))
    A = problem.A[kept_rows][:, kept_columns]
    smaller = ConicProblem(problem.c[kept_columns], A, problem.b[kept_rows], layout, problem.offset)

    def way_back(claim: Claim) -> Claim:
        x = None if claim.x is None else np.bincount(kept_columns, claim.x, width).astype(float)
        y = None if claim.y is None else np.bincount(kept_rows, claim.y, height).astype(float)
        return replace(claim, x=x, y=y)

    return smaller, way_back


def _dependent(
    matrix: sparse.csr_array, values: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows that repeat others, and if `values` disagrees, w with wᵀmatrix = 0 < wᵀvalues."""
    repeats = [_NONE]
    for rows in _suspects(matrix):
        block = matrix[rows]
        used = np.unique(block.indices)
        flops = len(used) * len(rows) * min(len(used), len(rows))
        if flops > _RANK_FLOPS or not settings.allows(flops / _RANK_RATE):
            continue
        dropped, null = _null_space(block[:, used].toarray())
        excess = null @ values[rows]
        term_sizes = np.abs(null).max(axis=1, initial=0.0) * np.abs(values[rows]).max()
        noise = _CONTRADICTION * term_sizes
        if (np.abs(excess) > noise).any():
            worst = np.argmax(np.abs(excess) - noise)
            return rows, np.bincount(rows, null[worst] / excess[worst], len(values))
        repeats.append(rows[dropped])
    return np.concatenate(repeats), None


def _suspects(matrix: sparse.csr_array) -> list[np.ndarray]:
    """Groups of rows that may be dependent. A row with a column to itself cannot be."""
    rows = np.arange(matrix.shape[0])
    for _ in range(_PEELING_PASSES):
        if not len(rows):
            break
        is_lone_column = np.bincount(matrix.indices, minlength=matrix.shape[1]) == 1
        is_suspect = abs(matrix) @ is_lone_column.astype(float) == 0
        if is_suspect.all():
            break
        rows, matrix = rows[is_suspect], matrix[is_suspect]
    if not len(rows):
        return []
    if len(rows) < _GROUPED_ROWS:
        return [rows]
    return _connected_groups(rows, matrix)


def _connected_groups(rows: np.ndarray, matrix: sparse.csr_array) -> list[np.ndarray]:
    """`rows`, which numbers the rows of the matrix, in groups that share no column."""
    graph = sparse.block_array([[None, matrix], [matrix.T, None]])
    _, labels = csgraph.connected_components(graph, directed=False)
    row_labels = labels[: len(rows)]
    order = np.argsort(row_labels, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(row_labels[order])) + 1)


def _null_space(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dependent rows of a dense block, each with the combination of rows that vanishes."""
    if not block.size:
        return np.arange(len(block)), np.eye(len(block))
    norms = np.linalg.norm(block, axis=1)
    norms[norms == 0] = 1
    upper, order = linalg.qr(block.T / norms, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(upper.diagonal()) > _ZERO_PIVOT).sum())
    null = np.zeros((len(block) - rank, len(block)))
    null[:, order[rank:]] = np.eye(len(null))
    null[:, order[:rank]] = -linalg.solve_triangular(upper[:rank, :rank], upper[:rank, rank:]).T
    return order[rank:], null / norms
