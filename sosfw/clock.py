"""The one deadline. Time limits nest, and an inner one can only bring the deadline forward.

Times are those of `time.monotonic`. A long loop calls `watch`, which raises `OutOfTime`, and
`within` turns that into None. `Settings` carries a copy of the deadline to other threads and
processes, which do not see this one.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# Seconds past the time limit by which a step that cannot be interrupted is expected to end.
OVERRUN = 0.3

_DEADLINE = ContextVar("deadline", default=math.inf)
_IS_WATCHED = ContextVar("is_watched", default=True)


class OutOfTime(Exception):
    """The deadline passed in the middle of a step."""


def deadline(seconds: float = math.inf) -> float:
    """The time that is `seconds` from now, or the present deadline if that comes first."""
    return min(time.monotonic() + seconds, _DEADLINE.get())


def remaining() -> float:
    """The seconds until the deadline, which are infinite outside `within`."""
    return _DEADLINE.get() - time.monotonic()


def watch() -> None:
    """Raise `OutOfTime` if the deadline has passed."""
    if time.monotonic() > _DEADLINE.get() and _IS_WATCHED.get():
        raise OutOfTime


def watched(items: Iterable[T]) -> Iterator[T]:
    """The items, with a look at the clock before each."""
    for item in items:
        watch()
        yield item


def within(end: float, work: Callable[[], T]) -> T | None:
    """The result of `work`, or None if it was still at it at the time `end`.

    Raises:
        OutOfTime: If an outer deadline passes first. That is for the outer `within` to catch.
    """
    outer = _DEADLINE.get()
    token = _DEADLINE.set(min(end, outer))
    try:
        return work()
    except OutOfTime:
        if outer < time.monotonic() < end:
            raise
        return None
    finally:
        _DEADLINE.reset(token)


def unwatched(work: Callable[[], T]) -> T:
    """The result of a short step that hands over a finished answer, and so is not interrupted.

    The deadline stays where it is, so a solve that began in here would get no more time.
    """
    token = _IS_WATCHED.set(False)
    try:
        return work()
    finally:
        _IS_WATCHED.reset(token)
