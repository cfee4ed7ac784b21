"""Sparse rational vectors, and an exact solver for underdetermined systems of them.

A polynomial is such a vector. Its keys are exponents packed into one integer, so that
multiplying monomials adds their keys.
"""

import heapq
from collections.abc import Iterable, Sequence

from flint import fmpq

from sosfw import clock

Vector = dict[int, fmpq]

_MAX_BITS = 6_000  # a solution with longer numbers would not fit in a proof file


def combine(terms: Iterable[tuple[fmpq, Vector]]) -> Vector:
    """The sum of weight * vector."""
    total: Vector = {}
    for weight, vector in terms:
        if weight:
            for key, value in vector.items():
                total[key] = total.get(key, 0) + weight * value
    return {key: value for key, value in total.items() if value}


def multiply(left: Vector, right: Vector) -> Vector:
    """The product of two polynomials."""
    if len(left) == 1:
        ((shift, factor),) = left.items()
        return {key + shift: value * factor for key, value in right.items()}
    return combine((c, {k + shift: v for k, v in right.items()}) for shift, c in left.items())


class Echelon:
    """Gaussian elimination on columns, carried only as far as a right-hand side needs.

    Gram columns nearly always have different leading monomials, so they are triangular as they
    stand. Earlier columns are preferred, and the rest are reduced only when those do not suffice.
    """

    def __init__(self, columns: Sequence[Vector], preference: Iterable[int]) -> None:
        self._columns = columns
        # A row that some column holds alone is cleared at no cost to others, so it comes last.
        self._alone = {key for column in columns if len(column) == 1 for key in column}
        self._pivots: dict[int, tuple[Vector, Vector]] = {}  # row: (vector, its columns' weights)
        self._late: dict[int, int] = {}  # the order of the pivots that elimination found
        self._spare: list[int] = []
        for index in sorted(preference, key=lambda index: len(columns[index]) > 1):
            row = min(columns[index], key=self._rank, default=None)
            if row is not None and row not in self._pivots:
                self._pivots[row] = columns[index], {index: fmpq(1)}
            elif len(columns[index]) > 1:
                self._spare.append(index)
        self._spare.reverse()

    def solve(self, target: Vector) -> Vector | None:
        """Weights with sum(weights[c] * columns[c]) == target, or None if none were found."""
        rest, weights = self._reduce(target)
        while rest and self._spare:
            clock.watch()
            index = self._spare.pop()
            column, used = self._reduce(self._columns[index])
            if not column:
                continue
            if max(value.height_bits() for value in column.values()) > _MAX_BITS:
                return None
            recipe = combine([(fmpq(1), {index: fmpq(1)}), (fmpq(-1), used)])
            row = max(column, key=lambda row: abs(column[row]))
            self._pivots[row], self._late[row] = (column, recipe), len(self._late) + 1
            rest, more = self._reduce(rest)
            weights = combine([(fmpq(1), weights), (fmpq(1), more)])
        return None if rest else weights

    def _rank(self, row: int) -> tuple[int, bool, int]:
        """The key by which rows are cleared, the least first. Its last entry is minus the row."""
        return self._late.get(row, 0), row in self._alone, -row

    def _reduce(self, vector: Vector) -> tuple[Vector, Vector]:
        """The part of a vector outside the pivot rows, and the weights that made up the rest."""
        rest, steps = dict(vector), []
        queue = [self._rank(row) for row in rest if row in self._pivots]
        heapq.heapify(queue)
        while queue:
            row = -heapq.heappop(queue)[-1]
            if not rest[row]:
                continue
            column, recipe = self._pivots[row]
            step = rest[row] / column[row]
            steps.append((step, recipe))
            for key, value in column.items():
                before = rest.get(key, 0)
                rest[key] = before - step * value
                if not before and key in self._pivots:
                    heapq.heappush(queue, self._rank(key))
        return {row: value for row, value in rest.items() if value}, combine(steps)
