"""Let several searches share the time, or run them one after another.

Time is counted by the searches' own estimates and not by the clock, so a claim gets the same proof
on every machine that is fast enough to find it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from sosfw.proofs.search.steps import Steps
from sosfw.proofs.search.tactic import Search


@dataclass(eq=False)
class Entrant:
    """A search, the seconds that it counts as having had, and what each further one counts as."""

    search: Search
    spent: float = 0.0
    price: float = 1.0
    expected: float = 0.0  # the seconds of its next piece of work

    @property
    def cost(self) -> float:
        return self.spent + self.price * self.expected


def first_to_succeed(entrants: list[Entrant]) -> Search:
    """Give each turn to the search that will have cost least after it, until one has steps."""
    while entrants:
        entrant = min(entrants, key=lambda entrant: entrant.cost)
        if entrant.expected:
            yield entrant.expected
        entrant.spent = entrant.cost
        try:
            entrant.expected = next(entrant.search)
        except StopIteration as end:
            if end.value is not None:
                return end.value
            entrants.remove(entrant)
    return None


def any_of(searches: Iterable[Search]) -> Search:
    """The steps of whichever search succeeds first, with the time shared equally."""
    return first_to_succeed(list(map(Entrant, searches)))


def all_of(searches: Iterable[Search]) -> Search:
    """The steps of all the searches in turn, or None once one fails."""
    steps: Steps = []
    for search in searches:
        if (found := (yield from search)) is None:
            return None
        steps += found
    return steps


def within(seconds: float, search: Search) -> Search:
    """The search, given up before its estimates would add up to more than this."""
    while True:
        try:
            expected = next(search)
        except StopIteration as end:
            return end.value
        if (seconds := seconds - expected) < 0:
            return None
        yield expected
