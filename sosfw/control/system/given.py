"""A system together with the functions of its states that the user gave: V, or a shape."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from sosfw.control.system import Dynamics, Expressions, checks
from sosfw.control.system.expressions import is_rational, rational, scalar
from sosfw.control.system.fields import in_polynomials
from sosfw.control.system.reading import Written
from sosfw.control.system.recasting import Lifted, recast
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, read
from sosfw.polynomials.exponents import packed
from sosfw.polynomials.reading import sympy_value
from sosfw.tolerances import TOLERANCES

# A constant or linear term is noise if it is within so many roundings of the terms that make it up.
_ROUNDINGS = 10
_LEAST_SHARE = 1e-3  # of the largest coefficient, which those terms count as


@dataclass(frozen=True)
class Given:
    """A function that is 0 at the equilibrium.

    Attributes:
        exact: A sum of monomials in x, with rational coefficients.
        typed: What the user wrote, if that is the same function.
    """

    exact: sp.Expr
    typed: sp.Expr | None = None


def read_system(
    dynamics: Any, states: Any, where: Any, equilibrium: Any, discrete: Any, **functions: Any
) -> tuple[Dynamics, dict[str, Given]]:
    """Return the checked system, and those of `functions` that are not None, by the same names."""
    resting = Written.read(dynamics, states, where, discrete).resting(equilibrium)
    system, given = resting.system, {}
    for name, value in functions.items():
        if value is not None:
            system, given[name] = _centred(system, resting.typed, value, name)
    system, polynomials = _polynomial_form(system, [function.exact for function in given.values()])
    for name, p in zip(given, map(read, polynomials), strict=True):
        if p.irrational:
            system = system.noting(f"Irrational coefficients of {name} were rounded.", exact=False)
        if not p.powers.any(axis=1).all():
            raise ModelError(f"{name} is not positive definite: it must be 0 at the equilibrium.")
        given[name] = replace(given[name], exact=p.to_sympy())
    return checks.checked(system), given


def quadratic_form(value: Any, x: Any, name: str) -> sp.Expr | None:
    """Return xᵀPx with exact coefficients, if the value is a matrix P of numbers."""
    matrix = sympy_value(value)
    if not matrix.is_Matrix or matrix.free_symbols:
        return None
    if matrix.shape != (len(x), len(x)):
        raise ModelError(
            f"As a matrix, {name} must be {len(x)} × {len(x)}, not {matrix.rows} × {matrix.cols}."
        )
    matrix = rational(matrix)
    terms = []
    for i, j in itertools.combinations_with_replacement(range(len(x)), 2):
        coefficient = matrix[i, i] if i == j else matrix[i, j] + matrix[j, i]
        if not coefficient.is_real:
            raise ModelError(f"{name} must hold finite real numbers, not {coefficient}.")
        terms.append(coefficient * x[i] * x[j])
    return sp.Add(*terms)


def _polynomial_form(system: Dynamics, functions: list[sp.Expr]) -> Lifted:
    """Return both in polynomials. They are recast if a function or a relation has a sine."""
    outside_dynamics = (*functions, *system.inequalities, *system.walls, *system.equalities)
    transcendental = [expr for expr in outside_dynamics if not is_rational(expr)]
    if not transcendental:
        return Lifted(in_polynomials(system), functions)
    if lifted := recast(system, functions):
        return lifted
    raise ModelError(
        f"{system.in_states(transcendental[0])} is not polynomial. Outside the dynamics, only "
        "sines and cosines of whole multiples of the states are accepted. Then time must be "
        "continuous, and the dynamics may have no other functions."
    )


def _centred(
    system: Dynamics, typed_point: Expressions, value: Any, name: str
) -> tuple[Dynamics, Given]:
    """Return the system with any new note, and the function in the deviations.

    What floats leave of its constant and linear terms is dropped. A function that was centred on
    the equilibrium as it was typed moves along to the polished one.
    """
    form = quadratic_form(value, system.x, name)
    if form is not None:
        return system, Given(form)
    expr = scalar(value)
    for stranger in expr.free_symbols - set(system.states):
        raise ModelError(f"{name} must depend on the states alone, but it has {stranger}.")
    moved = _about(system, system.equilibrium, rational(expr))
    if not is_rational(moved) or not _is_affine_term(read(moved)).any():
        return system, Given(moved, expr)
    # On a surface or beside a wall, a positive definite function may have linear terms.
    may_keep_some = bool(system.equalities or system.walls)
    for point in (system.equilibrium, typed_point):
        p = read(_about(system, point, rational(expr))).over(system.x)
        is_noise = _is_affine_term(p) & _is_rounding(system, point, expr, p)
        if (is_noise == _is_affine_term(p)).all() or (is_noise.any() and may_keep_some):
            notes = [f"{name} was moved along with it."] if point != system.equilibrium else []
            if size := np.abs(p.floats[is_noise]).max(initial=0):
                notes.append(f"Terms of {name} up to {size:.0e} were dropped as rounding.")
            return system.noting(" ".join(notes)), Given(p[~is_noise].to_sympy())
    return system, Given(moved, expr)


def _about(system: Dynamics, point: Sequence[sp.Expr], function: sp.Expr) -> sp.Expr:
    """Return a function of the states as one of their deviations from a point."""
    triples = zip(system.states, system.x, point, strict=False)
    return function.xreplace({state: x + rational(at) for state, x, at in triples})


def _is_affine_term(p: Polynomial) -> np.ndarray:
    return p.powers.sum(axis=1) < 2


def _is_rounding(system: Dynamics, point: Expressions, expr: sp.Expr, p: Polynomial) -> np.ndarray:
    """Whether each term of p, which is `expr` about the point, is what cancelling floats leave."""
    as_typed = read(expr)
    absolute = replace(as_typed, coefficients=np.abs(as_typed.coefficients)).to_sympy()
    uncancelled = read(_about(system, [abs(at) for at in point], absolute)).over(system.x)
    size_of = dict(zip(packed(uncancelled.exponents), uncancelled.floats.tolist(), strict=True))
    sizes = np.array([size_of.get(monomial, 0.0) for monomial in packed(p.exponents)])
    sizes += _LEAST_SHARE * np.abs(p.floats).max()
    return np.abs(p.floats) < _ROUNDINGS * TOLERANCES.typed_rounding * sizes
