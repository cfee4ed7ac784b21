"""Show in floating point that a matrix is positive semidefinite.

If a Cholesky factorisation succeeds after the diagonal has been lowered by more than its rounding
errors can add, the matrix is PSD (Rump, "Verification of positive definiteness", 2006).
"""

import math

import numpy as np
import scipy.linalg

ROUNDING = 2.0**-52  # twice the error of one operation
UNDERFLOW = 1e-290  # more than all that underflow can lose

# An estimated lift is raised by this factor, and to this share of what would do, before its test.
_SAFETY = 1.01
_LEAST_SHARE = 1e-9


def least_lift(Q: np.ndarray, units: np.ndarray, enough: float) -> float:
    """About the least δ ≥ 0 at which Q + δ·diag(units) is shown to be PSD, or inf.

    Any δ up to `enough` will do. With `enough` at 0, the answer is 0 or inf.
    """
    is_used = Q.any(axis=0) | ((units > 0) & (enough > 0))
    Q, units = Q[is_used][:, is_used], units[is_used]
    if is_definite(Q):
        return 0.0
    if not enough or not (units > 0).any():
        return math.inf
    try:
        lift = _SAFETY * max(_estimated_lift(_shrunk(Q, times=2), units), _LEAST_SHARE * enough)
    except (np.linalg.LinAlgError, ValueError):
        return math.inf
    return lift if is_definite(Q + np.diag(lift * units)) else math.inf


def is_definite(Q: np.ndarray) -> bool:
    """Whether Q is certain to be positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(_shrunk(Q))).all())
    except np.linalg.LinAlgError:
        return False


def _estimated_lift(Q: np.ndarray, units: np.ndarray) -> float:
    """The lift that makes PSD the Schur complement on the rows that can be lifted."""
    lifted, fixed = units > 0, ~(units > 0)
    factor = np.linalg.cholesky(Q[np.ix_(fixed, fixed)])
    border = scipy.linalg.solve_triangular(factor, Q[np.ix_(fixed, lifted)], lower=True)
    roots = np.sqrt(units[lifted])
    schur = (Q[np.ix_(lifted, lifted)] - border.T @ border) / roots
    return -np.linalg.eigvalsh(schur.T / roots)[0]


def _shrunk(Q: np.ndarray, times: float = 1) -> np.ndarray:
    """Q less, on the diagonal, more than rounding can add in a Cholesky factorisation."""
    return Q - np.diag(times * (len(Q) + 3) ** 2 * ROUNDING * np.abs(Q.diagonal()) + UNDERFLOW)
