"""From a solved program to a `System` in its frame, and from an exact solution to statements."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq, fmpz
from scipy.sparse.csgraph import connected_components

from sosfw.polynomials.polynomial import KNOWN, Polynomial
from sosfw.proofs.monomials import Packing, Substitution
from sosfw.proofs.rounding import Exact
from sosfw.proofs.schema import Statement
from sosfw.proofs.sparse import Vector, combine, multiply
from sosfw.proofs.squares import Squares
from sosfw.proofs.system import Block, System
from sosfw.sos.identity import Identity, summed
from sosfw.sos.outcome import Outcome


class Translation:
    """A program's identities as one system, whose free numbers are the unknowns and each t.

    With `decimal`, the variables are scaled by powers of ten instead of two. That is less even,
    but keeps zeros such as 0.01 simple enough to be recognised.
    """

    def __init__(self, outcome: Outcome, decimal: bool = False) -> None:
        self.decimal, count = decimal, len(outcome.matching.model.constraints)
        self._parts = [_Part(Identity(outcome, index), decimal) for index in range(count)]
        # Decimal units, so that rounding leaves the unknowns short decimals.
        self._units = list(map(_power_of_ten, outcome.matching.frame.unknowns.tolist()))
        terms = defaultdict(list)
        for part in self._parts:
            for unknown, vector in part.terms().items():
                weight = fmpq(1) if unknown == KNOWN else -self._units[unknown]
                terms[unknown].append((weight, vector))
        free = [combine(terms[unknown]) for unknown in range(len(self._units))]
        values = list(outcome.unknowns / [float(unit) for unit in self._units])
        for part in self._parts:
            for column, value in part.multiples():
                free.append(column)
                values.append(value)
        blocks = [block for part in self._parts for block in part.blocks()]
        self.system = System.of(combine(terms[KNOWN]), blocks, free, values)

    def unknowns(self, exact: Exact) -> list[fmpq]:
        return [unit * value for unit, value in zip(self._units, exact.values, strict=False)]

    def statement(self, exact: Exact, index: int, p: Polynomial, bound: fmpq) -> Statement:
        """The proof of one constraint, whose polynomial at the exact unknowns is p - bound."""
        start = len(self._units) + sum(part.count for part in self._parts[:index])
        part = self._parts[index]
        squares = [
            entry
            for block, own in zip(exact.system.blocks, exact.squares, strict=True)
            if block.label[0] == index
            for entry in part.squares(block.label[1], own)
        ]
        domain = part.identity.constraint._domain
        return {
            "name": "",
            "variables": part.names,
            "rows": p.rows,
            "polynomial": part.listed(part.vector(p)),
            "bound": str(bound),
            "inequalities": [part.listed(part.vector(g)) for g in domain.inequalities],
            "equalities": [part.listed(part.vector(h)) for h in domain.equalities],
            "squares": squares,
            "multiples": part.multiple_entries(exact.values[start : start + part.count]),
        }


class _Part:
    """One identity. In the system it is in the frame's u, and it and each g and h have size 1."""

    def __init__(self, identity: Identity, decimal: bool) -> None:
        self.identity, frame = identity, identity.outcome.matching.frame
        self.names = [symbol.name for symbol in identity.constraint._polynomial.variables]
        self.count = sum(len(t.basis) for t in identity.ansatz.multiples)
        self._packing = Packing(len(identity.powers))
        self._size = fmpq(2) ** int(frame.sizes[identity.index])
        scales = [_power_of_ten(k) if decimal else fmpq(2) ** k for k in identity.powers.tolist()]
        self._stretch = np.array(scales, dtype=float) / 2.0**identity.powers
        centre = [*frame.centre, *[fmpq()] * identity.constraint._polynomial.rows]
        back = [-c / s for c, s in zip(centre, scales, strict=True)]
        self._to_u = Substitution(self._packing, centre, scales)
        self._to_x = Substitution(self._packing, back, [1 / s for s in scales])

    def vector(self, p: Polynomial) -> Vector:
        return dict(zip(self._packing.keys(p.exponents), p.coefficients, strict=True))

    def terms(self) -> dict[int, Vector]:
        """The polynomial's known part, and the part that each unknown multiplies."""
        p, parts = self.identity.constraint._polynomial, defaultdict[int, Vector](dict)
        keys = self._packing.keys(p.exponents)
        for unknown, key, value in zip(p.unknowns.tolist(), keys, p.coefficients, strict=True):
            parts[unknown][key] = value
        factor = {self.identity.index: 1 / self._size}
        return {unknown: multiply(factor, self._to_u(part)) for unknown, part in parts.items()}

    def blocks(self) -> Iterator[Block]:
        """Each Gram matrix whole, which has more room than its pieces, split where it decouples."""
        inequalities = self.identity.constraint._domain.inequalities
        for gram, pieces in self.identity.grams:
            multiplier, weight = self._multiplier([inequalities[k] for k in gram.factors])
            keys, matrix = self._packing.keys(gram.basis), summed(pieces, len(gram.basis))
            stretch = (self._stretch**gram.basis).prod(axis=1)
            matrix *= np.outer(stretch, stretch) / float(weight)
            pattern = [(sets, np.ones(values.shape)) for sets, values in pieces]
            count, labels = connected_components(summed(pattern, len(keys)), directed=False)
            for label in range(count):
                rows = sorted(np.flatnonzero(labels == label), key=keys.__getitem__, reverse=True)
                own = matrix[np.ix_(rows, rows)]
                name = self.identity.index, (gram.factors, weight)
                yield Block(name, multiplier, [{keys[i]: fmpq(1)} for i in rows], (own + own.T) / 2)

    def multiples(self) -> Iterator[tuple[Vector, float]]:
        """The column and the value of each coefficient of each t."""
        for t, values in self.identity.multiples:
            h, weight = self._multiplier([self.identity.constraint._domain.equalities[t.index]])
            values = values * (self._stretch**t.basis).prod(axis=1) / float(weight)
            for key, value in zip(self._packing.keys(t.basis), values, strict=True):
                yield multiply({key: fmpq(1)}, h), value

    def squares(self, label: tuple[tuple[int, ...], fmpq], squares: Squares) -> list[Any]:
        """The file's entries for one block, each square with coprime integer coefficients."""
        (factors, weight), weights = label, defaultdict[Any, fmpq](fmpq)
        for w, s in squares:
            if w and s:
                content, primitive = _primitive(self._to_x(s))
                weights[primitive] += weight * w * content**2
        return [
            {"weight": str(w), "inequalities": list(factors), "polynomial": self.listed(dict(s))}
            for s, w in weights.items()
        ]

    def multiple_entries(self, values: list[fmpq]) -> list[Any]:
        entries, rest = [], iter(values)
        for t in self.identity.ansatz.multiples:
            weight = self._multiplier([self.identity.constraint._domain.equalities[t.index]])[1]
            own = {key: weight * next(rest) for key in self._packing.keys(t.basis)}
            if terms := self.listed(self._to_x(own)):
                entries.append({"equality": t.index, "polynomial": terms})
        return entries

    def listed(self, vector: Vector) -> list[Any]:
        """A polynomial as the file lists it, highest term first."""
        terms, count = [], len(self.names)
        for key in sorted(vector, reverse=True):
            pairs = list(self._packing.powers(key))
            powers = {self.names[j]: power for j, power in pairs if j < count}
            position = [j - count for j, power in pairs if j >= count for _ in range(power)]
            value = vector[key] / 2 if len(set(position)) == 2 else vector[key]
            terms.append([str(value), powers, position] if position else [str(value), powers])
        return terms

    def _multiplier(self, factors: list[Polynomial]) -> tuple[Vector, fmpq]:
        """A product at size 1 in the system, and the weight that undoes the scaling."""
        product = self._to_u(reduce(multiply, map(self.vector, factors), {0: fmpq(1)}))
        top = max(map(abs, product.values()))
        size = fmpq(2) ** (top.p.bit_length() - top.q.bit_length())
        return multiply({self.identity.index: 1 / size}, product), self._size / size


def _power_of_ten(power: int) -> fmpq:
    """The one nearest to 2**power."""
    return fmpq(10) ** round(power * math.log10(2))


def _primitive(vector: Vector) -> tuple[fmpq, tuple[tuple[int, fmpq], ...]]:
    """A polynomial as a number times coprime integer terms, the highest of them positive."""
    numerator = reduce(fmpz.gcd, (value.p for value in vector.values()), fmpz())
    content = fmpq(numerator, reduce(fmpz.lcm, (value.q for value in vector.values())))
    content *= 1 if vector[max(vector)] > 0 else -1
    return content, tuple((key, vector[key] / content) for key in sorted(vector))
