"""The words of a minimiser and of a maximiser. Both searches find a minimum, of f or of -f."""

from typing import NamedTuple


class Sense(NamedTuple):
    """What turns a result about the minimum of ±f into one about f.

    Attributes:
        sign: The factor of f in what was minimised.
        side: The side on which the certified bound lies.
        other_side: The side that a feasible point bounds.
        optimum: The best value, if a point has it.
        limit: The best value, if no point has it.
        optimiser: A point that has it.
        best: What the best value found is.
        improve: What f does as it gets better.
        tighten: What more work does to the bound.
    """

    sign: int
    side: str
    other_side: str
    optimum: str
    limit: str
    optimiser: str
    best: str
    improve: str
    tighten: str

    def signed(self, value: float) -> float:
        """A value of what was minimised, as one of f. It is never -0.0."""
        return self.sign * value + 0.0


MINIMUM = Sense(1, "lower", "upper", "minimum", "infimum", "minimiser", "lowest", "fall", "raise")
MAXIMUM = Sense(
    -1, "upper", "lower", "maximum", "supremum", "maximiser", "highest", "rise", "lower"
)


def sense_of(maximizes: bool) -> Sense:
    return MAXIMUM if maximizes else MINIMUM
