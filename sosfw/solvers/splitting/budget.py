"""What splitting may spend, in estimated seconds.

A budget counts estimates and not the clock, so that every run takes the same path.
"""

from sosfw.solvers.problem import ConicProblem
from sosfw.solvers.splitting.course import FIRST_REVIEW

# The most steps, whatever the effort that is allowed.
_MOST_STEPS = 10_000

# The seconds of one step: a fixed part, and a part for each second-order cone and each entry of A.
_STEP_SECONDS = 3e-4
_SOC_SECONDS = 2e-6
_NONZERO_SECONDS = 4e-9
# A PSD block adds a fixed part, and parts that grow as its size² and size³.
_BLOCK_SECONDS = 5e-6
_BLOCK_SQUARE_SECONDS = 1e-7
_BLOCK_CUBE_SECONDS = 5e-11
# Each of a face's equalities costs a solve, which takes this for each equality of the problem.
# Together they cost a factorisation, which grows as their number³, and add to every step a solve
# with that factor, which grows as their number².
_FACE_SOLVE_SECONDS = 5e-9
_FACE_FACTOR_SECONDS = 3e-11
_FACE_STEP_SECONDS = 1e-9


def block_seconds(size: int) -> float:
    """What a PSD block adds to a step."""
    return _BLOCK_SECONDS + size**2 * (_BLOCK_SQUARE_SECONDS + _BLOCK_CUBE_SECONDS * size)


def step_seconds(problem: ConicProblem) -> float:
    """The estimated time of one step on the whole cone."""
    blocks = sum(count * block_seconds(size) for size, count in problem.layout.psd)
    pairs = _SOC_SECONDS * sum(count for _, count in problem.layout.soc)
    return _STEP_SECONDS + blocks + pairs + _NONZERO_SECONDS * problem.A.nnz


class StepBudget:
    """The effort that a walk is allowed, and what it has spent.

    Attributes:
        steps: The steps so far.
        step_cost: The seconds of a step on the present face. Earlier steps are counted at it too.
        guessing: The seconds that the guide has spent.
        setup: The seconds that went into the projections on faces.
    """

    def __init__(self, effort: float) -> None:
        self.effort = effort
        self.steps = 0
        self.step_cost = 0.0
        self.guessing = 0.0
        self.setup = 0.0

    def charge_for_face(self, problem: ConicProblem, equalities: int) -> None:
        """Count the setting up of a face with so many equalities, and price the steps on it."""
        each = _FACE_SOLVE_SECONDS * len(problem.b) + _FACE_FACTOR_SECONDS * equalities**2
        self.setup += equalities * each
        self.step_cost = step_seconds(problem) + _FACE_STEP_SECONDS * equalities**2

    @property
    def stepping(self) -> float:
        """The seconds that went into steps."""
        return self.steps * self.step_cost

    @property
    def spent(self) -> float:
        return self.stepping + self.guessing + self.setup

    @property
    def left(self) -> float:
        """The seconds that may still be spent. There are always enough to reach a first review."""
        of_effort = self.effort - self.stepping - self.guessing - self.setup
        to_first_review = (FIRST_REVIEW - self.steps) * self.step_cost
        to_last_step = (_MOST_STEPS - self.steps) * self.step_cost
        return min(to_last_step, max(of_effort, to_first_review))
