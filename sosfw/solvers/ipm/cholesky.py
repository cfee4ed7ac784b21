"""Symmetric matrices that are assembled from pieces, then factored: dense and sparse."""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from sosfw.solvers.ipm import lapack, threads
from sosfw.solvers.ipm.schur import Piece

Solver = Callable[[np.ndarray], np.ndarray]


class Panels:
    """One triangle of a dense matrix, in panels that LAPACK and BLAS factor in place.

    Panel p is the Fortran array M[p·w : (p + 1)·w, : (p + 1)·w]. That halves the memory, keeps
    each call within 32-bit indices, lets the time limit and Ctrl-C in between calls, and gives
    each core a panel of its own. Pieces may name the index `size`, which stands for nowhere.
    """

    def __init__(self, size: int, dtype: type) -> None:
        self._size, self._width = size, _width(size)
        width, count = self._width, size // self._width + 1
        # Each panel has one more column, which takes the entries that lie beyond it.
        bounds = np.r_[0, np.cumsum((np.arange(1, count + 1) * width + 1) * width)]
        self._flat = np.zeros(bounds[-1], dtype)
        self._panels = [
            self._flat[bounds[p] : bounds[p + 1] - width]
            .reshape(-1, width)
            .T[: size - start, :size]
            for p, start in enumerate(range(0, size, width))
        ]
        panel, place = np.divmod(np.arange(size + 1), width)
        self._first, self._last = bounds[panel] + place, bounds[panel + 1] - width + place

    @staticmethod
    def entries(size: int) -> float:
        return size * (size + 2 * _width(size)) / 2

    def add(self, piece: Piece) -> None:
        rows, columns, values = piece
        if not self._add_rectangle(rows, columns, values):
            places = rows * self._width + self._first[columns]
            np.minimum(places, self._last[columns], out=places)
            np.add.at(self._flat, places.ravel(), values.ravel())

    def factor(self, shift: float, watch: Callable[[], None]) -> Solver:
        """Factor M + shift·diag(M). Raises `LinAlgError` unless that is positive definite."""
        self._flat[self._first + np.arange(self._size + 1) * self._width] *= 1 + shift
        finished, stopped = [threading.Event() for _ in self._panels], threading.Event()

        def factor_panel(index: int) -> None:
            panel = self._panels[index]
            for above, ready in zip(self._panels[:index], finished, strict=False):
                while not (ready.wait(0.02) or stopped.is_set()):
                    pass
                if stopped.is_set():
                    return
                watch()
                done = above.shape[1] - len(above)
                tile = panel[:, done : above.shape[1]]
                lapack.subtract_product(tile, panel[:, :done], above[:, :done])
                lapack.divide(tile, above[:, done:])
            own = panel[:, -len(panel) :]
            lapack.subtract_square(own, panel[:, : -len(panel)])
            lapack.cholesky(own)
            finished[index].set()

        tasks = [partial(factor_panel, index) for index in range(len(self._panels))]
        list(threads.spread(tasks, on_exit=stopped.set))
        # The triangular solves want each diagonal tile contiguous. Only the last may not be.
        corners = [np.asfortranarray(panel[:, -len(panel) :]) for panel in self._panels]
        return partial(self._solve, corners)

    def _add_rectangle(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> bool:
        """Add by slices where the indices are two runs inside one panel, which is much faster."""
        if values.ndim != 2 or not values.size:
            return False
        panel, left = divmod(columns[0, 0], self._width)
        runs = (rows[-1, 0] - rows[0, 0] + 1, columns[0, -1] - columns[0, 0] + 1)
        tile = self._panels[panel].T[rows[0, 0] :, left:][: runs[0], : runs[1]]
        if fits := tile.shape == values.shape == runs:
            tile += values
        return fits

    def _solve(self, corners: list[np.ndarray], right: np.ndarray) -> np.ndarray:
        scale = np.abs(right).max(initial=0.0) or 1.0
        x = (right / scale).astype(self._flat.dtype)
        steps = [
            (
                panel[:, : -len(panel)],
                corner,
                x[: panel.shape[1] - len(panel)],
                x[: panel.shape[1]][-len(panel) :],
            )
            for panel, corner in zip(self._panels, corners, strict=True)
        ]
        for left, corner, earlier, own in steps:
            own[:] = _divided(corner, own - left @ earlier, 0)
        for left, corner, earlier, own in reversed(steps):
            own[:] = _divided(corner, own, 1)
            earlier -= left.T @ own
        return x.astype(float) * scale


def _width(size: int) -> int:
    """Narrow enough to share the work evenly, and wide enough for BLAS to run at full speed."""
    return size + 1 if size < 800 else 64 * min(max(size // 1000, 3), 12)


def _divided(lower: np.ndarray, x: np.ndarray, transpose: int) -> np.ndarray:
    if x.ndim == 1:
        return linalg.get_blas_funcs("trsv", (lower,))(lower, x, lower=1, trans=transpose)
    return linalg.get_blas_funcs("trsm", (lower,))(1, lower, x, lower=1, trans_a=transpose)


class Sparse:
    """A sparse matrix with the same methods, factored in the given elimination order."""

    def __init__(self, order: np.ndarray) -> None:
        self._order = order
        self._entries: list[tuple[np.ndarray, ...]] = []

    def add(self, piece: Piece) -> None:
        rows, columns, values = np.broadcast_arrays(*piece)
        kept = (rows <= columns) & (columns < len(self._order))
        self._entries.append((rows[kept], columns[kept], values[kept]))

    def factor(self, shift: float, watch: Callable[[], None]) -> Solver:
        watch()
        order, place = self._order, np.argsort(self._order)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        values = np.where(rows == columns, (1 + shift) / 2, 1) * values
        half = sparse.csc_array((values, (place[rows], place[columns])), (len(order),) * 2)
        try:
            factor = splu(half + half.T, "NATURAL", 0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        if not (factor.U.diagonal() > 0).all():
            raise np.linalg.LinAlgError("The Schur complement is not positive definite.")
        return lambda right: factor.solve(right[order])[place]
