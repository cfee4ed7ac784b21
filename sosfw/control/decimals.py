"""Polynomials with short decimal coefficients, which print as exactly what was certified."""

from dataclasses import replace

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from sosfw import display
from sosfw.control.system import Dynamics
from sosfw.control.system.expressions import decimal, rational
from sosfw.polynomials import Polynomial, read
from sosfw.polynomials.polynomial import expression

# A term or an unknown below this share of the largest is what a solver leaves of 0.
NOISE = 1e-6
# The significant digits of a level, as it is certified, printed and proved.
LEVEL_DIGITS = 7
# Coefficients of up to this many digits count as short, and a first V or feedback gets as many.
SHORT_DIGITS = 9

_SHORTENED_DIGITS = 6  # what longer coefficients are rounded to
_LONG_FLOAT_DIGITS = range(17, 41)  # for a decimal that no double prints as
_MOST_DECIMAL_PLACES = 60  # of a fraction that is tried as such a decimal
_DOUBLE_BITS = 53
_MOST_TERMS = 150  # of a function that is printed


def in_decimals(system: Dynamics, expr: sp.Expr) -> sp.Expr:
    """Return a polynomial of x in the user's states. Decimals become floats, which is exact."""
    point = list(map(rational, system.equilibrium))
    # A symbol stands in for each irrational coordinate, so that a π/2 keeps its fraction.
    marks = [value if value.is_Rational else sp.Dummy() for value in point]
    moved = replace(system, equilibrium=tuple(marks)).in_states(expr)
    moved = moved.xreplace({c: _as_float(c) for c in moved.atoms(sp.Rational) if c.q > 1})
    meanings = {mark: value for mark, value in zip(marks, point, strict=True) if mark.is_Dummy}
    return moved.xreplace(meanings)


def rounded(p: sp.Expr, digits: int) -> sp.Expr:
    """Return a polynomial multiplied out, with so many digits in each coefficient."""
    terms = read(p).to_sympy().as_coefficients_dict().items()
    return sp.Add(*(decimal(coefficient, digits) * monomial for monomial, coefficient in terms))


def shortened(p: Polynomial, sizes: np.ndarray) -> sp.Expr | None:
    """Return p in short decimals and without noise, or None if it is so already.

    Args:
        sizes: How large each term gets, which tells what is noise.
    """
    kept = p[sizes > NOISE * sizes.max()]
    is_short = all(decimal(c, SHORT_DIGITS) == c for c in p.to_sympy().atoms(sp.Rational))
    if is_short and len(kept.keys) == len(p.keys):
        return None
    coefficients = [decimal(c, _SHORTENED_DIGITS) for c in kept.floats]
    return expression(kept.exponents, coefficients, p.variables)


def in_full(function: sp.Expr) -> str:
    """Return text with every digit and term, or else their count: a part is not certified."""
    count = len(sp.Add.make_args(function))
    return _Digits().doprint(function) if count <= _MOST_TERMS else f"(a sum of {count} terms)"


def table(title: str, functions: list[tuple[str, sp.Expr]]) -> str:
    """Return HTML for some named functions. One that typesetting would round is shown as text."""
    rows = [(name, f if _is_typeset_exactly(f) else in_full(f)) for name, f in functions]
    return display.table(title, rows)


def _is_typeset_exactly(function: sp.Expr) -> bool:
    numbers = map(float, function.atoms(sp.Float))
    return all(float(f"{number:.{display.TYPESET_DIGITS}g}") == number for number in numbers)


def _as_float(fraction: sp.Rational) -> sp.Expr:
    """Return a float that prints as exactly this fraction, or else the fraction itself."""
    if sp.Rational(repr(float(fraction))) == fraction:
        return sp.Float(float(fraction))
    if 10**_MOST_DECIMAL_PLACES % fraction.q == 0:
        for digits in _LONG_FLOAT_DIGITS:
            number = sp.Float(fraction, digits)
            if sp.Rational(str(number)) == fraction:
                return number
    return fraction


class _Digits(StrPrinter):
    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number)) if number._prec == _DOUBLE_BITS else str(number)
