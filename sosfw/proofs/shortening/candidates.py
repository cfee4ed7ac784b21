"""The ingredients from which a shorter identity may be made, as the columns of a matrix."""

from collections import defaultdict

import numpy as np
from flint import fmpq_mat, fmpq_mpoly

from sosfw import clock
from sosfw.polynomials.rationals import nearest_float
from sosfw.proofs.shortening import lattice
from sosfw.proofs.shortening.sums import Ingredient, Weighted, Workspace

Powers = tuple[int, ...]

# So many squares are on offer in all. A linear program with them takes some milliseconds.
_MOST_SQUARES = 600


class Candidates:
    """Short squares for each product of inequalities, and the terms of each multiple.

    Attributes:
        lengths: How long each candidate is to write.
    """

    def __init__(self, space: Workspace, given: Weighted) -> None:
        self._space = space
        self._rows: dict[Powers, int] = {}
        # For each candidate: its monomials, their coefficients, and the ingredient's other fields.
        self._recipes: list[tuple[list[Powers], np.ndarray, tuple[int, ...], int | None]] = []
        self._blocks: list[tuple[list[int], np.ndarray]] = []  # some rows, and columns on those
        self.lengths: list[float] = []
        groups = defaultdict[tuple[int, ...], Weighted](list)
        for weight, ingredient in given:
            if ingredient.equality is None:
                groups[ingredient.factors].append((weight, ingredient))
            else:
                self._add_multiple(ingredient)
        entries = sum(len(group) ** 2 for group in groups.values())
        for group in clock.watched(groups.values()):
            share = max(_MOST_SQUARES * len(group) ** 2 // entries, 2 * len(group) ** 2)
            self._add_squares(group, share)

    def matrix(self) -> np.ndarray:
        """The coefficients of each candidate, with a row for each monomial."""
        blocks = []
        for rows, block in self._blocks:
            blocks.append(np.zeros((len(self._rows), block.shape[1])))
            blocks[-1][rows] = block
        return np.hstack(blocks)

    def coefficients(self, p: fmpq_mpoly) -> np.ndarray:
        """Those of a polynomial in the span of the given ingredients, by the rows of `matrix`."""
        return np.array([nearest_float(p[powers]) for powers in self._rows])

    def ingredient(self, column: int) -> Ingredient:
        monomials, vector, factors, equality = self._recipes[column]
        terms = {powers: c for powers, c in zip(monomials, vector.tolist(), strict=True) if c}
        return Ingredient(self._space.ring.from_dict(terms), factors, equality)

    def _add_multiple(self, ingredient: Ingredient) -> None:
        """Add it with either sign, as all weights are nonnegative."""
        p = self._space.expanded(ingredient)
        column = np.array(list(map(nearest_float, p.coeffs())))
        self._add_block(p.monoms(), np.column_stack([column, -column]))
        for sign in (1, -1):
            self._recipes.append(
                (ingredient.base.monoms(), np.array([sign]), (), ingredient.equality)
            )
            self.lengths.append(1.0)

    def _add_squares(self, group: Weighted, count: int) -> None:
        bases, factors = [ingredient.base for _, ingredient in group], group[0][1].factors
        ring = self._space.ring
        monomials = ring.from_dict({powers: 1 for s in bases for powers in s.monoms()}).monoms()
        rows = fmpq_mat([[s[powers] for powers in monomials] for s in bases])
        vectors = lattice.short_vectors(rows, [weight for weight, _ in group], count)
        exponents = np.array(monomials, dtype=int)
        sums = (exponents[:, None] + exponents).reshape(-1, ring.nvars())
        products, places = np.unique(sums, axis=0, return_inverse=True)
        outer = (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), len(sums))
        squares = np.zeros((len(products), len(vectors)))
        np.add.at(squares, places.ravel(), outer.T)
        columns = defaultdict[Powers, np.ndarray](lambda: np.zeros(len(vectors)))
        for powers, coefficient in self._space.product(factors).terms():
            shifted = (products + np.array(powers, dtype=int)).tolist()
            for monomial, row in zip(shifted, squares, strict=True):
                columns[tuple(monomial)] += nearest_float(coefficient) * row
        self._add_block(list(columns), np.array(list(columns.values())))
        self._recipes += [(monomials, vector, factors, None) for vector in vectors]
        self.lengths += lattice.lengths(vectors).tolist()

    def _add_block(self, monomials: list[Powers], block: np.ndarray) -> None:
        rows = [self._rows.setdefault(tuple(map(int, m)), len(self._rows)) for m in monomials]
        self._blocks.append((rows, block))
