"""Conclude x = 0 from xⁿ = 0, or from a hypothesis such as x² + y² ≤ 0.

The first is what the root of a radicand that is 0 comes to. No sum of squares shows either.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sosfw.polynomials.ring import places_in
from sosfw.proofs.search.steps import Citing, Multiplying, Plainly, Steps, TakingRoot
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Poly, Subgoal


class _Vanishing(NamedTuple):
    """A term that is 0, as a power of the variable at one place times positive factors."""

    term: Poly
    place: int
    steps: Steps


def applies(goal: Subgoal) -> bool:
    return any(_vanishing(goal))


def search(goal: Subgoal, prover: Delegate) -> Search:
    term, place, steps = next(_vanishing(goal))
    x, n, zero = goal.ring.gen(place), int(term.degrees()[place]), 0 * term
    cofactor = term / x**n / term.leading_coefficient()
    steps.append(Plainly(goal, cofactor, True))
    steps.append(Multiplying(cofactor * x**n, x**n, divisor=cofactor, sign="="))
    steps += [TakingRoot(zero, x, n), TakingRoot(zero, -x, n), Citing("equal", [x])]
    equalities = (x, *(h for h in goal.equalities if h != term))
    rest = yield from prover.prove(replace(goal, equalities=equalities))
    return None if rest is None else steps + rest


def _vanishing(goal: Subgoal) -> Iterator[_Vanishing]:
    for term, steps in _terms_that_are_zero(goal):
        places = [j for j in places_in(term) if j not in goal.positive] or places_in(term)[:1]
        if len(places) == 1 and goal.ring.gen(places[0]) not in goal.equalities:
            yield _Vanishing(term, places[0], steps)


def _terms_that_are_zero(goal: Subgoal) -> Iterator[tuple[Poly, Steps]]:
    """Yield each with the steps that show it."""
    yield from ((h, []) for h in goal.equalities if len(h) == 1)
    for g in (*goal.limits, *goal.equalities, *(-h for h in goal.equalities)):
        for powers, coefficient in (-g).terms() if goal.is_plain(-g) else ():
            term = goal.ring.from_dict({powers: coefficient})
            others = -g - term
            signs = [Plainly(goal, term), Plainly(goal, others)]
            yield term, [*signs, Citing("sum", [g, others]), Citing("equal", [term])]


TACTIC = Tactic("vanishing_power", 880, applies, search, lead=math.inf)
