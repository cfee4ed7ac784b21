"""Results as small HTML tables for notebooks, and names that cannot be mistaken for others."""

import html
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import sympy as sp

# A formula with more terms than this is described, not typeset.
_MOST_TERMS = 40
_MOST_ENTRIES = 2 * _MOST_TERMS  # likewise, of a matrix
_MOST_ROWS = 6  # for the values of one list
TYPESET_DIGITS = 5  # that a float keeps in a formula
# ASCII, and the Greek letters that have no Latin double.
_LETTERS = "A-Za-z_αβγδεζηθκλμξπρστφχψωΓΔΘΛΞΠΣΦΨΩ"
_PLAIN = re.compile(f"[{_LETTERS}][{_LETTERS}0-9]*")
_ODD_CHARACTER = re.compile(f"[^{_LETTERS}0-9()[\\]',.]")


def spelled(name: str) -> str:
    """Return a name, quoted and escaped if it could pass for another, a number or a formula."""
    return name if _PLAIN.fullmatch(name) else ascii(name)


def table(title: str, rows: Iterable[tuple[str, Any]]) -> str:
    """Return escaped HTML for named values. A string shows as text, and any other as a formula."""
    rows = list(rows)
    formulas = [value for _, value in rows if not isinstance(value, str)]
    names = tex_of_names({symbol for formula in formulas for symbol in formula.free_symbols})
    body = ""
    for name, value in rows:
        shown = _text(value) if isinstance(value, str) else _math(value, names)
        body += f"<tr>{_cell('th', _text(name))}{_cell('td', shown)}</tr>"
    return f"<p><b>{_text(title)}</b></p><table>{body}</table>"


def typeset(title: str, latex: str) -> str:
    """Return escaped HTML for a title above one formula."""
    formula = html.escape(latex.replace("\n", " "))
    return f"<p><b>{_text(title)}</b></p><table><tr>{_cell('td', f'${formula}$')}</tr></table>"


def first(name: str, values: list[Any], count: int = _MOST_ROWS) -> list[tuple[str, Any]]:
    """Return rows for the first few values, and one that counts the rest."""
    rows = [(name, value) for value in values[:count]]
    if len(values) > count:
        rows.append(("", f"and {len(values) - count} more"))
    return rows


def _cell(tag: str, content: str) -> str:
    return f'<{tag} style="text-align: left">{content}</{tag}>'


def _text(text: str) -> str:
    """Return HTML that MathJax leaves alone.

    It skips what these classes mark, and a dollar sign that is alone in an element.
    """
    escaped = html.escape(text).replace("$", "<span>$</span>")
    return f'<span class="tex2jax_ignore mathjax_ignore">{escaped}</span>'


def _math(expr: Any, names: dict[sp.Symbol, str]) -> str:
    """Return HTML that MathJax typesets, with this TeX for each symbol."""
    if _is_too_long(expr):
        return _text("too long to show here")
    with sp.evaluate(False):
        rounded = {number: sp.Float(number, TYPESET_DIGITS) for number in expr.atoms(sp.Float)}
        short = expr.xreplace(rounded)
    return f"${html.escape(sp.latex(short, symbol_names=names))}$"


def _is_too_long(expr: Any) -> bool:
    terms = sum(len(part.args) for part in expr.atoms(sp.Add))
    return terms > _MOST_TERMS or (expr.is_Matrix and len(expr) > _MOST_ENTRIES)


def tex_of_names(symbols: set[sp.Symbol]) -> dict[sp.Symbol, str]:
    """Return sympy's TeX for each name, or text if it is odd or, as x1 and x_1, has a double."""
    usual = {s.name: sp.latex(sp.Symbol(s.name)) for s in symbols if _PLAIN.fullmatch(s.name)}
    counts = Counter(usual.values())

    def is_unmistakable(name: str) -> bool:
        return name in usual and counts[usual[name]] == 1 and not name.startswith("_")

    return {s: usual[s.name] if is_unmistakable(s.name) else _verbatim(s.name) for s in symbols}


def _verbatim(name: str) -> str:
    """Return TeX for text. Whatever is TeX's syntax, or could be invisible, is its code point."""
    shown = _ODD_CHARACTER.sub(lambda odd: f"<U+{ord(odd[0]):04X}>", name)
    return r"\text{" + shown.replace("_", r"}\_\text{") + "}"
