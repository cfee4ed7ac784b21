"""A conic problem as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

ConeKind = Literal["nonnegative", "soc", "psd"]


class Stack(NamedTuple):
    """`count` cones of one kind and size, next to each other in the variable."""

    kind: ConeKind
    size: int
    count: int  # type: ignore[assignment]
    start: int

    @property
    def width(self) -> int:
        """The number of entries of one cone."""
        return self.size**2 if self.kind == "psd" else self.size

    @property
    def span(self) -> slice:
        """Where the stack lies in the variable."""
        return slice(self.start, self.start + self.count * self.width)

    def view(self, vector: np.ndarray) -> np.ndarray:
        """This stack's part of the last axis, as (count, size) or (count, size, size)."""
        shape = (self.size, self.size) if self.kind == "psd" else (self.size,)
        return vector[..., self.span].reshape(*vector.shape[:-1], self.count, *shape)


@dataclass(frozen=True)
class Layout:
    """The parts of the variable, in order.

    Attributes:
        free: The number of free entries.
        nonnegative: The number of nonnegative entries.
        soc: (size, count) for each stack of second-order cones {(t, u): ‖u‖ ≤ t}.
        psd: (size, count) for each stack of PSD matrices. A matrix stores all size² entries.
    """

    free: int = 0
    nonnegative: int = 0
    soc: tuple[tuple[int, int], ...] = ()
    psd: tuple[tuple[int, int], ...] = ()

    @cached_property
    def stacks(self) -> list[Stack]:
        """The stacks that are not empty, in the order of the variable."""
        shapes: list[tuple[ConeKind, int, int]] = [("nonnegative", 1, self.nonnegative)]
        shapes += [("soc", size, count) for size, count in self.soc]
        shapes += [("psd", size, count) for size, count in self.psd]
        stacks = []
        start = self.free
        for kind, size, count in shapes:
            if size and count:
                stacks.append(Stack(kind, size, count, start))
                start = stacks[-1].span.stop
        return stacks

    @property
    def size(self) -> int:
        """The number of entries of the variable."""
        return self.stacks[-1].span.stop if self.stacks else self.free

    @cached_property
    def cone_of(self) -> np.ndarray:
        """For each entry, the number of its cone. Each free entry counts as a cone."""
        stack_widths = [1, *(stack.width for stack in self.stacks)]
        stack_counts = [self.free, *(stack.count for stack in self.stacks)]
        widths = np.repeat(stack_widths, stack_counts)
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def identity(self) -> np.ndarray:
        """The centre of the cone: 1, (1, 0, …) or I, and zeros for the free entries."""
        centre = np.zeros(self.size)
        for stack in self.stacks:
            unit = np.eye(stack.size) if stack.kind == "psd" else np.eye(1, stack.size)
            stack.view(centre)[:] = unit
        return centre

    @cached_property
    def mirror(self) -> np.ndarray:
        """The permutation of the entries that transposes every matrix."""
        order = np.arange(self.size)
        for stack in self.stacks:
            if stack.kind == "psd":
                order[stack.span] = stack.view(order).mT.ravel()
        return order

    @cached_property
    def packing(self) -> sparse.csr_array:
        """The isometry that keeps each upper triangle, row by row, off-diagonals times √2."""
        return self.pack(np.flatnonzero(self.mirror >= np.arange(self.size)))

    def pack(self, kept: np.ndarray) -> sparse.csr_array:
        """The isometry onto the entries `kept`, which hold one of each mirrored pair."""
        # Each row adds an entry to its mirror image. A diagonal entry is thus added to itself.
        weights = np.tile(np.where(self.mirror[kept] == kept, 0.5, np.sqrt(0.5)), 2)
        rows = np.tile(np.arange(len(kept)), 2)
        columns = np.r_[kept, self.mirror[kept]]
        return sparse.csr_array((weights, (rows, columns)), shape=(len(kept), self.size))

    def project(self, vector: np.ndarray) -> np.ndarray:
        """The nearest point of the cone."""
        nearest = vector.copy()
        for stack in self.stacks:
            nearest[stack.span] = _PROJECTIONS[stack.kind](stack.view(vector)).ravel()
        return nearest

    def magnitudes(self, vector: np.ndarray) -> np.ndarray:
        """The size that each entry could have, given the diagonals: √(X_ii X_jj) for X_ij."""
        sizes = np.abs(vector)
        for stack in self.stacks:
            part = stack.view(sizes)
            if stack.kind == "psd":
                root = np.sqrt(part.diagonal(axis1=1, axis2=2))
                part[:] = root[:, :, None] * root[:, None, :]
            elif stack.kind == "soc":
                part[:, 1:] = part[:, :1]
        return sizes


@dataclass(frozen=True, eq=False)
class ConicProblem:
    """Minimise cᵀx + offset subject to Ax = b, with x in the cone of `layout`.

    The dual maximises bᵀy + offset subject to z = c - Aᵀy in the same cone, with zeros for the
    free entries. On each matrix, c and the rows of A must be symmetric.
    """

    c: np.ndarray
    A: sparse.csr_array
    b: np.ndarray
    layout: Layout
    offset: float = 0.0

    @cached_property
    def adjoint(self) -> sparse.csr_array:
        """Aᵀ, stored by rows."""
        return self.A.T.tocsr()

    @cached_property
    def absolute(self) -> sparse.csr_array:
        """|A|, entry by entry."""
        return abs(self.A)

    @cached_property
    def row_sizes(self) -> np.ndarray:
        """The largest coefficient of each equality, or 1 if it has none."""
        sizes = largest_in_rows(self.absolute)
        return np.where(sizes > 0, sizes, 1.0)


def scale_of(array: np.ndarray) -> float:
    """The largest absolute value, or 1 if all are 0. Dividing by it is always safe."""
    return np.abs(array).max(initial=0.0) or 1.0


def largest_in_rows(matrix: sparse.csr_array) -> np.ndarray:
    """The largest absolute value in each row."""
    sizes = np.zeros(matrix.shape[0])
    filled = np.flatnonzero(np.diff(matrix.indptr))
    sizes[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
    return sizes


def _project_soc(cones: np.ndarray) -> np.ndarray:
    """The nearest point of the second-order cone, for each row."""
    head = cones[:, :1]
    norm = np.linalg.norm(cones[:, 1:], axis=1, keepdims=True)
    mean = np.maximum(head + norm, 0) / 2
    edge = np.hstack([mean, cones[:, 1:] * mean / np.where(norm > 0, norm, 1)])
    return np.where(norm <= head, cones, edge)


def _project_psd(matrices: np.ndarray) -> np.ndarray:
    """The nearest PSD matrix, for each of a stack."""
    matrices = (matrices + matrices.mT) / 2
    try:
        np.linalg.cholesky(matrices)  # If all are definite, no eigenvalues are needed.
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        matrices -= (vectors * np.minimum(values, 0)[:, None, :]) @ vectors.mT
    return (matrices + matrices.mT) / 2


_PROJECTIONS = {
    "nonnegative": lambda entries: np.maximum(entries, 0),
    "soc": _project_soc,
    "psd": _project_psd,
}
