"""One statement in words: what it says, and its identities, with any matrices and cases."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from flint import fmpq

from sosfw.proofs.checker import cases
from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Relation
from sosfw.proofs.checker.schema import Statement
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining import identities
from sosfw.proofs.explaining.building import difference, raised, sum_of, times, without_repeats
from sosfw.proofs.explaining.lexicon import Lexicon
from sosfw.proofs.explaining.outline import (
    Displayed,
    Inline,
    Outline,
    Section,
    Words,
    chain,
    joined,
    listed,
    say,
)
from sosfw.proofs.explaining.typed import PSD, unit

Terms = list[Any]  # a polynomial, as a file holds it


class Account:
    """The words for a statement, at some values of its variables."""

    def __init__(self, statement: Statement, values: Mapping[str, Value], lexicon: Lexicon) -> None:
        self._statement, self._values, self._lexicon = statement, values, lexicon
        self._matrices = [
            self._symmetric(G["polynomial"], G["rows"]) for G in statement.get("matrices", [])
        ]

    def claim(self) -> Outline:
        statement = self._statement
        symbols = [["symbol", name] for name in statement["variables"]]
        words: Words = ["For all real ", *listed(symbols)] if symbols else ["It holds"]
        relations = [chain(self._tree(g), ">=", "0") for g in statement["inequalities"]]
        relations += [chain(self._tree(h), "=", "0") for h in statement["equalities"]]
        conditions: list[Words] = [[Inline(relation)] for relation in relations]
        conditions += [
            [Inline(["symbol", x]), " an integer"] for x in statement.get("integers", [])
        ]
        conditions += [[Inline(G), f" {PSD}"] for G in self._matrices]
        if conditions:
            words += [" with ", *joined(conditions)]
        if statement["rows"]:
            return [say(*words, f", this matrix is {PSD}:"), Displayed(self._left(statement))]
        relation = chain(self._tree(statement["polynomial"]), ">=", statement["bound"])
        return [say(*words, ":"), Displayed(relation)]

    def argument(self) -> Outline:
        """Each identity. Those on one part of a divided domain stand below its conditions."""
        found: Outline = []
        passages, heading = found, list[Tree]()
        plain = cases.identities(self._statement)
        for kind, conditions in self._parts():
            if conditions != heading:
                passages, heading = [], conditions
                found.append(Section(["Where ", *listed(conditions), ":"], passages))
            passages += self._identity(next(plain), kind)
        return found

    def _parts(self) -> Iterator[tuple[str, list[Tree]]]:
        """Yield the kind of each identity, and the conditions of the splits that lead to it."""
        parts: list[list[Tree]] = [[]]
        for case in self._statement.get("cases", [{"kind": "bound"}]):
            conditions, kind = parts.pop(), case["kind"]
            if kind in ("split", "branch"):
                g = self._lexicon.evaluated(case["polynomial"], self._values)
                for side in (-g - 1 if kind == "branch" else -g, g):
                    parts.append([*conditions, self._lexicon.comparison(Relation(side))])
                continue
            if kind == "derive":
                parts.append(conditions)
            yield kind, conditions

    def _identity(self, plain: Statement, kind: str) -> Outline:
        has_matrices = plain["rows"] or any("matrix" in square for square in plain["squares"])
        if has_matrices:
            right, reasons = self._with_matrices(plain)
        else:
            equation = identities.tidy(identities.equation_of(plain, self._values, self._lexicon))
            right = identities.right_side(equation, self._lexicon)
            reasons = identities.reasons(equation, self._lexicon)
        quality = "positive semidefinite" if plain["rows"] else "nonnegative"
        since = [", since ", *joined(reasons)] if reasons else []
        if len(without_repeats([self._left(plain), right])) == 1:
            return [say("No term of ", Inline(right), " is negative", *since, ".")]
        ending = {"derive": ". So the left side is too, and we use that below.", "bound": "."}
        return [
            say("We have"),
            Displayed(chain(self._left(plain), "=", right)),
            say(
                f"The right side is {quality}",
                *since,
                ending.get(kind, ". That is absurd, so there is no such point."),
            ),
        ]

    def _left(self, plain: Statement) -> Tree:
        if rows := plain["rows"]:
            shift = times(plain["bound"], unit(rows))
            return difference(self._symmetric(plain["polynomial"], rows), shift)
        return difference(self._tree(plain["polynomial"]), plain["bound"])

    def _with_matrices(self, plain: Statement) -> tuple[Tree, list[Words]]:
        """The right side, and the relations that it uses."""
        rows, terms = plain["rows"], []
        signs = sorted({k for square in plain["squares"] for k in square["inequalities"]})
        reasons = [chain(self._tree(plain["inequalities"][k]), ">=", "0") for k in signs]
        for square in plain["squares"]:
            factors = (self._tree(plain["inequalities"][k]) for k in square["inequalities"])
            terms.append(times(fmpq(square["weight"]), *factors, self._square(square, rows)))
        for multiple in plain["multiples"]:
            t, h = multiple["polynomial"], self._tree(plain["equalities"][multiple["equality"]])
            terms.append(times(h, self._symmetric(t, rows) if rows else self._tree(t)))
            reasons.append(chain(h, "=", "0"))
        phrases: list[Words] = [[Inline(reason)] for reason in reasons]
        if any("matrix" in square for square in plain["squares"]):
            phrases.append(["the middle matrix of each product is PSD"])
        return sum_of(terms), phrases

    def _square(self, square: dict[str, Any], rows: int) -> Tree:
        if "matrix" in square:
            s = ["array", [self._row(terms, rows) for terms in square["column"]]]
            form = ["mul", ["transpose", s], self._matrices[square["matrix"]], s]
            return form if rows else ["entry", form]
        if not rows:
            return raised(self._tree(square["polynomial"]), 2)
        s = ["array", [self._row(square["polynomial"], rows)]]
        return ["mul", ["transpose", s], s]

    def _tree(self, terms: Terms) -> Tree:
        return self._lexicon.tree(self._lexicon.evaluated(terms, self._values))

    def _row(self, terms: Terms, size: int) -> list[Tree]:
        """The entries of a vector. With no size, it is a scalar."""
        entries = _by_position(terms)
        return [self._tree(entries[i,]) for i in range(size)] or [self._tree(terms)]

    def _symmetric(self, terms: Terms, size: int) -> Tree:
        entries, places = _by_position(terms), range(size)
        return [
            "array",
            [[self._tree(entries[min(i, j), max(i, j)]) for j in places] for i in places],
        ]


def _by_position(terms: Terms) -> dict[tuple[int, ...], Terms]:
    entries = defaultdict(list)
    for term in terms:
        entries[tuple(*term[2:])].append(term)
    return entries
