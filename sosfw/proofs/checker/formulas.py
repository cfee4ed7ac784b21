"""Conditions on points: relations joined by "and" and "or", and their division into cases."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from .algebra import KINKS, Algebra
from .atoms import Value
from .errors import Refused
from .facts import Relation
from .trees import Tree


@dataclass(frozen=True)
class Either:
    """At least one of some alternatives holds."""

    alternatives: list["Formula"]


Formula = list[Relation | Either]  # All of its items hold.

# What a symbol's declaration says: the factor of the symbol, and the sign of that product.
DECLARATIONS = {
    "positive": (1, ">"),
    "nonnegative": (1, ">="),
    "negative": (-1, ">"),
    "nonpositive": (-1, ">="),
    "nonzero": (1, "!="),
    "integer": (1, "integer"),
}
_COST_PER_CASE = 10**5  # operations on machine words, which limits the number of cases


def formula(tree: Tree, value: Callable[[Tree], Value], algebra: Algebra) -> Formula:
    """What the tree of a condition says, given the value of each expression in it."""
    match tree:
        case ["and", *items]:
            return [part for item in items for part in formula(item, value, algebra)]
        case ["or", *items]:
            return [Either([formula(item, value, algebra) for item in items])]
        case ["psd", matrix]:
            return [Relation(quadratic_form(matrix, value, algebra), "psd")]
    return [relation(tree, value)]


def relation(tree: Tree, value: Callable[[Tree], Value]) -> Relation:
    """What the tree of one comparison says."""
    sign, left, right = tree
    difference = value(left) - value(right)
    if sign in ("<=", "<"):
        return Relation(-difference, sign.replace("<", ">"))
    return Relation(difference, sign)


def declared(symbol: Value, words: Iterable[str]) -> Formula:
    """What a symbol's declarations, such as "positive", say of it."""
    meanings = (DECLARATIONS[word] for word in words)
    return [Relation(symbol * factor, sign) for factor, sign in meanings]


def closure(whole: Formula) -> Formula:
    """A weaker formula, with no strict sign in it."""
    found: Formula = []
    for item in whole:
        if isinstance(item, Either):
            found.append(Either([closure(part) for part in item.alternatives]))
        elif item.sign in (">=", ">", "="):
            found.append(Relation(item.value, ">=" if item.sign == ">" else item.sign))
    return found


def row(index: int, algebra: Algebra) -> Value:
    """The symbol y_i. A matrix P is read as y'Py, so it is PSD if that is never negative."""
    return algebra.symbol(("row", index))


def quadratic_form(matrix: Tree, value: Callable[[Tree], Value], algebra: Algebra) -> Value:
    """y'Py, for the tree of a matrix P."""
    _, _, *entries = matrix
    return algebra.add(
        algebra.multiply(value(entry), row(i, algebra) * row(j, algebra)) for i, j, entry in entries
    )


def conjuncts(whole: Formula, algebra: Algebra) -> list[Relation]:
    """Relations that together say the same as a formula with no alternatives."""
    found, pending = [], whole[::-1]
    while pending:
        item = pending.pop()
        if isinstance(item, Either):
            raise Refused("it has alternatives where one set of relations is needed")
        if parts := _without_a_kink(item, algebra):
            pending += parts
        else:
            found.append(item)
    return found


def cases(
    whole: Formula, goal: Relation, algebra: Algebra
) -> Iterator[tuple[list[Relation], Relation]]:
    """Sets of relations that cover the formula, each with what the goal says there.

    None has alternatives or kinks left. A kink gives way to each option, where that is greatest.
    """
    pending = [(whole, goal)]
    while pending:
        algebra.work.spend(_COST_PER_CASE)
        whole, goal = pending.pop()
        either = next((item for item in whole if isinstance(item, Either)), None)
        if either:
            others = [item for item in whole if item is not either]
            pending += [(others + alternative, goal) for alternative in either.alternatives]
            continue
        relations = conjuncts(whole, algebra)
        kinks = _kinks([relation.value for relation in (*relations, goal)], algebra)
        if not kinks:
            yield relations, goal
            continue
        outermost = max(kinks)
        options = algebra.options(outermost)
        for option in options:
            *resolved, resolved_goal = (
                replace(relation, value=algebra.substituted(relation.value, {outermost: option}))
                for relation in (*relations, goal)
            )
            guards = [Relation(option - other) for other in options if other != option]
            pending.append(([*resolved, *guards], resolved_goal))


def _kinks(values: list[Value], algebra: Algebra) -> list[int]:
    """The places of each abs and maximum in some values, at any depth."""
    if not any(atom.name in KINKS for atom in algebra.listed):
        return []
    return [place for place in algebra.all_places(values) if algebra.listed[place].name in KINKS]


def _without_a_kink(relation: Relation, algebra: Algebra) -> Formula:
    """Relations that together say the same, with one kink less, if there are such.

    An inequality that falls as a maximum rises holds exactly if it holds for each option. And a
    relation that is the same for each option needs only one.
    """
    value = relation.value
    for place in sorted(_kinks([value], algebra), reverse=True):
        images = [algebra.substituted(value, {place: option}) for option in algebra.options(place)]
        if all(image == images[0] for image in images):
            return [replace(relation, value=images[0])]
        is_nested = any(place in algebra.listed[j].inner for j in algebra.places(value))
        falls = not is_nested and algebra.sign(value.derivative(place)) == -1
        if falls and relation.sign in (">=", ">") and not relation.margins:
            return [replace(relation, value=image) for image in images]
    return []
