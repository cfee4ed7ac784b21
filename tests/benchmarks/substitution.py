"""Test a counterexample with sympy alone, so that no code of the search judges its own answer."""

import sympy as sp

# Irrational values are worked out to so many digits, and count as 0 below the other power of ten.
DIGITS = 400
ZERO = sp.Rational(1, 10**300)
ALLOWED = {">=": (0, 1), ">": (1,), "<=": (-1, 0), "<": (-1,), "==": (0,), "!=": (-1, 1)}


class Undefined(Exception):
    """An expression has no real value at the point."""


def refutes(point, relation, where=()):
    """Whether the point is exact, lies in the domain as typed, and makes the relation false."""
    symbols = set().union(*(part.free_symbols for part in (relation, *where)))
    if not symbols <= set(point) or any(sp.sympify(v).has(sp.Float) for v in point.values()):
        return False
    for symbol in symbols:
        facts = symbol.assumptions0.items()
        if any(getattr(point[symbol], f"is_{fact}") is not holds for fact, holds in facts):
            return False
    try:
        verdicts = [holds(condition, point) for condition in where]
        return all(verdicts) and not holds(relation, point)
    except Undefined:
        return False


def holds(condition, point):
    """Whether a condition holds. Every branch is evaluated, since each must be defined."""
    if condition in (sp.true, sp.false):
        return bool(condition)
    if isinstance(condition, sp.And | sp.Or):
        verdicts = [holds(part, point) for part in condition.args]
        return all(verdicts) if isinstance(condition, sp.And) else any(verdicts)
    difference = value(condition.lhs, point) - value(condition.rhs, point)
    return sign(difference) in ALLOWED[condition.rel_op]


def sign(number):
    if not number.is_Rational and abs(number) < ZERO:
        return 0
    return int(sp.sign(number))


def value(expr, point):
    """A fraction if the value is plainly one, and otherwise a float of `DIGITS` digits."""
    if expr.is_Symbol:
        result = point[expr]
    elif not expr.args or isinstance(expr, sp.CRootOf):
        result = expr
    else:
        inputs = [value(argument, point) for argument in expr.args]
        if expr.is_Pow and not expr.exp.is_Integer:
            if sign(inputs[0]) < (0 if expr.exp.is_Rational else 1):
                raise Undefined
            inputs[0] = sp.Float(inputs[0], DIGITS) if sign(inputs[0]) else sp.S.Zero
        result = expr.func(*inputs)
    if not result.is_Rational:
        result = result.evalf(DIGITS)
    if not result.is_real:
        raise Undefined
    return result if sign(result) else sp.S.Zero
