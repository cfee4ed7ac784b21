"""Show that the Gram matrices can absorb an identity's residual, with every rounding error.

The residual is added to σ₀'s Gram matrix, and `definite.py` shows that the sum is still PSD. What
σ₀ cannot hold is bounded over the domain's box, and taken from the constant. If that leaves too
little, the answer is the `deficit`: how much more the constant term would need.
"""

import math

import numpy as np

from sosfw.polynomials import Basis, Monomials
from sosfw.polynomials import exponents as monomial
from sosfw.sos.compile.candidate import Candidate, Gram, joined
from sosfw.sos.verify.definite import ROUNDING, least_lift
from sosfw.sos.verify.residual import KeyCollision, Residual, gram_entries, require_same, residual
from sosfw.tolerances import TOLERANCES

# Rows in all, up to which a Gram matrix is factored to show that it has room.
_FACTORED_ROWS = 6000
# Rows of its largest block, up to which a large one is first tried block by block.
_BLOCK_ROWS = 250
# A denominator's floor is divided by this, which covers its rounding to a float.
_FLOOR_SAFETY = 1.01
# A constant may take a share of the residual even where its diagonal entry is 0, as it can be
# lifted. It counts as if the entry's root were this share of the largest.
_LEAST_CONSTANT_ROOT = 1e-8
# The box is widened by this share of its ends and centre, to cover the rounding of the change to u.
_BOX_ROUNDING = 1e-15
# Heights on it are raised by this share, to cover the rounding of the powers.
_HEIGHT_ROUNDING = 1e-9
_TINY = 1e-100  # keeps a divisor off 0


def has_room(candidate: Candidate) -> bool:
    """Whether the Gram matrices of every identity can take up its residual."""
    return not any(deficit(candidate, index) for index in range(len(candidate.identities)))


@np.errstate(all="ignore")
def deficit(candidate: Candidate, index: int, enough: float = 0.0) -> float:
    """A δ for which p + δ, or P + δ·I, is certain to be nonnegative on the domain, or inf.

    Any δ up to `enough` will do. With `enough` at 0, the answer is 0 or inf.

    Raises:
        KeyCollision: If the identity takes two different elements for the same.
    """
    rest = residual(candidate, index)
    denominators = candidate.local.constraints[index].domain.denominators
    floors: dict[tuple[int, ...], float] = {
        (d.sign,): d.floor / _FLOOR_SAFETY for d in denominators
    }
    # With ratios, the multiplier of each u = ±1/Q first takes the terms in u. As Q is at least its
    # floor, a lift δ·u costs at most δ / floor. Together they may use half of what will do.
    for_ratios = 0.0
    for gram in candidate.identities[index].grams:
        if (floor := floors.get(gram.factors)) is not None:
            rest, lift = _by_ratio(candidate, index, gram, rest, enough * floor / 2 / len(floors))
            for_ratios += lift / floor
    return for_ratios + _by_plain_squares(candidate, index, rest, enough - for_ratios)


def _by_plain_squares(candidate: Candidate, index: int, rest: Residual, enough: float) -> float:
    """The deficit when σ₀ takes the residual."""
    if not (plain := candidate.identities[index].plain):
        return math.inf if len(rest.keys) else 0.0
    gram = joined(plain, candidate.model.constraints[index].polynomial.rows)
    size = len(gram.basis)
    if len(np.unique(gram.basis.keys)) < size:
        raise KeyCollision
    if not np.isfinite(rest.errors).all():
        return math.inf
    by_blocks = math.inf
    if size > TOLERANCES.small and isinstance(gram.basis, Monomials):
        by_blocks = _by_blocks(gram, rest, _units(candidate, index, gram), enough)
    if by_blocks <= enough or size > _FACTORED_ROWS:
        return by_blocks
    return _by_whole_matrix(candidate, index, gram, rest, enough)


def _by_whole_matrix(
    candidate: Candidate, index: int, gram: Gram, rest: Residual, enough: float
) -> float:
    Q, units = _matrix(gram), _units(candidate, index, gram)
    is_constant = _is_constant(candidate, gram)
    # Only with monomials does each entry make one element. Other families come with a box.
    left = _absorb(Q, gram, is_constant, rest) if isinstance(gram.basis, Monomials) else rest
    if len(left.keys):
        most = _most_on_the_box(candidate, index, gram.basis, left)
        if not units.any() or not most < math.inf:
            return math.inf
        Q[is_constant, is_constant] -= most
    lift = least_lift(Q, units, enough)
    if lift <= enough or not units.any() or len(Q) > TOLERANCES.small:
        return lift
    # Where v² ≤ h² on the domain, ε·(h² - v²) may be taken from p, which gives v's row room.
    heights = _heights(candidate, index, gram.basis) ** 2
    if not (is_bounded := np.isfinite(heights) & ~is_constant).any():
        return lift
    least = np.linalg.eigvalsh(Q + np.diag(units * enough / 2))[0]
    # Any ε ≥ 0 is valid. This one is twice what Q lacks, and more than a factorisation's rounding.
    room = max(-2 * least, 4 * len(Q) ** 2 * ROUNDING * Q.max())
    Q[is_bounded, is_bounded] += room
    # The constant pays Σ ε·h². It is charged twice that, which covers the rounding of the sum.
    Q[is_constant, is_constant] -= 2 * room * heights[is_bounded].sum()
    return min(lift, least_lift(Q, units, enough))


def _by_ratio(
    candidate: Candidate, index: int, gram: Gram, rest: Residual, enough: float
) -> tuple[Residual, float]:
    """What is left once the multiplier of u = ±1/Q takes the terms in u, and the δ·u it needs."""
    u = candidate.local.constraints[index].product(gram.factors)
    unit, *others = u.floats
    if others or not isinstance(gram.basis, Monomials) or len(gram.basis) > _FACTORED_ROWS:
        return rest, 0.0
    Q = _matrix(gram)
    # The unit is a power of two, so dividing by it is exact.
    left = _absorb(Q, gram, _is_constant(candidate, gram), rest.divided(u.exponents, unit))
    lift = least_lift(Q, _units(candidate, index, gram), enough)
    return (left.divided(-u.exponents, 1 / unit), lift) if lift <= enough else (rest, 0.0)


def _absorb(Q: np.ndarray, gram: Gram, is_constant: np.ndarray, rest: Residual) -> Residual:
    """Spread the residual over Q, and take what its errors could cost from the diagonal.

    An entry takes a share in proportion to its diagonal entries. Returns what no entry makes.
    """
    roots = np.sqrt(np.maximum(Q.diagonal(), 0))
    least = _LEAST_CONSTANT_ROOT * roots.max(initial=_TINY)
    roots[is_constant] = np.maximum(roots[is_constant], least)
    i, j = np.nonzero(roots[:, None] * roots)
    places = rest.places(gram.basis, i, j)
    i, j, places = i[places >= 0], j[places >= 0], places[places >= 0]
    weights = (roots[i] * roots[j] / roots.max() ** 2) ** 2 + _TINY**2
    totals = np.bincount(places, weights, len(rest.keys))
    shares = weights / totals[places]
    Q[i, j] += shares * rest.values[places]
    errors = shares * _doubts(rest, entries=len(Q) ** 2)[places] + ROUNDING * np.abs(Q[i, j])
    Q[np.diag_indices(len(Q))] -= np.bincount(i, errors * roots[i] / roots[j], len(Q))
    return rest[totals == 0]


def _doubts(rest: Residual, entries: int) -> np.ndarray:
    """The error of each element once it is shared among at most so many entries.

    The second term is for the shares, which add up to 1 only to within rounding.
    """
    return 2 * rest.errors + entries * ROUNDING * np.abs(rest.values)


def _by_blocks(gram: Gram, rest: Residual, units: np.ndarray, enough: float) -> float:
    """The deficit of a large Gram matrix of small blocks, each of which must keep its own room."""
    if not gram.blocks or max(sets.shape[1] for sets, _ in gram.blocks) > _BLOCK_ROWS:
        return math.inf
    # Each array by element has one more place, the last, for the entries that make no element.
    stacks, totals = [], np.zeros(len(rest.keys) + 1)
    for sets, matrices in gram.blocks:
        Q = (matrices + matrices.mT) / 2
        places = rest.places(gram.basis, sets[:, :, None], sets[:, None])
        roots = np.sqrt(np.maximum(np.einsum("cii->ci", Q), _TINY))
        sizes = roots[:, :, None] * roots[:, None]
        room = np.maximum(np.linalg.eigvalsh(Q / sizes)[:, :1, None], ROUNDING) * sizes
        totals += np.bincount(places.ravel() % len(totals), room.ravel() ** 2, len(totals))
        stacks.append((sets, Q, places, roots, room**2))
    if not totals[:-1].all():
        return math.inf
    values = np.append(rest.values, 0.0)
    doubts = np.append(_doubts(rest, entries=sum(Q.size for _, Q in gram.blocks)), 0.0)
    total = 0.0
    for sets, Q, places, roots, weights in stacks:
        shares = weights / totals[places] * (places >= 0)
        Q += shares * values[places]
        errors = shares * doubts[places] + ROUNDING * np.abs(Q)
        np.einsum("cii->ci", Q)[:] -= (errors / roots[:, None]).sum(axis=2) * roots
        total += sum(least_lift(*block, enough) for block in zip(Q, units[sets], strict=True))
        if total == math.inf:
            break
    return total


def _matrix(gram: Gram) -> np.ndarray:
    """Q, from the very entries that the residual was computed with."""
    entries, size = gram_entries(gram), len(gram.basis)
    flat = np.bincount(entries.i * size + entries.j, entries.values, size**2)
    return flat.reshape(size, size).astype(float)


def _is_constant(candidate: Candidate, gram: Gram) -> np.ndarray:
    """Whether each element of the basis is 1, or for a matrix one of the y_r."""
    return gram.basis.exponents[:, : len(candidate.model.variables)].sum(axis=1) == 0


def _units(candidate: Candidate, index: int, gram: Gram) -> np.ndarray:
    """The diagonal that adds 1, or I, to vᵀQv. It is 0 unless every row has its constant."""
    is_constant = _is_constant(candidate, gram)
    has_all = is_constant.sum() == len(candidate.constants(index))
    scales = 4.0 ** monomial.log_scales(gram.basis.exponents, candidate.coordinates.powers[index])
    return scales * (is_constant & has_all)


def _most_on_the_box(candidate: Candidate, index: int, family: Basis, rest: Residual) -> float:
    """At least the largest size of a residual on the domain's box."""
    support = family.like(candidate.support(index))
    order = np.argsort(support.keys)
    elements = support[order[monomial.find(support.keys[order], rest.keys)]]
    require_same(monomial.fingerprints(elements.exponents), rest.fingerprints)
    return (np.abs(rest.values) + rest.errors) @ _heights(candidate, index, elements)


def _heights(candidate: Candidate, index: int, basis: Basis) -> np.ndarray:
    """At least the largest |element| on the domain's box, leaving out a matrix's rows."""
    coordinates, count = candidate.coordinates, len(candidate.model.variables)
    box = candidate.model.constraints[index].domain.box(count)
    slack = _BOX_ROUNDING * (np.abs(box) + np.abs(np.array(coordinates.centre, dtype=float)))
    wider = box + slack * [[-1], [1]]
    return (1 + _HEIGHT_ROUNDING) * basis.heights(coordinates.to_u(wider))
