"""Polynomials without unknowns, to and from FLINT, whose exact arithmetic is much the faster."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz

from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import KNOWN, Polynomial, objects


def ring_of(count: int, order: str = "lex") -> fmpq_mpoly_ctx:
    """FLINT's ring of rational polynomials in so many variables."""
    return fmpq_mpoly_ctx.get(("u", count), order)


def to_flint(p: Polynomial, ring: fmpq_mpoly_ctx, columns: np.ndarray | None = None) -> fmpq_mpoly:
    """p as an element of the ring.

    The ring's variables are these `columns` of p's exponents. By default they are all the columns
    in order, and any further variables of the ring do not appear.
    """
    exponents = p.exponents if columns is None else p.exponents[:, columns]
    if missing := ring.nvars() - exponents.shape[1]:
        exponents = np.pad(exponents, ((0, 0), (0, missing)))
    terms = zip(map(tuple, exponents.tolist()), p.coefficients, strict=True)
    return ring.from_dict({powers: value for powers, value in terms if value})


def from_flint(q: fmpq_mpoly, variables: tuple, columns: np.ndarray) -> Polynomial:
    """q as a polynomial in `variables`, of which those at `columns` are the ring's."""
    exponents = np.zeros((len(q), len(variables)), monomial.DTYPE)
    exponents[:, columns] = [list(map(int, powers)) for powers in q.monoms()]
    return Polynomial(variables, exponents, np.full(len(q), KNOWN), objects(q.coeffs()))


def exponents_of(q: fmpq_mpoly) -> np.ndarray:
    """One row for each term, in the order of `q.coeffs()`."""
    rows = [list(map(int, powers)) for powers in q.monoms()]
    return np.array(rows, dtype=int).reshape(len(q), q.context().nvars())


def places_in(*polynomials: fmpq_mpoly) -> list[int]:
    """The places of the variables that appear in some polynomials, in rising order."""
    return sorted({j for q in polynomials for j, degree in enumerate(q.degrees()) if degree > 0})


def content(q: fmpq_mpoly) -> fmpq:
    """The positive number by which q is a multiple of one with coprime integer coefficients."""
    coefficients = q.coeffs() or [fmpq(1)]
    numerator = reduce(fmpz.gcd, (c.p for c in coefficients), fmpz())
    return fmpq(numerator, reduce(fmpz.lcm, (c.q for c in coefficients)))


def primitive(q: fmpq_mpoly) -> fmpq_mpoly:
    """The positive multiple of q that has coprime integer coefficients."""
    return q / content(q)


def by_powers(q: fmpq_mpoly, place: int) -> dict[int, fmpq_mpoly]:
    """The coefficient of each power of one variable, as a polynomial in the others."""
    groups = defaultdict[int, dict[tuple[int, ...], fmpq]](dict)
    for powers, coefficient in q.terms():
        rest = (*powers[:place], 0, *powers[place + 1 :])
        groups[int(powers[place])][rest] = coefficient
    return {power: q.context().from_dict(terms) for power, terms in groups.items()}


def substituted(q: fmpq_mpoly, images: Mapping[int, fmpq_mpoly]) -> fmpq_mpoly:
    """q with the variables at some places replaced, all at once."""
    ring = q.context()
    return q.compose(*(images.get(j, x) for j, x in enumerate(ring.gens())), ctx=ring)


def product_of(factors: Iterable[fmpq_mpoly], ring: fmpq_mpoly_ctx) -> fmpq_mpoly:
    return math.prod(factors, start=ring.constant(1))
