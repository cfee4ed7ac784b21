"""Split the nodes with the lowest bounds, in the variable whose moments mislead most.

Each variable's score is weighted by its pseudocost: the share of the gap that its splits have
closed so far, on average.
"""

import math

import numpy as np
from flint import fmpq

from sosfw.polynomials import Polynomial
from sosfw.polynomials.rationals import short_near
from sosfw.sos.branch import moment_errors
from sosfw.sos.branch.node import Node, linear
from sosfw.sos.branch.plugin import Plugin, Steps, Timing
from sosfw.sos.branch.tree import Tree
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.points import moments

# The share of the gap that a variable's first split is expected to close.
_FIRST_PSEUDOCOST = 0.2
# The weight of the worse child in what a split has gained.
_WEIGHT_OF_WORSE_CHILD = 3 / 4
# The most splits, one inside the other, and the most while a node has no bound at all.
_MOST_DEPTH = 200
_MOST_DEPTH_WITHOUT_BOUND = 6

# The lengths from here on are in u. A range counts as at most so wide.
_WIDEST = 4
# A range is not split below this width.
_NARROWEST = 1e-6
# A variance counts as at least this share of its range's square,
_LEAST_VARIANCE = 1e-4
# and as at most this.
_MOST_VARIANCE = 1e4
# A split stays this share of a range away from its ends, and at most so far from the centre.
_MARGIN = 1 / 8
_FURTHEST = 1e3


class _Pseudocosts:
    """The mean gain of each variable's splits, with the first guess counted as one of them."""

    def __init__(self, variables: int) -> None:
        self._gains, self._splits = np.full(variables, _FIRST_PSEUDOCOST), np.ones(variables)

    @property
    def values(self) -> np.ndarray:
        return self._gains / self._splits

    def add(self, j: int, gain: float) -> None:
        self._gains[j] += gain
        self._splits[j] += 1


def steps(tree: Tree) -> Steps:
    top, leaves, cliques = tree.top, [tree.top], tree.cliques
    pseudocosts = _Pseudocosts(len(tree.statement.polynomial.variables))
    while True:
        if tree.cliques is not cliques and top.relaxation_bound > top.children_bound:
            leaves = [top]  # At a higher order, the old splits would only add solves.
        cliques = tree.cliques
        leaves = [leaf for leaf in leaves if not tree.prunes(leaf.inherited_bound)]
        leaves.sort(key=lambda leaf: leaf.inherited_bound)
        chosen, leaves = leaves[: tree.workers.width], leaves[tree.workers.width :]
        children, variables = [], []
        for node in chosen:
            g = None if _is_too_deep(node) else _cut(node, pseudocosts.values)
            if g is None:
                return  # This node holds the bound down, whatever becomes of the others.
            children += node.split(g)
            variables.append(g.used[0])
        if not children:
            return
        tree.relax(children, cliques)
        leaves += children
        for node, j in zip(chosen, variables, strict=True):
            pseudocosts.add(j, _gain(tree, node, j))
        yield 0.0


def _is_too_deep(node: Node) -> bool:
    if node.inherited_bound == -math.inf:
        return node.depth >= _MOST_DEPTH_WITHOUT_BOUND
    return node.depth > _MOST_DEPTH


def _gain(tree: Tree, node: Node, j: int) -> float:
    """The share of the gap that splitting the node in x_j has closed."""
    worse, better = sorted(_share(tree, node, child) for child in node.children)
    if np.isinf(node.box[:, j]).any():
        return worse  # A slice off an endless range gains nothing unless the rest gains too.
    return _WEIGHT_OF_WORSE_CHILD * worse + (1 - _WEIGHT_OF_WORSE_CHILD) * better


def _share(tree: Tree, node: Node, child: Node) -> float:
    before, after = node.relaxation_bound, child.relaxation_bound
    if (share := tree.share_closed(before, after)) is not None:
        return share
    return _FIRST_PSEUDOCOST if after > before else 0.0


def _cut(node: Node, pseudocosts: np.ndarray) -> Polynomial | None:
    """The x_j - c to split by, with c near the moments' mean, or None if no variable will do."""
    coordinates = node.guide.candidate.coordinates if node.guide else node.coordinates
    low, high = coordinates.to_u(node.box)
    ranges = high - low
    mean, scores = np.zeros(len(ranges)), np.zeros(len(ranges))
    if node.guide and (spread := moments.spread(node.guide.candidate, 0)):
        mean = moment_errors.mean(node.guide.candidate)
        scores = _error_scores(node.guide.candidate, spread.square - mean**2, ranges)
    if not (scores.any() and np.isfinite(scores).all()):
        scores = _width_scores(node, ranges)
    scores *= pseudocosts * (ranges > _NARROWEST)
    if not scores.any():
        return None
    j = int(np.argmax(scores))
    margin, precision = (_MARGIN * ranges[j], 2 * _MARGIN * ranges[j])
    if not np.isfinite(ranges[j]):
        margin = precision = 1.0
    place = np.clip(np.clip(mean[j], -_FURTHEST, _FURTHEST), low[j] + margin, high[j] - margin)
    c = short_near(coordinates.to_x(place)[j], precision * coordinates.scales[j])
    return linear(node.statement, {j: fmpq(1)}, -c)


def _error_scores(guide: Candidate, variances: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Each term's priced error, shared among its variables by their widths and deviations."""
    widths = _widths(ranges)
    deviations = np.sqrt(np.clip(variances, _LEAST_VARIANCE * widths**2, _MOST_VARIANCE))
    deviations[np.isinf(ranges)] += 1
    scores = np.zeros(len(ranges))
    for p, price, errors in moment_errors.moment_errors(guide):
        weights = (p.powers > 0) * (widths + deviations)
        totals = np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        scores += (price * errors) @ (weights / totals)
    return scores


def _width_scores(node: Node, ranges: np.ndarray) -> np.ndarray:
    """With no moments to go by: the widths of the nonlinear terms' variables, with ties broken."""
    polynomials = (node.statement.polynomial, *node.statement.domain)
    is_nonlinear = np.vstack([p.powers[p.powers.sum(axis=1) > 1] for p in polynomials]).any(axis=0)
    noise = np.random.default_rng(node.depth).uniform(1, 2, len(ranges))
    return is_nonlinear * _widths(ranges) * noise


def _widths(ranges: np.ndarray) -> np.ndarray:
    return np.clip(ranges, 0, _WIDEST)  # On an empty node, the bounds may cross.


PLUGIN = Plugin("pseudocost_branching", Timing.TREE, priority=100, steps=steps)
