"""Block diagonalisation under a finite group (Gatermann and Parrilo, 2004), and its way back.

The mean of a certificate over the group is a certificate. So it is enough to solve for one term of
each orbit, on one copy of each irreducible representation, and to match only the invariant part of
the identity. The way back takes the mean, and the gate sees an ordinary certificate.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosfw.cones import Cone, Cover, cover_of
from sosfw.polynomials import Basis, Polynomial, localizing
from sosfw.polynomials import exponents as monomial
from sosfw.sos.certificates import reynolds
from sosfw.sos.certificates.reynolds import LinearMap, Reynolds
from sosfw.sos.certificates.symmetry import image, places_of
from sosfw.sos.certificates.template import GramTerm, IdealTerm, Template
from sosfw.sos.compile.candidate import Blocks, Gram, Identity, Multiple, summed
from sosfw.sos.model import Constraint
from sosfw.sos.model.generators import Matches, fixes, matches

# An entry of a change of basis below this is what rounding leaves of 0.
_ZERO_ENTRY = 1e-15


class IndexSet(NamedTuple):
    """Some rows of the Gram matrix at the place `gram`, on which it has one PSD block."""

    gram: int
    rows: np.ndarray


@dataclass(frozen=True)
class Action:
    """What one generator does to the rows of all index sets, and to the multiples of equalities."""

    generator: Polynomial
    rows: sparse.csc_array
    multiples: LinearMap


def block_diagonalised(
    constraint: Constraint, template: Template, cones: list[Cone]
) -> "BlockDiagonalisation | None":
    """The reduction by those generators that keep the template as it is, or None if none does.

    The blocks of each Gram matrix get its cone from `cones`.
    """
    sets = [
        IndexSet(k, rows)
        for k, gram in enumerate(template.grams)
        for stack in gram.cover.stacks
        for rows in stack
    ]
    if not sets:
        return None
    actions = list(
        filter(None, (_action(constraint, template, sets, g) for g in template.generators))
    )
    try:
        return BlockDiagonalisation(constraint, template, sets, actions, cones) if actions else None
    except np.linalg.LinAlgError:
        return None


class BlockDiagonalisation:
    """A `template` on fewer and smaller terms, and the way back from its identity.

    The entries of the matrices on all index sets stand in one vector, on which the group acts.
    """

    def __init__(
        self,
        constraint: Constraint,
        template: Template,
        sets: list[IndexSet],
        actions: list[Action],
        cones: list[Cone],
    ) -> None:
        self._sets = sets
        self._generators = tuple(action.generator for action in actions)
        sizes = np.array([len(rows) for _, rows in sets])
        self._row_starts = np.cumsum([0, *sizes])
        self._entry_starts = np.cumsum([0, *sizes**2])
        self._multiple_starts = np.cumsum([0, *(len(t.basis) for t in template.multiples)])
        self._mean_of_entries = Reynolds(
            self._entry_starts[-1], list(map(self._on_entries, actions))
        )
        self._mean_of_multiples = Reynolds(
            self._multiple_starts[-1], [a.multiples for a in actions]
        )
        keys, mean_of_elements = _equalities(constraint, template, self._generators)
        # For each Gram matrix, the index set that each column of its change of basis lies in.
        self._homes: list[list[int]] = [[] for _ in template.grams]
        self.template = replace(
            template,
            grams=self._grams(template.grams, cones),
            multiples=list(self._first_multiples(template)),
            functionals=(keys, mean_of_elements.functionals.tocsr()),
        )

    def averaged(self, identity: Identity) -> Identity:
        """The mean of a reduced identity over the group, on the original bases."""
        grams = self._averaged_grams(identity.grams)
        multiples = self._averaged_multiples(identity.multiples)
        return replace(identity, grams=grams, multiples=multiples, generators=self._generators)

    def _averaged_grams(self, grams: list[Gram]) -> list[Gram]:
        entries = np.zeros(self._entry_starts[-1])
        for term, gram, homes in zip(self.template.grams, grams, self._homes, strict=True):
            assert term.change is not None
            matrix = summed(gram.blocks, term.size)
            for place in set(homes):
                columns = np.flatnonzero(np.equal(homes, place))
                change = term.change[:, columns][self._sets[place].rows]
                block = change @ matrix[np.ix_(columns, columns)] @ change.T
                entries[self._span(place)] = block.ravel()
        entries = self._mean_of_entries(entries)
        blocks: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in grams]
        for place, (k, rows) in enumerate(self._sets):
            matrix = entries[self._span(place)].reshape(len(rows), -1)
            blocks[k].append((rows, (matrix + matrix.T) / 2))
        return [replace(g, blocks=_stacked(b)) for g, b in zip(grams, blocks, strict=True)]

    def _averaged_multiples(self, multiples: list[Multiple]) -> list[Multiple]:
        pairs = zip(self.template.multiples, multiples, strict=True)
        values = np.concatenate([[], *(term.change @ t.values for term, t in pairs)])
        shares = np.split(self._mean_of_multiples(values), self._multiple_starts[1:])
        return [replace(t, values=share) for t, share in zip(multiples, shares, strict=False)]

    def _span(self, place: int) -> slice:
        """Where the entries of one index set's matrix stand."""
        return slice(self._entry_starts[place], self._entry_starts[place + 1])

    def _on_entries(self, action: Action) -> LinearMap:
        """The action on pairs of rows, from that on rows."""
        sizes = np.diff(self._row_starts)
        home = np.repeat(np.arange(len(sizes)), sizes)
        offset = np.arange(len(home)) - self._row_starts[home]
        i, j = monomial.powers_up_to(sizes[home] - 1)
        j += self._row_starts[home[i]]
        source, weights, i, j = reynolds.column_products(action.rows, i, j)
        first_entry = self._entry_starts[home] + offset * sizes[home]
        return LinearMap(source, first_entry[i] + offset[j], weights)

    def _grams(self, terms: list[GramTerm], cones: list[Cone]) -> list[GramTerm]:
        """The terms on the irreducible blocks of one index set from each orbit."""
        mean, random = self._mean_of_entries, np.random.default_rng(0)
        metric = mean(np.concatenate([np.eye(len(rows)).ravel() for _, rows in self._sets]))
        draws = mean(random.standard_normal((len(mean.orbits), reynolds.DRAWS)))
        changes: list[list[np.ndarray]] = [[] for _ in terms]
        seen: set[int] = set()
        invariants = 0.0
        for place, (k, rows) in enumerate(self._sets):
            span, shape = self._span(place), (len(rows), len(rows))
            orbits = mean.orbits[span].reshape(shape).diagonal()
            if not seen.isdisjoint(orbits.tolist()):
                continue
            seen.update(orbits.tolist())
            matrices = draws[span].T.reshape(reynolds.DRAWS, *shape)
            for block, kind in reynolds.blocks(metric[span].reshape(shape), matrices, orbits):
                change = np.zeros((len(terms[k].basis), block.shape[1]))
                change[rows] = block * (np.abs(block) > _ZERO_ENTRY)
                changes[k].append(change)
                self._homes[k] += [place] * block.shape[1]
                invariants += block.shape[1] ** 2 / kind
        if invariants != mean.vectors.shape[1]:  # Otherwise no invariant matrix was lost.
            raise np.linalg.LinAlgError
        return list(map(_on_blocks, terms, changes, cones))

    def _first_multiples(self, template: Template) -> Iterator[IdealTerm]:
        """Yield each equality's term, on the invariant multiples whose orbits begin with it."""
        vectors = self._mean_of_multiples.vectors
        firsts = np.minimum.reduceat(vectors.indices, vectors.indptr[:-1])
        spans = itertools.pairwise(self._multiple_starts)
        for t, (start, end) in zip(template.multiples, spans, strict=True):
            columns = np.flatnonzero((start <= firsts) & (firsts < end))
            yield replace(t, change=sparse.csc_array(vectors[start:end][:, columns]))


def _stacked(blocks: list[tuple[np.ndarray, np.ndarray]]) -> Blocks:
    """Single blocks, in one stack for each size."""
    stacks = []
    for size in dict.fromkeys(len(rows) for rows, _ in blocks):
        sets, matrices = zip(*(block for block in blocks if len(block[0]) == size), strict=True)
        stacks.append((np.array(sets), np.array(matrices)))
    return stacks


def _on_blocks(term: GramTerm, changes: list[np.ndarray], cone: Cone) -> GramTerm:
    """The term as a block diagonal matrix, with one block in the cone for each change of basis."""
    starts = np.cumsum([0, *(change.shape[1] for change in changes)])
    spans = itertools.pairwise(starts)
    cover = Cover.union(cover_of(cone, end - start).shifted(start) for start, end in spans)
    change = sparse.csc_array(np.hstack([np.zeros((len(term.basis), 0)), *changes]))
    return replace(term, cover=cover, change=change)


def _action(
    constraint: Constraint, template: Template, sets: list[IndexSet], g: Polynomial
) -> Action | None:
    """What the substitution g does, or None if it does not take the template to itself."""
    gram_targets = places_of(g, template)
    equality_targets = matches(g, [t.multiplier for t in template.multiples], signed=False)
    if gram_targets is None or equality_targets is None or not fixes(g, constraint.polynomial):
        return None
    if (rows := _on_rows(g, template.grams, sets, gram_targets)) is None:
        return None
    multiples = _on_multiples(g, template.multiples, equality_targets)
    return None if multiples is None else Action(g, rows, multiples)


def _on_rows(
    g: Polynomial, grams: list[GramTerm], sets: list[IndexSet], targets: Matches
) -> sparse.csc_array | None:
    """The matrix of g on the rows of all index sets, if it takes each set onto another."""
    pairs = zip(grams, targets, strict=True)
    maps = [_between(g, gram.basis, grams[k].basis) for gram, (k, _) in pairs]
    starts = np.cumsum([0, *(len(rows) for _, rows in sets)])
    unreached = {(k, np.sort(rows).tobytes()): place for place, (k, rows) in enumerate(sets)}
    parts = []
    for start, (k, rows) in zip(starts, sets, strict=False):
        source, target, weights = maps[k]
        target_gram, factor = targets[k]
        offsets = np.full(len(grams[k].basis), -1)
        offsets[rows] = np.arange(len(rows))
        inside = offsets[source] >= 0
        reached = np.unique(target[inside]).astype(rows.dtype)
        if (home := unreached.pop((target_gram, reached.tobytes()), None)) is None:
            return None
        order = np.argsort(sets[home].rows)
        target = starts[home] + order[np.searchsorted(reached, target[inside])]
        parts.append(
            LinearMap(start + offsets[source[inside]], target, weights[inside] * factor**0.5)
        )
    source, target, weights = LinearMap.joined(parts)
    return sparse.csc_array((weights, (target, source)), (starts[-1],) * 2)


def _on_multiples(g: Polynomial, multiples: list[IdealTerm], targets: Matches) -> LinearMap | None:
    """g on the coefficients of all the equalities' multipliers, if their bases hold the images."""
    starts = np.cumsum([0, *(len(t.basis) for t in multiples)])
    parts = []
    for start, t, (k, factor) in zip(starts, multiples, targets, strict=False):
        source, target, weights = _between(g, t.basis, multiples[k].basis)
        if (target < 0).any():
            return None
        parts.append(LinearMap(start + source, starts[k] + target, weights * factor))
    return LinearMap.joined(parts)


def _between(g: Polynomial, source: Basis, target: Basis) -> LinearMap:
    """g on one basis, in the elements of another. One that is missing there has the place -1."""
    which, exponents, weights = image(g, source)
    order = np.argsort(target.keys)
    places = monomial.find(target.keys[order], monomial.keys(exponents))
    return LinearMap(which, np.append(order, -1)[places], weights)


def _equalities(
    constraint: Constraint, template: Template, generators: tuple[Polynomial, ...]
) -> tuple[np.ndarray, Reynolds]:
    """The sorted keys of all that the identity and its images hold, and the mean on those."""
    support = _support(constraint, template)
    while True:
        support = support[np.argsort(support.keys)]
        maps = [_between(g, support, support) for g in generators]
        if all((one.target >= 0).all() for one in maps):
            return support.keys, Reynolds(len(support), maps)
        images = [image(g, support).exponents for g in generators]
        support = support.like(np.vstack([support.exponents, *images])).closed()


def _support(constraint: Constraint, template: Template) -> Basis:
    """Every element that a term of the identity can make."""
    parts = [template.family.from_monomials(constraint.polynomial).exponents]
    for gram in template.grams:
        for sets in gram.cover.stacks:
            i, j = (sets[:, places].ravel() for places in np.triu_indices(sets.shape[1]))
            _, first = np.unique(gram.basis.keys[i] + gram.basis.keys[j], return_index=True)
            products = gram.basis.exponents[i[first]] + gram.basis.exponents[j[first]]
            parts += localizing.reached(products, gram.multiplier)
    for t in template.multiples:
        parts += [t.basis.exponents + term for term in t.multiplier.exponents]
    return template.family.like(np.vstack(parts)).closed()
