"""A candidate's identities as one linear system with exact data, and the way back."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy.sparse.csgraph import connected_components

from sosfw.polynomials import Basis, Polynomial, localizing
from sosfw.polynomials.polynomial import KNOWN, objects
from sosfw.polynomials.rationals import as_fraction
from sosfw.sos.compile.candidate import Candidate, Gram
from sosfw.sos.verify.exact.packing import Packing, keys_of
from sosfw.sos.verify.exact.rounding import SMALL_ROWS, Exact
from sosfw.sos.verify.exact.sparse import Vector, combine
from sosfw.sos.verify.exact.system import GramBlock, Identities


class _Label(NamedTuple):
    """Where a block belongs, and the weight that undoes the scaling of its multiplier."""

    identity: int
    factors: tuple[int, ...] = ()
    weight: fmpq = fmpq(1)
    serial: int = 0


class Translation:
    """The free numbers of the system are the unknowns and the coefficients of each t.

    Each identity, and each g and h, is brought to size 1. With `decimal`, the variables are scaled
    by powers of ten instead of two. That is less even, but keeps zeros such as 0.01 simple enough
    to be recognised.

    The keys of an identity are tagged with its place. A program's objective is one more equality,
    whose key is the next tag alone.
    """

    def __init__(self, candidate: Candidate, decimal: bool = False) -> None:
        self.candidate = candidate
        model, coordinates = candidate.model, candidate.coordinates
        self._base, self._powers = 2, coordinates.powers
        self._constraints = candidate.local.constraints
        if decimal:
            self._base, self._powers = 10, list(map(_tens, coordinates.powers))
            pairs = zip(model.constraints, self._powers, strict=True)
            self._constraints = [c.moved(coordinates.centre, powers, 10) for c, powers in pairs]
        self._packings = [
            Packing(len(p), coordinates.family(k)) for k, p in enumerate(self._powers)
        ]
        self._objective_key = len(model.constraints)
        self._sizes = [fmpq(2) ** size for size in coordinates.sizes.tolist()]
        # Decimal units, so that rounding leaves the unknowns short decimals.
        self._units = [fmpq(10) ** k for k in _tens(coordinates.unknowns).tolist()]
        self._parts = self._parts_by_unknown()
        self._system = self._assembled()

    def system(self, worst: fmpq | None) -> Identities:
        """The system in which costᵀθ is at most `worst`, and equal to it for a bound."""
        candidate, model, system = self.candidate, self.candidate.model, self._system
        if worst is None:
            return system
        loss = float(worst) + model.offset - candidate.value
        if model.is_bound:
            level = worst / _typed(model.cost[0])
            target = combine([(fmpq(1), self._parts[KNOWN]), (level, self._parts[0])])
            return replace(system, target=target, blocks=self._blocks(candidate.worsened(loss)))
        target = system.target | {self._objective_key: worst / as_fraction(candidate.unit)}
        *blocks, slack = system.blocks
        slack = replace(slack, gram=np.array([[loss / candidate.unit]]))
        return replace(system, target=target, blocks=[*blocks, slack])

    # The way back.

    def unknowns(self, exact: Exact, worst: fmpq | None) -> list[fmpq]:
        """The model's unknowns, in an exact solution of `system(worst)`."""
        if worst is not None and self.candidate.model.is_bound:
            return [worst / _typed(self.candidate.model.cost[0])]
        return [unit * value for unit, value in zip(self._units, exact.values, strict=False)]

    def squares(
        self, exact: Exact, index: int
    ) -> Iterator[tuple[tuple[int, ...], list[fmpq], Polynomial]]:
        """Yield for each block g's factors, the weights, and Σ θ_k·s_k for the s_k to square, in x.

        For a matrix of the domain each s_k is a column, and θ counts their entries in turn.
        """
        for block, squares in zip(exact.system.blocks, exact.squares, strict=True):
            label: _Label = block.label
            if label.identity != index:
                continue
            vectors = [s for _, s in squares]
            if row_powers := self._constraints[index].marks(label.factors).tolist():
                vectors = [entry for s in vectors for entry in self._entries(index, s, row_powers)]
            weights = [label.weight * weight for weight, _ in squares]
            yield label.factors, weights, self._in_x(index, vectors)

    def multiples(self, exact: Exact, index: int) -> Iterator[tuple[int, Polynomial]]:
        """Yield each equality's place, and its multiplier in x."""
        identities = self.candidate.identities
        earlier = sum(len(t.basis) for identity in identities[:index] for t in identity.multiples)
        values = iter(exact.values[len(self._units) + earlier :])
        for t in identities[index].multiples:
            _, weight = self._multiplier(index, self._constraints[index].equality(t.index))
            terms = {key: weight * next(values) for key in keys_of(t.basis.exponents)}
            yield t.index, self._in_x(index, [{key: v for key, v in terms.items() if v}])

    def _entries(self, index: int, column: Vector, row_powers: list[int]) -> Iterator[Vector]:
        """Yield the entries of a marked column, without the scaling of the matrix's rows."""
        rows = self._packings[index].by_row(column)
        for row, power in enumerate(row_powers):
            yield {key: value / fmpq(2) ** power for key, value in rows.get(row, {}).items()}

    def _in_x(self, index: int, vectors: list[Vector]) -> Polynomial:
        """Σ θ_k · vectors[k], in monomials of the user's variables."""
        coordinates = self.candidate.coordinates
        listed = replace(
            self._constraints[index].polynomial,
            exponents=self._packings[index].exponents(key for v in vectors for key in v),
            unknowns=np.repeat(np.arange(len(vectors)), list(map(len, vectors))),
            coefficients=objects([value for vector in vectors for value in vector.values()]),
        )
        in_u = coordinates.family(index).to_monomials(listed)
        centred = in_u.scaled(-self._powers[index], self._base)
        return centred.shifted([-c for c in coordinates.centre])

    # The way there.

    def _parts_by_unknown(self) -> dict[int, Vector]:
        """What each unknown multiplies in all the polynomials, and under `KNOWN` the rest."""
        parts: dict[int, Vector] = defaultdict(dict)
        for index, constraint in enumerate(self._constraints):
            p = self.candidate.coordinates.family(index).from_monomials(constraint.polynomial)
            terms = zip(p.unknowns.tolist(), keys_of(p.exponents), p.coefficients, strict=True)
            for unknown, key, value in terms:
                parts[unknown][key + index] = value / self._sizes[index]
        return parts

    def _assembled(self) -> Identities:
        candidate, model = self.candidate, self.candidate.model
        free = [combine([(-unit, self._parts[k])]) for k, unit in enumerate(self._units)]
        values = list(candidate.unknowns / [float(unit) for unit in self._units])
        blocks = self._blocks(candidate)
        if model.is_bound:  # Its one unknown goes into the target.
            free, values = [{}], [0.0]
        elif (
            model.cost.any()
        ):  # costᵀθ + slack = worst, where the slack is a Gram matrix of size 1.
            key, unit = self._objective_key, as_fraction(candidate.unit)
            for k in np.flatnonzero(model.cost):
                free[k][key] = _typed(model.cost[k]) * self._units[k] / unit
            blocks.append(GramBlock(_Label(key), {key: fmpq(1)}, [{0: fmpq(1)}], np.ones((1, 1))))
        for index, identity in enumerate(candidate.identities):
            times = self._packings[index].product
            for t in identity.multiples:
                h, weight = self._multiplier(index, self._constraints[index].equality(t.index))
                free += [times({key: fmpq(1)}, h) for key in keys_of(t.basis.exponents)]
                values += list(t.values * self._stretch(index, t.basis) / float(weight))
        return Identities.of(self._parts[KNOWN], blocks, free, values)

    def _blocks(self, candidate: Candidate) -> list[GramBlock]:
        blocks: list[GramBlock] = []
        for index, identity in enumerate(candidate.identities):
            constraint, packing = self._constraints[index], self._packings[index]
            for gram in identity.grams:
                product = constraint.product(gram.factors)
                g, weight = self._multiplier(index, product)
                times = packing.contracted if product.rows else packing.product
                keys, stretch = self._elements(index, gram)
                if gram.face is not None:
                    basis, matrix = self._on_face(gram, keys)
                    label = _Label(index, gram.factors, weight, len(blocks))
                    blocks.append(GramBlock(label, g, basis, matrix / float(weight), times))
                    continue
                for rows, matrix in _parts(gram, is_term_sparse=bool(constraint.level)):
                    order = sorted(range(len(rows)), key=lambda k: -keys[rows[k]])
                    matrix = matrix * np.outer(stretch[rows], stretch[rows]) / float(weight)
                    matrix = matrix[np.ix_(order, order)]
                    basis = [{keys[i]: fmpq(1)} for i in rows[order]]
                    label = _Label(index, gram.factors, weight, len(blocks))
                    blocks.append(GramBlock(label, g, basis, (matrix + matrix.T) / 2, times))
        return blocks

    def _on_face(self, gram: Gram, keys: list[int]) -> tuple[list[Vector], np.ndarray]:
        """The polynomials that span a Gram matrix's face, and the matrix on them."""
        assert gram.face is not None and self._base == 2
        ((_, (matrix,)),) = gram.blocks
        basis = [
            {keys[i]: as_fraction(column[i]) for i in np.flatnonzero(column)}
            for column in gram.face.toarray().T
        ]
        return basis, (matrix + matrix.T) / 2

    def _elements(self, index: int, gram: Gram) -> tuple[list[int], np.ndarray]:
        """The keys of a basis, and the factor from each element here to the candidate's."""
        g = self._constraints[index].product(gram.factors)
        plain = gram.basis.like(localizing.unmarked(gram.basis.exponents, g))
        keys, stretch = keys_of(plain.exponents), self._stretch(index, plain)
        if not g.rows:
            return keys, stretch
        rows, _ = localizing.places(gram.basis.exponents, g.rows)
        marks = map(self._packings[index].marks, rows.tolist())
        ours = self._constraints[index].marks(gram.factors)
        theirs = self.candidate.local.constraints[index].marks(gram.factors)
        marked = [key + mark for key, mark in zip(keys, marks, strict=True)]
        return marked, stretch * 2.0 ** (ours - theirs)[rows]

    def _stretch(self, index: int, basis: Basis) -> np.ndarray:
        """The factor by which each monomial changes from the candidate's scales to those here."""
        ours = float(self._base) ** self._powers[index]
        theirs = 2.0 ** self.candidate.coordinates.powers[index]
        return ((ours / theirs) ** basis.exponents).prod(axis=1)

    def _multiplier(self, index: int, g: Polynomial) -> tuple[Vector, fmpq]:
        """g at size 1 in one identity, and the weight that undoes the scaling."""
        g = self.candidate.coordinates.family(index).from_monomials(g)
        size = fmpq(2) ** round(math.log2(np.abs(g.floats).max()))
        by_marks = {0: g}
        if g.rows:
            by_marks = {
                self._packings[index].marks(*place): entry
                for (r, s), entry in localizing.entries(g).items()
                for place in ((r, s), (s, r))
            }
        vector = {
            key + marks + index: value / size
            for marks, part in by_marks.items()
            for key, value in zip(keys_of(part.exponents), part.coefficients, strict=True)
        }
        return vector, self._sizes[index] / size


def _parts(gram: Gram, is_term_sparse: bool) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and matrix of each part of a Gram matrix that is to be rounded by itself.

    The whole has more room than its blocks, so it is split only where it decouples. But term
    sparsity leaves large ones that are mostly zeros, and those stay in their blocks.
    """
    if is_term_sparse and len(gram.members) > SMALL_ROWS:
        return [pair for stack in gram.blocks for pair in zip(*stack, strict=True)]
    matrix, pattern = gram.matrix, gram.pattern
    labels = np.zeros(len(matrix)) if pattern.all() else connected_components(pattern)[1]
    sets = (np.flatnonzero(labels == label) for label in np.unique(labels[gram.members]))
    return [(rows, matrix[np.ix_(rows, rows)]) for rows in sets]


def _tens(powers: np.ndarray) -> np.ndarray:
    """The powers of ten that are nearest to these powers of two."""
    return np.round(powers * math.log10(2)).astype(int)


def _typed(value: float) -> fmpq:
    """The shortest decimal that rounds to the float."""
    return fmpq(*Fraction(repr(float(value))).as_integer_ratio())
