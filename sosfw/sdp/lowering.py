"""The one lowering: from a cover of index sets to linear, second-order and PSD variables."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sosfw.cones import Cover
from sosfw.solvers import Layout

# (t, u, v) is in the second-order cone exactly when [[t + u, v], [v, t - u]] / √2 is PSD.
_SOC = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]]) / np.sqrt(2)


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
    parts: list[tuple[np.ndarray, np.ndarray | None]]

    def lift(self, size: int) -> sparse.csr_array:
        """The map as a matrix, from x to the size² entries of X."""
        places = self.rows * size + self.columns, self.variables
        return sparse.csr_array((self.weights, places), shape=(size**2, self.layout.size))

    def pieces(self, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The X_c at x, in stacks: (count, size) index sets and (count, size, size) matrices."""
        pieces, start = [], 0
        for sets, generators in self.parts:
            count, size = sets.shape
            width = size**2 if generators is None else generators.shape[1]
            values = x[start : start + count * width].reshape(count, width)
            start += values.size
            if generators is not None:
                values = np.einsum("cg,cgij->cij", values, generators)
            pieces.append((sets, values.reshape(count, size, size)))
        return pieces


def lower(cover: Cover, scales: np.ndarray | None = None) -> Lowering:
    """Lower a cover. Size 1 becomes a linear constraint, and size 2 a second-order cone.

    With `scales` d, the image is diag(d) X diag(d). Only diagonal dominance can tell.
    """
    parts: list[tuple[np.ndarray, np.ndarray | None]] = []
    if len(cover.dominant):
        parts.append((cover.dominant, _dominant_generators(cover.dominant, scales)))
    for sets in cover.stacks:
        pairs = np.broadcast_to(_SOC, (len(sets), 3, 2, 2)) if sets.shape[1] == 2 else None
        parts.append((sets, pairs))
    counts = {sets.shape[1]: len(sets) for sets in cover.stacks}
    layout = Layout(
        nonnegative=2 * len(cover.dominant) + counts.get(1, 0),
        soc=((3, counts[2]),) if 2 in counts else (),
        psd=tuple((size, count) for size, count in counts.items() if size > 2),
    )
    none = np.zeros(0, dtype=np.intp)
    entries, start = [(none, none, none, np.zeros(0))], 0
    for sets, generators in parts:
        count, size = sets.shape
        if generators is None:
            generators = np.ones((count, 1, size, size))
            cone, _, i, j = np.nonzero(generators)
            variables = np.arange(generators.size)
        else:
            cone, generator, i, j = np.nonzero(generators)
            variables = cone * generators.shape[1] + generator
        weights = generators[generators != 0]
        entries.append((sets[cone, i], sets[cone, j], start + variables, weights))
        start += variables[-1] + 1
    rows, columns, variables, weights = map(np.concatenate, zip(*entries, strict=True))
    return Lowering(layout, rows, columns, variables, weights, parts)


def _dominant_generators(pairs: np.ndarray, scales: np.ndarray | None) -> np.ndarray:
    """The matrices vvᵀ for v along (d_i, d_j) and (d_i, -d_j), as (count, 2, 2, 2)."""
    ends = np.ones(pairs.shape) if scales is None else scales[pairs]
    vectors = (ends / ends.max(axis=1, keepdims=True))[:, None, :] * [[1, 1], [1, -1]]
    return vectors[..., :, None] * vectors[..., None, :]
