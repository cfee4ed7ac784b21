"""Building trees with no needless 0 or 1, and putting terms in the order that people write."""

import itertools
from collections.abc import Sequence

from flint import fmpq

from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining.notation import factors_of, is_sum, summands

# A sum of at most so many terms does not begin with a minus sign, if it has a positive term.
_LONGEST_REORDERED = 4


def sum_of(terms: Sequence[Tree]) -> Tree:
    kept = [term for term in terms if term != "0"] or ["0"]
    return kept[0] if len(kept) == 1 else ["add", *kept]


def times(*factors: Tree | fmpq) -> Tree:
    """The product, with its numbers multiplied together."""
    number, others = fmpq(1), []
    trees = (str(factor) if isinstance(factor, fmpq) else factor for factor in factors)
    for factor in factors_of(["mul", *trees]):
        if isinstance(factor, str):
            number *= fmpq(factor)
        else:
            others.append(factor)
    if not number or not others:
        return str(number)
    kept = others if number == 1 else [str(number), *others]
    return kept[0] if len(kept) == 1 else ["mul", *kept]


def in_brackets(term: Tree) -> Tree:
    """A term that, if it is a sum, does not merge with the sum around it."""
    return ["mul", "1", term] if is_sum(term) else term


def raised(base: Tree, exponent: int) -> Tree:
    match base:
        case ["pow", inner, "-1"]:
            return ["pow", inner, str(-exponent)]
        case ["pow", str(number), str(root)]:
            power = fmpq(root) * exponent
            return str(fmpq(number) ** power.p) if power.q == 1 else ["pow", number, str(power)]
    return base if exponent == 1 or base == "1" else ["pow", base, str(exponent)]


def difference(left: Tree, right: Tree) -> Tree:
    return sum_of([left, times("-1", right)])


def plus_first(terms: list[Tree]) -> Tree:
    """The sum of some terms. If they are few, it begins with the positive ones: 1 - x."""
    if 0 < len(terms) <= _LONGEST_REORDERED and _is_negative(terms[0]):
        terms = sorted(terms, key=_is_negative)
    return sum_of(terms)


def without_repeats(sides: list[Tree]) -> list[Tree]:
    """Less each side of an equation that has the same terms as the one before it."""
    groups = itertools.groupby(sides, key=lambda side: sorted(map(str, summands(side))))
    return [next(group) for _, group in groups]


def _is_negative(term: Tree) -> bool:
    return any(isinstance(factor, str) and factor[0] == "-" for factor in factors_of(term))
