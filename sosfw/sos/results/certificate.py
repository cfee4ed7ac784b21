"""A checked SOS certificate, in the user's own variables."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq
from scipy import sparse

from sosfw import display, memory
from sosfw.cones import PSD, BlockFW2, Cone
from sosfw.polynomials import Basis, Chebyshev, Monomials, Polynomial, localizing
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.chebyshev import Intervals
from sosfw.polynomials.polynomial import KNOWN, exact, expression, long_floats
from sosfw.solvers import Stats, dispatch
from sosfw.sos.compile.candidate import Candidate, Gram, Identity, as_matrix, joined
from sosfw.sos.model import Constraint
from sosfw.sos.model.typed import AS_TYPED
from sosfw.sos.points import atoms
from sosfw.sos.results import messages
from sosfw.sos.verify.cases import Argument
from sosfw.sos.verify.residual import residual
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class Finding:
    """What every result holds: the gate's ruling, the work done, and a program's unknowns.

    Attributes:
        pieces: For a union, the ruling on each piece. `ruling` is the weakest of them.
        arguments: For `minimize`, the cases on each piece of the union, which hold `pieces`.
        gap: The share of the best value within which a bound closes the gap.
        parameters: Each of a program's parameters, with its value in this solve.
    """

    ruling: Ruling
    stats: Stats
    unknowns: tuple[sp.Symbol, ...] = ()
    pieces: tuple[Ruling, ...] = ()
    arguments: tuple[Argument, ...] = ()
    gap: float = TOLERANCES.gap
    parameters: tuple[tuple[sp.Symbol, fmpq], ...] = field(default=(), metadata=AS_TYPED)

    @staticmethod
    def of_union(found: Sequence[tuple[Ruling, Stats]], start: float) -> "Finding":
        """From the answer to one question on each piece."""
        if len(found) == 1:
            return Finding(*found[0])
        rulings, every = zip(*found, strict=True)
        weakest, stats = max(found, key=lambda pair: pair[0].weakness)
        return Finding(weakest, dispatch.total(stats, list(every), start), pieces=rulings)

    @property
    def rulings(self) -> tuple[Ruling, ...]:
        return self.pieces or (self.ruling,)


@dataclass(frozen=True, eq=False, repr=False)
class Ruled:
    """The base of the results."""

    _finding: Finding

    @property
    def rigorous(self) -> bool:
        """Whether the residual and all rounding errors are accounted for, not merely small."""
        return all(ruling.rigorous for ruling in self._finding.rulings)

    @property
    def stats(self) -> Stats:
        """What the solve took."""
        return self._finding.stats


def finding_of(result: Ruled) -> Finding:
    return result._finding


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Ruled):
    """p = vᵀQv + Σ g · multipliers[g], in floating point. `sosfw.prove` makes it exact.

    On a union there is one for each of `pieces`, and the other attributes describe one of them.
    """

    _index: int = 0
    _count: int = 1  # the constraints of a program from there on, which are one union

    def __repr__(self) -> str:
        identity, size = self._identity, self._size
        extra = len(identity.grams) + len(identity.multiples) - len(identity.plain)
        return (
            f"SOS certificate of degree {self.degree} in {self.cone}\n"
            f"  Gram matrix: {size} × {size}"
            + (f", and {extra} multiplier{'s' * (extra != 1)}" if extra else "")
            + f"\n  residual:    {self.residual:.1e}\n  result:      {self.message}"
            + f"\n  solve:       {self.stats}"
        )

    def _repr_html_(self) -> str:
        size = self._size
        rows: list[tuple[str, Any]] = [("Gram matrix", f"{size} × {size}")]
        if 0 < size <= 8:
            gram = sp.Matrix(self.gram * (np.abs(self.gram) > 1e-9 * np.abs(self.gram).max()))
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
        return messages.standing(self._finding.rulings) + messages.union(len(self.pieces))

    @property
    def pieces(self) -> list["Certificate"]:
        """One certificate for each piece of the domain. That of an empty piece is of -1 ≥ 0."""
        finding, indices = self._finding, indices_of(self)
        return [
            Certificate(replace(finding, ruling=ruling, pieces=(), arguments=()), index)
            for ruling in finding.rulings
            for index in indices
        ]

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The indeterminates. A sine, a cosine, and 1/Q for a denominator Q, each count as one."""
        return tuple(getattr(x, "meaning", x) for x in self._candidate.model.variables)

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
        monomials = self._elements(exponents)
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
        memory.require(32 * self._size**2, what, "Use squares(), which goes block by block.")
        return self._user_gram(self._joined)[1]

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
        found, noise = [], max(TOLERANCES.shown_noise, min(self.stats.error, TOLERANCES.default))
        for gram in self._identity.plain:
            exponents, change = self._shown(gram.basis)
            roots = self._row_sizes(gram)
            for rows, piece in (pair for stack in gram.blocks for pair in zip(*stack, strict=True)):
                values, vectors = np.linalg.eigh(piece / np.outer(roots[rows], roots[rows]))
                for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
                    if value > noise:
                        local = np.sqrt(value) * roots[rows] * vector
                        local *= value * np.abs(vector) * np.abs(vector).max() > noise / len(rows)
                        own = change[rows].T @ local
                        own *= np.abs(own) > noise * (abs(change[rows]).T @ np.abs(local))
                        own *= np.sign(own[np.argmax(np.abs(own))])
                        found.append(self._expression(exponents, own))
        return found

    def _row_sizes(self, gram: Gram) -> np.ndarray:
        """What each row's noise is measured against: its own term of p, or else the largest."""
        p = self._candidate.local.constraints[self._index].polynomial
        p, diagonal = gram.basis.from_monomials(p[p.unknowns == KNOWN]), gram.matrix.diagonal()
        order = np.argsort(p.keys)
        largest = max(np.abs(p.floats).max(initial=1e-300), diagonal.max(initial=0.0))
        places = monomial.find(p.keys[order], 2 * gram.basis.keys)
        return np.sqrt(np.maximum(diagonal, np.append(np.abs(p.floats[order]), largest)[places]))

    @cached_property
    def multipliers(self) -> dict[sp.Expr, Any]:
        """The SOS multiplier of each inequality g ≥ 0 or product of them, and the polynomial
        multiplier of each equality h = 0, keyed by g or h.

        For `psd(G)` the key is G, as an immutable matrix. The value is an SOS matrix S, and the
        term is trace(S·G). In a matrix's certificate, each entry of that has its own block of S.
        """
        domain = self._constraint.domain
        zero = self._expression(self._constraint.polynomial.exponents[:0], np.zeros(0))
        found = {g.to_sympy(): zero for g in (*domain.inequalities, *domain.equalities)}
        for G in domain.matrices:
            size = G.rows * max(self._constraint.polynomial.rows, 1)
            found[G.to_sympy().as_immutable()] = sp.zeros(size)
        for gram in self._identity.grams:
            if gram.factors and (G := domain.limits[gram.factors[0]]).rows:
                g = sp.Mul(*(domain.inequalities[k].to_sympy() for k in gram.factors[1:]))
                found[(g * G.to_sympy()).as_immutable()] = self._sos_matrix(gram)
            elif gram.factors:
                g = sp.Mul(*(domain.inequalities[k].to_sympy() for k in gram.factors))
                found[g] = found.get(g, zero) + self._expression(
                    *self._expanded(*self._user_gram(gram))
                )
        for t in self._identity.multiples:
            exponents, change = self._shown(t.basis)
            h = domain.equalities[t.index].to_sympy()
            found[h] = found[h] + self._expression(exponents, change.T @ t.values)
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
        candidate, index, v = self._candidate, self._index, self._exponents
        i, j = np.divmod(np.arange(len(v) ** 2), len(v) or 1)
        memory.require(
            8 * (20 + v.shape[1]) * len(i), f"A moment matrix of {len(v):,} rows", "Use moments."
        )
        pair, made, shares = Chebyshev(v, self._intervals).times(v[i], v[j])
        keys, first, which = np.unique(monomial.keys(made), True, True)
        listed = Polynomial.listing(candidate.model.variables, made[first])
        if self._native is None:
            values = _applied(candidate, index, listed)
        else:
            scales = 2.0 ** monomial.log_scales(listed.exponents, self._row_powers)
            values = scales * self._identity.functional(keys)
        values[~np.isin(keys, monomial.keys(candidate.support(index)))] = np.nan
        values /= _mass(candidate, index) or 1.0
        return np.bincount(pair, shares * values[which], len(i)).reshape(len(v), len(v)) + 0.0

    @cached_property
    def atoms(self) -> list[tuple[float, dict[sp.Symbol, float]]]:
        """A probability measure that has the `moments`, as (weight, point). It may not be found.

        The points are zeros of the polynomial. They match the moments of its terms, and of every
        degree below the highest two, to three digits. Otherwise the list is empty.
        """
        found = atoms.atoms(self._candidate, self._index)
        return [(weight, point.named(self._candidate.model.variables)) for weight, point in found]

    @cached_property
    def residual(self) -> float:
        """The largest coefficient of the identity's error, relative to the largest of p."""
        candidate, index = self._candidate, self._index
        rest, support = (
            residual(candidate, index),
            candidate.coordinates.family(index).like(candidate.support(index)),
        )
        errors = np.append(rest.values, 0.0)[monomial.find(rest.keys, support.keys)]
        errors = self._shown(support)[1].T @ errors
        p = self._constraint.polynomial
        if self._native is not None:
            p = self._native.from_monomials(candidate.local.constraints[index].polynomial)
            p = p.scaled(-self._row_powers)
        size = np.abs(p.floats_at(candidate.unknowns)).max(initial=0.0)
        return float(np.abs(errors).max(initial=0.0) / (size or 1.0))

    @property
    def _candidate(self) -> Candidate:
        return self._finding.ruling.candidate

    @property
    def _constraint(self) -> Constraint:
        return self._candidate.model.constraints[self._index]

    @property
    def _identity(self) -> Identity:
        return self._candidate.identities[self._index]

    @cached_property
    def _joined(self) -> Gram:
        p, plain = self._constraint.polynomial, self._identity.plain
        return joined(plain or [Gram((), Monomials(p.exponents[:0]), self.cone, [])], p.rows)

    @cached_property
    def _exponents(self) -> np.ndarray:
        return self._shown(self._joined.basis)[0]

    @property
    def _size(self) -> int:
        return len(self._exponents)

    def _user_gram(self, gram: Gram) -> tuple[np.ndarray, np.ndarray]:
        """The same quadratic form, on the elements that the user sees."""
        exponents, change = self._shown(gram.basis)
        matrix = change.T @ gram.matrix @ change
        return exponents, (matrix + matrix.T) / 2

    def _expression(self, exponents: np.ndarray, values: np.ndarray) -> Any:
        exponents, values = exponents[values != 0], values[values != 0]
        return expression(exponents, values.tolist(), self.variables, self._elements(exponents))

    @cached_property
    def _native(self) -> Chebyshev | None:
        """The family, where a Gram matrix on monomials would cancel or leave the cone."""
        family = self._candidate.coordinates.family(self._index)
        plain = isinstance(self.cone, PSD) and self.degree <= TOLERANCES.monomial_degree
        wanted = self._constraint.chebyshev or not plain
        return family if wanted and isinstance(family, Chebyshev) else None

    @property
    def _intervals(self) -> Intervals:
        return () if self._native is None else self._native.intervals

    @property
    def _row_powers(self) -> np.ndarray:
        powers = self._candidate.coordinates.powers[self._index]
        return powers * (np.arange(len(powers)) >= len(self.variables))

    def _shown(self, basis: Basis) -> tuple[np.ndarray, sparse.csr_array]:
        """The elements that the user sees, and the matrix that takes them to the basis."""
        if self._native is None:
            return self._candidate.in_user_terms(self._index, basis)
        listed = Polynomial.listing(self.variables, basis.exponents)
        return as_matrix(listed.scaled(-self._row_powers), len(basis))

    def _elements(self, exponents: np.ndarray) -> list[sp.Expr]:
        if self._native is None:
            return monomial.to_sympy(exponents, self.variables)
        coordinates = self._candidate.coordinates
        parts = zip(self.variables, coordinates.centre, coordinates.scales, strict=True)
        u = [(x - sp.Rational(str(centre))) / sp.Rational(scale) for x, centre, scale in parts]
        return self._native.like(exponents).to_sympy(u)

    def _sos_matrix(self, gram: Gram) -> sp.Matrix:
        """The multiplier of one of the domain's matrices."""
        marks = self._candidate.local.constraints[self._index].marks(gram.factors)
        plain = gram.basis.like(gram.basis.exponents[:, : -len(marks)])
        sides = localizing.places(gram.basis.exponents, len(marks))[0]
        count, parts, changes = len(self.variables), [], []
        scalar = not self._constraint.polynomial.rows
        for r, power in enumerate(marks):
            exponents, change = self._shown(plain[sides == r])
            blocks = np.c_[exponents[:, count:], np.ones((len(exponents), int(scalar)))]
            own = np.kron(blocks, np.eye(len(marks))[r]).astype(monomial.DTYPE)
            parts.append(np.hstack([exponents[:, :count], own]))
            changes.append(change / 2.0**power)
        order, change = np.argsort(sides, kind="stable"), sparse.block_diag(changes, "csr")
        matrix = change.T @ gram.matrix[np.ix_(order, order)] @ change
        return self._expression(*self._expanded(np.vstack(parts), (matrix + matrix.T) / 2))

    def _expanded(self, basis: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The terms of vᵀQv."""
        i, j = np.nonzero(matrix)
        pair, exponents, shares = Chebyshev(basis, self._intervals).times(basis[i], basis[j])
        _, first, which = np.unique(monomial.keys(exponents), True, True)
        return exponents[first], np.bincount(which, shares * matrix[i, j][pair])


def indices_of(certificate: Certificate) -> list[int]:
    """The places of its constraints in the model."""
    return list(range(certificate._index, certificate._index + certificate._count))


def _applied(candidate: Candidate, index: int, listed: Polynomial) -> np.ndarray:
    """The dual solution on each monomial of a listing in x."""
    coordinates = candidate.coordinates
    local = listed.shifted(coordinates.centre).scaled(coordinates.powers[index])
    elements, change = as_matrix(coordinates.family(index).from_monomials(local), len(listed.keys))
    return change @ candidate.identities[index].functional(monomial.keys(elements))


def _mass(candidate: Candidate, index: int) -> float:
    """The moment of 1, or the trace of that."""
    rows = candidate.coordinates.powers[index][len(candidate.model.variables) :]
    own = candidate.identities[index].functional(2 * candidate.constants(index))
    return float(own @ 4.0**rows if len(rows) else own[0])


def functional(candidate: Candidate, index: int) -> dict[sp.Expr, Any]:
    """The dual solution or ray of one constraint, on the user's monomials."""
    p, support = candidate.model.constraints[index].polynomial, candidate.support(index)
    support = support[monomial.graded_order(support, p.rows)]
    values = _applied(candidate, index, Polynomial.listing(p.variables, support))
    powers, rows = np.split(support, [len(p.variables)], axis=1)
    mass, largest = _mass(candidate, index), np.abs(values).max(initial=0.0) or 1.0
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
