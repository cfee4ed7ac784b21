"""Add up multiples of the hypotheses, to give the target or a contradiction.

By Farkas's lemma, that settles every linear subgoal, such as a case of a claim about `abs`.
"""

from sosfw.proofs.search.combinations import combination
from sosfw.proofs.search.steps import Citing
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Subgoal

# A linear program is expected to take so many seconds.
_SECONDS_PER_PROGRAM = 3e-3
# At most so many strict hypotheses are tested for a contradiction.
_MOST_STRICT = 8


def applies(goal: Subgoal) -> bool:
    return goal.weights is None and bool(goal.limits or goal.other_equalities)


def search(goal: Subgoal, prover: Delegate) -> Search:
    yield _SECONDS_PER_PROGRAM
    if not goal.is_strict and (found := combination(goal, goal.target)):
        return [found]
    strict = [g for g, is_strict in goal.hypotheses if is_strict]
    for g in [goal.ring.constant(1), *strict[:_MOST_STRICT]]:
        yield _SECONDS_PER_PROGRAM
        if found := combination(goal, -g):
            return [found, Citing("positive_sum", [g, -g])]
    return None


# Its lead covers all of its programs, so nothing else begins until they have failed.
TACTIC = Tactic("combine", 980, applies, search, lead=(_MOST_STRICT + 3) * _SECONDS_PER_PROGRAM)
