"""Confirm that the cases of a search for a minimum cover the domain, each with its own ruling.

The cases are replayed from the statement alone, with none of the search's bookkeeping.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from flint import fmpq

from sosfw.errors import Status
from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import KNOWN
from sosfw.polynomials.rationals import as_fraction
from sosfw.sos.model import Domain
from sosfw.sos.verify.cases import Argument, Case
from sosfw.sos.verify.ruling import Ruling


def flaw(arguments: Sequence[Argument], bound: float) -> str | None:
    """Return why the cases do not show that f ≥ `bound` on every piece, or None if they do."""
    return next(filter(None, (_flaw(argument, bound) for argument in arguments)), None)


def _flaw(argument: Argument, bound: float) -> str | None:
    f, stated = argument.statement.polynomial, _Relations(argument.statement.domain)
    # For each part that is still open, the inequalities that the cases have added to the domain.
    parts: list[list[Polynomial]] = [[]]
    for case in argument.cases:
        if not parts:
            return "a case has no part of the domain left to it"
        added = parts.pop()
        if case.ruling and not stated.include(_domain_of(case.ruling), added):
            return "a case assumes a relation that need not hold on its part of the domain"
        if case.kind == "bound":
            if not _shows(case.ruling, f, bound):
                return "a part of the domain has no bound as high as the one that was claimed"
            continue
        if case.g is None or not _is_justified(case, case.g, f, bound):
            return "an inequality was added to the domain that does not follow from it"
        if case.kind == "split":
            parts.append([*added, -case.g])
        parts.append([*added, case.g])
    return "a part of the domain has no case" if parts else None


def _is_justified(case: Case, g: Polynomial, f: Polynomial, bound: float) -> bool:
    """Whether the argument may go on where g ≥ 0."""
    if case.kind == "cutoff":
        level = _constant(g + f)
        return level is not None and _at_least(level, bound)
    if case.kind == "derive":
        if case.ruling is None:
            return False
        bounded = _bounded(case.ruling)
        level = _constant(bounded + -g)
        return level is not None and _shows(case.ruling, bounded, level)
    return case.kind == "split"


def _shows(ruling: Ruling | None, f: Polynomial, level: float | fmpq) -> bool:
    """Whether the ruling is that f ≥ level on its own domain."""
    if ruling is None or not ruling.passed:
        return False
    model = ruling.candidate.model
    # The constraint is f + slope·θ ≥ 0, and the value is cost·θ + offset.
    if not model.is_bound or model.slope != model.cost[0] or model.offset:
        return False
    if ruling.status == Status.unbounded:  # The domain is empty.
        return True
    return _is_same(_bounded(ruling), f) and _at_least(ruling.bound, level)


def _bounded(ruling: Ruling) -> Polynomial:
    p = ruling.candidate.model.constraints[0].polynomial
    return p[p.unknowns == KNOWN]


def _domain_of(ruling: Ruling) -> Domain:
    return ruling.candidate.model.constraints[0].domain


def _constant(p: Polynomial) -> fmpq | None:
    return None if p.degree or p.rows else sum(p.coefficients, fmpq(0))


def _at_least(value: float | fmpq, level: float | fmpq) -> bool:
    """Compare exactly. Either number may be infinite."""
    if any(isinstance(number, float) and not np.isfinite(number) for number in (value, level)):
        return float(value) >= float(level)
    one, two = (as_fraction(n) if isinstance(n, float) else n for n in (value, level))
    return one >= two


def _is_same(p: Polynomial, q: Polynomial) -> bool:
    """Whether these have the same terms in the same order, as a copy has."""
    return p is q or (
        np.array_equal(p.exponents, q.exponents) and np.array_equal(p.coefficients, q.coefficients)
    )


class _Relations:
    """Those of a statement's domain. A ruling from another process holds copies of them."""

    def __init__(self, domain: Domain) -> None:
        self._limits, self._equalities = _filed(domain.limits), _filed(domain.equalities)

    def include(self, domain: Domain, added: Sequence[Polynomial]) -> bool:
        """Whether each relation of `domain` is one of these, or one of the inequalities `added`."""
        more = _filed(added)
        has_limits = all(_has(self._limits, g) or _has(more, g) for g in domain.limits)
        return has_limits and all(_has(self._equalities, h) for h in domain.equalities)


def _filed(polynomials: Iterable[Polynomial]) -> dict[bytes, list[Polynomial]]:
    """Return the polynomials by the keys of their terms."""
    files = defaultdict(list)
    for p in polynomials:
        files[p.keys.tobytes()].append(p)
    return files


def _has(files: dict[bytes, list[Polynomial]], p: Polynomial) -> bool:
    alike = files.get(p.keys.tobytes(), [])
    return p in alike or any(_is_same(p, q) for q in alike)
