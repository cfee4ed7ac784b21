"""What a search is after and what it has tried, from which each move decides."""

import math
from collections import Counter
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from sosfw.solvers import Answer, Settings
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.compile.plan import Plan
from sosfw.sos.model import Constraint
from sosfw.sos.strategy.reuse import Effort, Reuse
from sosfw.sos.verify.counterexamples.witness import Witness
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES

# A rigorous ruling is preferred to one that is not, even with so many times its error.
_WORTH_OF_RIGOUR = 1000


class Purpose(Enum):
    """Why a search runs. Each move lists the purposes that it serves."""

    ANSWER = auto()  # the first relaxation that passes, as for certify, lower_bound and a program
    TIGHTEN = auto()  # ever better bounds, from ever larger relaxations
    NODE = auto()  # one quick bound for the branch and bound
    GUESS = auto()  # one try at certifying a guess
    PROOF = auto()  # an exact identity for one subgoal of a proof


@dataclass(frozen=True)
class Goal:
    """What a search is after, and how far it may go.

    Attributes:
        lowest: The one constraint, at its first degree and level. None allows no other relaxation.
        raises_degree: Whether the degree is ours to raise.
        rough_tol: If the basis is to grow from a small one, the `tol` of a large round.
        most_block_rows: The largest block that a further level of term sparsity may have.
    """

    purpose: Purpose = Purpose.ANSWER
    lowest: Constraint | None = None
    raises_degree: bool = False
    rough_tol: float | None = None
    most_block_rows: float = math.inf


@dataclass(frozen=True, eq=False)
class Request:
    """One solve. A move usually makes it by `dataclasses.replace` from an earlier one.

    Attributes:
        settings: Those of the search, or rougher ones.
        backends: The backends to choose among, if not those of `solvers.choice.backends`.
        backend: The place of the one to use, among those.
        tol_factor: What the solver's `tol` is multiplied by. The gate judges as ever.
        is_trial: Whether it only compares partitions. Then it never reaches the gate, or the user.
        is_guess: Whether it only tries to certify guessed minimisers, with no solver behind that.
        reuse: What earlier instances of the model left, to start from.
        effort: With `reuse`, which claims are worth the gate's time.
    """

    plan: Plan
    settings: Settings
    backends: tuple[Settings, ...] = ()
    backend: int = 0
    tol_factor: float = 1.0
    is_trial: bool = False
    is_guess: bool = False
    reuse: Reuse | None = None
    effort: Effort = Effort.every


@dataclass(frozen=True, eq=False)
class Attempt:
    """A request, the solver's claim, and whether another backend is left to try."""

    request: Request
    claim: Answer
    candidate: Candidate
    has_next_backend: bool


@dataclass(eq=False)
class History:
    """The attempts at one relaxation, which is one degree and one basis, and their rulings.

    Attributes:
        rulings: The gate's ruling on each attempt, trials apart.
        witnesses: The points at which candidates failed, on earlier relaxations too.
        guesses: Guessed minimisers in x, from earlier relaxations too.
        moves: How often each move has been made in the whole search, by name.
        before_guess: If this relaxation is a guess, the record that it set out from.
    """

    settings: Settings
    goal: Goal = Goal()
    attempts: list[Attempt] = field(default_factory=list)
    rulings: dict[Attempt, Ruling] = field(default_factory=dict)
    witnesses: list[Witness] = field(default_factory=list)
    guesses: list[np.ndarray] = field(default_factory=list)
    moves: Counter[str] = field(default_factory=Counter)
    before_guess: "History | None" = None

    def onward(self, request: Request) -> "History":
        """The empty record of the next relaxation, with all that carries over to it."""
        return History(
            self.settings,
            self.goal,
            witnesses=self.witnesses,
            guesses=self.guesses,
            moves=self.moves,
            before_guess=self if request.is_guess else None,
        )

    @property
    def last(self) -> Attempt:
        return self.attempts[-1]

    @property
    def last_ruling(self) -> Ruling:
        return self.rulings[self.last]

    @property
    def best(self) -> Attempt:
        """The attempt to report: of the decided ones, if any, that with the least error."""
        return min(self.rulings, key=self._doubt)

    @property
    def best_ruling(self) -> Ruling:
        return self.rulings[self.best]

    @property
    def may_gain_from_more(self) -> bool:
        """Whether a larger relaxation could help. It cannot once a point has settled the matter."""
        return not (self.best_ruling.is_refuted or self.is_hopeless)

    @property
    def is_hopeless(self) -> bool:
        """Whether the answer failed so far out that no coordinates or degree will help."""
        return self._failed_far_out(self.best_ruling)

    def _doubt(self, attempt: Attempt) -> tuple[bool, bool, float]:
        """A key that is least for the best attempt. A point that settles the matter comes first."""
        ruling, claim = self.rulings[attempt], attempt.claim
        if not ruling.decided:
            return True, not self._failed_far_out(ruling), 1.0 if claim.decided else claim.error
        error = ruling.margin if ruling.rigorous else ruling.margin * _WORTH_OF_RIGOUR
        return False, not ruling.witness, error

    def _failed_far_out(self, ruling: Ruling) -> bool:
        if not ruling.witness:
            return False
        u = self.attempts[0].candidate.coordinates.to_u(ruling.witness.point.floats)
        return bool((np.abs(u) > TOLERANCES.far).any())
