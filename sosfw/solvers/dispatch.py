"""Run a backend, and check its answer."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse

from sosfw.errors import Status
from sosfw.solvers import adapters, choice, facial, ipm, splitting
from sosfw.solvers.check import Claim, Verdict, check
from sosfw.solvers.problem import ConicProblem, Layout
from sosfw.solvers.settings import Settings
from sosfw.solvers.splitting import Guide

_BACKENDS: dict[str, Callable[[ConicProblem, Settings], Claim]] = {
    choice.INTERIOR_POINT: ipm.run,
    choice.CLARABEL: adapters.run_clarabel,
    choice.SCS: adapters.run_scs,
    "cvxpy": adapters.run_cvxpy,
}


@dataclass(frozen=True)
class Stats:
    """What a solve took.

    Attributes:
        solver: The backend whose answer was kept.
        seconds: The wall-clock time.
        iterations: The iterations of all attempts.
        equalities: The number of linear equalities.
        block_sizes: The size of each PSD block. A nonnegative variable counts as size 1, and a
            second-order cone as size 2.
        error: The worst relative error that the check found.
        attempts: The number of solves, over all degrees, coordinates, partitions and backends.
        moves: How often each move of the search was made, by name, such as "higher_degree".
        plugins: For `minimize`, the steps that each plugin of the branch and bound took, by name.
    """

    solver: str
    seconds: float
    iterations: int
    equalities: int
    block_sizes: list[int]
    error: float
    attempts: int = 1
    moves: dict[str, int] = field(default_factory=dict)
    plugins: dict[str, int] = field(default_factory=dict)

    def __repr__(self) -> str:
        sizes = sorted(set(self.block_sizes)) or [0]
        span = f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else sizes[0]
        work = f"{self.iterations} {'iteration' if self.iterations == 1 else 'iterations'}"
        if self.attempts > 1:
            work += f" in {self.attempts} attempts"
        equalities = f"{self.equalities:,} {'equality' if self.equalities == 1 else 'equalities'}"
        count = len(self.block_sizes)
        blocks = f"{count:,} {'block' if count == 1 else 'blocks'} of size {span}"
        return f"{self.solver}, {work}, {self.seconds:.2f} s; {equalities}; {blocks}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer(Verdict):
    """A checked answer. `value` is cᵀx + offset, ±inf if there is a ray, and NaN without x."""

    value: float
    stats: Stats


def solve(problem: ConicProblem, settings: Settings) -> Answer:
    """Solve a conic problem with each backend in turn, until an answer passes the check."""
    start, answers = time.perf_counter(), []
    for backend in choice.backends(problem, settings):
        answers.append(attempt(problem, backend))
        if answers[-1].decided or settings.remaining <= 0:
            break
    best = min(answers, key=lambda answer: (not answer.decided, answer.error))
    best = replace(best, stats=total(best.stats, [answer.stats for answer in answers], start))
    if best.decided:
        return best
    if settings.remaining <= 0:
        return replace(best, status=Status.time_limit, reason="the time limit was reached")
    return replace(best, reason="; ".join(answer.reason for answer in answers))


def attempt(problem: ConicProblem, settings: Settings, guide: Guide | None = None) -> Answer:
    """One named backend's answer, checked."""
    start = time.perf_counter()
    verdict, iterations = _attempt(problem, settings, guide)
    if not verdict.decided:
        status = verdict.status if settings.remaining > 0 else Status.time_limit
        reason = f"{settings.solver} failed because {verdict.reason}"
        verdict = replace(verdict, status=status, reason=reason)
    sizes, seconds = block_sizes(problem.layout), time.perf_counter() - start
    stats = Stats(settings.solver, seconds, iterations, len(problem.b), sizes, float(verdict.error))
    return Answer(**vars(verdict), value=_value(problem, verdict), stats=stats)


def total(kept: Stats, every: list[Stats], start: float) -> Stats:
    """The statistics of the attempt that was kept, with the work of them all."""
    moves = Counter[str]()
    for stats in every:
        moves.update(stats.moves)
    return replace(
        kept,
        seconds=time.perf_counter() - start,
        iterations=sum(stats.iterations for stats in every),
        attempts=sum(stats.attempts for stats in every),
        moves=dict(moves),
    )


def block_sizes(layout: Layout) -> list[int]:
    """The size of each cone, as `Stats` reports it."""
    return [2 if s.kind == "soc" else s.size for s in layout.stacks for _ in range(s.count)]


def _attempt(
    problem: ConicProblem, settings: Settings, guide: Guide | None = None
) -> tuple[Verdict, int]:
    """The checked claim of the backend that the settings name, and its iterations."""
    if settings.remaining <= 0:
        return Verdict(Status.time_limit), 0
    if settings.solver == choice.FACIAL:
        on_faces = choice.for_rounding(settings)
        return facial.solve(problem, on_faces, partial(_attempt, settings=on_faces))
    claim = _evident(problem) or _claim(problem, settings, guide)
    verdict = check(problem, claim, settings.tol)
    if verdict.status == Status.unbounded:
        # A ray makes the problem unbounded only if there is a feasible point to start from.
        start = _attempt(replace(problem, c=np.zeros_like(problem.c)), settings)[0]
        if start.status != Status.optimal:
            verdict = replace(start, x=None)
    return verdict, claim.iterations


def _claim(problem: ConicProblem, settings: Settings, guide: Guide | None) -> Claim:
    if settings.solver == choice.SPLITTING:
        return splitting.run(problem, settings, guide)
    claim = _BACKENDS[choice.iterating(problem, settings)](problem, settings)
    if claim.status == Status.unbounded and claim.x is None:
        ray, _ = _attempt(_recession(problem), settings)
        return replace(claim, x=ray.x)
    return claim


def _evident(problem: ConicProblem) -> Claim | None:
    """The answer, if zero is a solution or one equality alone cannot be met."""
    A, b, layout = problem.A, problem.b, problem.layout
    if not b.any() and not problem.c.any():
        return Claim(Status.optimal, np.zeros(layout.size), np.zeros(len(b)))
    signed = layout.identity[A.indices] > 0
    row = np.repeat(np.arange(len(b)), np.diff(A.indptr))
    helpful = (A.data != 0) & (~signed | (A.data * b[row] > 0))
    hopeless = np.flatnonzero((np.bincount(row, helpful, len(b)) == 0) & (b != 0))
    if not len(hopeless):
        return None
    return Claim(Status.infeasible, y=np.eye(1, len(b), hopeless[0])[0] * np.sign(b))


def _recession(problem: ConicProblem) -> ConicProblem:
    """Find x in the cone with Ax = 0 and cᵀx = -1, for solvers that return no ray."""
    A = sparse.vstack([problem.A, sparse.csr_array(problem.c[None, :])], format="csr")
    return ConicProblem(0 * problem.c, A, np.r_[0 * problem.b, -1.0], problem.layout)


def _value(problem: ConicProblem, verdict: Verdict) -> float:
    if verdict.status in (Status.infeasible, Status.unbounded):
        return np.inf if verdict.status == Status.infeasible else -np.inf
    return np.nan if verdict.x is None else float(problem.c @ verdict.x + problem.offset)
