"""Ctrl-C inside a compiled solver, which would swallow the exception."""

import signal
import threading
from typing import Self


class Interrupt:
    """Note a Ctrl-C in `requested`, for a callback to read, and raise it on the way out."""

    def __enter__(self) -> Self:
        self.requested = False
        self._installed = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._installed:
            signal.signal(signal.SIGINT, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.requested:
            raise KeyboardInterrupt

    def _note(self, *_: object) -> None:
        self.requested = True
