"""Where a claim fails, as requirements on the values of one circuit."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.sos.model.inequality import Inequality
from sosfw.sos.model.typed import Tree
from sosfw.sos.verify.counterexamples.as_typed.circuit import Circuit, SignCondition

_OPPOSITES = {">=": "<", ">": "<=", "<=": ">", "<": ">=", "=": "!=", "!=": "="}
_MIRRORED = {"<=": ">=", "<": ">"}
_DECLARED_SIGNS = {
    "positive": ">",
    "negative": "<",
    "nonnegative": ">=",
    "nonpositive": "<=",
    "nonzero": "!=",
    "zero": "=",
}
# A union with more pieces than this is sampled.
_MOST_PIECES = 64

Piece = tuple[SignCondition, ...]


class Junction(NamedTuple):
    """Sign conditions and junctions, of which all must hold, or else one."""

    needs_all: bool
    members: tuple[Any, ...]


class FailingRegion:
    """The points of a claim's domain at which its conclusion is false.

    Attributes:
        left, right: The places of the conclusion's two sides.
        excess: The place of the greater side minus the lesser, or for = and != of left - right.
        sign: What the claim says of the excess: >=, >, = or != 0.
        failure: The opposite of the conclusion.
        domain: All that a point must meet: to be defined, as declared, and within `where`.
    """

    def __init__(self, claim: Inequality) -> None:
        self.symbols = claim.symbols
        self.circuit = Circuit(claim.parts)
        sign, left, right = claim.conclusion
        self.left, self.right = self.circuit.add(left), self.circuit.add(right)
        self.sign, self.excess = self._requirement(sign, left, right)
        self.failure = self._requirement(_OPPOSITES[sign], left, right)
        where = self._condition(claim.where)
        declared = [self._requirement(*relation) for relation in _declarations(claim.symbols)]
        defined = dict.fromkeys(self.circuit.definedness)
        self.domain = Junction(True, (*declared, *defined, where))

    def pieces(self, random: np.random.Generator) -> list[Piece]:
        """Sets of requirements, each of which puts a point in the domain."""
        pieces = _pieces(self.domain, random)
        return list(dict.fromkeys(tuple(dict.fromkeys(piece)) for piece in pieces))

    def _condition(self, tree: Tree) -> Junction | SignCondition:
        name, *rest = tree
        if name in ("and", "or"):
            return Junction(name == "and", tuple(map(self._condition, rest)))
        return self._requirement(name, *rest)

    def _requirement(self, sign: str, left: Tree, right: Tree) -> SignCondition:
        if sign in _MIRRORED:
            sign, left, right = _MIRRORED[sign], right, left
        circuit = self.circuit
        return SignCondition(sign, circuit.difference(circuit.add(left), circuit.add(right)))


def is_met(condition: Junction | SignCondition, test: Callable[[SignCondition], bool]) -> bool:
    """Whether a condition holds, if the requirements that pass the test do."""
    if isinstance(condition, SignCondition):
        return test(condition)
    verdicts = (is_met(member, test) for member in condition.members)
    return all(verdicts) if condition.needs_all else any(verdicts)


def _declarations(symbols: tuple[sp.Symbol, ...]) -> Iterator[Tree]:
    """Yield a relation for the strongest sign that each symbol was declared to have."""
    for symbol in symbols:
        signs = [sign for word, sign in _DECLARED_SIGNS.items() if getattr(symbol, f"is_{word}")]
        if signs:
            yield "=" if symbol.is_zero else signs[0], symbol, fmpq(0)


def _pieces(condition: Junction | SignCondition, random: np.random.Generator) -> list[Piece]:
    if isinstance(condition, SignCondition):
        return [(condition,)]
    pieces: list[Piece] = [()] if condition.needs_all else []
    for member in condition.members:
        options = _pieces(member, random)
        if condition.needs_all:
            pieces = [piece + option for piece, option in itertools.product(pieces, options)]
        else:
            pieces += options
        if len(pieces) > _MOST_PIECES:
            pieces = [pieces[k] for k in random.permutation(len(pieces))[:_MOST_PIECES]]
    return pieces
