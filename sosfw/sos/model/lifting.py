"""Tie each stand-in for a root, a kink or 1/q to the other variables, by polynomial relations.

    r = b^(1/n)     r^n = b, r ≥ 0 and b ≥ 0
    u = 1/q         u·q = 1, and u has the sign of q. Unless that is plain, each sign is a piece
    m = max(a, b)   m ≥ a and m ≥ b, which is all that is needed if a lower m never does harm.
                    Otherwise m = a ≥ b is one piece, and m = b ≥ a another

Where there would be too many pieces, u gets no sign, and a kink gets (m - a)(m - b) = 0.
"""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import sympy as sp
from flint import fmpq

from sosfw.polynomials import Polynomial, read
from sosfw.polynomials.rationals import power_of_two_below, rounded_down
from sosfw.sos.model import signs
from sosfw.sos.model.definitions import StandinDefinition, settled
from sosfw.sos.model.domain import Domain

# Signs and options make pieces only while there are at most so many. Each has its own search.
_MOST_PIECES = 16
# The bounds on a root of a number lie about this share of it apart.
_CONSTANT_WIDTH = 1 / 64


def defined(
    domains: Sequence[Domain], definitions: Sequence[StandinDefinition], f: Polynomial
) -> list[Domain]:
    """Pieces with the relations of each definition, on which f has its least value on `domains`."""
    pieces = [_with_roots(domain, definitions) for domain in domains]
    for k, definition in enumerate(definitions):
        if definition.kind == "reciprocal":
            each = [list(_by_sign(piece, k)) for piece in pieces]
            pieces = _chosen(pieces, each)
    # An outer kink comes first, as its relations decide what an inner one needs.
    for k, definition in reversed(list(enumerate(definitions))):
        if definition.is_kink:
            each = [list(_by_option(piece, k, f)) for piece in pieces]
            pieces = _chosen(pieces, each)
    return list(map(_joined, pieces))


def _chosen(pieces: list[Domain], each: list[list[list[Domain]]]) -> list[Domain]:
    """The first way to divide each piece, or the last, which is one piece, if that is too many."""
    fits = sum(len(ways[0]) for ways in each) <= max(_MOST_PIECES, len(pieces))
    return [piece for ways in each for piece in ways[0 if fits else -1]]


def _with_roots(domain: Domain, definitions: Sequence[StandinDefinition]) -> Domain:
    """The domain with the definitions. Those of 1/q and of kinks lack relations as yet."""
    piece = replace(domain, definitions=tuple(definitions))
    for k, definition in enumerate(definitions):
        if definition.kind == "abs":
            piece = _changed(piece, k, inequalities=(_standin(definition),))
        if definition.kind == "product":
            v, (left, right) = _standin(definition), definition.arguments
            piece = _changed(piece, k, inequalities=(v,), equalities=(left * right + -v,))
        if definition.kind == "root":
            r, (base, power) = _standin(definition), definition.arguments
            is_known = signs.is_plainly_nonnegative(base, _inequalities(piece))
            limits: tuple[Polynomial, ...] = (r,) if is_known else (r, base)
            if definition.standin.meaning.is_number:
                limits = _around_constant(definition, definitions)
            piece = _changed(piece, k, inequalities=limits, equalities=(power + -base,))
    return piece


def _around_constant(
    definition: StandinDefinition, definitions: Sequence[StandinDefinition]
) -> tuple[Polynomial, ...]:
    """A lower and an upper bound on the root of a number."""
    r = _standin(definition)
    constants = [each for each in definitions if each.standin.meaning.is_number]
    point = settled(constants, [fmpq()] * len(r.variables))
    if point is None or not (value := point[definition.column]):
        return (r,)
    step = power_of_two_below(_CONSTANT_WIDTH * float(value))
    low = rounded_down(value - step / 2, step)
    return r + -_number(low, r), _number(low + 2 * step, r) + -r


def _by_sign(piece: Domain, k: int) -> Iterator[list[Domain]]:
    """Yield the ways to define the stand-in k, which is 1/q. Each is a list of pieces."""
    definition = piece.definitions[k]
    u, (q,) = _standin(definition), definition.arguments
    sign = signs.plain_sign(q, _inequalities(piece))
    piece = _changed(piece, k, equalities=(u * q + _number(fmpq(-1), u),))
    if sign:
        yield [_changed(piece, k, sign=sign, inequalities=(_times(sign, u),))]
        return
    yield [
        _changed(piece, k, sign=s, is_split=True, inequalities=(_times(s, u), _times(s, q)))
        for s in (1, -1)
    ]
    yield [piece]


def _by_option(piece: Domain, k: int, f: Polynomial) -> Iterator[list[Domain]]:
    """Yield the ways to define the stand-in k, which is a kink. Each is a list of pieces."""
    definition = piece.definitions[k]
    m, options, earlier = _standin(definition), definition.arguments, definition.inequalities
    side = -1 if definition.kind == "min" else 1
    excesses = tuple(_times(side, m + -option) for option in options)
    if _needs_no_equality(piece, definition, side, f):
        yield [_changed(piece, k, inequalities=earlier + excesses)]
        return
    chosen = []
    for place, option in enumerate(options):
        leads = tuple(_times(side, option + -other) for other in options if other is not option)
        relations = {"inequalities": earlier + leads, "equalities": (excesses[place],)}
        chosen.append(_changed(piece, k, option=place, **relations))
    yield chosen
    product = reduce(operator.mul, excesses)
    yield [_changed(piece, k, inequalities=earlier + excesses, equalities=(product,))]


def _needs_no_equality(piece: Domain, kink: StandinDefinition, side: int, f: Polynomial) -> bool:
    """Whether moving the stand-in back to its true value never raises f, or breaks a relation."""
    j, whole = kink.column, _joined(piece)
    if any(j in h.used for h in (*whole.equalities, *whole.matrices)):
        return False
    others = (-g for g in whole.inequalities if j in g.used and g not in kink.inequalities)
    slopes = (_times(side, p.derivative(j)) for p in (f, *others))
    return all(signs.is_plainly_nonnegative(slope, whole.inequalities) for slope in slopes)


def _changed(piece: Domain, k: int, **changes: object) -> Domain:
    """The piece with some fields of its definition k changed."""
    definitions = list(piece.definitions)
    definitions[k] = replace(definitions[k], **changes)  # type: ignore[arg-type]
    return replace(piece, definitions=tuple(definitions))


def _inequalities(piece: Domain) -> tuple[Polynomial, ...]:
    return piece.inequalities + tuple(g for each in piece.definitions for g in each.inequalities)


def _joined(piece: Domain) -> Domain:
    """The domain that has the relations of its definitions after its own."""
    equalities = tuple(h for each in piece.definitions for h in each.equalities)
    return replace(
        piece, inequalities=_inequalities(piece), equalities=piece.equalities + equalities
    )


def _standin(definition: StandinDefinition) -> Polynomial:
    return read(definition.standin).over(definition.arguments[0].variables)


def _number(value: fmpq, like: Polynomial) -> Polynomial:
    return read(sp.Rational(int(value.p), int(value.q))).over(like.variables)


def _times(sign: int, p: Polynomial) -> Polynomial:
    return p if sign > 0 else -p
