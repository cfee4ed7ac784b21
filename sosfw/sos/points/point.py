"""A point that has been shown to lie in a domain."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.polynomials.rationals import nearest_float
from sosfw.polynomials.symbols import Standin
from sosfw.sos.model.angles import Angle


@dataclass(frozen=True, eq=False)
class FeasiblePoint:
    """A point of the domain.

    Attributes:
        x: Its exact coordinates.
        y: For a matrix, the least eigenvector there.
        height: The polynomial's value, or the matrix's least eigenvalue.
        distance: How far each coordinate may be from the domain. It is 0 inside.
    """

    x: list[fmpq]
    y: list[fmpq]
    height: float
    distance: float
    angles: tuple[Angle, ...] = ()

    @cached_property
    def floats(self) -> np.ndarray:
        return np.array([nearest_float(value) for value in self.x]) + 0.0  # with no -0.0

    def named(self, variables: Sequence[sp.Symbol]) -> dict[sp.Symbol, float]:
        """The point in the user's own variables."""
        return next(self.repeated(variables))

    def repeated(self, variables: Sequence[sp.Symbol]) -> Iterator[dict[sp.Symbol, float]]:
        """Yield it in those variables, for each choice of angles with these sines and cosines."""
        point = dict(zip(variables, self.floats.tolist(), strict=True))
        plain = {x: value for x, value in point.items() if not isinstance(x, Standin)}
        for values in itertools.product(*(angle.values(point) for angle in self.angles)):
            yield plain | {a.symbol: value for a, value in zip(self.angles, values, strict=True)}


def lowest_first(points: Iterable[FeasiblePoint]) -> list[FeasiblePoint]:
    return sorted(points, key=lambda point: point.height)
