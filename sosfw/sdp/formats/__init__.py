"""Choose a file's format: by its content to read it, and by its name to write it."""

import gzip
import io
import math
import os
import zlib
from pathlib import Path
from typing import Any

from sosfw import memory
from sosfw.errors import ModelError, TooLarge
from sosfw.files import write_atomically
from sosfw.poema import is_json
from sosfw.sdp.data import Data
from sosfw.sdp.formats import poema, sdpa, sedumi

_WRITERS = {".dat-s": sdpa.write, ".sdpa": sdpa.write, ".mat": sedumi.write}
# How files begin: with gzip, and with zip, bzip2, xz or zstd.
_GZIP = b"\x1f\x8b"
_ARCHIVES = (b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
# The memory that reading takes for each byte of a file.
_BYTES_PER_BYTE = 50
# SDPA's text shrinks about tenfold. Beyond this size, what shrinks a hundredfold is something else.
_PLAUSIBLE_BYTES = 2**24
_MAX_RATIO = 100
# The bytes that are read between two looks at those limits.
_CHUNK_BYTES = 2**22


def read(path: Path) -> Data:
    """The problem in an SDPA, SeDuMi or POEMA file, which may be gzipped."""
    try:
        with path.open("rb") as file:
            content = _unpacked(_limited(file, os.fstat(file.fileno()).st_size))
        if is_json(content):
            return poema.read(content)
        is_matlab = content.startswith(b"MATLAB") or _suffix(path) == ".mat"
        return sedumi.read(content) if is_matlab else sdpa.read(content)
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from error
    except (ModelError, TooLarge) as error:
        raise type(error)(f"{path}: {error}") from None


def write(data: Data, path: Path) -> None:
    """Write the problem. A file that is already there survives a failure."""
    if _suffix(path) not in _WRITERS:
        raise ModelError(
            f"Cannot tell the format from the name {path.name!r}. End it with .dat-s for SDPA or "
            f".mat for SeDuMi, and then .gz to compress it."
        )
    content = _WRITERS[_suffix(path)](data)
    if path.suffix.lower() == ".gz":
        content = gzip.compress(content, mtime=0)
    try:
        write_atomically(path, content)
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror}.") from error


def _suffix(path: Path) -> str:
    """The suffix that names the format, which comes before any .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _unpacked(content: bytes) -> bytes:
    """The content, unpacked if it is gzipped."""
    if content.startswith(_ARCHIVES):
        raise ModelError("The only compression supported is gzip. Unpack this archive first.")
    if not content.startswith(_GZIP):
        return content
    try:
        with gzip.open(io.BytesIO(content)) as file:
            is_matlab = file.peek(len(b"MATLAB")).startswith(b"MATLAB")
            return _limited(file, 0, math.inf if is_matlab else _MAX_RATIO * len(content))
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"The gzip data is damaged ({error}).") from None


def _limited(file: Any, size: int, plausible: float = math.inf) -> bytes:
    """All of a stream, unless it outgrows the memory or its `plausible` length.

    `size` is what is known of its length beforehand.
    """
    content = bytearray()
    while True:
        need = _BYTES_PER_BYTE * max(size, len(content))
        memory.require(need, "Reading this file", "Use a machine or a job with more memory.")
        if len(content) > max(plausible, _PLAUSIBLE_BYTES):
            raise TooLarge(
                f"It unpacks to over {_MAX_RATIO} times its size, as no SDPA file should. "
                "If it is one, unpack it first."
            )
        chunk = file.read(_CHUNK_BYTES)
        if not chunk:
            return bytes(content)
        content += chunk
