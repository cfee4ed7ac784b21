"""An exact solution, as the identity of one constraint."""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from flint import fmpq, fmpz

from sosfw.sos.verify.exact.identity import (
    ExactIdentity,
    Square,
    Terms,
    scaled,
    terms_by_unknown,
    terms_of,
)
from sosfw.sos.verify.exact.search import Rounded


class _Unweighted(NamedTuple):
    """A square without its weight, scaled so that equal ones look the same."""

    inequalities: tuple[int, ...]
    column: tuple[Terms, ...]
    matrix: int | None


def identity_of(rounded: Rounded, index: int, factor: fmpq | int = 1) -> ExactIdentity:
    """The right side of one constraint's identity, times `factor`. Equal squares are collected."""
    weights = defaultdict[_Unweighted, fmpq](fmpq)
    for weight, square in _squares(rounded, index):
        weights[square] += factor * weight
    multiples = ((k, terms_of(t)) for k, t in rounded.translation.multiples(rounded.exact, index))
    return ExactIdentity(
        tuple(Square(weight, *square) for square, weight in weights.items()),
        tuple((k, scaled(t, fmpq(factor))) for k, t in multiples if t),
    )


def _squares(rounded: Rounded, index: int) -> Iterator[tuple[fmpq, _Unweighted]]:
    """Yield each square that is not 0, after its weight."""
    domain = rounded.translation.candidate.model.constraints[index].domain
    for factors, weights, listing in rounded.translation.squares(rounded.exact, index):
        height, matrix, inequalities = 1, None, tuple(factors)
        if factors and (rows := domain.limits[factors[0]].rows):  # The first factor is a matrix.
            height, matrix = rows, factors[0] - len(domain.inequalities)
            inequalities = inequalities[1:]
        entries = terms_by_unknown(listing)
        for k, weight in enumerate(weights):
            column = [entries.get(k * height + row, ()) for row in range(height)]
            if weight and any(column):
                content = _content([term.coefficient for terms in column for term in terms])
                primitive = tuple(scaled(terms, 1 / content) for terms in column)
                yield weight * content**2, _Unweighted(inequalities, primitive, matrix)


def _content(values: list[fmpq]) -> fmpq:
    """The number that leaves coprime integers, the first of them positive."""
    numerator = reduce(fmpz.gcd, (value.p for value in values), fmpz())
    content = fmpq(numerator, reduce(fmpz.lcm, (value.q for value in values)))
    return content if values[0] > 0 else -content
