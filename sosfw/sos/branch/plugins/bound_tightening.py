"""Derive the bounds on the variables that are not stated, and then relax the root again.

Each bound is the minimum of one variable over the relaxation. The RLT products of such bounds are
what makes a node's bound tighten as it shrinks.
"""

import time

import numpy as np

from sosfw.sos.branch import cliques, variable_bounds
from sosfw.sos.branch.plugin import HEAD_START, Plugin, Steps, Timing
from sosfw.sos.branch.plugins.root_relaxation import DRAWS
from sosfw.sos.branch.tree import Tree
from sosfw.sos.branch.variable_bounds import Side
from sosfw.sos.certificates.rlt import RLT

# A bound that one pass has derived may let the next derive another.
_PASSES = 2
# A bound that intervals show already is worth a proof only while a solve takes at most so long,
_CHEAP_SECONDS = HEAD_START / 3
# and all such solves together at most so long.
_PATIENCE_SECONDS = 1.0


def steps(tree: Tree) -> Steps:
    yield from variable_bounds.from_linear_constraints(tree)
    first = tree.top
    patience = time.perf_counter() + _PATIENCE_SECONDS
    for _ in range(_PASSES):
        before = tree.top
        yield from _one_pass(tree, patience)
        if tree.top is before:
            break
        tree.refit_landscape()
    if tree.top is not first or not tree.has_bound:
        tree.relax([tree.top], tree.cliques, DRAWS)


def _one_pass(tree: Tree, patience: float) -> Steps:
    for side in variable_bounds.unstated_sides(tree.top.statement):
        if tree.settings.remaining <= 0:
            return
        if _is_worth_a_solve(tree, side, patience):
            variable_bounds.derive(tree, side, RLT(tree.cliques))
            yield 0.0


def _is_worth_a_solve(tree: Tree, side: Side, patience: float) -> bool:
    low, high = tree.top.box[:, side.j]
    if not np.isfinite(low if side.sign > 0 else high):
        return True
    return cliques.seconds(tree.cliques) <= _CHEAP_SECONDS and time.perf_counter() <= patience


PLUGIN = Plugin("bound_tightening", Timing.ROOT, priority=100, steps=steps)
