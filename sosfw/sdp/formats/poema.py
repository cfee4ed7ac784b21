"""POEMA's files of the type "sdp".

Such a file minimises cᵀy subject to Σ yᵢ·Aᵢ - A₀ ⪰ 0 for each of its matrices, and to linear
constraints Cy ≥ d or Cy = d. That is SDPA's form, so the SDP that is read is its dual.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sosfw import memory, poema
from sosfw.errors import ModelError
from sosfw.poema import expect, field, index, number
from sosfw.sdp.data import Block, Data

# Values by their place in `Data.rows`, whose row 0 holds the constants, and row i those of yᵢ.
_Values = dict[tuple[int, int], float]

_EQUALITY, _INEQUALITY = 0, 1  # as "lsi_op" writes them
_LARGEST_SIZE = 10**9  # of a matrix: more than any memory holds, yet its square fits in 64 bits
_BYTES_PER_ENTRY = 200  # of a matrix, while the file is read
_QUOTED_CHARACTERS = 40  # of an unknown type, in an error
_MATRIX_FIELDS = 5  # of an entry in "lmi_symat"
_LINEAR_FIELDS = 3  # of an entry in "lsi_mat"


def read(content: bytes) -> Data:
    """Return the SDP whose dual the file states. It has the same value, and the same `y`."""
    document = poema.parse(content)
    kind = document["type"]
    if kind != "sdp":
        way = " Use sosfw.Problem.read, or sosfw minimize." if kind == "polynomial" else ""
        raise ModelError(
            f'It is a POEMA file of the type {kind[:_QUOTED_CHARACTERS]!r}, not "sdp".{way}'
        )
    poema.require_real_variables(document)
    expect("objective" in document, "The file", 'an object with an "objective"', document)
    cost = [float(number(c, "A cost")) for c in _vector(document, "objective")]
    _require_count(document, "nvar", len(cost), '"objective"')

    constraints = field(document, "constraints", dict, "The file")
    if constraints.get("lmi_lrmat"):
        raise ModelError('Its matrices are given by factors, in "lmi_lrmat", which is not read.')
    sizes = [index(n, 1, _LARGEST_SIZE, "A size") for n in _vector(constraints, "msizes")]
    _require_count(constraints, "nlmi", len(sizes), '"msizes"')
    width = sum(size * size for size in sizes)
    memory.require(_BYTES_PER_ENTRY * width, "An SDP with these matrices", "Check its sizes.")
    relations = _relations(constraints)

    # After the matrices come the equalities, and then the inequalities.
    columns = width + np.argsort(np.argsort(relations, kind="stable"))
    values = _matrix_entries(constraints, sizes, len(cost))
    values |= _linear_entries(constraints, columns.tolist(), len(cost))
    expect(values, '"constraints"', "at least one", constraints)

    blocks = [Block("psd", size) for size in sizes]
    blocks.append(Block("free", relations.count(_EQUALITY)))
    blocks.append(Block("nonneg", relations.count(_INEQUALITY)))
    places = tuple(zip(*values, strict=True))
    shape = 1 + len(cost), width + len(relations)
    rows = sparse.csr_array((list(values.values()), places), shape)
    return Data(tuple(block for block in blocks if block.size), rows, np.array(cost), maximize=True)


def _relations(constraints: dict[str, Any]) -> list[int]:
    """Return the kind of each linear constraint. Without "lsi_op", all are inequalities."""
    count = len(_vector(constraints, "lsi_vec"))
    _require_count(constraints, "nlsi", count, '"lsi_vec"')
    if "lsi_op" not in constraints:
        return [_INEQUALITY] * count
    listed = _vector(constraints, "lsi_op")
    expect(len(listed) == count, '"lsi_op"', 'as long as "lsi_vec"', listed)
    return [index(kind, _EQUALITY, _INEQUALITY, 'Each of "lsi_op"') for kind in listed]


def _matrix_entries(constraints: dict[str, Any], sizes: list[int], variables: int) -> _Values:
    """Return both triangles of every Aᵢ, from entries [value, i, matrix, row, column]."""
    starts = np.cumsum([0, *(size * size for size in sizes)], dtype=object).tolist()
    values: _Values = {}
    for entry in _table(constraints, "lmi_symat", _MATRIX_FIELDS):
        value = float(number(entry[0], 'A value in "lmi_symat"'))
        variable = index(entry[1], 0, variables, 'A variable in "lmi_symat"')
        matrix = index(entry[2], 1, len(sizes), 'A matrix in "lmi_symat"') - 1
        start, size = starts[matrix], sizes[matrix]
        i, j = (index(place, 1, size, 'A row in "lmi_symat"') - 1 for place in entry[3:])
        _put(values, (variable, start + i * size + j), value, entry)
        _put(values, (variable, start + j * size + i), value, entry)
    return values


def _linear_entries(constraints: dict[str, Any], columns: list[int], variables: int) -> _Values:
    """Return C and d, where `columns` has a column for each linear constraint."""
    values: _Values = {}
    for column, side in zip(columns, _vector(constraints, "lsi_vec"), strict=True):
        values[0, column] = float(number(side, 'A value in "lsi_vec"'))
    entries = _table(constraints, "lsi_mat", _LINEAR_FIELDS)
    is_transposed = _is_transposed(entries, len(columns), variables)
    for entry in entries:
        row, variable = reversed(entry[1:]) if is_transposed else entry[1:]
        row = index(row, 1, len(columns), 'A row in "lsi_mat"')
        variable = index(variable, 1, variables, 'A variable in "lsi_mat"')
        value = float(number(entry[0], 'A value in "lsi_mat"'))
        _put(values, (variable, columns[row - 1]), value, entry)
    return values


def _is_transposed(entries: list[Any], rows: int, variables: int) -> bool:
    """Whether the entries of C can only be [value, variable, row].

    The format has [value, row, variable], and that holds wherever it fits. POEMA's converter from
    SDPA writes the other order, and some published files come from it.
    """
    first, second = (
        [index(entry[k], 1, max(rows, variables), 'An index in "lsi_mat"') for entry in entries]
        for k in (1, 2)
    )
    if max(first, default=0) <= rows and max(second, default=0) <= variables:
        return False
    # One mistyped index must not turn the whole matrix round, so every row has to be there.
    return max(first) <= variables and set(second) == set(range(1, rows + 1))


def _put(values: _Values, place: tuple[int, int], value: float, entry: list[Any]) -> None:
    if values.setdefault(place, value) != value:
        raise ModelError(f"The entry {entry} has the place of an earlier one, but another value.")


def _vector(owner: dict[str, Any], name: str) -> list[Any]:
    """Return a list, which is empty if it is missing. MATLAB writes a list of one as its item."""
    value = owner.get(name, [])
    return value if type(value) is list else [value]


def _table(owner: dict[str, Any], name: str, width: int) -> list[list[Any]]:
    """Return a list of entries of `width` numbers. MATLAB writes a list of one as its item."""
    entries = _vector(owner, name)
    if entries and not any(type(entry) is list for entry in entries):
        entries = [entries]
    for entry in entries:
        is_entry = type(entry) is list and len(entry) == width
        expect(is_entry, f'Each of "{name}"', f"{width} numbers", entry)
    return entries


def _require_count(owner: dict[str, Any], name: str, count: int, counted: str) -> None:
    """Refuse a count that disagrees with its list. It may be left out."""
    if name in owner:
        is_right = _vector(owner, name) == [count]
        expect(is_right, f'"{name}"', f"{count:,}, the length of {counted}", owner[name])
