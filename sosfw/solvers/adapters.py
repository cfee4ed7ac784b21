"""Thin adapters for Clarabel, SCS and any solver that cvxpy knows.

Clarabel and SCS minimise qᵀv subject to Gv + s = h with s in a cone. That is our dual, with
v = y, q = -b, G = Aᵀ and h = c, so their dual variable is our x.
"""

import math
import warnings
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import sparse

from sosfw import memory
from sosfw.errors import ModelError, Status
from sosfw.progress import Progress
from sosfw.solvers import panics
from sosfw.solvers.check import Claim
from sosfw.solvers.interrupt import Interrupt
from sosfw.solvers.problem import ConicProblem, Layout, scale_of
from sosfw.solvers.settings import Settings

# A solver's accuracy is measured differently from the check's, so it is asked for this share of
# `tol`.
_ACCURACY = 1e-4
# Where there is an objective, SCS is asked for this share.
_SCS_OBJECTIVE_ACCURACY = 1e-2
# The solvers' tolerances for a ray.
_CLARABEL_RAY = 1e-11
_SCS_RAY = 1e-10
# The range of a time limit that is passed on. SCS reads 0 as no limit.
_LEAST_SECONDS = 1e-3
_MOST_SECONDS = 1e8

# Estimates for Clarabel: its bytes for each size⁴ of a block, and the seconds of one step, for each
# variable and for each size⁶ of a block.
_CLARABEL_BYTES = 30.0
_CLARABEL_VARIABLE_SECONDS = 8e-6
_CLARABEL_BLOCK_SECONDS = 2e-11
# After so many seconds, Clarabel's progress is let through to standard error.
_SILENT_SECONDS = 1


def run_clarabel(problem: ConicProblem, settings: Settings) -> Claim:
    """Clarabel's claim. If it panics, that is a failed attempt."""
    return panics.survived(lambda: _clarabel(problem, settings), quiet=not settings.verbose)


def _clarabel(problem: ConicProblem, settings: Settings) -> Claim:
    import clarabel

    layout = problem.layout
    largest_block, _ = max(layout.psd, default=(0, 0))
    memory.require(
        sum(_CLARABEL_BYTES * count * size**4 for size, count in layout.psd),
        f"Clarabel, on blocks of size {largest_block},",
        'Use solver="ipm", or a cone with smaller blocks.',
    )
    # Its setting up and first step cannot be interrupted, and a solve takes many such steps.
    if not settings.allows(_clarabel_step_seconds(layout)):
        return Claim(Status.time_limit, remark="one of its steps would outlast the time limit")
    cones, options = _clarabel_cones(layout), _clarabel_options(settings)
    lower_triangles = np.flatnonzero(layout.mirror <= np.arange(layout.size))
    form = _DualForm(problem, layout.pack(lower_triangles))
    quadratic = sparse.csc_matrix((len(form.q), len(form.q)))
    solver = clarabel.DefaultSolver(quadratic, form.q, form.G, form.h, cones, options)
    found = _watched(solver, settings)
    word = str(found.status)
    if "Callback" in word:
        status = Status.time_limit
    else:
        status = _status(settings, infeasible="DualInf" in word, unbounded="PrimalInf" in word)
    return form.claim(status, found.z, found.x, found.iterations)


def _clarabel_step_seconds(layout: Layout) -> float:
    blocks = sum(_CLARABEL_BLOCK_SECONDS * count * size**6 for size, count in layout.psd)
    return _CLARABEL_VARIABLE_SECONDS * layout.size + blocks


def _clarabel_cones(layout: Layout) -> list[Any]:
    import clarabel

    cones = [clarabel.ZeroConeT(layout.free), clarabel.NonnegativeConeT(layout.nonnegative)]
    for size, count in layout.soc:
        cones += [clarabel.SecondOrderConeT(size)] * count
    for size, count in layout.psd:
        cones += [clarabel.PSDTriangleConeT(size)] * count
    return cones


def _clarabel_options(settings: Settings) -> Any:
    import clarabel

    options = clarabel.DefaultSettings()
    options.verbose = bool(settings.verbose)
    options.time_limit = max(settings.remaining, 0.0)
    options.tol_feas = options.tol_gap_abs = options.tol_gap_rel = settings.tol * _ACCURACY
    options.tol_infeas_abs = options.tol_infeas_rel = _CLARABEL_RAY
    options.chordal_decomposition_enable = False
    return options


def _watched(solver: Any, settings: Settings) -> Any:
    """Clarabel's result. It stops on Ctrl-C, or before a step that would outlast the time limit."""
    verbose = False if settings.verbose else settings.verbose  # If verbose, Clarabel logs itself.
    with Progress(verbose) as progress, Interrupt() as interrupt:

        def should_stop(info: Any) -> bool:
            with panics.audible() if info.solve_time > _SILENT_SECONDS else nullcontext():
                progress.show(f"step {info.iterations:3}  gap {info.gap_rel:.0e}  Clarabel")
            step_seconds = info.solve_time / (info.iterations + 1)
            return interrupt.requested or not settings.allows(step_seconds)

        solver.set_termination_callback(should_stop)
        return solver.solve()


def run_scs(problem: ConicProblem, settings: Settings) -> Claim:
    """SCS's claim, after at most `settings.scs_iterations`."""
    import scs

    layout = problem.layout
    form = _DualForm(problem, layout.packing)
    cone = {
        "z": layout.free,
        "l": layout.nonnegative,
        "q": [size for size, count in layout.soc for _ in range(count)],
        "s": [size for size, count in layout.psd for _ in range(count)],
    }
    accuracy = settings.tol * (_SCS_OBJECTIVE_ACCURACY if problem.c.any() else _ACCURACY)
    seconds = max(settings.remaining, _LEAST_SECONDS) if settings.deadline < math.inf else 0.0
    found = scs.solve(
        {"A": form.G, "b": form.h, "c": form.q},
        cone,
        eps_abs=accuracy,
        eps_rel=accuracy,
        eps_infeas=_SCS_RAY,
        max_iters=settings.scs_iterations,
        time_limit_secs=seconds,
        verbose=bool(settings.verbose),
    )
    _raise_interrupt(found)
    word = found["info"]["status"]
    status = _status(settings, infeasible="unbounded" in word, unbounded="infeasible" in word)
    return form.claim(status, found["y"], found["x"], found["info"]["iter"])


def _status(settings: Settings, *, infeasible: bool, unbounded: bool) -> Status:
    """The status to claim. The flags speak of our problem, and not of the solver's."""
    if infeasible:
        return Status.infeasible
    if unbounded:
        return Status.unbounded
    return Status.optimal if settings.remaining > 0 else Status.time_limit


def _raise_interrupt(raw: Any) -> None:
    """Pass on a Ctrl-C. SCS, ECOS and OSQP catch it, and say so in what they return."""
    info = raw.get("info") if isinstance(raw, dict) else getattr(raw, "info", None)
    if "interrupt" in str(getattr(info, "status", info)).lower():
        raise KeyboardInterrupt


class _DualForm:
    """q, G and h, with unit q and h, and each matrix packed in the solver's order."""

    def __init__(self, problem: ConicProblem, packing: sparse.csr_array) -> None:
        self._packing = packing
        self._row_sizes = problem.row_sizes
        b = problem.b / self._row_sizes
        c = packing @ problem.c
        self._primal_scale = scale_of(b)
        self._dual_scale = scale_of(c)
        self.q = -b / self._primal_scale
        self.h = c / self._dual_scale
        self.G = sparse.csc_matrix(packing @ problem.adjoint / self._row_sizes)
        self.G.sort_indices()

    def claim(self, status: Status, x: Any, y: Any, iterations: int) -> Claim:
        """The claim about our problem, from a packed and scaled x, and a scaled y."""
        x = self._packing.T @ np.asarray(x) * self._primal_scale
        y = np.asarray(y) * self._dual_scale / self._row_sizes
        return Claim(status, x, y, iterations)


def run_cvxpy(problem: ConicProblem, settings: Settings) -> Claim:
    """The claim of the solver that `cvxpy:NAME` names. A claim of unboundedness has no ray."""
    quiet = settings.solver == "cvxpy:clarabel" and not settings.verbose
    return panics.survived(lambda: _cvxpy(problem, settings), quiet)


def _cvxpy(problem: ConicProblem, settings: Settings) -> Claim:
    import cvxpy

    name = settings.solver.partition(":")[2].upper()
    if name not in cvxpy.installed_solvers():
        installed = ", ".join(cvxpy.installed_solvers())
        raise ModelError(f"cvxpy has no solver named {name!r}. It has {installed}.")
    form = _DualForm(problem, problem.layout.packing)
    x = cvxpy.Variable(len(form.h))
    equalities = form.G.T @ x == -form.q
    constraints = [equalities, *_cvxpy_cones(x, problem.layout)]
    model = cvxpy.Problem(cvxpy.Minimize(form.h @ x), constraints)
    try:
        _solve_in_steps(model, name, settings)
    except cvxpy.SolverError as error:
        return Claim(Status.inaccurate, remark=f"cvxpy reported: {str(error).rstrip('.')}")
    if model.status.startswith("unbounded"):
        return Claim(Status.unbounded)
    infeasible = model.status.startswith("infeasible")
    if equalities.dual_value is None or (x.value is None and not infeasible):
        return Claim(Status.infeasible if infeasible else Status.inaccurate)
    found = np.zeros(x.size) if infeasible else x.value
    status = _status(settings, infeasible=infeasible, unbounded=False)
    return form.claim(status, found, -equalities.dual_value, model.solver_stats.num_iters or 0)


def _solve_in_steps(model: Any, name: str, settings: Settings) -> None:
    """Do what `model.solve` does, which would report a solver's Ctrl-C as an ordinary failure."""
    options = _cvxpy_options(name, settings)
    with warnings.catch_warnings(action="ignore"):
        data, chain, way_back = model.get_problem_data(name, solver_opts=options)
        raw = chain.solve_via_data(model, data, False, bool(settings.verbose), options)
        _raise_interrupt(raw)
        model.unpack_results(raw, chain, way_back)


def _cvxpy_cones(packed: Any, layout: Layout) -> list[Any]:
    """The constraints that put a packed variable in the layout's cone."""
    import cvxpy

    constraints = []
    unpack = layout.packing.T.tocsr()
    for stack in layout.stacks:
        part = unpack[stack.span]
        if stack.kind == "nonnegative":
            constraints.append(part @ packed >= 0)
        elif stack.kind == "soc":
            cones = cvxpy.reshape(part @ packed, (stack.size, stack.count), order="F")
            constraints.append(cvxpy.SOC(cones[0], cones[1:]) if stack.size > 1 else cones >= 0)
        else:
            for start in range(0, part.shape[0], stack.width):
                entries = part[start : start + stack.width] @ packed
                constraints.append(cvxpy.reshape(entries, (stack.size, stack.size), order="F") >> 0)
    return constraints


def _cvxpy_options(name: str, settings: Settings) -> dict[str, Any]:
    """Tolerances and a time limit, for the solvers whose option names we know."""
    accuracy = settings.tol * _ACCURACY
    seconds = min(max(settings.remaining, _LEAST_SECONDS), _MOST_SECONDS)
    known: dict[str, dict[str, Any]] = {
        "CLARABEL": {
            "time_limit": seconds,
            **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel", "tol_infeas_rel"), accuracy),
        },
        "SCS": {
            "time_limit_secs": seconds,
            **dict.fromkeys(("eps_abs", "eps_rel", "eps_infeas"), accuracy),
        },
        "HIGHS": {"time_limit": seconds},
        "GUROBI": {"TimeLimit": seconds},
        "MOSEK": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}},
    }
    return known.get(name, {})
