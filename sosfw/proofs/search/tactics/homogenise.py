"""Give each variable a degree, and make every polynomial homogeneous by a variable that is 1.

Infinity is then a part of the boundary like any other, and an equality such as a + b + c = 3 can be
solved for the new variable.
"""

import math
from dataclasses import replace

import numpy as np
from flint import fmpq

from sosfw.polynomials.ring import exponents_of
from sosfw.proofs.search.restating import MOST_VARIABLES, in_lowest_terms
from sosfw.proofs.search.steps import Letting
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Hypothesis, Poly, Subgoal

# Only Putinar's certificate does without this, and it can wait for so many seconds.
_LEAD = 0.5


def applies(goal: Subgoal) -> bool:
    return goal.weights is None and len(goal.bases) <= MOST_VARIABLES


def search(goal: Subgoal, prover: Delegate) -> Search:
    goal = goal.after("putinar")
    exact = _weights(goal, math.lcm(*(root.degree for root in goal.roots)) ** 2)
    if _is_homogeneous(goal, exact):
        return (yield from prover.prove(replace(goal, weights=in_lowest_terms(exact, goal))))
    weights, unit = _weights(goal, 1), goal.ring.gen(goal.last)
    hypotheses = [Hypothesis(_padded(g, weights), is_strict) for g, is_strict in goal.hypotheses]
    padded = replace(
        goal,
        target=_padded(goal.target, weights),
        hypotheses=(*hypotheses, Hypothesis(unit, True)),
        equalities=tuple(_padded(h, weights) for h in goal.equalities),
        weights=tuple(weights),
        has_unit=True,
    )
    steps = yield from prover.prove(padded)
    return None if steps is None else [Letting({goal.last: fmpq(1)}, steps)]


def _weights(goal: Subgoal, unit: int) -> list[int]:
    """`unit` for each variable, but for a root the least that covers its radicand's degree."""
    weights = [unit] * goal.ring.nvars()
    for root in goal.roots:
        high, low = (_degrees(p, weights).max(initial=0) for p in (root.radicand, root.scale))
        is_constant = root.radicand.is_constant() and root.scale.is_constant()
        weights[root.place] = (
            0 if is_constant or not high else max(-((low - high) // root.degree), 1)
        )
    return [int(w) for w in weights]


def _degrees(p: Poly, weights: list[int]) -> np.ndarray:
    return exponents_of(p) @ np.array(weights)


def _is_homogeneous(goal: Subgoal, weights: list[int]) -> bool:
    """Whether it is so, with a target that has a degree, as a multiplier needs."""
    has_degree = bool(_degrees(goal.target, weights).any())
    return has_degree and all(len(set(_degrees(p, weights))) == 1 for p in goal.polynomials)


def _padded(p: Poly, weights: list[int]) -> Poly:
    """p with the last variable to the power that brings each term to the highest degree."""
    degrees = _degrees(p, weights)
    missing = (degrees.max(initial=0) - degrees).tolist()
    terms = zip(p.terms(), missing, strict=True)
    return p.context().from_dict({(*powers[:-1], k): c for (powers, c), k in terms})


TACTIC = Tactic("homogenise", 700, applies, search, lead=_LEAD)
