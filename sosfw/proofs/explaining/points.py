"""A few simple points at which a claim holds with equality. Each is confirmed exactly."""

import itertools
from collections.abc import Iterator
from typing import Any

from flint import fmpq, fmpq_poly

from sosfw.proofs.checker import formulas
from sosfw.proofs.checker.algebra import Algebra
from sosfw.proofs.checker.atoms import OutOfRoom, Value
from sosfw.proofs.checker.errors import Refused, Work
from sosfw.proofs.checker.facts import Facts, Relation
from sosfw.proofs.checker.rules import Scope
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining.building import sum_of, times
from sosfw.proofs.explaining.lexicon import Lexicon
from sosfw.proofs.explaining.outline import chain
from sosfw.proofs.explaining.setting import Setting

Direction = tuple[int, ...]

# Points are looked for on rays whose directions have these entries, and on so many rays.
_ENTRIES = (1, 0, -1, 2)
_MOST_RAYS = 64
# So many points are named.
_MOST_POINTS = 3
# An angle is tried at the multiples of π over this, up to a whole turn.
_PARTS_OF_PI = 12
# The atoms and the operations on machine words for the claim at one point.
_ROOM = 16
_WORK = 10**6
# No more symbols than this are looked at.
_MOST_SYMBOLS = 8
# A polynomial of a higher degree is not factored, as that is done once for each ray.
_HIGHEST_DEGREE = 40


def tight_points(setting: Setting) -> list[list[Tree]]:
    """Each as equations such as a = b = 1 and c = 0. No two only differ in order or in scale."""
    names = list(setting.symbols)
    if not 0 < len(names) <= _MOST_SYMBOLS:
        return []
    found: list[list[Tree]] = []
    seen: set[Direction] = set()
    for direction in _directions(len(names)):
        if (kind := tuple(sorted(direction))) in seen:
            continue
        for scale in _scales(setting, direction):
            point = {name: times(str(k), scale) for name, k in zip(names, direction, strict=True)}
            if (equations := _if_tight(setting.claim, point)) and equations not in found:
                found.append(equations)
                seen.add(kind)
                break
        if len(found) == _MOST_POINTS:
            break
    return found


def _directions(count: int) -> list[Direction]:
    """The simplest first, and the origin last. None is a multiple of another."""

    def complexity(direction: Direction) -> list[int]:
        return sorted(map(_ENTRIES.index, direction), reverse=True)

    entries = _ENTRIES if len(_ENTRIES) ** count <= _MOST_RAYS * len(_ENTRIES) else _ENTRIES[:2]
    rays = (d for d in itertools.product(entries, repeat=count) if 1 in d)
    return [*sorted(rays, key=complexity)[:_MOST_RAYS], (0,) * count]


def _scales(setting: Setting, direction: Direction) -> Iterator[Tree]:
    """Yield the multiples of a direction at which an equality, or else the goal, may be 0."""
    equalities = [h.value for h in setting.hypotheses if h.sign == "="]
    for value in (*equalities, setting.goal.value):
        if along := _along(setting, value, direction):
            yield from _roots(along)
            return
    yield "1"
    has_angles = any(atom.name in ("sin", "cos") for atom in setting.algebra.listed)
    if has_angles and set(direction) == {1}:
        yield from (times(fmpq(k, _PARTS_OF_PI), ["pi"]) for k in range(1, 2 * _PARTS_OF_PI))


def _along(setting: Setting, value: Value, direction: Direction) -> fmpq_poly | None:
    """The numerator of a value at t · direction, if it is a polynomial in t."""
    algebra = setting.algebra
    entries = dict(
        zip(map(setting.lexicon.place, setting.symbols.values()), direction, strict=True)
    )
    numerator, _ = algebra.fraction(value)
    is_in_symbols = entries.keys() >= set(algebra.places(numerator))
    if not is_in_symbols or numerator.total_degree() > _HIGHEST_DEGREE:
        return None
    found = fmpq_poly()
    for coefficient, powers in algebra.terms(numerator):
        for place, power in powers.items():
            coefficient *= entries[place] ** power
        found[sum(powers.values())] += coefficient
    return found


def _roots(p: fmpq_poly) -> Iterator[Tree]:
    """Yield the real roots of the linear and quadratic factors, other than 0."""
    factors = [factor.coeffs() for factor, _ in p.factor()[1]]
    rational = [-c[0] / c[1] for c in factors if len(c) == 2 and c[0]]
    yield from map(str, sorted(rational, reverse=True))
    for c, b, a in (coefficients for coefficients in factors if len(coefficients) == 3):
        if (discriminant := b * b - 4 * a * c) > 0:
            root = ["pow", str(discriminant), "1/2"]
            for side in (1, -1):
                yield sum_of([str(-b / (2 * a)), times(side / (2 * a), root)])


def _if_tight(claim: dict[str, Any], point: dict[str, Tree]) -> list[Tree] | None:
    """The point's equations, if it lies in the domain and both sides are equal there."""
    algebra = Algebra(_ROOM, Work(_WORK))
    try:
        values = {name: Scope(algebra, {}, []).value(tree) for name, tree in point.items()}
        scope = Scope(algebra, values, claim["parts"])
        if not algebra.is_zero(scope.relation(claim["conclusion"]).value):
            return None
        domain = scope.formula(claim["where"])
        for name, words in claim["symbols"].items():
            domain += formulas.declared(values[name], words)
        if not _holds([*domain, *scope.conditions], Facts(algebra)):
            return None
    except (Refused, OutOfRoom):
        return None
    lexicon, rows = Lexicon(algebra, ()), dict[str, list[Tree]]()
    for name, value in values.items():
        rows.setdefault(str(value), [lexicon.tree(value)])[-1:-1] = [["symbol", name], "="]
    return [chain(*row) for row in rows.values()]


def _holds(formula: formulas.Formula, facts: Facts) -> bool:
    return all(
        facts.imply(item)
        if isinstance(item, Relation)
        else any(_holds(option, facts) for option in item.alternatives)
        for item in formula
    )
