"""Rules that group the rows of a Gram matrix into blocks, no two larger than a limit together.

A block cone holds every PSD matrix on two blocks, and loses most where three or more are strongly
coupled. So either the rows that matter go into the first two blocks, or coupled rows go together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known about the rows before a full solve.

    Attributes:
        coupling: The size of the term that each entry of the Gram matrix contributes to.
        core: A few rows that can make every term.
        rank: The order in which the other rows promise to help.
    """

    coupling: np.ndarray
    core: np.ndarray
    rank: np.ndarray

    @cached_property
    def affinity(self) -> np.ndarray:
        """A guess at the Gram matrix's squared correlations, with the weight on the core."""
        diagonal = np.maximum(self.coupling.diagonal(), 1e-2 * self.coupling.max(initial=1e-100))
        weights = np.where(self.core, 1.0, 0.1) / diagonal
        affinity = np.minimum(self.coupling**2 * weights[:, None] * weights, 1.0)
        np.fill_diagonal(affinity, 0)
        return affinity

    @cached_property
    def order(self) -> np.ndarray:
        """The core, most strongly coupled first, then the rest by rank."""
        return np.lexsort([np.where(self.core, -self.affinity.sum(axis=1), self.rank), ~self.core])


def core_block(evidence: Evidence, limit: int) -> np.ndarray:
    """The core as one large block, which every small block of other rows is paired with."""
    first = int(np.clip(evidence.core.sum(), limit - limit // 2, limit - max(limit // 6, 1)))
    return _in_order(evidence.order, first, limit - first)


def core_first(evidence: Evidence, limit: int) -> np.ndarray:
    """Equal blocks, filled in order of importance."""
    return _in_order(evidence.order, limit - limit // 2, limit // 2)


def clustered(evidence: Evidence, limit: int) -> np.ndarray:
    """Equal blocks, each grown from the most important row left by adding the most coupled one."""
    affinity, order = evidence.affinity, evidence.order
    links = affinity[np.ix_(order, order)]
    labels = np.full(len(order), -1)
    for count in range(len(order)):
        if count % (limit // 2) == 0:
            pull = np.zeros(len(order))
        row = np.argmax(np.where(labels < 0, pull, -1))
        labels[row] = count // (limit // 2)
        pull += links[row]
    return labels[np.argsort(order)]


RULES = (core_block, core_first, clustered)


def groups(labels: np.ndarray) -> list[list[int]]:
    return [np.flatnonzero(labels == block).tolist() for block in np.unique(labels)]


def _in_order(order: np.ndarray, first: int, rest: int) -> np.ndarray:
    return np.maximum((np.argsort(order) - first) // rest + 1, 0)
