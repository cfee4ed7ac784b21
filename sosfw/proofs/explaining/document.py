"""The outline of a whole proof: each of its claims, what it assumes, and what was left out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from flint import ctx

from sosfw.proofs.checker import balls, reading, verdict
from sosfw.proofs.checker.algebra import Algebra
from sosfw.proofs.checker.atoms import OutOfRoom
from sosfw.proofs.checker.errors import Refused, Work
from sosfw.proofs.checker.reading import Document
from sosfw.proofs.checker.schema import Statement
from sosfw.proofs.checker.version2 import text as text_of_version2
from sosfw.proofs.checker.words import claims as claims_in_words
from sosfw.proofs.checker.words import statements as statements_in_words
from sosfw.proofs.explaining.inequality import WrittenSolution
from sosfw.proofs.explaining.lexicon import Lexicon
from sosfw.proofs.explaining.outline import Outline, Quoted, Section, counted, say
from sosfw.proofs.explaining.plain import is_filler
from sosfw.proofs.explaining.statements import Account
from sosfw.proofs.explaining.trimming import Trimmer, is_larger

T = TypeVar("T")
Claim = dict[str, Any]

# Unless the whole is asked for, an argument with more items of JSON than this is only counted, and
# so is one that takes more operations on machine words. Either would take about a second.
_MOST_ITEMS = 60_000
_MOST_WORK = 2 * 10**8
# Likewise, only so many claims are explained.
_MOST_CLAIMS = 6
# The algebra has room for so many atoms beside the symbols, at first.
_SPARE_ATOMS = 24
_DOUBTS = {
    None: "Unchecked claim (call .check()). This is what its file says, and it may be false.",
    False: "Failed proof. The checker refused it, so what its file says here may be false.",
}
_ABOUT_DYNAMICS = (
    "The checker follows the certificate along the system, and finds that each condition for the "
    "claim comes from one of these inequalities, which are in variables of their own."
)


@dataclass
class Explained:
    """One claim or statement."""

    claim: Outline
    argument: Outline
    equality: Outline = field(default_factory=list)
    label: str = ""


class Explainer:
    """The outlines of one document.

    Args:
        holds: The checker's verdict, or None if there is none yet.
        whole: Whether to leave nothing out, however long it is.
    """

    def __init__(self, document: Document, holds: bool | None, whole: bool = False) -> None:
        self._document, self._holds, self._whole = document, holds, whole
        self._statements: list[Statement] = document["statements"]
        self._trimmer = Trimmer()

    @property
    def has_cut(self) -> bool:
        """Whether an outline so far has left anything out."""
        return self._trimmer.has_cut

    def outline(self) -> Outline:
        found: Outline = [] if self._holds else [say(_DOUBTS[self._holds])]
        for part in self._parts():
            label = f" (labelled {part.label!a})" if part.label else ""
            found.append(Section([f"Claim{label}."], self._trimmed(part.claim)))
            title = "Proof." if self._holds else "Argument."
            found.append(Section([title], self._trimmed(part.argument)))
            if part.equality:
                found.append(Section(["Equality."], self._trimmed(part.equality)))
        if left_out := len(self._jobs()[self._count :]):
            self._trimmer.has_cut = True
            found.append(say(f"(Left out: {counted(left_out, 'more claim')}.)"))
        if assumed := verdict.assumptions(self._document):
            notes = self._trimmed([say(note) for note in assumed])
            found.append(Section(["Assumed, and not checked:"], notes))
        if self.has_cut:
            found.append(say("This is a summary. For all of it, call .explain(whole=True)."))
        return found

    def argument(self) -> Outline:
        """The arguments alone."""
        return [passage for part in self._parts() for passage in self._trimmed(part.argument)]

    @property
    def _count(self) -> int:
        return len(self._jobs()) if self._whole else _MOST_CLAIMS

    def _parts(self) -> Iterator[Explained]:
        return (explain(item) for explain, item in self._jobs()[: self._count])

    def _jobs(self) -> list[tuple[Callable[[Any], Explained], Any]]:
        """Each claim, and each statement that no claim uses, with the method that explains it."""
        typed = reading.typed_claims(self._document)
        jobs: list[tuple[Callable[[Any], Explained], Any]] = [
            (self._inequality if claim["kind"] == "inequality" else self._dynamics, claim)
            for claim in typed
        ]
        used = {index for claim in typed for index in claim["statements"]}
        unused = [s for index, s in enumerate(self._statements) if index not in used]
        unused = [s for s in unused if not (typed and is_filler(s))]
        if older := reading.claims_of_version_2(self._document):
            return [*jobs, (self._of_version_2, (older, unused))]
        return jobs + [(self._statement, statement) for statement in unused]

    def _inequality(self, claim: Claim) -> Explained:
        statements = [self._statements[index] for index in claim["statements"]]

        def explained(lexicon: Lexicon) -> Explained:
            solution = WrittenSolution(claim, self._statements, lexicon)
            found = Explained(solution.claim(), solution.argument(), label=claim["name"])
            if self._holds:
                found.argument.append(say("This proves the claim."))
                with suppress(Refused):  # The argument stands, even if no work is left for this.
                    found.equality = solution.equality()
            return found

        names = [*claim["symbols"], *(x for s in statements for x in s["variables"])]
        found = self._attempted(explained, names, [claim, statements])
        return found or Explained([Quoted(claims_in_words.describe(claim))], _counts(statements))

    def _statement(self, statement: Statement) -> Explained:
        def explained(lexicon: Lexicon) -> Explained:
            values = {name: lexicon.symbol(name) for name in statement["variables"]}
            account = Account(statement, values, lexicon)
            return Explained(account.claim(), account.argument(), label=statement["name"])

        found = self._attempted(explained, statement["variables"], statement)
        return found or Explained(
            [Quoted(statements_in_words.describe(statement))], _counts([statement])
        )

    def _dynamics(self, claim: Claim) -> Explained:
        statements = [self._statements[index] for index in claim["statements"]]
        return Explained([Quoted(claims_in_words.describe(claim))], self._conditions(statements))

    def _of_version_2(self, both: tuple[list[Claim], list[Statement]]) -> Explained:
        claims, statements = both
        stated: Outline = [Quoted(text_of_version2.describe(claim)) for claim in claims]
        return Explained(stated, self._conditions(statements))

    def _conditions(self, statements: Sequence[Statement]) -> Outline:
        """The argument for a claim about dynamics."""
        found: Outline = [say(_ABOUT_DYNAMICS)]
        if not self._whole and is_larger(statements, _MOST_ITEMS):
            self._trimmer.has_cut = True
            return found + _counts(statements)
        for count, part in enumerate(map(self._statement, statements), 1):
            label = f" (labelled {part.label!a})" if part.label else ""
            found.append(Section([f"Inequality {count}{label}."], part.claim + part.argument))
        return found

    def _attempted(self, work: Callable[[Lexicon], T], names: list[str], data: Any) -> T | None:
        """The result of some work in a new algebra. None if that is too large, or is refused."""
        room = len(set(names)) + _SPARE_ATOMS
        while self._whole or not is_larger(data, _MOST_ITEMS):
            allowance = Work(verdict.MAX_CLAIM_WORK if self._whole else _MOST_WORK)
            try:
                with ctx.workprec(balls.BITS):
                    return work(Lexicon(Algebra(room, allowance), names))
            except OutOfRoom:
                room *= 2
            except (Refused, RecursionError):
                break
        self._trimmer.has_cut |= not self._whole
        return None

    def _trimmed(self, outline: Outline) -> Outline:
        return outline if self._whole else self._trimmer.trimmed(outline)


def _counts(statements: Sequence[Statement]) -> Outline:
    """What stands in the place of an argument that is not told."""
    cases = [c for s in statements for c in s.get("cases", [s]) if "squares" in c]
    identities = counted(len(cases), "identity", "identities")
    squares = counted(sum(len(case["squares"]) for case in cases), "square")
    multiples = counted(sum(len(case["multiples"]) for case in cases), "multiple")
    return [say(f"(Left out: {identities}, with {squares} and {multiples} of equalities.)")]
