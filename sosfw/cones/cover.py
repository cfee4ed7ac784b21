"""A cone of one size, as a list of index sets."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Cover:
    """The matrices X = Σ E_cᵀ X_c E_c, with one X_c for each index set c.

    Attributes:
        stacks: The sets whose X_c is PSD: one (count, size) array for each size, ascending.
        dominant: The pairs whose X_c is a nonnegative multiple of [[1, ±1], [±1, 1]].
    """

    stacks: tuple[np.ndarray, ...]
    dominant: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), dtype=np.intp))

    @staticmethod
    def of(stacks: Iterable[np.ndarray], dominant: Iterable[np.ndarray] = ()) -> "Cover":
        """Gather (count, size) arrays, in any order, so that each size has one stack."""
        by_size = defaultdict(list)
        for stack in stacks:
            if stack.size:
                by_size[stack.shape[1]].append(stack)
        return Cover(
            tuple(np.concatenate(by_size[size]) for size in sorted(by_size)),
            np.concatenate([np.zeros((0, 2), dtype=np.intp), *dominant]),
        )

    @staticmethod
    def union(covers: Iterable["Cover"]) -> "Cover":
        """The sum of the cones."""
        covers = list(covers)
        stacks = [stack for cover in covers for stack in cover.stacks]
        return Cover.of(stacks, [cover.dominant for cover in covers])

    @property
    def largest(self) -> int:
        """The size of the largest set whose X_c is PSD."""
        return self.stacks[-1].shape[1]

    @property
    def members(self) -> np.ndarray:
        """The indices that are in some set."""
        return np.unique(np.concatenate([sets.ravel() for sets in (self.dominant, *self.stacks)]))

    def shifted(self, offset: int) -> "Cover":
        """The same cone, further down the diagonal of a larger matrix."""
        return Cover(tuple(stack + offset for stack in self.stacks), self.dominant + offset)

    def split(self, labels: np.ndarray) -> "Cover":
        """Cut every set into parts of equal label. Indices with a negative label are dropped."""
        if not labels.any():
            return self
        parts = [part for stack in self.stacks for part in _split(stack, labels)]
        first, second = labels[self.dominant.T]
        uncut_pairs = self.dominant[(first == second) & (first >= 0)]
        return Cover.of(parts, [uncut_pairs]).distinct(len(labels))

    def on(self, sets: np.ndarray) -> "Cover":
        """A copy on each row of `sets`, whose entries take the place of 0, 1, 2, …"""
        stacks = (sets[:, stack].reshape(-1, stack.shape[1]) for stack in self.stacks)
        return Cover(tuple(stacks), sets[:, self.dominant].reshape(-1, 2))

    def distinct(self, size: int) -> "Cover":
        """The same cone, with no set twice, and no single index that a larger set holds."""
        covered = np.zeros(size, dtype=bool)
        kept = []
        for stack in reversed(self.stacks):
            if stack.shape[1] == 1:
                stack = stack[~covered[stack[:, 0]]]
            covered[stack] = True
            kept.append(np.unique(stack, axis=0) if len(stack) > 1 else stack)
        pairs = np.unique(self.dominant, axis=0) if len(self.dominant) else self.dominant
        return Cover.of(kept, [pairs])


def stack_groups(members: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """The members of each group as a row, with the groups of one size in one array."""
    members = members[np.argsort(groups, kind="stable")]
    _, sizes = np.unique(groups, return_counts=True)
    starts = np.cumsum(sizes) - sizes
    return [members[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]


def _split(stack: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """The parts of equal label of the stack's sets, in one array for each size."""
    label = labels[stack]
    set_number = np.arange(len(stack))[:, None]
    groups = set_number * (labels.max() + 1) + label
    is_kept = label >= 0
    return stack_groups(stack[is_kept], groups[is_kept])
