"""Confirm that the pieces of a translated domain hold all of the domain as it was typed.

A point drawn at random seldom lies in a domain, and never on its boundary. So relations are
compared by their values, and not by their signs. Each polynomial of a piece must have the value of

- a typed relation, on one branch of its `abs`, `Min` and `Max`;
- the difference of two such branches, which tells where one of them is taken; or
- a fact: the sign of a symbol, the definition of a stand-in, or the arc of an angle.

Then each way to meet the typed domain, as a set of its relations, must imply one of the pieces.
The relations that define stand-ins for roots and kinks are left to `standins.py`.

For example, |x| ≤ 1 becomes 1 - x ≥ 0 and 1 + x ≥ 0. At x = 0.7 the typed relation has the excess
0.3. The two polynomials are 0.3 and 1.7. Each is the value of a branch, and neither is below the
excess, so the typed relation is a *reason* for both. For |x| ≥ 1 the excess is -0.3. It is a reason
for the piece x - 1 ≥ 0 there, and not for -x - 1 ≥ 0, whose value is lower.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp
from flint import arb, fmpq

from sosfw import clock
from sosfw.polynomials import Polynomial
from sosfw.sos.model import Domain
from sosfw.sos.model.angles import Angle
from sosfw.sos.model.typed import Tree
from sosfw.sos.verify.faithful.standins import DefinedValues, without_definitions
from sosfw.sos.verify.faithful.values import KINKS, Sample, Valuation

# Which branch a kink takes depends on the point, so with kinks there are more: one at each of
# these binary scales.
_KINK_SCALES = (0, -3, 3, 10)

# Among the numbers of the typed relations, this one stands for what holds without any of them.
_TRUE = -1
# The typed relations, any one of which implies some relation of a piece at the test point.
_Reasons = set[int]


class _Unmatched(Exception):
    """A piece has a relation that nothing typed accounts for. The message says which."""


def domain_mismatch(
    where: Tree,
    parts: Sequence[Tree],
    domains: Sequence[Domain],
    draw: Callable[[int, int], Sample],
    expressions: Sequence[Tree] = (),
) -> str | None:
    """Return how the union of `domains` may miss a point of `where`, or None if it does not.

    `draw` makes a test point from a seed and a binary scale. `expressions` are the other typed
    trees, which must be defined on the domain too.
    """
    if not any(domains):
        return None
    relations: list[Tree] = []
    ways = _ways(where, relations)
    kinks = [_kinks(relation, parts) for relation in relations]
    has_definitions = any(domain.definitions for domain in domains)
    scales = _KINK_SCALES if any(kinks) or has_definitions else (0,)
    for seed, scale in enumerate(scales):
        sample = draw(seed, scale)
        typed = _TypedValues(relations, parts, kinks, sample)
        try:
            needs = [list(typed.needs(domain)) for domain in clock.watched(domains)]
        except _Unmatched as error:
            return str(error)
        if has_definitions:
            defined = DefinedValues([where, *expressions], parts, sample)
            needs = list(itertools.compress(needs, map(defined.hold_on, domains)))
        for way in clock.watched(ways):
            if not any(_implies(way, piece) for piece in needs):
                return (
                    "a part of the domain as typed lies in none of the pieces that were made of it"
                )
    return None


def _implies(way: frozenset[int], piece: list[_Reasons]) -> bool:
    """Whether a set of typed relations holds a reason for every relation of a piece."""
    return all(not way.isdisjoint(reasons) for reasons in piece)


def _ways(condition: Tree, relations: list[Tree]) -> list[frozenset[int]]:
    """Return the disjunctive normal form, as sets of places in `relations`, which this fills."""
    name, *parts = condition
    if name == "!=":
        return _ways(("or", (">", *parts), ("<", *parts)), relations)
    if name not in ("and", "or"):
        relations.append(condition)
        return [frozenset([_TRUE, len(relations) - 1])]
    each = [_ways(part, relations) for part in parts]
    if name == "or":
        return list(itertools.chain(*each))
    return [frozenset([_TRUE]).union(*choice) for choice in itertools.product(*each)]


def _kinks(tree: Tree, parts: Sequence[Tree], choice: Mapping[Tree, int] = {}) -> list[Tree]:
    """Return each distinct `abs`, `Min` and `Max`, before those inside it.

    Where an option was chosen, the others are passed over.
    """
    found: dict[Tree, None] = {}
    pending = [tree]
    seen_parts = set()
    while pending:
        node = pending.pop()
        if type(node) is not tuple:
            continue
        if node[0] == "part":
            if node not in seen_parts:
                seen_parts.add(node)
                pending.append(parts[node[1]])
        elif node[0] in KINKS:
            found[node] = None
            if node in choice:
                pending.append(_options(node)[choice[node]])
            else:
                pending += node[1:]
        else:
            pending += node
    return list(found)


def _options(kink: Tree) -> Sequence[Tree]:
    """Return the trees of the values that a kink may take. Those of abs(a) are a and -a."""
    name, first, *_ = kink
    return (first, ("mul", fmpq(-1), first)) if name == "abs" else kink[1:]


class _Branch(NamedTuple):
    """The value of a typed relation, with one option taken at each of its kinks.

    Or, with the relation `_TRUE`, the difference between two options of a kink.
    """

    value: arb
    relation: int


class _TypedValues:
    """The values of the typed relations at one test point, to look those of the pieces up in."""

    def __init__(
        self,
        relations: list[Tree],
        parts: Sequence[Tree],
        kinks: list[list[Tree]],
        sample: Sample,
    ) -> None:
        self._relations, self._parts, self._kinks, self._sample = relations, parts, kinks, sample
        valuation = Valuation(sample, parts)
        self._excesses = [valuation.excess(relation) for relation in clock.watched(relations)]
        self._branches = list(self._on_each_branch(sample, self._excesses))
        # By their nearest floats, as a domain may have thousands of relations.
        self._table: dict[float, list[_Branch]] = defaultdict(list)
        for branch in self._branches:
            self._table[float(branch.value)].append(branch)

    def _on_each_branch(self, sample: Sample, excesses: list[arb]) -> Iterator[_Branch]:
        """Yield the branches of all relations, in an order that is the same at every point."""
        for number, (relation, kinks) in enumerate(zip(self._relations, self._kinks, strict=True)):
            if not kinks:
                yield _Branch(excesses[number], number)
                continue
            for choice in self._choices(relation):
                yield _Branch(Valuation(sample, self._parts, choice).excess(relation), number)
            for kink in kinks:
                yield from self._between_options(sample, kink)

    def _between_options(self, sample: Sample, kink: Tree) -> Iterator[_Branch]:
        """Yield a - b and b - a for each two options of a kink, on each branch of theirs."""
        for a, b in itertools.combinations(_options(kink), 2):
            comparison = (">=", a, b)
            for choice in self._choices(comparison):
                difference = Valuation(sample, self._parts, choice).excess(comparison)
                yield _Branch(difference, _TRUE)
                yield _Branch(-difference, _TRUE)

    def _choices(self, relation: Tree) -> Iterator[dict[Tree, int]]:
        """Yield each way to take an option at every kink that the options taken lead to."""
        pending: list[dict[Tree, int]] = [{}]
        while pending:
            clock.watch()
            choice = pending.pop()
            kinks = _kinks(relation, self._parts, choice)
            undecided = [kink for kink in kinks if kink not in choice]
            if undecided:
                kink = undecided[0]
                pending += [choice | {kink: k} for k in range(len(_options(kink)))]
            else:
                yield choice

    def needs(self, domain: Domain) -> Iterator[_Reasons]:
        """Yield, for each relation of a piece, the typed relations that imply it here."""
        for angle in domain.angles:
            yield from self._for_bounds(angle)
        is_empty = any(angle.low > angle.high for angle in domain.angles)
        if is_empty:
            return
        self._require_reciprocals(domain)
        inequalities, equalities = without_definitions(domain)
        for g in inequalities[domain.implied :]:
            yield self._for_inequality(g, domain)
        for h in equalities:
            yield self._for_equality(h)
        for matrix in domain.matrices:
            yield self._for_matrix(matrix)

    def _for_matrix(self, matrix: Polynomial) -> _Reasons:
        """Return the typed relations that say that this matrix is PSD."""
        value = self._sample.value(matrix)
        found = [b for b in self._matches(value) if self._sign(b) == "psd"]
        _require_match(found, "a matrix")
        return {b.relation for b in found}

    def _for_inequality(self, g: Polynomial, domain: Domain) -> _Reasons:
        """Return the typed relations that imply g ≥ 0 here."""
        value = self._sample.value(g)
        if self._is_fact(g, value, domain):
            return {_TRUE}
        found = [b for b in self._matches(value) if self._sign(b) not in ("=", "psd")]
        if g.degree:  # A negative constant only makes its piece empty.
            _require_match(found, "an inequality")
        return {b.relation for b in found if not value < self._least(b)}

    def _for_equality(self, h: Polynomial) -> _Reasons:
        """Return the typed relations that imply h = 0 here."""
        value = self._sample.value(h)
        if value.contains(0):  # An identity, such as the definition of a stand-in.
            return {_TRUE}
        found = [b for b in self._matches(value) if self._sign(b) == "="]
        _require_match(found, "an equality")
        return {b.relation for b in found if abs(value).overlaps(abs(self._least(b)))}

    def _sign(self, branch: _Branch) -> str:
        """Return the kind of the branch's relation, as its tree names it."""
        return ">=" if branch.relation == _TRUE else self._relations[branch.relation][0]

    def _least(self, branch: _Branch) -> arb:
        """Return the value that a polynomial must reach, for the branch's relation to imply it."""
        return arb(0) if branch.relation == _TRUE else self._excesses[branch.relation]

    def _matches(self, value: arb) -> list[_Branch]:
        """Return the branches with this value. A wide ball may be filed under another float."""
        likely = self._table.get(float(value), ())
        found = [branch for branch in likely if branch.value.overlaps(value)]
        if found:
            return found
        return [branch for branch in self._branches if branch.value.overlaps(value)]

    def _is_fact(self, g: Polynomial, value: arb, domain: Domain) -> bool:
        """Whether g ≥ 0 whatever the typed relations say, given the bounds on the angles."""
        if not g.degree:
            return not value < 0
        if g.degree > 1 or not (domain.signs or domain.angles):
            return False
        used = {g.variables[j] for j in g.used}
        if any(used <= {a.sin, a.cos} and _holds_on_arc(g, a) for a in domain.angles):
            return True
        declared = (x for x in used if x.is_nonnegative or x.is_nonpositive)
        return any(value.overlaps(abs(self._sample[x])) for x in declared)

    def _for_bounds(self, angle: Angle) -> Iterator[_Reasons]:
        """Yield the reasons for each finite bound on an angle, unless it is a declared sign."""
        x = angle.symbol
        if angle.low.is_finite and not (angle.low == 0 and x.is_nonnegative):
            yield self._for_bound(x, angle.low, side=1)
        if angle.high.is_finite and not (angle.high == 0 and x.is_nonpositive):
            yield self._for_bound(x, angle.high, side=-1)

    def _for_bound(self, x: sp.Symbol, end: sp.Expr, side: int) -> _Reasons:
        """Return the typed relations that are 0 at x = end, with the sign of side·(x - end)."""
        place = self._sample.evaluated(end)
        inward = side * (self._sample[x] - place)
        at_end = self._sample.moved({x: place})
        excesses = list(map(Valuation(at_end, self._parts).excess, self._relations))
        reasons = set()
        for here, there in zip(self._branches, self._on_each_branch(at_end, excesses), strict=True):
            vanishes = there.value.is_finite() and there.value.contains(0)
            if vanishes and here.value * inward > 0 and not here.value < self._least(here):
                reasons.add(here.relation)
        return reasons

    def _require_reciprocals(self, domain: Domain) -> None:
        """Require that the sign and the cap of each 1/Q follow from the floors of Q's factors.

        Each floor has passed the gate separately.
        """
        values = [self._sample.value(g) for g in domain.inequalities[: domain.implied]]
        for record in domain.denominators:
            # For each factor q with the floor ε, the inequality k is q - ε, and the next is q.
            size = math.prod((values[k + 1] for k in record.factors), start=arb(1))
            floor = math.prod((values[k + 1] - values[k] for k in record.factors), start=arb(1))
            reciprocal = values[record.sign]
            is_capped = record.cap is None or values[record.cap].overlaps(1 - floor * reciprocal)
            if not ((size * reciprocal).overlaps(arb(1)) and is_capped):
                raise _Unmatched("the bounds on a quotient do not follow from its denominator's")


def _require_match(found: list[_Branch], what: str) -> None:
    if not found:
        raise _Unmatched(f"the domain has {what} that is none of those that were typed")


def _holds_on_arc(g: Polynomial, angle: Angle) -> bool:
    """Whether g = a·cos t + b·sin t + c is nonnegative between the angle's bounds."""
    sample = Sample()

    def value(t: arb) -> arb:
        sample[angle.sin], sample[angle.cos] = t.sin_cos()
        return sample.value(g)

    # At 0, π/2 and π, g is a + c, b + c and c - a. It is lowest in the direction of -(a, b).
    front, side, back = (value(arb.pi() * quarters / 2) for quarters in (0, 1, 2))
    a = (front - back) / 2
    b = side - (front + back) / 2
    lowest = arb.atan2(-b.mid(), -a.mid())
    if not (angle.low.is_finite and angle.high.is_finite):
        return not value(lowest) < 0
    low, high = (sample.evaluated(angle.frequency * end) for end in (angle.low, angle.high))
    turn = 2 * arb.pi()
    lowest += turn * ((low - lowest) / turn).mid().ceil()  # Now it is the first from `low` on.
    candidates = [low, high, lowest] if lowest < high else [low, high]
    return not any(value(t) < 0 for t in candidates)
