"""Compare a system's polynomials with the dynamics and the domain as they were typed.

A rational or recast field must equal the typed one at a test point, in ball arithmetic. An
enclosure must hold the typed field at points all over its ranges, and far out where those are
endless. Points can show that a translation is wrong, but only a proof shows that it is right.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from sosfw.control.system import Dynamics
from sosfw.control.system.expressions import nonnegative, vanishing
from sosfw.polynomials import Polynomial, evaluation
from sosfw.sos.model import Domain
from sosfw.sos.model.typed import Copier, Tree
from sosfw.sos.verify.faithful.domains import domain_mismatch
from sosfw.sos.verify.faithful.values import (
    Sample,
    Valuation,
    apart,
    high_precision,
    total,
    whole_power,
)

Feedback = Mapping[sp.Symbol, sp.Expr]

# An enclosure is tried along lines through the equilibrium. The end of its ranges is looked for at
# these distances, in the system's natural units: 10⁻⁹ to 10¹⁸.
_DISTANCES = 2.0 ** np.arange(-30, 60, 0.125)
# If the ranges end along a line, these shares of the way there. Errors are largest near the end.
_SHARES = (0.15, 0.6, 1.0)
# If they do not, these distances.
_ENDLESS = (0.4, 3.0, 1e17)
# And this many times the largest numbers in the dynamics, or their reciprocals. Beyond such a
# number, a term may begin to saturate or cease to be defined.
_BEYOND = 4
_MOST_LANDMARKS = 4  # how many of those numbers


def mismatch(system: Dynamics, feedback: Feedback | None = None) -> str | None:
    """Return how a system differs from what was typed, or None if no difference shows.

    Args:
        system: Rational, recast or enclosed. A series stands for nothing, so it has no mismatch.
            If an older store has lost what was typed, the fields in `true` are taken for it.
        feedback: For a closed loop, each of the user's inputs as a function of x. Without it,
            `true` is taken for the closed loop too, and its domain is left out.
    """
    if system.is_series:
        return None
    comparison = _Comparison(system, feedback or {})
    with high_precision():
        return comparison.of_fields() or comparison.of_domain()


def set_mismatch(system: Dynamics, typed: Any, pieces: Sequence[Sequence[Any]]) -> str | None:
    """Return how the `pieces` of a set, as relations in x, may miss a point of it as typed."""
    with high_precision():
        return _of_set(system, {}, typed, [_domain(system, piece) for piece in pieces])


def _domain(system: Dynamics, relations: Sequence[Any]) -> Domain:
    """Return the domain of relations g ≥ 0 and h = 0, whose right sides are 0."""
    inequalities: list[Polynomial] = []
    equalities: list[Polynomial] = []
    for relation in relations:
        p = system.polynomial(relation.lhs)
        sides = equalities if relation.is_Equality else inequalities
        sides.append(p if system.exact else replace(p, irrational=True))
    return Domain(tuple(inequalities), tuple(equalities))


def _of_set(system: Dynamics, feedback: Feedback, typed: Any, domains: list[Domain]) -> str | None:
    """Return how the union of the domains, which are in x, may miss a point of the typed set."""

    def drawn(seed: int, scale: int) -> Sample:
        return _completed(Sample(seed, scale), system, feedback)

    copier = Copier()
    return domain_mismatch(copier.condition(typed), copier.parts, domains, drawn)


def _completed(sample: Sample, system: Dynamics, feedback: Feedback) -> Sample:
    """Return the point with x, the user's states and the inputs set from the deviations."""
    for x, meaning in zip(system.x, system.meanings, strict=False):
        sample[x] = sample.evaluated(meaning)
    for state, x, rest in zip(system.states, system.deviations, system.equilibrium, strict=True):
        sample[state] = sample[x] + sample.evaluated(rest)
    for name, law in feedback.items():
        sample[name] = sample.evaluated(law)
    return sample


def _can_evaluate_as_typed(system: Dynamics, feedback: Feedback) -> bool:
    """Whether what was typed has been kept, and each symbol in it has a value at a point."""
    valued = {*system.states, *system.parameters, *feedback}
    typed = [f for field in system.written for f in field] + list(system.stated)
    return bool(system.written) and all(expr.free_symbols <= valued for expr in typed)


class _Comparison:
    """A system, beside the trees of what was typed."""

    def __init__(self, system: Dynamics, feedback: Feedback) -> None:
        self._system = system
        self._feedback = feedback
        self._is_typed = _can_evaluate_as_typed(system, feedback)
        copier = Copier()
        fields = system.written if self._is_typed else system.before_recasting.true
        self._trees: list[list[Tree]] = [list(map(copier.expression, field)) for field in fields]
        self._parts = copier.parts
        self._bounds = {w: system.polynomial(bound) for w, bound in system.remainders}
        # For each field, its denominator and then its numerators.
        self._fields = [
            list(map(system.polynomial, (f.denominator, *f.numerators))) for f in system.fields
        ]

    def of_fields(self) -> str | None:
        """Return how the first field that differs does so."""
        if not self._trees:
            return None
        difference = self._first_difference(less_rest=False)
        if difference and not self._system.exact:
            # Where rounding left a little of the field at the equilibrium, that was taken off.
            return self._first_difference(less_rest=True)
        return difference

    def of_domain(self) -> str | None:
        """Return how the relations on the states and the parameters differ from `where=`."""
        system = self._system
        if system.facts and self._has_false_fact():
            return "an inequality between an angle and its sine or cosine is false"
        relations = [nonnegative(g) for g in system.inequalities + system.walls]
        # What rounding left of an equality at the equilibrium was taken off it.
        if system.exact:
            relations += map(vanishing, system.equalities)
        typed = system.stated
        if system.where is not None:
            typed = system.where
            relations += system.uncertainty
        if not (self._is_typed and relations):
            return None
        signs = Domain().assuming(system.parameters).signs
        domain = replace(_domain(system, relations), signs=signs)
        return _of_set(system, self._feedback, list(typed), [domain])

    def _completed(self, sample: Sample) -> Sample:
        return _completed(sample, self._system, self._feedback)

    def _has_false_fact(self) -> bool:
        sample = self._completed(Sample())
        return any(sample.value(self._system.polynomial(g)) < 0 for g in self._system.facts)

    def _first_difference(self, less_rest: bool) -> str | None:
        """Return how a field differs at the first test point where one does.

        Args:
            less_rest: Whether each typed field is taken less its value at the equilibrium.
        """
        samples = self._on_ranges() if self._system.needs_enclosure else [self._completed(Sample())]
        differences = (self._at(sample, less_rest) for sample in samples)
        return next(filter(None, differences), None)

    def _on_ranges(self) -> Iterator[Sample]:
        """Yield points at which the enclosure must hold."""
        system = self._system
        moving = system.x + system.inputs
        ranges = [system.polynomial(g) for g in system.ranges]
        for direction, corner in zip(_directions(system), itertools.cycle(system.corners)):
            for distance in self._distances(ranges, direction, corner):
                sample = Sample()
                sample.update(zip(moving, map(arb, (distance * direction).tolist()), strict=True))
                sample.update(zip(system.parameters, map(arb, corner.tolist()), strict=True))
                if all(sample.value(g) >= 0 for g in ranges):
                    yield self._completed(sample)

    def _distances(
        self, ranges: list[Polynomial], direction: np.ndarray, corner: np.ndarray
    ) -> list[float]:
        """Return the multiples of a direction at which the enclosure is tried."""
        end = _end_of_ranges(self._system, ranges, direction, corner)
        if end < math.inf:
            return [share * end for share in _SHARES]
        return [*_ENDLESS, *(self._landmarks / np.abs(direction).min())]

    @cached_property
    def _landmarks(self) -> np.ndarray:
        """Return some distances at which the typed dynamics may change their nature."""
        fields = self._system.written or self._system.true
        components = itertools.chain.from_iterable(fields)
        numbers = {number for f in components for number in f.atoms(sp.Number)}
        sizes = np.array([abs(float(number)) for number in numbers if number])
        sizes = np.unique(np.maximum(sizes, 1 / sizes))
        return _BEYOND * sizes[sizes > _BEYOND][-_MOST_LANDMARKS:]

    def _at(self, sample: Sample, less_rest: bool) -> str | None:
        """Return how a component of a field differs from the typed one at this point."""
        system = self._system
        valuation = Valuation(sample, self._parts)
        remainders = {w: _within(sample.value(bound)) for w, bound in self._bounds.items()}
        for field, trees in zip(self._fields, self._trees, strict=True):
            typed = self._in_deviations(list(map(valuation, trees)), trees, sample, less_rest)
            if valuation.undefined and self._is_in_domain(sample):
                return f"{valuation.undefined} in the dynamics is not defined {self._place(sample)}"
            values = self._values(field, sample, remainders)
            for ours, theirs in zip(values, self._in_x(typed, sample), strict=True):
                if ours.overlaps(theirs):
                    continue
                if system.needs_enclosure:
                    return f"the dynamics leave their enclosure {self._place(sample)}"
                return f"the polynomials and the dynamics as typed {apart(ours, theirs)}"
        return None

    def _in_deviations(
        self, values: list[arb], trees: list[Tree], sample: Sample, less_rest: bool
    ) -> list[arb]:
        """Return a typed field's values, as the rates or the next values of the deviations."""
        system = self._system
        if not self._is_typed:
            return values
        if less_rest:
            at_rest = self._completed(sample.moved(dict.fromkeys(system.deviations, arb(0))))
            offsets = list(map(Valuation(at_rest, self._parts), trees))
        elif system.discrete:
            offsets = list(map(sample.evaluated, system.equilibrium))
        else:
            return values
        return [value - offset for value, offset in zip(values, offsets, strict=True)]

    def _in_x(self, rates: list[arb], sample: Sample) -> list[arb]:
        """Return the rates of x, from those of the deviations, by the chain rule.

        Each x is a function of one deviation.
        """
        system = self._system
        if not system.meanings:
            return rates
        rate_of = dict(zip(system.deviations, rates, strict=True))
        pairs = [(meaning, x) for meaning in system.meanings for x in meaning.free_symbols]
        return [sample.evaluated(meaning.diff(x)) * rate_of[x] for meaning, x in pairs]

    def _values(
        self, field: list[Polynomial], sample: Sample, remainders: dict[Any, arb]
    ) -> list[arb]:
        """Return a ball for each component, which holds its values for all remainders."""
        sample.update(dict.fromkeys(remainders, arb(1)))
        is_rounded = not self._system.exact
        denominator, *numerators = (_ranging(p, sample, remainders, is_rounded) for p in field)
        return [numerator / denominator for numerator in numerators]

    def _is_in_domain(self, sample: Sample) -> bool:
        system = self._system
        sides = map(system.polynomial, system.inequalities + system.walls)
        return all(sample.value(g) >= 0 for g in sides)

    def _place(self, sample: Sample) -> str:
        names = self._system.states + self._system.parameters
        return "at " + ", ".join(f"{x} = {float(sample[x]):.6g}" for x in names)


def _directions(system: Dynamics) -> list[np.ndarray]:
    """Return both ways along two diagonals of the states and inputs, in natural units."""
    units = np.r_[system.scales, np.ones(len(system.inputs))]
    lines = units * np.random.default_rng(0).uniform(1 / 2, 1, (2, len(units)))
    lines[1, 1::2] *= -1  # On the second, every other state has the opposite sign.
    if len(units) == 1 and len(system.corners) == 1:
        lines = lines[:1]  # One state has only one line, unless it is tried at other corners.
    return [*lines, *-lines]


@np.errstate(all="ignore")
def _end_of_ranges(
    system: Dynamics, ranges: list[Polynomial], direction: np.ndarray, corner: np.ndarray
) -> float:
    """Return about the last multiple of the direction that is within the ranges, or inf."""
    if not ranges:
        return math.inf
    count = len(system.x)
    points = np.zeros((len(_DISTANCES), len(system.variables)))
    points[:, :count] = np.outer(_DISTANCES, direction[:count])
    points[:, count : count + len(corner)] = corner
    inside = np.ones(len(points), dtype=bool)
    for g in ranges:
        inside &= ~(evaluation.values(g, points) < 0)
    if inside.all():
        return math.inf
    first_outside = int(inside.argmin())
    return float(_DISTANCES[max(first_outside - 1, 0)])


def _within(square: arb) -> arb:
    """Return a ball that holds every w with w² ≤ `square`."""
    return arb(0, 1) * square.abs_upper().sqrt()


def _ranging(p: Polynomial, sample: Sample, remainders: dict[Any, arb], is_rounded: bool) -> arb:
    """Return a ball that holds p for all remainders. In `sample`, those must be 1.

    Each product of remainders gets its whole cofactor first, or terms that cancel would widen it.
    """
    terms = sample.terms(p)
    if not remainders:
        return total(terms, is_rounded)
    cofactors: dict[tuple[int, ...], list[arb]] = defaultdict(list)
    for powers, term in zip(p.powers[:, -len(remainders) :].tolist(), terms, strict=True):
        cofactors[tuple(powers)].append(term)
    value = arb(0)
    for powers, cofactor in cofactors.items():
        factors = (whole_power(w, k) for w, k in zip(remainders.values(), powers, strict=True) if k)
        value += math.prod(factors, start=total(cofactor, is_rounded))
    return value
