"""The output of `--json`: one strict JSON object, and nothing else on standard output."""

import ctypes
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

# The real standard output, for each `json_alone` that is in force.
_reserved: list[TextIO] = []


def print_json(record: dict[str, Any]) -> None:
    """Print strict JSON, which has no infinity or NaN. They become null."""
    output = _reserved[-1] if _reserved else sys.stdout
    print(json.dumps(_strict(record), allow_nan=False), file=output)


@contextmanager
def json_alone() -> Iterator[None]:
    """Keep standard output for `print_json`. Whatever else is printed goes to standard error.

    Some solvers print through Python, and others to the process's file descriptor 1.
    """
    with ExitStack() as stack:
        output = sys.stdout
        output.flush()
        with suppress(OSError):
            saved = stack.enter_context(open(os.dup(1), "w", encoding="ascii"))
            stack.callback(os.dup2, saved.fileno(), 1)
            os.dup2(2, 1)
            stack.callback(_flush_c_library)
            if output.fileno() == 1:
                output = saved
        _reserved.append(output)
        stack.callback(_reserved.pop)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _flush_c_library() -> None:
    """Write out what a C library has printed, which may still be in its buffer."""
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)


def _strict(value: Any) -> Any:
    """The value with text for every key, and None for every float that is not finite."""
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
