"""A supernodal Cholesky factorisation in place. A dense matrix is one supernode."""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from sosfw.solvers.ipm import lapack, threads
from sosfw.solvers.ipm.panels import Panel, Panels, Update
from sosfw.solvers.problem import scale_of

Solver = Callable[[np.ndarray], np.ndarray]

# On a smaller factor, threads lose more to Python's lock than they gain.
_THREADED_ENTRIES = 2_000_000
# How often a panel that waits for another looks whether the work has been stopped.
_POLL_SECONDS = 0.02


def factor(matrix: Panels, shift: float, watch: Callable[[], None]) -> Solver:
    """A solver for M + shift·diag(M). Raises `LinAlgError` unless that is positive definite."""
    for panel in matrix.panels:
        diagonal = np.einsum("ii->i", panel.corner)
        diagonal *= 1 + shift
    finished = [threading.Event() for _ in matrix.panels]
    stopped = threading.Event()

    def factor_panel(index: int, panel: Panel) -> None:
        for update in panel.updates:
            while not (finished[update.source].wait(_POLL_SECONDS) or stopped.is_set()):
                pass
            if stopped.is_set():
                return
            watch()
            _subtract(matrix, panel.values, update)
        lapack.cholesky(panel.corner)
        lapack.divide(panel.rest, panel.corner)
        finished[index].set()

    tasks = [partial(factor_panel, index, panel) for index, panel in enumerate(matrix.panels)]
    list(threads.spread(tasks, len(matrix.flat) > _THREADED_ENTRIES, on_exit=stopped.set))
    return _substitution(matrix.panels, matrix.flat.dtype)


def _subtract(matrix: Panels, values: np.ndarray, update: Update) -> None:
    """Subtract what an earlier panel contributes to the one that holds `values`."""
    source = matrix.panels[update.source]
    start, stop = update.start, update.stop
    long = source.values[start:-1]
    short = source.values[start:stop]
    if update.aligned:
        lapack.subtract_square(values[: len(short)], short)
        lapack.subtract_product(values[len(short) : -1], long[len(short) :], short)
    else:
        places = matrix.places(source.rows[start:stop], source.rows[start:])
        np.subtract.at(matrix.flat, places, (short @ long.T).ravel())


def _substitution(panels: list[Panel], dtype: np.dtype) -> Solver:
    """A solver by forward and back substitution, with the factor that the panels hold."""
    trsv, trsm = linalg.get_blas_funcs(("trsv", "trsm"), dtype=dtype)
    steps = []
    for panel in panels:
        below = panel.rows[len(panel.corner) :]
        steps.append((panel.columns, np.asfortranarray(panel.corner), below, panel.rest))

    def divided(lower: np.ndarray, x: np.ndarray, transpose: int) -> np.ndarray:
        if x.ndim == 1:
            return trsv(lower, x, lower=1, trans=transpose)
        return trsm(1, lower, x, lower=1, trans_a=transpose)

    def solve(right: np.ndarray) -> np.ndarray:
        scale = scale_of(right)
        x = (right / scale).astype(dtype)
        for columns, corner, below, rest in steps:
            known = divided(corner, x[columns], transpose=0)
            x[columns] = known
            x[below] -= rest @ known
        for columns, corner, below, rest in reversed(steps):
            x[columns] = divided(corner, x[columns] - rest.T @ x[below], transpose=1)
        return x.astype(float) * scale

    return solve
