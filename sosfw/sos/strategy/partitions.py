"""Read automatic partitions off the problem. `moves/next_partition.py` compares them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sosfw.cones import BlockFW2, Cone
from sosfw.sos.certificates.template import GramTerm
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.compile.covers import block_limit
from sosfw.sos.compile.pipeline import Compiled, ReduceBases
from sosfw.sos.compile.plan import Partitions, Plan
from sosfw.sos.model import Constraint
from sosfw.sos.strategy import groupings, selection
from sosfw.sos.strategy.groupings import Evidence
from sosfw.sos.strategy.history import Attempt, Request

Survey = dict[tuple[int, int], Evidence]  # by constraint and Gram matrix


def opened(request: Request) -> Request:
    """The request itself, or if it leaves partitions open, the trial of the first proposal."""
    plan = request.plan
    if plan.partitions or not any(_is_automatic(c.cone) for c in plan.model.constraints):
        return request
    if not (survey := guessed(plan)):
        return request
    proposal = by_rule(groupings.core_first, survey)
    return replace(request, plan=replace(plan, partitions=proposal), is_trial=True)


def leader(trials: list[Attempt]) -> Attempt:
    """The trial with the best objective, or the first if none is decided."""
    return min(trials, key=lambda trial: trial.claim.value if trial.claim.decided else math.inf)


def by_rule(rule: Callable[[Evidence], np.ndarray], survey: Survey) -> Partitions:
    """The partition that one of the rules in `groupings.py` gives each Gram matrix."""
    return {place: BlockFW2(groups=groupings.groups(rule(e))) for place, e in survey.items()}


@lru_cache(maxsize=1)
def guessed(plan: Plan) -> Survey:
    """The evidence of the coefficients, on each Gram matrix whose partition is open."""
    survey = Survey()
    stage = Compiled(plan, last=ReduceBases).stage  # with only the monomials that are selected
    for k, (constraint, template) in enumerate(stage.pairs):
        places = [j for j, gram in enumerate(template.grams) if _is_open(constraint, gram)]
        if not places:
            continue
        p = constraint.polynomial
        cores = selection.covering(p, template)
        ranks = selection.priorities(p, template, cores)
        for j in places:
            coupling, limit = (
                selection.coupling(p, template.grams[j]),
                block_limit(constraint, template.grams[j]),
            )
            survey[k, j] = Evidence.guessed(coupling, cores[j], ranks[j], limit)
    return survey


def measured(survey: Survey, candidate: Candidate) -> Survey:
    """The evidence of a solution, on the same Gram matrices."""
    updated = Survey()
    for (k, j), evidence in survey.items():
        identity = candidate.identities[k]
        gram = identity.grams[j]
        g = candidate.local.constraints[k].product(gram.factors)
        squares = selection.localised(identity, g, 2 * gram.basis.keys)
        updated[k, j] = evidence.measured(gram.matrix, squares)
    return updated


def _is_automatic(cone: Cone | None) -> bool:
    return isinstance(cone, BlockFW2) and (cone == BlockFW2() or bool(cone.max_size))


def _is_open(constraint: Constraint, gram: GramTerm) -> bool:
    """Whether there is a choice: the blocks hold more than single rows, and less than all."""
    return 2 < block_limit(constraint, gram) < len(gram.basis) and not gram.multiplier.rows
