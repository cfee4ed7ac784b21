"""The dual solution of one constraint, as moments of the elements that the user sees."""

from typing import Any

import numpy as np
import sympy as sp

from sosfw import memory
from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.sos.compile.candidate import Candidate, as_matrix
from sosfw.sos.results.display_basis import DisplayBasis

# Moments are scaled by that of 1, unless it is below this share of the largest, as on a ray.
_LEAST_MASS = 1e-100
# The 8-byte numbers that a moment matrix takes for each entry while it is built, besides exponents.
_WORDS_PER_ENTRY = 20


def functional(candidate: Candidate, index: int) -> dict[sp.Expr, Any]:
    """The dual solution or ray, as {monomial: value}. For a matrix, each value is a matrix."""
    p, support = candidate.model.constraints[index].polynomial, candidate.support(index)
    support = support[monomial.graded_order(support, p.rows)]
    values = _on_monomials(candidate, index, Polynomial.listing(p.variables, support))
    powers, rows = np.split(support, [len(p.variables)], axis=1)
    mass, largest = _mass(candidate, index), np.abs(values).max(initial=0.0) or 1.0
    values = values / (mass if mass > _LEAST_MASS * largest else largest)
    if not p.rows:
        return dict(zip(monomial.to_sympy(powers, p.variables), values.tolist(), strict=True))
    _, first, which = np.unique(monomial.keys(powers), return_index=True, return_inverse=True)
    matrices = np.zeros((len(first), p.rows, p.rows))
    i, j = rows.argmax(axis=1), p.rows - 1 - rows[:, ::-1].argmax(axis=1)  # first and last mark
    matrices[which, i, j] = matrices[which, j, i] = values
    order = monomial.graded_order(powers[first])
    names = monomial.to_sympy(powers[first[order]], p.variables)
    return dict(zip(names, matrices[order], strict=True))


def moment_matrix(shown: DisplayBasis, v: np.ndarray) -> np.ndarray:
    """The moments of v·vᵀ, with NaN for those that the relaxation left out."""
    candidate, index, size = shown.candidate, shown.index, len(v)
    needed = 8 * (_WORDS_PER_ENTRY + v.shape[1]) * size**2
    memory.require(needed, f"A moment matrix of {size:,} rows", "Use moments.")
    i, j = np.divmod(np.arange(size**2), size or 1)
    pair, made, shares = shown.products(v, i, j)
    keys, first, which = np.unique(monomial.keys(made), return_index=True, return_inverse=True)
    listed = Polynomial.listing(candidate.model.variables, made[first])
    if shown.chebyshev is None:
        values = _on_monomials(candidate, index, listed)
    else:
        scales = 2.0 ** monomial.log_scales(listed.exponents, shown.row_powers)
        values = scales * candidate.identities[index].functional(keys)
    values[~np.isin(keys, monomial.keys(candidate.support(index)))] = np.nan
    values /= _mass(candidate, index) or 1.0
    entries = np.bincount(pair, shares * values[which], size**2)
    return entries.reshape(size, size) + 0.0  # with no -0.0


def _on_monomials(candidate: Candidate, index: int, listed: Polynomial) -> np.ndarray:
    """The dual solution on each monomial of a listing in x."""
    coordinates = candidate.coordinates
    local = listed.shifted(coordinates.centre).scaled(coordinates.powers[index])
    elements, change = as_matrix(coordinates.family(index).from_monomials(local), len(listed.keys))
    return change @ candidate.identities[index].functional(monomial.keys(elements))


def _mass(candidate: Candidate, index: int) -> float:
    """The moment of 1, or for a matrix the trace of that."""
    row_powers = candidate.coordinates.powers[index][len(candidate.model.variables) :]
    diagonal = candidate.identities[index].functional(2 * candidate.constants(index))
    return float(diagonal @ 4.0**row_powers if len(row_powers) else diagonal[0])
