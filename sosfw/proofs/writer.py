"""The one writer: from exact statements and typed claims to JSON, and from that to a file."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import sympy as sp
from flint import fmpq

from sosfw.errors import ModelError
from sosfw.files import write_atomically
from sosfw.proofs.checker import reading
from sosfw.proofs.checker.reading import Document
from sosfw.proofs.checker.schema import Statement
from sosfw.sos.verify.exact.identity import (
    ExactCase,
    ExactIdentity,
    ExactStatement,
    Square,
    Term,
    Terms,
)

# In a file, an object or a list that lies less deep than this has one line for each of its items.
# The document has depth 0, its statements and claims depth 2, and their fields depth 3.
_OBJECTS_INLINE_FROM = 3
_LISTS_INLINE_FROM = 4


def statement(exact: ExactStatement) -> Statement:
    """A statement as a file holds it. If it has one identity, it needs no list of cases."""
    written = {
        "name": exact.name,
        "variables": list(exact.variables),
        "rows": exact.rows,
        "polynomial": terms(exact.polynomial),
        "bound": str(exact.bound),
        "inequalities": list(map(terms, exact.inequalities)),
        "equalities": list(map(terms, exact.equalities)),
    }
    if exact.matrices:
        written["matrices"] = [{"rows": rows, "polynomial": terms(G)} for rows, G in exact.matrices]
    first, *others = exact.cases
    if first.kind == "bound" and first.identity and not others:
        return written | _identity(first.identity)
    return written | _identity(ExactIdentity()) | {"cases": list(map(_case, exact.cases))}


def read_back(written: Statement) -> ExactStatement:
    """The inverse of `statement`, for one with one identity and no matrix in it."""

    def read(listed: list[Any]) -> Terms:
        return tuple(Term(fmpq(c), tuple(powers.items())) for c, powers in listed)

    squares = (
        Square(fmpq(s["weight"]), tuple(s["inequalities"]), (read(s["polynomial"]),))
        for s in written["squares"]
    )
    multiples = ((t["equality"], read(t["polynomial"])) for t in written["multiples"])
    return ExactStatement(
        variables=tuple(written["variables"]),
        rows=0,
        polynomial=read(written["polynomial"]),
        bound=fmpq(written["bound"]),
        inequalities=tuple(map(read, written["inequalities"])),
        equalities=tuple(map(read, written["equalities"])),
        matrices=(),
        cases=(ExactCase("bound", identity=ExactIdentity(tuple(squares), tuple(multiples))),),
    )


def with_bound(written: Statement, bound: fmpq) -> Statement:
    """A statement about a scalar with this bound, and with the same polynomial - bound."""
    constant = bound - fmpq(written["bound"])
    constant += sum(fmpq(c) for c, powers in written["polynomial"] if not powers)
    polynomial = [[c, powers] for c, powers in written["polynomial"] if powers]
    polynomial += [[str(constant), {}]] if constant else []
    return written | {"polynomial": polynomial, "bound": str(bound)}


def terms(polynomial: Terms) -> list[Any]:
    return [
        [str(c), dict(powers), list(position)] if position else [str(c), dict(powers)]
        for c, powers, position in polynomial
    ]


def claim(value: Any, values: Mapping[sp.Symbol, fmpq]) -> Any:
    """A claim or any part of one, with its trees as a file holds them.

    Args:
        values: The numbers that stand in the place of a program's unknowns and parameters.
    """
    match value:
        case fmpq():
            return str(value)
        case sp.Symbol() if value in values:
            return str(values[value])
        case sp.Symbol():
            return ["symbol", value.name]
        case dict():
            return {key: claim(part, values) for key, part in value.items()}
        case ("constant", sp.Expr() as number):
            raise ModelError(f"A proof cannot hold the irrational number {number}.")
        case tuple() | list():
            return [claim(part, values) for part in value]
    return value


def save(document: Document, path: str | os.PathLike[str]) -> None:
    """Write a whole file or none: an older file survives any failure."""
    text = _layout(document) + "\n"
    if len(text) > reading.MAX_BYTES:
        limit = f"a proof file holds at most {reading.MAX_BYTES:,} bytes"
        raise ModelError(f"Cannot write {path}: {limit}.")
    try:
        write_atomically(Path(path), text.encode())
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror}.") from None


def _case(case: ExactCase) -> dict[str, Any]:
    written: dict[str, Any] = {"kind": case.kind}
    if case.polynomial is not None:
        written["polynomial"] = terms(case.polynomial)
    return written if case.identity is None else written | _identity(case.identity)


def _identity(identity: ExactIdentity) -> dict[str, Any]:
    return {
        "squares": list(map(_square, identity.squares)),
        "multiples": [{"equality": k, "polynomial": terms(t)} for k, t in identity.multiples],
    }


def _square(square: Square) -> dict[str, Any]:
    written = {"weight": str(square.weight), "inequalities": list(square.factors)}
    if square.matrix is None:
        return written | {"polynomial": terms(square.column[0])}
    return written | {"matrix": square.matrix, "column": list(map(terms, square.column))}


def _layout(value: Any, depth: int = 0) -> str:
    """JSON with one line for each field, each constraint and each square."""
    if isinstance(value, dict) and depth < _OBJECTS_INLINE_FROM:
        items = [f"{json.dumps(key)}: {_layout(item, depth + 1)}" for key, item in value.items()]
        return "{" + _one_to_a_line(items, depth) + "}"
    if depth < _LISTS_INLINE_FROM and _has_long_items(value):
        items = [_layout(item, depth + 1) for item in value]
        return "[" + _one_to_a_line(items, depth) + "]"
    return json.dumps(value, separators=(",", ":"))


def _has_long_items(value: Any) -> bool:
    """Whether this is a list with items, other than names or a tree, which start with text."""
    return isinstance(value, list) and len(value) > 0 and not isinstance(value[0], str)


def _one_to_a_line(items: list[str], depth: int) -> str:
    """What stands between two brackets: the items, one space further in than the closing one."""
    outer = "\n" + " " * depth
    inner = outer + " "
    return inner + f",{inner}".join(items) + outer
