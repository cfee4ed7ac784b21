"""Refuse work that cannot fit, before anything is allocated."""

import math
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from sosfw.errors import TooLarge

# The estimates are rough, so they may claim only this share of the memory.
_SHARE = 0.8
# Less than this is never refused, so the many small steps do not each ask the system.
_TRIFLE = 10**6
# Addresses that a thread reserves: its stack, malloc's arena, and a buffer in each of two BLASes.
# A BLAS that cannot have its buffer tries again for ever.
_THREAD_RESERVE = 140 * 10**6
_ROOM_PER_RESERVE = 4  # so that the threads' reserves take at most a quarter of the room

_MEGABYTE, _GIGABYTE = 10**6, 10**9
_FEWEST_GIGABYTES = 10  # that a message gives in that unit
_LONGEST_COUNT = 10**15  # from which a message gives only a power of ten


class _Mount(NamedTuple):
    """A line of /proc/self/mountinfo.

    Attributes:
        root: The part of the file system that is mounted.
        folder: Where it is mounted.
        kind: The type of the file system.
    """

    root: str
    folder: Path
    kind: str
    options: list[str]

    @staticmethod
    def read(line: str) -> "_Mount":
        fields = [field.replace("\\040", " ") for field in line.split(" ")]
        _id, _parent, _device, root, folder, *_, kind, _source, options = fields
        return _Mount(root, Path(folder), kind, options.split(","))


def capacity() -> int:
    """Return the bytes that one problem may use, under the tightest of the limits."""
    room, _ = min(_limits())
    return room


def require(size: float, what: str, way_out: str) -> None:
    """Raise `TooLarge` unless `size` bytes fit. `what` starts the sentence."""
    if size <= _TRIFLE:
        return
    room, limit = min(_limits())
    if size > room:
        raise TooLarge(
            f"{what} needs about {_bytes(size, up=True)}, and {limit} can spare "
            f"{_bytes(room, up=False)}. {way_out}"
        )


def affordable_threads(wanted: int) -> int:
    """Return up to so many: as many as have room for their reserves, which only a ulimit counts."""
    rooms = [room for room, limit in _limits() if "ulimit" in limit]
    counts = [room // (_ROOM_PER_RESERVE * _THREAD_RESERVE) for room in rooms]
    return max(1, min([wanted, *counts]))


def exhausted() -> TooLarge:
    """Return the error for work that passed its estimate, and then ran out."""
    _, limit = min(_limits())
    return TooLarge(
        f"The solve needs more memory than {limit} can spare. Use a lower degree, "
        "sparse=True, or a job with more memory."
    )


def readable(count: float) -> str:
    """Return a count as text for a message. It may be an integer beyond the range of floats."""
    return f"{int(count):,}" if count < _LONGEST_COUNT else f"10^{math.log10(count):.0f}"


def _bytes(size: float, up: bool) -> str:
    """Return a size as text. A need is rounded up and the room down, so the need reads larger."""
    unit, name = (_GIGABYTE, "GB") if size >= _FEWEST_GIGABYTES * _GIGABYTE else (_MEGABYTE, "MB")
    # `math.ceil(size / unit)` would overflow for an integer beyond the range of floats.
    count = -(-size // unit) if up else size // unit
    return f"{readable(count)} {name}"


def _limits() -> Iterator[tuple[int, str]]:
    """Yield the room that each limit leaves, and the limit's name."""
    total, of_group = _fixed_limits()
    yield int(_SHARE * total), "this machine"
    if of_group < total:
        name = f"the memory limit of {_bytes(of_group, up=False)} on this job or container"
        yield _room(of_group, psutil.Process().memory_info().rss), name
    yield from _ulimits()


def _ulimits() -> Iterator[tuple[int, str]]:
    """As `_limits`, for those on addresses. These count a thread's reserve too."""
    if sys.platform == "linux":
        import resource

        kinds = (resource.RLIMIT_AS, "vms", "-v"), (resource.RLIMIT_DATA, "data", "-d")
        for kind, measure, flag in kinds:
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                held = getattr(psutil.Process().memory_info(), measure) + _THREAD_RESERVE
                name = f"the limit of {_bytes(limit, up=False)} from ulimit {flag}"
                yield _room(limit, held), name


def _room(limit: int, held: int) -> int:
    """Return what an estimate may claim under a limit, if the process holds so much already."""
    return max(int(_SHARE * (limit - held)), 0)


@cache
def _fixed_limits() -> tuple[int, int]:
    """Return the machine's memory, and the least of that and of the control groups' limits."""
    total = psutil.virtual_memory().total
    return total, min([total, *_group_limits(Path("/proc/self"))])


def _group_limits(process: Path) -> Iterator[int]:
    """Yield the limits of a process's control group and of each above it, in versions 1 and 2."""
    groups = _groups(process)
    for mount in map(_Mount.read, _text(process / "mountinfo").splitlines()):
        if mount.kind == "cgroup2":
            yield from _limits_from(mount, groups.get(""), "memory.max")
        elif mount.kind == "cgroup" and "memory" in mount.options:
            yield from _limits_from(mount, groups.get("memory"), "memory.limit_in_bytes")


def _groups(process: Path) -> dict[str, str]:
    """Return the path of a process's group for each controller. That of version 2 has no name."""
    groups = {}
    for line in _text(process / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        groups.update(dict.fromkeys(controllers.split(","), path))
    return groups


def _limits_from(mount: _Mount, group: str | None, file: str) -> Iterator[int]:
    """Yield the number in the file of this name, for a group and each above it that has one."""
    path = PurePosixPath(group or "/")
    # A container may have only its part of the tree mounted.
    relative = path.relative_to(mount.root) if path.is_relative_to(mount.root) else PurePosixPath()
    for folder in (relative, *relative.parents):
        text = _text(mount.folder / folder / file).strip()
        if text.isdecimal():
            yield int(text)


def _text(path: Path) -> str:
    """Return a file's text, which is empty if it cannot be read."""
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
