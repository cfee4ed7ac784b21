"""A Gram matrix as a sum of squares for a person to read, with the solver's noise left out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import KNOWN
from sosfw.sos.compile.candidate import Gram
from sosfw.sos.results.display_basis import DisplayBasis

_TINY = 1e-300  # keeps a zero polynomial from giving a size of 0


def squares(shown: DisplayBasis, gram: Gram, noise: float) -> Iterator[Any]:
    """Yield each s of Σ s², block by block, less what adds under `noise` of its rows' sizes."""
    exponents, change = shown.change_to(gram.basis)
    sizes = _row_sizes(shown, gram)
    for sets, matrices in gram.blocks:
        for rows, block in zip(sets, matrices, strict=True):
            for factor in _factors(block, sizes[rows], noise):
                yield shown.combination(exponents, _as_shown(factor, change[rows], noise))


def _factors(block: np.ndarray, sizes: np.ndarray, noise: float) -> Iterator[np.ndarray]:
    """Yield vectors s with block ≈ Σ s·sᵀ, the largest first."""
    values, vectors = np.linalg.eigh(block / np.outer(sizes, sizes))
    for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
        if value > noise:
            largest_entries = value * np.abs(vector) * np.abs(vector).max()
            yield np.sqrt(value) * sizes * vector * (largest_entries > noise / len(sizes))


def _as_shown(factor: np.ndarray, change: sparse.csr_array, noise: float) -> np.ndarray:
    """The coefficients on the shown elements, less those that cancel. The largest is positive."""
    coefficients = change.T @ factor
    coefficients *= np.abs(coefficients) > noise * (abs(change).T @ np.abs(factor))
    return coefficients * np.sign(coefficients[np.argmax(np.abs(coefficients))])


def _row_sizes(shown: DisplayBasis, gram: Gram) -> np.ndarray:
    """What each row's noise is measured against: the root of its term of p, or of the largest."""
    p = shown.candidate.local.constraints[shown.index].polynomial
    p, diagonal = gram.basis.from_monomials(p[p.unknowns == KNOWN]), gram.matrix.diagonal()
    order = np.argsort(p.keys)
    largest = max(np.abs(p.floats).max(initial=_TINY), diagonal.max(initial=0.0))
    places = monomial.find(p.keys[order], 2 * gram.basis.keys)  # -1 where p has no such term
    return np.sqrt(np.maximum(diagonal, np.append(np.abs(p.floats[order]), largest)[places]))
