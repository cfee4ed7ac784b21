"""A checked SOS certificate, in the user's own variables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosfw import display, memory
from sosfw.cones import BlockFW2, Cone
from sosfw.polynomials import Monomials
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import KNOWN, exact, expression, long_floats
from sosfw.sos.compile.candidate import Candidate, Gram, Identity, joined
from sosfw.sos.model import Constraint
from sosfw.sos.points.atoms import atoms
from sosfw.sos.results import messages
from sosfw.sos.results.display_basis import DisplayBasis
from sosfw.sos.results.finding import Ruled, finding_of
from sosfw.sos.results.functional import functional, moment_matrix
from sosfw.sos.results.squares import squares
from sosfw.sos.verify.residual import residual
from sosfw.tolerances import TOLERANCES

# A notebook shows a Gram matrix of at most so many rows.
_SHOWN_ROWS = 8
# What is below this share of the largest is not shown, however accurate the solve was.
_SHOWN_NOISE = 1e-9
# A dense Gram matrix is held four times over while its basis is changed.
_BYTES_PER_ENTRY = 32


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Ruled):
    """p = vᵀQv + Σ g · multipliers[g], in floating point. `sosfw.prove` makes it exact.

    On a union there is one for each of `pieces`, and the other attributes describe one of them.
    """

    _index: int = 0
    _count: int = 1  # the constraints of a program from there on, which are one union

    def __repr__(self) -> str:
        identity, size = self._identity, self._size
        count = len(identity.grams) + len(identity.multiples) - len(identity.plain)
        noun = "multiplier" if count == 1 else "multipliers"
        multipliers = f", and {count} {noun}" if count else ""
        return (
            f"SOS certificate of degree {self.degree} in {self.cone}\n"
            f"  Gram matrix: {size} × {size}{multipliers}\n"
            f"  residual:    {self.residual:.1e}\n"
            f"  result:      {self.message}\n"
            f"  solve:       {self.stats}"
        )

    def _repr_html_(self) -> str:
        size = self._size
        rows: list[tuple[str, Any]] = [("Gram matrix", f"{size} × {size}")]
        if 0 < size <= _SHOWN_ROWS:
            is_shown = np.abs(self.gram) > _SHOWN_NOISE * np.abs(self.gram).max()
            gram = sp.Matrix(self.gram * is_shown)
            rows = [
                ("p", self.polynomial),
                ("basis", sp.Matrix(self.basis).T),
                ("Gram matrix", gram),
            ]
            pairs = [sp.Tuple(*pair) for pair in self.multipliers.items()]
            rows += display.first("g, multiplier", pairs)
        rows += [("residual", f"{self.residual:.1e}"), ("result", self.message)]
        title = f"SOS certificate of degree {self.degree} in {self.cone}"
        return display.table(title, [*rows, ("solve", str(self.stats))])

    @property
    def message(self) -> str:
        """How far the certificate can be trusted, and what was assumed."""
        return messages.standing(finding_of(self).rulings) + messages.union(len(self.pieces))

    @property
    def pieces(self) -> list["Certificate"]:
        """One certificate for each piece of the domain. That of an empty piece is of -1 ≥ 0."""
        finding, indices = finding_of(self), indices_of(self)
        return [
            Certificate(replace(finding, ruling=ruling, pieces=(), arguments=()), index)
            for ruling in finding.rulings
            for index in indices
        ]

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The indeterminates. A sine, a cosine, and 1/Q for a denominator Q, each count as one."""
        return self._shown.variables

    @property
    def degree(self) -> int:
        """The degree of the whole certificate."""
        return self._constraint.degree

    @property
    def cone(self) -> Cone:
        """The cone that was asked for."""
        assert self._constraint.cone is not None
        return self._constraint.cone

    @cached_property
    def polynomial(self) -> Any:
        """p, with the unknowns at their values. For a bound γ, that is f - γ."""
        p = self._constraint.polynomial
        if (p.unknowns == KNOWN).all():
            return p.to_sympy()
        p = p.fixing(dict(enumerate(exact(self._candidate.unknowns))))
        numbers = long_floats(p.coefficients, self._candidate.digits)
        return expression(p.exponents, numbers, self.variables)

    @cached_property
    def basis(self) -> Any:
        """v: a list of monomials. For a matrix, the sympy matrix I ⊗ v, less any rows reduced.

        On a box it may hold Chebyshev polynomials: above degree 20, or in a cone other than PSD.
        """
        exponents = self._exponents
        monomials = self._shown.elements(exponents)
        rows = exponents[:, len(self.variables) :]
        if not rows.shape[1]:
            return monomials
        matrix = sp.zeros(*rows.shape)
        for i, j in np.argwhere(rows):
            matrix[i, j] = monomials[i]
        return matrix

    @cached_property
    def gram(self) -> np.ndarray:
        """Q."""
        what = f"A dense Gram matrix of {self._size:,} rows"
        advice = "Use squares(), which goes block by block."
        memory.require(_BYTES_PER_ENTRY * self._size**2, what, advice)
        _, matrix = self._shown.gram_matrix(self._joined)
        return matrix

    @property
    def partition(self) -> list[list[int]] | None:
        """For a block cone, the rows of `gram` in each block. None with cliques or a group."""
        grams = self._identity.plain
        if len(grams) != 1 or not isinstance(grams[0].cone, BlockFW2):
            return None
        return grams[0].cone.partition(len(grams[0].basis))

    def squares(self) -> list[Any]:
        """Polynomials s with vᵀQv = Σ s². For a matrix, columns s with vᵀQv = Σ s·sᵀ.

        Each square uses the monomials of one PSD block. Squares and terms that are below the
        solve's accuracy are left out.
        """
        noise = max(_SHOWN_NOISE, min(self.stats.error, TOLERANCES.default))
        return [s for gram in self._identity.plain for s in squares(self._shown, gram, noise)]

    @cached_property
    def multipliers(self) -> dict[sp.Expr, Any]:
        """The SOS multiplier of each inequality g ≥ 0 or product of them, and the polynomial
        multiplier of each equality h = 0, keyed by g or h.

        For `psd(G)` the key is G, as an immutable matrix. The value is an SOS matrix S, and the
        term is trace(S·G). In a matrix's certificate, each entry of that has its own block of S.
        """
        domain, p, shown = self._constraint.domain, self._constraint.polynomial, self._shown
        zero = shown.combination(p.exponents[:0], np.zeros(0))
        found = {g.to_sympy(): zero for g in (*domain.inequalities, *domain.equalities)}
        for G in domain.matrices:
            found[G.to_sympy().as_immutable()] = sp.zeros(G.rows * max(p.rows, 1))
        for gram in self._identity.grams:
            if not gram.factors:
                continue
            first, *others = (domain.limits[k].to_sympy() for k in gram.factors)
            if first.is_Matrix:
                found[(sp.Mul(*others) * first).as_immutable()] = shown.sos_matrix(gram)
            else:
                g = sp.Mul(first, *others)
                found[g] = found.get(g, zero) + shown.sos_polynomial(gram)
        for t in self._identity.multiples:
            exponents, change = shown.change_to(t.basis)
            h = domain.equalities[t.index].to_sympy()
            found[h] = found[h] + shown.combination(exponents, change.T @ t.values)
        return found

    @cached_property
    def moments(self) -> dict[sp.Expr, Any]:
        """The dual solution, as {monomial: value}, scaled so that 1 has value 1 where it can be.

        For a tight bound these are the moments of a measure on the minimisers. For a matrix each
        value is a matrix, and the first has trace 1.
        """
        return functional(self._candidate, self._index)

    def moment_matrix(self) -> np.ndarray:
        """The `moments` of v·vᵀ, where v is `basis`. In the PSD cone this matrix is PSD.

        An entry is NaN if sparsity or reduction has left its moment out.
        """
        return moment_matrix(self._shown, self._exponents)

    @cached_property
    def atoms(self) -> list[tuple[float, dict[sp.Symbol, float]]]:
        """A probability measure that has the `moments`, as (weight, point). It may not be found.

        The points are zeros of the polynomial. They match the moments of its terms, and of every
        degree below the highest two, to three digits. Otherwise the list is empty.
        """
        found = atoms(self._candidate, self._index)
        return [(weight, point.named(self._candidate.model.variables)) for weight, point in found]

    @cached_property
    def residual(self) -> float:
        """The largest coefficient of the identity's error, relative to the largest of p."""
        candidate, index = self._candidate, self._index
        rest = residual(candidate, index)
        support = candidate.coordinates.family(index).like(candidate.support(index))
        _, change = self._shown.change_to(support)
        errors = change.T @ np.append(rest.values, 0.0)[monomial.find(rest.keys, support.keys)]
        p = self._constraint.polynomial
        if (chebyshev := self._shown.chebyshev) is not None:
            p = chebyshev.from_monomials(candidate.local.constraints[index].polynomial)
            p = p.scaled(-self._shown.row_powers)
        size = np.abs(p.floats_at(candidate.unknowns)).max(initial=0.0)
        return float(np.abs(errors).max(initial=0.0) / (size or 1.0))

    @property
    def _candidate(self) -> Candidate:
        return finding_of(self).ruling.candidate

    @property
    def _constraint(self) -> Constraint:
        return self._candidate.model.constraints[self._index]

    @property
    def _identity(self) -> Identity:
        return self._candidate.identities[self._index]

    @cached_property
    def _shown(self) -> DisplayBasis:
        return DisplayBasis(self._candidate, self._index)

    @cached_property
    def _joined(self) -> Gram:
        """All of σ₀'s Gram matrices as one."""
        p, plain = self._constraint.polynomial, self._identity.plain
        return joined(plain or [Gram((), Monomials(p.exponents[:0]), self.cone, [])], p.rows)

    @cached_property
    def _exponents(self) -> np.ndarray:
        exponents, _ = self._shown.change_to(self._joined.basis)
        return exponents

    @property
    def _size(self) -> int:
        return len(self._exponents)


def indices_of(certificate: Certificate) -> list[int]:
    """The places of its constraints in the model."""
    return list(range(certificate._index, certificate._index + certificate._count))
