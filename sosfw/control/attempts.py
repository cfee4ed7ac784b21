"""The search over a question's parameters: its degrees, enclosures, rates, weights and levels.

A question lists its candidates, the cheapest or likeliest first, and says how to certify one.
`Attempts` tries them in that order, keeps the failures for the message, and stops at the deadline.
A number, such as a level, is searched for by `highest` and `narrow`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

from sosfw import clock
from sosfw.errors import ModelError, NoCertificate, Status, Undecided
from sosfw.solvers import Settings

P = ParamSpec("P")
C = TypeVar("C")
T = TypeVar("T")

_LEAST_SECONDS = 1e-9  # `time_limit=` must be positive, even once the deadline has passed
# After an undecided attempt, the next lies this share of the way on towards the failed end.
_STEP_PAST_UNDECIDED = 1 / 8


class Attempts:
    """Some attempts at one claim, and why those that failed did so.

    An attempt fails by raising `NoCertificate`, or by running out of time.

    Args:
        settings: They hold the deadline.
        are_guesses: Whether the candidates are guesses of ours. Then a `ModelError` is the fault
            of the guess and not of the user's input, and counts as a failure too.
        on_failure: Called with the candidate and the error, after each attempt that fails before
            it is interrupted. It may raise, to end the search.
    """

    def __init__(
        self,
        settings: Settings,
        are_guesses: bool = False,
        on_failure: Callable[[Any, NoCertificate], None] | None = None,
    ) -> None:
        self._settings = settings
        self._are_guesses = are_guesses
        self._on_failure = on_failure
        self.failures: list[NoCertificate] = []

    def attempt(self, certify: Callable[[C], T], candidate: C) -> T | None:
        """Return `certify(candidate)`, or None if that fails."""
        try:
            return certify(candidate)
        except NoCertificate as error:
            self.failures.append(error)
            if self._on_failure:
                self._on_failure(candidate, error)
        except ModelError as error:
            if not self._are_guesses:
                raise
            self.failures.append(Undecided(str(error), Status.inaccurate))
        except clock.OutOfTime:
            self.failures.append(out_of_time())
        return None

    def successes(self, certify: Callable[[C], T | None], candidates: Iterable[C]) -> Iterator[T]:
        """Yield what `certify` returns for each candidate in turn, unless it fails or is None.

        Candidates are drawn one at a time, so a generator need not build those that go untried.
        """
        try:
            for candidate in candidates:
                if self._settings.remaining <= 0:
                    raise clock.OutOfTime
                result = self.attempt(certify, candidate)
                if result is not None:
                    yield result
        except clock.OutOfTime:
            self.failures.append(out_of_time())

    def first(self, certify: Callable[[C], T | None], candidates: Iterable[C]) -> T | None:
        """Return the result for the first candidate that is certified, or None."""
        return next(self.successes(certify, candidates), None)

    def required(self, certify: Callable[[C], T], candidates: Iterable[C]) -> T:
        """As `first`, but raise the failure if no candidate is certified."""
        result = self.first(certify, candidates)
        if result is None:
            raise self.failures[-1]
        return result

    @property
    def failure(self) -> NoCertificate | None:
        """The failure to report. It is the last, as later candidates are the more thorough."""
        return self.failures[-1] if self.failures else None

    @property
    def is_out_of_time(self) -> bool:
        """Whether the deadline has passed, or the last attempt gave up because it was near."""
        has_given_up = self.failure is not None and self.failure.status == Status.time_limit
        return has_given_up or self._settings.remaining <= 0

    @property
    def error_type(self) -> type[NoCertificate]:
        """`NoCertificate` if every attempt was shown to be infeasible, and else `Undecided`."""
        statuses = {failure.status for failure in self.failures}
        return NoCertificate if statuses == {Status.infeasible} else Undecided


def highest(
    attempt: Callable[[float], Status],
    top: float,
    shares: Iterable[float],
    precision: float,
    settings: Settings,
    certified: float = 0.0,
) -> None:
    """Search for the highest positive number that passes. `attempt` must keep what it finds.

    Shares of `top` are tried until one passes, and then the search bisects on a log scale.

    Args:
        shares: In falling order.
        precision: The search ends once a pass and a failure lie within this factor.
        certified: A number that passed before, with cheaper attempts. The search ends at once
            unless one that is a little higher passes now.
    """
    good, bad = certified, top
    if certified:
        good = certified * precision**3
        if attempt(good) != Status.optimal:
            return
    for share in shares:
        number = share * top
        if number <= precision * good or settings.remaining <= 0:
            break
        if attempt(number) == Status.optimal:
            good = number
            break
        bad = number

    def geometric_mean(good: float, bad: float) -> float:
        return math.sqrt(bad) * math.sqrt(good) if bad > precision * good else bad

    if good:
        narrow(attempt, good, bad, geometric_mean, settings)


def narrow(
    attempt: Callable[[float], Status],
    good: float,
    bad: float,
    split: Callable[[float, float], float],
    settings: Settings,
    retry: bool = False,
) -> float:
    """Bisect until `split(good, bad)` is an end or the time is up. Return the last that passed.

    With `retry`, an undecided attempt is followed by one a little further on, so that one stumble
    of the solver does not cost half of the interval.
    """
    while settings.remaining > 0:
        middle = split(good, bad)
        if middle in (good, bad):
            break
        status = attempt(middle)
        past = middle + (bad - middle) * _STEP_PAST_UNDECIDED
        if status == Status.optimal:
            good = middle
        elif retry and status != Status.infeasible and attempt(past) == Status.optimal:
            good = past
        else:
            bad = middle
    return good


def timed(question: Callable[P, T]) -> Callable[P, T]:
    """Stop a question's long steps, such as reading and building, just after its `time_limit`."""

    @wraps(question)
    def stopping(*arguments: P.args, **named: P.kwargs) -> T:
        limit: Any = ((question.__kwdefaults__ or {}) | named)["time_limit"]
        end = Settings.start(time_limit=limit).deadline + clock.OVERRUN
        answer = clock.within(end, partial(question, *arguments, **named))
        if answer is None:
            raise out_of_time()
        return answer

    return stopping


def out_of_time(before: str | None = None) -> Undecided:
    """Return the error for a time limit that was reached, perhaps `before` something happened."""
    ending = f" before {before}" if before else ""
    return Undecided(f"The time limit was reached{ending}.", Status.time_limit)


def reserving(settings: Settings, seconds: float) -> Settings:
    """Return settings that end early, to leave so many seconds for later steps."""
    if math.isinf(settings.deadline):
        return settings
    return settings.until(settings.deadline - seconds)


def time_limit_of(settings: Settings) -> float | None:
    """Return the `time_limit=` that gives the next step all the time that is left."""
    if math.isinf(settings.deadline):
        return None
    return max(settings.remaining, _LEAST_SECONDS)


def solve_options(settings: Settings) -> dict[str, Any]:
    """Return the keyword arguments of one solve among several that share a deadline."""
    return {
        "solver": settings.solver,
        "tol": settings.tol,
        "verbose": settings.verbose,
        "time_limit": time_limit_of(settings),
    }
