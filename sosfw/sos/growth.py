"""Small bases that cover a polynomial, and which monomials to add to them next.

A selection holds, for each Gram matrix of an ansatz, a mask of the monomials in use.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.sos import ansatz as shape
from sosfw.sos.ansatz import Ansatz, Gram
from sosfw.sos.constraint import Constraint
from sosfw.sos.matching import log_scales, salt
from sosfw.sos.outcome import Outcome

Selection = list[np.ndarray]


def covering(p: Polynomial, whole: Ansatz) -> Selection:
    """The monomials whose squares are needed, then few more until every needed term is a product.

    A multiplier starts with its lowest monomials. What it makes is needed too.
    """
    keys = [monomial.keys(gram.basis) for gram in whole.grams]
    degrees = [gram.basis.sum(axis=1) for gram in whole.grams]
    chosen = [own == own.min(initial=2**14) for own in degrees]
    made = [_products(g, k[mask]) for g, k, mask in zip(whole.grams, keys, chosen, strict=True)]
    equalities = [t.multiplier.keys for t in whole.multiples]
    needed = np.unique(np.concatenate([p.keys, *made, *equalities]))
    for gram, own, mask in zip(whole.grams, keys, chosen, strict=True):
        if not gram.factors:
            mask |= np.isin(2 * own, needed)
            _cover(own, mask, needed)
    return chosen


def restricted(constraint: Constraint, whole: Ansatz, selection: Selection) -> Ansatz:
    """The ansatz on the selected monomials, with the multiples of equalities that meet them."""
    if all(mask.all() for mask in selection):
        return whole
    grams = [replace(g, basis=g.basis[m]) for g, m in zip(whole.grams, selection, strict=True)]
    made = [_products(gram, monomial.keys(gram.basis)) for gram in grams]
    reached = np.concatenate([constraint._polynomial.keys, *made])
    multiples = []
    for t in whole.multiples:
        meets = np.isin(monomial.keys(t.basis)[:, None] + t.multiplier.keys, reached).any(axis=1)
        multiples.append(replace(t, basis=t.basis[meets]))
    return shape.pruned(constraint, Ansatz(grams, multiples))


def priorities(
    p: Polynomial,
    powers: np.ndarray,
    whole: Ansatz,
    selection: Selection,
    outcome: Outcome | None = None,
) -> list[np.ndarray]:
    """For each Gram matrix, the order in which to add its monomials: the lowest number first.

    Three measures each rank the monomials left out, and the product of the ranks decides. None is
    reliable alone: the coefficients tie, and the moments of a loose relaxation are far from unique.

    - How large are the terms of p that it makes with the selected monomials?
    - How close are its variables, where two are close if large terms hold both?
    - How far are the moments of `outcome`, a bound on the selection, from admitting it?
    """
    distances, measures = _distances(p, powers), []
    for gram, mask in zip(whole.grams, selection, strict=True):
        sizes = coupling(p, powers, gram)
        made = sizes[:, mask] ** 2 @ (1 / np.maximum(sizes.diagonal()[mask], 1e-2))
        spans = [
            distances[np.ix_(own, own)].max(initial=0) for own in map(np.flatnonzero, gram.basis)
        ]
        missed = 0 * made
        if outcome and outcome.answer.y is not None:
            missed = _violations(outcome, gram, mask)
        measures.append(np.where(mask, np.inf, [-made, spans, -missed]))
    ranks = np.log([1 + _ranks(measure) for measure in np.hstack(measures)]).sum(axis=0)
    return np.split(ranks, np.cumsum(list(map(len, selection)))[:-1])


def coupling(p: Polynomial, powers: np.ndarray, gram: Gram) -> np.ndarray:
    """For each two monomials, the size of the term of p that their product makes."""
    keys, which = np.unique(p.keys, return_inverse=True)
    sizes = np.append(np.bincount(which, _sizes(p, powers)), 0.0)
    own = monomial.keys(gram.basis)
    return sizes[monomial.find(keys, own[:, None] + own + gram.multiplier.keys[0])]


def localised(outcome: Outcome, index: int, g: Polynomial, keys: np.ndarray) -> np.ndarray:
    """L(g·a) for monomials a, with g at unit size. It is NaN where a moment does not exist."""
    assert outcome.answer.y is not None
    weights = np.ldexp(g.floats, log_scales(g.exponents, outcome.matching.frame.powers[index]))
    places = monomial.find(outcome.matching.keys, keys[..., None] + g.keys + salt(index))
    return np.append(-outcome.answer.y, np.nan)[places] @ weights / np.abs(weights).max()


def _sizes(p: Polynomial, powers: np.ndarray) -> np.ndarray:
    """The size of each term in the frame, relative to the largest but the constant."""
    logs = np.log2(np.abs(p.floats)) + log_scales(p.exponents, powers)
    return 2.0 ** np.minimum(logs - logs[p.powers.any(axis=1)].max(initial=-1e4), 0)


def _distances(p: Polynomial, powers: np.ndarray) -> np.ndarray:
    """Shortest paths between variables, where a link is as short as its terms are large."""
    present = sparse.csr_array(p.exponents > 0, dtype=float)
    links = ((present.T * _sizes(p, powers)) @ present).tocsr()
    links.data = 1 / np.maximum(links.data, 1e-100)
    return np.minimum(csgraph.dijkstra(links), 1e200)


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 1 for the least. Ties share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[which]


def _violations(outcome: Outcome, gram: Gram, mask: np.ndarray) -> np.ndarray:
    """For each monomial left out, how far the moments are from admitting it.

    Monomial a borders the moment matrix with the moments L(g·a·b). Only some of those exist in
    the small problem. On the rows S where they do, PSD asks that L(g·a²) ≥ mᵀ M_SS⁻¹ m. Where
    that fails, adding a cuts the dual solution off, and so raises the bound.
    """
    keys, moments = monomial.keys(gram.basis), partial(localised, outcome, 0, gram.multiplier)
    inside, outside = keys[mask], keys[~mask]
    matrix, border = (
        np.nan_to_num(moments(inside[:, None] + inside)),
        moments(outside[:, None] + inside),
    )
    known = np.isfinite(border)
    needed, counts = np.zeros(len(outside)), known.sum(axis=1)
    floor = 1e-7 * np.abs(matrix).max(initial=1e-100)
    for count in np.unique(counts[counts > 0]):
        own = np.flatnonzero(counts == count)
        rows = np.nonzero(known[own])[1].reshape(-1, count)
        values, vectors = np.linalg.eigh(matrix[rows[:, :, None], rows[:, None, :]])
        parts = np.einsum("cij,ci->cj", vectors, border[own[:, None], rows])
        needed[own] = (parts**2 / np.maximum(values, floor)).sum(axis=1)
    scores = np.zeros(len(keys))
    scores[~mask] = np.nan_to_num(needed - moments(2 * outside), nan=-1e100)
    return scores


def _products(gram: Gram, keys: np.ndarray) -> np.ndarray:
    return (np.unique(keys[:, None] + keys)[:, None] + gram.multiplier.keys).ravel()


def _cover(keys: np.ndarray, mask: np.ndarray, needed: np.ndarray) -> None:
    """Greedily add the monomial that completes the most needed products."""
    term = monomial.find(needed, keys[:, None] + keys)
    first, second = np.nonzero(term >= 0)
    term = term[first, second]
    while True:
        missing = ~np.isin(term, term[mask[first] & mask[second]])
        if not missing.any():
            return
        first, second, term = first[missing], second[missing], term[missing]
        gains = np.bincount(first, np.where(mask[second], 1.0, 1e-3) * ~mask[first])
        mask[np.argmax(gains)] = True
