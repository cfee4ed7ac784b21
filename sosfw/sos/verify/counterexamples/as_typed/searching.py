"""The order in which points are tried: simple ones, random ones, and then rounds of descent."""

import itertools
import math
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.sos.model.inequality import Inequality
from sosfw.sos.verify.counterexamples.as_typed import evolution
from sosfw.sos.verify.counterexamples.as_typed.chart import SearchChart
from sosfw.sos.verify.counterexamples.as_typed.confirming import Counterexample
from sosfw.sos.verify.counterexamples.as_typed.evolution import Measure, Population, scores
from sosfw.sos.verify.counterexamples.as_typed.exact_points import (
    Finding,
    at_rounded_point,
    made_exact,
)
from sosfw.sos.verify.counterexamples.as_typed.region import FailingRegion
from sosfw.sos.verify.counterexamples.as_typed.samples import scattered, simple_points
from sosfw.sos.verify.counterexamples.as_typed.shortening import length
from sosfw.sos.verify.counterexamples.as_typed.terrain import Terrain

# Seconds of this thread's processor time: for one step, a whole search, one hint, and `lowest`.
_STEP_SECONDS = 0.015
_SEARCH_SECONDS = 3.5
_HINT_SECONDS = 0.5
_LOWEST_SECONDS = 1.0
# A search of a small claim ends sooner, after so many rounds on each piece.
_MOST_ROUNDS = 36

# The simple points that are evaluated, and how many of those that seem to fail are tested exactly.
_SIMPLE_POINTS = 350
_SIMPLE_TESTS = 4
# The most searches in a round. There are fewer if their number times the size of the claim, which
# is its operations and the square of its variables, would be above `_ROUND_SIZE`.
_MOST_SEARCHES = 32
_ROUND_SIZE = 8000
# There is no descent in more variables than this, since its covariances would cost too much.
_MOST_VARIABLES = 100
# Random points that are drawn for each start, and Newton's steps that bring them to the piece.
_DRAWS_PER_START = 24
_NEWTON_STEPS = 8
# The generations of a round: so many, and so many more for each variable.
_GENERATIONS = 40
_GENERATIONS_PER_VARIABLE = 15
# The best points are looked at once in so many generations.
_GENERATIONS_PER_LOOK = 8
# The most points of a round that are followed up in exact arithmetic.
_LEADS_PER_ROUND = 3
# At the end of a round, a strict claim may fail where its excess is within so many times the noise.
_NEARLY_ZERO = 1e7
# The searches around a hint, and their first step in u.
_HINT_SEARCHES = 4
_HINT_STEP = 0.01
# `lowest` returns at most so many points, any two of which differ by this share in some coordinate.
_MOST_LOW_POINTS = 12
_DISTINCT_SHARE = 1e-3
# Far out, a value may be low by rounding alone. So a point is left out if its noise is above both
# this share of the least value, or of 1, and so many times the noise in that value.
_NOISE_SHARE = 1e-11
_NOISE_RATIO = 10.0


class RoundPlan(NamedTuple):
    """How one round searches.

    Attributes:
        spread: The standard deviation of the logarithms of the starts.
        step: The first step in u.
        linear_stretch: As in `SearchChart`.
    """

    measure: Measure
    spread: float
    step: float = 1.0
    linear_stretch: float = 1.0


# Rounds take these in turn. The early ones stay near 1, where points are short.
_PLANS = (
    RoundPlan(evolution.against_terms, spread=1.0, step=0.5),
    RoundPlan(evolution.against_noise, spread=3.0),
    RoundPlan(evolution.plain_excess, spread=1.5, step=0.5),
    RoundPlan(evolution.against_terms, spread=8.0, step=2.0, linear_stretch=1e-9),
    RoundPlan(evolution.against_noise, spread=0.7, step=0.1),
    RoundPlan(evolution.against_terms, spread=3.0, step=0.3),
    RoundPlan(evolution.against_noise, spread=18.0, step=2.0, linear_stretch=1e-15),
)
# The first finds the least value. The second finds where the sides are equal, at a moderate scale.
_PLANS_FOR_LOWEST = (
    RoundPlan(evolution.plain_excess, spread=1.5, step=0.5),
    RoundPlan(evolution.against_terms, spread=1.0, step=0.5),
)


class LowPoint(NamedTuple):
    """A point of the domain, to within rounding.

    Attributes:
        value: The greater side minus the lesser there.
        noise: An estimate of the rounding error in that.
    """

    point: dict[sp.Symbol, float]
    value: float
    noise: float


def search(claim: Inequality) -> Iterator[Counterexample | None]:
    """Yield None after each short step of work, and at last a counterexample if one is found.

    The points that are tried are the same on every run. Only how far the search gets depends on
    the machine, since it ends after a few seconds of processor time.
    """
    return _in_steps(_Hunt(claim).everywhere(), _SEARCH_SECONDS)


def near(claim: Inequality, point: Mapping[sp.Symbol, float]) -> Counterexample | None:
    """A counterexample at or near a point, or None. A symbol that the point lacks starts at 1."""
    hint = np.array([float(point.get(symbol, 1.0)) for symbol in claim.symbols])
    if not np.isfinite(hint).all():
        return None
    return next(filter(None, _in_steps(_Hunt(claim).around(hint), _HINT_SECONDS)), None)


def lowest(claim: Inequality) -> list[LowPoint]:
    """The lowest points of a short search, the lowest first. None of them is confirmed.

    They are ends of local searches, so they may lie far out, or next to an open boundary.
    """
    found: list[LowPoint] = []
    for _ in _in_steps(_Hunt(claim).collect_low_points(found), _LOWEST_SECONDS):
        pass
    if not found:
        return []
    surest = min(found, key=lambda low: low.value + low.noise)
    allowed = max(_NOISE_RATIO * surest.noise, _NOISE_SHARE * max(abs(surest.value), 1))
    kept: list[LowPoint] = []
    for low in sorted((low for low in found if low.noise <= allowed), key=lambda low: low.value):
        if len(kept) < _MOST_LOW_POINTS and all(_are_distinct(low, other) for other in kept):
            kept.append(low)
    return kept


def _are_distinct(one: LowPoint, other: LowPoint) -> bool:
    pairs = zip(one.point.values(), other.point.values(), strict=True)
    share = _DISTINCT_SHARE
    return not all(math.isclose(x, y, rel_tol=share, abs_tol=share) for x, y in pairs)


def _in_steps(work: Finding, seconds: float) -> Iterator[Counterexample | None]:
    """Yield None after each step of the work, and then its result if it has one in time.

    The first piece of work is a step by itself, so that it costs a true claim next to nothing.
    """
    spent = 0.0
    next_pause = 0.0
    while spent < seconds:
        clock.watch()
        start = time.thread_time()
        try:
            with np.errstate(all="ignore"):
                next(work)
        except StopIteration as end:
            yield end.value
            return
        spent += time.thread_time() - start
        if spent >= next_pause:
            next_pause = spent + _STEP_SECONDS
            yield None


class _Hunt:
    """The searches for one claim. Each yields None between pieces of work, and returns its find."""

    def __init__(self, claim: Inequality) -> None:
        self._region = FailingRegion(claim)
        self._random = np.random.default_rng(0)
        self._count = len(claim.symbols)
        self._can_descend = 0 < self._count <= _MOST_VARIABLES

    def everywhere(self) -> Finding:
        terrains = []
        for terrain in self._terrains():
            terrains.append(terrain)
            if found := self._at_simple_points(terrain):
                return found
            yield None
        if not self._can_descend:
            return None
        plans = itertools.islice(itertools.cycle(_PLANS), _MOST_ROUNDS)
        # Each piece is sampled before any has a round, in case there is no time for all of those.
        for terrain, plan in itertools.product(terrains, _PLANS[:2]):
            population = self._population(terrain, plan)
            if found := (yield from self._followed_up(terrain, population.best)):
                return found
            yield None
        for plan, terrain in itertools.product(plans, terrains):
            if found := (yield from self._round(terrain, self._population(terrain, plan))):
                return found
        return None

    def around(self, hint: np.ndarray) -> Finding:
        for terrain in self._terrains():
            if found := (yield from made_exact(terrain, hint, self._random)):
                return found
            if not self._can_descend:
                continue
            chart = SearchChart(terrain.low, terrain.high)
            starts = np.repeat(chart.coordinates(hint[:, None]), _HINT_SEARCHES, axis=1)
            measure = evolution.against_noise
            population = Population(terrain, chart, measure, starts, _HINT_STEP, self._random)
            if found := (yield from self._round(terrain, population)):
                return found
        return None

    def collect_low_points(self, found: list[LowPoint]) -> Finding:
        """Add the lowest simple points to the list, and the best points of each round."""
        terrains = list(self._terrains())
        for terrain in terrains:
            points = simple_points(terrain.low, terrain.high, _SIMPLE_POINTS)
            found += self._low_points(terrain, points)[:_MOST_LOW_POINTS]
        for plan, terrain in itertools.product(_PLANS_FOR_LOWEST, terrains):
            if not self._can_descend:
                break
            population = self._population(terrain, plan)
            earlier = len(found)
            for _ in self._generations(population):
                found[earlier:] = self._low_points(terrain, population.best)
                yield None
        return None

    def _terrains(self) -> Iterator[Terrain]:
        for piece in self._region.pieces(self._random):
            terrain = Terrain(self._region, piece)
            if (terrain.low <= terrain.high).all():
                yield terrain

    def _at_simple_points(self, terrain: Terrain) -> Counterexample | None:
        points = simple_points(terrain.low, terrain.high, _SIMPLE_POINTS)
        failing = points[:, terrain.seems_to_fail(terrain.survey(points))]
        # With no variable there is one point, and floats need not see that it fails.
        trials = sorted(failing.T, key=length)[:_SIMPLE_TESTS] if self._count else [points[:, 0]]
        return next(filter(None, (at_rounded_point(terrain, point) for point in trials)), None)

    def _population(self, terrain: Terrain, plan: RoundPlan) -> Population:
        """Searches from random points: half from the best that were drawn, and half from any."""
        size = len(terrain.whole) + self._count**2
        searches = max(2, min(_MOST_SEARCHES, _ROUND_SIZE // size))
        chart = SearchChart(terrain.low, terrain.high, plan.linear_stretch)
        u = scattered(chart, plan.spread, searches * _DRAWS_PER_START, self._random)
        u, x = terrain.settled(chart, u, _NEWTON_STEPS)
        survey = terrain.survey(x)
        best = np.argsort(scores(survey, plan.measure))[: searches // 2]
        others = np.argsort(survey.distance, kind="stable")[: searches - len(best)]
        starts = u[:, np.concatenate([best, others])]
        return Population(terrain, chart, plan.measure, starts, plan.step, self._random)

    def _generations(self, population: Population) -> Iterator[int]:
        """Advance a population to the end of its round, and yield each generation's number."""
        for number in range(1, _GENERATIONS + _GENERATIONS_PER_VARIABLE * self._count):
            if population.has_ended:
                return
            population.advance()
            yield number

    def _round(self, terrain: Terrain, population: Population) -> Finding:
        """Descend, and follow up the first points that clearly fail, and then the last points."""
        has_followed_up = False
        for number in self._generations(population):
            yield None
            if number % _GENERATIONS_PER_LOOK or has_followed_up:
                continue
            survey = terrain.survey(population.best)
            is_clear = (survey.excess < -survey.noise) | (self._region.sign == "!=")
            has_followed_up = (is_clear & (survey.distance == 0)).any()
            if not has_followed_up:
                continue
            if found := (yield from self._followed_up(terrain, population.best)):
                return found
        return (yield from self._followed_up(terrain, population.best, _NEARLY_ZERO))

    def _followed_up(self, terrain: Terrain, points: np.ndarray, leeway: float = 1.0) -> Finding:
        """A counterexample near one of the points that seem to fail.

        Clear failures come first, and among those the points of moderate size. For a strict claim,
        the excess may be `leeway` times its noise.
        """
        survey = terrain.survey(points)
        is_clear = survey.excess < -survey.noise
        if self._region.sign == ">":
            survey = survey._replace(noise=leeway * survey.noise)
        leads = np.flatnonzero(terrain.seems_to_fail(survey))
        extremeness = abs(np.log(np.where(points == 0, 1, abs(points)))).sum(axis=0)
        for lead in sorted(leads, key=lambda k: (not is_clear[k], extremeness[k]))[
            :_LEADS_PER_ROUND
        ]:
            if found := (yield from made_exact(terrain, points[:, lead], self._random)):
                return found
        return None

    def _low_points(self, terrain: Terrain, points: np.ndarray) -> list[LowPoint]:
        """Those of the points that are on the piece, the lowest first."""
        survey = terrain.survey(points)
        order = np.argsort(evolution.plain_excess(survey), kind="stable")
        found = []
        for k in order[survey.distance[order] == 0]:
            point = dict(zip(self._region.symbols, points[:, k].tolist(), strict=True))
            found.append(LowPoint(point, float(survey.excess[k]), float(survey.noise[k])))
        return found
