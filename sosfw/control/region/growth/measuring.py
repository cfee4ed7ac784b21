"""What rays show of a round's answer: up to which level it holds, and how large its set is."""

import itertools
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy import linalg

from sosfw.control.region.growth.design import Ansatz, Coefficients, Objective
from sosfw.control.region.growth.program import RoundProgram
from sosfw.control.sampling import frames
from sosfw.control.sampling.rays import WIDE_GRID, Rays, crossing
from sosfw.polynomials import read
from sosfw.polynomials.evaluation import Powers
from sosfw.sos.parameters import Family, Values, exact_values

_RAYS = 256  # times the square of the dimension of the sphere,
_HIGHEST_DIMENSION = 3  # which counts as no more than this
_EDGE_GRID = WIDE_GRID[16:-16:3]  # radii from 1/64 to 64, among which the edge is looked for
# The multiples of the edge's radius at which the requirements are sampled.
_RADII = np.r_[0.01, 0.03, np.geomspace(0.1, 0.7, 8), np.linspace(0.75, 1.6, 18), 2, 2.5, 3.2, 4, 6]
_SLOPE_STEPS = 1000  # V's slope at the edge is taken over a step of the radius divided by this
_LEAST_SLOPE = 0.1  # so that a flat stretch of V does not outweigh all the other rays
_LEAST_LEVEL = 1e-9


@dataclass(frozen=True, eq=False)
class Measurement:
    """What rays show of some coefficients.

    Attributes:
        level: The least V at which a requirement fails, or 1 if that is less.
        size: The volume or β, up to that level.
        costs: How fast the volume falls as each coefficient of V rises.
        frame: An ellipsoid near {V ≤ 1}.
        edge: Points at which V is 1, as rows.
    """

    level: float
    size: float
    costs: np.ndarray
    frame: np.ndarray
    edge: np.ndarray


class Measurer:
    """The polynomials that the rays judge, as functions of the coefficients of V and the inputs."""

    def __init__(self, goal: Objective, ansatz: Ansatz, program: RoundProgram) -> None:
        self._shape = goal.shape
        self._loop = ansatz.loop
        self._moving = [program.V, *program.inputs]
        self._parameters = tuple(p for moving in self._moving for p in moving.parameters)
        self._V = self._family(program.V.old)
        self._V_monomials = Powers(self._loop.exponents(ansatz.V))
        self._required = list(map(self._family, program.required))
        self._denominators = program.denominators
        self._bounds = [self._family(bound) for _, bound in program.loop.remainders]

    def slowest_decay(self, coefficients: Coefficients) -> float:
        """Return the rate at which V falls near the equilibrium, in the slowest direction."""
        loop, at = self._loop, self._values(coefficients)
        H = frames.hessian(loop, self._V.at(at))
        if frames.definiteness(H) < frames.NEARLY_SINGULAR:
            return 0.0
        # The first requirements are the decreases, one for each denominator.
        decreases = zip(self._required, self._denominators, strict=False)
        rates = []
        for (decrease, denominator), corner in itertools.product(decreases, loop.corners):
            eigenvalues, _ = linalg.eigh(frames.hessian(loop, decrease.at(at), corner), H)
            rates.append(eigenvalues[0] / denominator)
        return min(rates)

    @np.errstate(all="ignore")
    def measure(self, coefficients: Coefficients, frame: np.ndarray) -> Measurement:
        """Sample the set along rays that are spread over the frame."""
        loop, at = self._loop, self._values(coefficients)
        count = _RAYS * min(max(len(frame) - 1, 1), _HIGHEST_DIMENSION) ** 2
        rays, radii = self._to_the_edge(Rays.spread(loop, frame, count), at)
        if not len(rays):
            return Measurement(0, 0, np.zeros(0), frame, np.zeros(0))
        level = self._level(rays, radii, at)
        # The slope of V against the logarithm of the radius. Lowering V by δ moves the edge out by
        # the share δ / slope.
        V = rays.profile(self._V.at(at))
        rise = V(radii * (1 + 1 / _SLOPE_STEPS)) - V(radii)
        slopes = np.maximum(rise * _SLOPE_STEPS, _LEAST_SLOPE)
        weights = (radii**loop.dimension / slopes)[:, 0]
        edge = rays.points(radii)[:, 0]
        costs = weights @ self._V_monomials(edge) / weights.sum()
        at_level = radii * max(level, _LEAST_LEVEL) ** (1 / np.maximum(slopes, 1))
        at_level = np.minimum(at_level, rays.wall_radii[:, None])
        if self._shape is None:
            size = (at_level**loop.dimension).sum() / count * abs(np.linalg.det(frame))
        else:
            size = rays.profile(loop.polynomial(self._shape))(at_level).min()
        frame = frames.refitted(frame, rays, radii[:, 0])
        return Measurement(level, float(size), costs, frame, edge)

    def _family(self, expr: sp.Expr) -> Family:
        variables = self._loop.variables
        return Family(read(expr).over(variables + self._parameters), len(variables))

    def _values(self, coefficients: Coefficients) -> Values:
        flat = np.concatenate(coefficients[: len(self._moving)]).tolist()
        return exact_values(dict(zip(self._parameters, flat, strict=True)))

    def _to_the_edge(self, rays: Rays, at: Values) -> tuple[Rays, np.ndarray]:
        """Return the rays that reach V = 1, and the radii at which they do, as a column."""
        V = rays.profile(self._V.at(at))
        radii = crossing(lambda radii: 1 - V(radii), _EDGE_GRID)
        reaches = np.isfinite(radii) & (radii > 0) & (rays.wall_radii > 0)
        return rays[reaches], radii[reaches, None]

    def _level(self, rays: Rays, radii: np.ndarray, at: Values) -> float:
        """Return the least V at which a requirement is seen to fail, or 1 if that is less."""
        grid = radii * _RADII
        heights = rays.profile(self._V.at(at))(grid)
        bounds = [bound.at(at) for bound in self._bounds]
        level = 1.0
        for requirement in self._required:
            p = rays.worst(requirement.at(at), bounds)(grid)
            fails = ~(p > 0) & (grid <= rays.wall_radii[:, None])
            level = _heights_at_zeros(p, heights)[fails[:, 1:]].min(initial=level)
            if fails[:, 0].any():
                level = min(level, 0)
        return level


def _heights_at_zeros(p: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Return V where p falls to 0 between each two radii, or at the outer one if it had before."""
    inner, outer = p[:, :-1], p[:, 1:]
    was_positive = inner > 0
    share = np.clip(inner / (inner - outer), 0, 1) * was_positive
    start = np.where(was_positive, heights[:, :-1], heights[:, 1:])
    return start + np.nan_to_num(share) * (heights[:, 1:] - start)
