"""Pair the brackets of a text, and read what each pair holds, from the innermost outwards.

A pair that has been read becomes one token of kind `group`. So the grammar only ever sees one level
of brackets, and deep nesting, as in a Horner form, costs no recursion.
"""

from typing import Any

import sympy as sp

from sosfw.cli.parsing.conditions import ConditionParser
from sosfw.cli.parsing.definedness import Definedness
from sosfw.cli.parsing.expressions import has_variables, holds_conditions
from sosfw.cli.parsing.sizes import MAX_RECURSION, Placeholder, bits
from sosfw.cli.parsing.tokens import OPERANDS, Token, error
from sosfw.polynomials.reading import shallow

# The most brackets inside one another.
MAX_DEPTH = 1000

_CLOSING = {"(": ")", "[": "]", "{": "}", "|": "|"}
# What may follow the last part of a text, and means nothing there.
_TRAILING = (";", ",", r"\\")


def read_expression(text: str, tokens: list[Token], definedness: Definedness) -> sp.Expr:
    """The one expression that the text's tokens spell."""
    nesting = _Nesting(text)
    expression = nesting.outermost(tokens).expression()
    nesting.report_to(definedness)
    return nesting.restored(expression)


def read_conditions(text: str, tokens: list[Token], definedness: Definedness) -> list[Any]:
    """The conditions that the text's tokens spell, all of which hold."""
    nesting = _Nesting(text)
    conditions = nesting.outermost(tokens).conditions()
    nesting.report_to(definedness)
    return [nesting.restored(condition) for condition in conditions]


class _Nesting:
    """The brackets that are open, while one text is read from left to right.

    Attributes:
        openings: The open brackets, outermost first.
        levels: The tokens outside all brackets, and then those after each open bracket.
        hidden: The part that each placeholder stands for, innermost first.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.openings: list[Token] = []
        self.levels: list[list[Token]] = [[]]
        self.hidden: dict[Placeholder, sp.Expr] = {}
        self._definedness = Definedness()

    def outermost(self, tokens: list[Token]) -> ConditionParser:
        """A parser for what lies outside all brackets, once each pair has become a group."""
        *body, end = tokens
        while body and body[-1].text in _TRAILING:
            body.pop()
        for token in body:
            self._add(token)
        parser = ConditionParser(self.text, [*self.levels[-1], end], self._definedness)
        if self.openings:
            parser.items()  # An earlier mistake is reported before the missing bracket.
            raise parser.unexpected(f"an operator or {_CLOSING[self.openings[-1].kind]!r}")
        return parser

    def report_to(self, definedness: Definedness) -> None:
        """Pass on what this text needs in order to be defined, with no placeholder left."""
        for sign, value in self._definedness.needs:
            definedness.note(sign, self.restored(value) if value.has(Placeholder) else value)

    def restored(self, part: Any) -> Any:
        """The part with no placeholder left, and multiplied out where that makes it too deep."""
        if not self.hidden:
            return part
        if not isinstance(part, sp.Expr):
            sides = [self.restored(side) for side in part.args]
            return part.func(*sides, evaluate=False)
        written_out: dict[Placeholder, sp.Expr] = {}
        with sp.evaluate(False):
            for placeholder, inside in self.hidden.items():
                written_out[placeholder] = inside.xreplace(written_out)
            whole = part.xreplace(written_out)
        return shallow(whole)

    def _add(self, token: Token) -> None:
        if self._is_two_bars(token):
            for start in (token.start, token.start + 1):
                self._add(Token("|", "|", start, start + 1))
        elif self._is_closing(token):
            self._close(token)
        elif self._ends_half_open_interval(token):
            raise error(self.text, token.start, "write a half-open interval as in 0 < x <= 1.")
        elif self._is_or(token):
            self.levels[-1].append(token._replace(kind="or"))
        elif token.kind in _CLOSING:
            self._open(token)
        else:
            self.levels[-1].append(token)

    def _follows_value(self) -> bool:
        level = self.levels[-1]
        return bool(level) and level[-1].kind in OPERANDS

    def _is_two_bars(self, token: Token) -> bool:
        """Whether it is a || that cannot mean "or", as in ||x| - |y|| and |x||y|."""
        is_within_bars = bool(self.openings) and self.openings[-1].kind == "|"
        return token.text == "||" and (is_within_bars or not self._follows_value())

    def _ends_half_open_interval(self, token: Token) -> bool:
        """Whether it is the unmatched bracket of `x in (0, 1]` or of `x in [0, 1)`."""
        if not self.openings or self.openings[-1].kind + token.kind not in ("(]", "[)"):
            return False
        outside = self.levels[-2]
        return bool(outside) and outside[-1].kind == "in"

    def _is_closing(self, token: Token) -> bool:
        """Whether it matches the last open bracket. A bar does so only after a value."""
        if not self.openings or token.kind != _CLOSING[self.openings[-1].kind]:
            return False
        return token.kind != "|" or self._follows_value()

    def _is_or(self, token: Token) -> bool:
        """A bar after a value is "or", unless it opens an absolute value, as in 2|x|."""
        if token.kind != "|" or token.text != "|" or not self._follows_value():
            return False
        has_space_after = self.text[token.end : token.end + 1].isspace()
        return holds_conditions(self.levels[-1][-1]) or has_space_after

    def _open(self, bracket: Token) -> None:
        if len(self.openings) >= MAX_DEPTH:
            raise error(self.text, bracket.start, f"this is nested more than {MAX_DEPTH:,} deep.")
        self.openings.append(bracket)
        self.levels.append([])

    def _close(self, bracket: Token) -> None:
        inside = self.levels.pop()
        parser = ConditionParser(
            self.text, [*inside, bracket._replace(kind="end")], self._definedness
        )
        group = parser.group(self.openings.pop())
        is_deep = len(self.levels) % MAX_RECURSION == 0
        has_inner_brackets = any(token.kind == "group" for token in inside)
        if is_deep and has_inner_brackets:
            group.value[:] = [self._hide(v) if has_variables(v) else v for v in group.value]
        self.levels[-1].append(group)

    def _hide(self, part: sp.Expr) -> Placeholder:
        placeholder = Placeholder()
        placeholder.bits = bits(part)
        self.hidden[placeholder] = part
        return placeholder
