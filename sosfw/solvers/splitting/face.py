"""The projection on the cone, or on the face of it that a dual solution exposes."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sosfw.solvers.ipm import lapack, threads
from sosfw.solvers.problem import Layout, Stack

# A second-order cone of size 3 is the PSD cone of size 2, by this isometry.
_PAIR = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0]]) / np.sqrt(2)
# Below this share of z's largest entry, an eigenvalue of z is zero.
_ZERO_SHARE = 1e-12
# Up to this size NumPy's loop over a stack is quicker than ours, though it works in float64.
_BATCHED_SIZE = 40
# The least floor, as a share of a typical matrix's norm, that float32 resolves well.
_SINGLE_FLOOR = 1e-6
# A stack with more than so many entries is cut into a task for each core.
_SHARED_ENTRIES = 3000
# The tasks go to threads if the whole variable has more than so many.
_THREADED_ENTRIES = 10_000


class ExposedFace:
    """The points of the cone that are orthogonal to z. Without z, the whole cone.

    Every cone counts as a matrix X, and the face asks that XV = 0, where V spans z's range.

    Attributes:
        centre: The identity matrix of the face.
    """

    def __init__(self, layout: Layout, z: np.ndarray | None = None) -> None:
        stacks = layout.stacks
        self._layout = layout
        self._cones = sum(stack.count for stack in stacks)
        if z is None:
            ranges = [np.zeros((stack.count, 0, 0)) for stack in stacks]
        else:
            least = _ZERO_SHARE * np.abs(z).max()
            ranges = [_range(_matrices(stack, z), least) for stack in stacks]
        self._parts = list(zip(stacks, ranges, strict=True))
        self.centre = self.within(self._joined([np.eye(_order(stack)) for stack in stacks]))

    def within(self, x: np.ndarray) -> np.ndarray:
        """The nearest point of the face's span."""
        nearest = x.copy()
        for stack, V in self._parts:
            if V.size:
                # (I - VVᵀ) X (I - VVᵀ) is X - VWᵀ - WVᵀ, with this W.
                W = _matrices(stack, x) @ V
                W -= V @ (V.mT @ W) / 2
                change = np.concatenate([V, W], axis=2) @ np.concatenate([W, V], axis=2).mT
                nearest[stack.span] -= _entries(stack, change)
        return nearest

    def project(self, x: np.ndarray, floor: float) -> np.ndarray:
        """From the face's span, its nearest point with no eigenvalue on it below `floor`."""
        nearest = x.copy()
        lowered = nearest - floor * self.centre
        if self._is_float32_enough(x, floor):
            lowered = lowered.astype(np.float32)
        tasks = []
        stack_of_task = []
        for stack in self._layout.stacks:
            matrices = _matrices(stack, lowered)
            shares = min(stack.count, threads.cores()) if matrices.size > _SHARED_ENTRIES else 1
            tasks += [partial(_deficits, share) for share in np.array_split(matrices, shares)]
            stack_of_task += [stack] * shares
        results = threads.spread(tasks, len(x) > _THREADED_ENTRIES)
        start = self._layout.free
        for stack, deficits in zip(stack_of_task, results, strict=True):
            entries = _entries(stack, deficits)
            nearest[start : start + len(entries)] += entries
            start += len(entries)
        return nearest

    def holds(self, x: np.ndarray, room: float = 0.0) -> bool:
        """Whether the nearest point of the span is inside the face, by more than `room`."""
        x = self.within(x) - room * self.centre
        try:
            for stack, V in reversed(self._parts):
                np.linalg.cholesky(_matrices(stack, x) + _projector(V))
        except np.linalg.LinAlgError:
            return False
        return True

    @property
    def count(self) -> int:
        """The number of its `equalities`."""
        return sum(V.shape[1] * int(V.any(axis=1).sum()) for _, V in self._parts)

    def equalities(self) -> sparse.csr_array:
        """The map from x to the entries of XV."""
        free = sparse.csr_array((0, self._layout.free))
        return sparse.block_diag([free, *(_times(stack, V) for stack, V in self._parts)], "csr")

    def across(self, x: np.ndarray) -> np.ndarray:
        """The part VVᵀ·X·VVᵀ, which the face and all its tangents lack."""
        parts = [
            V @ (V.mT @ _matrices(stack, x) @ V) @ V.mT if V.size else 0 for stack, V in self._parts
        ]
        return self._joined(parts)

    @property
    def outside(self) -> np.ndarray:
        """VVᵀ, as a variable."""
        return self._joined([_projector(V) for _, V in self._parts])

    def _is_float32_enough(self, x: np.ndarray, floor: float) -> bool:
        norm = np.linalg.norm(x[self._layout.free :])
        return floor > _SINGLE_FLOOR * norm / np.sqrt(self._cones)

    def _joined(self, parts: list[Any]) -> np.ndarray:
        """The variable that has these matrices for each stack. They are broadcast."""
        x = np.zeros(self._layout.size)
        for stack, matrices in zip(self._layout.stacks, parts, strict=True):
            shape = stack.count, _order(stack), _order(stack)
            x[stack.span] = _entries(stack, np.broadcast_to(matrices, shape))
        return x


def _order(stack: Stack) -> int:
    """The rows of one of the stack's cones, as a matrix."""
    return 2 if stack.kind == "soc" else stack.size


def _matrices(stack: Stack, x: np.ndarray) -> np.ndarray:
    """The stack's part of x, as matrices."""
    entries = stack.view(x) @ _PAIR if stack.kind == "soc" else x[stack.span]
    return entries.reshape(stack.count, _order(stack), _order(stack))


def _entries(stack: Stack, matrices: np.ndarray) -> np.ndarray:
    """Matrices of the stack, as a part of x."""
    if stack.kind == "soc":
        return (matrices.reshape(-1, _PAIR.shape[1]) @ _PAIR.T).ravel()
    return matrices.ravel()


def _projector(V: np.ndarray) -> Any:
    """VVᵀ for a stack, or plain 0 where V has no columns."""
    return V @ V.mT if V.size else 0


def _times(stack: Stack, V: np.ndarray) -> sparse.sparray:
    """The map from the stack's part of x to Xv, for each column v of V that is not padding."""
    size = _order(stack)
    cone, column = np.nonzero(V.any(axis=1))
    vector, i, j = np.indices((len(cone), size, size), np.int32).reshape(3, -1)
    # Entry i of Xv is the sum over j of (X_ij + X_ji) v_j / 2.
    values = np.tile(V[cone[vector], j, column[vector]] / 2, 2)
    first = cone[vector] * size**2
    rows = np.tile(vector * size + i, 2)
    columns = np.r_[first + i * size + j, first + j * size + i]
    shape = len(cone) * size, stack.count * size**2
    on_matrices = sparse.csr_array((values, (rows, columns)), shape)
    if stack.kind == "soc":
        return on_matrices @ sparse.kron(sparse.eye_array(stack.count), _PAIR.T)
    return on_matrices


def _deficits(matrices: np.ndarray) -> np.ndarray:
    """What each matrix lacks to be PSD. This may overwrite them."""
    if matrices.shape[1] <= _BATCHED_SIZE:
        values, vectors = np.linalg.eigh(matrices)
        roots = vectors * np.sqrt(np.maximum(-values, 0))[:, None]
        return roots @ roots.mT
    for matrix in matrices:
        values, vectors = lapack.eigenpairs_below(matrix.T, 0.0)
        roots = vectors * np.sqrt(-values)
        np.matmul(roots, roots.T, out=matrix)
    return matrices


def _range(matrices: np.ndarray, least: float) -> np.ndarray:
    """Orthonormal columns that span each PSD matrix, padded with zeros.

    It is a pivoted Cholesky factorisation, which ends for a matrix once no pivot is above `least`.
    """
    count, size, _ = matrices.shape
    every = np.arange(count)
    factor = np.zeros((count, size, 0))
    diagonals = matrices.diagonal(axis1=1, axis2=2).copy()  # of what is left to factor
    for _ in range(size):
        goes_on = diagonals.max(axis=1) > least
        if not goes_on.any():
            break
        pivots = diagonals.argmax(axis=1)
        column = matrices[every, pivots] - np.einsum("cik,ck->ci", factor, factor[every, pivots])
        roots = np.sqrt(np.maximum(diagonals[every, pivots], least))
        column *= np.where(goes_on, 1 / roots, 0.0)[:, None]
        factor = np.concatenate([factor, column[:, :, None]], axis=2)
        diagonals = diagonals - column**2
    if not factor.size:
        return factor
    orthonormal, _ = np.linalg.qr(factor)
    return orthonormal * factor.any(axis=1, keepdims=True)
