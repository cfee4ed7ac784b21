"""One solve of a program, once its frame and ansatzes are chosen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosfw import solvers
from sosfw.errors import Status
from sosfw.polynomials import exponents as monomial
from sosfw.solvers import Answer, Settings
from sosfw.sos.ansatz import Ansatz
from sosfw.sos.frame import Frame
from sosfw.sos.matching import Matching, match
from sosfw.sos.model import Model


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solved program."""

    matching: Matching
    answer: Answer

    @property
    def status(self) -> Status:
        return self.answer.status

    @property
    def value(self) -> float:
        return self.answer.value * self.matching.unit

    @property
    def margin(self) -> float:
        """The estimated error of `value`."""
        return float(self.answer.margin * self.matching.unit)

    @cached_property
    def unknowns(self) -> np.ndarray:
        assert self.answer.x is not None
        return self.matching.unknowns(self.answer.x)

    def moments(self, index: int, exponents: np.ndarray) -> np.ndarray:
        """The dual functional of one constraint on monomials of u, up to a positive factor.

        Of a matrix's moments this takes the trace, which is a functional on scalars.
        """
        assert self.answer.y is not None
        matching, count = self.matching, len(self.matching.model.variables)
        powers = matching.frame.powers[index]
        rows = monomial.keys(2 * np.eye(max(len(powers) - count, 1), len(powers), count, int))
        keys = monomial.keys(np.pad(exponents, ((0, 0), (0, len(powers) - count))))
        weights = 4.0 ** (powers[count:] - powers[count:].max()) if len(powers) > count else [1.0]
        return -matching.by_monomial(index, self.answer.y, keys[:, None] + rows) @ weights

    def spread(self, index: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The mean and mean square of each u under one constraint's moments, if they have mass."""
        if self.answer.y is None:
            return None
        units = np.eye(len(self.matching.model.variables), dtype=monomial.DTYPE)
        mass = self.moments(index, np.zeros((1, len(units)), monomial.DTYPE))[0]
        if not mass > 1e-100:
            return None
        return self.moments(index, units) / mass, self.moments(index, 2 * units) / mass


def solve_in(model: Model, frame: Frame, ansatzes: list[Ansatz], settings: Settings) -> Outcome:
    """One solve, with everything chosen."""
    matching = match(model, frame, ansatzes)
    return Outcome(matching, solvers.solve(matching.problem, settings))
