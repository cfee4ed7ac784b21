"""Where a relaxation's moments are furthest from a point's, and what that costs the bound."""

from typing import NamedTuple

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.evaluation import Powers
from sosfw.sos.compile.candidate import Candidate

# The least price of a constraint's error, against the objective's.
_LEAST_PRICE = 1e-2


class MomentError(NamedTuple):
    """How a nonlinear polynomial's moments differ from its terms' values at the mean.

    Attributes:
        polynomial: f or a constraint, in u.
        price: The size of its multiplier in the certificate, which is 1 for f.
        errors: The size of the difference, for each term.
    """

    polynomial: Polynomial
    price: float
    errors: np.ndarray


def mean(candidate: Candidate) -> np.ndarray:
    """The first moments of u, with 0 for any that is not finite."""
    return np.nan_to_num(_first_moments(candidate), posinf=0, neginf=0)


@np.errstate(all="ignore")
def moment_errors(candidate: Candidate) -> list[MomentError]:
    """One for f and for each scalar constraint, if it is not linear."""
    point, found = _first_moments(candidate), []
    for p, price in _prices(candidate).items():
        if p.degree > 1 and not p.rows:
            difference = _moments(candidate, p.keys) - Powers(p.powers)(point)
            least = _LEAST_PRICE * 2.0 ** candidate.coordinates.sizes[0] / np.abs(p.floats).max()
            errors = np.nan_to_num(np.abs(p.floats * difference))
            found.append(MomentError(p, max(price, least), errors))
    return found


def _prices(candidate: Candidate) -> dict[Polynomial, float]:
    (constraint,), (identity,) = candidate.local.constraints, candidate.identities
    domain = constraint.domain
    prices = dict.fromkeys(domain, 0.0) | {constraint.polynomial: 1.0}
    for gram in identity.grams:
        if len(gram.factors) == 1:
            prices[domain.limits[gram.factors[0]]] += gram.matrix.trace()
    for multiple in identity.multiples:
        prices[domain.equalities[multiple.index]] += np.abs(multiple.values).max(initial=0.0)
    return prices


def _first_moments(candidate: Candidate) -> np.ndarray:
    units = np.eye(len(candidate.model.variables), dtype=monomial.DTYPE)
    return _moments(candidate, monomial.keys(units))


@np.errstate(all="ignore")
def _moments(candidate: Candidate, keys: np.ndarray) -> np.ndarray:
    (identity,) = candidate.identities
    return identity.functional(keys) / identity.functional(np.zeros(1, np.int64))[0]
