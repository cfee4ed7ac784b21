"""Keep every core busy, without thread pools that fight over them.

NumPy and SciPy each bring a BLAS whose threads spin while they wait. Beside one other busy process
that makes a factorisation ten times slower. So during a solve BLAS runs on one thread, and we
spread the work over threads that sleep.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
_lock = threading.Lock()
_outside: list[list[int]] = []


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)


def _allowed() -> list[int]:
    return _outside[0] if _outside else [library.num_threads for library in _libraries()]


def cores() -> int:
    """The number of threads that the user's environment allows BLAS."""
    return max(_allowed(), default=1)


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS on one thread. Of several concurrent solves, the last to end restores the setting."""
    with _lock:
        _outside.append(_allowed())
        _set([1] * len(_libraries()))
    try:
        yield
    finally:
        with _lock:
            counts = _outside.pop()
            if not _outside:
                _set(counts)


def spread(
    tasks: Sequence[Callable[[], Result]],
    worthwhile: bool = True,
    on_exit: Callable[[], None] = lambda: None,
) -> Iterator[Result]:
    """The tasks' results in order, computed a few ahead on all cores.

    Tasks start in order. `on_exit` may tell those still running to stop, as after Ctrl-C.
    """
    workers = min(cores(), len(tasks)) if worthwhile else 1
    if workers <= 1:
        yield from (task() for task in tasks)
        return
    with ThreadPoolExecutor(workers) as pool:
        running: deque[Future[Result]] = deque()
        try:
            for task in tasks:
                running.append(pool.submit(task))
                if len(running) > 2 * workers:
                    yield running.popleft().result()
            yield from (future.result() for future in running)
        finally:
            on_exit()
