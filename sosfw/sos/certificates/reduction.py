"""Shrink Gram matrices without changing what they can represent."""

from dataclasses import replace

import numpy as np

from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import Polynomial
from sosfw.sos.certificates.template import GramTerm, IdealTerm, Template
from sosfw.sos.model import Constraint

# For each Gram matrix of a template, a mask of the elements in use.
Selection = list[np.ndarray]

# The filter on keys has 2⁶ times as many slots as keys, so that few others pass it.
_FILTER_BITS = 6


def pruned(constraint: Constraint, template: Template) -> Template:
    """The template less the monomials whose diagonal entries must be zero.

    A basis that the user chose stays as it is.
    """
    grams = template.grams
    if grams and constraint.basis is None:
        # Signs say nothing here of what a matrix of the domain makes, so that counts as given.
        of_matrices = [products(g.basis.keys, g.multiplier) for g in grams if g.multiplier.rows]
        of_equalities = [multiple_keys(t).ravel() for t in template.multiples]
        support = np.concatenate([constraint.polynomial.keys, *of_equalities, *of_matrices])
        scalars = [gram for gram in grams if not gram.multiplier.rows]
        bases = [gram.basis.exponents for gram in scalars]
        fewer = iter(zero_diagonal(bases, [gram.multiplier for gram in scalars], support))
        grams = [gram if gram.multiplier.rows else _kept_to(gram, next(fewer)) for gram in grams]
    return replace(template, grams=[gram for gram in grams if len(gram.basis)])


def _kept_to(gram: GramTerm, exponents: np.ndarray) -> GramTerm:
    """The term on those elements of its family that are needed to write these monomials."""
    if len(exponents) == len(gram.basis):
        return gram
    needed = gram.basis.like(exponents).closed()
    return replace(gram, basis=gram.basis[np.isin(gram.basis.keys, needed.keys)])


def selected(constraint: Constraint, whole: Template, selection: Selection) -> Template:
    """The template on some monomials, with the multiples of equalities that meet them."""
    masks = zip(whole.grams, selection, strict=True)
    grams = [replace(gram, basis=gram.basis[mask]) for gram, mask in masks]
    of_grams = [products(gram.basis.keys, gram.multiplier) for gram in grams]
    reached = np.concatenate([constraint.polynomial.keys, *of_grams])
    multiples = [
        replace(t, basis=t.basis[np.isin(multiple_keys(t), reached).any(axis=1)])
        for t in whole.multiples
    ]
    return pruned(constraint, replace(whole, grams=grams, multiples=multiples))


def products(keys: np.ndarray, g: Polynomial) -> np.ndarray:
    """The keys of what g times a Gram matrix on these monomials can make."""
    return (np.unique(keys[:, None] + keys)[:, None] + g.keys).ravel()


def multiple_keys(t: IdealTerm) -> np.ndarray:
    """The keys of what an equality makes with each monomial of its multiplier, one row for each."""
    return t.basis.keys[:, None] + t.multiplier.keys


def zero_diagonal(
    bases: list[np.ndarray], multipliers: list[Polynomial], support: np.ndarray
) -> list[np.ndarray]:
    """The bases, less the monomials whose diagonal entry must be zero in Σ g_k · v_kᵀ Q_k v_k.

    If a monomial is not in `support` (given as keys), and only diagonal entries make it, all
    with one sign, then those entries are zero, and so are their rows. That may expose more.
    This goes at least as far as the Newton polytope (Seiler, Zheng and Balas, 2013).
    """
    starts = np.cumsum([0, *map(len, bases)])
    terms = list(zip(starts[:-1], map(monomial.keys, bases), multipliers, strict=True))
    diagonal = [_diagonal_terms(*term) for term in terms]
    keys, row, is_positive = map(np.concatenate, zip(*diagonal, strict=True))
    is_doubtful = ~np.isin(keys, support)
    if not is_doubtful.any():
        return bases
    table, place = np.unique(keys[is_doubtful], return_inverse=True)
    row, is_positive = row[is_doubtful], is_positive[is_doubtful]
    crossed, first, second = np.hstack([_cross_terms(table, *term) for term in terms])
    is_alive = np.ones(starts[-1], dtype=bool)
    while True:
        # By sign and monomial: whether some entry can make it. One off the diagonal has any sign.
        can_make = np.zeros((2, len(table)), dtype=bool)
        can_make[:, crossed[is_alive[first] & is_alive[second]]] = True
        counts = is_alive[row]
        can_make[is_positive[counts].astype(int), place[counts]] = True
        can_cancel = can_make[0] & can_make[1]
        forced = row[counts & ~can_cancel[place]]
        if not len(forced):
            masks = np.split(is_alive, starts[1:-1])
            return [basis[mask] for basis, mask in zip(bases, masks, strict=True)]
        is_alive[forced] = False


def _diagonal_terms(start: int, keys: np.ndarray, g: Polynomial) -> tuple[np.ndarray, ...]:
    """For each term that a diagonal entry makes: its key, its row, and whether it is positive."""
    rows = np.repeat(start + np.arange(len(keys)), len(g.keys))
    return (2 * keys[:, None] + g.keys).ravel(), rows, np.tile(g.floats > 0, len(keys))


def _cross_terms(table: np.ndarray, start: int, keys: np.ndarray, g: Polynomial) -> np.ndarray:
    """The off-diagonal entries that make a key of `table`: its place, their row and column."""
    # A look-up by the keys' top bits rules out most entries, far faster than a search would.
    bits = len(table).bit_length() + _FILTER_BITS
    shift = 64 - bits
    is_likely = np.zeros(2**bits, dtype=bool)
    is_likely[table >> shift] = True
    i, j, term = np.nonzero(is_likely[(keys[:, None, None] + (keys[:, None] + g.keys)) >> shift])
    places = monomial.find(table, keys[i] + keys[j] + g.keys[term])
    return np.array([places, start + i, start + j])[:, (places >= 0) & (i < j)]


def modulo(basis: np.ndarray, equalities: list[Polynomial]) -> np.ndarray:
    """The basis, less the multiples of each equality's leading monomial.

    On the domain they equal combinations of the others, of no higher degree. Keeping them would
    leave the moment matrix without an interior. Only the PSD cone is blind to that change of basis.
    """
    for h in equalities:
        if h.degree:
            leading = h.exponents[monomial.graded_order(h.exponents)[-1]]
            basis = basis[(basis[:, : len(leading)] < leading).any(axis=1)]
    return basis
