"""Solves that may run side by side, on the user's executor if there is one."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, wait
from dataclasses import dataclass, replace
from typing import TypeVar

from sosfw import clock
from sosfw.solvers import Settings

Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """An executor, or None for this process alone."""

    executor: Executor | None = None

    @property
    def width(self) -> int:
        """How many nodes to split at a time."""
        return 1 if self.executor is None else max(os.cpu_count() or 1, 2)

    def run(
        self, tasks: list[Callable[[Settings], Result]], settings: Settings
    ) -> Iterator[Result]:
        """Yield each task's result in order, as far as the time allows."""
        if self.executor is None or len(tasks) == 1:
            return _in_turn(tasks, settings)
        return _side_by_side(self.executor, tasks, settings)


def _in_turn(tasks: list[Callable[[Settings], Result]], settings: Settings) -> Iterator[Result]:
    for task in tasks:
        yield task(settings)
        if settings.remaining <= 0:
            return


def _side_by_side(
    executor: Executor, tasks: list[Callable[[Settings], Result]], settings: Settings
) -> Iterator[Result]:
    futures = [executor.submit(_remote, task, settings, settings.remaining) for task in tasks]
    try:
        wait(futures, None if settings.deadline == math.inf else max(settings.remaining, 0))
        for future in futures:
            if not future.done():
                return
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def _remote(task: Callable[[Settings], Result], settings: Settings, seconds: float) -> Result:
    """The task's result, with so many seconds by this machine's clock, which may be another."""
    return task(replace(settings, deadline=clock.deadline(seconds)))
