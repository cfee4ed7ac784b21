"""The one gate. Nothing else may call an SOS program optimal, infeasible or unbounded.

It takes the user's model, with a candidate that a solver claims something of. Nothing passes if the
model's translation differed from what was typed, as `faithful` finds. Otherwise it tries in turn to

1. absorb the residual into the Gram matrices, or bound it over the domain;
2. round the candidate to an exact identity, on a face if the Gram matrices have no room;
3. find a local minimiser that contradicts it;
4. round again, after solves that show the face more plainly;
5. find such a point far out, along the curves on which the polynomial is flat;
6. find one exactly, on some lines and where single terms outweigh all others.

After 1, 2 or 4 the ruling is rigorous. Otherwise it stands on the solver's tolerance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from sosfw import clock
from sosfw.errors import Status
from sosfw.solvers import Answer, Settings
from sosfw.solvers.ipm import threads
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.verify import challenge, lines, residual
from sosfw.sos.verify.challenge import Witness
from sosfw.sos.verify.exact.boxes import Paid
from sosfw.sos.verify.exact.search import Rounding
from sosfw.sos.verify.exact.sparse import rational
from sosfw.sos.verify.minimum import Minimum
from sosfw.tolerances import TOLERANCES

_COLLISION = (
    "two different monomials have the same 64-bit key, which another order of the variables avoids"
)


@dataclass(frozen=True, eq=False)
class Ruling:
    """What the gate says of a candidate.

    Attributes:
        candidate: A bound has been lowered by `margin`, and unknowns may have been rounded.
        tol: The tolerance that it was judged by.
        rigorous: Whether the residual is accounted for.
        margin: The estimated error of the objective.
        reason: Why the status is `inaccurate`.
        separates: Whether the moments are a ray that rules out every certificate.
        witness: A point at which the candidate fails. With no unknowns, so does the statement.
        solver: The one that the user asked for.
    """

    status: Status
    candidate: Candidate
    tol: float
    rigorous: bool = False
    margin: float = math.inf
    reason: str = ""
    witness: Witness | None = None
    separates: bool = False
    solver: str = "auto"

    @property
    def decided(self) -> bool:
        return self.status not in (Status.inaccurate, Status.time_limit)

    @property
    def passed(self) -> bool:
        """Whether there is a certificate, or a ray of them."""
        return self.status in (Status.optimal, Status.unbounded)

    @property
    def value(self) -> float:
        """The objective: infinite if there is a ray, and NaN if undecided."""
        rays = {Status.infeasible: math.inf, Status.unbounded: -math.inf}
        return (
            self.candidate.value
            if self.status == Status.optimal
            else rays.get(self.status, math.nan)
        )

    @property
    def weakness(self) -> tuple[int, float]:
        """Among rulings on pieces of a domain, the greatest of these holds for the whole."""
        if self.status in (Status.optimal, Status.unbounded):
            return 0, self.value
        return 1 + self.decided + bool(self.witness), 0.0

    @cached_property
    def minimum(self) -> Minimum:
        """For a bound, its points."""
        return Minimum(self.candidate, self.margin, self.tol)


@threads.solving()
def judge(
    candidate: Candidate,
    claim: Answer,
    settings: Settings,
    earlier: Sequence[Candidate] = (),
    known: Sequence[Witness] = (),
) -> Ruling:
    """`claim` is the solver's answer. Earlier attempts supply candidates, and points."""
    margin = float(claim.margin * candidate.unit)
    claimed = Ruling(claim.status, candidate, settings.tol, False, margin, claim.reason)
    claimed = replace(claimed, separates=claim.status == Status.infeasible)
    if mismatch := candidate.model.mismatch:
        return doubted(claimed, mismatch)
    try:
        ruling = _on_the_identity(claimed, claim, settings, earlier, known)
        if ruling.passed and not ruling.rigorous:
            residual.require_distinct_keys(ruling.candidate)
    except residual.KeyCollision:
        return doubted(claimed, _COLLISION)
    return ruling


def _on_the_identity(
    ruling: Ruling,
    claim: Answer,
    settings: Settings,
    earlier: Sequence[Candidate],
    known: Sequence[Witness],
) -> Ruling:
    """Return the ruling after steps 1 to 6, from one that only repeats the solver's claim."""
    candidate, model, margin = ruling.candidate, ruling.candidate.model, ruling.margin
    if claim.status == Status.unbounded:
        return _ray(ruling, settings, claim.stats.equalities <= TOLERANCES.small)
    # In coordinates that are wide enough anything passes, even where no certificate exists.
    size = max(abs(candidate.value), earlier[0].unit) if earlier else math.inf
    if claim.status == Status.inaccurate and claim.error < settings.tol**0.5 and margin < size / 10:
        # A near miss is still a certificate if its residual can be accounted for.
        near = _started(replace(ruling, status=Status.optimal))
        if (model.slope or not model.cost.any()) and (found := _accounted(near, settings)):
            return found
    if claim.status == Status.time_limit or (claim.status != Status.optimal and len(model.cost)):
        return ruling
    if ruling.separates and not any(c.domain for c in model.constraints):
        return ruling
    ruling = reduce(confronted, reversed(known), _started(ruling))
    if ruling.status == Status.optimal:
        if (found := _accounted(ruling, settings)) and not found.rigorous:
            return found
        ruling = found or ruling
        if margin > settings.tol**0.5 * size and not (ruling.rigorous and model.slope):
            return doubted(ruling, f"the objective's error was {margin:.1e}")
    if ruling.rigorous or ruling.witness:
        return ruling
    if settings.hasty:
        return doubted(ruling, "its residual could not be accounted for")
    searches: list[Any] = [partial(challenge.in_wells, earlier=earlier), challenge.along_curves]
    # Where an earlier answer failed already, the polynomial may be falling along a curve.
    first, second = searches[::-1] if known else searches
    if own := challenge.witness(ruling.candidate, _leeway(ruling), settings, first):
        return confronted(ruling, own)
    if ruling.status == Status.optimal and (rounded := _rounded(ruling, settings, solves=True)):
        return rounded
    if ruling.separates and not known:
        return ruling
    for search in (second, lines.negative_points):
        if own := challenge.witness(ruling.candidate, _leeway(ruling), settings, search):
            return confronted(ruling, own)
    if settings.remaining <= 0:
        return replace(ruling, status=Status.time_limit)
    points = ruling.minimum.points if model.slope else []
    return confronted(ruling, Witness(0, points[0])) if points else ruling


def confronted(ruling: Ruling, found: Witness) -> Ruling:
    """A ruling, held against a point that this or another attempt came upon."""
    unknowns = ruling.candidate.unknowns
    if ruling.rigorous or (len(unknowns) and ruling.status != Status.optimal):
        return ruling
    if not challenge.refutes(found, ruling.candidate, _leeway(ruling)):
        return ruling
    if not len(unknowns):
        return replace(ruling, status=Status.infeasible, witness=found)
    reason = "the solver's answer fails at a point that it could not see"
    return replace(doubted(ruling, reason), witness=found)


def doubted(ruling: Ruling, reason: str) -> Ruling:
    """Return the ruling as `inaccurate`, for this reason."""
    return replace(ruling, status=Status.inaccurate, rigorous=False, reason=reason)


def _started(ruling: Ruling) -> Ruling:
    """A bound first gives up its estimated error."""
    candidate = ruling.candidate
    return (
        replace(ruling, candidate=candidate.worsened(ruling.margin))
        if candidate.model.slope
        else ruling
    )


def _accounted(ruling: Ruling, settings: Settings) -> Ruling | None:
    def exactly() -> Ruling | None:
        found = _paid(ruling) if settings.hasty else None
        return found or _rounded(ruling, settings, solves=False)

    return _absorbed(ruling) or clock.within(settings.deadline + clock.OVERRUN, exactly)


def _paid(ruling: Ruling) -> Ruling | None:
    candidate = ruling.candidate
    if (bound := Paid(candidate).bound) is None:
        return None
    paid = _lowered(ruling, max(float(rational(candidate.unknowns[0]) - bound), 0.0))
    # With an irrational coefficient, the identity is exact only for its leading digits.
    return paid and replace(paid, rigorous=not candidate.model.irrational)


def _absorbed(ruling: Ruling) -> Ruling | None:
    candidate, model = ruling.candidate, ruling.candidate.model
    if model.slope:
        price = model.cost[0] / model.slope
        loss = residual.deficit(candidate, 0, _allowed(ruling) / price) * price
        return _lowered(ruling, loss)
    return replace(ruling, rigorous=True) if residual.has_room(candidate) else None


def _rounded(ruling: Ruling, settings: Settings, solves: bool) -> Ruling | None:
    """Solving again would move the unknowns of a program, so only a bound or a statement does."""
    candidate, allowed = ruling.candidate, _allowed(ruling)
    stays = len(candidate.unknowns) > 0 and not candidate.model.slope
    if (stays and solves) or candidate.model.irrational:
        return None
    least = min(max(ruling.margin, 1e-5 * allowed), allowed / 8)
    losses = [loss for k in range(4) if (loss := least * 30**k) < allowed / 8] + [0.45 * allowed]
    finest = 1e-3 * ruling.tol if stays else math.inf
    work = TOLERANCES.exact_work / (1 if solves else 25 if settings.hasty else 5)
    rounding = Rounding(candidate, replace(settings, solver="ipm"), work, solves, finest)
    if not (exact := rounding.run(losses)):
        return None
    if candidate.model.slope:
        return _lowered(ruling, exact.loss)
    # The Gram matrices that the user sees must still fit the unknowns.
    unknowns = np.array([float(value) for value in exact.unknowns])
    if (np.abs(unknowns - candidate.unknowns) > _leeway(ruling)).any():
        return None
    return replace(ruling, candidate=replace(candidate, unknowns=unknowns), rigorous=True)


def _lowered(ruling: Ruling, loss: float) -> Ruling | None:
    if not loss <= _allowed(ruling):
        return None
    candidate = ruling.candidate.worsened(loss * (1 + 1e-12))
    return replace(ruling, candidate=candidate, rigorous=True, margin=ruling.margin + loss)


def _allowed(ruling: Ruling) -> float:
    """What the objective may give up for rigour."""
    size = max(abs(ruling.value), TOLERANCES.small_objective * ruling.candidate.unit)
    return max(ruling.tol * size, TOLERANCES.loss_factor * ruling.margin)


def _ray(ruling: Ruling, settings: Settings, small: bool) -> Ruling:
    """A ray is a solution of the homogeneous model. For a bound, it shows that -1 ≥ 0."""
    ray = replace(ruling.candidate, model=ruling.candidate.model.homogeneous())
    absorbed = residual.has_room(ray)
    work = TOLERANCES.exact_work / (5 if settings.hasty else 1)
    rounding = Rounding(ray, replace(settings, solver="ipm"), work, not settings.hasty)
    if absorbed:
        return replace(ruling, rigorous=True)
    if rounding.run([-ray.value / 4]):
        # With an irrational coefficient, the identity is exact only for its leading digits.
        is_rounded = ray.model.irrational
        if ray.model.slope:  # A bound's ray has no term of f in it.
            is_rounded = any(g.irrational for g in ray.model.constraints[0].domain)
        return replace(ruling, rigorous=not is_rounded)
    if (
        small
        or settings.hasty
        or (
            ray.model.slope
            and challenge.witness(ray, 0 * ray.unknowns, settings, challenge.in_wells)
        )
    ):
        return doubted(ruling, "the solver's evidence of unboundedness could not be confirmed")
    return ruling


def _leeway(ruling: Ruling) -> np.ndarray:
    """How far each unknown may be from its true value. A bound has been lowered by that already."""
    candidate = ruling.candidate
    sizes = np.abs(candidate.unknowns) + 2.0**candidate.coordinates.unknowns
    return sizes * (0 if candidate.model.slope else ruling.tol)
