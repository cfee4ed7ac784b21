"""A rational symmetric matrix as a sum of weight · v·vᵀ, with short numbers.

An exact LDLᵀ of order n has numbers n times as long as the matrix's. So a large matrix is
written as L·Lᵀ + R, where L is a rounded Cholesky factor and R is diagonally dominant.
"""

from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpz_mat

from sosfw.polynomials.rationals import as_fraction
from sosfw.sos.verify.exact.sparse import Vector, combine

Squares = list[tuple[fmpq, Vector]]


@dataclass(frozen=True)
class Spectrum:
    """A Gram matrix as D·H·D, where D holds powers of two that bring H's diagonal near 1.

    Attributes:
        least: The least eigenvalue of H, which says how much room there is for rounding.
    """

    d: np.ndarray
    h: np.ndarray
    least: float

    @classmethod
    def of(cls, gram: np.ndarray) -> "Spectrum":
        d = 2.0 ** np.round(np.log2(np.maximum(gram.diagonal(), 1e-100)) / 2)
        h = gram / np.outer(d, d)
        return cls(d, h, float(np.linalg.eigvalsh(h)[0]))


def rounded_factor(spectrum: Spectrum, step: float) -> tuple[Squares, list[fmpq], list[fmpq]]:
    """Approximate a definite matrix, to about `step`, as squares plus a positive diagonal.

    Returns the squares, and the upper triangles of the whole and of the diagonal part.
    """
    size = len(spectrum.d)
    # About half of the least eigenvalue is kept back on the diagonal, to take up what rounding
    # does.
    spare = 2.0 ** np.floor(np.log2(spectrum.least / 2))
    factor = spectrum.d[:, None] * np.linalg.cholesky(spectrum.h - spare * np.eye(size))
    grid = 2.0 ** np.floor(np.log2(step / spectrum.d.max()))
    integers = [[int(entry) for entry in row] for row in np.round(factor / grid).tolist()]
    weight = as_fraction(grid) ** 2
    columns = zip(*integers, strict=True)
    squares = [(weight, {i: fmpq(c) for i, c in enumerate(column) if c}) for column in columns]

    lower = fmpz_mat(integers)
    product = (lower * lower.transpose()).tolist()
    kept_back = [as_fraction(spare * d * d) for d in spectrum.d]
    pairs = [(i, j) for i in range(size) for j in range(i, size)]
    diagonal = [kept_back[i] if i == j else fmpq() for i, j in pairs]
    whole = [weight * product[i][j] + r for (i, j), r in zip(pairs, diagonal, strict=True)]
    return squares, whole, diagonal


def dominant_squares(entries: dict[tuple[int, int], fmpq], d: np.ndarray) -> Squares | None:
    """Squares of one or two terms, if the matrix is diagonally dominant once scaled by 1/d."""
    scales = [as_fraction(scale) for scale in d]
    diagonal = [entries.get((i, i), fmpq()) for i in range(len(d))]
    squares = []
    for (i, j), entry in entries.items():
        if i != j:
            ratio = scales[j] / scales[i] * (1 if entry > 0 else -1)
            squares.append((entry / ratio, {i: fmpq(1), j: ratio}))
            diagonal[i] -= entry / ratio
            diagonal[j] -= entry * ratio
    if min(diagonal) < 0:
        return None
    return squares + [(weight, {i: fmpq(1)}) for i, weight in enumerate(diagonal)]


def ldl_squares(entries: dict[tuple[int, int], fmpq], size: int) -> Squares | None:
    """Squares by exact elimination, or None if the matrix is not positive semidefinite."""
    rows: list[Vector] = [{} for _ in range(size)]
    for (i, j), entry in entries.items():
        rows[i][j] = entry
    squares = []
    for i, row in enumerate(rows):
        if not row:
            continue
        pivot = row.get(i, fmpq())
        if pivot <= 0:
            return None
        squares.append((1 / pivot, row))
        for j in row.keys() - {i}:
            tail = {k: entry for k, entry in row.items() if k >= j}
            rows[j] = combine([(fmpq(1), rows[j]), (-row[j] / pivot, tail)])
    return squares
