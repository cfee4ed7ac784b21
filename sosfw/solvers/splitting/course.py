"""Judge how the steps on one face are going, from the distance between the two projections."""

import math

import numpy as np

# Looks tell whether the distance has settled. They are at least so many steps apart,
_LOOK_STEPS = 15
# and at least the steps so far divided by this.
_LOOK_DIVISOR = 4
# Reviews tell whether it falls quickly enough. The first is at this step, and each later one is
# after so many times the steps of the last.
FIRST_REVIEW = 8
_REVIEW_FACTOR = 1.5
# The fall is slow, or has stalled, if the least distance keeps this share from review to review.
_SLOW_RATIO = 0.6
_STALLED_RATIO = 0.9


class Course:
    """What the looks and the reviews have seen. An `age` is the number of steps on this face.

    Attributes:
        stalls: The number of reviews in a row that found no useful gain.
    """

    def __init__(self) -> None:
        self.stalls = 0
        self._next_look = _LOOK_STEPS
        self._distance_at_look = np.inf
        self._next_review = FIRST_REVIEW
        self._least = np.inf
        self._least_at_review = np.inf

    def look(self, age: int, distance: float, ratio: float) -> bool:
        """If a look is due, return whether the distance is over `ratio` times that at the last."""
        if age < self._next_look:
            return False
        has_settled = distance > ratio * self._distance_at_look
        self._next_look = age + max(_LOOK_STEPS, age // _LOOK_DIVISOR)
        self._distance_at_look = np.inf if has_settled else distance
        return has_settled

    def review(self, age: int, distance: float, goal: float, steps_left: float) -> bool:
        """Hold a review if one is due, and return whether it found the fall slow.

        It also counts a stall if, at this rate, the steps that are left would not reach the `goal`.
        """
        self._least = min(self._least, distance)
        if age < self._next_review:
            return False
        ratio = self._least / self._least_at_review
        reviews_left = math.log(1 + max(steps_left, 0) / age, _REVIEW_FACTOR)
        expected = self._least * ratio**reviews_left
        has_stalled = ratio > _STALLED_RATIO or expected > goal
        self.stalls = self.stalls + 1 if has_stalled else 0
        self._least_at_review = self._least
        self._next_review = int(_REVIEW_FACTOR * age)
        return ratio > _SLOW_RATIO
