"""Points of the domain that lie within about 2⁻¹²⁸ of a zero, of a corner or of infinity.

Every term of a certificate is nonnegative, so none is larger than the target at any point. At a
*probe* the target is so small that this leaves only the squares which vanish there, and to the
right order. No zero needs to be known in closed form, and a probe near no zero does no harm.
"""

import itertools
import random
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq

from sosfw import clock
from sosfw.sos.points.zeros.chart import Chart
from sosfw.sos.points.zeros.evaluation import Evaluator, log2_of

# A probe's coordinates are this many bits from those of its centre, or a small multiple.
DEPTH = 128
# The working precision. It resolves a zero of order eight, or of order two at four times the depth.
BITS = 12 * DEPTH
# The multiples of the depth that a coordinate has where its centre has 0. Near a zero on the
# boundary, the target may be linear in that coordinate and quadratic in the others.
_ORDERS = (1, 2, 4)
# The random digits of a direction. With so many, no short integer relation holds by chance.
_DIRECTION_BITS = 4 * DEPTH
# So many probes are made about each centre, and so many more about a zero.
_ABOUT_A_CENTRE = 2
_ABOUT_A_ZERO = 4
# The target is 0 at a centre if its terms cancel to so many bits at a probe.
_CANCELLED_BITS = DEPTH / 4
# At most so many simple points are tried as centres.
_MOST_CENTRES = 90

Centre = Sequence[arb | fmpq | int]  # the free coordinates of a chart


class Probe(NamedTuple):
    """A point, log₂ of the size of each coordinate, and log₂ of a bound on the target there."""

    x: list[arb]
    logs: np.ndarray
    log_target: float
    is_near_a_zero: bool


class Prober:
    """Makes the probes on one chart. The caller sets FLINT's precision to `BITS`."""

    def __init__(self, chart: Chart) -> None:
        self._chart, self._random = chart, random.Random(0)
        target = chart.goal.target
        self._target = Evaluator(target)
        self._exponents = np.array([list(map(int, powers)) for powers in target.monoms()])
        self._log_sizes = np.array([log2_of(arb(c)) for c in target.coeffs()])

    def about_simple_points(self) -> list[Probe]:
        """Probes about the points whose free coordinates are 0, 1, or where that may be, -1."""
        return self.about(itertools.islice(self._simple_points(), _MOST_CENTRES))

    def about(self, centres: Iterable[Centre]) -> list[Probe]:
        found = []
        for centre in centres:
            clock.watch()
            zeros = sum(not value for value in centre)
            first = self._probes(centre, [_ORDERS[1]] * zeros)
            count = _ABOUT_A_ZERO if any(probe.is_near_a_zero for probe in first) else 0
            even = [[order] * zeros for order in _ORDERS[::2]] if count else []
            uneven = _ABOUT_A_CENTRE * max(zeros - 1, 0) + count
            mixed = [self._random.choices(_ORDERS, k=zeros) for _ in range(uneven)]
            found += first + [p for orders in even + mixed for p in self._probes(centre, orders)]
        return found

    def _simple_points(self) -> Iterator[tuple[int, ...]]:
        """Yield them with the fewest or the most zeros first, and then those in between."""
        free, signed = self._chart.free, self._chart.goal.signed
        count = len(free)
        sizes = sorted(range(1, count + 1), key=lambda size: min(size, count - size))
        for size in sizes or [0]:
            for chosen in itertools.combinations(free, size):
                values = [
                    (0,) if j not in chosen else (1,) if j in signed else (1, -1) for j in free
                ]
                yield from itertools.islice(itertools.product(*values), _MOST_CENTRES // 4)

    def _probes(self, centre: Centre, orders: Sequence[int]) -> list[Probe]:
        """Those in one random direction. The coordinates that are 0 have these orders."""
        chart, depths = self._chart, iter(orders)
        point = [arb(1)] * chart.goal.ring.nvars()
        for j, value in zip(chart.free, centre, strict=True):
            if value:
                point[j] = (arb(value) * (1 + self._small(1, is_signed=False))).mid()
            else:
                point[j] = self._small(next(depths), j in chart.goal.signed)
        margin = self._small(self._random.choice(_ORDERS), is_signed=True)
        return list(map(self._probe, chart.solutions(point, margin)))

    def _small(self, order: int, is_signed: bool) -> arb:
        digits = (1 << _DIRECTION_BITS) + self._random.getrandbits(_DIRECTION_BITS)
        sign = 1 if is_signed else self._random.choice((1, -1))
        return arb(sign * digits) * arb(2) ** (-_DIRECTION_BITS - order * DEPTH)

    def _probe(self, x: list[arb]) -> Probe:
        logs = np.array([log2_of(value) for value in x])
        log_target = log2_of(self._target.ball(x))
        log_terms = (self._exponents @ logs + self._log_sizes).max()
        return Probe(x, logs, log_target, log_target < log_terms - _CANCELLED_BITS)
