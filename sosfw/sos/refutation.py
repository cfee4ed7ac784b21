"""Counterexamples, judged in exact arithmetic."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq

from sosfw.polynomials.polynomial import exact
from sosfw.sos import minimizers
from sosfw.sos.constraint import Constraint
from sosfw.sos.landscape import Landscape
from sosfw.sos.outcome import Outcome


@np.errstate(all="ignore")
def counterexample(constraint: Constraint, outcome: Outcome) -> dict[Any, float] | None:
    """On the edge of the cone, a residual can hide a shallow dip. The moments say where."""
    for landscape, u in _candidates(constraint, outcome):
        if (x := _near(landscape, u)) is not None:
            return dict(zip(constraint._polynomial.variables, x.tolist(), strict=True))
    return None


def _candidates(constraint: Constraint, outcome: Outcome) -> Iterator[tuple[Landscape, np.ndarray]]:
    """Local minimisers. If the lowest is lost in rounding, also those of a closer look at it."""
    frame = outcome.matching.frame
    wide = Landscape(constraint, frame)
    points = minimizers.polished(wide, outcome, samples=4)
    yield from ((wide, u) for u in points)
    if points and wide.objective(points[0]) < 1e-12 * wide.objective.magnitude(points[0]):
        centre = tuple(exact(wide.point(np.round(256 * points[0]) / 256)))
        close = Landscape(constraint, replace(frame, centre=centre, powers=[wide.powers - 6]))
        starts = np.random.default_rng(0).standard_normal((2, len(centre)))
        yield from ((close, close.descend(u)) for u in (0 * starts[0], *starts, *-starts))


def _near(landscape: Landscape, u: np.ndarray) -> np.ndarray | None:
    """A point x, at or near u, where the statement fails.

    It is in the domain exactly, or else within rounding of a point that is.
    """
    objective, domain = landscape.objective, landscape.statement._domain
    if not objective(u) < 1e-12 * objective.magnitude(u) or not landscape.feasible(u):
        return None
    y = exact(objective.direction(u))
    for x in map(landscape.point, (u.round(2), u.round(6), u)):
        point = exact(x)
        if not any(h.at(point) for h in domain.equalities) and _fails(landscape, point + y):
            return x
    root = _root(landscape, u) if domain.equalities else None
    return np.array(root, dtype=float) if root and _fails(landscape, root + y) else None


def _fails(landscape: Landscape, point: list[fmpq]) -> bool:
    """Whether the inequalities hold and yᵀPy is negative, where `point` is x and then y."""
    p, domain = landscape.statement._polynomial, landscape.statement._domain
    terms = p.terms_at(point)
    # Coefficients computed in floats may miss a true zero by their own rounding.
    inexact = any(q.rounded or q.irrational for q in (p, *domain))
    negative = sum(terms) * 10 ** (14 if inexact else 24) < -sum(map(abs, terms))
    return negative and all(g.at(point) >= 0 for g in domain.inequalities)


def _root(landscape: Landscape, u: np.ndarray) -> list[fmpq] | None:
    """A point x on the equalities to some 40 digits, if Newton's method converges from u.

    It gains many digits a step only beside a true root, and not where an equality nearly holds.
    """
    equalities, x = landscape.statement._domain.equalities, exact(landscape.point(u))
    sizes = np.array([h.size for h in landscape.equalities])
    inverse = np.linalg.pinv(np.array([h.gradient(u) for h in landscape.equalities]), 1e-6)
    for _ in range(6):
        residual = np.array([h.at(x) for h in equalities], dtype=float) / sizes
        if not np.abs(residual).max() < 1e-6:
            return None
        if np.abs(residual).max() < 1e-40:
            return x
        step = exact(np.ldexp(inverse @ residual, landscape.powers))
        x = [value - change for value, change in zip(x, step, strict=True)]
    return None
