"""Walk to a solution of the equalities that lies inside a face of the cone.

The steps aim at the matrices whose eigenvalues are above a floor, and stop as soon as the nearest
solution is definite. So there is no tail of slow convergence, and float32 is enough for them.
"""

from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from sosfw.progress import Progress
from sosfw.solvers.ipm import threads
from sosfw.solvers.problem import ConicProblem, scale_of
from sosfw.solvers.settings import Settings
from sosfw.solvers.splitting.affine import Affine, Projection
from sosfw.solvers.splitting.anderson import Anderson
from sosfw.solvers.splitting.budget import StepBudget
from sosfw.solvers.splitting.course import Course
from sosfw.solvers.splitting.face import ExposedFace
from sosfw.tolerances import TOLERANCES

# The first floor, as a share of the size of the entries, and the last, as a share of the first.
_FIRST_FLOOR = 4e-4
_LAST_FLOOR = 1e-5
# With less room than the floor, the distance settles at a few times that. The floor is then divided
# by this,
_FLOOR_DIVISOR = 3
# or by this if the distance is very close.
_LARGE_FLOOR_DIVISOR = 6
# The distance has settled if it keeps this ratio between two looks.
_SETTLED_RATIO = 0.8
# A low floor shortens the steps, so a slow fall is then no sign that it is too high, and this ratio
# applies.
_SETTLED_RATIO_IF_LOW = 0.93
# A floor is low if it is so many times below the first floor.
_LOW_FLOOR = 30

# Distances between the two projections, in floors. A review asks whether the goal will be reached.
_VERY_CLOSE = 2
_CLOSE = 6
_GOAL = 18
_NEAR = 300
# The nearest solution is tested in each of the first few steps, and then once in as many, if near.
_TEST_STEPS = 4
# Its eigenvalues must be above the floor divided by this.
_ROOM_DIVISOR = 20

# The stalls in a row that end the walk, without a guide and with one.
_MOST_STALLS = 3
_MOST_GUIDED_STALLS = 2
# Guesses that stall are given up once they have cost this share of the budget that is left.
_PATIENCE = 0.15
# The effort is divided by these for the first guess, and for the setting up of all faces. A later
# guess gets a share of the steps' time so far, or of the time that is left.
_FIRST_GUESS_DIVISOR = 3
_SETUP_DIVISOR = 2
_LATER_GUESS_SHARE = 0.25

# The steps that Anderson's method mixes.
_MEMORY = 10
# The steps between two reports of progress.
_REPORT_STEPS = 20


class Guide(Protocol):
    """A source of guesses at the dual slack z = c - Aᵀy."""

    seconds: float  # what it has spent, by estimate

    def better(self, y: np.ndarray | None, seconds: float) -> np.ndarray | None:
        """The first guess, or given a direction y in which the last one fails, a better one."""


class _PendingGuess(NamedTuple):
    """A search for a better guess. It runs beside the steps, and is waited for at step `due`."""

    result: Callable[[], np.ndarray | None]
    due: int


class _FaceIteration:
    """Douglas and Rachford's iteration on one face.

    Attributes:
        point: The iterate, which need lie in neither set.
        in_cone: The last projection on the face.
        distance: How far that was from the last projection on the equalities.
        floor: The least eigenvalue that the steps aim at.
        age: The steps so far.
    """

    def __init__(
        self, face: ExposedFace, project: Projection, start: np.ndarray, floor: float
    ) -> None:
        self._face = face
        self._project = project
        self._first_floor = floor
        self._anderson = Anderson(len(start), _MEMORY)
        self.course = Course()
        self.point, _ = project(start)
        self.in_cone = self.point
        self.distance = np.inf
        self.floor = floor
        self.age = 0

    def step(self) -> None:
        on_equalities, _ = self._project(self.point)
        self.in_cone = self._face.project(2 * on_equalities - self.point, self.floor)
        step = self.in_cone - on_equalities
        self.point = self._anderson.next(self.point, step)
        self.distance = float(np.linalg.norm(step))
        self.age += 1

    def solution(self) -> np.ndarray | None:
        """The nearest solution of the equalities, if a test is due and finds it inside the face."""
        is_near = self.distance < _NEAR * self.floor
        is_due = self.age <= _TEST_STEPS or (is_near and self.age % _TEST_STEPS == 0)
        if not is_due:
            return None
        nearest, _ = self._project(self.in_cone)
        return nearest if self._face.holds(nearest, self.floor / _ROOM_DIVISOR) else None

    def dual_direction(self) -> np.ndarray:
        """The multipliers y of the equalities that the face fails to meet."""
        _, y = self._project(self.in_cone)
        return y

    def adapt(self, steps_left: float) -> bool:
        """Lower the floor or start afresh, as the course asks. Return whether the fall is slow."""
        is_slow = self.course.review(self.age, self.distance, _GOAL * self.floor, steps_left)
        is_close = self.distance < _CLOSE * self.floor
        is_floor_high = self.floor > self._first_floor / _LOW_FLOOR
        ratio = _SETTLED_RATIO if is_floor_high else _SETTLED_RATIO_IF_LOW
        has_settled = self.course.look(self.age, self.distance, ratio)
        if has_settled and is_close:
            self._lower_floor()
        if is_slow and not is_close:
            # The point has drifted along a dual direction, and would take as long to return.
            self.point = self.in_cone
            self._anderson.forget()
        return is_slow

    @property
    def has_floor_left(self) -> bool:
        return self.floor > _LAST_FLOOR * self._first_floor

    def _lower_floor(self) -> None:
        is_very_close = self.distance < _VERY_CLOSE * self.floor
        self.floor = self.floor / (_LARGE_FLOOR_DIVISOR if is_very_close else _FLOOR_DIVISOR)
        self.course.stalls = 0
        self._anderson.forget()


class Walk:
    """The iteration on one guessed face after another, within a budget.

    Attributes:
        z: The latest guess, if there is a guide.
        face: The part of the cone that is orthogonal to z.
    """

    def __init__(self, settings: Settings, guide: Guide | None) -> None:
        self.settings = settings
        self.budget = StepBudget(settings.effort)
        self.z: np.ndarray | None = None
        self._guide = guide

    def solutions(
        self,
        problem: ConicProblem,
        affine: Affine,
        point: np.ndarray,
        scales: np.ndarray | float = 1.0,
    ) -> Iterator[np.ndarray]:
        """Yield solutions that are inside the face, until it gives up.

        It starts at `point`. The guide's guesses are multiplied by `scales`.
        """
        floor = _FIRST_FLOOR * scale_of(point[problem.layout.stacks[-1].span])
        z = None
        if self._guide is not None:
            z = self._guide.better(None, self.settings.effort / _FIRST_GUESS_DIVISOR)
            self.budget.guessing = self._guide.seconds
            if z is None:
                return
        with Progress(self.settings.verbose) as progress:
            while True:
                self.z = None if z is None else z * scales
                self.face = ExposedFace(problem.layout, self.z)
                self.budget.charge_for_face(problem, self.face.count)
                if not self._can_afford_face():
                    return
                project = affine.narrowed(self.face.equalities(), self.settings.watch)
                iteration = _FaceIteration(self.face, project, point, floor)
                z = yield from self._steps(iteration, progress)
                if z is None:
                    return
                point = iteration.in_cone
                del iteration  # Its memory is not to be held beside the next one's.

    def _can_afford_face(self) -> bool:
        if self.budget.setup > self.settings.effort / _SETUP_DIVISOR:
            return False
        return self.face.count <= TOLERANCES.face_equalities

    def _steps(
        self, iteration: _FaceIteration, progress: Progress
    ) -> Generator[np.ndarray, None, np.ndarray | None]:
        """Yield the solutions on one face. Return a better guess, or None to give up."""
        budget = self.budget
        pending = None
        while pending is not None or self._is_worth_going_on(iteration):
            self.settings.watch()
            iteration.step()
            if not np.isfinite(iteration.distance):
                return None
            budget.steps += 1
            solution = iteration.solution()
            if solution is not None:
                yield solution
            if pending is not None and budget.steps >= pending.due:
                z = self._wait_for(pending)
                if z is not None:
                    return z
                pending = None
            is_slow = iteration.adapt(steps_left=budget.left / budget.step_cost)
            if is_slow and self._guide is not None and pending is None:
                pending = self._start_guess(self._guide, iteration.dual_direction())
            if budget.steps % _REPORT_STEPS == 0:
                progress.show(
                    f"splitting  step {budget.steps}  distance {iteration.distance:.1e}  "
                    f"floor {iteration.floor:.0e}"
                )
        return None

    def _is_worth_going_on(self, iteration: _FaceIteration) -> bool:
        budget = self.budget
        if not (budget.left > 0 and iteration.has_floor_left):
            return False
        if self._guide is None:
            return iteration.course.stalls < _MOST_STALLS
        # A guess that stalls may only be wrong. Early in the budget, the search goes on.
        is_early = budget.spent < _PATIENCE * budget.left
        return iteration.course.stalls < _MOST_GUIDED_STALLS or is_early

    def _start_guess(self, guide: Guide, y: np.ndarray) -> _PendingGuess:
        """Ask for a better guess, on another core. It is due after a set number of steps."""
        budget = self.budget
        seconds = max(_LATER_GUESS_SHARE * min(budget.left, budget.stepping), 0)
        result = threads.aside(partial(guide.better, y, seconds))
        return _PendingGuess(result, due=budget.steps + int(seconds / budget.step_cost))

    def _wait_for(self, pending: _PendingGuess) -> np.ndarray | None:
        """The better guess, if one was found. Its search is charged to the budget."""
        assert self._guide is not None
        z = pending.result()
        self.budget.guessing = self._guide.seconds
        return z
