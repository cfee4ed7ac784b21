"""What a tactic is. Each file in `tactics/` defines one, as `TACTIC`."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Protocol

from sosfw.proofs.search.steps import Steps
from sosfw.solvers import Settings
from sosfw.sos.model.subgoal import Subgoal

# Before each piece of work it yields the seconds that this is expected to take. In the end it
# returns the steps of a proof, or None.
Search = Generator[float, None, Steps | None]


class Delegate(Protocol):
    """What a tactic may ask of the search."""

    settings: Settings

    def prove(self, goal: Subgoal) -> Search:
        """The search for a subgoal's steps, by all tactics."""
        ...

    def note(self, text: str) -> None:
        """Record what is being tried, in words that follow "Tried"."""
        ...


@dataclass(frozen=True)
class Tactic:
    """A way to prove a subgoal, or to reduce it to others.

    Attributes:
        name: The name of its file.
        priority: Tactics are asked in this order, the highest first.
        applies: Whether it has anything to offer for a subgoal. This must be quick.
        search: Its work on such a subgoal.
        lead: The seconds that it gets before the tactics of a lower priority begin. If it loses
            nothing that they could use, this is infinite, and they are never asked.
        price: What each of its seconds counts as, when the tactics share the time.
    """

    name: str
    priority: int
    applies: Callable[[Subgoal], bool]
    search: Callable[[Subgoal, Delegate], Search]
    lead: float = 0.0
    price: float = 1.0
