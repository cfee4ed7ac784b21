"""The iterative change of basis, after Ahmadi and Hall, and Liao and Zheng.

Every inner cone holds the nonnegative diagonal matrices. So in the eigenbasis of a feasible
matrix that matrix is still feasible, and the next solve can only improve on it. The inner side
follows X, and the outer side Z.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from sosfw import memory
from sosfw.errors import Status
from sosfw.sdp.data import Block, Data, starts
from sosfw.sdp.relaxation import Point, Relaxation
from sosfw.solvers import Settings

# Solutions have low rank. A little of the earlier ones orders the basis of their null space.
_MEMORY = 0.1
_PATIENCE = 5


def improve(data: Data, relaxation: Relaxation, settings: Settings) -> Iterator[Point]:
    """One side's answer in each round, from the plain cone on, until it stalls."""
    data = data.with_sense(maximize=False)
    blocks = relaxation.restricted(data.blocks)
    no_start = Status.unbounded if relaxation.outer else Status.infeasible
    guides: dict[int, np.ndarray] = {}
    best, idle = (2, np.inf), 0
    while idle < _PATIENCE:
        point = _solve(data, relaxation, guides, settings)
        yield point
        if not blocks or point.answer.status in {Status.infeasible, Status.unbounded} - {no_start}:
            return
        phase = int(point.answer.status != Status.optimal and best[0] > 0)
        if phase:
            point = _solve(_phase_one(data, relaxation, blocks), relaxation, guides, settings)
        followed = point.z if relaxation.outer else point.x
        if followed is None or not np.isfinite(point.answer.value):
            return
        value = -point.answer.value if relaxation.outer else point.answer.value
        score = phase, value + 10 * settings.tol * abs(value)
        best, idle = ((phase, value), 0) if score < best else (best, idle + 1)
        matrices = data.split(followed[: data.rows.shape[1]])
        guides = {k: _mix(matrices[k], guides.get(k)) for k in blocks}


def _mix(matrix: np.ndarray, earlier: np.ndarray | None) -> np.ndarray:
    matrix = matrix / (np.trace(matrix) or 1.0)
    return matrix if earlier is None else (1 - _MEMORY) * matrix + _MEMORY * earlier


def _solve(
    data: Data, relaxation: Relaxation, guides: dict[int, np.ndarray], settings: Settings
) -> Point:
    """Solve in the eigenbases of the guides, and turn the answer back."""
    if not guides:
        return relaxation.solve(data, settings)
    spectra = {k: np.linalg.eigh(guide) for k, guide in guides.items()}
    bases = {k: spectrum.eigenvectors for k, spectrum in spectra.items()}
    scales = [np.ones(block.size) for block in data.blocks]
    for k, spectrum in spectra.items():
        scales[k] = np.sqrt(np.maximum(spectrum.eigenvalues, 1e-6))
    turned = replace(data, rows=_turn(data, data.rows, bases))
    point = relaxation.solve(turned, settings, np.concatenate(scales))
    back = {k: basis.T for k, basis in bases.items()}
    x, z = (
        None if v is None else _turn(data, sparse.csr_array(v[None]), back).toarray()[0]
        for v in (point.x, point.z)
    )
    return point._replace(x=x, z=z)


def _turn(data: Data, rows: sparse.csr_array, bases: dict[int, np.ndarray]) -> sparse.csr_array:
    """Vᵀ M V for each row's matrix M in each block that has a basis V."""
    memory.require(
        200 * rows.shape[0] * sum(basis.size for basis in bases.values()),
        "A change of basis makes the constraints dense, which",
        "Use bracket with a coarser cone.",
    )
    first, columns = starts(data.blocks), rows.tocsc()
    parts = [columns[:, start:stop] for start, stop in zip(first, first[1:], strict=False)]
    for k, basis in bases.items():
        turned = basis.T @ parts[k].toarray().reshape(-1, *basis.shape) @ basis
        parts[k] = sparse.csc_array((turned + turned.mT).reshape(-1, basis.size) / 2)
    return sparse.hstack(parts, format="csr")


def _phase_one(data: Data, relaxation: Relaxation, blocks: list[int]) -> Data:
    """Find the least t ≥ 0 that puts X + t·I, or on the outer side Z + t·I, in the cone."""
    identity = np.zeros(data.rows.shape[1])
    for k in blocks:
        np.fill_diagonal(data.split(identity)[k], 1)
    A, one = data.rows[1:], sparse.eye_array(1)
    if relaxation.outer:
        grid = [[data.rows, None], [sparse.csr_array(identity[None]), one]]
        b = np.append(0 * data.b, 1)
    else:
        grid, b = [[None, one], [A, sparse.csr_array(-(A @ identity)[:, None])]], data.b
    return Data((*data.blocks, Block("nonneg", 1)), sparse.block_array(grid, format="csr"), b)
