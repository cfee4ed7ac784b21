"""Read polynomials and relations from text, without evaluating any of it as Python.

relations = sum (comparison sum)+ ("," relations)?
sum       = product (("+" | "-") product)*
product   = signed (("*" | "/") signed | power)*
signed    = ("+" | "-")* power
power     = atom (superscript | "^" signed)?
atom      = number | name | "(" sum ")" | "sqrt" atom
"""

import re
from fractions import Fraction

import sympy as sp

from sosfw.cli.tokens import Token, error, tokenize
from sosfw.errors import ModelError

_COMPARISONS = {"<=": sp.Le, ">=": sp.Ge, "<": sp.Lt, ">": sp.Gt, "=": sp.Eq}
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_MAX_DEPTH = 40
_MAX_BITS = 4096
_MAX_ROOT = 12


def parse_expression(text: str) -> sp.Expr:
    """The polynomial that the text spells, with exact coefficients and not expanded.

    Raises:
        ModelError: The text is malformed, ambiguous or not polynomial. It gives the position.
    """
    parser = _Parser(text)
    expression = parser.sum()
    parser.expect("end", "an operator")
    return expression


def parse_relations(text: str) -> list[sp.Rel]:
    """The relations in text such as `-1 <= x <= 1, xy = 0`, one for each comparison."""
    parser = _Parser(text)
    relations = parser.chain()
    while parser.take(","):
        relations += parser.chain()
    parser.expect("end", "an operator or a comma")
    return relations


class _Parser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.pending = tokenize(text)[::-1]
        self.depth = 0

    def take(self, *kinds: str) -> Token | None:
        return self.pending.pop() if self.pending[-1].kind in kinds else None

    def expect(self, kind: str, description: str) -> None:
        if not self.take(kind):
            raise self.unexpected(description)

    def unexpected(self, description: str) -> ModelError:
        token = self.pending[-1]
        found = "the text ends" if token.kind == "end" else f"found {token.text[:20]!r}"
        return self.error(token, f"expected {description}, but {found}.")

    def error(self, token: Token, problem: str) -> ModelError:
        return error(self.text, token.start, problem)

    def chain(self) -> list[sp.Rel]:
        left, relations = self.sum(), []
        while comparison := self.take(*_COMPARISONS):
            right = self.sum()
            relations.append(_COMPARISONS[comparison.kind](left, right, evaluate=False))
            left = right
        if not relations:
            raise self.unexpected("<=, >= or =")
        return relations

    def sum(self) -> sp.Expr:
        first, terms = self.pending[-1], [self.product()]
        while self.pending[-1].kind in ("+", "-"):
            terms.append(self.product())
        total = sp.Add(*terms)
        self.limit(first, _bits(total))
        return total

    def product(self) -> sp.Expr:
        first, factors, divided = self.pending[-1], [self.signed()], False
        while (token := self.pending[-1]).kind in ("*", "/", "name", "sqrt", *_BRACKETS):
            explicit = self.take("*", "/")
            factor = self.signed()
            if divided and not explicit and factor.is_number:
                raise self.error(token, "add brackets to show whether this is in the denominator.")
            divided = token.kind == "/"
            factors.append(self.raised(factor, sp.S.NegativeOne, token) if divided else factor)
        self.limit(first, sum(map(_bits, factors)))
        return sp.Mul(*factors)

    def signed(self) -> sp.Expr:
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign.kind == "-"
        return -self.power() if negative else self.power()

    def power(self) -> sp.Expr:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise self.error(self.pending[-1], f"this is nested more than {_MAX_DEPTH} deep.")
        value = self.root() if self.pending[-1].kind == "sqrt" else self.atom()
        if token := self.take("superscript"):
            value = self.raised(value, self.number(token), token)
        elif token := self.take("^"):
            value = self.raised(value, self.signed(), token)
        self.depth -= 1
        return value

    def root(self) -> sp.Expr:
        token = self.pending.pop()
        return self.raised(self.atom(), sp.S.Half, token)

    def atom(self) -> sp.Expr:
        if token := self.take("number"):
            return self.number(token)
        if token := self.take("name"):
            return sp.pi if token.text == "pi" else sp.Symbol(token.text)
        if token := self.take(*_BRACKETS):
            inside = self.sum()
            self.expect(_BRACKETS[token.kind], f"an operator or {_BRACKETS[token.kind]!r}")
            return inside
        raise self.unexpected("a number, a variable or a bracket")

    def number(self, token: Token) -> sp.Expr:
        self.limit(token, 3 * len(token.text))
        if exponent := re.search("[eE](.*)", token.text):
            self.limit(token, 3 * abs(int(exponent[1])))
        return sp.Rational(*Fraction(token.text).as_integer_ratio())

    def raised(self, base: sp.Expr, exponent: sp.Expr, token: Token) -> sp.Expr:
        """base ** exponent, where that is a real polynomial of a sensible size."""
        if not exponent.is_Rational or exponent.q > _MAX_ROOT:
            raise self.error(token, "an exponent must be a whole number or a simple fraction.")
        self.limit(token, _bits(base) * max(1, abs(exponent)))
        if exponent.is_Integer and exponent >= 0:
            return base**exponent
        if not base.is_number:
            raise self.error(
                token, "a root of a variable, or a division by one, is not polynomial."
            )
        sign = _sign(base)
        if sign == 0 and exponent < 0:
            raise self.error(token, "division by zero.")
        if sign <= 0 and base != 0 and not exponent.is_Integer:
            raise self.error(token, "a root needs a positive number.")
        return base**exponent

    def limit(self, token: Token, bits: float) -> None:
        if bits > _MAX_BITS:
            raise self.error(token, "this number or degree is too large to work with.")


def _bits(expression: sp.Expr) -> int:
    """About the digits, in base 2, of the expression's value where its variables are 2."""
    if expression.is_Rational:
        return max(abs(expression.p), expression.q).bit_length()
    if expression.is_Pow:
        return _bits(expression.base) * abs(expression.exp.p)
    parts = [_bits(part) for part in expression.args] or [1]
    if not expression.is_Add:
        return sum(parts)
    # Each level of nested constant sums multiplies the time that sympy spends on their sign.
    return max(parts) * (3 if expression.is_number else 1)


def _sign(constant: sp.Expr) -> int:
    """The sign of a constant, or 0 where a hundred digits cannot tell it from zero."""
    try:
        return int(sp.sign(constant.evalf(strict=True)))
    except sp.PrecisionExhausted:
        return 0
