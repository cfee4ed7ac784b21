"""Objectives. A convex quadratic is an affine part plus squares, each a second-order cone."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.cones import PSD
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, read
from sosfw.polynomials.exponents import DTYPE
from sosfw.polynomials.polynomial import KNOWN, log_sizes, objects
from sosfw.polynomials.reading import sympy_value
from sosfw.sos.model.constraint import Constraint

_ADVICE = "Fix some of the unknowns, and alternate or bisect."

# The share of the diagonal by which floats, or irrational numbers, may spoil convexity.
_FLOAT_NOISE = 1e-13
_IRRATIONAL_NOISE = 1e-35
# The Cholesky factor's bits in fixed point, beyond twice those of the longest coefficient.
_SPARE_BITS = 200
# In the fixed point's units, an entry of the factor is 0 up to this size. An entry of the matrix,
# which has twice as many bits, is 0 while no more than so many bits of its upper half are used.
_ZERO_IN_FACTOR = 2**40
_ZERO_BITS_IN_MATRIX = 60


def completed(
    expr: Any, unknowns: Mapping[sp.Symbol, int], sign: int
) -> tuple[Polynomial, list[Polynomial]]:
    """Return an affine a and affine s_k, with expr = a + sign · Σ s_k².

    That holds to far more digits than floats have. `sign` is 1 to minimise and -1 to maximise.
    """
    expr = sympy_value(expr)
    present = sorted(expr.free_symbols & unknowns.keys(), key=unknowns.__getitem__)
    q = _as_quadratic(expr, present)
    if q is None:
        return read(expr, unknowns), []
    factored = _factored(_symmetric_form(q, sign), _noise(q))
    if factored is None:
        shape, goal = ("convex", "minimised") if sign > 0 else ("concave", "maximised")
        raise ModelError(
            "The objective is not affine in the unknowns, and as a quadratic it is not "
            f"{shape}, which it must be to be {goal}. {_ADVICE}"
        )
    rest, columns = factored
    rounded = any(term.has(*present) and term.args[0].is_Float for term in expr.atoms(sp.Mul))
    numbers = np.array([*(unknowns[unknown] for unknown in present), KNOWN])
    squares = [_affine(column, numbers, rounded) for column in columns]
    return _affine(sign * rest, numbers, rounded), squares


def _as_quadratic(expr: Any, present: list[sp.Symbol]) -> Polynomial | None:
    """Return `expr` as a quadratic, with a variable for each of the unknowns that are present.

    None means that it is affine in them, or is no scalar in the unknowns alone.
    """
    if not present:
        return None
    marks = tuple(sp.Dummy(unknown.name) for unknown in present)
    q = read(expr.xreplace(dict(zip(present, marks, strict=True))))
    has_other_symbols = any(q.variables[j] not in marks for j in q.used)
    if q.rows or q.degree < 2 or has_other_symbols:
        return None
    if q.degree > 2:
        raise ModelError(
            f"The objective is not affine in the unknowns, nor quadratic: it has degree {q.degree} "
            f"in them. {_ADVICE}"
        )
    return q.over(marks)


def _symmetric_form(q: Polynomial, sign: int) -> np.ndarray:
    """Return the symmetric F of fractions with sign · q = vᵀFv, where v is (variables, 1)."""
    count = len(q.variables)
    is_factor = np.column_stack([q.powers, 2 - q.powers.sum(axis=1)]).astype(bool)
    first = is_factor.argmax(axis=1)
    last = count - is_factor[:, ::-1].argmax(axis=1)
    half = np.full((count + 1, count + 1), fmpq(), dtype=object)
    half[first, last] = sign * q.coefficients / 2
    return half + half.T


def _noise(q: Polynomial) -> float:
    if q.rounded:
        return _FLOAT_NOISE
    return _IRRATIONAL_NOISE if q.irrational else 0.0


def _affine(coefficients: np.ndarray, numbers: np.ndarray, rounded: bool) -> Polynomial:
    """Return Σ coefficient · unknown, for the unknowns with these numbers."""
    exponents = np.zeros((len(numbers), 0), DTYPE)
    return Polynomial((), exponents, numbers, coefficients, rounded=rounded)[coefficients != 0]


def epigraph(s: Polynomial, unknown: int) -> Constraint:
    """Return the constraint θ ≥ s² on an unknown θ, as [[θ, s], [s, 1]] PSD."""
    # The matrix is held as θ·y₀² + y₁² + 2s·y₀y₁. These are the powers of y in its terms.
    rows = np.array([[2, 0], [0, 2], *[[1, 1]] * len(s.keys)], DTYPE)
    matrix = replace(
        s,
        exponents=np.pad(rows, ((0, 0), (len(s.variables), 0))),
        unknowns=np.r_[unknown, KNOWN, s.unknowns],
        coefficients=np.concatenate([objects([fmpq(1)] * 2), 2 * s.coefficients]),
        rows=2,
    )
    return Constraint(matrix, cone=PSD(), linear=True)


def _factored(form: np.ndarray, noise: float) -> tuple[np.ndarray, list[np.ndarray]] | None:
    """Return the affine part and the columns of a pivoted Cholesky factor, or None if indefinite.

    The work is in fixed point, with digits enough for a fit in monomials far from the origin.
    What is left over counts as zero if it is within `noise` of the diagonal.
    """
    bits = _SPARE_BITS + 2 * max(value.height_bits() for value in form.flat)
    left, units = _in_fixed_point(form, bits)
    zero = 2 ** (bits + _ZERO_BITS_IN_MATRIX)
    noisy = max(zero, int(fmpq(*noise.as_integer_ratio()) * 4**bits))

    columns = []
    while (k := _pivot(left, zero, noisy)) is not None:
        column = _eliminate(left, k)
        columns.append(np.where(np.abs(column) > _ZERO_IN_FACTOR, column, 0) * units)
    if np.abs(left[:-1, :-1]).max() > len(left) * noisy:
        return None

    # The last row is left. It holds half of each linear coefficient, and then the constant.
    floor = objects([noisy if value else 0 for value in form.diagonal()])
    floor[-1] = zero
    rest = np.where(np.abs(left[-1]) > floor, left[-1], 0) * units * units[-1]
    rest[:-1] *= 2
    return rest, columns


def _in_fixed_point(form: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return integers W and units u with form ≈ u_i·W_ij·u_j. W's diagonal is near 4^bits, or 0."""
    root_logs = np.nan_to_num(np.ceil(log_sizes(form.diagonal()) / 2), neginf=0).astype(int)
    units = objects([fmpq(2) ** (log - bits) for log in root_logs.tolist()])
    scaled = form / units / units[:, None]
    integers = objects([int(value.floor()) for value in scaled.flat])
    return integers.reshape(form.shape), units


def _pivot(left: np.ndarray, zero: int, noisy: int) -> int | None:
    """Return the unknown with the largest diagonal entry, or None if that is too small to use."""
    k = int(np.argmax(left.diagonal()[:-1]))
    pivot = left[k, k]
    if pivot <= zero:
        return None
    # In a pivot that is only noise, the rest of its row need not be small.
    if pivot <= noisy and np.abs(left[k, :-1]).max() > pivot:
        return None
    return k


def _eliminate(left: np.ndarray, k: int) -> np.ndarray:
    """Return the factor's column for the pivot k, and take its square from `left` in place."""
    root = math.isqrt(left[k, k])
    nonzero = np.flatnonzero(left[k])
    column = np.zeros(len(left), dtype=object)
    # Each is value / root, to the nearest integer.
    column[nonzero] = [(2 * value + root) // (2 * root) for value in left[k, nonzero]]
    left[np.ix_(nonzero, nonzero)] -= np.outer(column[nonzero], column[nonzero])
    left[k] = 0
    left[:, k] = 0
    return column
