"""Values of sympy expressions that need not be polynomial, at many points."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from sosfw import clock

TINY = 1e-300  # what stands in for a size of 0, so that it can be divided by
_DIGITS = 17  # that fix a double


def evaluated(
    exprs: Iterable[sp.Expr], symbols: Iterable[sp.Symbol], points: np.ndarray
) -> np.ndarray:
    """Return the expressions on the last axis, at points whose last axis holds the symbols."""
    clock.watch()
    coordinates = list(np.moveaxis(points, -1, 0))
    with np.errstate(all="ignore"):
        values = [f(*coordinates) for f in _compiled(tuple(exprs), tuple(symbols))]
    # A constant expression gives one number, so each value is broadcast against a coordinate.
    *values, _ = np.broadcast_arrays(*values, points[..., 0])
    return np.stack(values, axis=-1).astype(float)


@lru_cache(maxsize=32)
def _compiled(exprs: tuple[sp.Expr, ...], symbols: tuple[sp.Symbol, ...]) -> list[Any]:
    plain = {symbol: sp.Symbol(f"x{j}") for j, symbol in enumerate(symbols)}
    modules = ["scipy", "numpy"] if any(expr.has(sp.erf) for expr in exprs) else ["numpy"]
    in_floats = (expr.xreplace(plain).evalf(_DIGITS) for expr in clock.watched(exprs))
    return [sp.lambdify(list(plain.values()), f, modules, docstring_limit=0) for f in in_floats]
