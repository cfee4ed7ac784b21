"""Refuse work that cannot fit, before anything is allocated."""

import math
from functools import cache
from pathlib import Path

import psutil

from sosfw.errors import TooLarge

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def capacity() -> int:
    """The bytes that one problem may use: most of the machine's, or of its container's."""
    total = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        try:
            total = min(total, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return int(0.8 * total)


def require(size: float, what: str, way_out: str) -> None:
    """Raise `TooLarge` unless `size` bytes fit. `what` starts the sentence."""
    if size > capacity():
        raise TooLarge(
            f"{what} needs about {readable(size // 10**9)} GB, and this machine can spare "
            f"{capacity() / 1e9:.0f} GB. {way_out}"
        )


def readable(count: float) -> str:
    """A count for a message. It may be an integer beyond the range of floats."""
    return f"{int(count):,}" if count < 10**15 else f"10^{math.log10(count):.0f}"
