"""Curves from the equilibrium that stay on the surface of a system's equalities.

They are followed in short steps, each with a return to the surface by Newton's method. All of
that is in the natural units u = x / scales.
"""

from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from sosfw.control.sampling.functions import TINY, evaluated
from sosfw.control.system import Dynamics

# The radii at which a curve is stored. They are closest where the edge of a region usually lies.
_RADII = np.r_[0, np.geomspace(1e-3, 0.5, 24), np.linspace(0.6, 8, 60), np.geomspace(8.5, 99, 24)]
_BEFORE_THE_END = 1 - 1e-12  # so that the last radius too has a stored point after it
_NEWTON_STEPS = 3
_RIDGE = 1e-13  # of the largest entry, for equalities whose gradients are dependent


class Geodesics:
    """One curve for each row of `directions`, which is its velocity at the start."""

    def __init__(self, system: Dynamics, directions: np.ndarray) -> None:
        self._system = system
        self._directions = directions

    def points(self, radii: np.ndarray) -> np.ndarray:
        """Return x on a new last axis, for radii with a row for each curve."""
        places = np.interp(radii, _RADII, np.arange(len(_RADII)) * _BEFORE_THE_END)
        rows = np.arange(len(self._directions))[:, None]
        before = places.astype(int)
        share = (places % 1)[..., None]
        between = self._path[rows, before] * (1 - share) + self._path[rows, before + 1] * share
        return self._projected(between) * self._system.scales

    @cached_property
    def _path(self) -> np.ndarray:
        """The points at `_RADII`, by curve and then by radius."""
        heading = self._directions / self._system.scales
        speed = np.linalg.norm(heading, axis=1, keepdims=True)
        path = [np.zeros_like(self._directions)]
        heading -= self._normal_part(path[0], heading)
        for step in np.diff(_RADII):
            heading *= speed / (np.linalg.norm(heading, axis=1, keepdims=True) + TINY)
            u = self._projected(path[-1] + step * heading)
            heading = u - path[-1]
            heading -= self._normal_part(u, heading)
            path.append(u)
        return np.stack(path, axis=1)

    def _projected(self, u: np.ndarray) -> np.ndarray:
        system = self._system
        for _ in range(_NEWTON_STEPS):
            residuals = evaluated(system.equalities, system.x, u * system.scales)
            u = u - _shortest_solution(self._jacobian(u), residuals[..., None])
        return u

    def _normal_part(self, u: np.ndarray, vector: np.ndarray) -> np.ndarray:
        jacobian = self._jacobian(u)
        return _shortest_solution(jacobian, jacobian @ vector[..., None])

    def _jacobian(self, u: np.ndarray) -> np.ndarray:
        system = self._system
        slopes = evaluated(_gradients(system.equalities, system.x), system.x, u * system.scales)
        return slopes.reshape(*u.shape[:-1], len(system.equalities), len(system.x)) * system.scales


def _shortest_solution(jacobian: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the shortest v with jacobian · v = column, for stacks of both."""
    gram = jacobian @ jacobian.mT
    gram += np.eye(gram.shape[-1]) * (_RIDGE * gram.max(axis=(-1, -2), keepdims=True) + TINY)
    return (jacobian.mT @ np.linalg.solve(gram, columns))[..., 0]


@lru_cache(maxsize=16)
def _gradients(exprs: tuple[sp.Expr, ...], x: tuple[sp.Symbol, ...]) -> tuple[sp.Expr, ...]:
    return tuple(expr.diff(symbol) for expr in exprs for symbol in x)
