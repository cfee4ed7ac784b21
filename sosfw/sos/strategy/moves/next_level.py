"""Climb to the next level of term sparsity: to tighten a bound, or to find a certificate."""

from dataclasses import replace
from itertools import islice

from sosfw.sos.certificates import terms
from sosfw.sos.certificates.template import Template
from sosfw.sos.compile.pipeline import whole_bases
from sosfw.sos.compile.plan import Plan
from sosfw.sos.strategy.history import History, Purpose, Request
from sosfw.sos.strategy.move import Move, Phase


def propose(history: History) -> Request | None:
    goal, plan = history.goal, history.best.request.plan
    if goal.lowest is None or not goal.lowest.level or not history.may_gain_from_more:
        return None
    if goal.purpose != Purpose.TIGHTEN and not history.best_ruling.has_no_certificate:
        return None
    (constraint,) = plan.model.constraints
    stage = whole_bases(plan)
    levels = terms.levels(stage.model.constraints[0], stage.templates[0])
    template = next(islice(levels, constraint.level, None), None)
    if template is None or _largest_block(template) > goal.most_block_rows:
        return None
    model = replace(plan.model, constraints=[replace(constraint, level=constraint.level + 1)])
    return Request(Plan(model, plan.coordinates), history.settings)


def _largest_block(template: Template) -> int:
    covers = (gram.cliques for gram in template.grams if gram.cliques)
    return max((sets.shape[1] for cover in covers for sets in cover.stacks), default=0)


MOVE = Move("next_level", Phase.ONWARD, priority=200, propose=propose)
