"""The coefficients of a very long polynomial, as places in a much shorter list of fractions.

In a product such as ∇V·f, each coefficient of f recurs for every unknown of V. Exact arithmetic
costs a Python call for each fraction, so it is done once for each entry of the pool.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

# Distinct numbers are found by a table, and not a sort, if it has at most so many entries for each.
_SPARSEST_TABLE = 4


class Pool(NamedTuple):
    """The coefficients `values[places]`. A value may recur, or be used by no term."""

    values: np.ndarray
    places: np.ndarray

    @staticmethod
    def plain(coefficients: np.ndarray) -> "Pool":
        """Return the pool in which no two terms share a value."""
        return Pool(coefficients, np.arange(len(coefficients)))

    @staticmethod
    def outer(left: np.ndarray, right: np.ndarray) -> "Pool":
        """Return the products of all pairs, row by row. Equal values on the left share theirs."""
        numbers: dict[tuple[int, int], int] = {}
        rows = [numbers.setdefault((int(c.p), int(c.q)), len(numbers)) for c in left]
        distinct = np.empty(len(numbers), dtype=object)
        distinct[rows] = left
        places = np.array(rows, dtype=np.intp)[:, None] * len(right) + np.arange(len(right))
        return Pool(np.outer(distinct, right).ravel(), places.ravel())

    @staticmethod
    def joined(pools: Sequence["Pool"]) -> "Pool":
        """Return the terms of some pools, one after another."""
        offsets = np.cumsum([0, *(len(pool.values) for pool in pools)])
        places = [pool.places + offset for pool, offset in zip(pools, offsets, strict=False)]
        return Pool(np.concatenate([pool.values for pool in pools]), np.concatenate(places))

    def summed(self, order: np.ndarray, starts: np.ndarray) -> "Pool":
        """Return the sum of each run of terms. The arguments are as `like_terms` gives them."""
        places = self.places[order]
        lengths = np.diff(starts, append=len(order))
        is_sum = lengths > 1
        summands = self.values[places[np.repeat(is_sum, lengths)]]
        sums = np.add.reduceat(summands, np.cumsum(lengths[is_sum]) - lengths[is_sum])
        places = places[starts]
        places[is_sum] = len(self.values) + np.arange(len(sums))
        return Pool(np.concatenate([self.values, sums]), places)

    def scaled(self, base: int, logs: np.ndarray) -> "Pool":
        """Return each term times base^log."""
        least = int(logs.min(initial=0))
        span = int(logs.max(initial=0)) - least + 1
        # One integer stands for a term's place and its log: place · span + log - least.
        pairs, places = _distinct(self.places * span + (logs - least), len(self.values) * span)
        steps, which = np.unique(pairs % span, return_inverse=True)
        factors = np.array([fmpq(base) ** (least + k) for k in steps.tolist()], dtype=object)
        return Pool(self.values[pairs // span] * factors[which], places)

    def pruned(self) -> "Pool":
        """Return the same terms, without the values that none uses."""
        used, places = _distinct(self.places, len(self.values))
        return Pool(self.values[used], places)


def _distinct(numbers: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique` with its inverse, for numbers below a limit. A low one spares the sort."""
    if limit > _SPARSEST_TABLE * len(numbers):
        return np.unique(numbers, return_inverse=True)
    is_present = np.zeros(limit, dtype=bool)
    is_present[numbers] = True
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[numbers]
