"""Exact integrals of polynomials over boxes, ellipsoids and simplices, and products of those."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import fmpq

from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, Unknown, read, symbols
from sosfw.polynomials.reading import converted, floats_in, shallow
from sosfw.sos.model.domain import Domain
from sosfw.sos.model.spelling import pieces
from sosfw.sos.model.typed import replayable
from sosfw.sos.shapes import Exponents, Shape, recognised, to_rational

# The digits of an integral that is not exact. A coefficient gets more, as it may yet cancel.
_NUMBER_DIGITS = 15
_COEFFICIENT_DIGITS = 30

_SHAPES = (
    "integrate takes a box, a ball, an ellipsoid, a simplex, or a product of those in different "
    "variables."
)


def integrate(p: Any, where: Any) -> Any:
    """The integral of a polynomial over a box, ball, ellipsoid or simplex, or a product of those.

    It runs over the variables in `where`. Other symbols stay, such as a program's unknowns, so the
    result can be an objective. It is exact unless the input has floats or irrational numbers.

    Args:
        p: A polynomial, or a matrix of them.
        where: The set, as relations. A ball is `x**2 + y**2 <= 1`, and a simplex has one linear
            inequality more than it has variables.
    """
    product = _product_of_shapes(replayable(where))
    p = converted(p)
    return p.applyfunc(product.integral) if p.is_Matrix else product.integral(p)


@dataclass(frozen=True)
class _ProductOfShapes:
    """The set to integrate over.

    Attributes:
        shapes: Each with the places of its variables.
        is_exact: Whether it was given with no float and no irrational number.
    """

    variables: tuple[sp.Symbol, ...]
    shapes: list[tuple[list[int], Shape]]
    volume: Any
    is_exact: bool

    def integral(self, entry: Any) -> Any:
        """The integral of one scalar polynomial."""
        has_floats, entry = bool(floats_in(entry)), shallow(entry)
        marks = {unknown: sp.Dummy() for unknown in entry.atoms(Unknown)}  # These may multiply.
        q = read(entry.xreplace(marks))
        others = tuple(x for x in q.variables if x not in self.variables)
        q = q.over(symbols.checked(self.variables + others))
        is_exact = self.is_exact and not (has_floats or q.rounded or q.irrational)
        digits = _COEFFICIENT_DIGITS if others else _NUMBER_DIGITS
        unmarked = {mark: unknown for unknown, mark in marks.items()}
        terms = []
        for powers, mean in self._means(q).items():
            number = self.volume * to_rational(mean)
            factors = (unmarked.get(x, x) ** k for x, k in zip(others, powers, strict=True) if k)
            terms.append(sp.Mul(number if is_exact else number.evalf(digits), *factors))
        return sp.Add(*terms)

    def _means(self, q: Polynomial) -> dict[Exponents, fmpq]:
        """The mean of q over the set, as a coefficient for each monomial of its other symbols."""
        centre = [fmpq()] * len(q.variables)
        for places, shape in self.shapes:
            for j, value in zip(places, shape.centre, strict=True):
                centre[j] = value
        q = q.shifted(centre)
        means = defaultdict[Exponents, fmpq](fmpq)
        for powers, coefficient in zip(q.powers, q.coefficients, strict=True):
            mean = math.prod(shape.mean(powers[places].tolist()) for places, shape in self.shapes)
            means[tuple(powers[len(self.variables) :].tolist())] += mean * coefficient
        return means


def _product_of_shapes(where: Any) -> _ProductOfShapes:
    listed, *others = pieces(where)
    domain = Domain.read(listed)
    if others or not _has_only_inequalities(domain):
        raise ModelError(f"{_SHAPES} Give it by inequalities, with no union, equality or matrix.")
    variables = symbols.inferred(g.variables[j] for g in domain for j in g.used)
    domain = domain.assuming(variables).mapped(lambda g: g.over(variables))
    shapes = [(places, _shape(limits, places)) for places, limits in _independent(domain)]
    is_empty = any(not g.degree and g.coefficients[0] < 0 for g in domain)
    volume = sp.S.Zero if is_empty else sp.Mul(*(shape.volume for _, shape in shapes))
    has_floats = any(map(floats_in, _flattened(where)))
    is_exact = not (has_floats or any(g.rounded or g.irrational for g in domain))
    return _ProductOfShapes(variables, shapes, volume, is_exact)


def _has_only_inequalities(domain: Domain) -> bool:
    """Whether the domain has scalar inequalities alone, and one of them has a variable."""
    return not (domain.equalities or domain.matrices) and any(g.degree for g in domain)


def _flattened(where: Any) -> list[Any]:
    """Return the sympy objects in a `where=` of nested lists."""
    if isinstance(where, list):
        return [part for item in where for part in _flattened(item)]
    return [where] if isinstance(where, sp.Basic) else []


def _independent(domain: Domain) -> Iterator[tuple[list[int], list[Polynomial]]]:
    """The sets of variables that inequalities tie together, each with those inequalities."""
    groups: list[set[int]] = []
    for used in (set(g.used.tolist()) for g in domain if g.degree):
        tied = [group for group in groups if group & used]
        groups = [group for group in groups if not group & used] + [used.union(*tied)]
    for group in groups:
        yield sorted(group), [g for g in domain if g.degree and g.used[0] in group]


def _shape(limits: list[Polynomial], places: list[int]) -> Shape:
    if shape := recognised(limits, places):
        return shape
    names = ", ".join(str(limits[0].variables[j]) for j in places)
    raise ModelError(f"{_SHAPES} The set in {names} is none of them, or is not bounded.")
