"""What a move of the loop is. Each file in `moves/` defines one, as `MOVE`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from sosfw.sos.strategy.history import History, Purpose, Request


class Phase(Enum):
    """When the loop asks a move."""

    TRIAL = auto()  # after a trial solve, for another trial
    RETRY = auto()  # after a ruling, for a better answer to the same relaxation
    ONWARD = auto()  # once no retry is left, for a larger relaxation, whose result is preferred


@dataclass(frozen=True)
class Move:
    """A rule for what to solve next.

    Attributes:
        name: What `stats.moves` calls it. It is the name of its file.
        priority: Among the moves of one phase, the highest is asked first.
        propose: Reads the record, and returns the next request, or None if the move does not apply.
            The loop has no limit of its own, so in the end it must return None.
            `history.moves[name]` counts how often it has been made.
        purposes: The searches that it takes part in.
    """

    name: str
    phase: Phase
    priority: int
    propose: Callable[[History], Request | None]
    purposes: tuple[Purpose, ...] = (Purpose.ANSWER, Purpose.TIGHTEN)
