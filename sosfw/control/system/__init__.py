"""A dynamical system with exact data, in the deviations from its equilibrium."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.control.system import units
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, monomials, read
from sosfw.polynomials.reading import typed
from sosfw.sos import lower_bound
from sosfw.sos.certificates.symmetry import sign_classes
from sosfw.sos.model.typed import AS_TYPED

Expressions = tuple[sp.Expr, ...]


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
        return self.x + self.parameters + self.inputs + tuple(w for w, _ in self.remainders)

    @property
    def is_series(self) -> bool:
        """Whether `fields` only approximates the dynamics."""
        return bool(self.true) and self.base is None

    @property
    def deviations(self) -> tuple[sp.Symbol, ...]:
        """One for each state. They are x, unless angles were recast."""
        return self.base.x if self.meanings and self.base else self.x

    @property
    def space(self) -> list[Any]:
        """The relations that every trajectory in question obeys for ever."""
        signs = [sp.Ge(g, 0, evaluate=False) for g in self.walls + self.facts]
        return signs + [sp.Eq(h, 0, evaluate=False) for h in self.equalities]

    @property
    def domain(self) -> list[Any]:
        """The relations on the states."""
        return [sp.Ge(g, 0, evaluate=False) for g in self.inequalities] + self.space

    def polynomial(self, expr: sp.Expr) -> Polynomial:
        return _polynomial(expr, self.variables)

    def in_deviations(self, expr: Any) -> Any:
        """An expression in x, as one in the deviations of the user's states."""
        return expr.xreplace(dict(zip(self.x, self.meanings, strict=False)))

    def in_states(self, expr: Any) -> Any:
        """An expression in x, as one in the user's states."""
        moves = zip(self.deviations, self.states, self.equilibrium, strict=True)
        return self.in_deviations(expr).xreplace({x: s - value for x, s, value in moves if x != s})

    def decrease(self, V: sp.Expr, field: Field) -> sp.Expr:
        """-V', or V(x) - V(x⁺), times the power of the denominator that makes it a polynomial.

        V must be a sum of monomials with coefficients. That spares sympy's slow `diff`.
        """
        pairs = list(zip(self.x, field.numerators, strict=True))
        terms = [_split(term, self.x) for term in clock.watched(sp.Add.make_args(V))]
        if not self.discrete:
            states = clock.watched(self.x)
            slopes = [[sp.Mul(k[x], t, 1 / x) for t, k in terms if x in k] for x in states]
            return -sp.Add(*(sp.Add(*s) * f for s, (_, f) in zip(slopes, pairs, strict=True)))
        top, d = max(sum(k.values()) for _, k in terms), field.denominator
        after = (t.xreplace(dict(pairs)) * d ** (top - sum(k.values())) for t, k in terms)
        return V * d**top - sp.Add(*after)

    def symmetric(
        self, candidates: Sequence[sp.Expr], fixed: Sequence[Polynomial]
    ) -> list[sp.Expr]:
        """The monomials that stay as they are under each flip of signs that `fixed` all survive."""
        kept = [p.powers for p in fixed]
        rows = [self.polynomial(m).powers for m in candidates]
        classes: Any = sign_classes(np.vstack(kept), np.vstack(rows)) if rows else []
        return [m for m, label in zip(candidates, classes, strict=True) if not label]

    def vanishing_terms(self, degree: int, others: tuple[sp.Symbol, ...] = ()) -> list[sp.Expr]:
        """The monomials in x and `others` that are at least quadratic in x."""
        listed = monomials(self.x + others, degree, 2)
        return [m for m in listed if sum(_split(m, self.x)[1].values()) > 1]

    @cached_property
    def _units(self) -> np.ndarray:
        """Those of the variables, and then the inverse of that of time."""
        if self.base and not self.meanings:
            own = self.base._units
            return np.r_[own[:-1], np.ones(len(self.remainders)), own[-1]]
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
        """The size of each term, in the natural units."""
        return np.abs(p.floats) * np.exp(p.powers @ np.log(self._units[:-1]))

    @property
    def corners(self) -> np.ndarray:
        """Some values of the parameters, one set a row, with their extremes where those exist."""
        return _corners(self.parameters, self.uncertainty)

    def at(self, corner: np.ndarray) -> dict[sp.Symbol, Any]:
        """The substitution of the equilibrium, and of some values of the parameters."""
        values = (sp.Rational(repr(value)) for value in corner.tolist())
        zeros = dict.fromkeys(self.variables, sp.S.Zero)
        return zeros | dict(zip(self.parameters, values, strict=True))

    def gradients(self, polynomials: Any, corner: np.ndarray, by: Any = None) -> sp.Matrix:
        """At the equilibrium, one a row. They are by x, unless `by` lists other variables."""
        columns = {self.variables.index(x): j for j, x in enumerate(by or self.x)}
        matrix, values = sp.zeros(len(polynomials), len(columns)), self.at(corner)
        moving = np.array([x not in self.parameters for x in self.variables])
        for i, f in enumerate(map(self.polynomial, polynomials)):
            linear = f.powers[:, moving].sum(axis=1) == 1
            for row, c in zip(f.powers[linear], f.coefficients[linear], strict=True):
                if (place := int(np.argmax(row * moving))) in columns:
                    pairs = zip(self.parameters, row[~moving].tolist(), strict=True)
                    factors = (values[p] ** k for p, k in pairs)
                    matrix[i, columns[place]] += sp.Mul(sp.Rational(int(c.p), int(c.q)), *factors)
        return matrix

    def jacobian(self, field: Field, corner: np.ndarray, by: Any = None) -> sp.Matrix:
        scale = field.denominator.xreplace(self.at(corner))
        return self.gradients(field.numerators, corner, by) / scale


@lru_cache(maxsize=512)
def _polynomial(expr: sp.Expr, variables: tuple[sp.Symbol, ...]) -> Polynomial:
    clock.watch()
    return read(expr).over(variables)


def _split(term: sp.Expr, x: tuple[sp.Symbol, ...]) -> tuple[sp.Expr, Mapping[sp.Symbol, int]]:
    """A product, and its power of each x."""
    pairs = (factor.as_base_exp() for factor in sp.Mul.make_args(term))
    return term, {base: int(power) for base, power in pairs if base in x}


@lru_cache(maxsize=8)
def _corners(p: tuple[sp.Symbol, ...], uncertainty: tuple[Any, ...]) -> np.ndarray:
    if not uncertainty:
        return np.zeros((1, 0))
    found = []
    for objective in clock.watched([sum(q**2 for q in p), *p, *(-q for q in p)]):
        bound = lower_bound(objective, uncertainty, variables=p, verbose=False)
        if bound.value == np.inf:
            break
        if np.isfinite(bound.value) and (point := bound.best_point) is not None:
            found.append([float(f"{point[q]:.9g}") for q in p])
    if not found:
        raise ModelError(f"Found no point that satisfies {list(uncertainty)} in where=.")
    return np.unique(found, axis=0)


def shown(point: Expressions) -> str:
    parts = [f"{float(value):.15g}" if value.is_Float else str(value) for value in point]
    return f"({', '.join(parts)})" if any(point) else "the origin"


def short(value: float) -> sp.Rational:
    """The nearest power of two to a positive number, which keeps exact arithmetic small."""
    return sp.Integer(2) ** int(np.round(np.log2(value)))


def decimal(value: float, digits: int) -> sp.Rational:
    """The nearest decimal with so many significant digits."""
    return sp.Rational(f"{float(value):.{digits}g}")


def rational(expr: sp.Expr) -> sp.Expr:
    """With each float as the decimal that was typed, so that arithmetic on it is exact.

    It ignores the clock, as a result needs it after the last certificate.
    """
    return clock.unwatched(partial(typed, expr))


def fresh(name: str, taken: set[str], prefix: str = "d") -> sp.Symbol:
    """A symbol whose name is new to `taken`, which then holds it."""
    while name in taken:
        name = prefix + name
    taken.add(name)
    return sp.Symbol(name)
