"""Lower bounds, and the points that meet them."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from sosfw import display
from sosfw.errors import Status
from sosfw.sos.points import atoms, gap
from sosfw.sos.points.minimisers import distinct, minimizers
from sosfw.sos.points.point import FeasiblePoint, lowest_first
from sosfw.sos.results import messages
from sosfw.sos.results.certificate import Certificate
from sosfw.sos.results.finding import Ruled, finding_of
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES

Point = dict[sp.Symbol, float]

# A result shows f up to so many terms, and at most so many minimisers.
_SHOWN_TERMS = 40
_SHOWN_MINIMISERS = 8
# A minimiser of `minimize` is within the default `tol` of the best value, whose size counts as at
# least this.
_LEAST_SIZE = 1e-2
# This much more allows for the rounding of a gap of 0.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Ruled):
    """A checked lower bound. Its points are looked for when they are first asked for."""

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows) + 2
        lines = [f"  {name + ':':{width}}{text}" for name, text in rows]
        return "\n".join([f"Lower bound {self.value:.8g} ({self.status})", *lines])

    def _repr_html_(self) -> str:
        f = self._ruling.minimum.statement.polynomial
        rows: list[tuple[str, Any]] = [*self._rows()]
        if len(f.keys) <= _SHOWN_TERMS:
            has_long_numbers = f.rounded or f.irrational
            rows.insert(0, ("f", f.to_sympy().evalf() if has_long_numbers else f.to_sympy()))
        return display.table(f"Lower bound {self.value:.8g} ({self.status})", rows)

    @property
    def status(self) -> Status:
        """How the solve ended."""
        return self._ruling.status

    @property
    def value(self) -> float:
        """The bound, lowered by its estimated error.

        It is -inf where there is no checked certificate, and +inf where the domain is empty.
        """
        if self.status == Status.optimal:
            return 0.0 - self._ruling.value
        return math.inf if self.status == Status.unbounded else -math.inf

    @property
    def degree(self) -> int:
        """The degree of the certificate, or the last one tried."""
        return self._ruling.candidate.model.constraints[0].degree

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        finding = finding_of(self)
        if self.status == Status.optimal:
            return self._on_the_cases() if finding.arguments else self._on_the_certificate()
        if self.status == Status.unbounded:
            what = "The domain is empty, so every number is a lower bound. Check where=."
            return f"{what} {messages.standing(finding.rulings)}"
        if self.status == Status.infeasible and finding.arguments:
            return messages.no_bound(self.best_point, self.upper_bound)
        what = "No number is a certified bound. " if self.status == Status.infeasible else ""
        return what + messages.failure(finding.ruling) + messages.assumptions([finding.ruling])

    @cached_property
    def certificate(self) -> Certificate | None:
        """The certificate of f - γ, or None unless the status is optimal."""
        return Certificate(finding_of(self)) if self.status == Status.optimal else None

    @property
    def partition(self) -> list[list[int]] | None:
        """For a block cone, the places in `certificate.basis` that each block holds."""
        return self.certificate.partition if self.certificate else None

    @cached_property
    def minimizers(self) -> list[Point]:
        """Feasible points at which f meets the bound: global minimisers. There may be none."""
        if self.status != Status.optimal:
            return []
        arguments = finding_of(self).arguments
        if not arguments:
            return self._listed(minimizers([ruling.minimum for ruling in self._inhabited]))
        if not self.closed:
            return []
        accuracy = TOLERANCES.default * max(abs(self.upper_bound), _LEAST_SIZE)
        slack = min(self.gap, accuracy) + _ROUNDING
        found = (argument.minimizers(self.upper_bound, slack) for argument in arguments)
        return self._listed(distinct(found, arguments[0].coordinates.scales))

    @cached_property
    def atoms(self) -> list[tuple[float, Point]]:
        """A probability measure on the `minimizers`, as (weight, point). It is empty if they are.

        The weights are those of the certificate's moments if any fit them, and else equal.
        """
        finding, found = finding_of(self), atoms.Atoms()
        if self.minimizers and not finding.pieces:
            points = minimizers([self._ruling.minimum])
            found = atoms.fitted(self._ruling.candidate, 0, points)
        # One point may stand for several choices of angles, which share its weight.
        groups = [(weight, self._listed([point])) for weight, point in found]
        groups = groups or [(1.0, self.minimizers)]
        return [(weight / len(group), x) for weight, group in groups for x in group]

    @property
    def best_point(self) -> Point | None:
        """The feasible point with the lowest f that was found. It need not be a minimiser."""
        return self._named(self._points[0]) if self._points else None

    @property
    def upper_bound(self) -> float:
        """f at `best_point`, which the minimum cannot exceed, or +inf."""
        return self._points[0].height if self._points else math.inf

    @property
    def gap(self) -> float:
        """The width of the interval from `value` to `upper_bound`, which holds the minimum."""
        return max(self.upper_bound - self.value, 0.0) if self._points else math.inf

    @property
    def closed(self) -> bool:
        """Whether `gap` is at most 1e-4 · max(1, |upper_bound|), or as `minimize` was told."""
        return gap.is_closed(self.value, self.upper_bound, finding_of(self).gap)

    @property
    def _ruling(self) -> Ruling:
        return finding_of(self).ruling

    @property
    def _points(self) -> list[FeasiblePoint]:
        owners = finding_of(self).arguments or [ruling.minimum for ruling in self._inhabited]
        return lowest_first(point for owner in owners for point in owner.points)

    @property
    def _inhabited(self) -> list[Ruling]:
        """The rulings on the pieces that are not empty."""
        return [ruling for ruling in finding_of(self).rulings if ruling.status != Status.unbounded]

    def _on_the_certificate(self) -> str:
        ruling, rulings = self._ruling, finding_of(self).rulings
        what = f"A certificate of degree {self.degree} in {ruling.minimum.statement.cone}"
        text = (
            f"{what} passed the check. {messages.standing(rulings)}{messages.union(len(rulings))}"
        )
        if self.stats.error > ruling.tol:
            text += f" The solver reached only {self.stats.error:.0e}, so a higher bound may exist."
        return text

    def _on_the_cases(self) -> str:
        finding = finding_of(self)
        text = f"{messages.cases(finding.arguments)} {messages.standing(finding.rulings)}"
        if self.closed:
            return f"The gap is closed. {text}"
        return f"The gap is still open. {text}{self._advice_on_the_gap()}"

    def _advice_on_the_gap(self) -> str:
        """What might narrow a gap that `minimize` has left open."""
        finding = finding_of(self)
        height = min(argument.closure_height for argument in finding.arguments)
        if gap.is_closed(self.value, height, finding.gap):
            return (
                " The bound is met on the boundary of a strict inequality, and no point of the "
                "domain was found near there. A certificate holds on that boundary too, so more "
                "time cannot raise the bound. Give the inequality a margin, as in n >= 1 for n > 0."
            )
        return " More time may narrow it, and so may tighter bounds on the variables."

    def _named(self, point: FeasiblePoint) -> Point:
        return point.named(self._ruling.candidate.model.variables)

    def _listed(self, points: list[FeasiblePoint]) -> list[Point]:
        variables = self._ruling.candidate.model.variables
        every = (named for point in points for named in point.repeated(variables))
        return list(itertools.islice(every, max(TOLERANCES.orbit, len(points))))

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("result", self.message)]
        if self.status == Status.optimal:
            shown = self.minimizers[:_SHOWN_MINIMISERS]
            rows += [("minimiser", messages.shown(point)) for point in shown]
            if more := len(self.minimizers) - len(shown):
                rows.append(("minimisers", f"{more} more"))
            if not self.minimizers and (point := self.best_point) is not None:
                rows.append(("upper bound", f"{self.upper_bound:.8g}, a gap of {self.gap:.3g}"))
                rows.append(("best point", messages.shown(point)))
        return [*rows, ("solve", str(self.stats))]
