"""The Schur complement's entries for many small cones at once, from RRᵀ written out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.problem import Stack

# A batch's work arrays have at most about this many entries, so that they stay in the cache.
_ENTRIES = 150_000
# The most rows of a matrix in a batch, and the most equalities that may touch it.
_LARGEST_SIZE = 30
_MOST_EQUALITIES = 1000
# Few equalities on a matrix are cheaper one by one than through all size⁴ entries of RRᵀ. So above
# this size, a matrix needs more than so many equalities for each row.
_SMALL_SIZE = 20
_EQUALITIES_PER_ROW = 4
# A cone joins a batch if it has more than this share of the slots of the batch's first. Others join
# only until the batch has this many entries.
_ALIKE_SHARE = 0.75
_PADDED_ENTRIES = _ENTRIES // 4


@dataclass(frozen=True, eq=False)
class Batch:
    """Cones of one stack, each with the same number of slots for its equalities.

    Attributes:
        stack_index: The stack's place in the layout.
        cones: The cones' places in the stack.
        rows: (cones, slots): the equality in each slot, or the number of equalities if none.
        private: The first so many slots are for equalities that touch no other cone.
        operator: Block diagonal, from each cone's distinct entries to its slots.
    """

    stack_index: int
    cones: np.ndarray
    rows: np.ndarray
    private: int
    operator: sparse.csr_array

    def values(self, scaling: Scaling) -> np.ndarray:
        """Each cone's contribution to M, as (cones, slots, slots)."""
        kernel = scaling.parts[self.stack_index].metric[self.cones].astype(self.operator.dtype)
        if scaling.layout.stacks[self.stack_index].kind == "psd":
            kernel = _symmetric_square(kernel)
        count, slots = self.rows.shape
        half = (self.operator @ kernel.reshape(-1, kernel.shape[2])).reshape(count, slots, -1)
        return (self.operator @ half.mT.reshape(-1, slots)).reshape(count, slots, slots)


def is_batched(stack: Stack, counts: np.ndarray) -> np.ndarray:
    """Which cones of a stack go into batches, given how many equalities touch each."""
    if stack.kind == "soc":
        return np.ones(len(counts), dtype=bool)
    if stack.kind == "nonnegative" or stack.size > _LARGEST_SIZE:
        return np.zeros(len(counts), dtype=bool)
    fits = counts <= _MOST_EQUALITIES
    if stack.size <= _SMALL_SIZE:
        return fits
    return fits & (counts > _EQUALITIES_PER_ROW * stack.size)


def batches(
    stack_index: int, stack: Stack, A: sparse.csc_array, counts: np.ndarray, is_private: np.ndarray
) -> Iterator[Batch]:
    """Yield batches of the cones whose count of equalities is not 0.

    `is_private` marks the equalities that are to be set apart.
    """
    cones = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    contacts = _Contacts(stack, cones, A, is_private)
    for start, stop in _runs(counts[cones], contacts.width):
        rows, private, operator = contacts.in_slots(start, stop)
        yield Batch(stack_index, cones[start:stop], rows, private, operator)


class _Contacts:
    """The pairs of a cone and an equality that touches it, for some cones of a stack.

    The pairs are sorted into groups. Group 2k has the private equalities of the k-th cone, and
    group 2k + 1 its shared ones.

    Attributes:
        width: The number of distinct entries of a cone.
    """

    def __init__(
        self, stack: Stack, cones: np.ndarray, A: sparse.csc_array, is_private: np.ndarray
    ) -> None:
        places, weights = _distinct_entries(stack)
        self.width = len(places)
        self._height = A.shape[0]
        columns = A[:, (stack.start + cones[:, None] * stack.width + places).ravel()]
        self._column_starts = columns.indptr
        # These have an entry for each nonzero of those columns.
        column = np.repeat(np.arange(columns.shape[1]), np.diff(columns.indptr))
        self._values = (columns.data * weights[column % self.width]).astype(A.dtype)
        group = 2 * (column // self.width) + np.where(is_private[columns.indices], 0, 1)
        keys = group * self._height + columns.indices
        pairs, self._pair_of_nonzero = np.unique(keys, return_inverse=True)
        # These have an entry for each pair, and then for each group.
        self._group, self._equality = np.divmod(pairs, max(self._height, 1))
        self._group_sizes = np.bincount(self._group, minlength=2 * len(cones))
        self._group_starts = np.r_[0, np.cumsum(self._group_sizes)]

    def in_slots(self, start: int, stop: int) -> tuple[np.ndarray, int, sparse.csr_array]:
        """The `rows`, `private` and `operator` of a batch of the cones from `start` to `stop`."""
        private, shared = self._group_sizes[2 * start : 2 * stop].reshape(-1, 2).max(axis=0)
        slots = private + shared
        pairs = np.arange(self._group_starts[2 * start], self._group_starts[2 * stop])
        groups = self._group[pairs]
        first_slot = (groups // 2 - start) * slots + np.where(groups % 2 == 0, 0, private)
        slot_of_pair = first_slot + pairs - self._group_starts[groups]
        rows = np.full((stop - start, slots), self._height)
        rows.flat[slot_of_pair] = self._equality[pairs]

        bounds = self._column_starts[start * self.width : stop * self.width + 1]
        nonzeros = slice(bounds[0], bounds[-1])
        slot_of_nonzero = slot_of_pair[self._pair_of_nonzero[nonzeros] - pairs[0]]
        arrays = self._values[nonzeros], slot_of_nonzero, bounds - bounds[0]
        operator = sparse.csc_array(arrays, shape=(rows.size, len(bounds) - 1)).tocsr()
        return rows, int(private), operator


def _distinct_entries(stack: Stack) -> tuple[np.ndarray, np.ndarray]:
    """The places of a cone's distinct entries, and their weights for `_symmetric_square`."""
    if stack.kind != "psd":
        return np.arange(stack.size), np.ones(stack.size)
    i, j = np.triu_indices(stack.size)
    return i * stack.size + j, np.where(i == j, 1.0, 2.0) / np.sqrt(2)


def _runs(counts: np.ndarray, width: int) -> Iterator[tuple[int, int]]:
    """Cut descending counts into runs that fit the cache and waste little on padding."""
    start = 0
    while start < len(counts):
        slots = int(counts[start])
        alike = int((counts[start:] > _ALIKE_SHARE * slots).sum())
        wanted = max(alike, _PADDED_ENTRIES // slots**2)
        fitting = _ENTRIES // max(slots, width) ** 2
        length = max(min(wanted, fitting), 1)
        stop = min(start + length, len(counts))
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
