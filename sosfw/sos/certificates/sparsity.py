"""Correlative sparsity: the maximal cliques of a chordal graph on the variables."""

import heapq
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from sosfw.polynomials import Polynomial
from sosfw.sos.model import Constraint, ratios

# Cliques pay if the largest has at most half of the variables, less so many.
_SPARE_VARIABLES = 2


def is_sparse(constraint: Constraint) -> bool:
    """Whether its cliques would be much smaller than the whole."""
    groups = [*multiplied(constraint.polynomial), *(g.used.tolist() for g in constraint.domain)]
    largest = max(map(len, chordal_cliques(groups)), default=0)
    return largest <= len(constraint.used) / 2 - _SPARE_VARIABLES


def multiplied(p: Polynomial) -> list[list[int]]:
    """The variables of each nonlinear term."""
    return [np.flatnonzero(powers).tolist() for powers in p.powers if powers.sum() > 1]


def cliques(constraint: Constraint) -> list[list[int]]:
    """The sets of variables that share a Gram matrix. Without `sparse`, there is one."""
    if not constraint.sparse:
        return [constraint.used.tolist()]
    term, variable = np.nonzero(constraint.polynomial.powers)
    together = np.split(variable, np.flatnonzero(np.diff(term)) + 1)
    groups = [*together, *(g.used for g in constraint.domain)]
    for j in ratios.places(constraint.polynomial):
        # A ratio has one Gram matrix, on the variables of its numerator and its denominator.
        groups.append(np.concatenate([group for group in groups if j in group]))
    for angle in constraint.domain.angles:
        if not angle.even:  # Its sine and its cosine go together.
            pair = list(map(constraint.polynomial.variables.index, angle.standins))
            groups = [np.union1d(g, pair) if pair[0] in g or pair[1] in g else g for g in groups]
    return chordal_cliques(group.tolist() for group in groups) or [[]]


def chordal_cliques(groups: Iterable[Iterable[int]]) -> list[list[int]]:
    """Cliques such that every group lies in one, by eliminating the least connected variable."""
    links: dict[int, set[int]] = defaultdict(set)
    for group in map(set, groups):
        for member in group:
            links[member] |= group
    queue = [(len(near), member) for member, near in links.items()]
    heapq.heapify(queue)
    cliques: list[set[int]] = []
    homes: dict[int, list[set[int]]] = defaultdict(list)
    while queue:
        count, member = heapq.heappop(queue)
        if count != len(links.get(member, ())):
            continue  # The variable has been eliminated, or has a newer entry in the queue.
        clique = links.pop(member)
        if not any(clique <= earlier for earlier in homes[member]):
            cliques.append(clique)
            for other in clique:
                homes[other].append(clique)
        for other in clique - {member}:
            links[other] = (links[other] | clique) - {member}
            heapq.heappush(queue, (len(links[other]), other))
    return sorted(map(sorted, cliques))
