"""The right side of an identity in FLINT's polynomials, and how long it is to write."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mpoly

from sosfw.polynomials.ring import content, product_of, ring_of
from sosfw.sos.verify.exact.identity import ExactIdentity, Square, Term, Terms

# Lengths are counted in terms with the coefficient 1. A binary digit is so much of one, which makes
# a decimal digit as long as a term.
LENGTH_OF_A_BIT = 0.3
# The brackets and the exponent of a square take the room of so many terms.
_LENGTH_OF_BRACKETS = 1.0
# A square of n terms is n long to write and n² to multiply out. It counts as n to this power.
_GROWTH = 1.5
# A hypothesis beside a square is as long as so many terms.
_LENGTH_OF_A_MULTIPLIER = 0.5


class Ingredient(NamedTuple):
    """What a weight multiplies: base² times the inequalities at the places `factors`.

    With the place of an `equality`, it is that times the base, and the weight may be negative.
    """

    base: fmpq_mpoly
    factors: tuple[int, ...] = ()
    equality: int | None = None


Weighted = list[tuple[fmpq, Ingredient]]


class Workspace:
    """One ring for an identity and for the relations of its domain."""

    def __init__(
        self, identity: ExactIdentity, inequalities: Sequence[Terms], equalities: Sequence[Terms]
    ) -> None:
        self._identity, self._inequalities, self._equalities = identity, inequalities, equalities
        used = [square.column[0] for square in identity.squares]
        used += [inequalities[k] for square in identity.squares for k in square.factors]
        used += [p for k, t in identity.multiples for p in (t, equalities[k])]
        self._names = sorted({name for p in used for term in p for name, _ in term.powers})
        self.ring = ring_of(max(len(self._names), 1), "deglex")

    def given(self) -> Weighted:
        """The identity as it came. Each term of a multiple is an ingredient of its own."""
        found = [
            (square.weight, Ingredient(self._polynomial(square.column[0]), square.factors))
            for square in self._identity.squares
        ]
        for place, t in self._identity.multiples:
            for powers, coefficient in self._polynomial(t).terms():
                found.append((coefficient, Ingredient(self.ring.from_dict({powers: 1}), (), place)))
        return found

    def product(self, factors: Iterable[int]) -> fmpq_mpoly:
        return product_of((self._polynomial(self._inequalities[k]) for k in factors), self.ring)

    def expanded(self, ingredient: Ingredient) -> fmpq_mpoly:
        if ingredient.equality is None:
            return self.product(ingredient.factors) * ingredient.base**2
        return self._polynomial(self._equalities[ingredient.equality]) * ingredient.base

    def total(self, weighted: Weighted) -> fmpq_mpoly:
        return sum(
            (w * self.expanded(ingredient) for w, ingredient in weighted), self.ring.constant(0)
        )

    def identity(self, weighted: Weighted) -> ExactIdentity:
        """As a file wants it: each base has coprime integers, the first of them positive."""
        squares = []
        multiples: dict[int, fmpq_mpoly] = {}
        for weight, (base, factors, equality) in weighted:
            if equality is None:
                size = content(base) if base.leading_coefficient() > 0 else -content(base)
                squares.append(Square(weight * size**2, factors, (self._terms(base / size),)))
            else:
                multiples[equality] = weight * base + multiples.get(equality, 0)
        listed = tuple((place, self._terms(t)) for place, t in multiples.items() if t)
        return ExactIdentity(tuple(squares), listed)

    def _polynomial(self, terms: Terms) -> fmpq_mpoly:
        found = self.ring.constant(0)
        for coefficient, powers, _ in terms:
            factors = (self.ring.gen(self._names.index(name)) ** k for name, k in powers)
            found += coefficient * product_of(factors, self.ring)
        return found

    def _terms(self, p: fmpq_mpoly) -> Terms:
        return tuple(
            Term(c, tuple((x, int(k)) for x, k in zip(self._names, powers, strict=False) if k))
            for powers, c in p.terms()
        )


def length(weighted: Weighted) -> float:
    """How long a sum is to write. A square or a weight that is repeated counts once."""
    squares = {
        str(ingredient.base): ingredient.base
        for _, ingredient in weighted
        if ingredient.equality is None
    }
    sizes = np.array([len(base) for base in squares.values()])
    numbers = [c for base in squares.values() for c in base.coeffs()]
    numbers += {weight for weight, _ in weighted}
    multipliers = sum(
        bool(ingredient.factors) or ingredient.equality is not None for _, ingredient in weighted
    )
    digits = LENGTH_OF_A_BIT * sum(map(_bits, numbers))
    return length_of_squares(sizes).sum() + _LENGTH_OF_A_MULTIPLIER * multipliers + digits


def length_of_squares(terms: np.ndarray) -> np.ndarray:
    """The lengths of squares of so many terms each, without their digits."""
    return _LENGTH_OF_BRACKETS + terms**_GROWTH


def _bits(number: fmpq) -> float:
    return math.log2(abs(int(number.p)) * int(number.q))
