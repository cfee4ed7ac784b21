"""Polynomials without unknowns, to and from FLINT, whose exact arithmetic is much the faster."""

import numpy as np
from flint import fmpq_mpoly, fmpq_mpoly_ctx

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
