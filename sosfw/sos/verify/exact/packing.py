"""Monomials packed into Python integers, so that multiplying them adds their keys.

A key is a row of 16-bit fields. From the lowest, they hold:

    a tag of two fields, which tells the identities of a program apart;
    the exponents, the last variable first;
    the degree, so that keys sort in graded order;
    for a matrix of the domain, two marks: 1 + its row, and 1 + its column.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from flint import fmpq

from sosfw.polynomials import Basis, Chebyshev
from sosfw.polynomials import exponents as monomial
from sosfw.sos.verify.exact.sparse import Vector, combine, multiply

Product = Callable[[Vector, Vector], Vector]

_BITS = 16
_FIELD = 2**_BITS - 1
_TAG_FIELDS = 2


def keys_of(exponents: np.ndarray) -> list[int]:
    """The key of each row, with no tag and no marks."""
    tags = np.zeros((len(exponents), _TAG_FIELDS), monomial.DTYPE)
    return monomial.packed(np.column_stack([tags, exponents[:, ::-1], exponents.sum(axis=1)]))


class Packing:
    """The keys of one identity, which has so many exponents and is written in this family."""

    def __init__(self, width: int, family: Basis) -> None:
        self._width, self._family = width, family
        self._degree_shift = _BITS * (_TAG_FIELDS + width)
        self._mark_shift = self._degree_shift + _BITS

    def exponents(self, keys: Iterable[int]) -> np.ndarray:
        """The exponents of keys that have no marks."""
        fields = monomial.unpacked(keys, _TAG_FIELDS + self._width + 1)
        return fields[:, _TAG_FIELDS:-1][:, ::-1].astype(monomial.DTYPE)

    def marks(self, *places: int) -> int:
        """What is added to a key to mark it with a row of a matrix, or a row and a column."""
        return sum((place + 1) << (self._mark_shift + _BITS * k) for k, place in enumerate(places))

    def by_row(self, vector: Vector) -> dict[int, Vector]:
        """The terms that are marked with each row. A column's mark takes the place of the row's."""
        rows = defaultdict[int, Vector](dict)
        for key, value in vector.items():
            marks, plain = divmod(key, 1 << self._mark_shift)
            rows[(marks & _FIELD) - 1][plain + (marks >> _BITS << self._mark_shift)] = value
        return rows

    @property
    def product(self) -> Product:
        """The product of two scalar polynomials in the family."""
        if not isinstance(self._family, Chebyshev):
            return multiply
        shifts = [self._degree_shift - _BITS * (j + 1) for j, _, _ in self._family.intervals]
        return partial(_chebyshev_product, shifts, self._degree_shift)

    def contracted(self, left: Vector, right: Vector) -> Vector:
        """A matrix or a column, times a column: the products of their terms, summed by row."""
        rows, times = self.by_row(left), self.product
        products = (times(part, rows[r]) for r, part in self.by_row(right).items() if r in rows)
        return combine((fmpq(1), product) for product in products)


def _chebyshev_product(shifts: list[int], degree_shift: int, left: Vector, right: Vector) -> Vector:
    """The product by T_a·T_b = (T_(a+b) + T_|a-b|) / 2, in the exponents at these shifts."""
    total = defaultdict[int, fmpq](fmpq)
    for (one, a), (two, b) in itertools.product(left.items(), right.items()):
        keys = [one + two]
        for shift in shifts:
            if least := min(one >> shift & _FIELD, two >> shift & _FIELD):
                lowering = (2 * least << shift) + (2 * least << degree_shift)
                keys += [key - lowering for key in keys]
        share = a * b / len(keys)
        for key in keys:
            total[key] += share
    return {key: value for key, value in total.items() if value}
