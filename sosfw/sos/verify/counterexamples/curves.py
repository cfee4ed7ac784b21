"""Follow a polynomial outwards along the curves on which it is flat.

(y - x²)² + x/1000 falls without limit, but only where its terms cancel to dozens of digits. So the
valley is followed by continuation, in rational arithmetic with a few hundred bits. Each stride
prolongs the last, and Newton's method then finds the floor at right angles to it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from sosfw.polynomials import Polynomial
from sosfw.polynomials.polynomial import KNOWN, exact
from sosfw.polynomials.rationals import as_fraction, rounded_down
from sosfw.polynomials.ring import ring_of, to_flint
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.points import moments
from sosfw.sos.points.landscape import Landscape
from sosfw.sos.points.point import FeasiblePoint

# Variables, up to which valleys are followed, and the furthest mean from which that starts.
_MOST_VARIABLES = 8
_FURTHEST_START = 1e12
# Steps are rounded to this grid, and this weight holds a point on its constraints.
_GRID = fmpq(1, 2**600)
_STIFF = fmpq(2**700)
# The first stride of a walk that may climb, and of one that only descends, in units of u.
_LONG_STRIDE = fmpq(1, 16)
_SHORT_STRIDE = fmpq(1, 4096)
# The most strides. Each is so many times the last if that worked, and a quarter of it if not.
_STRIDES = 200
_STRIDE_GROWTH = 3
# The strides in a row that may fail: before the walk has gone down at all, and after.
_FIRST_FAILURES = 1
_LATER_FAILURES = 5
# A valley is level if a stride this long lowers the polynomial, at unit size, by less than this.
_LEVEL_STRIDE = 10**9
_LEVEL_FALL = fmpq(1, 10**17)
# Newton's method: the most steps, the first one's length in strides, and the gain at which it
# rests.
_NEWTON_STEPS = 30
_NEWTON_REACH = 4
_RESTING_GAIN = fmpq(1, 10**18)


class _Place(NamedTuple):
    """A point z = (x, y), and the polynomial's value there."""

    value: fmpq
    z: list[fmpq]


def far_points(landscape: Landscape, candidate: Candidate, index: int) -> Iterator[FeasiblePoint]:
    """Yield the negative ends of the valleys that lead out from the moments' mean, and from 0."""
    p = candidate.model.constraints[index].polynomial
    if p[p.unknowns != KNOWN].degree == p.degree:
        return  # Far out, the leeway of the unknowns excuses any value.
    if spread := moments.spread(candidate, index):
        yield from _valley_ends(landscape, np.clip(spread.mean, -_FURTHEST_START, _FURTHEST_START))
    origin = landscape.coordinates.to_u(np.zeros(len(landscape.coordinates.centre)))
    yield from _valley_ends(landscape, origin)


def _valley_ends(landscape: Landscape, u: np.ndarray) -> Iterator[FeasiblePoint]:
    """Yield the lowest point of each valley that leads down from near u, along a variable."""
    statement, count = landscape.statement, len(u)
    y = landscape.objective.direction(u)
    free = [*statement.used.tolist(), *range(count, count + len(y))]
    if len(y):  # The length of a matrix's y does not matter, so its largest entry stays.
        free.remove(count + int(np.argmax(np.abs(y))))
    if not 1 < len(free) <= _MOST_VARIABLES:
        return
    floor = _Floor(landscape, free)
    start = exact(np.r_[landscape.coordinates.to_x(u), y])
    # Long strides miss a sharp bend, and Newton's method may settle on the ridge inside it.
    # So short ones set out again from the lowest place that those came to, and only descend.
    ends: list[_Place] = []
    for length, may_climb in ((_LONG_STRIDE, True), (_SHORT_STRIDE, False)):
        for direction in _open_directions(landscape, len(free)):
            if end := floor.followed(start, direction * length, may_climb):
                ends.append(end)
                if end.value < 0 and (point := _as_point(landscape, end.z)):
                    yield point
        if ends:
            start = min(ends, key=lambda end: end.value).z


def _open_directions(landscape: Landscape, size: int) -> Iterator[fmpq_mat]:
    """Yield a unit column for each side of a variable that the domain's box leaves open."""
    statement = landscape.statement
    box = statement.domain.box(len(landscape.coordinates.centre))
    for place, j in enumerate(statement.used.tolist()):
        for sign, end in zip((-1, 1), box[:, j], strict=True):
            if np.isinf(end):
                yield fmpq_mat([[sign if k == place else 0] for k in range(size)])


def _as_point(landscape: Landscape, z: list[fmpq]) -> FeasiblePoint | None:
    count = len(landscape.coordinates.centre)
    x, y = z[:count], z[count:]
    if not (point := landscape.feasibility.beside(x)):
        return None
    height = landscape.statement.polynomial.at(point.x + y) / (sum(v**2 for v in y) or 1)
    return replace(point, y=y, height=float(height))


class _Floor:
    """The statement as a function of z = (x, y), with exact derivatives in the `free` u."""

    def __init__(self, landscape: Landscape, free: list[int]) -> None:
        p, domain = landscape.statement.polynomial, landscape.statement.domain
        self._is_late = landscape.is_late
        self._ring = ring_of(p.exponents.shape[1])
        scales = exact(np.r_[landscape.coordinates.scales, np.ones(p.rows)])
        self._units = {j: scales[j] for j in free}
        self._f = self._at_unit_size(p, landscape.objective.size)
        self._gradient = self._slopes(self._f)
        self._hessian = list(map(self._slopes, self._gradient))
        functions, first_equality = landscape.functions, len(domain.inequalities)
        sizes = [*functions.inequalities.sizes[:first_equality], *functions.equalities.sizes]
        self._constraints = [(g, self._slopes(g)) for g in map(self._at_unit_size, domain, sizes)]
        self._equalities = set(range(first_equality, len(self._constraints)))

    def followed(self, z: list[fmpq], stride: fmpq_mat, may_climb: bool) -> _Place | None:
        """The lowest place of a walk along the floor, or None if there is no floor near z.

        The walk goes on until the floor is well below 0, or is clearly level or rising.
        """
        if not (start := self._settled(z, stride)):
            return None
        here = lowest = start
        height, failures = 1 + abs(start.value), 0
        for _ in range(_STRIDES):
            there = self._settled(self._moved(here.z, stride), stride)
            ceiling = start.value + height if may_climb else lowest.value
            if not there or there.value > ceiling:
                stride, failures = stride / 4, failures + 1
                if failures > (_FIRST_FAILURES if lowest is start else _LATER_FAILURES):
                    break
                continue
            stride, failures = self._between(here, there) * _STRIDE_GROWTH, 0
            is_level = lowest.value - there.value <= _LEVEL_FALL and _length(stride) > _LEVEL_STRIDE
            here = there
            if here.value < lowest.value:
                lowest = here
            if here.value < -height or is_level:
                break
        return lowest

    def _settled(self, z: list[fmpq], stride: fmpq_mat) -> _Place | None:
        """The floor across the stride from z, or None if Newton's method does not come to rest.

        It takes full steps: in a narrow, curved valley, shorter ones would crawl.
        """
        if self._is_late():
            return None
        active, reach = set(self._equalities), _NEWTON_REACH * _length(stride)
        along_stride = stride * stride.transpose() * (_STIFF / reach**2)
        for _ in range(_NEWTON_STEPS):
            gradient, hessian, strain = self._penalised(z, active)
            step = (hessian + along_stride).solve(-gradient)
            if abs((gradient.transpose() * step)[0, 0]) + strain < _RESTING_GAIN:
                return _Place(self._f(*z), z)
            if _length(step) > reach:
                step *= reach / _length(step)
            z, reach = self._moved(z, step), 2 * reach
        return None

    def _penalised(self, z: list[fmpq], active: set[int]) -> tuple[fmpq_mat, fmpq_mat, fmpq]:
        """The gradient and Hessian of f, with `active` constraints penalised, and the penalty.

        A constraint that fails at z becomes active.
        """
        gradient = fmpq_mat([[slope(*z)] for slope in self._gradient])
        hessian = fmpq_mat([[slope(*z) for slope in row] for row in self._hessian])
        strain = fmpq(0)
        for k, (g, slopes) in enumerate(self._constraints):
            if (value := g(*z)) < 0 or k in active:
                active.add(k)
                normal = fmpq_mat([[slope(*z)] for slope in slopes])
                gradient += normal * (_STIFF * value)
                hessian += normal * normal.transpose() * _STIFF
                strain += _STIFF * value**2
        for a in range(len(self._units)):
            hessian[a, a] += _GRID  # so that a flat direction leaves it invertible
        return gradient, hessian, strain

    def _between(self, one: _Place, other: _Place) -> fmpq_mat:
        return fmpq_mat([[(other.z[j] - one.z[j]) / unit] for j, unit in self._units.items()])

    def _moved(self, z: list[fmpq], step: fmpq_mat) -> list[fmpq]:
        moved = list(z)
        for (j, unit), change in zip(self._units.items(), step.entries(), strict=True):
            moved[j] += unit * rounded_down(change, _GRID)
        return moved

    def _slopes(self, p: fmpq_mpoly) -> list[fmpq_mpoly]:
        return [p.derivative(j) * unit for j, unit in self._units.items()]

    def _at_unit_size(self, p: Polynomial, size: float) -> fmpq_mpoly:
        return to_flint(p, self._ring) / as_fraction(size)


def _length(column: fmpq_mat) -> fmpq:
    return max(map(abs, column.entries()))
