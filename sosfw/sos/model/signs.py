"""The signs that some inequalities show with no certificate. The checker sees the same ones."""

from collections.abc import Iterable, Sequence

import numpy as np
from flint import fmpq

from sosfw.polynomials import Polynomial


def plain_sign(q: Polynomial, known: Sequence[Polynomial]) -> int:
    """1 if q ≥ 0 plainly follows from the `known` g ≥ 0, or -1 if q ≤ 0 does, and else 0."""
    if is_plainly_nonnegative(q, known):
        return 1
    return -1 if is_plainly_nonnegative(-q, known) else 0


def is_plainly_nonnegative(q: Polynomial, known: Sequence[Polynomial]) -> bool:
    """Whether no term of q can be negative, or q is a multiple of one g plus what only helps."""
    has_odd_power = (q.exponents % 2 == 1).any(axis=0)
    odd = set(np.flatnonzero(has_odd_power).tolist())
    if all(c > 0 for c in q.coefficients) and odd <= nonnegative_variables(known):
        return True
    return not q.rows and any(_exceeds_a_multiple(q, g) for g in known)


def nonnegative_variables(known: Iterable[Polynomial]) -> set[int]:
    """The places of the variables that have a lower bound of at least 0 among the `known`."""
    found = set()
    for g in known:
        if g.degree == 1 and len(g.used) == 1:
            (slope,) = _varying_terms(g).values()
            if slope > 0 and _constant(g) <= 0:
                found.add(int(g.used[0]))
    return found


def _exceeds_a_multiple(q: Polynomial, g: Polynomial) -> bool:
    """Whether q = a·g + b, with numbers a > 0 and b ≥ 0."""
    ours, theirs = _varying_terms(q), _varying_terms(g)
    if ours.keys() != theirs.keys():
        return False
    factors = {ours[monomial] / theirs[monomial] for monomial in ours}
    if len(factors) != 1:
        return False
    (factor,) = factors
    return bool(factor > 0 and _constant(q) >= factor * _constant(g))


def _varying_terms(p: Polynomial) -> dict[bytes, fmpq]:
    """The coefficient of each monomial other than 1."""
    terms = zip(p.exponents, p.coefficients, strict=True)
    return {powers.tobytes(): coefficient for powers, coefficient in terms if powers.any()}


def _constant(p: Polynomial) -> fmpq:
    return sum(p.coefficients[~p.exponents.any(axis=1)], fmpq())
