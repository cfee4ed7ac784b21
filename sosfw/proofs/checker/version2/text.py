"""A claim of version 2 in words, and what it takes on trust."""

from collections.abc import Iterator
from typing import Any

from ..words.statements import escaped, indented, polynomial, relations, spelled


def assumptions(claim: dict[str, Any]) -> list[str]:
    """All that the checker cannot verify of such a claim."""
    facts = [f"Along every trajectory, {g}" for g in relations(claim["facts"], [])]
    meanings = [f"{spelled(x)} stands for {escaped(f)}" for x, f in claim["meanings"].items()]
    return [*facts, *meanings, *map(escaped, claim["assumptions"])]


def describe(claim: dict[str, Any]) -> str:
    """The whole system, and what is claimed of it."""
    is_barrier = claim["kind"] == "safe"
    function = f"{'B' if is_barrier else 'V'} = {polynomial(claim['function'])}"
    ranges = relations(claim["ranges"], [])
    meanings = [f"{spelled(x)} = {escaped(text)}" for x, text in claim["meanings"].items()]
    conclusion = {"safe": _safety, "attracted": _attraction}.get(claim["kind"], _stability)
    lines = [
        *_system(claim),
        *conclusion(claim),
        *_section("The certificate is", [function]),
        *_section("Wherever that was used, these ranges are proved to hold:", ranges),
        *_section("The variables stand for", meanings),
    ]
    return "\n".join(lines)


def _system(claim: dict[str, Any]) -> Iterator[str]:
    for index, field in enumerate(claim["fields"]):
        title = "or, switching at any time," if index else "For the system"
        yield from _section(title, _equations(field, claim))
    if names := ", ".join(map(spelled, claim["parameters"])):
        yield f"with any bounded {names}, which may vary in time,"
        yield from _section("such that", relations(**claim["uncertainty"]))
    bounds = [f"{spelled(w)}**2 <= {polynomial(b)}" for w, b in claim["remainders"].items()]
    yield from _section("with any remainders such that", bounds)
    equalities = [] if claim["kind"] == "safe" else claim["domain"]["equalities"]
    yield from _section("within the invariant set", relations(claim["walls"], equalities))


def _equations(field: dict[str, Any], claim: dict[str, Any]) -> list[str]:
    mark = "(next)" if claim["discrete"] else "'"
    sides = list(map(polynomial, field["numerators"]))
    if (denominator := polynomial(field["denominator"])) != "1":
        sides = [f"({side}) / ({denominator})" for side in sides]
    return [f"{spelled(x)}{mark} = {f}" for x, f in zip(claim["states"], sides, strict=True)]


def _safety(claim: dict[str, Any]) -> Iterator[str]:
    for key, title in (("initial", "no trajectory that starts where"), ("unsafe", "reaches")):
        for index, piece in enumerate(claim[key]):
            yield from _section("or" if index else title, relations(**piece) or ["anywhere"])
    yield from _section("for as long as", relations(**claim["domain"]))


def _attraction(claim: dict[str, Any]) -> Iterator[str]:
    level = claim["level"]
    start = "" if level is None else f"that starts in V <= {level} stays there and "
    yield f"0 is stable, and every trajectory {start}converges to 0."
    yield from _section("All along it,", relations(claim["domain"]["inequalities"], []))
    for g in relations(claim["inner"], []):
        yield from _section("That set holds every state with", [g])


def _stability(claim: dict[str, Any]) -> Iterator[str]:
    limits = relations(claim["domain"]["inequalities"], [])
    if claim["kind"] == "asymptotic":
        yield f"0 is {'locally' if limits else 'globally'} asymptotically stable."
        yield from _section("V decreases where", limits)
    else:
        yield "0 is stable." if limits else "0 is stable, and every trajectory is bounded."
        yield from _section("V does not increase where", limits)


def _section(title: str, listed: list[str]) -> list[str]:
    """The title and the lines below it, or nothing if there are none."""
    return [title, *indented(listed)] if listed else []
