"""Symmetric matrices that are assembled from pieces, then factored: dense and sparse."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from sosfw.solvers.ipm import threads
from sosfw.solvers.ipm.schur import Piece

Solver = Callable[[np.ndarray], np.ndarray]

_PANEL = 2048


class Panels:
    """One triangle of a dense matrix, in panels that LAPACK and BLAS factor in place.

    Panel p is the Fortran array M[p·w : (p + 1)·w, : (p + 1)·w]. That halves the memory, keeps
    each call within 32-bit indices, and lets the time limit and Ctrl-C in between calls.
    Pieces may name the index `size`, which stands for nowhere.
    """

    def __init__(self, size: int, dtype: type) -> None:
        count = -(-(size + 1) // _PANEL)
        self._size, self._width = size, -(-(size + 1) // count)
        width = self._width
        # Each panel has one more column, which takes the entries that lie beyond it.
        bounds = np.r_[0, np.cumsum((np.arange(1, count + 1) * width + 1) * width)]
        self._flat = np.zeros(bounds[-1], dtype)
        self._panels = [
            self._flat[start : stop - width].reshape(-1, width).T
            for start, stop in zip(bounds[:-1], bounds[1:], strict=True)
        ]
        panel, place = np.divmod(np.arange(count * width), width)
        self._first, self._last = bounds[panel] + place, bounds[panel + 1] - width + place

    @staticmethod
    def entries(size: int) -> float:
        return size * (size + min(size, _PANEL)) / 2

    def add(self, piece: Piece) -> None:
        rows, columns, values = piece
        if self._add_rectangle(rows, columns, values):
            return
        places = rows * self._width + self._first[columns]
        if len(self._panels) > 1:
            np.minimum(places, self._last[columns], out=places)
        np.add.at(self._flat, places.ravel(), values.ravel())

    def factor(self, shift: float, watch: Callable[[], None]) -> Solver:
        """Factor M + shift·diag(M). Raises `LinAlgError` unless that is positive definite."""
        width, size = self._width, self._size
        self._flat[self._first[size] + np.arange(size) * width] = 0
        diagonal = self._first + np.arange(len(self._first)) * width
        self._flat[diagonal] *= 1 + shift
        self._flat[diagonal[size:]] = 1
        gemm, trsm, syrk = linalg.get_blas_funcs(("gemm", "trsm", "syrk"), (self._flat,))
        (potrf,) = linalg.get_lapack_funcs(("potrf",), (self._flat,))
        with threads.parallel_blas(size > 400):
            for index, panel in enumerate(self._panels):
                for above in self._panels[:index]:
                    watch()
                    done = above.shape[1] - width
                    tile = panel[:, done : done + width]
                    if done:
                        gemm(-1, panel[:, :done], above[:, :done], 1, tile, 0, 1, overwrite_c=1)
                    trsm(1, above[:, done:], tile, side=1, lower=1, trans_a=1, overwrite_b=1)
                if index:
                    syrk(-1, panel[:, :-width], 1, panel[:, -width:], lower=1, overwrite_c=1)
                if potrf(panel[:, -width:], lower=1, clean=0, overwrite_a=1)[1]:
                    raise np.linalg.LinAlgError("The Schur complement is not positive definite.")
        return self._solve

    def _add_rectangle(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> bool:
        """Add by slices where the indices are two runs inside one panel, which is much faster."""
        if values.ndim != 2 or not values.size:
            return False
        panel, left = divmod(columns[0, 0], self._width)
        tile = self._panels[panel].T[rows[0, 0] : rows[-1, 0] + 1]
        tile = tile[:, left : left + columns[0, -1] - columns[0, 0] + 1]
        runs = (rows[-1, 0] - rows[0, 0] + 1, columns[0, -1] - columns[0, 0] + 1)
        if fits := tile.shape == values.shape == runs:
            tile += values
        return fits

    def _solve(self, right: np.ndarray) -> np.ndarray:
        width, scale = self._width, np.abs(right).max(initial=0.0) or 1.0
        x = np.zeros((len(self._first), *right.shape[1:]), self._flat.dtype)
        x[: self._size] = right / scale
        with threads.parallel_blas(len(self._panels) > 1):
            for panel in self._panels:
                done = panel.shape[1] - width
                own = x[done : done + width]
                if done:
                    own -= _times(panel[:, :done], x[:done], 0)
                own[:] = _divided(panel[:, done:], own, 0)
            for panel in reversed(self._panels):
                done = panel.shape[1] - width
                own = x[done : done + width]
                own[:] = _divided(panel[:, done:], own, 1)
                if done:
                    x[:done] -= _times(panel[:, :done], own, 1)
        return x[: self._size].astype(float) * scale


def _times(matrix: np.ndarray, x: np.ndarray, transpose: int) -> np.ndarray:
    if x.ndim == 1:
        return linalg.get_blas_funcs("gemv", (matrix,))(1, matrix, x, trans=transpose)
    return linalg.get_blas_funcs("gemm", (matrix,))(1, matrix, x, trans_a=transpose)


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
