"""Points at which the slacks must be positive, with the terms' values there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosfw.sos.model.subgoal import Poly
from sosfw.sos.points.zeros.chart import NEGLIGIBLE, Chart
from sosfw.sos.points.zeros.evaluation import Evaluator
from sosfw.sos.points.zeros.probes import DEPTH
from sosfw.sos.points.zeros.tightness import Tightness

# So many random points are drawn on each chart, and so many about all the zeros together.
_RANDOM_POINTS = 2500
_POINTS_NEAR_ZEROS = 1500
# Near a point, the logarithms of the coordinates move by these amounts, in equal numbers.
_SPREADS = (0.5, 0.1, 0.01)
# Near a zero on the boundary, a coordinate that is 0 there is down to e to this power.
_LOWEST_LOG = -14.0
# Where the target is below this share of its terms, rounding would hide the slacks.
_RESOLVED = 1e-8
# A term's ratio to the pivot is kept between the reciprocals of e to this power.
_LARGEST_LOG = 100.0


@dataclass(frozen=True, eq=False)
class Samples:
    """Points, one to a row, and each term there as a multiple of the size of the first."""

    points: np.ndarray
    ratios: np.ndarray

    @staticmethod
    @np.errstate(all="ignore")
    def at(points: np.ndarray, terms: Sequence[Poly]) -> "Samples":
        """Those of the points at which the sum of the terms is clearly positive."""
        points = points[np.isfinite(points).all(axis=1) & points.all(axis=1)]
        shares, logs = np.array([Evaluator(p).scaled(points) for p in terms]).transpose(1, 2, 0)
        logs += np.log(np.abs(shares))
        ratios = np.sign(shares) * np.exp((logs - logs[:, :1]).clip(-_LARGEST_LOG, _LARGEST_LOG))
        is_clear = ratios.sum(axis=1) > _RESOLVED * np.abs(ratios).sum(axis=1)
        is_clear &= (np.abs(shares) > _RESOLVED).all(axis=1)
        return Samples(points[is_clear], ratios[is_clear])

    @property
    def signs(self) -> np.ndarray:
        """For each term the sign that it has at every point, or 0."""
        return (self.ratios > 0).all(axis=0).astype(int) - (self.ratios < 0).all(axis=0)

    def joined(self, other: "Samples") -> "Samples":
        points = np.vstack([self.points, other.points])
        return Samples(points, np.vstack([self.ratios, other.ratios]))


def spread_out(tightness: Tightness, random: np.random.Generator) -> np.ndarray:
    """Random points of the domain, of its boundaries, and near its zeros."""
    charts = tightness.charts
    groups = [chart.sample(_RANDOM_POINTS // (1 + k), random) for k, chart in enumerate(charts)]
    if zeros := [probe for probe in tightness.probes if probe.is_near_a_zero]:
        chosen = random.integers(len(zeros), size=_POINTS_NEAR_ZEROS)
        logs = np.array([probe.logs for probe in zeros])[chosen]
        signs = np.array([[-1 if x < 0 else 1 for x in probe.x] for probe in zeros])[chosen]
        small = np.exp(_LOWEST_LOG * random.random(logs.shape) * random.random((len(logs), 1)))
        small[random.random(logs.shape) < 1 / logs.shape[1]] = NEGLIGIBLE
        centres = np.where(logs < -DEPTH / 2, small, np.exp2(logs.clip(-DEPTH, DEPTH)))
        groups.append(scattered(charts[0], signs * centres, random))
    return np.vstack(groups)


def scattered(chart: Chart, centres: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A point near each centre. It is NaN if it falls outside the domain."""
    points, shape = centres.copy(), (len(centres), len(chart.free))
    spreads = random.choice(_SPREADS, (len(centres), 1))
    points[:, chart.free] *= np.exp(spreads * random.normal(size=shape))
    return chart.completed(points)
