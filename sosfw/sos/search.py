"""Solve a program, in better coordinates if the first ones do not give a sharp answer."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosfw import solvers
from sosfw.errors import Status
from sosfw.polynomials import exponents as monomial
from sosfw.solvers import Answer, Settings
from sosfw.sos import ansatz, faces, partitions
from sosfw.sos.ansatz import Ansatz
from sosfw.sos.frame import Frame, box, fitted
from sosfw.sos.matching import Matching, match
from sosfw.sos.model import Model

# With more equalities than this, a checked answer is not worth another solve.
_SMALL = 1000


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solved program."""

    matching: Matching
    answer: Answer

    @property
    def status(self) -> Status:
        return self.answer.status

    @property
    def value(self) -> float:
        return self.answer.value * self.matching.unit

    @property
    def margin(self) -> float:
        """The estimated error of `value`."""
        return float(self.answer.margin * self.matching.unit)

    @cached_property
    def unknowns(self) -> np.ndarray:
        assert self.answer.x is not None
        return self.matching.unknowns(self.answer.x)

    def moments(self, index: int, exponents: np.ndarray) -> np.ndarray:
        """The dual functional of one constraint on monomials of u, up to a positive factor.

        Of a matrix's moments this takes the trace, which is a functional on scalars.
        """
        assert self.answer.y is not None
        matching, count = self.matching, len(self.matching.model.variables)
        powers = matching.frame.powers[index]
        rows = monomial.keys(2 * np.eye(max(len(powers) - count, 1), len(powers), count, int))
        keys = monomial.keys(np.pad(exponents, ((0, 0), (0, len(powers) - count))))
        weights = 4.0 ** (powers[count:] - powers[count:].max()) if len(powers) > count else [1.0]
        return -matching.by_monomial(index, self.answer.y, keys[:, None] + rows) @ weights

    def spread(self, index: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The mean and mean square of each u under one constraint's moments, if they have mass."""
        if self.answer.y is None:
            return None
        units = np.eye(len(self.matching.model.variables), dtype=monomial.DTYPE)
        mass = self.moments(index, np.zeros((1, len(units)), monomial.DTYPE))[0]
        if not mass > 1e-100:
            return None
        return self.moments(index, units) / mass, self.moments(index, 2 * units) / mass


def solve(model: Model, settings: Settings) -> Outcome:
    """The best outcome over the frames that are worth trying."""
    start = time.perf_counter()
    outcomes: list[Outcome] = []
    for frame in _frames(model, outcomes):
        if not any(_same(frame, outcome.matching.frame) for outcome in outcomes):
            ansatzes = faces.restricted(model.shifted(frame.centre), shapes(model, frame, settings))
            outcomes.append(solve_in(model, frame, ansatzes, settings))
            if _settled(outcomes[-1], settings):
                break
    return timed(min(outcomes, key=_doubt), start)


def solve_in(model: Model, frame: Frame, ansatzes: list[Ansatz], settings: Settings) -> Outcome:
    """One solve, with everything chosen."""
    matching = match(model, frame, ansatzes)
    return Outcome(matching, solvers.solve(matching.problem, settings))


def shapes(model: Model, frame: Frame, settings: Settings) -> list[Ansatz]:
    """Each constraint's ansatz, in a frame."""
    constraints = model.shifted(frame.centre).constraints
    plain = [ansatz.reduced(constraint) for constraint in constraints]
    return [
        ansatz.with_cones(constraint, own, partitions.cones(constraint, own))
        for constraint, own in zip(constraints, plain, strict=True)
    ]


def first_frame(model: Model) -> Frame:
    return next(_frames(model, []))


def timed(outcome: Outcome, start: float) -> Outcome:
    """With the time since `start` in its statistics."""
    stats = replace(outcome.answer.stats, seconds=time.perf_counter() - start)
    return replace(outcome, answer=replace(outcome.answer, stats=stats))


def _frames(model: Model, outcomes: list[Outcome]) -> Iterator[Frame]:
    """Frames to try. Later ones learn from `outcomes`, which the caller extends."""
    movable = all(constraint._movable for constraint in model.constraints)
    low, high = box(model)
    bounded = np.isfinite(low) & np.isfinite(high) & (low < high)
    low, high = np.where(bounded, low, np.nan), np.where(bounded, high, np.nan)
    middle, half, reach = np.nan_to_num((low + high) / 2), (high - low) / 2, np.fmax(-low, high)
    # Zeros at the origin are common, and basis reduction sees them only if it stays put.
    away = movable & ((low > 0) | (high < 0))
    yield fitted(model, np.where(away, middle, 0.0), np.where(away, half, reach))
    for _ in range(3):
        if closer := _from_moments(model, min(outcomes, key=_doubt), movable):
            yield closer
    if movable and middle.any():
        yield fitted(model, middle, half)
    yield fitted(model, 0 * middle, np.nan * half)


def _from_moments(model: Model, outcome: Outcome, movable: bool) -> Frame | None:
    """A frame around the points that the widest constraint's moments describe."""
    if not model.constraints:
        return None
    index = int(np.argmax([len(c._polynomial.keys) for c in model.constraints]))
    if (spread := outcome.spread(index)) is None:
        return None
    frame, (mean, square) = outcome.matching.frame, spread
    scale = 2.0 ** frame.powers[index][: len(mean)]
    mean = np.clip(mean, -1e6, 1e6) * movable
    radius = np.clip(np.sqrt(np.maximum(square - mean**2, 0)), 1 / 32, 1e3)
    radius = np.where(square > 0, radius, 1.0)
    return fitted(model, np.array(frame.centre, dtype=float) + scale * mean, scale * radius)


def _same(one: Frame, two: Frame) -> bool:
    return one.centre == two.centre and all(map(np.array_equal, one.powers, two.powers))


def _doubt(outcome: Outcome) -> tuple[bool, float]:
    answer = outcome.answer
    return not answer.decided, outcome.margin if answer.decided else answer.error


def _settled(outcome: Outcome, settings: Settings) -> bool:
    """The check is relative to the frame. In a frame far too large, passing it means little."""
    small = outcome.answer.stats.equalities <= _SMALL
    if settings.remaining <= 0 or outcome.status != Status.optimal:
        large = outcome.answer.stats.equalities > 10 * _SMALL
        return settings.remaining <= 0 or outcome.answer.decided or large
    sizes = [np.abs(c._polynomial.floats) for c in outcome.matching.model.constraints]
    least = np.concatenate([[1.0], *sizes]).min()
    return not small or outcome.margin <= settings.tol * max(abs(outcome.value), least)
