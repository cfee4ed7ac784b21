"""The exact sign of each value of a circuit, at a point with exact coordinates.

A rational value is held as a fraction, and any other as a ball. A ball around 0 decides nothing
by itself. But an algebraic number that is not 0 cannot be arbitrarily small. Write it as a
quotient U/L of algebraic integers, in a field of degree at most D, and let u ≥ 1 and l bound all
conjugates of U and of L. The norm of U is a whole number, so |U/L| ≥ 1/(l·u^(D-1)) unless U = 0.
Each operation carries those bounds along, so a small enough ball shows that the value is 0.

A value that is not known to be algebraic is 0 only if sympy cancels it to 0.
"""

import math
from collections.abc import Hashable
from functools import reduce
from typing import Any, NamedTuple

import sympy as sp
from flint import arb, fmpq, fmpz_poly

from sosfw import clock
from sosfw.sos.model.typed import HIGHEST_ROOT, tree_of
from sosfw.sos.verify.counterexamples.as_typed.circuit import Circuit, Operation
from sosfw.sos.verify.counterexamples.as_typed.expressions import ExactPoint, expression_at
from sosfw.sos.verify.faithful.values import UNKNOWN, Valuation, whole_power

# A power of a fraction that would have more bits than this is held as a ball.
_MOST_BITS = 100_000
# Bounds of more bits than this are of no use, so they are dropped before they grow further.
_LARGEST_BOUND = 10**9
# sympy is asked to multiply out a value only if it has at most so many operations,
_MOST_OPERATIONS = 60
# and no exponent above this.
_HIGHEST_EXPANDED = 8


class Unsettled(Exception):
    """A sign could not be told at the present precision."""


class Conjugates(NamedTuple):
    """What keeps an algebraic number away from 0.

    Attributes:
        top, bottom: Base-2 logarithms that bound the conjugates of U and of L. Neither is negative.
        roots: A name and a degree for each root that the field is built from.
    """

    top: int
    bottom: int
    roots: frozenset[tuple[Hashable, int]] = frozenset()


class Inexact(NamedTuple):
    """A number that is held as a ball. Only one that is known to be algebraic has `conjugates`."""

    ball: arb
    conjugates: Conjugates | None = None


Real = fmpq | Inexact


class ExactValues:
    """A circuit's values at one point, at FLINT's present precision.

    They mean something only if the circuit's `definedness` holds, which the caller must test.
    """

    def __init__(self, circuit: Circuit, point: ExactPoint) -> None:
        self._circuit, self._point = circuit, point
        self.values: list[Real] = []
        for operation in clock.watched(circuit.operations):
            self.values.append(self._value(operation))

    def sign(self, place: int) -> int:
        """-1, 0 or 1.

        Raises:
            Unsettled: The value is too near 0 for this precision, or is not defined.
        """
        value = self.values[place]
        sign = _evident_sign(value)
        if sign is not None:
            return sign
        if ball_of(value).is_finite() and self._cancels(place):
            return 0
        raise Unsettled

    def _cancels(self, place: int) -> bool:
        """Whether sympy finds that a value is 0, which is not known to be algebraic."""
        if _as_inexact(self.values[place]).conjugates is not None:
            return False
        value = expression_at(self._circuit, place, self._point)
        if value is None or sp.count_ops(value) > _MOST_OPERATIONS:
            return False
        exponents = [power.exp for power in value.atoms(sp.Pow) if power.exp.is_Rational]
        if any(abs(exponent) > _HIGHEST_EXPANDED for exponent in exponents):
            return False
        return sp.expand(value, func=True) is sp.S.Zero

    def _value(self, operation: Operation) -> Real:
        name, arguments, datum = operation
        inputs = [self.values[k] for k in arguments]
        if not arguments:
            return self._leaf(name, datum)
        if name in ("add", "mul"):
            return reduce(_sum if name == "add" else _product, inputs)
        if name == "neg":
            return _negated(inputs[0])
        if name == "pow":
            return self._power(arguments[0], datum)
        if name == "exponential":
            exponent = inputs[1]
            if isinstance(exponent, fmpq) and exponent.q <= HIGHEST_ROOT:
                return self._power(arguments[0], exponent)
            return Inexact((ball_of(exponent) * ball_of(inputs[0]).log()).exp())
        if name == "abs":
            return _greater(inputs[0], _negated(inputs[0]))
        if name == "max":
            return reduce(_greater, inputs)
        if name == "min":
            return _negated(reduce(_greater, map(_negated, inputs)))
        return Inexact(getattr(ball_of(inputs[0]), name)())

    def _leaf(self, name: str, datum: object) -> Real:
        if isinstance(datum, fmpq):
            return datum
        if name == "symbol":
            return _coordinate(self._point[datum])
        if isinstance(datum, sp.CRootOf):
            return _polynomial_root(datum)
        return Inexact(Valuation({})((name, datum)))

    def _power(self, place: int, exponent: fmpq) -> Real:
        base = self.values[place]
        if exponent.q > 1:
            sign = self.sign(place)
            if sign < 0:
                return Inexact(UNKNOWN)
            name = base if isinstance(base, fmpq) else (self._circuit, place)
            base = _root(base, int(exponent.q), name) if sign else fmpq(0)
        if exponent < 0:
            base = _reciprocal(base)
        return _whole_power(base, abs(int(exponent.p)))


def ball_of(value: Real) -> arb:
    return arb(value) if isinstance(value, fmpq) else value.ball


def real_roots(coefficients: list[int]) -> list[arb]:
    """A polynomial's distinct real roots, in rising order. Its constant term comes first."""
    roots: list[Any] = fmpz_poly(coefficients).complex_roots()
    return sorted((root.real for root, _ in roots if root.imag.is_zero()), key=arb.mid)


def _evident_sign(value: Real) -> int | None:
    """The sign, or None if neither the ball nor the bound on algebraic numbers decides it."""
    if isinstance(value, fmpq):
        return (value > 0) - (value < 0)
    ball, conjugates = value
    if ball > 0 or ball < 0:
        return 1 if ball > 0 else -1
    if ball.is_zero():
        return 0
    if conjugates is None:
        return None
    degree = math.prod(degree for _, degree in conjugates.roots)
    bits = conjugates.bottom + (degree - 1) * conjugates.top
    return 0 if ball.is_finite() and ball.abs_upper() < arb(2) ** -bits else None


def _coordinate(number: sp.Expr) -> Real:
    if number.is_Rational:
        return fmpq(number.p, number.q)
    circuit = Circuit()
    place = circuit.add(tree_of(number))
    return ExactValues(circuit, {}).values[place]


def _polynomial_root(root: sp.CRootOf) -> Inexact:
    """A real root. sympy numbers the real roots of an irreducible polynomial from the lowest up."""
    coefficients = [int(c) for c in reversed(root.poly.clear_denoms()[1].all_coeffs())]
    real = real_roots(coefficients)
    if root.index >= len(real):
        return Inexact(UNKNOWN)
    # The leading coefficient times a root is an algebraic integer, within Cauchy's bound.
    top = (2 * max(map(abs, coefficients))).bit_length()
    roots = frozenset([(root, len(coefficients) - 1)])
    return Inexact(real[root.index], Conjugates(top, abs(coefficients[-1]).bit_length(), roots))


def _as_inexact(value: Real) -> Inexact:
    if isinstance(value, Inexact):
        return value
    return Inexact(arb(value), Conjugates(value.p.bit_length(), value.q.bit_length()))


def _negated(value: Real) -> Real:
    return -value if isinstance(value, fmpq) else Inexact(-value.ball, value.conjugates)


def _sum(left: Real, right: Real) -> Real:
    if isinstance(left, fmpq) and isinstance(right, fmpq):
        return left + right
    (x, a), (y, b) = _as_inexact(left), _as_inexact(right)
    if a is None or b is None:
        return Inexact(x + y)
    top = max(a.top + b.bottom, b.top + a.bottom) + 1
    return Inexact(x + y, Conjugates(top, a.bottom + b.bottom, a.roots | b.roots))


def _product(left: Real, right: Real) -> Real:
    if isinstance(left, fmpq) and isinstance(right, fmpq):
        return left * right
    (x, a), (y, b) = _as_inexact(left), _as_inexact(right)
    if a is None or b is None:
        return Inexact(x * y)
    return Inexact(x * y, Conjugates(a.top + b.top, a.bottom + b.bottom, a.roots | b.roots))


def _reciprocal(value: Real) -> Real:
    if isinstance(value, fmpq):
        return 1 / value if value else Inexact(UNKNOWN)
    ball, a = value
    return Inexact(1 / ball, a and Conjugates(a.bottom, a.top, a.roots))


def _whole_power(base: Real, exponent: int) -> Real:
    if isinstance(base, fmpq) and base.height_bits() * exponent <= _MOST_BITS:
        return base**exponent
    ball, a = _as_inexact(base)
    if a is None or (a.top + a.bottom) * exponent > _LARGEST_BOUND:
        return Inexact(whole_power(ball, exponent))
    conjugates = Conjugates(a.top * exponent, a.bottom * exponent, a.roots)
    return Inexact(whole_power(ball, exponent), conjugates)


def _root(base: Real, degree: int, name: Hashable) -> Real:
    """The positive root of a positive number. Bases that share a `name` must be equal."""
    if isinstance(base, fmpq):
        root = fmpq(base.p.root(degree), base.q.root(degree))
        if root**degree == base:
            return root
    ball, a = _as_inexact(base)
    if a is None:
        return Inexact(ball.root(degree))
    # The root of U/L is that of U·L^(degree - 1), over L.
    top = (a.top + (degree - 1) * a.bottom) // degree + 1
    return Inexact(ball.root(degree), Conjugates(top, a.bottom, a.roots | {(name, degree)}))


def _greater(left: Real, right: Real) -> Real:
    sign = _evident_sign(_sum(left, _negated(right)))
    if sign is None:
        return Inexact(ball_of(left).max(ball_of(right)))
    return left if sign >= 0 else right
