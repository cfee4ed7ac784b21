"""A constraint whose polynomial the caller has multiplied out, compared with its expression.

The gate's comparison evaluates term by term in ball arithmetic, which for a million terms takes
as long as the solve. Here both sides are evaluated exactly, modulo a prime, at one seeded point.
Two polynomials of degree d that differ modulo the prime agree at a share d / 2³¹ of the points.

Like the gate's comparison, this is a test for slips in our exact arithmetic, and no proof. It would
miss one that is a multiple of the prime. The checker derives the polynomial again for itself.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpz_mat, nmod, nmod_mat

from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.sos.model import Constraint
from sosfw.sos.model.typed import Source, Tree
from sosfw.sos.verify import faithful
from sosfw.sos.verify.faithful.domains import domain_mismatch
from sosfw.sos.verify.faithful.values import Sample, high_precision

# Every residue but 0 is a power of this generator. So a point is drawn as logarithms, and a
# monomial's value is one look-up. The product of two residues fits in 64 bits.
_PRIME = 2**31 - 1
_GENERATOR = 7
_TABLE_BITS = 16  # a logarithm is looked up in two halves of so many bits
_FEW_TERMS = 10_000  # up to which the gate's comparison is quick


def compared(
    constraint: Constraint, expr: sp.Expr, where: Any, unknowns: Mapping[sp.Symbol, int]
) -> Constraint:
    """Return the constraint with `expr` and `where` as its source, and any mismatch with those."""
    source = Source.of(expr, where)
    p = constraint.polynomial
    if len(p.coefficients) > _FEW_TERMS and agrees(p, source, unknowns):
        with high_precision(p.degree):
            mismatch = domain_mismatch(source.where, source.parts, [constraint.domain], Sample)
    else:
        mismatch = faithful.mismatch(source, [constraint], unknowns)
    return replace(constraint, source=source, mismatch=mismatch)


def agrees(p: Polynomial, source: Source, unknowns: Mapping[sp.Symbol, int]) -> bool:
    """Whether a scalar polynomial is seen to equal the source's expression, modulo the prime.

    It is False where that cannot be told, as for an expression that is not a rational polynomial.
    """
    random = np.random.default_rng(0)
    of_variables = random.integers(0, _PRIME - 1, len(p.variables))
    of_unknowns = random.integers(0, _PRIME - 1, len(unknowns))
    logs = dict(zip(p.variables, of_variables.tolist(), strict=True))
    logs |= {unknown: int(of_unknowns[number]) for unknown, number in unknowns.items()}
    point = {symbol: nmod(_GENERATOR, _PRIME) ** log for symbol, log in logs.items()}
    try:
        parts: list[nmod] = []
        for part in source.parts:
            parts.append(_tree_value(part, point, parts))
        expected = _tree_value(source.expression, point, parts)
        return bool(_value(p, of_variables, of_unknowns) == expected)
    except (KeyError, ValueError, ZeroDivisionError):
        return False


def _value(p: Polynomial, of_variables: np.ndarray, of_unknowns: np.ndarray) -> nmod:
    """Return p at the point that has these logarithms."""
    logs = monomial.log_scales(p.exponents, of_variables) + np.append(of_unknowns, 0)[p.unknowns]
    high, low = np.divmod(logs % (_PRIME - 1), 2**_TABLE_BITS)
    monomials = _powers(2**_TABLE_BITS)[high] * _powers(1)[low] % _PRIME
    pool = p.pool
    weights = np.zeros(len(pool.values), dtype=np.int64)
    np.add.at(weights, pool.places, monomials)
    row = nmod_mat(1, len(weights), pool.values.tolist(), _PRIME)
    # FLINT reads a list of integers more quickly than one of residues.
    column = nmod_mat(fmpz_mat(len(weights), 1, weights.tolist()), _PRIME)
    return (row * column)[0, 0]


@cache
def _powers(stride: int) -> np.ndarray:
    """Return the generator to the power k · stride, for each k in the table."""
    powers = np.ones(1, dtype=np.int64)
    for _ in range(_TABLE_BITS):
        powers = np.r_[powers, powers * pow(_GENERATOR, len(powers) * stride, _PRIME) % _PRIME]
    return powers


def _tree_value(tree: Tree, point: dict[sp.Symbol, nmod], parts: list[nmod]) -> nmod:
    """Return the value at a point, or raise `ValueError` for an operation that has none."""
    if isinstance(tree, fmpq):
        return nmod(tree.p, _PRIME) / nmod(tree.q, _PRIME)
    if isinstance(tree, sp.Symbol):
        return point[tree]
    operation, *arguments = tree
    if operation == "part":
        return parts[arguments[0]]
    if operation == "pow" and isinstance(arguments[1], fmpq) and arguments[1].q == 1:
        return _tree_value(arguments[0], point, parts) ** int(arguments[1].p)
    if operation not in ("add", "mul"):
        raise ValueError(operation)
    values = (_tree_value(argument, point, parts) for argument in arguments)
    if operation == "add":
        return sum(values, nmod(0, _PRIME))
    return math.prod(values, start=nmod(1, _PRIME))
