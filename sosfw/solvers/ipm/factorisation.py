"""Factor the Schur complement, after eliminating each small cone's private equalities.

An equality is private if it touches only one cone, and otherwise shared.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sosfw.solvers.ipm import cholesky, threads
from sosfw.solvers.ipm.batches import Batch
from sosfw.solvers.ipm.cholesky import Solver
from sosfw.solvers.ipm.panels import Panels
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.ipm.schur import Contribution, Pattern

# A task takes a millisecond or two. With fewer, threads lose more than they gain.
_THREADED_TASKS = 40


class Elimination(NamedTuple):
    """For a batch of matrices [[LLᵀ, LB], [BᵀLᵀ, ·]] on (private, shared) rows: L⁻¹ and B."""

    private: np.ndarray
    shared: np.ndarray
    inverse: np.ndarray
    coupling: np.ndarray


# Computes a contribution to M, and tells what was eliminated from it.
_Task = Callable[[], tuple[Contribution, Elimination | None]]


def factorise(
    pattern: Pattern,
    matrix: Panels,
    scaling: Scaling,
    free_weights: np.ndarray,
    shift: float,
    watch: Callable[[], None],
) -> Solver:
    """A solver for M + F diag(free_weights) Fᵀ. `matrix` takes the shared rows."""
    shared = np.flatnonzero(~pattern.is_private)
    # Each equality's row in `matrix`. An empty slot of a batch goes to the row for nowhere.
    place = np.full(len(pattern.is_private) + 1, len(shared))
    place[shared] = np.arange(len(shared))

    def located(task: _Task, key: int | None) -> tuple[Callable[[], None], Elimination | None]:
        (rows, columns, values), elimination = task()
        return matrix.adder(Contribution(place[rows], place[columns], values), key), elimination

    tasks = [
        partial(located, task, key) for key, task in enumerate(_tasks(pattern, scaling, shift))
    ]
    if pattern.scalars.nnz:
        scalars = partial(pattern.scalar_contribution, _scalar_weights(scaling, free_weights))
        tasks.append(partial(located, partial(_unreduced, scalars), None))
    matrix.clear()
    eliminations = []
    for add, elimination in threads.spread(tasks, len(tasks) > _THREADED_TASKS):
        watch()
        add()
        if elimination is not None:
            eliminations.append(elimination)
    solve = cholesky.factor(matrix, shift, watch)
    return partial(_substitute, eliminations, shared, solve) if eliminations else solve


def _tasks(pattern: Pattern, scaling: Scaling, shift: float) -> list[_Task]:
    """A task for each batch of small cones, and for each strip of a large matrix."""
    tasks: list[_Task] = [partial(_reduced, batch, scaling, shift) for batch in pattern.batches]
    for block in pattern.blocks:
        tasks += [partial(_unreduced, strip) for strip in block.tasks(scaling)]
    return tasks


def _scalar_weights(scaling: Scaling, free_weights: np.ndarray) -> np.ndarray:
    """The metric of the free and nonnegative variables."""
    weights = [part.metric[:, 0] for stack, part in scaling.stacks() if stack.kind == "nonnegative"]
    return np.concatenate([free_weights, *weights])


def _unreduced(compute: Callable[[], Contribution]) -> tuple[Contribution, None]:
    return compute(), None


def _reduced(
    batch: Batch, scaling: Scaling, shift: float
) -> tuple[Contribution, Elimination | None]:
    """What a batch adds to the shared rows, once its private ones are eliminated."""
    values = batch.values(scaling)
    count = batch.private
    private, shared = batch.rows[:, :count], batch.rows[:, count:]
    rows, columns = shared[:, :, None], shared[:, None, :]
    if not count:
        return Contribution(rows, columns, values), None
    diagonal = np.einsum("cii->ci", values)
    diagonal *= 1 + shift
    diagonal[diagonal == 0] = 1  # in the empty slots
    inverse = _inverse_of_lower(np.linalg.cholesky(values[:, :count, :count]))
    coupling = inverse @ values[:, :count, count:]
    rest = values[:, count:, count:] - np.ascontiguousarray(coupling.mT) @ coupling
    return Contribution(rows, columns, rest), Elimination(private, shared, inverse, coupling)


def _inverse_of_lower(lower: np.ndarray) -> np.ndarray:
    """The inverses of a stack of triangular matrices, one row of them all at a time."""
    inverse = np.zeros_like(lower)
    for row in range(lower.shape[1]):
        known = inverse[:, :row, :row]
        inverse[:, row, :row] = -np.einsum("ci,cij->cj", lower[:, row, :row], known)
        inverse[:, row, row] = 1
        inverse[:, row] /= lower[:, row, row, None]
    return inverse


def _substitute(
    eliminations: list[Elimination], shared: np.ndarray, solve: Solver, right: np.ndarray
) -> np.ndarray:
    """The solution for a vector or for columns, where `solve` serves the shared rows."""
    width = right[0].size
    x = np.zeros((len(right) + 1, width))  # The last row takes the empty slots.
    x[:-1] = right.reshape(len(right), -1)
    halves = [step.inverse @ x[step.private] for step in eliminations]
    for step, half in zip(eliminations, halves, strict=True):
        changes = (step.coupling.mT @ half).reshape(-1, width)
        for column, change in zip(x.T, changes.T, strict=True):
            np.subtract.at(column, step.shared.ravel(), change)
    reduced = x[shared] if right.ndim > 1 else x[shared, 0]
    x[shared] = solve(reduced).reshape(len(shared), width)
    for step, half in zip(eliminations, halves, strict=True):
        x[step.private] = step.inverse.mT @ (half - step.coupling @ x[step.shared])
    return x[:-1].reshape(right.shape)
