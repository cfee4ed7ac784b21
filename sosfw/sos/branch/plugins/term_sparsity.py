"""Climb the levels of term sparsity on the whole domain, for as long as the blocks stay small."""

import math
from dataclasses import replace

from sosfw.sos.branch.plugin import Plugin, Steps, Timing
from sosfw.sos.branch.tree import Tree
from sosfw.sos.certificates import sparsity
from sosfw.sos.model import Model
from sosfw.sos.strategy import loop
from sosfw.sos.strategy.history import Goal, Purpose

# It is tried if cliques of variables leave a Gram matrix of more than so many rows, and the problem
# has less than this share of the terms that they could make.
_LARGE_ROWS = 60
_FEW_TERMS = 0.1
# No level is climbed whose blocks have more rows than this.
_MOST_BLOCK_ROWS = 80


def applies(tree: Tree) -> bool:
    statement = tree.statement
    order = statement.degree // 2
    if order > (statement.polynomial.degree + 1) // 2:
        return False  # Only constraints ask for the degree. Most are slack, and need no matrix.
    sizes = list(map(len, sparsity.cliques(replace(statement, sparse=True))))
    rows = math.comb(max(sizes) + order, order)
    terms = sum(len(p.keys) for p in (statement.polynomial, *statement.domain))
    possible_terms = sum(math.comb(size + 2 * order, size) for size in sizes)
    return rows > _LARGE_ROWS and terms < _FEW_TERMS * possible_terms


def steps(tree: Tree) -> Steps:
    lowest = replace(tree.statement, sparse=True, level=1)
    first = loop.first_request(Model.bounding(lowest), tree.settings)
    goal = Goal(Purpose.TIGHTEN, lowest, most_block_rows=_MOST_BLOCK_ROWS)
    yield from tree.follow(loop.search(first, tree.settings, goal))


PLUGIN = Plugin("term_sparsity", Timing.START, priority=300, steps=steps, applies=applies)
