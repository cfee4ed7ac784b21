"""Find an exact solution: round, and where that fails, pass to a face and round there.

An optimum has no room for rounding, so an objective first gives up a little.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq
from scipy import sparse

from sosfw.errors import TooLarge
from sosfw.polynomials.rationals import as_fraction, power_of_ten_below, rounded_up
from sosfw.solvers import ConicProblem, Layout, Settings, solve
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.verify.exact import faces
from sosfw.sos.verify.exact.rounding import Exact, round_system
from sosfw.sos.verify.exact.system import Identities
from sosfw.sos.verify.exact.translation import Translation
from sosfw.tolerances import TOLERANCES

# Work is counted in Gram entries. A system, and each Gram matrix in it, costs so many besides.
_SYSTEM_OVERHEAD = 120
_GRAM_OVERHEAD = 25
# What each kind of step costs, as a multiple of one rounding.
_ROUNDING_COST = 1
_FACE_COST = 0.1
_SOLVE_COST = 20
# The most solves on the way down the faces, and the most faces of one solution that are kept.
_FACE_SOLVES = 6
_FACES_KEPT = 2
# So many of the losses are tried as they are, before any face is looked for.
_PLAIN_LOSSES = 2
# The share of the objective's size that is far enough inside to tell forced zeros from small
# eigenvalues.
_DEEP_LOSS = 0.1
# Floats cannot tell a smaller share of the objective from 0.
_LEAST_LOSS = 1e-14


@dataclass(frozen=True, eq=False)
class Rounded:
    """An exact solution. Its costᵀθ is at most `worst`, and equal to that for a bound."""

    translation: Translation
    exact: Exact
    worst: fmpq | None

    @cached_property
    def unknowns(self) -> list[fmpq]:
        return self.translation.unknowns(self.exact, self.worst)

    @property
    def loss(self) -> float:
        """What a bound gave up."""
        candidate = self.translation.candidate
        moved = self.unknowns[0] - as_fraction(candidate.unknowns[0])
        return float(moved * as_fraction(candidate.model.cost[0]))


class Rounding:
    """The search for one candidate.

    Args:
        work: The Gram entries that it may handle in all. A solve counts many times.
        may_solve: Whether it may solve again.
        coarsest: The largest step to which it may round.
    """

    def __init__(
        self,
        candidate: Candidate,
        settings: Settings,
        work: float = math.inf,
        may_solve: bool = True,
        coarsest: float = math.inf,
    ) -> None:
        self._candidate, self._settings, self._work = candidate, settings, work
        self._may_solve, self._coarsest = may_solve, coarsest
        self._entries = entries_of(candidate)

    def run(self, losses: Sequence[float]) -> Rounded | None:
        """An exact solution. An objective gives up the first of `losses` that will do."""
        if not self._affords(_ROUNDING_COST):
            return None
        if self._may_solve and self._work < _SOLVE_COST * self._entries:
            return None
        if not self._candidate.model.cost.any():
            return self._on_some_face(None)
        levels = list(map(self._level, losses))
        for worst in levels[:_PLAIN_LOSSES]:
            if exact := self._rounded(self._binary.system(worst)):
                return Rounded(self._binary, exact, worst)
        if self._coarsest < math.inf:  # A program's unknowns must stay where they are.
            return self._searched(levels[:_PLAIN_LOSSES][-1], solves=0)
        # Every level short of the optimum lies on the same face, which is plainest far inside.
        inside = self._on_some_face(self._level(max(_DEEP_LOSS * self._candidate.unit, losses[0])))
        return next(filter(None, (self._on_face_of(inside, worst) for worst in levels)), None)

    @cached_property
    def _binary(self) -> Translation:
        return Translation(self._candidate)

    @cached_property
    def _decimal(self) -> Translation:
        return Translation(self._candidate, decimal=True)

    def _translations(self) -> Iterator[Translation]:
        """Yield the system with variables scaled by powers of two, and if that differs, of ten."""
        yield self._binary
        coordinates = self._candidate.coordinates
        is_scaled = any(map(np.any, coordinates.powers))
        grams = (gram for identity in self._candidate.identities for gram in identity.grams)
        is_in_monomials = not coordinates.families and all(gram.face is None for gram in grams)
        if is_scaled and is_in_monomials and self._affords(_ROUNDING_COST):
            yield self._decimal

    def _level(self, loss: float) -> fmpq:
        """A short decimal that is worse than costᵀθ by from one to two times `loss`."""
        value = float(self._candidate.model.cost @ self._candidate.unknowns)
        loss = max(loss, _LEAST_LOSS * abs(value))
        return rounded_up(as_fraction(value) + as_fraction(loss), power_of_ten_below(loss))

    def _on_some_face(self, worst: fmpq | None) -> Rounded | None:
        """An exact solution at one level: from the candidate as it is, or by further solves."""
        return self._searched(worst, solves=0) or self._searched(worst, _FACE_SOLVES)

    def _on_face_of(self, inside: Rounded | None, worst: fmpq) -> Rounded | None:
        """An exact solution at one level, on the face of a solution further `inside`, if any."""
        translation = inside.translation if inside else self._binary
        system, exact = translation.system(worst), None
        if inside:
            system = faces.moved(system, inside.exact.system)
            exact = self._rounded(system)
        if not exact and (centred := self._centred(system)):
            exact = self._down_the_faces(centred, solves=0)
        return Rounded(translation, exact, worst) if exact else None

    def _searched(self, worst: fmpq | None, solves: int) -> Rounded | None:
        for translation in self._translations():
            system = translation.system(worst)
            start = self._centred(system) if solves else system
            if start and (exact := self._down_the_faces(start, solves)):
                return Rounded(translation, exact, worst)
        return None

    def _down_the_faces(self, system: Identities, solves: int) -> Exact | None:
        """An exact solution on the system or a face of it, with at most so many more solves."""
        pending: list[Identities] = []
        seen: set[str] = set()
        exact = self._rounded(system) or self._on_a_next_face(system, pending, seen)
        for _ in range(solves):
            if exact or not pending:
                break
            if centred := self._centred(pending.pop()):
                exact = self._rounded(centred) or self._on_a_next_face(centred, pending, seen)
        return exact

    def _on_a_next_face(
        self, system: Identities, pending: list[Identities], seen: set[str]
    ) -> Exact | None:
        """An exact solution on one of the system's faces. Or None, with the likeliest `pending`."""
        plausible = []
        for face in faces.faces(system, lambda: self._affords(_FACE_COST)):
            if not self._affords(_ROUNDING_COST):
                pending.clear()
                return None
            projected, bases = face.projected(), str([block.basis for block in face.blocks])
            if projected.error() < TOLERANCES.rounding and bases not in seen:
                seen.add(bases)
                if exact := self._rounded(face):
                    return exact
                plausible.append(projected)
        pending += reversed(plausible[:_FACES_KEPT])
        return None

    def _rounded(self, system: Identities) -> Exact | None:
        """An exact solution near the float one, or near one with more room."""
        if not self._affords(_ROUNDING_COST):
            return None
        if exact := round_system(system.projected(), self._coarsest):
            return exact
        inner = system.interior()
        return round_system(inner, self._coarsest) if inner else None

    def _centred(self, system: Identities) -> Identities | None:
        """The system at a solution of the greatest rank, or None.

        An interior-point method finds one when it is given no objective.
        """
        if not self._may_solve or not self._affords(_SOLVE_COST):
            return None
        layout, source = _solver_layout(system)
        if not len(source):
            return None
        # This takes the solver's variable to x, by the mean of the copies of each entry.
        copies = np.bincount(source)[source]
        mean = sparse.csr_array((1 / copies, (source, np.arange(len(source)))))
        matrix = sparse.csr_array(system.equations.matrix @ mean)
        target = system.equations.floats(system.target)
        settings = replace(self._settings, tol=TOLERANCES.rounding)
        try:
            answer = solve(ConicProblem(np.zeros(layout.size), matrix, target, layout), settings)
        except TooLarge:
            return None
        usable = answer.x is not None and np.isfinite(answer.value)
        return system.at(mean @ answer.x) if usable else None

    def _affords(self, times: float) -> bool:
        """Whether there is time and work left for a step of this cost. If so, it is spent."""
        if times * self._entries > self._work or self._settings.remaining <= 0:
            return False
        self._work -= times * self._entries
        return True


def entries_of(candidate: Candidate) -> float:
    """The work of rounding a candidate once, in Gram entries."""
    grams = [gram for identity in candidate.identities for gram in identity.grams]
    return _SYSTEM_OVERHEAD + sum(_GRAM_OVERHEAD + len(gram.members) ** 2 / 2 for gram in grams)


def _solver_layout(system: Identities) -> tuple[Layout, np.ndarray]:
    """The cones of the solver's variable, and the entry of x that each of its entries copies.

    The solver holds the free numbers first, and then whole matrices by size.
    """
    sizes = [len(block.basis) for block in system.blocks]
    counts = Counter(sorted(sizes))
    layout = Layout(len(system.free), counts.pop(1, 0), psd=tuple(counts.items()))
    *entries, free = system.split(np.arange(len(system.equations.columns)))
    sources = [free]
    for index in np.argsort(sizes, kind="stable"):
        square, upper = np.zeros((sizes[index],) * 2, dtype=int), system.blocks[index].upper
        square[upper] = square.T[upper] = entries[index]
        sources.append(square.ravel())
    return layout, np.concatenate(sources)
