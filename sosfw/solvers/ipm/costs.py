"""Estimates of what the linear algebra of one iteration costs, from the pattern of A alone."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sosfw.solvers.ipm import schur
from sosfw.solvers.ipm.batches import is_batched
from sosfw.solvers.ipm.cholesky import Panels
from sosfw.solvers.problem import ConicProblem

FLOPS = 8e10  # a second, in a large float64 factorisation
_SPARSE_FLOPS = 2e9
_BANDWIDTH = 2e10  # bytes a second


class Costs:
    """Seconds for a product with the Schur complement, and for factoring it."""

    def __init__(self, problem: ConicProblem) -> None:
        self._problem = problem

    @cached_property
    def product(self) -> float:
        problem = self._problem
        matrices = sum(s.count * (3e-7 + 2e-10 * s.size**3) for s in problem.layout.stacks)
        return 1e-4 + matrices + 3e-9 * (problem.A.nnz + 2 * problem.layout.size)

    @cached_property
    def _touches(self) -> sparse.csr_array:
        return schur.incidence(self._problem.A, self._problem.layout)

    @cached_property
    def _counts(self) -> np.ndarray:
        """The number of equalities that touch each cone."""
        return np.bincount(self._touches.indices, minlength=self._touches.shape[1]).astype(float)

    @cached_property
    def _shared(self) -> np.ndarray:
        """The equalities that are left once each small cone has eliminated its own."""
        layout, touches = self._problem.layout, self._touches
        small = np.zeros(touches.shape[1], dtype=bool)
        for stack in layout.stacks:
            cones = slice(first := layout.cone_of[stack.start], first + stack.count)
            small[cones] = is_batched(stack, self._counts[cones])
        owned = (np.diff(touches.indptr) == 1) & (touches @ small.astype(float) > 0)
        return np.flatnonzero(~owned) if owned.mean() > 0.25 else np.arange(len(owned))

    @property
    def eliminate(self) -> bool:
        return len(self._shared) < len(self._problem.b)

    @property
    def order(self) -> np.ndarray | None:
        """An elimination order of the shared equalities, if a sparse factorisation is cheaper."""
        return self._sparse[0]

    @cached_property
    def _sparse(self) -> tuple[np.ndarray | None, float, float]:
        """Reverse Cuthill-McKee with the crowded rows last: the order, its cost and its fill."""
        touches, size = self._touches[self._shared], len(self._shared)
        pairs = np.sum(np.bincount(touches.indices).astype(float) ** 2)
        dense = size**3 / 3 / FLOPS
        if 1e-7 * pairs > dense or dense < 0.005 or pairs > 1e8:
            return None, np.inf, 0.0
        graph = (touches @ touches.T).tocsr()
        degrees = np.diff(graph.indptr)
        crowded = degrees > 10 * np.median(degrees)
        rest = np.flatnonzero(~crowded)
        rest = rest[csgraph.reverse_cuthill_mckee(graph[rest][:, rest], symmetric_mode=True)]
        band = graph[rest][:, rest]
        reach = np.arange(len(rest)) - np.minimum.reduceat(
            np.r_[band.indices, len(rest)], band.indptr[:-1]
        )
        hubs = float(crowded.sum())
        # A row that no earlier one reaches passes on only its own links to the crowded rows.
        widths = np.where(reach > 0, reach + hubs, np.minimum(degrees[rest], hubs))
        cost = 1e-7 * pairs + (np.sum(widths**2) + hubs**3 / 3) * 2 / _SPARSE_FLOPS
        order = np.r_[rest, np.flatnonzero(crowded)] if cost < dense / 2 else None
        return order, cost, widths.sum() + hubs**2 / 2

    def factorisation(self, itemsize: int) -> tuple[float, float, float]:
        """The cost of factoring, the cost of a step with the factor, and the factor's bytes."""
        size, free = len(self._shared), self._problem.layout.free
        assembly = 1e-3 + 3e-9 * np.sum(self._counts**2) * (0.5 + itemsize / 16)
        order, cost, fill = self._sparse
        if order is not None:
            step, stored = 4e-9 * fill, 50 * fill
        else:
            stored = itemsize * Panels.entries(size)
            cost, step = size**3 / 3 / FLOPS * itemsize / 8, itemsize * size**2 / _BANDWIDTH
        columns = 24.0 * free * len(self._problem.b)
        setup = assembly + cost + free * step / 10
        return setup, self.product + step + columns / 3 / _BANDWIDTH, stored + columns

    def partial(self, share: float) -> tuple[float, float]:
        """The cost of factoring a share of the equalities, and of a step with that factor."""
        problem = self._problem
        size = share * len(problem.b)
        pattern = 3e-3 + 1e-7 * problem.A.nnz
        assembly = 3e-9 * np.sum(self._counts**2) * share
        step = 8 * size**2 / _BANDWIDTH
        setup = pattern + assembly + size**3 / 3 / FLOPS + problem.layout.free * step / 10
        return setup, self.product + step
