"""Units of the states, the parameters and time that bring a system's data closest to 1.

They change as the user's units do, which makes everything built on them independent of those.
Each term gives one linear equation in the logarithms of the units, and least squares solves them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sosfw.polynomials import Polynomial

# A term of a field may be rounding noise if it is below this share of the largest.
_FIELD_NOISE = 1e-11
# A term of a relation or a denominator is left out below this share of the largest.
_SIDE_NOISE = _FIELD_NOISE**1.3
# The terms contradict each other if the best units leave one this many times away from 1.
_CONTRADICTION = 1e3
_RANK_CUTOFF = 1e-10  # of the largest singular value


class _TermSizes(NamedTuple):
    """The logarithm of each term's size is `logs` + `powers` · (the logarithms of the units)."""

    powers: np.ndarray
    time_power: float
    logs: np.ndarray

    @property
    def design(self) -> np.ndarray:
        return np.c_[self.powers, np.full(len(self.powers), self.time_power)]

    @property
    def is_tiny(self) -> np.ndarray:
        return self.logs < self.logs.max(initial=-np.inf) + np.log(_FIELD_NOISE)


def natural(
    fields: Sequence[tuple[list[Polynomial], Polynomial]], sides: list[Polynomial], discrete: bool
) -> np.ndarray:
    """Return the unit of each variable, and then the rate.

    Rounding noise must not decide them. A tiny term may just as well come from the user's units,
    so it is left out only if it contradicts the others, or sets two states absurdly far apart.

    Args:
        fields: The numerators and the denominator of each.
        sides: The polynomials of the relations on the states and the parameters.
    """
    numerators, denominator = fields[0]
    # One equation that says nothing, so that there is always one.
    groups = [_TermSizes(np.zeros((1, len(denominator.variables))), 0.0, np.zeros(1))]
    for field in fields:
        groups += _of_field(*field, discrete)
    denominators = [denominator for _, denominator in fields]
    groups += [_of_side(g) for g in sides + denominators if len(g.floats)]
    design = np.vstack([group.design for group in groups])
    target = -np.concatenate([group.logs for group in groups])
    is_tiny = np.concatenate([group.is_tiny for group in groups])

    logs = np.linalg.lstsq(design, target, rcond=_RANK_CUTOFF)[0]
    is_contradicted = np.abs(design @ logs - target).max() > np.log(_CONTRADICTION)
    is_absurd = np.ptp(logs[: len(numerators)]) > -np.log(_FIELD_NOISE)
    if is_tiny.any() and (is_contradicted or is_absurd):
        logs = np.linalg.lstsq(design[~is_tiny], target[~is_tiny], rcond=_RANK_CUTOFF)[0]
    return np.exp(logs)


def _of_field(
    numerators: list[Polynomial], denominator: Polynomial, discrete: bool
) -> Iterator[_TermSizes]:
    """Yield the terms of each component, against its state and the denominator's lowest term."""
    lowest = np.argmin(denominator.powers[:, : len(numerators)].sum(axis=1))
    identity = np.eye(len(denominator.variables))
    for i, f in enumerate(numerators):
        powers = f.powers.astype(float) - denominator.powers[lowest] - identity[i]
        logs = np.log(np.abs(f.floats)) - np.log(abs(denominator.floats[lowest]))
        yield _TermSizes(powers, 0.0 if discrete else -1.0, logs)


def _of_side(g: Polynomial) -> _TermSizes:
    """Return the terms against their mean, as a relation may be multiplied by any number."""
    g = g[np.abs(g.floats) > _SIDE_NOISE * np.abs(g.floats).max()]
    logs = np.log(np.abs(g.floats))
    return _TermSizes(g.powers - g.powers.mean(axis=0), 0.0, logs - logs.mean())
