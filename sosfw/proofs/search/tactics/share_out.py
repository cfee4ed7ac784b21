"""Compare each radical in a sum with its own share of one other term. `shares/` says how."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sosfw.polynomials.ring import content, primitive
from sosfw.proofs.search import scheduling, symmetry
from sosfw.proofs.search.radicals import (
    by_plain_signs,
    by_radicals,
    has_several_radicals,
    has_short_power,
)
from sosfw.proofs.search.restating import MOST_TERMS, dense_terms
from sosfw.proofs.search.shares.fitting import Fitting
from sosfw.proofs.search.shares.samples import Samples, spread_out
from sosfw.proofs.search.shares.space import ShareSpace, TermSymmetry
from sosfw.proofs.search.steps import Letting, Plainly, Steps, Summand, Summing, dividing
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.sos.certificates.on_face import of_degree
from sosfw.sos.model.subgoal import Poly, Subgoal
from sosfw.sos.points.zeros.tightness import Tightness, seems_true

_MOST_RADICALS = 8
_MOST_PIVOTS = 2
# The shares get at most this degree, and at most so many coefficients that symmetry leaves free.
_HIGHEST_DEGREE = 10
_MOST_UNKNOWNS = 250
# With fewer samples than this, the domain has not been seen.
_FEWEST_SAMPLES = 100
# Finding the zeros and the samples is expected to take so many seconds.
_SECONDS_TO_SAMPLE = 0.05
# The slacks of one degree get so many seconds, before the next degree is tried beside them.
_LEAD = 1.0
# Nothing else is likely to serve with several radicals, so its seconds count for less.
_PRICE = 0.1


def applies(goal: Subgoal) -> bool:
    signed = [j for j in goal.bases if j in goal.signed]
    if goal.weights is None or not signed or not set(signed) <= set(goal.positive):
        return False
    if len(by_radicals(goal)) == 3 and by_plain_signs(goal) and has_short_power(goal, 4):
        return False  # Squaring twice is sure to remove them.
    return has_several_radicals(goal) and len(by_radicals(goal)) <= _MOST_RADICALS


def search(goal: Subgoal, prover: Delegate) -> Search:
    yield _SECONDS_TO_SAMPLE
    tightness, terms = Tightness(goal), list(by_radicals(goal).values())
    if not tightness.charts:
        return None
    prover.note("bounding each radical by its share of another term")
    tightness.search()
    points = spread_out(tightness, np.random.default_rng(0))
    group = symmetry.group(goal)
    pivots = _pivots(terms, Samples.at(points, terms), group)[:_MOST_PIVOTS]
    orders = ([terms[k], *terms[:k], *terms[k + 1 :]] for k in pivots)
    searches = (_with_pivot(tightness, order, points, group, prover) for order in orders)
    entrants = [
        scheduling.Entrant(found, price=len(terms) ** k) for k, found in enumerate(searches)
    ]
    return (yield from scheduling.first_to_succeed(entrants))


def _pivots(terms: list[Poly], samples: Samples, group: list[symmetry.Permutation]) -> list[int]:
    """The indices of terms that keep a sign. The best is symmetric, and alone with its sign."""
    if len(samples.points) < _FEWEST_SAMPLES:
        return []
    signs = samples.signs

    def drawbacks(k: int) -> tuple[int, int, int]:
        images = {str(symmetry.permuted(terms[k], g)) for g in group}
        return len(images), (signs == signs[k]).sum(), len(terms[k])

    ranked = sorted(np.flatnonzero(signs).tolist(), key=drawbacks)
    return [k for k in ranked if drawbacks(k)[0] == drawbacks(ranked[0])[0]]


def _with_pivot(
    tightness: Tightness,
    terms: list[Poly],
    points: np.ndarray,
    permutations: list[symmetry.Permutation],
    prover: Delegate,
) -> Search:
    """The search with shares of ever higher degree. The pivot is the first of the terms."""
    goal, group = tightness.goal, list(_fixing_the_pivot(terms, permutations))
    chosen = sorted({min(images[i] for _, images in group) for i in range(1, len(terms))})
    fitting = Fitting(tightness, terms, chosen, Samples.at(points, terms))
    most = _MOST_UNKNOWNS * len(group) / (len(terms) - 1)
    degrees = itertools.takewhile(lambda exponents: len(exponents) <= most, _monomials(goal))

    def climbing() -> Search:
        for exponents in degrees:
            array = yield from fitting.coefficients(_space(goal, exponents, group))
            if array is not None:
                proving = _by_slacks(goal, terms, _shares(goal, exponents, array), group, prover)
                entrants = [scheduling.Entrant(proving), scheduling.Entrant(climbing(), _LEAD)]
                return (yield from scheduling.first_to_succeed(entrants))
        return None

    return climbing()


def _space(goal: Subgoal, exponents: np.ndarray, group: Sequence[TermSymmetry]) -> ShareSpace:
    """The symmetric shares whose sum has only monomials that cannot be negative."""
    space = ShareSpace.symmetric(exponents, group)
    unsigned = [j for j in goal.bases if j not in goal.signed]
    may_be_negative = (exponents[:, unsigned] % 2).any(axis=1)
    return space.meeting(space.basis[:, 0, may_be_negative].T)


def _shares(goal: Subgoal, exponents: np.ndarray, array: np.ndarray) -> list[Poly]:
    monomials = list(map(tuple, exponents.tolist()))
    return [goal.ring.from_dict(dict(zip(monomials, row, strict=True))) for row in array]


def _fixing_the_pivot(
    terms: list[Poly], permutations: list[symmetry.Permutation]
) -> Iterator[TermSymmetry]:
    for g in permutations:
        images = [terms.index(symmetry.permuted(p, g)) for p in terms]
        if images[0] == 0:
            yield g, images


def _monomials(goal: Subgoal) -> Iterator[np.ndarray]:
    """Yield the exponents of all monomials in the variables that are not roots, for each degree."""
    assert goal.weights is not None
    step = math.lcm(*(goal.weights[j] for j in goal.bases))
    for degree in range(0, step * _HIGHEST_DEGREE + 1, step):
        if dense_terms(goal, degree) > MOST_TERMS:
            return
        rows = list(of_degree(goal.bases, list(goal.weights), {}, degree))
        exponents = np.zeros((len(rows), goal.ring.nvars()), dtype=int)
        exponents[:, goal.bases] = rows
        yield exponents


def _by_slacks(
    goal: Subgoal,
    terms: list[Poly],
    shares: list[Poly],
    group: Sequence[TermSymmetry],
    prover: Delegate,
) -> Search:
    """The steps that prove each slack, and add them up. The first of `shares` is their sum M."""
    total, steps, summands = shares[0], Steps(), []
    if not goal.is_plainly_positive(total):
        return None
    proofs: dict[int, Steps] = {}
    for i in range(1, len(terms)):
        common = primitive(terms[i].gcd(terms[0]))
        common = common if goal.is_plain(common) else common**0
        slack = (total * terms[i] + shares[i] * terms[0]) / common
        if i not in proofs:
            subgoal = goal.asking(slack).after("share_out")
            if not seems_true(subgoal) or (found := (yield from prover.prove(subgoal))) is None:
                return None
            for g, images in reversed(group):
                proofs[images[i]] = [Letting(symmetry.images(total, g), found)]
        steps += [*proofs[i], Plainly(goal, common)]
        if slack:
            summands.append(Summand(content(slack), (common, primitive(slack)), common**0))
    return [*steps, Summing(total * goal.target, summands), *dividing(goal, goal.target, total)]


TACTIC = Tactic("share_out", 460, applies, search, price=_PRICE)
