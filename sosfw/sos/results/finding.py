"""What every result holds, and the base class that shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import sympy as sp
from flint import fmpq

from sosfw.solvers import Stats, dispatch
from sosfw.sos.model.typed import AS_TYPED
from sosfw.sos.verify.cases import Argument, ProvedBound
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class Finding:
    """What every result holds: the gate's ruling, the work done, and a program's unknowns.

    Attributes:
        pieces: For a union, the ruling on each piece. `ruling` is the weakest of them.
        arguments: For `minimize`, the cases on each piece of the union, which hold `pieces`.
        gap: The share of the best value within which a bound closes the gap.
        parameters: Each of a program's parameters, with its value in this solve.
        maximizes: Whether `maximize` asked. Then all else in here is about the minimum of -f.
        proved: A bound that is higher than that of the rulings, and has an exact proof.
    """

    ruling: Ruling
    stats: Stats
    unknowns: tuple[sp.Symbol, ...] = ()
    pieces: tuple[Ruling, ...] = ()
    arguments: tuple[Argument, ...] = ()
    gap: float = TOLERANCES.gap
    parameters: tuple[tuple[sp.Symbol, fmpq], ...] = field(default=(), metadata=AS_TYPED)
    maximizes: bool = False
    proved: ProvedBound | None = None

    @staticmethod
    def of_union(found: Sequence[tuple[Ruling, Stats]], start: float) -> "Finding":
        """The finding for a union, from the answer to one question on each piece."""
        if len(found) == 1:
            return Finding(*found[0])
        rulings, every = zip(*found, strict=True)
        weakest, stats = max(found, key=lambda pair: pair[0].weakness)
        return Finding(weakest, dispatch.total(stats, list(every), start), pieces=rulings)

    @property
    def rulings(self) -> tuple[Ruling, ...]:
        """The ruling on each piece, or the one ruling."""
        return self.pieces or (self.ruling,)


@dataclass(frozen=True, eq=False, repr=False)
class Ruled:
    """The base of the results."""

    _finding: Finding

    @property
    def rigorous(self) -> bool:
        """Whether the residual and all rounding errors are accounted for, not merely small."""
        return all(ruling.rigorous for ruling in self._finding.rulings)

    @property
    def stats(self) -> Stats:
        """What the solve took."""
        return self._finding.stats


def finding_of(result: Ruled) -> Finding:
    """What a result holds. Users do not see this."""
    return result._finding
