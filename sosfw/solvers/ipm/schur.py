"""The entries of the Schur complement M = A RRᵀ Aᵀ, cone by cone.

Each cone adds a dense block on the equalities that touch it. Small cones come in `batches`. For
a large matrix, RRᵀ would have size⁴ entries, so column r comes from the product W A_r W instead.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosfw.solvers.ipm.batches import Batch, batches, is_batched
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.problem import Layout, Stack

# A task makes a strip of this many columns, from products that are made a cacheful at a time.
_STRIP = 64
_CACHE_BYTES = 600_000
# A_r is multiplied as a dense matrix if it has more than so many nonzeros for each row.
_DENSE_NONZEROS = 2
# The scalars' columns are multiplied as a dense matrix if more than this share is nonzero.
_DENSE_SHARE = 0.05


class Contribution(NamedTuple):
    """M[rows, columns] += values, with broadcasting. Entries with row > column may be missing."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class LargeMatrix:
    """One large matrix, with the equalities that touch it. `columns` is its part of A."""

    def __init__(self, stack_index: int, cone: int, size: int, columns: sparse.csr_array) -> None:
        self._stack_index = stack_index
        self._cone = cone
        self._rows = np.flatnonzero(np.diff(columns.indptr))
        self._full = columns[self._rows]
        # The same inner products with a symmetric matrix, from its upper triangle alone.
        i, j = np.divmod(self._full.indices, size)
        self._upper = self._full.copy()
        self._upper.data[i < j] *= 2
        self._upper.data[i > j] = 0
        self._upper.eliminate_zeros()

    def tasks(self, scaling: Scaling) -> list[Callable[[], Contribution]]:
        """A task for each strip of this matrix's contribution to M."""
        metric = scaling.parts[self._stack_index].metric[self._cone].astype(self._full.dtype)
        return [partial(self._strip, metric, start) for start in range(0, len(self._rows), _STRIP)]

    def _strip(self, W: np.ndarray, start: int) -> Contribution:
        """⟨A_s, W A_r W⟩ for r in one strip, and s up to its end."""
        upper = self._upper
        stop = min(start + _STRIP, len(self._rows))
        nonzeros = upper.indptr[stop]
        # Of each product, take an entry for each nonzero of the A_s, or all if that is fewer.
        if nonzeros > W.size:
            wanted = np.arange(W.size)
            place_of_nonzero = upper.indices[:nonzeros]
        else:
            wanted = upper.indices[:nonzeros].astype(np.intp)
            place_of_nonzero = np.arange(nonzeros, dtype=np.int32)
        gathered = self._products(W, start, stop, wanted)
        arrays = upper.data[:nonzeros], place_of_nonzero, upper.indptr[: stop + 1]
        values = sparse.csr_array(arrays, shape=(stop, len(wanted))) @ gathered.T
        return Contribution(self._rows[:stop, None], self._rows[None, start:stop], values)

    def _products(self, W: np.ndarray, start: int, stop: int, wanted: np.ndarray) -> np.ndarray:
        """The `wanted` entries of W A_r W, in a row for each r of the strip."""
        gathered = np.empty((stop - start, len(wanted)), W.dtype)
        left, right = self._factors(W, start, stop)
        buffer = np.empty((max(_CACHE_BYTES // W.nbytes, 1), *W.shape), W.dtype)
        for first in range(0, stop - start, len(buffer)):
            some = slice(first, first + len(buffer))
            products = np.matmul(left[some], right[some], out=buffer[: len(left[some])])
            products.reshape(len(products), -1).take(
                wanted, axis=1, out=gathered[some], mode="wrap"
            )
        return gathered

    def _factors(self, W: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Two stacks whose products are the W A_r W. They are thin where A_r is sparse."""
        bounds = self._full.indptr[start : stop + 1]
        longest = np.diff(bounds).max()
        if longest > _DENSE_NONZEROS * len(W):
            left = W @ self._full[start:stop].toarray().reshape(-1, *W.shape)
            return left, np.broadcast_to(W, left.shape)
        # Each nonzero a of A_r at (i, j) adds a·W_i W_jᵀ. Shorter rows are padded with zeros.
        places = bounds[:-1, None] + np.arange(max(longest, 2))
        is_padding = places >= bounds[1:, None]
        places[is_padding] = 0
        i, j = np.divmod(self._full.indices[places], len(W))
        values = self._full.data[places]
        values[is_padding] = 0
        return (W[i] * values[:, :, None]).mT, W[j]


class Pattern:
    """How the equalities meet the cones, which is all that assembling M needs to know of A.

    Attributes:
        scalars: The columns of the free and nonnegative variables.
        batches: The small cones.
        blocks: The other matrices.
        is_private: Marks the equalities that a batch sets apart, as they touch no other cone. It
            does so only with `eliminate`.
    """

    def __init__(self, A: sparse.csr_array, layout: Layout, dtype: type, eliminate: bool) -> None:
        touches = incidence(A, layout)
        columns = A.astype(dtype).tocsc()
        counts = np.bincount(touches.indices, minlength=touches.shape[1])
        may_be_private = (np.diff(touches.indptr) == 1) & eliminate
        self.scalars = columns[:, : layout.free + layout.nonnegative].tocsr()
        self.batches: list[Batch] = []
        self.blocks: list[LargeMatrix] = []
        for index, stack in enumerate(layout.stacks):
            if stack.kind != "nonnegative":
                first = layout.cone_of[stack.start]
                stack_counts = counts[first : first + stack.count]
                self._add_stack(index, stack, columns, stack_counts, may_be_private)
        is_private = np.zeros(A.shape[0] + 1, dtype=bool)  # The last entry takes the empty slots.
        for batch in self.batches:
            is_private[batch.rows[:, : batch.private]] = True
        self.is_private = is_private[:-1]

    def scalar_contribution(self, weights: np.ndarray) -> Contribution:
        """What the free and nonnegative variables add to M, if their metric is `weights`."""
        rooted = self.scalars * np.sqrt(weights).astype(self.scalars.dtype)
        if rooted.nnz > _DENSE_SHARE * rooted.shape[0] * rooted.shape[1]:
            rows = np.flatnonzero(np.diff(self.scalars.indptr))
            dense = rooted.tocsr()[rows].toarray()
            return Contribution(rows[:, None], rows[None, :], dense @ dense.T)
        product = (rooted @ rooted.T).tocoo()
        return Contribution(product.row.astype(np.intp), product.col.astype(np.intp), product.data)

    def _add_stack(
        self,
        index: int,
        stack: Stack,
        columns: sparse.csc_array,
        counts: np.ndarray,
        may_be_private: np.ndarray,
    ) -> None:
        """Sort a stack's cones into batches and blocks. `counts` equalities touch each."""
        is_small = is_batched(stack, counts)
        self.batches += batches(
            index, stack, columns, np.where(is_small, counts, 0), may_be_private
        )
        for cone in np.flatnonzero(~is_small & (counts > 0)).tolist():
            first = stack.start + cone * stack.width
            entries = columns[:, first : first + stack.width].tocsr()
            self.blocks.append(LargeMatrix(index, cone, stack.size, entries))


def incidence(A: sparse.csr_array, layout: Layout) -> sparse.csr_array:
    """Which equalities touch which cones."""
    cone_of = layout.cone_of
    shape = A.shape[0], cone_of.max(initial=-1) + 1
    touches = sparse.csr_array((np.ones(A.nnz), cone_of[A.indices], A.indptr.copy()), shape=shape)
    touches.sum_duplicates()
    touches.data[:] = 1
    return touches


def diagonal(squares: sparse.csr_array, scaling: Scaling) -> np.ndarray:
    """The diagonal of M without the terms between different entries. `squares` is A∘A."""
    weights = np.zeros(scaling.layout.size)
    for stack, part in scaling.stacks():
        stack.view(weights)[...] = _diagonal_of_metric(stack, part.metric)
    return squares @ weights


def _diagonal_of_metric(stack: Stack, metric: np.ndarray) -> np.ndarray:
    """The diagonal of RRᵀ, in the shape of the stack."""
    if stack.kind == "nonnegative":
        return metric
    entries = metric.diagonal(axis1=1, axis2=2)
    if stack.kind == "soc":
        return entries
    return entries[:, :, None] * entries[:, None, :] + metric**2 * (1 - np.eye(stack.size))
