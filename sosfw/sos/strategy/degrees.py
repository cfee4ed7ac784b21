"""The degrees that are tried when the user names none."""

import math

# How often the degree rises by 2 unasked.
_STEPS = 3


def ladder(count: int, lowest: int, most: float, steps: int = _STEPS) -> list[int]:
    """`lowest`, and the next few degrees with at most `most` monomials in `count` variables."""
    higher = range(lowest + 2, lowest + 2 * steps + 1, 2)
    return [lowest, *(degree for degree in higher if math.comb(count + degree, degree) <= most)]
