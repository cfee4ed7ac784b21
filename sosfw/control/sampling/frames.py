"""Ellipsoids near a set. Each is held as a frame: a matrix that maps the unit ball to it."""

import numpy as np

from sosfw.control.sampling.rays import Rays
from sosfw.control.system import Dynamics
from sosfw.polynomials import Polynomial
from sosfw.polynomials.evaluation import Powers

# A Hessian with less `definiteness` than this is not inverted.
NEARLY_SINGULAR = 1e-12
_RIDGE = 1e-9  # of the trace, which keeps a frame that was fitted to a flat set invertible


def hessian(system: Dynamics, p: Polynomial, corner: np.ndarray | None = None) -> np.ndarray:
    """Return the Hessian by x at the equilibrium, with the remainders at 0.

    The parameters are at this corner, or else at the first.
    """
    corner = system.corners[0] if corner is None else corner
    count = len(system.x)
    quadratic = p[p.powers[:, :count].sum(axis=1) == 2]
    point = np.r_[np.ones(count), corner, np.zeros(len(system.variables) - count - len(corner))]
    coefficients = Powers(quadratic.powers)(point) * quadratic.floats
    powers = quadratic.powers[:, :count].astype(float)
    return powers.T @ (coefficients[:, None] * powers) - np.diag(coefficients @ powers)


def definiteness(matrix: np.ndarray) -> float:
    """Return the least eigenvalue once the diagonal is scaled to 1, or 0 if it cannot be."""
    if not (matrix.diagonal() > 0).all():
        return 0.0
    roots = np.sqrt(matrix.diagonal())
    return float(np.linalg.eigvalsh(matrix / roots / roots[:, None])[0])


def of_quadratic(H: np.ndarray) -> np.ndarray:
    """Return the frame of {xᵀHx ≤ 1}."""
    return np.linalg.inv(np.linalg.cholesky(H)).T


def natural_frame(system: Dynamics, V: Polynomial) -> np.ndarray:
    """Return an ellipsoid of the system's natural size, shaped as V is near the equilibrium."""
    scales = dict(zip(system.x, system.scales.tolist(), strict=True))
    units = np.array([scales.get(x, 1.0) for x in system.deviations])
    H = hessian(system, V)
    if system.equalities or definiteness(H) < NEARLY_SINGULAR:
        return np.diag(units)
    frame = of_quadratic(H)
    return frame / (np.linalg.norm(frame, axis=1) / units).max()


def refitted(frame: np.ndarray, rays: Rays, radii: np.ndarray) -> np.ndarray:
    """Return an ellipsoid near the set that the rays leave at these radii."""
    dimension = len(frame)
    leaves = np.isfinite(radii) & (radii > 0)
    if rays.system.is_curved or leaves.sum() < 2 * dimension:
        return frame
    edge = np.linalg.solve(frame, (rays.directions[leaves] * radii[leaves, None]).T)
    moments = dimension * edge @ edge.T / leaves.sum()
    return frame @ np.linalg.cholesky(moments + _RIDGE * np.trace(moments) * np.eye(dimension))
