"""The Schur complement's pieces for many small cones at once, from RRᵀ written out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.problem import Stack

# A batch's work arrays have at most about this many entries, so that they stay in the cache.
_ENTRIES = 150_000
_LARGEST_SIZE, _MOST_ROWS = 30, 1000


@dataclass(frozen=True, eq=False)
class Batch:
    """Cones of one stack, each with the same number of slots for its equalities.

    Attributes:
        part: The stack's place in the layout.
        rows: (cones, slots): the equality in each slot, or the number of equalities if none.
        owned: The first so many slots are for equalities that touch no other cone.
        operator: Block diagonal, from each cone's distinct entries to its slots.
    """

    part: int
    cones: np.ndarray
    rows: np.ndarray
    owned: int
    operator: sparse.csr_array

    def values(self, scaling: Scaling) -> np.ndarray:
        """The pieces, as (cones, slots, slots)."""
        kernel = scaling.parts[self.part].metric[self.cones].astype(self.operator.dtype)
        if scaling.layout.stacks[self.part].kind == "psd":
            kernel = _symmetric_square(kernel)
        count, slots = self.rows.shape
        half = (self.operator @ kernel.reshape(-1, kernel.shape[2])).reshape(count, slots, -1)
        return (self.operator @ half.mT.reshape(-1, slots)).reshape(count, slots, slots)


def is_batched(stack: Stack, counts: np.ndarray) -> np.ndarray:
    """Which cones of a stack go into batches, given how many equalities touch each."""
    size = stack.size
    # Few equalities on a matrix are cheaper one by one than through all size⁴ entries of RRᵀ.
    small = (counts <= _MOST_ROWS) & (size <= _LARGEST_SIZE) & ((size <= 20) | (counts > 4 * size))
    return (stack.kind == "soc") | (small & (stack.kind == "psd"))


def batches(
    part: int, stack: Stack, A: sparse.csc_array, counts: np.ndarray, alone: np.ndarray
) -> Iterator[Batch]:
    """Batches of the cones with a nonzero count. `alone` marks the rows to treat as owned."""
    places, weights = np.arange(stack.size), np.ones(stack.size)
    if stack.kind == "psd":
        i, j = np.triu_indices(stack.size)
        places, weights = i * stack.size + j, np.where(i == j, 1.0, 2.0) / np.sqrt(2)
    cones = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    width, height = len(places), A.shape[0]
    entries = A[:, (stack.start + cones[:, None] * stack.width + places).ravel()]
    column = np.repeat(np.arange(entries.shape[1]), np.diff(entries.indptr))
    data = (entries.data * weights[column % width]).astype(A.dtype)
    # Sorting by this key lists each cone's own equalities, then its shared ones.
    keys = (2 * (column // width) + ~alone[entries.indices]) * height + entries.indices
    keys, which = np.unique(keys, return_inverse=True)
    group, row = np.divmod(keys, max(height, 1))
    sizes = np.bincount(group, minlength=2 * len(cones))
    firsts = np.r_[0, np.cumsum(sizes)]
    for start, stop in _runs(counts[cones], width):
        owned, shared = sizes[2 * start : 2 * stop].reshape(-1, 2).max(axis=0)
        here = np.arange(firsts[2 * start], firsts[2 * stop])
        cone, is_shared = np.divmod(group[here], 2)
        slot = (cone - start) * (owned + shared) + is_shared * owned + here - firsts[group[here]]
        rows = np.full((stop - start, owned + shared), height)
        rows.flat[slot] = row[here]
        bounds = entries.indptr[start * width : stop * width + 1]
        own = slice(bounds[0], bounds[-1])
        parts = data[own], slot[which[own] - here[0]], bounds - bounds[0]
        operator = sparse.csc_array(parts, shape=(rows.size, len(bounds) - 1)).tocsr()
        yield Batch(part, cones[start:stop], rows, int(owned), operator)


def _runs(counts: np.ndarray, width: int) -> Iterator[tuple[int, int]]:
    """Cut descending counts into runs that fit the cache and waste little on padding."""
    start = 0
    while start < len(counts):
        most = int(counts[start])
        alike = max(int((counts[start:] > 0.75 * most).sum()), _ENTRIES // 4 // most**2)
        stop = min(start + max(min(alike, _ENTRIES // max(most, width) ** 2), 1), len(counts))
        yield start, stop
        start = stop


def _symmetric_square(W: np.ndarray) -> np.ndarray:
    """W_ac W_bd + W_ad W_bc, for a ≤ b down and c ≤ d across."""
    i, j = np.triu_indices(W.shape[1])
    first, second = W.take(i, axis=2), W.take(j, axis=2)
    kernel = first.take(i, axis=1)
    kernel *= second.take(j, axis=1)
    other = first.take(j, axis=1)
    other *= second.take(i, axis=1)
    kernel += other
    return kernel
