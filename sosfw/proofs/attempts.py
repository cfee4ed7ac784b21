"""The order in which solutions are tried for rounding, cheapest and tightest first."""

from dataclasses import replace
from typing import NamedTuple

from flint import fmpq

from sosfw.proofs import backoff
from sosfw.proofs.rounding import Exact, round_system
from sosfw.proofs.search import centred, search
from sosfw.proofs.translation import Translation
from sosfw.solvers import Settings
from sosfw.sos.search import Outcome

LARGEST_STEP = 1e-3  # the most that an objective gives up, relative to its size
_DEEP_STEP = 0.1  # far enough inside to tell forced zeros from small eigenvalues
_LARGE = 1500  # equalities, from which it pays to avoid another solve


class Rounded(NamedTuple):
    """An exact solution. Its costᵀθ is at most `worst`, and equal to that for a bound."""

    translation: Translation
    exact: Exact
    worst: fmpq | None = None


def feasible(outcome: Outcome, settings: Settings) -> Rounded | None:
    """Round a program with no objective: as it is, solved more sharply, then in the PSD cone."""
    translation = Translation(outcome)
    exact = search(translation.system, settings)
    if not exact and (sharper := backoff.resolved(outcome, None, settings)):
        exact = search(Translation(sharper).system, settings)
    if not exact and (wider := centred(translation.system, settings)):
        exact = search(wider, settings)
    return Rounded(translation, exact) if exact else None


def nearly_optimal(outcome: Outcome, settings: Settings) -> Rounded | None:
    """Round a program with an objective, giving up as little of it as will do."""
    steps = [settings.tol * 10**k for k in range(16) if settings.tol * 10**k < 2 * LARGEST_STEP]
    levels = [backoff.level(outcome, step) for step in steps or [settings.tol]]
    if found := _unsolved(outcome, levels[:2]):
        return found
    deep = None
    for count, worst in enumerate(levels):
        if settings.remaining <= 0:
            break
        if not (again := backoff.resolved(outcome, worst, settings)):
            continue
        translation = Translation(again)
        exact = search(translation.system, settings, solves=0)
        # Every level short of the optimum lies on the same face, which is plainest far inside.
        if not exact and count == 0:
            deep = _deep(outcome, settings)
        if not exact and deep:
            face = centred(replace(deep.system, target=translation.system.target), settings)
            exact = round_system(face.projected()) if face else None
        if exact:
            return Rounded(translation, exact, worst)
    return None


def _deep(outcome: Outcome, settings: Settings) -> Exact | None:
    again = backoff.resolved(outcome, backoff.level(outcome, _DEEP_STEP), settings)
    return search(Translation(again).system, settings) if again else None


def _unsolved(outcome: Outcome, levels: list[fmpq]) -> Rounded | None:
    """Lowering a bound adds to the Gram matrix's diagonal, which alone may make it definite."""
    model = outcome.matching.model
    if outcome.answer.stats.equalities < _LARGE or not backoff.is_bound(model):
        return None
    for worst in levels:
        matching = replace(outcome.matching, model=model.fixing({0: -worst}))
        translation = Translation(replace(outcome, matching=matching))
        if exact := round_system(translation.system.projected()):
            return Rounded(translation, exact, worst)
    return None
