"""Coordinates u in which a variable's bounds are out of reach, and all scales are alike.

With one bound, x is the bound ± exp(u). With two, it is a logistic function of u. With none, it is
a multiple of sinh(u), which is logarithmic on both sides of a linear stretch around 0.
"""

import numpy as np
import scipy.special

# No coordinate is larger than this, so scales run from 1e-30 to 1e30.
_REACH = 70.0


class SearchChart:
    """The map between u and points, both of which are the columns of arrays.

    Args:
        low, high: The bounds of each variable, which may be infinite.
        linear_stretch: The size below which a free variable is linear in u.
    """

    def __init__(self, low: np.ndarray, high: np.ndarray, linear_stretch: float = 1.0) -> None:
        self.low, self.high = low, high
        self._stretch = linear_stretch
        self.is_free = np.isinf(low) & np.isinf(high)

    def points(self, u: np.ndarray) -> np.ndarray:
        x = np.empty_like(u)
        for row, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            if self.is_free[row]:
                x[row] = self._stretch * np.sinh(u[row])
            elif np.isinf(high):
                x[row] = low + np.exp(u[row])
            elif np.isinf(low):
                x[row] = high - np.exp(u[row])
            else:  # Each bound has its own weight, so a point can come very near to one that is 0.
                x[row] = low * scipy.special.expit(-u[row]) + high * scipy.special.expit(u[row])
        return x

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """The u of each point. One that is on or past a bound comes to lie just within it."""
        above = np.log(np.maximum(x - self.low[:, None], 0))
        below = np.log(np.maximum(self.high[:, None] - x, 0))
        has_low, has_high = np.isfinite(self.low)[:, None], np.isfinite(self.high)[:, None]
        bounded = np.where(has_low, above - np.where(has_high, below, 0), below)
        u = np.where(self.is_free[:, None], np.arcsinh(x / self._stretch), bounded)
        return within_reach(np.nan_to_num(u))

    def at_scales(self, logarithms: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """The u at which each variable is exp(logarithm) from its bound, or else from 0."""
        free = signs * np.arcsinh(np.exp(logarithms) / self._stretch)
        return within_reach(np.where(self.is_free[:, None], free, logarithms))


def within_reach(u: np.ndarray) -> np.ndarray:
    return np.clip(u, -_REACH, _REACH)
