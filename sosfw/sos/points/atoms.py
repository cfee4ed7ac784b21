"""A measure on a few points that has a certificate's moments.

Such a measure lives where the certified polynomial is 0. So the points are those of the one search
for points, and only their weights are fitted.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.evaluation import Powers
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.model import ratios
from sosfw.sos.points import moments, starts
from sosfw.sos.points.landscape import PATIENCE, Landscape
from sosfw.sos.points.point import FeasiblePoint
from sosfw.tolerances import TOLERANCES

Atoms = list[tuple[float, FeasiblePoint]]

# A polynomial this small against its terms touches 0.
_TOUCHING = 1e-5
# A measure may miss a moment by this share.
_MISSED_MOMENT = 1e-3
# Starts that are drawn by the moments, and evenly in the box. That is cut off at so many units.
_MOMENT_DRAWS = 16
_BOX_DRAWS = 32
_BOX_REACH = 3
_FIT_STEPS_PER_POINT = 50


def atoms(candidate: Candidate, index: int) -> Atoms:
    """The measure of one constraint's moments, as (weight, point). It is empty if none fits.

    It lies on the zeros of the polynomial, or if those do not fit, also where the moments point.
    """
    coordinates, count = candidate.coordinates, len(candidate.model.variables)
    landscape = Landscape(candidate.fixed.constraints[index], coordinates, index)
    ceiling = _TOUCHING * 2.0 ** coordinates.sizes[index]
    box = coordinates.to_u(landscape.statement.domain.box(count))
    low, high = np.clip(box, -_BOX_REACH, _BOX_REACH)
    draws = low + (high - low) * np.random.default_rng(0).random((_BOX_DRAWS, count))
    every = itertools.chain(starts.from_moments(candidate, index, _MOMENT_DRAWS), draws)
    points = landscape.search(every, 2 * PATIENCE + _BOX_DRAWS)
    if measure := fitted(candidate, index, landscape.valleys(points, ceiling)):
        return measure
    places = np.reshape([*starts.atoms(candidate, index)], (-1, count))
    points += filter(None, map(landscape.feasibility.near, np.clip(places, *box)))
    return fitted(candidate, index, [point for point in points if point.height <= ceiling])


def fitted(candidate: Candidate, index: int, points: Sequence[FeasiblePoint]) -> Atoms:
    """A probability measure on some of the points that has the moments. It is empty if none has."""
    from scipy.optimize import nnls

    exponents = _matched_exponents(candidate, index)
    wanted = moments.moments(candidate, index, exponents)
    if not points or not wanted[0] > 0:
        return []
    table = Powers(exponents)(np.array([candidate.coordinates.to_u(p.floats) for p in points]))
    sizes = np.maximum(np.abs(table).max(axis=0), 1)
    table = table.T / sizes[:, None]
    wanted = wanted / wanted[0] / sizes
    weights, _ = nnls(table, wanted, maxiter=_FIT_STEPS_PER_POINT * len(points))
    if np.abs(table @ weights - wanted).max() > _MISSED_MOMENT:
        return []
    weights *= weights > TOLERANCES.default
    return [(float(w / weights.sum()), p) for w, p in zip(weights, points, strict=True) if w]


def _matched_exponents(candidate: Candidate, index: int) -> np.ndarray:
    """The moments that a measure must give: of 1, of the polynomial's terms, and of low degrees.

    With ratios, those of the polynomial's terms and of the stand-ins for 1/Q are left out.
    """
    constraint, count = candidate.local.constraints[index], len(candidate.model.variables)
    domain = constraint.domain
    support = candidate.support(index)[:, :count]
    low = support[support.sum(axis=1) <= max(constraint.degree - 2, 1)]
    for h in domain.equalities[: len(domain.denominators)]:
        low = low[~low[:, ratios.places(h)].any(axis=1)]
    terms = [] if domain.denominators else [constraint.polynomial.powers]
    return np.vstack([np.zeros((1, count), low.dtype), *terms, monomial.distinct(low)])
