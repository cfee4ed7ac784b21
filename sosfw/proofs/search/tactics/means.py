"""Cover each negative term by the AM-GM inequality on some positive ones, with weights from an LP.

This needs no Gram matrix, so it serves high degrees and many variables. It can be tight only where
all variables are 1, or 0.
"""

import numpy as np
from scipy import sparse

from sosfw.polynomials.rationals import nearest_fraction
from sosfw.polynomials.ring import content, exponents_of, places_in, primitive
from sosfw.proofs.search.steps import Averaging, Steps, Summand, Summing, by_terms
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.solvers import linear
from sosfw.sos.model.subgoal import Subgoal

# The most pairs of a positive and a negative term. Each gets an unknown weight.
_MOST_PAIRS = 20_000
# A program takes about so many seconds for each pair.
_SECONDS_PER_PAIR = 2e-5
# A short sum of squares assumes less, so this waits for so many seconds.
_WAIT = 0.12
# A weight is the nearest fraction with at most this denominator.
_LONGEST_DENOMINATOR = 10**5
# Floats hold a coefficient of up to so many bits well enough for that.
_MOST_BITS = 30


def applies(goal: Subgoal) -> bool:
    coefficients = goal.target.coeffs()
    negative = sum(c < 0 for c in coefficients)
    if not 0 < negative * (len(coefficients) - negative) <= _MOST_PAIRS or sum(coefficients) < 0:
        return False
    is_short = all(c.height_bits() <= _MOST_BITS for c in coefficients)
    return is_short and set(places_in(goal.target)) <= set(goal.signed)


def search(goal: Subgoal, prover: Delegate) -> Search:
    exponents, coefficients = exponents_of(goal.target), goal.target.coeffs()
    is_positive = np.array([c > 0 for c in coefficients])
    # A mean holds every variable that any of its terms does.
    fits = (exponents[is_positive] > 0) @ (exponents[~is_positive] == 0).T == 0
    yield _WAIT + _SECONDS_PER_PAIR * fits.sum()
    if not fits.any(axis=0).all():
        return None
    prover.note("the AM-GM inequality")
    rows, columns = np.nonzero(fits)
    pairs = np.array([np.flatnonzero(is_positive)[rows], np.flatnonzero(~is_positive)[columns]])
    if (weights := _weights(exponents, np.array(coefficients, dtype=float), pairs)) is None:
        return None
    monomials = goal.target.monoms()
    sums = dict.fromkeys(pairs[1].tolist(), 0 * goal.target)
    for (i, j), weight in zip(pairs.T[weights > 0], weights[weights > 0], strict=True):
        exact = nearest_fraction(weight, _LONGEST_DENOMINATOR)
        sums[j] += goal.ring.from_dict({monomials[i]: exact})
    return _steps(goal, list(map(Averaging, sums.values())))


def _weights(exponents: np.ndarray, sizes: np.ndarray, pairs: np.ndarray) -> np.ndarray | None:
    """For each pair (i, j), how much of the positive term i goes into the mean for term j."""
    positive, negative = pairs
    count, columns = len(exponents), np.arange(len(positive))

    def by_term(terms: np.ndarray, values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, (terms, columns)), shape=(count, len(columns)))

    offsets = (exponents[positive] - exponents[negative])[:, exponents.any(axis=0)]
    balances = [by_term(negative, offset)[sizes < 0] for offset in offsets.T]
    ones = np.ones(len(columns))
    result = linear.vertex(
        np.abs(offsets).sum(axis=1),  # Near terms make for short weights.
        A_ub=by_term(positive, ones)[sizes > 0],
        b_ub=sizes[sizes > 0],
        A_eq=sparse.vstack([by_term(negative, ones)[sizes < 0], *balances]),
        b_eq=np.r_[-sizes[sizes < 0], np.zeros(len(balances) * (sizes < 0).sum())],
    )
    return None if result is None else result.x


def _steps(goal: Subgoal, averagings: list[Averaging]) -> Steps | None:
    """The steps that add the inequalities up, or None if rounding has spoilt them."""
    if not all(step.has_a_mean for step in averagings):
        return None
    differences = [step.difference for step in averagings]
    if not goal.is_plain(rest := goal.target - sum(differences)):
        return None
    if len(averagings) == 1 and not rest:
        return [*averagings]
    one = goal.ring.constant(1)
    summands = [Summand(content(p), (primitive(p),), one) for p in differences]
    return [*averagings, Summing(goal.target, [*summands, *by_terms(rest, goal.signed).summands])]


TACTIC = Tactic("means", 340, applies, search)
