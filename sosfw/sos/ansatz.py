"""The shape of a certificate: a basis and index sets for each Gram matrix, before any numbers."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from flint import fmpq

from sosfw import memory
from sosfw.cones import PSD, BlockFW2, Cone, Cover
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, bases, reduction
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.cliques import chordal_cliques
from sosfw.polynomials.polynomial import KNOWN, objects
from sosfw.sos.constraint import Constraint

_WAY_OUT = (
    "Lower the degree, pass a smaller basis=, use sparse=True if few variables interact, or let "
    "sosfw.tighten grow a basis."
)


@dataclass(frozen=True, eq=False)
class Gram:
    """The term g · vᵀQv.

    Attributes:
        factors: The domain's inequalities whose product is g. None at all for σ₀.
        multiplier: g, with columns for a matrix's rows too.
        basis: v.
        cone: The cone of Q. An automatic partition has been replaced by its groups.
        cover: That cone's index sets, split by sign symmetry.
    """

    factors: tuple[int, ...]
    multiplier: Polynomial
    basis: np.ndarray
    cone: Cone = PSD()
    cover: Cover = Cover(())


@dataclass(frozen=True, eq=False)
class Multiple:
    """The term h · t, where h is the domain's equality `index`, and t any sum of `basis`."""

    index: int
    multiplier: Polynomial
    basis: np.ndarray


@dataclass(frozen=True, eq=False)
class Ansatz:
    grams: list[Gram]
    multiples: list[Multiple]


def reduced(constraint: Constraint) -> Ansatz:
    """The bases after reduction, with no cones yet."""
    if constraint._cone is None:
        return Ansatz([], [])
    p, cliques = constraint._polynomial, _cliques(constraint)
    multiples = [
        Multiple(index, _widened(h, p), _by_rows(_full(p, _home(h, cliques), room), p.rows, 2))
        for index, h in enumerate(constraint._domain.equalities)
        if (room := constraint._degree - h.degree) >= 0
    ]
    grams = list(_candidates(constraint, cliques))
    size = max(len(gram.basis) for gram in grams)
    cost = sum(400 * len(g.basis) ** 2 * (1 + len(g.multiplier.keys) // 8) for g in grams)
    memory.require(cost, f"A Gram matrix on {size:,} monomials", _WAY_OUT)
    ansatz = Ansatz(grams, multiples)
    return ansatz if constraint._basis is not None else pruned(constraint, ansatz)


def pruned(constraint: Constraint, ansatz: Ansatz) -> Ansatz:
    """Without the monomials whose diagonal entries must be zero."""
    made = [(monomial.keys(t.basis)[:, None] + t.multiplier.keys).ravel() for t in ansatz.multiples]
    support, grams = np.concatenate([constraint._polynomial.keys, *made]), ansatz.grams
    kept = reduction.zero_diagonal([g.basis for g in grams], [g.multiplier for g in grams], support)
    return replace(ansatz, grams=[replace(g, basis=b) for g, b in zip(grams, kept, strict=True)])


def with_cones(constraint: Constraint, ansatz: Ansatz, cones: list[Cone]) -> Ansatz:
    """Give each Gram matrix its cone, then split by sign symmetry."""
    grams, multiples = ansatz.grams, ansatz.multiples
    if not grams:
        return ansatz
    # t·h must be invariant, so a monomial of t is judged together with one term of h.
    judged = [g.basis for g in grams] + [t.basis + t.multiplier.exponents[0] for t in multiples]
    labels = np.zeros(sum(map(len, judged)), dtype=int)
    if constraint._symmetry:
        invariant = [constraint._polynomial.exponents, *(g.multiplier.exponents for g in grams)]
        invariant += [t.multiplier.exponents + t.multiplier.exponents[0] for t in multiples]
        labels = reduction.sign_classes(np.vstack(invariant), np.vstack(judged))
    own = np.split(labels, np.cumsum(list(map(len, judged)))[:-1])
    return Ansatz(
        [
            replace(gram, cone=cone, cover=_cover(gram, cone, label))
            for gram, cone, label in zip(grams, cones, own, strict=False)
            if len(gram.basis)
        ],
        [
            replace(t, basis=t.basis[label == 0])
            for t, label in zip(multiples, own[len(grams) :], strict=True)
        ],
    )


def _cover(gram: Gram, cone: Cone, labels: np.ndarray) -> Cover:
    size = len(gram.basis)
    if isinstance(cone, BlockFW2) and cone._size() not in (0, size):
        which = "a multiplier's Gram matrix" if gram.factors else "the Gram matrix"
        raise ModelError(
            f"The partition of {cone} has {cone._size()} rows, but after basis reduction {which} "
            f"has {size}. Use blocks= or max_size=, which fit any size, or fix basis=."
        )
    cover = cone._cover(size).split(labels)
    widest = cover.stacks[-1]
    if size > 700 and widest.shape[1] > 100:
        # The solver would say the same, but only once the whole problem had been built.
        keys = monomial.keys(gram.basis[widest[0]])
        sample = np.random.default_rng(0).permutation(keys)[: 3_000_000 // len(keys)]
        count = len(np.flatnonzero(np.diff(np.sort(keys[:, None] + sample, axis=None))))
        what = f"A Gram matrix on {size:,} monomials, with over {count:,} equalities,"
        memory.require(2 * count**2, what, _WAY_OUT)
    return cover


def _cliques(constraint: Constraint) -> list[list[int]]:
    if not constraint._sparse:
        return [constraint._used.tolist()]
    term, variable = np.nonzero(constraint._polynomial.powers)
    together = np.split(variable, np.flatnonzero(np.diff(term)) + 1)
    groups = [*together, *(g.used for g in constraint._domain)]
    return chordal_cliques(group.tolist() for group in groups) or [[]]


def _home(g: Polynomial, cliques: list[list[int]]) -> list[int]:
    """The largest clique that holds the variables of g, or none."""
    needed = set(g.used.tolist())
    return max((clique for clique in cliques if needed.issubset(clique)), key=len, default=[])


def _candidates(constraint: Constraint, cliques: list[list[int]]) -> Iterator[Gram]:
    p, domain, degree = constraint._polynomial, constraint._domain, constraint._degree
    quotient = constraint._movable and len(cliques) == 1
    equalities = list(domain.equalities) if quotient else []
    one = Polynomial(p.variables, 0 * _full(p, [], 0), np.array([KNOWN]), objects([fmpq(1)]))
    if constraint._basis is not None:
        plain = [constraint._basis]
    elif domain:
        plain = [reduction.modulo(_full(p, own, degree // 2), equalities) for own in cliques]
    else:
        plain = list(_newton_bases(p, cliques))
    for basis in plain:
        yield Gram((), _widened(one, p), _by_rows(basis, p.rows, 1))
    for factors in _factor_lists(constraint):
        g = reduce(Polynomial.__mul__, (domain.inequalities[k] for k in factors))
        if (home := _home(g, cliques)) or not len(g.used):
            basis = reduction.modulo(_full(p, home, (degree - g.degree) // 2), equalities)
            yield Gram(factors, _widened(g, p), _by_rows(basis, p.rows, 1))


def _factor_lists(constraint: Constraint) -> Iterator[tuple[int, ...]]:
    degrees = [g.degree for g in constraint._domain.inequalities]
    lengths = range(1, min(constraint._products, len(degrees), max(constraint._degree, 1)) + 1)
    count = sum(math.comb(len(degrees), length) for length in lengths)
    what = f"A certificate with {memory.readable(count)} products of inequalities"
    memory.require(50_000 * count, what, "Lower products=.")
    for length in lengths:
        for factors in itertools.combinations(range(len(degrees)), length):
            if sum(degrees[k] for k in factors) <= constraint._degree:
                yield factors


def _newton_bases(p: Polynomial, cliques: list[list[int]]) -> Iterator[np.ndarray]:
    """A square's Newton polytope lies in half that of the sum, or of a matrix's diagonal."""
    support = p.powers[(p.exponents[:, len(p.variables) :] != 1).all(axis=1)]
    degrees = support.sum(axis=1)
    for clique in cliques:
        inside = support[:, clique]
        yield _spread(bases.newton_candidates(inside[inside.sum(axis=1) == degrees]), clique, p)


def _full(p: Polynomial, clique: list[int], degree: int) -> np.ndarray:
    return _spread(bases.graded(len(clique), degree), clique, p)


def _spread(exponents: np.ndarray, clique: list[int], p: Polynomial) -> np.ndarray:
    spread = np.zeros((len(exponents), len(p.variables)), monomial.DTYPE)
    spread[:, clique] = exponents
    return spread


def _by_rows(basis: np.ndarray, rows: int, power: int) -> np.ndarray:
    """For a matrix, the basis times each y_r (that is I ⊗ v), or times each y_r·y_s."""
    if not rows:
        return basis
    factors = np.eye(rows, dtype=monomial.DTYPE)
    if power == 2:
        factors = factors[np.array(np.triu_indices(rows))].sum(axis=0, dtype=monomial.DTYPE)
    return np.hstack([np.tile(basis, (len(factors), 1)), np.repeat(factors, len(basis), axis=0)])


def _widened(g: Polynomial, p: Polynomial) -> Polynomial:
    return replace(g, exponents=np.pad(g.exponents, ((0, 0), (0, p.rows)))) if p.rows else g
