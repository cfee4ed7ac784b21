"""The scaling of a whole variable: every stack's, side by side, on flat vectors."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from sosfw.solvers.ipm import cones, threads
from sosfw.solvers.problem import Layout, Stack

# Eigenvalue work on this many matrix entries repays handing it to another thread.
_THREADED_ENTRIES = 100_000


@dataclass(frozen=True, eq=False)
class Scaling:
    """See `cones` for the methods. Free entries come out as zeros."""

    layout: Layout
    parts: list[cones.StackScaling]

    @staticmethod
    def start(layout: Layout) -> "Scaling":
        """The scaling of x = z = the identity."""
        parts = [
            cones.BY_KIND[stack.kind].start(stack.count, stack.size) for stack in layout.stacks
        ]
        return Scaling(layout, parts)

    @cached_property
    def point(self) -> np.ndarray:
        """λ."""
        return self._flat(part.point for part in self.parts)

    def stacks(self) -> Iterator[tuple[Stack, Any]]:
        """Each stack, with its scaling."""
        return zip(self.layout.stacks, self.parts, strict=True)

    def primal(self, v: np.ndarray) -> np.ndarray:
        return self._joined("primal", v)

    def dual(self, v: np.ndarray) -> np.ndarray:
        return self._joined("dual", v)

    def scaled(self, z: np.ndarray) -> np.ndarray:
        return self._joined("scaled", z)

    def weighted(self, z: np.ndarray) -> np.ndarray:
        return self._joined("weighted", z)

    def product(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._joined("product", u, v)

    def divide(self, v: np.ndarray) -> np.ndarray:
        return self._joined("divide", v)

    def spectral(self, function: Callable[[np.ndarray], np.ndarray], v: np.ndarray) -> np.ndarray:
        tasks = [partial(part.spectral, function, stack.view(v)) for stack, part in self.stacks()]
        return self._flat(threads.spread(tasks, self._is_large))

    def least(self, *vectors: np.ndarray) -> float:
        """The greatest t for which v - tλ is in the cone, for every v of the vectors."""
        tasks = [
            partial(part.least, stack.view(v)) for stack, part in self.stacks() for v in vectors
        ]
        return min(threads.spread(tasks, self._is_large), default=0.0)

    def advance(self, x: np.ndarray, z: np.ndarray) -> "Scaling":
        tasks = [
            partial(_advance, part, stack.view(x), stack.view(z)) for stack, part in self.stacks()
        ]
        return Scaling(self.layout, list(threads.spread(tasks, self._is_large)))

    @property
    def _is_large(self) -> bool:
        return self.layout.size > _THREADED_ENTRIES

    def _flat(self, arrays: Iterable[np.ndarray]) -> np.ndarray:
        """One vector, from an array for each stack."""
        return np.concatenate([np.zeros(self.layout.free), *(array.ravel() for array in arrays)])

    def _joined(self, method: str, *vectors: np.ndarray) -> np.ndarray:
        """The results of the method of that name, on each stack's part of the vectors."""
        result = np.zeros(vectors[0].shape)
        for stack, part in self.stacks():
            stack.view(result)[...] = getattr(part, method)(*map(stack.view, vectors))
        return result


def _advance(part: Any, x: np.ndarray, z: np.ndarray) -> cones.StackScaling:
    with np.errstate(invalid="raise", divide="raise"):  # Each thread has a separate error state.
        return part.advance(x, z)
