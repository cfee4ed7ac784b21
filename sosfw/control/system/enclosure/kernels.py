"""An expression as a sum of cofactor · kernel.

A cofactor is a polynomial. A kernel is a product of functions of one variable Z, each with the
argument that Z stands for. For example, 3y·sin(2x + 1) has the cofactor 3y, and a kernel with the
one function sin(2Z + 1) of the argument x.
"""

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.control.system.enclosure.balls import Z, require_supported
from sosfw.errors import ModelError
from sosfw.polynomials import read

# Each symbol with its value at the point about which arguments are taken. It is hashable.
Centre = tuple[tuple[sp.Symbol, sp.Expr], ...]


class Univariate(NamedTuple):
    """A function of Z that sympy has not simplified, and an argument that is 0 at the centre.

    An irrational number is a function whose argument is 0.
    """

    function: sp.Expr
    argument: sp.Expr


Kernel = tuple[Univariate, ...]


def is_polynomial(expr: sp.Expr) -> bool:
    """Whether this is a polynomial with rational coefficients."""
    if expr.is_Pow:
        return _is_whole_power(expr) and is_polynomial(expr.base)
    if expr.is_Add or expr.is_Mul:
        return all(map(is_polynomial, expr.args))
    return bool(expr.is_Symbol or expr.is_Rational)


@lru_cache(maxsize=256)
def simplified(function: sp.Expr) -> sp.Expr:
    """Return a kernel's function with its product carried out."""
    return function.doit()


@lru_cache(maxsize=256)
def separated(expr: sp.Expr, centre: Centre) -> dict[Kernel, sp.Expr]:
    """Return the cofactor of each kernel."""
    clock.watch()
    require_supported(expr)
    marks: dict[sp.Expr, sp.Symbol] = defaultdict(sp.Dummy)
    p = read(_marked(expr, marks))
    meanings = {mark: _univariate(part, dict(centre)) for part, mark in marks.items()}
    is_mark = np.array([x in meanings for x in p.variables], dtype=bool)
    cofactors: dict[Kernel, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for pattern in np.unique(p.powers * is_mark, axis=0):
        factors = []
        for j in np.flatnonzero(pattern):
            factors += [meanings[p.variables[j]]] * int(pattern[j])
        terms = p[(p.powers * is_mark == pattern).all(axis=1)]
        cofactor = replace(terms, exponents=terms.exponents * ~is_mark)
        cofactors[_kernel(factors)] += cofactor.to_sympy()
    return dict(cofactors)


def _is_whole_power(expr: sp.Expr) -> bool:
    return bool(expr.is_Pow and expr.exp.is_Integer and expr.exp > 0)


def _marked(expr: sp.Expr, marks: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """Return a polynomial, with a symbol from `marks` in the place of each part that is none."""
    factors = expr.args if expr.is_Mul else ()
    for kink in (factor for factor in factors if isinstance(factor, sp.Abs)):
        (z,) = kink.args
        # z·|z| has a slope at 0, which |z| alone lacks.
        if z in factors and is_polynomial(z):
            return marks[kink * z] * _marked(expr / kink / z, marks)
    if expr.is_Add or expr.is_Mul or _is_whole_power(expr):
        return expr.func(*(_marked(part, marks) for part in expr.args))
    return expr if expr.is_Symbol or expr.is_Rational else marks[expr]


def _kernel(factors: list[Univariate]) -> Kernel:
    """Return the product, with one function for each argument. Numbers join the first of those."""
    functions: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
    for function, argument in factors:
        functions[argument].append(function)
    if len(functions) > 1 and sp.S.Zero in functions:
        numbers = functions.pop(sp.S.Zero)
        functions[next(iter(functions))] += numbers
    arguments = sorted(functions, key=sp.default_sort_key)
    return tuple(Univariate(_product(functions[argument]), argument) for argument in arguments)


def _product(functions: list[sp.Expr]) -> sp.Expr:
    """Return their product, simplified only if Z cancels: the checker knows few identities."""
    product = sp.Mul(*functions)
    if not product.has(Z) and any(function.has(Z) for function in functions):
        return product
    return sp.Mul(*sorted(functions, key=sp.default_sort_key), evaluate=False)


def _univariate(expr: sp.Expr, centre: dict[sp.Symbol, sp.Expr]) -> Univariate:
    """Return a function of Z and an argument that together make this power or call."""
    if not expr.free_symbols:
        return Univariate(expr, sp.S.Zero)
    rewriter = _InOneArgument(centre)
    function = rewriter.rewritten(expr)
    if function.free_symbols <= {Z}:
        return Univariate(function, rewriter.argument)
    # The function has no one polynomial for an argument, so what it is applied to is enclosed.
    inner, *others = [part for part in expr.args if part.free_symbols]
    if others:
        raise ModelError(f"The term {expr} cannot be enclosed, as two of its arguments vary.")
    start = inner.xreplace(centre)
    function = expr.func(*(start + Z if part == inner else part for part in expr.args))
    return Univariate(function, inner - start)


class _InOneArgument:
    """Writes each largest polynomial of an expression in terms of Z.

    The first polynomial decides the `argument` that Z stands for. One that cannot be written in
    terms of that becomes a new symbol, which shows that the rewriting failed.
    """

    def __init__(self, centre: dict[sp.Symbol, sp.Expr]) -> None:
        self._centre = centre
        self.argument: sp.Expr = sp.S.Zero

    def rewritten(self, expr: sp.Expr) -> sp.Expr:
        if not expr.free_symbols:
            return expr
        if is_polynomial(expr):
            return self._polynomial(expr)
        summands = list(filter(is_polynomial, expr.args)) if expr.is_Add else []
        parts = [self.rewritten(part) for part in expr.args if part not in summands]
        if summands:
            parts.append(self.rewritten(sp.Add(*summands)))
        return expr.func(*parts)

    def _polynomial(self, p: sp.Expr) -> sp.Expr:
        start = p.xreplace(self._centre)
        change = sp.expand(p - start)
        if self.argument == 0:
            self.argument = self._normalised(change)
        symbols = self.argument.free_symbols
        if len(symbols) == 1 and p.free_symbols == symbols:
            (x,) = symbols
            return p.xreplace({x: (Z if self.argument.diff(x) > 0 else -Z) + self._centre[x]})
        ratio = sp.cancel(change / self.argument)
        return start + ratio * Z if ratio.is_number else sp.Dummy()

    def _normalised(self, change: sp.Expr) -> sp.Expr:
        """Return the deviation of its one symbol, or a multiple with largest coefficient ±1."""
        if len(change.free_symbols) > 1:
            largest = max(change.as_coefficients_dict().values(), key=abs)
            argument = sp.expand(change / largest)
        else:
            (x,) = change.free_symbols
            argument = x - self._centre[x]
        return -argument if argument.could_extract_minus_sign() else argument
