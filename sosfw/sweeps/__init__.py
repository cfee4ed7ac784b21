"""Run many solves on any executor, keep each result as it comes, and resume."""

import os
import pickle
import reprlib
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sosfw import executors
from sosfw.errors import ModelError
from sosfw.files import write_atomically
from sosfw.sweeps import fingerprints, records, version1
from sosfw.sweeps.fingerprints import Describe, describe_as_closed, fingerprint
from sosfw.sweeps.records import restore

__all__ = ["Outcome", "restore", "sweep"]

_VERSION = 2
_STRICT_MARK = "keyed with strict signs"  # in each record whose key tells x > 0 from x >= 0
_Case = dict[str, Any]
_Record = dict[str, Any]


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
        short.maxother = 60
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
    keys = [f"v{_VERSION}-{key}" for key in _keys(function, calls, fingerprints.describe)]
    folder = None if store is None else _writable(Path(store))
    saved = _saved(folder, function, calls, keys) if folder else {}
    done = {key: old for key, old in saved.items() if old and not (retry and old["error"])}
    todo = {key: case for key, case in zip(keys, calls, strict=True) if key not in done}
    with closing(_run(function, todo, executor)) as finished:
        for key, content in finished:
            if folder:
                write_atomically(folder / f"{key}.pickle", content)
            done[key] = _unpack(content)
    return [
        Outcome(case, resumed=key not in todo, **done[key])
        for key, case in zip(keys, calls, strict=True)
    ]


def _checked(function: Any, cases: Any) -> list[_Case]:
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


def _keys(function: Callable[..., Any], calls: list[_Case], describe: Describe) -> Iterator[str]:
    """A file name for each call. Repeats, as for timing, each get their own."""
    prefix, repeats = fingerprint(function, describe), Counter[str]()
    for case in calls:
        key = fingerprint((prefix, sorted(case.items())), describe)
        repeats[key] += 1
        yield f"{key}-{repeats[key]}"


def _saved(
    folder: Path, function: Callable[..., Any], calls: list[_Case], keys: list[str]
) -> dict[str, _Record | None]:
    """The record of each key, from whichever release stored it, or None."""
    paths = _stored(folder, keys, _keys(function, calls, version1.describe))
    if not all(path.exists() for path in paths.values()):
        paths |= _stored_as_closed(folder, paths, _keys(function, calls, describe_as_closed))
    return dict(zip(paths, map(_load, paths.values()), strict=True))


def _stored(folder: Path, keys: list[str], old_keys: Iterator[str]) -> dict[str, Path]:
    """The file to read for each key: its own, or else that of version 1, which has no prefix."""
    paths = {key: folder / f"{key}.pickle" for key in keys}
    if any(folder.glob("[0-9a-f]*.pickle")):
        for key, old in zip(keys, old_keys, strict=True):
            paths[key] = paths[key] if paths[key].exists() else folder / f"{old}.pickle"
    return paths


def _stored_as_closed(
    folder: Path, paths: dict[str, Path], closed_keys: Iterator[str]
) -> dict[str, Path]:
    """For cases with no file, those that a release wrote whose keys left out strict signs."""
    older_paths = {}
    for (key, path), closed in zip(paths.items(), closed_keys, strict=True):
        older = folder / f"v{_VERSION}-{closed}.pickle"
        if not path.exists() and older.exists() and _STRICT_MARK.encode() not in older.read_bytes():
            older_paths[key] = older
    return older_paths


def _writable(folder: Path) -> Path:
    """Find out now, and not after the first long solve, whether results can be saved."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ModelError(f"store must be a folder that can be written: {error}") from None
    return folder


def _run(
    function: Callable[..., Any], cases: dict[str, _Case], executor: Any
) -> Generator[tuple[str, bytes], None, None]:
    """Each case's key and pickled record, as it finishes."""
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
                yield key, _pack(**_failure(error))
        for future in as_completed(futures):
            yield futures.pop(future), _collect(future)
    finally:
        for future in futures:
            future.cancel()


def _attempt(function: Callable[..., Any], case: _Case) -> bytes:
    """Runs on the worker. It sends bytes back, so that no result can break the executor."""
    start = time.perf_counter()
    try:
        return _pack(result=function(**case), seconds=time.perf_counter() - start)
    except Exception as error:
        return _pack(**_failure(error), seconds=time.perf_counter() - start)


def _collect(future: Future[bytes]) -> bytes:
    """What the worker sent, or the executor's own failure, such as a dead worker."""
    try:
        return future.result()
    except Exception as error:
        return _pack(**_failure(error))


def _failure(error: Exception) -> _Record:
    return {
        "error": f"{type(error).__name__}: {error}",
        "traceback": "".join(traceback.format_exception(error)),
    }


def _pack(**fields: Any) -> bytes:
    outcome = {"error": None, **fields}
    return records.dumps({"version": _VERSION, _STRICT_MARK: True, "outcome": outcome})


def _unpack(content: bytes) -> _Record:
    try:
        return pickle.loads(content)["outcome"]
    except Exception as error:
        return _failure(error)


def _load(path: Path) -> _Record | None:
    """A saved record, or None where the case has to run."""
    loads, version = (records.loads, _VERSION) if path.name[0] == "v" else (version1.loads, 1)
    try:
        saved = loads(path.read_bytes())
        if saved["version"] == version:
            return saved["outcome"]
    except FileNotFoundError:
        return None
    except Exception as error:
        warnings.warn(f"{path} cannot be read ({error}), so its case runs again.", stacklevel=4)
        return None
    raise ModelError(
        f"{path} is in version {saved['version']} of the sweep format, and this sosfw reads "
        f"versions 1 to {_VERSION}. Upgrade sosfw, or use another store."
    )
