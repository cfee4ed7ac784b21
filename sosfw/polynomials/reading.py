"""From sympy expressions and symmetric matrices to polynomials."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import sympy as sp

from sosfw.errors import ModelError
from sosfw.polynomials.cancelling import Entries, refined
from sosfw.polynomials.expansion import Expander, Terms, short
from sosfw.polynomials.exponents import DTYPE, unpacked
from sosfw.polynomials.polynomial import Polynomial, objects
from sosfw.polynomials.rationals import meant
from sosfw.polynomials.symbols import Unknown

_DEEPEST = 150  # of a part that cannot be multiplied out, within Python's recursion limit
_DEEP = 100
_FLAT_DIGITS = 20  # enough for the decimal that any Python float means
_MANY_UNKNOWNS, _LONG_SUM = 100, 10
# Enough for a Horner or Newton form of degree 1,000.
_DEEP_PRODUCTS = 1_100_000
# The most by which an irrational coefficient is off, as a share of its size.
IRRATIONAL_ERROR = 1e-60
_ROUGH_DIGITS = 40


def read(value: Any, unknowns: Mapping[sp.Symbol, int] | None = None) -> Polynomial:
    """A scalar or symmetric matrix, over the symbols that it has besides `unknowns`.

    A float means the shortest decimal that rounds to it, which is what was typed.
    """
    value = converted(value)
    if unknowns and len(unknowns) >= _MANY_UNKNOWNS and (found := _in_arrays(value, unknowns)):
        return found
    expander = Expander(unknowns or {}, _ROUGH_DIGITS, is_moved=lambda _: True)
    entries = _entries(value, expander)
    if expander.irrational:

        def reading(digits: int, is_moved: Callable[[sp.Expr], bool]) -> Entries:
            return _entries(value, Expander(unknowns or {}, digits, is_moved=is_moved))

        entries = refined(entries, list(expander.constants), reading)
    rows = value.rows if isinstance(value, sp.MatrixBase) else 0
    return _polynomial(entries, rows, expander)


def _in_arrays(value: Any, unknowns: Mapping[sp.Symbol, int]) -> Polynomial | None:
    """A sum like ∇V·f, in which long sums of unknowns multiply known ones. It may have millions
    of terms, which arrays hold far better than dictionaries do.
    """
    pairs, rest = [], []
    for term in value.args if isinstance(value, sp.Add) else ():
        sums = [factor for factor in term.args if factor.is_Add] if term.is_Mul else []
        known = [own for own in sums if len(sums) == 2 and not own.has(Unknown)]
        others = [factor for factor in term.args if factor not in known]
        if len(known) == 1 and any(len(factor.args) >= _LONG_SUM for factor in others):
            pairs.append((read(sp.Mul(*others, evaluate=False), unknowns), read(known[0])))
        else:
            rest.append(term)
    if not pairs:
        return None
    last = read(sp.Add(*rest, evaluate=False), unknowns)
    parts = [*chain.from_iterable(pairs), last]
    if any(p.irrational or p.degree > _DEEP for p in parts):
        return None
    variables = tuple(dict.fromkeys(chain.from_iterable(p.variables for p in parts)))
    placed = ((a.over(variables), b.over(variables)) for a, b in pairs)
    total = last.over(variables).plus_products(placed)
    return replace(total, rounded=any(p.rounded for p in parts))


def sympy_value(value: Any) -> Any:
    """An expression or a matrix, from what a user may pass for one. Text is never parsed."""
    value = converted(value)
    return value.applyfunc(shallow) if isinstance(value, sp.MatrixBase) else shallow(value)


def floats_in(value: Any) -> set[sp.Float]:
    """Return the floats in an expression, a matrix or a relation, however deeply it is nested."""
    pending = list(value) if isinstance(value, sp.MatrixBase) else [value]
    found, seen = set(), set()
    while pending:
        node = pending.pop()
        if not node.args:
            if isinstance(node, sp.Float):
                found.add(node)
        elif id(node) not in seen:
            seen.add(id(node))
            pending += node.args
    return found


def typed(expr: Any, kept: Iterable[Any] = ()) -> Any:
    """Return an expression or matrix with each float as the fraction that it means.

    This must come before any of sympy's arithmetic, which would round sums and products of floats.
    The subexpressions in `kept` stay as they are.
    """
    if not floats_in(expr):
        return expr
    flat = expr.applyfunc(shallow) if isinstance(expr, sp.MatrixBase) else shallow(expr)
    fractions = {number: read(number).to_sympy() for number in floats_in(flat)}
    return flat.xreplace(fractions | {part: part for part in kept})


def shallow(expr: Any) -> Any:
    """The expression, multiplied out if it is nested too deeply for sympy's recursive methods.

    No coefficient is rounded. If there were floats, each is a float where one can mean it exactly.
    """
    if not _is_deeper(expr, _DEEP):
        return expr
    expander = _Flattener({}, digits=0, allowance=_DEEP_PRODUCTS)
    flat = _polynomial(_entries(expr, expander), 0, expander).to_sympy()
    flat = flat.xreplace({symbol: part for part, symbol in expander.others.items()})
    if not expander.rounded:
        return flat
    terms = (term.as_coeff_Mul(rational=True) for term in sp.Add.make_args(flat))
    return sp.Add(*(_as_float(coefficient) * rest for coefficient, rest in terms))


def _as_float(fraction: sp.Rational) -> sp.Number:
    """Return a float that means this fraction, or the fraction itself if it is no short decimal."""
    number = sp.Float(fraction, _FLAT_DIGITS)
    return number if meant(number) == meant(fraction) else fraction


def _is_deeper(expr: Any, depth: int) -> bool:
    level = [expr]
    for _ in range(depth):
        if not (level := list({id(part): part for node in level for part in node.args}.values())):
            return False
    return True


class _Flattener(Expander):
    """Takes each part that is not a rational polynomial, such as √2 or sin x, as a variable."""

    @cached_property
    def others(self) -> dict[Any, sp.Symbol]:
        return {}

    def other(self, expr: Any) -> Any:
        if _is_deeper(expr, _DEEPEST):
            raise ModelError(
                f"A denominator or a function's argument is nested over {_DEEPEST} operations deep."
            )
        return self.others.setdefault(expr, sp.Dummy())

    def variable(self, symbol: sp.Symbol) -> sp.Symbol:
        return symbol


def converted(value: Any) -> Any:
    """A sympy expression or matrix, with nothing in it multiplied out."""
    if isinstance(value, sp.Poly):
        return value.as_expr()
    if isinstance(value, sp.MatrixBase):
        return value
    if isinstance(value, sp.MatrixExpr):
        return value.as_explicit()
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        # Row by row, as an array of objects would take a float32 for the nearest Python float.
        rows = np.asarray(value) if isinstance(value, np.ndarray) else value
        rows = [list(row) if isinstance(row, np.ndarray) and row.ndim else row for row in rows]
        table = np.array(rows, dtype=object)
        if table.ndim != 2:
            raise ModelError(f"Expected an expression or a matrix, not a list of {len(table)}.")
        return sp.Matrix(*table.shape, [converted(entry) for entry in table.flat])
    try:
        expr = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if isinstance(expr, sp.core.relational.Relational):
        raise ModelError(f"Expected an expression, not the relation {short(expr)}. Pass lhs - rhs.")
    if not isinstance(expr, sp.Expr):
        raise ModelError(f"Expected a sympy expression or matrix, not {value!r}.")
    return expr


def _entries(value: Any, expander: Expander) -> Entries:
    """The terms of each entry on or above the diagonal, plus those of its mirror image."""
    if not isinstance(value, sp.MatrixBase):
        return {(0, 0): expander.terms(value)}
    if value.rows != value.cols or not value.rows:
        raise ModelError(f"A matrix must be square, but this one is {value.rows} × {value.cols}.")
    table, entries, zero = value.tolist(), dict[tuple[int, int], Terms]({(0, 0): {}}), sp.S.Zero
    for i, row in enumerate(table):
        for j in (j for j in range(i, len(row)) if row[j] is not zero or table[j][i] is not zero):
            try:
                upper = expander.terms(row[j])
                lower = upper if table[j][i] == row[j] else expander.terms(table[j][i])
            except ModelError as error:
                raise type(error)(f"In entry [{i}, {j}] or its mirror image: {error}") from None
            if upper is not lower and not _agree(upper, lower, expander):
                raise ModelError(
                    f"The matrix is not symmetric: entry [{i}, {j}] is {short(row[j])}, "
                    f"but entry [{j}, {i}] is {short(table[j][i])}."
                )
            both = {k: upper.get(k, 0) + lower.get(k, 0) for k in upper | lower}
            entries[i, j] = upper if i == j else {k: v for k, v in both.items() if v}
    return entries


def _agree(one: Terms, two: Terms, expander: Expander) -> bool:
    """Equal, or as equal as floating-point arithmetic leaves a symmetric product."""
    size = max(map(abs, [*one.values(), *two.values()]), default=0)
    slack = size / 10**12 if expander.rounded or expander.irrational else 0
    return all(abs(one.get(key, 0) - two.get(key, 0)) <= slack for key in one | two)


def _polynomial(entries: Entries, rows: int, expander: Expander) -> Polynomial:
    count = len(expander.variables)
    fields = unpacked(chain.from_iterable(entries.values()), 4 + count)
    exponents = np.zeros((len(fields), count + rows), DTYPE)
    exponents[:, :count] = fields[:, 4:]
    if rows:
        places = np.repeat(list(entries), [len(terms) for terms in entries.values()], axis=0)
        for side in places.T:
            exponents[np.arange(len(fields)), count + side] += 1
    return Polynomial(
        tuple(expander.variables),
        exponents,
        fields[:, 0] + (fields[:, 1].astype(np.intp) << 16) - 1,
        objects(list(chain.from_iterable(terms.values() for terms in entries.values()))),
        rows,
        expander.rounded,
        expander.irrational,
    )
