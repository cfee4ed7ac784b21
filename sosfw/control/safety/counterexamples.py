"""Whether a simulated trajectory shows that a system is unsafe, for the sets as they were typed.

The search works on closed sets, and in floats. A trajectory that only touches the closure of the
unsafe set, or that enters it by less than the simulation's error, shows nothing. Nor does one
that the rounding of its start has steered, as from an unstable equilibrium.
"""

from functools import cached_property

import numpy as np
from flint import arb

from sosfw.control.safety.sampling import Sets, inside, starts, window
from sosfw.control.sampling import simulation
from sosfw.control.system import Dynamics
from sosfw.errors import NoCertificate
from sosfw.sos.model.typed import Copier, Tree
from sosfw.sos.verify.faithful.values import Sample, Valuation, high_precision

# How far a simulated point may be from the true one.
_FLOW_ERROR = 1e-3  # from Runge and Kutta's steps, as a share of the width of the sets
_ROUNDING = 1e-9  # from rounding, as a share of that width or of the coordinate itself
_ON_AN_EQUALITY = 1e-12  # how far rounding a point to floats may take it off one
_START_ERROR = 1e-14  # of the width or the coordinate: well over the rounding of a start
_MOST_STEPS = 8  # in the unsafe set's closure, that are looked at on one trajectory
_STARTS = 64  # in each piece of the initial set


def require_no_counterexample(system: Dynamics, sets: Sets) -> None:
    """Raise `NoCertificate`, with its start, if a simulated trajectory reaches the unsafe set."""
    points = starts(system, sets, _STARTS)
    if not len(points):
        return
    widths = np.ptp(window(system, sets), axis=0)
    paths = simulation.trajectories(system, points, widths)
    has_stayed = np.logical_and.accumulate(inside(system, system.domain, paths) >= 0, axis=1)
    is_unsafe = np.max([inside(system, piece, paths) for piece in sets["unsafe"]], axis=0) >= 0
    for path, is_suspect in zip(paths, has_stayed & is_unsafe, strict=True):
        steps = np.flatnonzero(is_suspect)
        if len(steps) and _Trajectory(system, path, widths).reaches_unsafe(steps):
            raise _unsafe_from(system, path[0])


def _unsafe_from(system: Dynamics, start: np.ndarray) -> NoCertificate:
    centre = np.pad(np.array(system.equilibrium, float), (0, len(system.parameters)))
    point = dict(zip(system.states + system.parameters, (start + centre).tolist(), strict=True))
    shown = ", ".join(f"{x} = {value:.6g}" for x, value in point.items())
    return NoCertificate(
        "No barrier was found, and there seems to be none: a simulated trajectory from "
        f"{shown} reaches the unsafe set.",
        point=point,
    )


class _Trajectory:
    """A simulated path, beside the sets as they were typed.

    Args:
        system: With a barrier's sets.
        path: The deviations of the states, and the parameters, with a row for each step.
        widths: For each state, the width of a box that takes in the sets.
    """

    def __init__(self, system: Dynamics, path: np.ndarray, widths: np.ndarray) -> None:
        assert system.sets is not None
        self._system = system
        self._path = path
        self._widths = widths
        copier = Copier()
        self._initial = copier.condition(system.sets["initial"])
        self._unsafe = copier.condition(system.sets["unsafe"])
        self._where = copier.condition(system.where)
        self._parts = copier.parts

    def reaches_unsafe(self, steps: np.ndarray) -> bool:
        """Whether it leads from the initial set to well inside the unsafe one, within `where=`.

        Args:
            steps: Those at which it seems to be in the unsafe set.
        """
        path = self._path
        errors = self._errors(steps[-1])
        spread = np.linspace(0, len(steps) - 1, _MOST_STEPS).astype(int)
        with high_precision():
            if not self._all_in(self._initial, path[:1], _ON_AN_EQUALITY):
                return False
            for step in np.unique(steps[spread]):
                # Only a start that lies in the initial set exactly has no error.
                is_exact = step == 0 and self._all_in(self._initial, path[:1])
                around = path[[step]]
                if not is_exact:
                    around = np.vstack([around, _moved(path[step], errors)])
                if not self._all_in(self._unsafe, around):
                    continue
                if not self._all_in(self._where, path[: step + 1], _ON_AN_EQUALITY):
                    return False
                if is_exact or self._is_unsafe_from_nearby(step):
                    return True
        return False

    def _all_in(self, condition: Tree, points: np.ndarray, slack: float = 0.0) -> bool:
        samples = (_in_states(self._system, point) for point in points)
        return all(Valuation(sample, self._parts).holds(condition, slack) for sample in samples)

    def _errors(self, last_step: int) -> np.ndarray:
        """Return how far each state may be from the true trajectory, up to this step."""
        largest = np.nanmax(np.abs(self._path[: last_step + 1, : len(self._widths)]), axis=0)
        share = _ROUNDING if self._system.discrete else _FLOW_ERROR
        return self._widths * share + _ROUNDING * largest

    def _is_unsafe_from_nearby(self, step: int) -> bool:
        """Whether starts that differ by rounding lead to the same place, and so are unsafe too.

        Starts on either side of an unstable equilibrium may both be unsafe, far apart.
        """
        points = self._nearby_paths[:, step]
        drift = np.abs(points - self._path[step])[:, : len(self._widths)]
        is_together = (drift <= _FLOW_ERROR * self._widths).all()
        return bool(is_together) and self._all_in(self._unsafe, points)

    @cached_property
    def _nearby_paths(self) -> np.ndarray:
        start = self._path[0]
        errors = _START_ERROR * (self._widths + np.abs(start[: len(self._widths)]))
        return simulation.trajectories(self._system, _moved(start, errors), self._widths)


def _moved(point: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the point moved either way along each state by its error, as rows."""
    moves = np.eye(len(errors), len(point)) * errors[:, None]
    return np.vstack([point + moves, point - moves])


def _in_states(system: Dynamics, point: np.ndarray) -> Sample:
    """Return a row of a path as a point in the user's states and parameters."""
    sample = Sample()
    sample.update(zip(system.states + system.parameters, map(arb, point.tolist()), strict=True))
    for state, centre in zip(system.states, system.equilibrium, strict=True):
        sample[state] += sample.evaluated(centre)
    return sample
