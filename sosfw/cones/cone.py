"""The cones that need no partition, and duals."""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosfw import memory
from sosfw.arguments import whole
from sosfw.cones.cover import Cover
from sosfw.errors import ModelError

# The memory for each entry of a block. It was measured over a whole solve: the lowering, the
# equalities, the iterates and their scalings.
_BYTES_PER_ENTRY = 400


class Cone(ABC):
    """A family of cones of symmetric matrices, with one member for each size."""

    def dual(self) -> "Cone":
        """The dual cone. The dual of an inner approximation of PSD is an outer one."""
        return Dual(self)

    @abstractmethod
    def _cover(self, size: int) -> Cover:
        """The index sets for matrices of `size` rows."""


@dataclass(frozen=True)
class PSD(Cone):
    """The positive semidefinite matrices: plain SOS."""

    def dual(self) -> Cone:
        return self

    def _cover(self, size: int) -> Cover:
        return Cover.of([subsets(self, size, size)])


@dataclass(frozen=True)
class FW(Cone):
    """Factor width `k`: sums of PSD matrices that each use only `k` rows."""

    k: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", whole(self.k, "The factor width k", 1))

    def __repr__(self) -> str:
        return f"FW({self.k})"

    def _cover(self, size: int) -> Cover:
        return Cover.of([subsets(self, size, self.k)])


@dataclass(frozen=True)
class FW2(Cone):
    """Factor width two, or scaled diagonal dominance (SDSOS): a second-order cone program."""

    def _cover(self, size: int) -> Cover:
        return Cover.of([subsets(self, size, 2)])


@dataclass(frozen=True)
class DD(Cone):
    """Diagonal dominance with a nonnegative diagonal (DSOS): a linear program."""

    def _cover(self, size: int) -> Cover:
        diagonal = subsets(self, size, 1)
        pairs = [subsets(self, size, 2)] if size > 1 else []
        return Cover.of([diagonal], dominant=pairs)


@dataclass(frozen=True)
class Dual(Cone):
    """The matrices Z with ⟨X, Z⟩ ≥ 0 for every X in `primal`."""

    primal: Cone

    def __repr__(self) -> str:
        return f"{self.primal}.dual()"

    def dual(self) -> Cone:
        return self.primal

    def _cover(self, size: int) -> Cover:
        return self.primal._cover(size)


def as_cone(cone: Any) -> Cone:
    """The `cone=` argument, checked. `None` means PSD."""
    if cone is None:
        return PSD()
    if isinstance(cone, Cone):
        return cone
    if isinstance(cone, type) and issubclass(cone, Cone):
        raise ModelError(f"cone must be a value, not a class: write {cone.__name__}().")
    raise ModelError(
        f"cone must be PSD(), BlockFW2(...), FW2(), FW(k) or DD() from sosfw, not {cone!r}."
    )


def cover_of(cone: Cone, size: int) -> Cover:
    """The index sets for matrices of `size` rows. A dual has those of its primal."""
    return cone._cover(size)


def require_memory(cone: Cone, size: int, count: int, width: int) -> None:
    """Raise `TooLarge` unless a solve with `count` blocks of `width` rows would fit."""
    memory.require(
        _BYTES_PER_ENTRY * count * width**2,
        f"{cone} on {size:,} rows, with {memory.readable(count)} blocks of size {width},",
        "Use a smaller matrix, or a cone with fewer blocks, such as BlockFW2(blocks=10).",
    )


def subsets(cone: Cone, size: int, width: int) -> np.ndarray:
    """Every set of `width` rows, one a row."""
    width = min(width, size)
    count = math.comb(size, width)
    require_memory(cone, size, count, width)
    if width == 2:
        return np.column_stack(np.triu_indices(size, 1))
    members = itertools.chain.from_iterable(itertools.combinations(range(size), width))
    return np.fromiter(members, dtype=np.intp).reshape(count, width)
