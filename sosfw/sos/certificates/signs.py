"""Diagonal facial reduction across a whole program, from signs alone.

In each equality of the coefficient matching, a term can be positive only if another can be
negative, and the other way round. That limits the signs of the unknowns, which limit the terms of
other equalities. A diagonal entry that cannot be positive is zero, and so is its row.

Left in, such rows let a solver come arbitrarily close to a certificate that does not exist. They
are taken out of the cones' index sets, so the bases and partitions stay as they were chosen.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sosfw.polynomials import Monomials, localizing
from sosfw.sos.certificates.reduction import multiple_keys
from sosfw.sos.certificates.template import GramTerm, Template
from sosfw.sos.model import Model

# A multiple of this, added to its keys, sets a constraint's equalities apart from the others'.
_SALT = 0x5851F42D4C957F2D
_NEGATIVE, _POSITIVE = 0, 1


class _SignedTerms(NamedTuple):
    """Terms of the equalities, each a coefficient times a variable (i, j).

    A Gram entry has its row and column, among the rows of all the Gram matrices. Any other variable
    has i = j: after those rows come the constant 1, the unknowns, and the coefficients of each t.
    """

    keys: np.ndarray
    is_positive: np.ndarray
    i: np.ndarray
    j: np.ndarray


def restricted(model: Model, templates: list[Template]) -> list[Template]:
    """The templates without the rows that must be zero."""
    sizes = [len(gram.basis) for template in templates for gram in template.grams]
    if not sizes or _is_reduced_already(model):
        return templates
    parts = [
        [array.ravel() for array in np.broadcast_arrays(*part)]
        for part in _terms(model, templates, sum(sizes))
    ]
    if not any(len(keys) for keys, *_ in parts):
        return templates
    terms = _SignedTerms(*map(np.concatenate, zip(*parts, strict=True)))
    masks = iter(np.split(_may_be_nonzero(terms, sum(sizes)), np.cumsum(sizes)[:-1]))
    return [replace(t, grams=[_only(gram, next(masks)) for gram in t.grams]) for t in templates]


def _is_reduced_already(model: Model) -> bool:
    """Basis reduction does the same for one constraint, unless it has free coefficients."""
    first, *others = model.constraints
    has_free = len(model.cost) > 1 or first.domain.equalities or first.domain.matrices
    return not (others or has_free or first.basis is not None)


def _only(gram: GramTerm, mask: np.ndarray) -> GramTerm:
    """The term with only these rows in its index sets. `split` drops those labelled -1."""
    return replace(gram, cover=gram.cover.split(np.where(mask, 0, -1)))


def _terms(model: Model, templates: list[Template], rows: int) -> Iterator[_SignedTerms]:
    """Yield the terms of every monomial's equality, as arrays that broadcast together."""
    next_row, next_coefficient = 0, rows + 1 + len(model.cost)
    for index, (constraint, template) in enumerate(zip(model.constraints, templates, strict=True)):
        if not isinstance(template.family, Monomials):
            next_row += sum(len(gram.basis) for gram in template.grams)
            continue
        p, salt = constraint.polynomial, np.array([index]) * _SALT
        unknowns = rows + 1 + p.unknowns
        yield _SignedTerms(p.keys + salt, p.floats < 0, unknowns, unknowns)
        for gram in template.grams:
            i, j = np.triu_indices(len(gram.basis))
            which, keys, values = localizing.products(gram.basis, gram.multiplier, i, j)
            yield _SignedTerms(keys + salt, values > 0, next_row + i[which], next_row + j[which])
            next_row += len(gram.basis)
        for t in template.multiples:
            places = next_coefficient + np.arange(len(t.basis))[:, None]
            yield _SignedTerms(multiple_keys(t) + salt, t.multiplier.floats > 0, places, places)
            next_coefficient += len(t.basis)


def _may_be_nonzero(terms: _SignedTerms, rows: int) -> np.ndarray:
    """A mask of the Gram matrices' rows. At a contradiction this stops, for the solver to show."""
    _, equality = np.unique(terms.keys, return_inverse=True)
    i, j, one = terms.i, terms.j, rows
    is_single = i == j
    # By sign and variable, whether it may have that sign.
    may_be = np.ones((2, max(i.max(), one) + 1), dtype=bool)
    may_be[_NEGATIVE, : one + 1] = False
    while True:
        narrowed = may_be.copy()
        is_open_entry = may_be[_POSITIVE, i] & may_be[_POSITIVE, j]
        # `sign` is that which makes each term positive, and then that which makes it negative.
        for sign in (terms.is_positive.astype(np.intp), 1 - terms.is_positive):
            may_oppose = np.where(is_single, may_be[1 - sign, i], is_open_entry)
            others_may_oppose = np.bincount(equality, may_oppose)[equality] != may_oppose
            is_ruled_out = is_single & ~others_may_oppose
            narrowed[sign[is_ruled_out], i[is_ruled_out]] = False
        if not narrowed[_POSITIVE, one] or np.array_equal(narrowed, may_be):
            return may_be[_POSITIVE, :rows]
        may_be = narrowed
