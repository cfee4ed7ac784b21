"""Unknowns that floats can hold, as exact combinations of the user's.

The coefficients of a polynomial that is small on [290, 310] are huge and cancel, so no solver can
find them. It finds its coefficients about the centre, or in an orthogonal basis, instead.
"""

import numpy as np
import scipy.linalg
from flint import fmpq, nmod_mat

from sosfw.polynomials.polynomial import (
    KNOWN,
    Polynomial,
    exact,
    log_sizes,
    matrix,
    objects,
    product,
)
from sosfw.sos.model import Model

# The condition number of the unknowns' columns above which they are mixed, and that which is then
# good enough.
_ILL_CONDITIONED = 1e3
_WELL_CONDITIONED = 100
# The most unknowns that are mixed, the most entries of their columns, and the most passes.
_MOST_UNKNOWNS = 600
_MOST_ENTRIES = 1_000_000
_MOST_PASSES = 40
# A pivot that floats cannot tell from 0 is raised to this, so that the factor has an inverse.
_LEAST_PIVOT = 1e-16
# The bits that are kept of each column of that inverse. A common grid keeps the fractions short.
_COLUMN_BITS = 62
# Ranks are found modulo this prime.
_PRIME = 2**61 - 1


def echelon(model: Model) -> np.ndarray | None:
    """The mixing whose unknowns are coefficients of the constraints themselves.

    After a shift, this gives back the sparse program that would have been typed about the centre.
    """
    count, polynomials = len(model.cost), [c.polynomial for c in model.constraints]
    if not _is_affordable(polynomials, count):
        return None
    # A constraint with the most unknowns in the fewest terms holds the unknown polynomial itself.
    polynomials.sort(key=lambda p: (not p.degree, -len(set(p.unknowns) - {KNOWN}), len(p.keys)))
    tables = []
    for p in polynomials:
        exponents, table = p.linear_part(count)
        tables.append(table[np.argsort(-exponents.sum(axis=1), kind="stable")])
    table = np.vstack(tables)
    return _eliminating(table[_independent(table.T)])


def orthogonal(
    polynomials: list[Polynomial], sizes: np.ndarray, unknowns: np.ndarray, rescale: bool
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """A mixing, if the unknowns' columns are ill-conditioned, and new `sizes` and `unknowns`.

    With `rescale`, the given sizes were fitted in another basis, and only their ratios hold.
    """
    mixing, count = None, len(unknowns)
    if _is_affordable(polynomials, count) and not _is_well_conditioned(polynomials, sizes, count):
        parts = zip(polynomials, sizes.tolist(), strict=True)
        mixing = _whitening(np.vstack([p.linear_part(count)[1] / fmpq(2) ** s for p, s in parts]))
    if mixing is None and not rescale:
        return None, sizes, unknowns
    # In log₂: each unknown's largest coefficient, and each polynomial's largest known term.
    peaks, known = np.full(count, -np.inf), np.zeros(len(sizes))
    for index, p in enumerate(polynomials):
        logs = log_sizes(p.coefficients) - sizes[index]
        has_unknown = p.unknowns != KNOWN
        np.maximum.at(peaks, p.unknowns[has_unknown], logs[has_unknown])
        known[index] = logs[~has_unknown].max(initial=-np.inf)
    # The polynomials with unknowns keep their ratios, and their largest known term gets size 1.
    is_coupled = np.array([(p.unknowns != KNOWN).any() for p in polynomials])
    common = np.nan_to_num(known[is_coupled].max(initial=-np.inf), neginf=0)
    sizes = sizes + np.where(is_coupled, common, np.nan_to_num(known, neginf=0))
    if mixing is None:
        unknowns = np.where(np.isfinite(peaks), -peaks, unknowns) + common
    else:  # The mixed columns have length 1.
        unknowns = np.full(count, common)
    return mixing, sizes.round().astype(int), unknowns.round().astype(int)


def _is_affordable(polynomials: list[Polynomial], count: int) -> bool:
    if not 2 <= count <= _MOST_UNKNOWNS:
        return False
    rows = sum(len(np.unique(p.keys[p.unknowns != KNOWN])) for p in polynomials)
    return 0 < rows * count <= _MOST_ENTRIES


def _is_well_conditioned(polynomials: list[Polynomial], sizes: np.ndarray, count: int) -> bool:
    """A quick look in floats, which most programs pass."""
    tables = []
    for p, size in zip(polynomials, sizes, strict=True):
        has_unknown = p.unknowns != KNOWN
        keys, row = np.unique(p.keys[has_unknown], return_inverse=True)
        tables.append(np.zeros((len(keys), count)))
        tables[-1][row, p.unknowns[has_unknown]] = np.ldexp(p.floats[has_unknown], -size)
    table = np.vstack(tables)
    table = table[:, table.any(axis=0)]
    table /= np.abs(table).max(axis=0)
    values = np.linalg.eigvalsh(table.T @ table)
    return bool(values[0] * _ILL_CONDITIONED**2 > values[-1])


def _whitening(table: np.ndarray) -> np.ndarray | None:
    """M such that the columns of table · M are zero or about orthonormal, unless they are now.

    Each pass inverts a QR factor in floats and applies it exactly, which gains about fifteen digits
    (Rump, "Inversion of extremely ill-conditioned matrices in floating-point", 2009).
    """
    count, kept = table.shape[1], _independent(table)
    mixing, columns = np.eye(count, dtype=int).astype(object)[:, kept], table[:, kept]
    for passes in range(_MOST_PASSES):
        powers = np.ceil(log_sizes(columns).max(axis=0)).astype(int).tolist()
        scales = objects([fmpq(2) ** -power for power in powers])
        mixing, columns = mixing * scales, columns * scales
        triangle = scipy.linalg.qr(columns.astype(float), mode="r")[0][: len(kept)]
        if np.linalg.cond(triangle) < (_WELL_CONDITIONED if passes else _ILL_CONDITIONED):
            break
        step = _short_inverse(triangle)
        mixing, columns = product(mixing, step), product(columns, step)
    if not passes:
        return None
    if len(kept) == count:
        return mixing
    return np.hstack([mixing, _eliminating(table[_independent(table.T)])[:, len(kept) :]])


def _short_inverse(triangle: np.ndarray) -> np.ndarray:
    """An invertible matrix of short fractions that is near the inverse of a triangular one."""
    diagonal = triangle.diagonal()
    np.fill_diagonal(triangle, np.where(np.abs(diagonal) > _LEAST_PIVOT, diagonal, _LEAST_PIVOT))
    inverse = scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))
    grid = 2.0 ** (np.ceil(np.log2(np.abs(inverse).max(axis=0))) - _COLUMN_BITS)
    inverse = np.round(inverse / grid) * grid
    np.fill_diagonal(inverse, np.where(inverse.diagonal(), inverse.diagonal(), grid))
    return objects(exact(inverse.ravel())).reshape(inverse.shape)


def _eliminating(rows: np.ndarray) -> np.ndarray:
    """An invertible M with rows · M = [I 0], for independent rows."""
    count = rows.shape[1]
    beside = np.hstack([rows.T, np.eye(count, dtype=int).astype(object)])
    reduced = matrix(beside).rref()[0]
    return objects(reduced.entries()).reshape(beside.shape)[:, len(rows) :].T


def _independent(table: np.ndarray) -> list[int]:
    """The columns that do not depend on earlier ones, by elimination modulo a prime."""
    integers = matrix(table).numer_denom()[0]
    reduced, rank = nmod_mat(integers, _PRIME).rref()
    pivots, column = [], 0
    for row in range(rank):
        while not int(reduced[row, column]):
            column += 1
        pivots.append(column)
    return pivots
