"""What conjugate gradients remember from one solve to the next."""

from collections.abc import Callable

import numpy as np

# A carried direction is dropped if its pᵀMp is below this share of the largest.
_LEAST_ENERGY = 1e-10
# Up to so many directions are not worth keeping from one solve to the next.
_FEW = 3


class PastDirections:
    """Earlier directions p with their products Mp, where pᵀMp = 1.

    An iteration's solves share M, and are slow along the same few directions. Keeping new ones
    conjugate to these means that each is found once. With a depth of 1, this is plain CG.
    """

    def __init__(self, size: int) -> None:
        self._directions, self._products = np.empty((2, 1, size))
        self._count = 0

    def restart(
        self, depth: int, carried: int, multiply: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """Begin again with the M of `multiply`, from at most `carried` of the old directions.

        The longest are kept. M is smallest along them, so there rounding spoils a factor most,
        and they change little from one iteration to the next.
        """
        old = self._directions[: self._count]
        self._directions, self._products = np.empty((2, depth, old.shape[1]))
        self._count = min(carried, len(old), depth - 1)
        if not self._count:
            return
        _, combinations = np.linalg.eigh(old @ old.T)
        longest = combinations[:, -self._count :].T @ old
        products = np.array([multiply(direction) for direction in longest])
        energies, axes = np.linalg.eigh(longest @ products.T)
        distinct = energies > _LEAST_ENERGY * abs(energies[-1])
        mixing = (axes[:, distinct] / np.sqrt(energies[distinct])).T
        self._count = len(mixing)
        self._directions[: self._count] = mixing @ longest
        self._products[: self._count] = mixing @ products

    def recall(self, residual: np.ndarray) -> np.ndarray:
        """Begin a solve, and return the best step in the span of the directions."""
        if self._count > _FEW:
            self._count = min(self._count, len(self._directions) - 1)
        else:
            self._count = 0
        directions = self._directions[: self._count]
        return (directions @ residual) @ directions

    def conjugate(self, vector: np.ndarray) -> np.ndarray:
        """The part of the vector that is conjugate to all the directions."""
        return vector - (self._products[: self._count] @ vector) @ self._directions[: self._count]

    def add(
        self, direction: np.ndarray, product: np.ndarray, residual: np.ndarray, length: float
    ) -> None:
        """Note a step of this length, which left this residual.

        When full, the last place goes to the latest direction. If rounding has left more to gain
        along the old directions than this step gained, they would block the way, and are dropped.
        """
        if self._count > 1 and self._left_to_gain(residual) > abs(length):
            self._count = 0
        self._count = min(self._count + 1, len(self._directions))
        self._directions[self._count - 1] = direction
        self._products[self._count - 1] = product

    def _left_to_gain(self, residual: np.ndarray) -> float:
        """The length of the best step along the directions."""
        return float(np.linalg.norm(self._directions[: self._count] @ residual))
