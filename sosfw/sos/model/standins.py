"""Put a stand-in in the place of each root, kink and denominator of an objective and its domain.

A power b^(p/n) becomes r^p for r = b^(1/n), and q^-k becomes u^k for u = 1/q. Sines and cosines
stay. So does a kink of the domain that is inside none of those, as `spelling.py` writes it out.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import sympy as sp

from sosfw.polynomials import Polynomial
from sosfw.polynomials.expansion import NotPolynomial, short
from sosfw.polynomials.reading import converted, floats_in, shallow, sympy_value, typed
from sosfw.polynomials.symbols import Standin
from sosfw.sos.model.definitions import Kind, StandinDefinition
from sosfw.sos.model.domain import MatrixInequality
from sosfw.sos.model.typed import HIGHEST_ROOT

# Above this degree, a root's powers get stand-ins too, so that every relation is quadratic.
_HIGHEST_PLAIN_ROOT = 6
_KINKS: dict[Any, Kind] = {sp.Abs: "abs", sp.Max: "max", sp.Min: "min"}
# Each of these functions is a ratio of two others. None stands for 1.
_RATIOS = {
    sp.tan: (sp.sin, sp.cos),
    sp.cot: (sp.cos, sp.sin),
    sp.sec: (None, sp.cos),
    sp.csc: (None, sp.sin),
}


class TableEntry(NamedTuple):
    """A `StandinDefinition` whose arguments are still sympy expressions."""

    standin: Standin
    kind: Kind
    arguments: tuple[Any, ...]
    degree: int = 1

    def definition(self, reader: Callable[[Any], Polynomial]) -> StandinDefinition:
        arguments = tuple(map(reader, self.arguments))
        return StandinDefinition(self.standin, self.kind, arguments, self.degree)


class StandinTable:
    """An objective and a `where=` in stand-ins, and what each of those stands for.

    Args:
        takes_constants: Whether a root of a number, such as √2, gets a stand-in too.

    Attributes:
        where: Each a ≠ b in it has become "a > b or a < b".
    """

    def __init__(self, f: Any, where: Any, takes_constants: bool = False) -> None:
        self._takes_constants = takes_constants
        self._entries: dict[Any, TableEntry] = {}  # by meaning
        self._has_unequal = False
        self.has_floats = bool(floats_in(converted(f)))
        self.objective = self._side(sympy_value(f), takes_kinks=True)
        self.where = self._condition(where)

    @property
    def entries(self) -> list[TableEntry]:
        """Each comes after those that its value depends on."""
        return list(self._entries.values())

    @property
    def is_needed(self) -> bool:
        """Whether anything was replaced."""
        return bool(self._entries) or self._has_unequal

    def _condition(self, where: Any) -> Any:
        """A `where=` in stand-ins. What is no condition stays, to be refused when it is read."""
        if isinstance(where, sp.Contains):
            return self._condition(where.args[1].as_relational(where.args[0]))
        if isinstance(where, sp.Not | sp.Implies):
            with suppress(ValueError):
                where = where.to_nnf(False)
        if isinstance(where, sp.And | sp.Or):
            return where.func(*map(self._condition, sorted(where.args, key=sp.default_sort_key)))
        if isinstance(where, Iterable) and not isinstance(where, str):
            return list(map(self._condition, where))
        if isinstance(where, MatrixInequality):
            return MatrixInequality(self._side(where.args[0], takes_kinks=True))
        return self._relation(where) if isinstance(where, sp.Rel) else where

    def _relation(self, relation: Any) -> Any:
        is_matrix = relation.lhs.is_Matrix
        sides = [self._side(side, takes_kinks=is_matrix) for side in relation.args]
        if is_matrix or not isinstance(relation, sp.Ne):
            return relation.func(*sides, evaluate=False)
        self._has_unequal = True
        return sp.Or(sp.Gt(*sides, evaluate=False), sp.Lt(*sides, evaluate=False))

    def _side(self, value: Any, takes_kinks: bool) -> Any:
        """An expression or a matrix in stand-ins, with its floats read."""
        if isinstance(value, sp.MatrixBase):
            return value.applyfunc(lambda entry: self._side(entry, takes_kinks))
        return self._replaced(typed(shallow(value)), takes_kinks)

    def _replaced(self, expr: Any, takes_kinks: bool = True) -> Any:
        if not expr.args or (expr.is_number and not self._takes_constants):
            return expr
        if expr.is_Pow and not expr.is_number:
            _require_a_known_root(expr)
        if expr.is_Pow and _needs_a_standin(expr.exp):
            return self._power(expr.base, expr.exp)
        if expr.func in _RATIOS:
            above, below = (part(*expr.args) if part else 1 for part in _RATIOS[expr.func])
            return above * self._power(below, sp.S.NegativeOne)
        if expr.func in _KINKS and takes_kinks:
            options = [self._replaced(option) for option in expr.args]
            options += [-options[0]] if expr.func is sp.Abs else []
            return self._standin(expr, _KINKS[expr.func], options)
        if not (expr.is_Add or expr.is_Mul or expr.is_Pow or expr.func in _KINKS):
            return expr
        parts = tuple(self._replaced(part, takes_kinks) for part in expr.args)
        return expr if parts == expr.args else expr.func(*parts)

    def _power(self, base: Any, exponent: sp.Rational) -> Any:
        """base^exponent, as a monomial in stand-ins."""
        times, degree = int(exponent.p), int(exponent.q)
        found = self._root(base, degree) if degree > 1 else self._replaced(base)
        if times > 0:
            return self._raised(found, times, degree)
        meaning = sp.Pow(base, sp.Rational(-1, degree), evaluate=False)
        return self._standin(meaning, "reciprocal", [found]) ** -times

    def _root(self, base: Any, degree: int) -> Standin:
        meaning = sp.Pow(base, sp.Rational(1, degree), evaluate=False)
        inner = self._replaced(base)
        r = self._standin(meaning, "root", [inner], degree)
        # The root is listed before any stand-ins for its powers, though its equation holds those.
        arguments = inner, self._raised(r, degree, degree)
        self._entries[meaning] = self._entries[meaning]._replace(arguments=arguments)
        return r

    def _raised(self, r: Standin, times: int, degree: int) -> Any:
        """A power of a root of this degree."""
        if times == 1 or degree <= _HIGHEST_PLAIN_ROOT or r.meaning.is_number:
            return r**times
        halves = [self._raised(r, k, degree) for k in (times // 2, times - times // 2)]
        if times == degree:
            return halves[0] * halves[1]
        return self._standin(r**times, "product", halves)

    def _standin(self, meaning: Any, kind: Kind, arguments: list[Any], degree: int = 1) -> Standin:
        entry = TableEntry(Standin(meaning), kind, tuple(arguments), degree)
        return self._entries.setdefault(meaning, entry).standin


def _require_a_known_root(power: sp.Pow) -> None:
    if power.exp.is_Rational and power.exp.q > HIGHEST_ROOT:
        raise NotPolynomial(
            f"The term {short(power)} is not polynomial, and its root has a degree above "
            f"{HIGHEST_ROOT}. If the exponent was a float such as 1/3, write sympy.Rational(1, 3)."
        ) from None


def _needs_a_standin(exponent: Any) -> bool:
    """Whether the exponent is negative or a fraction, and one that a proof can hold."""
    return bool(exponent.is_Rational and exponent.q <= HIGHEST_ROOT) and (
        exponent.q > 1 or exponent.p < 0
    )
