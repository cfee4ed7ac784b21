"""How the search's variables and statements stand to a system as it was typed."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp
from flint import fmpq

from sosfw.control.proving.statements import WithMargin
from sosfw.control.results import Grounds
from sosfw.polynomials import Unknown, read
from sosfw.proofs.claims import CASES, Step, lemma_step, statement_step
from sosfw.sos.model.typed import Tree, tree_of


class Substitution:
    """The tree, in the user's symbols, of each variable that the search worked with."""

    def __init__(self, grounds: Grounds) -> None:
        self._grounds = grounds
        self._system = grounds.system
        self._recipe = grounds.system.taylor_models or {}
        self._meanings: dict[sp.Symbol, Tree] = {}
        # Each kind of variable is a function of those before it.
        self._define_states()
        self._define_inputs()
        self._define_remainders()

    @property
    def angles(self) -> list[Tree]:
        """The deviations whose sines and cosines became states."""
        sines = (meaning for meaning in self._system.meanings if isinstance(meaning, sp.sin))
        return [self.tree(sine.args[0]) for sine in sines]

    def tree(self, expr: sp.Expr) -> Tree:
        """The tree of an expression in the search's variables."""
        return self.in_states(tree_of(expr))

    def in_states(self, tree: Tree) -> Tree:
        """The same tree, with its meaning in the place of each of the search's variables."""
        if isinstance(tree, tuple):
            return tuple(map(self.in_states, tree))
        return self._meanings.get(tree, tree) if isinstance(tree, sp.Symbol) else tree

    def enclosure(self) -> dict[str, Any] | None:
        """What the checker needs to enclose the fields as the search did, if it did."""
        recipe = self._recipe
        if not recipe:
            return self._assumed() if self._system.needs_enclosure else None
        kernels = [
            {"product": kernel["product"], "errors": _errors(place, kernel["errors"])}
            for place, kernel in enumerate(recipe["kernels"])
        ]
        return {
            "kind": "taylor",
            "order": recipe["order"],
            "arguments": [a | {"value": self.tree(a["value"])} for a in recipe["arguments"]],
            "kernels": kernels,
            "fields": [list(map(self._component, field)) for field in recipe["fields"]],
        }

    def steps(self, statements: Sequence[WithMargin]) -> list[Step]:
        """Each lemma and statement, after those whose conclusions it may need."""
        plain, *products = self._multipliers()
        steps = [CASES]
        if self._system.facts:
            steps += [lemma_step("series", angle) for angle in self.angles]
        steps += self._remainders()
        steps += self._uses(statements, plain)
        steps += self._ranges()
        for factors in products:
            steps += self._uses(statements, factors)
        return steps

    def _define_states(self) -> None:
        """Define the deviations, and then the sines and cosines that became states."""
        system = self._system
        for x, state, at in zip(system.deviations, system.states, system.equilibrium, strict=True):
            self._meanings[x] = ("add", state, tree_of(-at)) if at else state
        recast = zip(system.x, system.meanings, strict=False)
        self._meanings |= {x: self.tree(meaning) for x, meaning in recast}

    def _define_inputs(self) -> None:
        """Define the deviation of each input of a loop that was enclosed while it was open."""
        laws = self._grounds.sets.get("feedback", {}).values()
        equilibrium = dict.fromkeys(self._system.x, sp.S.Zero)
        for u, law in zip(self._recipe.get("inputs", ()), laws, strict=False):
            self._meanings[u] = self.tree(law - law.xreplace(equilibrium))

    def _define_remainders(self) -> None:
        """Define each w as δ times its bound."""
        for w, (kernel, powers, bound) in self._recipe.get("remainders", {}).items():
            self._meanings[w] = ("mul", _remainder(kernel, powers), self.tree(bound))

    def _component(self, recipe: dict[str, Any]) -> dict[str, Any]:
        """The recipe of one component of a field, with trees for its cofactors."""
        terms = [{"cofactor": self.tree(c), "kernel": place} for c, place in recipe["terms"]]
        return {"terms": terms, "rests": recipe["rests"]}

    def _assumed(self) -> dict[str, Any]:
        """An enclosure from an earlier release, which kept no recipe."""
        system = self._system
        return {
            "kind": "assumed",
            "remainders": {w.name: self.tree(bound) for w, bound in system.remainders},
            "ranges": list(map(self.tree, system.ranges)),
            "fields": [list(map(self.tree, field.numerators)) for field in system.fields],
        }

    def _uses(self, statements: Sequence[WithMargin], factors: Sequence[sp.Expr]) -> Iterator[Step]:
        """Each statement, as one about a quantity times these factors."""
        trees = {x.name: self.in_states(x) for x in self._system.variables}
        for index, (statement, margin) in enumerate(statements):
            # A variable of an enclosure that was tried earlier is in no term.
            values = {name: trees.get(name, fmpq(0)) for name in statement.variables}
            changed = {name: tree for name, tree in values.items() if not _is_named(tree, name)}
            yield statement_step(index, changed, margin, list(map(self.tree, factors)))

    def _multipliers(self) -> list[tuple[sp.Expr, ...]]:
        """No factor, and then each set of factors by which a condition may have been multiplied."""
        weight = self._grounds.weight
        is_weighted = weight != 1 and not self._grounds.are_of_barrier
        powers = self._denominator_powers()
        multipliers: list[tuple[sp.Expr, ...]] = [()]
        for field, power in itertools.product(self._system.fields, powers):
            factors = (field.denominator,) * power if field.denominator != 1 else ()
            multipliers.append(factors)
            if is_weighted:
                multipliers.append((weight, *factors))
        return list(dict.fromkeys(multipliers))

    def _denominator_powers(self) -> list[int]:
        """Those that clear the changes of functions: 1, or in discrete time their degrees."""
        system = self._system
        if not system.discrete:
            return [1]
        template = self._grounds.template
        ones = dict.fromkeys(template.atoms(Unknown), sp.S.One)
        functions = [template.xreplace(ones), *system.walls, *system.equalities]
        return sorted({read(function).degree for function in functions})

    def _remainders(self) -> Iterator[Step]:
        """w² ≤ b², where w = δ·b and δ² ≤ 1."""
        for kernel, powers, bound in self._recipe.get("remainders", {}).values():
            room = tree_of(1 - _remainder(kernel, powers) ** 2)
            yield lemma_step("scale", room, self.tree(bound))

    def _ranges(self) -> Iterator[Step]:
        """A linear argument is kept in its interval by the product of its two distances."""
        for argument in self._recipe.get("arguments", ()):
            value = self.tree(argument["value"])
            low, high = argument["low"], argument["high"]
            if low is not None and high is not None:
                below_high = ("add", high, ("mul", fmpq(-1), value))
                yield lemma_step("between", ("add", value, -low), below_high)


def _is_named(tree: Tree, name: str) -> bool:
    """Whether the tree is just a symbol of this name."""
    return isinstance(tree, sp.Symbol) and tree.name == name


def _remainder(kernel: int, powers: tuple[int, ...]) -> sp.Symbol:
    """The symbol δ for one term of a kernel's error."""
    return sp.Symbol(f"remainder {kernel} {list(powers)}")


def _errors(kernel: int, errors: list[tuple[tuple[int, ...], fmpq]]) -> list[dict[str, Any]]:
    """Each term of a kernel's error as a file holds it, with the name of its δ."""
    return [
        {"powers": powers, "size": size, "name": _remainder(kernel, powers).name}
        for powers, size in errors
    ]
