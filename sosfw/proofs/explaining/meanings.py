"""What the variables of a statement stand for in a claim, as sympy expressions."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from sosfw.proofs.checker.trees import Tree, parts_of
from sosfw.proofs.explaining.splits import every_step

_OPERATIONS = {"add": sp.Add, "mul": sp.Mul, "pow": sp.Pow, "max": sp.Max, "min": sp.Min}
_OPERATIONS |= {"abs": sp.Abs, "pi": lambda: sp.pi, "e": lambda: sp.E}


def meanings(
    claim: dict[str, Any], place: int, symbols: Mapping[str, sp.Expr]
) -> dict[str, sp.Expr]:
    """The values that the claim first puts into the statement at a place of its file."""
    steps = (step for step in every_step(claim["steps"]) if step["rule"] == "statement")
    uses = (step["values"] for step in steps if claim["statements"][step["index"]] == place)
    values: dict[str, Tree] = next(uses, {})
    parts: dict[int, sp.Expr] = {}

    def expression(tree: Tree) -> sp.Expr:
        match tree:
            case str():
                return sp.Rational(tree)
            case ["symbol", name]:
                return symbols.get(name) or sp.Symbol(name)
            case ["part", index]:
                return parts[index]
        name, *arguments = tree
        return (_OPERATIONS.get(name) or getattr(sp, name))(*map(expression, arguments))

    for index in parts_of(values.values(), claim["parts"]):
        parts[index] = expression(claim["parts"][index])
    return {name: expression(tree) for name, tree in values.items()}
