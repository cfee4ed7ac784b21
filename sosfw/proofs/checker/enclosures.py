"""Polynomials that equal a system's fields, for some values of new symbols between -1 and 1.

A file writes each component as a sum of cofactor · kernel, which is checked as an identity. A
kernel with the Taylor model (P, Σ c·|z^α|) equals P(z) + Σ size·z^α·δ, for any size ≥ c and some
|δ| ≤ 1. All of this holds only where each argument z lies in its interval.
"""

from collections.abc import Callable
from typing import Any

from flint import fmpq

from .algebra import Algebra
from .atoms import Value
from .errors import Refused
from .facts import Relation
from .taylor import HERE, REST, Approximation, Interval, TaylorArithmetic, interval_of
from .trees import Tree

Valuation = Callable[[Tree], Value]


class Enclosure:
    """The checked Taylor models of a claim.

    Args:
        here: The value of a tree.
        at_rest: Its value with the states at the equilibrium.

    Attributes:
        ranges: What must hold for the rest to be valid.
        symbols: The new symbols δ, by name.
        facts: Their bounds, and that the functions in the kernels are defined.
    """

    def __init__(
        self, entry: dict[str, Any], algebra: Algebra, here: Valuation, at_rest: Valuation
    ) -> None:
        self._algebra, self._here, self._at_rest = algebra, here, at_rest
        arguments = [here(argument["value"]) for argument in entry["arguments"]]
        intervals = [interval_of(argument) for argument in entry["arguments"]]
        moving = [argument["moving"] for argument in entry["arguments"]]
        self.ranges: list[Relation] = []
        for value, interval in zip(arguments, intervals, strict=True):
            self.ranges += _strictly_within(value, interval)
        self._taylor = TaylorArithmetic(algebra, arguments, intervals, moving, entry["order"])
        self.symbols: dict[str, Value] = {}
        kernels = [self._taylor.kernel(kernel["product"]) for kernel in entry["kernels"]]
        # For each kernel: its Taylor model, and by place its exact value and its polynomial.
        self._models = [model for model, _ in kernels]
        self._values = [values for _, values in kernels]
        self._polynomials = [
            self._with_symbols(model, kernel["errors"])
            for model, kernel in zip(self._models, entry["kernels"], strict=True)
        ]
        self.facts = [Relation(1 - symbol * symbol) for symbol in self.symbols.values()]
        self.facts += self._taylor.conditions

    def polynomial(self, component: dict[str, Any], typed: Value) -> Value:
        """The polynomial that equals one component of a field."""
        algebra = self._algebra
        if any(term["kernel"] >= len(self._models) for term in component["terms"]):
            raise Refused("a term has a kernel that is not listed")
        terms = [(self._here(term["cofactor"]), term["kernel"]) for term in component["terms"]]
        exact, total = self._sums(terms, HERE)
        if not algebra.is_zero(exact - typed):
            raise Refused("the terms that it encloses do not add up to the dynamics")
        if not component["rests"]:
            return total
        # The part that stays at the equilibrium is exactly 0, so its enclosure can be left out.
        terms = [(self._at_rest(term["cofactor"]), term["kernel"]) for term in component["terms"]]
        exact, resting = self._sums(terms, REST)
        is_split = all(REST in self._models[k].splits for cofactor, k in terms if cofactor)
        if resting and not (is_split and algebra.is_zero(exact)):
            raise Refused("it drops terms that may not be 0 at the equilibrium")
        return total - resting

    def _sums(self, terms: list[tuple[Value, int]], place: int) -> tuple[Value, Value]:
        """Σ cofactor · kernel at a place: exactly, and as a polynomial with the new symbols."""
        add, multiply = self._algebra.add, self._algebra.multiply
        exact = add(multiply(cofactor, self._values[k][place]) for cofactor, k in terms)
        enclosed = add(multiply(cofactor, self._polynomials[k][place]) for cofactor, k in terms)
        return exact, enclosed

    def _with_symbols(self, model: Approximation, errors: list[dict[str, Any]]) -> dict[int, Value]:
        """P(z) + Σ size·z^α·δ, at the places HERE and REST."""
        taylor, algebra = self._taylor, self._algebra
        listed = {tuple(error["powers"]): error for error in errors}
        found = {place: taylor.value(model.polynomial, place) for place in (HERE, REST)}
        for powers, needed in model.error.terms():
            error = listed.get(tuple(map(int, powers)))
            if error is None or fmpq(error["size"]) < needed:
                raise Refused("a remainder of its enclosure is too small")
            if error["name"] in self.symbols:
                raise Refused("two remainders share one symbol")
            symbol = algebra.symbol(("remainder", error["name"]))
            self.symbols[error["name"]] = symbol
            for place in found:
                term = algebra.multiply(taylor.monomial(powers, place), symbol)
                found[place] = found[place] + term * fmpq(error["size"])
        return found


def _strictly_within(value: Value, interval: Interval) -> list[Relation]:
    """The relations that keep an argument inside its interval, which must have 0 inside."""
    low, high = interval
    has_zero_inside = (low is None or low < 0) and (high is None or high > 0)
    if not has_zero_inside:
        raise Refused("the interval of an argument does not hold 0")
    relations = []
    if low is not None:
        relations.append(Relation(value - low, ">"))
    if high is not None:
        relations.append(Relation(high - value, ">"))
    return relations
