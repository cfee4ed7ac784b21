"""`barrier`: its arguments, the candidates that it tries, and its refusal."""

from functools import partial
from typing import Any

import numpy as np

from sosfw.arguments import whole
from sosfw.cones import Cone, as_cone
from sosfw.control.attempts import Attempts, out_of_time, timed
from sosfw.control.gate import gated
from sosfw.control.results import Barrier
from sosfw.control.safety import search
from sosfw.control.safety.counterexamples import require_no_counterexample
from sosfw.control.safety.sampling import window
from sosfw.control.safety.sets import read_sets
from sosfw.control.system import Dynamics
from sosfw.control.system.reading import Written
from sosfw.errors import NoCertificate, Undecided
from sosfw.progress import Progress
from sosfw.solvers import Settings


@gated
@timed
def barrier(
    dynamics: Any,
    states: Any,
    initial: Any,
    unsafe: Any,
    where: Any = None,
    degree: int = 4,
    cone: Cone | None = None,
    *,
    discrete: bool = False,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Barrier:
    """Show that no trajectory of x' = f(x) leads from an initial set to an unsafe one.

    The certificate is a polynomial B that is negative on the first set and positive on the second,
    with B' ≤ -αB for some rate α. Several rates are tried.

    Args:
        dynamics: f, as for `lyapunov`. No equilibrium is needed.
        states: The symbols x.
        initial: Polynomial relations on the states, as in any `where=`. Unions are accepted.
        unsafe: The same.
        where: The claim holds for as long as the states obey these relations. They should bound the
            argument of each sin, exp and their like. Relations on other symbols give the set of
            those parameters or disturbances, which may vary in time.
        degree: The degree of B.
        cone: The cone of the Gram matrices. The default is `PSD()`.
        discrete: Read the dynamics as x⁺ = f(x).
        solver: As for `certify`, like `tol` and `time_limit`.
        verbose: As for `region_of_attraction`.

    Raises:
        NoCertificate: If no B was found. If a simulated trajectory reached the unsafe set, the
            message says so, and `point` is its start.
    """
    settings = Settings.start(solver, tol, time_limit, False)
    cone = as_cone(cone)
    degree = whole(degree, "degree", 1)
    system, sets = read_sets(Written.read(dynamics, states, where, discrete), initial, unsafe)
    reach = np.abs(window(system, sets)).max(axis=0)
    with Progress(verbose) as progress:

        def on_failure(trial: search.Trial, error: NoCertificate) -> None:
            # Most questions pass at once, so trajectories are simulated only after one has failed.
            if len(attempts.failures) == 1 and settings.remaining > 0:
                require_no_counterexample(system, sets)
            progress.show(f"rate {float(trial.rate):.3g}: {error.status}")

        attempts = Attempts(settings, on_failure=on_failure)
        trials = search.trials(system, sets, degree, cone, reach, settings)
        if passed := attempts.first(partial(search.certified, settings=settings), trials):
            return search.result(*passed, reach, settings)
    if not attempts.failures and settings.remaining > 0:  # There was no enclosure to solve with.
        require_no_counterexample(system, sets)
    raise _refusal(attempts, system, degree, settings)


def _refusal(
    attempts: Attempts, system: Dynamics, degree: int, settings: Settings
) -> NoCertificate:
    if settings.remaining <= 0:
        return out_of_time(before="any barrier passed")
    if not attempts.failures:
        return Undecided("The dynamics have no bounded enclosure. Bound the states with where=.")
    tip = "a smaller domain" if system.inequalities else "bounds on the states in where="
    return attempts.error_type(
        f"No barrier of degree {degree} was found. That does not make the system unsafe. Try a "
        f"higher degree, or {tip}."
    )
