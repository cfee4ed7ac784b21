"""The order in which solutions are tried for rounding, cheapest and tightest first."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

from flint import fmpq

from sosfw.proofs import backoff
from sosfw.proofs.rounding import Exact, round_system
from sosfw.proofs.search import centred, search
from sosfw.proofs.translation import Translation
from sosfw.solvers import Settings
from sosfw.sos.outcome import Outcome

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
    found = _searched(outcome, settings)
    if not found and (sharper := backoff.resolved(outcome, None, settings)):
        found = _searched(sharper, settings)
    if not found and outcome.answer.stats.equalities < _LARGE:
        found = _searched(outcome, settings, widen=True)
    return found


def nearly_optimal(outcome: Outcome, settings: Settings) -> Rounded | None:
    """Round a program with an objective, giving up as little of it as will do."""
    steps = [settings.tol * 10**k for k in range(16) if settings.tol * 10**k < 2 * LARGEST_STEP]
    levels = [backoff.level(outcome, step) for step in steps or [settings.tol]]
    if found := _unsolved(outcome, levels[:2]):
        return found
    # Every level short of the optimum lies on the same face, which is plainest far inside.
    deep = cache(lambda: _deep(outcome, settings))
    for worst in levels:
        if settings.remaining <= 0 or not (again := backoff.resolved(outcome, worst, settings)):
            continue
        translation = Translation(again)
        exact = search(translation.system, settings, solves=0)
        if not exact and (inside := deep()):
            translation = Translation(again, inside.translation.decimal)
            face = centred(replace(inside.exact.system, target=translation.system.target), settings)
            exact = round_system(face.projected()) if face else None
        if exact:
            return Rounded(translation, exact, worst)
    return None


def _searched(outcome: Outcome, settings: Settings, widen: bool = False) -> Rounded | None:
    scaled = any(powers.any() for powers in outcome.matching.frame.powers)
    for decimal in (False, True) if scaled else (False,):
        translation = Translation(outcome, decimal)
        system = centred(translation.system, settings) if widen else translation.system
        if system and (exact := search(system, settings)):
            return Rounded(translation, exact)
    return None


def _deep(outcome: Outcome, settings: Settings) -> Rounded | None:
    again = backoff.resolved(outcome, backoff.level(outcome, _DEEP_STEP), settings)
    return _searched(again, settings) if again else None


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
