"""A parser's place in a list of tokens, and the errors that point there."""

from collections.abc import Iterator

from sosfw.cli.parsing.tokens import FACTORS, OPERANDS, QUOTED_CHARACTERS, Token, error
from sosfw.errors import ModelError


class TokenCursor:
    """Hands out the tokens of one level of brackets. The last one is of kind `end`.

    Attributes:
        last: The token that was taken last, or the first one if none has been.
    """

    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text = text
        self.last = tokens[0]
        self._pending = tokens[::-1]

    @property
    def next(self) -> Token:
        return self._pending[-1]

    @property
    def after_next(self) -> Token:
        """The token that follows `next`, which must not be the end."""
        return self._pending[-2]

    def ahead(self) -> Iterator[Token]:
        """The tokens from `next` on, none of which is taken."""
        return reversed(self._pending)

    def advance(self) -> Token:
        """The next token, which is now taken."""
        self.last = self._pending.pop()
        return self.last

    def take(self, *kinds: str) -> Token | None:
        """The next token, which is now taken, if it is of one of these kinds."""
        if self.next.kind not in kinds:
            return None
        return self.advance()

    def space_ahead(self) -> str:
        """The text that was skipped before the next token."""
        return self.text[self.last.end : self.next.start]

    def is_at_new_line(self) -> bool:
        """Whether an operand comes next, on a new line that MATLAB's ... has not continued."""
        space = self.space_ahead()
        return self.next.kind in (*FACTORS, "number") and "\n" in space and "..." not in space

    def expect_end(self) -> None:
        if self.next.kind != "end":
            raise self.unexpected("an operator")

    def unexpected(self, expected: str) -> ModelError:
        """The error for a next token that is not what was expected."""
        token = self.next
        found = f"found {token.text[:QUOTED_CHARACTERS]!r}" if token.text else "the text ends"
        advice = ""
        if token.kind == "number" and self.last.kind in OPERANDS:
            advice = " Write * for a product, or ^ for a power."
        elif token.kind == "," and self.last.kind == "number":
            advice = " Write numbers as 1234.5, with a point and no commas."
        return self.error(token, f"expected {expected}, but {found}.{advice}")

    def error(self, token: Token, problem: str) -> ModelError:
        """An error that points at the token."""
        return error(self.text, token.start, problem)
