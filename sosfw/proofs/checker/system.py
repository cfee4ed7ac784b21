"""The dynamical system of a claim, and how a function changes along it."""

from collections.abc import Mapping, Sequence
from typing import Any

from . import formulas
from .algebra import Algebra
from .atoms import Value
from .enclosures import Enclosure
from .errors import Refused
from .facts import Relation
from .formulas import Formula
from .rules import Reasoning, Scope
from .trees import Tree

Point = Sequence[Value]  # a value for each state


class TypedSystem:
    """x' = f(x, u, p) or x⁺ = f(x, u, p) with u = feedback(x), for each f of the fields.

    The symbols of the algebra are the deviations of the states from the claim's `origin`.

    Attributes:
        states: The value of each state: its deviation, plus the origin.
        uncertainty: What the parameters obey.
        fields: Values that equal the typed fields, on any set that `moving_in` does not refuse.
    """

    def __init__(
        self, claim: dict[str, Any], statements: Sequence[dict[str, Any]], algebra: Algebra
    ) -> None:
        self._claim, self.algebra = claim, algebra
        self.is_discrete: bool = claim["discrete"]
        self.origin = [self._defined_everywhere(tree, {}) for tree in claim["origin"]]
        self.deviations = [algebra.symbol(name) for name in claim["states"]]
        self.states = [x + at for x, at in zip(self.deviations, self.origin, strict=True)]
        # From here on, sin 2a and its like are written in sin a and cos a, for these angles a.
        algebra.expand_in(map(self.function, claim["angles"]))

        self._parameters = {name: algebra.symbol(name) for name in claim["symbols"]}
        self.uncertainty = self._condition(claim["uncertainty"], self._parameters)
        for name, words in claim["symbols"].items():
            self.uncertainty += formulas.declared(self._parameters[name], words)

        self.fields, conditions = self.typed_fields(self.states)
        # The fields must be defined around each point, and not only at it.
        self._conditions = [condition.opened for condition in conditions]
        self._ranges: list[Relation] = []
        self._enclosed: Formula = []
        symbols = self._symbols(self.states) | self._parameters
        if claim["enclosure"] is not None:
            if claim["enclosure"]["kind"] == "assumed":
                remainders = self._assume(claim["enclosure"])
            else:
                remainders = self._enclose(claim["enclosure"])
            if not remainders.keys().isdisjoint(symbols):
                raise Refused("a remainder has the name of another symbol")
            symbols |= remainders
        # A trajectory may lie just outside a set, so the steps must bear a small violation of it.
        self._reasoning = Reasoning(claim, statements, symbols, algebra, is_robust=True)

    def function(self, tree: Tree, point: Point | None = None) -> Value:
        """The value of a continuous function of the states, at the states or at another point."""
        return self._defined_everywhere(tree, self._symbols(point or self.states))

    def condition(self, tree: Tree, point: Point | None = None) -> Formula:
        """A condition on the states and the inputs."""
        return self._condition(tree, self._symbols(point or self.states))

    def typed_fields(self, point: Point) -> tuple[list[list[Value]], list[Relation]]:
        """The fields at a point, and the conditions under which they are defined."""
        scope = self._scope(self._symbols(point) | self._parameters)
        return [list(map(scope.value, field)) for field in self._claim["fields"]], scope.conditions

    def require(self, goal: Relation, where: Formula, what: str) -> None:
        """Raise `Refused` unless the goal is shown on the closure of a set."""
        self._reasoning.require(goal, formulas.closure(where), what)

    def moving_in(self, where: Formula) -> Formula:
        """All that is known along a trajectory in a set, once the fields are valid there."""
        known = where + self.uncertainty
        for goal in self._ranges:
            self.require(goal, known, "that an argument stays in the range of its enclosure")
        for goal in self._conditions:
            self._reasoning.require(
                goal, formulas.closure(known) + self._enclosed, "that the dynamics are defined"
            )
        return known + self._enclosed

    def changes(self, tree: Tree) -> list[Value]:
        """For each field, the rate of a function of the states, or its change in one step."""
        algebra, now = self.algebra, self.function(tree)
        if self.is_discrete:
            return [self.function(tree, field) - now for field in self.fields]
        gradient = [algebra.derivative(now, x) for x in self.deviations]
        return [algebra.add(map(algebra.multiply, gradient, field)) for field in self.fields]

    @property
    def _resting(self) -> list[Value]:
        """What a field is at an equilibrium. An enclosure is of the difference from this."""
        return self.origin if self.is_discrete else [self.algebra.zero] * len(self.origin)

    def _enclose(self, entry: dict[str, Any]) -> dict[str, Value]:
        """Put polynomials in the place of the fields. Returns the symbols that those bring."""
        here = self._symbols(self.states) | self._parameters
        at_rest = self._symbols(self.origin) | self._parameters
        enclosure = Enclosure(
            entry,
            self.algebra,
            lambda tree: self._defined_everywhere(tree, here),
            lambda tree: self._defined_everywhere(tree, at_rest),
        )
        self.fields = [
            [
                at + enclosure.polynomial(component, f - at)
                for component, f, at in zip(components, field, self._resting, strict=True)
            ]
            for components, field in zip(entry["fields"], self.fields, strict=True)
        ]
        self._ranges, self._enclosed = enclosure.ranges, list(enclosure.facts)
        return enclosure.symbols

    def _assume(self, entry: dict[str, Any]) -> dict[str, Value]:
        """As `_enclose`, but on trust. `assumptions` then says so."""
        remainders = {w: self.algebra.symbol(("remainder", w)) for w in entry["remainders"]}
        symbols = remainders | self._symbols(self.states) | self._parameters
        self.fields = [
            [
                at + self._defined_everywhere(f, symbols)
                for f, at in zip(field, self._resting, strict=True)
            ]
            for field in entry["fields"]
        ]
        self._conditions = []
        self._ranges = [
            Relation(self._defined_everywhere(g, symbols), ">") for g in entry["ranges"]
        ]
        for w, bound in entry["remainders"].items():
            self._enclosed.append(
                Relation(self._defined_everywhere(bound, symbols) - remainders[w] ** 2)
            )
        return remainders

    def _symbols(self, point: Point) -> dict[str, Value]:
        """The states at a point, and the inputs that the feedback gives there."""
        states = dict(zip(self._claim["states"], point, strict=True))
        return states | {
            u: self._defined_everywhere(law, states) for u, law in self._claim["feedback"].items()
        }

    def _defined_everywhere(self, tree: Tree, symbols: Mapping[str, Value]) -> Value:
        scope = self._scope(symbols)
        value = scope.value(tree)
        scope.require_total("an expression outside its dynamics")
        return value

    def _condition(self, tree: Tree, symbols: Mapping[str, Value]) -> Formula:
        scope = self._scope(symbols)
        found = scope.formula(tree)
        scope.require_total("a relation of one of its sets")
        return found

    def _scope(self, symbols: Mapping[str, Value]) -> Scope:
        return Scope(self.algebra, symbols, self._claim["parts"])
