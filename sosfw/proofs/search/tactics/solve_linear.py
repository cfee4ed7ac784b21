"""Remove a variable that an equality gives as a polynomial in the others."""

import math

from sosfw.polynomials.ring import by_powers, places_in
from sosfw.proofs.search.restating import by_solving
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Root, Subgoal

# No substitution is made that could raise the degree above this.
_HIGHEST_DEGREE = 200


def applies(goal: Subgoal) -> bool:
    return _solution(goal) is not None


def search(goal: Subgoal, prover: Delegate) -> Search:
    solution = _solution(goal)
    assert solution is not None
    return by_solving(goal, solution, prover)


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
                options.append(Root(place, 1, h**0, value))
    usable = (root for root in options if _is_usable(goal, root))
    return max(usable, key=lambda root: (_keeps_signs(goal, root), root.place), default=None)


def _keeps_signs(goal: Subgoal, root: Root) -> bool:
    return root.place not in goal.signed or goal.is_plain(root.radicand)


def _is_usable(goal: Subgoal, root: Root) -> bool:
    value = root.radicand
    if goal.degree(goal.target) * goal.degree(value) > _HIGHEST_DEGREE and len(value) > 1:
        return False
    if value.total_degree() > 1:
        return _keeps_signs(goal, root)
    # Once the subgoal is homogeneous, the unit may be the better choice.
    return goal.weights is not None or goal.is_plain(value)


TACTIC = Tactic("solve_linear", 820, applies, search, lead=math.inf)
