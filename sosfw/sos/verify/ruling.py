"""What the gate says of a candidate. Every result that a user sees shows one of these."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosfw.errors import Status
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.points.minimisers import Minimum
from sosfw.sos.verify.counterexamples.witness import Witness
from sosfw.sos.verify.exact.search import Rounded


@dataclass(frozen=True, eq=False)
class Ruling:
    """A status for a candidate, and how far it can be trusted.

    Attributes:
        candidate: A bound has been lowered by `margin`, and unknowns may have been rounded.
        tol: The tolerance that it was judged by.
        rigorous: Whether it is shown to hold for the exact data. Only `accounting.py` sets this.
        margin: The estimated error of the objective.
        reason: Why the status is `inaccurate`.
        witness: A point at which the candidate fails. With no unknowns, so does the statement.
        separates: Whether the moments are a ray that rules out every certificate.
        solver: The one that the user asked for.
        exact: For a proof, the exact solution that the candidate was rounded to.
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
    exact: Rounded | None = None

    @property
    def decided(self) -> bool:
        return self.status not in (Status.inaccurate, Status.time_limit)

    @property
    def passed(self) -> bool:
        """Whether there is a certificate, or a ray of them."""
        return self.status in (Status.optimal, Status.unbounded)

    @property
    def has_no_certificate(self) -> bool:
        """Whether this relaxation gave none, though there was time to look."""
        return self.status in (Status.infeasible, Status.inaccurate)

    @property
    def is_refuted(self) -> bool:
        """Whether a point has shown the statement itself to be false."""
        return self.decided and self.witness is not None

    @property
    def value(self) -> float:
        """The objective, which is minimised: infinite if there is a ray, and NaN if undecided."""
        if self.status == Status.optimal:
            return self.candidate.value
        return {Status.infeasible: math.inf, Status.unbounded: -math.inf}.get(self.status, math.nan)

    @property
    def bound(self) -> float:
        """For a model that minimises -γ, the lower bound γ. It is +inf on an empty domain."""
        return -self.value

    @property
    def weakness(self) -> tuple[int, float]:
        """A key that is greatest for the ruling on a union's pieces which holds for the whole.

        A point that refutes the statement comes above any other failure, and that above the lowest
        bound.
        """
        if self.passed:
            return 0, self.value
        if self.is_refuted:
            return 3, 0.0
        return (2 if self.decided or self.witness else 1), 0.0

    @property
    def leeway(self) -> np.ndarray:
        """How far each unknown may be from its true value. A bound has given that up already."""
        candidate = self.candidate
        sizes = np.abs(candidate.unknowns) + 2.0**candidate.coordinates.unknowns
        return sizes * (0 if candidate.model.is_bound else self.tol)

    @cached_property
    def minimum(self) -> Minimum:
        """For a bound, its points."""
        return Minimum(self.candidate, self.margin, self.tol)

    def doubted(self, reason: str) -> "Ruling":
        """The same ruling as `inaccurate`, for this reason."""
        return replace(self, status=Status.inaccurate, rigorous=False, reason=reason)
