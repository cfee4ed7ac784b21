"""A supernodal Cholesky factorisation in place. A dense matrix is one supernode.

Supernodes are cut into panels of columns. That halves the memory of a dense matrix, keeps each
BLAS call within 32-bit indices, lets the time limit and Ctrl-C in between calls, and gives each
core a panel of its own.
"""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sosfw.solvers.ipm import lapack, threads
from sosfw.solvers.ipm.ordering import Structure
from sosfw.solvers.ipm.schur import Piece

Solver = Callable[[np.ndarray], np.ndarray]

# On a smaller factor, threads lose more to Python's lock than they gain.
_THREADED_ENTRIES = 2_000_000


class Panel(NamedTuple):
    """Columns `own` of the lower triangle, on `rows`, which begin with those of `own`.

    `values` is a Fortran array with one more row, which takes whatever belongs nowhere.
    """

    own: slice
    rows: np.ndarray
    values: np.ndarray

    @property
    def corner(self) -> np.ndarray:
        return self.values[: self.values.shape[1]]

    @property
    def rest(self) -> np.ndarray:
        return self.values[self.values.shape[1] : -1]


class Panels:
    """A matrix to assemble from pieces, and then to factor. The index `size` stands for nowhere."""

    def __init__(self, structure: Structure, dtype: type) -> None:
        shapes, size = list(_cut(structure)), len(structure.order)
        self._flat: np.ndarray = np.empty(entries(structure) + 1, dtype)
        self._dense, self._panels = len(structure.supernodes) == 1, []
        # Entry (r, c) is at first[r] + places[panel_of[r], c].
        self._places = np.zeros((len(shapes) + 1, size + 1), dtype=np.int32)
        self._first, self._panel_of = np.full((2, size + 1), [[len(self._flat) - 1], [len(shapes)]])
        start = 0
        for index, (own, rows) in enumerate(shapes):
            width, height = own.stop - own.start, len(rows) + 1
            values = self._flat[start : start + width * height].reshape(width, height).T
            self._panels.append(Panel(own, rows, values))
            self._first[own], self._panel_of[own] = start + height * np.arange(width), index
            self._places[index] = len(rows)
            self._places[index, rows] = np.arange(len(rows))
            start += values.size
        self._sources: list[list[int]] = [[] for _ in shapes]
        for index, panel in enumerate(self._panels):
            for target in np.unique(self._panel_of[panel.rows])[1:]:
                self._sources[target].append(index)

    def clear(self) -> None:
        self._flat[:] = 0

    def adder(self, piece: Piece) -> Callable[[], None]:
        """A function that adds the piece. Any thread may make one, but only one may call them."""
        rows, columns, values = piece
        if (
            self._dense
            and values.ndim == 2
            and values.shape == (rows[-1, 0] + 1, np.ptp(columns) + 1)
        ):
            return partial(self._add_strip, columns[0, 0], values)
        places = self._places.take(self._panel_of[rows] * self._places.shape[1] + columns)
        return partial(np.add.at, self._flat, (self._first[rows] + places).ravel(), values.ravel())

    def _add_strip(self, left: int, values: np.ndarray) -> None:
        """By slices, which is much faster: the rows run from 0, and the columns from `left`."""
        for own, _, panel in self._panels:
            skipped = max(own.start - left, 0)
            if (part := values[own, skipped:]).size:
                panel.T[: len(part), left + skipped - own.start :][:, : part.shape[1]] += part

    def factor(self, shift: float, watch: Callable[[], None]) -> Solver:
        """Factor M + shift·diag(M). Raises `LinAlgError` unless that is positive definite."""
        for panel in self._panels:
            np.einsum("ii->i", panel.corner)[:] *= 1 + shift
        finished, stopped = [threading.Event() for _ in self._panels], threading.Event()

        def factor_panel(index: int) -> None:
            for source in self._sources[index]:
                while not (finished[source].wait(0.02) or stopped.is_set()):
                    pass
                if stopped.is_set():
                    return
                watch()
                self._update(index, self._panels[source])
            lapack.cholesky(self._panels[index].corner)
            lapack.divide(self._panels[index].rest, self._panels[index].corner)
            finished[index].set()

        tasks = [partial(factor_panel, index) for index in range(len(self._panels))]
        list(threads.spread(tasks, len(self._flat) > _THREADED_ENTRIES, on_exit=stopped.set))
        return partial(self._solve, [np.asfortranarray(panel.corner) for panel in self._panels])

    def _update(self, index: int, source: Panel) -> None:
        """Subtract what an earlier panel contributes to this one."""
        own, rows, values = self._panels[index]
        start, stop = np.searchsorted(source.rows, [own.start, own.stop])
        long, short = source.values[start:-1], source.values[start:stop]
        if np.array_equal(source.rows[start:], rows):
            lapack.subtract_square(values[: len(short)], short)
            lapack.subtract_product(values[len(short) : -1], long[len(short) :], short)
        else:
            places = (
                self._first[source.rows[start:stop], None]
                + self._places[index, source.rows[start:]]
            )
            np.subtract.at(self._flat, places.ravel(), (short @ long.T).ravel())

    def _solve(self, corners: list[np.ndarray], right: np.ndarray) -> np.ndarray:
        scale = np.abs(right).max(initial=0.0) or 1.0
        x = (right / scale).astype(self._flat.dtype)
        steps = list(zip(self._panels, corners, strict=True))
        for panel, corner in steps:
            x[panel.own] = _divided(corner, x[panel.own], 0)
            x[panel.rows[len(corner) :]] -= panel.rest @ x[panel.own]
        for panel, corner in reversed(steps):
            known = panel.rest.T @ x[panel.rows[len(corner) :]]
            x[panel.own] = _divided(corner, x[panel.own] - known, 1)
        return x.astype(float) * scale


def entries(structure: Structure) -> int:
    """How many numbers the factor stores."""
    return sum((own.stop - own.start) * (len(rows) + 1) for own, rows in _cut(structure))


def _cut(structure: Structure) -> Iterator[tuple[slice, np.ndarray]]:
    """Panels narrow enough to share the work evenly, and wide enough for BLAS's full speed."""
    for own, below in structure.supernodes:
        rows = np.r_[own.start : own.stop, below].astype(np.intp)
        width = (
            64 * min(max(len(rows) // 1000, 3), 12) * (1 if len(structure.supernodes) == 1 else 2)
        )
        for start in own[::width]:
            yield slice(start, min(start + width, own.stop)), rows[start - own.start :]


def _divided(lower: np.ndarray, x: np.ndarray, transpose: int) -> np.ndarray:
    if x.ndim == 1:
        return linalg.get_blas_funcs("trsv", (lower,))(lower, x, lower=1, trans=transpose)
    return linalg.get_blas_funcs("trsm", (lower,))(1, lower, x, lower=1, trans_a=transpose)
