"""Before the first relaxation, derive a box from the linear constraints, if there is none yet."""

from sosfw.sos.branch import variable_bounds
from sosfw.sos.branch.plugin import Plugin, Steps, Timing
from sosfw.sos.branch.tree import Tree


def applies(tree: Tree) -> bool:
    return not tree.top.is_boxed


def steps(tree: Tree) -> Steps:
    yield from variable_bounds.from_linear_constraints(tree)


PLUGIN = Plugin("linear_bounds", Timing.ROOT, priority=400, steps=steps, applies=applies)
