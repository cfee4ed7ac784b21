"""The one lowering: from a cover of index sets to linear, second-order and PSD variables."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sosfw.cones import Cover
from sosfw.solvers import Layout

# (t, u, v) is in the second-order cone exactly when [[t + u, v], [v, t - u]] / √2 is PSD.
_SOC = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]]) / np.sqrt(2)

# Index sets of one size, as (count, size), and the matrices that each set's variables multiply, as
# (count, variables, size, size). Without those, the variables are the entries of the set's matrix.
_Part = tuple[np.ndarray, np.ndarray | None]


@dataclass(frozen=True, eq=False)
class Lowering:
    """A linear map from the cone of `layout` onto the cone of a cover.

    X[rows[e], columns[e]] is the sum of weights[e] · x[variables[e]], over both triangles.
    The cone of `layout` is self-dual, so Z is in the cover's dual exactly when the adjoint of
    this map takes Z into it. Several matrices are lowered together as the diagonal blocks of
    one: see `Cover.shifted` and `Cover.union`.
    """

    layout: Layout
    rows: np.ndarray
    columns: np.ndarray
    variables: np.ndarray
    weights: np.ndarray
    parts: list[_Part]

    def lift(self, size: int) -> sparse.csr_array:
        """The map as a matrix, from x to the size² entries of X."""
        places = self.rows * size + self.columns, self.variables
        return sparse.csr_array((self.weights, places), shape=(size**2, self.layout.size))

    def pieces(self, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The X_c at x, in stacks: (count, size) index sets and (count, size, size) matrices."""
        stacks = []
        start = 0
        for sets, generators in self.parts:
            count, size = sets.shape
            width = size**2 if generators is None else generators.shape[1]
            values = x[start : start + count * width].reshape(count, width)
            start += values.size
            if generators is not None:
                values = np.einsum("cg,cgij->cij", values, generators)
            stacks.append((sets, values.reshape(count, size, size)))
        return stacks


def lower(cover: Cover, scales: np.ndarray | None = None) -> Lowering:
    """The map onto a cover. A set of size 1 becomes linear, and of size 2 a second-order cone.

    With `scales` d, the image is diag(d) X diag(d). Only diagonal dominance can tell.
    """
    parts: list[_Part] = []
    if len(cover.dominant):
        parts.append((cover.dominant, _dominant_generators(cover.dominant, scales)))
    for sets in cover.stacks:
        is_pair = sets.shape[1] == 2
        parts.append((sets, np.broadcast_to(_SOC, (len(sets), *_SOC.shape)) if is_pair else None))
    no_indices = np.zeros(0, dtype=np.intp)
    entries = [(no_indices, no_indices, no_indices, np.zeros(0))]
    start = 0
    for sets, generators in parts:
        rows, columns, variables, weights = _entries(sets, generators)
        entries.append((rows, columns, start + variables, weights))
        start += variables[-1] + 1
    rows, columns, variables, weights = map(np.concatenate, zip(*entries, strict=True))
    return Lowering(_layout(cover), rows, columns, variables, weights, parts)


def _layout(cover: Cover) -> Layout:
    counts = {sets.shape[1]: len(sets) for sets in cover.stacks}
    return Layout(
        nonnegative=2 * len(cover.dominant) + counts.get(1, 0),
        soc=((len(_SOC), counts[2]),) if 2 in counts else (),
        psd=tuple((size, count) for size, count in counts.items() if size > 2),
    )


def _entries(sets: np.ndarray, generators: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """The rows, columns, variables and weights of one part, whose variables count from 0."""
    count, size = sets.shape
    if generators is None:
        weights = np.ones(count * size**2)
        cone, i, j = np.indices((count, size, size)).reshape(3, -1)
        variables = np.arange(len(weights))
    else:
        weights = generators[generators != 0]
        cone, generator, i, j = np.nonzero(generators)
        variables = cone * generators.shape[1] + generator
    return sets[cone, i], sets[cone, j], variables, weights


def _dominant_generators(pairs: np.ndarray, scales: np.ndarray | None) -> np.ndarray:
    """The matrices vvᵀ for v along (d_i, d_j) and (d_i, -d_j), as (count, 2, 2, 2)."""
    ends = np.ones(pairs.shape) if scales is None else scales[pairs]
    vectors = (ends / ends.max(axis=1, keepdims=True))[:, None, :] * [[1, 1], [1, -1]]
    return vectors[..., :, None] * vectors[..., None, :]
