"""A barrier's conditions as an SOS program, and the enclosures, degrees and rates to try."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.cones import Cone
from sosfw.control import domains
from sosfw.control.attempts import Attempts
from sosfw.control.conditions import Draft, SolvedProgram, confirmed, decrease_name
from sosfw.control.decimals import in_decimals, shortened
from sosfw.control.degrees import decrease_degree, extra_degrees, highest_decrease_degree
from sosfw.control.results import Barrier, Grounds
from sosfw.control.safety.sampling import Sets, window, with_parameters
from sosfw.control.sampling import simulation
from sosfw.control.system import Dynamics
from sosfw.control.system.expressions import nearest_power_of_two
from sosfw.polynomials import Unknown, monomials
from sosfw.polynomials.evaluation import Powers
from sosfw.solvers import Settings
from sosfw.sos.strategy.reuse import Effort

# The rates to try, likeliest first, in 64ths: of 1 in discrete time, and else of the speed of the
# field. A rate is positive if trajectories may approach B = 0 from below. Under a disturbance, only
# a narrow band of rates may serve, so the last ones fill the gaps.
_RATE_DENOMINATOR = 64
_DISCRETE_RATES = (8, 32, 1, 0, 56, -8, -64, 16, 4, 44, 2, 24, 62)
_RATES = (64, 16, 256, 0, 4, 1, 1024, -16, -128, 32, 128, 8, 2, 512, 45, 90, 23, 180, 11)
_SPEED_SAMPLES = 64  # points at which that speed is measured
# How many degrees of the certificates are tried. An enclosure with remainders gets only the lowest.
_DEGREES_TRIED = 2


class BarrierProgram(NamedTuple):
    """A program with its B, and the parameter that stands for the rate."""

    draft: Draft
    B: sp.Expr
    rate: sp.Symbol


@dataclass(frozen=True, eq=False)
class BarrierConditions:
    """B ≤ -1 on the initial set, B ≥ 1 on the unsafe one, and B' ≤ -rate·B on the domain.

    Attributes:
        extra: How far the degree of the certificates is above the lowest.
    """

    system: Dynamics
    sets: Sets
    degree: int
    cone: Cone
    extra: int

    def program(self, terms: list[sp.Expr], given: sp.Expr | None = None) -> BarrierProgram:
        """Return the program for an unknown combination of the terms, or for a given B.

        An unknown B can be scaled to meet any margin. A given one was rounded, so it gets half.
        """
        draft = Draft(self.system, self.cone, products=True)
        B = given or draft.combination(terms)
        rate = draft.program.parameter("rate")
        margin = sp.S.Half if given else sp.S.One
        self._require_on_set(draft, "initial", "-B", -B, margin)
        self._require_on_set(draft, "unsafe", "B", B, margin)
        self._require_decrease(draft, B, rate)
        return BarrierProgram(draft, B, rate)

    def _require_on_set(
        self, draft: Draft, name: str, label: str, p: sp.Expr, margin: sp.Expr
    ) -> None:
        pieces = self.sets[name]
        for index, piece in enumerate(pieces):
            which = f", piece {index}" if len(pieces) > 1 else ""
            where = piece + self.system.domain
            degree = self.degree + self.extra
            draft.require(f"{label} on the {name} set{which}", p, margin, where, degree)

    def _require_decrease(self, draft: Draft, B: sp.Expr, rate: sp.Symbol) -> None:
        system = self.system
        # `system.decrease` is multiplied by this power of the field's denominator, to clear it.
        # So rate·B must be multiplied by the same.
        power = draft.shape(B).degree if system.discrete else 1
        for index, field in enumerate(system.fields):
            draft.require(
                f"{decrease_name(system, index, 'B')} - rate * B",
                system.decrease(B, field) - rate * B * field.denominator**power,
                where=[*system.domain, *system.uncertainty],
                degree=decrease_degree(system, field, self.degree) + self.extra,
            )


class Trial(NamedTuple):
    """One candidate: the program of some conditions, and a value of its rate."""

    conditions: BarrierConditions
    program: BarrierProgram
    rate: sp.Rational


def trials(
    system: Dynamics, sets: Sets, degree: int, cone: Cone, reach: np.ndarray, settings: Settings
) -> Iterator[Trial]:
    """Yield every rate, for each degree of the certificates, for each enclosure.

    Args:
        reach: For each state, about its greatest size on the sets.
    """
    units = {x: x / nearest_power_of_two(size) for x, size in zip(system.x, reach, strict=True)}
    terms = [m.xreplace(units) for m in clock.watched(monomials(system.x, degree))]
    rates = _rates(system, sets)
    for form in domains.enclosures(system, degree, settings, high_orders=False):
        lowest = max(degree, highest_decrease_degree(form, degree))
        count = 1 if form.remainders else _DEGREES_TRIED
        for extra in extra_degrees(form, lowest)[:count]:
            conditions = BarrierConditions(form, sets, degree, cone, extra)
            program = conditions.program(terms)
            yield from (Trial(conditions, program, rate) for rate in rates)


def certified(trial: Trial, settings: Settings) -> tuple[Trial, SolvedProgram]:
    """Return the trial with its confirmed solution."""
    evidence = trial.program.draft.solved(settings, {trial.program.rate: trial.rate}, Effort.answer)
    return trial, confirmed(evidence, settings, always=True)


def result(trial: Trial, evidence: SolvedProgram, reach: np.ndarray, settings: Settings) -> Barrier:
    """Return the barrier of a trial that passed, in short decimals if it stays one in those."""
    system, sets = trial.conditions.system, trial.conditions.sets
    B = trial.program.B

    def certify(shorter: sp.Expr) -> SolvedProgram:
        program = trial.conditions.program([], shorter)
        return program.draft.established(settings, {program.rate: trial.rate})

    if evidence.proof:
        B = evidence.proof[B]
        p = system.polynomial(B).over(system.x)
        shorter = shortened(p, np.abs(Powers(p.powers)(reach) * p.floats))
        shorter_evidence = Attempts(settings).attempt(certify, shorter) if shorter else None
        if shorter_evidence:
            B, evidence = shorter, shorter_evidence
    side_conditions = domains.side_conditions(system, settings)
    grounds = Grounds(system, B, [evidence, *side_conditions], trial.rate, sets)
    return Barrier.on(grounds, B=in_decimals(system, evidence.solution[B] if B.has(Unknown) else B))


def _rates(system: Dynamics, sets: Sets) -> list[sp.Rational]:
    if system.discrete:
        return [sp.Rational(k, _RATE_DENOMINATOR) for k in _DISCRETE_RATES]
    ends = window(system, sets)
    points = np.random.default_rng(0).uniform(ends[0], ends[1], (_SPEED_SAMPLES, len(system.x)))
    motion = simulation.motion(system, with_parameters(system, points))
    speeds = np.abs(motion / np.ptp(ends, axis=0)).max(axis=1)
    # The inverse of the time that the field takes to cross half of the window.
    unit = nearest_power_of_two(2 * float(np.median(speeds[np.isfinite(speeds)])) or system.rate)
    return [unit * sp.Rational(k, _RATE_DENOMINATOR) for k in _RATES]
