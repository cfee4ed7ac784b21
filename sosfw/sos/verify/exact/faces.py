"""Guess the rational subspaces that singular Gram matrices are confined to.

Rounding needs room in every direction. A real zero of the polynomial, at infinity too, takes
that room away, and it comes back once the basis is cut down to the range of the Gram matrix.
A wrong guess costs only time, since what follows is exact.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy.linalg
from flint import fmpq, fmpq_mat, fmpz_mat

from sosfw.sos.verify.exact.sparse import Vector, combine
from sosfw.sos.verify.exact.system import Equations, GramBlock, Identities

# Guesses at the error of a null vector, likeliest first.
_NULL_ERRORS = (1e-6, 1e-4, 1e-8, 1e-2, 1e-10, 1e-5, 1e-3)
# Eigenvalues may be zeros if they lie below this share of the largest, and below a gap of this
# factor. So many of the widest gaps are tried.
_SMALL_EIGENVALUE = 1e-3
_LEAST_GAP = 10
_GAPS = 3
_ROUNDING = 1e-15
# Rows, beyond which lattice reduction is slow and seldom decisive.
_LATTICE_ROWS = 80
# The lattice is scaled by this before its entries are rounded to integers.
_LATTICE_SCALE = 64

# Rows of rational numbers that span a Gram matrix's range. None leaves its basis as it is.
_Range = list | None


def faces(system: Identities, affordable: Callable[[], bool]) -> Iterator[Identities]:
    """The system on smaller bases, likeliest first, while another guess is `affordable`."""
    spectra = [np.linalg.eigh(block.gram) for block in system.blocks]
    seen = {str([None] * len(spectra))}
    cuts = _cuts([values for values, _ in spectra])
    for cut, error, method in itertools.product(cuts, _NULL_ERRORS, (_by_fractions, _by_lattice)):
        if not affordable():
            return
        ranges = [_range(vectors[:, values < cut], error, method) for values, vectors in spectra]
        if str(ranges) not in seen:
            seen.add(str(ranges))
            blocks = list(map(_on_range, system.blocks, ranges))
            yield Identities.of(system.target, blocks, system.free, system.values)


def moved(system: Identities, face: Identities) -> Identities:
    """A system's target and solution, on the bases of one of its faces."""
    by_label = {block.label: block for block in system.blocks}
    blocks = [_on(by_label[block.label], block.basis) for block in face.blocks]
    equations = face.equations
    if not system.target.keys() <= equations.rows.keys():
        equations = Equations(blocks, face.free, system.target)
    return Identities(system.target, blocks, face.free, system.values, equations)


def _on_range(block: GramBlock, rows: _Range) -> GramBlock:
    if rows is None:
        return block
    return _on(block, [combine(zip(row, block.basis, strict=True)) for row in rows])


def _cuts(spectra: list[np.ndarray]) -> list[float]:
    """Levels below which eigenvalues may be zeros: the widest gaps in the joint spectrum."""
    values = np.sort(np.concatenate([*spectra, [1.0]]))  # the data are scaled to about 1
    values = np.maximum(values, max(-values[0], _ROUNDING * values[-1]))
    gaps = np.where(values[:-1] < _SMALL_EIGENVALUE * values[-1], values[1:] / values[:-1], 0)
    widest = [i for i in np.argsort(-gaps)[:_GAPS] if gaps[i] > _LEAST_GAP]
    return [math.sqrt(values[i] * values[i + 1]) for i in widest]


def _range(null: np.ndarray, tolerance: float, method: Callable[..., _Range]) -> _Range:
    """Rational rows in echelon form, orthogonal to `null`. None leaves the basis as it is."""
    size, nullity = null.shape
    if nullity in (0, size):
        return [] if nullity else None
    rows = method(null, tolerance)
    return None if rows is None else fmpq_mat(rows).rref()[0].tolist()


def _by_fractions(null: np.ndarray, tolerance: float) -> _Range:
    """The range, if the null space in the form [I, K] has simple fractions for K's entries."""
    size, nullity = null.shape
    _, triangle, order = scipy.linalg.qr(null.T, mode="economic", pivoting=True)
    solved = scipy.linalg.solve_triangular(triangle[:, :nullity], triangle[:, nullity:])
    rows = [[fmpq(int(i == j)) for i in range(size)] for j in order[nullity:].tolist()]
    for pivot, entries in zip(order, solved.tolist(), strict=False):
        fractions = [_simplest(entry, tolerance) for entry in entries]
        if math.lcm(*(f.denominator for f in fractions)) > 1 / tolerance:
            return None
        for row, fraction in zip(rows, fractions, strict=True):
            row[pivot] = fmpq(-fraction.numerator, fraction.denominator)
    return rows


def _simplest(value: float, tolerance: float) -> Fraction:
    """The first convergent of a number's continued fraction that is within the tolerance."""
    p, q = math.floor(value), 1
    p_old, q_old = 1, 0
    rest = value % 1
    while abs(value - p / q) > tolerance:
        whole, rest = divmod(1 / rest, 1)
        p, q, p_old, q_old = int(whole) * p + p_old, int(whole) * q + q_old, p, q
    return Fraction(p, q)


def _by_lattice(null: np.ndarray, tolerance: float) -> _Range:
    """The short integer vectors orthogonal to the null space, by LLL.

    Where the null space is irrational, these span less than the range. That is as it must be:
    a rational Gram matrix also annihilates the conjugates of its null vectors.
    """
    size, nullity = null.shape
    if size > _LATTICE_ROWS:
        return None
    lattice = np.round(_LATTICE_SCALE * np.hstack([np.eye(size), null / tolerance])).astype(
        np.int64
    )
    reduced = [[int(entry) for entry in row] for row in fmpz_mat(lattice.tolist()).lll().tolist()]
    lengths = abs(scipy.linalg.qr(np.array(reduced, dtype=float).T, mode="r")[0].diagonal())
    for rank in range(size - nullity, 0, -1):
        if lengths[rank:].min() > 2 * lengths[:rank].max():
            return [row[:size] for row in reduced[:rank]]
    return None


def _on(block: GramBlock, basis: list[Vector]) -> GramBlock:
    """The nearest Gram matrix on a basis of a subspace."""
    keys = sorted({key for element in block.basis for key in element})
    old, new = (
        np.array([[float(v.get(key, 0)) for key in keys] for v in vectors]).reshape(-1, len(keys))
        for vectors in (block.basis, basis)
    )
    change = old @ np.linalg.pinv(new)
    return replace(block, basis=basis, gram=change.T @ block.gram @ change)
