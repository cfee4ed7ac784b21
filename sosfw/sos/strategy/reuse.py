"""What one instance of a model leaves to the next: its coordinates, its bases and its solution.

`loop.solve_instance` makes its first attempt with these. It passes the gate like any other.
"""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sosfw.errors import Status
from sosfw.polynomials.polynomial import exact
from sosfw.solvers import Answer, ConicProblem, Layout, Settings, choice, dispatch, warm
from sosfw.sos.compile.cache import TemplateCache
from sosfw.sos.compile.coordinates import Coordinates, fitted
from sosfw.sos.compile.pipeline import Compiled
from sosfw.sos.compile.plan import Plan
from sosfw.sos.model import Model
from sosfw.sos.strategy import coordinates

# log₂ of the factor by which a coefficient may change before the coordinates do, and of that by
# which the radius of a guess may.
_COEFFICIENT_DRIFT = 7.0
_RADIUS_DRIFT = 0.7
# The share of `tol` that an objective may lose for a solution that meets the equalities.
_REPAIR_SHARE = 0.1
_TINY = 1e-300  # gives a cost of 0 a logarithm


class Effort(IntEnum):
    """Which first answers are worth more work. A search with other values to try asks for few."""

    room = 0  # only one whose Gram matrices have room for its residual
    answer = 1  # any that passed the solver's own check
    every = 2


class _FittedCoordinates(NamedTuple):
    """Coordinates, and the sizes that they were fitted to."""

    coordinates: Coordinates
    sizes: list[np.ndarray]


class _LastSolution(NamedTuple):
    layout: Layout
    x: np.ndarray


class Reuse:
    """The memory of one model's instances. Parts are replaced whole, so threads may share it."""

    def __init__(self) -> None:
        self._for_solves: _FittedCoordinates | None = None
        self._for_guesses: _FittedCoordinates | None = None
        self._templates = TemplateCache()
        self._solution: _LastSolution | None = None

    def plan(self, model: Model) -> Plan:
        """The plan of an instance, in the last coordinates if they still fit."""
        sizes = [np.abs(p.floats) for c in model.constraints for p in (c.polynomial, *c.domain)]
        sizes.append(np.abs(model.cost) + _TINY)
        fit = self._for_solves
        if not fit or not _still_fits(fit, sizes):
            fit = self._for_solves = _FittedCoordinates(coordinates.first(model), sizes)
        return Plan(model, fit.coordinates, cache=self._templates)

    def claim(self, compiled: Compiled, settings: Settings) -> Answer:
        """The solver's word on an instance, by a step from the last solution if that will do."""
        return self._warm(compiled.problem, settings) or self._cold(compiled, settings)

    def forget_solution(self) -> None:
        self._solution = None

    def guess(self, model: Model, radius: np.ndarray, settings: Settings) -> np.ndarray | None:
        """Rough values of the unknowns, for variables within about this radius of 0, or None.

        No gate has seen them, so they may only guide a search.
        """
        fit = self._for_guesses
        if not fit or np.nanmax(np.abs(np.log2(radius / fit.sizes[0]))) > _RADIUS_DRIFT:
            fit = self._for_guesses = _FittedCoordinates(
                fitted(model, np.zeros(len(radius)), radius), [radius]
            )
        compiled = Compiled(Plan(model, fit.coordinates, cache=self._templates))
        claim = _first_decided(compiled.problem, settings)
        if claim.x is None or not claim.error < 1 or claim.status == Status.unbounded:
            return None
        candidate = compiled.candidate(claim.x, claim.y)
        return np.array(candidate.stated(exact(candidate.unknowns)), dtype=float)

    def _warm(self, problem: ConicProblem, settings: Settings) -> Answer | None:
        last = self._solution
        if not last or last.layout != problem.layout or problem.c.any():
            return None
        return warm.answer_near(problem, last.x, settings.tol)

    def _cold(self, compiled: Compiled, settings: Settings) -> Answer:
        problem = compiled.problem
        claim = _first_decided(problem, settings)
        if claim.status != Status.optimal or claim.x is None:
            return claim
        if not problem.c.any():
            self._solution = _LastSolution(problem.layout, claim.x)
            return claim
        # An optimum has little room for a residual. Without one, the gate need not round it.
        if compiled.plan.model.is_bound or (x := warm.stepped(problem, claim.x)) is None:
            return claim
        loss = abs(problem.c @ (x - claim.x))
        if loss <= _REPAIR_SHARE * settings.tol * abs(claim.value):
            return replace(claim, x=x, margin=claim.margin + loss)
        return claim


def _still_fits(fit: _FittedCoordinates, sizes: list[np.ndarray]) -> bool:
    """Whether the coefficients have about their old sizes. A centre or box must be the same."""
    if list(map(len, fit.sizes)) != list(map(len, sizes)):
        return False
    drift = np.abs(np.log2(np.concatenate(sizes)) - np.log2(np.concatenate(fit.sizes)))
    if any(fit.coordinates.centre) or fit.coordinates.families:
        return not drift.any()
    return bool((drift < _COEFFICIENT_DRIFT).all())


@np.errstate(over="ignore")
def _first_decided(problem: ConicProblem, settings: Settings) -> Answer:
    """The answer of the first backend that decides the problem, or else that of the last."""
    for backend in choice.for_repeat(problem, settings):
        if (claim := dispatch.attempt(problem, backend)).decided:
            break
    return claim
