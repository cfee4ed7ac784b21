"""Points to try before any descent: simple ones, and random ones at many scales."""

import itertools
from collections.abc import Sequence

import numpy as np

from sosfw.sos.verify.counterexamples.as_typed.chart import SearchChart

# The values that simple points are made of, the simplest first.
_SIMPLE_VALUES: tuple[float, ...] = (1, 0, 2, -1, 1 / 2, 3, -2, 1 / 3, 4, 1 / 4, -1 / 2, 10)
# A random coordinate copies another with this chance, since extremes often lie where two are equal.
_TIE_CHANCE = 0.15


def simple_points(low: np.ndarray, high: np.ndarray, most: int) -> np.ndarray:
    """Points with equal coordinates, with two different ones, and on a grid within the bounds."""
    count = len(low)
    values = [*_SIMPLE_VALUES, 1 / max(count, 1)]
    points = [[value] * count for value in values]
    pairs = itertools.permutations(_SIMPLE_VALUES[:4], 2)
    for (usual, odd), row in itertools.islice(itertools.product(pairs, range(count)), most):
        points.append([usual] * row + [odd] + [usual] * (count - row - 1))
    axes = [_simple_values(*bounds) for bounds in zip(low, high, strict=True)]
    return np.hstack([_columns(points, count), grid(axes, most)])


def grid(axes: Sequence[Sequence[float]], most: int) -> np.ndarray:
    """At most so many points, as columns, that combine the first values of each axis."""
    length = max(2, int(most ** (1 / max(len(axes), 1))))
    points = itertools.product(*(axis[:length] for axis in axes))
    return _columns(list(itertools.islice(points, most)), len(axes))


def scattered(
    chart: SearchChart, spread: float, size: int, random: np.random.Generator
) -> np.ndarray:
    """The u of random points. The logarithms of their coordinates have this standard deviation."""
    shape = len(chart.low), size
    logarithms = spread * random.standard_normal(shape)
    others = np.take_along_axis(logarithms, random.integers(shape[0], size=shape), axis=0)
    logarithms = np.where(random.random(shape) < _TIE_CHANCE, others, logarithms)
    return chart.at_scales(logarithms, random.choice([-1, 1], shape))


def _simple_values(low: float, high: float) -> list[float]:
    candidates = (*_SIMPLE_VALUES, low, high, (low + high) / 2, low + 1, high - 1)
    inside = [value for value in candidates if np.isfinite(value) and low <= value <= high]
    return list(dict.fromkeys(inside))


def _columns(points: Sequence[Sequence[float]], count: int) -> np.ndarray:
    return np.array(points, dtype=float).reshape(len(points), count).T
