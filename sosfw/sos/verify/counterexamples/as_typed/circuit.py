"""Typed trees as one flat list of operations, with the conditions under which they are defined.

Each operation is listed once, and after its arguments. So every kind of arithmetic is a loop.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq

from sosfw import clock
from sosfw.sos.model.typed import HIGHEST_ROOT, Tree

# Each function with poles, and the function that is 0 at them.
_POLES = {"tan": "cos", "sec": "cos", "cot": "sin", "csc": "sin"}
# Each function that is defined between -1 and 1, and the sign of the distance to either end.
_BETWEEN_ONES = {"asin": ">=", "acos": ">=", "atanh": ">"}


class Operation(NamedTuple):
    """One entry of a circuit.

    Attributes:
        name: As in a tree, or one of "number", "symbol", "neg" and "exponential". That is a power
            whose exponent is a second argument.
        arguments: The places of earlier operations.
        datum: The number, the symbol, the sympy constant, or the exponent of a "pow".
    """

    name: str
    arguments: tuple[int, ...] = ()
    datum: Any = None


class SignCondition(NamedTuple):
    """That the value at a place of the circuit is >=, >, = or != 0."""

    sign: str
    place: int


class Circuit:
    """The operations of all the trees that were added.

    Attributes:
        definedness: What must hold for each of the operations to have a value.
    """

    def __init__(self, parts: Sequence[Tree] = ()) -> None:
        self.operations: list[Operation] = []
        self.definedness: list[SignCondition] = []
        self._places: dict[Operation, int] = {}
        self._parts: list[int] = []
        for part in clock.watched(parts):
            self._parts.append(self.add(part))

    def add(self, tree: Tree) -> int:
        """The place of a tree's value."""
        if isinstance(tree, fmpq):
            return self._place(Operation("number", datum=tree))
        if isinstance(tree, sp.Symbol):
            return self._place(Operation("symbol", datum=tree))
        name, *rest = tree
        if name == "part":
            return self._parts[rest[0]]
        if name == "constant":
            return self._place(Operation(name, datum=rest[0]))
        if name == "pow":
            return self._power(*rest)
        arguments = tuple(map(self.add, rest))
        if arguments:
            self._require_argument(name, arguments[0])
        return self._place(Operation(name, arguments))

    def difference(self, greater: int, lesser: int) -> int:
        """The place of one sum that has the terms of both sides."""
        terms = [*self.terms(greater), *map(self._negated, self.terms(lesser))]
        return self._place(Operation("add", tuple(terms)))

    def terms(self, place: int) -> tuple[int, ...]:
        """The places of a sum's terms. Anything else is its own only term."""
        operation = self.operations[place]
        return operation.arguments if operation.name == "add" else (place,)

    def needed_for(self, places: Iterable[int]) -> list[int]:
        """These places and all that their values rest on, in rising order."""
        found = set(places)
        pending = list(found)
        while pending:
            new = set(self.operations[pending.pop()].arguments) - found
            found |= new
            pending += new
        return sorted(found)

    def symbols_at(self, places: Iterable[int]) -> list[sp.Symbol]:
        """The symbols that the values at these places rest on."""
        operations = (self.operations[place] for place in self.needed_for(places))
        return [operation.datum for operation in operations if operation.name == "symbol"]

    def _place(self, operation: Operation) -> int:
        place = self._places.setdefault(operation, len(self.operations))
        if place == len(self.operations):
            self.operations.append(operation)
        return place

    def _negated(self, place: int) -> int:
        return self._place(Operation("neg", (place,)))

    def _power(self, base_tree: Tree, exponent: Tree) -> int:
        base = self.add(base_tree)
        if not isinstance(exponent, fmpq) or exponent.q > HIGHEST_ROOT:
            self.definedness.append(SignCondition(">", base))
            return self._place(Operation("exponential", (base, self.add(exponent))))
        if exponent.q > 1:
            self.definedness.append(SignCondition(">=" if exponent > 0 else ">", base))
        elif exponent < 0:
            self.definedness.append(SignCondition("!=", base))
        return self._place(Operation("pow", (base,), exponent))

    def _require_argument(self, name: str, argument: int) -> None:
        """Note the conditions under which a function is defined, if it has any."""
        if name == "log":
            self.definedness.append(SignCondition(">", argument))
        elif name in _POLES:
            denominator = self._place(Operation(_POLES[name], (argument,)))
            self.definedness.append(SignCondition("!=", denominator))
        elif name in _BETWEEN_ONES:
            above = self.difference(self.add(fmpq(1)), argument)
            below = self.difference(argument, self.add(fmpq(-1)))
            self.definedness += [SignCondition(_BETWEEN_ONES[name], end) for end in (above, below)]
