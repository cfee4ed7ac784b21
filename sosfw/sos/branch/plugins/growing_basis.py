"""Bounds from a growing basis, as `tighten` finds them. Unlike branching, this needs no box."""

from dataclasses import replace

from sosfw.sos.branch.plugin import Plugin, Steps, Timing
from sosfw.sos.branch.tree import Tree
from sosfw.sos.certificates import sparsity
from sosfw.sos.strategy import rounds

# With at most so many variables, high degrees are cheap, and usually close the gap at once.
FEW_VARIABLES = 2


def applies(tree: Tree) -> bool:
    statement = tree.statement
    return not tree.can_branch or len(statement.used) <= FEW_VARIABLES or not statement.domain


def steps(tree: Tree) -> Steps:
    for sparse in (True, False) if sparsity.is_sparse(tree.statement) else (False,):
        lowest = replace(tree.statement, sparse=sparse)
        yield from tree.follow(rounds.tightening(lowest, tree.settings, raises_degree=True))


PLUGIN = Plugin("growing_basis", Timing.START, priority=100, steps=steps, applies=applies)
