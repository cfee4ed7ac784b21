"""Many local searches at once, each by an evolution strategy that adapts its covariance.

It needs no derivatives, so kinks, integers and the edges of the domain need no special care. The
covariance follows the rank-μ update of CMA-ES, and the step size a rule of success.
"""

from collections.abc import Callable

import numpy as np

from sosfw.sos.verify.counterexamples.as_typed.chart import SearchChart, within_reach
from sosfw.sos.verify.counterexamples.as_typed.floats import TINY
from sosfw.sos.verify.counterexamples.as_typed.terrain import Survey, Terrain

# What a search minimises. Each adds the noise to the excess, so that none chases rounding errors.
Measure = Callable[[Survey], np.ndarray]

# The points that each search draws in one generation, and how many of the best it learns from.
_OFFSPRING = 24
_PARENTS = 6
_WEIGHTS = np.log((_PARENTS + 0.5) / np.arange(1, _PARENTS + 1))
_WEIGHTS /= _WEIGHTS.sum()
# One generation replaces a share of the covariance: this over the variables plus `_SLOWING`.
_LEARNING = 2.0
_SLOWING = 3
# Steps grow if more than this share of a generation beats the last parent of the one before.
_SUCCESS_SHARE = 0.3
# Steps stay below this length in u, and a search has ended once they are below the other.
_LONGEST_STEP = 3.0
_SHORTEST_STEP = 1e-12
# Added to the diagonal of a covariance whose trace is 1, so that it can be factored.
_JITTER = 1e-14
# Newton's steps towards the piece, for each point that is drawn.
_NEWTON_STEPS = 5
# Scores on the piece are below this, as they are the asinh of a float. Those off it are above.
_OFF_THE_PIECE = 1e3


def against_terms(survey: Survey) -> np.ndarray:
    """The excess as a share of the terms. It sees a violation at any scale."""
    return (survey.excess + survey.noise) / (survey.size + TINY)


def against_noise(survey: Survey) -> np.ndarray:
    """The excess in units of its noise. It has a slope even if the claim has only one term."""
    return survey.excess / (survey.noise + TINY)


def plain_excess(survey: Survey) -> np.ndarray:
    return survey.excess + survey.noise


def scores(survey: Survey, measure: Measure) -> np.ndarray:
    """A number for each point, by which points on the piece come first, and lower is better."""
    on_the_piece = np.minimum(np.arcsinh(measure(survey)), _OFF_THE_PIECE)
    return np.where(survey.distance == 0, on_the_piece, _OFF_THE_PIECE + survey.distance)


class Population:
    """One search from each column of `starts`, which are in the chart's coordinates.

    Attributes:
        best: The best point of each search so far, as columns.
    """

    def __init__(
        self,
        terrain: Terrain,
        chart: SearchChart,
        measure: Measure,
        starts: np.ndarray,
        step: float,
        random: np.random.Generator,
    ) -> None:
        self._terrain, self._chart, self._measure, self._random = terrain, chart, measure, random
        count, searches = starts.shape
        means, self.best = terrain.settled(chart, starts, _NEWTON_STEPS)
        self._best_scores = scores(terrain.survey(self.best), measure)
        # The rest has an entry for each search that is still running.
        self._running = np.arange(searches)
        self._means = means.T
        self._steps = np.full(searches, step)
        self._shapes = np.tile(np.eye(count) / count, (searches, 1, 1))
        self._to_beat = self._best_scores.copy()

    @property
    def has_ended(self) -> bool:
        return not len(self._running)

    def advance(self) -> None:
        """Draw one generation, and move each search towards its best points."""
        searches, count = self._means.shape
        factors = np.linalg.cholesky(self._shapes + _JITTER * np.eye(count))
        draws = self._random.standard_normal((searches, _OFFSPRING, count))
        u = self._means[:, None] + self._steps[:, None, None] * (draws @ factors.swapaxes(1, 2))
        u = within_reach(u.reshape(-1, count).T)
        u, x = self._terrain.settled(self._chart, u, _NEWTON_STEPS)
        found = scores(self._terrain.survey(x), self._measure)
        ranks = np.argsort(found.reshape(searches, _OFFSPRING), axis=1)[:, :_PARENTS]
        parents = ranks + _OFFSPRING * np.arange(searches)[:, None]
        self._remember(x[:, parents[:, 0]], found[parents[:, 0]])
        successes = (found.reshape(searches, _OFFSPRING) < self._to_beat[:, None]).mean(axis=1)
        self._to_beat = found[parents[:, -1]]
        self._adapt(u.T[parents], successes)
        self._drop_ended()

    def _remember(self, points: np.ndarray, found: np.ndarray) -> None:
        is_better = found < self._best_scores[self._running]
        self.best[:, self._running[is_better]] = points[:, is_better]
        self._best_scores[self._running[is_better]] = found[is_better]

    def _adapt(self, parents: np.ndarray, successes: np.ndarray) -> None:
        """Learn from the parents' u, which are indexed by search, rank and variable."""
        moves = (parents - self._means[:, None]) / self._steps[:, None, None]
        learned = (moves * _WEIGHTS[:, None]).swapaxes(1, 2) @ moves
        rate = _LEARNING / (parents.shape[2] + _SLOWING)
        shapes = (1 - rate) * self._shapes + rate * learned
        traces = np.trace(shapes, axis1=1, axis2=2)
        self._shapes = shapes / traces[:, None, None]
        growth = np.sqrt(traces) * np.exp(successes - _SUCCESS_SHARE)
        self._steps = np.minimum(self._steps * growth, _LONGEST_STEP)
        self._means = _WEIGHTS @ parents

    def _drop_ended(self) -> None:
        kept = self._steps > _SHORTEST_STEP
        self._running, self._means = self._running[kept], self._means[kept]
        self._steps, self._shapes = self._steps[kept], self._shapes[kept]
        self._to_beat = self._to_beat[kept]
