"""Block factor-width-two cones and their partitions."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from sosfw.arguments import whole
from sosfw.cones.cone import Cone, cover_of, require_memory, subsets
from sosfw.cones.cover import Cover, stack_groups
from sosfw.errors import ModelError


@dataclass(frozen=True, kw_only=True)
class BlockFW2(Cone):
    """Sums of PSD matrices that each use only two blocks of a partition of the rows.

    Give at most one argument. With none, the partition is read off the problem: a matrix
    has one block for each row.

    Attributes:
        blocks: This many contiguous blocks of near-equal size, the larger ones first. With more
            blocks than rows, each row is a block. One or two blocks give the PSD cone.
        sizes: The sizes of contiguous blocks.
        groups: The rows of each block, counted from 0.
        max_size: Read the partition off the problem, with no PSD block (a pair of blocks)
            larger than this.
    """

    blocks: int | None = None
    sizes: Sequence[int] | None = None
    groups: Sequence[Sequence[int]] | None = None
    max_size: int | None = None

    def __post_init__(self) -> None:
        given = self._given()
        if len(given) > 1:
            raise ModelError(f"BlockFW2 takes one argument, but got {' and '.join(given)}.")
        for name, value in given.items():
            object.__setattr__(self, name, _CHECKS[name](value))

    def __repr__(self) -> str:
        arguments = (f"{name}={_listed(value)}" for name, value in self._given().items())
        return f"BlockFW2({''.join(arguments)})"

    def partition(self, size: int) -> list[list[int]]:
        """The rows of each block, for a plain matrix of `size` rows."""
        labels = labels_of(self, whole(size, "size"))
        return [np.flatnonzero(labels == block).tolist() for block in np.unique(labels)]

    def refines(self, other: "BlockFW2", size: int | None = None) -> bool:
        """Whether this is a sub-partition of `other`, so that this cone lies inside that one.

        `size` is the number of rows. It is needed only if neither cone has `sizes` or `groups`.
        """
        if not isinstance(other, BlockFW2):
            raise ModelError(f"other must be a BlockFW2 cone, not {other!r}.")
        size = whole(size or fixed_rows(self) or fixed_rows(other), "size, the number of rows,", 1)
        mine, theirs = labels_of(self, size), labels_of(other, size)
        # Each of these blocks meets at least one of the other's, and must meet no more.
        meetings = set(zip(mine, theirs, strict=True))
        return len(meetings) == len(set(mine))

    def _given(self) -> dict[str, Any]:
        """The arguments that are not None, by name."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def _cover(self, size: int) -> Cover:
        return _paired(self, labels_of(self, size))


def cover_within(cone: Cone, size: int, cliques: Cover) -> Cover:
    """The parts of the cone's index sets that lie in one clique each."""
    covers = []
    if isinstance(cone, BlockFW2):
        labels = labels_of(cone, size)
        for sets in cliques.stacks:
            covers += [_paired(cone, labels[rows]).on(rows[None]) for rows in sets]
    else:
        covers += [cover_of(cone, sets.shape[1]).on(sets) for sets in cliques.stacks]
    return Cover.union(covers).distinct(size)


def _paired(cone: Cone, labels: np.ndarray) -> Cover:
    """The cover with a set for each pair of blocks, where `labels` has the block of each row."""
    size = len(labels)
    blocks = len(np.unique(labels))
    if blocks <= 2:
        return Cover.of([subsets(cone, size, size)])
    require_memory(cone, size, count=math.comb(blocks, 2), width=2 * size // blocks)
    stacks = stack_groups(np.arange(size), labels)
    return Cover.of(_pairs(one, two) for one, two in combinations_with_replacement(stacks, 2))


def fixed_rows(cone: Cone) -> int:
    """The number of rows that the cone's partition lists, or 0 if it fits any matrix."""
    return sum(_given_sizes(cone)) if isinstance(cone, BlockFW2) else 0


def labels_of(cone: BlockFW2, size: int) -> np.ndarray:
    """The block of each row."""
    if fixed_rows(cone) not in (0, size):
        raise ModelError(
            f"The partition of {cone} has {fixed_rows(cone)} rows, but the matrix has {size}."
        )
    sizes = _given_sizes(cone) or _even_sizes(size, _block_count(cone, size))
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return labels[np.argsort(np.concatenate(cone.groups))] if cone.groups else labels


def _given_sizes(cone: BlockFW2) -> Sequence[int]:
    """The sizes of the blocks that the cone lists, if it lists any."""
    if cone.groups:
        return [len(group) for group in cone.groups]
    return cone.sizes or []


def _block_count(cone: BlockFW2, size: int) -> int:
    """How many blocks a matrix of `size` rows has, for a cone that does not list them."""
    if cone.max_size is None:
        return size if cone.blocks is None else min(cone.blocks, size)
    if size <= cone.max_size:
        return 1
    # Every block may have half of max_size. If that is odd, one block may have a row more.
    half, spare_row = divmod(cone.max_size, 2)
    return math.ceil((size - spare_row) / half)


def _even_sizes(size: int, blocks: int) -> list[int]:
    """Near-equal sizes that add up to `size`, the larger ones first."""
    if not blocks:
        return []
    smaller, larger_count = divmod(size, blocks)
    return [smaller + 1] * larger_count + [smaller] * (blocks - larger_count)


def _pairs(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """The unions of a block in `one` and a different block in `two`."""
    wanted = np.ones((len(one), len(two)), dtype=bool)
    first, second = np.nonzero(np.triu(wanted, 1) if one is two else wanted)
    return np.sort(np.hstack([one[first], two[second]]), axis=1)


def _listed(value: Any) -> Any:
    """The value with lists in place of tuples, as a user would type it."""
    return [_listed(item) for item in value] if isinstance(value, tuple) else value


def _items(values: Any, name: str) -> list[Any]:
    items = list(values) if isinstance(values, Iterable) else []
    if not items:
        raise ModelError(f"{name} must be a list that is not empty, not {values!r}.")
    return items


def _sizes(sizes: Any) -> tuple[int, ...]:
    return tuple(whole(size, "Each of sizes", 1) for size in _items(sizes, "sizes"))


def _groups(groups: Any) -> tuple[tuple[int, ...], ...]:
    """The groups as tuples, once they are known to hold each row once."""
    checked = tuple(
        tuple(whole(row, "Each row in groups") for row in _items(group, "Each of groups"))
        for group in _items(groups, "groups")
    )
    for expected, row in enumerate(sorted(row for group in checked for row in group)):
        if row != expected:
            fault = f"row {row} appears twice" if row < expected else f"row {expected} is missing"
            raise ModelError(f"groups must hold each row once, counting from 0, but {fault}.")
    return checked


# For each argument, the function that checks it and returns it in its stored form.
_CHECKS: dict[str, Any] = {
    "blocks": lambda blocks: whole(blocks, "blocks", 1),
    "sizes": _sizes,
    "groups": _groups,
    "max_size": lambda size: whole(size, "max_size", 2),
}
