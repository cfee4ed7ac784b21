"""The Reynolds operator, which is the mean over a finite group, from generators alone.

Also the split of the group's invariant matrices into irreducible blocks.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sosfw.polynomials.exponents import powers_up_to

# Random invariant matrices that `blocks` needs: one to split by, and four to span the quaternions.
DRAWS = 5
# Random eigenvalues this close count as one, and a singular value this small as 0.
_SPLIT = 1e-9
# Σ size³ over the sets of coordinates that a group mixes, up to which its mean is computed.
_MOST_WORK = 3e10


class LinearMap(NamedTuple):
    """A sparse matrix, as the source, the target and the weight of each entry."""

    source: np.ndarray
    target: np.ndarray
    weights: np.ndarray

    @staticmethod
    def joined(parts: Sequence["LinearMap"]) -> "LinearMap":
        """The entries of all the parts, of which there may be none."""
        empty = np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)
        return LinearMap(*map(np.concatenate, zip(empty, *parts, strict=True)))


class Reynolds:
    """The projection v ↦ vectors · functionalsᵀ · v, onto what all the maps fix.

    Attributes:
        orbits: A label for each coordinate. The maps mix only those that share one.

    Raises:
        LinAlgError: The maps mix too many coordinates, or generate no finite group.
    """

    def __init__(self, size: int, maps: Sequence[LinearMap]) -> None:
        if all(_is_signed_permutation(one, size) for one in maps):
            self.orbits, self.vectors = _orbit_sums(size, maps)
            self.functionals = self.vectors
        else:
            self.orbits = _components(size, ((one.source, one.target) for one in maps))
            self.vectors, self.functionals = _fixed_spaces(self.orbits, maps)

    def __call__(self, v: np.ndarray) -> np.ndarray:
        return self.vectors @ (self.functionals.T @ v)


def column_products(change: sparse.csc_array, *elements: np.ndarray) -> tuple[np.ndarray, ...]:
    """Products of columns, multiplied out: which product, its weight, and each factor's row.

    Product k has one factor from each of `elements`, namely the column at its place k.
    """
    which = np.arange(len(elements[0]))
    weights = np.ones(len(elements[0]))
    counts = np.diff(change.indptr)
    rows: list[np.ndarray] = []
    for columns in elements:
        if (counts == 1).all():
            place = columns
        else:
            owner, place = powers_up_to(counts[columns[which]] - 1)
            which, weights = which[owner], weights[owner]
            rows = [earlier[owner] for earlier in rows]
            place += change.indptr[columns[which]]
        weights = weights * change.data[place]
        rows.append(change.indices[place])
    return which, weights, *rows


def blocks(
    metric: np.ndarray, draws: np.ndarray, orbits: np.ndarray
) -> Iterator[tuple[np.ndarray, int]]:
    """Matrices U, such that every invariant PSD matrix is the mean of Σ U·X·Uᵀ, with each X PSD.

    `metric` is the mean of the identity, and `draws` are those of `DRAWS` random matrices. The
    eigenspaces of the first are irreducible, and the others show which are alike (Murota, Kanno,
    Kojima and Kojima, 2010). Each column of U lies in one orbit, which keeps the problem sparse.
    With each U comes 1, 2 or 4, as its representation is real, complex or quaternionic.
    """
    vectors, inverse, spaces = _eigenspaces(metric, draws[0], orbits)
    sparse_inverse = sparse.csr_array(inverse)
    is_left = np.ones(len(metric), dtype=bool)
    while is_left.any():
        first = int(np.argmax(is_left))
        images = sparse_inverse @ (draws[1:] @ inverse[first]).T
        sizes = np.bincount(spaces, (images**2).sum(axis=1), len(metric))
        columns = []
        for space in np.flatnonzero(sizes > _SPLIT * sizes.max()):
            rows = np.flatnonzero(spaces == space)
            axes, values, _ = np.linalg.svd(images[rows], full_matrices=False)
            columns.append(vectors[:, rows] @ axes[:, values > _SPLIT**0.5 * values[0]])
            is_left[rows] = False
        is_left[first] = False
        yield np.hstack(columns), columns[0].shape[1]


def _eigenspaces(
    metric: np.ndarray, draw: np.ndarray, orbits: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The draw's eigenvectors in the metric, their inverse, and a label for each one's space."""
    vectors, inverse = np.zeros_like(metric), np.zeros_like(metric)
    spaces = np.zeros(len(metric), int)
    for orbit in np.unique(orbits):
        rows = np.flatnonzero(orbits == orbit)
        square = np.ix_(rows, rows)
        root = np.linalg.cholesky(metric[square])
        undo = np.linalg.inv(root)
        values, axes = np.linalg.eigh(undo @ (draw[square] + draw[square].T) @ undo.T)
        is_apart = np.diff(values) > _SPLIT * np.abs(values).max()
        numbers = np.cumsum(np.r_[0, is_apart])
        spaces[rows] = rows[np.searchsorted(numbers, numbers)]
        vectors[square], inverse[square] = root @ axes, axes.T @ undo
    return vectors, inverse, spaces


def _is_signed_permutation(one: LinearMap, size: int) -> bool:
    return len(one.weights) == size and bool((np.abs(one.weights) == 1).all())


def _components(size: int, links: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The label of each node's connected component.

    The sets of links are taken one at a time, as each leaves fewer components to join.
    """
    labels, count = np.arange(size), size
    for source, target in links:
        one, two = labels[source], labels[target]
        new = np.flatnonzero(one != two)
        graph = sparse.coo_array((np.ones(len(new)), (one[new], two[new])), (count, count))
        count, merged = connected_components(graph, directed=False)
        labels = merged[labels]
    return labels


def _orbit_sums(size: int, maps: Sequence[LinearMap]) -> tuple[np.ndarray, sparse.csc_array]:
    """The orbits of signed permutations, and the signed sum of each, at length 1.

    An orbit that holds a coordinate and its negative has no sum.
    """
    if any((one.weights < 0).any() for one in maps):
        # The node size + k stands for the negative of the coordinate k.
        links = (
            (np.r_[a, a + size], np.r_[b + size * (w < 0), b + size * (w > 0)]) for a, b, w in maps
        )
        plus, minus = _components(2 * size, links).reshape(2, size)
    else:
        plus = _components(size, ((one.source, one.target) for one in maps))
        minus = np.full(size, size)
    orbits = np.minimum(plus, minus)
    kept = np.flatnonzero(plus != minus)
    _, column, counts = np.unique(orbits[kept], return_inverse=True, return_counts=True)
    values = np.sign(minus - plus)[kept] / np.sqrt(counts[column])
    return orbits, sparse.csc_array((values, (kept, column)), (size, len(counts)))


def _fixed_spaces(orbits: np.ndarray, maps: Sequence[LinearMap]) -> tuple[sparse.csc_array, ...]:
    """The vectors that all maps fix, and the dual functionals that they fix, orbit by orbit."""
    size, counts = len(orbits), np.bincount(orbits)
    if (counts.astype(float) ** 3).sum() > _MOST_WORK:
        raise np.linalg.LinAlgError
    order = np.argsort(orbits, kind="stable")
    matrices = (sparse.csr_array((w, (b, a)), (size, size)) for a, b, w in maps)
    changes = [(matrix - sparse.eye_array(size))[order][:, order] for matrix in matrices]
    vectors, functionals = [], []
    for end, count in zip(np.cumsum(counts), counts, strict=True):
        span = slice(end - count, end)
        on_orbit = [change[span, span].toarray() for change in changes]
        right = _null_space(np.vstack(on_orbit))
        left = _null_space(np.hstack(on_orbit).T)
        vectors.append(right @ np.linalg.inv(left.T @ right))
        functionals.append(left)
    back = np.argsort(order)
    return tuple(
        sparse.csc_array(sparse.block_diag(list(map(sparse.coo_array, parts)), "csr")[back])
        for parts in (vectors, functionals)
    )


def _null_space(matrix: np.ndarray) -> np.ndarray:
    _, values, axes = scipy.linalg.svd(matrix, full_matrices=False)
    return axes[values < _SPLIT * max(values[0], 1)].T
