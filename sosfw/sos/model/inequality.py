"""A relation to prove, with its domain, as both were typed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.errors import ModelError
from sosfw.polynomials.expansion import short
from sosfw.sos.model.domain import MatrixInequality, relations
from sosfw.sos.model.typed import Copier, Tree, replayable, symbols_in

_CONNECTIVES = sp.And | sp.Or | sp.Not | sp.Implies
# The conclusion that stands for a relation which sympy turned into False.
DECIDED_FALSE = (">=", fmpq(0), fmpq(1))
_WHAT_IS_TAKEN = (
    "A relation to prove may hold ratios, rational powers, abs, Min, Max, sines, cosines and real "
    "algebraic constants."
)


@dataclass(frozen=True, eq=False)
class Inequality:
    """The claim that `conclusion` holds at each point of the domain.

    The domain is where `where` holds, each symbol is what it was declared to be, and every
    expression in either tree is defined. `typed.py` describes the trees.

    Attributes:
        conclusion: (sign, left, right), where the sign is one of >=, >, <=, <, = and !=.
        where: Such relations, joined by "and" and "or".
        symbols: All that the trees hold, in their natural order.
        constants: Those among them that stand for a `CRootOf`.
    """

    conclusion: Tree
    where: Tree
    parts: tuple[Tree, ...]
    symbols: tuple[sp.Symbol, ...]
    constants: tuple[sp.Symbol, ...] = ()

    @staticmethod
    def read(relation: Any, where: Any = None) -> "Inequality":
        """The copy of a sympy relation and a `where=`.

        sympy turns a relation that it can decide into True or False. Those become 0 ≥ 0 and 0 ≥ 1.

        Raises:
            ModelError: An argument is no relation between real scalars.
        """
        if relation is sp.true or relation is sp.false:
            relation = sp.Ge(0, int(relation is sp.false), evaluate=False)
        _require_scalar_relation(relation)
        where = replayable(where)
        _require_conditions(where)
        relation, conditions, constants = _with_named_roots(relation, list(_flat(where)))
        copier = Copier()
        try:
            trees = copier.condition(relation), copier.condition(conditions)
        except ModelError as error:
            raise ModelError(f"{error} {_WHAT_IS_TAKEN}") from None
        return replace(Inequality.of(*trees, copier.parts), constants=constants)

    @staticmethod
    def of(conclusion: Tree, where: Tree, parts: Iterable[Tree] = ()) -> "Inequality":
        parts = tuple(parts)
        return Inequality(conclusion, where, parts, tuple(symbols_in([conclusion, where, *parts])))


def _flat(where: Any) -> Iterator[sp.Basic]:
    """Yield the conditions in lists of any depth. A comparison with ∞ is decided."""
    if isinstance(where, Iterable) and not isinstance(where, sp.Basic):
        for item in where:
            yield from _flat(item)
    elif where is not None:
        written = where.replace(sp.Contains, lambda x, numbers: numbers.as_relational(x))
        yield written.replace(_compares_with_infinity, _decided)


def _compares_with_infinity(item: sp.Basic) -> bool:
    return isinstance(item, sp.Rel) and any(side in (sp.oo, -sp.oo) for side in item.args)


def _decided(relation: sp.Rel) -> sp.Basic:
    """Its truth. The other side must be a polynomial, or its definedness would be lost."""
    for side in relation.args:
        is_polynomial = side.is_polynomial() and not side.has(sp.oo, -sp.oo)
        if side not in (sp.oo, -sp.oo) and not is_polynomial:
            raise ModelError(f"Only a polynomial can be compared with oo, and not {short(side)}.")
    return relation.func(*(side if side.is_infinite else 0 for side in relation.args))


def _with_named_roots(
    relation: sp.Rel, conditions: list[sp.Basic]
) -> tuple[sp.Rel, list[sp.Basic], tuple[sp.Symbol, ...]]:
    """With a new symbol for each real `CRootOf`, hypotheses that fix those, and the symbols."""
    typed = [relation, *conditions]
    roots = {root for item in typed for root in item.atoms(sp.CRootOf) if root.is_real}
    if not roots:
        return relation, conditions, ()
    taken = {symbol.name for item in typed for symbol in item.free_symbols}
    unused = (x for x in sp.numbered_symbols("root", start=1) if x.name not in taken)
    names = dict(zip(sorted(roots, key=str), unused, strict=False))
    conditions = [condition.xreplace(names) for condition in conditions]
    for root, x in names.items():
        (low, high), _ = root.poly.intervals()[root.index]
        conditions += [sp.Eq(root.poly.as_expr(x), 0), x >= low, x <= high]
    sides = (side.xreplace(names) for side in relation.args)
    return relation.func(*sides, evaluate=False), conditions, tuple(names.values())


def _require_scalar_relation(relation: Any) -> None:
    if isinstance(relation, bool | np.bool_):
        raise ModelError(
            f"prove got Python's {relation}, and no relation. Python's == and != compare "
            "expressions at once: write sympy.Eq(lhs, rhs) or sympy.Ne(lhs, rhs)."
        )
    if isinstance(relation, MatrixInequality) or _compares_matrices(relation):
        raise ModelError(
            f"prove takes relations between scalars, not {short(relation)}. For a matrix, "
            "call prove(certify(P, where=...))."
        )
    if not isinstance(relation, sp.Rel):
        raise ModelError(
            f"prove takes one relation, such as A >= B, not {short(relation)}. Prove each part by "
            "itself, and pass any hypotheses as where=."
        )


def _compares_matrices(relation: Any) -> bool:
    return isinstance(relation, sp.Rel) and any(side.is_Matrix for side in relation.args)


def _require_conditions(where: Any) -> None:
    if isinstance(where, sp.Contains):
        element, numbers = where.args
        if not hasattr(numbers, "as_relational"):
            raise ModelError(f"The set {short(numbers)} in where= is not given by relations.")
        _require_conditions(numbers.as_relational(element))
    elif isinstance(where, _CONNECTIVES):
        _require_conditions(where.args)
    elif isinstance(where, Iterable) and not isinstance(where, str):
        for item in where:
            _require_conditions(item)
    elif isinstance(where, MatrixInequality):
        _require_scalar_relation(where)
    elif not isinstance(where, sp.Ne):
        list(relations(where, "where"))
