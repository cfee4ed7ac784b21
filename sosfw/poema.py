"""POEMA's JSON format (github.com/PolynomialMomentOptimization): what its types share."""

import codecs
import json
import reprlib
from fractions import Fraction
from typing import Any

from sosfw import memory
from sosfw.errors import ModelError, TooLarge

MAX_BYTES = 64 * 10**6
MAX_BRACKETS = 4 * 10**6  # each becomes an object in memory
_REAL_TYPES = ("real", "continuous")
_TYPE_NAMES = {dict: "an object", list: "a list", str: "text", int: "a whole number"}

# What may come before the first bracket: byte order marks, the zeros of wide encodings, and space.
_LEADING_BYTES = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
_MOST_LEADING_BYTES = 4096
# The estimate of the memory for reading, in bytes for each bracket and for each byte of the file.
_MEMORY_PER_BRACKET, _MEMORY_PER_BYTE = 1000, 10
_LARGEST_NUMBER = 1e308  # so that a whole number also fits in a float


def is_json(content: bytes) -> bool:
    """Whether a file begins as a JSON object does."""
    return content[:_MOST_LEADING_BYTES].lstrip(_LEADING_BYTES).startswith(b"{")


def parse(content: bytes) -> dict[str, Any]:
    """Return the top object of a file, in any of the usual encodings. Its "type" is a string."""
    _require_room(content)
    document = _loaded(_decoded(content))
    kind = document.get("type") if isinstance(document, dict) else None
    if isinstance(kind, list) and len(kind) == 1:
        (kind,) = kind
    if not isinstance(kind, str):
        raise ModelError('It is not in POEMA\'s format, which is an object with a "type".')
    return document | {"type": kind}


def require_real_variables(document: dict[str, Any]) -> None:
    """Refuse a file whose "vartypes" restrict a variable, since the answer would ignore that."""
    listed = document.get("vartypes") or []
    for kind in listed if isinstance(listed, list) else [listed]:
        if not isinstance(kind, str) or kind.strip().lower() not in _REAL_TYPES:
            raise ModelError(
                f'Its "vartypes" has {reprlib.repr(kind)}, but only real variables are read. '
                'Remove "vartypes" to solve the problem over the reals.'
            )


def field(owner: Any, name: str, kind: type, where: str) -> Any:
    """Return a field of an object, which must have this type. `where` names the object."""
    expect(isinstance(owner, dict), where, "an object", owner)
    if name not in owner:
        raise ModelError(f'{where} lacks the field "{name}".')
    expect(type(owner[name]) is kind, f'"{name}" of {where}', _TYPE_NAMES[kind], owner[name])
    return owner[name]


def number(value: Any, where: str) -> int | float | Fraction:
    """Return a finite real number. Julia writes a fraction as a float, or as its two parts."""
    if _is_fraction(value):
        return Fraction(value["num"], value["den"])
    is_finite = _is_number(value) and abs(value) < _LARGEST_NUMBER
    expect(is_finite, where, "a finite real number", value)
    return value


def index(value: Any, low: int, high: int, where: str) -> int:
    """Return a whole number from `low` to `high`. It may have been written as a float."""
    is_index = _is_number(value) and low <= value <= high and value == int(value)
    expect(is_index, where, f"a whole number from {low} to {high:,}", value)
    return int(value)


def expect(condition: object, where: str, what: str, found: Any) -> None:
    """Raise `ModelError` unless the condition holds: `where` must be `what`, but is `found`."""
    if not condition:
        raise ModelError(f"{where} must be {what}, but is {reprlib.repr(found)}.")


def _is_number(value: Any) -> bool:
    """Whether JSON had a number here. `isinstance` would take true and false too."""
    return type(value) in (int, float)


def _is_fraction(value: Any) -> bool:
    if not isinstance(value, dict) or value.keys() != {"num", "den"}:
        return False
    return all(type(part) is int for part in value.values()) and value["den"] != 0


def _require_room(content: bytes) -> None:
    brackets = content.count(b"[") + content.count(b"{")
    if len(content) > MAX_BYTES or brackets > MAX_BRACKETS:
        raise TooLarge(
            f"It has over {MAX_BYTES:,} bytes or {MAX_BRACKETS:,} lists, the most for a POEMA file."
        )
    need = _MEMORY_PER_BRACKET * brackets + _MEMORY_PER_BYTE * len(content)
    memory.require(need, f"Reading its {brackets:,} lists", "Allow more memory.")


def _decoded(content: bytes) -> str:
    """Return the text, in a Unicode encoding or else in that of Windows."""
    try:
        return codecs.decode(content, json.detect_encoding(content))
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def _loaded(text: str) -> Any:
    """Return the value of a JSON text, or raise a `ModelError` that says what is wrong with it."""
    if not text.strip():
        raise ModelError("The file is empty.")
    try:
        return json.loads(text, object_pairs_hook=_object, strict=False)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ModelError(f"It is cut short, or not JSON ({place}: {error.msg}).") from None
    except RecursionError:
        raise ModelError("Its brackets are nested too deeply.") from None
    except ModelError:
        raise
    except ValueError:
        raise ModelError("A number in it has thousands of digits.") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return the pairs as a dict. A key may recur only with the same value."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        first = fields.setdefault(key, value)
        if first is not value and first != value:  # NaN is unequal even to itself.
            raise ModelError(f"An object has two different values for {reprlib.repr(key)}.")
    return fields
