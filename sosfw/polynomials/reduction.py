"""Shrink Gram matrices without changing what they can represent."""

import numpy as np

from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import Polynomial


def zero_diagonal(
    bases: list[np.ndarray], multipliers: list[Polynomial], support: np.ndarray
) -> list[np.ndarray]:
    """Drop the monomials whose diagonal entry must be zero in Σ g_k · v_kᵀ Q_k v_k.

    If a monomial is not in `support` (given as keys), and only diagonal entries make it, all
    with one sign, then those entries are zero, and so are their rows. That may expose more.
    This goes at least as far as the Newton polytope (Seiler, Zheng and Balas, 2013).
    """
    starts = np.cumsum([0, *map(len, bases)])
    keys = [monomial.keys(basis) for basis in bases]
    terms = list(zip(starts[:-1], keys, multipliers, strict=True))
    made = np.concatenate([(2 * own[:, None] + g.keys).ravel() for _, own, g in terms])
    owner = np.concatenate([np.repeat(at + np.arange(len(k)), len(g.keys)) for at, k, g in terms])
    positive = np.concatenate([np.tile(g.floats > 0, len(own)) for _, own, g in terms])
    doubtful = ~np.isin(made, support)
    if not doubtful.any():
        return bases
    table, made = np.unique(made[doubtful], return_inverse=True)
    owner, positive = owner[doubtful], positive[doubtful]
    crossed, first, second = np.hstack([_cross_terms(table, *term) for term in terms])
    alive = np.ones(starts[-1], dtype=bool)
    while True:
        seen = np.zeros((2, len(table)), dtype=bool)
        seen[:, crossed[alive[first] & alive[second]]] = True
        seen[positive[alive[owner]].astype(int), made[alive[owner]]] = True
        dying = owner[alive[owner] & ~(seen[0] & seen[1])[made]]
        if not len(dying):
            return [b[own] for b, own in zip(bases, np.split(alive, starts[1:-1]), strict=True)]
        alive[dying] = False


def _cross_terms(table: np.ndarray, start: int, keys: np.ndarray, g: Polynomial) -> np.ndarray:
    """The off-diagonal entries that make a key of `table`: its place, their row and column."""
    # A look-up by the keys' top bits rules out most entries, far faster than a search would.
    shift = 58 - len(table).bit_length()
    likely = np.zeros(2 ** (64 - shift), dtype=bool)
    likely[table >> shift] = True
    i, j, term = np.nonzero(likely[(keys[:, None, None] + (keys[:, None] + g.keys)) >> shift])
    places = monomial.find(table, keys[i] + keys[j] + g.keys[term])
    return np.array([places, start + i, start + j])[:, (places >= 0) & (i < j)]


def modulo(basis: np.ndarray, equalities: list[Polynomial]) -> np.ndarray:
    """Drop the multiples of each equality's leading monomial.

    On the domain they equal combinations of the others, of no higher degree. Keeping them would
    leave the moment matrix without an interior. Only the PSD cone is blind to that change of basis.
    """
    for h in equalities:
        if h.degree:
            leading = h.exponents[monomial.graded_order(h.exponents)[-1]]
            basis = basis[(basis[:, : len(leading)] < leading).any(axis=1)]
    return basis


def sign_classes(invariant: np.ndarray, monomials: np.ndarray) -> np.ndarray:
    """Label monomials by how they respond to the sign flips that fix all of `invariant`.

    Two share a label when their parities differ by a sum, modulo 2, of parities in `invariant`.
    Label 0 is for those that every such flip fixes.
    """
    span = np.packbits(invariant & 1, axis=1)
    rest = np.packbits(monomials & 1, axis=1)
    for column in range(invariant.shape[1]):
        byte, bit = column // 8, 128 >> column % 8
        has = np.flatnonzero(span[:, byte] & bit)
        if len(has):
            pivot = span[has[0]].copy()
            span[has] ^= pivot
            rest[(rest[:, byte] & bit) != 0] ^= pivot
    keys = monomial.keys(rest)
    return np.where(keys == 0, 0, np.unique(keys, return_inverse=True)[1] + 1)
