"""Coefficient matching: from templates to a conic problem, and back.

There is one equality for each element of the basis's family, in each constraint:

    Σ g·vᵀQv + Σ h·t + Σ w·(a product) - (the terms of p with unknowns) = (the known terms of p).

The solver's variable holds, in order: the unknowns, the coefficients of each t, the weights w, the
slack of a cutoff, and the lowered Gram matrices. A cutoff is one more equality, the last.
Powers of two bring each p, g and h, each unknown and the objective to unit size.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosfw import clock
from sosfw.cones import PSD, Cover
from sosfw.errors import ModelError
from sosfw.polynomials import Monomials, localizing
from sosfw.polynomials.evaluation import Powers
from sosfw.polynomials.exponents import DTYPE, find, log_scales
from sosfw.polynomials.polynomial import KNOWN
from sosfw.sdp.lowering import Lowering, lower
from sosfw.solvers import ConicProblem
from sosfw.sos.certificates.products import WeightedProducts
from sosfw.sos.certificates.reynolds import column_products
from sosfw.sos.certificates.template import GramTerm, IdealTerm, Template
from sosfw.sos.compile.candidate import Blocks, Gram, Identity, Multiple, objective_unit
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Model

# A product's weight below this, at unit size, is what a solver leaves of 0.
_ZERO_WEIGHT = 1e-9
# A sum this small against its terms is what rounding leaves of 0.
_CANCELLED = 1e-12
# A multiplier this small against its terms is 0 at a point. Local descent is as accurate as this.
_TOUCHED = 1e-7


class _Entries(NamedTuple):
    """Entries of the equalities. Rows are monomials' keys at first. `KNOWN` is the right side."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


_NO_ENTRIES = _Entries(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


class _Equalities(NamedTuple):
    """What one constraint matches: these sorted keys, or under a group these sums of them."""

    keys: np.ndarray
    functionals: sparse.csr_array | None

    @property
    def height(self) -> int:
        return len(self.keys) if self.functionals is None else self.functionals.shape[1]


class Matching:
    """The conic problem of a model in u, and the reading of its solutions."""

    def __init__(self, model: Model, coordinates: Coordinates, templates: list[Template]) -> None:
        self._model, self._coordinates, self._templates = model, coordinates, templates
        # All Gram matrices are lowered together, as the diagonal blocks of one.
        sizes = [gram.size for template in templates for gram in template.grams]
        self._gram_starts = np.cumsum([0, *sizes])
        self._lowering = self._lowered()
        self._cutoff = min((template.cutoff for template in templates), default=math.inf)

        coefficients = sum(t.size for template in templates for t in template.multiples)
        weights = sum(len(t.products.factors) for t in templates if t.products)
        slacks = int(math.isfinite(self._cutoff))
        self._first_weight = len(model.cost) + coefficients
        self._first_lowered = self._first_weight + weights + slacks

        self._equalities: list[_Equalities] = []
        self.problem = self._assembled()

    def unknowns(self, x: np.ndarray) -> np.ndarray:
        """The values of the model's unknowns in a solution."""
        return np.ldexp(x[: len(self._model.cost)], self._coordinates.unknowns)

    def identities(self, x: np.ndarray, y: np.ndarray) -> list[Identity]:
        """Each constraint's identity and moments, from a primal and a dual solution."""
        stacks = iter(self._blocks(x[self._first_lowered :]))
        coefficients = _Cursor(x[len(self._model.cost) :])
        weights, duals = _Cursor(x[self._first_weight :]), _Cursor(-y)
        identities = []
        for index, template in enumerate(self._templates):
            size = 2.0 ** self._coordinates.sizes[index]
            grams = [_gram(term, next(stacks), size / _size(term)) for term in template.grams]
            if template.is_on_a_face:
                pairs = zip(grams, template.grams, strict=True)
                grams = [replace(gram, face=term.change) for gram, term in pairs]
            if products := template.products:
                grams += self._used_products(index, products, weights.take(len(products.factors)))
            multiples = [
                Multiple(t.index, t.basis, coefficients.take(t.size) * size / _size(t))
                for t in template.multiples
            ]
            equalities = self._equalities[index]
            moments = duals.take(equalities.height)
            if equalities.functionals is not None:
                moments = equalities.functionals @ moments
            identities.append(Identity(grams, multiples, equalities.keys, moments))
        return identities

    def evaluation(self, points: np.ndarray) -> np.ndarray:
        """The functional on the variable that sums every Gram term over these points of u."""
        lowering, elements = self._lowering, []
        for gram in (gram for template in self._templates for gram in template.grams):
            terms = Powers(gram.multiplier.exponents)(points) * gram.multiplier.floats / _size(gram)
            is_touched = terms.sum(axis=1) < _TOUCHED * np.abs(terms).sum(axis=1)
            roots = np.sqrt(np.where(is_touched, 0, terms.sum(axis=1)))
            intervals = getattr(gram.basis, "intervals", ())
            values = Powers(gram.basis.exponents, intervals)(points) * roots[:, None]
            elements.append(values if gram.change is None else values @ gram.change)
        products = sum(v[lowering.rows] * v[lowering.columns] for v in np.hstack(elements))
        places = self._first_lowered + lowering.variables
        return np.bincount(places, lowering.weights * products, self.problem.layout.size)

    # The way there.

    def _lowered(self) -> Lowering:
        grams = [(k, gram) for k, template in enumerate(self._templates) for gram in template.grams]
        placed = zip(grams, self._gram_starts, strict=False)
        cover = Cover.union(gram.cover.shifted(start) for (_, gram), start in placed)
        if not len(cover.dominant):
            return lower(cover, None)
        # Diagonal dominance is meant in the user's coordinates, and it changes with the scales.
        logs = []
        for k, gram in grams:
            marks = self._model.constraints[k].marks(gram.factors)
            logs.append(_log_scales(gram, np.r_[self._coordinates.powers[k], marks]))
        return lower(cover, 2.0 ** np.concatenate(logs))

    def _assembled(self) -> ConicProblem:
        parts, height = [_NO_ENTRIES], 0
        for template, by_key in zip(self._templates, self._entries_by_key(), strict=True):
            equalities, entries = _numbered(template, by_key)
            parts.append(entries._replace(rows=entries.rows + height))
            self._equalities.append(equalities)
            height += equalities.height
        rows, columns, values = _joined(parts)
        if not np.isfinite(values).all() or not values.all():
            raise ModelError("The coefficients span more orders of magnitude than floats have.")
        if math.isfinite(self._cutoff):
            rows, columns, values = _joined([_Entries(rows, columns, values), self._cut(height)])
            height += 1

        layout = self._lowering.layout
        nonnegative = layout.nonnegative + self._first_lowered - self._first_weight
        layout = replace(layout, free=self._first_weight, nonnegative=nonnegative)
        is_known = columns == KNOWN
        places = rows[~is_known].astype(np.int32), columns[~is_known].astype(np.int32)
        A = sparse.csr_array((values[~is_known], places), shape=(height, layout.size))
        A.eliminate_zeros()
        b = np.bincount(rows[is_known], -values[is_known], height).astype(float)
        cost = np.ldexp(self._model.cost, self._coordinates.unknowns)
        unit = objective_unit(self._model, self._coordinates)
        c = np.r_[cost / unit, np.zeros(layout.size - len(cost))]
        return ConicProblem(c, A, b, layout, self._model.offset / unit)

    def _cut(self, row: int) -> _Entries:
        """The equality γ + slack = cutoff, where the bound γ is the first unknown."""
        cutoff = np.ldexp(self._cutoff, -self._coordinates.unknowns[0])
        columns = np.array([0, self._first_lowered - 1, KNOWN])
        return _Entries(np.full(3, row), columns, np.array([1.0, 1.0, -cutoff]))

    def _entries_by_key(self) -> Iterator[_Entries]:
        """Yield each constraint's entries, with the keys of monomials for rows."""
        shares = zip(self._gram_starts, self._lowered_by_gram(), strict=False)
        next_coefficient, next_weight = len(self._model.cost), self._first_weight
        for index, template in enumerate(self._templates):
            parts = [self._polynomial_entries(index)]
            for t in template.multiples:
                which, keys, values = _products(t, np.arange(t.size))
                parts.append(_Entries(keys, next_coefficient + which, values))
                next_coefficient += t.size
            for gram, (start, share) in zip(template.grams, shares, strict=False):
                clock.watch()
                parts.append(self._gram_entries(gram, start, share))
            if products := template.products:
                parts.append(
                    _Entries(products.keys, next_weight + products.owners, products.values)
                )
                next_weight += len(products.factors)
            yield _joined(parts)

    def _polynomial_entries(self, index: int) -> _Entries:
        family = self._templates[index].family
        p = family.from_monomials(self._model.constraints[index].polynomial)
        log_sizes = np.append(self._coordinates.unknowns, 0)  # The last is that of `KNOWN`.
        shifts = log_sizes[p.unknowns] - self._coordinates.sizes[index]
        return _Entries(p.keys, p.unknowns, -np.ldexp(p.floats, shifts))

    def _gram_entries(self, gram: GramTerm, start: int, share: np.ndarray) -> _Entries:
        lowering = self._lowering
        i, j = lowering.rows[share] - start, lowering.columns[share] - start
        which, keys, values = _products(gram, i, j)
        places = share[which]
        columns = self._first_lowered + lowering.variables[places]
        return _Entries(keys, columns, lowering.weights[places] * values)

    def _lowered_by_gram(self) -> list[np.ndarray]:
        """For each Gram matrix, the places of its entries among those of the lowering."""
        owners = np.searchsorted(self._gram_starts, self._lowering.rows, "right")
        ends = np.cumsum(np.bincount(owners, minlength=len(self._gram_starts)))[1:-1]
        return np.split(np.argsort(owners, kind="stable"), ends)

    # The way back.

    def _blocks(self, x: np.ndarray) -> list[Blocks]:
        """The blocks of each Gram matrix, from the lowered part of a solution."""
        starts = self._gram_starts
        by_gram: list[Blocks] = [[] for _ in starts[1:]]
        for sets, matrices in self._lowering.pieces(x):
            owners = np.searchsorted(starts, sets[:, 0], "right")
            ends = np.searchsorted(owners, np.arange(len(starts)), "right")
            for k in np.flatnonzero(np.diff(ends)):
                share = slice(ends[k], ends[k + 1])
                by_gram[k].append((sets[share] - starts[k], matrices[share]))
        return by_gram

    def _used_products(
        self, index: int, products: WeightedProducts, weights: np.ndarray
    ) -> list[Gram]:
        """Each product that has a weight, as a Gram matrix on the constant alone."""
        units = 2.0 ** (self._coordinates.sizes[index] - products.log_sizes)
        one = Monomials(np.zeros((1, len(self._model.variables)), DTYPE))
        only_row = np.zeros((1, 1), dtype=int)
        grams = []
        for k in np.flatnonzero(weights > _ZERO_WEIGHT):
            matrix = np.full((1, 1, 1), weights[k] * units[k])
            grams.append(Gram(products.factors[k], one, PSD(), [(only_row, matrix)]))
        return grams


class _Cursor:
    """Hands out an array, one stretch after another."""

    def __init__(self, values: np.ndarray) -> None:
        self._rest = values

    def take(self, count: int) -> np.ndarray:
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken


def _joined(parts: list[_Entries]) -> _Entries:
    return _Entries(*map(np.concatenate, zip(*parts, strict=True)))


def _gram(term: GramTerm, blocks: Blocks, factor: float) -> Gram:
    scaled = [(sets, matrices * factor) for sets, matrices in blocks]
    return Gram(term.factors, term.basis, term.cone, scaled)


def _numbered(template: Template, by_key: _Entries) -> tuple[_Equalities, _Entries]:
    """One constraint's equalities, and its entries with the rows numbered from 0."""
    if template.functionals is None:
        keys, rows = np.unique(by_key.rows, return_inverse=True)
        return _Equalities(keys, None), by_key._replace(rows=rows)
    keys, functionals = template.functionals
    columns, values = by_key.columns, by_key.values
    shape = functionals.shape[0], columns.max(initial=0) + 1 - KNOWN
    places = find(keys, by_key.rows), columns - KNOWN
    sums = functionals.T @ sparse.csr_array((values, places), shape)
    sizes = abs(functionals.T) @ sparse.csr_array((np.abs(values), places), shape)
    sums = sums.multiply(abs(sums) > _CANCELLED * sizes).tocoo()
    sums.eliminate_zeros()
    met, rows = np.unique(sums.row, return_inverse=True)
    return _Equalities(keys, functionals[:, met]), _Entries(rows, sums.col + KNOWN, sums.data)


def _products(term: GramTerm | IdealTerm, *elements: np.ndarray) -> tuple[np.ndarray, ...]:
    """The terms of the multiplier at unit size times some elements: which, key and value."""
    if term.change is None:
        which, keys, values = localizing.products(term.basis, term.multiplier, *elements)
        return which, keys, values / _size(term)
    owners, weights, *rows = column_products(term.change, *elements)
    which, keys, values = localizing.products(term.basis, term.multiplier, *rows)
    return owners[which], keys, weights[which] * values / _size(term)


def _log_scales(gram: GramTerm, powers: np.ndarray) -> np.ndarray:
    """log₂ of the scale of each row. A combination of elements takes that of its first."""
    logs = log_scales(gram.basis.exponents, powers)
    return logs if gram.change is None else logs[gram.change.indices[gram.change.indptr[:-1]]]


def _size(term: GramTerm | IdealTerm) -> float:
    """The power of two that is nearest to the multiplier's largest coefficient."""
    g = term.basis.from_monomials(term.multiplier)
    return float(2.0 ** np.round(np.log2(np.abs(g.floats).max())))
