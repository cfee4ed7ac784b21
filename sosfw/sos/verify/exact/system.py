"""The identities to prove, as one linear system with exact data and a solution in floats."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import lsmr

from sosfw import clock
from sosfw.sos.verify.exact.sparse import Vector, multiply
from sosfw.tolerances import TOLERANCES

# Least squares leaves out singular values below this share: when solved directly, and in Newton's
# steps towards the interior. A large system is solved iteratively, with these options.
_SINGULAR = 1e-12
_NEWTON_SINGULAR = 1e-15
_ITERATIVE = {"atol": 1e-10, "btol": 1e-10, "conlim": 1e12, "maxiter": 3000}
# A diagonal entry or an eigenvalue counts as at least this share of the largest entry of x.
_LEAST_DIAGONAL = 1e-10
_LEAST_EIGENVALUE = 1e-12
# Newton's method towards the interior takes at most so many steps, each a dense solve.
_NEWTON_STEPS = 8
_NEWTON_WORK = TOLERANCES.dense_work / 10
# A step goes this share of the way to the boundary.
_TO_THE_BOUNDARY = 0.9
# One that must be shorter than this fails.
_SHORTEST_STEP = 1e-3


@dataclass(frozen=True)
class GramBlock:
    """The term multiplier · basisᵀ · gram · basis. The basis has falling leading monomials."""

    label: Any
    multiplier: Vector
    basis: list[Vector]
    gram: np.ndarray
    times: Callable[[Vector, Vector], Vector] = multiply  # the product, in the basis's family

    @cached_property
    def upper(self) -> tuple[np.ndarray, ...]:
        """The positions of the Gram entries, in the order of `columns`."""
        return np.triu_indices(len(self.basis))

    def columns(self) -> list[Vector]:
        """What each entry of the upper triangle contributes to the identity."""
        columns = []
        for i, w in clock.watched(enumerate(self.basis)):
            once = self.times(self.multiplier, w)
            twice = {key: 2 * value for key, value in once.items()}
            columns += [self.times(w, once), *(self.times(v, twice) for v in self.basis[i + 1 :])]
        return columns


class Equations:
    """sum(x[c] * columns[c]) == target, where x is the blocks' entries and then free numbers."""

    def __init__(self, blocks: list[GramBlock], free: list[Vector], target: Vector) -> None:
        self.columns = [column for block in blocks for column in block.columns()] + free
        self.rows = {key: row for row, key in enumerate(target)}
        indices = [self.rows.setdefault(key, len(self.rows)) for c in self.columns for key in c]
        entries = [float(value) for column in self.columns for value in column.values()]
        starts = np.cumsum([0, *map(len, self.columns)])
        shape = len(self.rows), len(self.columns)
        self.matrix = csc_array((entries, indices, starts), shape=shape, dtype=float)

    def floats(self, vector: Vector) -> np.ndarray:
        """A right-hand side as an array."""
        array = np.zeros(len(self.rows))
        array[[self.rows[key] for key in vector]] = [float(value) for value in vector.values()]
        return array

    def correction(self, residual: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The change in x that removes a residual, and is least in units of `scales`."""
        if not residual.any() or not scales.size:
            return np.zeros(scales.size)
        matrix = self.matrix @ diags_array(scales)
        norms = np.sqrt(matrix.power(2).sum(axis=1))
        norms[norms == 0] = 1
        matrix, residual = diags_array(1 / norms) @ matrix, residual / norms
        if _dense_work(matrix) <= TOLERANCES.dense_work:
            step = scipy.linalg.lstsq(matrix.toarray(), residual, _SINGULAR, lapack_driver="gelsy")
        else:
            step = lsmr(matrix, residual, **_ITERATIVE)
        return scales * step[0]


@dataclass(frozen=True)
class Identities:
    """target == sum of the blocks + sum(values * free), with every Gram matrix semidefinite."""

    target: Vector
    blocks: list[GramBlock]
    free: list[Vector]
    values: np.ndarray
    equations: Equations

    @classmethod
    def of(
        cls, target: Vector, blocks: list[GramBlock], free: list[Vector], values: Any
    ) -> "Identities":
        blocks = [block for block in blocks if block.basis]
        equations = Equations(blocks, free, target)
        return cls(target, blocks, free, np.array(values, dtype=float), equations)

    @property
    def x(self) -> np.ndarray:
        """The solution as one array, in the order of the columns."""
        return np.concatenate([*(block.gram[block.upper] for block in self.blocks), self.values])

    def split(self, x: Any) -> list[Any]:
        """The entries of x for each block, and last the free ones."""
        ends = np.cumsum([0, *(len(block.upper[0]) for block in self.blocks)]).tolist()
        return [x[start:end] for start, end in zip(ends, [*ends[1:], len(x)], strict=True)]

    def at(self, x: np.ndarray) -> "Identities":
        """The same system with another solution."""
        *entries, values = self.split(x)
        blocks = []
        for block, upper in zip(self.blocks, entries, strict=True):
            gram = np.zeros_like(block.gram)
            gram[block.upper] = gram.T[block.upper] = upper
            blocks.append(replace(block, gram=gram))
        return replace(self, blocks=blocks, values=values)

    def residual(self) -> np.ndarray:
        """The target less what the solution makes, in floats."""
        return self.equations.floats(self.target) - self.equations.matrix @ self.x

    def error(self) -> float:
        """The residual, relative to the largest term."""
        size = (abs(self.equations.matrix) @ abs(self.x)).max(initial=1e-300)
        return float(abs(self.residual()).max(initial=0)) / float(size)

    def scales(self) -> np.ndarray:
        """How large each entry of x is apt to be: sqrt(Q_ii * Q_jj) for Q_ij."""
        top = abs(self.x).max(initial=0) or 1.0
        roots = [
            np.sqrt(np.maximum(block.gram.diagonal(), _LEAST_DIAGONAL * top))
            for block in self.blocks
        ]
        grams = [d[b.upper[0]] * d[b.upper[1]] for b, d in zip(self.blocks, roots, strict=True)]
        return np.concatenate([*grams, np.full(len(self.free), top)])

    def projected(self) -> "Identities":
        """The nearest solution that meets the equations to the precision of floats."""
        return self.at(self.x + self.equations.correction(self.residual(), self.scales()))

    def interior(self) -> "Identities | None":
        """A nearby solution with definite Gram matrices, by damped Newton steps, or None.

        Each step is least in the matrices' own metric, so it spares their small eigenvalues.
        """
        if not self.blocks or _dense_work(self.equations.matrix) > _NEWTON_WORK:
            return None
        *columns, free = (part.T for part in self.split(self.equations.matrix.toarray().T))
        top = abs(self.x).max() or 1.0
        floor = max(abs(self.residual()).max(initial=0), _LEAST_EIGENVALUE * top)
        spectra = (np.linalg.eigh(block.gram) for block in self.blocks)
        roots = [V * np.sqrt(np.maximum(w, floor)) for w, V in spectra]
        values = self.values
        for _ in range(_NEWTON_STEPS):
            turned = map(_turned, self.blocks, columns, roots)
            matrix = np.hstack([*turned, top * free])
            residual = self._from_roots(roots, values).residual()
            step = scipy.linalg.lstsq(matrix, residual, _NEWTON_SINGULAR, lapack_driver="gelsy")[0]
            changes = [np.linalg.eigh(block.gram) for block in self.at(step).blocks]
            steepest_fall = max(-w[0] for w, _ in changes)
            length = _TO_THE_BOUNDARY / max(_TO_THE_BOUNDARY, steepest_fall)
            if length < _SHORTEST_STEP:
                return None
            pairs = zip(roots, changes, strict=True)
            roots = [L @ (V * np.sqrt(1 + length * w)) for L, (w, V) in pairs]
            values = values + length * top * self.split(step)[-1]
            if length == 1:
                return self._from_roots(roots, values)
        return None

    def _from_roots(self, roots: list[np.ndarray], values: np.ndarray) -> "Identities":
        blocks = [replace(b, gram=L @ L.T) for b, L in zip(self.blocks, roots, strict=True)]
        return replace(self, blocks=blocks, values=values)


def _dense_work(matrix: Any) -> int:
    """About the operations of a dense least-squares solve."""
    return min(matrix.shape) ** 2 * max(matrix.shape)


def _turned(block: GramBlock, columns: np.ndarray, root: np.ndarray) -> np.ndarray:
    """A block's columns for the entries of S, where its Gram matrix is root · S · rootᵀ."""
    i, j = block.upper
    copies, used = np.where(i == j, 1, 2), columns.any(axis=1)
    whole, turned = np.zeros((used.sum(), *root.shape)), np.zeros(columns.shape)
    whole[:, i, j] = whole[:, j, i] = columns[used] / copies
    turned[used] = (root.T @ whole @ root)[:, i, j] * copies
    return turned
