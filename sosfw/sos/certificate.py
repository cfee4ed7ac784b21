"""A checked SOS certificate, in the user's own variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosfw import display
from sosfw.cones import BlockFW2, Cone
from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import KNOWN, expression
from sosfw.solvers import Stats
from sosfw.sos.identity import Identity, summed
from sosfw.sos.matching import Pieces


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """p = vᵀQv + Σ g · multipliers[g], in floating point. `sosfw.prove` makes it exact."""

    _identity: Identity
    _unknowns: tuple[sp.Symbol, ...] = ()

    def __repr__(self) -> str:
        count, size = len(self._identity.grams + self._identity.multiples), len(self._main[0])
        extra = count - len(self._plain)
        return (
            f"SOS certificate of degree {self.degree} in {self.cone}\n"
            f"  Gram matrix: {size} × {size}"
            + (f", and {extra} multiplier{'s' * (extra != 1)}" if extra else "")
            + f"\n  residual:    {self.residual:.1e}\n  solve:       {self.stats}"
        )

    def _repr_html_(self) -> str:
        size = len(self.gram)
        rows: list[tuple[str, Any]] = [("Gram matrix", f"{size} × {size}")]
        if 0 < size <= 8:
            gram = sp.Matrix(self.gram * (np.abs(self.gram) > 1e-9 * np.abs(self.gram).max()))
            rows = [
                ("p", self.polynomial),
                ("basis", sp.Matrix(self.basis).T),
                ("Gram matrix", gram),
            ]
            rows += display.first(
                "g, multiplier", [sp.Tuple(*pair) for pair in self.multipliers.items()]
            )
        rows += [("residual", f"{self.residual:.1e}"), ("solve", str(self.stats))]
        return display.table(f"SOS certificate of degree {self.degree} in {self.cone}", rows)

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The indeterminates."""
        return self._identity.constraint._polynomial.variables

    @property
    def degree(self) -> int:
        """The degree of the whole certificate."""
        return self._identity.constraint._degree

    @property
    def cone(self) -> Cone:
        """The cone that was asked for."""
        assert self._identity.constraint._cone is not None
        return self._identity.constraint._cone

    @property
    def stats(self) -> Stats:
        """What the solve took."""
        return self._identity.outcome.answer.stats

    @cached_property
    def polynomial(self) -> Any:
        """p, with the unknowns at their values. For a bound γ, that is f - γ."""
        p = self._identity.constraint._polynomial
        if (p.unknowns == KNOWN).all():
            return p.to_sympy()
        return expression(p.exponents, self._coefficients(p), self.variables)

    @cached_property
    def basis(self) -> Any:
        """v: a list of monomials. For a matrix, the sympy matrix I ⊗ v, less any rows reduced."""
        exponents = self._main[0]
        monomials = monomial.to_sympy(exponents, self.variables)
        rows = exponents[:, len(self.variables) :]
        if not rows.shape[1]:
            return monomials
        matrix = sp.zeros(*rows.shape)
        for i, j in np.argwhere(rows):
            matrix[i, j] = monomials[i]
        return matrix

    @property
    def gram(self) -> np.ndarray:
        """Q."""
        return self._main[1]

    @property
    def partition(self) -> list[list[int]] | None:
        """For a block cone, the rows of `gram` in each block. Otherwise, or with cliques, None."""
        grams = [gram for gram in self._identity.ansatz.grams if not gram.factors]
        if len(grams) != 1 or not isinstance(grams[0].cone, BlockFW2):
            return None
        return grams[0].cone.partition(len(grams[0].basis))

    def squares(self) -> list[Any]:
        """Polynomials s with vᵀQv = Σ s². For a matrix, columns s with vᵀQv = Σ s·sᵀ.

        Each square uses the monomials of one PSD block. Those made by rounding are left out.
        """
        found = []
        for basis, pieces in self._plain:
            exponents, change = self._identity.in_user_terms(basis)
            roots = np.sqrt(np.maximum(summed(pieces, len(basis)).diagonal(), 1e-300))
            for rows, piece in (pair for stack in pieces for pair in zip(*stack, strict=True)):
                values, vectors = np.linalg.eigh(piece / np.outer(roots[rows], roots[rows]))
                for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
                    if value > 1e-13:
                        own = change[rows].T @ (np.sqrt(value) * roots[rows] * vector)
                        own *= np.sign(own[np.argmax(np.abs(own))])
                        found.append(self._expression(exponents, own))
        return found

    @cached_property
    def multipliers(self) -> dict[sp.Expr, Any]:
        """The SOS multiplier of each inequality g ≥ 0 or product of them, and the polynomial
        multiplier of each equality h = 0, keyed by g or h."""
        identity, domain = self._identity, self._identity.constraint._domain
        zero = self._expression(identity.support[:0], np.zeros(0))
        found = {g.to_sympy(): zero for g in domain}
        for gram, pieces in identity.grams:
            if gram.factors:
                exponents, matrix = self._user_gram([(gram.basis, pieces)])
                g = sp.Mul(*(domain.inequalities[k].to_sympy() for k in gram.factors))
                found[g] = found.get(g, zero) + self._expression(*_expanded(exponents, matrix))
        for t, values in identity.multiples:
            exponents, change = identity.in_user_terms(t.basis)
            h = domain.equalities[t.index].to_sympy()
            found[h] = found[h] + self._expression(exponents, change.T @ values)
        return found

    @cached_property
    def moments(self) -> dict[sp.Expr, Any]:
        """The dual solution, as {monomial: value}, scaled so that 1 has value 1 where it can be.

        For a tight bound these are the moments of a measure on the minimisers. For a matrix each
        value is a matrix, and the first has trace 1.
        """
        return functional(self._identity)

    @cached_property
    def residual(self) -> float:
        """The largest coefficient of the identity's error, relative to the largest of p."""
        identity = self._identity
        matching, x = identity.outcome.matching, identity.outcome.answer.x
        errors = matching.problem.b - matching.problem.A @ x
        own = matching.by_monomial(identity.index, errors, monomial.keys(identity.support))
        own = identity.in_user_terms(identity.support)[1].T @ own
        p = identity.constraint._polynomial
        size = np.abs(self._coefficients(p)).max(initial=0.0) or 1.0
        return float(
            np.ldexp(np.abs(own).max(initial=0.0), matching.frame.sizes[identity.index]) / size
        )

    @property
    def _plain(self) -> list[tuple[np.ndarray, Pieces]]:
        return [(gram.basis, pieces) for gram, pieces in self._identity.grams if not gram.factors]

    @cached_property
    def _main(self) -> tuple[np.ndarray, np.ndarray]:
        return self._user_gram(self._plain)

    def _user_gram(self, grams: list[tuple[np.ndarray, Pieces]]) -> tuple[np.ndarray, np.ndarray]:
        """The sum of some Gram matrices, on one basis of monomials of x."""
        identity = self._identity
        basis = np.vstack([identity.constraint._polynomial.exponents[:0], *(b for b, _ in grams)])
        if len(grams) > 1:
            basis = monomial.distinct(basis)
            basis = basis[monomial.graded_order(basis, identity.constraint._polynomial.rows)]
        place = {key: i for i, key in enumerate(monomial.keys(basis).tolist())}
        moved = []
        for own, pieces in grams:
            rows = np.array([place[key] for key in monomial.keys(own).tolist()])
            moved += [(rows[sets], matrices) for sets, matrices in pieces]
        exponents, change = identity.in_user_terms(basis)
        gram = change.T @ summed(moved, len(basis)) @ change
        return exponents, (gram + gram.T) / 2

    def _coefficients(self, p: Polynomial) -> np.ndarray:
        return p.floats * np.append(self._identity.outcome.unknowns, 1.0)[p.unknowns]

    def _expression(self, exponents: np.ndarray, values: np.ndarray) -> Any:
        return expression(exponents[values != 0], values[values != 0].tolist(), self.variables)


def functional(identity: Identity) -> dict[sp.Expr, Any]:
    """The dual solution or ray of one constraint, on the user's monomials."""
    exponents, values = identity.functional()
    p = identity.constraint._polynomial
    powers, rows = np.split(exponents, [len(p.variables)], axis=1)
    mass = values[~powers.any(axis=1) & (rows != 1).all(axis=1)].sum()
    largest = np.abs(values).max(initial=0.0) or 1.0
    values = values / (mass if mass > 1e-100 * largest else largest)
    if not p.rows:
        return dict(zip(monomial.to_sympy(powers, p.variables), values.tolist(), strict=True))
    _, first, which = np.unique(monomial.keys(powers), return_index=True, return_inverse=True)
    matrices = np.zeros((len(first), p.rows, p.rows))
    i, j = rows.argmax(axis=1), p.rows - 1 - rows[:, ::-1].argmax(axis=1)
    matrices[which, i, j] = matrices[which, j, i] = values
    order = monomial.graded_order(powers[first])
    names = monomial.to_sympy(powers[first[order]], p.variables)
    return dict(zip(names, matrices[order], strict=True))


def _expanded(basis: np.ndarray, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms of vᵀQv."""
    keys = monomial.keys(basis)
    _, first, which = np.unique((keys[:, None] + keys).ravel(), True, True)
    return basis[first // len(keys)] + basis[first % len(keys)], np.bincount(which, gram.ravel())
