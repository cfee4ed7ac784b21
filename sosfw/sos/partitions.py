"""Partitions that are read off the problem."""

import numpy as np

from sosfw.cones import BlockFW2, Cone
from sosfw.sos.ansatz import Ansatz, Gram
from sosfw.sos.constraint import Constraint


def cones(constraint: Constraint, ansatz: Ansatz) -> list[Cone]:
    """The cone of each Gram matrix, with any automatic partition made explicit."""
    return [_cone(constraint, gram) for gram in ansatz.grams]


def _cone(constraint: Constraint, gram: Gram) -> Cone:
    cone, p = constraint._cone, constraint._polynomial
    assert cone is not None
    if cone == BlockFW2() and p.rows and len(gram.basis):
        counts = gram.basis[:, len(p.variables) :].sum(axis=0)
        return BlockFW2(sizes=counts[counts > 0].tolist())
    return cone
