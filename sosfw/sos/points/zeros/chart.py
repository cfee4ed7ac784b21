"""Coordinates on a subgoal's domain: some variables are free, and equalities give the rest."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from flint import acb_poly, arb, ctx

from sosfw.polynomials.ring import by_powers, places_in
from sosfw.sos.model.subgoal import Poly, Subgoal
from sosfw.sos.points.zeros.evaluation import Evaluator

# A root in floats is real if its imaginary part is below this share of its size.
_REAL = 1e-7
# A hypothesis holds in floats down to this share of its terms' sizes.
_ROUNDING = 1e-14
# Roots of a high degree are isolated to this share of the working precision.
_SHARE_OF_PRECISION = 0.75
# Random points spread over these powers of e, in equal numbers. Most claims are decided by points
# whose coordinates are alike, and the rest by very uneven ones.
_SPREADS = (0.3, 1.0, 1.0, 2.5, 6.0)
# So large a share of their coordinates lie on the boundary, where they have this size.
_ON_THE_BOUNDARY = 0.15
NEGLIGIBLE = 1e-30


class _Dependent(NamedTuple):
    """A variable, and the coefficient of each of its powers in the equation that gives it."""

    place: int
    coefficients: dict[int, Evaluator]
    is_signed: bool

    @property
    def degree(self) -> int:
        return max(self.coefficients)

    @property
    def is_radical(self) -> bool:
        return self.coefficients.keys() == {0, self.degree}


class Chart:
    """The domain, or the part of its boundary on which some `pinned` hypotheses are 0.

    Attributes:
        is_complete: Whether the equations could be solved one after another. If not, it has no
            points.
        free: The places of the variables that may be chosen.
    """

    def __init__(self, goal: Subgoal, pinned: Sequence[Poly] = ()) -> None:
        self.goal, self.pinned = goal, list(pinned)
        self._equations = [*goal.equalities, *pinned]
        self._dependents = self._triangular()
        self.is_complete = len(self._dependents) == len(self._equations)
        dependent = {d.place for d in self._dependents.values()}
        self.free = [j for j in goal.used if j not in dependent]
        self._limits = [Evaluator(g) for g in goal.limits if g not in self.pinned]

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Those of so many random points that lie in the domain, one to a row."""
        points = np.ones((count, self.goal.ring.nvars()))
        shape = count, len(self.free)
        free = np.exp(random.normal(size=shape) * random.choice(_SPREADS, (count, 1)))
        free[random.random(shape) < _ON_THE_BOUNDARY] = NEGLIGIBLE
        is_unsigned = ~np.isin(self.free, self.goal.signed)
        points[:, self.free] = free * np.where(is_unsigned & (random.random(shape) < 0.5), -1, 1)
        for dependent in self._dependents.values():  # This picks one of several solutions.
            points[:, dependent.place] = random.normal(size=count) * free.max(axis=1, initial=1)
        points = self.completed(points[(free > NEGLIGIBLE).any(axis=1) | (not self.free)])
        return points[np.isfinite(points).all(axis=1)]

    @np.errstate(all="ignore")
    def completed(self, points: np.ndarray) -> np.ndarray:
        """The rows with each dependent variable at its nearest solution. NaN marks any outside."""
        points = points.copy() if self.is_complete else points * np.nan
        for dependent in self._dependents.values():
            options = _float_solutions(dependent, points)
            if dependent.is_signed:
                options[options < 0] = np.nan
            distances = np.nan_to_num(np.abs(options - points[:, [dependent.place]]), nan=np.inf)
            points[:, dependent.place] = options[np.arange(len(points)), distances.argmin(axis=1)]
        for limit in self._limits:
            points[~(limit.shares(points) >= -_ROUNDING)] = np.nan
        return points

    def solutions(self, point: list[arb], margin: arb) -> list[list[arb]]:
        """The points of the domain with these free coordinates, in high precision.

        Each pinned hypothesis has the value `margin` there.
        """
        points = [point] if self.is_complete else []
        for k, dependent in self._dependents.items():
            value = margin if k >= len(self.goal.equalities) else arb(0)
            points = [
                [*x[: dependent.place], root, *x[dependent.place + 1 :]]
                for x in points
                for root in _ball_solutions(dependent, x, value)
                if root > 0 or not dependent.is_signed
            ]
        return [x for x in points if all(limit.ball(x) > 0 for limit in self._limits)]

    def _triangular(self) -> dict[int, _Dependent]:
        """For the place of each equation its variable, in the order in which to solve them."""
        found: dict[int, _Dependent] = {}
        pending = dict(enumerate(self._equations))
        while pending:
            # The last to be solved has a variable that no other equation holds.
            options = [
                (self._difficulty(h, j), k, j)
                for k, h in pending.items()
                for j in places_in(h)
                if not any(other.degrees()[j] > 0 for i, other in pending.items() if i != k)
            ]
            if not options:
                break
            _, k, j = min(options)
            coefficients = {n: Evaluator(c) for n, c in by_powers(pending.pop(k), j).items()}
            coefficients.setdefault(0, Evaluator(self.goal.ring.constant(0)))
            found[k] = _Dependent(j, coefficients, j in self.goal.signed)
        return dict(reversed(found.items()))

    def _difficulty(self, h: Poly, place: int) -> tuple[bool, bool, int, int]:
        """A key that is least for the variable for which an equation is best solved."""
        is_root = any(root.place == place for root in self.goal.roots)
        powers = by_powers(h, place)
        return not is_root, len(powers) > 2, max(powers), -place


def _float_solutions(dependent: _Dependent, points: np.ndarray) -> np.ndarray:
    """For each row the real solutions, filled up with NaN."""
    degree = dependent.degree
    if dependent.is_radical:
        (low, log_low), (high, log_high) = (
            dependent.coefficients[n].scaled(points) for n in (0, degree)
        )
        ratio = -low / high
        size = np.exp((np.log(np.abs(ratio)) + log_low - log_high) / degree)
        if degree % 2:
            return (np.sign(ratio) * size)[:, None]
        return np.where(ratio >= 0, size, np.nan)[:, None] * [1, -1]
    companions = np.tile(np.eye(degree, k=-1), (len(points), 1, 1))
    leading = dependent.coefficients[degree].floats(points)
    for power, coefficient in dependent.coefficients.items():
        if power < degree:
            companions[:, power, -1] = -coefficient.floats(points) / leading
    is_finite = np.asarray(np.isfinite(companions).all(axis=(1, 2)))
    roots = np.linalg.eigvals(np.where(is_finite[:, None, None], companions, 0))
    is_real = is_finite[:, None] & (np.abs(roots.imag) <= _REAL * np.abs(roots))
    return np.where(is_real, roots.real, np.nan)


def _ball_solutions(dependent: _Dependent, point: list[arb], value: arb) -> list[arb]:
    """The real numbers at which the equation's polynomial has this value."""
    degree = dependent.degree
    c = [arb(0)] * (degree + 1)
    for power, coefficient in dependent.coefficients.items():
        c[power] = coefficient.ball(point)
    c[0] -= value
    roots: list[arb] = []
    if dependent.is_radical:
        ratio = -c[0] / c[degree]
        size = abs(ratio).root(degree)
        if ratio > 0:
            roots = [size] if degree % 2 else [size, -size]
        elif degree % 2:
            roots = [-size]
    elif degree == 2:
        width = (c[1] * c[1] - 4 * c[0] * c[2]).sqrt()
        roots = [(side * width - c[1]) / (2 * c[2]) for side in (1, -1)]
    else:
        with suppress(ValueError):  # They could not be told apart.
            tolerance = arb(2) ** -int(_SHARE_OF_PRECISION * ctx.prec)
            found = acb_poly(c).roots(tol=tolerance, maxprec=ctx.prec)
            roots = [root.real for root in found if root.imag.contains(0)]
    return [root for root in roots if root.is_finite() and not root.contains(0)]
