"""A statement's polynomial as a function: its values, and local descent on its domain."""

import contextlib
import warnings
from typing import Any

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import exact
from sosfw.sos.constraint import Constraint
from sosfw.sos.frame import Frame
from sosfw.sos.matching import log_scales

_ROUNDING = 1e-14


class Function:
    """A polynomial in scaled variables, divided by `size`. A matrix gives its least eigenvalue."""

    def __init__(self, p: Polynomial, powers: np.ndarray) -> None:
        values = np.ldexp(p.floats, log_scales(p.powers, powers))
        self.size = float(np.abs(values[p.powers.any(axis=1)]).max(initial=0.0)) or 1.0
        self._values, self._count, self._rows = values / self.size, len(powers), p.rows
        # Each term as a product of a few (variable, power) factors, padded with power 0.
        width = int((p.powers > 0).sum(axis=1).max(initial=0))
        self._variables = np.argsort(p.powers == 0, axis=1, kind="stable")[:, :width]
        self._powers = np.take_along_axis(p.powers, self._variables, axis=1)
        self._span = int(self._powers.max(initial=0)) + 1
        self._places = self._variables * self._span + self._powers
        if p.rows:
            rows = p.exponents[:, self._count :]
            self._entries = rows.argmax(axis=1), p.rows - 1 - rows[:, ::-1].argmax(axis=1)

    def __call__(self, u: np.ndarray) -> float:
        return self.with_gradient(u)[0] if self._rows else float(self._terms(u).sum())

    def gradient(self, u: np.ndarray) -> np.ndarray:
        return self.with_gradient(u)[1]

    def magnitude(self, u: np.ndarray) -> float:
        """The sum of the terms' sizes, which sets the rounding error."""
        return float(np.abs(self._terms(u)).sum())

    def direction(self, u: np.ndarray) -> np.ndarray:
        """The least eigenvector of a matrix. Empty for a scalar."""
        if not self._rows:
            return np.zeros(0)
        matrix = np.zeros((self._rows, self._rows))
        terms = self._terms(u)
        np.add.at(matrix, self._entries, np.where(np.abs(terms) < 1e150, terms, 0.0))
        return np.linalg.eigh(matrix / 2 + matrix.T / 2)[1][:, 0]

    def with_gradient(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        values, table = self._values, self._table(u)
        if self._rows:
            y = self.direction(u)
            values = values * y[self._entries[0]] * y[self._entries[1]]
        factors, gradient = table[self._places], np.zeros(self._count)
        slopes = self._powers * table[self._places - (self._powers > 0)]
        for k in range(factors.shape[1]):
            others = factors[:, :k].prod(axis=1) * factors[:, k + 1 :].prod(axis=1)
            gradient += np.bincount(self._variables[:, k], values * slopes[:, k] * others, len(u))
        return float(values @ factors.prod(axis=1)), gradient

    def _terms(self, u: np.ndarray) -> np.ndarray:
        return self._values * self._table(u)[self._places].prod(axis=1)

    def _table(self, u: np.ndarray) -> np.ndarray:
        """Each power of each variable once, as raising to a power is slow."""
        return np.vander(u, self._span, increasing=True).ravel()


class Landscape:
    """The objective and domain of a constraint without unknowns, in a frame's coordinates u."""

    def __init__(self, constraint: Constraint, frame: Frame, index: int = 0) -> None:
        self.statement, self._centre = constraint, np.array(frame.centre, dtype=float)
        self.powers = frame.powers[index][: len(frame.centre)]
        shifted = constraint._shifted(frame.centre)
        self.objective = Function(shifted._polynomial, self.powers)
        self.inequalities = [Function(g, self.powers) for g in shifted._domain.inequalities]
        self.equalities = [Function(h, self.powers) for h in shifted._domain.equalities]

    def point(self, u: np.ndarray) -> np.ndarray:
        """x."""
        return self._centre + np.ldexp(u, self.powers)

    def height(self, u: np.ndarray) -> float:
        """The objective at u, or +inf outside the domain. Terms that cancel are summed exactly."""
        value = self.objective(u)
        if not np.isfinite(value * self.objective.size) or not self.feasible(u):
            return np.inf
        if abs(value) > 1e-6 * self.objective.magnitude(u):
            return value * self.objective.size
        point = exact(np.r_[self.point(u), self.objective.direction(u)])
        return float(self.statement._polynomial.at(point))

    def feasible(self, u: np.ndarray) -> bool:
        """Whether u is in the domain, up to the rounding of each constraint's terms."""
        slacks = [(g, g(u)) for g in self.inequalities] + [(h, -abs(h(u))) for h in self.equalities]
        return bool(np.isfinite(u).all()) and all(
            slack >= -_ROUNDING * (g.magnitude(u) + 0.1) for g, slack in slacks
        )

    def descend(self, start: np.ndarray) -> np.ndarray:
        """A local minimiser near `start`, or wherever the local method gave up."""
        from scipy.optimize import minimize

        if not len(start):
            return start
        kinds = ("ineq", self.inequalities), ("eq", self.equalities)
        limits = [{"type": kind, "fun": g, "jac": g.gradient} for kind, own in kinds for g in own]
        how: dict[str, Any] = {"method": "SLSQP", "constraints": limits, "options": {"ftol": 1e-16}}
        if not limits:
            how = {"method": "L-BFGS-B", "options": {"ftol": 0, "gtol": 1e-14, "maxiter": 500}}
        path = [start]

        def note(u: np.ndarray) -> None:
            """SLSQP's own test lets it go on long after it has stopped moving."""
            path.append(u.copy())
            if not np.abs(u).max() < 1e9 or (len(path) > 3 and np.ptp(path[-3:], 0).max() < 1e-11):
                raise StopIteration

        with warnings.catch_warnings(action="ignore"), contextlib.suppress(StopIteration):
            found = minimize(
                self.objective, start, jac=self.objective.gradient, callback=note, **how
            )
            path.append(found.x)
        return self.inside(next((u for u in reversed(path) if np.abs(u).max() < 1e9), start))

    def inside(self, u: np.ndarray) -> np.ndarray:
        """Newton steps onto the equalities, and just inside the inequalities that u touches."""
        moved, rooms = u, dict.fromkeys(self.equalities, 0.0)
        for _ in range(10):
            for g in self.inequalities:
                if g(moved) < (room := _ROUNDING * g.magnitude(moved) / 2):
                    rooms[g] = room
            system = np.array([[*g.gradient(moved), room - g(moved)] for g, room in rooms.items()])
            if not rooms or not np.isfinite(system).all():
                break
            moved = moved + np.linalg.lstsq(system[:, :-1], system[:, -1])[0]
            if self.feasible(moved):
                u = moved
                if all(g(u) >= 0 for g in self.inequalities):
                    break
        return u
