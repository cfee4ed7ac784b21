"""The search over subgoals: ask the tactics, and let those that apply share the time."""

import math
from collections import Counter
from collections.abc import Callable

from numpy.linalg import LinAlgError

from sosfw import clock
from sosfw.errors import TooLarge
from sosfw.proofs.search.restating import require_short
from sosfw.proofs.search.scheduling import Entrant, first_to_succeed
from sosfw.proofs.search.steps import Showing, Steps, divides_the_domain, sign_of
from sosfw.proofs.search.tactic import Search, Tactic
from sosfw.proofs.search.tactics import TACTICS
from sosfw.solvers import Settings
from sosfw.sos.model.subgoal import Subgoal

# Looking at a subgoal takes about so many seconds, and so many more for each term of its target.
_SECONDS_PER_SUBGOAL = 2e-3
_SECONDS_PER_TERM = 2e-5
# Above this degree, even counting the monomials is slow.
_HIGHEST_DEGREE = 5000


class Prover:
    """One search for a proof.

    Args:
        show: Is given each new note, as a line of progress.

    Attributes:
        tried: How often each tactic has begun, by name.
        notes: What has been tried, in words.
    """

    def __init__(self, settings: Settings, show: Callable[[str], None]) -> None:
        self.settings, self._show = settings, show
        self.tried = Counter[str]()
        self.notes: dict[str, None] = {}
        self._proved: dict[str, Steps] = {}

    def note(self, text: str) -> None:
        if text not in self.notes:
            self._show(text)
        self.notes[text] = None

    def prove(self, goal: Subgoal) -> Search:
        """The search for a subgoal's steps. Any cases into which they divide it end with them."""
        yield _SECONDS_PER_SUBGOAL + _SECONDS_PER_TERM * len(goal.target)
        require_short(len(goal.target))
        if max(p.total_degree() for p in goal.polynomials) > _HIGHEST_DEGREE:
            raise TooLarge(f"a polynomial has a degree above {_HIGHEST_DEGREE:,}")
        key = str(
            (goal.ring.nvars(), goal.target, goal.is_strict, goal.hypotheses, goal.equalities)
        )
        if key not in self._proved:
            if (steps := (yield from first_to_succeed(self._entrants(goal)))) is None:
                return None
            if divides_the_domain(steps):
                steps = [Showing(goal.target, sign_of(goal.is_strict), steps)]
            self._proved[key] = steps
        return list(self._proved[key])

    def _entrants(self, goal: Subgoal) -> list[Entrant]:
        entrants, handicap = [], 0.0
        for tactic in sorted(TACTICS.values(), key=lambda tactic: -tactic.priority):
            clock.watch()
            if math.isfinite(handicap) and tactic.name not in goal.spent and tactic.applies(goal):
                entrants.append(Entrant(self._counted(tactic, goal), handicap, tactic.price))
                handicap += tactic.lead
        return entrants

    def _counted(self, tactic: Tactic, goal: Subgoal) -> Search:
        self.tried[tactic.name] += 1
        try:
            return (yield from tactic.search(goal, self))
        except (TooLarge, ArithmeticError, LinAlgError):  # The other tactics may still succeed.
            return None
