"""A matrix as a sum of small PSD pieces, and the coarsening of the paper's Theorem 1."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosfw.cones.block import BlockFW2, labels_of
from sosfw.errors import ModelError


@dataclass(frozen=True, eq=False)
class Decomposition:
    """X = Σ E_cᵀ X_c E_c.

    Attributes:
        pieces: The pairs (c, X_c): the rows that a piece uses, and its PSD matrix.
    """

    pieces: list[tuple[Any, np.ndarray]]

    def __post_init__(self) -> None:
        pieces = [([int(i) for i in rows], np.asarray(x, dtype=float)) for rows, x in self.pieces]
        for rows, piece in pieces:
            if not _fits(rows, piece):
                raise ModelError(f"A piece of shape {piece.shape} does not fit the rows {rows}.")
        object.__setattr__(self, "pieces", pieces)

    def __repr__(self) -> str:
        largest = max((len(rows) for rows, _ in self.pieces), default=0)
        return (
            f"Decomposition of a {self._size()} × {self._size()} matrix into "
            f"{len(self.pieces)} PSD pieces of size at most {largest}"
        )

    def matrix(self) -> np.ndarray:
        """The sum of the pieces."""
        total = np.zeros((self._size(), self._size()))
        for rows, piece in self.pieces:
            total[np.ix_(rows, rows)] += piece
        return total

    def coarsen(self, sizes: Sequence[int] | BlockFW2) -> "Decomposition":
        """The same matrix, with one piece for each pair of blocks of a coarser partition.

        This is the construction of Theorem 1, and needs no solver. A piece that meets two blocks
        goes to that pair. A piece inside one block is shared equally by that block's pairs.

        Args:
            sizes: The sizes of the new blocks, or a `BlockFW2` cone.
        """
        cone = sizes if isinstance(sizes, BlockFW2) else BlockFW2(sizes=sizes)
        labels = labels_of(cone, self._size())
        blocks = range(labels.max() + 1)
        # A single block is paired with itself.
        pairs = list(itertools.combinations(blocks, 2)) if len(blocks) > 1 else [(0, 0)]
        members = {pair: np.flatnonzero(np.isin(labels, pair)) for pair in pairs}
        sums = {pair: np.zeros((len(rows), len(rows))) for pair, rows in members.items()}
        for rows, piece in self.pieces:
            met = tuple(np.unique(labels[rows]))
            if len(met) > 2:
                raise ModelError(
                    f"{cone} is not coarser than this decomposition: the piece on rows {rows} "
                    f"meets {len(met)} of its blocks."
                )
            homes: list[Any] = (
                [met] if len(met) == 2 else [pair for pair in pairs if met[0] in pair]
            )
            for pair in homes:
                places = np.searchsorted(members[pair], rows)
                sums[pair][np.ix_(places, places)] += piece / len(homes)
        return Decomposition([(members[pair], sums[pair]) for pair in pairs])

    def _size(self) -> int:
        return max((max(rows) + 1 for rows, _ in self.pieces), default=0)


def _fits(rows: list[int], matrix: np.ndarray) -> bool:
    """Whether these are distinct rows, at least one, and the matrix has one row for each."""
    are_valid = bool(rows) and min(rows) >= 0 and len(set(rows)) == len(rows)
    return are_valid and matrix.shape == (len(rows), len(rows))
