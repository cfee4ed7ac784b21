"""Guess the rational subspaces that singular Gram matrices are confined to.

Rounding needs room in every direction. A real zero of the polynomial, at infinity too, takes
that room away, and it comes back once the basis is cut down to the range of the Gram matrix.
A wrong guess costs only time, since what follows is exact.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy.linalg
from flint import fmpq, fmpq_mat, fmpz_mat

from sosfw.proofs.sparse import combine
from sosfw.proofs.system import Block, System

_TOLERANCES = (1e-6, 1e-4, 1e-8, 1e-2, 1e-10, 1e-5, 1e-3)  # guesses at a null vector's error
_MAX_LATTICE = 80  # rows, beyond which lattice reduction is slow and seldom decisive


def faces(system: System) -> Iterator[System]:
    """The system on smaller bases, likeliest first."""
    spectra = [np.linalg.eigh(block.gram) for block in system.blocks]
    seen = {str([None] * len(spectra))}
    for cut in _cuts([values for values, _ in spectra]):
        nulls = [vectors[:, values < cut] for values, vectors in spectra]
        for tolerance in _TOLERANCES:
            for method in (_by_fractions, _by_lattice):
                ranges = [_range(null, tolerance, method) for null in nulls]
                if str(ranges) not in seen:
                    seen.add(str(ranges))
                    blocks = list(map(_restricted, system.blocks, ranges))
                    yield System.of(system.target, blocks, system.free, system.values)


def _cuts(spectra: list[np.ndarray]) -> list[float]:
    """Levels below which eigenvalues may be zeros: the widest gaps in the joint spectrum."""
    values = np.sort(np.concatenate([*spectra, [1.0]]))  # the data are scaled to about 1
    values = np.maximum(values, max(-values[0], 1e-15 * values[-1]))
    gaps = np.where(values[:-1] < 1e-3 * values[-1], values[1:] / values[:-1], 0)
    return [math.sqrt(values[i] * values[i + 1]) for i in np.argsort(-gaps)[:3] if gaps[i] > 10]


def _range(null: np.ndarray, tolerance: float, method: Callable[..., list | None]) -> list | None:
    """Rational rows in echelon form, orthogonal to `null`. None leaves the basis as it is."""
    size, nullity = null.shape
    if nullity in (0, size):
        return [] if nullity else None
    rows = method(null, tolerance)
    return None if rows is None else fmpq_mat(rows).rref()[0].tolist()


def _by_fractions(null: np.ndarray, tolerance: float) -> list | None:
    """Bring the null space to the form [I, K], and read K's entries as simple fractions."""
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
    (p, q), (p_old, q_old), rest = (math.floor(value), 1), (1, 0), value % 1
    while abs(value - p / q) > tolerance:
        whole, rest = divmod(1 / rest, 1)
        p, q, p_old, q_old = int(whole) * p + p_old, int(whole) * q + q_old, p, q
    return Fraction(p, q)


def _by_lattice(null: np.ndarray, tolerance: float) -> list | None:
    """The short integer vectors orthogonal to the null space, by LLL.

    Where the null space is irrational, these span less than the range. That is as it must be:
    a rational Gram matrix also annihilates the conjugates of its null vectors.
    """
    size, nullity = null.shape
    if size > _MAX_LATTICE:
        return None
    lattice = np.round(64 * np.hstack([np.eye(size), null / tolerance])).astype(np.int64)
    reduced = [[int(entry) for entry in row] for row in fmpz_mat(lattice.tolist()).lll().tolist()]
    lengths = abs(scipy.linalg.qr(np.array(reduced, dtype=float).T, mode="r")[0].diagonal())
    for rank in range(size - nullity, 0, -1):
        if lengths[rank:].min() > 2 * lengths[:rank].max():
            return [row[:size] for row in reduced[:rank]]
    return None


def _restricted(block: Block, rows: list | None) -> Block:
    if rows is None:
        return block
    basis = [combine(zip(row, block.basis, strict=True)) for row in rows]
    floats = np.array([[float(entry) for entry in row] for row in rows])
    inverse = np.linalg.pinv(floats.reshape(len(rows), len(block.basis)))
    return replace(block, basis=basis, gram=inverse.T @ block.gram @ inverse)
