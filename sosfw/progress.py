"""Progress of long computations, on a terminal or in a notebook."""

import shutil
import sys
import time
from typing import Self

_QUIET_SECONDS = 2.0  # for which nothing is shown by default
_NOTEBOOK_SIZE = (120, 24)  # columns and lines, where there is no terminal to ask


class Progress:
    """Lines of progress on standard error.

    With `verbose=True` every line is printed, and with `False` none. With `None`, one line is
    redrawn once the work has taken two seconds, provided that a person is watching.
    """

    def __init__(self, verbose: bool | None) -> None:
        self._verbose = verbose
        self._start = time.monotonic()
        self._width = 0  # of the line that is redrawn

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)

    def show(self, text: str) -> None:
        """Report a step, after the seconds since the start."""
        seconds = time.monotonic() - self._start
        line = f"{seconds:6.1f} s  {text}"
        if self._verbose:
            print(line, file=sys.stderr, flush=True)
        elif self._verbose is None and seconds > _QUIET_SECONDS and _is_watched():
            self._redraw(line)

    def _redraw(self, line: str) -> None:
        """Print over the last line. A line that wrapped could not be printed over in its turn."""
        columns = shutil.get_terminal_size(_NOTEBOOK_SIZE).columns
        line = line[: columns - 1].ljust(self._width)
        self._width = len(line)
        print("\r" + line, end="", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
