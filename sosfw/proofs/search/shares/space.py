"""The coefficients that M and the qᵢ may have, as a space with an integer basis."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb, arb_mat, fmpz_mat

from sosfw import clock
from sosfw.proofs.search.symmetry import Permutation
from sosfw.sos.certificates.relations import echelon, small_combinations
from sosfw.sos.model.subgoal import Poly
from sosfw.sos.points.zeros import probes
from sosfw.sos.points.zeros.evaluation import Evaluator, log2_of, monomials_at
from sosfw.sos.points.zeros.probes import Probe
from sosfw.sos.verify.faithful.values import precision

# A permutation of the variables, and the index of the term to which it takes each term.
TermSymmetry = tuple[Permutation, Sequence[int]]


@dataclass(frozen=True, eq=False)
class ShareSpace:
    """The span of some integer arrays. Each has a row for M, and then one for each qᵢ.

    Attributes:
        exponents: The monomial of each column.
        basis: The arrays, stacked.
    """

    exponents: np.ndarray
    basis: np.ndarray

    @staticmethod
    def symmetric(exponents: np.ndarray, group: Sequence[TermSymmetry]) -> "ShareSpace":
        """All arrays with M = Σ qᵢ that a group leaves as they are. It fixes the pivot."""
        columns = {tuple(row): k for k, row in enumerate(exponents.tolist())}
        count = len(group[0][1])
        orbits: dict[frozenset[tuple[int, int]], None] = {}
        for i, row in itertools.product(range(1, count), columns):
            orbit = ((terms[i], columns[_moved(row, places)]) for places, terms in group)
            orbits[frozenset(orbit)] = None
        basis = np.zeros((len(orbits), count, len(columns)), dtype=np.int64)
        for array, members in zip(basis, orbits, strict=True):
            array[tuple(zip(*members, strict=True))] = 1
        basis[:, 0] = basis.sum(axis=1)
        return ShareSpace(exponents, basis)

    @property
    def support(self) -> np.ndarray:
        """Whether each coefficient can be other than 0."""
        return np.asarray(self.basis.any(axis=0))

    def meeting(self, conditions: np.ndarray) -> "ShareSpace":
        """The subspace whose coordinates have the product 0 with each of some integer rows."""
        if not conditions.size:
            return self
        solutions, count = fmpz_mat(conditions.tolist()).nullspace()
        return self._spanned(np.array(solutions.transpose().tolist()[:count], dtype=object))

    def tight(self, terms: Sequence[Poly], chosen: Sequence[int], at: list[Probe]) -> "ShareSpace":
        """The subspace on which the slacks of some terms are small enough at each probe."""
        if not self.support[0].any() or not at:
            return self
        evaluators, rows = list(map(Evaluator, terms)), []
        with precision(probes.BITS):
            matrices = [arb_mat(fmpz_mat(self.basis[:, i].tolist())) for i in range(len(terms))]
            for probe in clock.watched(at):
                values = [evaluator.ball(probe.x) for evaluator in evaluators]
                monomials = monomials_at(self.exponents, probe.x)
                column = arb_mat([[value] for value in monomials])
                size, total = sum(monomials[self.support[0]]), matrices[0] * column
                for i in chosen:
                    slacks = total * values[i] + matrices[i] * column * values[0]
                    rows.append((slacks / (size * _allowance(probe, values[i]))).entries())
            logs = np.array([list(map(log2_of, row)) for row in rows]).T
            return self._spanned(small_combinations(logs, rows.__getitem__))

    def _spanned(self, combinations: np.ndarray) -> "ShareSpace":
        """The span of some combinations of the basis. It is empty if its numbers are too long."""
        shape = self.basis.shape[1:]
        flat = self.basis.reshape(len(self.basis), -1).astype(object)
        rows = echelon(combinations.astype(object) @ flat) if len(combinations) else None
        basis = self.basis[:0] if rows is None else rows.reshape(-1, *shape)
        return replace(self, basis=basis)


def _allowance(probe: Probe, term: arb) -> arb:
    """The most that a slack can be, over M. A positive term gives no more than itself."""
    log_term = log2_of(term) if term > 0 else math.inf
    return arb(2) ** int(max(min(probe.log_target, log_term), -(probes.BITS**2)))


def _moved(exponents: tuple[int, ...], permutation: Permutation) -> tuple[int, ...]:
    moved = list(exponents)
    for j, k in permutation.items():
        moved[k] = exponents[j]
    return tuple(moved)
