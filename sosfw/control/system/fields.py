"""A system's fields and relations as polynomials with rational coefficients.

A ratio is cleared by a common denominator, which is later shown to be positive. A bound instead
gives each 1/Q a variable (sos/model/ratios.py), but here that would be one more state, which is not
0 at the equilibrium.
"""

from collections import Counter
from dataclasses import replace

import sympy as sp

from sosfw import clock
from sosfw.control.system import Dynamics, Expressions, Field
from sosfw.control.system.enclosure import series
from sosfw.control.system.expressions import is_rational
from sosfw.polynomials import read

IRRATIONAL_NOTE = "Irrational coefficients were rounded to 80 digits."


def in_polynomials(system: Dynamics) -> Dynamics:
    """Return the system with `fields`: rational ones over a common denominator, or else series."""
    exact = _Rationaliser(system)
    if all(is_rational(f) for field in system.true for f in field):
        fields = tuple(_over_common_denominator(field, exact) for field in system.true)
        system = replace(system, fields=fields, true=())
    else:
        system = replace(system, fields=series(system))
    system = replace(
        system,
        inequalities=tuple(map(exact, system.inequalities)),
        walls=tuple(_expanded(exact(g)) for g in system.walls),
        equalities=tuple(_expanded(exact(h)) for h in system.equalities),
        uncertainty=tuple(r.func(exact(r.lhs), 0, evaluate=False) for r in system.uncertainty),
    )
    return system.noting(IRRATIONAL_NOTE, exact=False) if exact.has_rounded else system


class _Rationaliser:
    """Rounds the irrational coefficients of polynomials, and remembers whether there were any."""

    def __init__(self, system: Dynamics) -> None:
        self._system = system
        self.has_rounded = False

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        """Return a polynomial with rational coefficients.

        One that has them already is not multiplied out, since sympy is slow with long sums.
        """
        polynomial = self._system.polynomial(expr)
        if not polynomial.irrational:
            return expr
        self.has_rounded = True
        return polynomial.to_sympy()


def _over_common_denominator(components: Expressions, exact: _Rationaliser) -> Field:
    """Return ratios over the least common multiple of their denominators."""
    ratios = [_numerator_and_denominator(component) for component in components]
    numerators = tuple(exact(numerator) for numerator, _ in ratios)
    denominators = [_expanded(exact(denominator)) for _, denominator in ratios]
    if set(denominators) == {1}:
        return Field(numerators, sp.S.One)
    factorisations = [sp.factor_list(denominator) for denominator in clock.watched(denominators)]
    common = Counter[sp.Expr]()
    for _, factors in factorisations:
        common |= Counter(dict(factors))
    cleared = tuple(
        _times(numerator / constant, common - Counter(dict(factors)))
        for numerator, (constant, factors) in zip(numerators, factorisations, strict=True)
    )
    return Field(cleared, _times(sp.S.One, common))


def _numerator_and_denominator(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if any(power.exp.is_negative and power.free_symbols for power in expr.atoms(sp.Pow)):
        return expr.as_numer_denom()
    return expr, sp.S.One


def _times(p: sp.Expr, factors: Counter[sp.Expr]) -> sp.Expr:
    return _expanded(sp.Mul(p, *(factor**power for factor, power in factors.items())))


def _expanded(p: sp.Expr) -> sp.Expr:
    return read(p).to_sympy()
