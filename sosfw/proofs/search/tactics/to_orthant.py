"""Take the linear hypotheses as the variables, if the others then follow from their signs.

For a ≥ b ≥ c ≥ 0 those are the differences, and for the sides of a triangle Ravi's substitution.
"""

import itertools
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from sosfw.polynomials.ring import places_in
from sosfw.proofs.search.restating import MOST_TERMS, dense_terms, in_new_variables
from sosfw.proofs.search.steps import Letting
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Poly, Subgoal, is_variable

# At most so many choices of hypotheses are looked at.
_MOST_CHOICES = 300
# The change loses no certificate, but may make a sparse target dense. So it has a finite lead.
_LEAD = 5.0


class _Change(NamedTuple):
    """The new variables in the old, and the old in the new."""

    values: dict[int, Poly]
    images: dict[int, Poly]


def applies(goal: Subgoal) -> bool:
    if goal.weights is None or dense_terms(goal, goal.degree(goal.target)) > MOST_TERMS:
        return False
    return any(g.total_degree() == 1 for g in goal.limits) and _change(goal) is not None


def search(goal: Subgoal, prover: Delegate) -> Search:
    change = _change(goal)
    assert change is not None
    prover.note("the linear hypotheses as new variables")
    steps = yield from prover.prove(in_new_variables(goal, change.images))
    return None if steps is None else [Letting(change.values, steps, "x")]


def _change(goal: Subgoal) -> _Change | None:
    forms = [g for g, _ in goal.hypotheses if g.total_degree() == 1]
    forms = [g for g in forms if set(places_in(g)) <= set(goal.bases)]
    if not any(g in forms for g in goal.limits):
        return None
    places = places_in(*forms)
    variables = [goal.ring.gen(j) for j in places]
    rows = [[g[x.monomial(0)] for x in variables] for g in forms]
    rank = fmpq_mat(rows).rank()
    for chosen in itertools.islice(itertools.combinations(range(len(forms)), rank), _MOST_CHOICES):
        slots = _slots([rows[k] for k in chosen], [is_variable(forms[k]) for k in chosen])
        if slots is None:
            continue
        matrix = fmpq_mat([[int(i == j) for j in range(len(places))] for i in range(len(places))])
        for slot, k in zip(slots, chosen, strict=True):
            for j, entry in enumerate(rows[k]):
                matrix[slot, j] = entry
        inverse = matrix.inv()
        if all(entry >= 0 for entry in (fmpq_mat(rows) * inverse).entries()):
            new = {places[slot]: forms[k] for slot, k in zip(slots, chosen, strict=True)}
            values = {j: g for j, g in sorted(new.items()) if not is_variable(g)}
            images = {
                j: _form(row, variables) for j, row in zip(places, inverse.tolist(), strict=True)
            }
            return _Change(values, {j: images[j] for j in values})
    return None


def _slots(rows: list[list[fmpq]], are_variables: list[bool]) -> list[int] | None:
    """For each of some forms the column that it replaces, or None if they are dependent.

    A form that is a variable keeps its own.
    """
    echelon, rank = fmpq_mat(rows).rref()
    if rank < len(rows):
        return None
    pivots = [next(j for j, entry in enumerate(row) if entry) for row in echelon.tolist()]
    own = {k: rows[k].index(fmpq(1)) for k, is_own in enumerate(are_variables) if is_own}
    others = iter(j for j in pivots if j not in own.values())
    return [own[k] if k in own else next(others) for k in range(len(rows))]


def _form(coefficients: list[fmpq], variables: list[Poly]) -> Poly:
    return sum((c * x for c, x in zip(coefficients, variables, strict=True)), 0 * variables[0])


TACTIC = Tactic("to_orthant", 650, applies, search, lead=_LEAD)
