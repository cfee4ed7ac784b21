"""Split the orthant until no coefficient is negative on any part. This needs no solve.

Where xᵢ ≥ xⱼ, the difference xᵢ - xⱼ takes the place of xᵢ. This is Yang Lu's successive difference
substitution, one pair at a time. It serves degrees that are too high for sums of squares.
"""

import itertools
import math
from collections.abc import Generator

from sosfw.polynomials.ring import primitive, substituted
from sosfw.proofs.search.restating import MOST_TERMS, dense_terms
from sosfw.proofs.search.steps import Letting, Splitting, Steps, by_terms
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Poly, Subgoal

# The most splits inside each other.
_DEEPEST = 14
# The most terms in all the parts together, as the checker multiplies each out.
_MOST_TERMS_IN_ALL = 2 * MOST_TERMS
_MOST_VARIABLES = 6
# A substitution takes about so many seconds for each term.
_SECONDS_PER_TERM = 4e-6
# Its proofs are long, so it waits for so many seconds on the others.
_WAIT = 0.3

# For each variable of a part, the point of the whole orthant at which it alone is not 0.
Corners = dict[int, tuple[int, ...]]


def applies(goal: Subgoal) -> bool:
    if goal.weights is None or len({goal.weights[j] for j in goal.used}) != 1:
        return False
    is_small = dense_terms(goal, goal.degree(goal.target)) <= MOST_TERMS
    return goal.is_on_orthant and 1 < len(goal.used) <= _MOST_VARIABLES and is_small


def search(goal: Subgoal, prover: Delegate) -> Search:
    yield _WAIT
    prover.note("splitting the domain by differences")
    corners = {j: tuple(int(j == k) for k in goal.used) for j in goal.used}
    return (yield from _Subdivision(goal).steps(goal.target, corners, 0))


class _Subdivision:
    """One try, which ends once its parts have too many terms."""

    def __init__(self, goal: Subgoal) -> None:
        self._goal = goal
        self._terms_left = _MOST_TERMS_IN_ALL

    def steps(self, p: Poly, corners: Corners, depth: int) -> Generator[float, None, Steps | None]:
        goal = self._goal
        self._terms_left -= len(p)
        if goal.is_plain(p):
            return [by_terms(p, goal.signed)]
        if depth == _DEEPEST or self._terms_left < 0 or _is_negative_at_a_corner(p):
            return None
        pairs = list(itertools.combinations(goal.used, 2))
        yield _SECONDS_PER_TERM * len(p) * 2 * len(pairs)
        x = goal.ring.gens()
        halves = {(i, j): primitive(substituted(p, {i: x[i] + x[j]})) for i, j in _both(pairs)}
        i, j = min(pairs, key=lambda pair: _badness(halves, corners, *pair))
        cases: list[Steps] = []
        for high, low in _both([(i, j)]):
            between = tuple(map(sum, zip(corners[high], corners[low], strict=True)))
            steps = yield from self.steps(halves[high, low], corners | {low: between}, depth + 1)
            if steps is None:
                return None
            cases.append([Letting({high: x[high] - x[low]}, steps, "w")])
        return [Splitting(x[i] - x[j], *cases)]


def _both(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    return [ordered for i, j in pairs for ordered in ((i, j), (j, i))]


def _is_negative_at_a_corner(p: Poly) -> bool:
    return any(c < 0 and sum(map(bool, powers)) == 1 for powers, c in p.terms())


def _badness(
    halves: dict[tuple[int, int], Poly], corners: Corners, i: int, j: int
) -> tuple[int, float]:
    """A key that is least for the best split: few negative terms are left, and the edge is long."""
    counts = [sum(c < 0 for c in halves[pair].coeffs()) for pair in _both([(i, j)])]
    one, two = ([k / sum(corners[place]) for k in corners[place]] for place in (i, j))
    return sum(counts), -math.dist(one, two)


TACTIC = Tactic("subdivide", 200, applies, search)
