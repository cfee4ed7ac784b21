"""Small bases that cover a polynomial, and which monomials to add to them next."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.solvers import Settings, choice
from sosfw.sos.certificates.reduction import Selection, products
from sosfw.sos.certificates.template import GramTerm, Template
from sosfw.sos.compile.candidate import Identity
from sosfw.sos.compile.pipeline import whole_bases
from sosfw.sos.compile.plan import Plan
from sosfw.sos.strategy.history import Request

# A round on more than so many rows is solved roughly. While the gap is open, it has no use for the
# last digits, which cost the most.
_ROUGH_ROWS = 55
# A square's term counts as at least this share of the largest, when others are compared with it.
_LEAST_DIAGONAL = 1e-2
# An eigenvalue of a moment matrix counts as at least this share of its largest entry.
_LEAST_EIGENVALUE = 1e-7
# In a cover, a monomial that makes half of a missing product gains this much for it.
_HALF_PRODUCT = 1e-3
# These stand for 0 and for infinity where either would break a comparison.
_TINY = 1e-100
_HUGE = 1e200


def smallest(request: Request, rough_tol: float) -> Request:
    """The same request, on a basis that just covers the polynomial, where there is such a basis."""
    plan = request.plan
    (constraint,) = plan.model.constraints
    if constraint.level:
        return request  # The levels of term sparsity take the place of a growing basis.
    if constraint.domain.matrices or constraint.domain.denominators:
        return request  # Their terms are made by multipliers, which a cover does not choose.
    if plan.coordinates.families:
        return request  # In another family no term is missing, so there is no small cover.
    return request_on(covering(*whole(plan)), plan, request.settings, rough_tol)


def whole(plan: Plan) -> tuple[Polynomial, Template]:
    """The one constraint's polynomial in u, and its template with nothing left out."""
    stage = whole_bases(plan)
    return stage.model.constraints[0].polynomial, stage.templates[0]


def request_on(selection: Selection, plan: Plan, settings: Settings, rough_tol: float) -> Request:
    """The request for the plan's model on these monomials."""
    if all(mask.all() for mask in selection):
        return Request(Plan(plan.model, plan.coordinates), settings)
    settings = choice.for_partial_basis(settings)
    if max(mask.sum() for mask in selection) > _ROUGH_ROWS:
        settings = replace(settings, tol=rough_tol)
    return Request(Plan(plan.model, plan.coordinates, selection=selection), settings)


def split_like(values: np.ndarray, selection: Selection) -> list[np.ndarray]:
    """One array over all the Gram matrices' monomials, as one for each Gram matrix."""
    return np.split(values, np.cumsum(list(map(len, selection)))[:-1])


def covering(p: Polynomial, template: Template) -> Selection:
    """The monomials whose squares are needed, then few more until every needed term is a product.

    A multiplier starts with its lowest monomials. What it makes is needed too.
    """
    selection, terms = [], [p.keys, *(t.multiplier.keys for t in template.multiples)]
    for gram in template.grams:
        degrees = gram.basis.exponents.sum(axis=1)
        selection.append(degrees == degrees.min(initial=np.iinfo(monomial.DTYPE).max))
        terms.append(products(gram.basis.keys[selection[-1]], gram.multiplier))
    needed = np.unique(np.concatenate(terms))
    for gram, mask in zip(template.grams, selection, strict=True):
        if not gram.factors:
            mask |= np.isin(2 * gram.basis.keys, needed)
            _complete_cover(gram.basis.keys, mask, needed)
    return selection


def priorities(
    p: Polynomial, template: Template, selection: Selection, identity: Identity | None = None
) -> list[np.ndarray]:
    """For each Gram matrix, the order in which to add its monomials: the lowest number first.

    Three measures each rank the monomials left out, and the product of the ranks decides. None is
    reliable alone: the coefficients tie, and the moments of a loose relaxation are far from unique.

    - How large are the terms of p that it makes with the selected monomials?
    - How close are its variables, where two are close if large terms hold both?
    - How far are the moments of `identity`, a bound on the selection, from admitting it?
    """
    distances, measures = _distances(p), []
    for gram, mask in zip(template.grams, selection, strict=True):
        sizes = coupling(p, gram)
        strength = sizes[:, mask] ** 2 @ (1 / np.maximum(sizes.diagonal()[mask], _LEAST_DIAGONAL))
        variables = map(np.flatnonzero, gram.basis.exponents[:, : len(distances)])
        spans = [distances[np.ix_(held, held)].max(initial=0) for held in variables]
        violations = _violations(identity, gram, mask) if identity else np.zeros(len(mask))
        measures.append(np.where(mask, np.inf, [-strength, spans, -violations]))
    log_product = np.log([1 + _ranks(measure) for measure in np.hstack(measures)]).sum(axis=0)
    return split_like(log_product, selection)


def coupling(p: Polynomial, gram: GramTerm) -> np.ndarray:
    """For each two monomials, the size of the term of p that their product makes."""
    terms, which = np.unique(p.keys, return_inverse=True)
    sizes = np.append(np.bincount(which, _sizes(p)), 0.0)
    keys = gram.basis.keys
    return sizes[monomial.find(terms, keys[:, None] + keys + gram.multiplier.keys[0])]


def localised(identity: Identity, g: Polynomial, keys: np.ndarray) -> np.ndarray:
    """L(g·a) for monomials a, with g at unit size. It is NaN where a moment does not exist."""
    return identity.functional(keys[..., None] + g.keys, np.nan) @ g.floats / np.abs(g.floats).max()


def _sizes(p: Polynomial) -> np.ndarray:
    """The size of each term, relative to the largest but the constant."""
    sizes = np.abs(p.floats)
    return sizes / np.maximum(sizes, sizes[p.powers.any(axis=1)].max(initial=0))


def _distances(p: Polynomial) -> np.ndarray:
    """Shortest paths between variables, where a link is as short as its terms are large."""
    present = sparse.csr_array(p.exponents > 0, dtype=float)
    links = ((present.T * _sizes(p)) @ present).tocsr()
    links.data = 1 / np.maximum(links.data, _TINY)
    return np.minimum(csgraph.dijkstra(links), _HUGE)


def _ranks(values: np.ndarray) -> np.ndarray:
    """The rank of each value, from 1 for the least. Ties share their mean rank."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[which]


def _violations(identity: Identity, gram: GramTerm, mask: np.ndarray) -> np.ndarray:
    """For each monomial left out, how far the moments are from admitting it.

    Monomial a borders the moment matrix with the moments L(g·a·b). Only some of those exist in
    the small problem. On the rows S where they do, PSD asks that L(g·a²) ≥ mᵀ M_SS⁻¹ m. Where
    that fails, adding a cuts the dual solution off, and so raises the bound.
    """
    moments = partial(localised, identity, gram.multiplier)
    inside, outside = gram.basis.keys[mask], gram.basis.keys[~mask]
    matrix = np.nan_to_num(moments(inside[:, None] + inside))
    border = moments(outside[:, None] + inside)
    exists = np.isfinite(border)
    counts = exists.sum(axis=1)
    floor = _LEAST_EIGENVALUE * np.abs(matrix).max(initial=_TINY)
    needed = np.zeros(len(outside))
    for count in np.unique(counts[counts > 0]):  # Those with sets S of one size go together.
        alike = np.flatnonzero(counts == count)
        rows = np.nonzero(exists[alike])[1].reshape(-1, count)
        values, vectors = np.linalg.eigh(matrix[rows[:, :, None], rows[:, None, :]])
        parts = np.einsum("cij,ci->cj", vectors, border[alike[:, None], rows])
        needed[alike] = (parts**2 / np.maximum(values, floor)).sum(axis=1)
    violations = np.zeros(len(mask))
    violations[~mask] = np.nan_to_num(needed - moments(2 * outside), nan=-1 / _TINY)
    return violations


def _complete_cover(keys: np.ndarray, mask: np.ndarray, needed: np.ndarray) -> None:
    """Greedily add to `mask` the monomial that completes the most needed products."""
    term = monomial.find(needed, keys[:, None] + keys)
    first, second = np.nonzero(term >= 0)
    term = term[first, second]
    while True:
        is_missing = ~np.isin(term, term[mask[first] & mask[second]])
        if not is_missing.any():
            return
        first, second, term = first[is_missing], second[is_missing], term[is_missing]
        gains = np.bincount(first, np.where(mask[second], 1.0, _HALF_PRODUCT) * ~mask[first])
        mask[np.argmax(gains)] = True
