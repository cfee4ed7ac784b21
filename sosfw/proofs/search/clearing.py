"""From one case of a claim to polynomial subgoals: name the roots, and clear the denominators.

The sign of each factor of a denominator is proved if it seems to have one, and split on otherwise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sosfw.polynomials.ring import places_in, primitive, product_of
from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Facts, Relation
from sosfw.proofs.search import scheduling
from sosfw.proofs.search.restating import factors_of, strictly
from sosfw.proofs.search.steps import (
    Citing,
    Letting,
    Multiplying,
    Plainly,
    Splitting,
    Steps,
    product_of_known,
    sign_of,
)
from sosfw.proofs.search.tactic import Delegate, Search
from sosfw.proofs.search.translation import Dictionary
from sosfw.sos.model.subgoal import Hypothesis, Poly, Subgoal
from sosfw.sos.points.zeros.tightness import seems_true

# The seconds that may go into proving a denominator's sign, before the domain is split on it.
_SECONDS_FOR_A_SIGN = 1.0
# What a look for a point with the other sign is expected to take.
_SECONDS_TO_SCREEN = 0.02


@dataclass(frozen=True)
class _Known:
    """How far the translation has come, on one part of the domain.

    Attributes:
        domain: The polynomial hypotheses so far, as a subgoal with no target.
        relations: Those that have yet to become polynomial.
        roots: The places of the variables that are roots, and have yet to get their equality.
        scales: For each root that has it, the denominator that its variable was multiplied by.
        positive: Polynomials that are known to be positive, without being hypotheses.
    """

    domain: Subgoal
    relations: tuple[Relation, ...]
    roots: tuple[int, ...]
    scales: dict[int, Poly] = field(default_factory=dict)
    positive: tuple[Poly, ...] = ()

    def is_positive(self, p: Poly) -> bool:
        return p in self.positive or self.domain.knows(p, strictly=True)


class Clearing:
    """The search for the steps of one case."""

    def __init__(
        self, words: Dictionary, relations: Sequence[Relation], goal: Relation, prover: Delegate
    ) -> None:
        self._words, self._goal, self._prover = words, goal, prover
        self._atoms = [words.algebra.listed[place] for place in words.places]
        # A denominator may cancel here, while the checker's value still holds its reciprocal.
        self._has_ratios = any(atom.name == "reciprocal" for atom in words.algebra.listed)
        self._facts = Facts(words.algebra)
        for relation in relations:
            self._facts.add(relation)

    def search(self) -> Search:
        roots = tuple(j for j, atom in enumerate(self._atoms) if atom.name == "root")
        listed = self._facts.listed
        relations = [r for r in listed if r.sign in (">=", ">", "=")]
        relations += [r for r in listed if r.sign == "!="]
        return self._continued(_Known(Subgoal(self._words.ring.constant(0)), (*relations,), roots))

    def _continued(self, known: _Known) -> Search:
        """Take in all that has no denominator of unknown sign, and then find one more sign."""
        steps: Steps = []
        while (taken := self._next_relation(known)) is not None:
            known, more = taken
            steps += more
        if known.roots and self._is_ready(self._atoms[known.roots[0]].arguments[0], known):
            rest = yield from self._with_a_root(known)
        elif (factor := self._unsigned_factor(known)) is not None:
            rest = yield from self._with_a_sign(factor, known)
        else:
            rest = yield from self._concluded(known)
        return None if rest is None else steps + rest

    # Denominators.

    def _fraction(self, value: Value, known: _Known) -> tuple[Poly, Poly, list[tuple[Poly, int]]]:
        """A numerator, a denominator and its factors. Each with a known sign is made positive."""
        top, bottom = self._words.fraction(value, known.scales)
        factors = []
        for factor, times in factors_of(bottom):
            factors.append((-factor if known.is_positive(-factor) else factor, times))
        product = product_of((factor**times for factor, times in factors), self._words.ring)
        return top * product.leading_coefficient() / bottom.leading_coefficient(), product, factors

    def _blockers(self, value: Value, known: _Known) -> list[Poly] | None:
        """The factors whose signs are needed to clear a value. None if it waits for a root."""
        waiting = {self._words.places[j] for j in known.roots}
        if not waiting.isdisjoint(self._words.algebra.places(value)):
            return None
        top, bottom, factors = self._fraction(value, known)
        if not set(known.roots).isdisjoint(places_in(top, bottom)):
            return None
        return [f for f, times in factors if times % 2 and not known.is_positive(f)]

    def _is_ready(self, value: Value, known: _Known) -> bool:
        return self._blockers(value, known) == []

    def _unsigned_factor(self, known: _Known) -> Poly | None:
        radicands = [self._atoms[j].arguments[0] for j in known.roots]
        values = [*radicands, *(relation.value for relation in known.relations), self._goal.value]
        return next((f for value in values for f in self._blockers(value, known) or ()), None)

    def _cleared(self, value: Value, known: _Known) -> tuple[Poly, Poly, Steps]:
        """A numerator, a denominator, and the steps that show that one to be positive."""
        top, bottom, factors = self._fraction(value, known)
        return top, bottom, self._positive(factors, known)

    def _positive(self, factors: list[tuple[Poly, int]], known: _Known) -> Steps:
        """The steps that show a product to be positive. A factor with no sign has an even power."""
        whole = product_of((factor**times for factor, times in factors), self._words.ring)
        if known.domain.is_plainly_positive(whole):
            return [Plainly(known.domain, whole, True)]
        steps: Steps = []
        positive = []
        for factor, times in factors:
            if known.is_positive(factor):
                positive += [factor] * times
                if known.domain.is_plainly_positive(factor):
                    steps.append(Plainly(known.domain, factor, True))
            else:
                positive += [factor**2] * (times // 2)
                steps += _positive_square(factor)
        return steps + product_of_known(positive, True)

    def _with_a_sign(self, factor: Poly, known: _Known) -> Search:
        for q in sorted((factor, -factor), key=lambda q: not known.domain.knows(q)):
            side = known.domain.asking(q)
            yield _SECONDS_TO_SCREEN
            if known.domain.knows(q) or seems_true(side):
                steps = yield from scheduling.within(_SECONDS_FOR_A_SIGN, self._prover.prove(side))
                if steps is not None:
                    rest = yield from self._continued(replace(known, positive=(*known.positive, q)))
                    return None if rest is None else [*steps, strictly(q), *rest]
        self._prover.note("cases by the sign of a denominator")
        cases = []
        for q in (factor, -factor):
            domain = known.domain.assuming(Hypothesis(q, True))
            if (steps := (yield from self._continued(replace(known, domain=domain)))) is None:
                return None
            cases.append([strictly(q), *steps])
        return [Splitting(factor, *cases)]

    # Hypotheses.

    def _next_relation(self, known: _Known) -> tuple[_Known, Steps] | None:
        """With one more relation made polynomial, and the steps for that. None if none can be."""
        ready = (r for r in known.relations if self._is_ready(r.value, known))
        if (relation := next(ready, None)) is None:
            return None
        known = replace(known, relations=tuple(r for r in known.relations if r is not relation))
        domain = known.domain
        top, bottom, steps = self._cleared(relation.value, known)
        if relation.sign == "!=":
            return self._with_nonzero(top, known)
        ratio = ("mul", top, ("pow", bottom, "-1"))
        steps.append(Multiplying(ratio, top, bottom, sign=relation.sign))
        if relation.sign == "=":
            equalities = (*domain.equalities, primitive(top)) if top else domain.equalities
            domain = replace(domain, equalities=equalities)
        elif not domain.knows(top, strictly=relation.sign == ">"):
            domain = domain.assuming(Hypothesis(top, relation.sign == ">"))
        else:
            steps = []
        return replace(known, domain=domain), steps if self._has_ratios else []

    def _with_nonzero(self, p: Poly, known: _Known) -> tuple[_Known, Steps]:
        """With what p ≠ 0 adds: strict signs, and for a strict goal positive squares."""
        domain, steps = known.domain, Steps()
        if not p:
            return replace(known, domain=domain.assuming(Hypothesis(p, True))), steps
        for factor, _ in factors_of(p):
            q = next((q for q in (factor, -factor) if domain.knows(q)), None)
            if q is not None and not domain.knows(q, strictly=True):
                steps += [Plainly(domain, q)] if domain.is_plain(q) else []
                domain = domain.assuming(Hypothesis(q, True))
                steps.append(strictly(q))
            elif q is None and self._goal.sign in (">", "!="):
                domain = domain.assuming(Hypothesis(factor**2, True))
                steps += _positive_square(factor)
        return replace(known, domain=domain), steps

    def _with_a_root(self, known: _Known) -> Search:
        """For r = (N/D)^(1/n), the variable stands for r·m, where mⁿ is a multiple of D."""
        place, *later = known.roots
        atom, x = self._atoms[place], self._words.ring.gen(place)
        top, bottom, factors = self._fraction(atom.arguments[0], known)
        powers = [(f, math.ceil(times / atom.degree)) for f, times in factors]
        powers = [(f, k if known.is_positive(f) else k + k % 2) for f, k in powers]
        scale = product_of((f**k for f, k in powers), self._words.ring)
        value = self._words.algebra.variable(self._words.places[place])
        is_strict = self._facts.imply(Relation(value, "!="))
        steps: Steps = [strictly(x)] if is_strict else []
        if not scale.is_one():
            steps += self._positive(powers, known)
            steps.append(Multiplying(x, x * scale, scale, sign=sign_of(is_strict)))
        domain = known.domain.assuming(Hypothesis(x, is_strict))
        equality = primitive(x**atom.degree - top * (scale**atom.degree / bottom))
        domain = replace(domain, equalities=(*domain.equalities, equality))
        scales = known.scales | {place: scale}
        rest = yield from self._continued(
            replace(known, domain=domain, roots=(*later,), scales=scales)
        )
        return None if rest is None else [*steps, Letting({place: x * scale}, rest)]

    # The goal.

    def _concluded(self, known: _Known) -> Search:
        top, bottom, steps = self._cleared(self._goal.value, known)
        if not bottom.is_one():
            self._prover.note("clearing denominators")
        sign, domain = self._goal.sign, known.domain
        if sign == "!=":
            options = (domain.asking(p, True) for p in (top, -top, top**2))
            return (
                yield from scheduling.any_of(map(self._prover.prove, filter(seems_true, options)))
            )
        targets = [top, -top] if sign == "=" else [top]
        searches = (self._prover.prove(domain.asking(p, sign == ">")) for p in targets)
        if (found := (yield from scheduling.all_of(searches))) is None:
            return None
        if sign == "=":
            found.append(Citing("equal", [top]))
        if not self._has_ratios:
            return found
        ratio = ("mul", top, ("pow", bottom, "-1"))
        return [*found, *steps, Multiplying(top, ratio, divisor=bottom, sign=sign)]


def _positive_square(p: Poly) -> Steps:
    """The steps to p² > 0, where the checker can see that p is not 0."""
    return [Citing("scale", [p**0, p]), strictly(p**2)]
