"""The folder in which a sweep keeps its outcomes: one file for each case, named by its key.

Files of earlier releases are still read. Those of version 1 have no prefix, and some of version 2
have keys that left out whether a sign was strict.
"""

import pickle
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from sosfw.errors import ModelError
from sosfw.files import write_atomically
from sosfw.sweeps import fingerprints, records, version1
from sosfw.sweeps.fingerprints import Describe, describe_as_closed, fingerprint

# The keyword arguments of a call.
Case = dict[str, Any]
# The fields of an `Outcome` that are stored: all but `case` and `resumed`.
Fields = dict[str, Any]

_VERSION = 2
_PREFIX = f"v{_VERSION}-"
_STRICT_MARK = "keyed with strict signs"  # in each record whose key tells x > 0 from x >= 0
_CALLER_OF_SWEEP = 4  # the `stacklevel` from `_load`, past `saved` and `sweep`


def keys_of(function: Callable[..., Any], cases: list[Case]) -> list[str]:
    """Return the name of each case's file, without its suffix."""
    return [_PREFIX + key for key in _bare_keys(function, cases, fingerprints.describe)]


def writable(folder: Path) -> Path:
    """Return the folder, once it exists and takes a file. A long solve must not come first."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ModelError(f"store must be a folder that can be written: {error}") from None
    return folder


def saved(
    folder: Path, function: Callable[..., Any], cases: list[Case], keys: list[str]
) -> dict[str, Fields]:
    """Return the outcome of each of the `keys` that some release has stored."""
    paths = {key: _path(folder, key) for key in keys}
    paths |= _version1_paths(folder, paths, _bare_keys(function, cases, version1.describe))
    paths |= _closed_paths(folder, paths, _bare_keys(function, cases, describe_as_closed))
    outcomes = {}
    for key, path in paths.items():
        if fields := _load(path):
            outcomes[key] = fields
    return outcomes


def save(folder: Path, key: str, content: bytes) -> None:
    """Store an outcome that was `packed`."""
    write_atomically(_path(folder, key), content)


def packed(**fields: Any) -> bytes:
    """Return the content of the file for an outcome with these fields."""
    outcome = {"error": None, **fields}
    return records.dumps({"version": _VERSION, _STRICT_MARK: True, "outcome": outcome})


def unpacked(content: bytes) -> Fields:
    """Return the fields that were `packed`."""
    return pickle.loads(content)["outcome"]


def _path(folder: Path, key: str) -> Path:
    return folder / f"{key}.pickle"


def _bare_keys(
    function: Callable[..., Any], cases: list[Case], describe: Describe
) -> Iterator[str]:
    """Yield a key without a prefix for each case. Repeats, as for timing, are numbered."""
    of_function = fingerprint(function, describe)
    repeats = Counter[str]()
    for case in cases:
        key = fingerprint((of_function, sorted(case.items())), describe)
        repeats[key] += 1
        yield f"{key}-{repeats[key]}"


def _version1_paths(
    folder: Path, paths: dict[str, Path], old_keys: Iterator[str]
) -> dict[str, Path]:
    """Return where version 1 would have stored each case with no file, if it used this folder."""
    if not any(folder.glob("[0-9a-f]*.pickle")):
        return {}
    pairs = zip(paths, old_keys, strict=True)
    return {key: _path(folder, old_key) for key, old_key in pairs if not paths[key].exists()}


def _closed_paths(
    folder: Path, paths: dict[str, Path], closed_keys: Iterator[str]
) -> dict[str, Path]:
    """Return, for cases with no file, those from a release whose keys left out strict signs."""
    if all(path.exists() for path in paths.values()):
        return {}
    older_paths = {}
    for (key, path), closed_key in zip(paths.items(), closed_keys, strict=True):
        older = _path(folder, _PREFIX + closed_key)
        if not path.exists() and older.exists() and not _tells_strict_signs(older):
            older_paths[key] = older
    return older_paths


def _tells_strict_signs(path: Path) -> bool:
    return _STRICT_MARK.encode() in path.read_bytes()


def _load(path: Path) -> Fields | None:
    """Return a saved outcome, or None where the case has to run."""
    has_prefix = path.name.startswith("v")
    loads, version = (records.loads, _VERSION) if has_prefix else (version1.loads, 1)
    try:
        record = loads(path.read_bytes())
        if record["version"] == version:
            return record["outcome"]
    except FileNotFoundError:
        return None
    except Exception as error:
        message = f"{path} cannot be read ({error}), so its case runs again."
        warnings.warn(message, stacklevel=_CALLER_OF_SWEEP)
        return None
    raise ModelError(
        f"{path} is in version {record['version']} of the sweep format, and this sosfw reads "
        f"versions 1 to {_VERSION}. Upgrade sosfw, or use another store."
    )
