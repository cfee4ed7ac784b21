"""The fixed table of lemmas. Each holds for all real values of its terms."""

from collections.abc import Callable
from math import factorial
from typing import NamedTuple

from flint import fmpq

from .algebra import Algebra
from .atoms import Value
from .facts import Relation

_SERIES_TERMS = 4  # partial sums of the sine and of the cosine


class Implication(NamedTuple):
    """Wherever all of the premises hold, so do all of the conclusions."""

    premises: list[Relation]
    conclusions: list[Relation]


def _sum(_: Algebra, a: Value, b: Value) -> Implication:
    """If a ≥ 0 and b ≥ 0, then a + b ≥ 0."""
    return Implication([Relation(a), Relation(b)], [Relation(a + b)])


def _positive_sum(_: Algebra, a: Value, b: Value) -> Implication:
    """If a > 0 and b ≥ 0, then a + b > 0."""
    return Implication([Relation(a, ">"), Relation(b)], [Relation(a + b, ">")])


def _product(algebra: Algebra, a: Value, b: Value) -> Implication:
    """If a > 0 and b > 0, then a·b > 0."""
    premises = [Relation(a, ">"), Relation(b, ">")]
    return Implication(premises, [Relation(algebra.multiply(a, b), ">")])


def _strict(_: Algebra, a: Value) -> Implication:
    """If a ≥ 0 and a ≠ 0, then a > 0."""
    return Implication([Relation(a), Relation(a, "!=")], [Relation(a, ">")])


def _equal(_: Algebra, a: Value) -> Implication:
    """If a ≥ 0 and -a ≥ 0, then a = 0."""
    return Implication([Relation(a), Relation(-a)], [Relation(a, "=")])


def _scale(algebra: Algebra, a: Value, t: Value) -> Implication:
    """If a ≥ 0, then t²·a ≥ 0."""
    return Implication([Relation(a)], [Relation(algebra.product([t, t, a]))])


def _between(algebra: Algebra, a: Value, b: Value) -> Implication:
    """If a·b > 0 and a + b > 0, then a > 0 and b > 0."""
    premises = [Relation(algebra.multiply(a, b), ">"), Relation(a + b, ">")]
    return Implication(premises, [Relation(a, ">"), Relation(b, ">")])


def _absolute(algebra: Algebra, a: Value) -> Implication:
    """|a| ≥ a and |a| ≥ -a."""
    size = algebra.call("abs", a)
    return Implication([], [Relation(size - a), Relation(size + a)])


def _cosine(algebra: Algebra, a: Value) -> Implication:
    """-1 ≤ cos a ≤ 1."""
    cosine = algebra.call("cos", a)
    return Implication([], [Relation(1 - cosine), Relation(1 + cosine)])


def _arc(algebra: Algebra, a: Value, low: Value, high: Value) -> Implication:
    """If low ≤ a ≤ high ≤ low + 2π, then cos(a - middle) ≥ cos(half of the width)."""
    premises = [Relation(a - low), Relation(high - a), Relation(2 * algebra.pi() - high + low)]
    middle, half = (low + high) / 2, (high - low) / 2
    height = algebra.call("cos", a - middle) - algebra.call("cos", half)
    return Implication(premises, [Relation(height)])


def _open_arc(algebra: Algebra, a: Value, low: Value, high: Value) -> Implication:
    """As `arc`, where low < a < high, and then with a strict sign."""
    premises, (conclusion,) = _arc(algebra, a, low, high)
    strictly_inside = [Relation(a - low, ">"), Relation(high - a, ">")]
    return Implication(premises + strictly_inside, [Relation(conclusion.value, ">")])


def _series(algebra: Algebra, a: Value) -> Implication:
    """sin² a ≤ a², and the partial sums of a·sin a and of cos a lie above and below in turn."""
    sine, cosine = algebra.call("sin", a), algebra.call("cos", a)
    found = [algebra.multiply(a - sine, a + sine)]
    sine_sum, cosine_sum = algebra.zero, algebra.one
    for k in range(_SERIES_TERMS):
        side = (-1) ** k
        sine_sum = sine_sum + algebra.power(a, 2 * k + 1) * fmpq(side, factorial(2 * k + 1))
        cosine_sum = cosine_sum - algebra.power(a, 2 * k + 2) * fmpq(side, factorial(2 * k + 2))
        found += [algebra.multiply(a, sine_sum - sine) * side, (cosine - cosine_sum) * side]
    return Implication([], [Relation(value) for value in found])


def _sine(algebra: Algebra, a: Value) -> Implication:
    """If a ≥ 0, then the partial sums of sin a lie above and below it in turn."""
    sine, total, found = algebra.call("sin", a), algebra.zero, []
    for k in range(_SERIES_TERMS):
        side = (-1) ** k
        total = total + algebra.power(a, 2 * k + 1) * fmpq(side, factorial(2 * k + 1))
        found.append(Relation((total - sine) * side))
    return Implication([Relation(a)], found)


def _same_angle(algebra: Algebra, a: Value, b: Value) -> Implication:
    """If a = b, then sin a = sin b and cos a = cos b."""
    differences = (algebra.call(name, a) - algebra.call(name, b) for name in ("sin", "cos"))
    return Implication([Relation(a - b, "=")], [Relation(value, "=") for value in differences])


# Each lemma, with the number of its terms.
LEMMAS: dict[str, tuple[Callable[..., Implication], int]] = {
    "sum": (_sum, 2),
    "positive_sum": (_positive_sum, 2),
    "product": (_product, 2),
    "strict": (_strict, 1),
    "equal": (_equal, 1),
    "scale": (_scale, 2),
    "between": (_between, 2),
    "abs": (_absolute, 1),
    "cosine": (_cosine, 1),
    "arc": (_arc, 3),
    "open_arc": (_open_arc, 3),
    "series": (_series, 1),
    "sine": (_sine, 1),
    "same_angle": (_same_angle, 2),
}
