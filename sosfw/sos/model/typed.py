"""What the user typed, copied into plain trees before any arithmetic is done on it.

The gate compares our translation with these trees, and a proof states them as its claim.
A tree is one of:

    an fmpq                          a number, by the one rule for floats
    a sympy Symbol                   a variable, an unknown or a parameter
    ("pi",), ("e",)                  those constants
    ("constant", expr)               any other irrational constant that has no tree, as sympy
    ("add", *trees), ("mul", *trees), ("pow", base, exponent)
    ("sin", tree), ("max", *trees)   and so on, for each of `FUNCTIONS`
    ("part", k)                      the k-th of the `parts` that go with the tree
    ("matrix", rows, *entries)       each entry that is not 0, as (i, j, tree)
    (">=", left, right)              and likewise ">", "<=", "<", "=" and "!="
    ("psd", matrix), ("and", *trees), ("or", *trees)

A subtree that is deep, or long and repeated, is set aside as a part. So a tree can be walked by
recursion and pickled, even for a Horner form of degree 1,000. A part may use earlier parts.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from flint import fmpq

from sosfw import clock
from sosfw.errors import ModelError
from sosfw.polynomials.expansion import short
from sosfw.polynomials.rationals import carried_out, meant
from sosfw.polynomials.reading import converted
from sosfw.polynomials.symbols import inferred
from sosfw.sos.model.domain import psd

Tree = Any

_NAMES = "sin cos tan cot sec csc exp log asin acos atan sinh cosh tanh sech asinh atanh erf"
FUNCTIONS: dict[Any, str] = {
    **{getattr(sp, name): name for name in _NAMES.split()},
    **{sp.Abs: "abs", sp.Max: "max", sp.Min: "min"},
}
_OPERATIONS = FUNCTIONS | {sp.Add: "add", sp.Mul: "mul", sp.Pow: "pow"}
_CONSTANTS = {
    sp.pi: ("pi",),
    sp.E: ("e",),
    sp.GoldenRatio: ("mul", fmpq(1, 2), ("add", fmpq(1), ("pow", fmpq(5), fmpq(1, 2)))),
}
_SIGNS = {sp.Ge: ">=", sp.Gt: ">", sp.Le: "<=", sp.Lt: "<", sp.Eq: "=", sp.Ne: "!="}
# What makes each operation of a tree in sympy.
_MAKERS: dict[str, Any] = {
    **{name: kind for kind, name in (_OPERATIONS | _SIGNS).items()},
    **{"pi": lambda: sp.pi, "e": lambda: sp.E, "constant": lambda number: number},
    **{"and": sp.And, "or": sp.Or, "psd": psd},
}

# As in a proof file: a power with a larger denominator is exp(exponent · log(base)).
HIGHEST_ROOT = 100

# Marks a field that only records how the other fields came about. A sweep's keys leave it out.
AS_TYPED = {"as typed": True}

_DEEPEST = 30  # levels in one tree, far within the recursion limits of pickle and JSON
_LONGEST_REPEAT = 200  # nodes in a subtree that is written out a second time


@dataclass(frozen=True, eq=False)
class Source:
    """The expression or matrix of one constraint, and its whole domain, as they were typed.

    If it is `negated`, the user asked for the maximum of f, and the expression is -1 times f.
    """

    expression: Tree
    where: Tree
    parts: tuple[Tree, ...] = ()
    negated: bool = False

    @staticmethod
    def of(p: Any, where: Any) -> "Source":
        """Return the copy of an expression and a `where=` that have been read without an error."""
        copier = Copier()
        return Source(copier.expression(p), copier.condition(where), tuple(copier.parts))

    @property
    def objective(self) -> Tree:
        """The expression, which is the f of -f if that is `negated`."""
        return self.expression[-1] if self.negated else self.expression

    def negative(self) -> "Source":
        """Return the source of -f, for a maximum of f."""
        return replace(self, expression=("mul", fmpq(-1), self.expression), negated=True)


def replayable(where: Any) -> Any:
    """The same `where=`, with each generator in it as a list, so that it can be read twice."""
    if isinstance(where, Iterable) and not isinstance(where, str | sp.Basic):
        return [replayable(item) for item in where]
    return where


def tree_of(expr: Any) -> Tree:
    """The tree of an expression that is not deep, with no part set aside."""
    return Copier(has_parts=False).expression(expr)


def symbols_in(trees: Iterable[Tree]) -> list[sp.Symbol]:
    """The symbols of some trees, in their natural order."""
    found = set()
    pending = list(trees)
    while pending:
        tree = pending.pop()
        if isinstance(tree, tuple):
            pending += tree
        elif isinstance(tree, sp.Symbol):
            found.add(tree)
    return list(inferred(found))


def subtrees(trees: Iterable[Tree]) -> Iterator[tuple[Any, ...]]:
    """Yield each operation in some trees, with its arguments. A part is not looked up."""
    pending = list(trees)
    while pending:
        tree = pending.pop()
        if type(tree) is tuple:
            yield tree
            pending += tree


def rebuilt(source: Source) -> tuple[Any, Any]:
    """The `objective` and the `where=` in sympy again, with exact numbers."""
    return in_sympy(source.objective, source.parts), in_sympy(source.where, source.parts)


def in_sympy(tree: Tree, parts: Iterable[Tree]) -> Any:
    """The sympy object of a tree, with exact numbers."""
    built: list[Any] = []
    for part in parts:
        built.append(_in_sympy(part, built))
    return _in_sympy(tree, built)


def _in_sympy(tree: Tree, parts: list[Any]) -> Any:
    """The sympy object of a tree."""
    if type(tree) is not tuple:
        return sp.Rational(int(tree.p), int(tree.q)) if type(tree) is fmpq else tree
    name, *rest = tree
    if name == "part":
        return parts[rest[0]]
    if name == "matrix":
        rows, *entries = rest
        values = {(i, j): _in_sympy(entry, parts) for i, j, entry in entries}
        return sp.Matrix(rows, rows, lambda i, j: values.get((i, j), 0))
    arguments = [_in_sympy(argument, parts) for argument in rest]
    if name in _SIGNS.values():
        return _MAKERS[name](*arguments, evaluate=False)
    return _MAKERS[name](*arguments)


# A tree, its depth and the number of its nodes. A named tuple is too slow to make for each node.
_Copy = tuple[Tree, int, int]


class Copier:
    """Copies sympy objects into trees that share one list of `parts`."""

    def __init__(self, has_parts: bool = True) -> None:
        self._has_parts = has_parts
        self.parts: list[Tree] = []
        self._copies: dict[int, _Copy] = {}  # by the id of a sympy object
        self._alive: list[Any] = []  # so that no id is given out twice

    def expression(self, value: Any) -> Tree:
        """The tree of a scalar or a matrix."""
        value = converted(value)
        if not isinstance(value, sp.MatrixBase):
            return self._scalar(value)
        entries = sorted(value.todok().items())
        return ("matrix", value.rows, *((i, j, self._scalar(v)) for (i, j), v in entries))

    def condition(self, where: Any) -> Tree:
        """The tree of a `where=`. With no relation in it, that is ("and",), which is true."""
        if where is None or where is sp.true:
            return ("and",)
        if where is sp.false:
            return ("or",)
        if isinstance(where, sp.And | sp.Or):
            joint = "and" if isinstance(where, sp.And) else "or"
            return (joint, *map(self.condition, sorted(where.args, key=sp.default_sort_key)))
        if isinstance(where, sp.Contains):
            element, numbers = where.args
            return self.condition(numbers.as_relational(element))
        if isinstance(where, sp.Not | sp.Implies):
            return self.condition(where.to_nnf(False))
        if isinstance(where, Iterable):
            return ("and", *map(self.condition, where))
        if type(where) not in _SIGNS:
            return ("psd", self.expression(where.args[0]))
        if where.lhs.is_Matrix:
            if not isinstance(where, sp.Eq):
                raise ModelError(
                    "Matrices in where= may be equal, but not unequal. To say that a vector is "
                    "not 0, write that the sum of its squares is positive."
                )
            pairs = zip(where.lhs.as_explicit(), where.rhs.as_explicit(), strict=True)
            return ("and", *(("=", self._scalar(a), self._scalar(b)) for a, b in pairs))
        return (_SIGNS[type(where)], self._scalar(where.lhs), self._scalar(where.rhs))

    def _scalar(self, expr: Any) -> Tree:
        self._alive.append(expr)
        clock.watch()
        tree, _, _ = self._copy(expr, _DEEPEST)
        return tree

    def _copy(self, node: Any, levels: int) -> _Copy:
        """The copy of a node, or a reference to it. Python's stack grows by at most `levels`."""
        known = self._copies.get(id(node))
        if known is not None:
            _, _, size = known
            return self._set_aside(node) if size > _LONGEST_REPEAT else known
        operation = _OPERATIONS.get(type(node))
        if operation is None:
            copy = self._copies[id(node)] = self._leaf(node)
            return copy
        if not levels:
            return self._from_the_leaves(node)
        tree = [operation]
        depth_below, size = 0, 1
        for argument in node.args:
            subtree, subtree_depth, subtree_size = self._copy(argument, levels - 1)
            tree.append(subtree)
            depth_below = max(depth_below, subtree_depth)
            size += subtree_size
        depth = depth_below + 1
        copy = self._copies[id(node)] = tuple(tree), depth, size
        return self._set_aside(node) if depth >= _DEEPEST else copy

    def _from_the_leaves(self, top: Any) -> _Copy:
        """As `_copy`, without recursion, for a tree that may be deeper than Python's stack."""
        stack = [top]
        while stack:
            node = stack.pop()
            arguments = node.args if type(node) in _OPERATIONS else ()
            if waiting := [part for part in arguments if id(part) not in self._copies]:
                stack += [node, *waiting]
            elif id(node) not in self._copies:
                self._copy(node, 1)
        return self._copies[id(top)]

    def _set_aside(self, node: Any) -> _Copy:
        """A reference to the copy of a node, which becomes a part, if parts are wanted."""
        if self._has_parts:
            tree, _, _ = self._copies[id(node)]
            self.parts.append(tree)
            self._copies[id(node)] = ("part", len(self.parts) - 1), 0, 1
        return self._copies[id(node)]

    def _leaf(self, node: Any) -> _Copy:
        """The copy of a node that is none of the `_OPERATIONS`."""
        if node.is_Symbol:
            return node, 0, 1
        if node.is_Rational or node.is_Float:
            return meant(node), 0, 1
        if isinstance(node, sp.Derivative | sp.Sum):
            done = carried_out(node)
            if done != node:
                self._alive.append(done)
                return self._copy(done, _DEEPEST)
        if node.is_number:
            return _CONSTANTS.get(node, ("constant", node)), 0, 1
        raise ModelError(f"The term {short(node)} is not polynomial.")
