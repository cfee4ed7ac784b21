"""The size and the shape of a set {V ≤ level}, as rays from the equilibrium show them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosfw.control.sampling import frames
from sosfw.control.sampling.functions import evaluated
from sosfw.control.sampling.rays import MOST_VALUES, Profile, Rays, cheapest, crossing
from sosfw.control.system import Dynamics
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial
from sosfw.polynomials.evaluation import values
from sosfw.sos.model import Domain

SHARES = np.r_[0.01, 0.03, np.linspace(0.1, 1, 19)]  # of the way to the edge, at which to sample
_INWARDS = np.geomspace(1 / 32, 64, 160)  # the inverses of radii, to find a ray's last exit

# Rays for each state.
_FRAME_RAYS = 64  # to fit a frame
_SIZE_RAYS = 128  # to compare sizes
_EXTENT_RAYS = 256  # to find the extent
_FRAME_FITS = 2  # each along the rays of the last frame
_VOLUME_RAYS = 2048  # for each state after the first,
_MOST_VOLUME_STATES = 4  # of which so many count
_SHELLS = 32  # of equal volume, that are looked at between a ray's first and last exit
# A wall cuts off about half of the rays, so there are twice as many for each, up to this many.
_MOST_DOUBLINGS = 4
_SHADOW_RAYS = 30_000
_BENT_SHADOW_RAYS = 1024  # instead, if the system has equalities
_RIM_RAYS = 360  # more, which aim at the rim of the frame's shadow
_SECTORS = 45  # of a half turn, in each of which a shadow keeps its longest ray

_ON_AN_EQUALITY = 1e-9  # how far a point may miss one, against the size of its terms
_FLATTEST_ELLIPSOID = 1e-14  # the least `definiteness` of a quadratic that is taken as one


@dataclass(frozen=True, eq=False)
class Body:
    """The part of {V ≤ level} that obeys the system's walls and equalities.

    Of an angle that was recast, one turn counts.
    """

    system: Dynamics
    V: sp.Expr
    level: float

    @cached_property
    def frame(self) -> np.ndarray:
        """A matrix that takes the unit ball to about this set, in the deviations of the states."""
        if self._is_ellipsoid:
            H = frames.hessian(self.system, self._V)
            return frames.of_quadratic(H) * math.sqrt(2 * self.level)
        frame = frames.natural_frame(self.system, self._V)
        for _ in range(_FRAME_FITS):
            rays = Rays.spread(self.system, frame, _FRAME_RAYS * len(frame))
            frame = frames.refitted(frame, rays, self.radii(rays))
        return frame

    def rays(self, count: int) -> Rays:
        """Return an even number of rays that reach the edge at a radius of about 1."""
        return Rays.spread(self.system, self.frame, count)

    def radii(self, rays: Rays) -> np.ndarray:
        """Return where each ray first leaves the set."""
        below_level = self.system.polynomial(sp.Rational(self.level) - self.V)
        return np.minimum(rays.reach(below_level), rays.wall_radii)

    def cloud(self, rays: Rays) -> tuple[Rays, np.ndarray]:
        """Return the rays that cross the set, and radii that sample it out to its edge."""
        radii = self.radii(rays)
        crosses = np.isfinite(radii) & (radii > 0)
        return rays[crosses], radii[crosses, None] * SHARES

    def contains(self, points: Any) -> Any:
        """As `Region.contains`."""
        system = self.system
        x = _as_array(points, system.states) - np.array(system.equilibrium, dtype=float)
        inside = np.isfinite(x).all(axis=-1) & (self.room(x) >= 0)
        for h in map(system.polynomial, system.equalities):
            inside &= np.abs(self._values(h, x)) <= _ON_AN_EQUALITY * system.term_sizes(h).sum()
        return inside if inside.ndim else bool(inside)

    def room(self, points: np.ndarray) -> np.ndarray:
        """Return numbers that are nonnegative at the deviations within the set's inequalities."""
        sides = [self._values(self.system.polynomial(g), points) for g in self.system.walls]
        if self.level < math.inf:
            sides.append(1 - self.heights(points) / self.level)
        return np.min([np.ones(points.shape[:-1]), *sides], axis=0)

    def heights(self, points: np.ndarray) -> np.ndarray:
        """Return V at these deviations."""
        return self._values(self._V, points)

    def edge(self, count: int) -> np.ndarray:
        """Return about so many deviations on the edge of the set, or at the natural distance."""
        system = self.system
        paired = count + count % 2
        if math.isinf(self.level):
            return Rays.spread(system, np.diag(system.scales), paired).directions[:count]
        rays, radii = self.cloud(self.rays(paired * 2 ** min(len(system.walls), _MOST_DOUBLINGS)))
        return self._deviations(rays, radii[:, -1:])[:count, 0]

    def shadow(self, places: list[int], points: np.ndarray) -> np.ndarray:
        """As `room`, for the set's projection on the two states at these places."""
        plane = np.linalg.cholesky((self.frame @ self.frame.T)[np.ix_(places, places)])
        to_disc = np.linalg.inv(plane).T
        outline = self._outline(places, plane) @ to_disc
        wanted = points[..., places] @ to_disc
        reach = _reach_towards(outline, np.arctan2(wanted[..., 1], wanted[..., 0]))
        room = 1 - np.linalg.norm(wanted, axis=-1) / reach
        return np.minimum(room, self._wall_shadow(places, points))

    def volume(self) -> float:
        """As `Region.volume`."""
        if self.system.is_curved:
            raise ModelError("The region lies on the surface of its equalities, so has no volume.")
        if math.isinf(self.level):
            return math.inf
        n = len(self.frame)
        unit_ball = math.pi ** (n / 2) / math.gamma(n / 2 + 1)
        ellipsoid = unit_ball * abs(float(np.linalg.det(self.frame)))
        if self._is_ellipsoid and not self.system.walls:
            return ellipsoid
        rays = self.rays(2 if n == 1 else _VOLUME_RAYS * min(n - 1, _MOST_VOLUME_STATES))
        room = self._room_along(rays)
        outer = _last_exit(room)
        inner = np.minimum(crossing(room), outer)
        # A ray may leave the set and enter it again.
        shells = np.linspace(inner**n, outer**n, _SHELLS + 1, axis=1)
        is_inside = room(((shells[:, 1:] + shells[:, :-1]) / 2) ** (1 / n)) > 0
        return ellipsoid * float(np.mean(inner**n + (outer**n - inner**n) * is_inside.mean(axis=1)))

    def size(self) -> float:
        """Return a rough volume, also on a surface, to compare sets of one system by."""
        count = _SIZE_RAYS * len(self.frame)
        _, radii = self.cloud(self.rays(count))
        mean = (radii[:, -1] ** self.system.dimension).sum() / count
        return float(mean * abs(np.linalg.det(self.frame)))

    def extent(self) -> np.ndarray:
        """Return the least and the greatest deviation of each state, as two rows."""
        count = len(self.system.states)
        if math.isinf(self.level):
            return self._extent_of_walls()
        if self._is_ellipsoid and not self.system.walls:
            return np.outer([-1, 1], np.linalg.norm(self.frame, axis=1))
        rays = self.rays(_EXTENT_RAYS * count)
        if self.system.is_curved:
            rays, radii = self.cloud(rays)
            points = rays.points(radii)[..., :count].reshape(-1, count)
            return np.array([points.min(axis=0, initial=0), points.max(axis=0, initial=0)])
        return np.array([[self._end(rays, j, sign) for j in range(count)] for sign in (1, -1)])

    @property
    def _V(self) -> Polynomial:
        return self.system.polynomial(self.V)

    @cached_property
    def _is_ellipsoid(self) -> bool:
        if self.system.equalities or not (self._V.powers.sum(axis=1) == 2).all():
            return False
        return frames.definiteness(frames.hessian(self.system, self._V)) > _FLATTEST_ELLIPSOID

    def _end(self, rays: Rays, j: int, sign: int) -> float:
        """Return the deviation of state j at which sign times it is least."""

        def cost(tried: Rays) -> np.ndarray:
            return sign * tried.directions[:, j] * _last_exit(self._room_along(tried))

        least, _ = cheapest(cost, rays, self.frame)
        return sign * min(least, 0.0) + 0.0  # The sum turns -0.0 into 0.0.

    def _extent_of_walls(self) -> np.ndarray:
        system = self.system
        box = Domain.read(system.space).mapped(lambda g: g.over(system.x)).box(len(system.x))
        endless = np.array([-np.inf, np.inf])
        ends = [box[:, system.x.index(x)] if x in system.x else endless for x in system.deviations]
        return np.array(ends).T

    def _outline(self, places: list[int], plane: np.ndarray) -> np.ndarray:
        """Return points of the projection, among which are some near each part of its edge."""
        frame = self.frame
        rays = self.rays(_BENT_SHADOW_RAYS if self.system.equalities else _SHADOW_RAYS)
        # On an ellipsoid, these rays end on the edge of the shadow.
        turn = np.linspace(0, 2 * np.pi, _RIM_RAYS, endpoint=False)
        rim = np.c_[np.cos(turn), np.sin(turn)] @ np.linalg.solve(plane, frame[places]) @ frame.T
        rays, radii = self.cloud(rays + replace(rays[:_RIM_RAYS], directions=rim))
        # A ray that bends may be furthest out before its end.
        points = self._deviations(rays, radii if self.system.is_curved else radii[:, -1:])
        return points[..., places].reshape(-1, 2)

    def _wall_shadow(self, places: list[int], points: np.ndarray) -> np.ndarray:
        """Return the room that those walls leave which involve only these states."""
        shown = {self.system.deviations[j] for j in places}
        walls = tuple(g for g in self.system.walls if g.free_symbols <= shown)
        within_walls = Body(replace(self.system, walls=walls), self.V, math.inf)
        return within_walls.room(points[..., : len(self.system.states)])

    def _deviations(self, rays: Rays, radii: np.ndarray) -> np.ndarray:
        if self.system.is_curved:
            return rays.points(radii)[..., : len(self.system.x)]
        return radii[..., None] * rays.directions[:, None]

    @np.errstate(all="ignore")
    def _values(self, p: Polynomial, points: np.ndarray) -> np.ndarray:
        """Return a polynomial of x, at points whose last axis holds the deviations."""
        system = self.system
        x = evaluated(system.meanings, system.deviations, points) if system.meanings else points
        rows = x.reshape(-1, x.shape[-1])
        p = p.over(system.x)
        batches = np.array_split(rows, 1 + len(rows) * len(p.keys) // MOST_VALUES)
        return np.concatenate([values(p, batch) for batch in batches]).reshape(x.shape[:-1])

    def _room_along(self, rays: Rays) -> Profile:
        """Return a function of the radius that is positive inside the set."""
        system = self.system
        V = rays.profile(self._V)
        walls = [rays.profile(system.polynomial(g)) for g in system.walls]
        turning_rate = np.abs(rays.directions[:, system.periodic]).max(axis=1, initial=0)[:, None]

        def room(radii: np.ndarray) -> np.ndarray:
            sides = [1 - V(radii) / self.level, *(wall(radii) for wall in walls)]
            return np.minimum(np.min(sides, axis=0), 1 - turning_rate * radii / np.pi)

        return room


def _last_exit(room: Profile) -> np.ndarray:
    """Return where each ray leaves the set for the last time."""
    inverse = crossing(lambda inverses: -room(1 / inverses), _INWARDS)
    return 1 / np.maximum(inverse, _INWARDS[0])


def _reach_towards(outline: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return how far some points of the plane reach at the wanted angles."""
    angles = np.arctan2(outline[:, 1], outline[:, 0])
    lengths = np.hypot(outline[:, 0], outline[:, 1])
    longest_first = np.argsort(-lengths)
    sectors = np.floor(angles[longest_first] * _SECTORS / np.pi)
    longest = longest_first[np.unique(sectors, return_index=True)[1]]
    return np.interp(wanted, angles[longest], lengths[longest], period=2 * np.pi)


def _as_array(points: Any, states: tuple[sp.Symbol, ...]) -> np.ndarray:
    """Return the user's points, checked, with the states on the last axis."""
    if isinstance(points, Mapping):
        if points.keys() != set(states):
            raise ModelError(f"A point needs a value for each of {list(states)}, and no other.")
        points = np.stack(np.broadcast_arrays(*(points[x] for x in states)), axis=-1)
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"points must be real numbers, not {points!r}.") from None
    if len(states) == 1 and array.shape[-1:] != (1,):
        array = array[..., None]
    if array.shape[-1:] != (len(states),):
        raise ModelError(
            f"points must have one column for each of the {len(states)} states, but their "
            f"shape is {array.shape}."
        )
    return array
