"""What must be shown for each kind of claim about a dynamical system.

A function is *definite* on a set if it is positive there except at the equilibrium, as a margin in
each state shows. For a state that counts up to whole turns, the margin is in cos x - 1. With a
uniform margin the sublevel sets are compact. Parameters stay in a bounded part of their set.

    stable, asymptotic   V is definite within the limits, and -V' is nonnegative or definite
    attracted            V is definite. Where V ≤ level, so is -V', and the limits hold
    safe                 each B ≤ 0 on the initial set, with B' ≤ -rate·B where the earlier B ≤ 0.
                         The last B is positive on what those leave of the unsafe set

For a relation g ≥ 0 of an invariant set, g' ≥ 0 where g = 0 would not do: think of g = -x². But the
argument is *robust*: where its hypotheses fail by at most ε, it still gives g' ≥ -Cε. So a
trajectory's distance from the set grows at most in proportion to that distance, and by Gronwall's
inequality it stays 0. That holds for identities, lemmas, means and cases, as all hypotheses are
closed, and all terms are Lipschitz. It holds for `multiply`, whose divisor is continuous and
positive on the closed set, and so for any `show` that is made of such steps.
"""

from collections.abc import Sequence
from typing import Any

from flint import fmpq

from . import formulas
from .algebra import Algebra
from .atoms import Value
from .errors import Refused
from .facts import Relation
from .formulas import Either, Formula
from .system import TypedSystem
from .trees import Tree

Claim = dict[str, Any]


def check_stability(claim: Claim, statements: Sequence[Any], algebra: Algebra) -> None:
    """Raise `Refused` unless a claim of the kind "stable", "asymptotic" or "attracted" follows."""
    system = TypedSystem(claim, statements, algebra)
    _require_equilibrium(claim, system)
    distances = _distances(claim, system)
    V = system.function(claim["function"])
    invariant = system.condition(["and", *claim["invariant"]])
    limits = system.condition(claim["limits"])
    is_region = claim["kind"] == "attracted"

    positive = Relation(V, margins=distances, is_uniform=True)
    domain = invariant if is_region else invariant + limits
    system.require(positive, domain, "that V is definite")
    if is_region:
        moving = system.moving_in(_sublevel_set(claim, system, V, invariant))
        for limit in formulas.conjuncts(limits, algebra):
            system.require(limit, moving, "that the limits hold in the region")
    else:
        moving = system.moving_in(domain)
    margins = () if claim["kind"] == "stable" else distances
    for change in system.changes(claim["function"]):
        system.require(Relation(-change, margins=margins), moving, "that V decreases")
    for relation in claim["invariant"]:
        _require_invariant(relation, system, moving)


def check_safety(claim: Claim, statements: Sequence[Any], algebra: Algebra) -> None:
    """Raise `Refused` unless a claim of the kind "safe" follows."""
    system = TypedSystem(claim, statements, algebra)
    initial, unsafe = system.condition(claim["initial"]), system.condition(claim["unsafe"])
    domain = system.condition(claim["limits"])
    for barrier in claim["barriers"]:
        B, rate = system.function(barrier["function"]), system.function(barrier["rate"])
        system.require(Relation(-B), domain + initial, "that B <= 0 on the initial set")
        moving = system.moving_in(domain)
        if system.is_discrete:
            system.require(Relation(1 - rate), moving, "that the rate is at most 1")
        for change in system.changes(barrier["function"]):
            spare = -change - algebra.multiply(rate, B)
            system.require(Relation(spare), moving, "that B stays at most 0")
        if barrier is claim["barriers"][-1]:
            system.require(Relation(B, ">"), domain + unsafe, "that B > 0 on the unsafe set")
        domain = [*domain, Relation(-B)]


def _require_equilibrium(claim: Claim, system: TypedSystem) -> None:
    """V is 0 at the origin, which lies in the invariant set and strictly within the limits.

    In continuous time it follows that the fields rest there, as V could not decrease otherwise.
    """
    algebra, origin = system.algebra, system.origin
    if not algebra.is_zero(system.function(claim["function"], origin)):
        raise Refused("V is not 0 at the equilibrium")
    for relation in claim["invariant"]:
        if not algebra.is_zero(system.function(_difference(relation), origin)):
            raise Refused("the equilibrium is not on the boundary of its invariant set")
    for limit in system.condition(claim["limits"], origin):
        if isinstance(limit, Either) or limit.sign not in (">=", ">"):
            raise Refused("one of its limits is no inequality")
        if algebra.sign(limit.value) != 1:
            raise Refused("the equilibrium is not strictly within its limits")
    if not system.is_discrete:
        return
    fields, _ = system.typed_fields(origin)
    for field in fields:
        if not all(algebra.is_zero(f - x) for f, x in zip(field, origin, strict=True)):
            raise Refused("its dynamics do not rest at the equilibrium")


def _distances(claim: Claim, system: TypedSystem) -> tuple[Value, ...]:
    """Values that are all 0 only at the equilibrium, up to whole turns of the periodic states."""
    found = []
    for index, (name, x) in enumerate(zip(claim["states"], system.deviations, strict=True)):
        if name in claim["periodic"]:
            _require_periodic(claim, system, index)
            x = system.algebra.call("cos", x) - 1
        found.append(x)
    return tuple(found)


def _require_periodic(claim: Claim, system: TypedSystem, index: int) -> None:
    """A whole turn of one state changes neither the fields, nor V, nor the sets."""
    algebra = system.algebra
    turned = list(system.states)
    turned[index] = turned[index] + 2 * algebra.pi()

    def values(point: list[Value]) -> list[Value]:
        fields, conditions = system.typed_fields(point)
        sets = system.condition(["and", claim["limits"], *claim["invariant"]], point)
        relations = [*conditions, *formulas.conjuncts(sets, algebra)]
        components = [f for field in fields for f in field]
        return [
            system.function(claim["function"], point),
            *components,
            *(r.value for r in relations),
        ]

    before, after = values(system.states), values(turned)
    is_same = len(before) == len(after) and all(
        algebra.is_zero(old - new) for old, new in zip(before, after, strict=True)
    )
    if system.is_discrete or not is_same:
        raise Refused("it is not periodic in a state that it counts up to whole turns")


def _sublevel_set(claim: Claim, system: TypedSystem, V: Value, invariant: Formula) -> Formula:
    """The region, once it is shown to hold the inner set."""
    if claim["level"] is None:
        return invariant
    if not fmpq(claim["level"]) > 0:
        raise Refused("its level is not positive")
    below = Relation(fmpq(claim["level"]) - V)
    if claim["inner"] is not None:
        inner = invariant + system.condition(claim["inner"])
        system.require(below, inner, "that the region holds its inner set")
    return [*invariant, below]


def _require_invariant(relation: Tree, system: TypedSystem, moving: Formula) -> None:
    what = "that no trajectory leaves its invariant set"
    g = system.function(_difference(relation))
    sides = (1, -1) if relation[0] == "=" else (1,)  # g = 0 says that g ≥ 0 and -g ≥ 0
    for change in system.changes(_difference(relation)):
        for side in sides:
            if system.is_discrete:
                system.require(Relation((g + change) * side), moving, what)
            else:
                system.require(Relation(change * side), [Relation(g, "="), *moving], what)


def _difference(relation: Tree) -> Tree:
    """The tree of g, for a relation that says g ≥ 0 or g = 0."""
    sign, left, right = relation
    larger, smaller = (right, left) if sign == "<=" else (left, right)
    return ["add", larger, ["mul", "-1", smaller]]
