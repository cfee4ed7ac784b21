"""A target as a sum of radicals, each of which is a polynomial times a product of roots."""

import math
from collections import defaultdict
from typing import NamedTuple

from flint import fmpq

from sosfw.polynomials.ring import places_in
from sosfw.proofs.search.restating import MOST_TERMS, dense_terms, terms_in_power
from sosfw.sos.model.subgoal import Poly, Subgoal

# No target is raised to a higher power than this, as its coefficients would be too long.
_HIGHEST_POWER = 60


class Sides(NamedTuple):
    """A target as first + second, whose powers to this exponent have fewer roots."""

    first: Poly
    second: Poly
    exponent: int


def by_radicals(goal: Subgoal) -> dict[tuple[int, ...], Poly]:
    """The terms of the target, gathered by the exponent that they have for each root."""
    groups = defaultdict[tuple[int, ...], dict[tuple[int, ...], fmpq]](dict)
    for powers, coefficient in goal.target.terms():
        groups[tuple(int(powers[root.place]) for root in goal.roots)][powers] = coefficient
    return {key: goal.ring.from_dict(groups[key]) for key in sorted(groups)}


def has_several_radicals(goal: Subgoal) -> bool:
    """Whether the target has more than two radicals, and not merely the powers of one root."""
    present = {root.place for root in goal.roots}.intersection(places_in(goal.target))
    return len(present) > 1 and len(by_radicals(goal)) > 2


def as_two_radicals(goal: Subgoal) -> Sides | None:
    """The target's two radicals, if it has just two and their powers are not too long."""
    groups = by_radicals(goal)
    if len(groups) != 2:
        return None
    orders = (
        root.degree // math.gcd(root.degree, power)
        for powers in groups
        for root, power in zip(goal.roots, powers, strict=True)
    )
    first, second = groups.values()
    exponent = math.lcm(*orders)
    return Sides(first, second, exponent) if has_short_power(goal, exponent) else None


def by_plain_signs(goal: Subgoal) -> Sides | None:
    """The positive radicals and the negative ones, if one has two and neither more."""
    if any(root.degree != 2 for root in goal.roots if goal.target.degrees()[root.place] > 0):
        return None
    radicals = list(by_radicals(goal).values())
    positive = [p for p in radicals if goal.is_plain(p)]
    negative = [p for p in radicals if goal.is_plain(-p)]
    if sorted(map(len, (positive, negative))) not in ([1, 2], [2, 2]):
        return None
    if len(positive) + len(negative) < len(radicals):
        return None
    return Sides(sum(positive[1:], positive[0]), sum(negative[1:], negative[0]), 2)


def has_short_power(goal: Subgoal, exponent: int) -> bool:
    """Whether a power of the target has few enough terms, by its degree or by its own terms."""
    by_degree = dense_terms(goal, exponent * goal.degree(goal.target))
    raised = goal.target, *(root.radicand for root in goal.roots)
    by_terms = math.prod(terms_in_power(p, exponent) for p in raised)
    return exponent <= _HIGHEST_POWER and min(by_degree, by_terms) <= MOST_TERMS
