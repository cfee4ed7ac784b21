"""Where a problem lives: in its box, at a zero that it was built around, or among its data."""

from contextlib import suppress
from fractions import Fraction

import numpy as np
from flint import fmpq

from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, localizing
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.evaluation import Functions
from sosfw.polynomials.polynomial import KNOWN, exact, objects
from sosfw.polynomials.rationals import as_fraction
from sosfw.sos.compile.coordinates import fitted
from sosfw.sos.model import Constraint, Model

# Variables, up to which a centre is read off the data.
_MOST_VARIABLES = 100
# With no box, the centre moves to the data only if they lie this many units from the origin.
_FAR_UNITS = 8.0
# A guessed zero is read as a simple fraction, or else as a decimal of so many digits.
_ZERO_DIGITS = 13
# For each variable, so many unknowns are looked at for the polynomials that they multiply.
_UNKNOWNS_PER_VARIABLE = 20
# The rounds of shifting, and the passes that even out the rows and columns of each one's system.
_SHIFTS = 3
_EVENING_PASSES = 4


@np.errstate(all="ignore")
def chosen(
    model: Model, boxes: list[np.ndarray], low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The middle and radius for `fitted`, from each constraint's box and the hull of them all."""
    # Zeros at the origin are common, and basis reduction sees them only if it stays put.
    is_away = (low > 0) | (high < 0)
    middle = np.where(is_away, (low + high) / 2, 0.0)
    radius = np.where(is_away, (high - low) / 2, np.fmax(-low, high))
    if not model.movable or not 0 < len(low) <= _MOST_VARIABLES:
        return middle, radius
    with suppress(ModelError, np.linalg.LinAlgError):
        zero = _common_zero(model)
        if any(np.isnan(low[j]) and j not in zero for j in range(len(low))):
            middle, radius = _distant(model, boxes, middle, radius)
        middle = middle.astype(object)
        for j, value in zero.items():
            middle[j] = value
            radius[j] = np.fmax(float(value) - low[j], high[j] - float(value))
    return middle, radius


def vanishes(constraint: Constraint, middle: np.ndarray) -> bool:
    """Whether the point is in the domain, and a zero whatever the unknowns are."""
    point = [v if isinstance(v, fmpq) else as_fraction(v) for v in middle]
    p, domain = constraint.polynomial, constraint.domain
    if not domain.admits(point) or any(h.at(point) for h in domain.equalities):
        return False
    return bool(p.shifted(point).powers.any(axis=1).all())


def _common_zero(model: Model) -> dict[int, fmpq]:
    """An exact point at which a constraint vanishes for all unknowns, as at an equilibrium.

    It has a value for each of that constraint's variables. It is empty if none is found.
    """
    for constraint in model.constraints:
        p = constraint.polynomial
        if constraint.cone is None or (guess := _guessed_zero(p, len(model.cost))) is None:
            continue
        for simple in (Fraction.limit_denominator, _short_decimal):
            point = objects([fmpq(*simple(Fraction(v)).as_integer_ratio()) for v in guess])
            if vanishes(constraint, point):
                return {j: point[j] for j in p.used.tolist()}
    return {}


def _guessed_zero(p: Polynomial, unknowns: int) -> np.ndarray | None:
    """Where all that the unknowns multiply may vanish, from those parts of the lowest degree."""
    terms = p[p.unknowns != KNOWN]
    if not len(terms.keys):
        return None
    if p.powers.any(axis=1).all():
        return np.zeros(len(p.variables))
    degrees = np.full(unknowns, -1)
    np.maximum.at(degrees, terms.unknowns, terms.powers.sum(axis=1))
    if not (least := degrees[degrees >= 0].min()):
        return None  # An unknown constant term vanishes nowhere.
    return _centring_shift([p[p.unknowns == k] for k in np.flatnonzero(degrees == least)])


def _short_decimal(value: Fraction) -> Fraction:
    return Fraction(f"{float(value):.{_ZERO_DIGITS}g}")


def _distant(
    model: Model, boxes: list[np.ndarray], middle: np.ndarray, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The middle and radius, with a centre for each variable with no box whose data lie far out."""
    if not (data := [p for c in model.constraints for p in _data(c) if p.degree]):
        return middle, radius
    stack, has_no_box = np.array(boxes), np.isnan(radius)
    of_some_boxes = (np.fmin.reduce(stack[:, 0]) + np.fmax.reduce(stack[:, 1])) / 2
    guess = np.where(np.isnan(of_some_boxes), _centring_shift(data), of_some_boxes)
    guess = np.where(has_no_box, guess, middle)
    if np.array_equal(guess, middle) or not _has_cancelling_terms(data, guess):
        return middle, radius
    scales = fitted(model, objects(exact(guess)), radius).scales
    is_far = has_no_box & (np.abs(guess) >= _FAR_UNITS * scales)
    return np.where(is_far, guess, middle), np.where(is_far, scales, radius)


def _has_cancelling_terms(data: list[Polynomial], x: np.ndarray) -> bool:
    """Whether some polynomial is much smaller than its terms at x, as it is far from the origin."""
    functions = Functions(data, len(x))
    return bool((_FAR_UNITS * np.abs(functions(x)) < functions.magnitudes(x)).any())


def _data(constraint: Constraint) -> list[Polynomial]:
    """The domain, the known terms, and the simplest polynomials that unknown monomials multiply."""
    p, domain = constraint.polynomial, constraint.domain
    counts = np.bincount(p.unknowns[p.unknowns != KNOWN])  # the terms that each unknown has
    by_terms = np.argsort(counts, kind="stable")
    with_several_terms = by_terms[(counts <= 1).sum() :]
    factors: dict[frozenset[int], Polynomial] = {}
    for k in with_several_terms[: _UNKNOWNS_PER_VARIABLE * len(p.used)]:
        part = p[p.unknowns == k]
        part.powers[:] -= part.powers.min(axis=0)  # This divides the unknown's monomial out.
        factors.setdefault(frozenset(part.keys.tolist()), part)
    entries = (entry for matrix in domain.matrices for entry in localizing.entries(matrix).values())
    relations = [*domain.inequalities, *domain.equalities, *entries]
    return [*relations, p[p.unknowns == KNOWN], *list(factors.values())[: len(p.used)]]


def _centring_shift(polynomials: list[Polynomial]) -> np.ndarray:
    """The shift that best removes the terms of next to highest degree, as in Cardano's method.

    A variable that the highest terms lack is found in a later round, among those that are left.
    """
    count = len(polynomials[0].variables)
    centre, left = np.zeros(count), np.ones(count, dtype=bool)
    for _ in range(_SHIFTS):
        system = np.vstack([_equations(p, left) for p in polynomials])
        if not (seen := system[:, :-1].any(axis=0)).any():
            break
        left = left & ~seen
        step = np.zeros(count)
        step[seen] = _evened_solution(system[:, :-1][:, seen], -system[:, -1])
        if not np.isfinite(step).all():
            break
        centre += step
        polynomials = [p.shifted(exact(step)) for p in polynomials if left[p.used].any()]
        if not polynomials:
            break
    return centre


def _evened_solution(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The least-squares solution, once the rows and the columns have been brought to one size."""
    if not right.any():
        return np.zeros(matrix.shape[1])
    units = np.ones(matrix.shape[1])
    for _ in range(_EVENING_PASSES):
        sizes = np.abs(matrix * units).max(axis=1)
        matrix, right = matrix / sizes[:, None], right / sizes
        units = 1 / np.abs(matrix).max(axis=0)
    return units * np.linalg.lstsq(matrix * units, right)[0]


def _equations(p: Polynomial, left: np.ndarray) -> np.ndarray:
    """Rows (a, b): after a shift by c, a coefficient of next to highest degree is aᵀc + b."""
    degrees = p.powers[:, left].sum(axis=1)
    term, j = np.nonzero(p.powers * left * (degrees == degrees.max(initial=0))[:, None])
    lowered = p.keys[term] - monomial.keys(np.eye(p.exponents.shape[1], dtype=int))[j]
    keys, row = np.unique(lowered, return_inverse=True)
    system = np.zeros((len(keys), len(left) + 1))
    system[row, j] = p.powers[term, j] * p.floats[term]
    places = monomial.find(keys, p.keys)
    system[places[places >= 0], -1] = p.floats[places >= 0]
    return system
