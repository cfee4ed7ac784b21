"""Close the gap by proving that f is at least the best value found, as `prove(f >= q)` would.

This is for a domain with no box, on which branching never ends. The search clears denominators,
and uses multipliers and homogeneity, which no relaxation of the branch and bound does.
"""

import math

from flint import fmpq

from sosfw.errors import NoCertificate, Status
from sosfw.proofs.optima import levels, searching
from sosfw.sos.branch.plugin import Plugin, Steps, Timing
from sosfw.sos.branch.plugins import PLUGINS
from sosfw.sos.branch.tree import Tree
from sosfw.sos.verify.cases import ProvedBound

# The seconds for one level, in each round. A round begins anew, so it gets far more than the last.
_ROUNDS = (0.4, 1.6, 6.4)


def applies(tree: Tree) -> bool:
    return not tree.top.is_boxed and searching.suits(tree.statement)


def steps(tree: Tree) -> Steps:
    hopeless: set[fmpq] = set()
    for seconds in _ROUNDS:
        yield seconds
        for level in (level for level in _levels(tree) if level not in hopeless):
            settings = searching.for_the_search(tree.settings, seconds)
            try:
                proof = searching.proof_of_bound(tree.statement, level, settings)
            except NoCertificate as failure:
                if failure.status != Status.time_limit:
                    hopeless.add(level)
            else:
                tree.proved = ProvedBound(level, proof)
                return


def _levels(tree: Tree) -> list[fmpq]:
    """The bounds that would close the gap, the higher first."""
    best = tree.incumbents.upper
    if not math.isfinite(best):
        return []
    short = levels.short_optimum(tree.bound, best, tree.gap)
    below = levels.just_below(best, tree.gap)
    return [below] if short is None else [short, below]


PLUGIN = Plugin("typed_proof", Timing.TREE, priority=400, steps=steps, applies=applies)
PLUGINS[PLUGIN.name] = PLUGIN
