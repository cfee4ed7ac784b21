"""A constraint as it was typed, as the claim of a proof, with the steps that the checker needs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp
from flint import fmpq

from sosfw.polynomials.symbols import Standin
from sosfw.proofs import standins, writer
from sosfw.sos.model import Constraint
from sosfw.sos.model.angles import Angle
from sosfw.sos.model.typed import Source, Tree, symbols_in, tree_of
from sosfw.sos.verify.exact.identity import Terms

Step = dict[str, Any]

CASES: Step = {"rule": "cases"}
# The label of a statement that only shows a sign which is plain to see.
PLAIN_SIGN = "a plain sign"


def inequality(
    source: Source,
    bound: fmpq,
    pieces: Mapping[int, Constraint],
    values: Mapping[sp.Symbol, fmpq],
) -> dict[str, Any]:
    """The claim that the source's expression is at least `bound`, as a file holds it.

    Args:
        pieces: The translation on each piece of the domain, by the place of its statement.
        values: The values of a program's unknowns and parameters.
    """
    typed = symbols_in([source.expression, source.where, *source.parts])
    symbols = [x for x in typed if x not in values]
    angles = dict.fromkeys(angle for piece in pieces.values() for angle in piece.domain.angles)
    units = (angle.frequency * angle.symbol for angle in angles if not angle.frequency.is_Add)
    claim = {
        "kind": "inequality",
        "name": "",
        "symbols": declarations(symbols),
        "where": source.where,
        "conclusion": conclusion(source, bound),
        "parts": source.parts,
        "angles": list(map(tree_of, dict.fromkeys(units))),
        "statements": list(pieces),
        "steps": list(_steps(source, list(pieces.values()), angles, set(symbols))),
    }
    return writer.claim(claim, values)


def bound_in(claim: Mapping[str, Any], statements: Iterable[Mapping[str, Any]]) -> Fraction | None:
    """The b of a claim f ≥ b, f ≤ b or b·I - P ≥ 0, if each statement has it, or -b for a maximum.

    A maximum's statements are about -f, or about -P.
    """
    bounds = {Fraction(statement["bound"]) for statement in statements}
    match claim.get("conclusion"):
        case [">=", ["matrix", *_], "0"] if len(bounds) == 1:
            return -bounds.pop()
        case ["<=", _, str(number)]:
            sign = -1
        case [">=", _, str(number)]:
            sign = 1
        case _:
            return None
    bound = Fraction(number)
    return bound if bounds == {sign * bound} else None


def conclusion(source: Source, bound: fmpq) -> Tree:
    """f ≥ bound, or for a maximum f ≤ -bound. For a matrix P, that is -bound·I - P ≥ 0."""
    if not source.negated:
        return (">=", source.expression, bound)
    match source.objective:
        case ("matrix", rows, *entries):
            return (">=", _taken_from_diagonal(-bound, rows, entries), fmpq(0))
    return ("<=", source.objective, -bound)


def _taken_from_diagonal(number: fmpq, rows: int, entries: Iterable[Tree]) -> Tree:
    """The matrix number·I - P, for the P with these entries."""
    found: dict[tuple[int, int], Tree] = {(i, i): number for i in range(rows) if number}
    for i, j, entry in entries:
        negative = _negative(entry)
        found[i, j] = ("add", number, negative) if (i, j) in found else negative
    return ("matrix", rows, *((i, j, found[i, j]) for i, j in sorted(found)))


def _negative(tree: Tree) -> Tree:
    """Minus a tree, with no doubled sign."""
    match tree:
        case fmpq():
            return -tree
        case ("mul", fmpq() as number, factor) if number == -1:
            return factor
        case ("mul", fmpq() as number, *factors):
            return ("mul", -number, *factors)
    return ("mul", fmpq(-1), tree)


def declarations(symbols: Iterable[sp.Symbol]) -> dict[str, list[str]]:
    """What each symbol was declared to be, with nothing said twice."""
    found = {}
    for x in symbols:
        strict = [word for word in ("positive", "negative") if getattr(x, f"is_{word}")]
        weak = [w for w in ("nonnegative", "nonpositive", "nonzero") if getattr(x, f"is_{w}")]
        words = strict or weak  # A strict sign implies the weak ones.
        found[x.name] = [*words, "integer"] if x.is_integer else words
    return found


def lemma_step(name: str, *terms: Tree) -> Step:
    return {"rule": "lemma", "name": name, "terms": terms}


def statement_step(
    index: int, values: Mapping[str, Tree], slack: Terms = (), multipliers: Sequence[Tree] = ()
) -> Step:
    """The use of a statement. A variable with no value is the claim's symbol of that name."""
    return {
        "rule": "statement",
        "index": index,
        "values": dict(values),
        "slack": writer.terms(slack),
        "multipliers": multipliers,
    }


def _steps(
    source: Source, pieces: list[Constraint], angles: Iterable[Angle], symbols: set[sp.Symbol]
) -> Iterator[Step]:
    """Yield the steps that divide the domain, show what holds of the stand-ins, and conclude."""
    domains = [piece.domain for piece in pieces]
    on_angles = [step for angle in angles for step in _lemmas_about(angle)]
    on_signs = [lemma_step(*lemma) for lemma in standins.lemmas_on_signs(domains)]
    for term in standins.split_terms(source, domains):
        yield {"rule": "split", "term": term, "positive": [], "zero": None, "negative": []}
    yield from (lemma_step(*lemma) for lemma in standins.lemmas_on_kinks(domains))
    if has_cases := standins.needs_cases(source, domains):
        yield from on_signs  # Some signs are plain only while an abs is still there.
        yield CASES
    yield from on_angles
    yield from on_signs
    for index, piece in enumerate(pieces):
        meanings = _meanings(piece.polynomial.variables, symbols)
        for choice in standins.choices(piece.domain) if has_cases else [{}]:
            values = {name: standins.resolved(tree, choice) for name, tree in meanings.items()}
            yield statement_step(index, values)


def _meanings(variables: Iterable[sp.Symbol], symbols: set[sp.Symbol]) -> dict[str, Tree]:
    """The tree of each stand-in. Any value will do for a variable of another constraint."""
    found = {}
    for x in variables:
        meaning = standins.meaning_of(x)
        if isinstance(x, Standin) and symbols.issuperset(symbols_in([meaning])):
            found[x.name] = meaning
        elif x not in symbols:
            found[x.name] = fmpq(0)
    return found


def _lemmas_about(angle: Angle) -> Iterator[Step]:
    """Yield the lemma steps that give what the domain says of an angle's sine and cosine."""
    turn, low, high = (angle.frequency * x for x in (angle.symbol, angle.low, angle.high))
    if angle.even:
        yield lemma_step("cosine", tree_of(turn))
    if low > high:
        # The interval is empty: the sum of its two bounds is the false relation high - low ≥ 0.
        yield lemma_step("sum", tree_of(turn - low), tree_of(high - turn))
    elif angle.has_chord:
        yield lemma_step("arc", *map(tree_of, (turn, low, high)))
    elif high - low < 2 * sp.pi:
        # The cosine's range comes from the arcs about its nearest peak and its nearest trough.
        nearest = sp.floor((low + high) / 2 / sp.pi)
        for centre in (nearest * sp.pi, (nearest + 1) * sp.pi):
            half = max(high - centre, centre - low)
            yield lemma_step("arc", *map(tree_of, (turn, centre - half, centre + half)))
