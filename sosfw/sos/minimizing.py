"""`minimize` and `maximize`: the global optimum in one call. A maximum is the minimum of -f."""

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
from sosfw.sos.recasting import posed_objective, posed_with_constants
from sosfw.sos.results.bound import Bound
from sosfw.sos.results.finding import Finding
from sosfw.sos.results.senses import MAXIMUM, MINIMUM, Sense, sense_of
from sosfw.sos.verify import coverage
from sosfw.sos.verify.cases import Argument, ProvedBound
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES

# Each solve's `tol` is this share of the gap, so that the solver's error cannot keep it open.
_SHARE_OF_GAP = 1 / 100
# The most time for finding a bound again with exact constants.
_SECONDS_FOR_CONSTANTS = 60.0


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
        f: An expression, a symmetric matrix for its least eigenvalue, or a `Problem`. It may hold
            ratios, rational powers, `abs`, `Min`, `Max`, sines and cosines. Only the points at
            which f and `where` are defined count, and a fractional power needs a base ≥ 0.
        where: The domain, as for `lower_bound`, but with all that f may hold, and `sympy.Ne`.
        gap: Stop once `best_value - value` is at most this times `max(1, abs(best_value))`.
        time_limit: Seconds, or None for no limit.
        variables: The indeterminates in order. By default they are sorted naturally.
        executor: A `concurrent.futures` executor or a Dask `Client`, for the nodes of the search.
        solver: "auto", "ipm", "clarabel", "scs" or "cvxpy:NAME".
        verbose: True prints both bounds whenever one moves, and False nothing. By default, a long
            search shows them on a terminal or in a notebook.
    """
    return _optimum(MINIMUM, f, where, gap, time_limit, variables, executor, solver, verbose)


def maximize(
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
    """The global maximum of `f`: a point, and a checked upper bound that meets it.

    The arguments are those of `minimize`. Of a matrix, it takes the greatest eigenvalue. Of a
    `Problem`, it takes the objective as it was written, and not the one that `read` has negated.
    """
    return _optimum(MAXIMUM, f, where, gap, time_limit, variables, executor, solver, verbose)


def _optimum(
    sense: Sense,
    f: Any,
    where: Any,
    gap: float,
    time_limit: float | None,
    variables: Any,
    executor: Executor | Any,
    solver: str,
    verbose: bool | None,
) -> Bound:
    """The result of `minimize` or of `maximize`."""
    start, gap = time.perf_counter(), positive(gap, "gap")
    settings = Settings.start(solver, _tol_for(gap), time_limit, verbose)
    if isinstance(f, Problem):
        if where is not None or variables is not None:
            raise ModelError("A Problem has its own where and variables, so pass neither with it.")
        objective = -f.objective if f.negated and sense is MAXIMUM else f.objective
        f, where, variables = objective, f.where, f.variables
    statement = posed_objective(f, where, settings, variables, negated=sense is MAXIMUM)
    workers = Workers(None if executor is None else executors.checked(executor))
    trees = [Tree(piece, gap, settings, workers) for piece in statement.pieces]
    return Bound(_searched(trees, sense, verbose, start))


def with_exact_constants(finding: Finding, settings: Settings) -> Finding | None:
    """The same bound, found again with a stand-in for each root of a number, such as √2.

    The first search holds such a number to many digits, which is cheaper, but gives no proof.
    None comes back if there is no such number, or if the bound was not reached again.
    """
    source = finding.arguments[0].statement.source
    tol = _tol_for(finding.gap)
    settings = replace(settings.limited_to(_SECONDS_FOR_CONSTANTS), tol=tol)
    statement = posed_with_constants(source, settings) if source else None
    if statement is None:
        return None
    trees = [Tree(piece, finding.gap, settings, Workers(None)) for piece in statement.pieces]
    for tree in trees:
        tree.incumbents.union_height = finding.ruling.bound  # It need get no further than that.
    found = _searched(trees, sense_of(finding.maximizes), settings.verbose, time.perf_counter())
    is_reached = found.ruling.passed and all(tree.prunes(tree.bound) for tree in trees)
    return found if is_reached else None


def _tol_for(gap: float) -> float:
    return min(TOLERANCES.default, max(_SHARE_OF_GAP * gap, TOLERANCES.first_step))


def _searched(trees: list[Tree], sense: Sense, verbose: bool | None, start: float) -> Finding:
    """What the trees show, once the gap is closed, the time is up or Ctrl-C is pressed."""
    schedulers = list(map(Scheduler, trees))
    with Progress(verbose) as progress:
        try:
            for bounds in _advancing(schedulers):
                bound, best = map(sense.signed, bounds)
                solves = sum(len(tree.work) for tree in trees)
                progress.show(f"bound {bound:<14.8g} best {best:<14.8g} {solves} solves")
        except KeyboardInterrupt:
            if not all(tree.has_answer for tree in trees):
                raise
    finding = _finding(trees, _stats(schedulers, start), trees[0].gap)
    return replace(finding, maximizes=sense is MAXIMUM)


def _advancing(schedulers: list[Scheduler]) -> Iterator[tuple[float, float]]:
    """Work on the piece of a union with the lowest bound. Yields both bounds when one moves."""
    trees = [scheduler.tree for scheduler in schedulers]
    shown, active = (-math.inf, math.inf), list(schedulers)
    while active := [scheduler for scheduler in active if _needs_work(scheduler.tree)]:
        lowest = min(active, key=lambda s: (s.tree.has_answer, s.tree.bound))
        if not lowest.step() or _is_mistranslated(lowest.tree):
            active.remove(lowest)
        lower = min(tree.bound for tree in trees)
        if proved := _share_proved_bound(trees):
            lower = max(lower, proved.floor)
        bounds = lower, _share_best_values(trees)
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


def _share_proved_bound(trees: list[Tree]) -> ProvedBound | None:
    """The highest bound that has an exact proof. It holds on every piece, so each is told it."""
    found = (tree.proved for tree in trees if tree.proved)
    highest = max(found, key=lambda proved: proved.level, default=None)
    for tree in trees:
        tree.proved = highest
    return highest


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
    proved = _share_proved_bound(trees)
    if proved and weakest.passed and weakest.bound > proved.floor:
        proved = None
    return Finding(weakest, stats, pieces=rulings, arguments=arguments, gap=gap, proved=proved)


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
