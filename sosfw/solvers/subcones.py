"""The part of a cone on which Z = -Aᵀy is small, written as a smaller cone for facial reduction."""

from collections import Counter
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from sosfw.solvers.problem import ConicProblem, Layout, Stack

# The kinds of cone, in the order in which a layout has them.
_SCALAR, _SOC, _PSD = range(3)
# An entry of a basis that is below this is what rounding has left of 0.
_ROUNDING = 1e-14
# An entry with an error e is read as a fraction whose denominator is at most this over √e.
_DENOMINATOR = 0.3
# Keeps a divisor from being 0.
_TINY = 1e-300


class Subcone(NamedTuple):
    """A face of a cone.

    Attributes:
        layout: The smaller cone.
        lift: The map from that onto the face.
        kernel: Columns to which Z must be orthogonal. Where a matrix's face is VXVᵀ, they ask that
            ZV = 0, which is more than `lift` would.
    """

    layout: Layout
    lift: sparse.csr_array
    kernel: sparse.csr_array


class _Remnant(NamedTuple):
    """What is left of one cone: its kind and size, and its blocks of `lift` and `kernel`."""

    shape: tuple[int, int]
    lift: sparse.sparray
    kernel: sparse.sparray


def eigenvalues(problem: ConicProblem, y: np.ndarray) -> np.ndarray:
    """The eigenvalues of Z on all the cones, ascending. With no cone, there is one, which is 0."""
    parts = [values.ravel() for values, _ in _spectra(problem, y)]
    return np.sort(np.concatenate(parts)) if parts else np.zeros(1)


def where_small(problem: ConicProblem, y: np.ndarray, cutoff: float, error: float) -> Subcone:
    """The face on which Z is below `cutoff`.

    Unless `error` is 0, the entries of its basis are read as simple fractions to within that.
    """
    layout = problem.layout
    remnants = []
    for stack, spectrum in zip(layout.stacks, _spectra(problem, y), strict=True):
        for values, vectors in zip(*spectrum, strict=True):
            rank = int((values < cutoff).sum())
            remnants.append(_remnant(stack, vectors, rank, error))
    free = sparse.eye_array(layout.free)
    lift = sparse.block_diag([free, *(remnant.lift for remnant in remnants)], "csc")
    kernel = sparse.block_diag([free, *(remnant.kernel for remnant in remnants)])
    sorted_lift = lift[:, _columns_by_shape(layout.free, remnants)]
    smaller = _layout(layout.free, remnants)
    return Subcone(smaller, sparse.csr_array(sorted_lift), sparse.csr_array(kernel))


def _spectra(problem: ConicProblem, y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The eigenvalues and vectors of Z, for each stack. A vector is a column.

    A second-order cone has two eigenvalues, and only the smaller one's vector is given.
    """
    z = -(problem.adjoint @ y)
    spectra = []
    for stack in problem.layout.stacks:
        part = stack.view(z)
        if stack.kind == "soc":
            norms = np.linalg.norm(part[:, 1:], axis=1, keepdims=True)
            values = part[:, :1] + norms * [-1, 1]
            rays = np.hstack([np.ones_like(norms), -part[:, 1:] / np.maximum(norms, _TINY)])
            vectors = rays[:, :, None]
        else:
            values, vectors = np.linalg.eigh(part.reshape(-1, stack.size, stack.size))
        spectra.append((values, vectors))
    return spectra


def _remnant(stack: Stack, vectors: np.ndarray, rank: int, error: float) -> _Remnant:
    """What is left of one of the stack's cones, on which Z's first `rank` eigenvalues are 0."""
    size = stack.size
    if stack.kind == "soc":
        if rank == 2:
            whole = sparse.eye_array(size)
            return _Remnant((_SOC, size), whole, whole)
        ray = _echelon(vectors[:, :rank], error)
        return _Remnant((_SCALAR, rank), ray, ray)
    shape = (_PSD if rank > 1 else _SCALAR, rank)
    if rank in (0, size):
        block = _all_or_none(size**2, rank**2)
        return _Remnant(shape, block, block)
    V = _echelon(vectors[:, :rank], error)
    return _Remnant(shape, sparse.kron(V, V, "csr"), sparse.kron(sparse.eye_array(size), V, "csr"))


def _columns_by_shape(free: int, remnants: list[_Remnant]) -> np.ndarray:
    """The lift's columns as a layout wants them: the free ones, then the cones by kind and size."""
    widths = [free, *(remnant.lift.shape[1] for remnant in remnants)]
    free_columns, *columns = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
    order = sorted(range(len(remnants)), key=lambda k: remnants[k].shape)
    return np.concatenate([free_columns, *(columns[k] for k in order)])


def _layout(free: int, remnants: list[_Remnant]) -> Layout:
    counts = Counter(sorted(remnant.shape for remnant in remnants))
    soc = tuple((size, count) for (kind, size), count in counts.items() if kind == _SOC)
    psd = tuple((size, count) for (kind, size), count in counts.items() if kind == _PSD)
    return Layout(free, counts[_SCALAR, 1], soc, psd)


@lru_cache(maxsize=64)
def _all_or_none(rows: int, columns: int) -> sparse.coo_array:
    """The lift of a block that is kept or dropped whole. Most are, and there may be thousands."""
    return sparse.eye_array(rows, columns, format="coo")


def _echelon(vectors: np.ndarray, error: float) -> sparse.csr_array:
    """A sparse basis of their span, with entries read as simple fractions to within `error`."""
    size, rank = vectors.shape
    if rank in (0, size):
        return sparse.eye_array(size, rank, format="csr")
    _, order = scipy.linalg.qr(vectors.T, mode="r", pivoting=True)
    pivots = np.sort(order[:rank])
    basis = np.linalg.solve(vectors[pivots].T, vectors.T).T
    basis[np.abs(basis) < max(error, _ROUNDING)] = 0
    if error:
        denominator = int(_DENOMINATOR / error**0.5)
        entries, which = np.unique(basis, return_inverse=True)
        simple = [float(Fraction(entry).limit_denominator(denominator)) for entry in entries]
        basis = np.array(simple)[which].reshape(basis.shape)
    return sparse.csr_array(basis)
