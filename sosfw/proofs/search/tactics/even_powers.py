"""Put y = xᵏ where a variable appears only to multiples of one power, so that y ≥ 0 is known."""

from dataclasses import replace

from sosfw.proofs.search.restating import common_step, in_lowest_terms
from sosfw.proofs.search.steps import Letting, Plainly, Steps
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Hypothesis, Poly, Subgoal, tidied


def applies(goal: Subgoal) -> bool:
    return goal.weights is not None and bool(_steps(goal))


def search(goal: Subgoal, prover: Delegate) -> Search:
    assert goal.weights is not None
    powers, variables = _steps(goal), goal.ring.gens()
    strides = [powers.get(j, 1) for j in range(len(variables))]

    def lowered(p: Poly) -> Poly:
        return p.deflate(strides)

    signs = [Hypothesis(variables[j], j in goal.positive) for j in goal.signed + list(powers)]
    limits = [Hypothesis(lowered(g), s) for g, s in goal.hypotheses if g in goal.limits]
    new = replace(
        goal,
        target=lowered(goal.target),
        hypotheses=tidied(signs + limits),
        equalities=tuple(map(lowered, goal.equalities)),
    )
    weights = [weight * stride for weight, stride in zip(goal.weights, strides, strict=True)]
    new = replace(new, weights=in_lowest_terms(weights, new))
    if (steps := (yield from prover.prove(new.after("root_of_monomial")))) is None:
        return None
    values = {j: variables[j] ** power for j, power in powers.items()}
    plain: Steps = [Plainly(goal, value, j in goal.positive) for j, value in values.items()]
    return [*plain, Letting(values, steps, "y")]


def _steps(goal: Subgoal) -> dict[int, int]:
    """The power for each variable, if one serves them all. The degrees then stay alike."""
    polynomials = [goal.target, *goal.limits, *goal.equalities]
    steps = {j: common_step(polynomials, j) for j in goal.bases}
    step = min(steps.values(), default=0)
    is_signed = step % 2 == 0 or set(goal.bases) <= set(goal.signed)
    if step < 2 or not is_signed or any(other % step for other in steps.values()):
        return {}
    return dict.fromkeys(goal.bases, step)


TACTIC = Tactic("even_powers", 400, applies, search, price=0.5)
