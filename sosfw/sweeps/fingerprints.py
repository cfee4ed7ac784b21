"""A digest of a Python value that is the same in every process, unlike its pickle."""

import copyreg
import dis
import hashlib
import sys
import sysconfig
from collections.abc import Callable, Iterator
from dataclasses import MISSING, Field, fields, is_dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sosfw.sos.model import Domain
from sosfw.sos.model.angles import Angle
from sosfw.sos.model.typed import AS_TYPED
from sosfw.sweeps import records

_PLAIN = str | int | float | complex | None
_STRICT_FIELDS = ("strict", "has_no_point", "nonzero")
# A field at its default is no part of a key, except for these, which stored keys already hold.
_KEYED_AT_DEFAULT = {
    "Angle": ("low", "high", "even", "strict"),
    "Barrier": ("weight", "sets"),
    "Constraint": ("domain",),
    "Coordinates": ("families",),
    "Lyapunov": ("weight", "sets"),
    "Problem": ("where",),
    "Proof": ("symbols", "values"),
    "Region": ("weight", "sets"),
    "Solution": ("parameters",),
}
_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)


class Renamed(NamedTuple):
    """What a digest is made of, for a value whose class had another name when it was keyed."""

    class_name: str
    parts: list[Any]


# What stands for a value of sosfw's own: its parts, or its digest. None for any other value.
Describe = Callable[[Any], Renamed | list[Any] | str | None]


def describe(value: Any) -> list[Any] | None:
    """Stable names and state. Defaults are left out, so that a new field changes no key."""
    record = records.record(value)
    if record is None:
        return None
    if len(record) == 1:
        (name,) = record
        return [records.FORMER_MODULES.get(name, "sosfw"), name]
    name, state = record
    for field in fields(value) if is_dataclass(value) else ():
        key = records.stored_name(type(value), field.name)
        is_left_out = field.metadata == AS_TYPED or is_at_default(value, field)
        if is_left_out and key not in _KEYED_AT_DEFAULT.get(name, ()):
            del state[key]
    if isinstance(value, Angle):
        state |= _cached_standins(value)
    if name in records.FORMER_MODULES:
        return as_pickled(type(value), state)
    return ["sosfw", name, sorted(state.items())]


def describe_as_closed(value: Any) -> list[Any] | None:
    """As `describe`, for the keys of an earlier release, whose domains had no strict signs."""
    parts = describe(value)
    if parts and isinstance(value, Angle):
        state = parts[2]
        del state["strict"]
        if value.even and (value.low.is_finite or value.high.is_finite):
            del state["sin"]  # That release never computed it for such an angle.
    if parts and isinstance(value, Domain):
        parts[-1] = [(name, part) for name, part in parts[-1] if name not in _STRICT_FIELDS]
    return parts


def is_at_default(value: Any, field: Field[Any]) -> bool:
    """Whether a field of a dataclass holds its default."""
    default = field.default if field.default_factory is MISSING else field.default_factory()
    content = getattr(value, field.name)
    return type(content) is type(default) and bool(content == default)


def as_pickled(kind: type, state: dict[str, Any] | None, *arguments: Any) -> list[Any]:
    """The parts that pickle makes of an ordinary instance, or with `arguments` of a named tuple."""
    return [copyreg.__newobj__, (kind, *arguments), state, None, None]  # type: ignore[attr-defined]


def _cached_standins(angle: Angle) -> dict[str, Any]:
    """What an angle had cached when keys were made from its pickle, in the order that it had."""
    if angle.even:
        return {"cos": angle.cos, "sin": angle.sin}
    return {"sin": angle.sin, "cos": angle.cos}


def fingerprint(value: Any, describe: Describe = describe, parents: tuple[int, ...] = ()) -> str:
    """A digest of the contents. That of a user's function covers its code and what it reads."""
    class_name = records.name_of(type(value)) or type(value).__qualname__
    if isinstance(value, bytes):
        return _digest(class_name, value)
    if isinstance(value, _PLAIN):
        return _digest(class_name, repr(value).encode(errors="backslashreplace"))
    if id(value) in parents:
        return _digest(class_name, b"")
    parts = describe(value)
    if isinstance(parts, str):
        return parts
    if isinstance(parts, Renamed):
        class_name, parts = parts
    parents = (*parents, id(value))
    digests = [fingerprint(part, describe, parents) for part in parts or _parts(value)]
    if isinstance(value, set | frozenset):
        digests.sort()
    return _digest(class_name, "".join(digests).encode())


def _digest(class_name: str, content: bytes) -> str:
    return hashlib.sha256(class_name.encode() + content).hexdigest()[:32]


def _parts(value: Any) -> list[Any]:
    if type(value) in (list, tuple) or isinstance(value, set | frozenset):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [value.dtype.str, value.shape, value.tobytes()]
    if scipy.sparse.issparse(value):
        entries = value.tocsr().sorted_indices()
        return [entries.shape, entries.indptr, entries.indices, entries.data]
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, FunctionType | type):
        return [value.__module__, value.__qualname__, *_definition(value)]
    return _pickled_parts(value)


def _pickled_parts(value: Any) -> list[Any]:
    """What pickle would store, or else the repr. An address in that prevents a false match."""
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        return [repr(value)]
    if isinstance(reduced, str):
        return [reduced, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _definition(value: FunctionType | type) -> list[Any]:
    """Code, defaults, closure and globals. Installed code counts by its name and closure."""
    source = getattr(sys.modules.get(value.__module__), "__file__", None) or ""
    is_installed = source.startswith(_INSTALLED)
    if isinstance(value, type):
        members = () if is_installed else vars(value).values()
        return [member for member in members if isinstance(member, FunctionType)]
    closure = [cell.cell_contents for cell in value.__closure__ or ()]
    if is_installed:
        return closure
    read = [value.__globals__.get(name) for name in _global_names(value.__code__)]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, read]


def _global_names(code: CodeType) -> Iterator[str]:
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in loads)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
