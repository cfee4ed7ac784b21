"""The state of one branch and bound, and all that a plugin may do to it."""

import itertools
import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sosfw.errors import Status
from sosfw.polynomials import Polynomial
from sosfw.polynomials.rationals import short_below
from sosfw.solvers import Settings, Stats
from sosfw.sos.branch import cliques, relaxation
from sosfw.sos.branch.incumbents import Incumbents
from sosfw.sos.branch.node import Node, plus_constant
from sosfw.sos.branch.workers import Workers
from sosfw.sos.certificates.rlt import RLT, Cliques
from sosfw.sos.compile.coordinates import Coordinates
from sosfw.sos.model import Constraint, Domain, Model
from sosfw.sos.points import starts
from sosfw.sos.points.gap import is_closed
from sosfw.sos.points.landscape import PATIENCE, Landscape
from sosfw.sos.strategy import coordinates
from sosfw.sos.strategy.loop import Round
from sosfw.sos.verify.cases import Argument, Case, ProvedBound
from sosfw.sos.verify.ruling import Ruling

# The share of the solves' time that goes to looking for points.
_SHARE_FOR_POINTS = 0.2
# The next of a search's rounds is expected to take so many times as long as the last.
_GROWTH_OF_ROUNDS = 3
# With no bound after so many solves, a best point so many units out shows that f falls away.
_SOLVES_WITHOUT_BOUND = 40
_FAR_OUT = 1e6
# A derived bound gives up this share of its variables' scale, which leaves a proof room.
_ROOM = 1e-4
# That scale counts as at least this share of the bound itself.
_LEAST_SCALE = 1e-3


class Tree:
    """The search for the minimum of f, on a domain with no union in it.

    Attributes:
        statement: f and its domain, as they were posed.
        root: The node of that whole domain.
        top: The last node before any split. It has every inequality that was derived at the root.
        cliques: The Gram matrices that a node's relaxation has, for now.
        landscape: For descents, in coordinates that fit the top node.
        work: The statistics of each solve.
        failure: The ruling to report if there is no bound.
        proved: A bound on the whole union that a plugin has proved, beside those of the nodes.
    """

    def __init__(
        self, statement: Constraint, gap: float, settings: Settings, workers: Workers
    ) -> None:
        self.statement, self.gap, self.workers = statement, gap, workers
        self.settings = replace(settings, verbose=False)
        self.landscape = self._landscape(coordinates.first(Model.bounding(statement)))
        self.root = self.top = Node(statement, self.landscape.coordinates)
        self.cliques = cliques.lowest(statement)
        self.incumbents = Incumbents(gap)
        self.work: list[Stats] = []
        self.failure: Ruling | None = None
        self.proved: ProvedBound | None = None
        self._seconds_for_points = 0.0

    # What is known so far.

    @property
    def bound(self) -> float:
        """The lower bound on the whole domain."""
        return self.root.bound

    @property
    def open_gap(self) -> float:
        return self.incumbents.cutoff - self.bound

    @property
    def has_bound(self) -> bool:
        return self.bound > -math.inf

    @property
    def has_answer(self) -> bool:
        """Whether there is a bound to report, or a reason why there is none."""
        return self.has_bound or self.failure is not None

    @property
    def is_closed(self) -> bool:
        if self.proved and self.has_answer and self.prunes(self.proved.floor):
            return True
        return self.prunes(self.bound)

    @property
    def can_branch(self) -> bool:
        """Whether f is a scalar with a variable. A matrix in the domain allows only one clique."""
        most = cliques.DENSE_VARIABLES if self.statement.domain.matrices else math.inf
        return 0 < len(self.statement.used) <= most and not self.statement.polynomial.rows

    def prunes(self, bound: float) -> bool:
        """Whether a node with this bound needs no more work."""
        return self._meets(bound, self.incumbents.cutoff)

    def share_closed(self, before: float, after: float) -> float | None:
        """The share of the gap that a bound closed by rising, or None if the gap was not finite."""
        cutoff = self.incumbents.cutoff
        if not -math.inf < before < cutoff < math.inf:
            return None
        return min(max((after - before) / (cutoff - before), 0.0), 1.0)

    def seems_unbounded(self) -> bool:
        """Whether f falls away so clearly that no further solve will give a bound."""
        best = self.incumbents.best
        if self.has_bound or not best or len(self.work) < _SOLVES_WITHOUT_BOUND:
            return False
        return bool(np.abs(self.landscape.coordinates.to_u(best.floats)).max() > _FAR_OUT)

    def argument(self) -> Argument:
        """The cases that show `bound`, and the points."""
        cases, found = tuple(self.root.cases()), self.incumbents
        return Argument(
            self.statement,
            self.landscape.coordinates,
            cases,
            tuple(found.points),
            found.closure_height,
        )

    # What a plugin may do. It may also split a node, and then relax the children.

    def relax(self, nodes: list[Node], cliques: Cliques, draws: int = 0) -> None:
        """Bound f on each node, and look for points there: from so many random draws, if any."""
        form = RLT(cliques, cutoff=self.incumbents.cutoff)
        tasks = [partial(relaxation.relax, n.statement, n.coordinates, form) for n in nodes]
        rounds = self.workers.run([*tasks], self.settings)
        for node, (ruling, stats) in zip(nodes, rounds, strict=False):
            self.work.append(stats)
            node.guide = ruling
            self._record(node, ruling)
            is_worth_looking = draws or self._has_time_for_points()
            if is_worth_looking and not self._meets(node.bound, self.incumbents.upper):
                self._look_for_points(node, ruling, draws, self.landscape)

    def follow(self, rounds: Iterator[Round]) -> Iterator[float]:
        """A plugin's steps for a search of the loop on the whole domain: one for each round."""
        start, earlier = time.perf_counter(), None
        for ruling, stats in rounds:
            self.work.append(_since(earlier, stats) if earlier else stats)
            self._record(self.root, ruling)
            landscape = self._landscape(ruling.candidate.coordinates)
            self._look_for_points(self.root, ruling, PATIENCE, landscape)
            yield _GROWTH_OF_ROUNDS * (time.perf_counter() - start)
            start, earlier = time.perf_counter(), stats

    def derive(self, p: Polynomial, form: RLT, domain: Domain | None = None) -> None:
        """Bound p from below on the top node. If that passes, add the bound to it as an inequality.

        A `domain` with only some of that node's relations may make the solve cheaper.
        """
        statement = replace(self.top.statement, polynomial=p)
        if domain is not None:
            statement = replace(statement, domain=domain)
        ruling, stats = relaxation.relax(statement, self.top.coordinates, form, self.settings)
        self.work.append(stats)
        if ruling.status == Status.optimal:
            scale = ruling.candidate.coordinates.scales[p.used].max()
            level = short_below(ruling.bound, _ROOM * max(scale, _LEAST_SCALE * abs(ruling.bound)))
            self.narrow(Case("derive", plus_constant(p, -level), ruling))

    def narrow(self, case: Case) -> None:
        """Add the inequality of a "derive" or a "cutoff" to the top node. Not after a split."""
        self.top = self.top.narrow(case)

    def drop_redundant_bounds(self) -> None:
        """Keep only the tightest bound on each side of a variable, as every later node does."""
        self.top = self.top.narrow(None)

    def refit_landscape(self) -> None:
        """Descend in the coordinates of the top node's box from now on."""
        self.landscape = self._landscape(
            relaxation.centred(self.top.statement, self.top.coordinates)
        )

    def _meets(self, bound: float, upper: float) -> bool:
        return bound == math.inf or is_closed(bound, upper, self.gap)

    def _record(self, node: Node, ruling: Ruling) -> None:
        node.offer(ruling)
        has_a_reason = self.failure is not None and self.failure.decided
        if not ruling.passed and not has_a_reason:
            self.failure = ruling

    def _has_time_for_points(self) -> bool:
        solving = sum(stats.seconds for stats in self.work)
        return self._seconds_for_points < _SHARE_FOR_POINTS * solving

    def _look_for_points(
        self, node: Node, ruling: Ruling, draws: int, landscape: Landscape
    ) -> None:
        """Descend from the moments, until a point meets the node's bound."""
        began, found = time.perf_counter(), self.incumbents
        candidate = ruling.candidate
        for u in itertools.islice(starts.with_principal_axes(candidate, draws), 1 + 2 * draws):
            x = candidate.coordinates.to_x(u)
            found.add(landscape.search([landscape.coordinates.to_u(x)]))
            found.closure_height = min(found.closure_height, landscape.feasibility.closure_height)
            if self._meets(node.bound, found.upper) or landscape.is_late():
                break
        self._seconds_for_points += time.perf_counter() - began

    def _landscape(self, coordinates: Coordinates) -> Landscape:
        return Landscape(self.statement, coordinates, deadline=self.settings.deadline)


def _since(earlier: Stats, stats: Stats) -> Stats:
    """A search's counts since an earlier round of it."""
    return replace(
        stats,
        iterations=stats.iterations - earlier.iterations,
        attempts=stats.attempts - earlier.attempts,
        moves=dict(Counter(stats.moves) - Counter(earlier.moves)),
    )
