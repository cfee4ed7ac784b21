"""The one encoding of a monomial: a row of 16-bit exponents.

Two digests of a row add when monomials multiply: a 64-bit key for arrays, and for exact work in
dictionaries the row's bytes as one integer.

Two monomials can share a key. So exact work compares the rows wherever their keys agree, and work
that never writes the rows out compares their `fingerprints`.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from sosfw import clock

DTYPE = np.int16
_MANY_TERMS = 10_000  # from which two quick sorts beat one stable sort by two keys
_KEY_SEED = 1903_04938  # fixed, so that keys and the order of terms are the same in every run

# `keys` or `fingerprints`.
Digest = Callable[[np.ndarray], np.ndarray]


def keys(exponents: np.ndarray) -> np.ndarray:
    """A 64-bit key for each monomial, such that the key of a product is the sum of the keys.

    So the products of two bases are never written out. The weights are fixed pseudo-random
    numbers: among a million monomials, two share a key with a chance below one in a million.
    """
    return _weighted(exponents, _weights(exponents.shape[-1]))


def fingerprints(exponents: np.ndarray) -> np.ndarray:
    """Return a second key for each monomial, which tells apart those that share the first.

    Its weights are drawn anew in each process, so no input can be made to fit them: two given
    monomials share a fingerprint with a chance below 2⁻⁴⁸. Fingerprints are only ever compared,
    and never sorted or stored, so results stay the same from run to run.
    """
    return _weighted(exponents, _drawn_weights(exponents.shape[-1]))


def _weighted(exponents: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.einsum("...j,j->...", exponents, weights, dtype=np.int64, casting="unsafe")


@lru_cache(maxsize=64)
def _weights(count: int) -> np.ndarray:
    """Return an odd 64-bit weight for each column. Its multiples are then distinct modulo 2⁶⁴."""
    return np.random.default_rng(_KEY_SEED).integers(-(2**63), 2**63, count) | 1


_PROCESS_SEED = np.random.SeedSequence()


@lru_cache(maxsize=64)
def _drawn_weights(count: int) -> np.ndarray:
    """Return the first `count` of one stream, so that further columns of zeros change nothing."""
    return np.random.default_rng(_PROCESS_SEED).integers(-(2**63), 2**63, count)


def packed(exponents: np.ndarray) -> list[int]:
    """Each row as one integer, with the first column in its lowest bits."""
    return [int.from_bytes(row.tobytes(), "little") for row in exponents.astype("<u2")]


def unpacked(integers: Iterable[int], columns: int) -> np.ndarray:
    """The inverse of `packed`."""
    content = b"".join(integer.to_bytes(2 * columns, "little") for integer in integers)
    return np.frombuffer(content, dtype="<u2").reshape(-1, columns)


def log_scales(exponents: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """The logarithm of each monomial's scale, from those of the variables."""
    return np.einsum("ij,j->i", exponents, logs, dtype=np.int64)


def distinct(exponents: np.ndarray) -> np.ndarray:
    """Each monomial once, in no useful order."""
    return exponents[grouped(exponents)[0]]


def grouped(exponents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first place of each distinct monomial, and for each row which of those it is."""
    _, first, which = np.unique(keys(exponents), return_index=True, return_inverse=True)
    has_repeats = len(first) < len(which)
    if has_repeats and not np.array_equal(exponents[first[which]], exponents):
        # Two different monomials share a key, so the rows themselves are sorted.
        _, first, which = np.unique(exponents, return_index=True, return_inverse=True, axis=0)
    return first, which.ravel()


def like_terms(exponents: np.ndarray, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an order in which like terms are neighbours, and where each run of them starts.

    Terms are alike if they have the same monomial and the same unknown.
    """

    def runs(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order = _by_unknown_and_label(unknowns, labels)
        is_new = np.ones(len(order), dtype=bool)
        is_new[1:] = (np.diff(labels[order]) != 0) | (np.diff(unknowns[order]) != 0)
        return order, is_new

    order, is_new = runs(keys(exponents))
    repeats = np.flatnonzero(~is_new)
    if not np.array_equal(exponents[order[repeats]], exponents[order[repeats - 1]]):
        # Two different monomials share a key, so each is given a number instead.
        _, numbers = grouped(exponents)
        order, is_new = runs(numbers)
    return order, np.flatnonzero(is_new)


def _by_unknown_and_label(unknowns: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the order by unknown, and then by label. Ties may come in any order."""
    if len(labels) < _MANY_TERMS or unknowns.max() > np.iinfo(np.int16).max:
        return np.lexsort([labels, unknowns])
    order = np.argsort(labels)
    return order[np.argsort(unknowns[order].astype(np.int16), kind="stable")]


def graded_order(exponents: np.ndarray, rows: int = 0) -> np.ndarray:
    """Return the ascending order by matrix row, then by degree, then lexicographic."""
    plain, row = np.split(exponents, [exponents.shape[1] - rows], axis=1)
    used = plain[:, plain.any(axis=0)]
    return np.lexsort([*used.T[::-1], used.sum(axis=1), row @ np.arange(rows)])


def powers_up_to(highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair (i, power) with 0 ≤ power ≤ highest[i], in order."""
    counts = highest.astype(int) + 1
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def find(table: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place of each wanted key in the sorted `table`, or -1."""
    if not len(table):
        return np.full(wanted.shape, -1)
    places = np.minimum(np.searchsorted(table, wanted), len(table) - 1)
    return np.where(table[places] == wanted, places, -1)


def to_sympy(exponents: np.ndarray, variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The monomials in the first len(variables) columns. A stand-in gives way to its meaning."""
    variables = [getattr(x, "meaning", x) for x in variables]
    return [
        sp.Mul(*(variables[j] ** int(row[j]) for j in np.flatnonzero(row).tolist()))
        for row in clock.watched(exponents[:, : len(variables)])
    ]
