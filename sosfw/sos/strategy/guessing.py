"""Guess where a bound is attained, so that splitting has only a feasibility problem left.

If the relaxation is tight, the dual solution is the evaluation at the global minimisers. Each Gram
matrix must then vanish on its basis's values there, unless its multiplier does. A wrong guess costs
time and nothing else, since the certificate goes through the check and the gate like any other.
"""

from functools import cached_property

import numpy as np

from sosfw.polynomials.polynomial import KNOWN
from sosfw.solvers import Settings
from sosfw.sos.compile.pipeline import Compiled
from sosfw.sos.model import Model
from sosfw.sos.points import starts
from sosfw.sos.points.multistart import Multistart
from sosfw.tolerances import TOLERANCES

# Variables, up to which minimisers are guessed, and the most points that one guess holds.
_MOST_VARIABLES = 100
_MOST_POINTS = 64
# The starts of the first descent, and of each later one.
_FIRST_STARTS = 8
_FURTHER_STARTS = 32
# Descents in a row that may find nothing lower: when the first starts disagree, and when splitting
# has stalled on the guess.
_FIRST_PATIENCE = 2
_LATER_PATIENCE = 20
# Two local minima count as equal within this share of the largest coefficient.
_EQUALLY_LOW = 1e-10


class Guesser:
    """The `Guide` of a bound.

    Attributes:
        points: The lowest points so far, as rows of u. They are equally low.
        seconds: The time that it has taken, by estimate.
    """

    def __init__(self, compiled: Compiled, settings: Settings) -> None:
        self._compiled, self._settings = compiled, settings
        self.points = np.zeros((0, len(compiled.plan.model.variables)))
        self._height = np.inf
        self.seconds = 0.0

    @staticmethod
    def suits(model: Model) -> bool:
        """Whether this is a bound on a scalar, with few enough variables and no matrix."""
        has_matrices = any(c.polynomial.rows or c.domain.matrices for c in model.constraints)
        return 0 < len(model.variables) <= _MOST_VARIABLES and model.is_bound and not has_matrices

    @property
    def guesses(self) -> list[np.ndarray]:
        """The points, in x."""
        return list(self._compiled.plan.coordinates.to_x(self.points))

    def better(self, y: np.ndarray | None, seconds: float) -> np.ndarray | None:
        """The evaluation at lower points or at more of them, or None if none are found in time.

        `y` is the direction in which splitting has stalled, or None for the first guess.
        """
        before, end = (self._height, len(self.points)), self.seconds + seconds
        if y is None:
            first = starts.at_random(_FIRST_STARTS, self.points.shape[1], self._random)
            most_agree = self._descend(first) > len(first) / 2
            patience = 0 if most_agree else _FIRST_PATIENCE
        else:
            direction = self._compiled.candidate(None, y)
            self._descend(starts.away_from(self.points[0], direction, _FIRST_STARTS, self._random))
            patience = _LATER_PATIENCE
        idle = 0
        while idle < patience and len(self.points) and self.seconds < end:
            height = self._height
            self._descend(starts.varied(self.points, _FURTHER_STARTS, self._random))
            idle = idle + 1 if self._height == height else 0
        return None if (self._height, len(self.points)) == before else self._evaluation()

    def _evaluation(self) -> np.ndarray:
        """The mean of the evaluations at the points, scaled as a dual solution would be."""
        problem, matching = self._compiled.problem, self._compiled.stage.matching
        assert matching
        scale = -problem.c[0] / problem.adjoint[[0]].sum() / len(self.points)
        return scale * matching.evaluation(self.points)

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    @cached_property
    def _multistart(self) -> Multistart:
        (constraint,) = self._compiled.stage.model.constraints
        p, domain = constraint.polynomial, constraint.domain
        return Multistart(p[p.unknowns == KNOWN], domain.inequalities, domain.equalities)

    def _descend(self, rows: np.ndarray) -> int:
        """Descend from each row and keep the lowest points. Return how many rows led to those."""
        ends, heights = self._multistart.minimisers(rows, self._height, self._settings)
        self.seconds = self._multistart.seconds
        self._settings.watch()
        noise = _EQUALLY_LOW * (1 + np.abs(heights))
        if (heights < self._height - noise).any():
            self.points, self._height = self.points[:0], heights.min()
        lowest = ends[heights <= self._height + noise]
        for u in lowest:
            is_new = (np.abs(self.points - u).max(axis=1) > TOLERANCES.same_point).all()
            if is_new and len(self.points) < _MOST_POINTS:
                self.points = np.vstack([self.points, u])
        return len(lowest)
