"""The one test of whether a lower bound has met the value at a point."""

import math


def allowance(upper: float, gap: float) -> float:
    """How far below `upper` a bound may lie. `gap` is relative, or absolute for values below 1."""
    return gap * max(1, abs(upper))


def is_closed(lower: float, upper: float, gap: float) -> bool:
    """Whether there is a finite `upper`, and `lower` is within the `allowance` of it."""
    return upper - lower <= allowance(upper, gap) < math.inf
