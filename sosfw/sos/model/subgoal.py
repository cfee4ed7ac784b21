"""A polynomial inequality on the way to a proof, with what can be read off its form."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from sosfw.polynomials.ring import by_powers, exponents_of, places_in, primitive

Poly = fmpq_mpoly


class Hypothesis(NamedTuple):
    """polynomial ≥ 0, or polynomial > 0."""

    polynomial: Poly
    is_strict: bool = False


class Root(NamedTuple):
    """A nonnegative variable r that an equality defines: scale · r^degree = radicand."""

    place: int
    degree: int
    scale: Poly
    radicand: Poly

    @property
    def equality(self) -> Poly:
        r = self.scale.context().gen(self.place)
        return self.scale * r**self.degree - self.radicand


@dataclass(frozen=True, eq=False)
class Subgoal:
    """target ≥ 0, or target > 0, wherever the hypotheses and the equalities hold.

    All are in one ring. Its last variable is kept free for making them homogeneous.

    Attributes:
        weights: Once every polynomial is homogeneous, the degree that each variable counts as.
        has_unit: Whether the last variable stands for 1.
        spent: The names of the tactics that have led here and are not to be used again.
    """

    target: Poly
    hypotheses: tuple[Hypothesis, ...] = ()
    equalities: tuple[Poly, ...] = ()
    is_strict: bool = False
    weights: tuple[int, ...] | None = None
    has_unit: bool = False
    spent: frozenset[str] = frozenset()

    @property
    def ring(self) -> fmpq_mpoly_ctx:
        return self.target.context()

    @property
    def last(self) -> int:
        """The place of the variable that is kept for making it homogeneous."""
        return self.ring.nvars() - 1

    @property
    def polynomials(self) -> list[Poly]:
        return [self.target, *(g for g, _ in self.hypotheses), *self.equalities]

    @cached_property
    def used(self) -> list[int]:
        """The places of the variables that appear."""
        return places_in(*self.polynomials)

    @cached_property
    def signed(self) -> list[int]:
        """The places of the variables that a hypothesis says are nonnegative."""
        return places_in(*(g for g, _ in self.hypotheses if is_variable(g)))

    @cached_property
    def positive(self) -> list[int]:
        """Those among them that it says are positive."""
        return places_in(*(g for g, strict in self.hypotheses if strict and is_variable(g)))

    @cached_property
    def limits(self) -> list[Poly]:
        """The hypotheses that do not plainly follow from the signs of the variables."""
        return [g for g, _ in self.hypotheses if not self.is_plain(g)]

    @cached_property
    def roots(self) -> list[Root]:
        """The equalities that define a root. Each radicand holds only roots that come earlier."""
        found: list[Root] = []
        for h in self.equalities:
            taken = places_in(*(root.equality for root in found))
            options = (self._as_root(h, j) for j in reversed(self.signed) if j not in taken)
            if roots := list(filter(None, options)):
                found.append(max(roots, key=lambda root: self.is_plain(root.radicand)))
        return found

    @cached_property
    def other_equalities(self) -> list[Poly]:
        """The equalities that define no root."""
        definitions = [primitive(sign * r.equality) for r in self.roots for sign in (1, -1)]
        return [h for h in self.equalities if primitive(h) not in definitions]

    @cached_property
    def bases(self) -> list[int]:
        """The places of the variables that appear and are not roots."""
        defined = {root.place for root in self.roots}
        return [j for j in self.used if j not in defined]

    @property
    def is_on_orthant(self) -> bool:
        """Whether all that is known is that every variable is nonnegative."""
        return self.signed == self.used and not self.limits and not self.equalities

    def is_plain(self, p: Poly) -> bool:
        """Whether no term of p can be negative."""
        if any(coefficient < 0 for coefficient in p.coeffs()):
            return False
        unsigned = [j for j in places_in(p) if j not in self.signed]
        return not unsigned or not (exponents_of(p)[:, unsigned] % 2).any()

    def is_plainly_positive(self, p: Poly) -> bool:
        """Whether it is plain, and one term has only positive factors."""
        if not self.is_plain(p):
            return False
        may_vanish = [j for j in places_in(p) if j not in self.positive]
        return bool((exponents_of(p)[:, may_vanish] == 0).all(axis=1).any())

    def knows(self, p: Poly, strictly: bool = False) -> bool:
        """Whether p ≥ 0, or p > 0, is plain or is a hypothesis."""
        if self.is_plainly_positive(p) if strictly else self.is_plain(p):
            return True
        p = primitive(p)
        return any(p == primitive(g) for g, strict in self.hypotheses if strict or not strictly)

    def degree(self, p: Poly) -> int:
        """The highest degree of a term, where each variable counts as its weight."""
        if self.weights is None:
            return int(p.total_degree())
        return int((exponents_of(p) @ np.array(self.weights)).max(initial=0))

    def asking(self, target: Poly, is_strict: bool = False) -> "Subgoal":
        """Another inequality on the same domain."""
        return replace(self, target=primitive(target), is_strict=is_strict)

    def assuming(self, *hypotheses: Hypothesis) -> "Subgoal":
        """The same on a smaller domain."""
        return replace(self, hypotheses=tidied([*self.hypotheses, *hypotheses]))

    def after(self, *tactics: str) -> "Subgoal":
        """The same, with some tactics not to be used on it."""
        return replace(self, spent=self.spent.union(tactics))

    def _as_root(self, h: Poly, place: int) -> Root | None:
        if h.degrees()[place] < 2:
            return None
        parts = by_powers(h, place)
        degree = max(parts)
        if parts.keys() != {0, degree}:
            return None
        scales = (sign for sign in (1, -1) if self.is_plainly_positive(sign * parts[degree]))
        if (sign := next(scales, None)) is None:
            return None
        return Root(place, degree, sign * parts[degree], -sign * parts[0])


def is_variable(p: Poly) -> bool:
    """Whether it is a positive multiple of one variable."""
    return len(p) == p.total_degree() == 1 and p.leading_coefficient() > 0


def tidied(hypotheses: Iterable[Hypothesis]) -> tuple[Hypothesis, ...]:
    """The hypotheses with coprime coefficients, less repeats and true constants."""
    kept: dict[str, Hypothesis] = {}
    for g, is_strict in hypotheses:
        is_true_constant = g.is_constant() and (g.leading_coefficient() > 0 if g else not is_strict)
        key = str(g := primitive(g))
        if not is_true_constant and (is_strict or key not in kept):
            kept[key] = Hypothesis(g, is_strict)
    return tuple(kept.values())
