"""The one way from a model to a conic problem, and back from its solution to a `Candidate`.

`STEPS` lists the steps in order. Each says whether it `accepts` the problem as it stands, `apply`
takes the problem one step on, and `invert` takes a solution one step back.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sosfw import clock
from sosfw.solvers import ConicProblem
from sosfw.sos.certificates import reduction, signs, symmetry, terms
from sosfw.sos.certificates.template import NoTerms, Template
from sosfw.sos.compile import covers
from sosfw.sos.compile.block_diagonalisation import BlockDiagonalisation, block_diagonalised
from sosfw.sos.compile.candidate import Candidate, Identity
from sosfw.sos.compile.coordinates import local, mixed
from sosfw.sos.compile.matching import Matching
from sosfw.sos.compile.plan import Plan
from sosfw.sos.model import Constraint, Model

# A solution between the first step and the last: the unknowns, and each constraint's identity.
Numbers = tuple[np.ndarray, list[Identity]]


@dataclass(frozen=True, eq=False)
class Stage:
    """A problem on its way.

    Attributes:
        model: After the first step, the model in the solver's coordinates.
        templates: One for each constraint, once the certificate is chosen.
        has_cones: Whether the templates have their final bases and cones.
    """

    model: Model
    templates: list[Template] = field(default_factory=list)
    has_cones: bool = False
    matching: Matching | None = None

    @property
    def pairs(self) -> Iterator[tuple[Constraint, Template]]:
        return zip(self.model.constraints, self.templates, strict=True)

    def each(self, change: Callable[[Constraint, Template], Template]) -> "Stage":
        """The stage with every template changed."""
        return replace(self, templates=[change(*pair) for pair in self.pairs])


class PipelineStep:
    """One step. An instance serves one problem, so `apply` may keep what `invert` needs."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def accepts(self, stage: Stage) -> bool:
        """Whether the step has anything to do here."""
        return True

    def apply(self, stage: Stage) -> Stage:
        raise NotImplementedError

    def invert(self, solution: Any) -> Any:
        """The solution of the stage before. A step that only narrows templates changes nothing."""
        return solution


class ShapingStep(PipelineStep):
    """A step that works on the bases or cones, and so only until those are final."""

    def accepts(self, stage: Stage) -> bool:
        return not stage.has_cones


class ChangeCoordinates(PipelineStep):
    """Write the model in u, where x = centre + scale · u, and in well-conditioned unknowns."""

    def apply(self, stage: Stage) -> Stage:
        self._model = mixed(stage.model, self.plan.coordinates)
        return Stage(local(self._model, self.plan.coordinates))

    def invert(self, solution: Numbers) -> Candidate:
        return Candidate(self._model, self.plan.coordinates, *solution)


class RecallTemplates(PipelineStep):
    """Take the finished templates of an earlier instance, if they fit this one."""

    def apply(self, stage: Stage) -> Stage:
        cache = self.plan.cache
        templates = cache.recall(stage.model, self.plan.coordinates) if cache else None
        return replace(stage, templates=templates, has_cones=True) if templates else stage


class ChooseCertificate(ShapingStep):
    """List the terms of each constraint's certificate, by Putinar's form or by RLT."""

    def apply(self, stage: Stage) -> Stage:
        form, family = self.plan.form, self.plan.coordinates.family
        templates = [form.template(c, family(k)) for k, c in enumerate(stage.model.constraints)]
        return replace(stage, templates=templates, has_cones=form.chooses_cones)


class ReduceBases(ShapingStep):
    """Drop the elements that no certificate can use, and any that the plan has not selected."""

    def apply(self, stage: Stage) -> Stage:
        stage = stage.each(reduction.pruned).each(self._with_group)
        if (selection := self.plan.selection) is None:
            return stage
        return stage.each(lambda c, template: reduction.selected(c, template, selection))

    def _with_group(self, constraint: Constraint, template: Template) -> Template:
        coordinates = self.plan.coordinates
        given = symmetry.given(constraint, coordinates.centre, coordinates.powers[0])
        return symmetry.with_group(constraint, template, given)


class ApplyTermSparsity(ShapingStep):
    """Keep each Gram matrix to the cliques of its constraint's level of term sparsity."""

    def apply(self, stage: Stage) -> Stage:
        return stage.each(terms.thinned)


class ChooseCones(ShapingStep):
    """Cover each Gram matrix by the index sets of its cone."""

    def apply(self, stage: Stage) -> Stage:
        templates = [
            covers.in_psd_cones(template)
            if covers.waits_for_group(constraint, template)
            else covers.in_cones(constraint, template, self.plan.partitions, index)
            for index, (constraint, template) in enumerate(stage.pairs)
        ]
        return replace(stage, templates=templates)


class SplitBySigns(ShapingStep):
    """Split the index sets by sign symmetry, and drop the rows that signs force to be zero."""

    def apply(self, stage: Stage) -> Stage:
        split = stage.each(symmetry.split)
        return replace(stage, templates=signs.restricted(stage.model, split.templates))


class KeepTemplates(ShapingStep):
    """Declare the bases and cones final, and keep them for the next instance."""

    def apply(self, stage: Stage) -> Stage:
        if self.plan.cache:
            self.plan.cache.keep(stage.model, self.plan.coordinates, stage.templates)
        return replace(stage, has_cones=True)


class BlockDiagonalise(PipelineStep):
    """Under a finite group, solve for one block of each irreducible representation."""

    def accepts(self, stage: Stage) -> bool:
        return any(template.generators for template in stage.templates)

    def apply(self, stage: Stage) -> Stage:
        self._reductions: dict[int, BlockDiagonalisation] = {}
        templates = [self._reduced(index, *pair) for index, pair in enumerate(stage.pairs)]
        return replace(stage, templates=templates)

    def invert(self, solution: Numbers) -> Numbers:
        unknowns, identities = solution[0], list(solution[1])
        for index, reduced in self._reductions.items():
            identities[index] = reduced.averaged(identities[index])
        return unknowns, identities

    def _reduced(self, index: int, constraint: Constraint, template: Template) -> Template:
        if not template.generators:
            return template
        cones = [covers.default_cone(constraint, gram) for gram in template.grams]
        if reduced := block_diagonalised(constraint, template, cones):
            self._reductions[index] = reduced
            return reduced.template
        if not constraint.generators:
            return template  # We look for a group only in the PSD cone, which it has already.
        covered = covers.in_cones(constraint, template, self.plan.partitions, index)
        return symmetry.split(constraint, covered)


class MatchCoefficients(PipelineStep):
    """Make one equality for each coefficient, and lower the cones to the solver's."""

    def apply(self, stage: Stage) -> Stage:
        self._matching = Matching(stage.model, self.plan.coordinates, stage.templates)
        return replace(stage, matching=self._matching)

    def invert(self, solution: tuple[np.ndarray, np.ndarray]) -> Numbers:
        x, y = solution
        return self._matching.unknowns(x), self._matching.identities(x, y)


STEPS: tuple[type[PipelineStep], ...] = (
    ChangeCoordinates,
    RecallTemplates,
    ChooseCertificate,
    ReduceBases,
    ApplyTermSparsity,
    ChooseCones,
    SplitBySigns,
    KeepTemplates,
    BlockDiagonalise,
    MatchCoefficients,
)


class Compiled:
    """A plan after the steps up to `last`, which by default is all of them."""

    def __init__(self, plan: Plan, last: type[PipelineStep] = MatchCoefficients) -> None:
        self.plan = plan
        self.stage = Stage(plan.model)
        self._applied: list[PipelineStep] = []
        for kind in STEPS[: STEPS.index(last) + 1]:
            step = kind(plan)
            if step.accepts(self.stage):
                clock.watch()
                self.stage = step.apply(self.stage)
                self._applied.append(step)

    @property
    def problem(self) -> ConicProblem:
        assert self.stage.matching is not None
        return self.stage.matching.problem

    def candidate(self, x: np.ndarray | None, y: np.ndarray | None) -> Candidate:
        """A primal and a dual vector, in the user's terms. One that is missing counts as zero."""
        primal = 0 * self.problem.c if x is None else x
        dual = 0 * self.problem.b if y is None else y
        solution: Any = primal, dual
        for step in reversed(self._applied):
            solution = step.invert(solution)
        return solution


def whole_bases(plan: Plan) -> Stage:
    """The stage at which each basis is reduced but whole, with nothing selected and no cones."""
    return Compiled(Plan(plan.model, plan.coordinates), last=ReduceBases).stage


def blank(plan: Plan) -> Compiled:
    """A problem with no certificate at all, to stand for one that there was no time to build."""
    return Compiled(replace(plan, form=NoTerms(), cache=None))
