"""Forget the roots that nothing needs, and the relations that share no variable with the target."""

from dataclasses import replace

from sosfw.polynomials.ring import places_in
from sosfw.proofs.search.restating import without_unused_roots
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Subgoal

# What is dropped can matter only if it leaves the domain empty, so it gets this many seconds' lead.
_LEAD = 10.0


def applies(goal: Subgoal) -> bool:
    return len(_reduced(goal).polynomials) < len(goal.polynomials)


def search(goal: Subgoal, prover: Delegate) -> Search:
    return prover.prove(_reduced(goal))


def _reduced(goal: Subgoal) -> Subgoal:
    if goal.target.is_constant():
        return goal
    goal = without_unused_roots(goal)
    linked = set(places_in(goal.target))
    groups = [set(places_in(p)) for p in (*goal.limits, *goal.equalities)]
    while more := [group for group in groups if group & linked and group - linked]:
        linked.update(*more)
    return replace(
        goal,
        hypotheses=tuple(g for g in goal.hypotheses if set(places_in(g.polynomial)) <= linked),
        equalities=tuple(h for h in goal.equalities if set(places_in(h)) <= linked),
        has_unit=goal.has_unit and goal.last in linked,
    )


TACTIC = Tactic("drop_unused", 900, applies, search, lead=_LEAD)
