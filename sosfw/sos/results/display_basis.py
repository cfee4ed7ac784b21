"""The basis in which a certificate is shown, and the way to it from the solver's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from sosfw.cones import PSD
from sosfw.polynomials import Basis, Chebyshev, Polynomial, localizing
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import expression
from sosfw.sos.compile.candidate import Candidate, Gram, as_matrix
from sosfw.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class DisplayBasis:
    """For one constraint of a candidate: monomials in x, or else Chebyshev polynomials in u.

    Its elements are named by their exponents.
    """

    candidate: Candidate
    index: int

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The indeterminates, with each stand-in replaced by what it means."""
        return tuple(getattr(x, "meaning", x) for x in self.candidate.model.variables)

    @cached_property
    def chebyshev(self) -> Chebyshev | None:
        """The solver's family, if a Gram matrix on monomials would cancel or leave the cone."""
        constraint = self.candidate.model.constraints[self.index]
        family = self.candidate.coordinates.family(self.index)
        has_low_degree = constraint.degree <= TOLERANCES.monomial_degree
        suits_monomials = isinstance(constraint.cone, PSD) and has_low_degree
        is_wanted = constraint.chebyshev or not suits_monomials
        return family if is_wanted and isinstance(family, Chebyshev) else None

    @property
    def row_powers(self) -> np.ndarray:
        """The powers of two that scale a matrix's rows, after a 0 for each variable."""
        powers = self.candidate.coordinates.powers[self.index]
        return powers * (np.arange(len(powers)) >= len(self.variables))

    def change_to(self, basis: Basis) -> tuple[np.ndarray, sparse.csr_array]:
        """The elements that a basis of the solver needs, and the matrix that takes them to it."""
        if self.chebyshev is None:
            return self.candidate.in_user_terms(self.index, basis)
        listed = Polynomial.listing(self.variables, basis.exponents)
        return as_matrix(listed.scaled(-self.row_powers), len(basis))

    def elements(self, exponents: np.ndarray) -> list[sp.Expr]:
        """These elements, in sympy."""
        if self.chebyshev is None:
            return monomial.to_sympy(exponents, self.variables)
        coordinates = self.candidate.coordinates
        parts = zip(self.variables, coordinates.centre, coordinates.scales, strict=True)
        u = [(x - sp.Rational(str(centre))) / sp.Rational(scale) for x, centre, scale in parts]
        return self.chebyshev.like(exponents).to_sympy(u)

    def combination(self, exponents: np.ndarray, values: np.ndarray) -> Any:
        """The sum of these elements with these coefficients, in sympy."""
        exponents, values = exponents[values != 0], values[values != 0]
        return expression(exponents, values.tolist(), self.variables, self.elements(exponents))

    def products(self, v: np.ndarray, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, ...]:
        """The terms of each product v[i]·v[j]: which product, which element, and its share."""
        intervals = () if self.chebyshev is None else self.chebyshev.intervals
        return Chebyshev(v, intervals).times(v[i], v[j])

    def gram_matrix(self, gram: Gram) -> tuple[np.ndarray, np.ndarray]:
        """The elements v and the matrix Q, for which vᵀQv is this quadratic form."""
        exponents, change = self.change_to(gram.basis)
        return exponents, _symmetric(change.T @ gram.matrix @ change)

    def sos_polynomial(self, gram: Gram) -> Any:
        """The quadratic form multiplied out, in sympy."""
        return self._multiplied_out(*self.gram_matrix(gram))

    def sos_matrix(self, gram: Gram) -> sp.Matrix:
        """The same for the multiplier of one of the domain's matrices."""
        constraint = self.candidate.local.constraints[self.index]
        marks = constraint.marks(gram.factors)  # the power of two that scales each of its rows
        unmarked = gram.basis.like(gram.basis.exponents[:, : -len(marks)])
        marked_rows = localizing.places(gram.basis.exponents, len(marks))[0]
        parts, changes = [], []
        for row, power in enumerate(marks):
            exponents, change = self.change_to(unmarked[marked_rows == row])
            powers, rows_of_p = np.split(exponents, [len(self.variables)], axis=1)
            if not constraint.polynomial.rows:
                rows_of_p = np.ones((len(exponents), 1))
            rows = np.kron(rows_of_p, np.eye(len(marks))[row]).astype(monomial.DTYPE)
            parts.append(np.hstack([powers, rows]))
            changes.append(change / 2.0**power)
        order, change = np.argsort(marked_rows, kind="stable"), sparse.block_diag(changes, "csr")
        matrix = change.T @ gram.matrix[np.ix_(order, order)] @ change
        return self._multiplied_out(np.vstack(parts), _symmetric(matrix))

    def _multiplied_out(self, v: np.ndarray, matrix: np.ndarray) -> Any:
        i, j = np.nonzero(matrix)
        pair, exponents, shares = self.products(v, i, j)
        _, first, which = np.unique(
            monomial.keys(exponents), return_index=True, return_inverse=True
        )
        return self.combination(exponents[first], np.bincount(which, shares * matrix[i, j][pair]))


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2
