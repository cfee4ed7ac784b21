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
from sosfw.solvers.ipm.history import History
from sosfw.solvers.ipm.newton import Newton, System
from sosfw.solvers.ipm.preconditioner import Preconditioner
from sosfw.solvers.ipm.presolve import presolve
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.ipm.step import Iterate, advance
from sosfw.solvers.ipm.stopping import Referee
from sosfw.solvers.problem import ConicProblem
from sosfw.solvers.settings import Settings


def run(problem: ConicProblem, settings: Settings) -> Claim:
    """Solve a conic problem, and return the best that was found."""
    with threads.solving(), np.errstate(over="raise", invalid="raise", divide="raise"):
        solve = partial(presolve, problem, settings, partial(_follow_path, settings=settings))
        return clock.within(settings.deadline, solve) or Claim(Status.time_limit)


def _follow_path(problem: ConicProblem, settings: Settings) -> Claim:
    layout = problem.layout
    iterate = Iterate(problem, Scaling.start(layout), np.zeros(layout.free), 0 * problem.b)
    preconditioner = Preconditioner(problem, settings)
    history = History(len(problem.b))
    system = System(problem, FreeColumns(problem), preconditioner, history, settings.watch)
    referee = Referee(problem, settings.tol, preconditioner.cheap, system.free.project)
    start = max(float(np.linalg.norm(iterate.residuals()[0])), 1.0)
    with Progress(settings.verbose) as progress:
        try:
            while not referee.satisfied(
                iterate.x, iterate.y, iterate.z, iterate.tau, iterate.kappa
            ):
                if preconditioner.misses > (10 if preconditioner.cheap else 2):
                    break
                progress.show(f"{referee.report}  {preconditioner.report}")
                settings.watch()
                accuracy = max(start * iterate.mu, 1e-14 * np.linalg.norm(iterate.x))
                newton = Newton(system, iterate.scaling, *iterate.residuals(), accuracy)
                iterate = advance(iterate, newton, preconditioner.correctors)
        except OutOfTime:
            return replace(referee.best, status=Status.time_limit, remark="the time ran out")
        except (np.linalg.LinAlgError, FloatingPointError):
            pass  # Rounding has ended the path. The check decides what the best iterate is worth.
    return referee.best
