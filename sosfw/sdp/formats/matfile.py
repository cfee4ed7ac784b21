"""The arrays, sparse matrices and structs in a MATLAB file of versions 5 to 7.

SciPy's reader trusts the types and lengths in a file, so one damaged byte can crash the process.
This one checks them. A file is a run of elements, each a type, a length and its data. An array is
an element that holds others: its class, its shape, its name, and then its content.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from sosfw import memory
from sosfw.errors import ModelError

Elements = Iterator[tuple[int, memoryview]]

# The bytes of the file's header, whose last two tell the byte order.
_HEADER = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
# The bytes of an element's tag, which is two words: its type and its length. Elements are padded to
# a multiple of that.
_TAG = 8
_WORD = 4
# In a small element, the type and the length share the first word, with so many bits each.
_HALF_WORD_BITS = 16
# The types of element: those of numbers, with NumPy's names for them, and two more.
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_ARRAY = 14
_COMPRESSED = 15
# An array's flags: its class in the lowest byte, and two bits above that.
_CLASS_MASK = 0xFF
_COMPLEX = 0x800
_LOGICAL = 0x200
# The classes of array.
_STRUCT = 2
_SPARSE = 5
_NUMERIC = range(6, 16)
_OPAQUE = 17
# So many dimensions of an array are read, and so many bytes of a name.
_MOST_DIMENSIONS = 32
_LONGEST_NAME = 64
# The problem may be one struct, and K a struct in it. No deeper struct is read.
_MOST_DEPTH = 2
# The memory that reading takes for each unpacked byte.
_BYTES_PER_BYTE = 20


def variables(content: bytes) -> dict[str, Any]:
    """The file's variables, by name.

    A struct is a dict. Whatever no problem holds, such as text or a cell array, is None.
    """
    order = _BYTE_ORDERS.get(content[_HEADER - 2 : _HEADER])
    try:
        if order is None:
            raise ValueError("its header is cut short or damaged")
        decoder = _Decoder(order)
        found = decoder.elements(memoryview(content)[_HEADER:])
        arrays = [decoder.array(*decoder.unpacked(*element)) for element in found]
        return {name: value for name, value in arrays if name}
    except StopIteration:
        raise ModelError("This is not a readable MATLAB file (an array is cut short).") from None
    except (ValueError, OverflowError, IndexError, struct.error, zlib.error) as error:
        raise ModelError(f"This is not a readable MATLAB file ({error}).") from None


class _Decoder:
    """Reads the elements of one file. A method that takes `parts` uses up those that it needs."""

    def __init__(self, order: str) -> None:
        self.order = order
        self.unpacked_bytes = 0

    def elements(self, data: memoryview) -> Elements:
        """Yield the type and the data of each element."""
        position = 0
        while position < len(data):
            kind, length = struct.unpack_from(f"{self.order}II", data, position)
            small_length, small_kind = divmod(kind, 2**_HALF_WORD_BITS)
            if small_length:  # The data is the tag's second word.
                kind, length = small_kind, min(small_length, _WORD)
                start = position + _WORD
                end = position + _TAG
            else:
                padding = 0 if kind == _COMPRESSED else -length % _TAG
                start = position + _TAG
                end = start + length + padding
            if start + length > len(data):
                raise ValueError("it is cut short, or a length in it is damaged")
            yield kind, data[start : start + length]
            position = end

    def unpacked(self, kind: int, data: memoryview) -> tuple[int, memoryview]:
        """The element itself, or if it is compressed, the one that it holds."""
        if kind != _COMPRESSED:
            return kind, data
        stream = zlib.decompressobj()
        kind, length = struct.unpack(f"{self.order}II", stream.decompress(data, _TAG))
        self.unpacked_bytes += length
        need = _BYTES_PER_BYTE * self.unpacked_bytes
        memory.require(need, "Reading this file", "Save A as sparse.")
        content = stream.decompress(stream.unconsumed_tail, length + _TAG)
        if not stream.eof:
            raise ValueError("its compressed data is cut short or damaged")
        return kind, memoryview(content)[:length]

    def numbers(self, parts: Elements, kinds: str = "iuf") -> np.ndarray:
        """The numbers in the next element, which must be of one of these kinds of NumPy's."""
        kind, data = next(parts)
        if kind not in _TYPES or _TYPES[kind][0] not in kinds:
            raise ValueError(f"numbers cannot have the type {kind}")
        return np.frombuffer(data, self.order + _TYPES[kind])

    def integers(self, parts: Elements) -> np.ndarray:
        return self.numbers(parts, "iu")

    def values(self, parts: Elements, flags: int) -> np.ndarray:
        """An array's entries. Complex ones take two elements."""
        if not flags & _COMPLEX:
            return self.numbers(parts).astype(float)
        values = self.numbers(parts).astype(complex)
        values.imag = self.numbers(parts)
        return values

    def array(self, kind: int, data: memoryview, depth: int = 0) -> tuple[str, Any]:
        """The name and the value of the array in an element, which is inside `depth` structs."""
        if kind != _ARRAY:
            raise ValueError(f"an array cannot have the type {kind}")
        if not data:
            return "", np.zeros((0, 0))
        parts = self.elements(data)
        flags = int(self.integers(parts)[0])
        array_class = flags & _CLASS_MASK
        if array_class == _OPAQUE:
            return _name(_next_data(parts)), None
        shape = tuple(self.integers(parts)[:_MOST_DIMENSIONS].tolist())
        name = _name(_next_data(parts))
        if min(shape) < 0:
            raise ValueError(f"{name} has the shape {shape}")
        if array_class in _NUMERIC:
            return name, self.values(parts, flags).reshape(shape, order="F")
        if array_class == _SPARSE:
            return name, self.matrix(parts, flags, shape)
        if array_class == _STRUCT and math.prod(shape) == 1 and depth < _MOST_DEPTH:
            return name, self.fields(parts, depth)
        return name, None

    def matrix(self, parts: Elements, flags: int, shape: tuple[int, ...]) -> sparse.csc_array:
        """A sparse matrix, from its entries' rows, its columns' starts and its values."""
        rows = self.integers(parts).astype(np.int64)
        starts = self.integers(parts).astype(np.int64)
        if len(shape) != 2 or (np.diff(starts) < 0).any() or not 0 <= starts[-1] <= len(rows):
            raise ValueError("a sparse matrix is damaged")
        count = int(starts[-1])
        # MATLAB gives a logical matrix's values the wrong type.
        values = np.ones(count) if flags & _LOGICAL else self.values(parts, flags)[:count]
        matrix = sparse.csc_array((values, rows[:count], starts), shape)
        matrix.check_format()
        return matrix

    def fields(self, parts: Elements, depth: int) -> dict[str, Any]:
        """A struct's fields, from the width of a name, all the names, and an array for each."""
        width = int(self.integers(parts)[0])
        names = _next_data(parts)
        fields = {}
        for start in range(0, len(names), max(width, 1)):
            _, value = self.array(*next(parts), depth + 1)
            fields[_name(names[start : start + width])] = value
        return fields


def _next_data(parts: Elements) -> memoryview:
    _, data = next(parts)
    return data


def _name(data: memoryview) -> str:
    """The text up to the first zero byte, with anything but printable ASCII escaped."""
    name, _, _ = bytes(data[:_LONGEST_NAME]).partition(b"\0")
    quoted = ascii(name.decode("latin-1"))
    return quoted[1:-1]
