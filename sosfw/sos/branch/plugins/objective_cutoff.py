"""Keep to where f is at most a little above the best value. That may bound a free variable."""

import math

import numpy as np

from sosfw.polynomials.rationals import short_below
from sosfw.sos.branch.node import plus_constant
from sosfw.sos.branch.plugin import Plugin, Steps, Timing
from sosfw.sos.branch.tree import Tree
from sosfw.sos.points.gap import allowance
from sosfw.sos.verify.cases import Case

# The level lies this share of the best value, or of 1, above it, so that the set has an interior.
_ROOM = 1e-3


def applies(tree: Tree) -> bool:
    is_boxed = np.isfinite(tree.top.box[:, tree.statement.polynomial.used]).all()
    return tree.incumbents.cutoff < math.inf and not is_boxed


def steps(tree: Tree) -> Steps:
    best = tree.incumbents.cutoff
    level = -short_below(-best, allowance(best, _ROOM))
    tree.narrow(Case("cutoff", plus_constant(-tree.statement.polynomial, level)))
    yield from ()  # It takes no solve, so the next plugin follows at once.


PLUGIN = Plugin("objective_cutoff", Timing.ROOT, priority=200, steps=steps, applies=applies)
