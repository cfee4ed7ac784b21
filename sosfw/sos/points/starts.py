"""Where to start a descent: from a relaxation's moments, or at random. All starts are in u."""

import itertools
from collections.abc import Iterator

import numpy as np

from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.evaluation import Function
from sosfw.polynomials.polynomial import KNOWN
from sosfw.sos.compile.candidate import Candidate
from sosfw.sos.points import moments

# Variances are cut off at this, as moments that are no measure's can be huge.
_LARGEST_VARIANCE = 1e6
# So many atoms are tried for each random draw,
_ATOMS_PER_DRAW = 4
# and at least so many in all.
_LEAST_ATOMS = 32
# Variables, up to which draws have the moments' covariance.
_CORRELATED_VARIABLES = 60
# One draw in so many is wider than the moments say, as they can mislead.
_WIDE_DRAW = 4
# Of the points with two distinct coordinates, about so many are compared, and so many are tried.
_TWO_VALUED_COMPARED = 64
_TWO_VALUED_TRIED = 3
# Entries of the multiplication matrices, up to which atoms are read off the moments.
_PENCIL_ENTRIES = 20_000_000
# Guesses at the share of the largest eigenvalue below which the moment matrix has only noise.
_RANK_CUTS = (1e-2, 1e-4, 1e-7)
# A variable is centred if the square of its mean is below this share of its variance.
_CENTRED = 1e-2
# Away from a guess, so many principal axes are followed, for so many units.
_PRINCIPAL_AXES = 2
_STRIDE = 1.5
# One random start is this much nearer to the centre than the others.
_NEARER = 10
# The chance that a coordinate is drawn afresh is raised to this power, which favours small changes.
_SMALL_CHANGES = 1.3


def from_moments(candidate: Candidate, index: int, draws: int) -> Iterator[np.ndarray]:
    """Yield starts in u: earlier guesses, the mean, the atoms, and then so many random draws.

    The draws have the moments' spread, and find the points that a symmetry hides from the mean.
    """
    count = len(candidate.model.variables)
    spread = moments.spread(candidate, index)
    mean, square = spread or (np.zeros(count), np.ones(count))
    deviation = np.sqrt(np.clip(square - mean**2, 0, _LARGEST_VARIANCE))
    yield from map(candidate.coordinates.to_u, reversed(candidate.starts))
    yield mean
    root = np.diag(deviation)
    if spread:
        if draws and candidate.identities[index].generators:
            yield from _two_valued(candidate, index, mean, deviation)
        most = max(_ATOMS_PER_DRAW * draws, _LEAST_ATOMS)
        yield from itertools.islice(atoms(candidate, index), most)
        if 0 < count <= _CORRELATED_VARIABLES:
            root = _covariance_root(candidate, index, mean)
    random = np.random.default_rng(0)
    for draw in range(1, draws + 1):
        normal = random.standard_normal(count)
        if draw % 2:
            yield mean + root @ normal
        else:
            yield mean + (deviation if draw % _WIDE_DRAW else deviation + 1) * normal


def with_principal_axes(candidate: Candidate, draws: int) -> Iterator[np.ndarray]:
    """Yield the starts of `from_moments`, with some along the widest axis after the first.

    This is for a node of the branch and bound, whose low degree gives no atoms. A symmetry between
    x and -x leaves it only second moments to go by.
    """
    usual = from_moments(candidate, 0, draws)
    yield (mean := next(usual))
    if draws:
        for step in _principal_steps(candidate, mean):
            yield mean + step
            yield mean - step
    yield from usual


def at_random(count: int, variables: int, random: np.random.Generator) -> np.ndarray:
    """So many starts, as rows, for when nothing is known. The first is near the centre."""
    rows = random.standard_normal((count, variables))
    rows[0] /= _NEARER
    return rows


def varied(points: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """So many starts, as rows: the points with from a few to all of their coordinates redrawn."""
    variables = points.shape[1]
    kept = points[random.integers(len(points), size=count)]
    chances = np.geomspace(min(2 / variables, 1), 1, count)[:, None] ** _SMALL_CHANGES
    fresh = random.standard_normal((count, variables))
    return np.where(random.random((count, variables)) < chances + 1 / variables, fresh, kept)


def away_from(
    guess: np.ndarray, direction: Candidate, draws: int, random: np.random.Generator
) -> np.ndarray:
    """Starts, as rows, where a `direction` in which the dual would improve puts its weight.

    That is known only up to the evaluation at the guess, so its moments are taken around the guess.
    """
    offsets = np.c_[-guess, np.eye(len(guess))]
    second = offsets @ moments.second_order(direction, 0) @ offsets.T
    values, axes = np.linalg.eigh(np.nan_to_num(second))
    normals = random.standard_normal((draws, len(guess)))
    ways = np.vstack([axes.T[-_PRINCIPAL_AXES:], (normals * np.maximum(values, 0)) @ axes.T])
    ways *= _STRIDE / (np.abs(ways).max(axis=1, keepdims=True) + 1e-100)
    return guess + np.vstack([ways, -ways])


def atoms(candidate: Candidate, index: int) -> Iterator[np.ndarray]:
    """Yield the joint eigenvalues of multiplication by each variable (Henrion and Lasserre, 2005).

    The rank of the moment matrix is uncertain, so each plausible one is tried.
    """
    count = len(candidate.model.variables)
    if len(grams := candidate.identities[index].plain) != 1:
        return
    basis = monomial.distinct(grams[0].basis.exponents[grams[0].members, :count])
    degrees = basis.sum(axis=1)
    basis = basis[degrees < degrees.max(initial=0)]
    if not 0 < len(basis) ** 2 * count**2 < _PENCIL_ENTRIES:
        return
    products = (basis[:, None] + basis).reshape(-1, count)
    _, first, which = np.unique(monomial.keys(products), return_index=True, return_inverse=True)
    plain, *shifted = (
        moments.moments(candidate, index, products[first] + shift)[which].reshape(len(basis), -1)
        for shift in np.eye(count + 1, count, -1, dtype=monomial.DTYPE)
    )
    values, vectors = np.linalg.eigh(plain)
    ranks = {int((values > cut * abs(values[-1])).sum()) for cut in _RANK_CUTS}
    random = np.random.default_rng(0)
    for rank in sorted(ranks - {0}):
        whitening = vectors[:, -rank:] / np.sqrt(values[-rank:])
        operators = whitening.T @ np.array(shifted) @ whitening
        _, axes = np.linalg.eigh(np.tensordot(random.standard_normal(count), operators, 1))
        yield from np.einsum("ak,jab,bk->kj", axes, operators, axes)


def _two_valued(
    candidate: Candidate, index: int, mean: np.ndarray, deviation: np.ndarray
) -> np.ndarray:
    """The lowest few points whose u take two values, with about this mean and deviation.

    A symmetric quartic has a minimiser with only two distinct coordinates (Timofte, 2003).
    """
    count, p = len(mean), candidate.local.constraints[index].polynomial
    highs = np.arange(1, count, 1 + count // _TWO_VALUED_COMPARED)[:, None]
    odds = np.sqrt((count - highs) / highs)
    points = mean + deviation * np.where(np.arange(count) < highs, odds, -1 / odds)
    heights = list(map(Function(p[p.unknowns == KNOWN]), points))
    return points[np.argsort(heights)[:_TWO_VALUED_TRIED]]


def _covariance_root(candidate: Candidate, index: int, mean: np.ndarray) -> np.ndarray:
    """A factor of the covariance. Draws by it are Goemans and Williamson's rounding."""
    table = moments.second_order(candidate, index)
    table = table / table[0, 0]
    values, vectors = np.linalg.eigh(np.nan_to_num(table[1:, 1:] - np.outer(mean, mean)))
    return vectors * np.sqrt(np.clip(values, 0, _LARGEST_VARIANCE))


def _principal_steps(candidate: Candidate, mean: np.ndarray) -> Iterator[np.ndarray]:
    """Yield one deviation along the widest axis: of the centred variables, and then of all."""
    identity = candidate.identities[0]
    if not (mass := identity.functional(np.zeros(1, np.int64))[0]) > 0:
        return
    keys = monomial.keys(np.eye(len(mean), dtype=monomial.DTYPE))
    second = identity.functional(keys[:, None] + keys, np.nan) / mass
    whole = np.nan_to_num(second - np.outer(mean, mean))
    whole = np.clip(whole, -_LARGEST_VARIANCE, _LARGEST_VARIANCE)
    is_centred = mean**2 < _CENTRED * whole.diagonal()
    covariances = [whole * np.outer(is_centred, is_centred), whole] if is_centred.any() else [whole]
    for covariance in covariances:
        values, axes = np.linalg.eigh(covariance)
        if np.isnan(second).any():
            # Where cliques leave entries out, the axis's signs hold, but not its sizes.
            yield np.sign(axes[:, -1]) * np.sqrt(np.maximum(covariance.diagonal(), 0))
        else:
            yield axes[:, -1] * abs(values[-1]) ** 0.5
