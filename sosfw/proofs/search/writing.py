"""From the steps of an argument to those of a claim, with the statements that they use."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from flint import fmpq, fmpq_mpoly

from sosfw import clock
from sosfw.polynomials.ring import content, places_in
from sosfw.proofs import claims
from sosfw.proofs.search import steps as kinds
from sosfw.proofs.search.steps import Expression, Step, Steps, Summing
from sosfw.sos.model.subgoal import Poly
from sosfw.sos.verify.exact.identity import (
    ExactCase,
    ExactIdentity,
    ExactStatement,
    Square,
    Term,
    Terms,
)

Tree = Any  # as a file holds it

# A polynomial with more terms than this is set aside as a part, so that it is written only once.
_LONGEST_INLINE = 6
_ONE = "1"


@dataclass(frozen=True, eq=False)
class Variables:
    """The name and the value of each variable of a ring."""

    names: tuple[str, ...]
    values: tuple[Tree, ...]

    def is_itself(self, place: int) -> bool:
        """Whether a variable is one of the claim's symbols, or 1."""
        value = self.values[place]
        return value == _ONE or value[0] == "symbol"


class Transcript:
    """The statements and the parts of one claim, which grow as its steps are written."""

    def __init__(self, parts: list[Tree], symbols: Sequence[str]) -> None:
        self.parts = list(parts)
        self.statements: list[ExactStatement] = []
        self._symbols = set(symbols)
        self._indices: dict[ExactStatement, int] = {}
        self._trees: dict[tuple[Variables, str], Tree] = {}

    def written(self, steps: Steps, variables: Variables) -> list[claims.Step]:
        return [line for step in clock.watched(steps) for line in self._lines(step, variables)]

    def fresh_names(self, letter: str, count: int, taken: Sequence[str]) -> list[str]:
        """Names that no symbol has, and that are not `taken`: the letter, or it with numbers."""
        used = self._symbols.union(taken)
        if count == 1 and letter not in used:
            return [letter]
        numbered = (f"{letter}{k}" for k in itertools.count(1))
        return list(itertools.islice((name for name in numbered if name not in used), count))

    def _lines(self, step: Step, variables: Variables) -> list[claims.Step]:
        def tree(expression: Expression) -> Tree:
            return self._tree(expression, variables)

        def nested(steps: Steps) -> list[claims.Step]:
            return self.written(steps, variables)

        line: claims.Step
        match step:
            case kinds.Letting():
                return self.written(step.steps, self._after(step, variables))
            case kinds.Plainly():
                return self._plainly(step, variables)
            case kinds.Summing():
                line = self._instance(step, variables)
            case kinds.Citing():
                line = claims.lemma_step(step.name, *map(tree, step.terms))
            case kinds.TakingRoot():
                sides = {"greater": tree(step.greater), "lesser": tree(step.lesser)}
                line = {"rule": "power", **sides, "exponent": step.exponent}
            case kinds.Averaging():
                line = _means(step.total, variables)
            case kinds.Multiplying():
                keys = "known", "multiplier", "shown", "divisor"
                line = {"rule": "multiply", "sign": step.sign}
                line |= {key: tree(getattr(step, key)) for key in keys}
                line["multiples"] = [[tree(t), tree(h)] for t, h in step.multiples if t]
            case kinds.Splitting():
                line = {"rule": "split", "term": tree(step.term), "positive": nested(step.positive)}
                line["zero"] = None if step.zero is None else nested(step.zero)
                line["negative"] = nested(step.negative)
            case kinds.Showing():
                given = [[sign, tree(value), "0"] for value, sign in step.given]
                goal = [step.sign, tree(step.value), "0"]
                line = {"rule": "show", "given": given, "goal": goal, "steps": nested(step.steps)}
        return [line]

    def _after(self, step: kinds.Letting, variables: Variables) -> Variables:
        names, values = list(variables.names), list(variables.values)
        for place, value in step.values.items():
            values[place] = self._tree(value, variables)
        if step.letter:
            fresh = self.fresh_names(step.letter, len(step.values), names)
            for place, name in zip(step.values, fresh, strict=True):
                names[place] = name
        return Variables(tuple(names), tuple(values))

    def _plainly(self, step: kinds.Plainly, variables: Variables) -> list[claims.Step]:
        """The checker sees a plain sign only in the claim's own symbols. Otherwise it is shown."""
        goal, p = step.goal, step.polynomial
        if all(map(variables.is_itself, places_in(p))):
            return []
        if not step.is_strict:
            return [self._instance(kinds.by_terms(p, goal.signed), variables, claims.PLAIN_SIGN)]
        terms = (goal.ring.from_dict({powers: c}) for powers, c in p.terms())
        term = next(term for term in terms if set(places_in(term)) <= set(goal.positive))
        factors = [
            x for x, k in zip(goal.ring.gens(), term.monomial(0), strict=True) for x in [x] * k
        ]
        steps = kinds.product_of_known(factors, True) if factors else []
        if p != term:
            steps += [kinds.Plainly(goal, p - term), kinds.Citing("positive_sum", [term, p - term])]
        return self.written(steps, variables)

    def _instance(self, step: Summing, variables: Variables, label: str = "") -> claims.Step:
        statement = replace(_statement(step, variables), name=label)
        index = self._indices.setdefault(statement, len(self.statements))
        if index == len(self.statements):
            self.statements.append(statement)
        values = {
            name: value
            for name, value in zip(variables.names, variables.values, strict=True)
            if name in statement.variables and value != ["symbol", name]
        }
        return claims.statement_step(index, values)

    def _tree(self, expression: Expression, variables: Variables) -> Tree:
        match expression:
            case fmpq():
                return str(expression)
            case fmpq_mpoly():
                key = variables, str(expression)
                if key not in self._trees:
                    self._trees[key] = self._polynomial_tree(expression, variables)
                return self._trees[key]
            case tuple():
                operation, *arguments = expression
                return [operation, *(self._tree(argument, variables) for argument in arguments)]
        return expression

    def _polynomial_tree(self, p: Poly, variables: Variables) -> Tree:
        p = _without_units(p, variables)
        tree = sum_tree(
            [term_tree(c, zip(variables.values, powers, strict=True)) for powers, c in p.terms()]
        )
        is_flat = all(map(variables.is_itself, places_in(p)))
        if len(p) <= _LONGEST_INLINE and is_flat or p.is_constant() or tree[0] == "part":
            return tree
        self.parts.append(tree)
        return ["part", len(self.parts) - 1]


def term_tree(coefficient: fmpq, powers: Iterator[tuple[Tree, int]]) -> Tree:
    """The tree of a coefficient times the powers of some trees."""
    factors = [x if k == 1 else ["pow", x, str(k)] for x, k in powers if k]
    if coefficient != 1 or not factors:
        factors.insert(0, str(coefficient))
    return factors[0] if len(factors) == 1 else ["mul", *factors]


def sum_tree(terms: list[Tree]) -> Tree:
    if len(terms) > 1:
        return ["add", *terms]
    return terms[0] if terms else "0"


def _means(total: Poly, variables: Variables) -> claims.Step:
    places = [j for j in places_in(total) if variables.values[j] != _ONE]
    terms = [[str(c), [int(powers[j]) for j in places]] for powers, c in total.terms()]
    return {"rule": "means", "bases": [variables.values[j] for j in places], "terms": terms}


def _without_units(p: Poly, variables: Variables) -> Poly:
    """p with 1 in the place of each variable that has this value."""
    units: dict[str | int, int] = {j: 1 for j in places_in(p) if variables.values[j] == _ONE}
    return p.subs(units) if units else p


def _statement(step: Summing, variables: Variables) -> ExactStatement:
    """The statement of a sum. Its domain has only the relations that the identity uses."""
    inequalities: dict[Terms, int] = {}
    equalities: dict[Terms, int] = {}
    used: set[int] = set()

    def terms(p: Poly) -> Terms:
        used.update(places_in(p))
        listed = sorted(p.terms(), key=lambda term: -sum(term[0]))
        return tuple(
            Term(c, tuple((x, int(k)) for x, k in zip(variables.names, powers, strict=True) if k))
            for powers, c in listed
        )

    squares = []
    for weight, factors, base in clock.watched(step.summands):
        places = []
        for g in (_without_units(factor, variables) for factor in factors):
            if g.is_constant():
                weight *= g.leading_coefficient()
            else:
                places.append(inequalities.setdefault(terms(g), len(inequalities)))
        base = _without_units(base, variables)
        size = content(base) * (1 if terms(base)[0].coefficient > 0 else -1)
        squares.append(Square(weight * size**2, tuple(places), (terms(base / size),)))
    multiples = []
    for t, h in step.multiples:
        if t := _without_units(t, variables):
            place = equalities.setdefault(terms(_without_units(h, variables)), len(equalities))
            multiples.append((place, terms(t)))
    target = terms(_without_units(step.target, variables))
    case = ExactCase("bound", identity=ExactIdentity(tuple(squares), tuple(multiples)))
    names = tuple(variables.names[j] for j in sorted(used))
    return ExactStatement(
        names, 0, target, fmpq(), tuple(inequalities), tuple(equalities), (), (case,)
    )
