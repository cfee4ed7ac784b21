"""Write a multiple of the target as a sum of squares times products of the hypotheses.

The multipliers are Pólya's (Σx)ᵏ for nonnegative variables and Reznick's (Σx²)ᵏ for others. With a
unit, its powers are tried too, which is what raising the degree of a certificate comes to.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from flint import fmpq

from sosfw.errors import TooLarge
from sosfw.polynomials.ring import by_powers, exponents_of, places_in
from sosfw.proofs.search import scheduling
from sosfw.proofs.search.restating import strictly
from sosfw.proofs.search.solving import Posing, for_a_proof
from sosfw.proofs.search.steps import (
    Citing,
    Multiplying,
    Plainly,
    Splitting,
    Steps,
    dividing,
)
from sosfw.proofs.search.tactic import Delegate, Search, Tactic
from sosfw.solvers import Settings, choice
from sosfw.sos.certificates.on_face import OnFace
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.compile.plan import Plan
from sosfw.sos.model import Model
from sosfw.sos.model.subgoal import Poly, Subgoal
from sosfw.sos.points.zeros.tightness import Tightness
from sosfw.sos.strategy.history import Request

# The highest power of a multiplier.
_HIGHEST_POWER = 8
# A solve with its rounding takes about so many seconds, so many more for each Gram matrix and for
# each of its entries, and so many for each such entry and each equality.
_SECONDS_PER_SOLVE = 0.04
_SECONDS_PER_MATRIX = 3e-3
_SECONDS_PER_ENTRY = 4e-5
_SECONDS_PER_ENTRY_AND_ROW = 1e-7
# Guessing a face from the Gram matrices takes about as long as so many solves.
_SOLVES_PER_GUESSING = 20
# Each further power counts as so many times its seconds, as it is the less likely to be needed.
_DOUBT = 1.5
# The variables are scaled only if some would be by more than this power of two.
_LEAST_SCALING = 2


def applies(goal: Subgoal) -> bool:
    return goal.weights is not None


def search(goal: Subgoal, prover: Delegate) -> Search:
    tightness, powers = Tightness(goal), _scales(goal)
    first, *others = (_multipliers(goal, base) for base in _bases(goal))
    ladders = [first, *(itertools.islice(ladder, 1, None) for ladder in others)]
    searches = (_climbing((OnFace(tightness, m, powers) for m in ms), prover) for ms in ladders)
    return scheduling.any_of(searches)


def _bases(goal: Subgoal) -> list[Poly]:
    """The polynomials whose powers are the multipliers. A constant stands for none."""
    assert goal.weights is not None
    x, weights = goal.ring.gens(), goal.weights
    places = goal.bases
    if not set(places) & set(goal.positive):  # It may then vanish only where all variables do.
        places = [j for j in goal.used if weights[j]]
    degree = math.lcm(*(weights[j] * (1 if j in goal.signed else 2) for j in places))
    total = sum((x[j] ** (degree // weights[j]) for j in places), 0 * goal.target)
    vanishes_with_it = not goal.target.subs(dict.fromkeys(places, 0))
    can_divide = bool(places) and (vanishes_with_it or goal.is_plainly_positive(total))
    bases = [total if can_divide else total**0]
    has_domain = bool(goal.limits or goal.equalities)
    if goal.has_unit and has_domain and x[goal.last] != total:
        bases.insert(0, x[goal.last])
    return bases


def _multipliers(goal: Subgoal, base: Poly) -> Iterator[Poly]:
    return (base**k for k in range(1 if base.is_one() else _HIGHEST_POWER + 1))


def _climbing(forms: Iterator[OnFace], prover: Delegate, doubt: float = 1.0) -> Search:
    """Try each form in turn. If one comes close, guesses at its face go on beside the others."""
    for form in forms:
        if (seconds := _seconds(form)) > prover.settings.remaining:
            break
        yield seconds * doubt
        doubt *= _DOUBT
        prover.note("sums of squares" if form.multiplier.is_one() else "multipliers")
        posing = Posing(form.multiplier * form.goal.target, form.inequalities, form.goal.equalities)
        try:
            steps = _solved(form, posing, for_a_proof(prover.settings))
        except TooLarge:  # The other multipliers go on.
            break
        if steps is not None:
            return steps
        if posing.came_close:
            searches = _guessing(form, posing, prover), _climbing(forms, prover, doubt)
            return (yield from scheduling.any_of(searches))
    return None


def _guessing(form: OnFace, posing: Posing, prover: Delegate) -> Search:
    yield _SOLVES_PER_GUESSING * _seconds(form)
    settings = replace(for_a_proof(prover.settings), guesses_faces=True)
    return _solved(replace(form), posing, settings)  # The copy has the zeros found since.


def _seconds(form: OnFace) -> float:
    equalities, rows = form.sizes
    entries = sum(size**2 / 2 for size in rows)
    per_entry = _SECONDS_PER_ENTRY + _SECONDS_PER_ENTRY_AND_ROW * equalities
    return _SECONDS_PER_SOLVE + _SECONDS_PER_MATRIX * len(rows) + per_entry * entries


def _solved(form: OnFace, posing: Posing, settings: Settings) -> Steps | None:
    target = form.multiplier * form.goal.target
    model = Model.certifying(posing.constraint(form.degree))
    size = round(max(_log_sizes(target) + exponents_of(target) @ form.powers))
    origin = (fmpq(),) * len(form.powers)
    coordinates = Coordinates(origin, [form.powers], np.array([size]), np.zeros(0, dtype=int))
    backends = (choice.for_rounding(settings),)
    found = posing.solved(Request(Plan(model, coordinates, form), settings, backends))
    return None if found is None else [found, *_divided(form.goal, form.multiplier)]


def _log_sizes(p: Poly) -> np.ndarray:
    return np.array([math.log2(abs(int(c.p))) - math.log2(int(c.q)) for c in p.coeffs()])


def _scales(goal: Subgoal) -> np.ndarray:
    """log₂ of a scale for each variable, that brings the terms of each polynomial to one size."""
    rows, logs = [], []
    for p in (goal.target, *goal.limits, *goal.equalities):
        exponents, sizes = exponents_of(p), _log_sizes(p)
        rows.append((exponents - exponents.mean(axis=0)) / math.sqrt(len(p)))
        logs.append((sizes.mean() - sizes) / math.sqrt(len(p)))
    powers = np.round(np.linalg.lstsq(np.vstack(rows), np.concatenate(logs))[0]).astype(int)
    return powers if np.abs(powers).max() > _LEAST_SCALING else 0 * powers


def _divided(goal: Subgoal, multiplier: Poly) -> Steps:
    """The steps from multiplier · target ≥ 0 to target ≥ 0."""
    if goal.is_plainly_positive(multiplier):
        return dividing(goal, goal.target, multiplier)
    return _by_first_nonzero(goal, multiplier, places_in(multiplier))


def _by_first_nonzero(goal: Subgoal, multiplier: Poly, places: list[int]) -> Steps:
    """Cases by the first of some variables that is not 0. If all are 0, so is the target."""
    if not places:
        return [_as_multiples(goal, places_in(multiplier))]
    x, power = goal.ring.gen(places[0]), multiplier.degrees()[places[0]]
    rest = multiplier - x**power
    # An odd power is that of a nonnegative variable.
    nonzero: Steps = [Plainly(goal, x**power), strictly(x**power), Plainly(goal, rest)]
    nonzero.append(Citing("positive_sum", [x**power, rest]))
    nonzero.append(Multiplying(multiplier * goal.target, goal.target, divisor=multiplier))
    negative: Steps = [Citing("positive_sum", [-x, x])] if places[0] in goal.signed else nonzero
    return [Splitting(x, nonzero, negative, _by_first_nonzero(goal, multiplier, places[1:]))]


def _as_multiples(goal: Subgoal, places: list[int]) -> Multiplying:
    """The target as a sum of multiples of variables that are 0."""
    rest, multiples = goal.target, []
    for place in places:
        x, free = goal.ring.gen(place), by_powers(rest, place).get(0, 0 * rest)
        multiples.append(((rest - free) / x, x))
        rest = free
    return Multiplying(rest, goal.target, multiples=multiples)


TACTIC = Tactic("squares", 350, applies, search)
