"""Split typed or pasted mathematics into numbers, variables and operators."""

import re
import unicodedata
from typing import NamedTuple

from sosfw.errors import ModelError

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψω",
        re.split(
            " ",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
            "sigma tau upsilon phi chi psi omega",
        ),
        strict=True,
    )
)
_WORDS = "|".join(sorted(["sqrt", *_GREEK.values()], key=len, reverse=True))
_FAMILIES = ("wxyz", "abcd", "uvw", "pqr", "st")
_FUNCTION = re.compile(r"(arc|a)?(sin|cos|tan)h?|exp|log|ln|abs|min|max", re.IGNORECASE)
_SPELLINGS = {
    "-": "−–‐‑‒",
    "*": "·⋅∙•×∗",
    "/": "÷⁄∕",
    "^": "ˆ",
    "≤": "⩽≦",
    "≥": "⩾≧",
    " ": "\u200b\ufeff\u2062",
}
_PLAIN = {other: plain for plain, others in _SPELLINGS.items() for other in others}
_OPERATORS = {"**": "^", "==": "=", "≤": "<=", "≥": ">=", "&&": ",", "&": ",", "√": "sqrt"}
_RAISED, _LOWERED, _FRACTIONS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "₀₁₂₃₄₅₆₇₈₉", "¼½¾⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"
_TOKEN = re.compile(
    rf"""(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[{_FRACTIONS}])
    |(?P<superscript>⁻?[{_RAISED[:-1]}]+)
    |(?P<name>(?P<stem>{_WORDS}|[A-Za-zΑ-Ωα-ω])
        (?P<index>_?[0-9]+|[{_LOWERED}]+|_[A-Za-z]+|_\{{[A-Za-z0-9]+\}})?)
    |(?P<operator>\*\*|[<>=]=|&&|[-+*/^()\[\]{{}}<>=≤≥,&√])
    |(?P<space>\s+)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """`kind` is number, superscript, name, end, or the operator itself."""

    kind: str
    text: str
    start: int


def error(text: str, position: int, problem: str) -> ModelError:
    """An error that points at one character of the text."""
    start = max(0, position - 40)
    excerpt = "".join(c if c.isprintable() else " " for c in text[start : position + 40])
    pointer = " " * (position - start) + "^"
    return ModelError(f"At position {position + 1}: {problem}\n  {excerpt}\n  {pointer}")


def tokenize(text: str) -> list[Token]:
    """The tokens of the text, closed by one of kind `end`."""
    plain = "".join(map(_plain, text))
    matches, position = [], 0
    while position < len(plain):
        match = _TOKEN.match(plain, position)
        if match is None:
            raise error(text, position, f"{text[position]!r} has no meaning here.")
        matches.append(match)
        position = match.end()
    names = [match for match in matches if match["name"]]
    _check_words(text, names)
    _check_lost_exponents(text, names)
    return [*(_token(m) for m in matches if not m["space"]), Token("end", "", len(text))]


def _plain(character: str) -> str:
    """One character for one, so that positions hold: italic letters become upright, and so on."""
    if character in _RAISED + _LOWERED + _FRACTIONS:
        return character
    normal = unicodedata.normalize("NFKC", character)
    is_styled = unicodedata.decomposition(character).startswith(("<font", "<wide", "<compat"))
    return _PLAIN.get(character, normal if is_styled and len(normal) == 1 else character)


def _token(match: re.Match[str]) -> Token:
    text = unicodedata.normalize("NFKC", match[0]).replace("−", "-").replace("⁄", "/")
    if match["operator"] or text == "sqrt":
        return Token(_OPERATORS.get(text, text), text, match.start())
    return Token(str(match.lastgroup), _name(match) if match["name"] else text, match.start())


def _name(match: re.Match[str]) -> str:
    """One spelling for each variable: x_1 and x₁ are x1, and θ is theta."""
    index = unicodedata.normalize("NFKC", match["index"] or "").strip("_{}")
    separator = "_" if index and not index.isdigit() else ""
    return _GREEK.get(match["stem"], match["stem"]) + separator + index


def _words(names: list[re.Match[str]]) -> list[list[re.Match[str]]]:
    """The runs of names whose Latin letters touch."""
    words: list[list[re.Match[str]]] = []
    end = None
    for name in names:
        if name.start() != end or not name["stem"].isascii():
            words.append([])
        words[-1].append(name)
        end = name.end("stem") if name["stem"].isascii() else None
    return words


def _check_words(text: str, names: list[re.Match[str]]) -> None:
    """Touching letters are a product only where they can hardly be one long name."""
    words = _words(names)
    alone = {word[0]["stem"] for word in words if len(word) == 1} | {"pi", "sqrt"}
    for word in words:
        stems = [name["stem"] for name in word]
        letters, start = "".join(stems), word[0].start()
        if _FUNCTION.fullmatch(letters):
            raise error(text, start, f"{letters} is not polynomial. The only function is sqrt.")
        customary = any(set(letters.lower()) <= set(family) for family in _FAMILIES)
        if not (customary or set(stems) <= alone):
            raise error(
                text,
                start,
                f"{letters[:20]!r} may be one name or a product. Write {'*'.join(stems[:20])} for "
                f"the product. A variable is one letter or a Greek name, with an optional "
                f"subscript: x, theta, x1, v_max.",
            )


def _check_lost_exponents(text: str, names: list[re.Match[str]]) -> None:
    """Copying from a PDF often turns x² into x2. That shows as x2 beside x, with no x1."""
    known = {_name(name) for name in names}
    for name in names:
        stem, index = name["stem"], name["index"] or ""
        is_power = index.isascii() and index.isdigit() and index not in ("0", "1")
        if is_power and stem in known and f"{stem}1" not in known:
            problem = f"write {stem}^{index} for a power, or {stem}_{index} for another variable."
            raise error(text, name.start(), f"{name[0]} stands beside {stem}: {problem}")
