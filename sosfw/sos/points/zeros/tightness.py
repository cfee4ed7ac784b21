"""All that is known of where one subgoal is tight, and whether it seems to hold at all."""

import itertools
from functools import cached_property

import numpy as np

from sosfw.sos.model.subgoal import Subgoal
from sosfw.sos.points.zeros import locating, probes
from sosfw.sos.points.zeros.chart import Chart
from sosfw.sos.points.zeros.descent import NEGATIVE, descended
from sosfw.sos.points.zeros.evaluation import Evaluator
from sosfw.sos.points.zeros.probes import Probe, Prober
from sosfw.sos.verify.faithful.values import precision

# The boundaries of at most so many hypotheses get a chart of their own.
_MOST_BOUNDARIES = 6
# So many sets of linear hypotheses are tried for a vertex.
_MOST_VERTICES = 70
# Zeros are located by descent only in up to so many free variables.
_MOST_FREE = 7
# A subgoal is screened at so many random points, and by so many steps down from the lowest few.
_SAMPLES, _STARTS, _STEPS = 300, 8, 8


class Tightness:
    """The probes of a subgoal. They are made when they are first asked for."""

    def __init__(self, goal: Subgoal) -> None:
        self.goal = goal
        self.has_searched = False

    @cached_property
    def charts(self) -> list[Chart]:
        """That of the domain, and then those of its boundaries."""
        limits = self.goal.limits[:_MOST_BOUNDARIES]
        charts = [Chart(self.goal), *(Chart(self.goal, [g]) for g in limits)]
        return [chart for chart in charts if chart.is_complete]

    def _vertices(self) -> list[Chart]:
        """The charts on which enough linear limits are 0 to leave only the scale free."""
        goal = self.goal
        linear = [g for g in goal.limits if g.total_degree() == 1]
        dimension = len(goal.used) - len(goal.equalities) - 1
        counts = range(max(2, dimension - len(goal.signed)), dimension + 1)
        choices = (chosen for count in counts for chosen in itertools.combinations(linear, count))
        charts = (Chart(goal, chosen) for chosen in itertools.islice(choices, _MOST_VERTICES))
        return [chart for chart in charts if chart.is_complete]

    @cached_property
    def probes(self) -> list[Probe]:
        """Those about simple points, and after `search` about the other zeros too."""
        with precision(probes.BITS):
            charts = [*self.charts, *self._vertices()]
            return [probe for chart in charts for probe in Prober(chart).about_simple_points()]

    def search(self) -> bool:
        """Look for zeros by descent, once. Returns whether that gave further probes."""
        if self.has_searched:
            return False
        self.has_searched, count = True, len(self.probes)
        with precision(probes.BITS):
            for chart in self.charts:
                if len(chart.free) <= _MOST_FREE:
                    centres = (x for x in locating.zeros(chart) if not _is_simple(x))
                    self.probes.extend(Prober(chart).about(centres))
        return len(self.probes) > count


def seems_true(goal: Subgoal) -> bool:
    """Whether a short search in floats finds no point at which the target is negative."""
    target = Evaluator(goal.target)
    for chart in Tightness(goal).charts:
        points = chart.sample(_SAMPLES, np.random.default_rng(0))
        if len(points):
            starts = points[np.argsort(target.shares(points))[:_STARTS]]
            steps = _STEPS if len(chart.free) <= _MOST_FREE else 0
            if descended(chart, target, starts, steps)[1].min() < NEGATIVE:
                return False
    return True


def _is_simple(centre: probes.Centre) -> bool:
    return all(value in (0, 1, -1) for value in centre)
