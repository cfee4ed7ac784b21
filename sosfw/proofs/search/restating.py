"""The two ways in which tactics rewrite a subgoal: in new variables, or by an equality."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

from sosfw.errors import TooLarge
from sosfw.polynomials.ring import by_powers, exponents_of, places_in, primitive, substituted
from sosfw.proofs.search.steps import Citing, Multiplying, Plainly, Steps, sign_of
from sosfw.proofs.search.tactic import Delegate, Search
from sosfw.sos.model.subgoal import Hypothesis, Poly, Root, Subgoal, tidied

# No tactic makes a polynomial that may have more terms than this. Its check would take seconds.
MOST_TERMS = 6000
# The tactics for homogeneous subgoals know no sparsity, so they serve up to so many variables.
MOST_VARIABLES = 12
# No subgoal at all has more terms than this, as a single operation on it could take seconds.
_LONGEST = 30_000
# Most polynomials here are homogeneous or sparse, and have under one in so many of all monomials.
_SPARSITY = 30
# Factoring cannot be interrupted. It is quick up to so many terms and this degree, or in two
# variables that one.
_LONGEST_FACTORED, _HIGHEST_FACTORED, _HIGHEST_FACTORED_IN_TWO = 3000, 100, 1000


def require_short(terms: int) -> None:
    """Raise `TooLarge` if a polynomial with so many terms is too long to work with."""
    if terms > _LONGEST:
        raise TooLarge(f"a polynomial would have more than {_LONGEST:,} terms")


def factors_of(p: Poly) -> list[tuple[Poly, int]]:
    """The factors of p with their powers, less a number. Where that would be slow, p itself."""
    highest = _HIGHEST_FACTORED if len(places_in(p)) > 2 else _HIGHEST_FACTORED_IN_TWO
    if len(p) > _LONGEST_FACTORED or p.total_degree() > highest:
        return [(primitive(p), 1)]
    return [(primitive(factor), int(times)) for factor, times in p.factor()[1]]


def terms_in_power(p: Poly, exponent: int) -> int:
    """The most terms that a power of p can have."""
    return math.comb(max(len(p), 1) + exponent - 1, exponent)


def in_new_variables(
    goal: Subgoal, images: Mapping[int, Poly], known: Sequence[Hypothesis] = ()
) -> Subgoal:
    """The subgoal with some variables replaced by polynomials in new ones, at the same places.

    Args:
        known: Further hypotheses on the new variables, which the caller shows.
    """

    def image(p: Poly) -> Poly:
        return primitive(substituted(p, images))

    hypotheses = [Hypothesis(image(g), is_strict) for g, is_strict in goal.hypotheses]
    return replace(
        goal,
        target=image(goal.target),
        hypotheses=tidied([*known, *hypotheses]),
        equalities=tuple(map(image, goal.equalities)),
        has_unit=goal.has_unit and goal.last not in images,
    )


def dense_terms(goal: Subgoal, degree: int) -> int:
    """The most terms that a form of this degree can have, in the subgoal's variables less roots."""
    count = max(len(goal.bases), 1) + (goal.weights is None)  # It may yet get a unit.
    least = min((goal.weights[j] for j in goal.bases), default=1) if goal.weights else 1
    return math.comb(degree // least + count - 1, count - 1)


def rewritten(p: Poly, root: Root) -> tuple[Poly, Poly, Poly]:
    """(rest, multiplier, t) with rest = multiplier · p + t · equality.

    The rest has the root's variable only to powers below its degree, and the multiplier is a power
    of its scale.
    """
    ring = p.context()
    x, parts = ring.gen(root.place), by_powers(p, root.place)
    most = max(parts, default=0) // root.degree
    factors = (root.radicand, root.scale)
    by_terms = len(p) * math.prod(terms_in_power(factor, most) for factor in factors)
    degree = p.total_degree() + most * max(max(f.total_degree() for f in factors) - root.degree, 0)
    count = len(places_in(p, *factors))
    require_short(min(by_terms, math.comb(max(degree, 0) + count, count) // _SPARSITY))
    rest = ring.constant(0)
    for power, coefficient in parts.items():
        times, left = divmod(power, root.degree)
        rest += coefficient * x**left * root.radicand**times * root.scale ** (most - times)
    multiplier = root.scale**most
    return rest, multiplier, (rest - multiplier * p) / root.equality


def rewritten_everywhere(goal: Subgoal, root: Root) -> tuple[Steps, Subgoal, Steps]:
    """The subgoal with an equality used to lower the powers of its variable, and steps around it.

    The first steps lead to the new hypotheses, and the last from the new target to the old one.
    If the variable is then in no other relation, the equality is dropped.
    """
    h = root.equality
    before: Steps = []

    def restated(p: Poly, sign: str) -> Poly:
        rest, multiplier, t = rewritten(p, root)
        if rest != p:
            before.append(Plainly(goal, multiplier, True))
            before.append(Multiplying(p, rest, multiplier, multiples=[(t, h)], sign=sign))
        return primitive(rest)

    others = [e for e in goal.equalities if primitive(e) not in (primitive(h), primitive(-h))]
    equalities = [rest for e in others if (rest := restated(e, "="))]
    hypotheses = [Hypothesis(restated(g, sign_of(s)), s) for g, s in goal.hypotheses]
    rest, multiplier, t = rewritten(goal.target, root)
    after: Steps = []
    if rest != goal.target:
        after.append(Plainly(goal, multiplier, True))
        after.append(Multiplying(rest, goal.target, divisor=multiplier, multiples=[(-t, h)]))
    if root.degree > 1:
        equalities.append(h)
    new = replace(
        goal, target=primitive(rest), hypotheses=tidied(hypotheses), equalities=tuple(equalities)
    )
    return before, replace(new, has_unit=goal.has_unit and goal.last in new.used), after


def by_solving(goal: Subgoal, solution: Root, prover: Delegate) -> Search:
    """The search for a subgoal's steps, with one variable replaced by its value."""
    prover.note("solving an equality for a variable")
    before, smaller, after = rewritten_everywhere(goal, solution)
    steps = yield from prover.prove(smaller)
    return None if steps is None else before + steps + after


def without_unused_roots(goal: Subgoal) -> Subgoal:
    """The subgoal less each root that only its own definition and plain hypotheses hold."""
    for root in reversed(goal.roots):
        own = primitive(root.equality), primitive(-root.equality)
        equalities = tuple(h for h in goal.equalities if primitive(h) not in own)
        is_needed = root.place in places_in(goal.target, *goal.limits, *equalities)
        if not is_needed and (goal.knows(root.radicand) or not goal.limits):
            kept = tuple(g for g in goal.hypotheses if root.place not in places_in(g.polynomial))
            goal = replace(goal, hypotheses=kept, equalities=equalities)
    return goal


def strictly(p: Poly) -> Citing:
    """The step from p ≥ 0 to p > 0, where the checker can see that p is not 0."""
    return Citing("strict", [p])


def in_lowest_terms(weights: Sequence[int], goal: Subgoal) -> tuple[int, ...]:
    """The weights of the variables that appear, divided by their greatest common divisor."""
    divisor = reduce(math.gcd, (weights[j] for j in goal.used), 0) or 1
    return tuple(w // divisor if j in goal.used else 1 for j, w in enumerate(weights))


def common_step(polynomials: Sequence[Poly], place: int) -> int:
    """The greatest number that divides every exponent of a variable, or 0 if it does not appear."""
    return reduce(math.gcd, (int(k) for p in polynomials for k in exponents_of(p)[:, place]), 0)
