"""An optimum has no room for rounding. Give up a little of the objective, and solve again."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from flint import fmpq

from sosfw.cones import PSD
from sosfw.polynomials.exponents import DTYPE
from sosfw.polynomials.polynomial import KNOWN, Polynomial, objects
from sosfw.proofs.search import TOLERANCE
from sosfw.proofs.sparse import rational
from sosfw.solvers import Settings
from sosfw.sos.constraint import Constraint
from sosfw.sos.model import Model
from sosfw.sos.outcome import Outcome, solve_in
from sosfw.sos.partitions import shapes


def is_bound(model: Model) -> bool:
    """Whether the program is: maximise γ such that f - γ, or f - γ·I, has a certificate."""
    if len(model.constraints) != 1 or model.cost.tolist() != [-1] or model.offset:
        return False
    p = model.constraints[0]._polynomial
    own = p.unknowns != KNOWN
    diagonal = not p.powers[own].any() and not (p.exponents[own] == 1).any()
    return diagonal and list(p.coefficients[own]) == [-1] * max(p.rows, 1)


def level(outcome: Outcome, step: float) -> fmpq:
    """A short decimal that is worse than costᵀθ by about `step`, in the objective's own unit."""
    value = outcome.value - outcome.matching.model.offset + outcome.margin
    gap = max(step * outcome.matching.unit, 1e-14 * abs(value))
    grid = fmpq(10) ** math.floor(math.log10(gap))
    return ((rational(value) + rational(gap)) / grid).ceil() * grid


def resolved(outcome: Outcome, worst: fmpq | None, settings: Settings) -> Outcome | None:
    """A sharp, well-centred solution of the same structure, with costᵀθ no more than `worst`."""
    matching = outcome.matching
    model, frame, ansatzes = matching.model, matching.frame, matching.ansatzes
    if worst is not None and is_bound(model):
        model = model.fixing({0: -worst})
    elif worst is not None:
        cap = Model(model.variables, [_cap(model, worst)], 0 * model.cost)
        powers = np.zeros(len(model.variables), dtype=int)
        sizes = np.r_[frame.sizes, round(math.log2(matching.unit))]
        frame = replace(frame, powers=[*frame.powers, powers], sizes=sizes)
        ansatzes = ansatzes + shapes(cap, frame, settings)
        model = replace(cap, constraints=model.constraints + cap.constraints)
    again = solve_in(model, frame, ansatzes, replace(settings, tol=TOLERANCE))
    return again if again.answer.x is not None and np.isfinite(again.value) else None


def _cap(model: Model, worst: fmpq) -> Constraint:
    """worst - costᵀθ ≥ 0."""
    used = np.flatnonzero(model.cost)
    cost = [-fmpq(*Fraction(repr(c)).as_integer_ratio()) for c in model.cost[used].tolist()]
    unknowns, coefficients = np.r_[used, KNOWN], objects([*cost, worst])
    kept = coefficients != 0
    exponents = np.zeros((kept.sum(), len(model.variables)), DTYPE)
    polynomial = Polynomial(model.variables, exponents, unknowns[kept], coefficients[kept])
    return Constraint(polynomial, _cone=PSD())
