"""A constraint as it was typed, as the claim of a proof, with the steps that the checker needs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp
from flint import fmpq

from sosfw.polynomials.symbols import Standin
from sosfw.proofs import writer
from sosfw.sos.model import Constraint
from sosfw.sos.model.angles import Angle
from sosfw.sos.model.typed import Source, Tree, symbols_in, tree_of
from sosfw.sos.verify.exact.identity import Terms

Step = dict[str, Any]

CASES: Step = {"rule": "cases"}


def inequality(
    source: Source,
    bound: fmpq,
    pieces: Mapping[int, Constraint],
    values: Mapping[sp.Symbol, fmpq],
) -> dict[str, Any]:
    """The claim that the typed expression is at least `bound`, as a file holds it.

    Args:
        pieces: The translation on each piece of the domain, by the place of its statement.
        values: The values of a program's unknowns and parameters.
    """
    typed = symbols_in([source.expression, source.where, *source.parts])
    symbols = [x for x in typed if x not in values]
    angles = dict.fromkeys(angle for piece in pieces.values() for angle in piece.domain.angles)
    steps = [CASES, *(step for angle in angles for step in _lemmas_about(angle))]
    for index, piece in enumerate(pieces.values()):
        steps.append(statement_step(index, _meanings(piece.polynomial.variables, set(symbols))))
    units = (angle.frequency * angle.symbol for angle in angles if not angle.frequency.is_Add)
    claim = {
        "kind": "inequality",
        "name": "",
        "symbols": declarations(symbols),
        "where": source.where,
        "conclusion": (">=", source.expression, bound),
        "parts": source.parts,
        "angles": list(map(tree_of, dict.fromkeys(units))),
        "statements": list(pieces),
        "steps": steps,
    }
    return writer.claim(claim, values)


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


def _meanings(variables: Iterable[sp.Symbol], symbols: set[sp.Symbol]) -> dict[str, Tree]:
    """The tree of each stand-in. Any value will do for a variable of another constraint."""
    found = {}
    for x in variables:
        if isinstance(x, Standin) and x.meaning.free_symbols <= symbols:
            found[x.name] = tree_of(x.meaning)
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
