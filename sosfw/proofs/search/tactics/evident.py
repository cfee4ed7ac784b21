"""Close a subgoal with no search: no term of it is negative, or it is a hypothesis."""

import math

from sosfw.polynomials.ring import primitive
from sosfw.proofs.search.steps import Plainly, Steps, by_terms
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Subgoal


def applies(goal: Subgoal) -> bool:
    return _is_absurd(goal) or goal.knows(goal.target, strictly=goal.is_strict)


def search(goal: Subgoal, prover: Delegate) -> Search:
    yield 0.0
    p = goal.target
    is_given = any(
        primitive(p) == g and (is_strict or not goal.is_strict) for g, is_strict in goal.hypotheses
    )
    if _is_absurd(goal) or is_given or p.is_constant():
        return Steps()
    return [Plainly(goal, p, True)] if goal.is_strict else [by_terms(p, goal.signed)]


def _is_absurd(goal: Subgoal) -> bool:
    """Whether a relation is between constants. A true one would have been dropped."""
    return any(p.is_constant() for p in goal.polynomials[1:])


TACTIC = Tactic("evident", 1000, applies, search, lead=math.inf)
