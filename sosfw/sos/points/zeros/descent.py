"""Local descent from many starts at once, on a polynomial's value as a share of its terms' sizes.

That share does not fall merely because all the terms vanish together, as they do at a corner. The
steps are Newton's, in the logarithms of a chart's free variables, so signs stay as they are.
"""

import itertools

import numpy as np

from sosfw import clock
from sosfw.sos.points.zeros.chart import Chart
from sosfw.sos.points.zeros.evaluation import Evaluator

# The step of the differences that stand for derivatives.
_DIFFERENCE = 1e-4
# A curvature counts as at least this. Floats cannot resolve less with that step.
_LEAST_CURVATURE = 1e-7
# No step changes a logarithm by more than this.
_LONGEST_STEP = 3.0
# The multiples of Newton's step that are tried. The long ones serve at a multiple zero.
_LENGTHS = np.array([0, 0.03, 0.2, 1, 3])
# A start has come to rest once its step is shorter than this.
_RESTING = 1e-9
# A share that is further below 0 than this is not due to rounding.
NEGATIVE = -1e-12


@np.errstate(all="ignore")
def descended(
    chart: Chart, p: Evaluator, starts: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The points after at most so many steps, and p's shares there. A negative one ends it."""
    points, shares = starts.copy(), p.shares(starts)
    moving = np.arange(len(points) if chart.free else 0)
    for _ in range(steps):
        if not len(moving) or shares.min() < NEGATIVE:
            break
        clock.watch()
        moves = _newton_steps(chart, p, points[moving])[:, None] * _LENGTHS[:, None]
        tried, heights = _around(chart, p, points[moving], moves)
        best = np.arange(len(moving)), np.nan_to_num(heights, nan=np.inf).argmin(axis=1)
        has_moved = np.abs(moves[best]).max(axis=1) > _RESTING
        moving = moving[has_moved]
        points[moving], shares[moving] = tried[best][has_moved], heights[best][has_moved]
    return points, shares


def _around(
    chart: Chart, p: Evaluator, points: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point after each of its moves, and the shares there. Outside the domain they are NaN."""
    moved = np.repeat(points[:, None], moves.shape[-2], axis=1)
    moved[:, :, chart.free] *= np.exp(moves)
    flat = chart.completed(moved.reshape(-1, points.shape[1]))
    return flat.reshape(moved.shape), p.shares(flat).reshape(moved.shape[:2])


def _newton_steps(chart: Chart, p: Evaluator, points: np.ndarray) -> np.ndarray:
    """A step downhill from each point. A negative curvature counts as positive."""
    count = len(chart.free)
    units = np.eye(count)
    pairs = np.array(list(itertools.combinations(range(count), 2)), dtype=int).reshape(-1, 2).T
    stencil = np.vstack([np.zeros(count), units, -units, units[pairs[0]] + units[pairs[1]]])
    _, heights = _around(chart, p, points, _DIFFERENCE * stencil)
    rises = np.nan_to_num(heights[:, 1:] - heights[:, :1], nan=0.0)
    forward, backward, across = np.split(rises, [count, 2 * count], axis=1)
    slopes = (forward - backward) / (2 * _DIFFERENCE)
    curvatures = (forward + backward)[:, :, None] * units
    mixed = across - forward[:, pairs[0]] - forward[:, pairs[1]]
    curvatures[:, pairs[0], pairs[1]] = curvatures[:, pairs[1], pairs[0]] = mixed
    values, vectors = np.linalg.eigh(curvatures / _DIFFERENCE**2)
    along = np.einsum("kij,ki->kj", vectors, slopes) / np.maximum(abs(values), _LEAST_CURVATURE)
    return -np.einsum("kij,kj->ki", vectors, along.clip(-_LONGEST_STEP, _LONGEST_STEP))
