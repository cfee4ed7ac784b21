"""For a sum of radicals, prove by itself each case in which a nonnegative variable is 0.

What is left has only positive variables, as `share_out` needs in order to divide.
"""

from dataclasses import replace

from sosfw.proofs.search import symmetry
from sosfw.proofs.search.radicals import has_several_radicals
from sosfw.proofs.search.steps import Citing, Letting, Splitting, Steps
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Hypothesis, Subgoal

# The cases double with each variable, so there may be at most so many.
_MOST_VARIABLES = 5
# The cases are nearly always easier than the whole, so this has so many seconds' lead.
_LEAD = 2.0


def applies(goal: Subgoal) -> bool:
    if not set(goal.bases) <= set(goal.signed):
        return False
    return 0 < len(_may_vanish(goal)) <= _MOST_VARIABLES and has_several_radicals(goal)


def search(goal: Subgoal, prover: Delegate) -> Search:
    prover.note("cases by the variables that are 0")
    first, x = _may_vanish(goal)[0], goal.ring.gens()
    zero = yield from prover.prove(replace(goal, equalities=(x[first], *goal.equalities)))
    if zero is None:
        return None
    # The same steps serve for each variable to which a symmetry takes the first.
    orbit = {g[first]: g for g in reversed(symmetry.group(goal))}
    steps = yield from prover.prove(goal.assuming(*(Hypothesis(x[j], True) for j in orbit)))
    if steps is None:
        return None
    for j, g in sorted(orbit.items(), reverse=True):
        face: Steps = [Letting(symmetry.images(goal.target, g), zero)]
        steps = [Splitting(x[j], steps, [Citing("positive_sum", [-x[j], x[j]])], face)]
    return steps


def _may_vanish(goal: Subgoal) -> list[int]:
    return [j for j in goal.bases if j not in goal.positive]


TACTIC = Tactic("open_orthant", 810, applies, search, lead=_LEAD)
