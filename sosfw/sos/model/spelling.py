"""From a domain in any spelling to a union of pieces, each a list of polynomial relations.

A *kink* is an `abs`, `Min` or `Max` of variables. Its *options* are the values that it may take.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import sympy as sp

from sosfw.errors import TooLarge
from sosfw.polynomials.reading import typed
from sosfw.sos.model.domain import MatrixInequality, differences, relations

Pieces = list[list[Any]]

_MOST_PIECES = 256  # of a union, as each needs a certificate
_MOST_KINKS = 10  # in one relation, as each doubles its cases


def pieces(where: Any) -> Pieces:
    """Return the disjunctive normal form of `where=`, with its kinks written out."""
    if isinstance(where, sp.Contains):
        return pieces(where.args[1].as_relational(where.args[0]))
    if isinstance(where, sp.Not | sp.Implies):
        # Only a matrix that is negated has no such form. It is refused below.
        with suppress(ValueError):
            where = where.to_nnf(False)
    if isinstance(where, sp.Or):
        return _either(map(pieces, sorted(where.args, key=sp.default_sort_key)))
    if isinstance(where, sp.And):
        return _all(map(pieces, where.args))
    if isinstance(where, Iterable) and not isinstance(where, str):
        return _all(map(pieces, where))
    return _all(map(_written_out, relations(where, "where")))


def _kinks(expr: Any) -> list[Any]:
    return [kink for kink in expr.atoms(sp.Abs, sp.Min, sp.Max) if kink.free_symbols]


def _written_out(relation: Any) -> Pieces:
    """Return pieces with no kinks, whose union is where one relation holds."""
    kinks = _kinks(relation)
    if not kinks or isinstance(relation, MatrixInequality) or relation.lhs.is_Matrix:
        return [[relation]]
    if len(kinks) > _MOST_KINKS:
        raise TooLarge(
            f"where= has {len(kinks)} terms with abs, Min or Max in one relation, and each doubles "
            f"its cases. The most is {_MOST_KINKS}. Bound each term by a new variable."
        )
    comparison = _comparison_with_zero(relation)
    # A kink's floats are read when it is written out. Before that, sympy might rewrite the kink.
    (g,) = differences(relation, kinks)
    kinks_left = _kinks(g)
    if not kinks_left:
        return [[comparison(g, 0, evaluate=False)]]
    return _split_at_largest_kink(g, comparison, kinks_left)


def _comparison_with_zero(relation: Any) -> Any:
    """Return `Eq`, `Gt` or `Ge`: how the difference of the relation's sides compares with 0."""
    if isinstance(relation, sp.Eq):
        return sp.Eq
    if isinstance(relation, sp.Gt | sp.Lt):
        return sp.Gt
    return sp.Ge


def _split_at_largest_kink(g: Any, comparison: Any, kinks: list[Any]) -> Pieces:
    """Return the pieces of `comparison(g, 0)`, from a case for each option of one kink."""
    kink = max(kinks, key=lambda k: (sp.count_ops(k), sp.default_sort_key(k)))
    mark = sp.Dummy()
    options = [typed(option, kinks) for option in _options(kink)]
    marked = g.xreplace({kink: mark})
    cases = [
        _written_out(comparison(marked.xreplace({mark: option}), 0, evaluate=False))
        for option in options
    ]
    if isinstance(kink, sp.Abs) and _is_even(marked, mark):
        return cases[0]
    sign = -1 if isinstance(kink, sp.Min) else 1
    if comparison is not sp.Eq:
        slope = marked.diff(mark)
        if slope.is_number:
            # Max(a, b) ≥ c if either option is, and Max(a, b) ≤ c if both are.
            return _either(cases) if sign * slope > 0 else _all(cases)
    return _either(
        _all([case, *_where_taken(option, options, sign)])
        for option, case in zip(options, cases, strict=True)
    )


def _options(kink: Any) -> list[Any]:
    if isinstance(kink, sp.Abs):
        return [kink.args[0], -kink.args[0]]
    return list(kink.args)


def _is_even(expr: Any, symbol: sp.Symbol) -> bool:
    return expr == expr.xreplace({symbol: -symbol})


def _where_taken(option: Any, options: list[Any], sign: int) -> list[Pieces]:
    """Return the conditions for an option to be the greatest, or with `sign` -1 the least."""
    rivals = [other for other in options if other != option]
    return [pieces(sp.Ge(sign * (option - rival), 0, evaluate=False)) for rival in rivals]


def _either(parts: Iterable[Pieces]) -> Pieces:
    """Return the union of some unions of pieces."""
    found = [piece for part in parts for piece in part]
    _require_few_pieces(len(found))
    return found


def _all(parts: Iterable[Pieces]) -> Pieces:
    """Return the intersection of some unions of pieces."""
    found: Pieces = [[]]
    for part in parts:
        _require_few_pieces(len(found) * len(part))
        found = [one + two for one in found for two in part]
    return found


def _require_few_pieces(count: int) -> None:
    if count > _MOST_PIECES:
        raise TooLarge(
            f"where= is a union of over {_MOST_PIECES} pieces, and each needs a certificate. "
            "Write a choice as one relation: sympy.Eq(x * (x - 1), 0) says that x is 0 or 1."
        )
