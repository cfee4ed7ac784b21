"""From a typed claim to the search for its steps: one for each case of its `or`s and kinks."""

import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from functools import reduce
from typing import Any

from flint import fmpq

from sosfw import clock
from sosfw.proofs import claims, writer
from sosfw.proofs.checker import formulas, inequalities
from sosfw.proofs.checker.algebra import KINKS, Algebra
from sosfw.proofs.checker.atoms import OutOfRoom, Value
from sosfw.proofs.checker.facts import Relation
from sosfw.proofs.search.clearing import Clearing
from sosfw.proofs.search.functions import FunctionFacts
from sosfw.proofs.search.steps import Citing, Showing, Steps
from sosfw.proofs.search.tactic import Delegate
from sosfw.proofs.search.translation import Dictionary
from sosfw.proofs.search.writing import Transcript, Variables
from sosfw.proofs.work import TimedWork
from sosfw.sos.model.inequality import Inequality
from sosfw.sos.verify.exact.identity import ExactStatement

Claim = dict[str, Any]
Argued = tuple[Claim, list[ExactStatement]]  # a claim with its steps, and their statements

# The algebra has room for so many atoms beside the symbols, at first.
_SPARE_ATOMS = 24
# Copying and validating a claim cannot be interrupted, and takes about so long for its text.
_SECONDS_PER_CHARACTER = 4e-7
# Stand-ins are named after these letters, by the name of their atom.
_LETTERS = {"root": "r", "sin": "s", "cos": "c"}


def stated(inequality: Inequality) -> Claim:
    """The claim as a file holds it, with no steps yet."""
    claim = {
        "kind": "inequality",
        "name": "",
        "symbols": claims.declarations(inequality.symbols),
        "where": inequality.where,
        "conclusion": inequality.conclusion,
        "parts": inequality.parts,
        "angles": [],
        "statements": [],
        "steps": [],
    }
    return writer.claim(claim, {})


def argued(claim: Claim, prover: Delegate) -> Generator[float, None, Argued | None]:
    """The search for a claim's steps. The caller sets FLINT's precision to the checker's."""
    room = len(claim["symbols"]) + _SPARE_ATOMS
    while True:
        try:
            angles = _angles(claim, Algebra(room, TimedWork()))
            return (yield from _argued(claim | angles, Algebra(room, TimedWork()), prover))
        except OutOfRoom:
            room *= 2


def _argued(
    claim: Claim, algebra: Algebra, prover: Delegate
) -> Generator[float, None, Argued | None]:
    _, hypotheses, (goal,) = inequalities.meaning(claim, algebra)
    plain = [h for h in hypotheses if isinstance(h, Relation)]
    alternatives = [h for h in hypotheses if not isinstance(h, Relation)]
    has_cases = bool(alternatives) or any(atom.name in KINKS for atom in algebra.listed)
    cases = [(plain, goal)]
    if has_cases:
        prover.note("cases for each abs, Min, Max and union")
        cases = list(formulas.cases([*plain, *alternatives], goal, algebra))
    symbols = list(claim["symbols"])
    transcript = Transcript(claim["parts"], symbols)
    lines = [claims.CASES] if has_cases else []
    for relations, aim in cases:
        further = FunctionFacts(algebra, relations, aim)
        known = [*relations, *further.relations]
        words = Dictionary(algebra, symbols, [relation.value for relation in (*known, aim)])
        found = yield from Clearing(words, known, aim, prover).search()
        if found is None:
            return None
        steps: Steps = [
            Citing(name, list(map(words.tree, terms))) for name, terms in further.citations
        ]
        steps += found
        if has_cases:
            new = [r for r in relations if not _is_among(r, plain) and r.sign != "integer"]
            given = [(words.tree(r.value), r.sign) for r in new]
            steps = [Showing(words.tree(aim.value), aim.sign, steps, given)]
        lines += transcript.written(steps, _variables(words, transcript))
    used = list(range(len(transcript.statements)))
    whole = claim | {"parts": transcript.parts, "statements": used, "steps": lines}
    if len(repr(whole)) * _SECONDS_PER_CHARACTER > clock.remaining() + clock.OVERRUN:
        raise clock.OutOfTime
    return writer.claim(whole, {}), transcript.statements


def _is_among(relation: Relation, others: list[Relation]) -> bool:
    return any(relation.sign == other.sign and relation.value == other.value for other in others)


def _variables(words: Dictionary, transcript: Transcript) -> Variables:
    """Each symbol under its own name, each other atom under a new one, and last the unit."""
    trees = list(map(words.atom_tree, words.places))
    names = [tree[1] if tree[0] == "symbol" else "" for tree in trees]
    by_letter = defaultdict(list)
    for j, place in enumerate(words.places):
        if not names[j]:
            by_letter[_LETTERS.get(words.algebra.listed[place].name, "z")].append(j)
    for letter, group in by_letter.items():
        for j, name in zip(group, transcript.fresh_names(letter, len(group), names), strict=True):
            names[j] = name
    return Variables((*names, *transcript.fresh_names("t", 1, names)), (*trees, "1"))


def _angles(claim: Claim, algebra: Algebra) -> dict[str, Any]:
    """The claim's `angles`: the greatest term of which its sines' and cosines' are multiples."""
    inequalities.meaning(claim, algebra)
    multiples = defaultdict(list)
    for term in _terms_of_angles(algebra):
        multiples[str(term / term.leading_coefficient())].append(term)
    words = Dictionary(algebra, list(claim["symbols"]), [])
    units = []
    for terms in multiples.values():
        sizes = [abs(term.leading_coefficient()) for term in terms]
        unit = reduce(_greatest_common_measure, sizes)
        units.append(words.tree(terms[0] / terms[0].leading_coefficient() * unit))
    return {"angles": units}


def _terms_of_angles(algebra: Algebra) -> Iterator[Value]:
    """Yield each term of an angle that is a product of symbols."""
    for atom in algebra.listed:
        if atom.name in ("sin", "cos"):
            for powers, coefficient in atom.arguments[0].terms():
                term = algebra.one.context().from_dict({powers: coefficient})
                names = {algebra.listed[j].name for j in algebra.places(term)}
                if names == {"symbol"}:
                    yield term


def _greatest_common_measure(a: fmpq, b: fmpq) -> fmpq:
    return fmpq(math.gcd(int(a.p), int(b.p)), math.lcm(int(a.q), int(b.q)))
