"""Hold a lower bound against points that its solve could not see.

The check weighs the residual where the moments are. A second well, far outside the frame and only
slightly deeper, weighs nothing there. But it shows as a faint atom in the moments of a wider frame.
"""

import math

import numpy as np

from sosfw.errors import Status
from sosfw.solvers import Settings
from sosfw.sos import minimizers, search
from sosfw.sos.constraint import Constraint
from sosfw.sos.frame import fitted
from sosfw.sos.landscape import Landscape
from sosfw.sos.model import Model
from sosfw.sos.search import Outcome

# Within this many of the frame's units from the mean, the check has seen all there is.
_SEEN = 2.0


def bound(constraint: Constraint, settings: Settings) -> Outcome:
    """The best outcome for `Model.bounding(constraint)` that no point contradicts."""
    model = Model.bounding(constraint)
    outcomes = search.attempts(model, settings)
    best = search.best(outcomes)
    if best.status != Status.optimal or not search.is_small(best):
        return best
    with np.errstate(all="ignore"):
        height, x = min(_far_wells(constraint, best, outcomes), default=(math.inf, []))
    if _is_below(best, height, settings):
        return best
    if constraint._movable:
        scales = 2.0 ** best.matching.frame.powers[0][: len(x)]
        outcomes.append(search.solve_at(model, fitted(model, np.array(x), scales), settings))
    sound = [o for o in outcomes if o.status == Status.optimal and _is_below(o, height, settings)]
    reason = f"the polynomial takes the value {height:.8g}, which is below the solver's bound"
    return search.best(sound or [search.doubted(best, reason)])


def _is_below(outcome: Outcome, height: float, settings: Settings) -> bool:
    return -outcome.value - outcome.margin <= height + settings.tol * abs(outcome.value) / 10


def _far_wells(
    constraint: Constraint, best: Outcome, outcomes: list[Outcome]
) -> list[tuple[float, list[float]]]:
    """(f(x), x) at local minimisers near the atoms that lie outside the frame of `best`."""
    wells, sight = [], Landscape(constraint, best.matching.frame)
    mean = spread[0] if (spread := best.spread(0)) else np.zeros(len(sight.powers))
    middle, reach = sight.point(mean), np.ldexp(_SEEN, sight.powers)
    for outcome in outcomes:
        landscape = sight if outcome is best else Landscape(constraint, outcome.matching.frame)
        for u in minimizers.atoms(outcome) if outcome.spread(0) else ():
            if (np.abs(landscape.point(u) - middle) > reach).any():
                well = landscape.descend(u)
                wells.append((landscape.height(well), landscape.point(well).tolist()))
    return wells
