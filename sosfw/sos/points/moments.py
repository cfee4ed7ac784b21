"""What the dual solution says of the minimisers: its moments, and statistics made from them.

If the relaxation is tight, these are the moments of a measure on the minimisers. All are in u.
"""

from typing import NamedTuple

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.sos.compile.candidate import Candidate

# A functional whose value at 1 is below this describes no measure.
_LEAST_MASS = 1e-100


class Spread(NamedTuple):
    """The mean and the mean square of each u."""

    mean: np.ndarray
    square: np.ndarray


def moments(candidate: Candidate, index: int, exponents: np.ndarray) -> np.ndarray:
    """One constraint's functional on monomials of u, up to a positive factor.

    Of a matrix's moments this takes the trace, which is a functional on scalars. With a ratio,
    only the measure over its denominator has moments of every degree, so those are taken.
    """
    identity, variables = candidate.identities[index], candidate.model.variables
    domain = candidate.local.constraints[index].domain
    row_powers = candidate.coordinates.powers[index][len(variables) :]
    listed = Polynomial.listing(variables, exponents)
    if len(domain.denominators) == 1:
        listed *= domain.inequalities[domain.denominators[0].sign]
    listed = candidate.coordinates.family(index).from_monomials(listed)
    keys = monomial.keys(np.pad(listed.exponents, ((0, 0), (0, len(row_powers)))))
    weights = 4.0 ** (row_powers - row_powers.max()) if len(row_powers) else np.ones(1)
    traces = identity.functional(keys[:, None] + 2 * candidate.constants(index)) @ weights
    return np.bincount(listed.unknowns, listed.floats * traces, len(exponents))


def spread(candidate: Candidate, index: int) -> Spread | None:
    """The mean and the mean square of each u, or None if the moments have no mass."""
    count = len(candidate.model.variables)
    one_and_units = _one_and_units(count)
    values = moments(candidate, index, np.vstack([one_and_units, 2 * one_and_units[1:]]))
    if not (mass := values[0]) > _LEAST_MASS:
        return None
    return Spread(values[1 : 1 + count] / mass, values[1 + count :] / mass)


def second_order(candidate: Candidate, index: int) -> np.ndarray:
    """The moment matrix on the basis (1, u), up to a positive factor."""
    basis = _one_and_units(len(candidate.model.variables))
    pairs = (basis[:, None] + basis).reshape(len(basis) ** 2, -1)
    return moments(candidate, index, pairs).reshape(len(basis), -1)


def reach(candidate: Candidate, index: int) -> np.ndarray:
    """How far out the highest moments put each u, or NaN. They see what the mean square misses."""
    powers = candidate.support(index)[:, : len(candidate.model.variables)]
    is_even_power_alone = (powers == powers.sum(axis=1, keepdims=True)) & (powers % 2 == 0)
    highest = (powers * is_even_power_alone).max(axis=0, initial=0)
    values = moments(candidate, index, np.vstack([0 * highest, np.diag(highest)]))
    mass, pure = values[0], values[1:]
    return np.where(highest * pure > 0, (pure / mass) ** (1 / highest), np.nan)


def _one_and_units(count: int) -> np.ndarray:
    """The exponents of 1, and then of each variable."""
    return np.eye(count + 1, count, -1, dtype=monomial.DTYPE)
