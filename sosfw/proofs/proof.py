"""An exact proof, as users hold it."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp
from flint import fmpq

from sosfw import display
from sosfw.errors import ModelError, NoCertificate, Status
from sosfw.proofs import writer
from sosfw.proofs.checker import reading, report, verdict
from sosfw.proofs.checker.cases import identities
from sosfw.proofs.checker.errors import Malformed
from sosfw.proofs.checker.reading import Document
from sosfw.proofs.checker.schema import Statement
from sosfw.proofs.checker.words import claims as claims_in_words
from sosfw.proofs.claims import bound_in
from sosfw.proofs.explaining import brief
from sosfw.proofs.explaining.document import Explainer
from sosfw.proofs.explaining.latex import as_latex
from sosfw.proofs.explaining.meanings import meanings
from sosfw.proofs.explaining.plain import main_statement
from sosfw.proofs.explaining.text import as_text
from sosfw.proofs.work import TimedWork
from sosfw.sos.model.typed import AS_TYPED

Claim = dict[str, Any]

_MOST_LINES = 40  # of a claim in a notebook's table
_LONGEST_LINE = 400
# A `repr` of more characters than this keeps only so many from its head, and from its tail.
_LONGEST_REPR = 600
_REPR_HEAD, _REPR_TAIL = 400, 150
# A notebook shows a matrix of at most so many rows.
_SHOWN_ROWS = 100


@dataclass(frozen=True, repr=False)
class Proof:
    """Claims as they were typed, and the identities in rational numbers that prove them.

    Each identity is `polynomial - bound == sum(w*g*s**2) + sum(t*h)`, over `squares` and
    `multiples`. For a matrix, read `bound*I` and `s*s.T`. For a maximum, the polynomial is -f, and
    the left side is `polynomial + bound`. `str(proof)` is all that is claimed, followed by the
    argument if that is one short identity. `explain` gives any proof's argument.
    Get a proof from `sosfw.prove` or `Proof.load`; a loaded proof is a claim until `check`
    returns True. That verifies each identity, and that together they imply the claims.
    """

    _statements: list[Statement]
    _symbols: dict[str, sp.Symbol] = field(default_factory=dict, compare=False)
    _values: dict[sp.Symbol, sp.Rational] = field(default_factory=dict, compare=False)
    _sha256: str | None = field(default=None, compare=False)
    _holds: bool | None = field(default=None, compare=False)  # None until it has been checked
    _claims: tuple[Claim, ...] = ()  # those of version 2
    _typed: tuple[Claim, ...] = field(default=(), metadata=AS_TYPED)
    # What the file itself says is assumed. A proof of version 1 or 2 has None.
    _notes: tuple[str, ...] | None = field(default=None, metadata=AS_TYPED)

    @property
    def assumptions(self) -> list[str]:
        """What the checker does not verify. Only an earlier release's work needs any."""
        return verdict.assumptions(self._document)

    @property
    def bound(self) -> Fraction:
        """The proved lower bound, or upper bound for a maximum. It is 0 for nonnegativity."""
        claimed = bound_in(self._typed[0], self._statements) if len(self._typed) == 1 else None
        return Fraction(self._shared("bound")) if claimed is None else claimed

    @cached_property
    def polynomial(self) -> Any:
        """The polynomial or symmetric matrix of the statement, with rational coefficients."""
        return self._sympy(self._shared("polynomial"), indices=2)

    @cached_property
    def squares(self) -> list[tuple[sp.Rational, sp.Expr, Any]]:
        """The terms `(w, g, s)`: w > 0, and g is 1 or a product of the domain's inequalities.

        For `psd(G)` in the domain, g may hold G. Then the term is `w * s.T * g * s`.
        """
        g = [self._sympy(terms) for terms in self._only["inequalities"]]
        found, matrices = [], self._matrices
        for entry in self._plain["squares"]:
            product = sp.Mul(*(g[i] for i in entry["inequalities"]))
            if "matrix" in entry:
                rows = [[self._sympy(terms, indices=1)] for terms in entry["column"]]
                s = sp.Matrix([sp.Matrix(row).T for row in rows])
                product *= matrices[entry["matrix"]]
            else:
                s = self._sympy(entry["polynomial"], indices=1)
            found.append((sp.Rational(Fraction(entry["weight"])), product, s))
        return found

    @cached_property
    def multiples(self) -> list[tuple[Any, sp.Expr]]:
        """The terms `(t, h)`, where h = 0 is one of the domain's equalities."""
        h = [self._sympy(terms) for terms in self._only["equalities"]]
        return [
            (self._sympy(entry["polynomial"], indices=2), h[entry["equality"]])
            for entry in self._plain["multiples"]
        ]

    @property
    def parts(self) -> list["Proof"]:
        """One proof for each statement. A program has one for each `add_sos`, in order."""
        alone = defaultdict(list)  # the claims that rest on one statement
        for claim in self._typed:
            if claim["kind"] == "inequality" and len(claim["statements"]) == 1:
                alone[claim["statements"][0]].append(claim | {"statements": [0]})
        return [self._of(s, tuple(alone[k])) for k, s in enumerate(self._statements)]

    @property
    def cases(self) -> list["Proof"]:
        """The plain identities of a proof by cases: derived bounds, and pieces of the domain."""
        return [self._of(plain) for whole in self._statements for plain in identities(whole)]

    @classmethod
    def join(cls, proofs: Mapping[str, "Proof"]) -> "Proof":
        """Gather proofs, each under a label, so that one file holds them all."""
        if not _is_labelled(proofs):
            raise ModelError("Proof.join takes a dict of one or more proofs: {'label': proof}.")
        statements: list[Statement] = []
        typed, symbols = [], {}
        for name, proof in proofs.items():
            for claim in proof._typed:
                places = [len(statements) + index for index in claim["statements"]]
                typed.append(claim | {"name": name, "statements": places})
            statements += [statement | {"name": name} for statement in proof._statements]
            symbols.update(proof._symbols)
        parts = list(proofs.values())
        return cls(
            statements,
            symbols,
            _joined_values(parts),
            _holds=True if all(proof._holds for proof in parts) else None,
            _claims=tuple(claim for proof in parts for claim in proof._claims),
            _typed=tuple(typed),
            _notes=_joined_notes(parts),
        )

    def __getitem__(self, expression: Any) -> Any:
        """An expression in a program's unknowns, at the rational values that were proved."""
        if not isinstance(expression, sp.Basic | sp.MatrixBase):
            raise TypeError("Index a proof by a sympy expression; its statements are in .parts.")
        fixed = expression.xreplace(self._values)
        names = {x.name for meaning in self._symbols.values() for x in meaning.free_symbols}
        for symbol in sorted(fixed.free_symbols, key=str):
            if symbol.name not in names:
                raise ModelError(f"This proof holds no value for {symbol}.")
        return fixed

    def check(self) -> bool:
        """Whether every identity and claim holds exactly, and a loaded file is as it was saved."""
        return flaw_of(self) is None

    def explain(self, whole: bool = False, latex: bool = False) -> str:
        """The claim, an argument that a person can check by hand, and where equality holds.

        Formulas are in Python's notation. `sympy.latex(proof)` is `explain(latex=True)`.

        Args:
            whole: Leave nothing out. Otherwise a long proof is cut to a summary, which says so.
            latex: Return LaTeX for math mode, which needs only amsmath.
        """
        outline = Explainer(self._document, self._holds, whole).outline()
        return as_latex(outline) if latex else as_text(outline)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the claims and their proofs as JSON, atomically."""
        document = self._document
        writer.save({**document, "sha256": self._sha256 or verdict.checksum(document)}, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Proof":
        """Read a proof file, without checking its identities. Nothing in it is run as code.

        Raises:
            ModelError: The file is missing, malformed, cut short or too large.
        """
        try:
            document = reading.read(path)
        except Malformed as error:
            raise ModelError(f"Cannot read {path}: {error}.") from None
        return cls(
            document["statements"],
            _sha256=document.get("sha256"),
            _claims=tuple(reading.claims_of_version_2(document)),
            _typed=tuple(reading.typed_claims(document)),
            _notes=tuple(document["assumptions"]) if document["version"] == 3 else None,
        )

    def __str__(self) -> str:
        return report.describe(self._document) + brief.printed_argument(self._document)

    def _latex(self, _printer: Any) -> str:
        return self.explain(latex=True)

    def __repr__(self) -> str:
        count = sum(len(plain["squares"]) for s in self._statements for plain in identities(s))
        words = report.describe(self._document)
        if len(words) > _LONGEST_REPR:
            words = f"{words[:_REPR_HEAD]} ... {words[-_REPR_TAIL:]}"
        title = "Proof" if self._holds else self._doubt
        return f"{title} with {count} {'square' if count == 1 else 'squares'}:\n{words}"

    def _repr_html_(self) -> str:
        title = "Exact identity" if self._holds else self._doubt
        if latex := brief.typeset(self._document, self._holds):
            return display.typeset(title, latex)
        lines = [line for c in self._typed for line in claims_in_words.describe(c).split("\n")]
        if self._claims:
            lines = report.describe(self._document).split("\n")
        cut = [
            text if len(text) <= _LONGEST_LINE else f"{text[:_LONGEST_LINE]} ..." for text in lines
        ]
        rows = display.first("", cut, _MOST_LINES) + [("assumed", a) for a in self.assumptions]
        head = display.table("Proved" if self._holds else title, rows) if rows else ""
        return head + "".join(part._table(title) for part in self.parts)

    @property
    def _document(self) -> Document:
        """The content of its file. A proof from an earlier release keeps its version."""
        older = list(self._claims)
        if self._notes is not None:
            head = {"version": 3, "claims": list(self._typed), "assumptions": list(self._notes)}
            head |= {"claims of version 2": older} if older else {}
        elif older:
            head = {"version": 2, "claims": older}
        else:
            is_plain = not any("cases" in s or "matrices" in s for s in self._statements)
            head = {"version": 1 if is_plain else 2}
        digest = {"sha256": self._sha256} if self._sha256 is not None else {}
        return {"format": reading.FORMAT, **head, "statements": self._statements, **digest}

    def _of(self, statement: Statement, typed: tuple[Claim, ...] = ()) -> "Proof":
        """One statement of this proof, with any claims that rest on it alone."""
        holds = self._holds or None
        return replace(
            self, _statements=[statement], _sha256=None, _holds=holds, _claims=(), _typed=typed
        )

    @property
    def _doubt(self) -> str:
        return "Unchecked claim (call .check())" if self._holds is None else "Failed proof"

    def _table(self, title: str) -> str:
        """The one statement of this proof, for a notebook."""
        statement = self._only
        bound = "bound·I" if statement["rows"] else "bound"
        claim = f"p - {bound} is a sum of {len(statement['squares'])} weighted squares"
        if statement["multiples"]:
            claim += " and of multiples of the equalities"
        if "cases" in statement:
            claim = f"p ≥ {bound}, by {len(self.cases):,} identities"
        rows: list[tuple[str, Any]] = [("label", statement["name"])] if statement["name"] else []
        if max(m["rows"] for m in (statement, *statement.get("matrices", []))) > _SHOWN_ROWS:
            rows.append(("p", "too large to show here"))
        else:
            rows += [("p", self.polynomial), ("bound", sp.Rational(statement["bound"]))]
            rows += self._domain_rows()
        return display.table(f"{title}: on the domain, {claim}", rows)

    def _domain_rows(self) -> list[tuple[str, Any]]:
        statement = self._only
        inequalities = [sp.Ge(self._sympy(g), 0, evaluate=False) for g in statement["inequalities"]]
        equalities = [sp.Eq(self._sympy(h), 0, evaluate=False) for h in statement["equalities"]]
        return [
            *display.first("where", inequalities),
            *display.first("where", equalities),
            *display.first("integer", list(map(sp.Symbol, statement.get("integers", [])))),
            *display.first("where PSD", self._matrices),
        ]

    @property
    def _only(self) -> Statement:
        """The one statement, apart from any that only show a plain sign."""
        if (place := main_statement(self._statements, self._typed)) is None:
            count = len(self._statements)
            raise ModelError(f"This proof has {count} statements. Pick one from proof.parts.")
        return self._statements[place]

    @cached_property
    def _variables(self) -> dict[str, sp.Expr]:
        """What each variable stands for. A proof of a relation may put √a or a - b for one."""
        place = main_statement(self._statements, self._typed)
        if place is None or len(self._typed) != 1 or self._typed[0]["kind"] != "inequality":
            return self._symbols
        (claim,) = self._typed
        stand_ins = {x: value for x, value in self._symbols.items() if x not in claim["symbols"]}
        return self._symbols | meanings(claim, place, self._symbols) | stand_ins

    @property
    def _matrices(self) -> list[sp.Matrix]:
        listed = self._only.get("matrices", [])
        return [self._sympy(G["polynomial"], indices=2, rows=G["rows"]) for G in listed]

    @property
    def _plain(self) -> Statement:
        if "cases" in self._only:
            raise ModelError("This proof goes by cases. Pick one from proof.cases.")
        return self._only

    def _shared(self, key: str) -> Any:
        """A field on which all statements agree, as those on the pieces of a union do."""
        first = self._statements[0]
        agree = all(s[k] == first[k] for s in self._statements for k in (key, "polynomial"))
        return (first if agree else self._only)[key]

    def _sympy(self, terms: list[Any], indices: int = 0, rows: int = 0) -> Any:
        """A polynomial; in a statement about a matrix, an array with this many indices."""
        entries = defaultdict(list)
        for coefficient, powers, *position in terms:
            factors = (self._variables.get(x, sp.Symbol(x)) ** k for x, k in powers.items())
            entries[tuple(*position)].append(sp.Mul(sp.Rational(Fraction(coefficient)), *factors))
        rows = rows or self._shared("rows")
        if not rows or not indices:
            return sp.Add(*entries[()])
        array = sp.zeros(rows, rows if indices == 2 else 1)
        for position, summands in entries.items():
            i, j = position if indices == 2 else (position[0], 0)
            array[i, j] = sp.Add(*summands)
            if indices == 2:
                array[j, i] = array[i, j]
        return array


def _is_labelled(proofs: Any) -> bool:
    """Whether this is a mapping from one or more strings to proofs."""
    if not isinstance(proofs, Mapping) or not proofs:
        return False
    return all(isinstance(name, str) and isinstance(p, Proof) for name, p in proofs.items())


def _joined_values(proofs: list[Proof]) -> dict[sp.Symbol, sp.Rational]:
    """The value of each unknown, on which all of the proofs must agree."""
    values: dict[sp.Symbol, sp.Rational] = {}
    for proof in proofs:
        for unknown, value in proof._values.items():
            if values.setdefault(unknown, value) != value:
                raise ModelError(
                    f"These proofs give the unknown {unknown} two values. Take them from "
                    "the parts of one prove(solution)."
                )
    return values


def _joined_notes(proofs: list[Proof]) -> tuple[str, ...] | None:
    """What any of the proofs assumes, or None if all are from before version 3."""
    if all(proof._notes is None for proof in proofs):
        return None
    each = ([verdict.UNTYPED] if proof._notes is None else proof._notes for proof in proofs)
    return tuple(dict.fromkeys(note for notes in each for note in notes))


def flaw_of(proof: Proof) -> str | None:
    """Why `check` fails, if it does. The proof remembers the verdict for its display."""
    flaw = verdict.flaw(proof._document, TimedWork())
    object.__setattr__(proof, "_holds", flaw is None)
    return flaw


def with_bound(proof: Proof, bound: fmpq) -> Proof:
    """The same proof, checked again, with a constant added to both sides of each statement."""
    statements = [writer.with_bound(statement, bound) for statement in proof._statements]
    return checked(statements, proof._typed, proof._symbols.values(), {})


def statements_of(proof: Proof) -> list[Statement]:
    return proof._statements


def checked(
    statements: list[Statement],
    claims: Iterable[Claim] | None,
    symbols: Iterable[sp.Symbol],
    values: dict[Any, Any],
    assumed: tuple[str, ...] = (),
) -> Proof:
    """A new proof, once the checker has accepted it.

    Args:
        claims: None for a result from an earlier release, which did not keep what was typed.
        symbols: Those that `proof[expression]` knows.
        values: What it fills in.
        assumed: What else lies between the claims and what was typed.

    Raises:
        NoCertificate: The checker refused it.
    """
    known = {x.name: getattr(x, "meaning", x) for x in symbols}
    notes = None if claims is None else assumed
    proof = Proof(statements, known, values, _typed=tuple(claims or ()), _notes=notes)
    try:
        reading.validate(proof._document)
        flaw = flaw_of(proof)
    except Malformed as error:
        flaw = str(error)
    if flaw:
        raise NoCertificate(f"The checker refused the proof: {flaw}.", Status.inaccurate)
    return proof
