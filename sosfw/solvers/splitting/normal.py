"""Solve the normal equations of a projection on Ax = b.

Most entries of a Gram matrix enter one equality alone, so AAᵀ is a diagonal D plus UUᵀ, where U
holds the few other columns: multipliers and unknowns (Zheng, Fantuzzi and Papachristodoulou,
arXiv:1708.04174). Only a matrix of that smaller size is factored, once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from sosfw import memory

Solve = Callable[[np.ndarray], np.ndarray]

# Added to a diagonal, as a share of it, so that repeated equalities do no harm.
RIDGE = 1e-11
# Keeps the ridge from being 0.
_TINY = 1e-100
# U is multiplied as a dense matrix if more than this share of its entries are nonzero.
_DENSE_PRODUCT = 0.2
# A matrix is factored as a dense one if its nonzeros exceed this share of its entries, less so
# many. So a small one always is. That needs so many bytes for each entry.
_DENSE_FACTOR = 0.1
_DENSE_ALLOWANCE = 9000
_DENSE_BYTES = 30
# SuperLU keeps a diagonal pivot that is at least this share of its column's largest entry.
_PIVOT_THRESHOLD = 1e-6
# A column of U is long if it has more than 10 + 3·√rows entries. Long columns are set apart only
# while they are fewer than this share of the rows.
_LONG_BASE = 10
_LONG_FACTOR = 3
_MOST_LONG_SHARE = 0.25


def normal_solver(diagonal: np.ndarray, shared: sparse.csr_array) -> Solve:
    """A function that solves with D + UUᵀ, for a vector or for columns. `shared` is Uᵀ."""
    count, height = shared.shape
    if count >= height:
        return _factored_whole(diagonal, shared)
    inverse = np.divide(1, diagonal, out=np.zeros(height), where=diagonal > 0)
    if not count:
        return lambda right: (inverse * right.T).T
    return _factored_core(inverse, np.flatnonzero(diagonal == 0), shared)


def factored(matrix: Any) -> Solve:
    """A function that solves with a dense or sparse symmetric matrix."""
    if sparse.issparse(matrix) and _is_better_dense(matrix):
        if _DENSE_BYTES * matrix.shape[0] ** 2 > memory.capacity():
            raise np.linalg.LinAlgError("The factor would not fit.")
        matrix = matrix.toarray()
    if not sparse.issparse(matrix):
        lu, pivots, _ = linalg.lapack.dgetrf(matrix)
        return lambda right: linalg.lapack.dgetrs(lu, pivots, right)[0]
    options = {"SymmetricMode": True}
    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, options=options).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError("The equalities are singular.") from error


def _is_better_dense(matrix: sparse.sparray) -> bool:
    return matrix.nnz > _DENSE_FACTOR * matrix.shape[0] ** 2 - _DENSE_ALLOWANCE


def _factored_core(inverse: np.ndarray, bare: np.ndarray, shared: Any) -> Solve:
    """Solve for w = Uᵀy first. Then an equality with a term in D gives its y.

    `inverse` is D⁻¹, with zeros for the other equalities, the `bare` ones. Their y is found with w.
    """
    count, height = shared.shape
    if shared.nnz > _DENSE_PRODUCT * count * height:
        shared = shared.toarray()
    weighted = shared * inverse
    border = sparse.csr_array(shared[:, bare])
    core = sparse.csr_array(weighted @ shared.T) + sparse.eye_array(count)
    ridge = sparse.diags_array(RIDGE * (1 / core.diagonal()) @ border**2 + _TINY)
    solve_core = factored(sparse.block_array([[core, -border], [-border.T, -ridge]]))
    if sparse.issparse(weighted):
        weighted = weighted.tocsr()
    outward = weighted.T

    def solve(right: np.ndarray) -> np.ndarray:
        found = solve_core(np.concatenate([weighted @ right, -right[bare]]))
        y = (inverse * right.T).T - outward @ found[:count]
        y[bare] = found[count:]
        return y

    return solve


def _factored_whole(diagonal: np.ndarray, shared: sparse.csr_array) -> Solve:
    """Factor D + UUᵀ itself. The long columns would fill it, so they come by Woodbury's formula."""
    height = len(diagonal)
    is_long = np.diff(shared.indptr) > _LONG_BASE + _LONG_FACTOR * np.sqrt(height)
    if is_long.sum() >= _MOST_LONG_SHARE * height:
        is_long[:] = False
    short = shared[~is_long]
    matrix = short.T @ short + sparse.diags_array(diagonal)
    ridge = RIDGE * (diagonal + shared.power(2).sum(axis=0)) + _TINY
    solve_short = factored(matrix + sparse.diags_array(ridge))
    if not is_long.any():
        return solve_short
    long = shared[is_long]
    solved = solve_short(long.T.toarray())
    solve_long = factored(long @ solved + np.eye(is_long.sum()))

    def solve(right: np.ndarray) -> np.ndarray:
        y = solve_short(right)
        return y - solved @ solve_long(long @ y)

    return solve
