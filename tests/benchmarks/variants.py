"""Other versions of an inequality: false ones, and the same one in other words."""

import sympy as sp

from sosfw.sos.model.inequality import Inequality
from sosfw.sos.verify.counterexamples.as_typed import lowest

# A constant is moved past its best value by ten to the minus each of these, as a share of itself.
SHIFT_DIGITS = (3, 6, 9)
# The best value is rounded up, with so many more digits than the shift has.
GUARD_DIGITS = 2
# A best ratio outside this range is that of a claim with no best constant.
RATIO_RANGE = 1e-6, 1e6
NEW_NAMES = [*"pqrstuvwxyz", "k1", "k2", "k10", "alpha", "mu"]
MIRRORED = {">=": "<=", "<=": ">=", ">": "<", "<": ">", "==": "==", "!=": "!="}


def sides(relation):
    """The greater side and the lesser."""
    return relation.args[::-1] if relation.rel_op in ("<=", "<") else relation.args


def false_versions(relation, where):
    """Yield a label and a false relation, for each way to spoil a true one.

    A constant is moved past a value that a point of the domain attains, in floats. So the version
    is false even if the search for the best value stopped short.
    """
    greater, lesser = sides(relation)
    yield "reversed", sp.Le(greater, lesser, evaluate=False)
    gap = _least(greater - lesser, where)
    ratio = _least(greater / lesser, [*where, lesser > 0]) if lesser != 0 else None
    for digits in SHIFT_DIGITS:
        if gap is not None:
            shift = _past(gap, max(abs(gap), 1), digits)
            yield f"added 1e-{digits}", sp.Ge(greater, lesser + shift, evaluate=False)
        if ratio is not None and RATIO_RANGE[0] < ratio < RATIO_RANGE[1]:
            factor = _past(ratio, ratio, digits)
            yield f"times 1e-{digits}", sp.Ge(greater, factor * lesser, evaluate=False)


def shuffled(relation, where, draw):
    """The same claim with other names, its conditions in another order, and terms moved across."""
    symbols = sorted(set().union(*(part.free_symbols for part in (relation, *where))), key=str)
    names = draw.sample(NEW_NAMES, len(symbols))
    new = {x: sp.Symbol(name, **x.assumptions0) for x, name in zip(symbols, names, strict=True)}
    moved = [_with_terms_moved(part, new, draw) for part in (relation, *where)]
    return moved[0], draw.sample(moved[1:], len(where))


def _with_terms_moved(relation, new, draw):
    left, right = (side.xreplace(new) for side in relation.args)
    terms = [*sp.Add.make_args(left), *sp.Add.make_args(right)]
    moved = sp.Add(*(term for term in terms if draw.random() < 1 / 2))
    result = relation.func(left - moved, right - moved, evaluate=False)
    if draw.random() < 1 / 2:
        return result
    return sp.Rel(result.rhs, result.lhs, MIRRORED[result.rel_op], evaluate=False)


def _least(expr, where):
    """The least value that a short search finds, or None if it finds no point."""
    points = lowest(Inequality.read(sp.Ge(expr, 0, evaluate=False), where))
    return points[0].value if points else None


def _past(value, size, digits):
    """A short fraction above the value, by about ten to the minus `digits` of the size."""
    step = sp.Integer(10) ** (sp.floor(sp.log(size, 10).evalf()) - digits - GUARD_DIGITS)
    return sp.ceiling((sp.Rational(value) + sp.Rational(size) / 10**digits) / step) * step
