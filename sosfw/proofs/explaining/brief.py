"""What `print` and a notebook show of a proof that is small."""

from sosfw.proofs.checker import reading
from sosfw.proofs.checker.reading import Document
from sosfw.proofs.explaining.document import Explainer
from sosfw.proofs.explaining.latex import as_latex
from sosfw.proofs.explaining.outline import Section
from sosfw.proofs.explaining.plain import main_statement
from sosfw.proofs.explaining.text import as_text
from sosfw.proofs.explaining.trimming import is_larger

# A document with more items of JSON than this is not small. Telling that takes no time.
_MOST_ITEMS = 8000
# The most characters of an argument that `print` adds, and of the text of what a notebook typesets.
_LONGEST_PRINTED = 1000
_LONGEST_TYPESET = 2500


def printed_argument(document: Document) -> str:
    """The argument of a small proof with one identity, as a paragraph to add. Otherwise ""."""
    if not _is_small(document):
        return ""
    statements = document["statements"]
    place = main_statement(statements, reading.typed_claims(document))
    if place is None or len(statements[place].get("cases", ())) > 1:
        return ""
    explainer = Explainer(document, holds=None)
    text = as_text([Section(["The argument:"], explainer.argument())])
    return "" if explainer.has_cut or len(text) > _LONGEST_PRINTED else f"\n\n{text}"


def typeset(document: Document, holds: bool | None) -> str | None:
    """The LaTeX of a small proof's whole explanation."""
    if not _is_small(document):
        return None
    explainer = Explainer(document, holds)
    outline = explainer.outline()
    is_short = not explainer.has_cut and len(as_text(outline)) <= _LONGEST_TYPESET
    return as_latex(outline) if is_short else None


def _is_small(document: Document) -> bool:
    """A proof about dynamics never is, as its identities are not about what its claim names."""
    kinds = {claim["kind"] for claim in reading.typed_claims(document)}
    is_about_dynamics = kinds - {"inequality"} or reading.claims_of_version_2(document)
    return not is_about_dynamics and not is_larger(document, _MOST_ITEMS)
