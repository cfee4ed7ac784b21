"""The iterative change of basis, after Ahmadi and Hall, and Liao and Zheng.

Every inner cone holds the nonnegative diagonal matrices. So in the eigenbasis of a feasible
matrix that matrix is still feasible, and the next solve can only improve on it. The inner side
follows X, and the outer side Z.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from sosfw import memory
from sosfw.errors import Status
from sosfw.sdp.data import Block, Data, starts
from sosfw.sdp.relaxation import Point, Relaxation
from sosfw.solvers import Settings

# Solutions have low rank. A little of the earlier ones orders the basis of their null space.
_MEMORY = 0.1
# A side ends after so many rounds in a row that gain no more than so many times `tol`.
_PATIENCE = 5
_GAIN_TOLERANCES = 10
# A guide has trace 1. In the scales of diagonal dominance, its eigenvalues count as at least this.
_LEAST_EIGENVALUE = 1e-6
# The memory for each entry of the constraints, once a change of basis has made them dense.
_BYTES_PER_ENTRY = 200

# How far a side has come, best first: it has had a solution, or has only sought one, or is new.
_SOLVED, _PHASE_ONE, _NEW = range(3)


def improve(data: Data, relaxation: Relaxation, settings: Settings) -> Iterator[Point]:
    """Yield one side's answer in each round, from the plain cone on, until it stalls."""
    data = data.with_sense(maximize=False)
    blocks = relaxation.restricted(data.blocks)
    # This status holds for the SDP itself. The opposite one only says that there is no start yet.
    conclusive = Status.infeasible if relaxation.outer else Status.unbounded
    guides: dict[int, np.ndarray] = {}
    best_phase, best_value = _NEW, np.inf
    idle = 0
    while idle < _PATIENCE:
        point = _solve(data, relaxation, guides, settings)
        yield point
        if not blocks or point.answer.status == conclusive:
            return
        phase = _SOLVED
        if point.answer.status != Status.optimal and best_phase != _SOLVED:
            phase = _PHASE_ONE
            point = _solve(_phase_one(data, relaxation, blocks), relaxation, guides, settings)
        followed = point.z if relaxation.outer else point.x
        if followed is None or not np.isfinite(point.answer.value):
            return
        value = -point.answer.value if relaxation.outer else point.answer.value
        least_gain = _GAIN_TOLERANCES * settings.tol * abs(value)
        if (phase, value + least_gain) < (best_phase, best_value):
            best_phase, best_value = phase, value
            idle = 0
        else:
            idle += 1
        matrices = data.split(followed[: data.rows.shape[1]])  # without the t of phase one
        guides = {k: _next_guide(matrices[k], guides.get(k)) for k in blocks}


def _next_guide(matrix: np.ndarray, earlier: np.ndarray | None) -> np.ndarray:
    """The matrix at trace 1, mixed with the earlier guide. Its eigenvectors are the next basis."""
    matrix = matrix / (np.trace(matrix) or 1.0)
    return matrix if earlier is None else (1 - _MEMORY) * matrix + _MEMORY * earlier


def _solve(
    data: Data, relaxation: Relaxation, guides: dict[int, np.ndarray], settings: Settings
) -> Point:
    """The answer of a solve in the eigenbases of the guides, turned back to the original basis."""
    if not guides:
        return relaxation.solve(data, settings)
    bases = {}
    scales = [np.ones(block.size) for block in data.blocks]
    for k, guide in guides.items():
        eigenvalues, bases[k] = np.linalg.eigh(guide)
        scales[k] = np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE))
    turned = replace(data, rows=_turn(data, data.rows, bases))
    point = relaxation.solve(turned, settings, np.concatenate(scales))
    inverses = {k: basis.T for k, basis in bases.items()}

    def turned_back(vector: np.ndarray | None) -> np.ndarray | None:
        if vector is None:
            return None
        return _turn(data, sparse.csr_array(vector[None]), inverses).toarray()[0]

    return point._replace(x=turned_back(point.x), z=turned_back(point.z))


def _turn(data: Data, rows: sparse.csr_array, bases: dict[int, np.ndarray]) -> sparse.csr_array:
    """Vᵀ M V for each row's matrix M in each block that has a basis V."""
    memory.require(
        _BYTES_PER_ENTRY * rows.shape[0] * sum(basis.size for basis in bases.values()),
        "A change of basis makes the constraints dense, which",
        "Use bracket with a coarser cone.",
    )
    columns = rows.tocsc()
    parts = [columns[:, start:stop] for start, stop in pairwise(starts(data.blocks))]
    for k, basis in bases.items():
        turned = basis.T @ parts[k].toarray().reshape(-1, *basis.shape) @ basis
        parts[k] = sparse.csc_array((turned + turned.mT).reshape(-1, basis.size) / 2)
    return sparse.hstack(parts, format="csr")


def _phase_one(data: Data, relaxation: Relaxation, blocks: list[int]) -> Data:
    """The SDP for the least t ≥ 0 that puts X + t·I, or on the outer side Z + t·I, in the cone."""
    identity = np.zeros(data.rows.shape[1])
    for k in blocks:
        np.fill_diagonal(data.split(identity)[k], 1)
    one = sparse.eye_array(1)
    if relaxation.outer:
        # t is the multiplier of a new equality, which bounds the trace of X.
        grid = [[data.rows, None], [sparse.csr_array(identity[None]), one]]
        b = np.append(0 * data.b, 1)
    else:
        # The variable is X + t·I, and then t.
        A = data.rows[1:]
        grid = [[None, one], [A, sparse.csr_array(-(A @ identity)[:, None])]]
        b = data.b
    return Data((*data.blocks, Block("nonneg", 1)), sparse.block_array(grid, format="csr"), b)
