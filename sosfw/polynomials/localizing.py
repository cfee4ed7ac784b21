"""A matrix inequality G ⪰ 0 as a multiplier. Its term in a certificate is a sum of sᵀGs.

Each column s is a combination of elements z_r·m, where z_r marks a row of G. Those marks are the
last columns of the basis's exponents. The multiplier is Σ G_rs / (z_r·z_s), so that of all the
products of two elements and one of its terms, the true ones are those in which the marks cancel.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from flint import fmpq, fmpq_mat

from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.basis import Basis, Combinations
from sosfw.polynomials.polynomial import Polynomial


def multiplier(matrix: Polynomial, rows: int, powers: np.ndarray) -> Polynomial:
    """Return the multiplier Σ G_rs / (z_r·z_s) of a matrix, with its marks in units of 2^powers.

    Before the marks come columns for the `rows` of the problem's matrix.
    """
    count = len(matrix.variables)
    matrix = matrix.scaled(np.r_[np.zeros(count, dtype=int), -powers])
    between = np.zeros((len(matrix.keys), rows), monomial.DTYPE)
    exponents = np.hstack([matrix.powers, between, -matrix.exponents[:, count:]])
    return replace(matrix, exponents=exponents)


def marked(basis: np.ndarray, g: Polynomial) -> np.ndarray:
    """A basis for the multiplier g: for a matrix, a copy for each of its rows."""
    if not g.rows:
        return basis
    marks = np.repeat(np.eye(g.rows, dtype=monomial.DTYPE), len(basis), axis=0)
    return np.hstack([np.tile(basis, (g.rows, 1)), marks])


def unmarked(exponents: np.ndarray, g: Polynomial) -> np.ndarray:
    """Return the exponents without the columns that mark the rows of g."""
    return exponents[:, : exponents.shape[1] - g.rows]


def reached(pairs: np.ndarray, g: Polynomial) -> list[np.ndarray]:
    """The monomials that each term of g makes with some products of two elements."""
    made = [pairs + term for term in g.exponents]
    if not g.rows:
        return made
    return [unmarked(m[~m[:, -g.rows :].any(axis=1)], g) for m in made]


def places(exponents: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last row that each term marks."""
    marks = exponents[:, exponents.shape[1] - rows :] != 0
    return marks.argmax(axis=1), rows - 1 - marks[:, ::-1].argmax(axis=1)


@lru_cache(maxsize=64)
def entries(g: Polynomial) -> dict[tuple[int, int], Polynomial]:
    """The entries on and above the diagonal that are not zero, as scalars."""
    first, last = places(g.exponents, g.rows)
    halved = np.where(first == last, g.coefficients, g.coefficients / 2)
    plain = replace(g, exponents=unmarked(g.exponents, g), coefficients=halved, rows=0)
    found = sorted(set(zip(first.tolist(), last.tolist(), strict=True)))
    return {(r, s): plain[(first == r) & (last == s)] for r, s in found}


def is_psd(matrix: Polynomial, x: Sequence[fmpq]) -> bool:
    """Whether G(x) is PSD, exactly. It is if no coefficient of det(t + G) is negative."""
    table = fmpq_mat(matrix.rows, matrix.rows)
    for (r, s), entry in entries(matrix).items():
        table[r, s] = table[s, r] = -entry.at(x)
    return all(c >= 0 for c in table.charpoly().coeffs())


def products(
    basis: Basis,
    g: Polynomial,
    i: np.ndarray,
    j: np.ndarray | None = None,
    *,
    digest: monomial.Digest = monomial.keys,
) -> Combinations:
    """`Basis.products`, for a multiplier that may be a matrix."""
    if not g.rows:
        return basis.products(g, i, j, digest=digest)
    assert j is not None
    plain = basis.like(unmarked(basis.exponents, g))
    marked_row, _ = places(basis.exponents, g.rows)
    low = np.minimum(marked_row[i], marked_row[j])
    high = np.maximum(marked_row[i], marked_row[j])
    parts = []
    # A pair of elements is multiplied by the entry in the two rows that they mark.
    for (r, s), entry in entries(g).items():
        pairs = np.flatnonzero((low == r) & (high == s))
        which, keys, weights = plain.products(entry, i[pairs], j[pairs], digest=digest)
        parts.append((pairs[which], keys, weights))
    which, keys, weights = map(np.concatenate, zip(*parts, strict=True))
    return which, keys, weights
