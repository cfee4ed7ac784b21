"""Raise the degree of a certificate on a domain while there is none."""

import math
from collections.abc import Iterator
from dataclasses import replace

from sosfw.sos.constraint import Constraint

_STEPS = 3
# Unasked, the degree rises only while a solve stays within seconds.
_MOST_EQUALITIES = 4000


def ladder(constraint: Constraint, fixed: bool) -> Iterator[Constraint]:
    """The constraint, then the same at a few higher degrees unless its degree is `fixed`."""
    yield constraint
    if fixed or not constraint._domain or constraint._basis is not None:
        return
    p, count = constraint._polynomial, len(constraint._used)
    if constraint._sparse:
        count = max(
            int((q.powers > 0).sum(axis=1).max(initial=0)) for q in (p, *constraint._domain)
        )
    for degree in range(constraint._degree + 2, constraint._degree + 2 * _STEPS + 1, 2):
        if math.comb(count + degree, degree) * max(math.comb(p.rows + 1, 2), 1) > _MOST_EQUALITIES:
            return
        yield replace(constraint, _degree=degree)
