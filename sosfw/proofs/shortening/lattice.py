"""Short integer vectors in the span of the bases of some squares."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from sosfw.proofs.shortening.sums import LENGTH_OF_A_BIT, length_of_squares

# The multiples of basis vectors that are added up, each with every choice of signs.
_PATTERNS = ((1,), (1, 1), (1, 2), (1, 1, 1), (1, 3), (2, 3), (1, 1, 2), (1, 1, 1, 1))
# Patterns are taken in turn while they give at most so many vectors from one basis.
_MOST_COMBINATIONS = 3000
# A vector with a larger entry is not short, and its square would strain a linear program.
_LARGEST_ENTRY = 10**4
# Real coordinates are reduced as integers, after the smallest scale is brought up to this.
_RESOLUTION = 2**10


def short_vectors(rows: fmpq_mat, weights: Sequence[fmpq], count: int) -> np.ndarray:
    """At most `count` vectors, of which no two are multiples of each other.

    Half are the shortest to write. The others are those whose squares can take the greatest
    weights: with G = Σ w·row·rowᵀ, the square of v can take the weight 1/(vᵀG⁻¹v).
    """
    basis = _integer_basis(rows)
    if max(map(abs, basis.entries())) > _LARGEST_ENTRY:
        return np.zeros((0, rows.ncols()), dtype=int)
    vectors = np.array(basis.tolist(), dtype=int)
    combinations = _combinations(len(vectors))
    plain = _distinct(combinations @ vectors)
    found = [plain[np.argsort(lengths(plain), kind="stable")[: count // 2]]]
    if (fitted := _fitted_basis(basis, rows, weights)) is not None:
        vectors, coordinates = fitted
        sizes = np.linalg.norm(combinations @ coordinates, axis=1)
        found.append(combinations[np.argsort(sizes, kind="stable")[: count // 2]] @ vectors)
    return _distinct(np.vstack(found))


def lengths(vectors: np.ndarray) -> np.ndarray:
    """How long the square of each row is to write."""
    bits = np.log2(np.maximum(np.abs(vectors), 1)).sum(axis=1)
    return length_of_squares(np.count_nonzero(vectors, axis=1)) + LENGTH_OF_A_BIT * bits


def _integer_basis(rows: fmpq_mat) -> fmpz_mat:
    """A reduced basis of all the integer vectors in the span of the rows."""
    echelon, rank = rows.rref()
    spanning, _ = fmpq_mat(echelon.tolist()[:rank]).numer_denom()
    hermite = fmpq_mat(spanning.transpose().hnf().tolist()[:rank])
    saturated, _ = hermite.transpose().solve(fmpq_mat(spanning)).numer_denom()
    return saturated.lll()


def _fitted_basis(
    basis: fmpz_mat, rows: fmpq_mat, weights: Sequence[fmpq]
) -> tuple[np.ndarray, np.ndarray] | None:
    """A basis that is reduced in the norm of G⁻¹, and its coordinates in which that is Euclid's.

    None if it is not short.
    """
    exact = fmpq_mat(basis)
    in_basis = (exact * exact.transpose()).solve(exact * rows.transpose()).transpose()
    pairs = list(zip(weights, in_basis.tolist(), strict=True))
    largest = max(weight * entry**2 for weight, row in pairs for entry in row)
    root = [[_signed_root(weight / largest, entry) for entry in row] for weight, row in pairs]
    _, scales, axes = np.linalg.svd(np.array(root), full_matrices=False)
    coordinates = axes.T * scales[0] / np.maximum(scales, scales[0] / _LARGEST_ENTRY**2)
    rounded = fmpz_mat(np.rint(_RESOLUTION * coordinates).astype(np.int64).tolist())
    reduced, change = rounded.lll(True)
    fitted = change * basis
    if max(map(abs, fitted.entries())) > _LARGEST_ENTRY:
        return None
    return np.array(fitted.tolist(), dtype=int), np.array(reduced.tolist(), dtype=float)


def _signed_root(weight: fmpq, entry: fmpq) -> float:
    """√weight · entry, where only the product is sure to fit a float."""
    size = float(weight * entry**2) ** 0.5
    return size if entry > 0 else -size


@cache
def _combinations(size: int) -> np.ndarray:
    """Rows of small integers, by which to combine so many vectors."""
    found: list[np.ndarray] = []
    for pattern in _PATTERNS:
        signs = itertools.product((1, -1), repeat=len(pattern) - 1)
        orders = sorted(set(itertools.permutations(pattern)))
        entries = [np.multiply(order, (1, *sign)) for sign in signs for order in orders]
        supports = list(itertools.combinations(range(size), len(pattern)))
        if len(found) + len(entries) * len(supports) > _MOST_COMBINATIONS:
            continue
        for support, values in itertools.product(supports, entries):
            found.append(np.zeros(size, dtype=int))
            found[-1][list(support)] = values
    return np.array(found)


def _distinct(vectors: np.ndarray) -> np.ndarray:
    """Each row once, with its first entry that is not 0 made positive."""
    first = vectors[np.arange(len(vectors)), (vectors != 0).argmax(axis=1)]
    return np.unique(vectors * np.sign(first)[:, None], axis=0)
