"""A claim of the kind `inequality` as it was typed, in a sentence and a formula."""

from typing import Any

from sosfw.proofs.checker.trees import Tree, parts_of
from sosfw.proofs.explaining.building import difference, plus_first, sum_of, times
from sosfw.proofs.explaining.lexicon import Lexicon
from sosfw.proofs.explaining.notation import is_sum
from sosfw.proofs.explaining.outline import (
    Displayed,
    Inline,
    Outline,
    Words,
    chain,
    joined,
    leaves,
    listed,
    say,
)

# A part with more symbols, numbers and operations than this keeps a letter of its own.
_LONGEST_INLINE = 60
# Higher powers than this are not told apart in ordering terms.
_HIGHEST_ORDERED = 50
_DECLARED = {"positive": ">", "nonnegative": ">=", "negative": "<", "nonpositive": "<="}
_DECLARED |= {"nonzero": "!="}
PSD = "positive semidefinite (PSD)"


class AsTyped:
    """The formulas of one claim, with their terms in order and their short parts written out."""

    def __init__(self, claim: dict[str, Any], lexicon: Lexicon) -> None:
        self._claim, self._lexicon = claim, lexicon
        self._parts: dict[int, Tree] = {}
        self._named: Outline = []
        for index in parts_of([claim["where"], claim["conclusion"]], claim["parts"]):
            tree = self._tree(claim["parts"][index])
            if sum(1 for _ in leaves(tree)) > _LONGEST_INLINE:
                tree = self._lettered(tree, "A")
            self._parts[index] = tree

    def statement(self, may_be_undefined: bool) -> Outline:
        claim = self._claim
        conditions = self._declarations() + self._conditions(claim["where"])
        symbols = [["symbol", name] for name in claim["symbols"]]
        words: Words = ["For all real ", *listed(symbols)] if symbols else ["It holds"]
        if conditions:
            words += [" with ", *joined(conditions)]
        if may_be_undefined:
            words.append(", wherever each expression is defined")
        match claim["conclusion"]:
            case [">=", ["matrix", *_] as matrix, bound]:
                words.append(f", this matrix is {PSD}")
                formula = difference(self._tree(matrix), times(self._tree(bound), unit(matrix[1])))
            case [sign, left, right]:
                formula = chain(self._tree(left), sign, self._tree(right))
        here = [say("Here"), *self._named] if self._named else []
        return [say(*words, ":"), Displayed(formula), *here]

    def excess(self) -> Tree | None:
        """The greater side less the other, whose sign is claimed. None for a matrix."""
        sign, left, right = self._claim["conclusion"]
        if left[0] == "matrix":
            return None
        greater, lesser = (right, left) if sign in ("<=", "<") else (left, right)
        return difference(self._tree(greater), self._tree(lesser))

    def _declarations(self) -> list[Words]:
        return [
            [Inline(["symbol", name]), " an integer"]
            if word == "integer"
            else [Inline(chain(["symbol", name], _DECLARED[word], "0"))]
            for name, words in self._claim["symbols"].items()
            for word in words
        ]

    def _conditions(self, tree: Tree) -> list[Words]:
        """Phrases that all hold."""
        match tree:
            case ["and", *items]:
                return [phrase for item in items for phrase in self._conditions(item)]
            case ["or", *items]:
                options = [joined(self._conditions(item)) or ["true"] for item in items]
                return [["(", *(joined(options, "or") or ["false"]), ")"]]
            case ["psd", matrix]:
                letter = self._lettered(self._tree(matrix), "G")
                return [[Inline(letter), f" {PSD}"]]
        sign, left, right = tree
        return [[Inline(chain(self._tree(left), sign, self._tree(right)))]]

    def _lettered(self, tree: Tree, letter: str) -> Tree:
        symbol = ["symbol", self._lexicon.fresh(letter)]
        self._named.append(Displayed(chain(symbol, "=", tree)))
        return symbol

    def _tree(self, tree: Tree) -> Tree:
        match tree:
            case str() | ["symbol", _]:
                return tree
            case ["part", index]:
                return self._parts[index]
            case ["add", *terms]:
                return plus_first(sorted(map(self._tree, terms), key=_order_of_terms))
            case ["mul", *factors]:
                return times(*sorted(map(self._tree, factors), key=_order_of_factors))
            case ["matrix", size, *entries]:
                return _symmetric_part(size, {(i, j): self._tree(x) for i, j, x in entries})
        return [tree[0], *map(self._tree, tree[1:])]


def _symmetric_part(size: int, entries: dict[tuple[int, int], Tree]) -> Tree:
    def entry(i: int, j: int) -> Tree:
        ours, mirrored = entries.get((i, j), "0"), entries.get((j, i), "0")
        return ours if ours == mirrored else times("1/2", sum_of([ours, mirrored]))

    return ["array", [[entry(i, j) for j in range(size)] for i in range(size)]]


def unit(size: int) -> Tree:
    return ["array", [[str(int(i == j)) for j in range(size)] for i in range(size)]]


def _order_of_terms(term: Tree) -> tuple[int, list[str]]:
    """A key: by falling degree, and then by the names in it, each as often as its exponent."""
    names = _names(term)
    return -len(names), names


def _order_of_factors(factor: Tree) -> tuple[bool, list[str]]:
    """A key: brackets come last."""
    is_bracketed = is_sum(factor) or (factor[0] == "pow" and is_sum(factor[1]))
    return is_bracketed, [leaf[1] for leaf in leaves(factor) if not isinstance(leaf, str)]


def _names(tree: Tree) -> list[str]:
    """The symbols of a tree's leading monomial, roughly."""
    match tree:
        case ["symbol", name]:
            return [name]
        case ["pow", ["symbol", name], str(k)] if k.isdigit():
            return [name] * min(int(k), _HIGHEST_ORDERED)
        case ["mul", *factors]:
            return [name for factor in factors for name in _names(factor)]
    return [leaf[1] for leaf in leaves(tree) if not isinstance(leaf, str)][:1]
