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

Pair = tuple[np.ndarray, np.ndarray]


def run(problem: ConicProblem, settings: Settings, guide: Guide | None = None) -> Claim:
    """Spend about `settings.effort` at most, and less if the steps lead nowhere."""
    walk, found = Walk(settings, guide), None
    solve = _on_face if guide else _by_parts if problem.c.any() else _feasible
    with threads.solving(), np.errstate(all="ignore"):
        try:
            found = solve(problem, walk)
        except OutOfTime:
            return Claim(Status.time_limit, iterations=walk.count, remark="the time ran out")
        except np.linalg.LinAlgError:
            pass
    if found is None:
        return Claim(Status.inaccurate, iterations=walk.count, remark="it made too little progress")
    return Claim(Status.optimal, *found, walk.count)


def _feasible(problem: ConicProblem, walk: Walk) -> Pair | None:
    """Solve Ax = τb with τ > 0. Where x must far exceed b, τ shrinks sooner than x grows."""
    start, free = Affine(problem).project(0 * problem.c), problem.layout.free
    size, rows = np.linalg.norm(start[free:]) or 1.0, problem.adjoint
    adjoint = sparse.vstack([rows[:free], sparse.csr_array(-problem.b[None] / size), rows[free:]])
    layout = replace(problem.layout, nonnegative=problem.layout.nonnegative + 1)
    lifted = ConicProblem(np.zeros(layout.size), sparse.csr_array(adjoint.T), 0 * problem.b, layout)
    affine = Affine(lifted)
    for x in walk.solutions(lifted, affine, np.insert(start, free, size)):
        x = affine.project(x)
        return np.delete(x, free) * size / x[free], 0 * problem.b
    return None


def _by_parts(problem: ConicProblem, walk: Walk) -> Pair | None:
    """Optimise without the largest cones, and then fill those in."""
    if (rows := slack.head_rows(problem)) is None:
        return None
    head, settings = slack.head(problem, rows), replace(walk.settings, tol=walk.settings.tol / 10)
    first = ipm.run(head, settings)
    if first.status != Status.optimal or first.x is None or first.y is None:
        return None
    x = _with_room(head, first.x, settings)
    if (rest := _feasible(slack.tail(problem, rows, x), walk)) is None:
        return None
    y = np.zeros(len(rows))
    y[rows] = first.y
    return np.r_[x, rest[0]], y


def _with_room(problem: ConicProblem, x: np.ndarray, settings: Settings) -> np.ndarray:
    """An optimum moved towards a central point, at the cost of the tolerance, for the gate."""
    inner = ipm.run(replace(problem, c=0 * problem.c), settings)
    if inner.status != Status.optimal or inner.x is None:
        return x
    allowed, loss = settings.tol * abs(problem.c @ x + problem.offset), problem.c @ (inner.x - x)
    return Affine(problem).project(x + allowed / max(loss, allowed, 1e-100) * (inner.x - x))


def _on_face(stated: ConicProblem, walk: Walk) -> Pair | None:
    """Solve on the face of the guess, and step just off it, to where there is room all round."""
    scales = _scales(stated)
    problem = replace(stated, c=stated.c * scales, A=sparse.csr_array(stated.A * scales))
    affine, cone, watch = Affine(problem), ExposedFace(problem.layout), walk.settings.watch
    for x in walk.solutions(problem, affine, affine.project(0 * problem.c), scales):
        face, z = walk.face, walk.z
        assert z is not None
        # What is left off the face costs room in proportion to its square, but for this part.
        x = x - affine.shortest(face.across, face.across(x), 1e-6, watch)
        y = affine.prices(problem.c - z)
        data = TOLERANCES.small_objective * np.abs(stated.b / stated.row_sizes).max()
        size = max(abs(problem.b @ y + problem.offset), data)
        inward = affine.shortest(face.across, face.outside, 1e-3, watch)
        inward *= min(walk.settings.tol, TOLERANCES.default) * size / (z @ inward)
        for share in TOLERANCES.inward_shares:
            if cone.holds(moved := affine.project(x + share * inward)):
                return scales * moved, y
        if check(stated, Claim(Status.optimal, scales * x, y), walk.settings.tol).decided:
            return scales * x, y
    return None


def _scales(problem: ConicProblem) -> np.ndarray:
    """Those of the entries, from one for each row of a matrix. They halve the steps.

    A row's grows with its length in the shortest solution, and with the entries that share its
    diagonal's equality.
    """
    pattern, start = problem.adjoint.astype(bool), Affine(problem).project(0 * problem.c)
    counts = (pattern @ np.diff(problem.A.indptr)) / np.maximum(np.diff(pattern.indptr), 1)
    scales = np.ones(problem.layout.size)
    for stack in (stack for stack in problem.layout.stacks if stack.kind == "psd"):
        lengths = np.linalg.norm(stack.view(start), axis=2)
        lengths += 0.1 * lengths.mean() + 1e-100
        rows = (lengths * np.maximum(stack.view(counts).diagonal(axis1=1, axis2=2), 1)) ** 0.25
        rows /= np.median(rows, axis=1, keepdims=True)
        stack.view(scales)[:] = rows[:, :, None] * rows[:, None]
    return scales
