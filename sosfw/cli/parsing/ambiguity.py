"""Refuse text that parses, but that its writer may have meant otherwise.

Each rule yields its doubts: the token to point at, and what to say. The first doubt is the error.
"""

import re
from collections.abc import Iterator
from itertools import pairwise

from sosfw.cli.parsing.tokens import FACTORS, QUOTED_CHARACTERS, Name, Token, error, shape_of

Doubts = Iterator[tuple[Token, str]]

# Letters of one family are customarily multiplied with no sign between them, as in xy.
_FAMILIES = ("wxyz", "abcd", "uvw", "pqr", "st")
# Letters that customarily count, as in x(k + 1).
_COUNTERS = set("ijkn")
_FUNCTIONS = "The functions are sqrt, cbrt, abs, min, max, sin, cos and tan."
# Words that are no product, and what to say of each.
_KNOWN_WORDS = {
    "(arc|a)(sin|cos|tan)h?|(sin|cos|tan)h|exp|log|ln|sign": f"is not read. {_FUNCTIONS}",
    "[a-z]?(sin|cos|tan)[a-z]*": "may hold a function. Write it as in a*sin(x).",
    "(min|max)(imi[sz]e)?|subject|with|where": "has no meaning here. Give the polynomial alone.",
    "inf(inity)?|oo|nan": "is not a finite number. Leave out an infinite bound.",
}
_ROOTS = ("sqrt", "cbrt")
# Only a program is written with these, and there touching letters are one name.
_PROGRAM_MARKS = {".^", ".*", "./", "Sqrt", "Pi", "Sin", "Cos"}

_LOOSE_EXPONENT = re.compile(r"(1|[0-9]*\.[0-9]*) ?[dDeE] ?[-+]? ?[0-9]")
# A number whose e may be a variable. Nobody writes 1 as a factor, or pads an index with a zero.
_NUMBER_WITH_E = re.compile(r"(?!1[eE])(.+)([eE])([-+]?)([1-9][0-9]*)")
# So many characters of a number are matched against that pattern.
_NUMBER_CHARACTERS = 99

# Patterns in the characters of `shape_of`.
# A name, the brackets that open after it, and their contents if those are short and plain.
_NAME_AND_BRACKETS = re.compile(r"[xvp](?=(?P<open>[(\[{]+)(?P<inside>[-+*01xv]{1,9}[)\]}])?)")
_BRACKETED_SUPERSCRIPT = re.compile(r"\^\{\(0\)\}")
_POWER_OF_POWER = re.compile(r"\^[-+]*[01]\^")
# What follows \frac in a fraction of whole numbers.
_WHOLE_FRACTIONS = ("{0}{0}", "0")


class _Usage:
    """How names are used in all the texts of a problem, the first of which is its objective.

    Attributes:
        names: Every variable's name.
        indexed: The stems that have a numeric subscript somewhere.
        vectors: The stems that may stand for a whole vector.
        alone: The stems that stand somewhere with no other letter touching them.
        is_program: Whether the text was pasted from a program.
    """

    def __init__(self, texts: list[list[Token]]) -> None:
        tokens = [token for text in texts for token in text]
        names = _names_in(tokens)
        self.names = set(map(str, names))
        self.indexed = {name.stem for name in names if name.subscript[:1].isdigit()}
        self.vectors = {name.stem for name in names if name.bracketed} | _only_indexed(texts[0])
        self.alone: set[str] = set()
        for text in texts:
            self.alone |= {word[0].value.stem for word in _words(text) if len(word) == 1}
        self.is_program = any(token.text in _PROGRAM_MARKS for token in tokens)


def refuse_doubts(texts: list[tuple[str, list[Token]]]) -> None:
    """Raise `ModelError` at the first doubt in the texts, each of which comes with its tokens.

    They are one problem's objective and conditions, so a name in one bears on all.
    """
    usage = _Usage([tokens for _, tokens in texts])
    for text, tokens in texts:
        for token, problem in _doubts(text, tokens, usage):
            raise error(text, token.start, problem)


def _doubts(text: str, tokens: list[Token], usage: _Usage) -> Doubts:
    yield from _doubtful_words(tokens, usage)
    yield from _doubtful_numbers(tokens, usage)
    yield from _doubtful_names(tokens, usage)
    yield from _powers_of_powers(tokens, usage)
    yield from _doubtful_brackets(tokens)
    yield from _bracketed_superscripts(tokens)
    yield from _doubtful_neighbours(tokens)
    yield from _loose_exponents(text, tokens)


def _names_in(tokens: list[Token]) -> list[Name]:
    return [token.value for token in tokens if token.kind == "name"]


def _only_indexed(objective: list[Token]) -> set[str]:
    """The stems that the objective has only with indices. Alone, one stands for all of them."""
    names = _names_in(objective)
    indexed = {name.stem for name in names if name.subscript.isdigit()}
    return indexed - set(map(str, names))


def _words(tokens: list[Token]) -> list[list[Token]]:
    """The runs of names whose Latin letters touch."""
    words: list[list[Token]] = []
    open_end = None  # where another letter would continue the last word
    for token in tokens:
        if token.kind not in ("name", "pi"):
            continue
        is_latin = token.text.isascii() and token.text.startswith(token.value.stem)
        if is_latin and token.start == open_end:
            words[-1].append(token)
        else:
            words.append([token])
        open_end = token.end if is_latin and not token.value.subscript else None
    return words


def _doubtful_words(tokens: list[Token], usage: _Usage) -> Doubts:
    """Touching letters are a product only where they can hardly be one long name."""
    kind_after = {token.start: after.kind for token, after in pairwise(tokens)}
    for word in _words(tokens):
        stems = [token.value.stem for token in word]
        letters = "".join(stems)
        for pattern, problem in _KNOWN_WORDS.items():
            if re.fullmatch(pattern, letters, re.IGNORECASE):
                yield word[0], f"{letters} {problem}"
        is_indexed = word[-1].value.bracketed
        if len(word) > 1 and (is_indexed or not _is_plainly_a_product(stems, usage)):
            may_be_function = is_indexed or kind_after[word[-1].start] in ("(", "[")
            yield word[0], _name_or_product(stems, may_be_function)


def _is_plainly_a_product(stems: list[str], usage: _Usage) -> bool:
    """Whether the letters are of one family, or each of them also stands alone."""
    if usage.is_program:
        return False
    letters = set("".join(stems).lower())
    is_one_family = any(letters <= set(family) for family in _FAMILIES)
    return is_one_family or set(stems) <= usage.alone | {"pi"}


def _name_or_product(stems: list[str], may_be_function: bool) -> str:
    """The message for touching letters that may be either."""
    letters = "".join(stems)[:QUOTED_CHARACTERS]
    product = "*".join(stems[:QUOTED_CHARACTERS])
    advice = f"Write {product} for the product, or {letters[0]}_{letters[1:]} for one variable."
    if may_be_function:
        advice = f"{_FUNCTIONS} {advice}"
    return f"{letters!r} may be one name or a product. {advice}"


def _doubtful_numbers(tokens: list[Token], usage: _Usage) -> Doubts:
    """A letter among digits may be a variable, or part of the number."""
    for token, after in pairwise(tokens):
        if token.kind != "number":
            continue
        yield from _variable_inside_number(token, after, usage)
        if after.start != token.end:
            continue
        if after.text in ("i", "j") and (token.text == "1" or usage.is_program):
            yield after, "complex numbers are not supported. For a variable, put * before it."
        if after.text in ("x10", "X10") and f"{after.text[0]}9" not in usage.names:
            yield after, "write *10 for a power of ten, or put * before the variable x10."


def _variable_inside_number(number: Token, after: Token, usage: _Usage) -> Doubts:
    """2e-3 may be 2*e - 3, and 2e1 may be twice the variable e1."""
    match = _NUMBER_WITH_E.fullmatch(number.text[:_NUMBER_CHARACTERS])
    if match is None:
        return
    factor, e, sign, digits = match.groups()
    if sign:
        is_doubtful = e in usage.names
    else:
        is_raised = after.kind in ("^", "superscript")
        is_roundabout = digits == "1" and factor.isdigit()  # Nobody writes 20 as 2e1.
        is_doubtful = e in usage.indexed or is_raised or is_roundabout
    if is_doubtful:
        advice = f"Write {factor}*10^{sign}{digits}, or {factor}*{e}{sign}{digits}."
        yield number, f"this may be one number or hold the variable {e}. {advice}"


def _doubtful_names(tokens: list[Token], usage: _Usage) -> Doubts:
    """A name may be a power, a whole vector, a program's constant, or half of a longer name."""
    for token, after in pairwise(tokens):
        if token.kind != "name":
            continue
        stem, index, _ = token.value
        if _may_be_fallen_power(token, usage):
            advice = f"{stem}^{index} for a power, or {stem}_{index} for another variable"
            yield token, f"{token.text} stands beside {stem}: write {advice}."
        if not index and stem in usage.vectors:
            advice = f"Write out each entry, as {stem}1, {stem}2, or use another letter."
            yield token, f"{stem} has an index elsewhere, so may be the whole vector. {advice}"
        if not usage.is_program:
            continue
        if token.text in ("E", "I"):
            yield token, f"{stem} may be a constant. Write its value, or use another letter."
        if index and after.kind == "name" and after.start == token.end:
            yield token, f"write {token.text}*{after.text}, or rename this if it is one name."


def _may_be_fallen_power(token: Token, usage: _Usage) -> bool:
    """Copying from a PDF often turns x² into x2. That shows as x2 beside x, with no x1."""
    stem, index, _ = token.value
    if index in ("0", "1") or not re.fullmatch(r"[^\W\d_]+[0-9]+", token.text):
        return False
    return stem in usage.names and f"{stem}1" not in usage.names


def _powers_of_powers(tokens: list[Token], usage: _Usage) -> Doubts:
    """In a program's x^2^3, either power may be taken first."""
    if not usage.is_program:
        return
    for match in _POWER_OF_POWER.finditer(shape_of(tokens)):
        yield tokens[match.start()], "add brackets: programs differ on a power of a power."


def _doubtful_brackets(tokens: list[Token]) -> Doubts:
    """Brackets after a name may hold an index or an argument, and not a factor."""
    for match in _NAME_AND_BRACKETS.finditer(shape_of(tokens)):
        name, bracket = tokens[match.start()], tokens[match.start() + 1]
        inside = tokens[match.end("open") : match.end("inside") - 1] if match["inside"] else []
        if _may_be_index_or_argument(name, bracket, inside):
            advice = f"Write {name.text}*(...) for a product, or a whole number as in x(1)."
            yield bracket, f"this may be an index or an argument of {name.text}. {advice}"


def _may_be_index_or_argument(name: Token, bracket: Token, inside: list[Token]) -> bool:
    """Whether it reads as f(x), x(k + 1) or x[...]. `inside` is empty if the contents are long."""
    if len(inside) == 1:
        return True
    if name.kind == "pi":
        return False
    letters = {token.text for token in inside if token.kind == "name"}
    has_only_counters = bool(inside) and letters <= _COUNTERS - {name.text}
    touches_square_bracket = bracket.kind == "[" and bracket.start == name.end
    return has_only_counters or touches_square_bracket


def _bracketed_superscripts(tokens: list[Token]) -> Doubts:
    """LaTeX's x^{(2)} may be an index."""
    for match in _BRACKETED_SUPERSCRIPT.finditer(shape_of(tokens)):
        yield tokens[match.start()], "write ^2 for a power, or x_2 for an index."


def _doubtful_neighbours(tokens: list[Token]) -> Doubts:
    """Two parts that touch may be one."""
    for position, (token, after) in enumerate(pairwise(tokens)):
        if _may_be_mixed_number(tokens, position):
            yield after, "put + before this for a mixed number, or * for a product."
        if token.kind == "pi" and after.kind == "number" and after.start == token.end:
            digits = after.text[:QUOTED_CHARACTERS]
            yield token, f"write pi^{digits}, pi*{digits}, or pi_{digits} for a variable."
        if _is_root_of_unclear_length(tokens, position):
            yield token, "add brackets to show what is under the root, as in sqrt(2)*pi."
        if _is_root_of_unclear_product(tokens, position):
            yield token, "add brackets to show what is under the root, as in sqrt(x)*y or sqrt(xy)."


def _may_be_mixed_number(tokens: list[Token], position: int) -> bool:
    r"""Whether the tokens from here read as 2\frac{1}{2}, and the 2 is no exponent."""
    whole = tokens[position]
    if whole.kind != "number" or not whole.value.isdigit() or tokens[position + 1].kind != "frac":
        return False
    if position > 0 and tokens[position - 1].kind == "^":
        return False
    start = position + 2
    longest = max(map(len, _WHOLE_FRACTIONS))
    return shape_of(tokens[start : start + longest]).startswith(_WHOLE_FRACTIONS)


def _is_root_of_unclear_length(tokens: list[Token], position: int) -> bool:
    r"""Whether the tokens from here read as √2π, or as \sqrt23, of which LaTeX takes one digit."""
    root, number = tokens[position], tokens[position + 1]
    if root.kind not in _ROOTS or number.kind != "number":
        return False
    is_cut_by_latex = root.text == r"\sqrt" and len(number.text) > 1
    return is_cut_by_latex or tokens[position + 2].kind == "pi"


def _is_root_of_unclear_product(tokens: list[Token], position: int) -> bool:
    """Whether the tokens from here read as √xy, √x(x + 1) or √x²."""
    if tokens[position].kind not in _ROOTS or tokens[position + 1].kind != "name":
        return False
    following = tokens[position + 2].kind
    return following in (*FACTORS, "(", "[", "{", "^", "superscript") and following not in _ROOTS


def _loose_exponents(text: str, tokens: list[Token]) -> Doubts:
    """Fortran's 1.5D-03 and a PDF's 1.5e -3 are numbers, unless the letter has another use."""
    for letter in "dDeE":
        uses = [
            (before, token)
            for before, token in pairwise(tokens)
            if token.kind == "name" and token.value.stem == letter
        ]
        if uses and all(_LOOSE_EXPONENT.match(text, before.start) for before, _ in uses):
            _, first_use = uses[0]
            yield first_use, "write an exponent as in 1.5e-3, or put * before a variable."
