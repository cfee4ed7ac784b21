"""The linear-quadratic regulator, with which the search for a feedback begins."""

from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg

from sosfw.control.decimals import SHORT_DIGITS
from sosfw.control.region.growth import Design
from sosfw.control.region.start import quadratic
from sosfw.control.system import Dynamics, checks
from sosfw.control.system.expressions import decimal
from sosfw.errors import ModelError, NoCertificate

# A growing feedback keeps this share of the rate of the regulator's slowest mode. Size alone would
# lead to a loop that is hardly stable.
_DECAY_SHARE = 0.05
_NOISE = 1e-12  # a gain below this share of the input's largest is rounding


def regulator(system: Dynamics, Q: Any, R: Any) -> Design:
    """Return that of the linearisation, with its cost as V. Q and R are the user's weights.

    With parameters or several fields, it is that of their mean.
    """
    A = _mean_jacobian(system, system.x)
    B = _mean_jacobian(system, system.inputs)
    Q = _weights(Q, len(system.x), "Q")
    R = _weights(R, len(system.inputs), "R")
    try:
        P, K = _riccati(A, B, Q, R, system.discrete)
        modes = np.linalg.eigvals(A - B @ K)
        is_stable = checks.all_decay(system, modes)
    except (np.linalg.LinAlgError, ValueError):
        is_stable = False
    if not is_stable:
        raise NoCertificate(
            "No linear feedback stabilises the linearisation, so there is none to start from: the "
            "inputs do not reach a mode that fails to decay."
        )
    sizes = np.abs(K) / np.sqrt(P.diagonal())
    K[sizes < _NOISE * sizes.max(axis=1, keepdims=True)] = 0
    feedback = {u: _linear(-gains, system) for u, gains in zip(system.inputs, K, strict=True)}
    rates = 1 - np.abs(modes) ** 2 if system.discrete else -2 * modes.real
    return Design(quadratic(P, system), feedback, decay=_DECAY_SHARE * rates.min())


def _mean_jacobian(system: Dynamics, by: tuple[sp.Symbol, ...]) -> np.ndarray:
    jacobians = [system.jacobian(f, corner, by) for f in system.fields for corner in system.corners]
    return np.mean([np.array(jacobian, dtype=float) for jacobian in jacobians], axis=0)


def _riccati(
    A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray, discrete: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix P of the optimal cost, and the gain K of the optimal input -Kx."""
    if discrete:
        P = linalg.solve_discrete_are(A, B, Q, R)
        return P, np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    P = linalg.solve_continuous_are(A, B, Q, R)
    return P, np.linalg.solve(R, B.T @ P)


def _linear(gains: np.ndarray, system: Dynamics) -> sp.Expr:
    return sp.Add(*(decimal(g, SHORT_DIGITS) * x for g, x in zip(gains, system.x, strict=True)))


def _weights(value: Any, size: int, name: str) -> np.ndarray:
    """Return the argument Q or R as a symmetric positive definite matrix."""
    try:
        given = np.array(1.0 if value is None else value, dtype=float)
        matrix = given if given.ndim == 2 else np.diag(np.broadcast_to(given, size))
        if matrix.shape == (size, size) and np.isfinite(matrix).all():
            symmetric = (matrix + matrix.T) / 2
            np.linalg.cholesky(symmetric)
            return symmetric
    except (TypeError, ValueError, np.linalg.LinAlgError):
        pass
    raise ModelError(
        f"{name} must be a positive definite {size} × {size} matrix, or its diagonal, "
        f"not {value!r}."
    )
