"""Compare our translation of a statement with the statement as it was typed.

Both are evaluated in ball arithmetic, at points drawn at random. Two different polynomials differ
at nearly every point, so one such point stands for all, and the precision shows a difference in
any digit of a float. Balls that overlap count as equal, so rounding raises no false alarm.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from flint import arb

from sosfw.polynomials import Polynomial
from sosfw.sos.model import Constraint
from sosfw.sos.model.typed import Copier, Source, Tree
from sosfw.sos.verify.faithful.domains import domain_mismatch
from sosfw.sos.verify.faithful.values import RootSample, Sample, Valuation, apart, high_precision

# Binary exponents of the points at which only the highest terms count, and only the lowest.
# They are beyond the range of floats, so that no coefficient can make up for them.
_EXTREME_SCALES = (4096, -4096)


def mismatch(
    source: Source, pieces: Sequence[Constraint], unknowns: Mapping[sp.Symbol, int] | None = None
) -> str | None:
    """Return how the pieces of a constraint differ from what was typed, or None if they agree."""
    p = pieces[0].polynomial
    domains = [piece.domain for piece in pieces]
    angles = [angle.symbol for angle in domains[0].angles]
    # An irrational coefficient is rounded, which may lose a tiny term altogether.
    scales = (0, *_EXTREME_SCALES) if p.irrational else (0,)
    draw = RootSample if domains[0].definitions else Sample
    with high_precision(p.degree):
        for scale in scales:
            sample = draw(scale=scale, unscaled=angles)
            expected = Valuation(sample, source.parts)(source.expression)
            if found := _difference(sample.value(p, list(unknowns or ())), expected):
                return found
        return domain_mismatch(source.where, source.parts, domains, draw, [source.expression])


def relation_mismatch(
    relations: Sequence[Any], differences: Sequence[Polynomial], unknowns: Mapping[sp.Symbol, int]
) -> str | None:
    """Return how some relations differ from the polynomials that they make zero or nonnegative.

    There is one polynomial for each relation, or for each entry of an equation between matrices.
    """
    copier = Copier()
    names = list(unknowns)
    entries: list[Tree] = []
    for relation in relations:
        tree = copier.condition(relation)
        is_matrix_equation = tree[0] == "and"
        entries += tree[1:] if is_matrix_equation else [tree]
    with high_precision(max((p.degree for p in differences), default=0)):
        sample = Sample()
        valuation = Valuation(sample, copier.parts)
        for entry, p in zip(entries, differences, strict=True):
            if found := _difference(sample.value(p, names), valuation.excess(entry)):
                return found
    return None


def _difference(found: arb, expected: arb) -> str | None:
    """Return a sentence on how two values differ, or None if they may be equal."""
    if found.overlaps(expected):
        return None
    return f"at a test point, the polynomial and the expression as typed {apart(found, expected)}"
