"""Give each Gram matrix its cone, as the index sets that cover it."""

import math
from dataclasses import replace

from sosfw.cones import PSD, BlockFW2, Cone, cover_of, cover_within, fixed_rows
from sosfw.errors import ModelError
from sosfw.sos.certificates import pattern
from sosfw.sos.certificates.template import GramTerm, Template
from sosfw.sos.compile.plan import Partitions
from sosfw.sos.model import Constraint

# The rows of the largest PSD block of `BlockFW2()` lie between these.
_LEAST_BLOCK_LIMIT = 12
_MOST_BLOCK_LIMIT = 128


def block_limit(constraint: Constraint, gram: GramTerm) -> int:
    """The largest PSD block of a partition that is ours to choose, or 0 if it is not ours.

    By default that is half of the Gram matrix, which makes four blocks.
    """
    cone = constraint.cone
    if not isinstance(cone, BlockFW2):
        return 0
    if cone == BlockFW2() and not constraint.polynomial.rows:
        half = 2 * math.ceil(len(gram.basis) / 4)
        return min(max(half, _LEAST_BLOCK_LIMIT), _MOST_BLOCK_LIMIT)
    return cone.max_size or 0


def default_cone(constraint: Constraint, gram: GramTerm) -> Cone:
    """The cone of a Gram matrix, as far as sizes alone decide it."""
    assert constraint.cone is not None
    if limit := block_limit(constraint, gram):
        return BlockFW2(max_size=limit)
    if constraint.cone == BlockFW2():  # A matrix has a natural partition, by its rows.
        counts = gram.basis.exponents[:, len(constraint.polynomial.variables) :].sum(axis=0)
        return BlockFW2(sizes=counts[counts > 0].tolist())
    return constraint.cone


def waits_for_group(constraint: Constraint, template: Template) -> bool:
    """Whether the cones come later, on the group's blocks. A partition of rows would not fit."""
    cones = (default_cone(constraint, gram) for gram in template.grams)
    return bool(template.generators) and not any(map(fixed_rows, cones))


def in_psd_cones(template: Template) -> Template:
    """The template with every Gram matrix whole."""
    return replace(template, grams=[_in_cone(gram, PSD()) for gram in template.grams])


def in_cones(
    constraint: Constraint, template: Template, partitions: Partitions, index: int
) -> Template:
    """The template of the constraint at `index`, in its own cones, and with no group."""
    p, links, grams = constraint.polynomial, pattern.links(constraint), []
    for j, gram in enumerate(template.grams):
        cone = partitions.get((index, j)) or default_cone(constraint, gram)
        if links is None:
            grams.append(_in_cone(gram, cone))
        else:
            marks = gram.basis.exponents[:, len(p.variables) :][:, : p.rows]
            grams.append(replace(gram, cone=cone, cover=pattern.cover(marks, links)))
    return replace(template, grams=grams, generators=())


def _in_cone(gram: GramTerm, cone: Cone) -> GramTerm:
    size = len(gram.basis)
    if fixed_rows(cone) not in (0, size):
        which = "a multiplier's Gram matrix" if gram.factors else "the Gram matrix"
        raise ModelError(
            f"The partition of {cone} has {fixed_rows(cone)} rows, but after basis reduction "
            f"{which} has {size}. Use blocks= or max_size=, which fit any size, or fix basis=."
        )
    cover = cover_within(cone, size, gram.cliques) if gram.cliques else cover_of(cone, size)
    return replace(gram, cone=cone, cover=cover)
