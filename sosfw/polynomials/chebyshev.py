"""Products of Chebyshev polynomials, which stay well conditioned on a box at any degree."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Self

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_poly, fmpz_poly

from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.basis import Basis, Combinations
from sosfw.polynomials.polynomial import Polynomial

Intervals = tuple[tuple[int, fmpq, fmpq], ...]

_ROUNDING = 1e-15  # the share of their sizes by which the difference of two floats may be off


@dataclass(frozen=True, eq=False)
class Chebyshev(Basis):
    """The element with exponents a is Π T_aj((x_j - middle_j) / half_j).

    Attributes:
        intervals: (j, middle, half) for each variable. Any other column holds plain powers.
    """

    intervals: Intervals

    def products(
        self,
        g: Polynomial,
        i: np.ndarray,
        j: np.ndarray | None = None,
        *,
        digest: monomial.Digest = monomial.keys,
    ) -> Combinations:
        owners, exponents, weights = np.arange(len(i)), self.exponents[i], np.ones(len(i))
        if j is not None:
            owners, exponents, weights = self.times(exponents, self.exponents[j])
        g = self.from_monomials(g)
        # Each of those elements meets each term of g.
        element, term = np.divmod(np.arange(len(owners) * len(g.keys)), len(g.keys))
        pair, exponents, shares = self.times(exponents[element], g.exponents[term])
        element, term = element[pair], term[pair]
        return owners[element], digest(exponents), weights[element] * shares * g.floats[term]

    def times(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the terms of left[k]·right[k]: for each, its k, its element and its weight.

        In each variable, T_a·T_b = (T_(a+b) + T_|a-b|) / 2.
        """
        owners, exponents, shares = np.arange(len(left)), left + right, np.ones(len(left))
        for j, _, _ in self.intervals:
            least = np.minimum(left[:, j], right[:, j])[owners]
            both = np.flatnonzero(least)
            lower = exponents[both]
            lower[:, j] -= 2 * least[both]
            shares[both] /= 2
            owners = np.r_[owners, owners[both]]
            shares = np.r_[shares, shares[both]]
            exponents = np.vstack([exponents, lower])
        return owners, exponents, shares

    def to_monomials(self, p: Polynomial) -> Polynomial:
        for j, middle, half in self.intervals:
            p = p.substituted(j, partial(_element, middle, half))
        return p

    def from_monomials(self, p: Polynomial) -> Polynomial:
        return _from_monomials(p, self.intervals)

    def closed(self) -> Self:
        exponents = monomial.distinct(self.exponents)
        for j, _, _ in self.intervals:
            owner, power = monomial.powers_up_to(exponents[:, j])
            exponents = exponents[owner]
            exponents[:, j] = power
            exponents = monomial.distinct(exponents)
        return self.like(exponents)

    def heights(self, box: np.ndarray) -> np.ndarray:
        factors = np.abs(box).max(axis=0) ** self.exponents[:, : box.shape[1]]
        for j, middle, half in self.intervals:
            slack = _ROUNDING * (np.abs(box[:, j]).max() + abs(float(middle)))
            reach = (np.abs(box[:, j] - float(middle)).max() + slack) / float(half)
            factors[:, j] = np.cosh(self.exponents[:, j] * np.arccosh(max(reach, 1.0)))
        return factors.prod(axis=1)

    def to_sympy(self, values: Sequence[sp.Expr]) -> list[sp.Expr]:
        at = {
            j: (values[j] - sp.Rational(str(middle))) / sp.Rational(str(half))
            for j, middle, half in self.intervals
        }
        return [
            sp.Mul(*(sp.chebyshevt(int(row[j]), t) for j, t in at.items()))
            for row in self.exponents
        ]


@lru_cache(maxsize=64)
def _from_monomials(p: Polynomial, intervals: Intervals) -> Polynomial:
    for j, middle, half in intervals:
        images = _powers(middle, half, p.exponents[:, j].max(initial=0))
        p = p.substituted(j, images.__getitem__)
    return p


def _element(middle: fmpq, half: fmpq, degree: int) -> fmpq_poly:
    """Return T_degree((x - middle) / half), in powers of x."""
    return fmpq_poly(fmpz_poly.chebyshev_t(degree))(fmpq_poly([-middle / half, 1 / half]))


def _powers(middle: fmpq, half: fmpq, highest: int) -> list[fmpq_poly]:
    """Each power of x = middle + half·t, with the coefficient of T_k in place k."""
    found = [fmpq_poly([1])]
    for _ in range(highest):
        last = found[-1]
        # t·T_k = (T_(k+1) + T_(k-1)) / 2, and t·T_0 = T_1.
        times_t = (last.left_shift(1) + last.right_shift(1) + fmpq_poly([0, last[0]])) / 2
        found.append(middle * last + half * times_t)
    return found
