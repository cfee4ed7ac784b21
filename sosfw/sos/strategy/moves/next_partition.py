"""Try another automatic partition, in a rough solve.

No one rule gives the best partition of every problem. So a few rules each propose one from the
coefficients, and rough solves choose between them and the paper's contiguous partition. The
leader's solution then informs better proposals.
"""

from collections.abc import Iterator
from dataclasses import replace

from sosfw.cones import BlockFW2
from sosfw.errors import Status
from sosfw.sos.compile.plan import Partitions
from sosfw.sos.strategy import groupings, partitions
from sosfw.sos.strategy.history import Attempt, History, Request
from sosfw.sos.strategy.move import Move, Phase
from sosfw.tolerances import TOLERANCES

# Once so many partitions share the best value, it is taken to be that of the whole cone.
_ENOUGH_TIES = 3
# The most trials, and the most from so many equalities on.
_MOST_TRIALS = 8
_MOST_SLOW_TRIALS = 6
_SLOW_EQUALITIES = TOLERANCES.large / 3


def propose(history: History) -> Request | None:
    trials = history.attempts
    leader = partitions.leader(trials)
    if _is_settled(leader, trials):
        return None
    tried = [trial.request.plan.partitions for trial in trials]
    for proposal in _proposals(leader, trials):
        if proposal not in tried:
            return replace(leader.request, plan=replace(leader.request.plan, partitions=proposal))
    return None


def _is_settled(leader: Attempt, trials: list[Attempt]) -> bool:
    """Whether a feasibility problem is solved, or enough partitions share the best value."""
    best = leader.claim
    if best.status != Status.optimal:
        return False
    solved = (trial.claim for trial in trials if trial.claim.status == Status.optimal)
    ties = sum(claim.value - claim.margin <= best.value + best.margin for claim in solved)
    return ties >= _ENOUGH_TIES or not leader.candidate.model.cost.any()


def _proposals(leader: Attempt, trials: list[Attempt]) -> Iterator[Partitions]:
    """Yield partitions from the coefficients, the contiguous ones, and those from the leader."""
    guessed = partitions.guessed(trials[0].request.plan)
    yield partitions.by_rule(groupings.core_block, guessed)
    yield partitions.by_rule(groupings.clustered, guessed)
    yield {place: BlockFW2(max_size=evidence.limit) for place, evidence in guessed.items()}
    is_quick = leader.claim.stats.equalities < _SLOW_EQUALITIES
    has_trials_left = len(trials) < (_MOST_TRIALS if is_quick else _MOST_SLOW_TRIALS)
    if leader.claim.status == Status.optimal and has_trials_left:
        measured = partitions.measured(guessed, leader.candidate)
        yield partitions.by_rule(groupings.core_first, measured)
        yield partitions.by_rule(groupings.clustered, measured)


MOVE = Move("next_partition", Phase.TRIAL, priority=100, propose=propose)
