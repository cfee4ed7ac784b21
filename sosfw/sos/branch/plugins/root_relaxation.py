"""The first bound and the first points, from one relaxation of the top node."""

from sosfw.sos.branch.plugin import Plugin, Steps, Timing
from sosfw.sos.branch.tree import Tree

# The random starts for descents. A good point now makes the cutoff tight for all that follows.
DRAWS = 4


def steps(tree: Tree) -> Steps:
    tree.relax([tree.top], tree.cliques, DRAWS)
    yield 0.0


PLUGIN = Plugin("root_relaxation", Timing.ROOT, priority=300, steps=steps)
