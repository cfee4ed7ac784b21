"""Sets of monomials: all of a degree, or those that a Newton polytope allows."""

import math
from typing import Any

import numpy as np
import sympy as sp

from sosfw import clock, memory
from sosfw.arguments import whole
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.symbols import checked

# Facets are worth finding for this many candidates, and affordable in this many dimensions.
_HULL_CANDIDATES = 300
_HULL_DIMENSIONS = 7
# A hull is flat along an axis whose eigenvalue is below this share of the largest.
_FLAT = 1e-9
# A point this far outside a hull is still kept.
_HULL_SLACK = 1e-6
# Facets that agree to so many decimals count as one.
_FACET_DECIMALS = 10

# Monomials are counted exactly while their degrees span less than this. Counts are capped, so that
# they stay finite as floats.
_COUNTED_DEGREES = 10**5
_LARGEST_COUNT = 1e290
# The estimate of the memory for each monomial: for one that a hull may yet remove, and for one
# that goes on to a Gram matrix, with its exponents.
_BYTES_PER_CANDIDATE = 2000
_BYTES_PER_ELEMENT = 20_000
_BYTES_PER_EXPONENT = 40


def monomials(variables: Any, degree: int, min_degree: int = 0) -> list[sp.Expr]:
    """The basis v_d(x): every monomial up to `degree`, in ascending graded lexicographic order.

    For `[x, y]` and degree 2 that is `[1, y, x, y**2, x*y, x**2]`.
    """
    symbols = checked(variables)
    exponents = graded(len(symbols), whole(degree, "degree"), whole(min_degree, "min_degree"))
    return monomial.to_sympy(exponents, symbols)


def graded(count: int, degree: int, min_degree: int = 0) -> np.ndarray:
    """The exponents of `monomials`, in `count` variables."""
    return _in_box([0] * count, [degree] * count, min_degree, degree)


def newton_candidates(support: np.ndarray) -> np.ndarray:
    """Monomials that include all those in half the convex hull of `support`, in graded order.

    Only these can appear in the squares of a polynomial with that support (Reznick, 1978).
    Where the hull's facets are too costly, bounds on the degrees stand in for them. The
    zero-diagonal reduction then removes the rest.
    """
    if not len(support):
        return support
    degrees = support.sum(axis=1)
    low, high = (support.min(axis=0) + 1) // 2, support.max(axis=0) // 2
    least, most = (int(degrees.min()) + 1) // 2, int(degrees.max()) // 2
    candidates = _in_box(low.tolist(), high.tolist(), least, most)
    if len(candidates) > _HULL_CANDIDATES and support.shape[1] <= _HULL_DIMENSIONS:
        return candidates[_in_hull(2.0 * candidates, support.astype(float))]
    return candidates


def _in_box(low: list[int], high: list[int], least: int, most: int) -> np.ndarray:
    """The exponents between `low` and `high`, of total degree from `least` to `most`."""
    spans = [top - bottom for bottom, top in zip(low, high, strict=True)]
    room = most - sum(low)
    if room < 0 or min(spans, default=0) < 0:
        return np.zeros((0, len(low)), monomial.DTYPE)
    clock.watch()
    _require_memory(spans, room, most)
    # One variable at a time, each row gives way to one for every power that there is room for.
    exponents = np.zeros((1, len(low)), monomial.DTYPE)
    degrees = np.zeros(1, dtype=int)  # above that of `low`
    for j, span in enumerate(spans):
        parent, power = monomial.powers_up_to(np.minimum(span, room - degrees))
        degrees = degrees[parent] + power
        exponents = exponents[parent]
        exponents[:, j] = power + low[j]
    order = np.argsort(degrees, kind="stable")
    return exponents[order[degrees[order] + sum(low) >= least]]


def _count(spans: list[int], room: int) -> int:
    """Return how many rows have each power within its span and a sum within `room`, or more."""
    if room >= _COUNTED_DEGREES:
        in_box = math.prod(span + 1 for span in spans)
        return min(in_box, math.comb(len(spans) + room, len(spans)))
    ways = np.eye(1, room + 1)[0]  # to reach each degree with the variables so far
    for span in spans:
        sums = np.cumsum(ways)
        beyond_span = np.r_[np.zeros(span + 1), sums][: room + 1]
        ways = np.minimum(sums - beyond_span, _LARGEST_COUNT)
    return int(ways.sum())


def _require_memory(spans: list[int], room: int, degree: int) -> None:
    """Require that the monomials fit in memory, before any is made."""
    count = _count(spans, room)
    if len(spans) <= _HULL_DIMENSIONS:
        each = _BYTES_PER_CANDIDATE
    else:
        each = _BYTES_PER_EXPONENT * len(spans) + _BYTES_PER_ELEMENT
    memory.require(
        each * count,
        f"A basis of {memory.readable(count)} monomials, of degree {degree:,} in "
        f"{len(spans):,} variables,",
        "Lower the degree, pass a smaller basis=, or use sparse=True if few variables interact.",
    )


def _in_hull(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return whether each point may lie in the convex hull of `corners`. In doubt, it may."""
    from scipy.spatial import ConvexHull, QhullError

    points, corners = points - corners[0], corners - corners[0]
    values, axes = np.linalg.eigh(corners.T @ corners)
    is_flat = values < _FLAT * max(values[-1], 1)
    is_inside = np.abs(points @ axes[:, is_flat]).max(axis=1, initial=0) < _HULL_SLACK
    spanning_axes = axes[:, ~is_flat]
    if spanning_axes.shape[1] < 2:
        return is_inside
    try:
        hull = ConvexHull(corners @ spanning_axes)
    except QhullError:
        return is_inside
    points = points @ spanning_axes
    for facet in np.unique(hull.equations.round(_FACET_DECIMALS), axis=0):
        is_inside &= points @ facet[:-1] + facet[-1] < _HULL_SLACK
    return is_inside
