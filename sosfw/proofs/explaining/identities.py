"""The right side of an identity as a formula, and the reasons why it is not negative."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from flint import fmpq

from sosfw.polynomials.ring import content
from sosfw.proofs.checker.algebra import Algebra
from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Facts, Relation
from sosfw.proofs.checker.schema import Statement
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining.building import in_brackets, raised, sum_of, times
from sosfw.proofs.explaining.findings import Addend, Equation
from sosfw.proofs.explaining.lexicon import Lexicon
from sosfw.proofs.explaining.outline import Inline, Words, chain

# Both sides are multiplied by the weights' common denominator, if that is at most this.
_LARGEST_CLEARED = 16
# A factor with more terms than this is not written again to say that it is nonnegative.
_LONGEST_REPEATED = 8


def equation_of(statement: Statement, values: Mapping[str, Value], lexicon: Lexicon) -> Equation:
    """The identity of a statement about scalars, at some values of its variables."""

    def value(terms: Iterable[object]) -> Value:
        return lexicon.evaluated(terms, values)

    addends = tuple(
        Addend(
            fmpq(square["weight"]),
            tuple(value(statement["inequalities"][k]) for k in square["inequalities"]),
            value(square["polynomial"]),
        )
        for square in statement["squares"]
    )
    multiples = tuple(
        (value(multiple["polynomial"]), value(statement["equalities"][multiple["equality"]]))
        for multiple in statement["multiples"]
    )
    left = value(statement["polynomial"]) - fmpq(statement["bound"])
    return Equation(left, lexicon.algebra.one, addends, multiples)


def tidy(equation: Equation) -> Equation:
    """The same equation, in which each number stands in one place, and like multiples are added."""
    size = content(equation.divisor)
    equation = replace(equation.scaled(1 / size), divisor=equation.divisor / size)
    addends = [_with_one_number(a) for a in equation.addends if a.base and all(a.factors)]
    multiples: dict[str, tuple[Value, Value]] = {}
    for t, h in equation.multiples:
        size = content(h) * (-1 if h.leading_coefficient() < 0 else 1)
        earlier, _ = multiples.get(str(h / size), (0, h))
        multiples[str(h / size)] = earlier + t * size, h / size
    kept = tuple((t, h) for t, h in multiples.values() if t and h)
    return replace(equation, addends=tuple(addends), multiples=kept)


def without_small_denominators(equation: Equation) -> Equation:
    """With both sides multiplied by a small number, if that makes several weights whole."""
    denominator = math.lcm(*(int(addend.weight.q) for addend in equation.addends))
    is_alone = len(equation.addends) == 1 and equation.divisor.is_constant()
    if is_alone or denominator > _LARGEST_CLEARED:
        return equation
    return replace(equation.scaled(fmpq(denominator)), divisor=equation.divisor * denominator)


def _with_one_number(addend: Addend) -> Addend:
    weight, factors = addend.weight * content(addend.base) ** 2, []
    for factor in addend.factors:
        weight *= content(factor)
        if not (factor / content(factor)).is_one():
            factors.append(factor / content(factor))
    return Addend(weight, tuple(factors), addend.base / content(addend.base))


def grouped(equation: Equation, lexicon: Lexicon) -> list[Addend]:
    """The addends of a tidy equation, where the monomials that multiply one square are added up.

    So a·s² + b·s² is (a + b)·s². Those with nothing but monomials come last, each as one factor.
    """
    algebra = lexicon.algebra
    groups: dict[tuple[str, ...], tuple[list[Value], Value, list[Value]]] = {}
    monomials = algebra.zero
    for weight, factors, base in equation.addends:
        sums = [factor for factor in factors if len(factor) > 1]
        front = algebra.product(factor for factor in factors if len(factor) == 1) * weight
        if len(base) == 1:
            front, base = front * base**2, algebra.one
        if not sums and base.is_one():
            monomials += front
            continue
        base = -base if base.leading_coefficient() < 0 else base
        key = str(base), *sorted(map(str, sums))
        groups.setdefault(key, (sums, base, []))[2].append(front)
    found = [
        _with_one_number(Addend(fmpq(1), (algebra.add(fronts), *sums), base))
        for sums, base, fronts in groups.values()
    ]
    found.sort(key=lambda addend: _order(addend, lexicon))
    ring = monomials.context()
    terms = sorted(monomials.terms(), key=lambda term: (sum(term[0]), term[0]), reverse=True)
    return found + [Addend(fmpq(1), (ring.from_dict(dict([t])),), algebra.one) for t in terms]


def _order(addend: Addend, lexicon: Lexicon) -> tuple[int, int, list[int]]:
    """A key for addends: squares of a higher degree first, and then by their variables."""
    base = addend.base
    return -int(base.total_degree()), len(base), lexicon.algebra.places(base)


def right_side(equation: Equation, lexicon: Lexicon) -> Tree:
    """A sum that multiplies every addend stands once, in front of them all."""
    addends = grouped(equation, lexicon)
    shared = [g for g in addends[0].factors if len(g) > 1] if len(addends) > 1 else []
    shared = [g for g in shared if all(addend.factors.count(g) == 1 for addend in addends)]
    terms = []
    for weight, factors, base in addends:
        fronts = (_factor(g, lexicon) for g in factors if g not in shared)
        terms.append(times(weight, *fronts, raised(lexicon.tree(base), 2)))
    if shared:
        terms = [times(*(_factor(g, lexicon) for g in shared), sum_of(terms))]
    for t, h in equation.multiples:
        size = content(t) * (-1 if t.leading_coefficient() < 0 else 1)
        terms.append(times(size, lexicon.tree(t / size), lexicon.tree(h)))
    return sum_of(list(map(in_brackets, terms)) if len(terms) > 1 else terms)


def _factor(value: Value, lexicon: Lexicon) -> Tree:
    """A short hypothesis stays as it is, so that it is recognised. Anything else is factored."""
    is_plain = all(c > 0 for c in value.coeffs()) or _is_never_negative(value, lexicon.algebra)
    is_kept = len(value) <= _LONGEST_REPEATED and not is_plain
    return lexicon.tree(value) if is_kept else lexicon.factored(value)


def reasons(equation: Equation, lexicon: Lexicon) -> list[Words]:
    """What makes the right side nonnegative, but for the relations that always hold."""
    algebra = lexicon.algebra
    factors = {str(g): g for addend in equation.addends for g in addend.factors}.values()
    needed = [g for g in factors if not _is_never_negative(g, algebra)]
    needed.sort(key=lambda g: (len(g), algebra.places(g)))
    short = [g for g in needed if len(g) <= _LONGEST_REPEATED]
    found: list[Words] = [[Inline(tree)] for tree in _against_zero(short, ">=", lexicon)]
    if len(short) < len(needed):
        found.append(["each long factor is known not to be negative"])
    return found + zeros(equation, lexicon)


def _is_never_negative(value: Value, algebra: Algebra) -> bool:
    """Whether no term of it can be, or it is a square."""
    if Facts(algebra).imply(Relation(value)):
        return True
    number, factors = algebra.factors(value)
    return number > 0 and all(power % 2 == 0 for _, power in factors)


def zeros(equation: Equation, lexicon: Lexicon) -> list[Words]:
    values = (h for _, h in equation.multiples)
    return [[Inline(tree)] for tree in _against_zero(values, "=", lexicon)]


def _against_zero(values: Iterable[Value], sign: str, lexicon: Lexicon) -> Iterator[Tree]:
    return (chain(lexicon.tree(value), sign, "0") for value in values)
