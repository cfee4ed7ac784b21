"""The exact volume of an interval, an ellipsoid or a simplex, and the mean of each monomial."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mat

from sosfw.polynomials import Polynomial

Exponents = tuple[int, ...]

# Means are first taken at every so many powers, so that their recursion is never deep.
_STRIDE = 16


class Shape(NamedTuple):
    """A set in some of the variables.

    Attributes:
        recursive_mean: The mean over the set of a monomial about the `centre`. Call `mean`.
    """

    volume: Any
    centre: list[fmpq]
    recursive_mean: Callable[[Exponents], fmpq]

    def mean(self, powers: list[int]) -> fmpq:
        """The mean of this monomial about the centre, by way of lower ones, which are cached."""
        for lower in itertools.product(*(range(0, power + 1, _STRIDE) for power in powers)):
            self.recursive_mean(lower)
        return self.recursive_mean(tuple(powers))


def recognised(limits: list[Polynomial], places: list[int]) -> Shape | None:
    """The shape on which these inequalities hold, in the variables at these places, or None."""
    degrees = [g.degree for g in limits]
    if degrees == [2]:
        return _ellipsoid(limits[0], places)
    if max(degrees) > 1:
        return None
    rows = [_linear_part(g, places) for g in limits]
    if len(places) == 1:
        rows = _tightest_ends(rows)
    return _simplex(rows) if len(rows) == len(places) + 1 else None


def to_rational(value: fmpq) -> sp.Rational:
    return sp.Rational(int(value.p), int(value.q))


def _linear_part(g: Polynomial, places: list[int]) -> list[fmpq]:
    """The gradient at 0, and then the value there."""
    origin = [fmpq()] * len(g.variables)
    return [q.at(origin) for q in (*map(g.derivative, places), g)]


def _tightest_ends(rows: list[list[fmpq]]) -> list[list[fmpq]]:
    """Of some [slope, constant] in one variable, the tightest lower and upper bound."""
    lower, upper = [row for row in rows if row[0] > 0], [row for row in rows if row[0] < 0]
    return [min(side, key=lambda row: row[1] / abs(row[0])) for side in (lower, upper) if side]


def _ellipsoid(g: Polynomial, places: list[int]) -> Shape | None:
    """The set (x - centre)ᵀA(x - centre) ≤ level that g ≥ 0 is, if A is positive definite.

    Its moments are a Gaussian's with the same axes, over a factor for each degree.
    """
    count = len(places)
    A = -fmpq_mat([_linear_part(g.derivative(j), places)[:-1] for j in places]) / 2
    if not all(c > 0 for c in (-A).charpoly().coeffs()):
        return None
    *slopes, level = _linear_part(g, places)
    centre = A.solve(fmpq_mat(count, 1, slopes) / 2).entries()
    level += sum(a * c for a, c in zip(slopes, centre, strict=True)) * fmpq(1, 2)
    spread = A.inv() * max(level, fmpq())

    @cache
    def mean(powers: Exponents) -> fmpq:
        degree = sum(powers)
        if degree == 0:
            return fmpq(1)
        if degree % 2:
            return fmpq(0)
        i, rest = next(_lowered(powers))
        total = sum((spread[i, j] * rest[j] * mean(low) for j, low in _lowered(rest)), fmpq())
        return total / (count + degree)

    half = sp.Rational(count, 2)
    unit_ball = sp.pi**half / sp.gamma(half + 1)
    return Shape(unit_ball * sp.sqrt(to_rational(spread.det())), centre, mean)


def _simplex(rows: list[list[fmpq]]) -> Shape | None:
    """The simplex of n + 1 linear inequalities in n variables, if they bound one.

    The mean of x^α is n!·α!/(n + |α|)! times the coefficient of t^α in Π 1/(1 - t·vertex).
    """
    if not _is_bounded([row[:-1] for row in rows]):
        return None
    count, vertices = len(rows) - 1, _vertices(fmpq_mat(rows))
    origin = [fmpq()] * count
    if vertices is None:
        return Shape(0, origin, lambda powers: fmpq())

    @cache
    def coefficients(powers: Exponents) -> list[fmpq]:
        """That of t^powers, with the first one, two, … vertices in the product."""
        total, found = fmpq(0 if any(powers) else 1), []
        lower = [(j, coefficients(low)) for j, low in _lowered(powers)]
        for k, vertex in enumerate(vertices):
            total += sum(vertex[j] * earlier[k] for j, earlier in lower)
            found.append(total)
        return found

    def mean(powers: Exponents) -> fmpq:
        share = fmpq(math.prod(map(math.factorial, (count, *powers))))
        return coefficients(powers)[-1] * share / math.factorial(count + sum(powers))

    return Shape(to_rational(abs(fmpq_mat(vertices).det()) / math.factorial(count)), origin, mean)


def _is_bounded(normals: list[list[fmpq]]) -> bool:
    """Whether the normals have a combination that is 0, with weights of one sign."""
    weights = [
        (-1) ** k * fmpq_mat(normals[:k] + normals[k + 1 :]).det() for k in range(len(normals))
    ]
    return all(weight * weights[0] > 0 for weight in weights)


def _vertices(table: fmpq_mat) -> list[list[fmpq]] | None:
    """Each vertex, with a 1 after it, or None if the simplex is empty or a point."""
    if not table.det():
        return None
    corners = table.inv().transpose().tolist()
    if corners[0][-1] < 0:
        return None
    return [[value / corner[-1] for value in corner] for corner in corners]


def _lowered(powers: Exponents) -> Iterator[tuple[int, Exponents]]:
    """Yield each variable of a monomial, and the monomial divided by it."""
    for j, power in enumerate(powers):
        if power:
            yield j, (*powers[:j], power - 1, *powers[j + 1 :])
