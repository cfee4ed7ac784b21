"""The steps of the search for a region: that of the first V, the whole space, and a grown one."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import sympy as sp

from sosfw import clock
from sosfw.control import domains
from sosfw.control.attempts import Attempts, reserving
from sosfw.control.conditions import Draft, SolvedProgram
from sosfw.control.decimals import LEVEL_DIGITS, in_decimals, rounded
from sosfw.control.region import growth
from sosfw.control.region.growth import Design, Objective
from sosfw.control.region.levels import largest_level
from sosfw.control.region.sublevels import Requirement, Sublevels, positive_definite
from sosfw.control.results import Grounds, Region, grounds_of, with_grounds
from sosfw.control.sampling import simulation
from sosfw.control.sampling.geometry import Body
from sosfw.control.stability.conditions import LyapunovConditions
from sosfw.control.stability.search import strongest_result
from sosfw.control.system import Dynamics
from sosfw.control.system.expressions import decimal, nonnegative
from sosfw.control.system.given import Given
from sosfw.polynomials import monomials
from sosfw.progress import Progress
from sosfw.solvers import Settings

# Shares of the time that is left, which a step keeps for those after it.
_KEPT_FOR_SHAPE = 1 / 3  # by the search for a level, for the certificate of a shape
_KEPT_FOR_LOCAL = 2 / 3  # by the search for a global V, for a region that is not global
# Growth keeps time for the last certificate, which takes longer than the first did.
_KEPT_AFTER_GROWTH = 0.25  # It keeps this share of what is left,
_TIMES_SPENT = 2  # plus this many times what has been spent,
_MOST_KEPT = 0.6  # but no more than this share of what is left.

_START_DIGITS = 12  # of V / level, with which growth starts
# If nothing grew from the ceiling, growth starts again from a certified level below this share.
_FAR_BELOW_CEILING = 0.9
# A grown V should pass at about level 1.
_ENCLOSED_LEVEL = 0.995  # On an enclosure, it is first tried at this level.
_CEILING_SHARE = 0.999  # Otherwise it is tried at this share of its ceiling,
_HIGHEST_CEILING = 1.01  # which counts as no more than this.
# An inequality that holds everywhere must stay above this share of its value at the equilibrium.
_INEQUALITY_MARGIN = sp.Rational(1, 2**20)


class RegionSearch:
    """The steps of one search for a region, which share a goal and a deadline.

    Call `begin` with the first V. Then `first_region`, `everywhere` and `grown` start from that.
    """

    def __init__(self, goal: Objective, settings: Settings, progress: Progress) -> None:
        self._goal = goal
        self._settings = settings
        self._progress = progress
        self._positivity: dict[sp.Expr, SolvedProgram] = {}
        self._seconds_at_start = settings.remaining

    def positivity(self, sets: Sublevels) -> SolvedProgram:
        """Return the certificate that V is positive definite."""
        if sets.V not in self._positivity:
            self._positivity[sets.V] = positive_definite(sets.system, sets.V, self._settings)
        return self._positivity[sets.V]

    def begin(self, sets: Sublevels, given: Given, least_degree: int) -> None:
        """Take the first V, whose certificates are to have at least this degree.

        Its region may never be needed. It is certified now only if there is a deadline, so
        that there is always a result, or if its ceiling gives no level to grow from.
        """
        self._first_sets = sets
        self._certify_first: Callable[[], Region] = partial(self._region, sets, given, least_degree)
        if self._settings.deadline < math.inf or not 0 < sets.ceiling < math.inf:
            _ = self.first_region

    @cached_property
    def first_region(self) -> Region:
        """The largest certified level of the first V."""
        return self._certify_first()

    def everywhere(self, degree: int) -> Region | None:
        """Return the whole space, if the first V or any of this degree shows it attracted."""
        if math.isinf(self._first_sets.ceiling) and math.isinf(self.first_region.level):
            return self.first_region
        return Attempts(self._settings).attempt(self._by_any_global_function, degree)

    def grown(self, start: Design, degree: int) -> tuple[Region, Design]:
        """Return the larger of the first region and one that grew from it, with its design."""
        settings = reserving(self._settings, self._seconds_for_last_certificate())
        designs = self._designs(start, degree, settings)
        attempts = Attempts(self._settings, are_guesses=True)
        if larger := attempts.first(self._if_larger, _from_the_last_back(designs)):
            return larger
        why = "within the time limit" if settings.remaining <= 0 else "by growing it"
        note = f"No larger region was found {why}, so V is the one that the search began with."
        system = grounds_of(self.first_region).system.noting(note)
        return with_grounds(self.first_region, system=system), start

    def _region(self, sets: Sublevels, given: Given, least_degree: int) -> Region:
        """Return the largest certified level of one V."""
        whole_space = self._global(sets.system, [], given) if math.isinf(sets.ceiling) else None
        if whole_space:
            return whole_space
        positivity = self.positivity(sets)
        settings, shape = self._settings, self._goal.shape
        if shape is not None:
            settings = reserving(settings, _KEPT_FOR_SHAPE * settings.remaining)
        system, level, evidence = largest_level(sets, least_degree, settings, self._progress)
        below_level = decimal(level, LEVEL_DIGITS) - sets.V
        inside = [nonnegative(below_level), *system.space]
        walls = domains.invariance(system, inside, self._settings)
        shown = in_decimals(system, sets.V) if given.typed is None else given.typed
        grounds = Grounds(system, sets.V, [positivity, evidence, *walls])
        if shape is None:
            return Region.on(grounds, V=shown, level=level)
        in_region = Requirement("level - V", below_level)
        shapes = Sublevels(system.without_series(), shape, sets.cone, instead=(in_region,))
        _, beta, evidence = largest_level(shapes, 2, self._settings, self._progress)
        grounds = grounds._replace(evidence=[*grounds.evidence, evidence], sets={"shape": shape})
        return Region.on(grounds, V=shown, level=level, beta=beta)

    def _by_any_global_function(self, degree: int) -> Region | None:
        """Look for a global V of this degree, unless samples show that there is none."""
        sets = self._first_sets
        system = sets.system
        if system.inequalities or sets.other_equilibrium_level < math.inf:
            return None
        can_simulate = sets.ceiling < math.inf and not system.space
        if can_simulate and simulation.escapes(system, sets.body(sets.ceiling).frame):
            return None
        self._progress.show("looking for a V that holds everywhere")
        return self._global(system, system.in_units(monomials(system.x, degree, 2)), None)

    def _global(self, system: Dynamics, terms: list[sp.Expr], given: Given | None) -> Region | None:
        """Return the whole space, if the given V or a combination of the terms certifies it."""
        settings = reserving(self._settings, _KEPT_FOR_LOCAL * self._settings.remaining)

        def certify(form: Dynamics) -> Region:
            conditions = LyapunovConditions(form, terms, self._goal.cone, given)
            stable = strongest_result(conditions, True, settings)
            grounds = grounds_of(stable)
            if system.inequalities:
                grounds = _with_inequalities(grounds, system, settings)
            beta = None if self._goal.shape is None else math.inf
            return Region.on(grounds, V=stable.V, level=math.inf, beta=beta)

        degree = system.polynomial(given.exact if given else terms[-1]).degree
        forms = domains.enclosures(replace(system, inequalities=()), degree, settings)
        attempts = Attempts(settings, are_guesses=True)
        return clock.within(settings.deadline, lambda: attempts.first(certify, forms))

    def _seconds_for_last_certificate(self) -> float:
        left = self._settings.remaining
        spent = self._seconds_at_start - left
        return min(_KEPT_AFTER_GROWTH * left + _TIMES_SPENT * spent, _MOST_KEPT * left)

    def _designs(self, start: Design, degree: int, settings: Settings) -> list[Design]:
        """Return ever larger designs, which grew from the first V."""
        sets = self._first_sets

        def from_level(level: float) -> list[Design]:
            V = rounded(sets.V / decimal(level, LEVEL_DIGITS), _START_DIGITS)
            return growth.grown(self._goal, replace(start, V=V), degree, settings, self._progress)

        if not self._may_start_at_ceiling():
            return from_level(self.first_region.level)
        designs = from_level(sets.top)
        if not designs and self.first_region.level < _FAR_BELOW_CEILING * sets.top:
            return from_level(self.first_region.level)
        return designs

    def _may_start_at_ceiling(self) -> bool:
        """Whether the first level is not certified yet, and is likely to be near the ceiling."""
        sets = self._first_sets
        is_plain = not (sets.system.is_series or sets.system.equalities)
        return is_plain and self._settings.deadline == math.inf and sets.ceiling < math.inf

    def _if_larger(self, design: Design) -> tuple[Region, Design] | None:
        """Certify a design's region. Return both, unless the first region is as large."""
        loop = (design.system or self._goal.system).closed(design.feedback)
        sets = Sublevels(loop, design.V, self._goal.cone)
        if loop.needs_enclosure:
            level = _ENCLOSED_LEVEL
        else:
            level = _CEILING_SHARE * min(sets.ceiling, _HIGHEST_CEILING)
        degree = loop.polynomial(design.V).degree
        least_degree = degree + growth.multiplier_degree(loop, degree)
        region = self._region(replace(sets, expected=level), Given(design.V), least_degree)
        size = _size(region)
        # The first test may spare the first region's certificate.
        if size > self._size_at_ceiling() or size > _size(self.first_region):
            return region, design
        return None

    def _size_at_ceiling(self) -> float:
        """Return an upper bound on the size of the first region."""
        sets = self._first_sets
        if self._goal.shape is None and sets.ceiling < math.inf:
            return sets.body(sets.ceiling).size()
        return math.inf


def _from_the_last_back(designs: list[Design]) -> list[Design]:
    """Return the last design, and then ones from twice as far back each time, down to the first."""
    if not designs:
        return []
    places = (max(len(designs) - 2**k, 0) for k in range(len(designs).bit_length() + 1))
    return [designs[place] for place in dict.fromkeys(places)]


def _size(region: Region) -> float:
    """Return what growth is to increase: β if there is a shape, and else a rough volume."""
    if region.beta is not None or math.isinf(region.level):
        return region.beta or math.inf
    grounds = grounds_of(region)
    return Body(grounds.system, grounds.template, region.level).size()


def _with_inequalities(grounds: Grounds, system: Dynamics, settings: Settings) -> Grounds:
    """Return the grounds with the system's inequalities, and certificates that they always hold."""
    draft = Draft(grounds.system, None)
    for g in system.inequalities:
        draft.require(f"constraint {g}", g, system.at_rest(g) * _INEQUALITY_MARGIN, system.space)
    return grounds._replace(
        system=replace(grounds.system, inequalities=system.inequalities),
        evidence=[*grounds.evidence, draft.established(settings)],
    )
