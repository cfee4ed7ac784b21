"""Trajectories of the true dynamics, and their other equilibria."""

from dataclasses import replace

import numpy as np

from sosfw.control.sampling.functions import TINY, evaluated
from sosfw.control.sampling.rays import Rays
from sosfw.control.system import Dynamics

# Trajectories. Lengths are in the caller's units.
_STEPS = 600
_DISCRETE_STEPS = 60
_STEP_LENGTH = 0.02
_FAR_OUT = 50  # the distance from the origin at which a trajectory is given up
_FIELD_CHANGE = 0.15  # the share by which the field may change in half a step
_LONGER = 2  # the factor on the time step, after one that is kept
_SHORTER = 0.25  # and after one that is refused

# Newton's method for other equilibria. Lengths are in units of the frame.
_START_RAYS = 16
_START_RADII = (1.1, 2.3, 5)
_NEWTON_STEPS = 20
_DIFFERENCE_STEP = 1e-6
_LONGEST_MOVE = 3
_APART = 0.05  # a root must lie beyond this to count as another one
_RIDGE = 1e-12  # which keeps the normal equations invertible
_CONVERGED = 1e-8  # the residual of a root, against the largest slope of its equation
_OVERFLOW = 1e100

# The test for escapes. Lengths are in units of the frame.
_ESCAPE_RAYS = 32
_ESCAPE_START = 4  # the distance of each start
_ESCAPED = 1e5  # A point has escaped if it gets this far,
_ESCAPE_STEPS = 90  # in so many steps.
_STEPS_PER_DISTANCE = 5  # a step is the point's distance divided by this


def motion(system: Dynamics, points: np.ndarray, index: int = 0) -> np.ndarray:
    """Return x', or x⁺ - x, for the field at `index`.

    The last axis of `points` holds the deviations of the states, and then the parameters.
    """
    source = system.before_recasting
    if source.needs_enclosure:
        components = source.true[index]
    else:
        field = source.fields[index]
        components = tuple(f / field.denominator for f in field.numerators)
    values = evaluated(components, source.x + source.parameters, points)
    return values - points[..., : len(components)] if system.discrete else values


@np.errstate(all="ignore")
def trajectories(system: Dynamics, starts: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the points of each trajectory, by start and then by step. Far out, they are NaN.

    Steps are those of Runge and Kutta's method, each about a fiftieth of `units` long.
    """
    stepper = _Integrator(system, starts, units)
    path = [np.array(starts, dtype=float)]
    for _ in range(_DISCRETE_STEPS if system.discrete else _STEPS):
        moved = path[-1] + stepper.move(path[-1])
        path.append(np.where(stepper.length(moved) < _FAR_OUT, moved, np.nan))
    return np.stack(path, axis=1)


class _Integrator:
    """The steps of many trajectories. The time step differs among them."""

    def __init__(self, system: Dynamics, starts: np.ndarray, units: np.ndarray) -> None:
        self._system = system
        self._units = units
        self._parameter_rates = np.zeros((len(starts), starts.shape[1] - len(units)))
        self._time = np.full((len(starts), 1), np.inf)

    def length(self, vectors: np.ndarray) -> np.ndarray:
        """Return that of each row, in the units, as a column. It is never quite 0."""
        scaled = vectors[:, : len(self._units)] / self._units
        return np.linalg.norm(scaled, axis=1, keepdims=True) + TINY

    def move(self, x: np.ndarray) -> np.ndarray:
        """Return the next step from each row. One that is far from Euler's is refused, and is 0."""
        k1 = self._slope(x)
        if self._system.discrete:
            return k1
        time = np.minimum(self._time, _STEP_LENGTH / self.length(k1))
        # A step must also be short against the time in which the field changes.
        change = self._slope(x + time / 2 * k1) - k1
        time = np.minimum(time, _FIELD_CHANGE * time * self.length(k1) / self.length(change))
        k2 = self._slope(x + time / 2 * k1)
        k3 = self._slope(x + time / 2 * k2)
        k4 = self._slope(x + time * k3)
        move = time / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        is_stable = ~(self.length(move - time * k1) > self.length(time * k1) / 2)
        self._time = time * np.where(is_stable, _LONGER, _SHORTER)
        return move * is_stable

    def _slope(self, points: np.ndarray) -> np.ndarray:
        return np.c_[motion(self._system, points), self._parameter_rates]


@np.errstate(all="ignore")
def other_equilibria(system: Dynamics, frame: np.ndarray) -> np.ndarray:
    """Return the deviations of those that Newton's method finds from around the frame, as rows.

    V's decrease may touch 0 at such a point and nowhere near, so rays would miss it.
    """
    count = len(frame)
    points = _newton_starts(system, frame)
    # No move, and then one along each axis of the frame.
    probes = _DIFFERENCE_STEP * np.pad(frame.T, ((1, 0), (0, len(system.parameters))))
    for _ in range(_NEWTON_STEPS):
        values = _rest_equations(system, points[:, None] + probes)
        slopes = (values[:, 1:] - values[:, :1]).mT * (1 / _DIFFERENCE_STEP)
        sizes = np.abs(slopes).max(axis=2, keepdims=True) + 1 / _OVERFLOW
        jacobian = slopes / sizes
        residuals = values[:, 0, :, None] / sizes
        normal = jacobian.mT @ jacobian + _RIDGE * np.eye(count)
        moves = np.linalg.solve(normal, jacobian.mT @ residuals)[..., 0]
        points[:, :count] -= np.clip(moves, -_LONGEST_MOVE, _LONGEST_MOVE) @ frame.T
    distances = np.linalg.norm(np.linalg.solve(frame, points[:, :count].T), axis=0)
    has_converged = np.abs(residuals).max(axis=(1, 2)) < _CONVERGED
    return points[has_converged & (distances > _APART), :count]


def _newton_starts(system: Dynamics, frame: np.ndarray) -> np.ndarray:
    unit = Rays.spread(system, frame, _START_RAYS)
    rays = unit[:0]
    for radius in _START_RADII:
        rays += replace(unit, directions=radius * unit.directions)
    x = rays.points(np.ones(1))[:, 0, : len(frame)] if system.is_curved else rays.directions
    return np.c_[x, rays.parameters]


def _rest_equations(system: Dynamics, points: np.ndarray) -> np.ndarray:
    """Return the motion, and then the user's equalities. A value that overflows becomes 1."""
    values = motion(system, points)
    if system.is_curved:
        off_surface = evaluated(system.equalities, system.x, points[..., : len(system.x)])
        values = np.concatenate([values, off_surface], axis=2)
    return np.where(np.abs(values) < _OVERFLOW, values, 1.0)


@np.errstate(all="ignore")
def escapes(system: Dynamics, frame: np.ndarray) -> bool:
    """Whether a trajectory from around the frame seems to run to infinity, by Euler's method."""
    count = len(frame)
    to_ball = np.linalg.inv(frame).T
    rays = Rays.spread(system, _ESCAPE_START * frame, _ESCAPE_RAYS)
    points = np.c_[rays.directions, rays.parameters]
    for _ in range(_ESCAPE_STEPS):
        moves = motion(system, points)
        distances = np.linalg.norm(points[:, :count] @ to_ball, axis=1)
        if (distances > _ESCAPED).any():
            return True
        if not system.discrete:
            lengths = np.linalg.norm(moves @ to_ball, axis=1) + TINY
            moves = moves * (distances / _STEPS_PER_DISTANCE / lengths)[:, None]
        points[:, :count] += moves
    return False
