"""`minimize`: the global minimum in one call."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from sosfw import executors
from sosfw.arguments import positive
from sosfw.errors import ModelError
from sosfw.progress import Progress
from sosfw.solvers import Settings, Stats, dispatch
from sosfw.sos.branch.scheduler import Scheduler
from sosfw.sos.branch.tree import Tree
from sosfw.sos.branch.workers import Workers
from sosfw.sos.problem import Problem
from sosfw.sos.recasting import posed
from sosfw.sos.results.bound import Bound
from sosfw.sos.results.finding import Finding
from sosfw.sos.verify import coverage
from sosfw.sos.verify.cases import Argument
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES

# Each solve's `tol` is this share of the gap, so that the solver's error cannot keep it open.
_SHARE_OF_GAP = 1 / 100


def minimize(
    f: Any,
    where: Any = None,
    *,
    gap: float = TOLERANCES.gap,
    time_limit: float | None = 60,
    variables: Any = None,
    executor: Executor | Any = None,
    solver: str = "auto",
    verbose: bool | None = None,
) -> Bound:
    """The global minimum of `f`: a point, and a checked bound that meets it.

    It derives a box, multiplies constraints, raises degrees and splits the domain, until the gap is
    closed or the time is up. Ctrl-C returns the best result so far, once there is one.

    Args:
        f: What `lower_bound` takes, or a `Problem`. Of a matrix, its least eigenvalue.
        where: The domain, as for `lower_bound`.
        gap: Stop once `upper_bound - value` is at most this times `max(1, abs(upper_bound))`.
        time_limit: Seconds, or None for no limit.
        variables: The indeterminates in order. By default they are sorted naturally.
        executor: A `concurrent.futures` executor or a Dask `Client`, for the nodes of the search.
        solver: "auto", "ipm", "clarabel", "scs" or "cvxpy:NAME".
        verbose: True prints both bounds whenever one moves, and False nothing. By default, a long
            search shows them on a terminal or in a notebook.
    """
    start, gap = time.perf_counter(), positive(gap, "gap")
    tol = min(TOLERANCES.default, max(_SHARE_OF_GAP * gap, TOLERANCES.first_step))
    settings = Settings.start(solver, tol, time_limit, verbose)
    if isinstance(f, Problem):
        if where is not None or variables is not None:
            raise ModelError("A Problem has its own where and variables, so pass neither with it.")
        f, where, variables = f.objective, f.where, f.variables
    # Ratios keep their own denominators, as the search has a box; declared signs join the domain.
    statement = posed(f, where, settings, apart=True, variables=variables, signed=True)
    workers = Workers(None if executor is None else executors.checked(executor))
    trees = [Tree(piece, gap, settings, workers) for piece in statement.pieces]
    schedulers = list(map(Scheduler, trees))
    with Progress(verbose) as progress:
        try:
            for lower, upper in _advancing(schedulers):
                solves = sum(len(tree.work) for tree in trees)
                progress.show(f"bound {lower:<14.8g} best {upper:<14.8g} {solves} solves")
        except KeyboardInterrupt:
            if not all(tree.has_answer for tree in trees):
                raise
    return Bound(_finding(trees, _stats(schedulers, start), gap))


def _advancing(schedulers: list[Scheduler]) -> Iterator[tuple[float, float]]:
    """Work on the piece of a union with the lowest bound. Yields both bounds when one moves."""
    trees = [scheduler.tree for scheduler in schedulers]
    shown, active = (-math.inf, math.inf), list(schedulers)
    while active := [scheduler for scheduler in active if _needs_work(scheduler.tree)]:
        lowest = min(active, key=lambda s: (s.tree.has_answer, s.tree.bound))
        if not lowest.step() or _is_mistranslated(lowest.tree):
            active.remove(lowest)
        bounds = min(tree.bound for tree in trees), _share_best_values(trees)
        if bounds != shown:
            shown = bounds
            yield bounds


def _needs_work(tree: Tree) -> bool:
    """Whether the gap is open, and there is time left or nothing to report yet."""
    return not tree.is_closed and (tree.settings.remaining > 0 or not tree.has_answer)


def _is_mistranslated(tree: Tree) -> bool:
    """Whether the polynomials disagree with what was typed, so that no bound can pass the gate."""
    return tree.failure is not None and bool(tree.failure.candidate.model.mismatch)


def _share_best_values(trees: list[Tree]) -> float:
    """The best value in any piece of a union. Every piece is told it."""
    upper = min(tree.incumbents.upper for tree in trees)
    closure_height = min(tree.incumbents.closure_height for tree in trees)
    for tree in trees:
        tree.incumbents.union_height, tree.incumbents.closure_height = upper, closure_height
    return upper


def _finding(trees: list[Tree], stats: Stats, gap: float) -> Finding:
    """The weakest ruling on any node. It stands only if the nodes cover the domain."""
    arguments = tuple(tree.argument() for tree in trees)
    failures = tuple(tree.failure for tree in trees if tree.failure and not tree.has_bound)
    rulings = failures or tuple(ruling for argument in arguments for ruling in argument.bounds)
    if not all(map(_is_rigorous, arguments)):
        rulings = tuple(replace(ruling, rigorous=False) for ruling in rulings)
    weakest: Ruling = max(rulings, key=lambda ruling: ruling.weakness)
    if weakest.passed and (flaw := coverage.flaw(arguments, weakest.bound)):
        weakest = weakest.doubted(flaw)
        rulings = (weakest,)
    return Finding(weakest, stats, pieces=rulings, arguments=arguments, gap=gap)


def _is_rigorous(argument: Argument) -> bool:
    """Whether every bound is, and every derived inequality that those rest on."""
    return all(case.ruling.rigorous for case in argument.cases if case.ruling)


def _stats(schedulers: list[Scheduler], start: float) -> Stats:
    """The sizes of the largest solve, with the work of them all."""
    work = [stats for scheduler in schedulers for stats in scheduler.tree.work]
    largest = max(work, key=lambda stats: stats.equalities)
    turns = Counter[str]()
    for scheduler in schedulers:
        turns.update(scheduler.turns)
    return replace(dispatch.total(largest, work, start), plugins=dict(turns))
