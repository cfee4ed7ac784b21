"""Prove P > 0 by P ≥ ε·m, where m is a product of positive hypotheses, or by contradiction."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from flint import fmpq

from sosfw.polynomials.rationals import power_of_ten_below
from sosfw.polynomials.ring import places_in, product_of
from sosfw.proofs.search import scheduling
from sosfw.proofs.search.steps import Citing, Showing, Splitting, Steps, product_of_known
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.model.subgoal import Hypothesis, Poly, Subgoal
from sosfw.sos.points.zeros.chart import Chart
from sosfw.sos.points.zeros.evaluation import Evaluator
from sosfw.sos.points.zeros.tightness import seems_true

# At most so many products m are looked at, and so many of those that seem to serve are tried.
_MOST_LOOKED_AT = 40
_MOST_TRIED = 3
# P/m is sampled at so many points.
_SAMPLES = 300
# ε is first this share of the least sampled P/m, and then smaller ones.
_SHARES = (0.5, 1e-2, 1e-5, 1e-9)
# The seconds on a margin count once more for each digit that 1/ε has beyond so many.
_FREE_DIGITS = 2
_SECONDS_TO_SCREEN = 0.02
# A proof by contradiction begins after so many seconds on the margins.
_CONTRADICTION_WAITS = 0.3


def applies(goal: Subgoal) -> bool:
    return goal.is_strict


def search(goal: Subgoal, prover: Delegate) -> Search:
    prover.note("a positive margin, for the strict sign")
    entrants = []
    for factors in itertools.islice(_products(goal), _MOST_LOOKED_AT):
        yield _SECONDS_TO_SCREEN
        if (size := _size(goal, factors)) is not None:
            # A tiny margin is likely to be none, which floats could not tell.
            price = max(1, len(str(size.q)) - _FREE_DIGITS)
            entrants.append(scheduling.Entrant(_with_margin(goal, factors, size, prover), 0, price))
        if len(entrants) == _MOST_TRIED:
            break
    everything = [g for g, is_strict in goal.hypotheses if is_strict]
    for factors in [[], everything] if everything else [[]]:
        absurdity = _by_contradiction(goal, factors, prover)
        entrants.append(scheduling.Entrant(absurdity, _CONTRADICTION_WAITS))
    return (yield from scheduling.first_to_succeed(entrants))


def _products(goal: Subgoal) -> Iterator[list[Poly]]:
    """Yield lists of positive factors: none, those of the target's terms, and other hypotheses."""
    yield []
    variables = goal.ring.gens()
    for powers, coefficient in sorted(goal.target.terms(), key=lambda term: max(term[0])):
        factors = [x for x, power in zip(variables, powers, strict=True) for x in [x] * power]
        if coefficient > 0 and factors and set(places_in(*factors)) <= set(goal.positive):
            yield factors
    strict = [g for g, is_strict in goal.hypotheses if is_strict]
    for count in range(1, goal.target.total_degree() + 2):
        yield from map(list, itertools.combinations_with_replacement(strict, count))


def _size(goal: Subgoal, factors: list[Poly]) -> fmpq | None:
    """A short ε > 0 for which P ≥ ε·m seems to hold, or None."""
    m = product_of(factors, goal.ring)
    points = Chart(goal).sample(_SAMPLES, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        ratios = Evaluator(goal.target).floats(points) / Evaluator(m).floats(points)
    least = np.abs(ratios[np.isfinite(ratios)]).min(initial=1.0)
    for share in _SHARES if least else ():
        size = power_of_ten_below(share * least)
        if seems_true(goal.asking(goal.target - size * m)):
            return size
    return None


def _with_margin(goal: Subgoal, factors: list[Poly], size: fmpq, prover: Delegate) -> Search:
    margin = size * product_of(factors, goal.ring)
    steps = yield from prover.prove(goal.asking(goal.target - margin))
    return None if steps is None else steps + _adding(margin, factors, goal.target - margin)


def _by_contradiction(goal: Subgoal, factors: list[Poly], prover: Delegate) -> Search:
    """Where P ≤ 0, show m ≤ 0 for a positive m."""
    m = product_of(factors, goal.ring)
    steps = yield from prover.prove(goal.assuming(Hypothesis(-goal.target)).asking(-m))
    if steps is None:
        return None
    absurd = steps + _adding(m, factors, -m)
    return [Showing(goal.target, ">", [Splitting(-goal.target, absurd, [])])]


def _adding(margin: Poly, factors: list[Poly], rest: Poly) -> Steps:
    """The steps to margin + rest > 0, where rest ≥ 0 and each factor > 0 are known."""
    positive = product_of_known(factors, True) if factors else []
    return [*positive, Citing("positive_sum", [margin, rest])]


TACTIC = Tactic("margin", 950, applies, search, lead=math.inf)
