"""From sympy expressions and symmetric matrices to polynomials, with exact coefficients."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import sympy as sp

from sosfw.errors import ModelError
from sosfw.polynomials.cancelling import Entries, refined
from sosfw.polynomials.expansion import Expander, Terms, decoded, short
from sosfw.polynomials.exponents import DTYPE
from sosfw.polynomials.polynomial import Polynomial, objects
from sosfw.polynomials.rationals import meant
from sosfw.polynomials.symbols import Unknown

# An expression that is nested deeper than this is multiplied out before sympy works on it.
_DEEP = 100
# The most products of two terms in doing so. It allows a Horner or Newton form of degree 1,000.
_DEEP_PRODUCTS = 1_100_000
# The greatest depth of a part that cannot be multiplied out, within Python's recursion limit.
_DEEPEST = 150
_FLAT_DIGITS = 20  # enough for the decimal that any Python float means

# Products are multiplied out in arrays if there are at least so many unknowns,
_MANY_UNKNOWNS = 100
# and a factor has at least so many terms,
_LONG_SUM = 10
# and no degree is above this.
_HIGHEST_ARRAY_DEGREE = 100

# The most by which an irrational coefficient is off, as a share of its size.
IRRATIONAL_ERROR = 1e-60
_ROUGH_DIGITS = 40  # of irrational numbers in the first reading
# With floats or irrational numbers, an entry must agree with its mirror image to so many digits.
_SYMMETRIC_DIGITS = 12


def read(value: Any, unknowns: Mapping[sp.Symbol, int] | None = None) -> Polynomial:
    """Return a scalar or a symmetric matrix as a polynomial in its symbols other than `unknowns`.

    A float means the shortest decimal that rounds to it, which is what was typed.
    """
    value = converted(value)
    numbered = unknowns or {}
    if len(numbered) >= _MANY_UNKNOWNS:
        found = _in_arrays(value, numbered)
        if found is not None:
            return found
    expander = Expander(numbered, _ROUGH_DIGITS, is_moved=lambda _: True)
    entries = _entries(value, expander)
    if expander.irrational:

        def read_again(digits: int, is_moved: Callable[[sp.Expr], bool]) -> Entries:
            return _entries(value, Expander(numbered, digits, is_moved=is_moved))

        entries = refined(entries, list(expander.constants), read_again)
    rows = value.rows if isinstance(value, sp.MatrixBase) else 0
    return _polynomial(entries, rows, expander)


def _in_arrays(value: Any, unknowns: Mapping[sp.Symbol, int]) -> Polynomial | None:
    """Read a sum like ∇V·f, in which long sums of unknowns multiply known ones. Else return None.

    It may have millions of terms, which arrays hold far better than dictionaries do.
    """
    if not isinstance(value, sp.Add):
        return None
    products, other_terms = [], []
    for term in value.args:
        factors = _as_long_product(term)
        if factors is None:
            other_terms.append(term)
        else:
            with_unknowns, known = factors
            products.append((read(with_unknowns, unknowns), read(known)))
    if not products:
        return None
    rest = read(sp.Add(*other_terms, evaluate=False), unknowns)
    parts = [*chain.from_iterable(products), rest]
    if any(p.irrational or p.degree > _HIGHEST_ARRAY_DEGREE for p in parts):
        return None
    variables = tuple(dict.fromkeys(chain.from_iterable(p.variables for p in parts)))
    placed = ((a.over(variables), b.over(variables)) for a, b in products)
    total = rest.over(variables).plus_products(placed)
    return replace(total, rounded=any(p.rounded for p in parts))


def _as_long_product(term: Any) -> tuple[Any, Any] | None:
    """Split a product with two sums in it: a long one with unknowns, and one with none.

    Return the product of all but the known sum, and that sum. For any other term, return None.
    """
    if not term.is_Mul:
        return None
    sums = [factor for factor in term.args if factor.is_Add]
    if len(sums) != 2:
        return None
    known = [factor for factor in sums if not factor.has(Unknown)]
    if len(known) != 1:
        return None
    others = [factor for factor in term.args if factor not in known]
    if not any(len(factor.args) >= _LONG_SUM for factor in others):
        return None
    return sp.Mul(*others, evaluate=False), known[0]


def sympy_value(value: Any) -> Any:
    """Return an expression or a matrix, from what a user may pass for one. Text is never parsed."""
    return _shallow_entries(converted(value))


def _shallow_entries(value: Any) -> Any:
    """Return a `shallow` expression, or a matrix of such."""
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
    flat = _shallow_entries(expr)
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
    """Whether some part of the expression lies `depth` levels below its top."""
    level = [expr]
    for _ in range(depth):
        distinct_parts = {id(part): part for node in level for part in node.args}
        if not distinct_parts:
            return False
        level = list(distinct_parts.values())
    return True


class _Flattener(Expander):
    """Takes each part that is not a rational polynomial, such as √2 or sin x, as a variable."""

    @cached_property
    def others(self) -> dict[Any, sp.Symbol]:
        """The variable that stands for each such part."""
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
    """Return the value as a sympy expression or matrix, with nothing in it multiplied out."""
    if isinstance(value, sp.Poly):
        return value.as_expr()
    if isinstance(value, sp.MatrixBase):
        return value
    if isinstance(value, sp.MatrixExpr):
        return value.as_explicit()
    if isinstance(value, list | tuple) or _is_array(value):
        return _matrix_from_rows(value)
    try:
        expr = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if isinstance(expr, sp.core.relational.Relational):
        raise ModelError(f"Expected an expression, not the relation {short(expr)}. Pass lhs - rhs.")
    if not isinstance(expr, sp.Expr):
        raise ModelError(f"Expected a sympy expression or matrix, not {value!r}.")
    return expr


def _is_array(value: Any) -> bool:
    """Whether it is a numpy array with at least one axis."""
    return isinstance(value, np.ndarray) and value.ndim > 0


def _matrix_from_rows(value: Any) -> sp.Matrix:
    """Return the sympy matrix of an array, or of a list of rows."""
    # Row by row, as an array of objects would take a float32 for the nearest Python float.
    rows = np.asarray(value) if isinstance(value, np.ndarray) else value
    table = np.array([list(row) if _is_array(row) else row for row in rows], dtype=object)
    if table.ndim != 2:
        raise ModelError(f"Expected an expression or a matrix, not a list of {len(table)}.")
    return sp.Matrix(*table.shape, [converted(entry) for entry in table.flat])


def _entries(value: Any, expander: Expander) -> Entries:
    """Return the terms of each entry on or above the diagonal. A scalar is the entry (0, 0)."""
    if not isinstance(value, sp.MatrixBase):
        return {(0, 0): expander.terms(value)}
    if value.rows != value.cols or not value.rows:
        raise ModelError(f"A matrix must be square, but this one is {value.rows} × {value.cols}.")
    table = value.tolist()
    zero = sp.S.Zero
    entries: Entries = {(0, 0): {}}
    for i, row in enumerate(table):
        for j in range(i, len(row)):
            if row[j] is not zero or table[j][i] is not zero:
                entries[i, j] = _entry(table, i, j, expander)
    return entries


def _entry(table: list[list[Any]], i: int, j: int, expander: Expander) -> Terms:
    """Return the terms of one entry, plus those of its mirror image if it is off the diagonal."""
    entry, mirror = table[i][j], table[j][i]
    try:
        upper = expander.terms(entry)
        lower = upper if mirror == entry else expander.terms(mirror)
    except ModelError as error:
        raise type(error)(f"In entry [{i}, {j}] or its mirror image: {error}") from None
    if upper is not lower and not _agree(upper, lower, expander):
        raise ModelError(
            f"The matrix is not symmetric: entry [{i}, {j}] is {short(entry)}, "
            f"but entry [{j}, {i}] is {short(mirror)}."
        )
    if i == j:
        return upper
    sums = {key: upper.get(key, 0) + lower.get(key, 0) for key in upper | lower}
    return {key: total for key, total in sums.items() if total}


def _agree(one: Terms, two: Terms, expander: Expander) -> bool:
    """Whether they are equal, or as equal as floating point leaves a symmetric product."""
    size = max(map(abs, [*one.values(), *two.values()]), default=0)
    is_inexact = expander.rounded or expander.irrational
    slack = size / 10**_SYMMETRIC_DIGITS if is_inexact else 0
    return all(abs(one.get(key, 0) - two.get(key, 0)) <= slack for key in one | two)


def _polynomial(entries: Entries, rows: int, expander: Expander) -> Polynomial:
    """Return the polynomial of some entries: the scalar, or yᵀPy for a matrix P."""
    count = len(expander.variables)
    unknowns, powers = decoded(chain.from_iterable(entries.values()), count)
    exponents = np.zeros((len(powers), count + rows), DTYPE)
    exponents[:, :count] = powers
    if rows:
        # Each term of the entry (i, j) gets the factor y_i·y_j.
        places = np.repeat(list(entries), [len(terms) for terms in entries.values()], axis=0)
        for side in places.T:
            exponents[np.arange(len(powers)), count + side] += 1
    coefficients = list(chain.from_iterable(terms.values() for terms in entries.values()))
    return Polynomial(
        variables=tuple(expander.variables),
        exponents=exponents,
        unknowns=unknowns,
        coefficients=objects(coefficients),
        rows=rows,
        rounded=expander.rounded,
        irrational=expander.irrational,
    )
