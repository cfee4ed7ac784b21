"""Guess that the largest cones do not limit the objective.

That is common where a program has a few unknowns: the linear part of a system decides its decay
rate, and the terms of high degree only have to fit. What is left without those cones is small.
"""

from dataclasses import replace

import numpy as np

from sosfw.solvers.problem import ConicProblem, Layout

# A program is first solved without its largest cones if that leaves this share of it at most.
_HEAD_SHARE = 0.25


def head_rows(problem: ConicProblem) -> np.ndarray | None:
    """A mask of the equalities that the last stack does not enter.

    It is None unless they are few, and every variable with a cost enters one of them.
    """
    if not problem.layout.psd:
        return None
    adjoint = problem.adjoint
    start = problem.layout.stacks[-1].start
    if problem.c[start:].any():
        return None
    rows = np.ones(len(problem.b), dtype=bool)
    rows[adjoint.indices[adjoint.indptr[start] :]] = False
    priced_columns = adjoint[np.flatnonzero(problem.c)]
    holds_objective = (abs(priced_columns) @ rows.astype(float) > 0).all()
    are_few = rows.sum() <= _HEAD_SHARE * len(rows)
    return rows if holds_objective and are_few else None


def head(problem: ConicProblem, rows: np.ndarray) -> ConicProblem:
    """The relaxation that has only the equalities of `head_rows`, and not the last stack."""
    start = problem.layout.stacks[-1].start
    layout = replace(problem.layout, psd=problem.layout.psd[:-1])
    A = problem.A[np.flatnonzero(rows)][:, :start]
    return ConicProblem(problem.c[:start], A, problem.b[rows], layout, problem.offset)


def tail(problem: ConicProblem, rows: np.ndarray, x: np.ndarray) -> ConicProblem:
    """What the last stack must meet, given the head's solution x."""
    A = problem.A[np.flatnonzero(~rows)]
    b = problem.b[~rows] - A[:, : len(x)] @ x
    layout = Layout(psd=problem.layout.psd[-1:])
    return ConicProblem(np.zeros(layout.size), A[:, len(x) :], b, layout)
