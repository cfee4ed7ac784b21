"""An elimination order for the Schur complement, grouped into wide supernodes.

M is a sum of dense blocks, one for each cone, so its graph is a union of cliques. Eliminating an
equality merges the cliques that hold it. So minimum degree can run on the cliques, as bit sets of
equalities, and never forms the graph.
"""

import heapq
from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosfw import clock

# Operations a second, in a large float64 factorisation.
FLOPS = 5.5e10
# The seconds that Python spends on a supernode in one iteration.
_OVERHEAD = 4e-4
# The seconds to scatter one entry of an update. There is an update for every so many columns.
_SCATTER_SECONDS = 2e-9
_COLUMNS_PER_UPDATE = 400
# The other seconds for each entry of a supernode: a fixed part, and a part for each of its columns,
# up to so many.
_ENTRY_SECONDS = 5e-9
_ENTRY_COLUMN_SECONDS = 1e-10
_MOST_COUNTED_COLUMNS = 200
# Supernodes are joined in stages, with the overhead divided by each of these in turn. That keeps
# one node from swallowing many small ones, which could join each other.
_STAGES = (64, 16, 4, 2, 1)
# An equality goes back into the queue if its degree has grown by more than this factor.
_DEGREE_SLACK = 1.05


class Supernode(NamedTuple):
    """Equalities that are eliminated together, and the later ones that they touch: bit sets."""

    pivots: int
    below: int

    @property
    def cost(self) -> float:
        """Seconds to factor it, scatter its update, and solve with it a few times."""
        width, below = self.pivots.bit_count(), self.below.bit_count()
        flops = width**3 / 3 + width * below * (width + below)
        scattered = below**2 * (1 + width // _COLUMNS_PER_UPDATE)
        per_entry = _ENTRY_SECONDS + _ENTRY_COLUMN_SECONDS * min(width, _MOST_COUNTED_COLUMNS)
        on_entries = per_entry * width * (width / 2 + below)
        return flops / FLOPS + _SCATTER_SECONDS * scattered + on_entries

    def joined(self, later: "Supernode") -> "Supernode":
        """The one node that eliminates the equalities of both."""
        return Supernode(self.pivots | later.pivots, (self.below | later.below) & ~later.pivots)


class Structure(NamedTuple):
    """The shape of a Cholesky factor.

    Attributes:
        order: The equalities in elimination order.
        supernodes: In that numbering, each supernode's columns, and its rows below those.
        cost: The estimated seconds of a factorisation.
    """

    order: np.ndarray
    supernodes: list[tuple[range, np.ndarray]]
    cost: float

    @staticmethod
    def dense(size: int) -> "Structure":
        """One supernode, with the equalities as they come."""
        cost = Supernode((1 << size) - 1, 0).cost
        return Structure(np.arange(size), [(range(size), np.arange(0))], cost)


def minimum_degree(touches: sparse.csr_array) -> Structure:
    """The structure of the factor, where `touches` says which cones each equality meets."""
    size = touches.shape[0]
    nodes = _eliminated(touches).postorder()
    for stage in _STAGES:
        nodes = _joined(nodes, _OVERHEAD / stage)
    pivots = [_members(node.pivots, size) for node in nodes]
    order = np.concatenate(pivots)
    bounds = np.cumsum([0, *map(len, pivots)]).tolist()
    place = np.argsort(order)
    supernodes = [
        (range(bounds[k], bounds[k + 1]), np.sort(place[_members(node.below, size)]))
        for k, node in enumerate(nodes)
    ]
    return Structure(order, supernodes, sum(node.cost + _OVERHEAD for node in nodes))


def _joined(nodes: list[Supernode], overhead: float) -> list[Supernode]:
    """The nodes, with neighbours joined where the needless zeros cost less than `overhead`."""
    kept: list[Supernode] = []
    for node in nodes:
        while kept:
            both = kept[-1].joined(node)
            if both.cost > kept[-1].cost + node.cost + overhead:
                break
            kept.pop()
            node = both
        kept.append(node)
    return kept


class _EliminationTree:
    """The cliques that are left during an elimination, and the nodes that it has made.

    The first cliques are the cones. Each elimination makes a node, and one more clique of the
    equalities below it. So clique number `cones + k` belongs to node k.

    Attributes:
        memberships: For each equality, how many cliques hold it. It is 0 once it is eliminated.
    """

    def __init__(self, touches: sparse.csr_array) -> None:
        by_cone = touches.tocsc()
        self._size = touches.shape[0]
        # The equalities of each clique that is left, as an array and as a bit set.
        self._rows = dict(enumerate(np.split(by_cone.indices, by_cone.indptr[1:-1])))
        self._bits = {clique: _bits(rows, self._size) for clique, rows in self._rows.items()}
        self._cones = len(self._rows)
        self._merged_into = list(range(self._cones))
        cones_of = np.split(touches.indices, touches.indptr[1:-1])
        self._cliques_of = [set(cones.tolist()) for cones in cones_of]
        self.memberships = np.diff(touches.indptr)
        self._nodes: list[Supernode] = []
        self._children: list[list[int]] = []

    def front(self, row: int) -> int:
        """The bit set of the equalities that share a clique with this one, and of itself."""
        cliques = set(map(self._current, self._cliques_of[row]))
        self._cliques_of[row] = cliques
        return reduce(or_, map(self._bits.__getitem__, cliques))

    def eliminate(self, row: int, front: int) -> None:
        """Merge the cliques of an equality, whose `front` has just been found.

        Every equality that is in no other clique is eliminated with it.
        """
        cliques = self._cliques_of[row]
        listed = np.concatenate([self._rows.pop(clique) for clique in cliques])
        members, counts = np.unique(listed, return_counts=True)
        is_done = self.memberships[members] == counts
        rest = members[~is_done]
        self.memberships[members] -= counts
        self.memberships[rest] += 1
        pivots = _bits(members[is_done], self._size)
        merged = len(self._merged_into)
        self._rows[merged] = rest
        self._bits[merged] = front & ~pivots
        self._merged_into.append(merged)
        for clique in cliques:
            self._merged_into[clique] = merged
            del self._bits[clique]
        self._nodes.append(Supernode(pivots, self._bits[merged]))
        self._children.append(self._nodes_of(cliques))

    def postorder(self) -> list[Supernode]:
        """Children before their parent, with the one most like it last, where it can join it."""
        nodes = self._nodes
        stack = self._nodes_of(self._rows)  # the roots
        backwards = []
        while stack:
            index = stack.pop()
            backwards.append(nodes[index])
            stack += sorted(self._children[index], key=lambda child: nodes[child].below.bit_count())
        return backwards[::-1]

    def _nodes_of(self, cliques: Iterable[int]) -> list[int]:
        return [clique - self._cones for clique in cliques if clique >= self._cones]

    def _current(self, clique: int) -> int:
        """The clique that this one is now part of. The path there is shortened on the way."""
        merged_into = self._merged_into
        while merged_into[clique] != clique:
            merged_into[clique] = merged_into[merged_into[clique]]
            clique = merged_into[clique]
        return clique


def _eliminated(touches: sparse.csr_array) -> _EliminationTree:
    """The tree that comes from always eliminating an equality of about the least degree."""
    tree = _EliminationTree(touches)
    # Degrees mostly grow, so an entry is brought up to date only when it reaches the top.
    queue = [(0, row) for row in range(touches.shape[0])]
    while queue:
        queued_degree, row = heapq.heappop(queue)
        if not tree.memberships[row]:
            continue
        front = tree.front(row)
        degree = front.bit_count()
        if degree > _DEGREE_SLACK * queued_degree:
            heapq.heappush(queue, (degree, row))
        else:
            clock.watch()
            tree.eliminate(row, front)
    return tree


def _bits(members: np.ndarray, size: int) -> int:
    """The bit set of these numbers, which are below `size`."""
    mask = np.zeros(size, dtype=bool)
    mask[members] = True
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def _members(bits: int, size: int) -> np.ndarray:
    """The numbers in a bit set, ascending."""
    packed = np.frombuffer(bits.to_bytes(size // 8 + 1, "little"), dtype=np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))
