"""Find the flips of signs and the permutations of variables that fix a constraint.

The permutations are automorphisms of a graph with a vertex for each variable, term and polynomial,
and one for each power above 1. What is found is checked before it is used.
"""

from dataclasses import replace

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.substitution import permuting
from sosfw.sos.model import Constraint
from sosfw.sos.model.generators import fixes, takes

# The kinds of polynomial in a constraint. One of the last kind, as an equality, has no sign.
_STATED, _INEQUALITY, _UNSIGNED = range(3)
# The last bits of a coefficient, which rounding may have changed, do not tell terms apart.
_IGNORED_BITS = 12


def found(constraint: Constraint) -> list[Polynomial]:
    """Generators of the group of permutations that fix the constraint. There may be none."""
    p, used = constraint.polynomial, constraint.used
    if not _may_move(p, used):
        return []
    graph = _TermGraph(constraint)
    colours = graph.refined_colours()
    if len(set(colours[used].tolist())) == len(used):
        return []
    # Most often every permutation that keeps the colours will do, and then no search is needed.
    swaps = _swaps(constraint, colours)
    if all(fixes(g, p) and takes(g, constraint.domain, constraint.domain) for g in swaps):
        return swaps
    unused = np.setdiff1d(np.arange(len(colours)), used)
    colours[unused] = _hashed(unused + 1)
    return [permuting(p.variables, targets) for targets in graph.automorphisms(colours)]


class _TermGraph:
    """The terms of a constraint and of its domain, each with a label, linked to their variables."""

    def __init__(self, constraint: Constraint) -> None:
        p, domain = constraint.polynomial, constraint.domain
        polynomials = [p, *domain]
        self._count = len(p.variables)
        self._kinds = np.full(len(polynomials), _UNSIGNED)
        self._kinds[: 1 + len(domain.inequalities)] = _INEQUALITY
        self._kinds[0] = _STATED
        self._owners = np.repeat(np.arange(len(polynomials)), [len(q.keys) for q in polynomials])

        # The domain's polynomials have no size, so each is divided by its largest coefficient.
        values = np.concatenate([p.floats, *(q.floats / np.abs(q.floats).max() for q in domain)])
        kinds = self._kinds[self._owners]
        values = np.where(kinds == _UNSIGNED, np.abs(values), values)
        marks = np.concatenate(list(map(_marks, polynomials)))
        self._labels = _hashed(_leading_bits(values) + marks + kinds)

        powers = np.vstack([q.powers for q in polynomials])
        self._term, self._variable = np.nonzero(powers)
        self._power = powers[self._term, self._variable].astype(np.int64)

    def refined_colours(self) -> np.ndarray:
        """A colour for each variable that no automorphism changes.

        Each round hashes a variable's colour with its neighbours', until that tells no more apart.
        """
        colours = np.zeros(self._count, dtype=np.int64)
        before, distinct = 0, 1
        while before < distinct < self._count:
            terms = self._labels.copy()
            np.add.at(terms, self._term, _hashed(colours[self._variable] + self._power))
            np.add.at(colours, self._variable, _hashed(terms[self._term] + self._power))
            before, distinct = distinct, len(set(colours.tolist()))
        return colours

    def automorphisms(self, colours: np.ndarray) -> list[np.ndarray]:
        """The variables' targets under generators of the group, by Junttila and Kaski's bliss."""
        from igraph import Graph  # This takes most of a second.

        # The vertices are the variables, the terms, the polynomials, and the powers above 1.
        first_term = self._count
        first_polynomial = first_term + len(self._owners)
        first_power = first_polynomial + len(self._kinds)
        is_high = self._power > 1
        terms = first_term + self._term
        powers = first_power + np.arange(is_high.sum())
        edges = [
            (self._variable[~is_high], terms[~is_high]),
            (self._variable[is_high], powers),
            (powers, terms[is_high]),
            (first_term + np.arange(len(self._owners)), first_polynomial + self._owners),
        ]
        sorts = [colours, self._labels, self._kinds, self._power[is_high]]
        numbered = (np.unique(labels, return_inverse=True)[1] for labels in sorts)
        every = np.concatenate([len(sorts) * numbers + k for k, numbers in enumerate(numbered)])
        graph = Graph(len(every), np.hstack(edges).T.tolist())
        images = (
            np.array(g[: self._count]) for g in graph.automorphism_group(color=every.tolist())
        )
        return [targets for targets in images if (targets != np.arange(self._count)).any()]


def _swaps(constraint: Constraint, colours: np.ndarray) -> list[Polynomial]:
    """Generators of all the permutations that keep the colours: a swap and a cycle for each."""
    used, generators = constraint.used, []
    for colour in np.unique(colours[used]):
        alike = used[colours[used] == colour]
        cycles = [alike[:2]] if len(alike) >= 2 else []
        if len(alike) > 2:
            cycles.append(alike)
        for cycle in cycles:
            targets = np.arange(len(colours))
            targets[cycle] = np.roll(cycle, 1)
            generators.append(permuting(constraint.polynomial.variables, targets))
    return generators


def flips(constraint: Constraint) -> list[Polynomial]:
    """Generators of the changes of sign that fix a constraint."""
    p, domain = constraint.polynomial, constraint.domain
    count = len(p.variables)
    invariant = [q.powers for q in (p, *domain.limits)]
    invariant += [h.powers + h.powers[0] for h in domain.equalities]
    units = np.eye(count, dtype=p.exponents.dtype)
    left = np.unpackbits(parities(np.vstack(invariant), units), axis=1, count=count)
    identity = permuting(p.variables, np.arange(count))
    ones = identity.coefficients
    return [
        replace(identity, coefficients=np.where(left[:, j], -ones, ones))
        for j in constraint.used
        if left[j, j]
    ]


def parities(invariant: np.ndarray, monomials: np.ndarray) -> np.ndarray:
    """What is left of each monomial's parities, as bits, modulo sums of those in `invariant`.

    This is Gaussian elimination modulo 2.
    """
    span = np.packbits(monomial.distinct(invariant & 1), axis=1)
    left = np.packbits(monomials & 1, axis=1)
    for column in range(invariant.shape[1]):
        byte, bit = column // 8, 0b1000_0000 >> column % 8
        odd = np.flatnonzero(span[:, byte] & bit)
        if len(odd):
            pivot = span[odd[0]].copy()
            span[odd] ^= pivot
            left[(left[:, byte] & bit) != 0] ^= pivot
    return left


def _may_move(p: Polynomial, used: np.ndarray) -> bool:
    """A quick look, which most problems fail: whether two variables have the same terms in p."""
    hashes = _hashed(_leading_bits(p.floats) + _marks(p))
    sums = np.einsum("i,ij->j", hashes, p.powers, dtype=np.int64)  # far quicker than @ on integers
    return len(set(sums[used].tolist())) < len(used)


def _marks(p: Polynomial) -> np.ndarray:
    """A hash of what else tells terms apart: the unknown, and the entry of a matrix."""
    entries = p.exponents[:, len(p.variables) :] @ _hashed(np.arange(1, p.rows + 1))
    return _hashed(entries + p.unknowns + 5)  # Any offset would do that keeps the sum off 0.


def _leading_bits(values: np.ndarray) -> np.ndarray:
    return (values.view(np.int64) + 2 ** (_IGNORED_BITS - 1)) >> _IGNORED_BITS


def _hashed(values: np.ndarray) -> np.ndarray:
    """Integers mixed by two odd multipliers and a shift, so that their sums seldom collide."""
    values = values.astype(np.int64) * 0x2545F4914F6CDD1D
    return (values ^ (values >> 29)) * 0x5851F42D4C957F2D
