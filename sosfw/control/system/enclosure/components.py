"""The components of a field as polynomials in its variables and in bounded remainders."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw import clock
from sosfw.control.system import Dynamics, Field
from sosfw.control.system.enclosure import balls
from sosfw.control.system.enclosure.approximation import above
from sosfw.control.system.enclosure.balls import Unbounded
from sosfw.control.system.enclosure.kernels import Kernel, is_polynomial, separated, simplified
from sosfw.control.system.enclosure.taylor import Ends, Modeller, TaylorModel, integers, interval
from sosfw.control.system.expressions import decimal, fresh_symbol
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, read

# The least and the greatest value of a polynomial on the set in question.
Span = Callable[[sp.Expr], Ends]

_SERIES_DEGREE = 3
_LEAST_KERNEL_DEGREE = 2  # in an enclosure, however high the degree of the cofactor is
_CENTRE_DIGITS = 6  # of the value of a parameter about which arguments are taken
_DIGITS = 50
_PERHAPS_ZERO = 1e-45  # a number below this, to so many digits, is worth sympy's slow test for 0

# The shorter side of a span becomes as long as the other if it is this share of it already.
_NEARLY_EVEN = 0.97
_SHORTEST_SIDE = 1e-3  # Otherwise it is at least this share of the other,
_LONGEST_COUNTED = 1e3  # which counts as no longer than this.
_LEAST_SPAN = 1e-100
_END_DIGITS = 4
_END_ROOM = 1.002  # an end moves out by this factor, which covers its rounding to those digits


def series(system: Dynamics) -> tuple[Field, ...]:
    """Return the true fields to third order. This bounds nothing, and so certifies nothing."""
    try:
        return _Encloser(system, None, _SERIES_DEGREE, 1).fields()
    except Unbounded:
        raise ModelError(
            "A term of the dynamics is not polynomial, nor real and finite around the equilibrium."
        ) from None


def is_smooth(system: Dynamics) -> bool:
    """Whether the series has the true linearisation."""
    if not system.needs_enclosure:
        return True
    kernels = _Encloser(system, None, _SERIES_DEGREE, 1).kernel_degrees
    return all(balls.is_smooth(simplified(f.function)) for kernel in kernels for f in kernel)


def enclosed(system: Dynamics, span: Span, degree: int, order: int = 1) -> Dynamics | None:
    """Return the system with fields that hold the true ones while each argument is in its span.

    The polynomials have about this degree, and remainders vanish to this order at the equilibrium.
    None means that no finite bound was found.
    """
    encloser = _Encloser(system, span, degree, order)
    try:
        fields = encloser.fields()
    except Unbounded:
        return None
    return replace(
        system,
        fields=fields,
        base=system,
        remainders=tuple(encloser.remainders.values()),
        ranges=tuple(encloser.ranges()),
        taylor_models=encloser.recipe(),
    )


class _Encloser:
    """The making of one enclosure. With no span, it makes a series with no remainders.

    Attributes:
        kernel_degrees: The degree of each kernel's model.
        remainders: Each w, with the polynomial that w² does not exceed. The key is its model, its
            term of the error, and the state that it took from a cofactor.
    """

    def __init__(self, system: Dynamics, span: Span | None, degree: int, order: int) -> None:
        self._system = system
        self._degree = degree
        self._order = order
        self._least_kernel_degree = _LEAST_KERNEL_DEGREE if span else 0
        self._rest = dict.fromkeys(system.x + system.inputs, sp.S.Zero)
        middles = (decimal(value, _CENTRE_DIGITS) for value in system.corners.mean(axis=0))
        self._centre = (*self._rest.items(), *zip(system.parameters, middles, strict=True))

        self.kernel_degrees: dict[Kernel, int] = {}
        self._arguments: list[sp.Expr] = []
        # Whether an argument has a state, and yet depends on a parameter at the equilibrium.
        self._has_mixed_argument = False
        for field in system.true:
            for component in field:
                self._collect_kernels(component)
        self._vanishes = [not a.xreplace(self._rest).free_symbols for a in self._arguments]
        self._spans = {a: _padded(*span(a)) for a in self._arguments} if span else {}
        spans = self._spans if span else None
        self._modeller = Modeller(self._arguments, self._vanishes, spans, self._centre, order)

        self.remainders: dict[object, tuple[sp.Symbol, sp.Expr]] = {}
        self._names = {symbol.name for symbol in (*system.states, *system.variables)}
        self._models: dict[_ModelKey, TaylorModel] = {}
        self._component_recipes: dict[sp.Expr, dict[str, Any]] = {}
        # For each w: its kernel, its term of the error, and the polynomial that bounds |w|.
        self._remainder_recipes: dict[sp.Symbol, tuple[int, tuple[int, ...], sp.Expr]] = {}

    def fields(self) -> tuple[Field, ...]:
        """Return each true field, in the variables and the remainders."""
        return tuple(Field(tuple(map(self._component, f)), sp.S.One) for f in self._system.true)

    def ranges(self) -> Iterator[sp.Expr]:
        """Yield polynomials that are nonnegative only where each argument is in its span."""
        for argument, (low, high) in self._spans.items():
            sides = []
            if math.isfinite(low):
                sides.append(argument - sp.Rational(repr(low)))
            if math.isfinite(high):
                sides.append(sp.Rational(repr(high)) - argument)
            if len(sides) == 2 and read(argument).degree == 1:
                yield sp.Mul(*sides)
            else:
                yield from sides

    def recipe(self) -> dict[str, Any]:
        """Return how the `fields` were enclosed. Cofactors and arguments are still sympy's."""
        arguments = [
            {"value": argument, **interval(*self._spans[argument]), "moving": vanishes}
            for argument, vanishes in zip(self._arguments, self._vanishes, strict=True)
        ]
        kernels = [
            {
                "product": model.recipe,
                "errors": [(integers(powers), above(c)) for powers, c in model.error.terms()],
            }
            for model in self._models.values()
        ]
        return {
            "order": self._order,
            "arguments": arguments,
            "kernels": kernels,
            "fields": [[self._component_recipes[f] for f in field] for field in self._system.true],
            "remainders": self._remainder_recipes,
            "inputs": self._system.inputs,
        }

    def _collect_kernels(self, component: sp.Expr) -> None:
        """Give each kernel the degree that its lowest cofactor leaves, and list its arguments."""
        for kernel, cofactor in separated(component, self._centre).items():
            left = max(self._degree - read(cofactor).degree, self._least_kernel_degree)
            degree = min(left, self._degree)
            self.kernel_degrees[kernel] = max(self.kernel_degrees.get(kernel, 0), degree)
            for factor in kernel:
                self._collect_argument(factor.argument)

    def _collect_argument(self, argument: sp.Expr) -> None:
        """List a polynomial argument. Of any other, list the arguments and the symbols within."""
        if argument == 0:
            return
        at_rest = argument.xreplace(self._rest)
        if at_rest != argument and sp.expand(at_rest) != 0:
            self._has_mixed_argument = True
        if is_polynomial(argument):
            if argument not in self._arguments:
                self._arguments.append(argument)
            return
        centre = dict(self._centre)
        for kernel, cofactor in separated(argument, self._centre).items():
            deviations = sorted((x - centre[x] for x in cofactor.free_symbols), key=str)
            for inner in (*deviations, *(factor.argument for factor in kernel)):
                self._collect_argument(inner)

    def _component(self, expr: sp.Expr) -> sp.Expr:
        summands, terms = [], []
        for kernel, cofactor in clock.watched(separated(expr, self._centre).items()):
            place, model = self._model(kernel, cofactor)
            terms.append((cofactor, place))
            polynomial = sp.Add(*(self._term(*term) for term in model.polynomial.terms()))
            summands.append(cofactor * polynomial)
            summands += [self._remainder(place, *term, cofactor) for term in model.error.terms()]
        total = read(sp.Add(*summands))
        rests = self._rests(expr)
        self._component_recipes[expr] = {"terms": terms, "rests": rests}
        if rests:
            # The terms that do not vanish with the states enclose a function that is 0.
            total = self._vanishing_part(total)
        return total.to_sympy()

    def _model(self, kernel: Kernel, cofactor: sp.Expr) -> tuple[int, TaylorModel]:
        """Return the model for a kernel beside this cofactor, after its place in the recipe."""
        ends = [end for factor in kernel for end in self._spans.get(factor.argument, ())]
        # Beside a state, as in x·sin y, a band keeps the term linear on an endless span.
        banded = any(map(math.isinf, ends)) and self._order == 1 and self._is_zero_at_rest(cofactor)
        key = _ModelKey(kernel, banded)
        if key not in self._models:
            degree = self.kernel_degrees[kernel]
            self._models[key] = self._modeller.of_kernel(kernel, degree, banded)
        return list(self._models).index(key), self._models[key]

    def _rests(self, expr: sp.Expr) -> bool:
        """Whether this is 0 at the equilibrium, and each argument is too or has no state."""
        if self._has_mixed_argument:
            return False
        value = sp.expand(expr.xreplace(self._rest))
        if value == 0:
            return True
        may_be_zero = not value.is_number or abs(value.evalf(_DIGITS)) < _PERHAPS_ZERO
        return bool(may_be_zero and sp.simplify(value) == 0)

    def _is_zero_at_rest(self, p: sp.Expr) -> bool:
        return p.xreplace(self._rest) == 0

    def _vanishing_part(self, p: Polynomial) -> Polynomial:
        """Return the terms that have a state, an input, or a remainder that vanishes with those."""
        vanishing = set(self._rest)
        vanishing |= {w for w, bound in self.remainders.values() if self._is_zero_at_rest(bound)}
        return p[p.powers[:, [x in vanishing for x in p.variables]].sum(axis=1) > 0]

    def _term(self, powers: Iterable[int], coefficient: fmpq) -> sp.Expr:
        """Return coefficient · z^powers, with the arguments in the place of z."""
        factors = (a ** int(k) for a, k in zip(self._arguments, powers, strict=False))
        return sp.Mul(sp.Rational(int(coefficient.p), int(coefficient.q)), *factors)

    def _remainder(
        self, model: int, monomial: Iterable[int], size: fmpq, cofactor: sp.Expr
    ) -> sp.Expr:
        """Return cofactor · size · z^α · δ, where |δ| ≤ 1, with a remainder w that takes in δ.

        Of z^α, w takes as much as V's gradient lacks. A w that does not vanish with the states
        would swamp any decrease near the equilibrium. So if z^α does not, w also takes a state
        from each term of the cofactor.
        """
        powers = np.array(monomial, dtype=int)
        taken = self._modeller.divisor(powers, powers.sum() // 2 + 1)
        vanishes = bool(np.dot(powers, self._vanishes or [False]))
        takeable = [] if vanishes else list(self._rest)
        total = sp.S.Zero
        for term in sp.Add.make_args(cofactor):
            state = next((x for x in takeable if term.has(x)), sp.S.One)
            key = model, tuple(powers), state
            if key not in self.remainders:
                w = fresh_symbol(f"w{len(self.remainders) + 1}", self._names, "w")
                self.remainders[key] = w, self._term(2 * taken, fmpq(1)) * state**2
                bound = self._term(taken, fmpq(1)) * state
                self._remainder_recipes[w] = model, integers(powers), bound
            w, _ = self.remainders[key]
            total += term / state * w
        return self._term(powers - taken, above(size)) * total


class _ModelKey(NamedTuple):
    kernel: Kernel
    banded: bool


def _padded(low: float, high: float) -> Ends:
    """Return short decimals on either side of 0, a little beyond these.

    A nearly even span becomes even, to keep a symmetry.
    """
    longer = max(-low, high, _LEAST_SPAN)

    def padded(length: float) -> float:
        if length > _NEARLY_EVEN * longer:
            length = longer
        else:
            length = max(length, _SHORTEST_SIDE * min(longer, _LONGEST_COUNTED))
        return float(f"{length * _END_ROOM:.{_END_DIGITS}g}")

    return -padded(-low), padded(high)
