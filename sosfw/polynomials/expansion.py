"""Expand a sympy expression into exact terms, without sympy's `expand`.

A term is held under a key, which is one integer, so that multiplying terms is adding their keys:

    bits 0 to 31      1 + the number of its unknown, or 0 if it has none
    bits 32 to 63     its degree
    from bit 64       16 bits for the power of each variable

That is a row as `exponents.packed` writes it, with four columns before those of the variables.
"""

import math
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx
from sympy.core.function import AppliedUndef

from sosfw import clock, memory
from sosfw.errors import ModelError, TooLarge
from sosfw.polynomials.exponents import packed, unpacked
from sosfw.polynomials.rationals import carried_out, meant
from sosfw.polynomials.symbols import COMPLEX, NONCOMMUTATIVE, Unknown, real

Terms = dict[int, Any]  # the coefficient under each key
# A step of the expansion. It yields a part of an expression, and is sent that part's terms.
Steps = Generator[Any, Terms, Terms]

# The layout of a key.
_COLUMN_BITS = 16
_LEADING_COLUMNS = 4
_DEGREE_SHIFT = 32
_FIELD = 2**32 - 1  # the mask of the unknown's bits, and after the shift of the degree's

_HIGHEST_DEGREE = 8000

# The estimate of the memory that a problem on an expression needs.
# Each term becomes an equality, and is multiplied out by the cones that it touches.
_BYTES_PER_TERM = 10_000
_BYTES_PER_BIT = 10  # of a term's coefficient
_BYTES_PER_ENTRY = 100  # of a Gram matrix, at the very least
_GRAM_TERMS = 10**5  # above so many terms, the Gram matrix is counted too
_FEW_BYTES = 10**7  # up to which the machine's memory is not looked up
# Each variable has a term, whose row has a column for each variable, in several copies.
_BYTES_PER_PAIR = 40

# Products of two terms, from which FLINT repays the cost of converting to it and back.
_FLINT_WORK = 10_000

# The range of sizes that a float may have, and the range for an irrational number.
_SMALLEST_FLOAT = 1e-308
_SMALLEST_CONSTANT, _LARGEST_CONSTANT = 1e-300, 1e300
_DUST_BITS = 10  # the most that sympy vouches for, of a number that it cannot tell from 0
_MOVE = sp.Rational(1, 10**40)  # of an irrational number, as a share of its size

# The most nodes of an expression that a message shows, and the most characters.
_BRIEF_NODES = 250
_SHORT_CHARACTERS = 80
_WAY_OUT = "Use fewer variables or a lower degree."


class NotPolynomial(ModelError):
    """A term is no polynomial. A caller may know how to recast it."""


class Expander:
    """Expands expressions, numbering their variables in order of appearance.

    Args:
        unknowns: The number of each symbol that is an unknown.
        digits: Those to which an irrational number is evaluated.
        allowance: The most products of two terms.
        is_moved: Tells which irrational numbers to move a little, each by another amount. Then
            none of those cancels exactly, or is 0.

    Attributes:
        variables: Those met so far.
        rounded: Whether a float was met.
        irrational: Whether an irrational number was met.
        constants: The value that was taken for each irrational number.
    """

    def __init__(
        self,
        unknowns: Mapping[sp.Symbol, int],
        digits: int,
        allowance: float = math.inf,
        is_moved: Callable[[sp.Expr], bool] = lambda _: False,
    ) -> None:
        self.variables: list[sp.Symbol] = []
        self.rounded = self.irrational = False
        self.constants: dict[sp.Expr, sp.Rational] = {}
        self._unknowns, self._digits, self._allowance = unknowns, digits, allowance
        self._is_moved = is_moved
        self._monomials: dict[Any, int] = {}

    def terms(self, expr: Any) -> Terms:
        """Return the terms of an expression.

        This does not recurse, since a Horner form is nested deeper than Python's stack.
        """
        stack = [(expr, self._steps(expr))]
        # A recurrence uses a sum twice, and as a tree would be exponentially large. So the terms
        # of a sum are kept once it recurs. `seen` holds each sum, so that no id is used twice.
        seen: dict[int, Any] = {}
        kept: dict[int, Terms] = {}
        result: Any = None
        while stack:
            node, steps = stack[-1]
            try:
                part = steps.send(result)
            except StopIteration as done:
                stack.pop()
                result = done.value
                if node.is_Add and id(node) in seen:
                    kept[id(node)] = result
                elif node.is_Add:
                    seen[id(node)] = node
            else:
                result = kept.get(id(part))
                if result is None:
                    stack.append((part, self._steps(part)))
        return result

    def _steps(self, expr: Any) -> Steps:
        """Return the terms of an expression, from those of the parts that this yields."""
        if expr.is_Add:
            total: Terms = {}
            for part in expr.args:
                terms = yield part
                for key, value in terms.items():
                    total[key] = total[key] + value if key in total else value
            return {key: value for key, value in total.items() if value}
        if expr.is_Mul:
            return (yield from self._product(expr))
        if expr.is_Number:
            number = self._number(expr)
            return {0: number} if number else {}
        monomial = self._monomial(expr)
        if monomial is not None:
            return {monomial: fmpq(1)}
        power = _whole_power(expr) if expr.is_Pow else None
        if power is not None:
            base = yield expr.base
            return self._power(base, power, expr)
        return (yield self.other(expr))

    def other(self, expr: Any) -> Any:
        """Return what stands for a part that is no sum, product, power, number or symbol."""
        with suppress(RecursionError):
            if expr.is_number:
                return self._approximation(expr)
            if isinstance(expr, sp.Derivative | sp.Sum):
                done = carried_out(expr)
                if done != expr:
                    return done
        raise NotPolynomial(f"The term {short(expr)} is not polynomial.{_hint(expr)}")

    def _monomial(self, expr: Any) -> int | None:
        """Return the key of a symbol, or of a power of a variable. For anything else, None."""
        base = expr.base if expr.is_Pow else expr
        if not base.is_Symbol:
            return None
        key = self._monomials.get(expr)
        if key is not None:
            return key
        if not isinstance(base, sp.Symbol):
            return None
        if expr.is_Pow:
            power = None if base in self._unknowns else _whole_power(expr)
            if power is None:
                return None
            _require_degree(power, expr)
            key = power * (self._monomial(base) or 0)
        else:
            key = self._symbol(expr)
        self._monomials[expr] = key
        return key

    def _symbol(self, symbol: sp.Symbol) -> int:
        """Return the key of a symbol that is met for the first time."""
        if symbol in self._unknowns:
            return self._unknowns[symbol] + 1
        self.variables.append(self.variable(symbol))
        count = len(self.variables)
        memory.require(_BYTES_PER_PAIR * count**2, f"A problem in {count:,} variables", _WAY_OUT)
        column = _LEADING_COLUMNS + count - 1
        return (1 << _DEGREE_SHIFT) + (1 << (_COLUMN_BITS * column))

    def variable(self, symbol: sp.Symbol) -> sp.Symbol:
        """The symbol, if it may be an indeterminate."""
        if isinstance(symbol, Unknown):
            raise ModelError(
                f"{symbol} is an unknown of a Program, but not one that can be used here. "
                "Substitute its value first, with solution[expression]."
            )
        return real(symbol)

    def _product(self, expr: Any) -> Steps:
        """Return the terms of a product. Its numbers and monomials are first made one term."""
        key, coefficient = 0, fmpq(1)
        other_factors = []
        for factor in expr.args:
            if factor.is_Number:
                coefficient = self._number(factor) * coefficient
                continue
            monomial = self._monomial(factor)
            # A second unknown is left to `_times`, which refuses it.
            if monomial is None or (monomial & _FIELD and key & _FIELD):
                other_factors.append((yield factor))
            else:
                key += monomial
        result: Terms = {key: coefficient} if coefficient else {}
        for terms in sorted(other_factors, key=len):
            result = self._times(result, terms, expr)
        return result

    def _power(self, base: Terms, power: int, expr: Any) -> Terms:
        """Return the terms of base^power. Messages show `expr`."""
        _require_degree(max(_degree(base), 1) * power, expr)
        if power > 1:
            self._require_affine(base, base, expr)
        count = math.comb(max(len(base), 1) + power - 1, power)
        count = self._require_terms(count, _degree(base) * power, power * _bits(base), expr)
        work = count * len(base) * (power - 1) // 2
        if self._suits_flint(work, count):
            return self._from_flint(self._to_flint(base) ** power)
        result: Terms = {0: fmpq(1)}
        for _ in range(power):
            result = self._times(result, base, expr)
        return result

    def _times(self, left: Terms, right: Terms, expr: Any) -> Terms:
        """Return the terms of left · right. Messages show `expr`."""
        self._require_affine(left, right, expr)
        clock.watch()
        degree = _degree(left) + _degree(right)
        _require_degree(degree, expr)
        work = len(left) * len(right)
        is_long = work > _FLINT_WORK
        if is_long:
            count = self._require_terms(work, degree, _bits(left) + _bits(right), expr)
            if self._suits_flint(work, count) and not (_an_unknown(left) or _an_unknown(right)):
                return self._from_flint(self._to_flint(left) * self._to_flint(right))
        self._allowance -= work
        if self._allowance < 0:
            raise TooLarge(
                "This expression is nested too deeply to multiply out. Use fewer brackets."
            )
        result: Terms = {}
        left_terms = clock.watched(left.items()) if is_long else left.items()
        for left_key, a in left_terms:
            for right_key, b in right.items():
                key = left_key + right_key
                result[key] = result[key] + a * b if key in result else a * b
        return {key: value for key, value in result.items() if value}

    def _require_affine(self, left: Terms, right: Terms, expr: Any) -> None:
        """Require that at most one of two factors has an unknown."""
        first = _an_unknown(left)
        if not first:
            return
        second = _an_unknown(right)
        if second:
            names = {number + 1: symbol for symbol, number in self._unknowns.items()}
            raise ModelError(
                f"The expression is not affine in the unknowns: {short(expr)} has a term in "
                f"{names[first] * names[second]}. Fix one of the two, and alternate or bisect."
            )

    def _require_terms(self, count: int, degree: int, bits: int, expr: Any) -> int:
        """Return the most terms that a product can have, provided that they fit in memory."""
        count = min(count, math.comb(len(self.variables) + degree, degree))
        # A Gram matrix has a row for each monomial of half the degree, which is 2⁻ⁿ of them all.
        rows = count >> len(self.variables) if count > _GRAM_TERMS else 0
        size = (_BYTES_PER_TERM + _BYTES_PER_BIT * bits) * count + _BYTES_PER_ENTRY * rows**2
        if size > _FEW_BYTES and size > memory.capacity():
            what = f"A problem on {short(expr)}, which has up to {memory.readable(count)} terms,"
            memory.require(size, what, _WAY_OUT)
        return count

    def _suits_flint(self, work: int, count: int) -> bool:
        """Whether `work` products that make `count` terms repay converting to FLINT and back."""
        return work > max(_FLINT_WORK, count * len(self.variables))

    def _to_flint(self, terms: Terms) -> Any:
        """Return the terms in FLINT. Each column of a key, the degree's too, is one exponent."""
        ring = fmpq_mpoly_ctx.get(("v", _LEADING_COLUMNS + len(self.variables)), "lex")
        rows = map(tuple, unpacked(terms, ring.nvars()).tolist())
        return ring.from_dict(dict(zip(rows, terms.values(), strict=True)))

    def _from_flint(self, p: Any) -> Terms:
        rows = np.array([list(map(int, row)) for row in p.monoms()])
        return dict(zip(packed(rows), p.coeffs(), strict=True))

    def _number(self, number: Any) -> fmpq:
        """Return the fraction that a sympy number means."""
        if number.is_Rational:
            return fmpq(number.p, number.q)
        if not number.is_Float:
            raise ModelError(f"The coefficient {number} is not a finite real number.")
        self.rounded = True
        _, mantissa, _, _ = number._mpf_
        if mantissa and not _SMALLEST_FLOAT < abs(float(number)) < math.inf:
            raise ModelError(f"The coefficient {number} is beyond the range of floating point.")
        return meant(number)

    def _approximation(self, number: Any) -> sp.Rational:
        """Return the fraction that stands for an irrational number, the same each time."""
        if number not in self.constants:
            value = self._evaluated(number)
            if self._is_moved(number):
                value += (value or 1) * _MOVE / (1 + len(self.constants))
            self.constants[number] = value
        return self.constants[number]

    def _evaluated(self, number: Any) -> sp.Rational:
        """Return an irrational number to the digits that were asked for."""
        fractions = {part: self._number(part) for part in number.atoms(sp.Float)}
        exact = {part: sp.Rational(int(q.p), int(q.q)) for part, q in fractions.items()}
        value = number.xreplace(exact).evalf(self._digits, chop=False)
        if not value.is_Number or not value.is_finite or abs(value) > _LARGEST_CONSTANT:
            hint = f" {COMPLEX}" if value.has(sp.I) else ""
            raise ModelError(f"The coefficient {short(number)} is not a finite real number.{hint}")
        self.irrational = True
        if abs(value) > _SMALLEST_CONSTANT:
            return sp.Rational(value)
        # What is left where terms cancel has no certain digit. Anything else is not 0.
        if value.is_Float and value._prec > _DUST_BITS:
            raise ModelError(
                f"The coefficient {short(number)} is beyond the range of floating point."
            )
        return sp.S.Zero


def decoded(keys: Iterable[int], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each key's unknown, or -1, and its powers of the `count` variables."""
    columns = unpacked(keys, _LEADING_COLUMNS + count)
    unknowns = columns[:, 0] + (columns[:, 1].astype(np.intp) << _COLUMN_BITS) - 1
    return unknowns, columns[:, _LEADING_COLUMNS:]


def _hint(expr: Any) -> str:
    """Return a sentence of advice on a term that is not polynomial, after a space. Or nothing."""
    if isinstance(expr, sp.conjugate | sp.re | sp.im | sp.arg):
        return f" {COMPLEX}"
    if is_brief(expr) and expr.is_commutative is False:
        return f" {NONCOMMUTATIVE}"
    if expr.is_symbol or isinstance(expr, AppliedUndef):
        return " If it is a variable, put a sympy Symbol in its place."
    return ""


def _whole_power(power: Any) -> int | None:
    """Return the exponent of a power if it is one of 0, 1, 2, ..., and otherwise None."""
    exponent = power.exp
    if exponent.is_Number and exponent.is_finite and exponent >= 0 and not float(exponent % 1):
        return int(exponent)
    return None


def _degree(terms: Terms) -> int:
    return max(((key >> _DEGREE_SHIFT) & _FIELD for key in terms), default=0)


def _bits(terms: Terms) -> int:
    """Return the length of the longest numerator or denominator."""
    return max((value.height_bits() for value in terms.values()), default=0)


def _an_unknown(terms: Terms) -> int:
    """Return 1 + the number of some unknown in the terms, or 0 if they have none."""
    return next((key & _FIELD for key in terms if key & _FIELD), 0)


def _require_degree(degree: int, expr: Any) -> None:
    if degree > _HIGHEST_DEGREE:
        raise TooLarge(
            f"The degree of {short(expr)} is {memory.readable(degree)}, and the highest that can "
            f"be handled is {_HIGHEST_DEGREE:,}. Substitute a new variable for a high power."
        )


def is_brief(expr: Any) -> bool:
    """Whether sympy can print it at once. A long one takes seconds, and a deep one overflows."""
    further_nodes = islice(sp.preorder_traversal(expr), _BRIEF_NODES, None)
    return next(further_nodes, None) is None


def short(expr: Any) -> str:
    """Return an expression as text that is short enough for a message."""
    if not is_brief(expr):
        return f"{type(expr).__name__}(...)" if expr.is_Function else "a long expression"
    text = sp.sstr(expr, order="none")
    if len(text) <= _SHORT_CHARACTERS:
        return text
    return text[: _SHORT_CHARACTERS - len("...")] + "..."
