"""Taylor models of kernels: polynomials in the arguments z, with polynomial bounds on their errors.

The checker's proofs/checker/taylor.py repeats these operations in the same order, and must come to
the same polynomials. So no step here may change unless it changes there too.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly

from sosfw import clock
from sosfw.control.system.enclosure import approximation
from sosfw.control.system.enclosure.approximation import Fit, above
from sosfw.control.system.enclosure.balls import Unbounded
from sosfw.control.system.enclosure.kernels import Centre, Kernel, Univariate, separated, simplified
from sosfw.polynomials import read
from sosfw.sos.model.typed import tree_of

Ends = tuple[float, float]

# Floats lie beside the decimals that the ranges state, so a fit reaches this share further.
_BEYOND_ENDS = 1e-12


@dataclass(frozen=True)
class TaylorModel:
    """A function that is within error(|z|) of polynomial(z). No coefficient of `error` is negative.

    That also holds apart for the terms that vanish with the states, and for those that do not.
    A model of a kernel, of a factor or of an argument has the `recipe` by which it was made.
    """

    polynomial: fmpq_mpoly
    error: fmpq_mpoly
    recipe: Any = None

    def __add__(self, other: "TaylorModel") -> "TaylorModel":
        return TaylorModel(self.polynomial + other.polynomial, self.error + other.error)

    def __mul__(self, other: "TaylorModel") -> "TaylorModel":
        error = self.size * other.error + self.error * _absolute(other.polynomial)
        return TaylorModel(self.polynomial * other.polynomial, error)

    @property
    def size(self) -> fmpq_mpoly:
        """A polynomial in |z| that the function's absolute value does not exceed."""
        return _absolute(self.polynomial) + self.error


class Modeller:
    """Makes Taylor models in one list of arguments.

    Args:
        arguments: Polynomials, each 0 at the centre.
        vanishes: For each argument, whether it vanishes with the states.
        spans: The ends of each argument's interval. With None, models are series with no error.
        order: That to which errors should vanish at the centre.
    """

    def __init__(
        self,
        arguments: list[sp.Expr],
        vanishes: list[bool],
        spans: dict[sp.Expr, Ends] | None,
        centre: Centre,
        order: int,
    ) -> None:
        self._arguments = arguments
        self._vanishes = vanishes
        self._is_series = spans is None
        self._spans = spans or {}
        self._centre = centre
        self._order = order
        self._ring = fmpq_mpoly_ctx.get(("z", len(arguments) or 1), "deglex")

    def of_kernel(self, kernel: Kernel, degree: int, banded: bool = False) -> TaylorModel:
        """Return a model of at most this degree.

        With `banded`, a function on an endless interval becomes a constant with a constant error.
        """
        product = self._constant(fmpq(1))
        recipes = []
        for univariate in kernel:
            factor = self._of_factor(univariate, degree, banded)
            product = self._shortened(product * factor, degree)
            recipes.append(factor.recipe)
        return replace(product, recipe={"degree": degree, "factors": recipes})

    def divisor(self, powers: np.ndarray, degree: int) -> np.ndarray:
        """Return a divisor of a monomial, of at most this degree.

        It vanishes with the states if the monomial does, as such arguments are taken first.
        """
        divisor = np.zeros_like(powers)
        for _ in range(min(degree, powers.sum())):
            left = powers - divisor
            preference = (left > 0) * np.multiply(self._vanishes, powers.sum())
            divisor[np.argmax(left + preference)] += 1
        return divisor

    def _constant(self, value: fmpq) -> TaylorModel:
        return TaylorModel(self._ring.constant(value), self._ring.constant(0))

    def _variable(self, argument: sp.Expr) -> TaylorModel:
        place = self._arguments.index(argument)
        return TaylorModel(self._ring.gen(place), self._ring.constant(0), place)

    def _of_factor(self, factor: Univariate, degree: int, banded: bool) -> TaylorModel:
        """Return the function's fit, composed with its argument's model by Horner's rule."""
        inner, ends = self._of_argument(factor.argument, degree)
        fit = self._fit(simplified(factor.function), ends, degree, banded)
        coefficients = fit.polynomial.coeffs() or [fmpq(0)]
        composed = self._constant(fmpq(0))
        for coefficient in reversed(coefficients):
            composed = self._shortened(composed * inner + self._constant(coefficient), degree)
        error = composed.error + fit.slip + fit.error * inner.size**fit.order
        bound = {
            "function": _tree(factor.function),
            **interval(*ends),
            "polynomial": coefficients,
            "slip": fit.slip,
            "error": fit.error,
            "order": fit.order,
        }
        return TaylorModel(composed.polynomial, error, {"bound": bound, "argument": inner.recipe})

    def _of_argument(self, argument: sp.Expr, degree: int) -> tuple[TaylorModel, Ends]:
        """Return its model, and an interval that holds its values."""
        if argument == 0:
            return replace(self._constant(fmpq(0)), recipe=[]), (0.0, 0.0)
        if argument in self._arguments:
            return self._variable(argument), self._spans.get(argument, (0.0, 0.0))
        model = self._of_nested(argument, degree)
        if self._is_series:
            return model, (0.0, 0.0)
        reach = float(above(sum(c * self._reach(powers) for powers, c in model.size.terms())))
        return model, (-reach, reach)

    def _fit(self, function: sp.Expr, ends: Ends, degree: int, banded: bool) -> Fit:
        jet = approximation.jet(function, degree)  # It raises if the function is not finite at 0.
        if self._is_series:
            return jet
        if banded and any(map(math.isinf, ends)):
            return approximation.band(function)
        low, high = (end * (1 + _BEYOND_ENDS) for end in ends)
        return approximation.fitted(function, low, high, degree, self._order)

    def _of_nested(self, argument: sp.Expr, degree: int) -> TaylorModel:
        """Model an argument that is no polynomial. Being 0 at the centre, it has no constant."""
        total = self._constant(fmpq(0))
        recipes = []
        for kernel, cofactor in separated(argument, self._centre).items():
            of_cofactor = self._of_polynomial(cofactor)
            of_kernel = self.of_kernel(kernel, degree)
            total += self._shortened(of_cofactor * of_kernel, degree)
            terms = [(c, integers(powers)) for powers, c in of_cofactor.polynomial.terms()]
            recipes.append({"cofactor": terms, "kernel": of_kernel.recipe})
        zero = [0] * self._ring.nvars()
        polynomial, error = (p - p(*zero) for p in (total.polynomial, total.error))
        return TaylorModel(polynomial, error, recipes)

    def _of_polynomial(self, expr: sp.Expr) -> TaylorModel:
        """Return the exact model. The deviation of each of its symbols must be an argument."""
        centre = dict(self._centre)
        p = read(expr)
        variables = [
            self._variable(x - centre[x]) + self._constant(fmpq(centre[x].p, centre[x].q))
            for x in p.variables
        ]
        total = self._constant(fmpq(0))
        for powers, coefficient in zip(p.powers.tolist(), p.coefficients, strict=True):
            term = self._constant(coefficient)
            for variable, power in zip(variables, powers, strict=True):
                for _ in range(power):
                    term *= variable
            total += term
        return total

    def _radius(self, j: int) -> fmpq:
        """Return the greatest |z_j|."""
        radius = max(map(abs, self._spans[self._arguments[j]]))
        if math.isinf(radius):
            raise Unbounded
        return _fraction(radius)

    def _reach(self, powers: Iterable[int]) -> fmpq:
        """Return the greatest absolute value of a monomial."""
        return math.prod((self._radius(j) ** k for j, k in enumerate(powers) if k), start=fmpq(1))

    def _shortened(self, model: TaylorModel, degree: int) -> TaylorModel:
        """Return it with at most this degree, and with error terms of at most the order."""
        p, error = model.polynomial, model.error
        if self._is_series:
            low_terms = {powers: c for powers, c in p.terms() if sum(powers) <= degree}
            return replace(model, polynomial=self._ring.from_dict(low_terms))
        while p.total_degree() > degree:
            clock.watch()
            removed, size = self._economised(p, degree)
            p = p - removed
            error = error + _absolute(size)
        gathered: dict[tuple[int, ...], fmpq] = defaultdict(fmpq)
        for monomial, c in error.terms():
            powers = np.array(monomial, dtype=int)
            kept = self.divisor(powers, self._order)
            gathered[tuple(kept.tolist())] += c * self._reach((powers - kept).tolist())
        return TaylorModel(p, self._ring.from_dict(gathered))

    def _economised(self, p: fmpq_mpoly, degree: int) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """Return a small polynomial with the leading term of p, and one term that bounds it.

        This is Chebyshev's economisation. A divisor of the leading monomial stays, so that the
        error vanishes at the centre. Each other power z^k becomes the monic Chebyshev polynomial.
        """
        powers = np.array(p.monomial(0), dtype=int)
        kept = self.divisor(powers, min(self._order, degree))
        removed = size = self._ring.term(p.coefficient(0), tuple(kept.tolist()))
        for j, k in enumerate((powers - kept).tolist()):
            if k:
                height = self._radius(j) ** k / 2 ** (k - 1)
                chebyshev = _chebyshev(k)(fmpq_poly([0, 1 / self._radius(j)]))
                terms = (c * self._ring.gen(j) ** i for i, c in enumerate(chebyshev.coeffs()))
                removed = removed * height * sum(terms)
                size = size * height
        return removed, size


def interval(low: float, high: float) -> dict[str, fmpq | None]:
    """Return the ends as a recipe holds them: as the decimals that they print as, or None."""
    ends = {"low": low, "high": high}
    return {name: _fraction(end) if math.isfinite(end) else None for name, end in ends.items()}


def integers(powers: Iterable[Any]) -> tuple[int, ...]:
    """Return FLINT's or numpy's exponents as Python's."""
    return tuple(map(int, powers))


def _absolute(p: fmpq_mpoly) -> fmpq_mpoly:
    return p.context().from_dict({powers: abs(c) for powers, c in p.terms()})


def _fraction(value: float) -> fmpq:
    exact = sp.Rational(repr(value))
    return fmpq(exact.p, exact.q)


def _chebyshev(degree: int) -> fmpq_poly:
    return fmpq_poly([round(c) for c in np.polynomial.chebyshev.cheb2poly([0] * degree + [1])])


_tree = lru_cache(maxsize=256)(tree_of)
