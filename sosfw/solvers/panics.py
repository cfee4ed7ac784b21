"""A Rust library's panic, as a failed attempt and not as a backtrace on the terminal.

Clarabel can panic on an ill-conditioned problem. Rust then writes to the process's standard error
directly, and raises an error whose class cannot be imported and is no `Exception`. So while such a
solver runs, standard error goes to a file, from which all but the panic's report is passed on.
"""

import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from sosfw.errors import Status
from sosfw.solvers.check import Claim

# What Rust prints on a panic: where it happened, the message, and perhaps a backtrace.
_REPORT = re.compile(
    rb"\n?thread '.*' (\(\d+\) )?panicked at .*\n.*\n((stack backtrace:|note: | +\S).*\n)*"
)


class _HeldErrors:
    """Standard error, diverted for as long as any thread holds it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[int] = set()
        self._undo = ExitStack()

    def hold(self) -> None:
        """Divert it, unless another thread has."""
        with self._lock:
            if not self._holders:
                with suppress(OSError):  # no standard error, or nowhere to write
                    self._divert()
            self._holders.add(threading.get_ident())

    def release(self) -> bool:
        """Let go of it, and return whether this thread held it. The last thread restores it."""
        with self._lock:
            held = threading.get_ident() in self._holders
            self._holders.discard(threading.get_ident())
            if not self._holders:
                with suppress(OSError):
                    self._undo.close()
            return held

    def _divert(self) -> None:
        terminal = self._undo.enter_context(open(os.dup(2), "wb"))  # noqa: SIM115
        file = self._undo.enter_context(tempfile.TemporaryFile())  # noqa: SIM115

        @self._undo.callback
        def restore() -> None:
            os.dup2(terminal.fileno(), 2)
            file.seek(0)
            terminal.write(_REPORT.sub(b"", file.read()))

        os.dup2(file.fileno(), 2)


_errors = _HeldErrors()


def survived(solve: Callable[[], Claim], quiet: bool) -> Claim:
    """The solve's claim, or a failure if it panics. With `quiet`, Rust's report is not shown."""
    try:
        if quiet:
            _errors.hold()
        return solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        return Claim(Status.inaccurate, remark=f"it aborted with {error}")
    finally:
        _errors.release()


@contextmanager
def audible() -> Iterator[None]:
    """Give standard error back for a moment, as to show progress."""
    held = _errors.release()
    try:
        yield
    finally:
        if held:
            _errors.hold()
