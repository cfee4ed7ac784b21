"""Exact identities for h² - u², for each u that linear constraints or a ball keep in a box.

Each shows that |u| ≤ h on the domain, in the form that a certificate can use.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

from sosfw.polynomials.rationals import power_of_two_below

Weights = dict[int, fmpq]  # by the place of an inequality, or of an equality

# The least half-width that is used, from linear constraints, and the least square of it from a
# ball.
_LEAST_HALF_WIDTH = fmpq(1, 1024)
_LEAST_SQUARED_RADIUS = 1e-6
# A size is made larger by this factor, which covers its rounding to a float.
_ROUNDING_UP = 1 + 1e-12


class WeightedSquare(NamedTuple):
    """weight · (the product of the inequalities `factors`) · s²."""

    factors: tuple[int, ...]
    weight: fmpq
    s: fmpq_mpoly


class BoxIdentity(NamedTuple):
    """half² - u² = Σ squares + Σ multiples[k] · (equality k)."""

    half: fmpq
    squares: list[WeightedSquare]
    multiples: dict[int, fmpq_mpoly]


class _Combination(NamedTuple):
    """A sum of inequalities with positive weights, and of equalities with any. It is ≥ 0.

    As one side of a variable's range it equals ±u + room.
    """

    room: fmpq
    inequalities: Weights
    equalities: Weights


class _End(NamedTuple):
    """One end of a variable's range."""

    variable: int
    is_lower: bool


def box_identities(
    inequalities: list[fmpq_mpoly], equalities: list[fmpq_mpoly]
) -> dict[int, BoxIdentity]:
    """The identity of each variable that has one. One from linear constraints is preferred."""
    relations = [(g, _Combination(fmpq(), {k: fmpq(1)}, {})) for k, g in enumerate(inequalities)]
    for k, h in enumerate(equalities):
        relations += [(sign * h, _Combination(fmpq(), {}, {k: fmpq(sign)})) for sign in (1, -1)]
    if not relations:
        return {}
    u = relations[0][0].context().gens()
    sides = _sides([(g, origin) for g, origin in relations if g.total_degree() == 1])
    identities = {
        j: _between(u[j], side, sides[_End(j, False)], inequalities)
        for (j, is_lower), side in sides.items()
        if is_lower and _End(j, False) in sides
    }
    for g, origin in relations:
        identities = _in_ball(g, origin) | identities
    return identities


def _sides(relations: list[tuple[fmpq_mpoly, _Combination]]) -> dict[_End, _Combination]:
    """The ends that linear relations show: the stated bounds first, and then those they imply."""
    sides: dict[_End, _Combination] = {}
    rows = [_as_row(g, origin) for g, origin in relations]
    while True:
        new: dict[_End, _Combination] = {}
        for slopes, combination in rows:
            for end, side in _implied_sides(slopes, combination, sides).items():
                if end not in new or side.room < new[end].room:
                    new[end] = side
        if not new:
            return sides
        sides |= new


def _as_row(g: fmpq_mpoly, origin: _Combination) -> tuple[Weights, _Combination]:
    """A linear relation's slope in each variable, and its combination with the constant as room."""
    slopes = {powers.index(1): a for powers, a in g.terms() if any(powers)}
    constant = sum((a for powers, a in g.terms() if not any(powers)), fmpq())
    return slopes, origin._replace(room=constant)


def _implied_sides(
    slopes: Weights, relation: _Combination, sides: dict[_End, _Combination]
) -> dict[_End, _Combination]:
    """The new ends that one relation shows, once known ends have cancelled its other variables."""
    lacking = {i for i, a in slopes.items() if _End(i, a < 0) not in sides}
    implied = {}
    for j, a in slopes.items():
        if (end := _End(j, a > 0)) not in sides and lacking <= {j}:
            cancelling = [(abs(b / a), sides[_End(i, b < 0)]) for i, b in slopes.items() if i != j]
            implied[end] = _sum([(1 / abs(a), relation), *cancelling])
    return implied


def _sum(parts: list[tuple[fmpq, _Combination]]) -> _Combination:
    room, inequalities, equalities = (
        fmpq(),
        defaultdict[int, fmpq](fmpq),
        defaultdict[int, fmpq](fmpq),
    )
    for weight, part in parts:
        room += weight * part.room
        for k, value in part.inequalities.items():
            inequalities[k] += weight * value
        for k, value in part.equalities.items():
            equalities[k] += weight * value
    return _Combination(room, inequalities, equalities)


def _between(
    u: fmpq_mpoly, low: _Combination, high: _Combination, inequalities: list[fmpq_mpoly]
) -> BoxIdentity:
    """The identity (half + u)(half - u), where each factor is a side plus a constant ≥ 0."""
    half = _power_above(float(max(abs(low.room), abs(high.room), _LEAST_HALF_WIDTH)))
    first, second = (
        [((), half - side.room), *(((k,), w) for k, w in side.inequalities.items())]
        for side in (low, high)
    )
    products = defaultdict[tuple[int, ...], fmpq](fmpq)
    for (one, a), (other, b) in itertools.product(first, second):
        products[tuple(sorted(one + other))] += a * b
    unity = u.context().constant(1)
    # This is half + u, without the equalities in it.
    terms = (w * inequalities[k] for k, w in low.inequalities.items())
    plain = sum(terms, (half - low.room) * unity)
    multiples = {
        k: low.equalities.get(k, 0) * (half - u) + high.equalities.get(k, 0) * plain
        for k in {*low.equalities, *high.equalities}
    }
    squares = [WeightedSquare(factors, weight, unity) for factors, weight in products.items()]
    return BoxIdentity(half, squares, multiples)


def _in_ball(g: fmpq_mpoly, origin: _Combination) -> dict[int, BoxIdentity]:
    """The identities of g's variables, if g = top - Σ a·(u - c)² with each a > 0.

    They follow from u² = 2(u - c)² + 2c² - (u - 2c)².
    """
    terms, u = g.to_dict(), g.context().gens()
    axes = {m.index(2): -a for m, a in terms.items() if sum(m) == max(m) == 2 and a < 0}
    if not axes or g.total_degree() > 2:
        return {}
    centre = {j: g.derivative(j)(*[fmpq()] * len(u)) / (2 * a) for j, a in axes.items()}
    offsets = {j: u[j] - c for j, c in centre.items()}
    top = g + sum(a * offsets[j] ** 2 for j, a in axes.items())
    if not top.is_constant():
        return {}
    unity, identities = g.context().constant(1), {}
    for j, a in axes.items():
        reach = 2 * sum(top.coeffs(), fmpq()) / a + 2 * centre[j] ** 2  # u² is at most this
        half = _power_above(max(float(reach), _LEAST_SQUARED_RADIUS) ** 0.5)
        squares = [
            WeightedSquare((), half**2 - reach, unity),
            WeightedSquare((), fmpq(1), u[j] - 2 * centre[j]),
            *(WeightedSquare((), 2 * b / a, offsets[i]) for i, b in axes.items() if i != j),
            *(WeightedSquare((k,), 2 / a, unity) for k in origin.inequalities),
        ]
        multiples = {k: 2 * w / a * unity for k, w in origin.equalities.items()}
        identities[j] = BoxIdentity(half, squares, multiples)
    return identities


def _power_above(size: float) -> fmpq:
    """A power of two that is above `size`."""
    return 2 * power_of_two_below(size * _ROUNDING_UP)
