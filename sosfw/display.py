"""Results as small HTML tables with typeset mathematics, for notebooks."""

import html
import re
from collections.abc import Iterable
from typing import Any

import sympy as sp

# A formula with more terms than this is described, not typeset.
_MOST_TERMS = 40


def table(title: str, rows: Iterable[tuple[str, Any]]) -> str:
    """A value that is a string shows as text, and any other as mathematics. All are escaped."""
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = [
        cell("th", _text(name))
        + cell("td", _text(value) if isinstance(value, str) else _math(value))
        for name, value in rows
    ]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<p><b>{_text(title)}</b></p><table>{body}</table>"


def first(name: str, values: list[Any], count: int = 6) -> list[tuple[str, Any]]:
    """Rows for the first few values, and one that counts the rest."""
    rest = [("", f"and {len(values) - count} more")] if len(values) > count else []
    return [(name, value) for value in values[:count]] + rest


def _text(text: str) -> str:
    """MathJax leaves alone what these classes mark, and a dollar sign in an element of its own."""
    escaped = html.escape(text).replace("$", "<span>$</span>")
    return f'<span class="tex2jax_ignore mathjax_ignore">{escaped}</span>'


def _math(expr: Any) -> str:
    terms = sum(len(part.args) for part in expr.atoms(sp.Add))
    if terms > _MOST_TERMS or (expr.is_Matrix and len(expr) > 2 * _MOST_TERMS):
        return _text("too long to show here")
    with sp.evaluate(False):
        short = expr.xreplace({number: sp.Float(number, 5) for number in expr.atoms(sp.Float)})
    names = {symbol: _name(symbol.name) for symbol in expr.free_symbols}
    return f"${html.escape(sp.latex(short, symbol_names=names))}$"


def _name(name: str) -> str:
    """An ordinary name as sympy typesets it. Any other as text, without its TeX syntax."""
    if re.fullmatch(r"[^\W_]\w*", name):
        return sp.latex(sp.Symbol(name))
    return r"\text{" + re.sub(r"[\\${}%#&^_~]", " ", name) + "}"
