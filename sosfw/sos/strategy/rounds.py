"""Ever larger relaxations of one bound, as `tighten` makes them."""

from collections.abc import Iterator
from functools import partial

from sosfw import clock
from sosfw.solvers import Settings
from sosfw.sos.model import Constraint, Model
from sosfw.sos.strategy import loop, selection
from sosfw.sos.strategy.history import Goal, Purpose

# `tol` of a large round that leaves the gap open, unless the user gave one.
ROUGH_TOL = 1e-4


def tightening(
    lowest: Constraint, settings: Settings, raises_degree: bool, rough_tol: float = ROUGH_TOL
) -> Iterator[loop.Round]:
    """The rounds of a bound on f: the basis grows from a small one, and then the degree."""
    whole = loop.first_request(Model.bounding(lowest), settings)
    first = clock.within(settings.deadline, partial(selection.smallest, whole, rough_tol)) or whole
    return loop.search(first, settings, Goal(Purpose.TIGHTEN, lowest, raises_degree, rough_tol))
