"""From a file to a well-formed document. Nothing in a file is run as code."""

import json
import os
from pathlib import Path
from typing import Any

from . import grammar, schema
from .errors import Malformed
from .shapes import as_list, expect, has_fields, list_of, text
from .version2 import schema as schema_of_version2

FORMAT = "sosfw-proof"
TYPED_VERSION = 3  # the version that holds claims as they were typed
MAX_BYTES = 64 * 10**6
MAX_BRACKETS = 8 * 10**6  # each becomes an object in memory
MAX_CLAIMS_OF_VERSION_2 = 100
_LONGEST_INTEGER = 20  # characters of a JSON number, which is only ever an index or an exponent
_LONGEST_QUOTED_KEY = 40  # characters of a key that a message shows

Document = dict[str, Any]

_REQUIRED = {1: [], 2: [], 3: ["claims", "assumptions"]}  # by version, beside the common fields
_OPTIONAL = {1: ["sha256"], 2: ["sha256", "claims"], 3: ["sha256", "claims of version 2"]}


def read(path: str | os.PathLike[str]) -> Document:
    """The well-formed document in a file.

    Raises:
        Malformed: With what is wrong, as the end of a sentence.
    """
    try:
        with Path(path).open("rb") as stream:
            document = _parse(stream.read(MAX_BYTES + 1))
    except OSError as error:
        raise Malformed(error.strerror) from None
    validate(document)
    return document


def validate(document: Any) -> None:
    """Raise `Malformed` unless the document is well formed and small enough to check."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Malformed(f'it is not a proof file, which has "format": "{FORMAT}"')
    version = document.get("version")
    is_known = type(version) is int and version in _REQUIRED
    expect(is_known, "the version", "1, 2 or 3, the only ones that this sosfw reads", version)
    version = document["version"]
    present = [key for key in _OPTIONAL[version] if key in document]
    fields = ["format", "version", "statements", *_REQUIRED[version], *present]
    has_fields(document, fields, "the file")
    older = as_list(claims_of_version_2(document), "claims", MAX_CLAIMS_OF_VERSION_2)
    for index, claim in enumerate(older):
        schema_of_version2.validate(claim, f"claims[{index}]")
    schema.validate(document["statements"], version)
    list_of(text)(document.get("assumptions", []), "assumptions")
    for index, claim in enumerate(as_list(typed_claims(document), "claims")):
        grammar.validate(claim, document["statements"], f"claims[{index}]")


def typed_claims(document: Document) -> list[dict[str, Any]]:
    """The claims as the user typed them."""
    return document["claims"] if document["version"] == TYPED_VERSION else []


def claims_of_version_2(document: Document) -> list[dict[str, Any]]:
    """A file of version 3 holds these only if an older proof was joined to it."""
    key = "claims of version 2" if document["version"] == TYPED_VERSION else "claims"
    return document.get(key, [])


def _parse(data: bytes) -> Any:
    if len(data) > MAX_BYTES:
        raise Malformed(f"it is larger than the {MAX_BYTES:,} bytes that a proof file may hold")
    if data.count(b"[") + data.count(b"{") > MAX_BRACKETS:
        raise Malformed(f"it has more than the {MAX_BRACKETS:,} lists and objects that fit")
    if not data.strip():
        raise Malformed("it is empty")
    try:
        return json.loads(data, object_pairs_hook=_object, parse_int=_integer)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise Malformed(f"it is cut short or not JSON ({place}: {error.msg})") from None
    except UnicodeDecodeError:
        raise Malformed("it is not Unicode text; a proof file is JSON in UTF-8") from None
    except RecursionError:
        raise Malformed("its brackets are nested too deeply") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a repeated key, since a reader and the checker might each take another value."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise Malformed(f"an object repeats the key {key[:_LONGEST_QUOTED_KEY]!r}")
        fields[key] = value
    return fields


def _integer(text: str) -> int:
    if len(text) > _LONGEST_INTEGER:
        start = text[:_LONGEST_INTEGER]
        raise Malformed(f"the number {start}... is too large for an index or an exponent")
    return int(text)
