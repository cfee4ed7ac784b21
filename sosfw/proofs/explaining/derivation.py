"""From the steps of a claim to its findings.

Steps that only show a plain sign are dropped. A step that multiplies or rewrites the last identity
is merged into it, so that a chain of small steps reads as one identity.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from operator import mul

from flint import fmpq

from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.errors import Refused
from sosfw.proofs.checker.facts import Relation
from sosfw.proofs.checker.lemmas import LEMMAS
from sosfw.proofs.checker.rules import Step
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.claims import PLAIN_SIGN
from sosfw.proofs.explaining import splits
from sosfw.proofs.explaining.findings import (
    Addend,
    Alternative,
    Alternatives,
    Averaged,
    Cited,
    EqualRoots,
    Equation,
    Found,
    PowerGap,
    Recalled,
    ratio,
)
from sosfw.proofs.explaining.identities import equation_of
from sosfw.proofs.explaining.plain import is_by_terms
from sosfw.proofs.explaining.setting import Setting, facts_of

# The lemmas that a reader has to be told of. The others are rules of signs.
_ABOUT_ANGLES = ("cosine", "arc", "open_arc", "series", "sine", "same_angle")
# A polynomial with more terms than this gets a letter before it is shown by cases.
_LONGEST_UNNAMED = 4


class Derivation:
    """The findings on one part of the domain, and the facts that are known there."""

    def __init__(
        self, setting: Setting, known: Sequence[Relation], goal: Relation, steps: list[Step]
    ) -> None:
        self._setting, self._goal, self._steps = setting, goal, steps
        self._algebra, self._lexicon = setting.algebra, setting.lexicon
        self._value = setting.scope.value
        self.facts = facts_of(self._algebra, known)
        self._at_first = facts_of(self._algebra, known)
        self.findings: list[Found] = []
        rules = {
            "cases": lambda _: None,
            "split": self._split,
            "show": self._show,
            "multiply": self._multiply,
            "power": self._power,
            "means": self._means,
            "lemma": self._lemma,
            "statement": self._statement,
        }
        for step in steps:
            if self.facts.are_contradictory:  # No point is left for the other steps to be about.
                break
            rules[step["rule"]](step)

    def _unknown(
        self, premises: Sequence[Relation], *conclusions: Relation
    ) -> tuple[Relation, ...]:
        """The premises that are not known. If there are none, the conclusions become known."""
        unknown = tuple(premise for premise in premises if not self.facts.imply(premise))
        for conclusion in () if unknown else conclusions:
            self.facts.add(conclusion)
            if conclusion.sign == ">":
                self._lexicon.prefer(conclusion.value)
        return unknown

    def _is_the_goal(self, value: Value) -> bool:
        return ratio(self._algebra, value, self._goal.value) is not None

    def _last_as(self, value: Value) -> Equation | None:
        """The last finding as an equation about the value, if it is one about a multiple."""
        last = self.findings[-1] if self.findings else None
        if not isinstance(last, Equation) or last.premises:
            return None
        number = ratio(self._algebra, value, last.left)
        return None if number is None else replace(last.scaled(number), left=value, powers=None)

    def _case(self, conditions: list[Relation], goal: Relation, steps: list[Step]) -> Alternative:
        inner = Derivation(self._setting, [*self.facts.listed, *conditions], goal, steps)
        is_empty = inner.facts.are_contradictory and not inner.findings
        return Alternative([conditions], goal, inner.findings, is_empty=is_empty)

    def _split(self, step: Step) -> None:
        def case(conditions: list[Relation], steps: list[Step]) -> Alternative:
            return self._case(conditions, self._goal, steps)

        found = splits.alternatives(step, self._setting, self.facts, self._goal, case)
        is_settled_later = step is not self._steps[-1]
        if not is_settled_later or any(case.findings for case in found):
            self.findings.append(Alternatives(found, is_complete=True))

    def _show(self, step: Step) -> None:
        *given, goal = map(self._setting.scope.relation, (*step["given"], step["goal"]))
        case = self._case(given, goal, step["steps"])
        if given:
            last = self.findings[-1] if self.findings else None
            if not isinstance(last, Alternatives) or last.is_complete:
                self.findings.append(last := Alternatives([], is_complete=False))
            last.listed.append(case)
            return
        self.facts.add(goal)
        has_cases = any(isinstance(finding, Alternatives) for finding in case.findings)
        if not has_cases or self._is_the_goal(goal.value):
            self.findings += case.findings
            return
        shown, stand_ins = goal.value, {}
        if len(shown) > _LONGEST_UNNAMED:
            shown = self._lexicon.stand_in(self._lexicon.fresh("P"))
            stand_ins = {self._lexicon.place(shown): goal.value}
        promised = self._restated(goal.value, shown, goal.sign)
        self.findings.append(replace(promised, stand_ins=stand_ins, later=case.findings))

    def _restated(self, value: Value, shown: Value, sign: str) -> Equation:
        one = self._algebra.one
        addends = (Addend(fmpq(1), (shown,), one),) if shown else ()
        return Equation(value, one, addends, sign=sign, is_restated=True)

    def _multiply(self, step: Step) -> None:
        algebra, sign = self._algebra, step["sign"]
        keys = "known", "multiplier", "shown", "divisor"
        known, multiplier, shown, divisor = (self._value(step[key]) for key in keys)
        multiples = [(self._value(t), self._value(h)) for t, h in step["multiples"]]
        premises = [Relation(known, sign), Relation(multiplier), Relation(divisor, ">")]
        premises += [Relation(h, "=") for _, h in multiples]
        is_absurd = sign == ">" and not shown
        weak = Relation(shown, "=" if sign == "=" else ">=")
        is_plain = not is_absurd and self._at_first.imply(weak)
        unknown = self._unknown(premises, Relation(shown, sign))
        is_product = not multiples and divisor.is_one()
        last = None if unknown or is_product else self._last_as(known)
        only_shows_a_sign = is_product and algebra.fraction(known)[1].is_one()
        if last is not None:
            self.findings.pop()
        elif only_shows_a_sign or (is_plain and not self._is_the_goal(shown)):
            return
        else:
            last = replace(self._restated(known, known, sign), premises=unknown)
        last = last.multiplied([multiplier], algebra)
        added = ((algebra.multiply(t, last.divisor), h) for t, h in multiples)
        equation = replace(
            last,
            left=shown,
            divisor=algebra.multiply(last.divisor, divisor),
            multiples=(*last.multiples, *added),
            sign=sign,
        )
        self.findings.append(equation)

    def _power(self, step: Step) -> None:
        powers = PowerGap(
            self._value(step["greater"]), self._value(step["lesser"]), step["exponent"]
        )
        value = powers.value(self._algebra)
        premises = [Relation(value), *([] if powers.exponent % 2 else [Relation(powers.greater)])]
        if self._unknown(premises, Relation(powers.greater - powers.lesser)):
            return
        if powers.exponent == 1 or not value:  # It only repeats what is known, or says r ≥ r.
            return
        if last := self._last_as(value):
            self.findings[-1] = replace(last, powers=powers)
        self.findings.append(powers)

    def _means(self, step: Step) -> None:
        algebra = self._algebra
        weights = [fmpq(weight) for weight, _ in step["terms"]]
        rows = [exponents for _, exponents in step["terms"]]
        total = sum(weights, fmpq())
        if min(weights) <= 0 or any(len(row) != len(step["bases"]) for row in rows):
            raise Refused("a term of a mean is malformed")
        columns = zip(*rows, strict=True)
        mean = [int((sum(map(mul, weights, column), fmpq()) / total).floor()) for column in columns]
        values = self._named(step["bases"])
        shown, stand_ins = self._shown(values)

        def monomial(exponents: list[int]) -> Value:
            return algebra.product(map(algebra.power, shown.values(), exponents))

        terms = list(zip(weights, map(monomial, rows), strict=True))
        excess = algebra.add(m * weight for weight, m in terms) - monomial(mean) * total
        excess = algebra.substituted(excess, stand_ins)
        unknown = self._unknown(list(map(Relation, values.values())), Relation(excess))
        self.findings.append(Averaged(terms, monomial(mean), excess, stand_ins, unknown))

    def _named(self, trees: list[Tree]) -> dict[str, Value]:
        """The values of some trees, under the names that a statement nearby gives them, if any."""
        uses = (step["values"] for step in self._steps if step["rule"] == "statement")
        names = {str(tree): name for values in uses for name, tree in values.items()}
        found: dict[str, Value] = {}
        for tree in trees:
            name = names.get(str(tree), "")
            numbered = (f"v{k}" for k in itertools.count(1))
            name = next(x for x in itertools.chain([name], numbered) if x and x not in found)
            found[name] = self._value(tree)
            self._lexicon.suggest(name, found[name])
        return found

    def _lemma(self, step: Step) -> None:
        name, terms = step["name"], list(map(self._value, step["terms"]))
        premises, conclusions = LEMMAS[name][0](self._algebra, *terms)
        if self._unknown(premises, *conclusions):
            return
        if name in _ABOUT_ANGLES:
            self._recall(conclusions)
        elif name == "positive_sum" and (last := self._last_as(terms[1])):
            margin = Addend(fmpq(1), (last.divisor, terms[0]), self._algebra.one)
            addends = (*last.addends, margin)
            self.findings[-1] = replace(last, left=terms[0] + terms[1], addends=addends, sign=">")
        elif name == "equal":
            match self.findings[-2:]:
                case [PowerGap() as first, PowerGap() as second] if first[:2] == second[1::-1]:
                    self.findings[-2:] = [EqualRoots(first)]

    def _recall(self, conclusions: list[Relation]) -> None:
        """Add them to any that were recalled just before. If one is the goal, it is enough."""
        if self.findings and isinstance(last := self.findings[-1], Recalled):
            self.findings.pop()
            conclusions = last.conclusions + conclusions
        distinct = list({str(relation.value): relation for relation in conclusions}.values())
        enough = [relation for relation in distinct if self._is_the_goal(relation.value)]
        is_enough = bool(enough) and self._goal.sign == ">="
        self.findings.append(Recalled(enough if is_enough else distinct))

    def _statement(self, step: Step) -> None:
        algebra, lexicon = self._algebra, self._lexicon
        statement, values = self._setting.statements[step["index"]], self._setting.values(step)
        multipliers = list(map(self._value, step["multipliers"]))
        premises = [Relation(lexicon.evaluated(g, values)) for g in statement["inequalities"]]
        premises += [Relation(lexicon.evaluated(h, values), "=") for h in statement["equalities"]]
        premises += [Relation(multiplier, ">") for multiplier in multipliers]
        for name, value in values.items():
            lexicon.suggest(name, value)
        if "cases" in statement or "matrices" in statement or statement["rows"]:
            self.findings.append(Cited(statement, *self._shown(values), self._unknown(premises)))
            return
        total = lexicon.evaluated([*statement["polynomial"], *step["slack"]], values)
        total -= fmpq(statement["bound"])
        left = algebra.product([total, *map(algebra.reciprocal, multipliers)])
        sign = ">" if any(not powers for _, powers in step["slack"]) else ">="
        is_plain = statement["name"] == PLAIN_SIGN or self.facts.imply(Relation(left, sign))
        unknown = self._unknown(premises, Relation(left, sign))
        if is_plain and is_by_terms(statement) and not self._is_the_goal(left):
            return
        shown, stand_ins = self._shown(values)
        equation = equation_of(statement, shown, lexicon)
        spare = (lexicon.evaluated([term], shown) for term in step["slack"])
        slack = [Addend(fmpq(1), (value,), algebra.one) for value in spare]
        equation = replace(
            equation,
            left=left,
            divisor=algebra.product(multipliers),
            addends=(*equation.addends, *slack),
            sign=sign,
            stand_ins=stand_ins,
            premises=unknown,
        )
        if merged := self._as_a_multiple_of_the_last(equation):
            self.findings.pop()
        self.findings.append(merged or equation)

    def _as_a_multiple_of_the_last(self, product: Equation) -> Equation | None:
        """An equation with one addend, with the last finding in the place of one of its factors."""
        algebra = self._algebra
        if len(product.addends) != 1 or product.multiples or product.premises:
            return None
        ((weight, factors, base),) = product.addends
        for place, factor in enumerate(factors):
            last = self._last_as(algebra.substituted(factor, product.stand_ins))
            if last is None or last.later is not None:
                continue
            if any(last.stand_ins.get(j, x) != x for j, x in product.stand_ins.items()):
                continue
            others = (*factors[:place], *factors[place + 1 :], algebra.power(base, 2))
            merged = last.scaled(weight).multiplied(others, algebra)
            return replace(
                merged,
                left=product.left,
                divisor=algebra.multiply(last.divisor, product.divisor),
                sign=product.sign,
                stand_ins=last.stand_ins | product.stand_ins,
            )
        return None

    def _shown(self, values: dict[str, Value]) -> tuple[dict[str, Value], dict[int, Value]]:
        """What to write for each variable: a monomial itself, and a letter for a sum or a ratio."""
        shown, stand_ins = dict(values), {}
        for name, value in values.items():
            if len(value) > 1 or not self._algebra.fraction(value)[1].is_one():
                shown[name] = self._lexicon.stand_in(name)
                stand_ins[self._lexicon.place(shown[name])] = value
        return shown, stand_ins
