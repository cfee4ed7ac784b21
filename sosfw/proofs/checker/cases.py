"""A proof by cases, as plain statements that together imply the whole one.

The cases stand in a flat list. Each takes the part of the domain that was opened last.

    split    opens the part with g <= 0, and then that with g >= 0. Every point is in one of them.
    branch   opens the part with g <= -1, and then that with g >= 0, for a g that is an integer.
    derive   proves g >= 0 on the part, and opens it again with that.
    bound    proves the statement on the part.
    empty    proves -1 >= 0 on the part, so it has no point.

A case's inequalities are the statement's, and then those that were added on the way to it.
"""

from collections.abc import Iterator
from typing import Any

from .errors import Malformed


def identities(statement: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The statements to check.

    Raises:
        Malformed: The cases do not cover the domain exactly.
    """
    if "cases" not in statement:
        yield statement
        return
    plain = {key: value for key, value in statement.items() if key != "cases"}
    parts = [statement["inequalities"]]
    for case in statement["cases"]:
        if not parts:
            raise Malformed("a case comes after the whole domain has been covered")
        known, kind = parts.pop(), case["kind"]
        if kind in ("split", "branch"):
            g = case["polynomial"]
            gap = [["-1", {}]] if kind == "branch" else []
            parts.append([*known, _negated(g) + gap])  # -g >= 0, or for a branch -g - 1 >= 0
            parts.append([*known, g])
            continue
        identity = plain | {
            "inequalities": known,
            "squares": case["squares"],
            "multiples": case["multiples"],
        }
        if kind == "derive":
            parts.append([*known, case["polynomial"]])
            identity |= {"polynomial": case["polynomial"], "bound": "0", "rows": 0}
        elif kind == "empty":
            identity |= {"polynomial": [], "bound": "1"}
        yield identity
    if parts:
        raise Malformed("its cases leave part of the domain uncovered")


def _negated(terms: list[Any]) -> list[Any]:
    return [[c[1:] if c.startswith("-") else "-" + c, powers] for c, powers in terms]
