"""Trees as text, in Python's notation."""

from collections.abc import Callable, Iterator

from flint import fmpq

from ..trees import RATIOS, Tree, is_exponential
from .statements import indented, spelled

# How tightly the text of an expression binds.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_SPELLINGS = {"max": "Max", "min": "Min", "abs": "Abs"}


def expression(tree: Tree) -> str:
    return _text(tree)[0]


def condition(tree: Tree, label: Callable[[str], str]) -> list[str]:
    """Lines that all hold. `label` gives a name that no symbol has."""
    match tree:
        case ["and", *items]:
            return [line for item in items for line in condition(item, label)]
        case ["or"]:
            return ["false"]
        case ["or", *items]:
            lines = []
            for index, item in enumerate(items):
                lines += [
                    "or" if index else "either",
                    *indented(condition(item, label) or ["true"]),
                ]
            return lines
        case ["psd", entries]:
            return [f"{label('G')} is positive semidefinite,", *matrix(entries, label("G"))]
    sign, left, right = tree
    return [f"{expression(left)} {sign} {expression(right)}"]


def conditions(tree: Tree) -> Iterator[str]:
    """What must hold for each expression in a tree to be defined, as `trees.py` has it."""
    if not isinstance(tree, list):
        return
    for part in tree:
        yield from conditions(part)
    match tree:
        case ["pow", base, exponent]:
            if sign := _sign_of_base(exponent):
                yield from _unless_plain(base, f"{expression(base)} {sign} 0")
        case ["log", argument]:
            yield from _unless_plain(argument, f"{expression(argument)} > 0")
        case ["asin" | "acos" | "atanh" as name, argument]:
            yield f"Abs({expression(argument)}) {'<' if name == 'atanh' else '<='} 1"
        case [str(name), argument] if name in RATIOS:
            yield f"{RATIOS[name][1]}({expression(argument)}) != 0"


def _sign_of_base(exponent: Tree) -> str | None:
    if is_exponential(exponent):
        return ">"
    if fmpq(exponent).q > 1:
        return ">=" if fmpq(exponent) > 0 else ">"
    return "!=" if fmpq(exponent) < 0 else None


def _unless_plain(tree: Tree, line: str) -> list[str]:
    """No line for a positive number."""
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
    match tree:
        case str():
            return tree, _SUM if tree[0] == "-" else _PRODUCT if "/" in tree else _ATOM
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


def _within(tree: Tree, binding: int) -> str:
    """In brackets, unless it binds at least so tightly."""
    text, tightness = _text(tree)
    return text if tightness >= binding else f"({text})"


def _sum(terms: list[Tree]) -> str:
    """With the highest degrees first. Each term's text starts with its own sign, if it has one."""
    texts = [(-_degree(term), expression(term)) for term in terms]
    first, *others = (text for _, text in sorted(texts, key=_place))
    return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in others)


def _place(entry: tuple[int, str]) -> tuple[int, str]:
    rank, text = entry
    return rank, text.lstrip("-0123456789/*")


def _product(factors: list[Tree]) -> tuple[str, int]:
    is_negative, above, below = False, [], []
    for factor in sorted(factors, key=lambda factor: not isinstance(factor, str)):
        match factor:
            case str():
                is_negative ^= factor[0] == "-"
                numerator, _, denominator = factor.lstrip("-").partition("/")
                above += [numerator] if numerator != "1" else []
                below += [denominator] if denominator else []
            case ["pow", base, exponent] if _is_negative(exponent):
                inverse = base if exponent == "-1" else ["pow", base, exponent[1:]]
                below.append(_within(inverse, _POWER))
            case _:
                above.append(_within(factor, _POWER))
    text = "*".join(above) or "1"
    if below:
        text += f"/{below[0]}" if len(below) == 1 else f"/({'*'.join(below)})"
    return ("-" + text, _SUM) if is_negative else (text, _PRODUCT)


def _is_negative(tree: Tree) -> bool:
    """Whether this is a number below 0."""
    return isinstance(tree, str) and tree[0] == "-" and bool(tree.partition("/")[0].strip("-0"))


def _degree(tree: Tree) -> int:
    """Roughly, for the order of terms."""
    match tree:
        case str() | ["pi"] | ["e"]:
            return 0
        case ["add", *terms]:
            return max(map(_degree, terms))
        case ["mul", *factors]:
            return sum(map(_degree, factors))
        case ["pow", base, str(exponent)] if exponent.isdigit():
            return _degree(base) * int(exponent[:6])
    return 1
