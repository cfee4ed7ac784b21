"""Monomials packed into integers, and affine changes of variables on polynomials of them."""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq

from sosfw.proofs.sparse import Vector, combine, multiply

_TAG = 1 << 32  # the bits below this tell the identities of one system apart
_WIDTH = 16


class Packing:
    """Keys that hold the degree, then each exponent, so that they sort in graded order."""

    def __init__(self, count: int) -> None:
        self._count = count
        degree = _TAG << (_WIDTH * count)
        self.units = [degree + (_TAG << (_WIDTH * (count - 1 - i))) for i in range(count)]

    def keys(self, exponents: np.ndarray) -> list[int]:
        """The key of each row of exponents."""
        keys, (rows, variables) = [0] * len(exponents), np.nonzero(exponents)
        for row, j, power in np.c_[rows, variables, exponents[rows, variables]].tolist():
            keys[row] += self.units[j] * power
        return keys

    def powers(self, key: int) -> Iterator[tuple[int, int]]:
        """The (variable, exponent) pairs of a monomial, for its nonzero exponents."""
        rest = (key // _TAG) & ((1 << (_WIDTH * self._count)) - 1)
        while rest:
            place = (rest.bit_length() - 1) // _WIDTH
            yield self._count - 1 - place, rest >> (_WIDTH * place)
            rest &= (1 << (_WIDTH * place)) - 1


class Substitution:
    """Replaces each variable x by offset + factor*x."""

    def __init__(self, packing: Packing, offsets: Sequence[fmpq], factors: Sequence[fmpq]) -> None:
        self._packing, self._images = packing, {0: {0: fmpq(1)}}
        self._lines = [{unit: fmpq(1)} for unit in packing.units]
        for i, (offset, factor) in enumerate(zip(offsets, factors, strict=True)):
            self._lines[i] = combine([(offset, {0: fmpq(1)}), (factor, self._lines[i])])

    def __call__(self, polynomial: Vector) -> Vector:
        return combine((value, self._image(key)) for key, value in polynomial.items())

    def _image(self, key: int) -> Vector:
        if key not in self._images:
            image = self._images[0]
            for variable, power in self._packing.powers(key):
                for _ in range(power):
                    image = multiply(self._lines[variable], image)
            self._images[key] = image
        return self._images[key]
