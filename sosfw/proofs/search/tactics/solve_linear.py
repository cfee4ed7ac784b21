"""Remove a variable that an equality gives as a polynomial in the others."""

import math

from sosfw.polynomials.ring import by_powers, places_in
from sosfw.proofs.search.restating import rewritten_everywhere
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Root, Subgoal


def applies(goal: Subgoal) -> bool:
    return _solution(goal) is not None


def search(goal: Subgoal, prover: Delegate) -> Search:
    solution = _solution(goal)
    assert solution is not None
    prover.note("solving an equality for a variable")
    before, smaller, after = rewritten_everywhere(goal, solution)
    steps = yield from prover.prove(smaller)
    return None if steps is None else before + steps + after


def _solution(goal: Subgoal) -> Root | None:
    """The best variable to solve for, as a root of degree 1.

    Its value should have its sign plainly, as the unit's has under a + b + c = 3·unit. Otherwise
    its sign stays as a hypothesis, which is harmless only if that is linear.
    """
    options = []
    for h in goal.other_equalities:
        for place in places_in(h):
            parts = by_powers(h, place)
            if max(parts) == 1 and parts[1].is_constant():
                value = -parts.get(0, 0 * h) / parts[1].leading_coefficient()
                keeps_signs = place not in goal.signed or goal.is_plain(value)
                if keeps_signs or (goal.weights is not None and h.total_degree() == 1):
                    options.append((keeps_signs, place, Root(place, 1, h**0, value)))
    if goal.weights is None:  # Once it is homogeneous, the unit may be the better choice.
        options = [option for option in options if goal.is_plain(option[2].radicand)]
    return max(options, key=lambda option: option[:2])[2] if options else None


TACTIC = Tactic("solve_linear", 820, applies, search, lead=math.inf)
