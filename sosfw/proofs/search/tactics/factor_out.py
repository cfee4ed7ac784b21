"""Drop the factors of the target that are squares, or are known to be nonnegative."""

from sosfw.polynomials.ring import primitive, product_of
from sosfw.proofs.search.restating import factors_of
from sosfw.proofs.search.steps import Plainly, Steps, Summand, Summing
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Poly, Subgoal

# What is left is false only where a factor is 0 on a part of the domain, so this has a long lead.
_LEAD = 10.0


def applies(goal: Subgoal) -> bool:
    if goal.weights is None:
        return False
    known, base, _ = _factored(goal)
    return bool(known) or not base.is_constant()


def search(goal: Subgoal, prover: Delegate) -> Search:
    known, base, rest = _factored(goal)
    steps: Steps | None = []
    if not rest.is_one():
        steps = yield from prover.prove(goal.asking(rest))
        known.append(rest)
    if steps is None:
        return None
    signs = [Plainly(goal, g) for g in known if goal.is_plain(g)]
    weight = (goal.target / (product_of(known, goal.ring) * base**2)).leading_coefficient()
    return [*steps, *signs, Summing(goal.target, [Summand(weight, tuple(known), base)])]


def _factored(goal: Subgoal) -> tuple[list[Poly], Poly, Poly]:
    """Nonnegative factors, a base and a rest, whose product with base squared is the target."""
    known, base = [], goal.ring.constant(1)
    for factor, times in factors_of(goal.target):
        base *= factor ** (times // 2)
        if times % 2:
            known += [q for q in (factor, -factor) if goal.knows(q)][:1]
    return known, base, primitive(goal.target / (product_of(known, goal.ring) * base**2))


TACTIC = Tactic("factor_out", 600, applies, search, lead=_LEAD)
