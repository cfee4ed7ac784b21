"""Find the constraints that make a program infeasible."""

from dataclasses import dataclass

import numpy as np

from sosfw.errors import Status
from sosfw.polynomials.polynomial import KNOWN
from sosfw.solvers import Settings
from sosfw.sos.model import Constraint, Model
from sosfw.sos.strategy import loop
from sosfw.sos.verify.counterexamples.witness import Witness
from sosfw.sos.verify.ruling import Ruling


@dataclass(frozen=True)
class Conflict:
    """Constraints that are infeasible together, and for one without unknowns maybe a point."""

    handles: list[Constraint]
    witness: Witness | None = None


def smallest(ruling: Ruling, settings: Settings) -> Conflict:
    """The user's constraints, less all that the rest stay infeasible without, as time allows."""
    model = ruling.candidate.model
    handles = list(dict.fromkeys(model.sources or model.constraints))
    for handle in filter(_has_no_unknowns, handles):
        if refusal := _refusal(model, [handle], settings):
            return Conflict([handle], refusal.witness if len(handle.used) else None)
    # Long runs are left out first, and then ever shorter ones, as most constraints have no part.
    length = len(handles)
    while length > 1:
        length, start = (length + 1) // 2, 0
        while start < len(handles):
            rest = handles[:start] + handles[start + length :]
            if _refusal(model, rest, settings):
                handles = rest
            else:
                start += length
    return Conflict(handles)


def _refusal(model: Model, handles: list[Constraint], settings: Settings) -> Ruling | None:
    """The ruling that these of the user's constraints are infeasible, if that can be shown."""
    if settings.remaining <= 0 or not handles:
        return None
    pairs = zip(model.constraints, model.sources or model.constraints, strict=False)
    constraints = [constraint for constraint, handle in pairs if handle in handles]
    no_cost = np.zeros(0 if all(map(_has_no_unknowns, constraints)) else len(model.cost))
    ruling, _ = loop.solve(Model(model.variables, constraints, no_cost), settings)
    return ruling if ruling.status == Status.infeasible else None


def _has_no_unknowns(constraint: Constraint) -> bool:
    return bool((constraint.polynomial.unknowns == KNOWN).all())
