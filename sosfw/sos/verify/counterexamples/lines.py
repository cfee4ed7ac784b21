"""Look for negative values by exact tests, which no tolerance can hide a term from.

On a line the polynomial has one variable, so its real roots can be isolated. And far out along a
curve x = ±tʷ one term outweighs all the others, which shows a negative leading coefficient.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from sosfw.polynomials import Polynomial, localizing
from sosfw.polynomials.polynomial import KNOWN, exact
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.points.landscape import Landscape
from sosfw.sos.points.point import FeasiblePoint

# These keep the search to a few hundredths of a second.
_HIGHEST_DEGREE = 100  # of a polynomial whose roots are isolated
_MOST_TERMS = 5000  # over all the lines
_SLANTED_LINES = 4  # besides those along the axes
_LARGEST_SLANT = 3  # of the integers in their directions
_CURVES = 64
_LARGEST_WEIGHT = 4  # of the w in x = ±tʷ
_DISTANCES = (4, 16, 48)  # binary exponents of the t that are tried


def negative_points(
    landscape: Landscape, candidate: Candidate, index: int
) -> Iterator[FeasiblePoint]:
    """Yield points of the domain at which the polynomial, or a matrix's diagonal, is negative."""
    if candidate.model.is_program:
        return  # Far out, the leeway of a program's unknowns excuses any value.
    statement, feasibility = landscape.statement, landscape.feasibility
    diagonal = _diagonal(statement.polynomial)
    for row, p in diagonal.items():
        unit = [fmpq(int(i == row)) for i in range(statement.polynomial.rows)]
        budget = _MOST_TERMS // len(diagonal)
        lines = _on_lines(p, statement.domain.inequalities, landscape.coordinates.centre, budget)
        for x in itertools.chain(lines, _at_vertices(p)):
            if landscape.is_late():
                return
            nearby = feasibility.beside(x) if _fits_floats(x, p.degree) else None
            if point := nearby or feasibility.exactly_at(x, unit):
                yield point


def _diagonal(p: Polynomial) -> dict[int, Polynomial]:
    """By row, the diagonal entries that vary and have no unknown. A scalar is its own row 0."""
    entries = localizing.entries(p) if p.rows else {(0, 0): p}
    diagonal = {i: entry for (i, j), entry in entries.items() if i == j}
    return {i: q for i, q in diagonal.items() if q.degree and (q.unknowns == KNOWN).all()}


def _on_lines(
    p: Polynomial, sides: Sequence[Polynomial], centre: Sequence[fmpq], budget: int
) -> Iterator[list[fmpq]]:
    """Yield a point of each stretch on which p < 0 and all `sides` hold, on lines through `centre`.

    In one variable, that is every such stretch.
    """
    if max(q.degree for q in (p, *sides)) > _HIGHEST_DEGREE:
        return
    count = len(centre)
    shape = _SLANTED_LINES if count > 1 else 0, count
    slants = np.random.default_rng(0).integers(-_LARGEST_SLANT, _LARGEST_SLANT + 1, shape)
    directions = [*np.eye(count, dtype=int)[p.used], *slants]
    for direction in directions[: budget // sum(len(q.keys) for q in (p, *sides))]:
        line = [fmpq_poly([c, d]) for c, d in zip(centre, direction.tolist(), strict=True)]
        height, *limits = (_restricted(q, line) for q in (p, *sides))
        for t in _between_roots([height, *limits]):
            if height(t) < 0 and all(g(t) >= 0 for g in limits):
                yield [x(t) for x in line]


def _restricted(p: Polynomial, line: Sequence[fmpq_poly]) -> fmpq_poly:
    total = fmpq_poly()
    for powers, coefficient in zip(p.powers, p.coefficients, strict=True):
        factors = (line[j] ** int(powers[j]) for j in np.flatnonzero(powers).tolist())
        total += math.prod(factors, start=fmpq_poly([coefficient]))
    return total


def _between_roots(polynomials: Sequence[fmpq_poly]) -> list[fmpq]:
    """Return a number between each two neighbouring real roots, and one beyond either end."""
    pairs: list[Any] = [pair for q in polynomials if q.degree() > 0 for pair in q.complex_roots()]
    middles = [root.real.mid().man_exp() for root, _ in pairs if root.imag.is_zero()]
    roots = sorted(mantissa * fmpq(2) ** int(exponent) for mantissa, exponent in middles)
    if not roots:
        return [fmpq(0)]
    reach = 1 + max(map(abs, roots))
    return [
        roots[0] - reach,
        *((a + b) / 2 for a, b in itertools.pairwise(roots)),
        roots[-1] + reach,
    ]


def _at_vertices(p: Polynomial) -> Iterator[list[fmpq]]:
    """Yield points far out where one term leads, at a vertex of Newton's polytope, and is < 0."""
    shape = _CURVES, len(p.variables)
    curves = np.random.default_rng(0).integers(-_LARGEST_WEIGHT, _LARGEST_WEIGHT + 1, shape)
    tried = set()
    for weights in curves:
        orders = p.powers[:, p.used] @ weights[p.used]
        leading = int(orders.argmax())
        if leading in tried or (orders == orders[leading]).sum() > 1:
            continue
        tried.add(leading)
        signs = np.ones(len(weights))
        if p.coefficients[leading] > 0:
            if not len(odd := np.flatnonzero(p.powers[leading] % 2)):
                continue
            signs[odd[0]] = -1
        for distance in _DISTANCES:
            if p.at(x := exact(np.ldexp(signs, distance * weights))) < 0:
                yield x
                break


def _fits_floats(x: Sequence[fmpq], degree: int) -> bool:
    """Whether no monomial overflows there, as moving a point into the domain takes floats."""
    bits = max(value.p.bit_length() - value.q.bit_length() + 1 for value in x)
    return bits * degree < np.finfo(float).maxexp
