"""Every rule that picks a backend. No other file names one, except to run it.

`backends` lists those to try on a problem. The functions `for_…` give the choice for a special kind
of solve. All but `for_trial`, `for_rounding` and `for_side_question`, whose solves the user never
sees, keep to a solver that the user has named.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sosfw.solvers import splitting
from sosfw.solvers.problem import ConicProblem, Layout
from sosfw.solvers.settings import Settings
from sosfw.tolerances import TOLERANCES

AUTOMATIC = "auto"
INTERIOR_POINT = "ipm"
CLARABEL = "clarabel"
SCS = "scs"
FACIAL = "facial reduction"
SPLITTING = "splitting"

# Splitting goes first above so many equalities. It may use this share of the time that the
# interior-point method is expected to take. However small its blocks are, that method costs as much
# as some hundreds of splitting's steps. A guess is not tried on a budget of fewer steps.
_SPLITTING_EQUALITIES = 1200
_SPLITTING_SHARE = 0.15
_LEAST_INTERIOR_STEPS = 200
_LEAST_GUESS_STEPS = 60

# Clarabel goes first on so many variables, if no block has more rows than this.
_MANY_VARIABLES = 2000
_TINY_BLOCK = 4
# Clarabel's work grows as rows⁶ for each block. It is affordable up to the work of one block with
# so many rows, and so many equalities.
_CLARABEL_ROWS = 50
_CLARABEL_EQUALITIES = 20_000
# On the smallest problems our own method spends its time in Python. Clarabel is the quicker up to
# so many rows: when solving again with other parameters, and on a node of the branch and bound.
_REPEATED_ROWS = 18
_NODE_ROWS = 14

# So many iterations of SCS show whether it suits a problem. They are tried if the interior-point
# method would take a second, and so many times as long as they do; far longer after a failed guess.
_PROBE = 200
_PROBE_SECONDS = 1.0
_PROBE_FACTOR = 4
_PROBE_FACTOR_AFTER_GUESS = 60
# Where the equalities fix over this share of the entries, as for a matrix of quadratics, SCS gets
# this share of the interior-point method's time, up to so many iterations.
_FIXED_ENTRIES = 0.55
_PATIENT_SHARE = 0.2
_PATIENT_ITERATIONS = 10 * _PROBE


def backends(problem: ConicProblem, settings: Settings, guided: bool = False) -> list[Settings]:
    """The settings of each backend to try, in order. `guided` says that there is a `Guide`."""
    if settings.solver != AUTOMATIC:
        return [settings]
    return list(_automatic(problem, settings, guided))


def for_trial(settings: Settings) -> Settings:
    """The backend of a rough solve that only compares partitions."""
    return replace(settings, solver=INTERIOR_POINT)


def for_rounding(settings: Settings) -> Settings:
    """The backend that finds a face. Only an interior-point method reaches the greatest rank."""
    return replace(settings, solver=INTERIOR_POINT)


def for_side_question(settings: Settings) -> Settings:
    """The backends for a question of our own, such as the sign of a denominator."""
    return replace(settings, solver=AUTOMATIC)


def for_partial_basis(settings: Settings) -> Settings:
    """The backend for part of a basis. The others seldom pass there, and would delay the next."""
    return replace(settings, solver=INTERIOR_POINT) if settings.solver == AUTOMATIC else settings


def for_guess(settings: Settings, seconds: float) -> Settings | None:
    """Splitting alone, with so many estimated seconds. None if the user has named a solver."""
    if settings.solver != AUTOMATIC:
        return None
    return replace(settings, solver=SPLITTING, effort=seconds)


def for_node(settings: Settings, rows: int) -> tuple[Settings, ...]:
    """The backends for a node of the branch and bound, whose Gram matrices have so many rows."""
    if settings.solver != AUTOMATIC:
        return (settings,)
    return _named(settings, *([CLARABEL] if rows <= _NODE_ROWS else []), INTERIOR_POINT)


def for_repeat(problem: ConicProblem, settings: Settings) -> tuple[Settings, ...]:
    """The backends for one of many instances of a model. None of them is a mere probe."""
    if settings.solver != AUTOMATIC:
        return (settings,)
    if _clarabel_work(problem.layout) <= _REPEATED_ROWS**6:
        return _named(settings, CLARABEL, INTERIOR_POINT)
    return (next(s for s in backends(problem, settings) if s.solver not in (SCS, SPLITTING)),)


def iterating(problem: ConicProblem, settings: Settings) -> str:
    """The name of the backend to run. Ours takes a problem with no entries, which others refuse."""
    return settings.solver.partition(":")[0] if problem.A.nnz else INTERIOR_POINT


def had_no_interior(solver: str) -> bool:
    """Whether an answer from this backend shows that the problem lies on a face of its cone."""
    return solver == FACIAL


def follows_the_path(solver: str) -> bool:
    """Whether this backend's answer says where the solution lies, even when it fails the check."""
    return solver == INTERIOR_POINT


def interior_seconds(equalities: float) -> float:
    """What the interior-point method takes on one dense block, fitted to solves of up to 1 h."""
    return 4e-8 * equalities**2.25


def _named(settings: Settings, *names: str) -> tuple[Settings, ...]:
    return tuple(replace(settings, solver=name) for name in names)


def _automatic(problem: ConicProblem, settings: Settings, guided: bool) -> Iterator[Settings]:
    layout, height = problem.layout, len(problem.b)
    if effort := _splitting_effort(problem, guided):
        yield replace(settings, solver=SPLITTING, effort=effort)
    if _has_many_tiny_blocks(layout):
        yield from _named(settings, CLARABEL, INTERIOR_POINT)
        return
    if iterations := _scs_iterations(problem, after_guess=bool(effort and guided)):
        yield replace(settings, solver=SCS, scs_iterations=iterations)
    yield replace(settings, solver=INTERIOR_POINT)
    if height <= TOLERANCES.medium:
        yield replace(settings, solver=FACIAL)
    if _clarabel_work(layout) < _CLARABEL_ROWS**6 and height < _CLARABEL_EQUALITIES:
        yield replace(settings, solver=CLARABEL)


def _has_many_tiny_blocks(layout: Layout) -> bool:
    return layout.size > _MANY_VARIABLES and all(size <= _TINY_BLOCK for size, _ in layout.psd)


def _clarabel_work(layout: Layout) -> int:
    return sum(count * size**6 for size, count in layout.psd)


def _scs_iterations(problem: ConicProblem, after_guess: bool) -> int:
    """The iterations that SCS is worth, or 0.

    It is quickest on the best-conditioned problems, and fails on many others. Only trying tells.
    """
    iteration, interior = _scs_iteration_seconds(problem), _factoring_seconds(problem)
    factor = _PROBE_FACTOR_AFTER_GUESS if after_guess else _PROBE_FACTOR
    if not problem.c.any() or interior <= max(factor * _PROBE * iteration, _PROBE_SECONDS):
        return 0
    entries = sum(count * size * (size + 1) / 2 for size, count in problem.layout.psd)
    if len(problem.b) <= _FIXED_ENTRIES * entries:
        return _PROBE
    return int(np.clip(_PATIENT_SHARE * interior / iteration, _PROBE, _PATIENT_ITERATIONS))


def _scs_iteration_seconds(problem: ConicProblem) -> float:
    """A rough fit: an eigendecomposition of each block, and a product with the matrix."""
    blocks = sum(count * (1e-5 + 1e-7 * size**2) for size, count in problem.layout.psd)
    return blocks + 4e-9 * problem.A.nnz


def _factoring_seconds(problem: ConicProblem) -> float:
    """A rough fit to all the interior-point method's factorisations of the Schur complement."""
    height = len(problem.b)
    cubes = sum(count * min(size**2 / 2, height) ** 3 for size, count in problem.layout.psd)
    return 5e-11 * min(cubes, float(height) ** 3)


def _splitting_effort(problem: ConicProblem, guided: bool) -> float:
    """The estimated seconds that splitting may take, or 0 if it has no chance."""
    layout, height = problem.layout, len(problem.b)
    is_semidefinite = all(size == 3 for size, _ in layout.soc)  # Such a cone is a 2 × 2 block.
    if height <= _SPLITTING_EQUALITIES or not is_semidefinite:
        return 0.0
    if problem.c.any() and not guided and splitting.head_rows(problem) is None:
        return 0.0  # Nothing would remove the objective.
    by_blocks = sum(
        count * interior_seconds(min(size**2 / 2, height)) for size, count in layout.psd
    )
    step = splitting.step_seconds(problem)
    interior = _LEAST_INTERIOR_STEPS * step + min(by_blocks, interior_seconds(height))
    effort = _SPLITTING_SHARE * interior
    return 0.0 if guided and effort < _LEAST_GUESS_STEPS * step else effort
