"""The natural partition of a sparse matrix needs only the pairs of rows that an entry links.

Where P_rs is zero, the terms on rows r and s add up to a diagonal matrix. Their diagonal parts give
the same sum, and each of those fits in any other pair that holds its row. So nothing is lost.
"""

import numpy as np

from sosfw.cones import BlockFW2, Cover
from sosfw.polynomials import localizing
from sosfw.sos.model import Constraint


def links(constraint: Constraint) -> np.ndarray | None:
    """The pairs of rows r < s that the cone needs, or None if that is all of them."""
    p = constraint.polynomial
    if not p.rows or constraint.cone != BlockFW2() or constraint.level:
        return None
    first, last = localizing.places(p.exponents, p.rows)
    entries = np.unique((first * p.rows + last)[first < last])
    pairs = np.column_stack(np.divmod(entries, p.rows))
    return pairs if len(pairs) < p.rows * (p.rows - 1) // 2 else None


def cover(marks: np.ndarray, pairs: np.ndarray) -> Cover:
    """The index sets of those pairs, and of each row that is in none.

    `marks` holds, for each element of the basis, the exponents of the matrix's y.
    """
    rows, count = marks.argmax(axis=1), marks.shape[1]
    # The row `count` has no elements. It is the partner of each row that has no other.
    sizes = np.bincount(rows, minlength=count + 1)
    starts = np.cumsum(sizes) - sizes
    members = np.argsort(rows, kind="stable")
    pairs = pairs[sizes[pairs].all(axis=1)]
    alone = np.setdiff1d(np.arange(count), pairs)
    pairs = np.vstack([pairs, np.c_[alone, np.full(len(alone), count)]])
    stacks = []
    for shape in np.unique(sizes[pairs], axis=0):
        alike = pairs[(sizes[pairs] == shape).all(axis=1)]
        places = np.hstack([starts[alike[:, [k]]] + np.arange(shape[k]) for k in range(2)])
        stacks.append(np.sort(members[places], axis=1))
    return Cover.of(stacks)
