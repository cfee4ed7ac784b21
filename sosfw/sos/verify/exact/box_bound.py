"""An exact bound on a box, from any candidate: round it, and bound the residual over the box.

If the constraints give |u_j| ≤ h_j, a monomial m is at most H = m(h) in size, by

    2H·(H ± m) = (H ± m)² + H² - m²,    H² - m² = Σ_k (u_1 ⋯ u_(k-1))² (h_k² - u_k²) (h_(k+1) ⋯)².

So this needs no room in any Gram matrix, and no further solve. A monomial with no such bound must
cancel exactly, by a change in the weights of products and in the multiples of equalities.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mpoly

from sosfw.polynomials import Basis, Polynomial
from sosfw.polynomials.polynomial import KNOWN, exact
from sosfw.polynomials.rationals import power_of_two_below
from sosfw.polynomials.ring import ring_of, to_flint
from sosfw.sos.compile.candidate import Candidate, Gram, Multiple
from sosfw.sos.verify.exact.box_identities import WeightedSquare, box_identities
from sosfw.sos.verify.exact.identity import ExactIdentity, Square, Term, Terms
from sosfw.sos.verify.exact.sparse import Echelon, Vector

_BITS = 44  # of a rounded number, below the size of the objective
_NOISE = (fmpq(), fmpq(1, 10**7), fmpq(1, 10**5))  # guesses at the weights that should be 0


class _Adjustable(NamedTuple):
    """A term value · whole of the identity, whose one number may be changed.

    Attributes:
        owner: The inequalities of a product, or the place of an equality.
        unit: What that is multiplied by to give `whole`: a number, or a monomial.
    """

    owner: tuple[int, ...] | int
    unit: Any
    whole: fmpq_mpoly
    value: fmpq

    @property
    def is_free(self) -> bool:
        """Whether the value may have either sign, as it multiplies an equality."""
        return isinstance(self.owner, int)


class BoxBound:
    """f - bound = Σ w·g·s² + Σ t·h exactly, for a candidate whose one constraint is f - γ.

    Attributes:
        bound: It is None for a matrix, or if a monomial outside any box could not be cancelled.
    """

    def __init__(self, candidate: Candidate) -> None:
        (constraint,), (identity,) = candidate.local.constraints, candidate.identities
        p, domain = constraint.polynomial, constraint.domain
        self._coordinates, self._variables = candidate.coordinates, p.variables
        self._ring = ring_of(len(p.variables), "deglex")
        self._squares: list[WeightedSquare] = []
        self._multiples: dict[int, fmpq_mpoly] = {}
        self.bound: fmpq | None = None
        if p.rows or domain.matrices:
            return
        self._inequalities = [to_flint(g, self._ring) for g in domain.inequalities]
        self._equalities = [to_flint(h, self._ring) for h in domain.equalities]
        self._boxed = box_identities(self._inequalities, self._equalities)

        residual = to_flint(p[p.unknowns == KNOWN], self._ring)
        adjustable = []
        for gram in identity.grams:
            if gram.basis.exponents.any():
                residual -= self._add_squares(gram)
            else:
                adjustable.append(self._product_term(gram))
        for t in identity.multiples:
            adjustable += self._multiple_terms(t)
        self.bound = self._closed(residual, adjustable)

    def identity(self) -> ExactIdentity:
        """The right side, in the user's variables."""
        squares = []
        for factors, weight, in_u in self._squares:
            s = self._in_x(in_u)
            lead = s.leading_coefficient()
            divisor = lead if s.is_constant() else abs(lead) / lead
            squares.append(Square(weight * divisor**2, factors, (self._terms(s / divisor),)))
        multiples = ((k, self._terms(self._in_x(t))) for k, t in self._multiples.items() if t)
        return ExactIdentity(tuple(squares), tuple(multiples))

    # Rounding the candidate.

    def _add_squares(self, gram: Gram) -> fmpq_mpoly:
        """Keep the rounded squares of a Gram matrix's eigenvectors. Return the term they make."""
        g = self._product(gram.factors)
        unit = self._unit(g)
        values, vectors = np.linalg.eigh(gram.matrix / float(unit))
        total = self._ring.constant(0)
        for value, vector in zip(values, vectors.T, strict=True):
            if value > 2.0**-_BITS and (s := self._rounded(gram.basis, value**0.5 * vector)):
                self._squares.append(WeightedSquare(gram.factors, unit, s))
                total += s**2
        return unit * g * total

    def _product_term(self, gram: Gram) -> _Adjustable:
        g = self._product(gram.factors)
        unit = self._unit(g)
        return _Adjustable(gram.factors, unit, unit * g, _short(gram.matrix.sum() / float(unit)))

    def _multiple_terms(self, t: Multiple) -> list[_Adjustable]:
        h = self._equalities[t.index]
        unit, terms = self._unit(h), []
        for k, value in enumerate(t.values / float(unit)):
            element = unit * self._rounded(t.basis[[k]], np.ones(1))
            terms.append(_Adjustable(t.index, element, element * h, _short(value)))
        return terms

    def _product(self, factors: tuple[int, ...]) -> fmpq_mpoly:
        return math.prod((self._inequalities[k] for k in factors), start=self._ring.constant(1))

    def _unit(self, g: fmpq_mpoly) -> fmpq:
        """The power of two that brings g to the size of the objective."""
        size = 2.0 ** self._coordinates.sizes[0]
        return power_of_two_below(size / float(max(map(abs, g.coeffs()))))

    def _rounded(self, basis: Basis, values: np.ndarray) -> fmpq_mpoly:
        numbers = np.array(list(map(_short, values)))
        p = Polynomial(self._variables, basis.exponents, np.full(len(basis), KNOWN), numbers)
        return to_flint(basis.to_monomials(p), self._ring)

    # Closing the identity.

    def _closed(self, residual: fmpq_mpoly, adjustable: list[_Adjustable]) -> fmpq | None:
        """The bound, once the remaining terms are added and the residual is bounded, or None."""
        for noise in _NOISE:
            terms = [term for term in adjustable if term.is_free or term.value > noise]
            if cancelled := self._cancelled(residual, terms):
                left, values = cancelled
                self._add_terms(terms, values)
                return self._least_on_the_box(left)
        return None

    def _cancelled(
        self, residual: fmpq_mpoly, terms: list[_Adjustable]
    ) -> tuple[fmpq_mpoly, list[fmpq]] | None:
        """What the terms leave of the residual, and values with which that is all in the box."""
        values = [term.value for term in terms]
        for term in terms:
            residual -= term.value * term.whole
        rows: dict[Any, int] = {}
        if not (target := self._outside_the_box(residual, rows)):
            return residual, values
        order = sorted(range(len(terms)), key=lambda k: (not terms[k].is_free, -values[k]))
        columns = [self._outside_the_box(term.whole, rows) for term in terms]
        if (changes := Echelon(columns, order).solve(target)) is None:
            return None
        for k, change in changes.items():
            values[k] += change
            residual -= change * terms[k].whole
        if any(value < 0 and not term.is_free for value, term in zip(values, terms, strict=True)):
            return None
        return residual, values

    def _outside_the_box(self, p: fmpq_mpoly, rows: dict[Any, int]) -> Vector:
        """The terms of p that hold a variable with no box. `rows` numbers their monomials."""
        unboxed = [j for j in range(self._ring.nvars()) if j not in self._boxed]
        terms = ((m, a) for m, a in (p.terms() if unboxed else ()) if any(m[j] for j in unboxed))
        return {rows.setdefault(m, len(rows)): a for m, a in terms}

    def _add_terms(self, terms: list[_Adjustable], values: list[fmpq]) -> None:
        for term, value in zip(terms, values, strict=True):
            if isinstance(term.owner, int):
                self._add_multiple(term.owner, value * term.unit)
            elif value:
                one = self._ring.constant(1)
                self._squares.append(WeightedSquare(term.owner, value * term.unit, one))

    def _add_multiple(self, equality: int, t: fmpq_mpoly) -> None:
        self._multiples[equality] = self._multiples.get(equality, 0) + t

    def _least_on_the_box(self, residual: fmpq_mpoly) -> fmpq:
        """A lower bound on the residual. The terms that show it, as above, join the identity."""
        bound = fmpq()
        # By j and the exponents of u_1 ⋯ u_(k-1): the weight of that square times h_j² - u_j².
        owed = defaultdict[tuple[int, tuple[int, ...]], fmpq](fmpq)
        for powers, value in residual.to_dict().items():
            if not (factors := [j for j, count in enumerate(powers) for _ in range(count)]):
                bound += value
                continue
            height = math.prod((self._boxed[j].half for j in factors), start=fmpq(1))
            bound -= abs(value) * height
            weight, sign = abs(value) / (2 * height), abs(value) / value
            self._squares.append(WeightedSquare((), weight, self._monomial(powers) + sign * height))
            before = [0] * len(powers)
            for j in factors:
                height /= self._boxed[j].half
                owed[j, tuple(before)] += weight * height**2
                before[j] += 1
        for (j, powers), weight in owed.items():
            self._add_box_identity(j, weight, self._monomial(powers))
        return bound

    def _add_box_identity(self, j: int, weight: fmpq, s: fmpq_mpoly) -> None:
        """Add the terms of weight · s² · (h_j² - u_j²)."""
        for square in self._boxed[j].squares:
            if square.weight:
                scaled = WeightedSquare(square.factors, weight * square.weight, s * square.s)
                self._squares.append(scaled)
        for equality, t in self._boxed[j].multiples.items():
            self._add_multiple(equality, weight * s**2 * t)

    def _monomial(self, powers: tuple[int, ...]) -> fmpq_mpoly:
        return self._ring.from_dict({powers: 1})

    # The way to the user's variables.

    def _in_x(self, p: fmpq_mpoly) -> fmpq_mpoly:
        if p.is_constant():
            return p
        centre, scales = self._coordinates.centre, exact(self._coordinates.scales)
        axes = zip(self._ring.gens(), centre, scales, strict=True)
        return p.compose(*((x - c) / scale for x, c, scale in axes))

    def _terms(self, p: fmpq_mpoly) -> Terms:
        names = [x.name for x in self._variables]
        return tuple(
            Term(value, tuple((x, int(k)) for x, k in zip(names, powers, strict=True) if k))
            for powers, value in p.terms()
        )


def _short(value: float) -> fmpq:
    return fmpq(round(value * 2.0**_BITS), 2**_BITS)
