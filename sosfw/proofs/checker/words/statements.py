"""A statement in words, straight from the data that the checker reads."""

import re
from collections import defaultdict
from typing import Any

from ..schema import Statement

# ASCII, and the Greek letters that have no Latin double.
_LETTERS = "A-Za-z_αβγδεζηθκλμξπρστφχψωΓΔΘΛΞΠΣΦΨΩ"
_PLAIN = re.compile(f"[{_LETTERS}][{_LETTERS}0-9]*")


def spelled(name: str) -> str:
    """A name, quoted and escaped if it could pass for another, for a number or for a formula."""
    return name if _PLAIN.fullmatch(name) and name != "pi" else ascii(name)


def describe(statement: Statement) -> str:
    """The whole statement, with no term left out."""
    names, rows, bound = statement["variables"], statement["rows"], statement["bound"]
    domain = relations(statement["inequalities"], statement["equalities"])
    domain += [f"{spelled(name)} is an integer" for name in statement.get("integers", [])]
    for G in statement.get("matrices", []):
        size = f"{G['rows']} by {G['rows']}"
        domain.append(f"G is positive semidefinite, where G is {size} and zero but for")
        domain += indented(_entries("G", G["polynomial"], mirrored=True))
    scope = f"For all real {', '.join(map(spelled, names))}" if names else "With no variables"
    lines = [f"Label (not checked): {statement['name']!a}"] if statement["name"] else []
    if domain:
        lines += [f"{scope} such that", *indented(domain), "it holds that"]
    else:
        lines.append(f"{scope} it holds that")
    if not rows:
        return "\n".join([*lines, f"    {polynomial(statement['polynomial'])} >= {bound}"])
    matrix = "P" if bound == "0" else f"P - ({bound})*I"
    lines.append(f"    {matrix} is positive semidefinite,")
    lines.append(f"where P is symmetric, {rows} by {rows}, and its upper triangle is zero but for")
    return "\n".join(lines + indented(_entries("P", statement["polynomial"])))


def _entries(name: str, terms: list[Any], mirrored: bool = False) -> list[str]:
    entries = defaultdict(list)
    for term in terms:
        entries[tuple(term[2])].append(term)
    lines = []
    for (i, j), entry in sorted(entries.items()):
        mirror = f"{name}[{j}, {i}] = " if mirrored and i != j else ""
        lines.append(f"{name}[{i}, {j}] = {mirror}{polynomial(entry)}")
    return lines or ["no entry"]


def relations(inequalities: list[Any], equalities: list[Any]) -> list[str]:
    return [f"{polynomial(g)} >= 0" for g in inequalities] + [
        f"{polynomial(h)} = 0" for h in equalities
    ]


def escaped(text: str) -> str:
    return text.encode("unicode_escape").decode()


def indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def polynomial(terms: list[Any]) -> str:
    """The text of a polynomial, with its terms in the file's order."""
    texts: list[str] = []
    for coefficient, powers, *_ in terms:
        size = coefficient.lstrip("-")
        factors = [spelled(x) if k == 1 else f"{spelled(x)}**{k}" for x, k in powers.items()]
        if size != "1" or not factors:
            factors.insert(0, size)
        plus, minus = (" + ", " - ") if texts else ("", "-")
        sign = minus if coefficient.startswith("-") else plus
        texts.append(sign + "*".join(factors))
    return "".join(texts) or "0"
