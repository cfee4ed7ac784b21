"""The stages of growth: rising degrees of V, and new enclosures as the region outgrows the old."""

import itertools
from dataclasses import replace
from functools import partial

import sympy as sp

from sosfw import clock
from sosfw.control.degrees import enclosure_degrees, even, monomial_count
from sosfw.control.region.growth.design import Design, Objective
from sosfw.control.region.growth.program import CHEAP_SIZE
from sosfw.control.region.growth.rounds import Grown, Rounds
from sosfw.control.region.sublevels import Sublevels, span
from sosfw.control.sampling.geometry import Body
from sosfw.control.system import Dynamics
from sosfw.control.system.enclosure import enclosed
from sosfw.progress import Progress
from sosfw.solvers import Settings

# Going straight to a high degree tends to end in a poor local optimum, so V starts at this one.
_FIRST_DEGREE = 4
_MOST_ENCLOSURES = 6  # at one degree
# Another enclosure follows only if the region gained as much as by this factor on its level.
_WORTH_ANOTHER = 1.1

_LEAST_ENCLOSURE_DEGREE = 3
# An enclosure is made for the first of these levels that will do. The region so far is level 1.
_ENCLOSED_LEVELS = (2.0, 1.4, 1.1)
_DECREASING_LEVEL = 0.85  # It will do if V is seen to decrease in it up to this level.


def grown(
    goal: Objective, start: Design, degree: int, settings: Settings, progress: Progress
) -> list[Design]:
    """Return designs of up to this degree whose sets should be ever larger than that of `start`."""
    system = goal.system
    first_degree = min(max(even(system.polynomial(start.V).degree), _FIRST_DEGREE), degree)
    designs = [start]
    for stage_degree in range(first_degree, degree + 1, 2):
        # An enclosure holds on a bounded set, so it is made anew as the region fills that.
        for _ in range(_MOST_ENCLOSURES if system.is_series else 1):
            reached = _stage(goal, designs[-1], stage_degree, settings, progress)
            designs += [step.design for step in reached]
            if not reached or reached[-1].gain < _WORTH_ANOTHER ** (len(system.x) / 2):
                break
    return designs[1:]


def _stage(
    goal: Objective, start: Design, degree: int, settings: Settings, progress: Progress
) -> list[Grown]:
    """Return what the rounds on one polynomial system reached by the deadline."""

    def prepared() -> Rounds | None:
        system = _enclosure(goal, start, degree) if goal.system.is_series else goal.system
        return Rounds(replace(goal, system=system), start, degree) if system else None

    rounds = clock.within(settings.deadline, prepared) if settings.remaining > 0 else None
    if rounds is None:
        return []
    clock.within(settings.deadline, partial(rounds.run, settings, progress))
    return rounds.designs()


def _enclosure(goal: Objective, design: Design, degree: int) -> Dynamics | None:
    """Return one that holds some way beyond the region, and is close enough on most of it."""
    system = goal.system
    sets = Sublevels(system.closed(design.feedback), design.V, goal.cone)
    affordable = [
        field_degree
        for field_degree in enclosure_degrees(system, degree)
        if monomial_count(len(system.x), degree - 1 + field_degree) <= CHEAP_SIZE
    ]
    field_degree = max([_LEAST_ENCLOSURE_DEGREE, *affordable])
    for level, order in itertools.product(_ENCLOSED_LEVELS, sets.orders(field_degree)):
        spans = partial(_closed_loop_span, sets.body(level), design)
        enclosure = enclosed(system, spans, field_degree, order)
        if enclosure and sets.decreases_in(enclosure.closed(design.feedback), _DECREASING_LEVEL):
            return enclosure
    return None


def _closed_loop_span(body: Body, design: Design, argument: sp.Expr) -> tuple[float, float]:
    return span(body, argument.xreplace(design.feedback))
