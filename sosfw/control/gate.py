"""No result about dynamics goes out unless its system agrees with what was typed."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from sosfw.control.results import Controller, Result, grounds_of
from sosfw.control.system.faithfulness import mismatch, set_mismatch
from sosfw.errors import Undecided
from sosfw.sos.results.messages import mistranslated

P = ParamSpec("P")
T = TypeVar("T", bound=Result | Controller)


def gated(question: Callable[P, T]) -> Callable[P, T]:
    """Return the question, made to raise `Undecided` where its result rests on a mismatch."""

    @wraps(question)
    def asking(*arguments: P.args, **named: P.kwargs) -> T:
        answer = question(*arguments, **named)
        if difference := _mismatch(answer):
            raise Undecided(mistranslated(difference))
        return answer

    return asking


def _mismatch(answer: Result | Controller) -> str | None:
    """Return how the answer's sets or its system differ from what was typed, or None."""
    grounds = grounds_of(answer.region if isinstance(answer, Controller) else answer)
    system = grounds.system
    for name, typed in (system.sets or {}).items():
        if difference := set_mismatch(system, typed, grounds.sets[name]):
            return f"in the {name} set, {difference}"
    return mismatch(system, grounds.sets.get("feedback"))
