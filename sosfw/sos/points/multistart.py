"""Local minimisers from many starts at once, as guesses. Nothing here is checked or trusted.

Newton's method runs on an augmented Lagrangian, and reaches the last digits, which a face needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.solvers import Settings
from sosfw.sos.points.derivatives import Derivatives
from sosfw.tolerances import TOLERANCES

# The most Newton steps. Once one start has come to rest, the others get twice its steps and some.
_MOST_STEPS = 150
_SPARE_STEPS = 10
# A start has come to rest at a step this short, if its constraints are so many times nearer to met.
_RESTING_STEP = 1e-7
_FEASIBILITY_FACTOR = 1e3
# The first trust radius. It grows to twice a step that helps, and shrinks to a third of any other.
_FIRST_RADIUS = 0.7
# A step helps unless it raises the merit by more than this share.
_ROUNDING = 1e-12
# The multipliers are updated after a step this short.
_SETTLED_STEP = 0.05
# The factors by which the penalty grows: when steps are short but constraints still fail, when
# those fail by far, and in all.
_STALLED_GROWTH = 5
_FAR_GROWTH = 2
_MOST_GROWTH = 1e3
# A start is given up if it is this near to rest, and so many more steps like its last would leave
# it above the ceiling by this share.
_NEAR_REST = 1e-2
_HOPED_STEPS = 10
_ABOVE_CEILING = 1e-3
# This is added to each curvature, so that a flat direction gives a finite step.
_LEAST_CURVATURE = 1e-7
_SECONDS_PER_STEP = 4e-4  # by estimate, whatever the size


@dataclass
class _Walkers:
    """The starts that are still descending. Each array has a row for each."""

    u: np.ndarray
    values: np.ndarray  # of f, and then of each constraint
    multipliers: np.ndarray
    penalty: np.ndarray
    radius: np.ndarray

    def only(self, mask: np.ndarray) -> "_Walkers":
        return _Walkers(*(array[mask] for array in vars(self).values()))


class Multistart:
    """Minimises f subject to each g ≥ 0 and each h = 0.

    Attributes:
        seconds: The time that its descents have taken so far, by estimate.
    """

    def __init__(
        self, f: Polynomial, inequalities: Sequence[Polynomial], equalities: Sequence[Polynomial]
    ) -> None:
        self.functions = Derivatives([f, *inequalities, *equalities])
        self.seconds = 0.0
        self._least_multipliers = np.r_[
            np.zeros(len(inequalities)), np.full(len(equalities), -np.inf)
        ]

    def minimisers(
        self, starts: np.ndarray, ceiling: float, settings: Settings
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the rows of `starts` come to rest, and f there at unit size.

        A row is given up once it nears a minimum above `ceiling`, or above that of another row.
        """
        walkers = self._set_out(starts)
        most_penalty = _MOST_GROWTH * walkers.penalty.max()
        rested = [np.zeros((0, starts.shape[1]))]
        quickest = _MOST_STEPS
        for count in range(_MOST_STEPS):
            if not len(walkers.u) or count > 2 * quickest + _SPARE_STEPS or settings.remaining <= 0:
                break
            self.seconds += _SECONDS_PER_STEP + len(walkers.u) * self.functions.seconds
            length, hoped = self._step(walkers)
            violation = self._update_multipliers(walkers, length, most_penalty)
            is_resting = np.maximum(length, _FEASIBILITY_FACTOR * violation) < _RESTING_STEP
            if is_resting.any():
                rested.append(walkers.u[is_resting])
                ceiling = min(ceiling, walkers.values[is_resting, 0].min())
                quickest = min(quickest, count)
            is_near_rest = np.maximum(length, violation) < _NEAR_REST
            is_beaten = is_near_rest & (hoped > ceiling + _ABOVE_CEILING * (1 + abs(ceiling)))
            is_in_reach = np.abs(walkers.u).max(axis=1) < TOLERANCES.near
            walkers = walkers.only(~is_resting & ~is_beaten & is_in_reach)
        u = np.vstack(rested)
        return u, self.functions.values(u)[:, 0]

    def _set_out(self, starts: np.ndarray) -> _Walkers:
        """Walkers whose penalty outweighs f's slope. With constraints, inside the unit box."""
        constraints = len(self._least_multipliers)
        u = np.clip(starts, -1, 1) if constraints else starts
        slopes = np.abs(self.functions.gradients(u)[:, 0]).max(axis=1, keepdims=True)
        return _Walkers(
            u,
            self.functions.values(u),
            multipliers=np.zeros((len(u), constraints)),
            penalty=2 + 2 * slopes,
            radius=np.full(len(u), _FIRST_RADIUS),
        )

    def _step(self, walkers: _Walkers) -> tuple[np.ndarray, np.ndarray]:
        """Move each walker if that helps. Return its full step's length and hoped-for merit."""
        step = self._newton(walkers)
        length = np.abs(step).max(axis=1)
        taken = np.minimum(length, walkers.radius)
        step *= (taken / (length + 1e-300))[:, None]
        values = self.functions.values(walkers.u + step)
        before, after = self._merit(walkers.values, walkers), self._merit(values, walkers)
        helps = after <= before + _ROUNDING * (1 + np.abs(before))
        walkers.radius = np.where(helps, np.maximum(walkers.radius, 2 * taken), taken / 3)
        walkers.u = walkers.u + step * helps[:, None]
        walkers.values = np.where(helps[:, None], values, walkers.values)
        return length, after - _HOPED_STEPS * np.abs(before - after)

    def _update_multipliers(
        self, walkers: _Walkers, length: np.ndarray, most_penalty: float
    ) -> np.ndarray:
        """Update the multipliers and penalties. Return each walker's worst violation."""
        suggested = self._suggested_multipliers(walkers.values, walkers)
        changes = np.abs(suggested - walkers.multipliers)
        violation = (changes / walkers.penalty).max(axis=1, initial=0)
        is_settled = length < _SETTLED_STEP
        walkers.multipliers = np.where(is_settled[:, None], suggested, walkers.multipliers)
        growth = np.where(violation > 1, _FAR_GROWTH, 1)
        growth = np.where(is_settled & (violation > length), _STALLED_GROWTH, growth)
        walkers.penalty = np.minimum(walkers.penalty * growth[:, None], most_penalty)
        return violation

    def _suggested_multipliers(self, values: np.ndarray, walkers: _Walkers) -> np.ndarray:
        moved = walkers.multipliers - walkers.penalty * values[:, 1:]
        return np.maximum(moved, self._least_multipliers)

    def _merit(self, values: np.ndarray, walkers: _Walkers) -> np.ndarray:
        """The augmented Lagrangian, at these values of f and the constraints."""
        suggested = self._suggested_multipliers(values, walkers)
        terms = (suggested**2 - walkers.multipliers**2) / (2 * walkers.penalty)
        return values[:, 0] + terms.sum(axis=1)

    def _newton(self, walkers: _Walkers) -> np.ndarray:
        """Newton's step on the merit, with negative curvature turned round."""
        u = walkers.u
        suggested = self._suggested_multipliers(walkers.values, walkers)
        weights = np.c_[np.ones(len(u)), -suggested]
        slopes = self.functions.gradients(u)
        is_active = suggested > self._least_multipliers
        active = slopes[:, 1:] * np.sqrt(walkers.penalty * is_active)[:, :, None]
        hessians = self.functions.hessians(u, weights) + active.mT @ active
        gradients = slopes.mT @ weights[:, :, None]
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessians))
        scaled = (axes.mT @ gradients) / (np.abs(curvatures) + _LEAST_CURVATURE)[:, :, None]
        return -(axes @ scaled)[:, :, 0]
