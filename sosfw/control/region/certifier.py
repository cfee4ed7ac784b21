"""The SOS program that certifies a sublevel set of a known V. One program serves all levels."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from sosfw.control.conditions import Draft, SolvedProgram, confirmed
from sosfw.control.decimals import LEVEL_DIGITS
from sosfw.control.degrees import even
from sosfw.control.region.sublevels import Requirement, Sublevels
from sosfw.control.sampling.functions import TINY
from sosfw.control.system.expressions import decimal, nearest_power_of_two, nonnegative
from sosfw.polynomials import Polynomial, evaluation
from sosfw.solvers import Settings
from sosfw.sos.strategy.reuse import Effort

_MARGIN = 1e-7  # of a requirement, against its largest value on the set
_RAYS_PER_STATE = 32  # on which that value is sampled
_SOME_RADII = np.s_[5::5]  # of a cloud, at which it is


class _Margin(NamedTuple):
    """The margin Σ weight_i · x_i^power of the requirement p. With power 0 it has one weight."""

    p: Polynomial
    weights: list[sp.Symbol]
    power: int


class LevelCertifier:
    """Each requirement exceeds a margin on {V ≤ level}. The level and the margins are parameters.

    Args:
        degree: That of the certificate of a decrease. The others are above their lowest by as much.
    """

    def __init__(self, sets: Sublevels, degree: int) -> None:
        self._sets = sets
        self._degree = degree
        self._draft = Draft(sets.system, sets.cone)
        self._level = self._draft.program.parameter("level")
        self._margins = [self._require(requirement) for requirement in sets.required]

    def certify(self, level: float, settings: Settings, effort: Effort) -> SolvedProgram:
        """Return the confirmed solution at one level, or raise `NoCertificate`."""
        system = self._sets.system
        points = self._points(level)
        reach = np.abs(points).max(axis=0, initial=0)[: len(system.x)]
        reach = np.where(reach > 0, reach, system.scales)
        at = {self._level: decimal(level, LEVEL_DIGITS)}
        for margin in self._margins:
            # On a thin set the terms of p cancel, so only its values tell its size.
            size = np.abs(evaluation.values(margin.p, points)).max(initial=TINY)
            for weight, distance in zip(margin.weights, reach, strict=False):
                beyond = nearest_power_of_two(2**0.5 * distance)
                at[weight] = nearest_power_of_two(_MARGIN * size) * beyond**-margin.power
        return confirmed(self._draft.solved(settings, at, effort), settings)

    def _require(self, requirement: Requirement) -> _Margin:
        sets, system = self._sets, self._sets.system
        p = system.polynomial(requirement.p)
        if requirement.is_decrease:
            power = 2 if sets.decreases_quadratically else even(max(p.degree, 2))
            terms = [x**power for x in system.x]
            degree = self._degree
        else:
            power = 0
            terms = [sp.S.One]
            degree = self._degree - sets.degree + sets.polynomial.degree
        weights = [self._draft.program.parameter() for _ in terms]
        margin = sp.Add(*(weight * term for weight, term in zip(weights, terms, strict=True)))
        where = [nonnegative(self._level - sets.V), *system.space, *system.uncertainty]
        self._draft.require(requirement.name, requirement.p, margin, where, degree)
        return _Margin(p, weights, power)

    def _points(self, level: float) -> np.ndarray:
        """Return some points of the set, with a column for every variable. Remainders are 0."""
        system = self._sets.system
        body = self._sets.body(level)
        rays, radii = body.cloud(body.rays(_RAYS_PER_STATE * len(system.x)))
        points = rays.points(radii[:, _SOME_RADII]).reshape(-1, len(system.variables))
        points[:, points.shape[1] - len(system.remainders) :] = 0
        return points
