"""Ever better bounds, from a basis that grows where that helps most."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sosfw.cones import Cone
from sosfw.errors import Status, TooLarge
from sosfw.solvers import Settings
from sosfw.sos import ansatz, degrees, growth, search
from sosfw.sos.bound import Bound
from sosfw.sos.constraint import Constraint, stated
from sosfw.sos.model import Model
from sosfw.sos.outcome import Outcome, solve_in
from sosfw.sos.partitions import shapes

# A solve costs about the sixth power of the basis, so a quarter more takes four times as long.
# While solves are quick, longer strides skip rounds that would gain nothing.
_GROWTH, _EARLY_GROWTH, _EARLY_EQUALITIES = 0.25, 0.5, 2000
# A large round that leaves the gap open has no use for the last digits, which are the costliest.
_ROUGH_TOL, _ROUGH_SIZE = 1e-4, 55


def tighten(
    f: Any,
    where: Any = None,
    degree: int | None = None,
    cone: Cone | None = None,
    *,
    variables: Any = None,
    products: bool | int = False,
    sparse: bool = False,
    symmetry: bool = True,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Iterator[Bound]:
    """Yield ever better lower bounds on `f`, the cheapest first. Each is checked and provable.

    The first uses a small basis that covers `f`. Each round then adds the most promising
    monomials. It stops at the time limit, at the full relaxation, when the next round would not
    fit in memory, or when a point meets the bound. Ctrl-C stops it too, without an error once there
    is a bound. If no round finds a bound, the last failure is yielded, with the value -inf.

    The arguments are those of `lower_bound`. On a domain and with no `degree`, the degree rises
    too. With no `tol`, a large round that leaves the gap open is checked to 1e-4, and like every
    bound lowered by its error. Each bound's `stats.seconds` counts from the start.
    """
    start, settings = time.perf_counter(), Settings.start(solver, tol, time_limit, verbose)
    lowest = stated(
        f,
        variables,
        where=where,
        degree=degree,
        cone=cone,
        products=products,
        sparse=sparse,
        symmetry=symmetry,
    )
    bounds = (
        bound
        for constraint in degrees.ladder(lowest, fixed=degree is not None)
        for bound in _rounds(
            constraint, settings, _ROUGH_TOL if tol is None else settings.tol, start
        )
    )
    return _improving(bounds, settings)


def _improving(bounds: Iterator[Bound], settings: Settings) -> Iterator[Bound]:
    best, upper = None, math.inf
    try:
        for bound in bounds:
            if bound.value > (best.value if best else -math.inf):
                best = bound
                yield bound
                if bound.status == Status.unbounded or bound.minimizers:
                    return
                upper = min(upper, bound.upper_bound)
                if upper - bound.value <= settings.tol * abs(bound.value):
                    return
            if settings.remaining <= 0:
                break
    except (KeyboardInterrupt, TooLarge):
        if best is None:
            raise
    if best is None:
        yield bound


def _rounds(
    statement: Constraint, settings: Settings, rough: float, start: float
) -> Iterator[Bound]:
    """A bound from each of a growing sequence of bases, which ends with the whole ones."""
    model = Model.bounding(statement)
    frame = search.first_frame(model)
    (constraint,) = model.shifted(frame.centre).constraints
    whole, p = ansatz.reduced(constraint), constraint._polynomial
    selection = growth.covering(p, whole)
    # The other backends seldom pass on a tight basis, and trying them would delay the next round.
    own = replace(settings, solver="ipm") if settings.solver == "auto" else settings

    def bound(outcome: Outcome) -> Bound:
        return Bound(statement, search.timed(outcome, start), settings.tol)

    while not (chosen := np.concatenate(selection)).all():
        small = shapes(model, frame, own, [growth.restricted(constraint, whole, selection)])
        tol = rough if max(mask.sum() for mask in selection) > _ROUGH_SIZE else own.tol
        outcome = solve_in(model, frame, small, replace(own, tol=tol))
        found = bound(outcome)
        if outcome.answer.error > own.tol and found.minimizers:
            found = bound(solve_in(model, frame, small, own))
        yield found
        ranks = np.concatenate(growth.priorities(p, frame.powers[0], whole, selection, outcome))
        early = outcome.answer.stats.equalities < _EARLY_EQUALITIES
        count = max(math.ceil((_EARLY_GROWTH if early else _GROWTH) * chosen.sum()), 4)
        chosen[np.argsort(ranks, kind="stable")[:count]] = True
        selection = np.split(chosen, np.cumsum(list(map(len, selection)))[:-1])
    yield bound(search.solve(model, settings))
