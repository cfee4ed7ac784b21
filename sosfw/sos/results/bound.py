"""Bounds on a minimum or a maximum, and the points that meet them."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from sosfw import display
from sosfw.errors import Status
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Constraint
from sosfw.sos.points import atoms, attainment, gap
from sosfw.sos.points.minimisers import distinct, minimizers
from sosfw.sos.points.point import FeasiblePoint, lowest_first
from sosfw.sos.results import messages
from sosfw.sos.results.certificate import Certificate
from sosfw.sos.results.finding import Ruled, finding_of
from sosfw.sos.results.senses import Sense, sense_of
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
    """A checked lower bound, or from `maximize` an upper bound.

    Its points are looked for when they are first asked for.
    """

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows) + 2
        lines = [f"  {name + ':':{width}}{text}" for name, text in rows]
        return "\n".join([self._title, *lines])

    def _repr_html_(self) -> str:
        f = self._ruling.minimum.statement.polynomial
        f = -f if self.maximizes else f
        rows: list[tuple[str, Any]] = [*self._rows()]
        if len(f.keys) <= _SHOWN_TERMS:
            has_long_numbers = f.rounded or f.irrational
            rows.insert(0, ("f", f.to_sympy().evalf() if has_long_numbers else f.to_sympy()))
        return display.table(self._title, rows)

    @property
    def status(self) -> Status:
        """How the solve ended."""
        return Status.optimal if finding_of(self).proved else self._ruling.status

    @property
    def rigorous(self) -> bool:
        """Whether the residual and all rounding errors are accounted for, not merely small."""
        return finding_of(self).proved is not None or super().rigorous

    @property
    def maximizes(self) -> bool:
        """Whether this is from `maximize`, so that `value` is an upper bound."""
        return finding_of(self).maximizes

    @property
    def value(self) -> float:
        """The bound, weakened by its estimated error.

        A lower bound is -inf where there is no checked certificate, and +inf where the domain is
        empty. For an upper bound it is the other way round.
        """
        return self._sense.signed(self._floor)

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
            bound = "an upper bound" if self.maximizes else "a lower bound"
            what = f"The domain is empty, so every number is {bound}. Check where=."
            return f"{what} {messages.standing(finding.rulings)}"
        if self.status == Status.infeasible and finding.arguments:
            text = messages.no_bound(self.best_point, self.best_value, self._sense)
            return text + self._on_the_pole()
        what = "No number is a certified bound. " if self.status == Status.infeasible else ""
        failure = messages.failure(finding.ruling, self._sense)
        return what + failure + messages.assumptions([finding.ruling])

    @cached_property
    def certificate(self) -> Certificate | None:
        """The certificate of f - γ, or for a maximum of γ - f. None unless a relaxation has one.

        Where an exact proof closed the gap, its γ is weaker than `value`.
        """
        return Certificate(finding_of(self)) if self._ruling.status == Status.optimal else None

    @property
    def partition(self) -> list[list[int]] | None:
        """For a block cone, the places in `certificate.basis` that each block holds."""
        return self.certificate.partition if self.certificate else None

    @property
    def minimizers(self) -> list[Point]:
        """Feasible points at which f meets a lower bound: global minimisers. There may be none."""
        if self.maximizes:
            raise AttributeError("This bound is on a maximum, so it has .maximizers.")
        return self._optimisers

    @property
    def maximizers(self) -> list[Point]:
        """Feasible points at which f meets an upper bound: global maximisers. There may be none."""
        if not self.maximizes:
            raise AttributeError("This bound is on a minimum, so it has .minimizers.")
        return self._optimisers

    @cached_property
    def _optimisers(self) -> list[Point]:
        if self.status != Status.optimal:
            return []
        arguments = finding_of(self).arguments
        if not arguments:
            return self._listed(minimizers([ruling.minimum for ruling in self._inhabited]))
        if not self.closed or self._runs_off:
            return []
        accuracy = TOLERANCES.default * max(abs(self._height), _LEAST_SIZE)
        slack = min(self.gap, accuracy) + _ROUNDING
        found = (argument.minimizers(self._height, slack) for argument in arguments)
        return self._listed(distinct(found, arguments[0].coordinates.scales))

    @cached_property
    def atoms(self) -> list[tuple[float, Point]]:
        """A probability measure on the optimal points, as (weight, point). It may be empty.

        The weights are those of the certificate's moments if any fit them, and else equal.
        """
        finding, found = finding_of(self), atoms.Atoms()
        if self._optimisers and not finding.pieces:
            points = minimizers([self._ruling.minimum])
            found = atoms.fitted(self._ruling.candidate, 0, points)
        # One point may stand for several choices of angles, which share its weight.
        groups = [(weight, self._listed([point])) for weight, point in found]
        groups = groups or [(1.0, self._optimisers)]
        return [(weight / len(group), x) for weight, group in groups for x in group]

    @property
    def best_point(self) -> Point | None:
        """The feasible point with the best f that was found. It need not be optimal."""
        return self._named(self._points[0]) if self._points else None

    @property
    def best_value(self) -> float:
        """f at `best_point`. With no point it is +inf, or -inf for a maximum."""
        return self._sense.signed(self._height)

    @property
    def upper_bound(self) -> float:
        """What the optimum cannot exceed: `best_value` for a minimum, and `value` for a maximum."""
        return self.value if self.maximizes else self.best_value

    @property
    def gap(self) -> float:
        """The width of the interval between `value` and `best_value`, which holds the optimum."""
        return max(self._height - self._floor, 0.0) if self._points else math.inf

    @property
    def closed(self) -> bool:
        """Whether `gap` is at most 1e-4 · max(1, |best_value|), or as the search was told."""
        return gap.is_closed(self._floor, self._height, finding_of(self).gap)

    @property
    def _sense(self) -> Sense:
        return sense_of(self.maximizes)

    @property
    def _floor(self) -> float:
        """The lower bound on what was minimised, which is f or -f."""
        if proved := finding_of(self).proved:
            return min(proved.floor, self._height)  # A point meets equalities only nearly.
        if self.status == Status.optimal:
            return self._ruling.bound
        return math.inf if self.status == Status.unbounded else -math.inf

    @property
    def _height(self) -> float:
        """The least value found of what was minimised."""
        return self._points[0].height if self._points else math.inf

    @property
    def _title(self) -> str:
        return f"{self._sense.side.capitalize()} bound {self.value:.8g} ({self.status})"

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
        if finding.proved:
            text = messages.proved(self._sense.sign * finding.proved.level)
        else:
            text = f"{messages.cases(finding.arguments)} {messages.standing(finding.rulings)}"
        if self.closed:
            return f"The gap is closed.{self._on_attainment()} {text}"
        return f"The gap is still open.{self._on_attainment()} {text}{self._advice_on_the_gap()}"

    @property
    def _best(self) -> tuple[Constraint, Coordinates, FeasiblePoint] | None:
        """The best point of a search, after the statement and the coordinates of its piece."""
        every = ((a.statement, a.coordinates, a.points) for a in finding_of(self).arguments)
        found = [(statement, units, p) for statement, units, points in every for p in points]
        return min(found, key=lambda triple: triple[2].height, default=None)

    @cached_property
    def _runs_off(self) -> bool:
        return self._best is not None and attainment.runs_off(*self._best)

    def _on_attainment(self) -> str:
        """A sentence on why no point may have the best value, or nothing."""
        doubt = f"so the {self._sense.limit} may not be attained."
        if self._runs_off:
            return f" The best points run off without limit, {doubt}"
        if self._best and (term := attainment.pole_at(*self._best)) is not None:
            return f" The best point lies next to where {term} is not defined, {doubt}"
        if self._best and attainment.is_on_open_edge(*self._best):
            return f" The best point lies at the edge of a strict inequality, {doubt}"
        return ""

    def _on_the_pole(self) -> str:
        """A sentence on the pole towards which f improves, or nothing."""
        term = self._best and attainment.pole_at(*self._best)
        if term is None:
            return ""
        return f" That point lies next to where {term} is not defined, so keep away from there too."

    def _advice_on_the_gap(self) -> str:
        """What might narrow a gap that `minimize` has left open."""
        finding = finding_of(self)
        height = min(argument.closure_height for argument in finding.arguments)
        if gap.is_closed(self._floor, height, finding.gap):
            return (
                " The bound is met on the boundary of a strict inequality, and no point of the "
                "domain was found near there. A certificate holds on that boundary too, so more "
                f"time cannot {self._sense.tighten} the bound. Give the inequality a margin, as in "
                "n >= 1 for n > 0."
            )
        return " More time may narrow it, and so may tighter bounds on the variables."

    def _named(self, point: FeasiblePoint) -> Point:
        return point.named(self._ruling.candidate.model.variables)

    def _listed(self, points: list[FeasiblePoint]) -> list[Point]:
        variables = self._ruling.candidate.model.variables
        every = (named for point in points for named in point.repeated(variables))
        return list(itertools.islice(every, max(TOLERANCES.orbit, len(points))))

    def _rows(self) -> list[tuple[str, str]]:
        rows, sense = [("result", self.message)], self._sense
        if self.status == Status.optimal:
            shown = self._optimisers[:_SHOWN_MINIMISERS]
            rows += [(sense.optimiser, messages.shown(point)) for point in shown]
            if more := len(self._optimisers) - len(shown):
                rows.append((f"{sense.optimiser}s", f"{more} more"))
            if not shown and (point := self.best_point) is not None:
                best = f"{self.best_value:.8g}, a gap of {self.gap:.3g}"
                rows.append((f"{sense.other_side} bound", best))
                rows.append(("best point", messages.shown(point)))
        return [*rows, ("solve", str(self.stats))]
