"""The certificate of a homogeneous subgoal, on the face that its zeros confine it to.

It is Schmüdgen's: a sum of squares for each product of nonnegative variables, alone or times some
of the other hypotheses. Each basis is cut down to the polynomials that are small enough at every
probe. That loses no certificate, and gives the Gram matrices the room that rounding needs.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb
from scipy import sparse

from sosfw import clock
from sosfw.cones import Cover
from sosfw.polynomials import Basis
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.ring import exponents_of, product_of
from sosfw.sos.certificates import reduction
from sosfw.sos.certificates.products import Factors
from sosfw.sos.certificates.relations import echelon, small_combinations
from sosfw.sos.certificates.template import GramTerm, IdealTerm, Template
from sosfw.sos.model import Constraint
from sosfw.sos.model.subgoal import Poly, Subgoal
from sosfw.sos.points.zeros import probes
from sosfw.sos.points.zeros.evaluation import Evaluator, log2_of, monomials_at
from sosfw.sos.points.zeros.probes import Probe
from sosfw.sos.points.zeros.tightness import Tightness
from sosfw.sos.verify.faithful.values import precision

# Products get as many factors as keeps their number below this.
_MOST_PRODUCTS = 130


@dataclass(frozen=True, eq=False)
class OnFace:
    """The `CertificateForm` for multiplier · target, whose domain lists `inequalities` in order.

    Attributes:
        powers: log₂ of the scale of each variable in the solver's coordinates.
    """

    tightness: Tightness
    multiplier: Poly
    powers: np.ndarray

    chooses_cones = True

    @property
    def goal(self) -> Subgoal:
        return self.tightness.goal

    @cached_property
    def inequalities(self) -> list[Poly]:
        """The nonnegative variables, and then the other hypotheses."""
        return [*map(self.goal.ring.gen, self.goal.signed), *self.goal.limits]

    @cached_property
    def degree(self) -> int:
        return self.goal.degree(self.goal.target) + self.goal.degree(self.multiplier)

    @cached_property
    def sizes(self) -> tuple[int, list[int]]:
        """The number of equalities and the rows of each Gram matrix, before any reduction."""
        weights, caps = self._weights.tolist(), {r.place: r.degree - 1 for r in self.goal.roots}
        whole = _counts(self.goal.used, weights, caps | self._highest_powers(1), self.degree)
        halves = _counts(self.goal.used, weights, caps | self._highest_powers(2), self.degree)
        return int(whole[self.degree]), [int(halves[room]) for _, room in self._products]

    def template(self, constraint: Constraint, family: Basis) -> Template:
        multiples = []
        for k, h in enumerate(self.goal.equalities):
            if len(cofactors := self._monomials(self.degree - self.goal.degree(h), reduced=False)):
                multiples.append(IdealTerm(k, constraint.equality(k), family.like(cofactors)))
        whole = [
            GramTerm(factors, constraint.product(factors), family.like(self._monomials(room)))
            for factors, room in clock.watched(self._products)
        ]
        whole = [gram for gram in whole if len(gram.basis)]
        pruned = reduction.pruned(constraint, Template(whole, multiples, family))
        with precision(probes.BITS):
            grams = [self._on_face(gram) for gram in clock.watched(pruned.grams)]
        return Template([gram for gram in grams if gram], multiples, family, is_on_a_face=True)

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.array(self.goal.weights)

    @cached_property
    def _products(self) -> list[tuple[Factors, int]]:
        """The factors of each product that fits, and the degree of its squares' bases."""
        degrees = list(map(self.goal.degree, self.inequalities))
        found: list[tuple[Factors, int]] = []
        for length in range(len(degrees) + 1):
            if length > 2 and math.comb(len(degrees), length) > _MOST_PRODUCTS**2:
                break
            longer = []
            for factors in itertools.combinations(range(len(degrees)), length):
                room, is_odd = divmod(self.degree - sum(degrees[k] for k in factors), 2)
                if room >= 0 and not is_odd:
                    longer.append((factors, room))
            if length > 2 and len(found) + len(longer) > _MOST_PRODUCTS:
                break
            found += longer
        return found

    def _highest_powers(self, divisor: int) -> dict[int, int]:
        """Each variable's degree in the identity over a divisor, where no terms can cancel."""
        if self.goal.limits or self.goal.equalities:
            return {}
        target, multiplier = self.goal.target.degrees(), self.multiplier.degrees()
        return {j: int(target[j] + multiplier[j]) // divisor for j in self.goal.used}

    def _monomials(self, degree: int, reduced: bool = True) -> np.ndarray:
        """Those of one degree, highest first. `reduced` leaves out any that equalities rewrite."""
        goal = self.goal
        # A constant's powers have no degree to limit them.
        caps = {r.place: r.degree - reduced for r in goal.roots if not self._weights[r.place]}
        caps |= self._highest_powers(2)
        rows = list(of_degree(goal.used, self._weights.tolist(), caps, degree))
        exponents = np.zeros((len(rows), goal.ring.nvars()), monomial.DTYPE)
        exponents[:, goal.used] = np.array(rows).reshape(len(rows), len(goal.used))
        for h in goal.equalities if reduced else ():
            leading = max(exponents_of(h).tolist(), key=self._rewriting_order)
            exponents = exponents[(exponents < leading).any(axis=1)]
        return exponents[np.lexsort([*exponents.T[::-1], exponents.sum(axis=1)])[::-1]]

    def _rewriting_order(self, powers: list[int]) -> list[int]:
        """A monomial order in which the highest power of each root leads its equality."""
        return [*(powers[root.place] for root in reversed(self.goal.roots)), *powers[::-1]]

    @cached_property
    def _probes(self) -> list[Probe]:
        """Those that are known when this is first compiled. A copy of it may get more."""
        return list(self.tightness.probes)

    @cached_property
    def _log_allowances(self) -> np.ndarray:
        """At each probe, log₂ of multiplier · target as a multiple of its largest coefficient."""
        p, multiplier = self.multiplier * self.goal.target, Evaluator(self.multiplier)
        scales = exponents_of(p) @ self.powers
        largest = max(log2_of(arb(c)) + scale for c, scale in zip(p.coeffs(), scales, strict=True))
        logs = [at.log_target + log2_of(multiplier.ball(at.x)) for at in self._probes]
        return np.array(logs) - largest

    @cached_property
    def _log_inequalities(self) -> np.ndarray:
        """log₂ of each inequality at each probe, with one row for each inequality."""
        evaluators, found = list(map(Evaluator, self.inequalities)), self._probes
        logs = [[log2_of(g.ball(probe.x).abs_lower()) for probe in found] for g in evaluators]
        return np.array(logs).reshape(len(evaluators), len(found))

    def _on_face(self, gram: GramTerm) -> GramTerm | None:
        """The term with its basis cut down, or None if nothing is left."""
        exponents, found = gram.basis.exponents.astype(int), self._probes
        g = product_of((self.inequalities[k] for k in gram.factors), self.goal.ring)
        log_g = self._log_inequalities[list(gram.factors)].sum(axis=0)
        log_g -= (exponents_of(g) @ self.powers).max()
        scales = exponents @ self.powers
        # g·s² ≤ the identity's value, so at each probe a base s is at most 2 to this power.
        log_units = ((self._log_allowances - log_g) / 2).clip(max=probes.BITS**2) + scales.max()
        logs = exponents @ np.array([probe.logs for probe in found]).reshape(-1, len(self.powers)).T

        def values(k: int) -> list[arb]:
            return list(monomials_at(exponents, found[k].x) / arb(2) ** int(log_units[k]))

        if not len(rows := small_combinations(logs - log_units, values)):
            return None
        if (tidy := echelon(rows)) is not None:
            rows = tidy
        change = rows.T * 2.0 ** scales[:, None]
        change /= 2.0 ** np.round(np.log2(np.abs(change).max(axis=0)))
        cover = Cover.of([np.arange(len(rows))[None]])
        return GramTerm(
            gram.factors, gram.multiplier, gram.basis, cover=cover, change=sparse.csc_array(change)
        )


def _counts(places: list[int], weights: list[int], caps: dict[int, int], degree: int) -> np.ndarray:
    """The number of monomials that `of_degree` yields, for each degree up to one."""
    counts = np.eye(1, degree + 1)[0]
    for place in places:
        powers = np.arange(caps.get(place, degree) + 1) * weights[place]
        counts = np.convolve(counts, np.bincount(powers[powers <= degree]))[: degree + 1]
    return counts


def of_degree(
    places: list[int], weights: list[int], caps: dict[int, int], degree: int
) -> Iterator[list[int]]:
    """Yield the exponents, at these places, of each monomial of one weighted degree."""
    pending: list[tuple[list[int], int]] = [([], degree)] if degree >= 0 else []
    while pending:
        clock.watch()
        chosen, rest = pending.pop()
        if len(chosen) == len(places):
            yield from [chosen] * (rest == 0)
            continue
        place = places[len(chosen)]
        weight = weights[place]
        most = min(rest // weight, caps.get(place, rest)) if weight else caps[place]
        is_last = weight and len(chosen) == len(places) - 1
        pending += [
            ([*chosen, k], rest - k * weight) for k in range(most if is_last else 0, most + 1)
        ]
