"""Keep every core busy, without thread pools that fight over them.

NumPy and SciPy each bring a BLAS whose threads spin while they wait. Beside one other busy process
that makes a factorisation ten times slower. So during a solve BLAS runs on one thread, and we
spread the work over threads that sleep.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from sosfw import memory

Result = TypeVar("Result")

# `spread` keeps so many tasks for each core ahead of the result that it waits for.
_TASKS_AHEAD = 2

_lock = threading.Lock()
# For each solve that is running, the threads that each BLAS was allowed before the first of them.
_outside: list[list[int]] = []
# The number of our threads, and their pool, inside a solve.
_workers: ContextVar[tuple[int, Any]] = ContextVar("workers", default=(1, None))


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set(counts: list[int], shared: bool = True) -> None:
    """Set each library's threads. Without `shared`, only where that leaves other threads alone."""
    for library, count in zip(_libraries(), counts, strict=True):
        if shared or _is_set_per_thread(library):
            # From 3.8, threadpoolctl ignores all but the first thread that set OpenBLAS's count.
            release = getattr(library, "clear_controlling_thread", lambda force: None)
            release(force=True)
            library.set_num_threads(count)
            release(force=True)


def _is_set_per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


def cores() -> int:
    """The threads that `spread` may use here: one outside a solve, and inside one of its tasks."""
    count, _ = _workers.get()
    return count


@contextmanager
def solving() -> Iterator[None]:
    """Hold BLAS to one thread, and start as many of ours as it was allowed.

    Of several concurrent solves, the last to end restores BLAS's setting. Running out of
    memory, which under a ulimit can also keep a thread from starting, raises `TooLarge`.
    """
    with _lock:
        allowed = _outside[0] if _outside else [library.num_threads for library in _libraries()]
        _outside.append(allowed)
        single = [1] * len(allowed)
        _set(single)
    count = memory.affordable_threads(max(allowed, default=1))
    _, outer_pool = _workers.get()
    try:
        with ThreadPoolExecutor(count, initializer=_set, initargs=(single, False)) as pool:
            token = _workers.set((count, pool))
            try:
                yield
            finally:
                _workers.reset(token)
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, MemoryError) or "can't start new thread" in str(error):
            raise memory.exhausted() from error
        raise
    finally:
        with _lock:
            _outside.pop()
            if outer_pool is None or not _outside:
                _set(allowed, shared=not _outside)


def aside(task: Callable[[], Result]) -> Callable[[], Result]:
    """Start a task on another core, and return what waits for it. One core runs it only then."""
    count, pool = _workers.get()
    return pool.submit(task).result if count > 1 else task


def spread(
    tasks: Sequence[Callable[[], Result]],
    worthwhile: bool = True,
    on_exit: Callable[[], None] = lambda: None,
) -> Iterator[Result]:
    """The tasks' results in order, computed a few ahead on all cores.

    Tasks start in order. `on_exit` may tell those still running to stop, as after Ctrl-C.
    """
    count, pool = _workers.get()
    if min(count, len(tasks)) <= 1 or not worthwhile:
        yield from (task() for task in tasks)
        return
    running: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            running.append(pool.submit(task))
            if len(running) > _TASKS_AHEAD * count:
                yield running.popleft().result()
        yield from (future.result() for future in running)
    finally:
        on_exit()
        wait(running)
