"""Write a file so that it is either whole or untouched."""

import contextlib
import errno
import os
import stat
import uuid
from pathlib import Path

# The modes with which a draft is made, before the umask: for its owner alone, and as `open` does.
_PRIVATE_MODE, _USUAL_MODE = 0o600, 0o666
_SAME_OWNER = -1  # for `os.chown`


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside the target and rename, so that a crash never leaves half a file.

    As with an ordinary write, a symbolic link is followed, an older file keeps its mode and owner,
    and a read-only one is refused.
    """
    target = Path(os.path.realpath(path))
    old = _replaceable(target)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        # A private file's content is never readable by others, not even in the draft.
        mode = _PRIVATE_MODE if old else _USUAL_MODE
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if old:
            _inherit(draft, old)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _replaceable(target: Path) -> os.stat_result | None:
    """Return the status of the file, or None if there is none. Raise if it must stay."""
    try:
        old = target.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(old.st_mode):
        raise OSError(errno.EINVAL, "it is not a regular file", str(target))
    if not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only", str(target))
    return old


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Give the draft the old file's group, owner and mode, as far as that is allowed.

    Only root may give a file away, and some file systems have no owners or modes.
    """
    if hasattr(os, "chown"):
        for owner in (_SAME_OWNER, old.st_uid):
            with contextlib.suppress(OSError):
                os.chown(draft, owner, old.st_gid)
    with contextlib.suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))
