"""The one gate. Nothing else may call an SOS program optimal, infeasible or unbounded.

A solver's answer is only a claim. `judge` takes it through two lists of checks, and the first check
that settles it gives the `Ruling`.

A ruling is `rigorous` only if the translation agreed with what the user typed (`faithful/`), and
`accounting.py` has accounted for the residual and for every rounding error. One that is not
rigorous stands on the solver's tolerance, and only after every search for a counterexample failed.
There is one exception. A node's bound or a ray may be exact for the many digits that stand for an
irrational coefficient. That passes with no search, but is not called rigorous.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

from sosfw.errors import Status
from sosfw.solvers import Answer, Settings
from sosfw.solvers.ipm import threads
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.verify import accounting, residual
from sosfw.sos.verify.counterexamples import curves, lines, wells
from sosfw.sos.verify.counterexamples.witness import Suspects, Witness, first_witness, refutes
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES

_COLLISION = (
    "two different monomials have the same 64-bit key, which another order of the variables avoids"
)
# The reason on a ruling for a proof, where only the rounding failed.
NOT_ROUNDED = "it could not be rounded to an exact identity"
# A claim that just missed the tolerance is looked at if its error is this many times below its
# size.
_NEAR_MISS_FACTOR = 10


@dataclass(frozen=True)
class _Context:
    """What the checks know besides the ruling so far.

    Attributes:
        candidate: As the solver gave it, before a bound was lowered.
        earlier: The candidates of earlier attempts at this relaxation.
        witnesses: The points at which earlier candidates failed.
    """

    candidate: Candidate
    claim: Answer
    settings: Settings
    earlier: Sequence[Candidate]
    witnesses: Sequence[Witness]

    @property
    def objective_size(self) -> float:
        """What the objective's error is held against. It is infinite on the first attempt.

        In coordinates that are wide enough anything passes, even where no certificate exists. So a
        later attempt is held to the size that the first coordinates suggested.
        """
        if not self.earlier:
            return math.inf
        return max(abs(self.candidate.value), self.earlier[0].unit)


# A check returns the final ruling, or None to leave the matter to the next check.
_Check = Callable[[Ruling, _Context], Ruling | None]


@threads.solving()
def judge(
    candidate: Candidate,
    claim: Answer,
    settings: Settings,
    earlier: Sequence[Candidate] = (),
    witnesses: Sequence[Witness] = (),
) -> Ruling:
    """The ruling on a candidate, of which `claim` is the solver's word.

    Earlier attempts supply their candidates, and the points at which they failed.
    """
    margin = float(claim.margin * candidate.unit)
    separates = claim.status == Status.infeasible
    claimed = Ruling(
        claim.status,
        candidate,
        settings.tol,
        margin=margin,
        reason=claim.reason,
        separates=separates,
    )
    if mismatch := candidate.model.mismatch:
        return claimed.doubted(mismatch)
    try:
        ruling = _checked(claimed, _Context(candidate, claim, settings, earlier, witnesses))
        if ruling.passed and not ruling.rigorous:
            residual.require_distinct_keys(ruling.candidate)
    except residual.KeyCollision:
        return claimed.doubted(_COLLISION)
    return ruling


def _checked(claimed: Ruling, context: _Context) -> Ruling:
    """The ruling of the first check that settles the matter. If none does, the claim stands."""
    on_the_claim: list[_Check] = [
        _a_proof_needs_an_identity,
        _ray_is_confirmed_or_doubted,
        _near_miss_is_accounted_for,
        _nothing_is_claimed,
    ]
    on_the_candidate: list[_Check] = [
        _earlier_point_refutes,
        _residual_is_accounted_for,
        _objective_is_too_uncertain,
        _a_node_gets_no_search,
        _likelier_search_refutes,
        _rounds_on_a_face,
        _no_certificate_is_all_there_is_to_say,
        _other_searches_refute,
        _time_ran_out,
        _best_point_refutes,
    ]
    if settled := _first_ruling(on_the_claim, claimed, context):
        return settled
    ruling = _less_its_error(claimed)
    return _first_ruling(on_the_candidate, ruling, context) or ruling


def _first_ruling(checks: list[_Check], ruling: Ruling, context: _Context) -> Ruling | None:
    return next(filter(None, (check(ruling, context) for check in checks)), None)


def confronted(ruling: Ruling, witness: Witness) -> Ruling:
    """The ruling, changed if a point that this or another attempt came upon refutes it."""
    has_unknowns = len(ruling.candidate.unknowns) > 0
    if ruling.rigorous or (has_unknowns and ruling.status != Status.optimal):
        return ruling
    if not refutes(witness, ruling.candidate, ruling.leeway):
        return ruling
    if not has_unknowns:
        return replace(ruling, status=Status.infeasible, witness=witness)
    doubted = ruling.doubted("the solver's answer fails at a point that it could not see")
    return replace(doubted, witness=witness)


def unjudged(candidate: Candidate, claim: Answer, settings: Settings) -> Ruling:
    """The ruling on a claim that is not worth the gate's time. It decides nothing."""
    status = Status.inaccurate if settings.remaining > 0 else Status.time_limit
    return Ruling(status, candidate, settings.tol, reason=claim.reason)


def _less_its_error(ruling: Ruling) -> Ruling:
    """The ruling, where a bound has given up the solver's estimated error."""
    if not ruling.candidate.model.is_bound:
        return ruling
    return replace(ruling, candidate=ruling.candidate.worsened(ruling.margin))


# The checks on the solver's claim.


def _a_proof_needs_an_identity(ruling: Ruling, context: _Context) -> Ruling | None:
    """For a proof, a claim counts only if it rounds. A tactic is dropped, and not refuted."""
    if not context.settings.for_a_proof:
        return None
    is_near = context.claim.x is not None and context.claim.error < TOLERANCES.roundable
    if ruling.status not in (Status.optimal, Status.inaccurate) or not is_near:
        return ruling.doubted(ruling.reason) if ruling.passed else ruling
    exact = accounting.as_identity(ruling, context.settings)
    return exact or ruling.doubted(NOT_ROUNDED)


def _ray_is_confirmed_or_doubted(ruling: Ruling, context: _Context) -> Ruling | None:
    """An unbounded objective needs a ray. For a bound, that shows the domain to be empty."""
    if ruling.status != Status.unbounded:
        return None
    settings = context.settings
    if confirmed := accounting.confirmed_ray(ruling, settings):
        return confirmed
    is_small = context.claim.stats.equalities <= TOLERANCES.small
    if is_small or settings.on_a_node or _has_a_point_against_its_ray(ruling, settings):
        return ruling.doubted("the solver's evidence of unboundedness could not be confirmed")
    return ruling


def _has_a_point_against_its_ray(ruling: Ruling, settings: Settings) -> bool:
    ray = ruling.candidate.as_ray()
    no_leeway = 0 * ray.unknowns
    return ray.model.is_bound and bool(first_witness(ray, no_leeway, settings, wells.low_points))


def _near_miss_is_accounted_for(ruling: Ruling, context: _Context) -> Ruling | None:
    """A claim that just failed the solver's check is a certificate if its residual is absorbed."""
    claim, model = context.claim, ruling.candidate.model
    if claim.status != Status.inaccurate or not claim.error < context.settings.tol**0.5:
        return None
    if not ruling.margin < context.objective_size / _NEAR_MISS_FACTOR:
        return None
    if model.cost.any() and not model.is_bound:
        return None  # A certificate would not show a program's unknowns to be optimal.
    hopeful = _less_its_error(replace(ruling, status=Status.optimal))
    return accounting.accounted(hopeful, context.settings)


def _nothing_is_claimed(ruling: Ruling, context: _Context) -> Ruling | None:
    """A failure stands as it is, unless a point might show a plain statement to be false."""
    model = ruling.candidate.model
    lacks_values_for_unknowns = len(model.cost) > 0 and ruling.status != Status.optimal
    is_not_sos = ruling.separates and not any(c.domain for c in model.constraints)
    is_late = ruling.status == Status.time_limit
    return ruling if is_late or lacks_values_for_unknowns or is_not_sos else None


# The checks on the candidate.


def _earlier_point_refutes(ruling: Ruling, context: _Context) -> Ruling | None:
    tested = reduce(confronted, reversed(context.witnesses), ruling)
    return tested if tested.witness else None


def _residual_is_accounted_for(ruling: Ruling, context: _Context) -> Ruling | None:
    """This is how most rulings become rigorous. It needs no further solve."""
    if ruling.status != Status.optimal:
        return None
    accounted = accounting.accounted(ruling, context.settings)
    if not accounted or accounted.candidate.model.is_bound:
        return accounted
    # A rigorous bound holds however loose it is, but a program also claims to be optimal.
    if accounted.rigorous and _has_uncertain_objective(ruling, context):
        return _doubted_for_its_objective(accounted)
    return accounted


def _objective_is_too_uncertain(ruling: Ruling, context: _Context) -> Ruling | None:
    if ruling.status == Status.optimal and _has_uncertain_objective(ruling, context):
        return _doubted_for_its_objective(ruling)
    return None


def _has_uncertain_objective(ruling: Ruling, context: _Context) -> bool:
    return ruling.margin > context.settings.tol**0.5 * context.objective_size


def _doubted_for_its_objective(ruling: Ruling) -> Ruling:
    return ruling.doubted(f"the objective's error was {ruling.margin:.1e}")


def _a_node_gets_no_search(ruling: Ruling, context: _Context) -> Ruling | None:
    """A node of the branch and bound is split, rather than searched for counterexamples."""
    if context.settings.on_a_node:
        return ruling.doubted("its residual could not be accounted for")
    return None


def _likelier_search_refutes(ruling: Ruling, context: _Context) -> Ruling | None:
    likelier, *_ = _searches(context)
    return _refuted_by([likelier], ruling, context)


def _rounds_on_a_face(ruling: Ruling, context: _Context) -> Ruling | None:
    """Further solves may show the face on which singular Gram matrices have room."""
    if ruling.status != Status.optimal:
        return None
    return accounting.rounded(ruling, context.settings, may_solve=True)


def _no_certificate_is_all_there_is_to_say(ruling: Ruling, context: _Context) -> Ruling | None:
    """The solver has ruled out every certificate, and nothing suggests that a point exists."""
    return ruling if ruling.separates and not context.witnesses else None


def _other_searches_refute(ruling: Ruling, context: _Context) -> Ruling | None:
    _, *others = _searches(context)
    return _refuted_by(others, ruling, context)


def _time_ran_out(ruling: Ruling, context: _Context) -> Ruling | None:
    """The searches were cut short, so their silence means nothing."""
    return replace(ruling, status=Status.time_limit) if context.settings.remaining <= 0 else None


def _best_point_refutes(ruling: Ruling, context: _Context) -> Ruling | None:
    """A bound is held against the best point that its result would report."""
    if ruling.candidate.model.is_bound and (points := ruling.minimum.points):
        return confronted(ruling, Witness(0, points[0]))
    return None


def _searches(context: _Context) -> list[Suspects]:
    """The searches for a counterexample, the likeliest first."""
    in_wells = partial(wells.low_points, earlier=context.earlier)
    # Where an earlier answer failed already, the polynomial may be falling along a curve.
    if context.witnesses:
        return [curves.far_points, in_wells, lines.negative_points]
    return [in_wells, curves.far_points, lines.negative_points]


def _refuted_by(searches: list[Suspects], ruling: Ruling, context: _Context) -> Ruling | None:
    for suspects in searches:
        if witness := first_witness(ruling.candidate, ruling.leeway, context.settings, suspects):
            return confronted(ruling, witness)
    return None
