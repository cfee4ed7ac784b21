"""SeDuMi's .mat files: minimise c·x subject to A x = b, with x in the cone K."""

import io
from typing import Any

import numpy as np
from scipy import sparse

from sosfw.errors import ModelError
from sosfw.sdp.arrays import real, vector
from sosfw.sdp.data import KINDS, Block, Data, locate, require_room, transposed
from sosfw.sdp.formats import matfile

# The field of K for each kind of block, and the fields that are refused.
_FIELDS = {"free": "f", "nonneg": "l", "soc": "q", "rsoc": "r", "psd": "s"}
_UNSUPPORTED = {
    "xcomplex": "complex variables",
    "scomplex": "complex Hermitian blocks",
    "ycomplex": "complex constraints",
    "z": "complex Hermitian blocks",
    "e": "exponential cones",
    "ep": "exponential cones",
    "p": "power cones",
}
# An error lists so many of the file's variables.
_MOST_LISTED = 20


def read(content: bytes) -> Data:
    """The problem in the bytes of a file. As in SeDuMi, PSD coefficients are symmetrised."""
    variables = _load(content)
    blocks = _blocks(_find(variables, "K"))
    require_room(blocks, "The cone K")
    width = sum(block.width for block in blocks)
    b = vector(_find(variables, "b"), "b")
    A = _constraints(variables, len(b), width)
    b = _expanded(b, A.shape[0], "b")
    c = _expanded(vector(_find(variables, "c", "C"), "c"), width, "c")
    rows = sparse.vstack([sparse.csr_array(c[None]), A], format="csr")
    return Data(blocks, rows / 2 + transposed(blocks, rows) / 2, b)


def _load(content: bytes) -> dict[str, Any]:
    """The file's variables, or the fields of the one struct that holds the problem."""
    if content.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave", b"Octave-1")):
        raise ModelError(
            "MATLAB v7.3 (HDF5) files and Octave's own formats are not supported. Save it again "
            "with save('problem.mat', 'A', 'b', 'c', 'K', '-v7')."
        )
    variables = matfile.variables(content)
    holders = [fields for fields in map(_struct, variables.values()) if "K" in fields]
    return holders[0] if "K" not in variables and len(holders) == 1 else variables


def _struct(value: Any) -> dict[str, Any]:
    """A struct's fields. Any other value has none."""
    return value if isinstance(value, dict) else {}


def _find(variables: dict[str, Any], *names: str) -> Any:
    """The value of the first of these names that the file has."""
    for name in names:
        if name in variables:
            return _known(variables[name], name)
    found = ", ".join(list(variables)[:_MOST_LISTED]) or "nothing"
    raise ModelError(f"There is no variable {' or '.join(names)}. The file holds {found}.")


def _known(value: Any, name: str) -> Any:
    """The value, unless it is of a class that is not read."""
    if value is None:
        raise ModelError(f"{name} must hold numbers, and not text, cells or objects.")
    return value


def _blocks(K: Any) -> tuple[Block, ...]:
    """The blocks that K describes, in SeDuMi's order."""
    fields = _struct(K)
    for name, feature in _UNSUPPORTED.items():
        if _sizes(fields, name):
            raise ModelError(f"K.{name} asks for {feature}, which are not supported.")
    blocks = tuple(Block(kind, n) for kind in KINDS for n in _sizes(fields, _FIELDS[kind]))
    if not blocks:
        raise ModelError("K must be a struct with a size in one of its fields f, l, q, r and s.")
    if Block("rsoc", 1) in blocks:
        raise ModelError("A rotated cone in K.r needs a size of at least 2.")
    return blocks


def _sizes(fields: dict[str, Any], name: str) -> list[int]:
    """The nonzero sizes in one field of K, which may be missing."""
    sizes = vector(_known(fields.get(name, []), f"K.{name}"), f"K.{name}")
    if (sizes < 0).any() or (sizes % 1).any():
        raise ModelError(f"K.{name} must hold whole numbers that are not negative.")
    return [int(size) for size in sizes if size]


def _constraints(variables: dict[str, Any], m: int, width: int) -> sparse.csr_array:
    """The matrix A. Either of A and At may hold either orientation, unless it is square."""
    A = real(_find(variables, "A", "At"), "A")
    if "A" not in variables:
        A = A.T
    if 0 in A.shape and m == 0:
        return sparse.csr_array((0, width))
    if A.ndim != 2 or width not in A.shape:
        raise ModelError(f"A has shape {A.shape}, but K describes {width} variables.")
    require_room([Block("free", max(A.shape))], "A")
    return sparse.csr_array(A if A.shape[1] == width else A.T)


def _expanded(values: np.ndarray, length: int, name: str) -> np.ndarray:
    """The vector at its full length. SeDuMi takes 0 for a zero vector."""
    if len(values) <= 1 and not values.any():
        return np.zeros(length)
    if len(values) != length:
        raise ModelError(f"{name} has {len(values)} entries, but A and K call for {length}.")
    return values


def write(data: Data) -> bytes:
    """A file whose optimum is that of the problem if it minimises, and otherwise its negative."""
    from scipy.io import savemat

    data = data.with_sense(maximize=False).without_offset()
    # SeDuMi wants the blocks sorted by their kind.
    rank = np.array([KINDS.index(block.kind) for block in data.blocks])
    block_of, _, _ = locate(data.blocks, np.arange(data.rows.shape[1]))
    rows = data.rows[:, np.argsort(rank[block_of], kind="stable")]
    K: dict[str, Any] = {
        field: np.array([block.size for block in data.blocks if block.kind == kind], float)
        for kind, field in _FIELDS.items()
    }
    K.update(f=K["f"].sum(), l=K["l"].sum())
    file = io.BytesIO()
    variables = {"A": rows[1:], "b": data.b[:, None], "c": rows[:1].T, "K": K}
    savemat(file, variables, do_compression=True)
    return file.getvalue()
