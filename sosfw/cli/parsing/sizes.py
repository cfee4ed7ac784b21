"""How large and how deep a parsed expression may be, so that sympy can still work with it."""

import sympy as sp

# No number or power may have more binary digits than this, as `bits` estimates them.
MAX_BITS = 4096
# About the binary digits in one decimal digit.
BITS_PER_DIGIT = 3
# The most powers or functions inside one another with no bracket between them. It is also the
# number of levels of brackets after which a part is replaced by a `Placeholder`.
MAX_RECURSION = 20
# Each level of nested constant sums multiplies the time that sympy spends on their sign. So such
# a sum counts as so many times its largest term.
_CONSTANT_SUM_FACTOR = 3


class Placeholder(sp.Dummy):
    """Stands for a deeply nested part, so that sympy's recursive methods stop there.

    Attributes:
        bits: The size of that part.
    """

    bits: int


def bits(expression: sp.Expr) -> int:
    """About the digits, in base 2, of the expression's value where its variables are 2."""
    if isinstance(expression, Placeholder):
        return expression.bits
    if expression.is_Rational:
        return max(abs(expression.p), expression.q).bit_length()
    if expression.is_Pow:
        return bits(expression.base) * abs(expression.exp.p)
    if not expression.args:
        return 1
    parts = [bits(part) for part in expression.args]
    if not expression.is_Add:
        return sum(parts)
    if expression.is_number:
        return max(parts) * _CONSTANT_SUM_FACTOR
    return max(parts)
