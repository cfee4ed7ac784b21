"""Rules that group the rows of a Gram matrix into blocks, no two larger than a limit together.

A block cone holds every PSD matrix on two blocks, and loses most where three or more are strongly
coupled. So either the rows that matter go into the first two blocks, or coupled rows go together.
"""

from dataclasses import dataclass

import numpy as np

# A square's term counts as at least this share of the largest, when others are compared with it.
_LEAST_DIAGONAL = 1e-2
# A row outside the core counts for this share of one inside.
_OUTSIDE_WEIGHT = 0.1
# Beside one large block, the small ones keep at least one part in so many of the limit.
_SMALLEST_PART = 6
_TINY = 1e-100  # keeps a divisor off 0


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known about the rows.

    Attributes:
        affinity: How strongly each two rows are coupled.
        importance: How much each row matters.
        core: How many rows it takes to make every term.
        limit: The largest PSD block.
    """

    affinity: np.ndarray
    importance: np.ndarray
    core: int
    limit: int

    @staticmethod
    def guessed(coupling: np.ndarray, core: np.ndarray, rank: np.ndarray, limit: int) -> "Evidence":
        """From the size of the term that each entry makes, a core, and ranks of the other rows."""
        diagonal = np.maximum(coupling.diagonal(), _LEAST_DIAGONAL * coupling.max(initial=_TINY))
        weights = np.where(core, 1.0, _OUTSIDE_WEIGHT) / diagonal
        affinity = np.minimum(coupling**2 * weights[:, None] * weights, 1.0)
        importance = np.where(core, affinity.sum(axis=1), -rank)
        return Evidence(affinity, importance, int(core.sum()), limit)

    def measured(self, gram: np.ndarray, moments: np.ndarray) -> "Evidence":
        """From a solution: Q's squared correlations, and Q_aa·L(a²), which no scaling changes."""
        diagonal = np.maximum(gram.diagonal(), _TINY)
        affinity = gram**2 / np.outer(diagonal, diagonal)
        return Evidence(affinity, diagonal * moments, self.core, self.limit)

    @property
    def order(self) -> np.ndarray:
        """The rows, the most important first."""
        return np.argsort(-self.importance, kind="stable")


# Each rule returns the number of every row's block.


def core_block(evidence: Evidence) -> np.ndarray:
    """The core as one large block, which every small block of other rows is paired with."""
    limit = evidence.limit
    first = int(np.clip(evidence.core, limit - limit // 2, limit - max(limit // _SMALLEST_PART, 1)))
    return _in_order(evidence.order, first, limit - first)


def core_first(evidence: Evidence) -> np.ndarray:
    """Equal blocks, filled in order of importance."""
    half = evidence.limit // 2
    return _in_order(evidence.order, evidence.limit - half, half)


def clustered(evidence: Evidence) -> np.ndarray:
    """Equal blocks, each grown from the most important row left by adding the most coupled one."""
    order, size = evidence.order, evidence.limit // 2
    links = evidence.affinity[np.ix_(order, order)]
    labels = np.full(len(order), -1)
    for count in range(len(order)):
        if count % size == 0:
            pull = np.zeros(len(order))  # how strongly the block so far is coupled to each row
        row = np.argmax(np.where(labels < 0, pull, -1))
        labels[row] = count // size
        pull += links[row]
    return labels[np.argsort(order)]


def groups(labels: np.ndarray) -> list[list[int]]:
    """The rows of each block."""
    return [np.flatnonzero(labels == block).tolist() for block in np.unique(labels)]


def _in_order(order: np.ndarray, first: int, rest: int) -> np.ndarray:
    """Labels that put the `first` rows of the order in one block, and `rest` in each later one."""
    return np.maximum((np.argsort(order) - first) // rest + 1, 0)
