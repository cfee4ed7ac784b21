"""Small exact numbers, symbols and relations in sympy."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.errors import ModelError
from sosfw.polynomials.reading import sympy_value, typed


def nearest_power_of_two(value: float) -> sp.Rational:
    """Return the nearest to a positive number, on a log scale. It keeps exact arithmetic small."""
    return sp.Integer(2) ** int(np.round(np.log2(value)))


def decimal(value: float, digits: int) -> sp.Rational:
    """Return the nearest decimal with so many significant digits."""
    return sp.Rational(f"{float(value):.{digits}g}")


def rational(expr: sp.Expr) -> sp.Expr:
    """Return it with each float as the decimal that was typed, so that arithmetic on it is exact.

    It ignores the clock, as a result needs it after the last certificate.
    """
    return clock.unwatched(partial(typed, expr))


def scalar(value: Any) -> sp.Expr:
    """Return an argument as an expression. It may be a 1 × 1 matrix, such as xᵀPx."""
    expr = sympy_value(value)
    if expr.is_Matrix and expr.shape != (1, 1):
        raise ModelError(f"Expected an expression, not a {expr.rows} × {expr.cols} matrix.")
    return expr[0] if expr.is_Matrix else expr


def is_rational(expr: sp.Expr) -> bool:
    """Whether this is a ratio of polynomials, with any real coefficients."""
    if expr.is_Add or expr.is_Mul:
        return all(map(is_rational, expr.args))
    if expr.is_Symbol or not expr.free_symbols:
        return True
    return bool(expr.is_Pow and expr.exp.is_Integer) and is_rational(expr.base)


def nonnegative(expr: sp.Expr) -> Any:
    """Return the relation expr ≥ 0, which sympy must not decide."""
    return sp.Ge(expr, 0, evaluate=False)


def vanishing(expr: sp.Expr) -> Any:
    """Return the relation expr = 0, which sympy must not decide."""
    return sp.Eq(expr, 0, evaluate=False)


def fresh_symbol(name: str, taken: set[str], prefix: str = "d") -> sp.Symbol:
    """Return a symbol whose name gets prefixes until it is new to `taken`, which then holds it."""
    while name in taken:
        name = prefix + name
    taken.add(name)
    return sp.Symbol(name)


def point_text(point: Sequence[sp.Expr]) -> str:
    """Return how a message names a point."""
    if not any(point):
        return "the origin"
    coordinates = [f"{float(value):.15g}" if value.is_Float else str(value) for value in point]
    return f"({', '.join(coordinates)})"
