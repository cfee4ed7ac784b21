"""The exact test of whether a point lies in a domain, and the small moves that bring it there.

A small constraint value does not make a point feasible, as x³ ≥ 0 shows at x = -1e-5. A point
counts if it meets the constraints exactly, or is within `TOLERANCES.distance` of one that does.
On the boundary of a strict inequality it does not count, so it is moved a little way inside.
A stand-in for a root, a kink or 1/q always has the value of what it stands for.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.polynomials import Polynomial, localizing
from sosfw.polynomials.polynomial import exact
from sosfw.polynomials.rationals import as_fraction, nearest_float
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Constraint, Domain
from sosfw.sos.model.definitions import is_defined, settled
from sosfw.sos.points.functions import SINGULAR, LocalFunctions, newton_step
from sosfw.sos.points.point import FeasiblePoint
from sosfw.tolerances import TOLERANCES

# Beyond this share of a constraint's terms, its value in floats is trusted to have the right sign.
_CLEAR = 1e-8
# The most Newton steps in exact arithmetic, and the singular values that they leave out.
_EXACT_STEPS = 40
_EXACT_SINGULAR = 1e-13
# Newton's last step, times this, is taken to bound the distance to the domain.
_DISTANCE_FACTOR = 1e3
# A value below this share of its terms has lost digits, and is summed again exactly.
_CANCELLING = 1e-3
# The lengths of the steps that are tried from a strict boundary, in the units of the coordinates.
_INWARD_LENGTHS = (1e-14, 1e-10, 1e-6)
# Where the gradients show no way in, as at a cusp, so many random directions are tried.
_INWARD_DRAWS = 4
# With roots, a point is also tried with so many decimals, in the units of the coordinates.
_SHORT_DIGITS = 10
_TINY = 1e-300  # keeps a length off 0


class Feasibility:
    """Makes the points of one statement's domain.

    Attributes:
        is_integer: Whether each variable must be an integer.
        closure_height: The lowest value met so far on the domain's closure. The point may lie on
            a strict boundary, so this is no upper bound on the minimum.
    """

    def __init__(
        self, statement: Constraint, coordinates: Coordinates, functions: LocalFunctions
    ) -> None:
        self._p, self._domain = statement.polynomial, statement.domain
        self._coordinates, self._functions = coordinates, functions
        variables = self._p.variables
        self.is_integer = np.array([x in self._domain.integers for x in variables], dtype=bool)
        self._nonzero = [j for j, x in enumerate(variables) if x in self._domain.nonzero]
        self._derivatives: dict[Polynomial, list[Polynomial]] = {}
        self.closure_height = math.inf

    def near(self, u: np.ndarray) -> FeasiblePoint | None:
        """A point of the domain at or very near u, or None."""
        x = self._coordinates.to_x(u)
        if not np.isfinite(x).all() or not self._functions.is_nearly_feasible(u, _CLEAR):
            return None
        x = np.where(self.is_integer, np.round(x), x)
        tried = [x]
        if any(definition.kind == "root" for definition in self._domain.definitions):
            # A root is so steep at 0 that the rounding of its base matters. Decimals may hit 0.
            decimals = _SHORT_DIGITS - np.log10(self._coordinates.scales).astype(int)
            tried.insert(0, np.array(list(map(round, x.tolist(), decimals.tolist()))))
        points = list(filter(None, (self.beside(exact(each)) for each in tried)))
        if len(points) > 1:
            points = list(filter(self.is_strict_as_reported, points)) or points
        return min(points, key=lambda point: point.height, default=None)

    def beside(self, x: list[fmpq]) -> FeasiblePoint | None:
        """The point x, or if need be a point of the domain beside it, or None.

        One that keeps the strict signs as it is reported comes before one that does so only in
        exact numbers.
        """
        if (closest := self._projected(x)) is None:
            return None
        self.closure_height = min(self.closure_height, closest.height)
        if self._domain.has_no_point:
            return None
        further_in = filter(None, map(self._projected, self._inwards(closest)))
        unprintable = None
        for point in itertools.chain([closest], further_in):
            if self._keeps_strict_signs(point.x, point.distance):
                if self.is_strict_as_reported(point):
                    return point
                unprintable = unprintable or point
        return unprintable

    def exactly_at(self, x: list[fmpq], y: list[fmpq]) -> FeasiblePoint | None:
        """The point x if it lies in the domain, or None. No float is used, so none can overflow.

        For a matrix, its height is that of the quadratic form at y.
        """
        if not self._has_integers(x) or any(h.at(x) for h in self._domain.equalities):
            return None
        if not (self._domain.admits(x) and self._keeps_strict_signs(x)):
            return None
        return FeasiblePoint(x, y, nearest_float(self._p.at(x + y)), 0.0, self._domain.angles)

    def is_strict_as_reported(self, point: FeasiblePoint) -> bool:
        """Whether all is defined and the strict signs hold, in floats and at the angles."""
        domain = self._domain
        if domain.definitions and not is_defined(domain.definitions, exact(point.floats)):
            return False
        nonzero_angles = [angle for angle in domain.angles if angle.symbol.is_nonzero]
        if not (domain.strict or domain.nonzero or nonzero_angles):
            return True
        values = dict(zip(self._p.variables, point.floats.tolist(), strict=True))
        if any(0 in angle.values(values) for angle in nonzero_angles):
            return False
        error = max((angle.error(values) for angle in domain.angles), default=0.0)
        return self._keeps_strict_signs(exact(point.floats), error)

    def _has_integers(self, x: list[fmpq]) -> bool:
        """Whether each integer variable has a value that it was declared to allow."""
        return all(_may_equal(self._p.variables[j], x[j]) for j in np.flatnonzero(self.is_integer))

    def _keeps_strict_signs(self, x: list[fmpq], distance: float = 0.0) -> bool:
        """Whether they hold within `distance` of x, and no variable declared nonzero is 0 there."""
        reach = as_fraction(distance)
        is_off_zero = all(abs(x[j]) > reach for j in self._nonzero)
        return is_off_zero and self._domain.keeps_strict_signs(x, distance)

    def _inwards(self, point: FeasiblePoint) -> Iterator[list[fmpq]]:
        """Yield points beside this one, off the inequalities that it touches, the nearest first."""
        functions = self._functions
        u = functions.to_u(point.x)
        is_touched = functions.is_touched(u, _CLEAR)
        slopes = functions.active_slopes(u, is_touched)
        if not np.isfinite(slopes).all():
            return
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), _TINY)
        rises = np.r_[np.ones(is_touched.sum()), np.zeros(len(self._domain.equalities))]
        direction = newton_step(slopes, rises, SINGULAR)
        is_real = ~self.is_integer
        draws = np.random.default_rng(0).standard_normal((_INWARD_DRAWS, len(u))) * is_real
        straight = direction * is_real
        ways = straight, *(straight + draws / 2)
        for length in _INWARD_LENGTHS:
            for way in ways:
                yield exact(point.floats + length * way * self._coordinates.scales)
        if self._domain.definitions:  # At a cusp the scales may be too small to change a float.
            for way in ways:
                yield exact(np.nextafter(point.floats, point.floats + np.sign(way)))
        if self.is_integer.any():  # An integer can only take a whole step.
            yield exact(point.floats + np.sign(direction) * self.is_integer)

    def _projected(self, x: list[fmpq]) -> FeasiblePoint | None:
        """x, moved onto the closed domain by Newton's method in exact arithmetic, or None."""
        if not self._has_integers(x):
            return None
        scales = self._coordinates.scales
        for _ in range(_EXACT_STEPS):
            if (on_definitions := settled(self._domain.definitions, x)) is None:
                return None
            x = on_definitions
            if not (broken := self._broken(x)):
                return self._measured(x, 0.0)
            gradients = np.array([self._gradient(g, x) for g in broken])
            lengths = np.linalg.norm(gradients, axis=1)
            distances = np.array([float(value) for value in broken.values()]) / lengths
            if not np.isfinite(distances).all():
                return None
            if (distance := np.abs(distances).max()) < TOLERANCES.distance:
                return self._measured(x, _DISTANCE_FACTOR * (distance + _TINY) * scales.max())
            step = newton_step(gradients / lengths[:, None], -distances, _EXACT_SINGULAR)
            if (moved := _stepped(x, exact(step * scales), broken)) is None:
                return None
            x = moved
        return None

    def _broken(self, x: list[fmpq]) -> dict[Polynomial, fmpq]:
        """The constraints that fail, and their values. Floats vouch for those that hold by far."""
        u, inequalities = self._functions.to_u(x), self._functions.inequalities
        is_safe = inequalities(u) > _CLEAR * inequalities.magnitudes(u)
        doubtful = itertools.compress(self._domain.inequalities, ~is_safe)
        broken = {g: value for g in doubtful if (value := g.at(x)) < 0}
        return broken | {h: value for h in self._domain.equalities if (value := h.at(x))}

    def _gradient(self, g: Polynomial, x: list[fmpq]) -> np.ndarray:
        """The gradient of g by those u that may move, computed exactly."""
        if g not in self._derivatives:
            self._derivatives[g] = [g.derivative(j) for j in g.used]
        gradient = np.zeros(len(x))
        gradient[g.used] = [float(derivative.at(x)) for derivative in self._derivatives[g]]
        return gradient * self._coordinates.scales * ~self.is_integer

    def _measured(self, x: list[fmpq], distance: float) -> FeasiblePoint | None:
        """The point with its height, unless a matrix fails, it overflows or it may be a pole."""
        if not all(poles.keeps_strict_signs(x, distance) for poles in self._denominators(x)):
            return None
        u, objective = self._functions.to_u(x), self._functions.objective
        if not all(localizing.is_psd(matrix, x) for matrix in self._domain.matrices):
            return None
        value = objective(u)
        if not np.isfinite(height := value * objective.size):
            return None
        y = exact(objective.direction(u))
        if abs(value) <= _CANCELLING * objective.magnitude(u):
            height = float(self._p.at(x + y))
        return FeasiblePoint(x, y, height, distance, self._domain.angles)

    def _denominators(self, x: list[fmpq]) -> Iterator[Domain]:
        """Yield for each stand-in 1/q the domain in which q has the sign that it has at x."""
        for definition in self._domain.definitions:
            if definition.kind == "reciprocal":
                (q,) = definition.arguments
                yield Domain((q if q.at(x) > 0 else -q,), strict=(0,))


def _stepped(x: list[fmpq], step: list[fmpq], broken: dict[Polynomial, fmpq]) -> list[fmpq] | None:
    """x plus the best whole multiple of a Newton step, or None if the step does not help.

    At a root of order k, the best is k steps.
    """
    best, least = None, fmpq(len(broken))
    for times in range(1, max(g.degree for g in broken) + 1):
        moved = [value + times * change for value, change in zip(x, step, strict=True)]
        left = sum((abs(g.at(moved) / before) for g, before in broken.items()), fmpq())
        if left >= least:
            break
        best, least = moved, left
    return best


def _may_equal(symbol: sp.Symbol, value: fmpq) -> bool:
    """Whether a value is an integer with all that was declared of the symbol, such as odd.

    A declared sign counts as closed here, as it is one of the domain's strict inequalities.
    """
    if value == 0 and (symbol.is_positive or symbol.is_negative):
        return True
    if value.q != 1:
        return False
    number = sp.Integer(int(value.p))
    return all(
        getattr(number, f"is_{fact}") is holds for fact, holds in symbol.assumptions0.items()
    )
