"""Term sparsity: two monomials share a block only if their product meets a term that is in play.

At first those are the terms of the problem, and the squares of the basis. Each level extends every
graph to a chordal one, and what its cliques make is in play for the next (Wang, Magron and
Lasserre's TSSOS). Once that adds nothing, connected components take the place of cliques. They end
at the blocks of sign symmetry, so the last level loses nothing. Where it can, the first level makes
do with the monomials whose squares are terms of the problem, and their divisors.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from sosfw.cones import BlockFW2, Cover
from sosfw.polynomials import Monomials, Polynomial, localizing
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.evaluation import Powers
from sosfw.sos.certificates.reduction import multiple_keys, products
from sosfw.sos.certificates.sparsity import chordal_cliques
from sosfw.sos.certificates.template import GramTerm, Template
from sosfw.sos.model import Constraint


def thinned(constraint: Constraint, template: Template) -> Template:
    """The template at the constraint's level, or at the last one."""
    if not constraint.level:
        return template
    *_, template = template, *islice(levels(constraint, template), constraint.level)
    if isinstance(constraint.cone, BlockFW2):
        return template  # Each Gram matrix has its own partition, so no clique repeats another.
    return replace(template, grams=_without_repeats(template.grams))


def levels(constraint: Constraint, whole: Template) -> Iterator[Template]:
    """Yield the template at each level from 1. Each holds every certificate of the one before."""
    if not isinstance(whole.family, Monomials) or not whole.grams:
        return
    support = _problem_terms(constraint, whole)
    rows = _core(whole, support)
    if sum(map(len, rows)) < sum(len(gram.basis) for gram in whole.grams):
        support = _union([support, _divisors(constraint.polynomial)])
    is_chordal, last_shape = True, None
    while True:
        support = _union([support, *_squares(whole, rows)])
        template = _level(whole, rows, support, is_chordal)
        if (shape := _shape(template)) != last_shape:
            yield template
        elif is_chordal:
            is_chordal = False
        else:
            return
        last_shape = shape
        support = _union([support, *_terms_made(template)])
        rows = _all_rows(whole)


def _problem_terms(constraint: Constraint, whole: Template) -> np.ndarray:
    """The sorted keys of the terms of the polynomial, and of the domain's."""
    of_equalities = [t.multiplier.keys for t in whole.multiples]
    limits = (gram.multiplier for gram in whole.grams if gram.factors)
    of_limits = [monomial.keys(localizing.unmarked(g.exponents, g)) for g in limits]
    return _union([constraint.polynomial.keys, *of_equalities, *of_limits])


def _squares(whole: Template, rows: list[np.ndarray]) -> list[np.ndarray]:
    """The keys of the squares of these rows of σ₀."""
    pairs = zip(whole.grams, rows, strict=True)
    return [2 * gram.basis.keys[chosen] for gram, chosen in pairs if not gram.factors]


def _level(
    whole: Template, rows: list[np.ndarray], support: np.ndarray, is_chordal: bool
) -> Template:
    """The template whose blocks and multiples are those that meet `support`."""
    grams = [
        replace(gram, cliques=_cliques(gram, chosen, support, is_chordal))
        for gram, chosen in zip(whole.grams, rows, strict=True)
    ]
    multiples = [
        replace(t, basis=t.basis[_meets(support, multiple_keys(t))]) for t in whole.multiples
    ]
    return replace(whole, grams=grams, multiples=multiples)


def _shape(template: Template) -> tuple[Any, ...]:
    """What tells one level from the next."""
    covers = (gram.cliques for gram in template.grams if gram.cliques)
    blocks = [[sets.tobytes() for sets in cover.stacks] for cover in covers]
    return blocks, [len(t.basis) for t in template.multiples]


def _terms_made(template: Template) -> Iterator[np.ndarray]:
    """Yield the keys of what a level's multiples and blocks can make."""
    for t in template.multiples:
        yield multiple_keys(t).ravel()
    for gram in template.grams:
        for sets in gram.cliques.stacks if gram.cliques else ():
            keys = gram.basis.keys[sets]
            entries = np.unique(keys[:, :, None] + keys[:, None])
            yield (entries[:, None] + gram.multiplier.keys).ravel()


def _all_rows(whole: Template) -> list[np.ndarray]:
    return [np.arange(len(gram.basis)) for gram in whole.grams]


def _core(whole: Template, terms: np.ndarray) -> list[np.ndarray]:
    """The rows of each Gram matrix to use at the first level.

    Those of σ₀ are the ones whose squares divide a square in the problem, unless they miss a term.
    """
    if whole.multiples:
        return _all_rows(whole)
    multiplied = (gram for gram in whole.grams if gram.factors)
    diagonals = [(2 * g.basis.keys[:, None] + g.multiplier.keys).ravel() for g in multiplied]
    squares = _union([terms, *diagonals])
    rows, reached = [], []
    for gram, every in zip(whole.grams, _all_rows(whole), strict=True):
        rows.append(every if gram.factors else every[_divides_a_square(gram, squares)])
        reached.append(products(gram.basis.keys[rows[-1]], gram.multiplier))
    return rows if _meets(_union(reached), terms[:, None]).all() else _all_rows(whole)


def _divides_a_square(gram: GramTerm, squares: np.ndarray) -> np.ndarray:
    """Whether each element divides one whose square is among these keys."""
    exponents = gram.basis.exponents[:, gram.basis.exponents.any(axis=0)]
    needed = exponents[_meets(squares, 2 * gram.basis.keys[:, None])]
    return np.asarray((exponents[:, None] <= needed).all(axis=2).any(axis=1))


def _divisors(p: Polynomial) -> np.ndarray:
    """The keys of the divisors of p's terms that keep their variables.

    Such a term may be missing from p only because it has cancelled by chance.
    """
    units = monomial.keys(np.eye(p.exponents.shape[1], dtype=monomial.DTYPE))
    factors, keys = Powers(p.powers), p.keys
    terms = np.arange(len(keys))
    for variables, powers in zip(factors.variables.T, factors.powers.T, strict=True):
        owner, less = monomial.powers_up_to(np.maximum(powers[terms] - 1, 0))
        terms = terms[owner]
        keys = keys[owner] - less * units[variables[terms]]
    return keys


def _without_repeats(grams: list[GramTerm]) -> list[GramTerm]:
    """The terms, less each clique of σ₀ that lies inside another, as where matrices overlap."""
    covers = {k: gram.cliques for k, gram in enumerate(grams) if gram.cliques and not gram.factors}
    cliques = [
        (frozenset(keys), k, rows)
        for k, cover in covers.items()
        for sets in cover.stacks
        for keys, rows in zip(grams[k].basis.keys[sets].tolist(), sets, strict=True)
    ]
    homes: dict[int, list[frozenset[int]]] = defaultdict(list)  # the kept cliques with each key
    kept = defaultdict(list)
    for keys, k, rows in sorted(cliques, key=lambda clique: -len(clique[0])):
        candidates = min((homes[key] for key in keys), key=len)
        if not any(keys <= other for other in candidates):
            kept[k].append(rows[None])
            for key in keys:
                homes[key].append(keys)
    return [
        replace(g, cliques=Cover.of(kept[k])) if k in covers else g for k, g in enumerate(grams)
    ]


def _union(parts: list[np.ndarray]) -> np.ndarray:
    """The distinct keys, sorted. On integers a plain sort is quicker than `np.unique`."""
    keys = np.sort(np.concatenate(parts))
    return keys[np.diff(keys, prepend=keys[:1] - 1) != 0]


def _meets(support: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Whether each row of `keys` has one in `support`."""
    return np.asarray((monomial.find(support, keys) >= 0).any(axis=-1))


def _cliques(gram: GramTerm, rows: np.ndarray, support: np.ndarray, is_chordal: bool) -> Cover:
    """The blocks of these rows, where two are linked if their entry makes a term of `support`."""
    keys = gram.basis.keys[rows]
    entries, which = np.unique(keys[:, None] + keys, return_inverse=True)
    is_linked = _meets(support, entries[:, None] + gram.multiplier.keys)[which.ravel()]
    return _graph_cover(np.packbits(is_linked).tobytes(), len(keys), is_chordal).on(rows[None])


@lru_cache(maxsize=64)
def _graph_cover(bits: bytes, size: int, is_chordal: bool) -> Cover:
    """The cliques or the components of a graph, which is given as its packed matrix.

    The Gram matrices along a chain of variables tend to have one graph, so the answer is kept.
    """
    is_linked = np.unpackbits(np.frombuffer(bits, np.uint8), count=size**2).reshape(size, size)
    if not is_chordal:
        return Cover.of([np.arange(size)[None]]).split(connected_components(is_linked)[1])
    edges = np.argwhere(np.triu(is_linked) | np.eye(size, dtype=bool)).tolist()
    return Cover.of(np.array([clique]) for clique in chordal_cliques(edges))
