"""One piece of a claim's domain in floats: how far a point is from it, and the way onto it."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from sosfw.sos.verify.counterexamples.as_typed.chart import SearchChart, within_reach
from sosfw.sos.verify.counterexamples.as_typed.circuit import SignCondition
from sosfw.sos.verify.counterexamples.as_typed.floats import TINY, FloatCircuit, Floats
from sosfw.sos.verify.counterexamples.as_typed.region import FailingRegion, Piece

# A value counts as 0 if it is within so many times its estimated rounding error.
_NOISE_FACTOR = 4.0
# Newton's method: the step of its difference quotients, and its longest step, both in u.
_DIFFERENCE_STEP = 1e-7
_LONGEST_STEP = 8.0
# It has arrived once the logarithm of the ratio of an equation's two sides is this small.
_ARRIVED = 1e-15
# It aims this far within an inequality, by the same measure, so that rounding does not undo it.
_INSIDE = 1e-13
# Added to the diagonal of its normal equations, as requirements may depend on one another.
_DAMPING = 1e-12
# A requirement is tight if it is within so many times its noise of being an equality.
_TIGHT_FACTOR = 1e8


class Survey(NamedTuple):
    """What holds at some points. Each field has an entry for each point.

    Attributes:
        excess: By how much the claim holds. It is negative where the claim fails.
        noise: How much of that may be due to rounding.
        size: The sum of the sizes of the terms of both sides.
        distance: 0 on the piece, infinite where a value is not defined, and otherwise positive.
    """

    excess: np.ndarray
    noise: np.ndarray
    size: np.ndarray
    distance: np.ndarray


class Terrain:
    """A piece, with the claim's excess over it. Points are the columns of arrays.

    Attributes:
        requirements: The piece's, and for a claim of != the equality that refutes it.
        equalities: Those of them that are equalities.
        low, high: The bounds that the piece plainly puts on each variable.
    """

    def __init__(self, region: FailingRegion, piece: Piece) -> None:
        self.region = region
        self.requirements = (*piece, region.failure) if region.sign == "!=" else piece
        self.equalities = [r for r in self.requirements if r.sign == "="]
        self.is_integer = np.array([bool(x.is_integer) for x in region.symbols], dtype=bool)
        self.low = np.full(len(region.symbols), -np.inf)
        self.high = np.full(len(region.symbols), np.inf)
        self._to_project_on = []
        for requirement in self.requirements:
            if requirement.sign != "!=" and not self._noted_as_bound(requirement):
                self._to_project_on.append(requirement)
        self._constraints = self._floats([r.place for r in self._to_project_on])
        self.whole = self._floats([region.excess, *(r.place for r in self.requirements)])

    def survey(self, x: np.ndarray) -> Survey:
        values = self.whole.values(x)
        errors = self.whole.errors(values)
        zeros = np.zeros(x.shape[1])
        distance = zeros
        for sign, place in self.requirements:
            distance = distance + _shortfall(sign, values[place], _NOISE_FACTOR * errors[place])
        place = self.region.excess
        excess = zeros + (-abs(values[place]) if self.region.sign == "=" else values[place])
        if self.region.sign == "!=":
            excess = 0 * excess  # The claim fails at every point that meets the requirements.
        noise = zeros + _NOISE_FACTOR * errors[place]
        size = sum((abs(values[term]) for term in self.region.circuit.terms(place)), zeros)
        is_defined = np.isfinite(excess + noise + distance)
        return Survey(excess, noise, size, np.where(is_defined, distance, np.inf))

    def seems_to_fail(self, survey: Survey) -> np.ndarray:
        """Whether each point is on the piece and refutes the claim, as far as floats can tell."""
        if self.region.sign in (">", "!="):
            return (survey.distance == 0) & (survey.excess <= survey.noise)
        return (survey.distance == 0) & (survey.excess < -survey.noise)

    def tight_places(self, point: np.ndarray) -> list[int]:
        """The values that are nearly 0 at one point, and that a counterexample may make 0."""
        values = self.whole.values(point)
        errors = self.whole.errors(values)
        places = [place for sign, place in self.requirements if sign in ("=", ">=")]
        if self.region.sign == ">":
            places.append(self.region.excess)
        return [k for k in places if abs(values[k]) <= _TIGHT_FACTOR * _NOISE_FACTOR * errors[k]]

    def settled(
        self, chart: SearchChart, u: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The u moved towards the piece, and their points, whose integer variables are whole."""
        x, u = self._projected(chart, u, None, steps)
        if not self.is_integer.any():
            return u, x
        whole = np.where(self.is_integer[:, None], np.round(x), np.nan)
        x, moved = self._projected(chart, u, whole, steps)
        return np.where(self.is_integer[:, None], u, moved), x

    def completed(self, x: np.ndarray, moving: tuple[int, ...], steps: int) -> np.ndarray:
        """The points moved towards the piece, by changing only some of their rows."""
        if not moving:
            return x
        chart = SearchChart(self.low, self.high)
        fixed = x.copy()
        fixed[list(moving)] = np.nan
        return self._projected(chart, chart.coordinates(x), fixed, steps)[0]

    def _floats(self, places: list[int]) -> FloatCircuit:
        return FloatCircuit(self.region.circuit, self.region.symbols, places)

    def _noted_as_bound(self, requirement: SignCondition) -> bool:
        """Whether it is an inequality ±x + constant ≥ 0, which then narrows `low` or `high`."""
        circuit = self.region.circuit
        varying = [k for k in circuit.terms(requirement.place) if circuit.symbols_at([k])]
        if requirement.sign == "=" or len(varying) != 1:
            return False
        term = circuit.operations[varying[0]]
        is_upper = term.name == "neg"
        if is_upper:
            term = circuit.operations[term.arguments[0]]
        if term.name != "symbol":
            return False
        row = self.region.symbols.index(term.datum)
        at_origin = self._floats([requirement.place]).values(np.zeros(len(self.low)))
        if is_upper:
            self.high[row] = min(self.high[row], at_origin[requirement.place])
        else:
            self.low[row] = max(self.low[row], -at_origin[requirement.place])
        return True

    def _projected(
        self, chart: SearchChart, u: np.ndarray, fixed: np.ndarray | None, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points and their u after Newton's steps on the equalities and broken inequalities.

        An entry of `fixed` that is not NaN is the value of that coordinate.
        """
        u = u.copy()
        if fixed is None:
            fixed = np.full_like(u, np.nan)
        is_equality = np.array([r.sign == "=" for r in self._to_project_on], dtype=bool)[:, None]
        is_active = np.repeat(is_equality, u.shape[1], axis=1)
        columns = np.arange(u.shape[1])
        for _ in range(steps if self._to_project_on else 0):
            residuals = self._residuals(_points(chart, u[:, columns], fixed[:, columns]))
            is_off = np.where(is_equality, abs(residuals), -residuals) > _ARRIVED
            is_active[:, columns] |= is_off
            has_to_move = is_off.any(axis=0)
            columns, residuals = columns[has_to_move], residuals[:, has_to_move]
            if not len(columns):
                break
            slopes = self._slopes(chart, u[:, columns], fixed[:, columns], residuals)
            gaps = residuals - _INSIDE * ~is_equality
            step = _newton_step(slopes, gaps, is_active[:, columns])
            u[:, columns] = within_reach(u[:, columns] - step)
        return _points(chart, u, fixed), u

    def _slopes(
        self, chart: SearchChart, u: np.ndarray, fixed: np.ndarray, residuals: np.ndarray
    ) -> np.ndarray:
        """The derivatives of the residuals, by requirement, variable and point."""
        count = len(u)
        shifted = np.repeat(_points(chart, u, fixed)[:, None], count, axis=1)
        shifted[range(count), range(count)] = _points(chart, u + _DIFFERENCE_STEP, fixed)
        moved = self._residuals(shifted.reshape(count, count * u.shape[1]))
        return (moved.reshape(len(moved), *u.shape) - residuals[:, None]) / _DIFFERENCE_STEP

    def _residuals(self, x: np.ndarray) -> np.ndarray:
        """For each requirement, the logarithm of its positive terms over its negative ones.

        That is nearly linear in u, so Newton's method converges from afar. Where the terms have
        one sign, their sum stands in for it.
        """
        values = self._constraints.values(x)
        residuals = np.empty((len(self._to_project_on), x.shape[1]))
        for row, (_, place) in enumerate(self._to_project_on):
            terms = [values[term] for term in self.region.circuit.terms(place)]
            gains = reduce(np.add, [np.maximum(term, 0) for term in terms])
            losses = reduce(np.add, [np.minimum(term, 0) for term in terms])
            logarithm = np.log(gains / -losses)
            residuals[row] = np.where(np.isfinite(logarithm), logarithm, values[place])
        return residuals


def _points(chart: SearchChart, u: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(fixed), chart.points(u), fixed)


def _shortfall(sign: str, value: Floats, noise: Floats) -> Floats:
    """0 where a requirement seems to hold, and otherwise a measure of how far it is from that."""
    if sign == "!=":
        return 1.0 * (abs(value) <= noise)
    if sign == "=":
        is_met = abs(value) <= noise
    else:
        is_met = value > noise if sign == ">" else value >= -noise
    return np.where(is_met, 0, 1 + np.log1p(abs(value) / (noise + TINY)))


def _newton_step(slopes: np.ndarray, gaps: np.ndarray, is_active: np.ndarray) -> np.ndarray:
    """For each point, the shortest step that closes its active gaps to first order."""
    rows = is_active.any(axis=1)
    slopes, gaps, is_active = slopes[rows], gaps[rows], is_active[rows]
    lengths = np.sqrt((slopes**2).sum(axis=1))
    is_usable = is_active & np.isfinite(lengths + gaps) & (lengths > 0)
    normals = np.where(is_usable[:, None], slopes / lengths[:, None], 0)
    weights = np.where(is_usable, gaps / lengths, 0)
    if len(gaps) > 1:
        gram = np.einsum("ikp,jkp->pij", normals, normals) + _DAMPING * np.eye(len(gaps))
        weights = np.linalg.solve(gram, weights.T[:, :, None])[:, :, 0].T
    step = (normals * weights[:, None]).sum(axis=0)
    step = np.where(np.isfinite(step), step, 0)
    return step * np.minimum(1, _LONGEST_STEP / (abs(step).max(axis=0, initial=0) + TINY))
