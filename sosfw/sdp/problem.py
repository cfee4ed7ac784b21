"""A semidefinite program in standard primal form."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sosfw.cones import Cone
from sosfw.errors import ModelError
from sosfw.sdp import arrays, formats, results
from sosfw.sdp.data import Block, Data
from sosfw.sdp.relaxation import Point, Relaxation
from sosfw.sdp.results import Bracket, SDPSolution
from sosfw.sdp.tightening import improve
from sosfw.solvers import ConicProblem, Settings

_Cones = Cone | Sequence[Cone] | None

# A bracket is closed once its gap is within so many times `tol`, against its smaller end.
_CLOSED_TOLERANCES = 10
# An infinite end counts as this.
_HUGE = 1e300


class SDP:
    """Minimise ⟨C, X⟩ + offset subject to ⟨A[i], X⟩ = b[i], with X positive semidefinite.

    Args:
        C: A symmetric matrix, dense or sparse, or a list of blocks. A block is a symmetric
            matrix or a vector.
        A: For each equality, its coefficients laid out like C. None stands for a zero block.
        b: The right-hand sides.
        kinds: For each block, "psd", "nonneg", "free", "soc" (x[0] ≥ ‖x[1:]‖) or "rsoc"
            (2·x[0]·x[1] ≥ ‖x[2:]‖², x[0], x[1] ≥ 0). By default a matrix is "psd" and a vector
            "nonneg".
        maximize: Whether to maximise instead.
        offset: A constant in the objective.
    """

    def __init__(
        self,
        C: Any,
        A: Any,
        b: Any,
        *,
        kinds: Sequence[str] | None = None,
        maximize: bool = False,
        offset: float = 0.0,
    ) -> None:
        A = arrays.listed(A, "A", "coefficients, with one item like C for each equality")
        kinds = None if kinds is None else arrays.listed(kinds, "kinds", "names, one a block")
        self._one_block = arrays.is_one_block(C, kinds)
        if self._one_block:
            C, A = [C], [[row] for row in A]
        constant = arrays.vector(offset, "offset")
        if len(constant) != 1:
            raise ModelError("offset must be a number.")
        data = arrays.gather(C, A, b, kinds)
        self._data = replace(data, maximize=bool(maximize), offset=float(constant[0]))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "SDP":
        """Read an SDPA sparse file or a SeDuMi .mat file, either of which may be gzipped.

        An SDPA file maximises, with C = F0 and X = Y. Solutions hold lists of blocks.
        """
        return cls._of(formats.read(Path(path)))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write SDPA (.dat-s) or SeDuMi (.mat), gzipped if the name then ends with .gz.

        SDPA maximises and SeDuMi minimises. The file has this SDP's optimum if the senses
        agree, and its negative if not.
        """
        formats.write(self._data, Path(path))

    def solve(
        self,
        cone: _Cones = None,
        *,
        solver: str = "auto",
        tol: float | None = None,
        time_limit: float | None = None,
        verbose: bool | None = None,
    ) -> SDPSolution:
        """Solve with each PSD block in `cone`, which may be a dual, or a list with one a block."""
        settings = Settings.start(solver, tol, time_limit, verbose)
        relaxation = Relaxation.of(cone, self._data)
        return self._solution(relaxation.solve(self._data, settings), relaxation)

    def bracket(
        self,
        cone: _Cones,
        *,
        solver: str = "auto",
        tol: float | None = None,
        time_limit: float | None = None,
        verbose: bool | None = None,
    ) -> Bracket:
        """Bound the optimum on both sides, by solving over `cone` and over its dual."""
        return next(self._brackets(cone, Settings.start(solver, tol, time_limit, verbose)))

    def tighten(
        self,
        cone: _Cones,
        *,
        solver: str = "auto",
        tol: float | None = None,
        time_limit: float | None = 60,
        verbose: bool | None = None,
    ) -> Iterator[Bracket]:
        """Yield `bracket(cone)` and then ever narrower ones, each from a change of basis.

        It ends at the time limit, when the gap closes, when both sides stall, or on Ctrl-C.
        """
        brackets = self._brackets(cone, Settings.start(solver, tol, time_limit, verbose))
        yield next(brackets)
        with suppress(KeyboardInterrupt):
            yield from brackets

    def __repr__(self) -> str:
        data = self._data
        blocks = ", ".join(
            f"{count} × {kind} {size}" if count > 1 else f"{kind} {size}"
            for (kind, size), count in Counter(data.blocks).items()
        )
        sense = "maximize" if data.maximize else "minimize"
        return f"SDP({sense}; equalities: {len(data.b):,}; blocks: {blocks})"

    @classmethod
    def _of(cls, data: Data) -> "SDP":
        """The SDP with this data, which is not checked again."""
        sdp = cls.__new__(cls)
        sdp._one_block = False
        sdp._data = data
        return sdp

    def _solution(self, point: Point, relaxation: Relaxation) -> SDPSolution:
        """The solution in the user's sense and shapes, from that of the minimisation."""
        data, answer = self._data, point.answer
        side = relaxation.side(data.blocks)
        return SDPSolution(
            answer.status,
            data.sign * answer.value + 0.0,  # Adding 0 turns -0 into 0.
            self._like_C(point.x),
            None if point.y is None else data.sign * point.y,
            self._like_C(point.z),
            answer.stats,
            results.explain(answer.status, answer.reason, side, data.maximize),
            answer.margin,
        )

    def _like_C(self, x: np.ndarray | None) -> Any:
        """The vector as one array or as a list of blocks, whichever C was."""
        if x is None:
            return None
        blocks = self._data.split(x)
        return blocks[0] if self._one_block else blocks

    def _brackets(self, cone: _Cones, settings: Settings) -> Iterator[Bracket]:
        """Yield a bracket whenever a side improves. It joins the best solution of each side."""
        sign = self._data.sign
        relaxation = Relaxation.of(cone, self._data)
        inner_rounds = self._rounds(replace(relaxation, outer=False), settings)
        outer_rounds = self._rounds(replace(relaxation, outer=True), settings)
        best = None
        for inner, outer in zip_longest(inner_rounds, outer_rounds):
            if best is not None:
                inner = results.tighter(best.inner, inner, sign)
                outer = results.tighter(best.outer, outer, -sign)
            if best is None or inner is not best.inner or outer is not best.outer:
                best = results.bracket(inner, outer, sign)
                yield best
            if settings.remaining <= 0 or _is_closed(best, settings.tol):
                return

    def _rounds(self, relaxation: Relaxation, settings: Settings) -> Iterator[SDPSolution]:
        """Yield one side's solution in each round."""
        for point in improve(self._data, relaxation, settings):
            yield self._solution(point, relaxation)


def _is_closed(bracket: Bracket, tol: float) -> bool:
    size = min(abs(bracket.lower), abs(bracket.upper), _HUGE)
    return bracket.gap <= _CLOSED_TOLERANCES * tol * size


def from_conic(problem: ConicProblem, maximize: bool = False) -> SDP:
    """The problem as an SDP. With `maximize` it is a negated maximisation, which is restored."""
    layout = problem.layout
    blocks = [Block("free", layout.free), Block("nonneg", layout.nonnegative)]
    for kind, stacks in (("soc", layout.soc), ("psd", layout.psd)):
        for size, count in stacks:
            blocks += [Block(kind, int(size)) for _ in range(count)]
    rows = sparse.vstack([sparse.csr_array(problem.c[None]), problem.A], format="csr")
    if not layout.size:
        # An SDP needs a variable, so it gets one that nothing uses.
        blocks = [Block("nonneg", 1)]
        rows = sparse.csr_array((rows.shape[0], 1))
    used = tuple(block for block in blocks if block.size)
    return SDP._of(Data(used, rows, problem.b, offset=problem.offset).with_sense(maximize))
