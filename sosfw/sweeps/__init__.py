"""Run many solves on any executor, keep each result as it comes, and resume."""

import os
import pickle
import reprlib
import time
import traceback
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sosfw import executors
from sosfw.errors import ModelError
from sosfw.sweeps.records import restore
from sosfw.sweeps.store import Case, Fields, keys_of, packed, save, saved, unpacked, writable

__all__ = ["Outcome", "restore", "sweep"]

_LONGEST_ARGUMENT = 60  # characters of an expression in a case, that an outcome prints


@dataclass(frozen=True, repr=False)
class Outcome:
    """One case of a sweep.

    Attributes:
        case: The keyword arguments of the call.
        result: What the call returned, or None where it failed.
        error: The type and message of the exception where it failed, and otherwise None.
        traceback: The traceback of that exception, as text.
        seconds: How long the call took.
        resumed: Whether this was read from the store instead of computed.
    """

    case: dict[str, Any]
    result: Any = None
    error: str | None = None
    traceback: str | None = None
    seconds: float = field(default=0.0, compare=False)
    resumed: bool = field(default=False, compare=False)

    def __repr__(self) -> str:
        short = reprlib.Repr()
        short.maxother = _LONGEST_ARGUMENT
        case = ", ".join(f"{name}={short.repr(value)}" for name, value in self.case.items())
        ending = f"failed with {self.error}" if self.error else repr(self.result)
        return f"Outcome({case or 'no arguments'}: {ending})"


def sweep(
    function: Callable[..., Any],
    cases: Iterable[Mapping[str, Any]],
    *,
    store: str | os.PathLike[str] | None = None,
    executor: Executor | Any = None,
    retry: bool = True,
) -> list[Outcome]:
    """Call `function(**case)` for each case. One that fails does not stop the others.

    Args:
        function: What to run, such as `sosfw.lower_bound`. Its results must pickle.
        cases: The keyword arguments of each call.
        store: A folder in which each outcome is saved as it finishes. A later sweep takes from
            it the calls with the same function and arguments. It holds pickles, so use only a
            folder that you trust.
        executor: A `concurrent.futures` executor or a Dask `Client`, which is left open. By
            default the calls run one by one in this process.
        retry: Whether to run again the cases that the store records as failed.

    Returns:
        An outcome for each case, in the order of `cases`.
    """
    calls = _checked(function, cases)
    keys = keys_of(function, calls)
    folder = None if store is None else writable(Path(store))
    done = saved(folder, function, calls, keys) if folder else {}
    if retry:
        done = {key: fields for key, fields in done.items() if not fields["error"]}
    todo = {key: case for key, case in zip(keys, calls, strict=True) if key not in done}
    with closing(_run(function, todo, executor)) as finished:
        for key, content in finished:
            if folder:
                save(folder, key, content)
            done[key] = _received(content)
    return [
        Outcome(case, resumed=key not in todo, **done[key])
        for key, case in zip(keys, calls, strict=True)
    ]


def _checked(function: Any, cases: Any) -> list[Case]:
    """Check the user's arguments, and return a copy of each case."""
    if not callable(function):
        raise ModelError("The first argument of sweep is the function to call, not its result.")
    calls = list(cases) if isinstance(cases, Iterable) else [cases]
    for case in calls:
        if not isinstance(case, Mapping) or not all(isinstance(name, str) for name in case):
            raise ModelError(
                f"cases must be a list of dicts of keyword arguments, such as "
                f"[{{'degree': 2}}, {{'degree': 4}}], but it holds {reprlib.repr(case)}."
            )
    return [dict(case) for case in calls]


def _run(
    function: Callable[..., Any], cases: dict[str, Case], executor: Any
) -> Generator[tuple[str, bytes], None, None]:
    """Yield each case's key and packed outcome, as it finishes. Closing this cancels the rest."""
    if executor is None:
        yield from ((key, _attempt(function, case)) for key, case in cases.items())
        return
    executor = executors.checked(executor)
    futures: dict[Future[bytes], str] = {}
    try:
        for key, case in cases.items():
            try:
                futures[executor.submit(_attempt, function, case)] = key
            except (BrokenExecutor, TypeError, pickle.PicklingError) as error:
                yield key, packed(**_failure(error))
        for future in as_completed(futures):
            yield futures.pop(future), _collect(future)
    finally:
        for future in futures:
            future.cancel()


def _attempt(function: Callable[..., Any], case: Case) -> bytes:
    """Run one case on a worker. It returns bytes, so that no result can break the executor."""
    start = time.perf_counter()
    try:
        return packed(result=function(**case), seconds=time.perf_counter() - start)
    except Exception as error:
        return packed(**_failure(error), seconds=time.perf_counter() - start)


def _collect(future: Future[bytes]) -> bytes:
    """Return what the worker sent, or else the executor's failure, such as a dead worker."""
    try:
        return future.result()
    except Exception as error:
        return packed(**_failure(error))


def _received(content: bytes) -> Fields:
    """Return the outcome that a worker sent. One that cannot be read here is a failure."""
    try:
        return unpacked(content)
    except Exception as error:
        return _failure(error)


def _failure(error: Exception) -> Fields:
    return {
        "error": f"{type(error).__name__}: {error}",
        "traceback": "".join(traceback.format_exception(error)),
    }
