"""Symmetry: the group of a constraint, and the flips of signs that split its Gram matrices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosfw.cones import PSD
from sosfw.polynomials import Basis, Monomials, Polynomial, localizing
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.substitution import as_permutation, composed, conjugated
from sosfw.sos.certificates import permutations
from sosfw.sos.certificates.template import Template
from sosfw.sos.model import Constraint
from sosfw.sos.model.generators import Matches, matches
from sosfw.tolerances import TOLERANCES

# Rows of a Gram matrix, from which permutations of the variables are looked for.
_SEARCHED_ROWS = 10
# Rows from which a group is worth more: the monomials that an equality had removed, or a search in
# two variables, which have only their swap.
_LARGE_ROWS = 50


class Image(NamedTuple):
    """The terms of a basis after a substitution, and the element that each comes from."""

    element: np.ndarray
    exponents: np.ndarray
    coefficients: np.ndarray


def given(constraint: Constraint, centre: tuple[fmpq, ...], powers: np.ndarray) -> list[Polynomial]:
    """The user's generators, as substitutions of u."""
    return [conjugated(g, centre, powers) for g in constraint.generators]


def with_group(constraint: Constraint, template: Template, users: list[Polynomial]) -> Template:
    """The template with the user's generators, or else those found, and bases that they keep."""
    rows = max((len(gram.basis) for gram in template.grams), default=0)
    if not users and _is_worth_a_search(constraint, rows):
        template = replace(template, generators=tuple(permutations.found(constraint)))
    elif rows:
        template = replace(template, generators=tuple(users))
    # A basis that was reduced modulo an equality is better conditioned, so a small one stays.
    is_worth_closing = users or (template.multiples and rows >= _LARGE_ROWS)
    return _closed(template) if is_worth_closing and constraint.basis is None else template


def _is_worth_a_search(constraint: Constraint, rows: int) -> bool:
    """The other cones depend on the basis, so only the user may ask a group to change theirs."""
    if not constraint.symmetry or not isinstance(constraint.cone, PSD) or constraint.level:
        return False
    return rows >= (_SEARCHED_ROWS if len(constraint.used) > 2 else _LARGE_ROWS)


def image(g: Polynomial, basis: Basis) -> Image:
    """The terms of each element after the substitution g."""
    if isinstance(basis, Monomials) and (permutation := as_permutation(g)):
        targets, is_flipped = permutation
        count, exponents = len(g.variables), basis.exponents
        moved = exponents[:, np.r_[np.argsort(targets), count : exponents.shape[1]]]
        flips = exponents[:, :count][:, is_flipped].sum(axis=1) % 2
        return Image(np.arange(len(basis)), moved, 1.0 - 2 * flips)
    listed = basis.to_monomials(Polynomial.listing(g.variables, basis.exponents))
    listed = basis.from_monomials(composed(listed, g))
    sizes = np.abs(listed.floats)
    totals = np.bincount(listed.unknowns, sizes)[listed.unknowns]
    kept = sizes > TOLERANCES.typed_rounding * totals
    return Image(listed.unknowns[kept], listed.exponents[kept], listed.floats[kept])


def places_of(g: Polynomial, template: Template) -> Matches | None:
    """For each Gram term, the one that g takes it to and the factor between their multipliers.

    None if g takes one of them to no term of the template.
    """
    grams, count = template.grams, len(g.variables)
    plain = sum(not gram.factors for gram in grams)  # The cliques of σ₀ come first.
    if (others := matches(g, [gram.multiplier for gram in grams[plain:]], signed=True)) is None:
        return None
    cliques = [gram.basis.exponents[:, :count].max(axis=0, initial=0) > 0 for gram in grams[:plain]]
    homes = {clique.tobytes(): k for k, clique in enumerate(cliques)}
    moved = [homes.get(g.powers[clique[g.unknowns]].any(axis=0).tobytes()) for clique in cliques]
    if plain > 1 and None in moved:
        return None
    return [(k or 0, 1.0) for k in moved] + [(plain + k, factor) for k, factor in others]


def _closed(template: Template) -> Template:
    """The template with every element that the generators make of those in each basis."""
    bases = [gram.basis for gram in template.grams]
    actions = [(g, places) for g in template.generators if (places := places_of(g, template))]
    has_grown = True
    while has_grown:
        has_grown = False
        for g, places in actions:
            for basis, (k, _) in zip(bases, places, strict=True):
                both = monomial.distinct(np.vstack([bases[k].exponents, image(g, basis).exponents]))
                if len(both) > len(bases[k]):
                    order = monomial.graded_order(both, both.shape[1] - len(g.variables))
                    bases[k] = basis.like(both[order])
                    has_grown = True
    grams = [replace(gram, basis=basis) for gram, basis in zip(template.grams, bases, strict=True)]
    return replace(template, grams=grams)


def split(constraint: Constraint, template: Template) -> Template:
    """The template with each index set cut by sign class, and only the invariant multiples."""
    grams, multiples = template.grams, template.multiples
    # Only a permutation is sure to take each class of signs to another.
    keeps_classes = all(map(as_permutation, template.generators))
    if not constraint.symmetry or not (grams or multiples) or not keeps_classes:
        return template
    labels = _classes_by_term(constraint, template)
    on_grams = zip(grams, labels[: len(grams)], strict=True)
    on_multiples = zip(multiples, labels[len(grams) :], strict=True)
    return replace(
        template,
        grams=[replace(gram, cover=gram.cover.split(classes)) for gram, classes in on_grams],
        multiples=[replace(t, basis=t.basis[classes == 0]) for t, classes in on_multiples],
    )


def _classes_by_term(constraint: Constraint, template: Template) -> list[np.ndarray]:
    """The `sign_classes` of the basis of each Gram term, and then of each multiple."""
    written = template.family.from_monomials
    invariant, judged = [written(constraint.polynomial).exponents], []
    for gram in template.grams:
        g = gram.multiplier
        invariant.append(localizing.unmarked(written(g).exponents, g))
        judged.append(localizing.unmarked(gram.basis.exponents, g))
    for t in template.multiples:
        # t·h must be invariant, so a monomial of t is judged together with one term of h.
        h = written(t.multiplier).exponents
        invariant.append(h + h[0])
        judged.append(t.basis.exponents + h[0])
    labels = sign_classes(np.vstack(invariant), np.vstack(judged))
    return np.split(labels, np.cumsum(list(map(len, judged)))[:-1])


def sign_classes(invariant: np.ndarray, monomials: np.ndarray) -> np.ndarray:
    """A label for each monomial, by how it responds to the sign flips that fix all of `invariant`.

    Two share a label when their parities differ by a sum, modulo 2, of parities in `invariant`.
    Label 0 is for those that every such flip fixes.
    """
    keys = monomial.keys(permutations.parities(invariant, monomials))
    return np.where(keys == 0, 0, np.unique(keys, return_inverse=True)[1] + 1)
