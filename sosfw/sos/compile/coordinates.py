"""The coordinates in which a program is solved: x = centre + scale · u.

Every factor is a power of two, so scaling is exact. A diagonal scaling leaves every cone but DD
alone, and the lowering makes up for DD. A shift is made only if no cone can tell.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from flint import fmpq

from sosfw.polynomials import Basis, Chebyshev, Monomials
from sosfw.polynomials.exponents import DTYPE
from sosfw.polynomials.polynomial import Polynomial, exact, product
from sosfw.polynomials.rationals import power_of_ten_below, rounded_down, short_near
from sosfw.sos.compile import conditioning, scaling
from sosfw.sos.model import Constraint, Model

_NONE: Mapping[int, np.ndarray] = {}
_MONOMIALS = Monomials(np.zeros((0, 0), DTYPE))
# The ends of a Chebyshev basis's interval are rounded to so many digits of its width.
_INTERVAL_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Binary logarithms of the scales, as integers.

    Attributes:
        centre: The exact origin of the variables.
        powers: For each constraint, the scales of its variables, and then of a matrix's rows.
        sizes: For each constraint, the size of its polynomial in these coordinates.
        unknowns: The size of each unknown that is solved for.
        mixing: The fractions that take those to the user's unknowns, unless they are the same.
        families: The constraints that are not written in monomials of u, and what they are in.
    """

    centre: tuple[fmpq, ...]
    powers: list[np.ndarray]
    sizes: np.ndarray
    unknowns: np.ndarray
    mixing: np.ndarray | None = None
    families: Mapping[int, Chebyshev] = field(default_factory=dict)

    def family(self, index: int) -> Basis:
        """An empty basis of the family in which a constraint's equalities are matched."""
        return self.families.get(index, _MONOMIALS)

    def chebyshev(self, used: np.ndarray, box: np.ndarray) -> Chebyshev:
        """The family on a box in x. Its ends are rounded to short decimals."""
        intervals = []
        for j in used.tolist():
            grid = power_of_ten_below(box[1, j] - box[0, j]) / 10**_INTERVAL_DIGITS
            low, high = (rounded_down(end + grid / 2, grid) for end in exact(box[:, j]))
            width = fmpq(2) ** int(self.powers[0][j] + 1)
            intervals.append((j, (low + high - 2 * self.centre[j]) / width, (high - low) / width))
        return Chebyshev(_MONOMIALS.exponents, tuple(intervals))

    @property
    def scales(self) -> np.ndarray:
        """One unit of each u, in x."""
        return 2.0 ** self.powers[0][: len(self.centre)]

    def to_x(self, u: np.ndarray | float) -> np.ndarray:
        return np.array(self.centre, dtype=float) + self.scales * u

    def to_u(self, x: np.ndarray) -> np.ndarray:
        return (x - np.array(self.centre, dtype=float)) / self.scales

    def local(self, constraint: Constraint, index: int) -> Constraint:
        """A constraint in u."""
        return constraint.moved(self.centre, self.powers[index])

    def to_user(self, p: Polynomial, index: int) -> Polynomial:
        """A polynomial of u as one of x."""
        return p.scaled(-self.powers[index]).shifted([-c for c in self.centre])

    def same(self, other: "Coordinates") -> bool:
        """Whether the other has this centre, these scales, and Chebyshev's basis where this has."""
        alike = self.centre == other.centre and self.families.keys() == other.families.keys()
        return alike and all(map(np.array_equal, self.powers, other.powers))


@lru_cache(maxsize=2)
def local(model: Model, coordinates: Coordinates) -> Model:
    """The model in u, exactly. The pipeline and the gate both ask for it, so it is kept."""
    moved = [coordinates.local(c, index) for index, c in enumerate(model.constraints)]
    return replace(model, constraints=moved)


@lru_cache(maxsize=2)
def mixed(model: Model, coordinates: Coordinates) -> Model:
    """The model in the unknowns that are solved for."""
    return model.mixed(coordinates.mixing)


def fitted(
    model: Model, middle: np.ndarray, radius: np.ndarray, boxes: Mapping[int, np.ndarray] = _NONE
) -> Coordinates:
    """Coordinates near `middle`, with the scales `radius`. A scale that is NaN is fitted.

    Fractions in `middle` are kept exactly. Each constraint in `boxes` gets Chebyshev's basis there.
    """
    centre = tuple(map(short_near, middle, radius))
    shifted = [c.mapped(lambda p: p.shifted(centre)) for c in model.constraints]
    moved = replace(model, constraints=shifted)
    mixing = conditioning.echelon(moved) if any(centre) else None
    moved = moved.mixed(mixing)
    plain = Coordinates(centre, *scaling.balanced(moved, radius), mixing)
    families = {k: plain.chebyshev(model.constraints[k].used, box) for k, box in boxes.items()}
    coordinates = replace(plain, families=families)
    if not families and len(model.cost) < 2:
        return coordinates
    return _with_conditioned_unknowns(coordinates, moved)


def _with_conditioned_unknowns(coordinates: Coordinates, centred: Model) -> Coordinates:
    """The coordinates with unknowns whose columns are well conditioned in the final bases."""
    polynomials = [
        coordinates.family(k).from_monomials(c.polynomial.scaled(coordinates.powers[k]))
        for k, c in enumerate(centred.constraints)
    ]
    further, sizes, unknowns = conditioning.orthogonal(
        polynomials, coordinates.sizes, coordinates.unknowns, rescale=bool(coordinates.families)
    )
    mixing = coordinates.mixing
    if further is not None:
        mixing = further if mixing is None else product(mixing, further)
    return replace(coordinates, sizes=sizes, unknowns=unknowns, mixing=mixing)
