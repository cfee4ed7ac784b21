"""What a well-formed statement holds. `sizes.py` says how large its identities may be."""

from collections.abc import Iterator
from typing import Any

from . import cases, sizes
from .shapes import as_list, expect, has_fields, integer, rational

MAX_EXPONENT = 10_000
MAX_VARIABLES = 10_000
MAX_FACTORS = 100  # inequalities that multiply one square
MAX_DEPTH = 2000  # of cases inside each other

Statement = dict[str, Any]

_FIELDS = [
    "name",
    "variables",
    "rows",
    "polynomial",
    "bound",
    "inequalities",
    "equalities",
    "squares",
    "multiples",
]
_OPTIONAL = {1: [], 2: ["cases", "matrices"], 3: ["cases", "matrices", "integers"]}  # by version
_CASES = {
    "split": ["kind", "polynomial"],
    "branch": ["kind", "polynomial"],
    "derive": ["kind", "polynomial", "squares", "multiples"],
    "bound": ["kind", "squares", "multiples"],
    "empty": ["kind", "squares", "multiples"],
}
# How many parts of the domain each kind of case leaves to later cases. See `cases.py`.
_PARTS_OPENED = {"split": 2, "branch": 2, "derive": 1, "bound": 0, "empty": 0}


def validate(statements: Any, version: int) -> None:
    """Raise `Malformed` unless the statements are well formed and small enough to check."""
    expect(as_list(statements, "statements"), "statements", "at least one", statements)
    tally = sizes.Tally()
    for index, statement in enumerate(statements):
        where = f"statements[{index}]"
        for identity in _identities(statement, version, where):
            tally.add(identity, where)


def _identities(statement: Any, version: int, where: str) -> Iterator[Statement]:
    """Each plain statement that there is to check, once it is known to be well formed."""
    expect(isinstance(statement, dict), where, "an object", statement)
    has_fields(statement, _FIELDS + [key for key in _OPTIONAL[version] if key in statement], where)
    _statement(statement, where)
    if "cases" not in statement:
        yield statement
        return
    rest = statement["squares"] + statement["multiples"]
    expect(not rest, f"the squares and multiples of {where}", "in its cases", rest)
    _cases(statement, where)
    for count, identity in enumerate(cases.identities(statement)):
        _statement(identity, f"identity {count} of {where}")
        yield identity


def _cases(statement: Statement, where: str) -> None:
    """Each case is well formed, and not nested too deeply.

    A case takes the part of the domain that was opened last, and lies one level below the case
    that opened it. If no part is open, `cases.identities` will refuse the statement.
    """
    depths_of_open_parts = [1]  # at first, the whole domain
    for count, case in enumerate(as_list(statement["cases"], f"{where}.cases")):
        place = f"{where}.cases[{count}]"
        _case(case, statement, place)
        depth = depths_of_open_parts.pop() if depths_of_open_parts else 0
        integer(depth, MAX_DEPTH, f"the depth of {place}")
        depths_of_open_parts += [depth + 1] * _PARTS_OPENED[case["kind"]]


def _case(case: Any, statement: Statement, where: str) -> None:
    kind = case.get("kind") if isinstance(case, dict) else False
    expect(kind in tuple(_CASES), f"the kind of {where}", f"one of {tuple(_CASES)}", kind)
    has_fields(case, _CASES[str(kind)], where)
    names = statement.get("integers", []) if kind == "branch" else statement["variables"]
    terms = case.get("polynomial", [])
    _scalar(terms, set(names), f"{where}.polynomial")
    if kind == "branch":
        is_whole = not any("/" in coefficient for coefficient, _ in terms)
        expect(is_whole, f"the coefficients of {where}", "integers", terms)


def _statement(statement: Statement, where: str) -> None:
    """Each field but the cases is well formed."""
    expect(isinstance(statement["name"], str), f"{where}.name", "text", statement["name"])
    names = _variables(statement, where)
    integer(statement["rows"], MAX_VARIABLES, f"{where}.rows")
    rational(statement["bound"], f"{where}.bound")
    _matrix(statement["polynomial"], names, statement["rows"], f"{where}.polynomial")
    _domain(statement, names, where)
    for index, square in enumerate(as_list(statement["squares"], f"{where}.squares")):
        _square(square, statement, names, f"{where}.squares[{index}]")
    for index, multiple in enumerate(as_list(statement["multiples"], f"{where}.multiples")):
        _multiple(multiple, statement, names, f"{where}.multiples[{index}]")


def _variables(statement: Statement, where: str) -> set[str]:
    """The names of the variables, once they are known to be well formed."""
    names = as_list(statement["variables"], f"{where}.variables", MAX_VARIABLES)
    are_distinct = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    expect(are_distinct, f"{where}.variables", "distinct names", names)
    integers = as_list(statement.get("integers", []), f"{where}.integers")
    expect(all(name in names for name in integers), f"{where}.integers", "variables", integers)
    return set(names)


def _domain(statement: Statement, names: set[str], where: str) -> None:
    for key in ("inequalities", "equalities"):
        for index, terms in enumerate(as_list(statement[key], f"{where}.{key}")):
            _scalar(terms, names, f"{where}.{key}[{index}]")
    for index, G in enumerate(as_list(statement.get("matrices", []), f"{where}.matrices")):
        place = f"{where}.matrices[{index}]"
        has_fields(G, ["rows", "polynomial"], place)
        integer(G["rows"], MAX_VARIABLES, f"{place}.rows")
        expect(G["rows"] > 0, f"{place}.rows", "at least 1", G["rows"])
        _matrix(G["polynomial"], names, G["rows"], f"{place}.polynomial")


def _square(square: Any, statement: Statement, names: set[str], where: str) -> None:
    """A weight and some inequalities, times s², or times s'Gs for a matrix G of the domain."""
    has_matrix = isinstance(square, dict) and "matrix" in square
    root = ["matrix", "column"] if has_matrix else ["polynomial"]
    has_fields(square, ["weight", "inequalities", *root], where)
    rational(square["weight"], f"{where}.weight")
    for factor in as_list(square["inequalities"], f"{where}.inequalities", MAX_FACTORS):
        integer(factor, len(statement["inequalities"]) - 1, f"an inequality of {where}")
    if not has_matrix:
        _vector(square["polynomial"], names, statement["rows"], f"{where}.polynomial")
        return
    matrices = statement.get("matrices", [])
    integer(square["matrix"], len(matrices) - 1, f"{where}.matrix")
    size, column = matrices[square["matrix"]]["rows"], square["column"]
    expect(len(as_list(column, where)) == size, f"{where}.column", f"{size} long", column)
    for terms in column:
        _vector(terms, names, statement["rows"], f"{where}.column")


def _multiple(multiple: Any, statement: Statement, names: set[str], where: str) -> None:
    has_fields(multiple, ["equality", "polynomial"], where)
    integer(multiple["equality"], len(statement["equalities"]) - 1, f"{where}.equality")
    _matrix(multiple["polynomial"], names, statement["rows"], f"{where}.polynomial")


def _scalar(terms: Any, names: set[str], where: str) -> None:
    """A polynomial whose terms have no position."""
    polynomial(terms, names, rows=0, indices=0, where=where)


def _vector(terms: Any, names: set[str], rows: int, where: str) -> None:
    """A vector of polynomials, with each term at a position [i]. With no rows, it is a scalar."""
    polynomial(terms, names, rows, indices=1, where=where)


def _matrix(terms: Any, names: set[str], rows: int, where: str) -> None:
    """A symmetric matrix, with each term at a position [i, j]. With no rows, it is a scalar."""
    polynomial(terms, names, rows, indices=2, where=where)


def polynomial(terms: Any, names: set[str], rows: int, indices: int, where: str) -> None:
    """Terms are [coefficient, powers], and if there are rows also a position.

    Args:
        names: The variables that the powers may use.
        rows: The size of the vector or the matrix, or 0 for a scalar.
        indices: How many numbers a position has.
    """
    fields = ["coefficient", "powers", "position"] if rows else ["coefficient", "powers"]
    shape = f"[{', '.join(fields)}]"
    for count, term in enumerate(as_list(terms, where)):
        place = f"{where}[{count}]"
        expect(isinstance(term, list) and len(term) == len(fields), place, shape, term)
        coefficient, powers = term[0], term[1]
        rational(coefficient, f"the coefficient of {place}")
        has_known_names = isinstance(powers, dict) and powers.keys() <= names
        expect(has_known_names, f"the powers of {place}", "{variable: exponent}", powers)
        for power in powers.values():
            integer(power, MAX_EXPONENT, f"an exponent of {place}")
        if rows:
            _position(term[2], rows, indices, f"the position of {place}")


def _position(position: Any, rows: int, indices: int, where: str) -> None:
    expect(len(as_list(position, where)) == indices, where, f"{indices} long", position)
    for index in position:
        integer(index, rows - 1, where)
    expect(position == sorted(position), where, "in the upper triangle", position)
