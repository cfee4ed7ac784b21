"""Anderson's acceleration of a fixed-point iteration."""

from typing import NamedTuple

import numpy as np

# A jump is at most so many steps long. Where the iteration drifts, longer ones go astray.
_LONGEST_JUMP = 30
# Added to the diagonal of the least-squares problem, as a share of its trace.
_RIDGE = 1e-6
# These keep the ridge, and the length of a jump in float32, from being 0.
_TINY = 1e-100
_TINY_SINGLE = 1e-30


class _PlainStep(NamedTuple):
    """A step of the iteration itself, where it ends, and its length."""

    step: np.ndarray
    end: np.ndarray
    length: float


class Anderson:
    """The next point is the mixture of the last few whose steps cancel best."""

    def __init__(self, size: int, memory: int) -> None:
        # The differences between successive steps, and between their ends, in rings of `memory`.
        self._step_changes, self._end_changes = np.zeros((2, memory, size), np.float32)
        self._products = np.zeros((memory, memory))  # of the steps' differences with each other
        self.forget()

    def forget(self) -> None:
        """Start again, as the iteration has changed."""
        self._count = 0
        self._was_mixed = False
        self._last: _PlainStep | None = None

    def next(self, point: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The point to use in place of point + step. A mixture that did harm is taken back."""
        last = self._last
        plain = _PlainStep(step, point + step, float(np.linalg.norm(step)))
        if last is not None and self._was_mixed and plain.length > last.length:
            self.forget()
            return last.end
        self._last = plain
        self._was_mixed = False
        if last is None:
            return plain.end
        self._remember(plain, last)
        jump = self._jump(plain)
        if jump @ step > 0:
            # Where the iteration drifts, mixtures that hold it back stop it for good.
            return plain.end
        self._was_mixed = True
        share = min(1, _LONGEST_JUMP * plain.length / (np.linalg.norm(jump) + _TINY_SINGLE))
        return plain.end - jump * share

    @property
    def _used(self) -> int:
        """How many places of the rings are filled."""
        return min(self._count, len(self._products))

    def _remember(self, plain: _PlainStep, last: _PlainStep) -> None:
        slot = self._count % len(self._products)
        self._count += 1
        np.subtract(plain.end, last.end, out=self._end_changes[slot], casting="same_kind")
        np.subtract(plain.step, last.step, out=self._step_changes[slot], casting="same_kind")
        used = self._used
        products = self._step_changes[:used] @ self._step_changes[slot]
        self._products[slot, :used] = self._products[:used, slot] = products

    def _jump(self, plain: _PlainStep) -> np.ndarray:
        """What to subtract from the step's end: the mixture of changes that best cancels it."""
        used = self._used
        products = self._products[:used, :used]
        ridge = _RIDGE * (products.trace() + plain.length**2) + _TINY
        right = self._step_changes[:used] @ plain.step.astype(np.float32)
        weights = np.linalg.solve(products + ridge * np.eye(used), right)
        return weights.astype(np.float32) @ self._end_changes[:used]
