"""The entries of the Schur complement M = A RRᵀ Aᵀ, cone by cone.

Each cone adds a dense piece on the equalities that touch it. For many small cones the pieces
come in batches, from RRᵀ written out. For a large matrix, RRᵀ would have size⁴ entries, so
column r of the piece comes from the product W A_r W instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.problem import Layout, Stack

# Work arrays have about this many entries, so that they stay in the processor's cache.
_CHUNK = 250_000
_SMALL_SIZE, _SMALL_ROWS = 20, 1000


class Piece(NamedTuple):
    """M[rows, columns] += values, with broadcasting. Entries with row > column may be missing."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Batch:
    """Small cones of one stack, each with the same number of slots for its equalities.

    Attributes:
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


class Block:
    """One large matrix, with the equalities that touch it."""

    def __init__(self, part: int, cone: int, size: int, columns: sparse.csr_array) -> None:
        self.part, self.cone, self.size = part, cone, size
        self.rows = np.flatnonzero(np.diff(columns.indptr))
        self._full = columns[self.rows]
        i, j = np.divmod(self._full.indices, size)
        upper = self._full.copy()
        upper.data *= 2 * (i < j) + (i == j)
        upper.eliminate_zeros()
        self._upper = upper
        width = max(8, _CHUNK // max(size**2, len(self.rows)))
        self._chunks = [
            self._chunk(start, min(start + width, len(self.rows)))
            for start in range(0, len(self.rows), width)
        ]

    def tasks(self, scaling: Scaling) -> list[Callable[[], Piece]]:
        metric = scaling.parts[self.part].metric[self.cone].astype(self._full.dtype)
        return [partial(self._piece, metric, *chunk) for chunk in self._chunks]

    def _chunk(self, start: int, stop: int) -> tuple[Any, ...]:
        """The entries of some equalities, padded with zeros to one length."""
        bounds = self._full.indptr[start : stop + 1]
        longest = np.diff(bounds).max()
        if longest > 2 * self.size:
            return start, stop, None, None, None
        places = bounds[:-1, None] + np.arange(longest)
        real = places < bounds[1:, None]
        i, j = np.divmod(self._full.indices[places * real], self.size)
        return start, stop, i, j, (self._full.data[places * real] * real)[:, :, None]

    def _piece(self, W: np.ndarray, start: int, stop: int, i: Any, j: Any, weights: Any) -> Piece:
        if weights is None:
            products = W @ self._full[start:stop].toarray().reshape(-1, *W.shape) @ W
        else:
            products = (W[i] * weights).mT @ W[j]
        upper = self._upper
        end = upper.indptr[stop]
        flat = products.reshape(stop - start, -1)
        if end < flat.shape[1]:
            flat, places = flat.take(upper.indices[:end], axis=1), np.arange(end, dtype=np.int32)
        else:
            places = upper.indices[:end]
        parts = upper.data[:end], places, upper.indptr[: stop + 1]
        values = sparse.csr_array(parts, shape=(stop, flat.shape[1])) @ flat.T
        return Piece(self.rows[:stop, None], self.rows[None, start:stop], values)


class Pattern:
    """How the equalities meet the cones, which is all that assembling M needs to know of A."""

    def __init__(self, A: sparse.csr_array, layout: Layout, dtype: type, eliminate: bool) -> None:
        A = A.astype(dtype)
        self.scalars = A[:, : layout.free + layout.nonnegative]
        self.batches: list[Batch] = []
        self.blocks: list[Block] = []
        self.owned = np.zeros(A.shape[0], dtype=bool)
        alone = (np.diff(incidence(A, layout).indptr) == 1) & eliminate
        for part, stack in enumerate(layout.stacks):
            if stack.kind != "nonnegative":
                self._add(part, stack, A[:, stack.span], alone)

    def scalar_piece(self, weights: np.ndarray) -> Piece:
        """The piece of the free and nonnegative variables, whose metric is `weights`."""
        rooted = self.scalars * np.sqrt(weights).astype(self.scalars.dtype)
        if rooted.nnz > 0.05 * rooted.shape[0] * rooted.shape[1]:
            rows = np.flatnonzero(np.diff(self.scalars.indptr))
            dense = rooted.tocsr()[rows].toarray()
            return Piece(rows[:, None], rows[None, :], dense @ dense.T)
        product = (rooted @ rooted.T).tocoo()
        return Piece(product.row.astype(np.intp), product.col.astype(np.intp), product.data)

    def _add(self, part: int, stack: Stack, A: sparse.csr_array, alone: np.ndarray) -> None:
        entries = A.tocoo()
        cone, height = entries.col // stack.width, A.shape[0]
        touches = np.unique(cone.astype(np.int64) * height + entries.row)
        counts = np.bincount(touches // max(height, 1), minlength=stack.count)
        large = ~is_batched(stack, counts)
        columns = A.tocsc()
        for index in np.flatnonzero(large & (counts > 0)):
            own = columns[:, index * stack.width : (index + 1) * stack.width].tocsr()
            self.blocks.append(Block(part, index, stack.size, own))
        counts[large] = 0
        grades = np.where(counts > 0, np.ceil(2 * np.log2(np.maximum(counts, 4))), -1)
        for grade in np.unique(grades[grades >= 0]):
            cones = np.flatnonzero(grades == grade)
            step = max(1, int(2 * _CHUNK // max(2**grade, stack.width**2 / 4)))
            for start in range(0, len(cones), step):
                batch = _batch(part, stack, cones[start : start + step], columns, alone)
                own_rows = batch.rows[:, : batch.owned]
                self.owned[own_rows[own_rows < height]] = True
                self.batches.append(batch)


def is_batched(stack: Stack, counts: np.ndarray) -> np.ndarray:
    """Which cones of a stack go into batches, given how many equalities touch each."""
    small = (counts <= _SMALL_ROWS) & (stack.size <= _SMALL_SIZE)
    return (stack.kind == "soc") | (small & (stack.kind == "psd"))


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
        metric = part.metric
        if stack.kind == "soc":
            metric = metric.diagonal(axis1=1, axis2=2)
        elif stack.kind == "psd":
            own = metric.diagonal(axis1=1, axis2=2)
            metric = own[:, :, None] * own[:, None, :] + metric**2 * (1 - np.eye(stack.size))
        stack.view(weights)[...] = metric
    return squares @ weights


def _batch(
    part: int, stack: Stack, cones: np.ndarray, A: sparse.csc_array, alone: np.ndarray
) -> Batch:
    places, weights = np.arange(stack.size), np.ones(stack.size)
    if stack.kind == "psd":
        i, j = np.triu_indices(stack.size)
        places, weights = i * stack.size + j, np.where(i == j, 1.0, 2.0) / np.sqrt(2)
    entries = A[:, (cones[:, None] * stack.width + places).ravel()].tocoo()
    height = A.shape[0]
    # Sorting by this key lists each cone's own equalities, then its shared ones.
    group = 2 * (entries.col // len(places)).astype(np.int64) + ~alone[entries.row]
    keys, which = np.unique(group * height + entries.row, return_inverse=True)
    group, row = np.divmod(keys, height)
    counts = np.bincount(group, minlength=2 * len(cones))
    owned, shared = counts.reshape(-1, 2).max(axis=0)
    slot = np.arange(len(keys)) - (np.cumsum(counts) - counts)[group] + group % 2 * owned
    slot += group // 2 * (owned + shared)
    rows = np.full((len(cones), owned + shared), height)
    rows.flat[slot] = row
    data = (entries.data * weights[entries.col % len(places)]).astype(A.dtype)
    operator = sparse.csr_array((data, (slot[which], entries.col)), (rows.size, entries.shape[1]))
    return Batch(part, cones, rows, int(owned), operator)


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
