"""Prove A + B > 0, for two radicals, from A + B ≥ 0 and a strict sign of Aⁿ - (-B)ⁿ.

That serves where the two sides draw together at infinity, so that no margin fits between them.
"""

from sosfw.proofs.search import scheduling
from sosfw.proofs.search.radicals import as_two_radicals
from sosfw.proofs.search.restating import rewritten
from sosfw.proofs.search.steps import Citing, Multiplying, Splitting, Steps
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Poly, Subgoal
from sosfw.sos.points.zeros.tightness import seems_true

_SECONDS_TO_SCREEN = 0.02


def applies(goal: Subgoal) -> bool:
    return goal.is_strict and bool(goal.roots)


def search(goal: Subgoal, prover: Delegate) -> Search:
    p = goal.target
    lowered, to_lowered = _lowered(goal, p)
    if (sides := as_two_radicals(lowered)) is None:
        return None
    power = sides.first**sides.exponent - (-sides.second) ** sides.exponent
    norm, to_norm = _lowered(goal, power)
    yield _SECONDS_TO_SCREEN
    signs = (q for q in (norm.target, -norm.target) if seems_true(goal.asking(q)))
    if (positive := next(signs, None)) is None:
        return None
    prover.note("raising both sides to a power")
    searches = prover.prove(goal.asking(positive, True)), prover.prove(goal.asking(p))
    if (steps := (yield from scheduling.all_of(searches))) is None:
        return None
    to_power = Multiplying(
        0 * p, power, multiples=[(power / lowered.target, lowered.target)], sign="="
    )
    zero = [*to_lowered, to_power, *to_norm, Citing("positive_sum", [positive, -positive])]
    return [*steps, Splitting(p, [], [Citing("positive_sum", [-p, p])], zero)]


def _lowered(goal: Subgoal, p: Poly) -> tuple[Subgoal, Steps]:
    """The subgoal for p with each root's power written as its radicand. If p = 0, so is that."""
    steps: Steps = []
    for root in reversed(goal.roots):
        rest, multiplier, t = rewritten(p, root)
        if rest != p:
            multiples = [(multiplier, p), (t, root.equality)]
            steps.append(Multiplying(0 * p, rest, multiples=multiples, sign="="))
        p = rest
    return goal.asking(p), steps


TACTIC = Tactic("conjugate", 960, applies, search)
