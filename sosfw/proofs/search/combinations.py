"""Write a polynomial as a combination of hypotheses and plain terms, by a linear program."""

from collections.abc import Sequence

import numpy as np

from sosfw.polynomials.rationals import nearest_fraction
from sosfw.proofs.search.steps import Summand, Summing, by_terms
from sosfw.solvers import linear
from sosfw.sos.model.subgoal import Poly, Subgoal

# A weight is the nearest fraction with at most this denominator.
_LONGEST_DENOMINATOR = 10**6
# Longer programs are not solved.
_MOST_ENTRIES = 20_000
# Nor are those with a coefficient of more bits than this, which floats would spoil.
_MOST_BITS = 50


def combination(goal: Subgoal, p: Poly) -> Summing | None:
    """p as numbers times the limits and the equalities, plus plain terms. None if it is not so."""
    known = [*goal.limits, *goal.equalities]
    if (weights := _weights(goal, p, known)) is None:
        return None
    one, count = goal.ring.constant(1), len(goal.limits)
    exact = [nearest_fraction(weight, _LONGEST_DENOMINATOR) for weight in weights]
    rest = p - sum((weight * g for weight, g in zip(exact, known, strict=True)), 0 * one)
    if not goal.is_plain(rest) or any(weight < 0 for weight in exact[:count]):
        return None
    summands = [Summand(w, (g,), one) for w, g in zip(exact, goal.limits, strict=False) if w]
    multiples = [(w * one, h) for w, h in zip(exact[count:], goal.equalities, strict=True) if w]
    return Summing(p, [*summands, *by_terms(rest, goal.signed).summands], multiples)


def _weights(goal: Subgoal, p: Poly, known: Sequence[Poly]) -> np.ndarray | None:
    monomials = sorted({powers for q in (p, *known) for powers in q.monoms()})
    if not known or len(monomials) * len(known) > _MOST_ENTRIES:
        return None
    if any(c.height_bits() > _MOST_BITS for q in (p, *known) for c in q.coeffs()):
        return None
    table = np.array([[float(q[powers]) for q in (p, *known)] for powers in monomials])
    is_plain = np.array([goal.is_plain(goal.ring.from_dict({powers: 1})) for powers in monomials])
    result = linear.vertex(
        [1] * len(goal.limits) + [0] * len(goal.equalities),
        A_ub=table[is_plain, 1:],
        b_ub=table[is_plain, 0],
        A_eq=table[~is_plain, 1:],
        b_eq=table[~is_plain, 0],
        bounds=[(0, None)] * len(goal.limits) + [(None, None)] * len(goal.equalities),
    )
    return None if result is None else result.x
