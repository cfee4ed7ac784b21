"""Give every Gram matrix its cone, and read automatic partitions off the problem.

No one rule gives the best partition of every problem. So a few rules each propose one from the
coefficients, and rough solves, which skip the costly end of the path, choose between them and the
paper's contiguous partition. The winner's solution then informs better proposals.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sosfw.cones import BlockFW2, Cone
from sosfw.errors import Status
from sosfw.polynomials import exponents as monomial
from sosfw.solvers import Settings
from sosfw.sos import ansatz, groupings, growth
from sosfw.sos.ansatz import Ansatz, Gram
from sosfw.sos.constraint import Constraint
from sosfw.sos.frame import Frame
from sosfw.sos.groupings import Evidence
from sosfw.sos.identity import Identity, summed
from sosfw.sos.matching import match
from sosfw.sos.model import Model
from sosfw.sos.outcome import Outcome, solve_in

Rule = Callable[[Evidence, int], np.ndarray]
Survey = dict[tuple[int, int], Evidence]  # by constraint and Gram matrix

_ROUGH_TOL = 1e-3
# With more equalities than this, trial solves take minutes, so the first proposal stands.
_MOST_RACED = 6000


def shapes(
    model: Model, frame: Frame, settings: Settings, bases: list[Ansatz] | None = None
) -> list[Ansatz]:
    """Each constraint's ansatz in a frame, on `bases` or else on the reduced bases."""
    constraints = model.shifted(frame.centre).constraints
    pairs = [
        (c, replace(own, grams=[gram for gram in own.grams if len(gram.basis)]))
        for c, own in zip(constraints, bases or map(ansatz.reduced, constraints), strict=True)
    ]
    plain = [ansatz.with_cones(c, own, [_cone(c, g) for g in own.grams]) for c, own in pairs]
    if not (guesses := dict(_guessed(pairs, frame))):
        return plain

    def proposal(rule: Rule, survey: Survey) -> list[Ansatz]:
        cones = [[gram.cone for gram in own.grams] for own in plain]
        for (k, j), evidence in survey.items():
            labels = rule(evidence, _limit(constraints[k], plain[k].grams[j]) or 0)
            cones[k][j] = BlockFW2(groups=groupings.groups(labels))
        return [ansatz.with_cones(*pair, own) for pair, own in zip(pairs, cones, strict=True)]

    first = proposal(groupings.core_first, guesses)
    size = len(match(model, frame, first).keys)
    if size > _MOST_RACED:
        return first
    race = _Race(model, frame, settings)
    others = (proposal(rule, guesses) for rule in (groupings.core_block, groupings.clustered))
    race.run([first, *others, plain])
    for _ in range(2 if size < _MOST_RACED / 3 else 1):
        if race.settled or race.best.status != Status.optimal:
            break
        survey = dict(_measured(race.best, guesses))
        if not race.run([proposal(r, survey) for r in (groupings.core_first, groupings.clustered)]):
            break
    return race.best.matching.ansatzes


class _Race:
    """Rough solves of one model with different partitions."""

    def __init__(self, model: Model, frame: Frame, settings: Settings) -> None:
        self._model, self._frame = model, frame
        self._settings = replace(settings, solver="ipm", tol=max(_ROUGH_TOL, settings.tol))
        self._outcomes: dict[tuple[Cone, ...], Outcome] = {}

    @property
    def best(self) -> Outcome:
        return min(self._outcomes.values(), key=_score)

    @property
    def settled(self) -> bool:
        """Whether a feasibility problem is solved, or three partitions share the best value."""
        best = self.best
        if best.status != Status.optimal:
            return self._settings.remaining <= 0
        solved = (o for o in self._outcomes.values() if o.status == Status.optimal)
        ties = sum(o.value - o.margin <= best.value + best.margin for o in solved)
        return ties >= 3 or not self._model.cost.any() or self._settings.remaining <= 0

    def run(self, proposals: list[list[Ansatz]]) -> bool:
        """Try new proposals, and say whether one took the lead."""
        leader = self._outcomes and self.best
        for proposal in proposals:
            key = tuple(gram.cone for own in proposal for gram in own.grams)
            if key not in self._outcomes:
                self._outcomes[key] = solve_in(self._model, self._frame, proposal, self._settings)
                if self.settled:
                    break
        return self.best is not leader


def _score(outcome: Outcome) -> float:
    return outcome.value if outcome.answer.decided else math.inf


def _limit(constraint: Constraint, gram: Gram) -> int | None:
    """The largest PSD block of a partition that is ours to choose. By default, half the rows."""
    cone = constraint._cone
    if cone == BlockFW2() and not constraint._polynomial.rows:
        return min(max(2 * math.ceil(len(gram.basis) / 4), 12), 128)
    return cone.max_size if isinstance(cone, BlockFW2) else None


def _is_open(constraint: Constraint, gram: Gram) -> bool:
    return 2 < (_limit(constraint, gram) or 0) < len(gram.basis)


def _cone(constraint: Constraint, gram: Gram) -> Cone:
    """The cone as far as sizes alone decide it: an open partition is contiguous."""
    cone, p = constraint._cone, constraint._polynomial
    assert cone is not None
    if limit := _limit(constraint, gram):
        return BlockFW2(max_size=limit)
    if cone == BlockFW2() and len(gram.basis):
        counts = gram.basis[:, len(p.variables) :].sum(axis=0)
        return BlockFW2(sizes=counts[counts > 0].tolist())
    return cone


def _guessed(
    pairs: list[tuple[Constraint, Ansatz]], frame: Frame
) -> Iterator[tuple[tuple[int, int], Evidence]]:
    """The evidence of the coefficients, on each Gram matrix whose partition is open."""
    for k, (constraint, whole) in enumerate(pairs):
        if open_ones := [j for j, gram in enumerate(whole.grams) if _is_open(constraint, gram)]:
            p, powers = constraint._polynomial, frame.powers[k]
            cores = growth.covering(p, whole)
            ranks = growth.priorities(p, powers, whole, cores)
            for j in open_ones:
                coupling = growth.coupling(p, powers, whole.grams[j])
                yield (k, j), Evidence.guessed(coupling, cores[j], ranks[j])


def _measured(outcome: Outcome, guesses: Survey) -> Iterator[tuple[tuple[int, int], Evidence]]:
    grams = {k: Identity(outcome, k).grams for k in {k for k, _ in guesses}}
    for (k, j), guess in guesses.items():
        gram, pieces = grams[k][j]
        moments = growth.localised(outcome, k, gram.multiplier, 2 * monomial.keys(gram.basis))
        yield (k, j), Evidence.measured(summed(pieces, len(moments)), moments, guess.core)
