"""A model whose data are polynomials in some parameters, and its exact instance at given values."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import floats, objects
from sosfw.polynomials.rationals import meant
from sosfw.polynomials.reading import sympy_value
from sosfw.sos.model import Constraint, Domain, Model
from sosfw.sos.model.constraint import chosen_degree

Values = Mapping[sp.Symbol, fmpq]


def exact_values(at: Mapping[sp.Symbol, Any]) -> dict[sp.Symbol, fmpq]:
    """The values as fractions. A float means the decimal that was typed, as everywhere."""
    found = {}
    for parameter, value in at.items():
        number = None if isinstance(value, bool) else sympy_value(value)
        if number is None or not (number.is_Rational or number.is_Float):
            raise ModelError(
                f"The value of {parameter} must be a finite float or a fraction, not {value!r}."
            )
        found[parameter] = meant(number)
    return found


class Family:
    """A polynomial whose variables, after the first `count`, are parameters.

    Attributes:
        parameters: Those that it depends on.
        generic: Every term that some values give, with the coefficient 1.
    """

    def __init__(self, p: Polynomial, count: int) -> None:
        columns = np.s_[count : len(p.variables)]  # of the parameters
        exponents = np.delete(p.exponents, columns, axis=1)
        order, self._starts = monomial.like_terms(exponents, p.unknowns)
        self._coefficients = p.coefficients[order]
        # The distinct monomials of the parameters, as (parameter, power), and each term's.
        powers = p.exponents[order, columns]
        distinct, self._monomial_of_term = monomial.grouped(powers)
        self._monomials = [
            [(p.variables[count + j], int(row[j])) for j in np.flatnonzero(row)]
            for row in powers[distinct]
        ]
        self.parameters = {parameter for factors in self._monomials for parameter, _ in factors}
        leaders = order[self._starts]
        self.generic = replace(
            p,
            variables=p.variables[:count],
            exponents=exponents[leaders],
            unknowns=p.unknowns[leaders],
            coefficients=objects([fmpq(1)] * len(leaders)),
        )
        self._fixed = None if self.parameters else self._evaluated({})

    def at(self, values: Values) -> Polynomial:
        """The polynomial at these values of the parameters."""
        return self._evaluated(values) if self._fixed is None else self._fixed

    def _evaluated(self, values: Values) -> Polynomial:
        monomials = objects([math.prod(values[a] ** k for a, k in m) for m in self._monomials])
        terms = self._coefficients * monomials[self._monomial_of_term]
        found = replace(self.generic, coefficients=np.add.reduceat(terms, self._starts))
        is_nonzero = found.coefficients.astype(bool)
        return found if is_nonzero.all() else found[is_nonzero]


def without_parameters_in_degree(handle: Constraint, count: int, degree: int | None) -> Constraint:
    """A constraint that was read with parameters after its `count` variables, put right.

    The parameters add nothing to its degree, and have no place in its basis or its symmetries.
    """
    zeros = dict.fromkeys(handle.polynomial.variables, fmpq())

    def corrected(piece: Constraint) -> Constraint:
        generic = piece.mapped(lambda q: Family(q, count).generic)
        if (basis := piece.basis) is not None:
            if basis[:, count:].any():
                raise ModelError("basis must list monomials of the variables, with no parameter.")
            basis = basis[:, :count]
        group = tuple(Family(g[g.unknowns < count], count).at(zeros) for g in piece.generators)
        return replace(
            piece,
            degree=chosen_degree(degree, generic.polynomial, generic.domain, basis),
            basis=basis,
            generators=group,
        )

    return replace(corrected(handle), others=tuple(map(corrected, handle.others)))


class Instances:
    """A model that was read with parameters after its variables, and an objective likewise."""

    def __init__(self, model: Model, objective: Polynomial) -> None:
        count = len(model.variables)
        self._model, self._objective = model, Family(objective, count)
        listed = (p for c in model.constraints for p in (c.polynomial, *c.domain))
        self._families = {id(p): Family(p, count) for p in listed}
        every = (self._objective, *self._families.values())
        self.parameters = {parameter for family in every for parameter in family.parameters}

    def at(self, values: Values) -> Model:
        """The model at these values of the parameters."""
        model = self._model
        constraints = [self._instance(c, values) for c in model.constraints]
        if not self._objective.parameters:
            return replace(model, constraints=constraints)
        assert model.exact_cost is not None
        objective = self._objective.at(values)
        cost = objects([fmpq(0)] * (1 + len(model.exact_cost)))
        cost[objective.unknowns + 1] = objective.coefficients
        return replace(
            model,
            constraints=constraints,
            cost=floats(cost[1:]),
            offset=float(cost[0]),
            exact_cost=cost[1:],
        )

    def _instance(self, constraint: Constraint, values: Values) -> Constraint:
        found = constraint.mapped(lambda p: self._families[id(p)].at(values))
        if all(len(g.keys) for g in found.domain):
            return found
        return replace(found, domain=_without_zeros(found.domain))


def _without_zeros(domain: Domain) -> Domain:
    """The domain less the relations that have become 0 ≥ 0 or 0 = 0. With 0 > 0 it has no point."""

    def nonzero(polynomials: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(p for p in polynomials if len(p.keys))

    inequalities = nonzero(domain.inequalities)
    strict = nonzero(tuple(domain.inequalities[k] for k in domain.strict))
    return replace(
        domain,
        inequalities=inequalities,
        equalities=nonzero(domain.equalities),
        matrices=nonzero(domain.matrices),
        strict=tuple(map(inequalities.index, strict)),
        has_no_point=domain.has_no_point or len(strict) < len(domain.strict),
    )
