"""Pickles that name sosfw's classes and functions by stable names, and never by their modules."""

import io
import pickle
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import cache, reduce
from types import FunctionType
from typing import Any

import numpy as np

import sosfw
from sosfw.cones import Dual
from sosfw.control.conditions import Condition, SolvedProgram
from sosfw.control.system import Dynamics, Field
from sosfw.polynomials import Chebyshev, Monomials, Polynomial, Unknown
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.symbols import Parameter, Reciprocal, Standin
from sosfw.sdp.data import Block, Data
from sosfw.sos.compile.candidate import Candidate, Gram, Identity, Multiple
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Domain, Model
from sosfw.sos.model.angles import Angle
from sosfw.sos.model.definitions import StandinDefinition
from sosfw.sos.model.domain import MatrixInequality
from sosfw.sos.model.ratios import Denominator
from sosfw.sos.model.typed import Source
from sosfw.sos.points.point import FeasiblePoint
from sosfw.sos.results.finding import Finding
from sosfw.sos.verify.cases import Argument, Case, ProvedBound
from sosfw.sos.verify.counterexamples.witness import Witness
from sosfw.sos.verify.ruling import Ruling

# Users' stores hold these names and those of the fields. A class may move or be renamed, but its
# name here stays, and a field that is added needs a default.
_INTERNAL: dict[str, type] = {
    "Angle": Angle,
    "Argument": Argument,
    "Block": Block,
    "Candidate": Candidate,
    "Case": Case,
    "Chebyshev": Chebyshev,
    "Condition": Condition,
    "Coordinates": Coordinates,
    "Data": Data,
    "Denominator": Denominator,
    "Domain": Domain,
    "Dual": Dual,
    "Dynamics": Dynamics,
    "FeasiblePoint": FeasiblePoint,
    "Field": Field,
    "Finding": Finding,
    "Gram": Gram,
    "Identity": Identity,
    "MatrixInequality": MatrixInequality,
    "Model": Model,
    "Monomials": Monomials,
    "Multiple": Multiple,
    "Parameter": Parameter,
    "Polynomial": Polynomial,
    "ProvedBound": ProvedBound,
    "Reciprocal": Reciprocal,
    "Ruling": Ruling,
    "SolvedProgram": SolvedProgram,
    "Source": Source,
    "Standin": Standin,
    "StandinDefinition": StandinDefinition,
    "Unknown": Unknown,
    "Witness": Witness,
}
# Earlier releases stored these classes by their paths, and keys still hold those paths. They are
# part of the format, and stay as they are when a class moves.
FORMER_MODULES = {
    "Angle": "sosfw.sos.model.angles",
    "Denominator": "sosfw.sos.model.ratios",
    "MatrixInequality": "sosfw.sos.model.domain",
    "Reciprocal": "sosfw.polynomials.symbols",
    "Standin": "sosfw.polynomials.symbols",
}
# The stored name of each field that has been renamed, by its class and its name today.
_RENAMED_FIELDS: dict[tuple[type, str], str] = {(Gram, "blocks"): "pieces"}
# For a class that declares no fields, an instance that shows their names and defaults.
_BLANKS: dict[str, Callable[[], Any]] = {
    "Program": lambda: sosfw.Program(),
    "SDP": lambda: sosfw.SDP(np.eye(1), [np.eye(1)], [1]),
}


@cache
def table() -> dict[str, Any]:
    """What each stable name stands for today."""
    return {name: getattr(sosfw, name) for name in sosfw.__all__} | _INTERNAL


@cache
def _names() -> dict[tuple[str, str], str]:
    """The stable name of each (module, name) of today."""
    examples = {("sosfw.examples", name): f"examples.{name}" for name in vars(sosfw.examples)}
    return examples | {(v.__module__, v.__name__): k for k, v in table().items() if callable(v)}


def name_of(value: Any) -> str | None:
    """The stable name of a class, function or method, if it has one."""
    if not isinstance(value, type | FunctionType):
        return None
    owner, dot, member = value.__qualname__.partition(".")
    name = _names().get((value.__module__, owner))
    return name + dot + member if name and "<" not in member else None


def field_names(kind: type) -> dict[str, str]:
    """The fields of a dataclass or named tuple, by the names that they are stored under."""
    names = [f.name for f in fields(kind)] if is_dataclass(kind) else getattr(kind, "_fields", ())
    return {stored_name(kind, name): name for name in names}


def stored_name(kind: type, field: str) -> str:
    """The name that a field of this class is stored under."""
    return _RENAMED_FIELDS.get((kind, field), field.lstrip("_"))


def record(value: Any) -> tuple[str] | tuple[str, dict[str, Any]] | None:
    """The arguments of `restore`, or None where the value's own way to pickle is stable."""
    if name := name_of(value):
        return (name,)
    name = name_of(type(value))
    if name in _BLANKS:
        return name, {key.lstrip("_"): part for key, part in vars(value).items()}
    if not name or not (is_dataclass(value) or isinstance(value, tuple)):
        return None
    names = field_names(type(value))
    state = {key: getattr(value, attribute) for key, attribute in names.items()}
    if isinstance(value, Candidate):
        state["weights"] = _weights(value)
    return name, state


def restore(name: str, state: dict[str, Any] | None = None) -> Any:
    """The class or function of this name, or with `state` an instance of the class."""
    owner, *members = name.split(".")
    kind = reduce(getattr, members, table()[owner])
    if state is None:
        return kind
    if name in _BLANKS:
        blank = _BLANKS[name]()
        names = {key.lstrip("_"): key for key in vars(blank)}
        vars(blank).update({names.get(key, key): part for key, part in state.items()})
        return blank
    names = field_names(kind)
    weights = state.pop("weights") if kind is Candidate else None
    instance = kind(**{names.get(key, key): part for key, part in state.items()})
    if weights is None or np.array_equal(weights, _weights(instance)):
        return instance
    return rekeyed(instance, weights, [0] * len(instance.identities))


# The one path that stored files hold.
restore.__module__ = "sosfw.sweeps"


def _weights(candidate: Candidate) -> np.ndarray:
    """The key of each variable. These come from numpy's random stream, which may change."""
    width = max(map(len, candidate.coordinates.powers), default=0)
    return monomial.keys(np.eye(width, dtype=monomial.DTYPE))


def rekeyed(candidate: Candidate, weights: np.ndarray, salts: Sequence[Any]) -> Candidate:
    """With today's keys on the moments, in place of exponents · weights + the constraint's salt."""
    identities = []
    for index, (identity, salt) in enumerate(zip(candidate.identities, salts, strict=True)):
        support = candidate.support(index)
        support = support[np.argsort(monomial.keys(support))]
        stored = np.einsum("ij,j->i", support, weights[: support.shape[1]], dtype=np.int64) + salt
        places = monomial.find(identity.keys, stored)
        keys, moments = monomial.keys(support[places >= 0]), identity.moments[places[places >= 0]]
        identities.append(replace(identity, keys=keys, moments=moments))
    return replace(candidate, identities=identities)


class _Writer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, sosfw.Error):  # Dask registers a way that adds the traceback.
            return value.__reduce__()
        arguments = record(value)
        return (restore, arguments) if arguments else NotImplemented


class _Loader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if FORMER_MODULES.get(name) == module:
            return restore(name)
        return super().find_class(module, name)


def loads(content: bytes) -> Any:
    """What `dumps` wrote, in this release or in one that stored some classes by their paths."""
    return _Loader(io.BytesIO(content)).load()


def dumps(value: Any) -> bytes:
    """A pickle that `pickle.loads` reads."""
    file = io.BytesIO()
    _Writer(file, protocol=4).dump(value)
    return file.getvalue()
