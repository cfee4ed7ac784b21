"""Checks of the plain numbers that users pass as arguments."""

import math
import operator
from typing import Any

from sosfw.errors import ModelError


def whole(value: Any, name: str, least: int = 0) -> int:
    """Return the argument `name` as an integer of at least `least`, or raise `ModelError`."""
    try:
        if not isinstance(value, bool) and operator.index(value) >= least:
            return operator.index(value)
    except TypeError:
        pass
    raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def positive(value: Any, name: str, below: float = math.inf) -> float:
    """Return the argument `name` as a float in (0, below], or raise `ModelError`."""
    try:
        if not isinstance(value, bool | str) and 0 < float(value) <= below:
            return float(value)
    except (TypeError, ValueError):
        pass
    limit = f" of at most {below:g}" if below < math.inf else ""
    raise ModelError(f"{name} must be a positive number{limit}, not {value!r}.")
