"""Whether a well-formed document proves what it states, and what it takes on trust."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from flint import ctx

from . import balls, dynamics, identity, inequalities, schema, sizes
from .algebra import Algebra
from .atoms import OutOfRoom
from .cases import identities
from .errors import TOO_LARGE, Refused, Work
from .reading import TYPED_VERSION, Document, claims_of_version_2, typed_claims
from .version2 import conditions
from .version2 import text as text_of_version2
from .words.statements import escaped

MAX_CLAIM_WORK = 2 * 10**10  # operations on machine words, for all claims: a minute or two
MAX_WORK_OF_VERSION_2 = 2 * 10**8  # shared equally among the claims of version 2
_SPARE_ATOMS = 32  # beside a claim's symbols, at first

_CHECKS = {
    "inequality": inequalities.check,
    "stable": dynamics.check_stability,
    "asymptotic": dynamics.check_stability,
    "attracted": dynamics.check_stability,
    "safe": dynamics.check_safety,
}

UNTYPED = (
    "The polynomials are what was typed. A proof of version 1 or 2 holds only their translation, "
    "and the name of a variable, such as 'cos(x)', means nothing to the checker."
)
ENCLOSED = (
    "The dynamics are defined, and lie within the polynomial enclosure that is printed with the "
    "claim. The file does not say how that was made."
)


def flaw(document: Document, work: Work | None = None) -> str | None:
    """Why the document is no proof, or None if it is one."""
    statements, work = document["statements"], work or Work(MAX_CLAIM_WORK)
    try:
        _check_statements(statements)
        for claim in typed_claims(document):
            _check_claim(claim, statements, work)
        _check_claims_of_version_2(claims_of_version_2(document), statements)
    except Refused as refusal:
        return str(refusal)
    except MemoryError:
        return TOO_LARGE
    if document.get("sha256") not in (None, checksum(document)):
        return "it was edited after it was saved, as its sha256 does not match"
    return None


def assumptions(document: Document) -> list[str]:
    """Whatever lies between the problem as typed and what `flaw` verifies."""
    if document["version"] == TYPED_VERSION:
        found = list(map(escaped, document["assumptions"]))
    else:
        found = [UNTYPED]
    for claim in claims_of_version_2(document):
        found += [UNTYPED, *text_of_version2.assumptions(claim)]
    enclosures = (claim.get("enclosure") for claim in typed_claims(document))
    found += [ENCLOSED for enclosure in enclosures if enclosure and enclosure["kind"] == "assumed"]
    return list(dict.fromkeys(found))


def checksum(document: Document) -> str:
    """The SHA-256 of all that the document states, whatever its layout in a file."""
    lists = ("statements", "claims", "claims of version 2", "assumptions")
    items = [item for key in lists for item in document.get(key, [])]
    text = json.dumps(items, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _check_statements(statements: Sequence[schema.Statement]) -> None:
    for index, statement in enumerate(statements):
        flaws = (identity.flaw(plain, sizes.max_terms(plain)) for plain in identities(statement))
        try:
            found = next(filter(None, flaws), None)
        except OverflowError:
            found = TOO_LARGE
        if found:
            raise Refused(found if len(statements) == 1 else f"in statement {index}, {found}")


def _check_claim(claim: dict[str, Any], statements: Sequence[schema.Statement], work: Work) -> None:
    """The number of atoms shows only on the way, so the check starts again if they overflow."""
    rows = max((statements[index]["rows"] for index in claim["statements"]), default=0)
    room = len(claim["symbols"]) + len(claim.get("states", ())) + rows + _SPARE_ATOMS
    while True:
        try:
            with ctx.workprec(balls.BITS):
                return _CHECKS[claim["kind"]](claim, statements, Algebra(room, work))
        except OutOfRoom:
            room *= 2


def _check_claims_of_version_2(claims: list[dict[str, Any]], statements: list[Any]) -> None:
    over_reals = [statement for statement in statements if "integers" not in statement]
    for claim in claims:
        try:
            found = conditions.flaw(claim, over_reals, MAX_WORK_OF_VERSION_2 // len(claims))
        except OverflowError:
            found = TOO_LARGE
        if found:
            raise Refused(f"for its claim about the dynamics, {found}")
