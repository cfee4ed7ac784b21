"""Which preconditioner each iteration uses.

The method starts with the cheapest strategy, and climbs to the next once its steps cost more than
that one would. A factorisation that costs hundreds of steps is kept for later iterations, for as
long as that lowers the average cost of the iterations that it has served.
"""

import numpy as np

from sosfw.solvers.ipm import strategies
from sosfw.solvers.ipm.cholesky import Solver
from sosfw.solvers.ipm.scaling import Scaling
from sosfw.solvers.problem import ConicProblem
from sosfw.solvers.settings import Settings

# The method climbs once an iteration has used this share of its budget.
_CLIMBING_SHARE = 0.7
# With nothing better left, each solve needs a fair share: a strategy's most steps over this.
_SOLVES_PER_ITERATION = 3
# An earlier factor that failed would have needed more steps than it was given: so many times more.
_FAILED_FACTOR = 1.5

# A corrector takes so many steps, and this share of those that the iteration should take.
_CORRECTOR_STEPS = 5
_CORRECTOR_SHARE = 0.25
# The most correctors in an iteration,
_FEW_CORRECTORS = 2
# and the most where a setup is dear.
_MANY_CORRECTORS = 4
# A setup is dear if it costs as much as so many correctors.
_DEAR_SETUP = 8

# Directions are carried to an iteration that should take more than so many steps, if a step costs
# more than so many products.
_CARRYING_STEPS = 20
_CARRYING_PRODUCTS = 2.5
# Twice as many directions from the last iteration save hardly more steps.
_MOST_CARRIED = 48


class Preconditioner:
    """The strategies that are left, and the factor in use.

    Attributes:
        ladder: The strategy in use, and then the better ones.
        cheap: Whether an accurate iteration takes next to no time.
        apply: The preconditioner itself.
        steps: The steps of conjugate gradients in this iteration.
        misses: The fine solves in a row that the last strategy could not finish.
    """

    def __init__(self, problem: ConicProblem, settings: Settings) -> None:
        self.ladder = strategies.ladder(problem, settings)
        self.cheap = strategies.is_cheap(self.ladder)
        self.apply: Solver = strategies.unchanged
        self.steps = 0
        self.misses = 0
        self._earlier: list[int] = []  # the steps of the earlier iterations with this factor
        self._ageing: float = strategies.AGEING  # the steps that another iteration would add
        self._expected = 0.0  # the steps that this iteration should take

    @property
    def strategy(self) -> strategies.Strategy:
        return self.ladder[0]

    @property
    def report(self) -> str:
        """The strategy and its steps, for a line of progress."""
        age = "earlier " if self._earlier else ""
        return f"{age}{self.strategy.name}, {self.steps} CG steps"

    @property
    def budget(self) -> float:
        """The steps in one iteration that cost as much as the next strategy would."""
        now, *better = self.ladder
        if not better:
            return now.most
        break_even = (better[0].upkeep - now.upkeep) / now.step + better[0].usual
        return min(max(break_even, 2 * now.usual), now.most)

    @property
    def allowance(self) -> float:
        """The steps that a solve may take before it calls for a better preconditioner."""
        now, *better = self.ladder
        if self._earlier:
            return now.setup / now.step - self.steps
        if better:
            return min(self.budget + better[0].upkeep / now.step, now.most) - self.steps
        return now.most / _SOLVES_PER_ITERATION

    @property
    def correctors(self) -> int:
        """How many more solves are cheap beside a setup. Each saves a tenth of the iterations."""
        now = self.strategy
        steps = _CORRECTOR_STEPS + _CORRECTOR_SHARE * self._expected
        affordable = int(now.upkeep / (now.step * steps + now.costs.eigenvalues))
        if affordable >= _DEAR_SETUP:
            return _MANY_CORRECTORS
        return min(affordable, _FEW_CORRECTORS)

    @property
    def carried(self) -> int:
        """How many old directions repay a new product each. One saves about half a step."""
        now = self.strategy
        if self._expected > _CARRYING_STEPS and now.step > _CARRYING_PRODUCTS * now.costs.product:
            return min(int(self._expected), _MOST_CARRIED)
        return 0

    def advance(self, scaling: Scaling) -> None:
        """Begin an iteration: keep the factor, renew it, or climb to the next strategy."""
        counts = [*self._earlier, self.steps]
        if self._earlier:
            self._ageing = max(counts[-1] - counts[-2], self._ageing / 2)
        self._expected = self.steps + self._ageing
        if self.steps and self._lowers_the_average(counts):
            self._earlier = counts
            self.steps = 0
            return
        steps_when_new = counts[0]
        has_climbed = steps_when_new > _CLIMBING_SHARE * self.budget and self._climb()
        self._expected = 0 if has_climbed else steps_when_new
        self._prepare(scaling)

    def improve(self, scaling: Scaling) -> bool:
        """Renew the preconditioner if it is an earlier one, or else climb. False if at the top."""
        if self._earlier:
            # A factor that could not serve two iterations ends the reuse, since the rest of the
            # path is harder still.
            self._ageing = max(self._ageing, _FAILED_FACTOR * self.steps / len(self._earlier))
        elif not self._climb():
            return False
        self._prepare(scaling)
        return True

    def _lowers_the_average(self, counts: list[int]) -> bool:
        """Whether one more iteration with this factor costs less than its earlier ones did."""
        setup = self.strategy.setup / self.strategy.step
        return self._expected * len(counts) < setup + sum(counts)

    def _climb(self) -> bool:
        """Go on to the next strategy, and return whether there was one."""
        if len(self.ladder) == 1:
            return False
        del self.ladder[0]
        return True

    def _prepare(self, scaling: Scaling) -> None:
        """Make a new preconditioner, by the first strategy that can.

        No caller may hold the old strategy in a variable. That would keep its factor in memory
        beside the next one's.
        """
        self._earlier = []
        self.steps = 0
        self.apply = strategies.unchanged  # lets go of the last factor's memory
        while True:
            try:
                self.apply = self.strategy.prepare(scaling)
                return
            except np.linalg.LinAlgError:
                if not self._climb():
                    raise
