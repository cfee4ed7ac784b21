"""Hold an optimum against points that its solve could not see.

The check weighs the residual where the moments are. A second well, far outside the frame and only
slightly deeper, weighs nothing there. But it shows as a faint atom in the moments of a wider frame.
"""

from dataclasses import dataclass

import numpy as np

from sosfw.polynomials.polynomial import exact
from sosfw.sos import minimizers
from sosfw.sos.frame import Frame
from sosfw.sos.landscape import Landscape
from sosfw.sos.outcome import Outcome

# Within this many of the frame's units from the mean, the check has seen all there is.
_SEEN = 2.0
# At a true atom the polynomial's terms cancel to this share of their size. The rest are noise.
_NEARLY_ZERO = 1e-3
_DRAWS = 12


@dataclass(frozen=True, eq=False)
class Well:
    """A local minimiser u of one constraint's polynomial, in the frame where it was found."""

    index: int
    frame: Frame
    u: np.ndarray

    @property
    def point(self) -> np.ndarray:
        return _point(self.frame, self.index, self.u)

    @np.errstate(all="ignore")
    def excess(self, outcome: Outcome, tol: float) -> float:
        """What the dip here would cost the objective, beyond the error that `outcome` admits."""
        dip = -_landscape(outcome, self.index, self.frame).height(self.u)
        return dip * _mass(outcome, self.index) - outcome.margin - tol * abs(outcome.value) / 10


@np.errstate(all="ignore")
def far_wells(best: Outcome, outcomes: list[Outcome], index: int) -> list[Well]:
    """The wells of `best` near those atoms, of any outcome, that lie outside its frame."""
    if (spread := best.spread(index)) is None:
        return []
    wells, middle = [], _point(best.matching.frame, index, spread[0])
    reach = np.ldexp(_SEEN, best.matching.frame.powers[index][: len(middle)])
    for outcome in (outcome for outcome in outcomes if outcome.spread(index)):
        frame, atoms = outcome.matching.frame, minimizers.atoms(outcome, index)
        if far := [u for u in atoms if (np.abs(_point(frame, index, u) - middle) > reach).any()]:
            landscape = _landscape(best, index, frame)
            p = landscape.objective
            low = (u for u in far if p(u) < _NEARLY_ZERO * p.magnitude(u))
            wells += [Well(index, frame, landscape.descend(u)) for u in low]
    return wells


@np.errstate(all="ignore")
def scattered_wells(best: Outcome, frame: Frame, index: int) -> list[Well]:
    """The wells of `best` from random starts. The moments of a smaller cone may have no atoms."""
    landscape = _landscape(best, index, frame)
    starts = _SEEN * np.random.default_rng(0).standard_normal((_DRAWS, len(frame.centre)))
    return [Well(index, frame, landscape.descend(u)) for u in starts]


def _point(frame: Frame, index: int, u: np.ndarray) -> np.ndarray:
    return np.array(frame.centre, dtype=float) + np.ldexp(u, frame.powers[index][: len(u)])


def _landscape(outcome: Outcome, index: int, frame: Frame) -> Landscape:
    model = outcome.matching.model.fixing(dict(enumerate(exact(outcome.unknowns))))
    return Landscape(model.constraints[index], frame, index)


def _mass(outcome: Outcome, index: int) -> float:
    """How far the objective moves when 1, or I, is added to a constraint's polynomial."""
    matching, count = outcome.matching, len(outcome.matching.model.variables)
    power = 2 * max(matching.frame.powers[index][count:], default=0) - matching.frame.sizes[index]
    return np.ldexp(outcome.moments(index, np.zeros((1, count), int))[0] * matching.unit, power)
