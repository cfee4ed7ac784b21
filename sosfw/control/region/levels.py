"""The search for the largest level of a known V, over levels, degrees and enclosures.

The *ceiling* is the least V at which a requirement was seen to fail, so no level can reach it. It
is infinite if no failure was seen. For a V that was grown, it is the level that V grew to.

The *top* is the level from which the search starts, and is always finite. It is the ceiling, or if
there is none a level that reaches far out. For dynamics that are still to be enclosed, it is
lowered until an enclosure looks close enough.

Certificates are tried at or just below the top, then further down, and bisection closes the gap. A
higher degree follows only while it may still gain.
"""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from sosfw import clock
from sosfw.control.attempts import Attempts, highest, out_of_time
from sosfw.control.conditions import SolvedProgram
from sosfw.control.decimals import LEVEL_DIGITS
from sosfw.control.degrees import enclosure_degrees, even, extra_degrees
from sosfw.control.region.certifier import LevelCertifier
from sosfw.control.region.sublevels import Sublevels, span
from sosfw.control.system import Dynamics
from sosfw.control.system.enclosure import enclosed
from sosfw.control.system.expressions import decimal
from sosfw.errors import NoCertificate, Status
from sosfw.progress import Progress
from sosfw.solvers import Settings
from sosfw.sos.strategy.reuse import Effort


class _Schedule(NamedTuple):
    """The shares of the top level to try in turn, and the factor at which bisection ends."""

    shares: tuple[float, ...]
    precision: float


_FAR_BELOW = (0.25, *(16.0**-k for k in range(1, 8)))
# In one or two states the rays find the ceiling to more digits, so the first try is closer to it.
_IN_THE_PLANE = _Schedule((1 - 4e-6, 1 - 1e-4, 0.99, 0.7, *_FAR_BELOW), 1.001)
_IN_SPACE = _Schedule((1 - 1e-4, 0.99, 0.7, *_FAR_BELOW), 1.001)
_ENCLOSED = _Schedule((1, 0.99, 0.9, 0.7, *_FAR_BELOW), 1.01)
# A V that fails far below the level that it grew to is worth less than one from an earlier round.
_GROWN = _Schedule((1, 0.99, 0.9, 0.7), 1.01)
_GROWN_DEGREES = 2  # the lowest so many are tried for such a V
# The search for the highest level at which samples find an enclosure close enough.
_SAMPLED = _Schedule((0.997, 0.98, 0.7, *_FAR_BELOW), 1.03)
_SAMPLED_WITHOUT_CEILING = _SAMPLED._replace(precision=1.3)

_CLOSE_STEPS = 4  # a level within so many factors of `precision` from the top needs no more degree
_NEAR_TOP = 0.8  # the share of the top level above which only an answer with room is rounded
_LOOSE = 1.4  # an enclosure made for this many times a level is too loose for it


class CertifiedLevel(NamedTuple):
    """A level, the polynomial system in which it was certified, and the certificate."""

    system: Dynamics
    level: float
    evidence: SolvedProgram


def largest_level(
    sets: Sublevels, least_degree: int, settings: Settings, progress: Progress
) -> CertifiedLevel:
    """Return the best level whose certificate passed by the deadline, or raise `NoCertificate`."""
    if not sets.ceiling > 0:
        raise NoCertificate(
            "V does not strictly decrease near the equilibrium, so no level has a certificate. "
            "Leave V out to have one found."
        )
    search = _LevelSearch(sets, least_degree, settings, progress)
    clock.within(settings.deadline, search.run)
    return search.result()


def _is_grown(sets: Sublevels) -> bool:
    """Whether V was grown to a level, at which it is expected to pass."""
    return bool(sets.expected)


def _schedule(sets: Sublevels) -> _Schedule:
    if _is_grown(sets):
        return _GROWN
    if sets.system.needs_enclosure:
        return _ENCLOSED
    return _IN_SPACE if len(sets.system.x) > 2 else _IN_THE_PLANE


class _LevelSearch:
    """The attempts at levels of one V. Each enclosure and degree has one program."""

    def __init__(
        self, sets: Sublevels, least_degree: int, settings: Settings, progress: Progress
    ) -> None:
        self._sets = sets
        self._least_degree = even(least_degree)
        self._settings = settings
        self._progress = progress
        self._attempts = Attempts(settings)
        self._certifier = cache(LevelCertifier)
        self._enclosures: dict[float, Sublevels] = {}  # by the level that each was made for
        self._certified: dict[float, CertifiedLevel] = {}
        self._top = self._highest_enclosable_level() if sets.system.is_series else sets.top

    def run(self) -> None:
        """Search at each degree in turn, until the next is not worth trying."""
        shares, precision = _schedule(self._sets)
        sets = self._polynomial_sets(self._top) or self._sets
        extras = extra_degrees(sets.system, max(sets.degree, self._least_degree))
        if _is_grown(self._sets):
            extras = extras[:_GROWN_DEGREES]
        for extra in extras:
            before = self._best
            attempt = partial(self._attempt, extra)
            highest(attempt, self._top, shares, precision, self._settings, certified=before)
            has_gained = self._best > precision * before
            has_room = self._best < self._top / precision**_CLOSE_STEPS
            may_gain_more = not self._certified or (has_gained and has_room)
            if self._settings.remaining <= 0 or not may_gain_more:
                break

    def result(self) -> CertifiedLevel:
        """Return the highest level that passed, or raise `NoCertificate`."""
        if not self._certified:
            raise self._refusal()
        return self._certified[self._best]

    @property
    def _best(self) -> float:
        return max(self._certified, default=0.0)

    @property
    def _enclosure_degrees(self) -> list[int]:
        return enclosure_degrees(self._sets.system, self._sets.polynomial.degree, fine=True)

    def _attempt(self, extra: int, level: float) -> Status:
        """Try to certify a level, at a degree this far above the lowest."""
        sets = self._polynomial_sets(level)
        if sets is None:
            return Status.infeasible
        level = float(decimal(level, LEVEL_DIGITS))
        degree = max(sets.degree, self._least_degree) + extra
        effort = self._effort(sets, level)

        def certify(level: float) -> SolvedProgram:
            return self._certifier(sets, degree).certify(level, self._settings, effort)

        evidence = self._attempts.attempt(certify, level)
        if evidence is None:
            status = self._attempts.failures[-1].status
            self._progress.show(f"level {level:.7g} at degree {degree}: {status}")
            return status
        self._certified[level] = CertifiedLevel(sets.system, level, evidence)
        self._progress.show(f"level {level:.7g} at degree {degree}: certified")
        return Status.optimal

    def _effort(self, sets: Sublevels, level: float) -> Effort:
        """Near the top, it is cheaper to step back than to round an answer that has no room."""
        is_near_top = level > _NEAR_TOP * self._top or _is_grown(sets)
        is_plain = not (sets.system.space or sets.system.parameters)
        if is_near_top and sets.decreases_quadratically and is_plain:
            return Effort.room
        return Effort.answer

    def _highest_enclosable_level(self) -> float:
        """Return about the highest level at which the finest enclosure looks close enough."""
        passed = []

        def attempt(level: float) -> Status:
            if self._enclosure(level, self._enclosure_degrees[-1:]) is None:
                return Status.infeasible
            passed.append(level)
            return Status.optimal

        shares, precision = _SAMPLED if self._sets.ceiling < math.inf else _SAMPLED_WITHOUT_CEILING
        highest(attempt, self._sets.top, shares, precision, self._settings)
        if not passed:
            raise self._refusal()
        return max(passed)

    def _polynomial_sets(self, level: float) -> Sublevels | None:
        """Return the sets with polynomial dynamics that hold up to this level, or None."""
        if not self._sets.system.is_series:
            return self._sets
        has_tight_one = any(level <= reach < _LOOSE * level for reach in self._enclosures)
        enclosure = None if has_tight_one else self._enclosure(level, self._enclosure_degrees)
        if enclosure:
            self._enclosures[level] = replace(self._sets, system=enclosure)
        covering = [reach for reach in self._enclosures if reach >= level]
        return self._enclosures[min(covering)] if covering else None

    def _enclosure(self, level: float, degrees: list[int]) -> Dynamics | None:
        """Return the first in which V is seen to decrease up to this level, or None."""
        sets = self._sets
        self._progress.show(f"enclosing the dynamics up to level {level:.4g}")
        spans = cache(partial(span, sets.body(level)))
        for degree in degrees:
            for order in sets.orders(degree):
                enclosure = enclosed(sets.system, spans, degree, order)
                if enclosure and sets.decreases_in(enclosure, level):
                    return enclosure
        return None

    def _refusal(self) -> NoCertificate:
        if self._settings.remaining <= 0:
            return out_of_time(before="any level passed")
        return self._attempts.error_type(
            f"No level of V has a certificate in {self._sets.cone} that passed the check. V must "
            "strictly decrease near the equilibrium. Try another V, a higher degree or a larger "
            "cone."
        )
