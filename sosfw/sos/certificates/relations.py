"""The integer combinations of some numbers that are small, by lattice reduction.

Given a basis's values at some probes, as multiples of the most that a square's base may be there,
these combinations span the polynomials that a certificate can use. Where a zero is irrational, they
vanish at its conjugates too, as the squares of a rational certificate must.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import arb, arb_mat, fmpq_mat, fmpz_mat

from sosfw import clock
from sosfw.polynomials.polynomial import objects
from sosfw.sos.points.zeros.evaluation import floor_of, log2_of

# A combination is small up to so many bits. That allows for a certificate's uneven weights.
SMALL_BITS = 24
# A column enters the lattice with at most so many bits, as longer ones make the reduction slow.
_COLUMN_BITS = 100
# A row of a reduced basis with more bits than this is there only to make the lattice whole.
_SHORT_BITS = 20
# So many columns enter at first, and twice as many whenever that drops no row.
_FIRST_COLUMNS = 2
_MOST_COLUMNS = 32
# The integers that a float holds exactly.
_EXACT_FLOAT = 2**53


def small_combinations(logs: np.ndarray, values: Callable[[int], Sequence[arb]]) -> np.ndarray:
    """Short integer rows that span the combinations of some elements that are small at each probe.

    Args:
        logs: log₂ of the size of each element at each probe, with one row for each element.
        values: Gives the elements' values at the probe of some column.
    """
    is_kept = _can_cancel(logs)
    is_large = (logs > SMALL_BITS) & is_kept[:, None]
    involved = np.flatnonzero(is_large.any(axis=1))
    units = np.eye(len(logs), dtype=np.int64)
    harmless = units[is_kept & ~is_large.any(axis=1)]
    if not len(involved):
        return harmless
    telling = np.flatnonzero(is_large.any(axis=0)).tolist()
    columns = [objects(values(k))[involved] for k in telling]
    rows = _reduced(arb_mat(np.array(columns).T.tolist()))
    return np.vstack([harmless, rows @ units[involved]])


def echelon(rows: np.ndarray) -> np.ndarray | None:
    """Integer rows with the same span, each of which starts further right than the one before.

    It is None if that would take numbers too long for a float.
    """
    reduced, rank = fmpq_mat(fmpz_mat(rows.tolist())).rref()
    found = []
    for row in reduced.tolist()[:rank]:
        denominator = math.lcm(*(int(entry.q) for entry in row))
        found.append([int(entry * denominator) for entry in row])
    is_exact = all(abs(entry) < _EXACT_FLOAT for row in found for entry in row)
    return np.array(found, dtype=np.int64).reshape(rank, rows.shape[1]) if is_exact else None


def _can_cancel(logs: np.ndarray) -> np.ndarray:
    """False for each element that is too large at some probe, with no other to balance it."""
    is_kept = np.ones(len(logs), dtype=bool)
    while is_kept.any() and logs.size:
        padded = np.vstack([np.where(is_kept[:, None], logs, -np.inf), np.zeros(logs.shape[1])])
        second, first = np.sort(padded, axis=0)[-2:]
        is_alone = first > np.maximum(second, 0) + SMALL_BITS
        if not is_alone.any():
            break
        is_kept[padded.argmax(axis=0)[is_alone]] = False
    return is_kept


def _reduced(values: arb_mat) -> np.ndarray:
    """Integer rows that span the combinations of the rows of `values` that are small throughout."""
    rows, count = np.eye(values.nrows(), dtype=np.int64), _FIRST_COLUMNS
    while len(rows) and count <= _MOST_COLUMNS:
        clock.watch()
        combined = np.array((arb_mat(fmpz_mat(rows.tolist())) * values).mid().tolist()).T
        sizes = np.array([log2_of(sum(map(abs, column), arb(0))) for column in combined])
        large = np.flatnonzero(sizes > SMALL_BITS + _SHORT_BITS)
        if not len(large):
            break
        values = arb_mat(np.array(values.tolist())[:, large].tolist())
        chosen = large[np.argsort(-sizes[large], kind="stable")[:count]]
        shorter = _short_rows(rows, [_integers(combined[k], sizes[k]) for k in chosen])
        if len(shorter) == len(rows):
            count *= 2
        rows = shorter
    return rows


def _integers(column: np.ndarray, log_size: float) -> list[int]:
    """A column in units of what is small, or in larger ones if it would be too long."""
    unit = arb(2) ** int(max(SMALL_BITS, log_size - _COLUMN_BITS))
    return [floor_of(value / unit + 0.5) for value in column]


def _short_rows(rows: np.ndarray, columns: list[list[int]]) -> np.ndarray:
    """The combinations of the rows that are short, also in these further columns."""
    lattice = [[*row, *more] for row, *more in zip(rows.tolist(), *columns, strict=True)]
    reduced = np.array(fmpz_mat(lattice).lll().tolist(), dtype=float)
    is_short = np.abs(reduced).max(axis=1) < 2.0**_SHORT_BITS
    return reduced[is_short, : rows.shape[1]].astype(np.int64)
