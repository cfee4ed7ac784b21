"""Write rⁿ as its radicand, and multiply by roots so that each term has as few of them as can be.

Clearing the denominators of a/√A + b/√B + c/√C leaves products of two roots and of three. Times
√A·√B·√C, each term has one at most.
"""

import math
from collections import Counter

from sosfw.polynomials.ring import exponents_of, places_in, product_of
from sosfw.proofs.search.restating import rewritten_everywhere
from sosfw.proofs.search.steps import dividing
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Poly, Root, Subgoal


def applies(goal: Subgoal) -> bool:
    return _too_high(goal) is not None or not _multiplier(goal).is_one()


def search(goal: Subgoal, prover: Delegate) -> Search:
    if root := _too_high(goal):
        before, lowered, after = rewritten_everywhere(goal, root)
        steps = yield from prover.prove(lowered)
        return None if steps is None else before + steps + after
    multiplier = _multiplier(goal)
    steps = yield from prover.prove(goal.asking(multiplier * goal.target))
    return None if steps is None else steps + dividing(goal, goal.target, multiplier)


def _too_high(goal: Subgoal) -> Root | None:
    """The last root that the target or a limit has to a power of its degree or more."""
    polynomials = goal.target, *goal.limits
    high = (r for r in goal.roots if any(p.degrees()[r.place] >= r.degree for p in polynomials))
    return max(high, key=goal.roots.index, default=None)


def _multiplier(goal: Subgoal) -> Poly:
    """The product of positive roots that turns the commonest power of each into its radicand."""
    inner = places_in(*(root.radicand for root in goal.roots))
    roots = [root for root in goal.roots if root.place not in inner]
    products = {tuple(row) for row in exponents_of(goal.target)[:, [r.place for r in roots]]}
    factors = []
    for k, root in enumerate(roots):
        counts = Counter(int(powers[k]) for powers in products)
        commonest = max(counts, key=lambda power: counts[power], default=0)
        if counts[commonest] > counts[0] and root.place in goal.positive:
            factors.append(goal.ring.gen(root.place) ** (root.degree - commonest))
    return product_of(factors, goal.ring)


TACTIC = Tactic("lower_powers", 850, applies, search, lead=math.inf)
