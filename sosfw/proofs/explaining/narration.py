"""The findings of a claim in words, as a competition's solution would put them."""

import itertools
from dataclasses import replace
from typing import NamedTuple

from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Relation
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining import identities
from sosfw.proofs.explaining.building import difference, raised, sum_of, times, without_repeats
from sosfw.proofs.explaining.findings import (
    Alternative,
    Alternatives,
    Averaged,
    Cited,
    EqualRoots,
    Equation,
    Found,
    PowerGap,
    Recalled,
    quotient,
    ratio,
)
from sosfw.proofs.explaining.lexicon import Lexicon
from sosfw.proofs.explaining.notation import is_sum, summands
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
from sosfw.proofs.explaining.setting import facts_of
from sosfw.proofs.explaining.statements import Account

# The left side is also shown multiplied out, as a step for the reader, if it has at most so many
# terms then.
_LONGEST_EXPANDED = 16
# Of the cases that follow by symmetry, at most so many are named.
_MOST_MIRRORED = 5
_QUALITIES = {">=": "nonnegative", ">": "positive", "=": "0"}
_ROOTS = {2: "square roots", 3: "cube roots"}
_POWERS = {2: "squares", 3: "cubes"}


class Aim(NamedTuple):
    """The value whose sign is being shown, and how the reader knows it."""

    value: Value
    tree: Tree


class Narrator:
    def __init__(self, lexicon: Lexicon) -> None:
        self._lexicon, self._algebra = lexicon, lexicon.algebra
        self._solved: list[Value] = []  # each is 0, and says what a root is equal to
        self._put: dict[int, Value] = {}  # the stand-ins that the present case has introduced

    def told(self, findings: list[Found], aim: Aim) -> Outline:
        found: Outline = []
        for last, finding in itertools.pairwise([None, *findings]):
            match finding:
                case Equation():
                    found += self._provided(finding.premises, self._equation(finding, aim))
                case Cited(statement, values, stand_ins, premises):
                    argument = Account(statement, values, self._lexicon).argument()
                    found += self._provided(premises, self._putting(stand_ins) + argument)
                case PowerGap():
                    is_prepared = isinstance(last, Equation) and last.powers == finding
                    found += self._roots(finding, is_prepared)
                case EqualRoots(powers):
                    found += self._equal_roots(powers)
                case Averaged():
                    is_listed = isinstance(last, Averaged) and not last.premises
                    found += self._provided(finding.premises, self._means(finding, is_listed))
                case Recalled(conclusions):
                    found.append(say("The usual bounds on the sine and the cosine give"))
                    found += [Displayed(self._against_zero(r)) for r in conclusions]
                case Alternatives():
                    found += self._cases(finding, aim)
        return found

    def _provided(self, premises: tuple[Relation, ...], passages: Outline) -> Outline:
        if not premises:
            return passages
        self._put = {}
        conditions = listed(list(map(self._lexicon.comparison, premises)))
        return [Section(["Where ", *conditions, ":"], passages)]

    def _against_zero(self, relation: Relation) -> Tree:
        return chain(self._lexicon.tree(relation.value), relation.sign, "0")

    def _putting(self, stand_ins: dict[int, Value]) -> Outline:
        stand_ins = {j: x for j, x in stand_ins.items() if self._put.get(j) != x}
        self._put |= stand_ins
        tree, variable = self._lexicon.tree, self._algebra.variable
        equations = [chain(tree(variable(j)), "=", tree(value)) for j, value in stand_ins.items()]
        if max(map(len, stand_ins.values()), default=0) > _LONGEST_EXPANDED // 2:
            return [say("Put"), *map(Displayed, equations)]
        return [say("Put ", *listed(equations), ".")] if equations else []

    def _means(self, averaged: Averaged, is_listed: bool) -> Outline:
        """With `is_listed`, it comes just after another, and can share its sentence."""
        tree = self._lexicon.tree
        left = sum_of([times(weight, tree(m)) for weight, m in averaged.terms])
        total = sum(weight for weight, _ in averaged.terms)
        inequality = Displayed(chain(left, ">=", times(total, tree(averaged.mean))))
        putting = self._putting(averaged.stand_ins)
        if is_listed and not putting and not averaged.premises:
            return [inequality]
        return [*putting, say("By the AM-GM inequality,"), inequality]

    # Identities.

    def _equation(self, equation: Equation, aim: Aim) -> Outline:
        equation, left, is_aim = self._with_its_left(identities.tidy(equation), aim)
        used = [h for _, h in equation.multiples if self._is_a_definition(h, equation)]
        kept = tuple((t, h) for t, h in equation.multiples if h not in used)
        equation = replace(equation, multiples=kept)
        if short := self._in_a_few_words(equation, left):
            return short
        equation = identities.without_small_denominators(equation)
        found = self._putting(equation.stand_ins)
        sides = [times(self._lexicon.factored(equation.divisor), left)]
        sides += self._expanded(equation, left)
        sides.append(identities.right_side(equation, self._lexicon))
        if len(distinct := without_repeats(sides)) > 1:
            found.append(say(*self._lead(equation, used, is_first=not found)))
            found.append(Displayed(chain(*_between(distinct, "="))))
        if equation.later is not None:
            return found + self._deferred(equation, equation.later)
        subject: Words = ["The right side"] if len(distinct) > 1 else [Inline(sides[0])]
        return [*found, say(*subject, *self._verdict(equation, None if is_aim else left))]

    def _in_a_few_words(self, equation: Equation, left: Tree) -> Outline:
        """An equation that is a mere division, or that puts 0 for some variables. Otherwise []."""
        if not equation.is_restated or equation.later is not None:
            return []
        if not equation.multiples and not equation.divisor.is_constant():
            divisor = Inline(self._lexicon.factored(equation.divisor))
            lead = say("Divide by ", divisor, ", which is positive, to get")
            return [lead, Displayed(chain(left, equation.sign, "0"))]
        if not equation.addends and all(len(h) == 1 for _, h in equation.multiples):
            return [say("Here ", Inline(chain(left, "=", "0")), ".")]
        return []

    def _with_its_left(self, equation: Equation, aim: Aim) -> tuple[Equation, Tree, bool]:
        """The equation, how to write its `left`, and whether that is the aim."""
        if equation.powers is not None:
            return equation, difference(*self._powers(equation.powers)), False
        factor = quotient(self._algebra, equation.left, aim.value) if equation.left else None
        if factor is not None and not factor.is_constant():
            return equation, times(self._lexicon.factored(factor), aim.tree), False
        if factor is not None and (number := factor.leading_coefficient()) > 0:
            return replace(equation.scaled(1 / number), left=aim.value), aim.tree, True
        is_long = len(equation.left) > _LONGEST_EXPANDED
        written = self._lexicon.factored if is_long else self._lexicon.tree
        return equation, written(equation.left), False

    def _is_a_definition(self, h: Value, equation: Equation) -> bool:
        """Whether h = 0 only says what a root is, or that sin² + cos² = 1."""
        h = self._algebra.substituted(h, equation.stand_ins)
        return self._is_solved(h) or self._algebra.is_zero(h)

    def _is_solved(self, h: Value) -> bool:
        return any(quotient(self._algebra, h, zero) is not None for zero in self._solved)

    def _expanded(self, equation: Equation, left: Tree) -> list[Tree]:
        """The left side multiplied out, if that is short and helps."""
        if equation.stand_ins or equation.multiples or equation.is_restated:
            return []
        algebra = self._algebra
        addends = identities.grouped(equation, self._lexicon)
        total = algebra.add(algebra.product([*gs, s, s]) * weight for weight, gs, s in addends)
        is_by_terms = all(base.is_one() for _, _, base in addends)
        is_multiplied_out = not any(map(_has_a_sum, summands(left)))
        has_work = not is_multiplied_out or not equation.divisor.is_constant()
        is_helpful = has_work and not is_by_terms and len(total) <= _LONGEST_EXPANDED
        return [self._lexicon.tree(total)] if is_helpful else []

    def _lead(self, equation: Equation, used: list[Value], is_first: bool) -> Words:
        worth_saying = (h for h in used if self._algebra.ball(h) is None and not self._is_solved(h))
        using = listed([self._lexicon.comparison(Relation(h, "=")) for h in worth_saying])
        if not equation.divisor.is_constant():
            divisor = self._lexicon.factored(equation.divisor)
            also = [", and use ", *using] if using else []
            return ["Multiply by ", Inline(divisor), ", which is positive", *also, ":"]
        if using:
            return ["With ", *using, ", we have"]
        return ["We have" if is_first else "Then"]

    def _verdict(self, equation: Equation, left: Tree | None) -> Words:
        """What follows the subject of the sentence after an identity."""
        reasons = identities.reasons(equation, self._lexicon)
        if equation.sign == "=" or not equation.addends:
            quality, reasons = "0", identities.zeros(equation, self._lexicon)
        else:
            quality = _QUALITIES[equation.sign]
        if equation.is_restated and equation.sign != ">=":
            reasons = self._known_sign(equation) + identities.zeros(equation, self._lexicon)
        words: Words = [f" is {quality}", *([", since ", *joined(reasons)] if reasons else []), "."]
        if facts_of(self._algebra, [Relation(equation.left, equation.sign)]).are_contradictory:
            return [*words, " That is absurd, so this case does not occur."]
        if left is not None and not equation.divisor.is_constant():
            words += [" So ", Inline(chain(left, equation.sign, "0")), "."]
        return words

    def _known_sign(self, restated: Equation) -> list[Words]:
        """The sign of the one known value on the right side, if the multiples stand beside it."""
        if len(restated.addends) != 1 or not restated.multiples:
            return []
        ((_, factors, base),) = restated.addends
        if not factors or not base.is_one():
            return []
        known = times(*map(self._lexicon.tree, factors))
        return [[Inline(chain(known, restated.sign, "0"))]]

    def _deferred(self, equation: Equation, later: list[Found]) -> Outline:
        """The sentence that says what is left to show, and the findings that show it."""
        shown = equation.addends[0].factors[0]
        tree = self._lexicon.tree(shown)
        zeros = identities.zeros(equation, self._lexicon)
        lead: Words = ["As ", *joined(zeros), ", it"] if zeros else ["It"]
        target = Inline(chain(tree, equation.sign, "0"))
        aim = Aim(self._algebra.substituted(shown, equation.stand_ins), tree)
        return [say(*lead, " remains to show that ", target, "."), *self.told(later, aim)]

    # Roots.

    def _powers(self, powers: PowerGap) -> list[Tree]:
        """Both powers. That of a constant or of a monomial is worked out."""
        found = []
        for side in (powers.greater, powers.lesser):
            power = self._algebra.power(side, powers.exponent)
            if self._algebra.ball(side) is not None:
                found.append(self._lexicon.tree(self._algebra.reduced(power)))
            elif len(side) == 1:
                found.append(self._lexicon.tree(power))
            else:
                found.append(raised(self._lexicon.tree(side), powers.exponent))
        return found

    def _roots(self, powers: PowerGap, is_prepared: bool) -> Outline:
        """With `is_prepared`, the difference of the powers has just been shown."""
        greater, lesser = map(self._lexicon.tree, (powers.greater, powers.lesser))
        roots = _ROOTS.get(powers.exponent, f"roots of degree {powers.exponent}")
        needs_sign = powers.exponent % 2 == 0 and self._algebra.ball(powers.greater) is None
        since: Words = [", as ", Inline(chain(greater, ">=", "0"))] if needs_sign else []
        high, low = self._powers(powers)
        of: Words = [] if is_prepared else [" in ", Inline(chain(high, ">=", low))]
        return [say(f"Take {roots}", *of, *since, ":"), Displayed(chain(greater, ">=", lesser))]

    def _equal_roots(self, powers: PowerGap) -> Outline:
        sides = powers.greater, powers.lesser
        if any(side.total_degree() == 1 for side in sides):
            self._solved.append(powers.greater - powers.lesser)
        first, second = map(self._lexicon.tree, sorted(sides, key=lambda side: side.is_constant()))
        name = _POWERS.get(powers.exponent, f"powers with the exponent {powers.exponent}")
        signs = "" if powers.exponent % 2 else " and neither is negative"
        equality = Inline(chain(first, "=", second))
        return [say("Then ", equality, f", as the {name} of both sides are equal{signs}.")]

    # Cases.

    def _cases(self, alternatives: Alternatives, aim: Aim) -> Outline:
        cases = sorted(alternatives.listed, key=lambda case: len(case.conditions) > 1)
        found: Outline = []
        for case in cases:
            is_the_rest = alternatives.is_complete and case is cases[-1] and len(cases) > 1
            if is_the_rest and len(case.conditions) > 1 and not any(c.mirrored for c in cases):
                heading: Words = ["Otherwise:"]
            else:
                heading = ["Case ", *self._any_of(case.conditions, "or"), ":"]
            self._put = {}
            found.append(Section(heading, self._case(case, aim)))
        self._put = {}
        if mirrored := [conditions for case in cases for conditions in case.mirrored]:
            named = self._any_of(mirrored, "and") if len(mirrored) <= _MOST_MIRRORED else []
            subject = "The case " if len(mirrored) == 1 else "The cases "
            words = [subject, *named] if named else [f"The other {len(mirrored)} cases"]
            verb = "follows" if len(mirrored) == 1 else "follow"
            found.append(say(*words, f" {verb} by symmetry, with the variables permuted."))
        return found

    def _case(self, case: Alternative, aim: Aim) -> Outline:
        if case.is_empty:
            return [say("This contradicts the hypotheses.")]
        is_new = ratio(self._algebra, case.goal.value, aim.value) is None
        if is_new:
            aim = Aim(case.goal.value, self._lexicon.tree(case.goal.value))
        target = Inline(chain(aim.tree, case.goal.sign, "0"))
        if not case.findings and not aim.value:
            return [say("Here the two sides are equal.")]
        if not case.findings:
            return [say("Here we need ", target, ", which is plain.")]
        lead: Outline = [say("Here we need ", target, ".")] if is_new else []
        return lead + self.told(case.findings, aim)

    def _any_of(self, cases: list[list[Relation]], conjunction: str) -> Words:
        phrases = [self._conditions(conditions) for conditions in cases]
        if len(phrases) > 1:
            phrases = [["(", *phrase, ")"] if len(phrase) > 1 else phrase for phrase in phrases]
        return joined(phrases, conjunction)

    def _conditions(self, conditions: list[Relation]) -> Words:
        comparisons = list(map(self._lexicon.comparison, conditions))
        order = _as_one_order(comparisons)
        return listed(comparisons) if order is None else [Inline(order)]


def _as_one_order(comparisons: list[Tree]) -> Tree | None:
    """Comparisons of symbols as one chain, such as a >= c > b, if they say just that."""
    signs = {}
    for _, left, sign, right in comparisons:
        if left[0] != "symbol" or right[0] != "symbol" or sign not in (">=", ">"):
            return None
        signs[left[1], right[1]] = sign
    rest, order = {name for pair in signs for name in pair}, []
    while rest:
        greatest = [name for name in rest if not any((other, name) in signs for other in rest)]
        if len(greatest) != 1:
            return None
        order += greatest
        rest -= set(greatest)
    links = [signs[pair] for pair in itertools.pairwise(order)]
    for (high, low), sign in signs.items():
        if sign == ">" and sign not in links[order.index(high) : order.index(low)]:
            return None
    items: list[Tree] = [["symbol", order[0]]]
    for sign, name in zip(links, order[1:], strict=True):
        items += [sign, ["symbol", name]]
    return chain(*items)


def _has_a_sum(tree: Tree) -> bool:
    return not isinstance(tree, str) and (is_sum(tree) or any(map(_has_a_sum, tree[1:])))


def _between(sides: list[Tree], sign: str) -> list[Tree]:
    return [item for side in sides for item in (sign, side)][1:]
