"""Which variables share a Gram matrix in a node's first certificate, and what cliques cost."""

import math

import numpy as np

from sosfw.sos.certificates import sparsity
from sosfw.sos.certificates.rlt import Clique, Cliques
from sosfw.sos.model import Constraint

# Variables, up to which all share one Gram matrix.
DENSE_VARIABLES = 40


def lowest(statement: Constraint) -> Cliques:
    """Cliques of order 1: of all variables if they are few, else of those in one term."""
    if len(statement.used) <= DENSE_VARIABLES:
        return on_all_variables(statement, order=1)
    polynomials = (statement.polynomial, *statement.domain)
    groups = [group for p in polynomials for group in sparsity.multiplied(p)]
    return tuple(Clique(tuple(members), 1) for members in sparsity.chordal_cliques(groups))


def on_all_variables(statement: Constraint, order: int) -> Cliques:
    """One clique, which is the dense relaxation of this order."""
    return (Clique(tuple(statement.used.tolist()), order),)


def seconds(cliques: Cliques) -> float:
    """A rough fit to the time of one solve, by the number of moments in each clique."""
    sizes = np.array(
        [float(math.comb(len(c.variables) + 2 * c.order, 2 * c.order)) for c in cliques]
    )
    return float(0.03 + 4e-4 * sizes.sum() + 1.5e-6 * (sizes**2).sum() + 6e-11 * sizes.sum() ** 3)
