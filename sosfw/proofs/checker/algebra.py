"""The exact arithmetic of functions. These identities decide when two calls are the same:

- sin and cos have their addition formulas, in a claim's angles and in multiples of π.
- An odd or even function has f(-a) = ∓f(a), and its value at 0.
- A positive rational factor comes out of a root and of an absolute value.
- exp and log undo each other, exp(-a) = 1/exp(a), and the log of a fraction is that of its primes.
- A maximum drops an option that another exceeds by a constant.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

from flint import arb, fmpq, fmpz

from .atoms import Atom, Atoms, Value
from .balls import InDoubt, Series
from .errors import Refused, Work
from .trees import HIGHEST_ROOT, by_squaring

Rotation = tuple[Value, Value]  # the cosine and the sine of one angle

KINKS = ("abs", "max")
NONNEGATIVE = ("pi", "root", "abs", "exp", "cosh")
_ODD = ("asin", "atan", "sinh", "tanh", "asinh", "atanh", "erf")
# The values of inverse functions that are rational multiples of π, by name and argument.
_SHARES_OF_PI = {("asin", "1/2"): fmpq(1, 6), ("asin", "1"): fmpq(1, 2), ("atan", "1"): fmpq(1, 4)}
_HALF = fmpq(1, 2)
# The cosine and the sine of some shares of π, given the square root.
_KNOWN_ANGLES: dict[fmpq, Callable[[Any], tuple[Any, Any]]] = {
    fmpq(1, 4): lambda root: (root(2) / 2, root(2) / 2),
    fmpq(1, 5): lambda root: ((root(5) + 1) / 4, root((5 - root(5)) / 8)),
    fmpq(1, 6): lambda root: (root(3) / 2, _HALF),
    fmpq(1, 8): lambda root: (root(_HALF + root(2) / 4), root(_HALF - root(2) / 4)),
    fmpq(1, 10): lambda root: (root((5 + root(5)) / 8), (root(5) - 1) / 4),
    fmpq(1, 12): lambda root: ((root(6) + root(2)) / 4, (root(6) - root(2)) / 4),
}
_PRIME_BITS = 16  # Larger prime factors of a number are left together.
_LONGEST_FACTORED = 256  # bits of an integer. A longer one is left whole.
_RIGHT_ANGLES_PER_TURN = 4


class Algebra(Atoms):
    """The arithmetic in which the checker compares expressions."""

    def __init__(self, room: int, work: Work) -> None:
        super().__init__(room, work)
        self._angles: list[Value] = []

    def expand_in(self, angles: Iterable[Value]) -> None:
        """From now on, expand the sine and cosine of each whole multiple of one of these terms."""
        listed = list(angles)
        if any(len(angle) != 1 for angle in listed):
            raise Refused("an angle is not a single term")
        self._angles = listed

    def pi(self) -> Value:
        return self.atom("pi", Atom("pi", ball=arb.pi()))

    def reciprocal(self, value: Value) -> Value:
        numerator, denominator = self.fraction(value)
        if not numerator:
            raise Refused("it divides by 0")
        number, factors = self.factors(numerator)
        powers = (self.power(self._new("reciprocal", [q]), times) for q, times in factors)
        return self.product([denominator / number, *powers])

    def root(self, value: Value, degree: int) -> Value:
        """The root of a value. Whole powers of primes come out of its rational factor."""
        if not value or degree == 1:
            return value
        numerator, denominator = self.fraction(value)
        size = _content(numerator) / _content(denominator)
        factors = [] if value == size else [self._root_atom(value / size, degree)]
        for prime, times in _primes(size):
            whole, rest = divmod(times, degree)
            factors.append(self.number(fmpq(prime) ** whole))
            if rest:
                factors.append(self.power(self._root_atom(self.number(prime), degree), rest))
        return self.product(factors)

    def maximum(self, values: Sequence[Value]) -> Value:
        options: list[Value] = []
        for value in values:
            if not any(self.sign(option - value) in (0, 1) for option in options):
                options = [option for option in options if self.sign(value - option) != 1]
                options.append(value)
        return options[0] if len(options) == 1 else self._new("max", sorted(options, key=str))

    def call(self, name: str, value: Value) -> Value:
        if name in ("cos", "sin"):
            cosine, sine = self._rotation(value)
            return sine if name == "sin" else cosine
        if name == "exp":
            return self._exponential(value)
        if name == "log":
            return self._logarithm(value)
        if name == "abs":
            return self._absolute(value)
        if not value:
            return self.one if name == "cosh" else self.zero
        if value.leading_coefficient() < 0:
            return self.call(name, -value) * (-1 if name in _ODD else 1)
        if share := _SHARES_OF_PI.get((name, str(value))):
            return self.pi() * share
        return self._new(name, [value])

    def options(self, place: int) -> list[Value]:
        """For a kink, the values of which it is the greatest."""
        atom = self.listed[place]
        first = atom.arguments[0]
        return [first, -first] if atom.name == "abs" else list(atom.arguments)

    def substituted(self, value: Value, images: Mapping[int, Value]) -> Value:
        """With the atoms at some places replaced, also inside other atoms."""
        places = sorted(self.all_places([value]))
        if images.keys().isdisjoint(places):
            return value
        known = dict(images)

        def image(old: Value) -> Value:
            terms = (
                self.product(self.power(known[place], k) for place, k in powers.items()) * c
                for c, powers in self.terms(old)
            )
            return self.add(terms)

        for place in places:
            atom = self.listed[place]
            if place in images:
                continue
            if atom.inner.isdisjoint(images):
                known[place] = self.variable(place)
            else:
                known[place] = self._applied(atom, [image(a) for a in atom.arguments])
        return image(value)

    def derivative(self, value: Value, symbol: Value) -> Value:
        """By the chain rule. A kink that depends on the symbol is refused."""
        (by,) = self.places(symbol)
        rates = {by: self.one}

        def rate(of: Value) -> Value:
            places = [place for place in self.places(of) if place in rates]
            return self.add(self.multiply(of.derivative(place), rates[place]) for place in places)

        for place in sorted(self.all_places([value])):
            atom = self.listed[place]
            if by in atom.inner:
                rates[place] = self.multiply(self._slope(place), rate(atom.arguments[0]))
        return rate(value)

    def _slope(self, place: int) -> Value:
        """The derivative of an atom by its argument."""
        atom, value = self.listed[place], self.variable(place)
        if atom.name in KINKS:
            raise Refused("it needs a derivative of abs, Min or Max")
        (a,) = atom.arguments
        square = self.multiply(a, a)
        slopes: dict[str, Callable[[], Value]] = {
            "reciprocal": lambda: -value * value,
            "root": lambda: value * self.reciprocal(a) / atom.degree,
            "sin": lambda: self.call("cos", a),
            "cos": lambda: -self.call("sin", a),
            "exp": lambda: value,
            "log": lambda: self.reciprocal(a),
            "asin": lambda: self.reciprocal(self.root(1 - square, 2)),
            "atan": lambda: self.reciprocal(1 + square),
            "sinh": lambda: self.call("cosh", a),
            "cosh": lambda: self.call("sinh", a),
            "tanh": lambda: 1 - value * value,
            "asinh": lambda: self.reciprocal(self.root(1 + square, 2)),
            "atanh": lambda: self.reciprocal(1 - square),
            "erf": lambda: 2 * self.call("exp", -square) * self.reciprocal(self.root(self.pi(), 2)),
        }
        return slopes[atom.name]()

    def _applied(self, atom: Atom, arguments: list[Value]) -> Value:
        """The atom's function, at other arguments."""
        if atom.name == "max":
            return self.maximum(arguments)
        if atom.name == "reciprocal":
            return self.reciprocal(arguments[0])
        if atom.name == "root":
            return self.root(arguments[0], atom.degree)
        return self.call(atom.name, arguments[0])

    def _new(
        self,
        name: str,
        arguments: Sequence[Value],
        degree: int = 0,
        rewriting: tuple[int, Value] | None = None,
    ) -> Value:
        inner, ball = self.all_places(arguments), self._ball_of(name, arguments, degree)
        atom = Atom(name, tuple(arguments), degree, inner, ball, rewriting)
        return self.atom((name, degree, *map(str, arguments)), atom)

    def _ball_of(self, name: str, arguments: Sequence[Value], degree: int) -> arb | None:
        """An enclosure of a new atom, or None unless it is a constant that is surely defined."""
        balls, series = [self.ball(argument) for argument in arguments], Series(1)
        values = [series.of(ball) for ball in balls if ball is not None]
        if len(values) < len(balls):
            return None
        with suppress(InDoubt):
            if name == "max":
                return series.maximum(values)[0]
            if name == "reciprocal":
                return series.reciprocal(values[0])[0]
            if name == "root":
                return series.root(values[0], degree)[0]
            return series.call(name, values[0])[0]
        return None

    def _root_atom(self, value: Value, degree: int) -> Value:
        return self._new("root", [value], degree, rewriting=(degree, value))

    def _absolute(self, value: Value) -> Value:
        sign = self.sign(value)
        if sign is not None:
            return value * sign
        lead = value.leading_coefficient()
        monic = value / lead
        return self._new("abs", [monic], rewriting=(2, self.multiply(monic, monic))) * abs(lead)

    def _exponential(self, value: Value) -> Value:
        """exp(value), in which each term (p/q)·log(a) with small p and q comes out as a^(p/q)."""
        factors = []
        for place in self.places(value):
            times = _coefficient(value, self.variable(place))
            is_short = times != 0 and max(abs(times.p), times.q) <= HIGHEST_ROOT
            if self.listed[place].name == "log" and is_short:
                base = self.root(self.listed[place].arguments[0], int(times.q))
                base = base if times > 0 else self.reciprocal(base)
                factors.append(self.power(base, abs(int(times.p))))
                value = value - self.variable(place) * times
        if value and value.leading_coefficient() < 0:
            factors.append(self.reciprocal(self._new("exp", [-value])))
        elif value:
            factors.append(self._new("exp", [value]))
        return self.product(factors)

    def _logarithm(self, value: Value) -> Value:
        if value.is_constant() and self.sign(value) == 1:
            primes = _primes(value.leading_coefficient())
            return self.add(self._new("log", [self.number(p)]) * times for p, times in primes)
        atom = self.as_atom(value)
        if atom and atom.name == "exp":
            return atom.arguments[0]
        return self._new("log", [value])

    def as_atom(self, value: Value) -> Atom | None:
        """The atom that a value is, if it is a single one."""
        is_variable = len(value) == value.total_degree() == 1 and value.leading_coefficient() == 1
        return self.listed[self.places(value)[0]] if is_variable else None

    def _rotation(self, angle: Value) -> Rotation:
        """The cosine and the sine, with multiples of π and of the claim's angles taken apart."""
        share = _coefficient(angle, self.pi())
        total, rest = self._turn(share), angle - self.pi() * share
        for unit in self._angles:
            times = _coefficient(rest, unit) / unit.leading_coefficient()
            if times and times.q == 1:
                total = self._composed(total, self._repeated(self._plain(unit), int(times.p)))
                rest = rest - unit * times
        return self._composed(total, self._plain(rest))

    def _plain(self, angle: Value) -> Rotation:
        """The rotation by an angle that is not taken apart."""
        if not angle:
            return self.one, self.zero
        if angle.leading_coefficient() < 0:
            return self._repeated(self._plain(-angle), -1)
        atom = self.as_atom(angle)
        if atom and atom.name in ("asin", "atan"):
            (a,) = atom.arguments
            if atom.name == "asin":
                return self.root(1 - self.multiply(a, a), 2), a
            cosine = self.reciprocal(self.root(1 + self.multiply(a, a), 2))
            return cosine, self.multiply(a, cosine)
        cosine = self._new("cos", [angle])
        return cosine, self._new("sin", [angle], rewriting=(2, 1 - cosine * cosine))

    def _turn(self, share: fmpq) -> Rotation:
        """The rotation by share·π: whole right angles, and a rest of at most half of one."""
        quarters = (2 * share + _HALF).floor()
        rest = share - fmpq(quarters, 2)
        whole = self._repeated((self.zero, self.one), int(quarters % _RIGHT_ANGLES_PER_TURN))
        known = _KNOWN_ANGLES.get(abs(rest))
        if known is None:
            return self._composed(whole, self._plain(self.pi() * rest))
        # Adding to `zero` turns a plain number into a value.
        parts = known(lambda a: self.root(self.zero + a, 2))
        cosine, sine = (self.zero + part for part in parts)
        return self._composed(whole, (cosine, sine if rest > 0 else -sine))

    def _repeated(self, rotation: Rotation, times: int) -> Rotation:
        cosine, sine = rotation
        forward = (cosine, sine) if times >= 0 else (cosine, -sine)
        return by_squaring(forward, abs(times), (self.one, self.zero), self._composed)

    def _composed(self, first: Rotation, second: Rotation) -> Rotation:
        """The rotation by the sum of two angles, by the addition formulas."""
        (a, b), (c, d) = first, second
        cosine = self.multiply(a, c) - self.multiply(b, d)
        sine = self.multiply(a, d) + self.multiply(b, c)
        return self.reduced(cosine), self.reduced(sine)


def _coefficient(value: Value, term: Value) -> fmpq:
    """The coefficient that a value has at the leading monomial of a term."""
    return value[term.monomial(0)]


def _content(value: Value) -> fmpq:
    """The positive number by which a value is a multiple of one with coprime integer terms."""
    coefficients = value.coeffs() or [fmpq(1)]
    divisor = reduce(fmpz.gcd, (c.p for c in coefficients), fmpz())
    return fmpq(divisor, reduce(fmpz.lcm, (c.q for c in coefficients)))


def _primes(number: fmpq) -> list[tuple[fmpq, int]]:
    """Integers above 1, with the powers in which their product is a positive fraction."""

    def factored(integer: fmpz, side: int) -> list[tuple[fmpq, int]]:
        is_long = integer.bit_length() > _LONGEST_FACTORED
        found = [(integer, 1)] if is_long else integer.factor_smooth(_PRIME_BITS, 0)
        return [(fmpq(p), side * int(k)) for p, k in found]

    return factored(number.p, 1) + factored(number.q, -1)
