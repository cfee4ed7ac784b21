"""Solve an equality for a variable in which it is linear, dividing by a positive coefficient.

Under abc = 1, that puts 1/(ab) for c. The degree rises, so other tactics go on beside this one.
"""

from sosfw.polynomials.ring import by_powers, places_in
from sosfw.proofs.search.restating import MOST_TERMS, by_solving, dense_terms
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Root, Subgoal


def applies(goal: Subgoal) -> bool:
    return goal.weights is not None and _solution(goal) is not None


def search(goal: Subgoal, prover: Delegate) -> Search:
    solution = _solution(goal)
    assert solution is not None
    return by_solving(goal, solution, prover)


def _solution(goal: Subgoal) -> Root | None:
    """The variable to solve for, as a root of degree 1. One that keeps its sign plainly is best."""
    if len(goal.equalities) > 1 and not goal.other_equalities:
        return None  # Solving for what is under one of several roots only obscures the others.
    options = []
    for h in goal.other_equalities or goal.equalities:
        for place in places_in(h):
            parts = by_powers(h, place)
            for side in (1, -1) if max(parts) == 1 else ():
                if goal.is_plainly_positive(side * parts[1]):
                    options.append(Root(place, 1, side * parts[1], -side * parts.get(0, 0 * h)))
    options = [root for root in options if _terms_after(goal, root) <= MOST_TERMS]
    return min(options, key=lambda root: _drawbacks(goal, root), default=None)


def _drawbacks(goal: Subgoal, root: Root) -> tuple[bool, int, int]:
    loses_sign = root.place in goal.signed and not goal.is_plain(root.radicand)
    return loses_sign, _terms_after(goal, root), -root.place


def _terms_after(goal: Subgoal, root: Root) -> int:
    times = goal.target.degrees()[root.place]
    if len(root.scale) == len(root.radicand) == 1:
        return len(goal.target)
    return dense_terms(goal, goal.degree(goal.target) + times * goal.degree(root.scale))


TACTIC = Tactic("solve_equality", 440, applies, search)
