"""Split mathematics into tokens."""

import re
import unicodedata
from typing import Any, NamedTuple

from sosfw.cli.parsing.spellings import GREEK_NAMES, KIND_OF, TOKEN_PATTERN, advice_for, plain_text
from sosfw.errors import ModelError

# The most characters of a text, and of one subscript.
MAX_LENGTH = 1_000_000
_MAX_SUBSCRIPT = 100
# An error quotes so many characters of a token, and shows so many on each side of its position.
QUOTED_CHARACTERS = 20
_EXCERPT_RADIUS = 40

# Kinds of token: the functions, those that may start a factor with no * before it, and those that
# may end a value. A wave is a trigonometric function.
FUNCTIONS = ("sqrt", "cbrt", "abs", "min", "max", "frac", "wave")
FACTORS = ("name", "pi", "group", *FUNCTIONS)
OPERANDS = ("number", "superscript", "name", "pi", "group")

# A name and its index in brackets, in the characters of `shape_of`.
_INDEXED_NAME = re.compile(
    r"""x (
        \( 0(,0)* \)            # x(1, 2)
        | \{ 0(,0)* \}          # x{1, 2}
        | \[\[ 0(,0)* \]\]      # x[[1, 2]]
        | (\[ 0(,0)* \])+       # x[1, 2] or x[1][2]
    )""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """One word of a text.

    Attributes:
        kind: number, superscript, name, wave, group, end, or an operator's plain spelling.
        text: The word as it was typed.
        value: A number's digits, a `Name`, a wave's name in sympy, or a list of what a group holds.
    """

    kind: str
    text: str
    start: int
    end: int
    value: Any = None


class Name(NamedTuple):
    """The value of a name's token. It has one spelling: x_1 and x₁ are x1, and θ is theta.

    Attributes:
        bracketed: Whether the subscript was typed in brackets, as in x(1).
    """

    stem: str
    subscript: str = ""
    bracketed: bool = False

    def __str__(self) -> str:
        separator = "_" if self.subscript[:1].isalpha() else ""
        return self.stem + separator + self.subscript


def error(text: str, position: int, problem: str) -> ModelError:
    """An error that points at one character of the text."""
    start = max(0, position - _EXCERPT_RADIUS)
    nearby = text[start : position + _EXCERPT_RADIUS]
    excerpt = "".join(character if character.isprintable() else " " for character in nearby)
    pointer = " " * (position - start) + "^"
    return ModelError(f"At position {position + 1}: {problem}\n  {excerpt}\n  {pointer}")


def tokenize(text: str, position: int = 0) -> list[Token]:
    """The tokens of the text from a position on, closed by one of kind `end`."""
    if len(text) > MAX_LENGTH:
        raise ModelError(
            f"The text has {len(text):,} characters, and the most that is read is {MAX_LENGTH:,}. "
            "Build the polynomial in Python."
        )
    tokens = _with_indices_joined(text, _scanned(text, position))
    for token in tokens:
        if token.kind == "name" and len(token.value.subscript) > _MAX_SUBSCRIPT:
            raise error(text, token.start, f"a subscript has at most {_MAX_SUBSCRIPT} characters.")
    return [*tokens, Token("end", "", len(text), len(text))]


def shape_of(tokens: list[Token]) -> str:
    """One character for each token, so that patterns can be matched on them.

    x is a name, v a name with an index, p is π, 0 a whole number and 1 any other. An
    operator of one character is itself, and the rest are ?.
    """
    return "".join(map(_shape_character, tokens))


def _scanned(text: str, position: int) -> list[Token]:
    """A token for each match of the pattern that is not space."""
    plain = plain_text(text)
    tokens = []
    while position < len(plain):
        match = TOKEN_PATTERN.match(plain, position)
        if match is None:
            raise _meaningless(text, position, text[position])
        if not match["space"]:
            token = _token(match)
            if token is None:
                raise _meaningless(text, position, match[0][:QUOTED_CHARACTERS])
            tokens.append(token)
        position = match.end()
    return tokens


def _meaningless(text: str, position: int, found: str) -> ModelError:
    shown = found if found.isprintable() else ascii(found)
    advice = advice_for(plain_text(text[position:]))
    return error(text, position, f"{shown} has no meaning here. {advice}")


def _token(match: re.Match[str]) -> Token | None:
    """The match as a token. None for another language's operator, or an unknown LaTeX command."""
    text = match[0]
    start, end = match.span()
    if match["name"] or match["base"]:
        return Token("name", text, start, end, _name(match))
    if match["number"]:
        return Token("number", text, start, end, _plain_digits(text))
    if match["superscript"]:
        return Token("superscript", text, start, end, _plain_digits(text))
    if match["wave"]:
        return Token("wave", text, start, end, match["wave"].lower())
    word = match["wrapped"] or text
    if word not in KIND_OF and len(word) > 1:
        return None
    kind = KIND_OF.get(word, word)
    return Token(kind, text, start, end, Name("pi") if kind == "pi" else None)


def _name(match: re.Match[str]) -> Name:
    stem = match["command"] or match["stem"] or match["base"]
    index = unicodedata.normalize("NFKC", match["index"] or match["places"] or "")
    subscript = "_".join(re.findall("[A-Za-z0-9]+", index))
    return Name(GREEK_NAMES.get(stem, stem), subscript)


def _plain_digits(number: str) -> str:
    """The number as `Fraction` reads it: ⁻² is -2, ½ is 1/2 and 1*^3 is 1e3."""
    digits = unicodedata.normalize("NFKC", number)
    return digits.replace("−", "-").replace("⁄", "/").replace("*^", "e")


def _with_indices_joined(text: str, tokens: list[Token]) -> list[Token]:
    """The tokens, with each letter and the whole numbers in brackets after it made one name."""
    joined = []
    position = 0
    for match in _INDEXED_NAME.finditer(shape_of(tokens)):
        letter, *brackets = tokens[match.start() : match.end()]
        index = "_".join(token.text for token in brackets if token.kind == "number")
        name = Name(letter.value.stem, index, bracketed=True)
        start, end = letter.start, brackets[-1].end
        joined += tokens[position : match.start()]
        joined.append(Token("name", text[start:end], start, end, name))
        position = match.end()
    return joined + tokens[position:]


def _shape_character(token: Token) -> str:
    if token.kind == "name":
        return "v" if token.value.subscript else "x"
    if token.kind == "number":
        return "0" if token.value.isdigit() else "1"
    if token.kind == "pi":
        return "p"
    return token.kind if len(token.kind) == 1 else "?"
