"""Taylor models: polynomials in some arguments z, with a bound on the error.

Each z_j lies in an interval around 0. A model of a function E says that |E - P(z)| ≤ R(|z|), where
no coefficient of R is negative.

A file calls some arguments *moving*. Any choice is sound, and a useful one takes those that vanish
at the equilibrium. Setting them to 0 leaves the *rest*, and setting all to 0 leaves the *centre*.
A model is *split* at one of these if its claim holds separately for E's value there and for the
difference from it, each with separate terms of P and R. Sums and products keep that. It lets a file
drop the terms that enclose a value which is exactly 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz_poly

from . import costs, remainders
from .algebra import Algebra
from .atoms import Value
from .errors import Refused
from .facts import Relation
from .trees import Interpreter

Powers = tuple[int, ...]
Interval = tuple[fmpq | None, fmpq | None]  # None is an endless side

# Where a value is taken: at any z, with the moving arguments at 0, and with all of them at 0.
HERE, REST, CENTRE = PLACES = range(3)


@dataclass(frozen=True)
class Approximation:
    """A Taylor model: P, R, and the places among REST and CENTRE at which it is split."""

    polynomial: fmpq_mpoly
    error: fmpq_mpoly
    splits: frozenset[int] = frozenset({REST, CENTRE})

    @property
    def size(self) -> fmpq_mpoly:
        """A bound on |E|."""
        return _absolute(self.polynomial) + self.error


# A model, with the exact value of its E at each of the PLACES.
Enclosed = tuple[Approximation, list[Value]]


class TaylorArithmetic:
    """Goes through a file's kernels, which are products of functions of one argument each.

    Args:
        arguments: The exact value of each z_j.
        order: The degree to which the terms of an error are reduced.

    Attributes:
        conditions: What was confirmed on the way about where the functions are defined.
    """

    def __init__(
        self,
        algebra: Algebra,
        arguments: Sequence[Value],
        intervals: Sequence[Interval],
        moving: Sequence[bool],
        order: int,
    ) -> None:
        self._algebra, self._arguments = algebra, arguments
        self._intervals, self._moving, self._order = intervals, moving, order
        self._ring = fmpq_mpoly_ctx.get(("z", max(len(arguments), 1)), "deglex")
        self._confirmed: list[dict[str, Any]] = []
        self.conditions: list[Relation] = []

    def kernel(self, kernel: dict[str, Any]) -> Enclosed:
        """A model of the product of a kernel's factors, with its exact values."""
        model, values = self._exact(1), [self._algebra.one for _ in PLACES]
        for factor in kernel["factors"]:
            other, more = self._factor(factor, kernel["degree"])
            model = self._shortened(self._times(model, other), kernel["degree"])
            values = list(map(self._algebra.multiply, values, more))
        return model, values

    def monomial(self, powers: Powers, place: int = HERE) -> Value:
        """The exact value of z^powers."""
        algebra = self._algebra
        if self._vanishes_at(place, powers):
            return algebra.zero
        pairs = zip(self._arguments, powers, strict=False)
        return algebra.product(algebra.power(argument, int(k)) for argument, k in pairs)

    def value(self, polynomial: fmpq_mpoly, place: int = HERE) -> Value:
        return self._algebra.add(self.monomial(m, place) * c for m, c in polynomial.terms())

    def _factor(self, factor: dict[str, Any], degree: int) -> Enclosed:
        """φ(a), from a confirmed bound on φ and a model of a."""
        algebra, bound = self._algebra, factor["bound"]
        (inner, arguments), interval = self._argument(factor["argument"], degree)
        if not _contains(interval_of(bound), interval):
            raise Refused("an argument may leave the interval of its remainder")
        if bound not in self._confirmed:
            remainders.confirm(bound, algebra)
            self._confirmed.append(bound)
        # The polynomial of φ at the model of a, by Horner's rule.
        model = self._exact(0)
        for c in reversed(bound["polynomial"]):
            step = self._times(model, inner)
            model = self._shortened(replace(step, polynomial=step.polynomial + fmpq(c)), degree)
        # φ(a) differs from that by at most slip + error·|a|^order.
        size = reduce(self._product, [inner.size] * bound["order"], self._ring.constant(1))
        error = model.error + fmpq(bound["slip"]) + fmpq(bound["error"]) * size
        splits = inner.splits if bound["order"] else frozenset()
        # The remainder of φ is split only if all of its argument lies on one side.
        resting = arguments[REST]
        if not (algebra.is_zero(resting) or algebra.is_zero(arguments[HERE] - resting)):
            splits -= {REST}
        values = [
            Interpreter(algebra, {"z": a}, [], self._note)(bound["function"]) for a in arguments
        ]
        return Approximation(model.polynomial, error, splits), values

    def _note(self, value: Value, sign: str) -> None:
        """Ball arithmetic has confirmed this condition, and confirms only open ones."""
        self.conditions.append(Relation(value, sign).opened)

    def _argument(self, argument: Any, degree: int) -> tuple[Enclosed, Interval]:
        """A model with no constant term, and an interval that holds its values at each place."""
        if isinstance(argument, int):
            if argument >= len(self._arguments):
                raise Refused("a factor has an argument that is not listed")
            return self._polynomial(self._ring.gen(argument)), self._intervals[argument]
        model, values = self._polynomial(self._ring.constant(0))
        for term in argument:
            cofactor, plain = self._polynomial(self._read(term["cofactor"]))
            kernel, more = self.kernel(term["kernel"])
            part = self._shortened(self._times(cofactor, kernel), degree)
            model = Approximation(
                model.polynomial + part.polynomial,
                model.error + part.error,
                model.splits & part.splits,
            )
            products = map(self._algebra.multiply, plain, more)
            values = [total + product for total, product in zip(values, products, strict=True)]
        if CENTRE not in model.splits or not self._algebra.is_zero(values[CENTRE]):
            raise Refused("an inner function is not 0 at the centre")
        # The value at the centre is 0, so its terms can go. They are among those of the rest,
        # whose value does not change, so a split at the rest still holds.
        origin = (0,) * self._ring.nvars()
        polynomial, error = (p - p[origin] for p in (model.polynomial, model.error))
        model = Approximation(polynomial, error, model.splits)
        reach = sum((c * self._reach(powers) for powers, c in model.size.terms()), fmpq(0))
        return (model, values), (-reach, reach)

    def _read(self, terms: list[Any]) -> fmpq_mpoly:
        """The polynomial in z that a file lists as [coefficient, powers] for each term."""
        has_wrong_length = any(len(powers) != self._ring.nvars() for _, powers in terms)
        # With no arguments the ring still has one variable, which stands for nothing.
        uses_spare_variable = not self._arguments and any(any(powers) for _, powers in terms)
        if has_wrong_length or uses_spare_variable:
            raise Refused("a cofactor does not fit the arguments")
        monomials = (self._ring.term(fmpq(c), tuple(powers)) for c, powers in terms if fmpq(c))
        return sum(monomials, self._ring.constant(0))

    def _exact(self, polynomial: fmpq_mpoly | int) -> Approximation:
        zero = self._ring.constant(0)
        return Approximation(zero + polynomial, zero)

    def _polynomial(self, polynomial: fmpq_mpoly) -> Enclosed:
        return self._exact(polynomial), [self.value(polynomial, place) for place in PLACES]

    def _times(self, left: Approximation, right: Approximation) -> Approximation:
        """A model of a product, as |E·F - P·Q| ≤ |E|·|F - Q| + |E - P|·|Q|."""
        error = self._product(left.size, right.error)
        error += self._product(left.error, _absolute(right.polynomial))
        polynomial = self._product(left.polynomial, right.polynomial)
        return Approximation(polynomial, error, left.splits & right.splits)

    def _product(self, left: fmpq_mpoly, right: fmpq_mpoly) -> fmpq_mpoly:
        return self._algebra.multiply(left, right)

    def _shortened(self, model: Approximation, degree: int) -> Approximation:
        """Of at most this degree, and with the terms of its error of at most the order.

        The highest term c·z^kept·z^k gives way to c·z^kept·(z^k - h·T_k(z/radius)), where h makes
        the leading terms cancel. As Chebyshev's |T_k| ≤ 1, that costs |c|·h·|z^kept|.
        """
        ring, polynomial, error = self._ring, model.polynomial, model.error
        while polynomial.total_degree() > degree:
            powers = tuple(map(int, polynomial.monomial(0)))
            kept = self._divisor(powers, min(self._order, degree))
            removed = cost = ring.term(polynomial.coefficient(0), kept)
            for j, k in enumerate(_quotient(powers, kept)):
                if k:
                    # The leading coefficient of T_k is 2^(k - 1).
                    height = self._radius(j) ** k / 2 ** (k - 1)
                    removed = self._product(removed, self._chebyshev(j, k) * height)
                    cost = cost * height
            self._algebra.work.spend(len(polynomial) * (costs.WORDS_PER_TERM + ring.nvars()))
            polynomial, error = polynomial - removed, error + _absolute(cost)
        return Approximation(polynomial, self._lowered(error), model.splits)

    def _lowered(self, error: fmpq_mpoly) -> fmpq_mpoly:
        """A bound on an error, of at most the order. Surplus factors are taken at their largest."""
        ring = self._ring
        gathered = ring.constant(0)
        for powers, c in error.terms():
            kept = self._divisor(tuple(map(int, powers)), self._order)
            gathered += ring.term(c * self._reach(_quotient(powers, kept)), kept)
        return gathered

    def _chebyshev(self, j: int, k: int) -> fmpq_mpoly:
        """T_k(z_j / radius)."""
        scaled = self._ring.gen(j) / self._radius(j)
        result = self._ring.constant(0)
        for c in reversed(fmpz_poly.chebyshev_t(k).coeffs()):
            result = self._product(result, scaled) + c
        return result

    def _divisor(self, powers: Powers, degree: int) -> Powers:
        """A divisor of at most this degree. It takes moving arguments first, to keep the splits."""
        left = list(powers)
        for _ in range(min(degree, sum(powers))):
            present = [j for j, k in enumerate(left) if k]
            taken = max(present, key=lambda j: (self._moving[j], left[j]))
            left[taken] -= 1
        return _quotient(powers, tuple(left))

    def _vanishes_at(self, place: int, powers: Powers) -> bool:
        """Whether z^powers has a factor that is set to 0 at this place."""
        if place == CENTRE:
            return any(powers)
        return place == REST and self._is_moving(powers)

    def _is_moving(self, powers: Powers) -> bool:
        return any(k and moving for k, moving in zip(powers, self._moving, strict=False))

    def _radius(self, j: int) -> fmpq:
        low, high = self._intervals[j]
        if low is None or high is None:
            raise Refused("a Taylor model needs a bound on an argument that has none")
        return max(-low, high)

    def _reach(self, powers: Powers) -> fmpq:
        """The most that |z^powers| can be."""
        factors = (self._radius(j) ** k for j, k in enumerate(powers) if k)
        return math.prod(factors, start=fmpq(1))


def interval_of(entry: dict[str, Any]) -> Interval:
    low, high = (None if entry[end] is None else fmpq(entry[end]) for end in ("low", "high"))
    return low, high


def _contains(outer: Interval, inner: Interval) -> bool:
    (low, high), (start, end) = outer, inner
    is_above = low is None or (start is not None and low <= start)
    is_below = high is None or (end is not None and end <= high)
    return is_above and is_below


def _quotient(powers: Powers, divisor: Powers) -> Powers:
    return tuple(int(a - b) for a, b in zip(powers, divisor, strict=True))


def _absolute(polynomial: fmpq_mpoly) -> fmpq_mpoly:
    return polynomial.context().from_dict({powers: abs(c) for powers, c in polynomial.terms()})
