"""What a reader is told of a file: its claims, what it assumes, and the verdict."""

import sys

from . import reading, verdict
from .errors import Malformed
from .version2 import text as text_of_version2
from .words import claims, statements

_PROVED, _NOT_PROVED, _UNREADABLE = 0, 1, 2  # exit codes


def describe(document: reading.Document) -> str:
    """Each claim, each statement that no claim of version 3 uses, and all that is assumed."""
    typed, older = reading.typed_claims(document), reading.claims_of_version_2(document)
    used = {index for claim in typed for index in claim["statements"]}
    paragraphs = [*map(claims.describe, typed), *map(text_of_version2.describe, older)]
    if older:
        paragraphs.append("That follows from these statements.")
    for index, statement in enumerate(document["statements"]):
        if index not in used:
            paragraphs.append(statements.describe(statement))
    if assumed := verdict.assumptions(document):
        paragraphs.append("\n".join(["Assumed, and not checked:", *statements.indented(assumed)]))
    return "\n\n".join(paragraphs)


def run(path: str) -> int:
    """Check a file, and print its claims only once they are proved. Returns the exit code."""
    try:
        document = reading.read(path)
    except Malformed as error:
        print(f"sosfw: Cannot read {path}: {error}.", file=sys.stderr)
        return _UNREADABLE
    if flaw := verdict.flaw(document):
        print(f"sosfw: {path} is not a valid proof: {flaw}.", file=sys.stderr)
        return _NOT_PROVED
    print(f"Proved in exact arithmetic:\n\n{describe(document)}")
    return _PROVED
