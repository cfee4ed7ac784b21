"""Fit the scales of a program's coordinates to its coefficients.

The log₂ of each term's size is affine in some parameters. In order, these are the scale of each
variable and of each unknown, and then for each polynomial its size and the scales of its rows. They
are chosen to bring the large terms to size 1.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sosfw.polynomials.polynomial import KNOWN, Polynomial
from sosfw.sos.model import Model

# The scales of a polynomial with over twice so many terms are fitted to a sample of about so many.
_FITTED_TERMS = 20_000
# A kind of term is rare, and kept whole, if the sample would hold fewer than this.
_RARE = 20
# The fit is rounded to so many decimals first, so that noise cannot break a tie.
_TIE_DECIMALS = 5
# Newton's method takes at most so many steps,
_STEPS = 60
# or so many if there are many terms.
_FEWER_STEPS = 12
_MANY_TERMS = 10_000
# It stops once no term's natural logarithm moves by more than this.
_RESTING = 0.1
# Natural logarithms of sizes are kept in this range, and off 0, where the secant's slope is 0/0.
_LOG_RANGE = -700, 25
_LEAST_LOG = 1e-6
# Dense algebra is the quicker below so many entries of the design, and up to so many parameters.
_DENSE_ENTRIES = 10**5
_DENSE_PARAMETERS = 400
# This share of the diagonal keeps at 0 the parameters that no term decides.
_RIDGE = 1e-9


class _LogSizes(NamedTuple):
    """log₂ of some terms' sizes: `constants`, plus a sparse matrix times the parameters."""

    constants: np.ndarray
    terms: np.ndarray
    parameters: np.ndarray
    slopes: np.ndarray


def balanced(model: Model, radius: np.ndarray) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The powers, sizes and unknowns of `Coordinates`. A `radius` that is not NaN is kept."""
    count, constraints = len(model.variables), model.constraints
    is_fixed = np.isfinite(radius)
    fixed = np.where(is_fixed, np.round(np.log2(np.where(is_fixed, radius, 1.0))), 0)
    uses = np.concatenate([[0], *(c.polynomial.unknowns + 1 for c in constraints)])
    uses = np.bincount(uses.astype(int))
    parts, starts = [], []
    end = count + len(model.cost)
    for constraint in constraints:
        starts.append(end)
        for p in (constraint.polynomial, *constraint.domain):
            parts.append(_of_polynomial(p, fixed, is_fixed, end, uses))
            end += 1 + p.rows
    if np.count_nonzero(model.cost) > 1:
        parts.append(_of_objective(model, end))
        end += 1
    fit = _balance(parts, end).round(_TIE_DECIMALS).round().astype(int)
    scales = fit[:count] + fixed.astype(int)
    powers = [
        np.r_[scales, fit[start + 1 : start + 1 + c.polynomial.rows]]
        for c, start in zip(constraints, starts, strict=True)
    ]
    return powers, -fit[starts], fit[count : count + len(model.cost)]


def _of_objective(model: Model, size: int) -> _LogSizes:
    """The objective counts as one more polynomial, as nothing else may size some unknowns."""
    unknowns = np.flatnonzero(model.cost)
    terms = np.tile(np.arange(len(unknowns)), 2)
    parameters = np.r_[len(model.variables) + unknowns, np.full(len(unknowns), size)]
    return _LogSizes(np.log2(np.abs(model.cost[unknowns])), terms, parameters, np.ones(len(terms)))


def _of_polynomial(
    p: Polynomial, fixed: np.ndarray, is_fixed: np.ndarray, size: int, uses: np.ndarray
) -> _LogSizes:
    """`size` is the place of p's own parameter, and `uses` counts each unknown's terms."""
    count = len(fixed)
    # An unknown that stands only before one monomial, like γ, absorbs its coefficient.
    absorbed = p.keys[(p.unknowns != KNOWN) & (uses[p.unknowns + 1] == 1)]
    is_counted = (p.unknowns != KNOWN) | ~np.isin(p.keys, absorbed)
    if len(p.keys) > 2 * _FITTED_TERMS:
        is_counted &= _sampled(p)
    exponents, unknowns = p.exponents[is_counted], p.unknowns[is_counted]

    term, column = np.nonzero(exponents)
    power = exponents[term, column].astype(float)
    shift = np.bincount(term, power * np.r_[fixed, np.zeros(p.rows)][column], len(exponents))
    power[np.r_[is_fixed, np.zeros(p.rows, dtype=bool)][column]] = 0
    scale = np.where(column < count, column, size + 1 + column - count)

    every = np.arange(len(exponents))
    with_unknown = np.flatnonzero(unknowns != KNOWN)
    return _LogSizes(
        constants=np.log2(np.abs(p.floats[is_counted])) + shift,
        terms=np.r_[term, every, with_unknown],
        parameters=np.r_[scale, np.full(len(every), size), count + unknowns[with_unknown]],
        slopes=np.r_[power, np.ones(len(every) + len(with_unknown))],
    )


def _sampled(p: Polynomial) -> np.ndarray:
    """A mask of some terms. It has every term whose variable, or unknown and degree, is rare."""
    stride = len(p.keys) // _FITTED_TERMS
    kinds = (p.unknowns + 1) * (p.degree + 1) + p.powers.sum(axis=1)
    is_rare_kind = np.bincount(kinds)[kinds] < _RARE * stride
    is_rare_variable = np.count_nonzero(p.exponents, axis=0) < _RARE * stride
    is_drawn = np.random.default_rng(0).integers(stride, size=len(kinds)) == 0
    return is_rare_kind | p.exponents[:, is_rare_variable].any(axis=1) | is_drawn


def _balance(parts: list[_LogSizes], count: int) -> np.ndarray:
    """The parameters that minimise Σ (2^ℓ - ℓ ln 2) over the log sizes ℓ, by Newton's method.

    Unlike least squares, this brings the large terms to size 1 and all but ignores a few tiny
    ones. The least-squares solution is the start.
    """
    starts = np.cumsum([0, *(len(part.constants) for part in parts)])
    if not starts[-1]:
        return np.zeros(count)
    constants, _, parameters, slopes = map(np.concatenate, zip(*parts, strict=True))
    terms = np.concatenate([part.terms + at for part, at in zip(parts, starts, strict=False)])
    design: Any = sparse.csr_array((slopes, (terms, parameters)), shape=(len(constants), count))
    if len(constants) * count < _DENSE_ENTRIES:
        design = design.toarray()
    constants = constants * np.log(2)
    fit = -_normal_solve(design, np.ones(len(constants)), constants)
    for _ in range(_STEPS if len(constants) < _MANY_TERMS else _FEWER_STEPS):
        logs = constants + design @ fit
        logs = np.clip(np.where(np.abs(logs) < _LEAST_LOG, _LEAST_LOG, logs), *_LOG_RANGE)
        # This weight is the secant's slope, which never overshoots from far below or above.
        step = _normal_solve(design, np.expm1(logs) / logs, np.expm1(logs))
        fit -= step
        if np.abs(design @ step).max() < _RESTING:
            break
    return fit / np.log(2)


def _normal_solve(design: Any, weights: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution z of Dᵀ·diag(weights)·D·z = Dᵀ·right."""
    hessian = design.T @ (design * weights[:, None])
    size, ridge = hessian.shape[0], _RIDGE * (1 + hessian.diagonal().max())
    if sparse.issparse(hessian) and size > _DENSE_PARAMETERS:
        return spsolve((hessian + ridge * sparse.eye_array(size)).tocsc(), design.T @ right)
    return np.linalg.solve(hessian + ridge * np.eye(size), design.T @ right)
