"""Nesterov-Todd scalings for a stack of equal cones.

A scaling is an automorphism R of the cone, with a point λ such that x = Rλ and z = R⁻ᵀλ. The
method works on scaled vectors, near λ, which stay well conditioned while x and z approach the
boundary. After a step it multiplies R by the scaling of the new scaled pair, and so never
factors x or z themselves.

Each class has the same methods, on arrays of shape (count, size) or (count, size, size):

    primal(v), dual(v)   Rv and R⁻ᵀv
    scaled(z)            Rᵀz, over any leading axes
    weighted(z)          RRᵀz in one go: quicker, but it squares the condition number
    product(u, v)        the Jordan product u∘v
    divide(v)            the u with λ∘u = v
    spectral(f, v)       v with f applied to its eigenvalues
    least(v)             the greatest t for which v - tλ is in the cone
    advance(x, z)        the scaling of the pair that the scaled x and z stand for
    metric               RRᵀ; for PSD, the matrix W with RRᵀz = WzW
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sosfw.solvers.ipm import spectra

# Keeps a divisor from being 0.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Nonnegative:
    """R is diagonal, and `factor` holds its entries."""

    factor: np.ndarray
    point: np.ndarray

    @classmethod
    def start(cls, count: int, size: int) -> Self:
        return cls(np.ones((count, size)), np.ones((count, size)))

    @property
    def metric(self) -> np.ndarray:
        return self.factor**2

    def primal(self, v: np.ndarray) -> np.ndarray:
        return self.factor * v

    scaled = primal

    def weighted(self, z: np.ndarray) -> np.ndarray:
        return self.metric * z

    def dual(self, v: np.ndarray) -> np.ndarray:
        return v / self.factor

    def product(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return u * v

    def divide(self, v: np.ndarray) -> np.ndarray:
        return v / self.point

    def spectral(self, function: Callable[[np.ndarray], np.ndarray], v: np.ndarray) -> np.ndarray:
        return function(v)

    def least(self, v: np.ndarray) -> float:
        return (v / self.point).min()

    def advance(self, x: np.ndarray, z: np.ndarray) -> Self:
        return type(self)(self.factor * np.sqrt(x / z), np.sqrt(x * z))


@dataclass(frozen=True, eq=False)
class SecondOrder:
    """R is the matrix `factor`, for each cone."""

    factor: np.ndarray
    inverse: np.ndarray  # R⁻ᵀ
    point: np.ndarray

    @classmethod
    def start(cls, count: int, size: int) -> Self:
        identity = np.tile(np.eye(size), (count, 1, 1))
        return cls(identity, identity, identity[:, 0])

    @cached_property
    def metric(self) -> np.ndarray:
        return self.factor @ self.factor.mT

    def primal(self, v: np.ndarray) -> np.ndarray:
        return np.einsum("cij,cj->ci", self.factor, v)

    def scaled(self, z: np.ndarray) -> np.ndarray:
        return np.einsum("cji,...cj->...ci", self.factor, z)

    def weighted(self, z: np.ndarray) -> np.ndarray:
        return np.einsum("cij,cj->ci", self.metric, z)

    def dual(self, v: np.ndarray) -> np.ndarray:
        return np.einsum("cij,cj->ci", self.inverse, v)

    def product(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        result = u[:, :1] * v + v[:, :1] * u
        result[:, :1] = _dot(u, v)
        return result

    def divide(self, v: np.ndarray) -> np.ndarray:
        point = self.point
        head = _dot(_reflect(point), v) / _radius(point) ** 2
        result = (v - head * point) / point[:, :1]
        result[:, :1] = head
        return result

    def spectral(self, function: Callable[[np.ndarray], np.ndarray], v: np.ndarray) -> np.ndarray:
        head = v[:, :1]
        norm = np.sqrt(_dot(v[:, 1:], v[:, 1:]))
        high, low = function(head + norm), function(head - norm)
        return np.hstack([high + low, (high - low) * v[:, 1:] / np.maximum(norm, _TINY)]) / 2

    def least(self, v: np.ndarray) -> float:
        radius = _radius(self.point)
        unit, v = self.point / radius, v / radius
        head = _dot(_reflect(unit), v)
        tail = v[:, 1:] - (head + v[:, :1]) / (unit[:, :1] + 1) * unit[:, 1:]
        return (head - np.sqrt(_dot(tail, tail))).min()

    def advance(self, x: np.ndarray, z: np.ndarray) -> Self:
        """The step's factor is the boost to the point midway between x and z⁻¹, stretched."""
        x_radius, z_radius = _radius(x), _radius(z)
        middle = x / x_radius + _reflect(z) / z_radius
        middle /= np.sqrt(2 + 2 * _dot(x, z) / (x_radius * z_radius))
        stretch = np.sqrt(x_radius / z_radius)[:, :, None]
        step = _boost(middle) * stretch
        back = _boost(_reflect(middle)) / stretch
        point = np.einsum("cij,cj->ci", step, z)
        return type(self)(self.factor @ step, self.inverse @ back, point)


@dataclass(frozen=True, eq=False)
class Semidefinite:
    """R takes V to FVFᵀ, where F is the matrix `factor`, for each cone."""

    factor: np.ndarray
    inverse: np.ndarray  # R⁻ᵀ
    values: np.ndarray  # λ is diagonal

    @classmethod
    def start(cls, count: int, size: int) -> Self:
        identity = np.tile(np.eye(size), (count, 1, 1))
        return cls(identity, identity, np.ones((count, size)))

    @cached_property
    def point(self) -> np.ndarray:
        return self.values[:, :, None] * np.eye(self.values.shape[1])

    @cached_property
    def transposed(self) -> np.ndarray:
        return np.ascontiguousarray(self.factor.mT)

    @cached_property
    def metric(self) -> np.ndarray:
        return self.factor @ self.transposed

    def primal(self, v: np.ndarray) -> np.ndarray:
        return self.factor @ v @ self.transposed

    def scaled(self, z: np.ndarray) -> np.ndarray:
        return self.transposed @ z @ self.factor

    def weighted(self, z: np.ndarray) -> np.ndarray:
        return self.metric @ z @ self.metric

    def dual(self, v: np.ndarray) -> np.ndarray:
        return self.inverse @ v @ self.inverse.mT

    def product(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        half = u @ v
        return (half + half.mT) / 2

    def divide(self, v: np.ndarray) -> np.ndarray:
        return 2 * v / (self.values[:, :, None] + self.values[:, None, :])

    def spectral(self, function: Callable[[np.ndarray], np.ndarray], v: np.ndarray) -> np.ndarray:
        values, vectors = spectra.eigh(v)
        return (vectors * function(values)[:, None, :]) @ vectors.mT

    def least(self, v: np.ndarray) -> float:
        root = self.values**-0.5
        return spectra.least_eigenvalue(v * root[:, :, None] * root[:, None, :])

    def advance(self, x: np.ndarray, z: np.ndarray) -> Self:
        """With x = LLᵀ and LᵀzL = VΛ²Vᵀ, the step's factor is LVΛ^(-1/2)."""
        x, z = (x + x.mT) / 2, (z + z.mT) / 2
        lower = np.linalg.cholesky(x)
        squares, vectors = spectra.eigh(lower.mT @ z @ lower)
        values = np.sqrt(squares)
        step = lower @ vectors / np.sqrt(values)[:, None, :]
        back = z @ step / values[:, None, :]
        return type(self)(self.factor @ step, self.inverse @ back, values)


StackScaling = Nonnegative | SecondOrder | Semidefinite
BY_KIND: dict[str, type[StackScaling]] = {
    "nonnegative": Nonnegative,
    "soc": SecondOrder,
    "psd": Semidefinite,
}


def _dot(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The inner product in each cone, as a column."""
    return np.einsum("ci,ci->c", u, v)[:, None]


def _reflect(v: np.ndarray) -> np.ndarray:
    """(t, -u) for v = (t, u)."""
    reflected = -v
    reflected[:, 0] = v[:, 0]
    return reflected


def _radius(v: np.ndarray) -> np.ndarray:
    """√(t² - ‖u‖²) for v = (t, u)."""
    return np.sqrt(_dot(v, _reflect(v)))


def _boost(w: np.ndarray) -> np.ndarray:
    """The symmetric hyperbolic rotation that takes (1, 0) to w, where w has radius 1."""
    matrix = np.eye(w.shape[1]) + w[:, :, None] * (w / (1 + w[:, :1]))[:, None, :]
    matrix[:, 0, :] = matrix[:, :, 0] = w
    return matrix
