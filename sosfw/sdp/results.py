"""What solving and bracketing an SDP return."""

import math
from dataclasses import dataclass, field
from typing import Any

from sosfw import display
from sosfw.errors import Status
from sosfw.solvers import Stats


@dataclass(frozen=True, eq=False, repr=False)
class SDPSolution:
    """The checked solution of an SDP over one cone, in the SDP's own coordinates.

    Attributes:
        status: How the solve ended. `infeasible` and `unbounded` speak of the problem in X.
        value: The objective. It is infinite for those two, and unreliable unless `optimal`.
        X: The primal solution, laid out like C. If unbounded, an improving ray.
        y: The dual solution. If infeasible, a ray that shows it.
        Z: C - Σ y[i] A[i], or its negative for a maximisation. A ray leaves C out.
        stats: The solver, its time and the size of the problem that it saw.
        message: What happened, and what to try.
    """

    status: Status
    value: float
    X: Any
    y: Any
    Z: Any
    stats: Stats
    message: str
    _margin: float = field(default=0.0)

    def __repr__(self) -> str:
        headline = f"SDPSolution({self.status}, value {self.value:.7g})"
        return f"{headline}\n  {self.message}\n  {self.stats}"

    def _repr_html_(self) -> str:
        rows = [
            ("value", f"{self.value:.7g}"),
            ("result", self.message),
            ("solve", str(self.stats)),
        ]
        return display.table(f"SDP solution: {self.status}", rows)


@dataclass(frozen=True, eq=False, repr=False)
class Bracket:
    """Bounds on both sides of an SDP's optimum.

    Each is widened by the estimated error of its solve. A side that is infeasible or unbounded
    is infinite, and so is one whose solve did not pass the check.

    Attributes:
        lower: At most the optimum.
        upper: At least the optimum.
        inner: The solve over the inner cone. Its X is feasible for the SDP.
        outer: The solve over the dual cone. Its y and Z are feasible for the SDP's dual.
    """

    lower: float
    upper: float
    inner: SDPSolution
    outer: SDPSolution

    @property
    def gap(self) -> float:
        """upper - lower, which is 0 where both are the same infinity."""
        return 0.0 if self.lower == self.upper else self.upper - self.lower

    @property
    def status(self) -> Status:
        """`optimal` if both solves were decided, though a bound may be infinite.

        `infeasible` and `unbounded` speak of the SDP itself. Otherwise it is how a solve failed.
        """
        if self.outer.status == Status.infeasible:
            return Status.infeasible
        if self.inner.status == Status.unbounded:
            return Status.unbounded
        for failure in (Status.time_limit, Status.inaccurate):
            if failure in (self.inner.status, self.outer.status):
                return failure
        return Status.optimal

    @property
    def message(self) -> str:
        """What the bounds say, and why one is infinite."""
        unsolved = [side for side in (self.inner, self.outer) if side.status != Status.optimal]
        if not unsolved:
            return f"The optimum lies between {self.lower:.7g} and {self.upper:.7g}."
        distinct_messages = dict.fromkeys(side.message for side in unsolved)
        return " ".join(distinct_messages)

    def __repr__(self) -> str:
        bounds = f"Bracket(lower={self.lower:.7g}, upper={self.upper:.7g})"
        return bounds if math.isfinite(self.upper - self.lower) else f"{bounds}\n  {self.message}"

    def _repr_html_(self) -> str:
        ends = [("lower", f"{self.lower:.7g}"), ("upper", f"{self.upper:.7g}")]
        return display.table("Bracket", [*ends, ("result", self.message)])


def bracket(inner: SDPSolution, outer: SDPSolution, sign: int) -> Bracket:
    """The bounds that two solutions give. `sign` is 1 for a minimisation, and otherwise -1."""
    ceiling = reach(inner, sign)
    floor = -reach(outer, -sign)
    # An infeasible outer side, or an unbounded inner one, settles both ends.
    if floor == math.inf:
        ceiling = math.inf
    elif ceiling == -math.inf:
        floor = -math.inf
    lower, upper = (floor, ceiling) if sign > 0 else (-ceiling, -floor)
    return Bracket(lower, upper, inner, outer)


def tighter(best: SDPSolution, new: SDPSolution | None, sign: int) -> SDPSolution:
    """The new solution if there is one with a lower `reach`, and otherwise the best so far."""
    if new is not None and reach(new, sign) < reach(best, sign):
        return new
    return best


def reach(solution: SDPSolution, sign: int) -> float:
    """A bound from above on sign × the optimum over the solution's cone."""
    if solution.status == Status.optimal:
        return float(sign * solution.value + solution._margin)
    is_decided = solution.status in (Status.infeasible, Status.unbounded)
    return sign * solution.value if is_decided else math.inf


def explain(status: Status, reason: str, side: str, maximize: bool) -> str:
    """The message of a solution. `side` is exact, inner or outer."""
    if status == Status.time_limit:
        return "The time limit was reached, so the value is no bound. Allow more time."
    if status == Status.inaccurate:
        return f"No answer passed the check: {reason}. Try a larger tol, or rescale the data."
    is_lower = side == ("inner" if maximize else "outer")
    bound = "a lower" if is_lower else "an upper"
    return _SENTENCES[status, side].format(bound=bound)


_SENTENCES = {
    (Status.optimal, "exact"): "This is the optimum of the SDP.",
    (Status.optimal, "inner"): "The inner cone gives {bound} bound on the SDP's optimum.",
    (Status.optimal, "outer"): "The outer cone gives {bound} bound on the SDP's optimum.",
    (Status.infeasible, "exact"): "No X meets the equalities (SDPA's dual is infeasible).",
    (Status.infeasible, "inner"): "No X in the inner cone meets the equalities, but the SDP may "
    "still be feasible. Try a coarser cone, or tighten.",
    (Status.infeasible, "outer"): "No X in the outer cone meets the equalities, so the SDP is "
    "infeasible.",
    (Status.unbounded, "exact"): "The problem in X is unbounded, so no y meets the matrix "
    "inequality (SDPA's primal is infeasible).",
    (Status.unbounded, "inner"): "The objective is unbounded over the inner cone, so the SDP is "
    "unbounded.",
    (Status.unbounded, "outer"): "The objective is unbounded over the outer cone, but the SDP may "
    "still be bounded. Try a coarser cone, or tighten.",
}
