"""State the signs that the hypotheses give to variables, as a ≥ b ≥ 0 gives to a.

The tactics for roots look only at signs that are stated.
"""

import math

from sosfw.proofs.search.combinations import combination
from sosfw.proofs.search.steps import Steps
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Hypothesis, Subgoal

# A linear program is expected to take so many seconds.
_SECONDS_PER_PROGRAM = 3e-3


def applies(goal: Subgoal) -> bool:
    has_unsigned = not set(goal.bases) <= set(goal.signed)
    return goal.weights is None and bool(goal.roots) and bool(goal.limits) and has_unsigned


def search(goal: Subgoal, prover: Delegate) -> Search:
    steps: Steps = []
    signs = []
    for x in (goal.ring.gen(j) for j in goal.bases if j not in goal.signed):
        yield _SECONDS_PER_PROGRAM
        if found := combination(goal, x):
            steps.append(found)
            signs.append(Hypothesis(x))
    rest = yield from prover.prove(goal.assuming(*signs).after("implied_signs"))
    return None if rest is None else steps + rest


TACTIC = Tactic("implied_signs", 870, applies, search, lead=math.inf)
