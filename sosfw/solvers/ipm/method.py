"""The main loop.

The homogeneous embedding looks for x, z in the cone and τ, κ ≥ 0 at which

    r_p = bτ - Ax,    r_d = cτ - Aᵀy - z    and    κ + cᵀx - bᵀy

vanish. If τ > 0 then (x, y, z)/τ is optimal, and if κ > 0 then x or y is a ray.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sosfw import clock
from sosfw.clock import OutOfTime
from sosfw.errors import Status
from sosfw.progress import Progress
from sosfw.solvers.check import Claim
from sosfw.solvers.ipm import threads
from sosfw.solvers.ipm.free import FreeColumns
from sosfw.solvers.ipm.history import PastDirections
from sosfw.solvers.ipm.newton import Newton, System
from sosfw.solvers.ipm.preconditioner import Preconditioner
from sosfw.solvers.ipm.presolve import presolve
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.ipm.step import Iterate, advance
from sosfw.solvers.ipm.stopping import Referee
from sosfw.solvers.problem import ConicProblem
from sosfw.solvers.settings import Settings

# The method gives up after more than so many inexact solves in a row,
_MOST_MISSES = 2
# or so many where iterations are cheap.
_MOST_CHEAP_MISSES = 10
# No residual is asked to be below this share of ‖x‖.
_ROUNDING = 1e-14


def run(problem: ConicProblem, settings: Settings) -> Claim:
    """Solve a conic problem, and return the best that was found."""
    follow_path = partial(_follow_path, settings=settings)
    with threads.solving(), np.errstate(over="raise", invalid="raise", divide="raise"):
        claim = clock.within(settings.deadline, partial(presolve, problem, settings, follow_path))
    return Claim(Status.time_limit) if claim is None else claim


def _follow_path(problem: ConicProblem, settings: Settings) -> Claim:
    """The best iterate of the central path, which starts at the identity, or a ray."""
    layout = problem.layout
    iterate = Iterate(problem, Scaling.start(layout), np.zeros(layout.free), 0 * problem.b)
    preconditioner = Preconditioner(problem, settings)
    history = PastDirections(len(problem.b))
    system = System(problem, FreeColumns(problem), preconditioner, history, settings.watch)
    referee = Referee(problem, settings.tol, preconditioner.cheap, system.free.project)
    most_misses = _MOST_CHEAP_MISSES if preconditioner.cheap else _MOST_MISSES
    primal, _ = iterate.residuals()
    first_residual = max(float(np.linalg.norm(primal)), 1.0)
    with Progress(settings.verbose) as progress:
        try:
            while not referee.satisfied(iterate) and preconditioner.misses <= most_misses:
                progress.show(f"{referee.report}  {preconditioner.report}")
                settings.watch()
                # On the central path, the primal residual shrinks in step with μ.
                on_path = max(first_residual * iterate.mu, _ROUNDING * np.linalg.norm(iterate.x))
                newton = Newton(system, iterate.scaling, *iterate.residuals(), on_path)
                iterate = advance(iterate, newton, preconditioner.correctors)
        except OutOfTime:
            return replace(referee.best, status=Status.time_limit, remark="the time ran out")
        except (np.linalg.LinAlgError, FloatingPointError):
            pass  # Rounding has ended the path. The check decides what the best iterate is worth.
    return referee.best
