"""A symmetric matrix, stored in the shape of its Cholesky factor and assembled from contributions.

Supernodes are cut into panels of columns. That halves the memory of a dense matrix, keeps each
BLAS call within 32-bit indices, lets the time limit and Ctrl-C in between calls, and gives each
core a separate panel.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sosfw.solvers.ipm.ordering import Structure
from sosfw.solvers.ipm.schur import Contribution

# Finding where entries go costs as much as adding them, so this many places are kept.
_KEPT_PLACES = 40_000_000
# A panel is narrow enough to share the work evenly, and wide enough for BLAS's full speed. It has
# one unit of columns for every so many rows, within these limits, or two in a sparse factor.
_WIDTH_UNIT = 64
_ROWS_PER_UNIT = 1000
_LEAST_UNITS = 3
_MOST_UNITS = 12


class Update(NamedTuple):
    """Rows `start` to `stop` of the panel `source` are columns of a later one.

    If `aligned`, the two have the same rows from `start` on.
    """

    source: int
    start: int
    stop: int
    aligned: bool


class Panel(NamedTuple):
    """Some `columns` of the lower triangle, on `rows`, which begin with those of the diagonal.

    `values` is a Fortran array with one more row, which takes whatever belongs nowhere. `updates`
    lists the earlier panels that contribute to this one.
    """

    columns: slice
    rows: np.ndarray
    values: np.ndarray
    updates: list[Update]

    @property
    def corner(self) -> np.ndarray:
        """The square on the diagonal."""
        return self.values[: self.values.shape[1]]

    @property
    def rest(self) -> np.ndarray:
        """The rows below the corner."""
        return self.values[self.values.shape[1] : -1]


class Panels:
    """The panels, as views of one `flat` array. The index `size` stands for nowhere."""

    def __init__(self, structure: Structure, dtype: type) -> None:
        shapes = list(_cut(structure))
        size = len(structure.order)
        self.flat: np.ndarray = np.empty(entries(structure) + 1, dtype)
        self.panels: list[Panel] = []
        self._is_dense = len(structure.supernodes) == 1
        self._kept: dict[int | None, np.ndarray] = {}
        self._room = _KEPT_PLACES
        # The entry in column c and row r is at column_start[c] + row_offset[panel_of[c], r].
        self._column_start = np.full(size + 1, len(self.flat) - 1)
        self._panel_of = np.full(size + 1, len(shapes))
        self._row_offset = np.zeros((len(shapes) + 1, size + 1), dtype=np.int32)
        start = 0
        for columns, rows in shapes:
            self._append_panel(columns, rows, start)
            start += self.panels[-1].values.size
        for index in range(len(shapes)):
            self._announce_updates(index)

    def clear(self) -> None:
        self.flat[:] = 0

    def places(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Where in `flat` these columns of one panel meet these rows, column by column."""
        offsets = self._row_offset[self._panel_of[columns[0]], rows]
        return (self._column_start[columns, None] + offsets).ravel()

    def adder(self, contribution: Contribution, key: int | None = None) -> Callable[[], None]:
        """A function that adds it. Any thread may make one, but only one may call them.

        Contributions with the same `key` have the same rows and columns. A stack of them must have
        ascending rows, and the same columns.
        """
        rows, columns, values = contribution
        if self._is_dense and _is_strip(contribution):
            return partial(self._add_strip, columns[0, 0], values)
        if key in self._kept:
            places = self._kept[key].astype(np.intp)
        else:
            # It holds the upper triangle, so its rows are our columns.
            stride = self._row_offset.shape[1]
            offsets = self._row_offset.take(self._panel_of[rows] * stride + columns)
            places = _needed(self._column_start[rows] + offsets)
            if key is not None and len(places) <= self._room:
                self._room -= len(places)
                self._kept[key] = places.astype(np.min_scalar_type(len(self.flat)))
        return partial(np.add.at, self.flat, places, _needed(values))

    def _append_panel(self, columns: slice, rows: np.ndarray, start: int) -> None:
        """Make the next panel, whose values begin at `start` in `flat`."""
        index = len(self.panels)
        width, height = columns.stop - columns.start, len(rows) + 1
        values = self.flat[start : start + width * height].reshape(width, height).T
        self.panels.append(Panel(columns, rows, values, []))
        self._column_start[columns] = start + height * np.arange(width)
        self._panel_of[columns] = index
        self._row_offset[index] = len(rows)
        self._row_offset[index, rows] = np.arange(len(rows))

    def _announce_updates(self, index: int) -> None:
        """Add an update to each later panel whose columns are among the rows of this one."""
        rows = self.panels[index].rows
        changes = np.flatnonzero(np.diff(self._panel_of[rows])) + 1
        for start, stop in pairwise([*changes.tolist(), len(rows)]):
            target = self.panels[self._panel_of[rows[start]]]
            aligned = np.array_equal(rows[start:], target.rows)
            target.updates.append(Update(index, start, stop, aligned))

    def _add_strip(self, left: int, values: np.ndarray) -> None:
        """Add by slices, which is much faster. The rows run from 0, and the columns from `left`."""
        for panel in self.panels:
            skipped = max(panel.columns.start - left, 0)
            part = values[panel.columns, skipped:]
            if part.size:
                height, width = part.shape
                first = left + skipped - panel.columns.start
                panel.values.T[:height, first : first + width] += part


def entries(structure: Structure) -> int:
    """How many numbers the factor stores."""
    shapes = _cut(structure)
    return sum((columns.stop - columns.start) * (len(rows) + 1) for columns, rows in shapes)


def _cut(structure: Structure) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield each panel's columns and rows."""
    unit = _WIDTH_UNIT if len(structure.supernodes) == 1 else 2 * _WIDTH_UNIT
    for columns, below in structure.supernodes:
        rows = np.r_[columns.start : columns.stop, below].astype(np.intp)
        width = unit * min(max(len(rows) // _ROWS_PER_UNIT, _LEAST_UNITS), _MOST_UNITS)
        for start in columns[::width]:
            yield slice(start, min(start + width, columns.stop)), rows[start - columns.start :]


def _is_strip(contribution: Contribution) -> bool:
    """Whether it is one matrix, whose rows run from 0 and whose columns have no gap."""
    rows, columns, values = contribution
    return values.ndim == 2 and values.shape == (rows[-1, 0] + 1, np.ptp(columns) + 1)


def _needed(array: np.ndarray) -> np.ndarray:
    """The entries as a vector. Of a stack of symmetric matrices, one triangle is enough."""
    if array.ndim <= 2:
        return array.ravel()
    return array.reshape(len(array), -1).take(_triangle(array.shape[1]), axis=1).ravel()


@lru_cache(32)
def _triangle(size: int) -> np.ndarray:
    """The places of the upper triangle among the entries of a matrix."""
    return np.flatnonzero(np.tri(size, dtype=bool).T)
