"""The free variables' columns F, on whose null space the dual steps are taken."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sosfw.solvers.problem import ConicProblem

# F is kept as a dense matrix up to so many entries, or so many for each of its nonzeros.
_DENSE_ENTRIES = 100_000
_ENTRIES_PER_NONZERO = 20
# The share of the largest singular value that counts as 0, and of FᵀF's diagonal that is added.
_ROUNDING = 1e-15


class FreeColumns:
    """Least squares with F, which presolve has given full column rank."""

    def __init__(self, problem: ConicProblem) -> None:
        self.count = problem.layout.free
        if not self.count:
            return
        adjoint = problem.adjoint[: self.count]
        self._inverse: np.ndarray | None
        if self.count * len(problem.b) <= max(_DENSE_ENTRIES, _ENTRIES_PER_NONZERO * adjoint.nnz):
            self._adjoint = adjoint.toarray()
            self._matrix = self._adjoint.T
            self._inverse = np.linalg.pinv(self._matrix, _ROUNDING)
        else:
            self._adjoint = adjoint
            self._matrix = adjoint.T.tocsr()
            self._inverse = None
            gram = adjoint @ adjoint.T
            gram = (gram + sparse.diags_array(_ROUNDING * gram.diagonal())).tocsc()
            self._factor = splu(gram, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def fit(self, v: np.ndarray) -> np.ndarray:
        """The w that brings Fw nearest to v."""
        if not self.count:
            return v[:0]
        if self._inverse is not None:
            return self._inverse @ v
        # The normal equations square the errors, so they get one step of refinement.
        first = self._factor.solve(self._adjoint @ v)
        return first + self._factor.solve(self._adjoint @ (v - self._matrix @ first))

    def project(self, v: np.ndarray) -> np.ndarray:
        """The part of v in the null space of Fᵀ."""
        return v - self._matrix @ self.fit(v) if self.count else v

    def meet(self, values: np.ndarray) -> np.ndarray:
        """The least y with Fᵀy = values."""
        if self._inverse is not None:
            return self._inverse.T @ values
        return self._matrix @ self._factor.solve(values)
