"""The linear program for the shares: go as deep as can be into the cone of those that serve.

Each sample gives one row for each slack, and the *margin* is the least of the rows, scaled to one
size. A margin of 0 means that some rows can only be 0. The dual solution names them, and they
become exact conditions on the space. That is facial reduction.
"""

import math
from collections.abc import Generator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from sosfw import clock
from sosfw.proofs.search.shares.samples import Samples, scattered
from sosfw.proofs.search.shares.space import ShareSpace
from sosfw.solvers import linear
from sosfw.sos.model.subgoal import Poly
from sosfw.sos.points.zeros.tightness import Tightness

_MOST_REDUCTIONS = 10
# The program starts with about so many rows. So many more join in each of at most so many rounds.
_FIRST_ROWS, _FURTHER_ROWS, _MOST_ROUNDS = 200, 60, 12
# So many new points are scattered about each of so many with the least slack.
_POINTS_ABOUT_EACH, _LOW_POINTS = 12, 25
# A margin of less than this size counts as 0.
_LEAST_MARGIN = 4e-6
# The rows that are not in the program must keep the first share of its margin. After rounding, all
# must keep the second.
_KEPT_ELSEWHERE, _KEPT_IN_ROUNDING = 0.6, 0.3
# A coefficient below this counts as 0, where those of M have the sum 1.
_ZERO = 1e-9
# A row that has cancelled to this share of its terms is left out, as rounding may be all it holds.
_CANCELLED = 1e-9
# A row can only be 0 if its dual is above this.
_LEAST_DUAL = 1e-4
# The error that such a row may have, and that a basis of their span may have.
_EXACT, _NEARLY_EXACT = 1e-6, 5e-4
# With a denominator below this share of 1/√error, a fraction is rarely so close by chance.
_SIGNIFICANCE = 0.3
# Their span has a dimension for each singular value above this.
_INDEPENDENT = 1e-2
# Rounding tries these integers for the largest coordinate.
_SCALES = np.unique(np.round(1.12 ** np.arange(160)))
# A round takes about so many seconds, and so many more for each square of the space's dimension.
_SECONDS_PER_ROUND, _SECONDS_PER_SQUARE = 0.01, 1e-5


class _Optimum(NamedTuple):
    """A solution's coordinates in a space's basis, its margin, and the rows that hold that down."""

    coordinates: np.ndarray
    margin: float
    binding: np.ndarray


class Fitting:
    """The search for shares, for one pivot.

    Args:
        terms: The pivot, and then the others.
        chosen: The indices of the terms whose slacks are tested. The rest follow by symmetry.
    """

    def __init__(
        self, tightness: Tightness, terms: Sequence[Poly], chosen: Sequence[int], samples: Samples
    ) -> None:
        self._tightness, self._terms, self._chosen = tightness, terms, chosen
        self._samples, self._random = samples, np.random.default_rng(0)
        # M has no negative coefficient. On an orthant, nor has the share of a term that opposes
        # the pivot.
        goal = tightness.goal
        is_on_orthant = set(goal.bases) <= set(goal.signed)
        self._signs = np.r_[1, -samples.signs[0] * samples.signs[1:] * is_on_orthant]

    def coefficients(self, space: ShareSpace) -> Generator[float, None, np.ndarray | None]:
        """The search for an integer array of the space whose slacks are positive at all samples."""
        monomials_in_total = 0
        for _ in range(_MOST_REDUCTIONS):
            yield _seconds(space)
            if space.support[0].sum() != monomials_in_total:  # Where M is smaller, so are slacks.
                space = space.tight(self._terms, self._chosen, self._tightness.probes)
            if not (monomials_in_total := space.support[0].sum()):
                return None
            best = yield from self._optimum(space)
            if best is None or best.margin < -_LEAST_MARGIN:
                return None
            if best.margin > _LEAST_MARGIN:
                return self._rounded(space, best)
            if not (conditions := _conditions(best.binding)):
                return None
            space = space.meeting(np.array(conditions, dtype=object))
        return None

    def _optimum(self, space: ShareSpace) -> Generator[float, None, _Optimum | None]:
        """By cutting planes: the points with the least slack, and new ones near those, join."""
        rows, points = self._rows(space, self._samples)
        active = rows[:: 1 + len(rows) // _FIRST_ROWS]
        for _ in range(_MOST_ROUNDS):
            yield _seconds(space)
            best = self._solved(space, active)
            if best is None or best.margin <= _LEAST_MARGIN:
                return best
            near = self._near(points[np.argsort(rows @ best.coordinates)[:_LOW_POINTS]])
            self._samples = self._samples.joined(near)
            rows, points = map(np.vstack, zip((rows, points), self._rows(space, near), strict=True))
            slacks = rows @ best.coordinates
            if slacks.min(initial=math.inf) > _KEPT_ELSEWHERE * best.margin:
                return best
            failing = np.argsort(slacks)[: (slacks < best.margin).sum()]
            active = np.vstack([active, rows[failing[:: 1 + len(failing) // _FURTHER_ROWS]]])
        return None

    def _near(self, points: np.ndarray) -> Samples:
        centres = np.repeat(points, _POINTS_ABOUT_EACH, axis=0)
        return Samples.at(scattered(self._tightness.charts[0], centres, self._random), self._terms)

    def _rows(self, space: ShareSpace, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """The slacks of the basis, with 1 for the largest in each row, and each row's point."""
        monomials, ratios = _monomials(space, samples), samples.ratios
        rows, points = [], []
        for i in clock.watched(self._chosen):
            values = np.hstack([ratios[:, [i]] * monomials, ratios[:, [0]] * monomials])
            coefficients = np.hstack([space.basis[:, 0], space.basis[:, i]]).T.astype(float)
            slacks = values @ coefficients
            sizes = np.abs(slacks).max(axis=1)
            is_clear = sizes > _CANCELLED * (np.abs(values) @ np.abs(coefficients)).max(axis=1)
            rows.append(slacks[is_clear] / sizes[is_clear, None])
            points.append(samples.points[is_clear])
        return np.vstack(rows), np.vstack(points)

    def _solved(self, space: ShareSpace, rows: np.ndarray) -> _Optimum | None:
        """The greatest margin that all the rows keep, where M's coefficients have the sum 1."""
        signed = (space.basis * self._signs[:, None]).reshape(len(space.basis), -1).T
        signed = np.unique(signed[signed.any(axis=1)], axis=0)
        matrix = np.vstack([rows, signed / np.abs(signed).max(axis=1, keepdims=True)])
        needs_margin = np.arange(len(matrix)) < len(rows)
        result = linear.vertex(
            np.r_[np.zeros(len(space.basis)), -1],
            A_ub=np.c_[-matrix, needs_margin],
            b_ub=np.zeros(len(matrix)),
            A_eq=np.r_[space.basis[:, 0].sum(axis=1), 0][None],
            b_eq=[1],
            bounds=[(None, None)] * len(space.basis) + [(None, 1)],
        )
        if result is None:
            return None
        is_binding = np.abs(result.ineqlin.marginals) > _LEAST_DUAL
        return _Optimum(result.x[:-1], result.x[-1], matrix[is_binding])

    def _rounded(self, space: ShareSpace, best: _Optimum) -> np.ndarray | None:
        """The shortest integer array in nearly this direction that keeps much of the margin."""
        array = np.tensordot(best.coordinates, space.basis, 1)
        sparse = space.meeting(space.basis[:, np.abs(array) < _ZERO].T)
        if not sparse.support[0].any():
            return None
        flat = sparse.basis.reshape(len(sparse.basis), -1)
        coordinates = np.linalg.lstsq(flat.T.astype(float), array.ravel())[0]
        rows, _ = self._rows(sparse, self._samples)
        least = _KEPT_IN_ROUNDING * max((rows @ coordinates).min(initial=1), 0)
        for scale in clock.watched(_SCALES / np.abs(coordinates).max()):
            integers = np.round(scale * coordinates).astype(np.int64)
            if (rows @ integers >= least * scale).all():
                rounded = np.tensordot(integers.astype(object), sparse.basis.astype(object), 1)
                if rounded[0].any() and (rounded * self._signs[:, None] >= 0).all():
                    return rounded
        return None


def _conditions(binding: np.ndarray) -> list[list[int]]:
    """The rows that are exact. If none is, a basis of all the rows' span, which may still be so."""
    if exact := [row for row in (_as_integers(row, _EXACT) for row in binding) if row]:
        return exact
    _, sizes, directions = np.linalg.svd(binding, full_matrices=False)
    span = directions[sizes > _INDEPENDENT]
    pivots = qr(span, pivoting=True)[2][: len(span)]
    reduced = np.linalg.solve(span[:, pivots], span)
    return [row for row in (_as_integers(row, _NEARLY_EXACT) for row in reduced) if row]


def _as_integers(row: np.ndarray, error: float) -> list[int] | None:
    """The multiple of a row that is integer, if its entries are this close to short fractions."""
    longest = round(_SIGNIFICANCE / math.sqrt(error))
    fractions = [Fraction(entry).limit_denominator(longest) for entry in row]
    if np.abs(np.array(fractions, dtype=float) - row).max() > error:
        return None
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    return [int(fraction * denominator) for fraction in fractions]


def _monomials(space: ShareSpace, samples: Samples) -> np.ndarray:
    """Each monomial at each point, as a multiple of the largest there."""
    used = space.exponents.any(axis=0)
    points, exponents = samples.points[:, used], space.exponents[:, used].T
    logs = np.log(np.abs(points)) @ exponents
    signs = (-1) ** ((points < 0) @ exponents)
    return signs * np.exp(logs - logs.max(axis=1, keepdims=True))


def _seconds(space: ShareSpace) -> float:
    return _SECONDS_PER_ROUND + _SECONDS_PER_SQUARE * len(space.basis) ** 2
