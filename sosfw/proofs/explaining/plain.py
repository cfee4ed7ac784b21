"""Which statements of a proof only show a sign that is plain to see, or only fill its file."""

from collections.abc import Sequence
from typing import Any

from sosfw.proofs.checker.schema import Statement
from sosfw.proofs.claims import PLAIN_SIGN


def is_by_terms(statement: Statement) -> bool:
    """Whether its identity only says that no term of its polynomial is negative."""
    if "cases" in statement or "matrices" in statement or statement["rows"]:
        return False
    bases = [square["polynomial"] for square in statement["squares"]]
    is_of_monomials = all(len(p) == 1 for p in (*bases, *statement["inequalities"]))
    return is_of_monomials and not statement["multiples"]


def is_filler(statement: Statement) -> bool:
    """Whether it is the 0 ≥ 0 that a file holds for a claim which needs no statement."""
    return not statement["variables"] and not statement["polynomial"] and statement["bound"] == "0"


def main_statement(statements: Sequence[Statement], claims: Sequence[Any]) -> int | None:
    """The place of the one statement that matters, if all the others only show plain signs."""
    if len(statements) == 1:
        return 0
    if len(claims) != 1 or len(claims[0]["statements"]) != len(statements):
        return None
    places = [k for k, s in enumerate(statements) if s["name"] != PLAIN_SIGN or not is_by_terms(s)]
    rules = {step["rule"] for step in claims[0]["steps"]}
    if len(places) > 1 and rules.isdisjoint({"cases", "split", "show"}):
        places = [k for k in places if not is_by_terms(statements[k])]
    return places[0] if len(places) == 1 else None
