"""A result about dynamics, as the claim of a proof: the system and its sets as they were typed."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from sosfw.control.decimals import LEVEL_DIGITS
from sosfw.control.proving.statements import WithMargin
from sosfw.control.proving.substitution import Substitution
from sosfw.control.results import Barrier, Grounds, Lyapunov, Region, Result, grounds_of
from sosfw.control.system import Dynamics
from sosfw.control.system.expressions import decimal, rational
from sosfw.polynomials import Unknown
from sosfw.proofs import writer
from sosfw.proofs.claims import declarations
from sosfw.sos.model.domain import differences
from sosfw.sos.model.spelling import pieces
from sosfw.sos.model.typed import Copier, Tree, tree_of

_CLOSED_SIGNS = {">": ">=", "<": "<="}


def claim(
    result: Result, shown: sp.Expr, exact: sp.Expr, statements: Sequence[WithMargin]
) -> dict[str, Any]:
    """The claim as a file holds it.

    Args:
        shown: The result's V or B, in the user's states.
        exact: The function that was proved, in the system's variables. It differs from the one
            that is shown only if the proof had to round a program's unknowns.
    """
    grounds = grounds_of(result)
    system = grounds.system
    copier = Copier()
    substitution = Substitution(grounds)
    is_rounded = grounds.template.has(Unknown)
    function = substitution.tree(exact) if is_rounded else copier.expression(shown)
    sets = _sets(system, copier, has_equilibrium=not isinstance(result, Barrier))
    if isinstance(result, Barrier):
        conclusion = _safety(grounds, function, substitution, copier)
    else:
        conclusion = _stability(result, substitution) | {
            "function": function,
            "invariant": sets["invariant"],
            "periodic": [system.states[j].name for j in system.periodic],
        }
    feedback = grounds.sets.get("feedback", {})
    stated = {
        "kind": conclusion.pop("kind"),
        "name": "",
        "states": [x.name for x in system.states],
        "symbols": declarations(system.parameters),
        "discrete": system.discrete,
        "fields": [list(map(copier.expression, field)) for field in _fields(system)],
        "feedback": {u.name: substitution.tree(law) for u, law in feedback.items()},
        "origin": list(map(tree_of, system.equilibrium)),
        "uncertainty": ("and", *sets["uncertainty"]),
        "limits": ("and", *sets["limits"]),
        **conclusion,
        "parts": copier.parts,
        "angles": substitution.angles,
        "enclosure": substitution.enclosure(),
        "statements": list(range(len(statements))),
        "steps": substitution.steps(statements),
    }
    return writer.claim(stated, {})


def _fields(system: Dynamics) -> Sequence[Sequence[sp.Expr]]:
    """Return the fields as they were written. The first release did not keep them.

    It took only ratios, so they can be rebuilt from its polynomials.
    """
    if system.written:
        return system.written
    shifts = [rational(at) if system.discrete else 0 for at in system.equilibrium]
    states = {x: rational(system.in_states(x)) for x in system.x}
    return [
        [
            (f / field.denominator).xreplace(states) + shift
            for f, shift in zip(field.numerators, shifts, strict=True)
        ]
        for field in system.fields
    ]


def _stability(result: Result, substitution: Substitution) -> dict[str, Any]:
    """Return the kind of a claim about an equilibrium, and for a region its level and shape."""
    if isinstance(result, Lyapunov):
        return {"kind": "asymptotic" if result.asymptotic else "stable"}
    assert isinstance(result, Region)
    level = inner = None
    if result.level < math.inf:
        level = tree_of(decimal(result.level, LEVEL_DIGITS))
        if result.beta:
            shape = substitution.tree(grounds_of(result).sets["shape"])
            inner = ("<=", shape, tree_of(decimal(result.beta, LEVEL_DIGITS)))
    return {"kind": "attracted", "level": level, "inner": inner}


def _safety(
    grounds: Grounds, function: Tree, substitution: Substitution, copier: Copier
) -> dict[str, Any]:
    """Return the kind of a barrier's claim, its two sets, and the barrier with its rate."""

    def union(name: str) -> Tree:
        if grounds.system.sets is not None:
            return copier.condition(grounds.system.sets[name])
        # An earlier release kept only the translated pieces.
        trees = (copier.condition(piece) for piece in grounds.sets[name])
        return substitution.in_states(("or", *trees))

    barriers = [{"function": function, "rate": tree_of(grounds.weight)}]
    sets = {name: union(name) for name in ("initial", "unsafe")}
    return {"kind": "safe", **sets, "barriers": barriers}


def _sets(system: Dynamics, copier: Copier, has_equilibrium: bool) -> dict[str, list[Tree]]:
    """The trees of `where=`, by their role: "uncertainty", "limits" or "invariant".

    A relation with abs, Min or Max is written out only if it has a side in the invariant set.
    """
    trees: dict[str, list[Tree]] = {"uncertainty": [], "limits": [], "invariant": []}
    where = system.where
    if where is None:  # An earlier release kept only its reading of `where=`.
        where = system.stated + system.uncertainty
    for item in _items(where):
        relations = [r for r in pieces(item)[0] if differences(r) != [0]]
        roles = [_role(relation, system, has_equilibrium) for relation in relations]
        can_stay_as_typed = len(set(roles)) == 1 and "invariant" not in roles
        if can_stay_as_typed:
            trees[roles[0]].append(copier.condition(item))
            continue
        for relation, role in zip(relations, roles, strict=True):
            tree = copier.condition(relation)
            trees[role] += _closed(tree) if role == "invariant" else [tree]
    return trees


def _items(where: Any) -> Iterator[Any]:
    """The parts of a list or a conjunction, at any depth."""
    if isinstance(where, sp.And):
        where = where.args
    if isinstance(where, list | tuple):
        for item in where:
            yield from _items(item)
    elif where is not None:
        yield where


def _role(relation: Any, system: Dynamics, has_equilibrium: bool) -> str:
    """Return "uncertainty" for parameters, "invariant" for walls and equalities, or "limits"."""
    if relation.free_symbols <= set(system.parameters):
        return "uncertainty"
    if not has_equilibrium:
        return "limits"
    rest = dict(zip(system.states, map(rational, system.equilibrium), strict=True))
    values = (sp.expand(rational(side).xreplace(rest)) for side in differences(relation))
    is_wall = all(value.is_zero for value in values)
    return "invariant" if is_wall or isinstance(relation, sp.Eq) else "limits"


def _closed(tree: Tree) -> list[Tree]:
    """The relations of an invariant set. It holds the equilibrium, so no sign of it is strict."""
    sign, *sides = tree
    if sign == "and":
        return sides
    return [(_CLOSED_SIGNS.get(sign, sign), *sides)]
