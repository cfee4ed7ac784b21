"""Conclude x = 0 from xⁿ = 0, which is what the root of a radicand that is 0 comes to."""

import math
from dataclasses import replace

from sosfw.polynomials.ring import places_in
from sosfw.proofs.search.steps import Citing, Multiplying, Plainly, Steps, TakingRoot
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Poly, Subgoal


def applies(goal: Subgoal) -> bool:
    return _vanishing(goal) is not None


def search(goal: Subgoal, prover: Delegate) -> Search:
    found = _vanishing(goal)
    assert found is not None
    h, place = found
    x, n, zero = goal.ring.gen(place), int(h.degrees()[place]), 0 * h
    cofactor = h / x**n / h.leading_coefficient()
    steps: Steps = [Plainly(goal, cofactor, True)]
    steps.append(Multiplying(cofactor * x**n, x**n, divisor=cofactor, sign="="))
    steps += [TakingRoot(zero, x, n), TakingRoot(zero, -x, n), Citing("equal", [x])]
    equalities = (x, *(other for other in goal.equalities if other != h))
    rest = yield from prover.prove(replace(goal, equalities=equalities))
    return None if rest is None else steps + rest


def _vanishing(goal: Subgoal) -> tuple[Poly, int] | None:
    """An equality of one term, and a variable in it whose other factors are positive."""
    for h in goal.equalities:
        if len(h) == 1 and h.total_degree() > 1:
            places = [j for j in places_in(h) if j not in goal.positive]
            if len(places) <= 1:
                return h, (places or places_in(h))[0]
    return None


TACTIC = Tactic("vanishing_power", 880, applies, search, lead=math.inf)
