"""Stores of version 1, whose keys and pickles name the modules and classes of that release."""

import io
import pickle
import weakref
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from sosfw.cones import Cone
from sosfw.errors import Status
from sosfw.polynomials import Monomials, Polynomial
from sosfw.sos import Constraint, Program
from sosfw.sos.compile.candidate import Blocks, Candidate, Gram, Identity, Multiple
from sosfw.sos.results.finding import Finding
from sosfw.sos.verify.ruling import Ruling
from sosfw.sweeps import records
from sosfw.sweeps.fingerprints import Renamed, as_pickled, is_at_default

_CONTENTS = {
    "cones.block": "BlockFW2",
    "cones.cone": "Cone DD Dual FW FW2 PSD",
    "cones.decomposition": "Decomposition",
    "control.bisection": "Bisection bisect",
    "control.region": "Region region_of_attraction",
    "control.results": "Claim Evidence",
    "control.stability": "Lyapunov lyapunov",
    "control.system": "Field System",
    "errors": "Error ModelError NoCertificate Status TooLarge Undecided",
    "plotting": "plot_gram plot_region",
    "polynomials.bases": "monomials",
    "polynomials.polynomial": "Polynomial",
    "polynomials.symbols": "Unknown",
    "proofs.proof": "Proof",
    "proofs.proving": "prove",
    "sdp.constraints": "cvxpy_constraints",
    "sdp.data": "Block Data",
    "sdp.membership": "decompose in_cone",
    "sdp.problem": "SDP",
    "sdp.results": "Bracket SDPSolution",
    "solvers.dispatch": "Stats",
    "sos.bound": "Bound lower_bound",
    "sos.certificate": "Certificate",
    "sos.constraint": "Constraint",
    "sos.domain": "Domain",
    "sos.frame": "Frame",
    "sos.model": "Model",
    "sos.program": "Program",
    "sos.questions": "certify is_sos",
    "sos.solution": "Solution",
    "sos.tightening": "tighten",
    "sweeps": "Outcome sweep",
}
_HOMES = {name: f"sosfw.{home}" for home, names in _CONTENTS.items() for name in names.split()}
_RENAMED = {
    "Claim": "Condition",
    "Evidence": "SolvedProgram",
    "Frame": "Coordinates",
    "System": "Dynamics",
}
# The classes whose instances are only read, on the way to a `Finding`.
_SCAFFOLDING = (
    "Ansatz Answer ConicProblem Cover Function Gram Identity Landscape Layout Lowering Matching "
    "Multiple Outcome Stack"
)
_FORMER_NAMES = {today: former for former, today in _RENAMED.items()}
# The fields that version 1 had, for the classes whose instances a script can build anew.
_FIELDS = {
    "Constraint": "_polynomial _domain _degree _cone _basis _products _sparse _symmetry _linear",
    "Domain": "inequalities equalities",
    "Polynomial": "variables exponents unknowns coefficients rows rounded irrational",
    "Stats": "solver seconds iterations equalities block_sizes error",
}
# Later fields in which two statements may differ, although they were one to version 1.
_NOT_TOLD_APART = {"slabs", "source", "strict"}
_PROGRAM_FIELDS = ("variables", "_unknowns", "_constraints", "_objective", "_sign")
# The lengths of the named tuples that have grown since.
_TUPLE_LENGTHS = {"Condition": 3, "SolvedProgram": 2}
# By the id of each living object that `loads` converted, the state that its file held.
_STORED_STATES: dict[int, dict[str, Any]] = {}


def describe(value: Any) -> Renamed | list[Any] | str | None:
    """For `fingerprint`: what version 1 made of one of sosfw's classes, functions or objects."""
    if isinstance(value, Renamed):
        return value
    if isinstance(value, _Bare) and not vars(value):
        return as_pickled(type(value), None, *value.arguments)
    if name := records.name_of(value):
        return _describe_name(name)
    name = records.name_of(type(value)) or ""
    if name in _TUPLE_LENGTHS:
        return _instance(name, None, *value[: _TUPLE_LENGTHS[name]])
    state = _former_state(value, name)
    return None if state is None else _instance(name, state)


def _describe_name(name: str) -> list[Any] | str | None:
    if name == "prove":  # Its digest covered its table of dispatch.
        return "413729702e7d8906ff09c75692a3f4f4"
    name = _FORMER_NAMES.get(name, name)
    home = _HOMES.get(name.partition(".")[0])
    return [home, name] if home else None


def _instance(name: str, state: dict[str, Any] | None, *arguments: Any) -> Renamed:
    """An instance of the class with this stable name, as version 1 pickled it."""
    parts = as_pickled(records.restore(name), state, *arguments)
    return Renamed(_FORMER_NAMES.get(name, name), parts)


def _former_state(value: Any, name: str) -> dict[str, Any] | None:
    """The attributes that the object had in version 1. None if that could not have made it."""
    if isinstance(value, Program):  # It may have changed since it was read.
        return _program_state(value)
    if id(value) in _STORED_STATES:
        return _STORED_STATES[id(value)]
    if name not in _FIELDS:
        return None
    former = {attribute.lstrip("_"): attribute for attribute in _FIELDS[name].split()}
    later = [f for f in fields(value) if f.name not in {*former, *_NOT_TOLD_APART}]
    if not all(is_at_default(value, field) for field in later):
        return None
    state = {attribute: getattr(value, key) for key, attribute in former.items()}
    if isinstance(value, Constraint) and value.linear and value.cone is not None:
        state["_polynomial"] = _checked_constant(value.polynomial)
    return state


def _program_state(program: Program) -> dict[str, Any] | None:
    attributes = vars(program)
    if any(content for key, content in attributes.items() if key not in _PROGRAM_FIELDS):
        return None
    state = {key: attributes[key] for key in _PROGRAM_FIELDS}
    objective = state["_objective"]
    if objective.variables or len(objective.keys):
        state["_objective"] = _checked_constant(objective)
    return state


def _checked_constant(p: Polynomial) -> Polynomial | Renamed:
    """An objective or a linear inequality, in which version 1 had cached `used` by checking it."""
    if id(p) in _STORED_STATES:
        return p
    state = _former_state(p, "Polynomial") or {}
    return _instance("Polynomial", state | {"used": p.used})


def loads(content: bytes) -> Any:
    """A pickle of version 1, with today's objects in it."""
    return _Reader(io.BytesIO(content)).load()


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if _HOMES.get(name.partition(".")[0]) != module:
            is_read = module.startswith("sosfw.") and name in _SCAFFOLDING.split()
            return _bare_class(module, name) if is_read else super().find_class(module, name)
        name = _RENAMED.get(name, name)
        kind = records.restore(name)
        has_fields = isinstance(kind, type) and (records.field_names(kind) or name == "Program")
        if not has_fields or issubclass(kind, Cone | tuple):
            return kind
        return type(name, (kind,), {"__setstate__": _convert})


class _Bare:
    """An object of a class that is gone: its attributes, or a named tuple's `arguments`."""

    __slots__ = ("arguments", "__dict__")
    arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> "_Bare":
        bare = super().__new__(cls)
        bare.arguments = arguments
        return bare

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


@cache
def _bare_class(module: str, name: str) -> type:
    return type(name, (_Bare,), {"__module__": module})


def _convert(stand_in: Any, old: dict[str, Any]) -> None:
    """Turn into today's class of the same name, in place, so that every reference stays right."""
    name = type(stand_in).__name__
    state = {key.lstrip("_"): part for key, part in old.items()}
    if name == "Certificate":
        state |= vars(state["identity"])
    if name in ("Bound", "Certificate", "Solution"):
        ruling = _ruling(state["outcome"], state.get("tol", 1e-6), name == "Bound")
        state["finding"] = Finding(ruling, state["outcome"].answer.stats, state.get("unknowns", ()))
    kept = records.field_names(type(stand_in)) or state
    converted = records.restore(name, {key: state[key] for key in kept if key in state})
    vars(stand_in).update(vars(converted))
    object.__setattr__(stand_in, "__class__", type(converted))
    # A later case may take this object, and its key in version 1 came from the old state.
    _STORED_STATES[id(stand_in)] = old
    weakref.finalize(stand_in, _STORED_STATES.pop, id(stand_in), None)


def _ruling(outcome: Any, tol: float, is_bound: bool) -> Ruling:
    answer, candidate = outcome.answer, _candidate(outcome.matching, outcome.answer)
    status, margin = answer.status, float(answer.margin * outcome.matching.unit)
    if is_bound and status == Status.optimal:
        candidate = candidate.worsened(margin)
        candidate.unknowns[0] = -answer.value * outcome.matching.unit - margin  # to the last digit
    separates = status == Status.infeasible
    return Ruling(status, candidate, tol, margin=margin, reason=answer.reason, separates=separates)


def _candidate(matching: Any, answer: Any) -> Candidate:
    """x holds the unknowns, the coefficients of each multiple, and the lowered Gram matrices."""
    model, frame, problem = matching.model, matching.frame, matching.problem
    x = np.zeros(len(problem.c)) if answer.x is None else answer.x
    y = np.zeros(len(problem.b)) if answer.y is None else answer.y
    stacks = _stacks(matching.lowering.parts, x[problem.layout.free :])
    identities, row, column = [], 0, len(model.cost)
    for ansatz, powers, size in zip(matching.ansatzes, frame.powers, frame.sizes, strict=True):
        grams, multiples = [], []
        for gram in ansatz.grams:
            factor, pieces = _factor(gram.multiplier, powers, size), []
            for sets, matrices in stacks:
                in_gram = (row <= sets[:, 0]) & (sets[:, 0] < row + len(gram.basis))
                if in_gram.any():
                    pieces.append((sets[in_gram] - row, matrices[in_gram] * factor))
            grams.append(Gram(gram.factors, Monomials(gram.basis), gram.cone, pieces))
            row += len(gram.basis)
        for t in ansatz.multiples:
            values = x[column : column + len(t.basis)]
            column += len(t.basis)
            factor = _factor(t.multiplier, powers, size)
            multiples.append(Multiple(t.index, Monomials(t.basis), values * factor))
        identities.append(Identity(grams, multiples, matching.keys, -y))
    unknowns = np.ldexp(x[: len(model.cost)], frame.unknowns)
    # The weights that version 1 drew, from the raw stream, which numpy promises to keep.
    raw = np.random.PCG64(1903_04938).random_raw(max(map(len, frame.powers), default=0))
    weights = (raw ^ np.uint64(2**63)).view(np.int64) | 1
    salts = np.arange(len(identities)) * 0x5851F42D4C957F2D
    return records.rekeyed(Candidate(model, frame, unknowns, identities), weights, list(salts))


def _stacks(parts: list[tuple[np.ndarray, np.ndarray | None]], x: np.ndarray) -> Blocks:
    """The pieces of all Gram matrices, as the diagonal blocks of one."""
    stacks, start = [], 0
    for sets, generators in parts:
        count, size = sets.shape
        width = size**2 if generators is None else generators.shape[1]
        values = x[start : start + count * width].reshape(count, width)
        start += count * width
        if generators is not None:
            values = np.einsum("cg,cgij->cij", values, generators)
        stacks.append((sets, values.reshape(count, size, size)))
    return stacks


def _factor(g: Any, powers: np.ndarray, size: int) -> float:
    """What undoes the scaling of p and of the multiplier g to unit size."""
    return 2.0 ** (size - np.round(np.log2(np.abs(g.floats)) + g.exponents @ powers).max())
