"""The exact test of whether a point refutes a candidate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import KNOWN, exact
from sosfw.polynomials.rationals import as_fraction
from sosfw.solvers import Settings
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.model import Constraint
from sosfw.sos.points.landscape import Landscape
from sosfw.sos.points.point import FeasiblePoint
from sosfw.tolerances import TOLERANCES

# A search: it yields the points at which a candidate's constraint at some place may be negative.
Suspects = Callable[[Landscape, Candidate, int], Iterator[FeasiblePoint]]

# The share by which an irrational coefficient, which is held to many digits, may be off.
_IRRATIONAL_ERROR = 1e-35
# A float with at most so many significant digits is taken to be exactly as it was typed.
_TYPED_DIGITS = 13


@dataclass(frozen=True, eq=False)
class Witness:
    """A point of one constraint's domain, at which its polynomial was negative.

    Attributes:
        index: The place of the constraint in its model.
        is_printable: Whether it still serves once the point is rounded to floats.
    """

    index: int
    point: FeasiblePoint
    is_printable: bool = True


def first_witness(
    candidate: Candidate, leeway: np.ndarray, settings: Settings, suspects: Suspects
) -> Witness | None:
    """The first of the suspected points that `refutes` the candidate, or None."""
    for index, constraint in enumerate(candidate.fixed.constraints):
        if constraint.cone is None or settings.remaining <= 0:
            continue
        with np.errstate(all="ignore"):
            landscape = Landscape(constraint, candidate.coordinates, index, settings.deadline)
            for point in suspects(landscape, candidate, index):
                if refutes(Witness(index, point), candidate, leeway):
                    printed = _in_floats(point, landscape)
                    still_refutes = printed and refutes(Witness(index, printed), candidate, leeway)
                    return Witness(index, point, is_printable=bool(still_refutes))
    return None


def refutes(witness: Witness, candidate: Candidate, leeway: np.ndarray) -> bool:
    """Whether the polynomial is negative at the point, beyond all doubt.

    It must stay so if each unknown moves by its `leeway`, if each coefficient that came from a
    float moves by its rounding error, and if the point moves by its distance from the domain.
    """
    constraint, point = candidate.model.constraints[witness.index], witness.point
    p = constraint.polynomial
    unknowns = [*exact(candidate.unknowns), fmpq(1)]  # The last is the factor of `KNOWN` terms.
    terms = p.terms_at(point.x + point.y)
    errors = _term_errors(constraint, point, terms)
    parts = dict.fromkeys(p.unknowns.tolist(), fmpq(0))  # what each unknown is multiplied by
    doubt = fmpq(0)
    for k, term, error in zip(p.unknowns.tolist(), terms, errors, strict=True):
        parts[k] += term
        doubt += abs(unknowns[k]) * error
    value = sum(unknowns[k] * part for k, part in parts.items())
    return value + doubt + _excused(witness, candidate, parts, leeway) < 0


def _term_errors(constraint: Constraint, point: FeasiblePoint, terms: list[fmpq]) -> list[fmpq]:
    """The most by which each term of the polynomial may differ from its value at the point."""
    p = constraint.polynomial
    of_domain = max((_coefficient_errors(g).max() for g in constraint.domain), default=0)
    shares = exact(_coefficient_errors(p) + of_domain)
    furthest = terms
    if point.distance:
        reach = as_fraction(point.distance)
        furthest = p.terms_at([abs(value) + reach for value in point.x] + point.y)
    return [
        abs(moved) - abs(term) + share * abs(term)
        for term, moved, share in zip(terms, furthest, shares, strict=True)
    ]


def _excused(
    witness: Witness, candidate: Candidate, parts: dict[int, fmpq], leeway: np.ndarray
) -> fmpq:
    """The most that the polynomial could gain at the point if the unknowns used their leeway.

    At a high degree that is huge only a few units out, and would excuse a real fault. So near the
    centre it counts only up to a small share of the known terms.
    """
    room = [*exact(leeway), fmpq(0)]
    gain = sum((room[k] * abs(part) for k, part in parts.items()), fmpq())
    if not gain or candidate.model.constraints[witness.index].polynomial.rows:
        return gain
    u = candidate.coordinates.to_u(witness.point.floats)
    if not np.abs(u).max(initial=0) <= TOLERANCES.near:
        return gain
    unit = fmpq(2) ** int(candidate.coordinates.sizes[witness.index])
    known = abs(parts.get(KNOWN, fmpq()))
    return min(gain, (unit + known) * as_fraction(TOLERANCES.excused))


def _coefficient_errors(p: Polynomial) -> np.ndarray:
    """The share by which each coefficient may be off. A float with few digits is as typed."""
    shares = np.full(len(p.keys), _IRRATIONAL_ERROR if p.irrational else 0.0)
    if p.rounded:
        is_long = [float(f"{value:.{_TYPED_DIGITS}g}") != value for value in p.floats.tolist()]
        shares += TOLERANCES.typed_rounding * np.array(is_long, dtype=bool)
    return shares


def _in_floats(point: FeasiblePoint, landscape: Landscape) -> FeasiblePoint | None:
    """The point rounded to floats, or None if that takes it out of the domain."""
    if not np.isfinite(point.floats).all():
        return None
    if not landscape.feasibility.is_strict_as_reported(point):
        return None
    domain, x = landscape.statement.domain, exact(point.floats)
    return replace(point, x=x) if domain.equalities or domain.admits(x) else None
