"""A polynomial at many points in floats, and at one point in high precision."""

import math
from functools import cached_property

import numpy as np
from flint import arb, fmpq_mpoly

from sosfw.polynomials.ring import exponents_of

# The logarithm that stands for that of 0. A product of a few such numbers is negligible too.
_LOG_OF_ZERO = -1e4


class Evaluator:
    """The values of one polynomial. A point has a coordinate for each variable of its ring."""

    def __init__(self, p: fmpq_mpoly) -> None:
        self._coefficients = p.coeffs()
        self._exponents = exponents_of(p)
        self._signs = np.array([1.0 if c > 0 else -1.0 for c in self._coefficients])
        self._logs = np.array(
            [math.log(abs(int(c.p))) - math.log(int(c.q)) for c in self._coefficients]
        )

    @np.errstate(all="ignore")
    def scaled(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each row: the value as a share of the sum of its terms' sizes, and that sum's log."""
        if not self._coefficients:
            return np.zeros(len(points)), np.zeros(len(points))
        logs = np.maximum(np.log(np.abs(points)), _LOG_OF_ZERO) @ self._exponents.T + self._logs
        top = logs.max(axis=1)
        sizes = np.exp(logs - top[:, None])
        total = sizes.sum(axis=1)
        if (points < 0).any():
            sizes *= 1 - 2 * ((points < 0) @ self._exponents.T % 2)
        return sizes @ self._signs / total, top + np.log(total)

    def shares(self, points: np.ndarray) -> np.ndarray:
        """The values as shares of their terms' sizes, so between -1 and 1."""
        return self.scaled(points)[0]

    @np.errstate(all="ignore")
    def floats(self, points: np.ndarray) -> np.ndarray:
        shares, logs = self.scaled(points)
        return shares * np.exp(logs)

    def ball(self, point: list[arb]) -> arb:
        """The value, at FLINT's present precision."""
        return sum(monomials_at(self._exponents, point) * self._balls, arb(0))

    @cached_property
    def _balls(self) -> np.ndarray:
        return np.array(self._coefficients, dtype=object)


def monomials_at(exponents: np.ndarray, point: list[arb]) -> np.ndarray:
    """The value of each row's monomial, as an array of balls."""
    values = np.full(len(exponents), arb(1), dtype=object)
    for x, column in zip(point, exponents.T, strict=True):
        if column.any():
            powers = [arb(1)]
            for _ in range(column.max()):
                powers.append(powers[-1] * x)
            values *= np.array(powers, dtype=object)[column]
    return values


def log2_of(value: arb) -> float:
    """log₂ of the greatest size that a ball allows. It is -inf for 0."""
    mantissa, exponent = value.abs_upper().man_exp()
    return math.log2(int(mantissa)) + int(exponent) if mantissa else -math.inf


def floor_of(value: arb) -> int:
    """The greatest integer that is not above a ball's midpoint."""
    mantissa, exponent = map(int, value.mid().man_exp())
    return mantissa << exponent if exponent >= 0 else mantissa >> -exponent
