"""Indeterminates and unknowns."""

import re
import zlib
from collections.abc import Iterable
from typing import Any

import sympy as sp

from sosfw.errors import ModelError

COMPLEX = (
    "sosfw takes real variables and coefficients only, and no complex ones. Write a complex "
    "variable as two real ones, and pass the real part of the expression."
)
NONCOMMUTATIVE = "sosfw takes real, commuting variables only, and no noncommutative ones."

# A stand-in's name that is longer than this is cut to so many characters, and a checksum.
_LONGEST_NAME = 60
_KEPT_CHARACTERS = 40


class Unknown(sp.Dummy):
    """A decision variable. Two of the same name are still two."""

    def _sympystr(self, printer: Any) -> str:
        return self.name


class Parameter(sp.Dummy):
    """A number that is given anew for each solve. Two of the same name are still two."""

    def _sympystr(self, printer: Any) -> str:
        return self.name


class Standin(sp.Symbol):
    """A variable in the place of an expression, such as cos(x). Results show that `meaning`."""

    __slots__ = ("meaning",)

    def __new__(cls, meaning: sp.Expr) -> "Standin":
        name = str(meaning)
        if len(name) > _LONGEST_NAME:
            name = f"{name[:_KEPT_CHARACTERS]}...{zlib.crc32(name.encode()):08x}"
        symbol = sp.Symbol.__xnew__(cls, name)
        symbol.meaning = meaning
        return symbol

    def __getnewargs_ex__(self) -> tuple[Any, ...]:
        return (self.meaning,), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.name, self.meaning


class Reciprocal(Standin):
    """The stand-in for 1/Q."""


def real(symbol: sp.Symbol) -> sp.Symbol:
    """The symbol, unless it was declared to be something other than a real number."""
    if not symbol.is_commutative:
        raise ModelError(f"{symbol} was declared not to be commutative. {NONCOMMUTATIVE}")
    if symbol.is_real is False or (symbol.is_complex and not symbol.is_real):
        kind = "not to be real" if symbol.is_real is False else "complex"
        raise ModelError(f"{symbol} was declared {kind}. {COMPLEX}")
    return symbol


def checked(symbols: Any, name: str = "variables") -> tuple[sp.Symbol, ...]:
    """Return the distinct symbols that an argument lists, or is. Messages call it `name`."""
    listed = list(symbols) if isinstance(symbols, Iterable | sp.MatrixBase) else [symbols]
    if isinstance(symbols, set | frozenset):
        listed.sort(key=_natural_key)
    seen: dict[Any, sp.Symbol] = {}
    for symbol in listed:
        if not isinstance(symbol, sp.Symbol):
            raise ModelError(f"{name} must be sympy symbols, but {symbol!r} is not one.")
        label = symbol if isinstance(symbol, sp.Dummy) else symbol.name
        if label in seen and seen[label] == symbol:
            raise ModelError(f"{name} lists {symbol} twice.")
        if label in seen:
            raise ModelError(
                f"Two different symbols are named {symbol}: {sp.srepr(seen[label])} and "
                f"{sp.srepr(symbol)}. Create the symbol once, and use it everywhere."
            )
        seen[label] = real(symbol)
    return tuple(listed)


def inferred(symbols: Iterable[sp.Symbol]) -> tuple[sp.Symbol, ...]:
    """The distinct symbols in natural order, x2 before x10."""
    return checked(set(symbols))


def _natural_key(symbol: Any) -> tuple[list[Any], str]:
    """Return a sort key in which each run of digits counts as a number."""
    parts: list[Any] = re.split(r"(\d+)", str(symbol))
    parts[1::2] = map(int, parts[1::2])
    return parts, sp.srepr(symbol)
