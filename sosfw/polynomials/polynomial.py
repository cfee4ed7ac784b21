"""Sparse polynomials with exact coefficients that are affine in some unknowns."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_poly

from sosfw import clock, memory
from sosfw.errors import ModelError
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.pools import Pool

KNOWN = -1  # the number of the unknown, in a term that has none

_MANY_TERMS = 10_000  # from which a sum of products keeps its coefficients in a pool
# The estimate of the memory that a sum of products takes while it is multiplied out.
_BYTES_PER_TERM = 300
_BYTES_PER_EXPONENT = 10


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ coefficient · unknown · monomial, with like terms merged.

    A symmetric matrix P is held as the scalar yᵀPy, with one more column of exponents for each
    row. P is an SOS matrix exactly when that scalar is SOS, so one code path serves both.

    Attributes:
        exponents: (terms, variables + rows).
        unknowns: The number of the unknown in each term, or `KNOWN`.
        coefficients: An object array of `flint.fmpq`.
        rows: The size of the matrix, or 0 for a scalar.
        rounded: Whether a coefficient came from a float, and was read as a decimal.
        irrational: Whether a coefficient, such as π, is held only to many digits.
    """

    variables: tuple[sp.Symbol, ...]
    exponents: np.ndarray
    unknowns: np.ndarray
    coefficients: np.ndarray
    rows: int = 0
    rounded: bool = False
    irrational: bool = False

    @staticmethod
    def listing(variables: tuple[sp.Symbol, ...], exponents: np.ndarray) -> "Polynomial":
        """Return Σ θ_i · monomial i. What a linear map does to this is that map's matrix."""
        count = len(exponents)
        rows = exponents.shape[1] - len(variables)
        return Polynomial(variables, exponents, np.arange(count), objects([fmpq(1)] * count), rows)

    def __getitem__(self, chosen: np.ndarray) -> "Polynomial":
        """Return the sum of some of the terms."""
        return replace(
            self,
            exponents=self.exponents[chosen],
            unknowns=self.unknowns[chosen],
            coefficients=self.coefficients[chosen],
        )

    def __neg__(self) -> "Polynomial":
        return replace(self, coefficients=-self.coefficients)

    @cached_property
    def floats(self) -> np.ndarray:
        """The nearest float to each coefficient."""
        if self._shared is not None:
            return floats(self._shared.values)[self._shared.places]
        return floats(self.coefficients)

    @cached_property
    def _shared(self) -> Pool | None:
        """The coefficients again, if `_with_pool` made this. `replace` leaves it behind."""
        return None

    @property
    def pool(self) -> Pool:
        """The coefficients, with as few distinct fractions as are known to be enough."""
        return Pool.plain(self.coefficients) if self._shared is None else self._shared

    def _with_pool(self, pool: Pool, **changes: Any) -> "Polynomial":
        """Return a copy with the pool's coefficients. If it is long, it keeps the pool."""
        result = replace(self, coefficients=pool.values[pool.places], **changes)
        if len(pool.places) >= _MANY_TERMS:
            vars(result)["_shared"] = pool
        return result

    @cached_property
    def keys(self) -> np.ndarray:
        """The key of each term's monomial."""
        return monomial.keys(self.exponents)

    @property
    def powers(self) -> np.ndarray:
        """The exponents of the variables alone."""
        return self.exponents[:, : len(self.variables)]

    @cached_property
    def degree(self) -> int:
        return int(self.powers.sum(axis=1).max(initial=0))

    @cached_property
    def used(self) -> np.ndarray:
        """The places of the variables that appear."""
        return np.flatnonzero(self.powers.any(axis=0))

    def floats_at(self, unknowns: np.ndarray) -> np.ndarray:
        """The coefficient of each term, with the unknowns at these values."""
        return self.floats * np.append(unknowns, 1.0)[self.unknowns]

    def over(self, variables: tuple[sp.Symbol, ...]) -> "Polynomial":
        """The same polynomial, with columns for `variables`."""
        if self._shared is not None and variables == self.variables:
            return self
        place = {symbol: j for j, symbol in enumerate(variables)}
        exponents = np.zeros((len(self.exponents), len(variables) + self.rows), monomial.DTYPE)
        exponents[:, len(variables) :] = self.exponents[:, len(self.variables) :]
        for j in clock.watched(self.used):
            if (symbol := self.variables[j]) not in place:
                raise ModelError(_stranger(symbol, variables))
            exponents[:, place[symbol]] = self.exponents[:, j]
        return replace(self, variables=variables, exponents=exponents)

    def minus_identity(self, unknown: int) -> "Polynomial":
        """p - u for a scalar, and P - u·I for a matrix."""
        count = max(self.rows, 1)
        exponents = 2 * np.eye(count, self.exponents.shape[1], len(self.variables), monomial.DTYPE)
        return replace(
            self,
            exponents=np.vstack([self.exponents, exponents]),
            unknowns=np.r_[self.unknowns, [unknown] * count],
            coefficients=np.concatenate([self.coefficients, objects([fmpq(-1)] * count)]),
        )

    def fixing(self, values: Mapping[int, fmpq]) -> "Polynomial":
        """Return the polynomial with some unknowns replaced by exact values."""
        factors = objects([values.get(unknown, 1) for unknown in self.unknowns.tolist()])
        unknowns = np.where(np.isin(self.unknowns, list(values)), KNOWN, self.unknowns)
        return self._merged(self.exponents, unknowns, self.coefficients * factors)

    def linear_part(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the monomials that have unknowns, and a table of their exact coefficients.

        It has a row for each of those monomials, and a column for each of the `count` unknowns.
        """
        terms = self[self.unknowns != KNOWN]
        first, row = monomial.grouped(terms.exponents)
        table = np.zeros((len(first), count), dtype=object)
        table[row, terms.unknowns] = terms.coefficients
        return terms.exponents[first], table

    def mixed(self, mixing: np.ndarray) -> "Polynomial":
        """Return the polynomial in the unknowns φ, where θ = mixing · φ."""
        exponents, table = self.linear_part(len(mixing))
        known = self[self.unknowns == KNOWN]
        table = product(table, mixing)
        row, unknown = np.nonzero(table)
        return replace(
            self,
            exponents=np.vstack([known.exponents, exponents[row]]),
            unknowns=np.r_[known.unknowns, unknown],
            coefficients=np.concatenate([known.coefficients, table[row, unknown]]),
        )

    def __add__(self, other: "Polynomial") -> "Polynomial":
        """The sum with a polynomial on the same columns."""
        return self._merged(
            np.vstack([self.exponents, other.exponents]),
            np.r_[self.unknowns, other.unknowns],
            np.concatenate([self.coefficients, other.coefficients]),
        )

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        """The product with a scalar polynomial that has no unknowns."""
        exponents, unknowns = self._product_terms(other)
        products = np.outer(self.coefficients, other.coefficients).ravel()
        return self._merged(exponents, unknowns, products)

    def plus_products(self, pairs: Iterable[tuple["Polynomial", "Polynomial"]]) -> "Polynomial":
        """Return this plus left · right for each pair. No `right` may have unknowns."""
        pairs = list(pairs)
        count = sum(len(left.coefficients) * len(right.coefficients) for left, right in pairs)
        what = f"A polynomial of {memory.readable(count)} terms"
        size = count * (_BYTES_PER_TERM + _BYTES_PER_EXPONENT * len(self.variables))
        memory.require(size, what, "Use fewer unknowns or variables.")

        terms = [(self.exponents, self.unknowns)]
        pools = [self.pool]
        for left, right in clock.watched(pairs):
            terms.append(left._product_terms(right))
            pools.append(Pool.outer(left.coefficients, right.coefficients))
        exponents, unknowns = map(np.concatenate, zip(*terms, strict=True))

        order, starts = monomial.like_terms(exponents, unknowns)
        clock.watch()
        sums = Pool.joined(pools).summed(order, starts)
        is_nonzero = sums.values.astype(bool)[sums.places]
        kept = order[starts][is_nonzero]
        pool = Pool(sums.values, sums.places[is_nonzero]).pruned()
        return self._with_pool(pool, exponents=exponents[kept], unknowns=unknowns[kept])

    def _product_terms(self, other: "Polynomial") -> tuple[np.ndarray, np.ndarray]:
        """The exponents and the unknown of the product of each pair of terms."""
        exponents = np.repeat(self.exponents[:, None], len(other.keys), axis=1)
        exponents[:, :, : len(self.variables)] += other.powers
        unknowns = np.repeat(self.unknowns, len(other.keys))
        return exponents.reshape(len(unknowns), self.exponents.shape[1]), unknowns

    def substituted(self, j: int, image: Callable[[int], fmpq_poly]) -> "Polynomial":
        """Return the polynomial with `image(k)`, of degree k, for each power k of variable j."""
        column = self.exponents[:, j]
        images = {k: image(k).coeffs() for k in np.unique(column).tolist()}
        # Each term becomes one term for each power up to the one that it has.
        term, new_powers = monomial.powers_up_to(column)
        exponents = self.exponents[term]
        pairs = zip(exponents[:, j].tolist(), new_powers.tolist(), strict=True)
        factors = objects([images[old][new] for old, new in pairs])
        exponents[:, j] = new_powers
        return self._merged(exponents, self.unknowns[term], self.coefficients[term] * factors)

    def shifted(self, centre: Sequence[fmpq]) -> "Polynomial":
        """Return p(x + centre)."""
        if self.degree == 1 and len(self.used) > 1:
            return self._affine_shifted(centre)
        result = self
        for j in self.used:
            if centre[j] != 0:
                moved_variable = fmpq_poly([centre[j], 1])
                result = result.substituted(j, moved_variable.__pow__)
        return result

    def _affine_shifted(self, centre: Sequence[fmpq]) -> "Polynomial":
        """Shift all the variables at once, as affine polynomials are many and long."""
        # Each term a·x_j adds the constant a·centre_j.
        term, variable = np.nonzero(self.powers)
        constants = self[term]
        constants.powers[:] = 0
        values = constants.coefficients * objects(centre)[variable]
        return self._merged(
            np.vstack([self.exponents, constants.exponents]),
            np.r_[self.unknowns, constants.unknowns],
            np.concatenate([self.coefficients, values]),
        )

    def scaled(self, powers: np.ndarray, base: int = 2) -> "Polynomial":
        """p(base^powers · x). With too few powers, a matrix's rows stay as they are."""
        width = min(len(powers), self.exponents.shape[1])
        if not powers[:width].any():
            return self
        logs = monomial.log_scales(self.exponents[:, :width], powers[:width])
        if self._shared is not None:
            return self._with_pool(self._shared.scaled(base, logs))
        distinct, which = np.unique(logs, return_inverse=True)
        factors = objects([fmpq(base) ** k for k in distinct.tolist()])
        return replace(self, coefficients=self.coefficients * factors[which])

    def derivative(self, j: int) -> "Polynomial":
        """Return the derivative by variable j."""
        having = self[self.exponents[:, j] > 0]
        factors = objects(having.exponents[:, j].tolist())
        having.exponents[:, j] -= 1
        return replace(having, coefficients=having.coefficients * factors)

    def _merged(self, exponents: Any, unknowns: Any, coefficients: Any) -> "Polynomial":
        """Return the polynomial with these terms, once like ones are summed and zeros dropped."""
        order, starts = monomial.like_terms(exponents, unknowns)
        clock.watch()
        sums = np.add.reduceat(coefficients[order], starts)
        is_nonzero = sums.astype(bool)
        kept = order[starts][is_nonzero]
        return replace(
            self, exponents=exponents[kept], unknowns=unknowns[kept], coefficients=sums[is_nonzero]
        )

    def terms_at(self, point: Sequence[fmpq]) -> list[fmpq]:
        """The exact value of each term. For a matrix, `point` is x and then y."""
        terms = list(self.coefficients)
        places = np.nonzero(self.exponents)
        factors = np.column_stack([*places, self.exponents[places]])
        for term, j, power in factors.tolist():
            terms[term] *= point[j] ** power
        return terms

    def at(self, point: Sequence[fmpq]) -> fmpq:
        """The exact value."""
        return sum(self.terms_at(point), fmpq(0))

    def to_sympy(self) -> Any:
        """The expression or matrix, with exact coefficients. There must be no unknowns."""
        numbers = [sp.Rational(int(c.p), int(c.q)) for c in self.coefficients]
        return expression(self.exponents, numbers, self.variables)


def expression(
    exponents: np.ndarray, coefficients: Any, variables: Sequence[sp.Symbol], elements: Any = None
) -> Any:
    """Return Σ coefficient · monomial, as sympy. `elements` may stand in for the monomials.

    With columns for rows, this is the symmetric P of yᵀPy, or the column s of yᵀs.
    """
    if not elements:
        elements = monomial.to_sympy(exponents, variables)
    terms = [c * m for c, m in zip(coefficients, clock.watched(elements), strict=True)]
    powers_of_y = exponents[:, len(variables) :]
    if not powers_of_y.shape[1]:
        return sp.Add(*terms)
    is_linear_in_y = len(powers_of_y) > 0 and powers_of_y[0].sum() == 1
    if is_linear_in_y:
        return _column(terms, powers_of_y)
    return _symmetric_matrix(terms, powers_of_y)


def _column(terms: list[Any], powers_of_y: np.ndarray) -> sp.Matrix:
    """Return the column s, from the terms of yᵀs."""
    entries: list[list[Any]] = [[] for _ in range(powers_of_y.shape[1])]
    for term, powers in zip(terms, powers_of_y, strict=True):
        entries[np.flatnonzero(powers)[0]].append(term)
    return sp.Matrix([[sp.Add(*entry)] for entry in entries])


def _symmetric_matrix(terms: list[Any], powers_of_y: np.ndarray) -> sp.Matrix:
    """Return the symmetric P, from the terms of yᵀPy."""
    size = powers_of_y.shape[1]
    entries: list[Any] = [[[] for _ in range(size)] for _ in range(size)]
    for term, powers in zip(terms, powers_of_y, strict=True):
        i, j = np.flatnonzero(powers)[[0, -1]]
        if i == j:
            entries[i][i].append(term)
        else:
            entries[i][j].append(term / 2)
            entries[j][i].append(term / 2)
    return sp.Matrix([[sp.Add(*entry) for entry in row] for row in entries])


def exact(values: np.ndarray) -> list[fmpq]:
    """Floats as the fractions that they are."""
    return [fmpq(*value.as_integer_ratio()) for value in values.tolist()]


def floats(fractions: np.ndarray) -> np.ndarray:
    """The nearest floats. None may overflow, or vanish."""
    with suppress(OverflowError):
        values = fractions.astype(float)
        if not fractions[values == 0].any():
            return values
    raise ModelError("A coefficient is beyond the range of floating point. Rescale it.")


def long_floats(fractions: Iterable[fmpq], digits: int) -> list[sp.Float]:
    """Return the fractions as sympy floats with so many digits."""
    return [sp.Float(sp.Rational(int(c.p), int(c.q)), digits) for c in fractions]


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the product of two matrices of fractions. All three are object arrays."""
    return objects((matrix(left) * matrix(right)).entries()).reshape(len(left), right.shape[1])


def matrix(table: np.ndarray) -> fmpq_mat:
    """Return an object array of fractions as FLINT's matrix."""
    return fmpq_mat(len(table), table.shape[1], table.ravel().tolist())


def log_sizes(values: np.ndarray) -> np.ndarray:
    """log₂ of the size of each fraction, or -inf. No range of floats limits it."""
    with suppress(ModelError), np.errstate(divide="ignore"):
        return np.log2(np.abs(floats(values)))
    logs = [math.log2(abs(int(v.p))) - math.log2(int(v.q)) if v else -math.inf for v in values.flat]
    return np.reshape(logs, values.shape)


def objects(items: Sequence[Any]) -> np.ndarray:
    """Return the items in a flat object array."""
    return np.fromiter(items, dtype=object, count=len(items))


def _stranger(symbol: sp.Symbol, variables: tuple[sp.Symbol, ...]) -> str:
    """Return the message for a symbol that is not among the variables."""
    for twin in variables:
        if twin.name == symbol.name:
            return (
                f"Two different symbols are named {symbol}: {sp.srepr(twin)} and "
                f"{sp.srepr(symbol)}. Create the symbol once, and use it everywhere."
            )
    return (
        f"{symbol} is not among the variables {list(variables)}. Add it to them, substitute "
        "a value, or make it an unknown with Program.scalar."
    )
