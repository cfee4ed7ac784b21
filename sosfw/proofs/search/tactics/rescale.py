"""Scale the variables so that a rational zero inside the orthant comes to lie at (1, ..., 1).

That brings out a symmetry which the units had hidden. And it is where `order_variables`, `means`
and the first probes expect a claim to be tight.
"""

from flint import fmpq

from sosfw.proofs.search.restating import in_new_variables
from sosfw.proofs.search.steps import Letting
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Subgoal
from sosfw.sos.points.zeros import locating
from sosfw.sos.points.zeros.chart import Chart

# The other tactics get so many seconds first, which also covers the search for a zero.
_WAIT = 0.1
# Descent is too slow in more variables than this.
_MOST_VARIABLES = 7
# Once a zero is found, the scaled subgoal is the likelier to be proved.
_PRICE = 0.5


def applies(goal: Subgoal) -> bool:
    if goal.weights is None or goal.equalities or goal.signed != goal.used:
        return False
    is_zero_at_ones = not sum(goal.target.coeffs())
    is_alike = len({goal.weights[j] for j in goal.used}) == 1
    return is_alike and 1 < len(goal.used) <= _MOST_VARIABLES and not is_zero_at_ones


def search(goal: Subgoal, prover: Delegate) -> Search:
    yield _WAIT / _PRICE
    if (zero := _balancing(goal) or locating.rational_zero_inside(Chart(goal))) is None:
        return None
    prover.note("scaling the variables to a point of equality")
    x = goal.ring.gens()
    scales = {j: value for j, value in zero.items() if value != 1}
    scaled = in_new_variables(goal, {j: x[j] * value for j, value in scales.items()})
    steps = yield from prover.prove(scaled.after("rescale"))
    values = {j: x[j] / value for j, value in scales.items()}
    return None if steps is None else [Letting(values, steps, "v")]


def _balancing(goal: Subgoal) -> dict[int, fmpq] | None:
    """The point at which the pure powers have one value, if that is a rational zero."""
    degree, x = int(goal.target.total_degree()), goal.ring.gens()
    coefficients = {j: abs(goal.target[(x[j] ** degree).monomial(0)]) for j in goal.used}
    if not degree or not all(coefficients.values()):
        return None
    ratios = {j: coefficients[goal.used[-1]] / c for j, c in coefficients.items()}
    point = {j: fmpq(r.p.root(degree), r.q.root(degree)) for j, r in ratios.items()}
    value = goal.target(*(point.get(j, fmpq()) for j in range(len(x))))
    return None if value else point


TACTIC = Tactic("rescale", 320, applies, search, price=_PRICE)
