"""Ever better bounds, from a basis that grows where that helps most."""

import math
import time
from collections.abc import Iterator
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

# A solve costs about the sixth power of the basis, so each round takes about four times the last.
_GROWTH = 0.25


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
    too. Each bound's `stats.seconds` counts from the start.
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
        Bound(constraint, search.timed(outcome, start), settings.tol)
        for constraint in degrees.ladder(lowest, fixed=degree is not None)
        for outcome in _rounds(constraint, settings)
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


def _rounds(statement: Constraint, settings: Settings) -> Iterator[Outcome]:
    """A solve on each of a growing sequence of bases, which ends with the whole ones."""
    model = Model.bounding(statement)
    frame = search.first_frame(model)
    (constraint,) = model.shifted(frame.centre).constraints
    whole, p = ansatz.reduced(constraint), constraint._polynomial
    selection = growth.covering(p, whole)
    while not all(mask.all() for mask in selection):
        small = growth.restricted(constraint, whole, selection)
        outcome = solve_in(model, frame, shapes(model, frame, settings, [small]), settings)
        yield outcome
        chosen = np.concatenate(selection)
        ranks = np.concatenate(growth.priorities(p, frame.powers[0], whole, selection, outcome))
        count = max(math.ceil(_GROWTH * chosen.sum()), 4)
        chosen[np.argsort(ranks, kind="stable")[:count]] = True
        selection = np.split(chosen, np.cumsum(list(map(len, selection)))[:-1])
    yield search.solve(model, settings)
