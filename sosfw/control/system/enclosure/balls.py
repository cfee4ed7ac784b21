"""Taylor coefficients of a function of one variable, in ball arithmetic."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy as sp
from flint import arb, arb_series, fmpq

from sosfw import clock
from sosfw.errors import ModelError

Z = sp.Symbol("z")  # the variable of every such function
_NAN = arb("nan")


class Unbounded(Exception):
    """No finite bound was found, as on an interval that holds a pole."""


def _tanh(s: arb_series) -> arb_series:
    """Return tanh s by its differential equation, which neither overflows nor widens a ball."""
    start = _constant_term(s).tanh() if _constant_term(s).is_finite() else arb(0, 1)
    tanh = arb_series([start], prec=1)
    for length in range(2, s.prec + 1):
        longer = arb_series(tanh.coeffs(), prec=length)
        tanh = start + ((1 - longer * longer) * s.derivative()).integral()
    return tanh


def _greater(a: arb_series, b: arb_series) -> arb_series:
    """Return max(a, b). At a kink the slope lies between the two, and no curvature exists."""
    a_value, a_slope = _padded(a, 2)
    b_value, b_slope = _padded(b, 2)
    if a_value > b_value:
        return a
    if b_value > a_value:
        return b
    return arb_series([a_value.max(b_value), a_slope.union(b_slope)] + [_NAN] * a.prec, prec=a.prec)


_FUNCTIONS: dict[Any, Callable[..., arb_series]] = {
    **{getattr(sp, name): getattr(arb_series, name) for name in ("sin", "cos", "tan", "exp")},
    **{getattr(sp, name): getattr(arb_series, name) for name in ("log", "asin", "acos", "atan")},
    sp.erf: arb_series.erf,
    sp.tanh: _tanh,
    sp.sinh: lambda s: (s.exp() - (-s).exp()) / 2,
    sp.cosh: lambda s: (s.exp() + (-s).exp()) / 2,
    sp.sech: lambda s: 2 / (s.exp() + (-s).exp()),
    sp.sec: lambda s: 1 / s.cos(),
    sp.csc: lambda s: 1 / s.sin(),
    sp.cot: lambda s: s.cos() / s.sin(),
    sp.asinh: lambda s: (s + (s * s + 1).sqrt()).log(),
    sp.atanh: lambda s: ((1 + s) / (1 - s)).log() / 2,
    sp.Abs: lambda s: _greater(s, -s),
    sp.Max: lambda *parts: reduce(_greater, parts),
    sp.Min: lambda *parts: -reduce(_greater, [-s for s in parts]),
}


def require_supported(expr: sp.Expr) -> None:
    """Raise `ModelError` if ball arithmetic cannot evaluate this."""
    is_arithmetic = expr.is_Atom or expr.is_Add or expr.is_Mul or expr.is_Pow
    if not is_arithmetic and expr.func not in _FUNCTIONS:
        names = ", ".join(function.__name__ for function in _FUNCTIONS)
        hint = " Write a saturation or a dead zone with Min and Max." if expr.is_Piecewise else ""
        raise ModelError(
            f"The term {expr} cannot be enclosed by polynomials. The dynamics must be continuous, "
            f"and built from powers and {names}.{hint}"
        )
    if expr.is_Atom and not (expr.is_Symbol or expr.is_Rational or expr in (sp.pi, sp.E)):
        raise ModelError(f"The number {expr} cannot be enclosed. Use a rational number.")
    for part in expr.args:
        require_supported(part)


def coefficients(function: sp.Expr, place: arb, count: int) -> list[arb]:
    """Return balls that hold the first Taylor coefficients, at every point of the ball `place`.

    One that may not exist is NaN.
    """
    clock.watch()
    try:
        series = _series(function, arb_series([place, arb(1)], prec=count))
    except (ValueError, ZeroDivisionError):
        return [_NAN] * count
    return _padded(series, series.prec)[:count] + [_NAN] * (count - series.prec)


def value(function: sp.Expr, place: arb) -> arb:
    """Return a ball that holds the function's values on the ball `place`."""
    return coefficients(function, place, 1)[0]


def is_smooth(function: sp.Expr) -> bool:
    """Whether there is a second derivative at 0."""
    return coefficients(function, arb(0), 3)[2].is_finite()


def whole_range(function: sp.Expr) -> arb:
    """Return a ball that holds the function on the whole real line.

    Raises:
        Unbounded: Unless it is shown to be defined and bounded everywhere.
    """
    line = arb(0, math.inf)
    for part in sp.preorder_traversal(function):
        # tanh is finite whatever its argument is, which would hide one that is undefined.
        if _is_partial(part) and not value(part, line).is_finite():
            argument = part.args[0].xreplace({Z: sp.Dummy(real=True)})
            if not (isinstance(part, sp.Pow | sp.log) and argument.is_positive):
                raise Unbounded
    values = value(function, line)
    if not values.is_finite():
        raise Unbounded
    return values


def _is_partial(expr: sp.Expr) -> bool:
    """Whether the outermost operation is undefined for some real arguments."""
    if expr.is_Pow:
        return not (expr.exp.is_Integer and expr.exp > 0)
    return isinstance(
        expr, sp.log | sp.tan | sp.cot | sp.sec | sp.csc | sp.asin | sp.acos | sp.atanh
    )


def _series(expr: sp.Expr, z: arb_series) -> arb_series:
    if expr.is_Symbol:
        return z
    if expr.is_Atom:
        return arb_series([_number(expr)], prec=z.prec)
    series = _applied(expr, [_series(part, z) for part in expr.args])
    # A later step could hide that this one left the function's domain.
    if not _constant_term(series).is_finite() and _constant_term(z).is_finite():
        raise ValueError
    return series


def _number(atom: sp.Expr) -> arb:
    if atom == sp.pi:
        return arb.pi()
    return arb.const_e() if atom == sp.E else arb(fmpq(atom.p, atom.q))


def _applied(expr: sp.Expr, arguments: list[arb_series]) -> arb_series:
    """Return the outermost operation of `expr`, applied to the series of its arguments."""
    if expr.is_Add:
        return reduce(operator.add, arguments)
    if expr.is_Mul:
        return reduce(operator.mul, arguments)
    if not expr.is_Pow:
        return _FUNCTIONS[expr.func](*arguments)
    base, exponent = arguments
    if not expr.exp.is_Integer:
        return (exponent * base.log()).exp()
    power = reduce(operator.mul, [base] * abs(expr.exp.p))
    return 1 / power if expr.exp < 0 else power


def _constant_term(s: arb_series) -> arb:
    return _padded(s, 1)[0]


def _padded(s: arb_series, length: int) -> list[arb]:
    return (s.coeffs() + [arb(0)] * length)[:length]
