"""Bisection on a number that multiplies an unknown, such as a decay rate or a level."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from sosfw.arguments import positive
from sosfw.control.attempts import narrow
from sosfw.control.results import Controller, Result
from sosfw.errors import ModelError, NoCertificate, Status, Undecided
from sosfw.progress import Progress
from sosfw.proofs import Proof
from sosfw.solvers import Settings
from sosfw.sos import Certificate, Solution

_DEFAULT_WIDTH = 1e-5  # at which to stop, as a share of the interval


@dataclass(frozen=True, eq=False, repr=False)
class Bisection:
    """What `bisect` returns.

    Attributes:
        value: The best number that was certified.
        result: What the attempt returned for `value`.
        refuted: The nearest number that was shown to have no certificate, if any. The threshold
            lies between it and `value`.
        undecided: The numbers beyond `value` at which the solver could not tell.
    """

    value: float
    result: Any
    refuted: float | None
    undecided: tuple[float, ...]

    def __repr__(self) -> str:
        parts = [f"Certified at {self.value:.8g}"]
        if self.undecided:
            parts.append(f"undecided at {self.undecided[0]:.8g}")
        if self.refuted is not None:
            parts.append(f"no certificate at {self.refuted:.8g}")
        return ", ".join(parts)


def bisect(
    attempt: Callable[[float], Any],
    low: float,
    high: float,
    *,
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Bisection:
    """Find the number at which certificates stop existing, from the side that has them.

    An undecided attempt counts neither as certified nor as refuted.

    Args:
        attempt: A function of the number. It returns a `Solution`, a bool, or a certificate of
            any kind, or it raises `NoCertificate`.
        low: One end of the interval. Either end may be the one that has a certificate.
        high: The other end.
        tol: The width at which to stop. The default is 1e-5 of the interval.
        time_limit: Seconds after which no further number inside the interval is tried.
        verbose: True logs every attempt, and False nothing.

    Raises:
        NoCertificate: If neither end is certified.
        ModelError: If both are, so that the threshold is not between them.
    """
    low, high = _ends(attempt, low, high)
    width = _DEFAULT_WIDTH * (high - low) if tol is None else positive(tol, "tol")
    settings = Settings.start(time_limit=time_limit)

    def mean(good: float, bad: float) -> float:
        return good / 2 + bad / 2 if abs(good - bad) > width else bad

    with Progress(verbose) as progress:
        log = _AttemptLog(attempt, progress)
        is_low_certified = log.status(low) == Status.optimal
        log.status(high)
        _require_bracket(log.statuses)
        good, bad = (low, high) if is_low_certified else (high, low)
        good = narrow(log.status, good, bad, mean, settings, retry=True)
    return log.summary(good, bad)


class _AttemptLog:
    """The user's attempt, with how it ended at each number so far."""

    def __init__(self, attempt: Callable[[float], Any], progress: Progress) -> None:
        self._attempt = attempt
        self._progress = progress
        self._latest_result = None
        self.statuses: dict[float, Status] = {}

    def status(self, value: float) -> Status:
        """Make the attempt at a number, and return how it ended."""
        status, result = _judged(self._attempt, value)
        self.statuses[value] = status
        self._progress.show(f"bisection at {value:.8g}: {status}")
        if status == Status.optimal:
            self._latest_result = result
        return status

    def summary(self, good: float, bad: float) -> Bisection:
        """Return the outcome, given the last number that was certified and the end that was not."""
        beyond = [value for value in self.statuses if _is_towards(bad, good, value)]
        beyond.sort(key=lambda value: abs(value - good))
        refuted = [value for value in beyond if self.statuses[value] == Status.infeasible]
        undecided = tuple(value for value in beyond if value not in refuted)
        return Bisection(good, self._latest_result, refuted[0] if refuted else None, undecided)


def _is_towards(end: float, start: float, value: float) -> bool:
    """Whether the value lies on the same side of `start` as `end` does."""
    return value > start if end > start else value < start


def _ends(attempt: Any, low: Any, high: Any) -> list[float]:
    """Check the arguments, and return the ends in rising order."""
    if not callable(attempt):
        raise ModelError(f"attempt must be a function of one number, not {attempt!r}.")
    for end in (low, high):
        is_real = isinstance(end, numbers.Real) or (isinstance(end, sp.Expr) and end.is_comparable)
        if not is_real or not math.isfinite(end):
            raise ModelError(f"The ends of the interval must be finite numbers, not {end!r}.")
    if low == high:
        raise ModelError(f"The ends of the interval must differ, but both are {low}.")
    return sorted([float(low), float(high)])


def _judged(attempt: Callable[[float], Any], value: float) -> tuple[Status, Any]:
    """Return how the user's attempt at a number ended, and what it returned."""
    try:
        result = attempt(value)
    except NoCertificate as error:
        return error.status, None
    if isinstance(result, Solution):
        return result.status, result
    if isinstance(result, bool | np.bool_ | sp.logic.boolalg.BooleanAtom):
        return Status.optimal if result else Status.infeasible, result
    if isinstance(result, Certificate | Proof | Result | Controller):
        return Status.optimal, result
    raise ModelError(
        f"attempt must return a Solution, a bool or a certificate, not {type(result).__name__}."
    )


def _require_bracket(statuses: dict[float, Status]) -> None:
    ends = " and ".join(f"{value:g}" for value in statuses)
    if set(statuses.values()) == {Status.optimal}:
        raise ModelError(f"Both {ends} are certified, so the threshold is not between them.")
    if set(statuses.values()) == {Status.infeasible}:
        raise NoCertificate(f"There is no certificate at either of {ends}. Widen the interval.")
    if Status.optimal not in statuses.values():
        raise Undecided(f"At {ends}, the attempts ended {' and '.join(statuses.values())}.")
