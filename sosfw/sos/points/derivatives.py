"""Polynomials with their first two derivatives, at many points at once."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.evaluation import Powers

# Estimated seconds of a Newton step at one point: for each entry of the Hessian, for each entry of
# the table, and for each monomial.
_SECONDS_PER_PAIR = 1.2e-7
_SECONDS_PER_ENTRY = 1e-9
_SECONDS_PER_MONOMIAL = 4e-8
# A table that is fuller than this is quicker as a dense array.
_DENSE_SHARE = 0.1


class Derivatives:
    """Polynomials at unit size with their first two derivatives, at each row of an array.

    The second derivatives have far fewer monomials, and Euler's identity gives the rest from them:
    a term t of degree d has the gradient Hx / (d - 1), and the value xᵀHx / (d·(d - 1)).

    Attributes:
        sizes: What each polynomial was divided by: its largest coefficient but the constant.
        seconds: The estimated time of a Newton step at one point.
    """

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        self._count, self._size = len(polynomials), len(polynomials[0].variables)
        owners = np.repeat(np.arange(self._count), [len(p.keys) for p in polynomials])
        powers = np.vstack([p.powers for p in polynomials])
        degrees = powers.sum(axis=1)
        values = np.concatenate([p.floats for p in polynomials])

        self.sizes = np.zeros(self._count)
        np.maximum.at(self.sizes, owners, np.abs(values) * (degrees > 0))
        self.sizes[self.sizes == 0] = 1
        values = values / self.sizes[owners]

        self._constants = np.bincount(owners, values * (degrees == 0), self._count)
        self._linear = np.zeros((self._count, self._size))
        np.add.at(self._linear, owners[degrees == 1], (values[:, None] * powers)[degrees == 1])
        self._tabulate_second_derivatives(owners, powers, values)

        self._by_owner = _summing(self._owners, self._count)
        self._by_pair = _summing(self._i * self._size + self._j, self._size**2)
        slopes = np.tile(self._owners, 2) * self._size + np.r_[self._i, self._j]
        self._by_slope = _summing(slopes, self._count * self._size)

    def values(self, u: np.ndarray) -> np.ndarray:
        """An array by point and polynomial."""
        entries = self._table @ (self._powers(u) / (self._degrees * (self._degrees - 1))).T
        nonlinear = 2 * self._by_owner @ (entries * u.T[self._i] * u.T[self._j])
        return nonlinear.T + u @ self._linear.T + self._constants

    def gradients(self, u: np.ndarray) -> np.ndarray:
        """An array by point, polynomial and variable."""
        entries = self._table @ (self._powers(u) / (self._degrees - 1)).T
        nonlinear = self._by_slope @ np.vstack([entries * u.T[self._j], entries * u.T[self._i]])
        return nonlinear.T.reshape(len(u), self._count, self._size) + self._linear

    def hessians(self, u: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """At each point, the Hessian of the sum of the polynomials with that point's weights."""
        entries = (self._table @ self._powers(u).T) * weights.T[self._owners]
        half = (self._by_pair @ entries).T.reshape(len(u), self._size, self._size)
        return half + half.mT

    def _tabulate_second_derivatives(
        self, owners: np.ndarray, powers: np.ndarray, values: np.ndarray
    ) -> None:
        """Make the table that takes monomials to the entries (owner, i, j) of half the Hessians."""
        # Each term comes once for each pair of its variables, with the factor that differentiating
        # by those gives.
        terms = Powers(powers)
        held = terms.powers.astype(int)
        factors = held[:, :, None] * (held[:, None] - np.eye(held.shape[1], dtype=int))
        term, a, b = np.nonzero(np.triu(factors > 0))
        i, j = terms.variables[term, a], terms.variables[term, b]
        weights = values[term] * factors[term, a, b] / np.where(i == j, 2, 1)

        units = monomial.keys(np.eye(self._size, dtype=monomial.DTYPE))
        keys = monomial.keys(powers)[term] - units[i] - units[j]
        _, first, column = np.unique(keys, return_index=True, return_inverse=True)
        lowered = powers[term[first]]
        for variable in (i, j):
            lowered[np.arange(len(first)), variable[first]] -= 1
        self._powers = Powers(lowered)
        self._degrees = lowered.sum(axis=1) + 2.0

        entry = (owners[term] * self._size + i) * self._size + j
        entries, row = np.unique(entry, return_inverse=True)
        shape = self._count, self._size, self._size
        self._owners, self._i, self._j = np.unravel_index(entries, shape)
        table = sparse.csr_array((weights, (row, column)), (len(entries), len(first)))
        is_full = table.nnz > _DENSE_SHARE * len(entries) * len(first)
        self._table = table.toarray() if is_full else table
        self.seconds = (
            _SECONDS_PER_PAIR * self._size**2
            + _SECONDS_PER_ENTRY * table.nnz
            + _SECONDS_PER_MONOMIAL * len(first)
        )


def _summing(rows: np.ndarray, height: int) -> sparse.csr_array:
    """The matrix that adds each entry of a vector to its row."""
    places = rows, np.arange(len(rows))
    return sparse.csr_array((np.ones(len(rows)), places), (height, len(rows)))
