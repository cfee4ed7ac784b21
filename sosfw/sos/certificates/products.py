"""Many products of a domain's inequalities, multiplied out in floats, all at once.

The floats only guide the solver. A product that it uses comes back as an ordinary term of the
identity, which the gate multiplies out again.
"""

from dataclasses import dataclass

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial

Factors = tuple[int, ...]  # places among the domain's inequalities


@dataclass(frozen=True, eq=False)
class WeightedProducts:
    """Products of inequalities, each of which was first divided by its largest coefficient.

    Attributes:
        factors: The inequalities in each product.
        log_sizes: For each product, log₂ of what it was divided by.
        keys: The monomial of each term, over all the products.
        owners: The product that each term belongs to.
        values: The coefficient of each term.
    """

    factors: list[Factors]
    log_sizes: np.ndarray
    keys: np.ndarray
    owners: np.ndarray
    values: np.ndarray


def multiplied(inequalities: tuple[Polynomial, ...], factors: list[Factors]) -> WeightedProducts:
    """The terms of each listed product, made one factor at a time."""
    # The terms of all the inequalities stand in one row. The constant 1 comes last, at the place
    # -1, and pads the shorter lists of factors.
    sizes = np.array([*(np.abs(g.floats).max() for g in inequalities), 1.0])
    counts = np.array([*(len(g.keys) for g in inequalities), 1])
    starts = np.cumsum(counts) - counts
    factor_keys = np.concatenate([*(g.keys for g in inequalities), np.zeros(1, np.int64)])
    factor_values = np.concatenate([*(g.floats for g in inequalities), [1.0]])
    factor_values /= np.repeat(sizes, counts)
    table = _padded(factors)

    keys = np.zeros(len(factors), np.int64)
    owners = np.arange(len(factors))
    values = np.ones(len(factors))
    for next_factor in table.T:
        term, place = monomial.powers_up_to(counts[next_factor[owners]] - 1)
        place += starts[next_factor[owners[term]]]
        keys, owners, values = _like_terms_added(
            keys[term] + factor_keys[place], owners[term], values[term] * factor_values[place]
        )
    kept = values != 0
    log_sizes = np.log2(sizes)[table].sum(axis=1)
    return WeightedProducts(factors, log_sizes, keys[kept], owners[kept], values[kept])


def _padded(factors: list[Factors]) -> np.ndarray:
    """One row for each product, filled up with -1."""
    longest = max(map(len, factors), default=0)
    rows = [places + (-1,) * (longest - len(places)) for places in factors]
    return np.array(rows, int).reshape(len(factors), longest)


def _like_terms_added(
    keys: np.ndarray, owners: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    order = np.lexsort([keys, owners])
    keys, owners = keys[order], owners[order]
    firsts = np.flatnonzero(np.r_[True, (np.diff(keys) != 0) | (np.diff(owners) != 0)])
    return keys[firsts], owners[firsts], np.add.reduceat(values[order], firsts)
