"""The rounds of growth at one degree, on one polynomial system: their steps, and when to stop."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosfw.control.region.growth.design import Ansatz, Coefficients, Design, Objective
from sosfw.control.region.growth.measuring import Measurement, Measurer
from sosfw.control.region.growth.program import RoundProgram
from sosfw.control.region.sublevels import Sublevels
from sosfw.control.system.expressions import decimal
from sosfw.polynomials.evaluation import Powers
from sosfw.progress import Progress
from sosfw.solvers import Settings

_MOST_ROUNDS = 20  # and twice that for an ellipsoid
# A round that gains less than this share of the size is the last, or is followed by shorter steps.
_LEAST_GAIN = 3e-3
# Above degree 2 in three or more states a round costs more, and must gain so many times as much.
_COSTLY_FACTOR = 5
# `tol` of a solve, which only guides. It is tightened once, if a step fails.
_ROUGH_TOL = 2e-2
_FINE_TOL = _ROUGH_TOL / 200

# A set that touches its limits leaves the multipliers no freedom.
_START_LEVEL = 0.8  # So growth starts from this level of the given V,
_START_BETA = 0.9  # and from this share of the largest shape inside that.
# A step is the share of themselves that V and the multipliers may lose in a round.
_FIRST_STEP = 0.8
_SHORTEST_STEP = 0.06
_ACCEPTED_LEVEL = 0.5  # a step is taken if its requirements hold up to this level
_WELL_JUDGED = 0.995  # if they hold up to this level, at this share of the best size
_NEARLY_LARGEST = 0.99  # the last iterate with this share of the best size is the result

# V keeps this share of its first rate of fall. Size alone would lead to a hardly stable loop.
_DECAY_SHARE = 0.02
_FIRST_DECAY_DIVISOR = 20  # the first round asks for no more than the present rate divided by this

_DIGITS = 6  # of a design's coefficients
_NEGLIGIBLE = 1e-9  # a term below this share of the largest, on the region, is dropped


class Grown(NamedTuple):
    """A design, and how many times as large its set is as the one that the rounds began with."""

    design: Design
    gain: float


class _GrowthIterate(NamedTuple):
    coefficients: Coefficients
    seen: Measurement


class Rounds:
    """The rounds from one start. What they reached can be read even after `run` is interrupted."""

    def __init__(self, goal: Objective, start: Design, degree: int) -> None:
        self._goal = goal
        self._start = start
        self._degree = degree
        self._ansatz = Ansatz(goal, start, degree)
        self._loop = self._ansatz.loop
        self._start_sets = Sublevels(self._loop, start.V, goal.cone)
        self._wanted_decay = start.decay
        self._history: list[_GrowthIterate] = []

    def run(self, settings: Settings, progress: Progress) -> None:
        """Take steps until they gain too little, or the time is up."""
        settings = replace(settings, tol=_ROUGH_TOL)
        first_program = RoundProgram(self._goal, self._ansatz, first=True)
        measurer = Measurer(self._goal, self._ansatz, first_program)
        first = self._first_iterate(first_program, measurer, settings)
        if first is None:
            return
        program = RoundProgram(self._goal, self._ansatz, first=False)
        self._history.append(first)
        step = _FIRST_STEP
        most_rounds = 2 * _MOST_ROUNDS if self._degree == 2 else _MOST_ROUNDS
        for count in range(1, most_rounds + 1):
            best = max(iterate.seen.size for iterate in self._history)
            iterate = self._next_iterate(program, measurer, step, settings)
            if iterate:
                self._history.append(iterate)
            elif settings.tol == _ROUGH_TOL and count > 1:
                # The rough solve may be what failed, and not the length of the step.
                settings = replace(settings, tol=_FINE_TOL)
                continue
            seen = self._history[-1].seen
            gain = self._gain(seen)
            progress.show(f"degree {self._degree}, round {count}: {gain:.3f} times as large")
            has_gained_little = seen.size < best * (1 + self._least_gain)
            if has_gained_little:
                if iterate and _is_well_judged(seen, best):
                    break  # Such a step cannot gain by being shorter.
                step /= 2
            if step < _SHORTEST_STEP or settings.remaining <= 0:
                break

    def designs(self) -> list[Grown]:
        """Return one from halfway and the last good one. The start is never among them."""
        sizes = [iterate.seen.size for iterate in self._history]
        good = [k for k, size in enumerate(sizes) if size > _NEARLY_LARGEST * max(sizes)]
        last = max(good, default=0)
        chosen = [self._history[k] for k in sorted({last // 2, last} - {0})]
        return [Grown(self._design(iterate), self._gain(iterate.seen)) for iterate in chosen]

    @property
    def _least_gain(self) -> float:
        is_cheap = self._degree == 2 or len(self._loop.deviations) <= 2
        return _LEAST_GAIN if is_cheap else _LEAST_GAIN * _COSTLY_FACTOR

    def _first_iterate(
        self, program: RoundProgram, measurer: Measurer, settings: Settings
    ) -> _GrowthIterate | None:
        """Return the start, a little smaller and with multipliers, or None if it has none."""
        ansatz, start = self._ansatz, self._start
        coefficients = [ansatz.coefficients(start.V, ansatz.V) / _START_LEVEL]
        coefficients += map(ansatz.coefficients, start.feedback.values(), ansatz.inputs)
        seen = measurer.measure(coefficients, self._start_sets.body(1).frame)
        if self._goal.shape is not None:
            coefficients.append(np.array([_START_BETA * seen.size]))
        slowest = self._slowest_decay(measurer, coefficients)
        self._wanted_decay = self._wanted_decay or _DECAY_SHARE * slowest
        if not seen.size > 0:
            return None
        decay = min(self._wanted_decay, slowest / _FIRST_DECAY_DIVISOR)
        solved = program.solve(coefficients, seen.costs, seen.edge, 0, decay, settings)
        return None if solved is None else _GrowthIterate(solved, seen)

    def _next_iterate(
        self, program: RoundProgram, measurer: Measurer, step: float, settings: Settings
    ) -> _GrowthIterate | None:
        """Return where a step from the last iterate leads, or None if that is not to be taken."""
        last, seen = self._history[-1]
        # A long step may ask for up to about twice the present rate, and a short one for half.
        reachable_decay = (1 / 2 + 2 * step) * self._slowest_decay(measurer, last)
        decay = min(self._wanted_decay, reachable_decay)
        coefficients = program.solve(last, seen.costs, seen.edge, step, decay, settings)
        if coefficients is None:
            return None
        seen = measurer.measure(coefficients, seen.frame)
        return _GrowthIterate(coefficients, seen) if seen.level > _ACCEPTED_LEVEL else None

    def _slowest_decay(self, measurer: Measurer, coefficients: Coefficients) -> float:
        if not self._start_sets.decreases_quadratically:
            return 0.0
        return measurer.slowest_decay(coefficients)

    def _gain(self, seen: Measurement) -> float:
        """Return the size against that at the start, before the set was shrunk."""
        loop, shape = self._loop, self._goal.shape
        power_of_radius = loop.dimension if shape is None else loop.polynomial(shape).degree
        return seen.size / self._history[0].seen.size * _START_LEVEL ** (power_of_radius / 2)

    def _design(self, iterate: _GrowthIterate) -> Design:
        """Return it in short decimals, with V scaled so that its requirements hold up to 1."""
        system, ansatz = self._goal.system, self._ansatz
        reach = np.abs(iterate.seen.edge).max(axis=0)
        of_V, *of_others = iterate.coefficients
        V = self._short(ansatz.V, of_V / iterate.seen.level, reach, may_cancel=True)
        feedback = {
            u: self._short(terms, coefficients, reach, may_cancel=False)
            for u, terms, coefficients in zip(system.inputs, ansatz.inputs, of_others, strict=False)
        }
        return Design(V, feedback, system, self._wanted_decay)

    def _short(
        self, terms: list[sp.Expr], coefficients: np.ndarray, reach: np.ndarray, may_cancel: bool
    ) -> sp.Expr:
        """Return a polynomial in short decimals, less the terms that are tiny within reach."""
        sizes = np.abs(coefficients) * Powers(self._loop.exponents(terms))(reach)
        digits = _DIGITS
        if may_cancel:
            # V is 1 on the edge. Terms that are larger cancel on a thin set, and need more digits.
            digits = int(_DIGITS + max(np.log10(sizes.max() + _NEGLIGIBLE), 0))
        kept = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())
        return sp.Add(*(decimal(coefficients[k], digits) * terms[k] for k in kept))


def _is_well_judged(seen: Measurement, best_size: float) -> bool:
    """Whether a step came out as the linearisation said that it would."""
    return seen.level > _WELL_JUDGED and seen.size > _WELL_JUDGED * best_size
