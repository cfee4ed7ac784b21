"""Check a user's NumPy or SciPy data and stack it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sosfw.errors import ModelError
from sosfw.sdp.data import KINDS, Block, Data, locate, require_room, starts, transposed

# Mirrored entries may differ by this share of the largest entry of C, or of their A[i].
_ASYMMETRY = 1e-10


def gather(C: Sequence[Any], A: Sequence[Any], b: Any, kinds: Sequence[str] | None) -> Data:
    """The minimisation in which C and each A[i] are lists of blocks."""
    blocks = _blocks(C, kinds)
    b = vector(b, "b")
    if len(A) != len(b):
        raise ModelError(f"A has {len(A)} equalities, but b has {len(b)} entries.")
    return Data(blocks, _stack(blocks, [C, *A]), b)


def listed(values: Any, name: str, items: str) -> list[Any]:
    """The items of a list, or of the first axis of a dense array."""
    is_iterable = isinstance(values, Iterable) and getattr(values, "ndim", 1) > 0
    if not is_iterable or isinstance(values, str) or sparse.issparse(values):
        raise ModelError(f"{name} must be a list of {items}.")
    return list(values)


def is_one_block(C: Any, kinds: Sequence[str] | None) -> bool:
    """Whether C is one array, perhaps typed as nested lists, and not a list of blocks."""
    if not isinstance(C, list | tuple):
        return True
    if kinds is not None and len(kinds) == len(C):
        return False
    if all(isinstance(row, list | tuple) and len(row) == len(C) for row in C):
        return all(np.isscalar(entry) for row in C for entry in row)
    return all(np.isscalar(entry) for entry in C)


def real(value: Any, name: str) -> Any:
    """The value as a dense or sparse array of finite floats."""
    try:
        array = sparse.coo_array(value) if sparse.issparse(value) else np.asarray(value)
        is_complex = np.iscomplexobj(array)
        if not is_complex:
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} must be an array of numbers.") from None
    if is_complex:
        raise ModelError(f"{name} is complex, and complex data is not supported.")
    if not np.isfinite(array.data if sparse.issparse(array) else array).all():
        raise ModelError(f"{name} has an entry that is NaN or infinite.")
    return array


def vector(value: Any, name: str) -> np.ndarray:
    """A row or a column, dense or sparse, as a flat array."""
    array = real(value, name)
    long_axes = [length for length in array.shape if length > 1]
    if len(long_axes) > 1:
        raise ModelError(f"{name} must be a vector, but its shape is {array.shape}.")
    require_room([Block("free", max(array.shape, default=1))], name)
    return np.ravel(array.toarray() if sparse.issparse(array) else array)


def _blocks(C: Sequence[Any], kinds: Sequence[str] | None) -> tuple[Block, ...]:
    """The blocks that the shapes in C describe."""
    if kinds is not None and len(kinds) != len(C):
        raise ModelError(f"kinds has {len(kinds)} entries, but C has {len(C)} blocks.")
    blocks = []
    for k, part in enumerate(C):
        shape = real(part, f"Block {k} of C").shape
        blocks.append(_block(shape, None if kinds is None else kinds[k], k))
    require_room(blocks, "This SDP")
    return tuple(blocks)


def _block(shape: tuple[int, ...], kind: str | None, k: int) -> Block:
    """Block k, which has this shape in C. Without a kind, the shape decides."""
    if not kind:
        kind = "psd" if len(shape) > 1 else "nonneg"
    if kind not in KINDS:
        raise ModelError(f"kinds[{k}] is {kind!r}. Choose from {', '.join(KINDS)}.")
    block = Block(kind, shape[0] if shape else 1)
    least_size = 2 if kind == "rsoc" else 1
    if block.shape != (shape or (1,)) or block.size < least_size:
        form = "a square matrix" if kind == "psd" else "a vector"
        raise ModelError(f"Block {k} of C has shape {shape}, but a {kind} block needs {form}.")
    return block


def _stack(blocks: Sequence[Block], rows: Sequence[Any]) -> sparse.csr_array:
    """C and then each A[i], given block by block, as the rows of one matrix."""
    first = starts(blocks)
    entries = [np.zeros((3, 0))]  # tables whose three rows hold rows, columns and values
    for i, row in enumerate(rows):
        if not isinstance(row, list | tuple) or len(row) != len(blocks):
            raise ModelError(f"{_name(i)} must be a list of {len(blocks)} blocks, like C.")
        for k, part in enumerate(row):
            if part is not None:
                columns, values = _nonzeros(part, blocks[k], f"Block {k} of {_name(i)}")
                entries.append(np.array([np.full(len(values), i), first[k] + columns, values]))
    table = np.hstack(entries)
    matrix = sparse.csr_array((table[2], table[:2].astype(int)), shape=(len(rows), first[-1]))
    return _symmetric(blocks, matrix)


def _nonzeros(part: Any, block: Block, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The places in the block, and the values, of the part's nonzero entries."""
    array = real(part, name)
    if (array.shape or (1,)) != block.shape:
        raise ModelError(f"{name} has shape {array.shape}, but that of C has {block.shape}.")
    if sparse.issparse(array):
        return np.ravel_multi_index(array.coords, block.shape), array.data
    return np.flatnonzero(array), array[array != 0]


def _symmetric(blocks: Sequence[Block], rows: sparse.csr_array) -> sparse.csr_array:
    """The rows made exactly symmetric. It is an error unless they nearly are."""
    mirror = transposed(blocks, rows)
    skew = sparse.coo_array(rows - mirror)
    row_sizes = abs(rows).max(axis=1).toarray()
    wrong = np.flatnonzero(abs(skew.data) > _ASYMMETRY * row_sizes[skew.row])
    if len(wrong):
        k, i, j = np.ravel(locate(blocks, skew.col[wrong[:1]]))
        raise ModelError(
            f"Block {k} of {_name(skew.row[wrong[0]])} is not symmetric: entries ({i}, {j}) and "
            f"({j}, {i}) differ. Pass (M + M.T) / 2 if that is what you mean."
        )
    return rows / 2 + mirror / 2


def _name(row: int) -> str:
    """What the user calls this row of the stacked matrix."""
    return f"A[{row - 1}]" if row else "C"
