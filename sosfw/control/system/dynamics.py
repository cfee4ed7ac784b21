"""A dynamical system with exact data, in the deviations from its equilibrium."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.control.system import units
from sosfw.control.system.expressions import nearest_power_of_two, nonnegative, vanishing
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, monomials, read
from sosfw.sos import lower_bound
from sosfw.sos.certificates.symmetry import sign_classes
from sosfw.sos.model.typed import AS_TYPED

Expressions = tuple[sp.Expr, ...]

_CORNER_DIGITS = 9  # to which a corner is rounded, so that two searches for it agree


@dataclass(frozen=True)
class Field:
    """The vector field or map numerators / denominator."""

    numerators: Expressions
    denominator: sp.Expr


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x' = f(x, p), or x⁺ = f(x, p), for each f of `fields`.

    A field that is not rational stands in `true`. Then `fields` first holds only its series, which
    may guide a search and is never certified. An enclosure replaces that by polynomials in x and in
    remainders w, which equal the true field for some w within their bounds.

    Attributes:
        x: The deviations of `states` from `equilibrium`. Where that is 0, the state itself.
        inequalities: Each g with g(x) ≥ 0 on the domain, and g(0) > 0.
        equalities: Each h with h(x) = 0 on the domain.
        uncertainty: The relations that the parameters p obey.
        stated: The relations on the states, as the user wrote them.
        exact: Whether this is the user's system to the last digit.
        walls: Each g with g(x) ≥ 0 on the domain, and g(0) = 0. No trajectory may cross one.
        notes: Sentences that say what was changed in the user's input.
        written: The fields, as the user wrote them.
        inputs: The deviations of the inputs of an open loop.
        true: The fields in x, if they are not rational.
        base: For an enclosure, the system with the series.
        remainders: Each w, with the polynomial that w² does not exceed.
        ranges: Each g with g ≥ 0 where the enclosure holds.
        meanings: If angles were recast, each x as a function of the deviations of the states.
        facts: Each g with g(x) ≥ 0 because of what the x mean.
        where: The items of `where=`, as they were typed. Older stores have None for the last three.
        sets: A barrier's "initial" and "unsafe" sets, as they were typed.
        taylor_models: For an enclosure, how it was made, which the checker goes through again.
    """

    states: tuple[sp.Symbol, ...]
    equilibrium: Expressions
    x: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    fields: tuple[Field, ...]
    inequalities: Expressions
    equalities: Expressions
    uncertainty: tuple[Any, ...]
    stated: tuple[Any, ...]
    discrete: bool
    exact: bool
    walls: Expressions = ()
    notes: tuple[str, ...] = ()
    written: tuple[Expressions, ...] = ()
    inputs: tuple[sp.Symbol, ...] = ()
    true: tuple[Expressions, ...] = ()
    base: "Dynamics | None" = None
    remainders: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    ranges: Expressions = ()
    meanings: Expressions = ()
    facts: Expressions = ()
    where: tuple[Any, ...] | None = field(default=None, metadata=AS_TYPED)
    sets: Mapping[str, Any] | None = field(default=None, metadata=AS_TYPED)
    taylor_models: Mapping[str, Any] | None = field(default=None, metadata=AS_TYPED)

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The columns of every polynomial about this system, with the remainders last."""
        return self.x + self.parameters + self.inputs + tuple(w for w, _ in self.remainders)

    @property
    def needs_enclosure(self) -> bool:
        """Whether the true fields are not rational, so `fields` is a series or an enclosure."""
        return bool(self.true)

    @property
    def is_series(self) -> bool:
        """Whether `fields` only approximates the dynamics."""
        return bool(self.true) and self.base is None

    @property
    def is_curved(self) -> bool:
        """Whether the user gave equalities, which keep the states on a surface.

        Those that recasting adds do not count.
        """
        return bool((self.base or self).equalities)

    @property
    def before_recasting(self) -> "Dynamics":
        """The system in the deviations of the user's states."""
        return self.base if self.meanings and self.base else self

    @property
    def deviations(self) -> tuple[sp.Symbol, ...]:
        """One for each state. They are x, unless angles were recast."""
        return self.before_recasting.x

    @property
    def periodic(self) -> list[int]:
        """The places of the states that are known only up to whole turns."""
        return [j for j, x in enumerate(self.deviations) if x not in self.x]

    @property
    def dimension(self) -> int:
        """That of the set in which the states move."""
        return len(self.deviations) - (len(self.equalities) if self.is_curved else 0)

    @property
    def denominators(self) -> list[sp.Expr]:
        """Those of the fields that are not constant, each once."""
        distinct = dict.fromkeys(f.denominator for f in self.fields)
        return [denominator for denominator in distinct if not denominator.is_number]

    @property
    def space(self) -> list[Any]:
        """The relations that every trajectory in question obeys for ever."""
        return [*map(nonnegative, self.walls + self.facts), *map(vanishing, self.equalities)]

    @property
    def domain(self) -> list[Any]:
        """The relations on the states."""
        return [*map(nonnegative, self.inequalities), *self.space]

    def noting(self, note: str, exact: bool = True) -> "Dynamics":
        """Return the system with one more note. If not `exact`, it differs from the user's."""
        notes = tuple(dict.fromkeys([*self.notes, note]))
        return replace(self, notes=notes, exact=self.exact and exact)

    def closed(self, feedback: Mapping[sp.Symbol, sp.Expr]) -> "Dynamics":
        """Return an open loop with these inputs. Its enclosure or series is closed with it."""
        if not self.inputs:
            return self

        def each(exprs: Expressions) -> Expressions:
            return tuple(expr.xreplace(feedback) for expr in exprs)

        fields = (Field(each(f.numerators), f.denominator.xreplace(feedback)) for f in self.fields)
        return replace(
            self,
            inputs=(),
            fields=tuple(fields),
            inequalities=each(self.inequalities),
            true=tuple(map(each, self.true)),
            base=self.base and self.base.closed(feedback),
            remainders=tuple((w, bound.xreplace(feedback)) for w, bound in self.remainders),
            ranges=each(self.ranges),
        )

    def without_series(self) -> "Dynamics":
        """Return it for conditions that do not involve the dynamics, which only give the units."""
        return replace(self, true=())

    def polynomial(self, expr: sp.Expr) -> Polynomial:
        """Return an expression that has no unknowns as a polynomial over `variables`."""
        return _polynomial(expr, self.variables)

    def in_states(self, expr: Any) -> Any:
        """Return an expression in x as one in the user's states."""
        in_deviations = expr.xreplace(dict(zip(self.x, self.meanings, strict=False)))
        moves = zip(self.deviations, self.states, self.equilibrium, strict=True)
        return in_deviations.xreplace({x: state - at for x, state, at in moves if x != state})

    def shown(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression in x as a message shows it: expanded, in the user's states."""
        return sp.expand(self.in_states(expr))

    def in_units(self, monomials: Iterable[sp.Expr]) -> list[sp.Expr]:
        """Return each monomial of x, scaled to be about 1 where the states have natural sizes."""
        pairs = zip(self.x, self.scales, strict=True)
        scaled = {x: x / nearest_power_of_two(scale) for x, scale in pairs}
        return [monomial.xreplace(scaled) for monomial in clock.watched(monomials)]

    def decrease(self, V: sp.Expr, field: Field) -> sp.Expr:
        """Return -V', or V(x) - V(x⁺), times the power of the denominator that clears it.

        V must be a sum of monomials with coefficients. That spares sympy's slow `diff`.
        Products of sums are not multiplied out.
        """
        V = sp.Add(*sp.Add.make_args(V))  # Equal terms of an unevaluated sum become one.
        terms = {term: _powers(term, self.x) for term in clock.watched(sp.Add.make_args(V))}
        if self.discrete:
            return self._difference(V, terms, field)
        products = []
        for x, f in zip(clock.watched(self.x), field.numerators, strict=True):
            slope = [sp.Mul(powers[x], t, 1 / x) for t, powers in terms.items() if x in powers]
            products.append(sp.Add(*slope) * f)
        return -sp.Add(*products)

    def decrease_factors(
        self, V: Polynomial, field: Field, weight: sp.Expr
    ) -> list[tuple[Polynomial, Polynomial]]:
        """Return pairs whose products add up to weight · `decrease`, in continuous time.

        V may have unknowns.
        """
        components = [self.polynomial(f) for f in field.numerators]
        if weight != 1:
            components = [f * self.polynomial(weight) for f in components]
        return [(-V.derivative(j), f) for j, f in enumerate(clock.watched(components))]

    def known_decrease(self, V: sp.Expr, field: Field, weight: sp.Expr = sp.S.One) -> Polynomial:
        """Return weight · `decrease` as a polynomial, for a V that has no unknowns."""
        if self.discrete:
            return self.polynomial(self.decrease(V, field) * weight)
        factors = self.decrease_factors(self.polynomial(V), field, weight)
        return self.polynomial(sp.S.Zero).plus_products(factors)

    def _difference(
        self, V: sp.Expr, terms: dict[sp.Expr, dict[sp.Symbol, int]], field: Field
    ) -> sp.Expr:
        """Return V(x) - V(x⁺), times the denominator to the degree of V."""
        degrees = {term: sum(powers.values()) for term, powers in terms.items()}
        top = max(degrees.values())
        step = dict(zip(self.x, field.numerators, strict=True))
        after = (
            term.xreplace(step) * field.denominator ** (top - degree)
            for term, degree in degrees.items()
        )
        return V * field.denominator**top - sp.Add(*after)

    def symmetric(
        self, candidates: Sequence[sp.Expr], fixed: Sequence[Polynomial]
    ) -> list[sp.Expr]:
        """Return the monomials that no flip of signs changes, if it leaves all of `fixed` alone."""
        if not candidates:
            return []
        classes = sign_classes(np.vstack([p.powers for p in fixed]), self.exponents(candidates))
        return [monomial for monomial, label in zip(candidates, classes, strict=True) if not label]

    def exponents(self, monomials: Sequence[sp.Expr]) -> np.ndarray:
        """Return a row of exponents for each monomial."""
        return np.vstack([self.polynomial(monomial).powers for monomial in monomials])

    def vanishing_terms(self, degree: int, others: tuple[sp.Symbol, ...] = ()) -> list[sp.Expr]:
        """Return the monomials in x and `others` that are at least quadratic in x."""
        candidates = monomials(self.x + others, degree, 2)
        return [m for m in candidates if sum(_powers(m, self.x).values()) >= 2]

    @cached_property
    def _units(self) -> np.ndarray:
        """The natural unit of each variable, and then the inverse of that of time."""
        if self.base and not self.meanings:
            *sizes, rate = self.base._units
            return np.r_[sizes, np.ones(len(self.remainders)), rate]
        sides = [*self.inequalities, *self.equalities, *(r.lhs for r in self.uncertainty)]
        fields = [
            (list(map(self.polynomial, f.numerators)), self.polynomial(f.denominator))
            for f in self.fields
        ]
        return units.natural(fields, list(map(self.polynomial, sides)), self.discrete)

    @property
    def scales(self) -> np.ndarray:
        """A natural unit for each state."""
        return self._units[: len(self.x)]

    @property
    def rate(self) -> float:
        """The inverse of a natural unit of time."""
        return float(self._units[-1])

    def term_sizes(self, p: Polynomial) -> np.ndarray:
        """Return the size of each term, in the natural units."""
        return np.abs(p.floats) * np.exp(p.powers @ np.log(self._units[:-1]))

    @property
    def corners(self) -> np.ndarray:
        """Some values of the parameters, one set a row, with their extremes where those exist."""
        return _corners(self.parameters, self.uncertainty)

    def at(self, corner: np.ndarray) -> dict[sp.Symbol, Any]:
        """Return the substitution of the equilibrium, and of some values of the parameters."""
        values = (sp.Rational(repr(value)) for value in corner.tolist())
        zeros = dict.fromkeys(self.variables, sp.S.Zero)
        return zeros | dict(zip(self.parameters, values, strict=True))

    def at_rest(self, expr: sp.Expr) -> sp.Expr:
        """Return the value at the equilibrium, with the parameters at the first corner."""
        return expr.xreplace(self.at(self.corners[0]))

    def gradients(self, polynomials: Any, corner: np.ndarray, by: Any = None) -> sp.Matrix:
        """Return the gradient of each at the equilibrium, as a row of an exact matrix.

        They are by x, unless `by` lists other variables.
        """
        columns = {self.variables.index(x): j for j, x in enumerate(by or self.x)}
        rows = [[sp.S.Zero] * len(columns) for _ in polynomials]
        values = self.at(corner)
        is_moving = np.array([x not in self.parameters for x in self.variables])
        for row, f in zip(rows, map(self.polynomial, polynomials), strict=True):
            linear = f[f.powers[:, is_moving].sum(axis=1) == 1]
            for powers, c in zip(linear.powers, linear.coefficients, strict=True):
                place = int(np.argmax(powers * is_moving))
                if place in columns:
                    pairs = zip(self.parameters, powers[~is_moving].tolist(), strict=True)
                    factors = (values[parameter] ** k for parameter, k in pairs)
                    row[columns[place]] += sp.Mul(sp.Rational(int(c.p), int(c.q)), *factors)
        return sp.Matrix(rows)

    def jacobian(self, field: Field, corner: np.ndarray, by: Any = None) -> sp.Matrix:
        """Return the exact linearisation of a field. The arguments are as for `gradients`."""
        denominator = field.denominator.xreplace(self.at(corner))
        return self.gradients(field.numerators, corner, by) / denominator


@lru_cache(maxsize=512)
def _polynomial(expr: sp.Expr, variables: tuple[sp.Symbol, ...]) -> Polynomial:
    clock.watch()
    return read(expr).over(variables)


def _powers(term: sp.Expr, x: tuple[sp.Symbol, ...]) -> dict[sp.Symbol, int]:
    """Return the power of each x that is a factor of a product."""
    pairs = (factor.as_base_exp() for factor in sp.Mul.make_args(term))
    return {base: int(power) for base, power in pairs if base in x}


@lru_cache(maxsize=8)
def _corners(parameters: tuple[sp.Symbol, ...], uncertainty: tuple[Any, ...]) -> np.ndarray:
    """Return the point nearest to 0, and those at which a parameter is least or greatest."""
    if not uncertainty:
        return np.zeros((1, 0))
    objectives = [sum(p**2 for p in parameters), *parameters, *(-p for p in parameters)]
    corners = []
    for objective in clock.watched(objectives):
        bound = lower_bound(objective, uncertainty, variables=parameters, verbose=False)
        if bound.value == np.inf:
            break
        point = bound.best_point if np.isfinite(bound.value) else None
        if point is not None:
            corners.append([float(f"{point[p]:.{_CORNER_DIGITS}g}") for p in parameters])
    if not corners:
        raise ModelError(f"Found no point that satisfies {list(uncertainty)} in where=.")
    return np.unique(corners, axis=0)
