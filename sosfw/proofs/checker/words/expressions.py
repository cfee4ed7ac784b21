"""Trees as text, in Python's notation."""

from collections.abc import Callable, Iterator

from flint import fmpq

from ..trees import RATIOS, Tree, is_exponential
from .statements import indented, spelled

# How tightly the text of an expression binds.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_SPELLINGS = {"max": "Max", "min": "Min", "abs": "Abs"}
_EXPONENT_DIGITS = 6  # Only so many characters of an exponent count toward the order of terms.


def expression(tree: Tree) -> str:
    return _text(tree)[0]


def condition_lines(tree: Tree, label: Callable[[str], str]) -> list[str]:
    """The text of a condition, as lines that all hold. `label` gives a name that no symbol has."""
    match tree:
        case ["and", *items]:
            return [line for item in items for line in condition_lines(item, label)]
        case ["or"]:
            return ["false"]
        case ["or", *items]:
            lines: list[str] = []
            for item in items:
                lines.append("or" if lines else "either")
                lines += indented(condition_lines(item, label) or ["true"])
            return lines
        case ["psd", entries]:
            return [f"{label('G')} is positive semidefinite,", *matrix(entries, label("G"))]
    sign, left, right = tree
    return [f"{expression(left)} {sign} {expression(right)}"]


def where_defined(tree: Tree) -> Iterator[str]:
    """Yield a line for each thing that `trees.py` needs for a tree to be defined."""
    if not isinstance(tree, list):
        return
    for part in tree:
        yield from where_defined(part)
    match tree:
        case ["pow", base, exponent]:
            if sign := _sign_of_base(exponent):
                yield from _unless_plain(base, f"{expression(base)} {sign} 0")
        case ["log", argument]:
            yield from _unless_plain(argument, f"{expression(argument)} > 0")
        case ["asin" | "acos" | "atanh" as name, argument]:
            sign = "<" if name == "atanh" else "<="
            yield f"Abs({expression(argument)}) {sign} 1"
        case [str(name), argument] if name in RATIOS:
            _, denominator = RATIOS[name]
            yield f"{denominator}({expression(argument)}) != 0"


def _sign_of_base(exponent: Tree) -> str | None:
    """How the base of a power must compare with 0, or None if any base will do."""
    if is_exponential(exponent):
        return ">"
    if fmpq(exponent).q > 1:
        return ">=" if fmpq(exponent) > 0 else ">"
    return "!=" if fmpq(exponent) < 0 else None


def _unless_plain(tree: Tree, line: str) -> list[str]:
    """The line, or none if the tree is a positive number, for which it plainly holds."""
    return [] if isinstance(tree, str) and fmpq(tree) > 0 else [line]


def matrix(tree: Tree, name: str) -> list[str]:
    """The lines that define a matrix."""
    _, size, *listed = tree
    entries = {(i, j): expression(entry) for i, j, entry in listed}
    is_symmetric = all(entries.get((j, i)) == entry for (i, j), entry in entries.items())
    lines = []
    for (i, j), entry in sorted(entries.items()):
        if not is_symmetric or i == j:
            lines.append(f"{name}[{i}, {j}] = {entry}")
        elif i < j:
            lines.append(f"{name}[{i}, {j}] = {name}[{j}, {i}] = {entry}")
    kind = "" if is_symmetric else "the symmetric part of the matrix that is "
    return [
        f"where {name} is {kind}{size} by {size} and zero but for",
        *indented(lines or ["none"]),
    ]


def _text(tree: Tree) -> tuple[str, int]:
    """The text of an expression, and how tightly it binds."""
    match tree:
        case str():
            return tree, _binding_of_number(tree)
        case ["symbol", name]:
            return spelled(name), _ATOM
        case ["part", index]:
            return f"#{index}", _ATOM
        case ["pi"]:
            return "pi", _ATOM
        case ["e"]:
            return "exp(1)", _ATOM
        case ["add", *terms]:
            return _sum(terms), _SUM
        case ["mul", *factors]:
            return _product(factors)
        case ["pow", _, exponent] if _is_negative(exponent):
            return _product([tree])
        case ["pow", base, "1/2"]:
            return f"sqrt({expression(base)})", _ATOM
        case ["pow", base, exponent]:
            return f"{_within(base, _ATOM)}**{_within(exponent, _ATOM)}", _POWER
    name, *arguments = tree
    return f"{_SPELLINGS.get(name, name)}({', '.join(map(expression, arguments))})", _ATOM


def _binding_of_number(number: str) -> int:
    if number.startswith("-"):
        return _SUM
    return _PRODUCT if "/" in number else _ATOM


def _within(tree: Tree, binding: int) -> str:
    """The text of a tree, in brackets unless it binds at least so tightly."""
    text, tightness = _text(tree)
    return text if tightness >= binding else f"({text})"


def _sum(terms: list[Tree]) -> str:
    """The text of a sum, with the highest degrees first."""
    entries = [(_degree(term), expression(term)) for term in terms]
    first, *others = (text for _, text in sorted(entries, key=_order_in_sum))
    return first + "".join(map(_as_later_term, others))


def _order_in_sum(entry: tuple[int, str]) -> tuple[int, str]:
    """By falling degree, and then by the text that follows the coefficient."""
    degree, text = entry
    return -degree, text.lstrip("-0123456789/*")


def _as_later_term(text: str) -> str:
    return f" - {text[1:]}" if text.startswith("-") else f" + {text}"


def _product(factors: list[Tree]) -> tuple[str, int]:
    """The text of a product, as one fraction with its numbers first, and how tightly it binds."""
    is_negative, above, below = False, [], []
    numbers = [factor for factor in factors if isinstance(factor, str)]
    others = [factor for factor in factors if not isinstance(factor, str)]
    for factor in numbers + others:
        match factor:
            case str():
                if factor.startswith("-"):
                    is_negative = not is_negative
                numerator, _, denominator = factor.lstrip("-").partition("/")
                if numerator != "1":
                    above.append(numerator)
                if denominator:
                    below.append(denominator)
            case ["pow", base, exponent] if _is_negative(exponent):
                inverse = base if exponent == "-1" else ["pow", base, exponent.removeprefix("-")]
                below.append(_within(inverse, _POWER))
            case _:
                above.append(_within(factor, _POWER))
    text = _fraction(above, below)
    return ("-" + text, _SUM) if is_negative else (text, _PRODUCT)


def _fraction(above: list[str], below: list[str]) -> str:
    """The text of the product of some factors over the product of others."""
    numerator = "*".join(above) or "1"
    if not below:
        return numerator
    denominator = below[0] if len(below) == 1 else f"({'*'.join(below)})"
    return f"{numerator}/{denominator}"


def _is_negative(tree: Tree) -> bool:
    """Whether this is a number below 0."""
    if not isinstance(tree, str):
        return False
    numerator, _, _ = tree.partition("/")
    is_zero = not numerator.strip("-0")
    return numerator.startswith("-") and not is_zero


def _degree(tree: Tree) -> int:
    """A rough degree, which only orders the terms of a sum. A function counts as degree 1."""
    match tree:
        case str() | ["pi"] | ["e"]:
            return 0
        case ["add", *terms]:
            return max(map(_degree, terms))
        case ["mul", *factors]:
            return sum(map(_degree, factors))
        case ["pow", base, str(exponent)] if exponent.isdigit():
            return _degree(base) * int(exponent[:_EXPONENT_DIGITS])
    return 1
