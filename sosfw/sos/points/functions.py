"""A constraint as functions of u in floating point, and Newton's method on its domain.

Nothing here is exact. It brings a point close enough for the tests of `feasibility.py`.
"""

import numpy as np
import scipy.linalg
from flint import fmpq

from sosfw.polynomials.evaluation import Function, Functions, Limits
from sosfw.polynomials.polynomial import exact
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Constraint, ratios
from sosfw.sos.model.definitions import settled

# The share of its terms' sizes by which rounding may make a constraint seem to fail.
ROUNDING = 1e-14
# A constraint is judged against its terms' sizes plus this, as near 0 they all vanish.
_LEAST_SIZE = 0.1
# Newton steps towards the inside of the domain, and towards its equalities alone.
_INWARD_STEPS = 10
_EQUALITY_STEPS = 20
# An equality at unit size is met once it is below this.
_MET = 1e-12
# Newton's method leaves out the directions whose singular values are below this share.
SINGULAR = 1e-10
# An equality whose pivot is below this share of the first depends on the others.
_DEPENDENT = 1e-8


def newton_step(
    slopes: np.ndarray, wanted: np.ndarray, singular: float | None = None
) -> np.ndarray:
    """The shortest step by which functions with these `slopes` would change as `wanted`."""
    return np.linalg.lstsq(slopes, wanted, singular)[0]


class LocalFunctions:
    """The polynomial and the domain of a constraint without unknowns, each at unit size.

    Attributes:
        inequalities: The scalar ones, and then the eigenvalues of each matrix.
    """

    def __init__(self, statement: Constraint, coordinates: Coordinates, index: int) -> None:
        self._domain, self._coordinates = statement.domain, coordinates
        count = len(coordinates.centre)
        powers = coordinates.powers[0][:count]
        local = statement.mapped(lambda p: p.shifted(coordinates.centre).scaled(powers))
        scalars, matrices = local.domain.inequalities, local.domain.matrices
        self.objective = Function(local.polynomial, coordinates.family(index))
        self.inequalities = (
            Limits(scalars, matrices, count) if matrices else Functions(scalars, count)
        )
        self.equalities = Functions(local.domain.equalities, count)

    def to_u(self, x: list[fmpq]) -> np.ndarray:
        """An exact point in u. The centre is taken off first, so that no digits are lost."""
        offsets = [float(a - c) for a, c in zip(x, self._coordinates.centre, strict=True)]
        return np.array(offsets) / self._coordinates.scales

    def is_nearly_feasible(self, u: np.ndarray, share: float = ROUNDING) -> bool:
        """Whether no constraint fails by more than this share of its size."""
        g, h = self.inequalities, self.equalities
        if len(g.sizes) and not (g(u) >= -share * _sizes(g, u)).all():
            return False
        return not len(h.sizes) or bool((np.abs(h(u)) <= share * _sizes(h, u)).all())

    def is_touched(self, u: np.ndarray, share: float) -> np.ndarray:
        """Whether each inequality is at most this share of its size."""
        return self.inequalities(u) <= share * _sizes(self.inequalities, u)

    def active_slopes(self, u: np.ndarray, is_touched: np.ndarray) -> np.ndarray:
        """The gradients of these inequalities, and then of every equality."""
        return np.vstack([self.inequalities.jacobian(u)[is_touched], self.equalities.jacobian(u)])

    def with_standins(self, u: np.ndarray) -> np.ndarray:
        """u with each stand-in for a root, a kink or 1/Q at its value, if they all have one."""
        if self._domain.definitions:
            return self._settled(u)
        u, h = u.copy(), self.equalities  # The equality of 1/Q is linear in it.
        for k in range(len(self._domain.denominators)):
            (j,) = ratios.places(self._domain.equalities[k])
            u[j] -= np.nan_to_num(h(u)[k] / h.jacobian(u)[k, j])
        return u

    def _settled(self, u: np.ndarray) -> np.ndarray:
        x = self._coordinates.to_x(u)
        if not np.isfinite(x).all():
            return u
        found = settled(self._domain.definitions, exact(x))
        return u if found is None else self.to_u(found)

    def pulled_inside(self, u: np.ndarray) -> np.ndarray:
        """u, moved onto the equalities and just inside the inequalities that it touches.

        It comes back as it is if Newton's method finds no such point.
        """
        if not self._domain:
            return u
        g, h = self.inequalities, self.equalities
        best = moved = u
        is_touched = np.zeros(len(g.sizes), dtype=bool)
        for _ in range(_INWARD_STEPS):
            shortfall = ROUNDING * g.magnitudes(moved) / 2 - g(moved)
            is_touched |= shortfall > 0
            slopes = self.active_slopes(moved, is_touched)
            wanted = np.r_[shortfall[is_touched], -h(moved)]
            if not len(wanted) or not np.isfinite(slopes.sum() + wanted.sum()):
                break
            moved = moved + newton_step(slopes, wanted)
            if self.is_nearly_feasible(moved):
                best = moved
                if (g(best) >= 0).all():
                    break
        return best

    def independent_equalities(self, u: np.ndarray) -> np.ndarray:
        """The places of a largest set of equalities that is independent where they hold near u."""
        h = self.equalities
        for _ in range(_EQUALITY_STEPS):
            slopes, values = h.jacobian(u), h(u)
            if not np.isfinite(slopes.sum() + values.sum()):
                return np.arange(len(h.sizes))
            if np.abs(values).max() < _MET:
                break
            u = u - newton_step(slopes, values, SINGULAR)
        triangle, order = scipy.linalg.qr(slopes.T, mode="r", pivoting=True)
        pivots = np.abs(triangle.diagonal())
        rank = (pivots > _DEPENDENT * pivots[0]).sum()
        return np.sort(order[: max(rank, 1)])


def _sizes(functions: Functions | Limits, u: np.ndarray) -> np.ndarray:
    return functions.magnitudes(u) + _LEAST_SIZE
