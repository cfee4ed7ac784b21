"""Account for a candidate's residual. This is the only place where a ruling becomes `rigorous`.

A solver's identity p = σ₀ + Σ g·σ_g + Σ h·t holds only up to a residual. There are three ways to
show that a true identity lies close by, and `accounted` tries them in this order:

1. Absorb the residual into the Gram matrices, with bounds on all rounding (`absorption.py`).
2. On a node of the branch and bound, bound the residual over the box (`exact/box_bound.py`).
3. Round the candidate to an exact identity in rational numbers (`exact/search.py`).

If those fail, and a first search finds no counterexample, the gate calls `rounded` once more. It
may then solve again, to find the face of the cone on which singular Gram matrices have room.

A bound may be lowered a little on the way, by at most `_allowed_loss`.
"""

import math
from dataclasses import replace

import numpy as np

from sosfw import clock
from sosfw.errors import Status
from sosfw.polynomials.rationals import as_fraction
from sosfw.solvers import Settings, choice
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.verify import absorption
from sosfw.sos.verify.exact.box_bound import BoxBound
from sosfw.sos.verify.exact.search import Rounding, entries_of
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES

# The Gram entries that rounding may handle in exact arithmetic, when it may solve again.
_FULL_WORK = 30_000
# The same before any search for a counterexample, and for a ray on a node.
_QUICK_WORK = _FULL_WORK / 5
# The same for a bound on a node, of which there may be thousands.
_NODE_WORK = _FULL_WORK / 25
# For a proof, the work is a multiple of one rounding's. This leaves nothing for a guess at a face.
_PLAIN_ROUNDINGS = 2
# This allows for two more solves, and some guesses after each.
_FACE_ROUNDINGS = 64

# Rounding tries to give up ever more of a bound. These are shares of the allowed loss.
# The first try gives up the solver's error, but at least this.
_LEAST_LOSS = 1e-5
# Each further try gives up so many times more.
_LOSS_GROWTH = 30
# There are at most so many such tries.
_GROWING_LOSSES = 4
# They stay below this.
_SMALL_LOSS = 1 / 8
# One last try gives up this. It is under a half, as a rounded level loses twice what it is asked
# to.
_LAST_LOSS = 0.45

# A program's unknowns are rounded to steps of at most this share of `tol`.
_COARSEST_STEP = 1e-3
# A loss is made larger by this factor, which covers the rounding errors in computing it.
_ROUNDING_UP = 1 + 1e-12
# A ray's objective only has to stay negative, so rounding may give up this share of it.
RAY_LOSS = 1 / 4


def accounted(ruling: Ruling, settings: Settings) -> Ruling | None:
    """The optimal ruling with its residual accounted for, with no further solve, or None."""

    def exactly() -> Ruling | None:
        on_the_box = _bounded_over_the_box(ruling) if settings.on_a_node else None
        return on_the_box or rounded(ruling, settings, may_solve=False)

    return _absorbed(ruling) or clock.within(settings.deadline + clock.OVERRUN, exactly)


def _absorbed(ruling: Ruling) -> Ruling | None:
    """The rigorous ruling, if the Gram matrices have room for the residual."""
    candidate, model = ruling.candidate, ruling.candidate.model
    if not model.is_bound:
        return replace(ruling, rigorous=True) if absorption.has_room(candidate) else None
    price = model.cost[0] / model.slope  # what the objective pays for 1 more in the constant term
    deficit = absorption.deficit(candidate, 0, enough=_allowed_loss(ruling) / price)
    return _lowered(ruling, deficit * price)


def _bounded_over_the_box(ruling: Ruling) -> Ruling | None:
    """The bound, lowered by the most that the residual can be on the domain's box."""
    candidate = ruling.candidate
    if (bound := BoxBound(candidate).bound) is None:
        return None
    lowered = _lowered(ruling, max(float(as_fraction(candidate.unknowns[0]) - bound), 0.0))
    # With an irrational coefficient, the identity is exact only for its leading digits.
    return lowered and replace(lowered, rigorous=not candidate.model.irrational)


def rounded(ruling: Ruling, settings: Settings, may_solve: bool) -> Ruling | None:
    """The rigorous ruling, if the candidate rounds to an exact identity."""
    candidate, model = ruling.candidate, ruling.candidate.model
    if model.irrational or (model.is_program and may_solve):
        return None  # Solving again would move a program's unknowns.
    work = _NODE_WORK if settings.on_a_node else _QUICK_WORK
    if may_solve:
        work = _FULL_WORK
    coarsest = _COARSEST_STEP * ruling.tol if model.is_program else math.inf
    rounding = Rounding(candidate, choice.for_rounding(settings), work, may_solve, coarsest)
    if not (exact := rounding.run(_losses_to_try(ruling))):
        return None
    if model.is_bound:
        return _lowered(ruling, exact.loss)
    # The Gram matrices that the user sees must still fit the unknowns.
    unknowns = np.array([float(value) for value in exact.unknowns])
    if (np.abs(unknowns - candidate.unknowns) > ruling.leeway).any():
        return None
    return replace(ruling, candidate=replace(candidate, unknowns=unknowns), rigorous=True)


def as_identity(ruling: Ruling, settings: Settings) -> Ruling | None:
    """The rigorous ruling on a statement with no unknowns, with its exact identity, or None."""
    may_solve = settings.guesses_faces
    work = entries_of(ruling.candidate) * (_FACE_ROUNDINGS if may_solve else _PLAIN_ROUNDINGS)
    rounding = Rounding(ruling.candidate, choice.for_rounding(settings), work, may_solve)
    if not (exact := clock.within(settings.deadline, lambda: rounding.run([]))):
        return None
    return replace(ruling, status=Status.optimal, rigorous=True, exact=exact)


def confirmed_ray(ruling: Ruling, settings: Settings) -> Ruling | None:
    """The unbounded ruling, if its ray can be accounted for. For a bound, that shows -1 ≥ 0."""
    ray = ruling.candidate.as_ray()
    if absorption.has_room(ray):
        return replace(ruling, rigorous=True)
    work = _QUICK_WORK if settings.on_a_node else _FULL_WORK
    rounding = Rounding(ray, choice.for_rounding(settings), work, may_solve=not settings.on_a_node)
    if not rounding.run([-ray.value * RAY_LOSS]):
        return None
    # With an irrational coefficient, the identity is exact only for its leading digits.
    return replace(ruling, rigorous=not _has_irrational_terms(ray))


def _has_irrational_terms(ray: Candidate) -> bool:
    if ray.model.is_bound:  # Its ray has no term of f in it.
        return any(g.irrational for g in ray.model.constraints[0].domain)
    return ray.model.irrational


def _lowered(ruling: Ruling, loss: float) -> Ruling | None:
    """The rigorous ruling on a bound that gives up `loss`, unless that is too much."""
    if not loss <= _allowed_loss(ruling):
        return None
    candidate = ruling.candidate.worsened(loss * _ROUNDING_UP)
    return replace(ruling, candidate=candidate, rigorous=True, margin=ruling.margin + loss)


def _allowed_loss(ruling: Ruling) -> float:
    """What the objective may give up for rigour."""
    size = max(abs(ruling.value), TOLERANCES.small_objective * ruling.candidate.unit)
    return max(ruling.tol * size, TOLERANCES.loss_factor * ruling.margin)


def _losses_to_try(ruling: Ruling) -> list[float]:
    """What rounding may take from the objective, the least first."""
    allowed = _allowed_loss(ruling)
    small = _SMALL_LOSS * allowed
    least = min(max(ruling.margin, _LEAST_LOSS * allowed), small)
    growing = (least * _LOSS_GROWTH**k for k in range(_GROWING_LOSSES))
    return [*(loss for loss in growing if loss < small), _LAST_LOSS * allowed]
