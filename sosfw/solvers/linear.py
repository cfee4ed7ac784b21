"""Small linear programs that only guide a search. Their answers are never trusted."""

from typing import Any

import numpy as np

from sosfw import clock


def vertex(cost: Any, **constraints: Any) -> Any | None:
    """SciPy's result for `linprog` with these arguments, or None if it found no optimum.

    Raises:
        OutOfTime: The deadline has passed.
    """
    from scipy.optimize import linprog  # It is slow to load, and most users never need it.

    options = {"time_limit": max(clock.remaining(), 0), "presolve": False}
    result = linprog(np.asarray(cost, dtype=float), **constraints, options=options)
    clock.watch()
    return result if result.success else None
