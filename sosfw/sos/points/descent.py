"""Local descent from one start, by SciPy: SLSQP with constraints, and L-BFGS-B without."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from sosfw.sos.points.functions import LocalFunctions
from sosfw.tolerances import TOLERANCES

# Both methods are asked to go on for as long as floats allow.
_SLSQP_OPTIONS = {"ftol": 1e-16}
_BFGS_OPTIONS = {"ftol": 0, "gtol": 1e-14, "maxiter": 500}
# SLSQP's own test lets it go on long after it has stopped moving. So a descent ends once so many
# points in a row lie this close together.
_RESTING_POINTS = 3
_RESTING_SPREAD = 1e-11


def descended(
    functions: LocalFunctions, start: np.ndarray, is_late: Callable[[], bool]
) -> np.ndarray:
    """A local minimiser near `start`, or wherever the method gave up. It need not be feasible."""
    from scipy.optimize import minimize

    if not len(start):
        return start
    method: dict[str, Any] = {"method": "L-BFGS-B", "options": _BFGS_OPTIONS}
    if constraints := _constraints(functions, start):
        method = {"method": "SLSQP", "constraints": constraints, "options": _SLSQP_OPTIONS}
    path = [start]

    def after_step(u: np.ndarray) -> None:
        path.append(u.copy())
        if is_late() or not _is_in_reach(u) or _has_come_to_rest(path):
            raise StopIteration

    objective = functions.objective
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(StopIteration):
        result = minimize(objective, start, jac=objective.gradient, callback=after_step, **method)
        path.append(result.x)
    return next(filter(_is_in_reach, reversed(path)), start)


def _constraints(functions: LocalFunctions, start: np.ndarray) -> list[dict[str, Any]]:
    """The domain as SciPy takes it. SLSQP stops at a redundant equality, so those are left out."""
    g, h = functions.inequalities, functions.equalities
    constraints: list[dict[str, Any]] = []
    if len(g.sizes):
        constraints.append({"type": "ineq", "fun": g, "jac": g.jacobian})
    if len(h.sizes):
        kept = functions.independent_equalities(start) if len(h.sizes) > 1 else slice(None)
        equalities = {"fun": lambda u: h(u)[kept], "jac": lambda u: h.jacobian(u)[kept]}
        constraints.append({"type": "eq", **equalities})
    return constraints


def _is_in_reach(u: np.ndarray) -> bool:
    return bool(np.abs(u).max() < TOLERANCES.far)


def _has_come_to_rest(path: list[np.ndarray]) -> bool:
    if len(path) <= _RESTING_POINTS:
        return False
    return bool(np.ptp(path[-_RESTING_POINTS:], 0).max() < _RESTING_SPREAD)
