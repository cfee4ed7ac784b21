"""Picking a few candidates that add up to the target: in floating point, and then exactly."""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq_mat, fmpq_mpoly

from sosfw import clock
from sosfw.proofs.shortening.sums import Ingredient, Weighted, Workspace, length_of_squares
from sosfw.solvers import linear

# The linear program is solved so many times, each with costs that favour the last one's choice.
_ROUNDS = 3
# The finest that HiGHS allows. A bound is backed off by about 1e-8, and that must be seen.
_TOLERANCE = 1e-10
# In the next round, a weight counts as greater by this share of the largest, so that a candidate
# which was left out can come in.
_FLOOR = 0.1
# No linear program of this size should take so many seconds.
_MOST_SECONDS = 0.25
# A smaller weight is the noise of floating point.
_NOISE = 1e-14
# A weight below this share of the largest likely makes up for a bound's backing off. The square
# of a monomial, which has this length, does that with shorter numbers.
_SMALL_SHARE = 1e-4
_LENGTH_OF_A_MONOMIAL = length_of_squares(np.array(1))
# The squares of numbers between this and its inverse are still floats.
_LARGEST = 1e100


def fits_floats(matrix: np.ndarray, target: np.ndarray) -> bool:
    """Whether there are candidates, and they and the target are of a size that floats can hold."""
    sizes = (np.abs(array).max(initial=0) for array in (matrix, target))
    return all(1 / _LARGEST < size < _LARGEST for size in sizes)


def supports(matrix: np.ndarray, target: np.ndarray, lengths: np.ndarray) -> Iterator[list[int]]:
    """Yield sets of few and short columns, of which the target seems a nonnegative combination.

    This is Candès, Wakin and Boyd's reweighted ℓ₁ minimisation.
    """
    sizes = np.linalg.norm(matrix, axis=0)
    matrix = matrix / np.where(sizes > 0, sizes, 1)
    target = target / np.abs(target).max()
    costs, last = lengths, None
    for _ in clock.watched(range(_ROUNDS)):
        answer = linear.vertex(
            costs, _MOST_SECONDS, _TOLERANCE, A_eq=matrix, b_eq=target, method="highs-ds"
        )
        if answer is None:
            return
        support = np.flatnonzero(answer.x > _NOISE).tolist()
        if support == last:
            return
        yield support
        large = np.flatnonzero(answer.x > _SMALL_SHARE * answer.x.max()).tolist()
        if large != support:
            yield large + np.flatnonzero(lengths <= _LENGTH_OF_A_MONOMIAL).tolist()
        costs, last = lengths / (answer.x / answer.x.max() + _FLOOR), support


def exact_weights(
    space: Workspace, ingredients: Sequence[Ingredient], target: fmpq_mpoly
) -> Weighted | None:
    """Weights at which the ingredients add up to the target, unless a square's would be negative.

    An ingredient that is a combination of earlier ones is left out.
    """
    columns = [*map(space.expanded, ingredients), target]
    monomials = sorted({powers for p in columns for powers in p.monoms()})
    echelon, rank = fmpq_mat([[p[powers] for p in columns] for powers in monomials]).rref()
    found = []
    for *row, weight in echelon.tolist()[:rank]:
        pivot = next((j for j, entry in enumerate(row) if entry), None)
        if pivot is None or (weight < 0 and ingredients[pivot].equality is None):
            return None
        if weight:
            found.append((weight, ingredients[pivot]))
    return found
