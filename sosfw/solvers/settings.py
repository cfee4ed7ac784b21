"""The options that every solve takes."""

import math
import time
from dataclasses import dataclass, replace

from sosfw import clock
from sosfw.arguments import positive
from sosfw.errors import ModelError
from sosfw.tolerances import TOLERANCES


@dataclass(frozen=True)
class Settings:
    """`solver=`, `tol=`, `time_limit=` and `verbose=`, checked, with the clock running.

    One question may take several solves. They share these settings, and so one deadline.

    Attributes:
        effort: The estimated seconds that splitting may take.
        on_a_node: Whether this is for the branch and bound. The gate then takes an answer
            whose residual it can account for, or none, and looks for no counterexample.
        for_a_proof: Whether this is for `prove` of a relation. The gate then takes only an answer
            that rounds to an exact identity, and its ruling holds that.
        guesses_faces: For a proof, whether rounding may guess a face from the Gram matrices.
    """

    solver: str = "auto"
    tol: float = TOLERANCES.default
    deadline: float = math.inf
    verbose: bool | None = None
    scs_iterations: int = 50_000
    effort: float = math.inf
    on_a_node: bool = False
    for_a_proof: bool = False
    guesses_faces: bool = False

    @staticmethod
    def start(
        solver: str = "auto",
        tol: float | None = None,
        time_limit: float | None = None,
        verbose: bool | None = None,
    ) -> "Settings":
        name = solver.lower() if isinstance(solver, str) else ""
        if name not in ("auto", "ipm", "clarabel", "scs") and not name.startswith("cvxpy:"):
            raise ModelError(
                f'solver must be "auto", "ipm", "clarabel", "scs" or "cvxpy:NAME", not {solver!r}.'
            )
        seconds = math.inf if time_limit is None else positive(time_limit, "time_limit")
        tol = TOLERANCES.default if tol is None else positive(tol, "tol", below=0.1)
        return Settings(name, tol, clock.deadline(seconds), verbose)

    def until(self, deadline: float) -> "Settings":
        """The same settings with this deadline, unless theirs comes first."""
        return replace(self, deadline=min(self.deadline, deadline))

    def limited_to(self, seconds: float) -> "Settings":
        """The same settings with at most so many seconds left."""
        return self.until(time.monotonic() + seconds)

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    def allows(self, seconds: float) -> bool:
        """Whether to begin a step of about this length, which cannot be interrupted."""
        return seconds < self.remaining + clock.OVERRUN

    def watch(self) -> None:
        """Raise `OutOfTime` if the deadline has passed."""
        if self.remaining <= 0:
            raise clock.OutOfTime
