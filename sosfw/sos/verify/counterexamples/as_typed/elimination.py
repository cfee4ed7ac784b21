"""Solve equations exactly for some coordinates, once the others are exact numbers.

Each equation becomes a polynomial, with a new variable for each root and irrational constant.
Resultants leave one polynomial for each unknown. A point in floats says which factor, which root
and which branch of a kink is meant. Nothing here is trusted: the result is confirmed afterwards.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from flint import arb, fmpq, fmpq_mpoly_ctx

from sosfw import clock
from sosfw.polynomials.rationals import as_fraction
from sosfw.sos.verify.counterexamples.as_typed.circuit import Circuit
from sosfw.sos.verify.counterexamples.as_typed.expressions import ExactPoint, expression_at
from sosfw.sos.verify.counterexamples.as_typed.signs import real_roots
from sosfw.sos.verify.faithful.values import high_precision

# FLINT cannot be interrupted, so it gets no polynomial of a higher degree or with more terms,
_HIGHEST_DEGREE = 40
_MOST_TERMS = 200
# and no more variables than this.
_MOST_VARIABLES = 12
# Operations that keep a quotient of polynomials one, apart from whole powers.
_RATIONAL = ("number", "symbol", "add", "mul", "neg", "abs", "max", "min")

Poly = Any  # an fmpq_mpoly
Quotient = tuple[Poly, Poly]


class _OutOfReach(Exception):
    """The equations are too large, or are not algebraic in the unknowns."""


def solved(
    circuit: Circuit, equations: Sequence[int], known: ExactPoint, floats: Mapping[int, float]
) -> dict[sp.Symbol, sp.Expr] | None:
    """Values of the symbols that are not `known`, which may make the equations' places 0.

    Args:
        known: Rational numbers.
        floats: The value at each place of the circuit, near the solution that is wanted.
    """
    needed = circuit.needed_for(equations)
    if not all(math.isfinite(floats[place]) for place in needed):
        return None
    try:
        system = _EquationSystem(circuit, needed, known, floats)
        polynomials = [system.vanishing_factor(system.quotients[place][0]) for place in equations]
        return {symbol: system.solution(k, polynomials) for symbol, k in system.unknowns.items()}
    except _OutOfReach:
        return None


class _EquationSystem:
    """Some places of a circuit as quotients of polynomials.

    Attributes:
        unknowns: The number of each unknown symbol's variable.
    """

    def __init__(
        self, circuit: Circuit, places: list[int], known: ExactPoint, floats: Mapping[int, float]
    ) -> None:
        self._circuit, self._known, self._floats = circuit, known, floats
        self._ring = fmpq_mpoly_ctx.get(("v", _MOST_VARIABLES), "lex")
        self._one = self._ring.constant(1)
        self._meanings: list[int] = []  # the place of each variable, or of a root's base
        self._estimates: list[fmpq] = []  # the value of each variable, from the floats
        self._roots: dict[int, Poly] = {}  # for a root's variable, the polynomial that defines it
        self._degrees: dict[int, int] = {}  # and its degree
        self._varying: set[int] = set()  # the places that rest on an unknown
        self.unknowns: dict[sp.Symbol, int] = {}
        self.quotients: dict[int, Quotient] = {}
        for place in clock.watched(places):
            top, bottom = self._quotient(place)
            self.quotients[place] = _limited(top), _limited(bottom)

    def solution(self, unknown: int, polynomials: list[Poly]) -> sp.Expr:
        """The exact value of one unknown: by a formula if there is a short one, or a `CRootOf`."""
        varying = [k for k in self._roots if self._meanings[k] in self._varying]
        others = [k for k in self.unknowns.values() if k != unknown]
        polynomials = self._without([*others, *varying], polynomials)
        polynomial = _simplest_in(unknown, polynomials)
        if formula := self._by_formula(polynomial, unknown):
            return formula[0]
        constant = [k for k in self._roots if k not in varying]
        polynomial = _simplest_in(unknown, self._without(constant, [polynomial]))
        return self._by_index(polynomial, unknown)

    def vanishing_factor(self, polynomial: Poly) -> Poly:
        """The irreducible factor that is nearest to 0 at the floats, against its terms."""
        if polynomial.is_constant():
            return polynomial
        padding = [fmpq(0)] * (_MOST_VARIABLES - len(self._estimates))
        point = [*self._estimates, *padding]

        def share(factor: Poly) -> fmpq:
            sizes = self._ring.from_dict({powers: abs(c) for powers, c in factor.terms()})
            size = sizes(*map(abs, point))
            return abs(factor(*point)) / size if size else fmpq(0)

        return min((factor for factor, _ in _limited(polynomial).factor()[1]), key=share)

    def _quotient(self, place: int) -> Quotient:
        name, arguments, datum = self._circuit.operations[place]
        if self._varying.intersection(arguments):
            self._varying.add(place)
        if name == "pow":
            return self._power(arguments[0], datum)
        if name not in _RATIONAL:
            if place in self._varying:
                raise _OutOfReach
            return self._variable(place, self._floats[place]), self._one
        if name == "number":
            return self._ring.constant(datum), self._one
        if name == "symbol":
            return self._symbol(place, datum), self._one
        if name in ("max", "min"):
            chosen = next(k for k in arguments if self._floats[k] == self._floats[place])
            return self.quotients[chosen]
        top, bottom = self.quotients[arguments[0]]
        if name == "neg" or (name == "abs" and self._floats[arguments[0]] < 0):
            return -top, bottom
        for p, q in (self.quotients[k] for k in arguments[1:]):
            top = _limited(top * q + p * bottom if name == "add" else top * p)
            bottom = _limited(bottom * q)
        return top, bottom

    def _symbol(self, place: int, symbol: sp.Symbol) -> Poly:
        if symbol in self._known:
            return self._ring.constant(fmpq(self._known[symbol].p, self._known[symbol].q))
        self._varying.add(place)
        self.unknowns[symbol] = len(self._meanings)
        return self._variable(place, self._floats[place])

    def _power(self, base: int, exponent: fmpq) -> Quotient:
        top, bottom = self.quotients[base]
        whole, degree = abs(int(exponent.p)), int(exponent.q)
        if degree > 1:
            number = len(self._meanings)
            root = self._variable(base, abs(self._floats[base]) ** (1 / degree))
            self._roots[number], self._degrees[number] = root**degree * bottom - top, degree
            top, bottom = root, self._one
        longest = max(len(top), len(bottom), 1)
        if whole > _HIGHEST_DEGREE or math.comb(whole + longest - 1, whole) > _MOST_TERMS:
            raise _OutOfReach
        return (top**whole, bottom**whole) if exponent > 0 else (bottom**whole, top**whole)

    def _variable(self, meaning: int, estimate: float) -> Poly:
        if len(self._meanings) == _MOST_VARIABLES:
            raise _OutOfReach
        self._meanings.append(meaning)
        self._estimates.append(as_fraction(estimate))
        return self._ring.gen(len(self._meanings) - 1)

    def _without(self, variables: list[int], polynomials: list[Poly]) -> list[Poly]:
        """Consequences of the polynomials that hold none of these variables."""
        polynomials = [*polynomials, *(self._roots[k] for k in variables if k in self._roots)]
        for k in clock.watched(sorted(variables, reverse=True)):
            holding = [p for p in polynomials if p.degrees()[k] > 0]
            polynomials = [p for p in polynomials if p.degrees()[k] <= 0]
            holding.sort(key=lambda p: p.degrees()[k])
            for other in holding[1:]:
                if holding[0].total_degree() * other.total_degree() > _HIGHEST_DEGREE:
                    raise _OutOfReach
                polynomials.append(self.vanishing_factor(holding[0].resultant(other, k)))
        return polynomials

    def _by_formula(self, polynomial: Poly, unknown: int) -> list[sp.Expr]:
        """The real roots of a polynomial that is quadratic or has two terms, the nearest first."""
        coefficients: dict[int, sp.Expr] = {}
        for powers, number in polynomial.terms():
            factors = [
                self._constant(k) ** int(n) for k, n in enumerate(powers) if n and k != unknown
            ]
            term = sp.Mul(sp.Rational(int(number.p), int(number.q)), *factors)
            coefficients[int(powers[unknown])] = coefficients.get(int(powers[unknown]), 0) + term
        degree = max(coefficients)
        lead, middle, last = (coefficients.get(k, sp.S.Zero) for k in (degree, 1, 0))
        estimate = float(self._estimates[unknown])
        if degree == 1:
            roots = [-last / lead]
        elif set(coefficients) <= {0, degree}:
            roots = [(-1 if estimate < 0 else 1) * sp.root(abs(last / lead), degree)]
        elif degree == 2:
            radical = sp.sqrt(sp.expand(middle**2 - 4 * lead * last))
            roots = [(side * radical - middle) / (2 * lead) for side in (1, -1)]
        else:
            return []
        real = [root for root in roots if root.is_real]
        if not real:
            raise _OutOfReach
        return sorted(real, key=lambda root: abs(float(root) - estimate))

    def _constant(self, variable: int) -> sp.Expr:
        value = expression_at(self._circuit, self._meanings[variable], self._known)
        if value is None:
            raise _OutOfReach
        return sp.root(value, self._degrees.get(variable, 1))

    def _by_index(self, polynomial: Poly, unknown: int) -> sp.Expr:
        """The nearest real root of an irreducible polynomial with rational coefficients."""
        if sum(degree > 0 for degree in polynomial.degrees()) > 1:
            raise _OutOfReach
        scale = math.lcm(*(int(number.q) for number in polynomial.coeffs()))
        whole = {int(powers[unknown]): int(c * scale) for powers, c in polynomial.terms()}
        coefficients = [whole.get(k, 0) for k in range(max(whole) + 1)]
        with high_precision():
            real = real_roots(coefficients)
            distances = [abs(root - arb(self._estimates[unknown])).mid() for root in real]
        if not real:
            raise _OutOfReach
        index = distances.index(min(distances))
        return sp.CRootOf(sp.Poly(coefficients[::-1], sp.Symbol("x")), index)


def _simplest_in(variable: int, polynomials: list[Poly]) -> Poly:
    holding = [p for p in polynomials if p.degrees()[variable] > 0]
    if not holding:
        raise _OutOfReach
    return min(holding, key=lambda p: p.degrees()[variable])


def _limited(polynomial: Poly) -> Poly:
    if polynomial.total_degree() > _HIGHEST_DEGREE or len(polynomial) > _MOST_TERMS:
        raise _OutOfReach
    return polynomial
