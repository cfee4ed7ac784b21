"""Grow a basis after all, if no box could be derived: branching alone may then never end."""

from sosfw.sos.branch.plugin import HEAD_START, Plugin, Steps, Timing
from sosfw.sos.branch.plugins import growing_basis
from sosfw.sos.branch.tree import Tree


def applies(tree: Tree) -> bool:
    return not growing_basis.applies(tree) and not tree.top.is_boxed


def steps(tree: Tree) -> Steps:
    if tree.has_bound:
        yield HEAD_START  # The root's relaxation works, so the other plugins go first.
    yield from growing_basis.steps(tree)


PLUGIN = Plugin(
    "growing_basis_without_box", Timing.TREE, priority=300, steps=steps, applies=applies
)
