"""Refuse input on which "wherever every expression is defined" would hide a part of the domain.

A proof claims nothing at a point where any of its expressions is undefined. Mostly that is what the
reader expects. These are the two ways in which it is not.
"""

from collections.abc import Iterator, Sequence

from flint import fmpq

from sosfw.errors import ModelError
from sosfw.polynomials.expansion import short
from sosfw.sos.model.typed import HIGHEST_ROOT, Tree, in_sympy

# The functions that are undefined at some real numbers.
_PARTIAL = ("tan", "cot", "sec", "csc", "log", "asin", "acos", "atanh")


def require_positive_bases(tree: Tree, where: Tree, parts: Sequence[Tree]) -> None:
    """Raise `ModelError` for xⁿ, which means exp(n · log x), unless x > 0 is stated."""
    stated = list(_conjuncts(where))
    for node in _nodes((tree, where), parts):
        if node[0] == "pow" and not (isinstance(node[2], fmpq) and node[2].q <= HIGHEST_ROOT):
            base = node[1]
            is_stated = (">", base, fmpq()) in stated or ("<", fmpq(), base) in stated
            if not is_stated and not in_sympy(base, parts).is_positive:
                raise ModelError(
                    f"The power {short(in_sympy(node, parts))} needs a base that is stated to be "
                    f"positive, as its exponent is no fraction with a denominator up to "
                    f"{HIGHEST_ROOT}. Write a fraction as sympy.Rational(1, 3), and not as 1/3."
                )


def require_defined_unions(tree: Tree, where: Tree, parts: Sequence[Tree]) -> None:
    """Raise `ModelError` if a term in one branch of a union may be undefined on another."""
    conjuncts = list(_conjuncts(where))
    everywhere = _partial_terms([tree, *(c for c in conjuncts if c[0] != "or")], parts)
    for union in (node for node in _nodes([where], parts) if node[0] == "or" and node[1:]):
        branches = [_partial_terms([branch], parts) for branch in union[1:]]
        if lone := set.union(*branches) - set.intersection(*branches) - everywhere:
            term = short(in_sympy(min(lone, key=str), parts))
            raise ModelError(
                f"The term {term} stands in one branch of a union, and may be undefined on "
                "another. Ask about each branch by itself."
            )


def _conjuncts(condition: Tree) -> Iterator[Tree]:
    if condition[0] == "and":
        for member in condition[1:]:
            yield from _conjuncts(member)
    else:
        yield condition


def _nodes(trees: Sequence[Tree], parts: Sequence[Tree]) -> Iterator[Tree]:
    """Yield each operation in some trees, and in the parts that they use."""
    pending, seen = list(trees), set[int]()
    while pending:
        tree = pending.pop()
        if type(tree) is tuple and tree[0] != "part":
            yield tree
            pending += tree[1:]
        elif type(tree) is tuple and tree[1] not in seen:
            seen.add(tree[1])
            pending.append(parts[tree[1]])


def _partial_terms(trees: Sequence[Tree], parts: Sequence[Tree]) -> set[Tree]:
    return {node for node in _nodes(trees, parts) if _may_be_undefined(node, parts)}


def _may_be_undefined(node: Tree, parts: Sequence[Tree]) -> bool:
    if node[0] != "pow":
        return node[0] in _PARTIAL and not in_sympy(node, parts).is_real
    _, base, exponent = node
    if isinstance(exponent, fmpq) and exponent.q == 1 and exponent >= 0:
        return False
    return not in_sympy(base, parts).is_positive
