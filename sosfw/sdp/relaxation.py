"""Solve an SDP with its matrices in another cone, and lift the answer back."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sosfw import solvers
from sosfw.cones import PSD, Cone, Cover, Dual, as_cone, cover_of
from sosfw.errors import ModelError, Status
from sosfw.sdp.data import Block, Data, rotation, starts, upper_triangles
from sosfw.sdp.lowering import lower
from sosfw.solvers import Answer, ConicProblem, Layout, Settings


class Point(NamedTuple):
    """An answer for the problem as a minimisation, with z = c - Aᵀy. It may hold one ray."""

    answer: Answer
    x: np.ndarray | None
    y: np.ndarray | None
    z: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Relaxation:
    """X in an inner cone, or if `outer`, Z in that cone and so X in its dual.

    Attributes:
        cones: The inner cone of each PSD block.
    """

    cones: tuple[Cone, ...]
    outer: bool

    @staticmethod
    def of(cone: Any, data: Data) -> "Relaxation":
        """The `cone=` argument: one cone for all PSD blocks, or a list with one for each."""
        count = len(_numbers_of(data.blocks, "psd"))
        if isinstance(cone, list | tuple):
            cones = [as_cone(each) for each in cone]
        else:
            cones = [as_cone(cone)] * count
        if len(cones) != count:
            raise ModelError(f"cone lists {len(cones)} cones, but there are {count} PSD blocks.")
        has_dual = any(isinstance(each, Dual) for each in cones)
        has_inner = any(not isinstance(each, Dual) and each != PSD() for each in cones)
        if has_dual and has_inner:
            raise ModelError("Inner cones together with duals give no bound. Use one sort.")
        inner_cones = tuple(each.primal if isinstance(each, Dual) else each for each in cones)
        return Relaxation(inner_cones, outer=has_dual)

    def covers(self, blocks: Sequence[Block]) -> dict[int, Cover]:
        """The cover of each PSD block, by the block's number."""
        cached_cover = cache(cover_of)
        numbered = zip(_numbers_of(blocks, "psd"), self.cones, strict=True)
        return {k: cached_cover(cone, blocks[k].size) for k, cone in numbered}

    def restricted(self, blocks: Sequence[Block]) -> list[int]:
        """The numbers of the blocks whose cone is not the whole PSD cone."""
        return [k for k, cover in self.covers(blocks).items() if cover.largest < blocks[k].size]

    def side(self, blocks: Sequence[Block]) -> str:
        """How its cone compares with that of the SDP: exact, inner or outer."""
        if not self.restricted(blocks):
            return "exact"
        return "outer" if self.outer else "inner"

    def solve(self, data: Data, settings: Settings, scales: np.ndarray | None = None) -> Point:
        """The checked answer. `scales` is as in `lower`, for every row of every block."""
        data = data.with_sense(maximize=False)
        layout, lift = _lift(data.blocks, self.covers(data.blocks), scales)
        c = data.rows[:1].toarray()[0]
        A = data.rows[1:]
        if self.outer and self.restricted(data.blocks):
            answer = _solve_dual(data, layout, lift, settings)
            x = answer.x
        else:
            problem = ConicProblem(c @ lift, A @ lift, data.b, layout, data.offset)
            answer = solvers.solve(problem, settings)
            x = None if answer.x is None else lift @ answer.x
        if answer.y is None:
            return Point(answer, x, None, None)
        cost = 0 * c if answer.status == Status.infeasible else c  # A ray leaves c out.
        return Point(answer, x, answer.y, cost - answer.y @ A)


def _numbers_of(blocks: Sequence[Block], *kinds: str) -> list[int]:
    return [k for k, block in enumerate(blocks) if block.kind in kinds]


def _lift(
    blocks: Sequence[Block], covers: dict[int, Cover], scales: np.ndarray | None
) -> tuple[Layout, sparse.csr_array]:
    """A solver's cone, and the map from it onto the cone of all the blocks."""
    layout, lowered = _lowered(blocks, covers, scales)
    first = starts(blocks)
    free = _numbers_of(blocks, "free")
    soc = [k for k in _numbers_of(blocks, "soc", "rsoc") if blocks[k].size > 1]
    soc.sort(key=lambda k: blocks[k].size)

    def onto_block(k: int) -> sparse.sparray:
        kind, size = blocks[k]
        place = sparse.eye_array(first[-1], size, k=-first[k], format="coo")
        return (rotation(size) @ place.T).T if kind == "rsoc" else place

    # A layout has the free entries, the nonnegative ones, the second-order cones and the matrices.
    columns = [
        *map(onto_block, free),
        lowered[:, : layout.nonnegative],
        *map(onto_block, soc),
        lowered[:, layout.nonnegative :],
    ]
    soc_stacks = Counter(blocks[k].size for k in soc).items()
    whole = replace(layout, free=sum(blocks[k].size for k in free), soc=(*soc_stacks, *layout.soc))
    return whole, sparse.hstack(columns, format="csr")


def _lowered(
    blocks: Sequence[Block], covers: dict[int, Cover], scales: np.ndarray | None
) -> tuple[Layout, sparse.csc_array]:
    """The cone of the matrices and the nonnegative entries, and the map from it into x.

    They are lowered together, as the diagonal blocks of one large matrix.
    """
    diagonal_covers = {
        k: Cover.of([np.arange(block.size)[:, None]])
        for k, block in enumerate(blocks)
        if block.kind == "nonneg" or block == Block("soc", 1)
    }
    sizes = np.array([block.size for block in blocks])
    top_row = np.cumsum(sizes) - sizes
    shifted = [cover.shifted(top_row[k]) for k, cover in (covers | diagonal_covers).items()]
    lowering = lower(Cover.union(shifted), scales)
    # Entry (i, j) of a matrix is at i·size + j in its block, and (j, j) of a vector is at j.
    block_of = np.repeat(np.arange(len(blocks)), sizes)[lowering.rows]
    i = lowering.rows - top_row[block_of]
    j = lowering.columns - top_row[block_of]
    strides = np.array([block.size if block.kind == "psd" else 0 for block in blocks])
    first = starts(blocks)
    places = first[block_of] + i * strides[block_of] + j, lowering.variables
    shape = first[-1], lowering.layout.size
    return lowering.layout, sparse.csc_array((lowering.weights, places), shape=shape)


def _solve_dual(data: Data, layout: Layout, lift: sparse.csr_array, settings: Settings) -> Answer:
    """The answer for X, from maximising bᵀy subject to Aᵀy + Z = c with Z in the cone.

    X is minus the multiplier of those equalities.
    """
    count = len(data.b)
    upper = upper_triangles(data.blocks)
    A = upper @ sparse.hstack([data.rows[1:].T, lift[:, layout.free :]], format="csr")
    cost = np.r_[-data.b, np.zeros(A.shape[1] - count)]
    c = upper @ data.rows[:1].toarray()[0]
    problem = ConicProblem(cost, A, c, replace(layout, free=count), -data.offset)
    answer = solvers.solve(problem, settings)
    if answer.status == Status.infeasible:
        # No Z exists. Then X is unbounded, unless there is no X either.
        without_cost = solvers.solve(replace(problem, b=0 * c), settings)
        if without_cost.status != Status.optimal:
            answer = replace(without_cost, y=None)
    opposite = {Status.infeasible: Status.unbounded, Status.unbounded: Status.infeasible}
    status = opposite.get(answer.status, answer.status)
    x = None if answer.y is None else -(answer.y @ upper)
    y = None if answer.x is None else answer.x[:count]
    return replace(answer, status=status, value=-answer.value, x=x, y=y)
