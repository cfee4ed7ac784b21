"""Points from moments: guesses at the atoms of a measure, polished by a local method."""

import itertools
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from sosfw.polynomials import exponents as monomial
from sosfw.sos.landscape import Landscape
from sosfw.sos.outcome import Outcome

_LARGEST_PENCIL = 20_000_000


def polished(landscape: Landscape, outcome: Outcome, samples: int) -> list[np.ndarray]:
    """Feasible points u, the lowest first. Call this with floating-point warnings off."""
    starts = list(_guesses(outcome, samples))
    ways = landscape.descend, landscape.inside
    pairs = [[(landscape.height(v), v) for v in (way(u) for way in ways)] for u in starts]
    ends = sorted((min(pair, key=itemgetter(0)) for pair in pairs), key=itemgetter(0))
    return [u for height, u in ends if height < np.inf]


def distinct(landscape: Landscape, points: list[np.ndarray], ceiling: float) -> list[np.ndarray]:
    """The points below `ceiling`, one for each valley."""

    def joined(one: np.ndarray, two: np.ndarray) -> bool:
        between = (one + share * (two - one) for share in (0.382, 0.5, 0.854))
        close = np.abs(one - two).max(initial=0.0) < 1e-3
        return close or all(landscape.height(u) <= ceiling for u in between)

    kept: list[np.ndarray] = []
    for u in points:
        if landscape.height(u) <= ceiling and not any(joined(u, other) for other in kept):
            kept.append(u)
    return kept


def _guesses(outcome: Outcome, samples: int) -> Iterator[np.ndarray]:
    """The mean, the atoms, and draws with the moments' spread, which find what symmetry hides."""
    count, random = len(outcome.matching.model.variables), np.random.default_rng(0)
    spread = outcome.spread(0)
    mean, square = spread or (np.zeros(count), np.ones(count))
    yield mean
    if spread:
        yield from itertools.islice(atoms(outcome, 0), 4 * samples)
    deviation = np.sqrt(np.clip(square - mean**2, 0, 1e6))
    for draw in range(samples):
        # Every fourth draw is wide, as moments that are no measure's can mislead.
        yield mean + (deviation + (draw % 4 == 3)) * random.standard_normal(count)


def atoms(outcome: Outcome, index: int) -> Iterator[np.ndarray]:
    """The joint eigenvalues of multiplication by each variable (Henrion and Lasserre, 2005).

    The rank is uncertain, so each plausible one is tried.
    """
    count, random = len(outcome.matching.model.variables), np.random.default_rng(0)
    grams = [gram for gram in outcome.matching.ansatzes[index].grams if not gram.factors]
    if len(grams) != 1:
        return
    basis = monomial.distinct(grams[0].basis[grams[0].cover.members, :count])
    basis = basis[basis.sum(axis=1) < basis.sum(axis=1).max(initial=0)]
    if not 0 < len(basis) ** 2 * count**2 < _LARGEST_PENCIL:
        return
    products = (basis[:, None] + basis).reshape(-1, count)
    shifts = np.eye(count + 1, count, -1, dtype=monomial.DTYPE)
    plain, *shifted = (outcome.moments(index, products + s).reshape(len(basis), -1) for s in shifts)
    values, vectors = np.linalg.eigh(plain)
    for rank in sorted({int((values > cut * abs(values[-1])).sum()) for cut in (1e-2, 1e-4, 1e-7)}):
        if rank:
            whitening = vectors[:, -rank:] / np.sqrt(values[-rank:])
            operators = whitening.T @ np.array(shifted) @ whitening
            axes = np.linalg.eigh(np.tensordot(random.standard_normal(count), operators, 1))[1]
            yield from np.einsum("ak,jab,bk->kj", axes, operators, axes)
