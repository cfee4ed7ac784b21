"""A sum of ratios Σ p/Q, as the polynomial Σ p·u, where each u·Q = 1 and u has the sign of Q.

Its certificates are linear in each u. For one ratio that comes to a certificate of p - γ·Q, and for
several to those of Bugarin, Henrion and Lasserre (2016). So u adds nothing to a degree.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial
from sosfw.polynomials.expansion import short
from sosfw.polynomials.reading import typed
from sosfw.polynomials.symbols import Reciprocal

# A denominator, as its factors and their powers.
Product = frozenset[tuple[Any, int]]
# A sum of ratios, as the numerator over each denominator.
Fractions = dict[Product, Any]

_ONE: Product = frozenset()


@dataclass(frozen=True)
class Denominator:
    """What a domain holds for one u, as places among its inequalities.

    Attributes:
        factors: For each factor q of ±Q, as often as it is one, the place of q - ε. Next comes q.
        sign: The place of ±u.
        cap: The place of 1 - Πε·(±u), if it is there.
        floor: Πε, which |Q| stays above.
    """

    factors: tuple[int, ...]
    sign: int
    cap: int | None
    floor: float


def fractions(expr: Any, seen: set[Any]) -> Fractions:
    """Return the ratios that an expression is the sum of. All that it divides by joins `seen`."""
    if _is_whole_power(expr):
        power = int(expr.exp)
        if power < 0:
            return _negative_power(expr, seen)
        base = fractions(expr.base, seen)
        if _has_no_denominator(base):
            return {_ONE: expr}
        return reduce(_times, [base] * power)
    if not (expr.is_Add or expr.is_Mul):
        return {_ONE: expr}
    parts = [fractions(part, seen) for part in expr.args]
    if all(map(_has_no_denominator, parts)):
        return {_ONE: expr}
    if expr.is_Add:
        return _summed(pair for part in parts for pair in part.items())
    return reduce(_times, parts)


def _is_whole_power(expr: Any) -> bool:
    """Whether it is a power with a whole exponent, of something other than a number."""
    return bool(expr.is_Pow and expr.exp.is_Number and not expr.exp % 1 and expr.free_symbols)


def _has_no_denominator(parts: Fractions) -> bool:
    return parts.keys() == {_ONE}


def _negative_power(expr: Any, seen: set[Any]) -> Fractions:
    """Return base^-k as one ratio. The factors of the base's numerator become its denominator."""
    power = -int(expr.exp)
    base = fractions(typed(expr.base), seen)
    base_denominator = common(base)
    base_numerator = sp.Mul(over(base, base_denominator))
    number, product = base_numerator.as_independent(*expr.free_symbols, as_Add=False)
    factors = Counter[Any]()
    for factor in sp.Mul.make_args(product):
        root, times = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
        root = sp.expand(root)
        if root.is_number:
            number *= root**times
        else:
            factors[root] += int(times) * power
    if number == 0:
        raise ModelError(f"The term {short(expr)} divides by 0.")
    seen.update(factors)
    return {frozenset(factors.items()): (expanded(base_denominator) / number) ** power}


def common(products: Iterable[Product]) -> Product:
    """Return the least common multiple, as far as the factors show it."""
    highest_powers = reduce(Counter.__or__, map(_powers, products))
    return frozenset(highest_powers.items())


def over(parts: Fractions, below: Product) -> Any:
    """Return the numerator of a sum of ratios, over their common denominator `below`."""
    terms = []
    for denominator, numerator in parts.items():
        missing = _powers(below) - _powers(denominator)
        terms.append(numerator * expanded(frozenset(missing.items())))
    return sp.Add(*terms)


def expanded(product: Product) -> Any:
    """Return the product as a sympy expression."""
    return sp.Mul(*(factor**power for factor, power in product))


def _powers(product: Product) -> Counter[Any]:
    """Return the power of each factor."""
    return Counter(dict(product))


def _times(left: Fractions, right: Fractions) -> Fractions:
    """Return the product of two sums of ratios."""
    ratios = []
    for left_denominator, left_numerator in left.items():
        for right_denominator, right_numerator in right.items():
            powers = _powers(left_denominator) + _powers(right_denominator)
            ratios.append((frozenset(powers.items()), left_numerator * right_numerator))
    return _summed(ratios)


def _summed(ratios: Iterable[tuple[Product, Any]]) -> Fractions:
    """Return the sum of some (denominator, numerator) pairs, with like denominators merged."""
    numerators: dict[Product, list[Any]] = {}
    for denominator, numerator in ratios:
        numerators.setdefault(denominator, []).append(numerator)
    return {denominator: sp.Add(*terms) for denominator, terms in numerators.items()}


def places(p: Polynomial) -> list[int]:
    """Return the columns of the stand-ins u = 1/Q that appear in p."""
    return [j for j in p.used.tolist() if isinstance(p.variables[j], Reciprocal)]


def degree(p: Polynomial) -> int:
    """Return the degree of p in the variables other than the u."""
    reciprocals = places(p)
    if not reciprocals:
        return p.degree
    return int(np.delete(p.powers, reciprocals, axis=1).sum(axis=1).max())


def cleared(p: Polynomial, below: int) -> int:
    """Return the degree of p once it is multiplied by denominators of the degree `below`."""
    has_reciprocal = p.powers[:, places(p)].any(axis=1)
    plain_terms = p[np.flatnonzero(~has_reciprocal)]
    return max(degree(p), plain_terms.degree + below)
