"""An SDP's data as one sparse matrix, and the changes of variable that file formats need."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosfw import memory

KINDS = ("free", "nonneg", "soc", "rsoc", "psd")
# The memory that a solver's iterates take for each entry of the blocks.
_BYTES_PER_ENTRY = 300


class Block(NamedTuple):
    """One variable: a symmetric matrix of `size` rows if `kind` is psd, and otherwise a vector."""

    kind: str
    size: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size, self.size) if self.kind == "psd" else (self.size,)

    @property
    def width(self) -> int:
        """The number of entries."""
        return self.size ** len(self.shape)


@dataclass(frozen=True, eq=False)
class Data:
    """Optimise c·x + offset subject to A x = b, where x joins the blocks, each row by row.

    `rows` holds c and then the rows of A. It is symmetric in every PSD block.
    """

    blocks: tuple[Block, ...]
    rows: sparse.csr_array
    b: np.ndarray
    maximize: bool = False
    offset: float = 0.0

    @property
    def sign(self) -> int:
        """The factor that turns the objective into one to minimise."""
        return -1 if self.maximize else 1

    def split(self, x: np.ndarray) -> list[np.ndarray]:
        """The blocks of a vector, each as a matrix or a vector."""
        parts = np.split(x, starts(self.blocks)[1:-1])
        return [part.reshape(block.shape) for part, block in zip(parts, self.blocks, strict=True)]

    def substitute(self, blocks: Iterable[Block], maps: Sequence[sparse.sparray]) -> "Data":
        """The problem in new blocks u, where x = diag(maps) u."""
        rows = self.rows @ sparse.block_diag(maps, format="csr")
        return replace(self, blocks=tuple(blocks), rows=sparse.csr_array(rows))

    def with_sense(self, maximize: bool) -> "Data":
        """The same minimisers under the given sense. The optimum is negated if that changes."""
        if maximize == self.maximize:
            return self
        rows = sparse.vstack([-self.rows[:1], self.rows[1:]], format="csr")
        return Data(self.blocks, rows, self.b, maximize, -self.offset)

    def without_offset(self) -> "Data":
        """The problem with its offset as the cost of a new variable, which an equality fixes at 1.

        A problem with no equality gets that one too.
        """
        if self.offset == 0 and len(self.b):
            return self
        cost = sparse.coo_array(([self.offset], ([0], [0])), shape=(len(self.b) + 1, 1))
        rows = sparse.block_array([[self.rows, cost], [None, sparse.eye_array(1)]], format="csr")
        return Data((*self.blocks, Block("nonneg", 1)), rows, np.append(self.b, 1), self.maximize)


def starts(blocks: Sequence[Block]) -> np.ndarray:
    """Where each block starts in x, and then the length of x."""
    return np.cumsum([0, *(block.width for block in blocks)])


def locate(blocks: Sequence[Block], columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """The block, row and column of entries of x. A vector counts as a diagonal."""
    first = starts(blocks)
    block = np.searchsorted(first, columns, side="right") - 1
    size = np.array([each.size for each in blocks])[block]
    is_matrix = np.array([each.kind == "psd" for each in blocks])[block]
    i, j = np.divmod(columns - first[block], size)
    return block, np.where(is_matrix, i, j), j


def transposed(blocks: Sequence[Block], rows: sparse.sparray) -> sparse.csr_array:
    """The rows with every PSD block transposed."""
    entries = sparse.coo_array(rows)
    block, i, j = locate(blocks, entries.col)
    size = np.array([each.size for each in blocks])[block]
    columns = entries.col + (j - i) * (size - 1)  # from i·size + j to j·size + i
    return sparse.csr_array((entries.data, (entries.row, columns)), shape=rows.shape)


def upper_triangles(blocks: Sequence[Block]) -> sparse.csr_array:
    """The isometry from symmetric blocks onto their upper triangles."""
    width = starts(blocks)[-1]
    _, i, j = locate(blocks, np.arange(width))
    weights = np.where(i == j, 0.5, np.sqrt(0.5))
    half = sparse.diags_array(weights, format="csr")[np.flatnonzero(i <= j)]
    return half + transposed(blocks, half)


def rotation(size: int) -> sparse.sparray:
    """The reflection that swaps x0 ≥ |x[1:]| with the rotated cone 2 x0 x1 ≥ |x[2:]|²."""
    head = np.sqrt(0.5) * np.array([[1, 1], [1, -1]])
    return sparse.block_diag([head, sparse.eye_array(size - 2)], format="csr")


def require_room(blocks: Sequence[Block], what: str) -> None:
    """Refuse blocks so large that no solver could hold its iterates."""
    entries = sum(block.width for block in blocks)
    memory.require(_BYTES_PER_ENTRY * entries, what, "Check the block sizes.")
