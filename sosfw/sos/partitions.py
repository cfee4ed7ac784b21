"""Give every Gram matrix its cone, and read automatic partitions off the problem.

No one rule gives the best partition of every problem. So a few rules each propose one, and rough
solves, which skip the costly end of the path, choose between them. The paper's contiguous
partition is always among the proposals.
"""

import math
from dataclasses import replace

import numpy as np

from sosfw.cones import PSD, BlockFW2, Cone
from sosfw.errors import Status
from sosfw.solvers import Settings
from sosfw.sos import ansatz, groupings, growth
from sosfw.sos.ansatz import Ansatz, Gram
from sosfw.sos.constraint import Constraint
from sosfw.sos.frame import Frame
from sosfw.sos.matching import match
from sosfw.sos.model import Model
from sosfw.sos.outcome import Outcome, solve_in

_ROUGH_TOL = 1e-2
# With more equalities than this, trial solves take minutes, so the first proposal stands.
_MOST_RACED = 6000


def shapes(
    model: Model, frame: Frame, settings: Settings, bases: list[Ansatz] | None = None
) -> list[Ansatz]:
    """Each constraint's ansatz in a frame, on `bases` or else on the reduced bases."""
    constraints = model.shifted(frame.centre).constraints
    pairs = list(zip(constraints, bases or map(ansatz.reduced, constraints), strict=True))
    plain = [ansatz.with_cones(c, own, [_cone(c, g) for g in own.grams]) for c, own in pairs]
    open_ones = [k for k, (c, own) in enumerate(pairs) if any(_is_open(c, g) for g in own.grams)]
    if not open_ones:
        return plain
    rough = replace(settings, solver="auto", tol=max(_ROUGH_TOL, settings.tol), verbose=None if settings.verbose is None else False)
    selections = {k: growth.covering(pairs[k][0]._polynomial, pairs[k][1]) for k in open_ones}
    first = _first_solve(model, frame, pairs, plain, selections, rough)
    proposals = [list(plain) for _ in groupings.RULES]
    for k, selection in selections.items():
        for proposal, cones in zip(proposals, _proposed(*pairs[k], k, selection, frame, first), strict=True):
            proposal[k] = ansatz.with_cones(*pairs[k], cones)
    distinct = {tuple(g.cone for own in p for g in own.grams): p for p in [*proposals, plain]}
    return _race(model, frame, list(distinct.values()), rough)


def _limit(constraint: Constraint, gram: Gram) -> int | None:
    """The largest PSD block of a partition that is ours to choose. By default, half the rows."""
    cone = constraint._cone
    if cone == BlockFW2() and not constraint._polynomial.rows:
        return min(max(2 * math.ceil(len(gram.basis) / 4), 12), 128)
    return cone.max_size if isinstance(cone, BlockFW2) else None


def _is_open(constraint: Constraint, gram: Gram) -> bool:
    return 2 < (_limit(constraint, gram) or 0) < len(gram.basis)


def _cone(constraint: Constraint, gram: Gram) -> Cone:
    """The cone as far as sizes alone decide it: an open partition is contiguous."""
    cone, p = constraint._cone, constraint._polynomial
    assert cone is not None
    if limit := _limit(constraint, gram):
        return BlockFW2(max_size=limit)
    if cone == BlockFW2() and len(gram.basis):
        counts = gram.basis[:, len(p.variables) :].sum(axis=0)
        return BlockFW2(sizes=counts[counts > 0].tolist())
    return cone


def _first_solve(
    model: Model,
    frame: Frame,
    pairs: list[tuple[Constraint, Ansatz]],
    plain: list[Ansatz],
    selections: dict[int, growth.Selection],
    settings: Settings,
) -> Outcome | None:
    """A solve on small covering bases, if they are small enough to make it cheap."""
    small = list(plain)
    for k, selection in selections.items():
        if np.concatenate(selection).mean() > 0.6:
            return None
        own = growth.restricted(*pairs[k], selection)
        small[k] = ansatz.with_cones(pairs[k][0], own, [PSD()] * len(own.grams))
    return solve_in(model, frame, small, settings)


def _proposed(
    constraint: Constraint,
    whole: Ansatz,
    index: int,
    selection: growth.Selection,
    frame: Frame,
    first: Outcome | None,
) -> list[list[Cone]]:
    """For each rule, the cone of each of one constraint's Gram matrices."""
    p, powers = constraint._polynomial, frame.powers[index]
    ranks = growth.priorities(p, powers, whole, selection, first, index)
    by_gram = []
    for gram, core, rank in zip(whole.grams, selection, ranks, strict=True):
        cones = [_cone(constraint, gram)] * len(groupings.RULES)
        if _is_open(constraint, gram):
            evidence = groupings.Evidence(growth.coupling(p, powers, gram), core, rank)
            labels = (rule(evidence, _limit(constraint, gram) or 0) for rule in groupings.RULES)
            cones = [BlockFW2(groups=groupings.groups(own)) for own in labels]
        by_gram.append(cones)
    return list(map(list, zip(*by_gram, strict=True)))


def _race(
    model: Model, frame: Frame, proposals: list[list[Ansatz]], settings: Settings
) -> list[Ansatz]:
    """The proposal with the best rough objective, or the first that is feasible."""
    if len(proposals) == 1 or len(match(model, frame, proposals[0]).keys) > _MOST_RACED:
        return proposals[0]
    values = []
    for proposal in proposals:
        outcome = solve_in(model, frame, proposal, settings)
        values.append(outcome.value if outcome.answer.decided else math.inf)
        import os
        if os.environ.get("DBG"): print("      ", -outcome.value, outcome.answer.stats)
        if outcome.status == Status.optimal and not model.cost.any():
            break
    return proposals[int(np.argmin(values))]
