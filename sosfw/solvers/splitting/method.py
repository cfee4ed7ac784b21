"""Splitting solves feasibility problems alone. A guess turns an optimum into one of those."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sosfw.clock import OutOfTime
from sosfw.errors import Status
from sosfw.solvers import ipm
from sosfw.solvers.check import Claim, check
from sosfw.solvers.ipm import threads
from sosfw.solvers.problem import ConicProblem
from sosfw.solvers.settings import Settings
from sosfw.solvers.splitting import slack
from sosfw.solvers.splitting.affine import Affine
from sosfw.solvers.splitting.face import ExposedFace
from sosfw.solvers.splitting.walk import Guide, Walk
from sosfw.tolerances import TOLERANCES

# A solution x, with its dual solution y.
Pair = tuple[np.ndarray, np.ndarray]

# Without its largest cones, a problem is solved to a tolerance that is so many times smaller.
_HEAD_ACCURACY = 10
# The relative errors of two moves: the one that takes a solution onto its face, and the one off it.
_ONTO_ERROR = 1e-6
_INWARD_ERROR = 1e-3
# The shares of `tol` that a guessed bound gives up, in turn, for room in its Gram matrices.
_INWARD_SHARES = (0.02, 0.3)
# A row's scale is this power of its length, to which this share of the mean length is added.
_SCALE_POWER = 0.25
_MEAN_SHARE = 0.1
# Keeps a divisor from being 0.
_TINY = 1e-100


def run(problem: ConicProblem, settings: Settings, guide: Guide | None = None) -> Claim:
    """Splitting's claim, after about `settings.effort` at most, or less if it leads nowhere."""
    walk = Walk(settings, guide)
    with threads.solving(), np.errstate(all="ignore"):
        try:
            if guide is not None:
                found = _on_face(problem, walk)
            elif problem.c.any():
                found = _by_parts(problem, walk)
            else:
                found = _feasible(problem, walk)
        except OutOfTime:
            return Claim(Status.time_limit, iterations=walk.budget.steps, remark="the time ran out")
        except np.linalg.LinAlgError:
            found = None
    steps = walk.budget.steps
    if found is None:
        return Claim(Status.inaccurate, iterations=steps, remark="it made too little progress")
    x, y = found
    return Claim(Status.optimal, x, y, steps)


def _feasible(problem: ConicProblem, walk: Walk) -> Pair | None:
    """A solution of a problem with no objective.

    It solves Ax = τb with τ > 0. Where x must far exceed b, τ shrinks sooner than x grows.
    """
    free = problem.layout.free
    start = Affine(problem).project(0 * problem.c)
    size = float(np.linalg.norm(start[free:])) or 1.0
    homogeneous = _homogeneous(problem, size)
    affine = Affine(homogeneous)
    for x in walk.solutions(homogeneous, affine, np.insert(start, free, size)):
        x = affine.project(x)
        return np.delete(x, free) * size / x[free], 0 * problem.b
    return None


def _homogeneous(problem: ConicProblem, size: float) -> ConicProblem:
    """Ax = τb, where size·τ is a new nonnegative entry, just after the free ones."""
    free, columns = problem.layout.free, problem.adjoint
    tau_column = sparse.csr_array(-problem.b[None] / size)
    adjoint = sparse.vstack([columns[:free], tau_column, columns[free:]])
    layout = replace(problem.layout, nonnegative=problem.layout.nonnegative + 1)
    return ConicProblem(np.zeros(layout.size), sparse.csr_array(adjoint.T), 0 * problem.b, layout)


def _by_parts(problem: ConicProblem, walk: Walk) -> Pair | None:
    """An optimum, found by optimising without the largest cones, and then filling those in."""
    rows = slack.head_rows(problem)
    if rows is None:
        return None
    head = slack.head(problem, rows)
    settings = replace(walk.settings, tol=walk.settings.tol / _HEAD_ACCURACY)
    optimum = ipm.run(head, settings)
    if optimum.status != Status.optimal or optimum.x is None or optimum.y is None:
        return None
    head_x = _with_room(head, optimum.x, settings)
    tail = _feasible(slack.tail(problem, rows, head_x), walk)
    if tail is None:
        return None
    tail_x, _ = tail
    y = np.zeros(len(rows))
    y[rows] = optimum.y
    return np.r_[head_x, tail_x], y


def _with_room(problem: ConicProblem, x: np.ndarray, settings: Settings) -> np.ndarray:
    """An optimum moved towards a central point, at the cost of the tolerance, for the gate."""
    central = ipm.run(replace(problem, c=0 * problem.c), settings)
    if central.status != Status.optimal or central.x is None:
        return x
    inward = central.x - x
    allowed = settings.tol * abs(problem.c @ x + problem.offset)
    share = allowed / max(problem.c @ inward, allowed, _TINY)
    return Affine(problem).project(x + share * inward)


def _on_face(stated: ConicProblem, walk: Walk) -> Pair | None:
    """An optimum, found on the face of the guess, and moved just off it to where there is room."""
    scales = _scales(stated)
    problem = replace(stated, c=stated.c * scales, A=sparse.csr_array(stated.A * scales))
    affine = Affine(problem)
    cone = ExposedFace(problem.layout)
    tol, watch = walk.settings.tol, walk.settings.watch
    small_objective = TOLERANCES.small_objective * np.abs(stated.b / stated.row_sizes).max()
    for x in walk.solutions(problem, affine, affine.project(0 * problem.c), scales):
        face, z = walk.face, walk.z
        assert z is not None
        # What is left off the face costs room in proportion to its square, but for this part.
        x = x - affine.shortest(face.across, face.across(x), _ONTO_ERROR, watch)
        y = affine.prices(problem.c - z)
        objective_size = max(abs(problem.b @ y + problem.offset), small_objective)
        # The move off the face that costs the objective its whole tolerance.
        inward = affine.shortest(face.across, face.outside, _INWARD_ERROR, watch)
        inward *= min(tol, TOLERANCES.default) * objective_size / (z @ inward)
        for share in _INWARD_SHARES:
            moved = affine.project(x + share * inward)
            if cone.holds(moved):
                return scales * moved, y
        if check(stated, Claim(Status.optimal, scales * x, y), tol).decided:
            return scales * x, y
    return None


def _scales(problem: ConicProblem) -> np.ndarray:
    """A scale for each entry: that of its row times that of its column. They halve the steps.

    A row's grows with its length in the shortest solution, and with the entries that share its
    diagonal's equality.
    """
    shortest = Affine(problem).project(0 * problem.c)
    pattern = problem.adjoint.astype(bool)
    # For each entry, the mean number of entries in the equalities that it enters.
    crowding = (pattern @ np.diff(problem.A.indptr)) / np.maximum(np.diff(pattern.indptr), 1)
    scales = np.ones(problem.layout.size)
    for stack in problem.layout.stacks:
        if stack.kind != "psd":
            continue
        lengths = np.linalg.norm(stack.view(shortest), axis=2)
        lengths += _MEAN_SHARE * lengths.mean() + _TINY
        diagonal_crowding = np.maximum(stack.view(crowding).diagonal(axis1=1, axis2=2), 1)
        row_scales = (lengths * diagonal_crowding) ** _SCALE_POWER
        row_scales /= np.median(row_scales, axis=1, keepdims=True)
        stack.view(scales)[:] = row_scales[:, :, None] * row_scales[:, None]
    return scales
