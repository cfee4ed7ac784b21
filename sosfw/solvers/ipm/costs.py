"""Estimates of what the linear algebra of one iteration costs, from the pattern of A alone."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosfw.solvers.ipm import schur
from sosfw.solvers.ipm.batches import is_batched
from sosfw.solvers.ipm.ordering import Structure, minimum_degree
from sosfw.solvers.ipm.panels import entries
from sosfw.solvers.problem import ConicProblem

# Bytes a second, from memory, and the bytes of a float64.
_BANDWIDTH = 1.3e10
_DOUBLE = 8
# The seconds of a product: a fixed part, a part for each cone and for each size³ of one, and a part
# for each entry of A or of a vector.
_PRODUCT_SECONDS = 1e-4
_CONE_SECONDS = 1e-7
_CUBE_SECONDS = 1.5e-10
_ENTRY_SECONDS = 3e-9
# The seconds of a matrix's eigenvalues, for each size².
_EIGENVALUE_SECONDS = 1.5e-7
# The seconds of assembling M: a fixed part, and a part for each entry that a cone adds in float64.
# Half of the latter does not depend on the precision.
_ASSEMBLY_SECONDS = 1e-3
_ADDITION_SECONDS = 4e-9
# The seconds that Python spends on a supernode in one substitution.
_SUPERNODE_SECONDS = 2e-5
# The free variables' columns are solved for together, which is so many times quicker for each. So
# many copies of them are held, of which a step reads one.
_TOGETHER_SPEEDUP = 10
_COLUMN_COPIES = 3

# Private equalities are eliminated first only if they are more than this share of all.
_LEAST_PRIVATE_SHARE = 0.25
# The factor is taken to be dense if one cone touches this share of the equalities,
_CROWDED_SHARE = 0.9
# or if the squares of all the cones' shares add up to this.
_CROWDED_SQUARES = 1.9
# So it is beyond these limits of the ordering's bit sets: on the equalities, and on all the bits.
_MOST_ORDERED = 120_000
_MOST_BITS = 2e9
# An ordering takes these seconds for each cone and each equality. It must cost less than so many
# dense factorisations.
_ORDERING_CONE_SECONDS = 1e-4
_ORDERING_ROW_SECONDS = 2e-5
_ORDERING_REPAYMENTS = 5


class FactorCosts(NamedTuple):
    """The seconds of factoring, the seconds of a step with the factor, and the factor's bytes."""

    setup: float
    step: float
    bytes: float


class Costs:
    """Seconds for a product with the Schur complement, and for factoring it."""

    def __init__(self, problem: ConicProblem) -> None:
        self._problem = problem

    @cached_property
    def product(self) -> float:
        """Seconds for one product with the Schur complement, which is not formed for it."""
        layout = self._problem.layout
        cones = sum(
            stack.count * (_CONE_SECONDS + _CUBE_SECONDS * stack.size**3) for stack in layout.stacks
        )
        return _PRODUCT_SECONDS + cones + _ENTRY_SECONDS * (self._problem.A.nnz + 2 * layout.size)

    @cached_property
    def eigenvalues(self) -> float:
        """Seconds for the eigenvalues of every cone, as a step length or a scaling needs."""
        blocks = self._problem.layout.psd
        return sum(count * _EIGENVALUE_SECONDS * size**2 for size, count in blocks)

    @property
    def eliminate(self) -> bool:
        """Whether each small cone eliminates its private equalities before the rest is factored."""
        return len(self._shared) < len(self._problem.b)

    @property
    def order(self) -> np.ndarray:
        """The shared equalities in elimination order, then the private ones."""
        private = np.delete(np.arange(len(self._problem.b)), self._shared)
        return np.r_[self._shared[self.structure.order], private]

    @cached_property
    def structure(self) -> Structure:
        """The shape of the factor on the shared equalities."""
        touches = self._touches[self._shared]
        dense = Structure.dense(len(self._shared))
        if not _is_worth_ordering(touches, dense.cost):
            return dense
        return min(dense, minimum_degree(touches), key=lambda structure: structure.cost)

    def factorisation(self, itemsize: int) -> FactorCosts:
        """The costs of a Cholesky factor whose numbers have so many bytes."""
        free = self._problem.layout.free
        precision = itemsize / _DOUBLE
        factor_bytes = itemsize * entries(self.structure)
        column_bytes = float(_DOUBLE * free * len(self._problem.b))
        additions = _ADDITION_SECONDS * np.sum(self._counts**2) * ((1 + precision) / 2)
        assembly = _ASSEMBLY_SECONDS + additions
        supernodes = len(self.structure.supernodes)
        substitution = 2 * factor_bytes / _BANDWIDTH + _SUPERNODE_SECONDS * supernodes
        free_columns = free * substitution / _TOGETHER_SPEEDUP
        return FactorCosts(
            setup=assembly + self.structure.cost * precision + free_columns,
            step=self.product + substitution + column_bytes / _BANDWIDTH,
            bytes=factor_bytes + _COLUMN_COPIES * column_bytes,
        )

    @cached_property
    def _touches(self) -> sparse.csr_array:
        return schur.incidence(self._problem.A, self._problem.layout)

    @cached_property
    def _counts(self) -> np.ndarray:
        """The number of equalities that touch each cone."""
        return np.bincount(self._touches.indices, minlength=self._touches.shape[1]).astype(float)

    @cached_property
    def _shared(self) -> np.ndarray:
        """The equalities that are left once each small cone has eliminated its private ones."""
        layout, touches = self._problem.layout, self._touches
        is_small = np.zeros(touches.shape[1], dtype=bool)
        for stack in layout.stacks:
            first = layout.cone_of[stack.start]
            cones = slice(first, first + stack.count)
            is_small[cones] = is_batched(stack, self._counts[cones])
        touches_one_cone = np.diff(touches.indptr) == 1
        is_private = touches_one_cone & (touches @ is_small.astype(float) > 0)
        if is_private.mean() > _LEAST_PRIVATE_SHARE:
            return np.flatnonzero(~is_private)
        return np.arange(len(is_private))


def _is_worth_ordering(touches: sparse.csr_array, dense_seconds: float) -> bool:
    """Whether the factor may be sparse, and an ordering would repay what it costs."""
    size, cones = touches.shape
    shares = np.bincount(touches.indices, minlength=1) / max(size, 1)
    if shares.max() > _CROWDED_SHARE or shares @ shares > _CROWDED_SQUARES:
        return False
    if size > _MOST_ORDERED or cones * size > _MOST_BITS:
        return False
    ordering_seconds = _ORDERING_CONE_SECONDS * cones + _ORDERING_ROW_SECONDS * size
    return _ORDERING_REPAYMENTS * dense_seconds >= ordering_seconds
