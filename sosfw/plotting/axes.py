"""Axes to draw on, and text for their labels. matplotlib is imported only when it is needed."""

import re
from typing import Any

import sympy as sp

from sosfw.errors import Error

_ORDINARY_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")


def given_or_new(ax: Any) -> Any:
    """Return the user's axes, or if that is None those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise Error("Plots need matplotlib. Install it, or sosfw's extra named plot.") from None
    _, ax = pyplot.subplots(layout="constrained")
    return ax


def typeset(expr: sp.Expr) -> str:
    """Return a label: as mathematics if every name is an ordinary one, and otherwise as text."""
    if all(_ORDINARY_NAME.fullmatch(symbol.name) for symbol in expr.free_symbols):
        mathematics = f"${sp.latex(expr)}$"
        if _can_be_drawn(mathematics):
            return mathematics
    return str(expr).replace("$", r"\$")


def _can_be_drawn(mathematics: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(mathematics)
    except ValueError:
        return False
    return True
