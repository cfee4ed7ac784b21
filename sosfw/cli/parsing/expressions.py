"""The grammar of expressions, on one level of brackets.

    sum      = product (("+" | "-") product)*
    product  = signed (("*" | "/") signed | power)*
    signed   = ("+" | "-")* power
    power    = (atom | function) (superscript | "^" signed)?
    function = ("sqrt" | "cbrt" | "abs") atom | ("min" | "max") group | "frac" group group
             | wave (superscript | "^" atom)? group
    atom     = number | name | "pi" | group

A wave is a trigonometric function, and a group is a pair of brackets that has been read already.
"""

import re
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from sosfw.cli.parsing.cursor import TokenCursor
from sosfw.cli.parsing.definedness import Definedness, is_root_kept_whole
from sosfw.cli.parsing.sizes import BITS_PER_DIGIT, MAX_BITS, MAX_RECURSION, Placeholder, bits
from sosfw.cli.parsing.tokens import FACTORS, FUNCTIONS, Token
from sosfw.sos.model.typed import HIGHEST_ROOT

COMPARISONS = {"<=": sp.Le, ">=": sp.Ge, "<": sp.Lt, ">": sp.Gt, "=": sp.Eq, "!=": sp.Ne}
# The largest denominator in the exponent of a constant.
_MAX_ROOT = 12


class BareSpace(NamedTuple):
    """Space inside an expression that may have been meant to end it, as in `x >= 0 y >= 0`."""

    start: int
    text: str


class ExpressionParser(TokenCursor):
    """Recursive descent, with a method for each rule of the grammar.

    Attributes:
        depth: How many powers are being read, one inside the other.
        has_comparisons: Whether the tokens hold conditions, so that a new line may start another.
        bare_space: The latest space that joined two factors, or came before a term's sign.
        definedness: Is told of each root, quotient and wave, before sympy can cancel it.
    """

    def __init__(self, text: str, tokens: list[Token], definedness: Definedness) -> None:
        super().__init__(text, tokens)
        self.definedness = definedness
        self.depth = 0
        self.has_comparisons = any(token.kind in (*COMPARISONS, "in") for token in tokens)
        self.bare_space: BareSpace | None = None

    def expression(self) -> sp.Expr:
        """The value of all the tokens, which must be one sum."""
        value = self.sum()
        if self.next.kind in COMPARISONS:
            raise self.error(self.next, "give the polynomial alone, and conditions with --where.")
        self.expect_end()
        return value

    def sum(self) -> sp.Expr:
        first = self.next
        terms = [self.product()]
        while self.next.kind in ("+", "-"):
            sign_touches_term = self.after_next.start == self.next.end
            if sign_touches_term or "\n" in self.space_ahead():
                self._note_bare_space()
            terms.append(self.product())
        if len(terms) == 1:
            return terms[0]
        self._limit_coefficients(first, terms)
        total = sp.Add(*terms)
        self._limit(first, bits(total))
        return total

    def product(self) -> sp.Expr:
        first = self.next
        factors = [self.signed()]
        size = bits(factors[0])
        has_just_divided = False
        while self._has_another_factor():
            token = self.next
            is_implicit = self.take("*", "/") is None
            if is_implicit:
                self._note_bare_space()
            factor = self.signed()
            if has_just_divided and is_implicit and not _is_coefficient_of(factors, factor):
                raise self.error(token, "add brackets to show whether this is in the denominator.")
            has_just_divided = token.kind == "/"
            if has_just_divided:
                factor = self._reciprocal(factor, token)
            factors.append(factor)
            size += bits(factor)
            self._limit(first, size)
        return self._with_roots_limited(first, sp.Mul(*factors))

    def signed(self) -> sp.Expr:
        is_negative = False
        while sign := self.take("+", "-"):
            if sign.kind == "-":
                is_negative = not is_negative
        value = self.power()
        return -value if is_negative else value

    def power(self) -> sp.Expr:
        self.depth += 1
        if self.depth > MAX_RECURSION:
            raise self.error(self.next, "this is nested too deeply. Add brackets.")
        value = self.function() if self.next.kind in FUNCTIONS else self.atom()
        if token := self.take("superscript"):
            value = self._raised(value, self._number(token), token)
        elif token := self.take("^"):
            value = self._raised(value, self.signed(), token)
        self.depth -= 1
        return value

    def function(self) -> sp.Expr:
        token = self.advance()
        if token.kind == "wave":
            return self._wave(token)
        if token.kind == "abs":
            return self.absolute(self.atom())
        if token.kind in ("sqrt", "cbrt"):
            return self._root(token)
        if token.kind in ("min", "max"):
            return self._extreme(token)
        return self._fraction(token)

    def atom(self) -> sp.Expr:
        if token := self.take("number"):
            return self._number(token)
        if token := self.take("name"):
            return sp.Symbol(str(token.value))
        if self.take("pi"):
            return sp.pi
        group = self.take("group")
        if group is None:
            raise self.unexpected("a number, a variable or a bracket")
        if len(group.value) > 1 or holds_conditions(group):
            raise self.error(
                group,
                "expected one expression in these brackets. Write out vectors and matrices by "
                "their entries, and decimals with a point.",
            )
        return group.value[0]

    def absolute(self, value: sp.Expr) -> sp.Expr:
        """|value|, worked out if it is a constant."""
        if value.has(Placeholder):
            raise self.error(self.last, "this is nested too deeply for an absolute value.")
        if value.is_number:
            return self._certain_sign(value, self.last) * value
        return sp.Abs(value, evaluate=False)

    def _has_another_factor(self) -> bool:
        """Whether the product goes on. Among conditions, a new line starts the next one."""
        if self.next.kind not in ("*", "/", *FACTORS):
            return False
        if not self.is_at_new_line():
            return True
        if self.has_comparisons:
            return False
        raise self.error(self.next, "a new line starts with no operator. Put + or * before it.")

    def _note_bare_space(self) -> None:
        if space := self.space_ahead():
            self.bare_space = BareSpace(self.last.end, space)

    def _root(self, token: Token) -> sp.Expr:
        r"""The square or cube root of what follows, or the one that LaTeX's \sqrt[3]{8} names."""
        has_index = token.text == r"\sqrt" and self.next.text.startswith("[")
        index = self.atom() if has_index else sp.Integer(3 if token.kind == "cbrt" else 2)
        radicand = self.atom()
        return self._raised(radicand, self._reciprocal(index, token), token)

    def _extreme(self, token: Token) -> sp.Expr:
        """The value of min(a, b) or max(a, b), worked out only among its constants."""
        name = token.kind
        group = self.take("group")
        if group is None or len(group.value) < 2:
            advice = "To optimise, give the polynomial alone."
            raise self.error(token, f"{name} takes several values, as in {name}(x, y). {advice}")
        if any(option.has(Placeholder) for option in group.value):
            raise self.error(token, f"this is nested too deeply for {name}.")
        options = [option for option in group.value if not option.is_number]
        if constants := [option for option in group.value if option.is_number]:
            options.append(self._extreme_constant(constants, token))
        return (sp.Max if name == "max" else sp.Min)(*dict.fromkeys(options), evaluate=False)

    def _extreme_constant(self, constants: list[sp.Expr], token: Token) -> sp.Expr:
        """The least or the greatest, as the token says."""
        best, *others = constants
        for other in others:
            if self._certain_sign(other - best, token) == (1 if token.kind == "max" else -1):
                best = other
        return best

    def _certain_sign(self, constant: sp.Expr, token: Token) -> int:
        sign = _sign(constant)
        if sign == 0 and constant != 0:
            raise self.error(token, "a constant here is too near 0 to tell its sign. Simplify it.")
        return sign

    def _fraction(self, token: Token) -> sp.Expr:
        r"""The value of LaTeX's \frac{a}{b}, or of \frac12."""
        if re.fullmatch("[0-9]{2}", self.next.text):
            numerator, denominator = map(sp.Integer, self.advance().text)
        elif self.next.text.startswith("{") and self.after_next.text.startswith("{"):
            numerator = self.atom()
            denominator = self.atom()
        else:
            raise self.error(token, r"write both parts in braces, as in \frac{1}{2}.")
        return numerator * self._reciprocal(denominator, token)

    def _wave(self, token: Token) -> sp.Expr:
        """The value of sin(x) or sin²(x). Without brackets, the argument's end would be open."""
        name = token.value
        exponent = sp.S.One
        if superscript := self.take("superscript"):
            exponent = self._number(superscript)
        elif self.take("^"):
            exponent = self.atom()
        if self.next.kind != "group" or not (exponent.is_Integer and exponent > 0):
            raise self.error(token, f"write it with brackets, as in {name}(2x) or {name}(x)^2.")
        argument = self.atom()
        if argument.has(Placeholder):
            raise self.error(token, f"this is nested too deeply for {name}.")
        if argument.has(TrigonometricFunction):
            raise self.error(token, f"the argument of {name} cannot hold another such function.")
        value = getattr(sp, name)(argument)
        if value.has(sp.zoo):
            raise self.error(token, "division by zero.")
        self.definedness.note_waves(value)
        return self._raised(value, exponent, token)

    def _number(self, token: Token) -> sp.Expr:
        """The exact value of a number or a superscript."""
        self._limit(token, BITS_PER_DIGIT * len(token.value))
        if exponent := re.search("[eE](.*)", token.value):
            self._limit(token, BITS_PER_DIGIT * abs(int(exponent[1])))
        return sp.Rational(*Fraction(token.value).as_integer_ratio())

    def _reciprocal(self, value: sp.Expr, token: Token) -> sp.Expr:
        return self._raised(value, sp.S.NegativeOne, token)

    def _raised(self, base: sp.Expr, exponent: sp.Expr, token: Token) -> sp.Expr:
        """base ** exponent, where that is real and of a sensible size."""
        highest_root = _MAX_ROOT if base.is_number else HIGHEST_ROOT
        if not exponent.is_Rational or exponent.q > highest_root:
            raise self.error(token, "an exponent must be a whole number or a simple fraction.")
        self._limit(token, bits(base) * max(1, abs(exponent)))
        if exponent.is_Integer and exponent >= 0:
            return base**exponent
        if not base.is_number:
            return self._variable_raised(base, exponent, token)
        sign = _sign(base)
        if sign == 0 and exponent < 0:
            raise self.error(token, "division by zero.")
        if sign <= 0 and base != 0 and not exponent.is_Integer:
            raise self.error(token, "a root needs a positive number.")
        return base**exponent

    def _variable_raised(self, base: sp.Expr, exponent: sp.Rational, token: Token) -> sp.Expr:
        """A root or a negative power of an expression with variables."""
        if not exponent.is_Integer and base.has(Placeholder):
            raise self.error(token, "this is nested too deeply for a root.")
        self.definedness.note_power(base, exponent)
        value = base**exponent
        if not exponent.is_Integer and not is_root_kept_whole(base, value):
            raise self.error(token, "give |x| a root of its own, as in sqrt(|x|)*sqrt(y).")
        return self._with_roots_limited(token, value)

    def _with_roots_limited(self, token: Token, product: sp.Expr) -> sp.Expr:
        """The product, unless sympy has joined its roots into one that is not defined at 0."""
        for factor in sp.Mul.make_args(product):
            if factor.is_Pow and factor.exp.q > HIGHEST_ROOT and not factor.is_number:
                raise self.error(token, f"these make a root of a degree above {HIGHEST_ROOT}.")
        return product

    def _limit_coefficients(self, token: Token, terms: list[sp.Expr]) -> None:
        """Add up like terms one at a time, to stop before their common denominator is huge."""
        coefficients: dict[sp.Expr, sp.Expr] = {}
        for term in terms:
            for part in sp.Add.make_args(term):
                coefficient, monomial = part.as_coeff_Mul()
                if monomial in coefficients:
                    coefficient = coefficients[monomial] + coefficient
                coefficients[monomial] = coefficient
                self._limit(token, bits(coefficient))

    def _limit(self, token: Token, size: float) -> None:
        if size > MAX_BITS:
            raise self.error(token, "this number or degree is too large to work with.")


def has_variables(value: Any) -> bool:
    """Whether it is an expression, and not a constant one."""
    return isinstance(value, sp.Expr) and not value.is_number


def holds_conditions(token: Token) -> bool:
    """Whether it is a group with conditions inside, as (x >= 0) is."""
    return token.kind == "group" and not isinstance(token.value[0], sp.Expr)


def _is_coefficient_of(factors: list[sp.Expr], factor: sp.Expr) -> bool:
    """Whether they read as in 1/2x. Only a fraction of numbers is customary before a factor."""
    return not factor.is_number and not any(map(has_variables, factors))


def _sign(constant: sp.Expr) -> int:
    """The sign of a constant, or 0 where a hundred digits cannot tell it from zero."""
    if constant.is_Rational:
        return int(sp.sign(constant))
    try:
        return int(sp.sign(constant.evalf(strict=True)))
    except sp.PrecisionExhausted:
        return 0
