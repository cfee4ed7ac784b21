"""Small linear programs that only guide a search. Their answers are never trusted."""

import math
from typing import Any

import numpy as np

from sosfw import clock


def vertex(
    cost: Any, seconds: float = math.inf, tolerance: float | None = None, **arguments: Any
) -> Any | None:
    """SciPy's result for `linprog` with these arguments, or None if it found no optimum.

    Args:
        seconds: The most time that it may take, even if the deadline is further off.
        tolerance: By how much a constraint may fail, if not by the default of HiGHS.

    Raises:
        OutOfTime: The deadline has passed.
    """
    from scipy.optimize import linprog  # It is slow to load, and most users never need it.

    options = {"time_limit": max(min(clock.remaining(), seconds), 0), "presolve": False}
    if tolerance is not None:
        options["primal_feasibility_tolerance"] = tolerance
    result = linprog(np.asarray(cost, dtype=float), **arguments, options=options)
    clock.watch()
    return result if result.success else None
