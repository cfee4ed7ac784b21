"""Ways to precondition the Newton equations, from the cheapest to the most accurate.

Costs are estimates in seconds on a small desktop processor. Only their ratios matter, and as
they are never measured at run time, a problem always takes the same path.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from sosfw import memory
from sosfw.solvers.ipm import schur
from sosfw.solvers.ipm.cholesky import Solver
from sosfw.solvers.ipm.costs import Costs
from sosfw.solvers.ipm.factorisation import factorise
from sosfw.solvers.ipm.ordering import FLOPS
from sosfw.solvers.ipm.panels import Panels
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.problem import ConicProblem
from sosfw.solvers.settings import Settings

# A factor from the iteration before needs about this many more steps than a new one.
AGEING = 110

# Each earlier direction adds these seconds to a step, for each equality and in all. Their number
# stays within these limits.
_DIRECTION_ROW_SECONDS = 4e-9
_DIRECTION_SECONDS = 1e-9
_LEAST_DEPTH = 8
_MOST_DEPTH = 500
# The share of its diagonal that is added to the matrix of the free variables.
_RIDGE = 1e-15

# QR takes these bytes and seconds for each entry of A, and so many operations for each entry and
# row. LAPACK gets so much workspace for each row.
_QR_BYTES = 32.0
_QR_ENTRY_SECONDS = 1e-8
_QR_FLOPS = 8
_QR_WORKSPACE = 32
# QR is used alone if it takes less than so many seconds,
_QR_ALONE_SECONDS = 1e-3
# and as a last resort if it takes less than so many.
_QR_LAST_SECONDS = 2
# A less accurate strategy goes first if its iterations cost less than this share of the next one's.
_CHEAPER_SHARE = 0.85
# An accurate iteration is cheap if it takes less than these seconds.
_CHEAP_SECONDS = 0.012


class _Precision(NamedTuple):
    """How a Cholesky factor behaves in one type of float.

    Attributes:
        shifts: The shares of the diagonal that are added to it, in turn, until it is definite.
        usual: As in `Strategy`.
        most: As in `Strategy`.
    """

    shifts: tuple[float, ...]
    usual: int
    most: int


_PRECISIONS: dict[type, _Precision] = {
    np.float64: _Precision((1e-15, 4e-15, 2e-14, 1e-13, 1e-11, 1e-9), usual=3, most=240),
    np.float32: _Precision((1e-6, 1e-5, 1e-4), usual=6, most=1000),
}


def unchanged(vector: np.ndarray) -> np.ndarray:
    """The preconditioner that does nothing."""
    return vector


class Strategy(ABC):
    """An approximate inverse of the Schur complement on the null space of Fᵀ.

    Attributes:
        setup: The cost of `prepare`.
        step: The cost of one step of conjugate gradients.
        usual: The steps that one iteration needs while this strategy works well.
        most: The steps after which it has failed.
        early: Whether it works only while M is well conditioned.
    """

    name: str
    setup: float
    step: float
    usual: float = 3
    most: float = 60
    early = False

    def __init__(self, problem: ConicProblem, costs: Costs, settings: Settings) -> None:
        self.problem = problem
        self.costs = costs
        self.watch = settings.watch

    @property
    def upkeep(self) -> float:
        """The share of `setup` in an iteration, where a factor may serve two."""
        return min(self.setup, (self.setup + AGEING * self.step) / 2)

    @property
    def typical(self) -> float:
        """The cost of an iteration while this strategy works well."""
        return self.setup + self.usual * self.step

    @property
    def depth(self) -> int:
        """How many earlier directions cost little beside a step."""
        each = _DIRECTION_ROW_SECONDS * len(self.problem.b) + _DIRECTION_SECONDS
        return int(np.clip(self.step / each, _LEAST_DEPTH, _MOST_DEPTH))

    @abstractmethod
    def prepare(self, scaling: Scaling) -> Solver:
        """The preconditioner at this scaling. Raises `LinAlgError` if there is none."""

    @cached_property
    def _squares(self) -> sparse.csr_array:
        return self.problem.A.power(2)

    def _diagonal(self, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of M + F diag(w) Fᵀ, and weights w for which neither term swamps the other.

        The added term changes nothing on the null space of Fᵀ, and makes the sum definite.
        """
        diagonal = schur.diagonal(self._squares, scaling)
        if not self.problem.layout.free:
            return diagonal, np.zeros(0)
        free = self._squares[:, : self.problem.layout.free]
        inverse = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
        load = free.T @ inverse
        # A column whose equalities touch no cone has no load, and gets a typical one.
        typical = np.median(load[load > 0]) if load.any() else 1.0
        weights = 1 / np.where(load > 0, load, typical)
        return diagonal + free @ weights, weights

    def _constrained(self, solve: Solver) -> Solver:
        """The solver on the null space of Fᵀ: from P⁻¹, it is P⁻¹ - P⁻¹F (FᵀP⁻¹F)⁻¹ FᵀP⁻¹."""
        if not self.problem.layout.free:
            return solve
        adjoint = self.problem.adjoint[: self.problem.layout.free]
        solved = solve(adjoint.T.toarray())
        inner = adjoint @ solved
        factor = linalg.lu_factor(inner + _RIDGE * np.diag(inner.diagonal()), check_finite=False)

        def constrained(right: np.ndarray) -> np.ndarray:
            x = solve(right)
            return x - solved @ linalg.lu_solve(factor, adjoint @ x, check_finite=False)

        return constrained


class Diagonal(Strategy):
    """No factorisation. Enough for the first third of the path."""

    name = "diagonal"
    setup = 0.0
    usual = 20
    most = np.inf
    early = True

    @property
    def step(self) -> float:  # type: ignore[override]
        return self.costs.product  # half for the quick product, and half for the history

    def prepare(self, scaling: Scaling) -> Solver:
        diagonal, _ = self._diagonal(scaling)
        return lambda right: right / diagonal


class Cholesky(Strategy):
    """A Cholesky factorisation in float32 or float64. The latter is the reference."""

    def __init__(
        self, problem: ConicProblem, costs: Costs, settings: Settings, dtype: type = np.float64
    ) -> None:
        super().__init__(problem, costs, settings)
        precision = _PRECISIONS[dtype]
        self.dtype = dtype
        self.name = f"{np.dtype(dtype).name} Cholesky"
        self.setup, self.step, self.bytes = costs.factorisation(np.dtype(dtype).itemsize)
        self.usual = precision.usual
        self.most = precision.most
        self.shifts = list(precision.shifts)

    @cached_property
    def _plan(self) -> tuple[np.ndarray, schur.Pattern, Panels]:
        """What every factorisation uses: the equalities' order, their pattern, and the storage."""
        problem, costs = self.problem, self.costs
        pattern = schur.Pattern(problem.A[costs.order], problem.layout, self.dtype, costs.eliminate)
        return costs.order, pattern, Panels(costs.structure, self.dtype)

    def prepare(self, scaling: Scaling) -> Solver:
        order, _, _ = self._plan
        solve = self._factored(scaling)
        place = np.argsort(order)
        return self._constrained(lambda right: solve(right[order])[place])

    def _factored(self, scaling: Scaling) -> Solver:
        """A solver in the plan's order. A shift that has once failed is not tried again."""
        _, pattern, matrix = self._plan
        weights = np.zeros(0)
        if self.problem.layout.free:
            _, weights = self._diagonal(scaling)
        while self.shifts:
            try:
                return factorise(pattern, matrix, scaling, weights, self.shifts[0], self.watch)
            except np.linalg.LinAlgError:
                del self.shifts[0]
        raise np.linalg.LinAlgError("The Schur complement is not positive definite.")


class Orthogonal(Strategy):
    """A QR factorisation of the scaled equalities, which never squares their condition number."""

    name = "QR"
    most = 24
    depth = 1  # At the conditioning that calls for QR, old directions are no longer conjugate.

    def __init__(self, problem: ConicProblem, costs: Costs, settings: Settings) -> None:
        super().__init__(problem, costs, settings)
        height, width = problem.A.shape
        self.bytes = _QR_BYTES * height * width
        self.setup = _QR_ENTRY_SECONDS * height * width + _QR_FLOPS * height**2 * width / FLOPS
        self.step = costs.product

    @cached_property
    def _dense(self) -> tuple[np.ndarray | None, np.ndarray]:
        """A basis of the null space of Fᵀ, and A on it."""
        A = self.problem.A.toarray()
        free = self.problem.layout.free
        if not free:
            return None, A
        orthogonal, _ = linalg.qr(A[:, :free], check_finite=False)
        basis = orthogonal[:, free:]
        return basis, basis.T @ A

    def prepare(self, scaling: Scaling) -> Solver:
        basis, A = self._dense
        if not len(A):
            return np.zeros_like
        scaled = scaling.scaled(A)
        packed, *_ = linalg.lapack.dgeqrf(scaled.T, lwork=_QR_WORKSPACE * len(A), overwrite_a=1)
        upper = np.asfortranarray(packed[: len(A)])
        if upper.shape[0] < len(A) or not upper.diagonal().all():
            raise np.linalg.LinAlgError("The equalities are dependent.")

        def solve(right: np.ndarray) -> np.ndarray:
            return linalg.lapack.dpotrs(upper, right)[0]

        return solve if basis is None else lambda right: basis @ solve(basis.T @ right)


def ladder(problem: ConicProblem, settings: Settings) -> list[Strategy]:
    """The strategies that pay on this problem, in the order in which to try them."""
    costs = Costs(problem)
    qr = Orthogonal(problem, costs, settings)
    if qr.setup < _QR_ALONE_SECONDS:
        return [qr]
    single = Cholesky(problem, costs, settings, np.float32)
    double = Cholesky(problem, costs, settings, np.float64)
    memory.require(
        single.bytes,
        f"The Schur complement of {len(problem.b):,} equalities",
        'Use a lower degree, sparse=True, sosfw.tighten, or solver="scs".',
    )
    rungs: list[Strategy] = [double if double.bytes < memory.capacity() else single]
    for cheaper in (single, Diagonal(problem, costs, settings)):
        if cheaper.typical < _CHEAPER_SHARE * rungs[0].typical:
            rungs.insert(0, cheaper)
    if qr.setup < _QR_LAST_SECONDS and qr.bytes < memory.capacity():
        rungs.append(qr)
    return rungs


def is_cheap(rungs: list[Strategy]) -> bool:
    """Whether an accurate iteration takes next to no time."""
    return rungs[-1].setup + rungs[-1].costs.eigenvalues < _CHEAP_SECONDS
