"""Take a root of a product of nonnegative variables exactly, after putting x = uⁿ for each.

That turns √(ab) into u·v, and abc = 1 into uvw = 1 with the cubes of u, v and w for a, b and c.
"""

import math
from dataclasses import replace

from flint import fmpq

from sosfw.polynomials.ring import places_in, primitive, substituted
from sosfw.proofs.search.restating import (
    MOST_VARIABLES,
    in_lowest_terms,
    in_new_variables,
    strictly,
)
from sosfw.proofs.search.steps import Citing, Letting, Plainly, Steps, TakingRoot
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Hypothesis, Poly, Root, Subgoal

# It raises the degree, but is most often the best step. So it has so many seconds' lead.
_LEAD = 0.3


def applies(goal: Subgoal) -> bool:
    return bool(_roots(goal)) and (goal.weights is not None or _cannot_wait(goal))


def search(goal: Subgoal, prover: Delegate) -> Search:
    prover.note("powers of new variables in the place of nonnegative ones")
    powers = _powers(goal)
    variables = goal.ring.gens()
    signs = [Hypothesis(variables[j], j in goal.positive) for j in powers]
    images = {j: variables[j] ** n for j, n in powers.items()}
    new = in_new_variables(goal, images, signs)
    if goal.weights:
        scale = math.lcm(*powers.values())
        weights = [w * scale // powers.get(j, 1) for j, w in enumerate(goal.weights)]
        new = replace(new, weights=in_lowest_terms(weights, new))
    steps: Steps = [strictly(g) for g, is_strict in signs if is_strict]
    for old in _roots(goal):
        root = old._replace(radicand=substituted(old.radicand, images))
        if (value := _exact_root(root)) is not None:
            x = variables[root.place]
            steps += [Plainly(new, value), TakingRoot(x, value, root.degree)]
            steps += [TakingRoot(value, x, root.degree), Citing("equal", [x - value])]
            own = primitive(root.equality), primitive(-root.equality)
            others = (h for h in new.equalities if primitive(h) not in own)
            new = replace(new, equalities=(primitive(x - value), *others))
    if (found := (yield from prover.prove(new.after("even_powers")))) is None:
        return None
    values = {j: ("pow", variables[j], fmpq(1, n)) for j, n in powers.items()}
    return [Letting(values, steps + found, "u")]


def _cannot_wait(goal: Subgoal) -> bool:
    """Whether it should come before `homogenise`, which would hide √a as √(a·(a + b + c))."""
    is_bare = any(root.radicand.total_degree() == 1 for root in _roots(goal))
    has_linear_limits = any(g.total_degree() == 1 for g in goal.limits)  # Those go first.
    is_hidden = (is_bare or len(goal.roots) > 1) and not has_linear_limits
    return is_hidden or len(goal.bases) > MOST_VARIABLES


def _roots(goal: Subgoal) -> list[Root]:
    """The roots of monomials in nonnegative variables, whose coefficient has a rational root."""
    bases = set(goal.signed) & set(goal.bases)
    return [
        root
        for root in goal.roots
        if len(root.radicand) == 1
        and root.scale.is_constant()
        and set(places_in(root.radicand)) <= bases
        and _root_of_coefficient(root) is not None
    ]


def _powers(goal: Subgoal) -> dict[int, int]:
    """For each variable that needs one, the least n for which x = uⁿ makes every root exact."""
    powers: dict[int, int] = {}
    for root in _roots(goal):
        for j, exponent in enumerate(root.radicand.monomial(0)):
            needed = root.degree // math.gcd(root.degree, int(exponent))
            if needed > 1:
                powers[j] = math.lcm(powers.get(j, 1), needed)
    return dict(sorted(powers.items()))


def _root_of_coefficient(root: Root) -> fmpq | None:
    c = root.radicand.leading_coefficient() / root.scale.leading_coefficient()
    value = fmpq(abs(c.p).root(root.degree), c.q.root(root.degree))
    return value if value**root.degree == c else None


def _exact_root(root: Root) -> Poly | None:
    powers = root.radicand.monomial(0)
    coefficient = _root_of_coefficient(root)
    if coefficient is None or any(power % root.degree for power in powers):
        return None
    shorter = tuple(power // root.degree for power in powers)
    return root.scale.context().from_dict({shorter: coefficient})


TACTIC = Tactic("root_of_monomial", 800, applies, search, lead=_LEAD)
