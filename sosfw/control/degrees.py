"""The degrees that are worth trying, for certificates and for enclosures."""

import math

from sosfw.control.system import Dynamics, Field
from sosfw.sos.strategy.degrees import ladder
from sosfw.tolerances import TOLERANCES

_MOST_RAISES = 2  # how often the degree of a certificate is raised by 2

# The degrees of an enclosure: those always tried, those tried while the certificate stays small,
# and those for a known quadratic in one or two states.
_LOW_ENCLOSURE_DEGREES = (1, 3)
_HIGHER_ENCLOSURE_DEGREES = (5, 7, 9)
_FINE_ENCLOSURE_DEGREES = (13, 17)
# The highest degree of a certificate that one of the higher degrees may ask for.
_HIGHEST_CERTIFICATE_DEGREE = 12


def even(degree: int) -> int:
    """Return the least even number that is at least this."""
    return degree + degree % 2


def monomial_count(variables: int, degree: int) -> int:
    """Return how many monomials in so many variables have at most this degree."""
    return math.comb(variables + degree, degree)


def extra_degrees(system: Dynamics, degree: int) -> list[int]:
    """Return by how much to raise the degree of a certificate, in turn. The first is 0."""
    count = len(system.x + system.parameters)
    return [raised - degree for raised in ladder(count, degree, TOLERANCES.small, _MOST_RAISES)]


def decrease_degree(system: Dynamics, field: Field, degree: int) -> int:
    """Return the even degree that holds the decrease along a field of any V of this degree."""
    numerator_degree = max(system.polynomial(f).degree for f in field.numerators)
    if not system.discrete:
        return even(degree - 1 + numerator_degree)
    denominator_degree = system.polynomial(field.denominator).degree
    return even(degree * max(numerator_degree, denominator_degree + 1))


def highest_decrease_degree(system: Dynamics, degree: int) -> int:
    """Return the greatest `decrease_degree` over the system's fields."""
    return max(decrease_degree(system, field, degree) for field in system.fields)


def enclosure_degrees(system: Dynamics, degree: int, fine: bool = False) -> list[int]:
    """Return those worth trying for an enclosure, if the function to certify has this degree.

    With `fine`, for a function that is known, they go higher in one or two states.
    """
    count = len(system.x + system.parameters)

    def is_affordable(field_degree: int) -> bool:
        needed = even(degree * field_degree if system.discrete else degree - 1 + field_degree)
        is_small = monomial_count(count, needed) <= TOLERANCES.small
        return needed <= _HIGHEST_CERTIFICATE_DEGREE and is_small

    degrees = [*_LOW_ENCLOSURE_DEGREES, *filter(is_affordable, _HIGHER_ENCLOSURE_DEGREES)]
    if fine and count <= 2 and degree == 2 and not system.discrete:
        degrees += _FINE_ENCLOSURE_DEGREES
    return degrees
