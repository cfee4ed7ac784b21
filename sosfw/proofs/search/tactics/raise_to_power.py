"""Remove a root: put its terms on one side, and raise both sides to its degree."""

from sosfw.polynomials.ring import by_powers, places_in, primitive
from sosfw.proofs.search import scheduling
from sosfw.proofs.search.radicals import Sides, as_two_radicals, by_plain_signs, has_short_power
from sosfw.proofs.search.steps import Citing, Splitting, Steps, TakingRoot
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Hypothesis, Poly, Subgoal
from sosfw.sos.points.zeros.tightness import seems_true

_SECONDS_TO_SCREEN = 0.02
# With more roots than this, the degree would double too often.
_MOST_ROOTS = 3


def applies(goal: Subgoal) -> bool:
    return goal.weights is not None and bool(_options(goal))


def search(goal: Subgoal, prover: Delegate) -> Search:
    prover.note("raising both sides to a power")
    return scheduling.any_of(_with_sides(goal, sides, prover) for sides in _options(goal))


def _with_sides(goal: Subgoal, sides: Sides, prover: Delegate) -> Search:
    first, second, exponent = sides
    if exponent % 2:
        return (yield from _by_powers(goal, first, -second, exponent, prover))
    yield _SECONDS_TO_SCREEN
    holds = [goal.knows(side) or seems_true(goal.asking(side)) for side in (first, second)]
    if all(holds):
        steps = yield from scheduling.all_of(prover.prove(goal.asking(p)) for p in (first, second))
        return None if steps is None else [*steps, Citing("sum", [first, second])]
    if holds[1]:
        first, second = second, first
    if any(holds):
        if (steps := (yield from prover.prove(goal.asking(first)))) is None:
            return None
        rest = yield from _given_one_side(goal, first, second, exponent, prover)
        return None if rest is None else steps + rest
    return (yield from _by_sign(goal, second, first, exponent, prover))


def _by_powers(goal: Subgoal, greater: Poly, lesser: Poly, n: int, prover: Delegate) -> Search:
    steps = yield from prover.prove(goal.asking(greater**n - lesser**n))
    return None if steps is None else [*steps, TakingRoot(greater, lesser, n)]


def _given_one_side(goal: Subgoal, known: Poly, other: Poly, n: int, prover: Delegate) -> Search:
    """The steps to known + other ≥ 0, where known ≥ 0. Only a negative `other` needs the powers."""
    yield _SECONDS_TO_SCREEN
    if seems_true(goal.asking(known**n - other**n)):
        return (yield from _by_powers(goal, known, -other, n, prover))
    negative = goal.assuming(Hypothesis(_sign_part(goal, -other)))
    if (steps := (yield from _by_powers(negative, known, -other, n, prover))) is None:
        return None
    positive = goal.assuming(Hypothesis(_sign_part(goal, other)))
    if (sign := (yield from prover.prove(positive.asking(other)))) is None:
        return None
    return [Splitting(_sign_part(goal, other), [*sign, Citing("sum", [known, other])], steps)]


def _by_sign(goal: Subgoal, side: Poly, other: Poly, n: int, prover: Delegate) -> Search:
    """The steps for two sides of which neither keeps its sign: by cases on that of the first."""
    term = _sign_part(goal, side)
    positive, negative = (goal.assuming(Hypothesis(g)) for g in (term, -term))
    searches = [
        prover.prove(positive.asking(side)),
        _given_one_side(positive, side, other, n, prover),
    ]
    if (first := (yield from scheduling.all_of(searches))) is None:
        return None
    searches = [prover.prove(negative.asking(other)), _by_powers(negative, other, -side, n, prover)]
    second: Steps | None = yield from scheduling.all_of(searches)
    return None if second is None else [Splitting(term, first, second)]


def _sign_part(goal: Subgoal, p: Poly) -> Poly:
    """p without the nonnegative variables that divide it, so that it is nonnegative if this is."""
    common = p.term_content().monomial(0)
    powers = tuple(k if j in goal.signed else 0 for j, k in enumerate(common))
    return primitive(p / goal.ring.from_dict({powers: 1}))


def _options(goal: Subgoal) -> list[Sides]:
    """The ways to part the target into two sides, whose powers have fewer radicals.

    Sides with plain signs are best. Otherwise one side has the terms with some square root.
    """
    if (sides := as_two_radicals(goal)) is not None:
        return [sides]
    present = [root for root in goal.roots if root.place in places_in(goal.target)]
    if any(root.degree != 2 for root in present) or not has_short_power(goal, 2):
        return []
    if (sides := by_plain_signs(goal)) is not None:
        return [sides]
    inner = places_in(*(root.radicand for root in present))
    outer = [root for root in present if root.place not in inner and len(present) <= _MOST_ROOTS]
    parts = (by_powers(goal.target, root.place) for root in outer)
    return [Sides(part[0], goal.target - part[0], 2) for part in parts if part.keys() == {0, 1}]


TACTIC = Tactic("raise_to_power", 450, applies, search)
