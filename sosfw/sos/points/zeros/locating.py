"""Find the zeros that are not simple points: roughly by descent, and then to hundreds of digits."""

from collections.abc import Iterator

import numpy as np
from flint import arb, fmpq

from sosfw import clock
from sosfw.polynomials.rationals import nearest_fraction
from sosfw.sos.points.zeros.chart import Chart
from sosfw.sos.points.zeros.descent import descended
from sosfw.sos.points.zeros.evaluation import Evaluator, log2_of
from sosfw.sos.points.zeros.probes import DEPTH, Centre

# Descent starts from so many of so many random points: half are the lowest, and half are any.
_STARTS, _SAMPLES = 40, 400
_STEPS = 30
# It has found a zero if the target is below this share of its terms' sizes.
_ZERO = 1e-11
# Beside the largest coordinate, one below this is 0. Points that are this close count as one.
_SMALL = 1e-4
_SAME = 1e-3
_MOST_ZEROS = 16
# A coordinate may be the nearest fraction with one of these denominators at most, if that is within
# the error beside it. Descent comes only so close to a multiple zero.
_FRACTIONS = ((12, 2e-2), (1000, 1e-5))
# A zero is inside the orthant if its coordinates differ by fewer powers of ten than this.
_MOST_DECADES = 5
# Newton's method takes at most so many steps. Each gains as many digits as the start had.
_NEWTON_STEPS = 32
# It leaves out the directions whose curvature is below this share, such as along a curve of zeros.
_FLAT = 1e-6
# A centre is a zero once the target is so many bits below its size nearby.
_EXACT_BITS = 2 * DEPTH + 32
# The size of a coordinate that stands for 0, and the step of a difference, as powers of two.
_LOG_OF_ZERO = -6 * DEPTH
_LOG_DIFFERENCE = -2 * DEPTH


def zeros(chart: Chart) -> Iterator[Centre]:
    """Yield zeros of the target. The caller sets FLINT's precision to `probes.BITS`."""
    target = Evaluator(chart.goal.target)
    known: list[np.ndarray] = []
    for point in _rough_zeros(chart, target):
        clock.watch()
        if len(known) < _MOST_ZEROS and not any(np.abs(point - x).max() < _SAME for x in known):
            known.append(point)
            if centre := _Refinement(chart, target, point).centre():
                yield centre


def rational_zero_inside(chart: Chart) -> dict[int, fmpq] | None:
    """A zero with short positive coordinates, the last of them 1. All variables must be free."""
    target = chart.goal.target
    for point in _rough_zeros(chart, Evaluator(target)):
        ratios = point[chart.free] / point[chart.free[-1]]
        if (np.abs(np.log10(ratios)) < _MOST_DECADES).all():
            zero = dict(zip(chart.free, map(_short_ratio, ratios), strict=True))
            if not target(*(zero.get(j, fmpq()) for j in range(len(point)))):
                return zero
    return None


def _short_ratio(value: float) -> fmpq:
    """The fraction near a positive number that has a short denominator, or a short numerator."""
    longest, error = _FRACTIONS[-1]
    if value < 1:
        return 1 / _short_ratio(1 / value)
    fractions = (nearest_fraction(value, 2**bits) for bits in range(longest.bit_length()))
    near = (q for q in fractions if abs(float(q) - value) < error * value)
    return next(near, nearest_fraction(value, longest))


def _rough_zeros(chart: Chart, target: Evaluator) -> np.ndarray:
    """Zeros in floats, scaled so that the largest free coordinate is 1 in size."""
    points = chart.sample(_SAMPLES, np.random.default_rng(0))
    if not len(points) or not chart.free:
        return points[:0]
    lowest = np.argsort(target.shares(points))[: _STARTS // 2]
    starts = np.vstack([points[lowest], points[: _STARTS // 2]])
    points, shares = descended(chart, target, starts, _STEPS)
    points = points[np.argsort(shares)][np.sort(shares) < _ZERO]
    weights = np.array(chart.goal.weights or [0] * points.shape[1])
    graded = [j for j in chart.free if weights[j]]
    sizes = (np.abs(points[:, graded]) ** (1 / weights[graded])).max(axis=1, initial=0)
    return points / sizes[:, None] ** weights


class _Refinement:
    """One rough zero on its way to an exact one."""

    def __init__(self, chart: Chart, target: Evaluator, rough: np.ndarray) -> None:
        self._chart, self._target, self._rough = chart, target, rough
        free = rough[chart.free]
        self._free = np.where(np.abs(free) < _SMALL, 0.0, free)
        _, (log_size,) = target.scaled(rough[None])
        self._log_size = log_size / np.log(2)

    def centre(self) -> Centre | None:
        """The free coordinates, as fractions or as balls, or None if no zero is near."""
        for denominator, error in _FRACTIONS:
            centre = [nearest_fraction(value, denominator) for value in self._free]
            is_near = np.abs(np.array(centre, dtype=float) - self._free).max() < error
            if is_near and any(centre) and self._is_zero(list(map(arb, centre))):
                return centre
        return self._by_newton()

    def _by_newton(self) -> Centre | None:
        x = list(map(arb, self._free))
        moving = np.flatnonzero(self._free).tolist()
        moving.remove(int(np.abs(self._free).argmax()))  # That one fixes the scale.
        if not moving:
            return None
        step = arb(2) ** -DEPTH
        slopes = self._slopes(x, moving)
        rows = ((self._slopes(_moved(x, j, step), moving) - slopes) / step for j in moving)
        curvatures = np.array([list(map(float, row)) for row in rows])
        if not np.isfinite(curvatures).all():
            return None
        inverse = np.linalg.pinv(curvatures, _FLAT).astype(object)
        for _ in range(_NEWTON_STEPS):
            for j, change in zip(moving, inverse @ slopes, strict=True):
                x[j] = (x[j] - change).mid()
            if self._is_zero(x):
                return [value if value != 0 else 0 for value in x]
            before, slopes = slopes, self._slopes(x, moving)
            if not sum(map(abs, slopes)) < _SAME * sum(map(abs, before)):
                break
        return None

    def _slopes(self, x: list[arb], moving: list[int]) -> np.ndarray:
        step, height = arb(2) ** _LOG_DIFFERENCE, self._height(x)
        return np.array([(self._height(_moved(x, j, step)) - height) / step for j in moving])

    def _is_zero(self, x: list[arb]) -> bool:
        height = self._height(x)
        return height.is_finite() and log2_of(height) < -_EXACT_BITS

    def _height(self, x: list[arb]) -> arb:
        """The target at these free coordinates, as a share of its terms' sizes nearby."""
        tiny = arb(2) ** _LOG_OF_ZERO
        point = [arb(1)] * len(self._rough)
        for j, value in zip(self._chart.free, x, strict=True):
            point[j] = tiny if value == 0 else value
        solutions = self._chart.solutions(point, tiny)
        if not solutions:
            return arb("nan")
        nearest = min(solutions, key=lambda y: np.abs(np.array(y, dtype=float) - self._rough).max())
        return self._target.ball(nearest) / arb(2) ** int(self._log_size)


def _moved(x: list[arb], place: int, step: arb) -> list[arb]:
    return [value + step if j == place else value for j, value in enumerate(x)]
