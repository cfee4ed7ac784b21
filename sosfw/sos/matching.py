"""Coefficient matching: from a program to a conic problem, and back.

There is one equality for each monomial of each constraint:

    Σ g·vᵀQv + Σ h·t - (the terms of p with unknowns) = (the known terms of p).

The variable holds the unknowns, then the coefficients of each t, then the lowered Gram matrices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sosfw.cones import Cover
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import KNOWN
from sosfw.sdp.lowering import Lowering, lower
from sosfw.solvers import ConicProblem
from sosfw.sos.ansatz import Ansatz, Gram, Multiple
from sosfw.sos.frame import Frame
from sosfw.sos.model import Model

Pieces = list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Matching:
    """A conic problem, with what it takes to read its solution.

    Attributes:
        keys: The sorted key of each equality: its monomial's, plus its constraint's `salt`.
        unit: One unit of the problem's objective, in the model's.
    """

    model: Model
    frame: Frame
    ansatzes: list[Ansatz]
    problem: ConicProblem
    lowering: Lowering
    keys: np.ndarray
    unit: float

    def unknowns(self, x: np.ndarray) -> np.ndarray:
        return np.ldexp(x[: len(self.model.cost)], self.frame.unknowns)

    def grams(self, index: int, x: np.ndarray) -> list[Pieces]:
        """The pieces of each Q of one constraint, for p, g and v as functions of u."""
        sizes = [len(g.basis) for ansatz in self.ansatzes for g in ansatz.grams]
        first, grams = sum(len(a.grams) for a in self.ansatzes[:index]), self.ansatzes[index].grams
        starts = np.cumsum([0, *sizes])[first : first + len(grams) + 1]
        found: list[Pieces] = [[] for _ in grams]
        for sets, matrices in self.lowering.pieces(x[self.problem.layout.free :]):
            ends = np.searchsorted(
                np.searchsorted(starts, sets[:, 0], "right"), np.arange(len(starts)), "right"
            )
            for k in np.flatnonzero(np.diff(ends)):
                own = slice(ends[k], ends[k + 1])
                found[k].append(
                    (sets[own] - starts[k], matrices[own] * self._factor(index, grams[k]))
                )
        return found

    def multiples(self, index: int, x: np.ndarray) -> list[np.ndarray]:
        """The coefficients of each t of one constraint, as a function of u."""
        earlier = sum(len(t.basis) for a in self.ansatzes[:index] for t in a.multiples)
        start, found = len(self.model.cost) + earlier, []
        for t in self.ansatzes[index].multiples:
            found.append(x[start : start + len(t.basis)] * self._factor(index, t))
            start += len(t.basis)
        return found

    def by_monomial(self, index: int, values: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Of one value for each equality, those of these monomials, or zero where there is none."""
        return np.append(values, 0.0)[monomial.find(self.keys, keys + salt(index))]

    def _factor(self, index: int, term: Gram | Multiple) -> float:
        return 2.0 ** (
            self.frame.sizes[index] - _unit(term.multiplier, self.frame.powers[index])[1]
        )


def salt(index: int) -> np.ndarray:
    """What sets a constraint's keys apart from those of the others."""
    return np.array([index]) * 0x5851F42D4C957F2D


def match(model: Model, frame: Frame, ansatzes: list[Ansatz]) -> Matching:
    """`ansatzes` belong to the model's constraints as shifted to the frame's centre."""
    grams = [(k, gram) for k, ansatz in enumerate(ansatzes) for gram in ansatz.grams]
    starts = np.cumsum([0, *(len(gram.basis) for _, gram in grams)])
    cover = Cover.union(g.cover.shifted(at) for (_, g), at in zip(grams, starts, strict=False))
    lowering = lower(cover, _basis_scales(grams, frame) if len(cover.dominant) else None)
    free = len(model.cost) + sum(len(t.basis) for a in ansatzes for t in a.multiples)
    none = np.zeros(0, dtype=int)
    entries = [(none, none, np.zeros(0)), *_linear_entries(model, frame, ansatzes)]
    if grams:
        entries.append(_gram_entries(grams, frame, lowering, free))
    keys, columns, values = map(np.concatenate, zip(*entries, strict=True))
    if not np.isfinite(values).all() or not values.all():
        raise ModelError("The coefficients span more orders of magnitude than floating point has.")
    keys, rows = np.unique(keys, return_inverse=True)
    layout, known = replace(lowering.layout, free=free), columns == KNOWN
    places = rows[~known].astype(np.int32), columns[~known].astype(np.int32)
    A = sparse.csr_array((values[~known], places), shape=(len(keys), layout.size))
    A.eliminate_zeros()
    b = np.bincount(rows[known], -values[known], len(keys)).astype(float)
    cost = np.ldexp(model.cost, frame.unknowns)
    unit = 2.0 ** np.round(np.log2(np.abs(cost).max())) if cost.any() else 1.0
    c = np.r_[cost / unit, np.zeros(layout.size - len(cost))]
    problem = ConicProblem(c, A, b, layout, model.offset / unit)
    return Matching(model, frame, ansatzes, problem, lowering, keys, float(unit))


def _linear_entries(
    model: Model, frame: Frame, ansatzes: list[Ansatz]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """(key, column, value) for -p, whose known terms have the column `KNOWN`, and each h·t."""
    column, sizes = len(model.cost), np.append(frame.unknowns, 0)
    for index, constraint in enumerate(model.shifted(frame.centre).constraints):
        p, powers = constraint._polynomial, frame.powers[index]
        shifts = log_scales(p.exponents, powers) + sizes[p.unknowns] - frame.sizes[index]
        yield p.keys + salt(index), p.unknowns, -np.ldexp(p.floats, shifts)
        for t in ansatzes[index].multiples:
            h, count = t.multiplier, len(t.basis)
            keys = (monomial.keys(t.basis)[:, None] + h.keys + salt(index)).ravel()
            columns = column + np.repeat(np.arange(count), len(h.keys))
            yield keys, columns, np.tile(_unit(h, powers)[0], count)
            column += count


def _gram_entries(
    grams: list[tuple[int, Gram]], frame: Frame, lowering: Lowering, free: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(key, column, value) for each entry of each Q, times each term of its g."""
    basis_keys = np.concatenate([monomial.keys(gram.basis) for _, gram in grams])
    term_keys = np.concatenate([gram.multiplier.keys + salt(k) for k, gram in grams])
    term_values = np.concatenate([_unit(g.multiplier, frame.powers[k])[0] for k, g in grams])
    counts = np.array([len(gram.multiplier.keys) for _, gram in grams])
    owner = np.repeat(np.arange(len(grams)), [len(g.basis) for _, g in grams])[lowering.rows]
    entry = np.repeat(np.arange(len(owner)), counts[owner])
    term = np.arange(len(entry)) + (np.cumsum(counts)[owner] - np.cumsum(counts[owner]))[entry]
    keys = (basis_keys[lowering.rows] + basis_keys[lowering.columns])[entry] + term_keys[term]
    return keys, free + lowering.variables[entry], lowering.weights[entry] * term_values[term]


def _basis_scales(grams: list[tuple[int, Gram]], frame: Frame) -> np.ndarray:
    return np.concatenate([2.0 ** log_scales(gram.basis, frame.powers[k]) for k, gram in grams])


def _unit(g: Polynomial, powers: np.ndarray) -> tuple[np.ndarray, int]:
    """The coefficients of g in u, brought to unit size, and log₂ of the size that they had."""
    shifts = log_scales(g.exponents, powers)
    size = int(np.round(np.log2(np.abs(g.floats)) + shifts).max())
    return np.ldexp(g.floats, shifts - size), size


def log_scales(exponents: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """log₂ of each monomial's scale."""
    return np.einsum("ij,j->i", exponents, powers, dtype=np.int64)
