"""Polynomials along curves that leave the equilibrium, and where they first fail to be positive."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sosfw import clock
from sosfw.control.sampling.functions import evaluated
from sosfw.control.sampling.geodesics import Geodesics
from sosfw.control.system import Dynamics
from sosfw.polynomials import Polynomial
from sosfw.polynomials.evaluation import Powers, values

# From radii, with a row for each ray, to values of the same shape.
Profile = Callable[[np.ndarray], np.ndarray]

WIDE_GRID = 2.0 ** np.arange(-10, 10.1, 0.25)
MOST_VALUES = 10**6  # of monomials, that are held in memory at once

_NEARLY_REAL = 1e-6  # a root counts as real if its imaginary part is below this share of it
# Points on a circle or a sphere start this share of their spacing past an axis.
_OFFSET = 0.382
_REFINEMENTS = 2  # how often the cell of a grid that holds a crossing is divided,
_REFINED_POINTS = 7  # each time by so many points

# The search for the cheapest ray. Its steps are in units of the frame.
_ROUNDS_PER_STATE = 30
_RAYS_PER_ROUND = 32
_SHRINK = 0.3  # the factor on the step, after a round that gains little
_FIRST_STEP = 0.1
_FINEST_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Rays:
    """Straight lines in the user's states, or geodesics where equalities confine those.

    Attributes:
        directions: A row for each ray: its velocity in the deviations of the states.
        parameters: A row for each ray: its values of the parameters.
    """

    system: Dynamics
    directions: np.ndarray
    parameters: np.ndarray

    @staticmethod
    def spread(system: Dynamics, frame: np.ndarray, count: int) -> "Rays":
        """Return an even number of rays, evenly over the image of the unit sphere under `frame`."""
        directions = _sphere(len(frame), count) @ frame.T
        corners = system.corners
        return Rays(system, directions, corners[np.arange(count) // 2 % len(corners)])

    def __len__(self) -> int:
        return len(self.directions)

    def __getitem__(self, chosen: Any) -> "Rays":
        return Rays(self.system, self.directions[chosen], self.parameters[chosen])

    def __add__(self, other: "Rays") -> "Rays":
        directions = np.vstack([self.directions, other.directions])
        return Rays(self.system, directions, np.vstack([self.parameters, other.parameters]))

    def points(self, radii: np.ndarray) -> np.ndarray:
        """Return the values of all variables, on a new last axis. Each remainder is 1."""
        system = self.system
        radii = np.broadcast_to(radii, (len(self), np.shape(radii)[-1]))
        if system.is_curved:
            x = self._geodesics.points(radii)
        else:
            x = radii[..., None] * self.directions[:, None]
            if system.meanings:
                x = evaluated(system.meanings, system.deviations, x)
        others = np.c_[self.parameters, np.ones((len(self), len(system.remainders)))]
        return np.concatenate([x, np.repeat(others[:, None], radii.shape[1], axis=1)], axis=2)

    def profile(self, p: Polynomial) -> Profile:
        """Return p as a function of the radius, with each remainder at 1."""
        clock.watch()
        if self.system.equalities:
            return lambda radii: values(p, self.points(radii))
        highest_first = self._coefficients(p).T[::-1, :, None]

        def horner(radii: np.ndarray) -> np.ndarray:
            total = highest_first[0] + 0 * radii
            for coefficient in highest_first[1:]:
                total *= radii
                total += coefficient
            return total

        return horner

    def worst(self, p: Polynomial, bounds: list[Polynomial], slack: float = 1.0) -> Profile:
        """Return a lower bound on p, for remainders up to `slack` times the roots of `bounds`."""
        if not bounds:
            return self.profile(p)
        bound_profiles = list(map(self.profile, bounds))
        remainder_powers = p.powers[:, -len(bounds) :]
        cofactors = [
            (powers, self.profile(p[(remainder_powers == powers).all(axis=1)]))
            for powers in np.unique(remainder_powers, axis=0)
        ]

        def lower_bound(radii: np.ndarray) -> np.ndarray:
            sizes = slack * np.sqrt(np.abs([bound(radii) for bound in bound_profiles]))
            terms = []
            for powers, cofactor in cofactors:
                if powers.any():
                    used = powers > 0
                    largest = (sizes[used] ** powers[used, None, None]).prod(axis=0)
                    terms.append(-np.abs(cofactor(radii)) * largest)
                else:
                    terms.append(cofactor(radii))
            return np.sum(terms, axis=0)

        return lower_bound

    def reach(self, p: Polynomial) -> np.ndarray:
        """Return for each ray the radius up to which p stays positive. It may be 0 or inf."""
        if self.system.equalities:
            return crossing(self.profile(p))
        coefficients = self._coefficients(p)
        coefficients = coefficients[:, np.argmax(coefficients.any(axis=0)) :]
        starts_positive = coefficients[:, 0] > 0
        degree = coefficients.shape[1] - 1
        if not degree:
            return np.where(starts_positive, np.inf, 0.0)
        # The eigenvalues of this companion matrix are the inverses of the roots.
        companion = np.tile(np.eye(degree, k=-1), (len(self), 1, 1))
        chosen = coefficients[starts_positive]
        companion[starts_positive, 0] = -chosen[:, 1:] / chosen[:, :1]
        inverses = np.linalg.eigvals(companion)
        is_real = np.abs(inverses.imag) <= _NEARLY_REAL * np.abs(inverses)
        largest = np.where(is_real, inverses.real, 0).max(axis=1)
        with np.errstate(divide="ignore"):
            return np.where(starts_positive, 1 / np.abs(np.maximum(largest, 0)), 0.0)

    @cached_property
    def wall_radii(self) -> np.ndarray:
        """For each ray, the radius at which it meets a wall, or inf."""
        reaches = [self.reach(self.system.polynomial(g)) for g in self.system.walls]
        return np.min([np.full(len(self), np.inf), *reaches], axis=0)

    def _coefficients(self, p: Polynomial) -> np.ndarray:
        """Return those of p in rising powers of the radius, with a row for each straight ray."""
        degrees = p.powers[:, : len(self.system.x)].sum(axis=1)
        by_degree = p.floats[:, None] * (degrees[:, None] == np.arange(degrees.max(initial=0) + 1))
        monomials = Powers(p.powers)
        batches = np.array_split(self._at_radius_one, 1 + len(self) * len(degrees) // MOST_VALUES)
        return np.vstack([monomials(batch) @ by_degree for batch in clock.watched(batches)])

    @cached_property
    def _at_radius_one(self) -> np.ndarray:
        return self.points(np.ones(1))[:, 0]

    @cached_property
    def _geodesics(self) -> Geodesics:
        return Geodesics(self.system, self.directions)


@np.errstate(all="ignore")
def crossing(profile: Profile, grid: np.ndarray = WIDE_GRID) -> np.ndarray:
    """As `Rays.reach`, for any function, as far as a grid of radii shows it."""
    heights = profile(grid[None])
    has_failed = ~(heights > 0)
    first_failure = has_failed.argmax(axis=1)
    rows = np.arange(len(heights))
    radii = np.broadcast_to(grid, heights.shape)
    after = first_failure
    for _ in range(_REFINEMENTS):
        start = radii[rows, np.maximum(after - 1, 0)]
        radii = np.linspace(start, radii[rows, after], _REFINED_POINTS, axis=1)
        heights = profile(radii)
        after = np.maximum((~(heights > 0)).argmax(axis=1), 1)
    above, below = heights[rows, after - 1], heights[rows, after]
    share = np.clip(np.nan_to_num(above / (above - below)), 0, 1)
    interpolated = radii[rows, after - 1] + share * (radii[rows, after] - radii[rows, after - 1])
    return np.where(has_failed.any(axis=1), interpolated * (first_failure > 0), np.inf)


def cheapest(
    cost: Callable[[Rays], np.ndarray], rays: Rays, frame: np.ndarray, finest: float = _FINEST_STEP
) -> tuple[float, Rays]:
    """Return the least cost of a ray, and that ray, by a random search from the best of `rays`.

    Args:
        finest: The step, in units of the frame, at which the search ends.
    """
    costs = cost(rays)
    best, lowest = rays[[costs.argmin()]], costs.min()
    dimension = len(frame)
    if rays.system.is_curved or dimension == 1:
        return float(lowest), best
    random = np.random.default_rng(0)
    step = _FIRST_STEP
    for _ in range(_ROUNDS_PER_STATE * dimension):
        if step < finest or not 0 < abs(lowest) < np.inf:
            break
        copies = best[[0] * _RAYS_PER_ROUND]
        moves = step * random.normal(size=(_RAYS_PER_ROUND, dimension)) @ frame.T
        nearby = replace(copies, directions=copies.directions + moves)
        costs = cost(nearby)
        has_gained_enough = costs.min() < lowest - abs(lowest) * step**2 / 4
        if not has_gained_enough:
            step *= _SHRINK
        if costs.min() < lowest:
            best, lowest = nearby[[costs.argmin()]], costs.min()
    return float(lowest), best


@lru_cache(maxsize=16)
def _sphere(dimension: int, count: int) -> np.ndarray:
    """Return unit vectors in opposite pairs: evenly spaced, on a Fibonacci spiral, or random."""
    places = np.arange(count // 2) + _OFFSET
    if dimension == 2:
        angles = 2 * np.pi * places / count
        points = np.c_[np.cos(angles), np.sin(angles)]
    elif dimension == 3:
        heights = 2 * places / count
        angles = np.pi * (3 - 5**0.5) * places
        circle = np.c_[np.cos(angles), np.sin(angles)]
        points = np.c_[circle * np.sqrt(1 - heights**2)[:, None], heights]
    else:
        points = np.random.default_rng(0).normal(size=(len(places), dimension))
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return np.stack([points, -points], axis=1).reshape(-1, dimension)
