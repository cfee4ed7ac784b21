"""Compute what an identity leaves over, in floating point, with a bound on every rounding error.

The residual is computed from the user's polynomials, and not from the solver's matrix.

Elements are matched by their keys. Each match is confirmed by their fingerprints, and where two
different elements share a key, `KeyCollision` is raised.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sosfw.polynomials import Basis, localizing
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.reading import IRRATIONAL_ERROR
from sosfw.sos.compile.candidate import Candidate, Gram
from sosfw.sos.model import Constraint
from sosfw.sos.verify.definite import ROUNDING, UNDERFLOW

# Each term is computed with at most so many roundings, besides that of adding it to its sum.
_ROUNDINGS_PER_TERM = 8


class KeyCollision(Exception):
    """Two different elements have the same key."""


class _Terms(NamedTuple):
    """Some terms of a residual. Each one's rounding error is in proportion to its `size`."""

    keys: np.ndarray
    fingerprints: np.ndarray
    values: np.ndarray
    sizes: np.ndarray


class GramEntries(NamedTuple):
    """The entries of the blocks of a Gram matrix, with sizes that bound their rounding errors."""

    i: np.ndarray
    j: np.ndarray
    values: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True)
class Residual:
    """p less the identity's right side, by element. It is exact to within `errors`."""

    keys: np.ndarray
    fingerprints: np.ndarray
    values: np.ndarray
    errors: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Residual":
        parts = self.keys, self.fingerprints, self.values, self.errors
        return Residual(*(part[chosen] for part in parts))

    def places(self, basis: Basis, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The place of each product v[i]·v[j] of two monomials, or -1."""
        places = monomial.find(self.keys, basis.keys[i] + basis.keys[j])
        marks, is_found = monomial.fingerprints(basis.exponents), places >= 0
        require_same(self.fingerprints[places[is_found]], (marks[i] + marks[j])[is_found])
        return places

    def divided(self, exponents: np.ndarray, unit: float) -> "Residual":
        """The residual over one term, which is `unit` times a monomial."""
        keys = self.keys - monomial.keys(exponents)
        fingerprints = self.fingerprints - monomial.fingerprints(exponents)
        quotient = Residual(keys, fingerprints, self.values / unit, self.errors / abs(unit))
        return quotient[np.argsort(keys)]


def require_same(fingerprints: np.ndarray, others: np.ndarray) -> None:
    """Raise `KeyCollision` unless the elements that keys have matched are truly the same."""
    if not np.array_equal(fingerprints, others):
        raise KeyCollision


def require_distinct_keys(candidate: Candidate) -> None:
    """Raise `KeyCollision` if one of the identities takes two different elements for the same."""
    for index in range(len(candidate.identities)):
        residual(candidate, index)


def residual(candidate: Candidate, index: int) -> Residual:
    """What one constraint's identity leaves over. It may raise `KeyCollision`."""
    parts = _terms(candidate, index, candidate.local.constraints[index])
    if candidate.model.irrational and any(candidate.coordinates.centre):
        parts += _lost_in_shifting(candidate, index)
    every = _Terms(*map(np.concatenate, zip(*parts, strict=True)))
    terms = _Terms(*(array[every.sizes != 0] for array in every))
    keys, which = np.unique(terms.keys, return_inverse=True)
    fingerprints = np.zeros_like(keys)
    fingerprints[which] = terms.fingerprints
    require_same(fingerprints[which], terms.fingerprints)
    roundings = np.bincount(which, minlength=len(keys)) + _ROUNDINGS_PER_TERM
    errors = roundings * ROUNDING * np.bincount(which, terms.sizes, len(keys))
    values = np.bincount(which, terms.values, len(keys))
    return Residual(keys, fingerprints, values, errors + UNDERFLOW)


def gram_entries(gram: Gram) -> GramEntries:
    """The entries of Q. A multiplier is replaced by L·Lᵀ, which is PSD whatever the numbers are."""
    none = np.zeros(0, dtype=int)
    parts = [GramEntries(none, none, np.zeros(0), np.zeros(0))]
    for sets, given in gram.blocks:
        rows = sets.shape[1]
        matrices = (given + given.mT) / 2
        sizes = np.abs(matrices)
        if gram.factors:
            values, vectors = np.linalg.eigh(matrices)
            roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
            matrices = roots @ roots.mT
            sizes = rows * np.abs(roots) @ np.abs(roots).mT
        i, j = sets.repeat(rows, axis=1), sets.repeat(rows, axis=0)
        parts.append(GramEntries(i.ravel(), j.ravel(), matrices.ravel(), sizes.ravel()))
    return GramEntries(*map(np.concatenate, zip(*parts, strict=True)))


def _terms(candidate: Candidate, index: int, constraint: Constraint) -> list[_Terms]:
    """The terms of p, and the negatives of those of the right side, for a constraint in u."""
    identity = candidate.identities[index]
    p = candidate.coordinates.family(index).from_monomials(constraint.polynomial)
    values = p.floats_at(candidate.unknowns)
    parts = [_Terms(p.keys, monomial.fingerprints(p.exponents), values, np.abs(values))]
    for t in identity.multiples:
        h, every = constraint.equality(t.index), np.arange(len(t.basis))
        which, keys, weights = t.basis.products(h, every)
        _, marks, _ = t.basis.products(h, every, digest=monomial.fingerprints)
        values = weights * t.values[which]
        parts.append(_Terms(keys, marks, -values, np.abs(values)))
    for gram in identity.grams:
        i, j, values, sizes = gram_entries(gram)
        g = constraint.product(gram.factors)
        which, keys, weights = localizing.products(gram.basis, g, i, j)
        _, marks, _ = localizing.products(gram.basis, g, i, j, digest=monomial.fingerprints)
        parts.append(_Terms(keys, marks, -weights * values[which], np.abs(weights) * sizes[which]))
    return parts


def _lost_in_shifting(candidate: Candidate, index: int) -> list[_Terms]:
    """Terms of no value, whose errors cover the rounding of irrational coefficients.

    A float's own error covers that, unless the shift to the centre has made terms cancel.
    """
    coordinates, constraint = candidate.coordinates, candidate.model.constraints[index]
    absolute = constraint.mapped(lambda p: replace(p, coefficients=np.abs(p.coefficients)))
    moved = absolute.moved(list(map(abs, coordinates.centre)), coordinates.powers[index])
    return [
        terms._replace(values=0 * terms.values, sizes=terms.sizes * IRRATIONAL_ERROR / ROUNDING)
        for terms in _terms(candidate, index, moved)
    ]
