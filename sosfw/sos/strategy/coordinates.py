"""Choose the first coordinates of a model. `moves/recentre.py` changes them if need be."""

import numpy as np

from sosfw.cones import fixed_rows
from sosfw.sos.compile.coordinates import Coordinates, fitted
from sosfw.sos.model import Constraint, Model
from sosfw.sos.strategy import centres
from sosfw.tolerances import TOLERANCES

# Monomials are left for Chebyshev's basis where they would lose more than this factor.
_CANCELLATION = 6700.0
# Up to this degree a bound starts in monomials, in which its basis can be reduced. It can follow
# its moments to a small box, where a low degree is harmless.
_BOUND_DEGREE = 10
# A range that is narrower than this share of its end is a single float, and no box.
_LEAST_WIDTH = 1e-15


def first(model: Model, insist: bool = False) -> Coordinates:
    """The coordinates that the model's box and data suggest.

    With `insist`, every constraint that can have Chebyshev's basis gets it.
    """
    boxes = [_proper(c.domain.box(len(model.variables))) for c in model.constraints]
    low, high = hull(model)
    middle, radius = centres.chosen(model, boxes, low, high)
    families = _chebyshev_boxes(model, boxes, middle, radius, insist)
    if all(c.movable or k in families for k, c in enumerate(model.constraints)):
        return fitted(model, middle, radius, families)
    return fitted(model, np.zeros(len(low)), np.fmax(-low, high), families)


def hull(model: Model) -> np.ndarray:
    """(2, count) bounds that hold on the domain of every constraint on a variable, or NaN."""
    count = len(model.variables)
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    for constraint in model.constraints:
        if constraint.cone is not None and len(used := constraint.used):
            box = constraint.domain.box(count)
            low[used] = np.minimum(low[used], box[0, used])
            high[used] = np.maximum(high[used], box[1, used])
    return _proper(np.array([low, high]))


def _proper(box: np.ndarray) -> np.ndarray:
    """The box, with NaN for both ends of each variable whose range is endless or a point."""
    with np.errstate(invalid="ignore"):
        is_wide = box[1] - box[0] > _LEAST_WIDTH * np.abs(box[0])
    return np.where(np.isfinite(box).all(axis=0) & is_wide, box, np.nan)


def _chebyshev_boxes(
    model: Model, boxes: list[np.ndarray], middle: np.ndarray, radius: np.ndarray, insist: bool
) -> dict[int, np.ndarray]:
    """The constraints that are better written in Chebyshev's basis, and their boxes."""
    chosen = {}
    for k, (c, box) in enumerate(zip(model.constraints, boxes, strict=True)):
        if c.cone is None or not _is_boxed(c, box):
            continue
        is_wanted = insist or c.degree > _highest_monomial_degree(model, c, box, middle, radius)
        if c.chebyshev or (is_wanted and _may_choose_family(c, middle)):
            chosen[k] = box
    return chosen | _equalities_within(model, list(chosen.values())) if chosen else {}


def _equalities_within(model: Model, boxes: list[np.ndarray]) -> dict[int, np.ndarray]:
    """The program's polynomial equalities that take Chebyshev's basis too, on the boxes' hull."""
    stack = np.array(boxes)
    joint = np.array([np.fmin.reduce(stack[:, 0]), np.fmax.reduce(stack[:, 1])])
    return {
        k: joint for k, c in enumerate(model.constraints) if c.cone is None and _is_boxed(c, joint)
    }


def _is_boxed(constraint: Constraint, box: np.ndarray) -> bool:
    return len(constraint.used) > 0 and bool(np.isfinite(box[:, constraint.used]).all())


def _may_choose_family(constraint: Constraint, middle: np.ndarray) -> bool:
    """Whether the user left the basis to us, and no zero needs monomials to show it."""
    if constraint.chebyshev is not None or constraint.basis is not None:
        return False
    assert constraint.cone is not None
    return not fixed_rows(constraint.cone) and not centres.vanishes(constraint, middle)


def _highest_monomial_degree(
    model: Model, constraint: Constraint, box: np.ndarray, middle: np.ndarray, radius: np.ndarray
) -> float:
    """The degree up to which monomials will do on this box."""
    used = constraint.used
    low, high = box[:, used]
    offset, half = np.abs((low + high) / 2 - middle.astype(float)[used]), (high - low) / 2
    # The coefficients of T_n on this box, in monomials of u, add up to about exp(growth · n).
    growth = np.arcsinh((np.fmax(radius[used], offset + half) + offset) / half).max()
    if not constraint.movable:
        least = TOLERANCES.monomial_degree
    else:
        least = _BOUND_DEGREE if model.is_bound else 0
    return max(least, np.log(_CANCELLATION) / growth)
