"""An explanation before it is laid out: sentences, displayed formulas, and sections.

A formula is a tree as in a proof file, whose terms and factors are printed in their given order.
There are five more kinds of tree:

    ["chain", a, sign, b, ...]   relations in a row, such as a = b >= 0
    ["array", [row, ...]]        a matrix with all of its entries
    ["transpose", a]
    ["entry", a]                 the one entry of a 1 by 1 matrix
    ["words", text]              what stands in the place of a formula that is left out
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from sosfw.proofs.checker.trees import Tree


@dataclass(frozen=True)
class Inline:
    """A formula within a sentence."""

    tree: Tree


Words = list[str | Inline]


@dataclass(frozen=True)
class Prose:
    words: Words


@dataclass(frozen=True)
class Displayed:
    """A formula on lines of its own."""

    tree: Tree


@dataclass(frozen=True)
class Quoted:
    """Lines in the checker's own words."""

    text: str


@dataclass(frozen=True)
class Section:
    """A heading, and what is indented below it."""

    heading: Words
    passages: "Outline"


Passage = Prose | Displayed | Quoted | Section
Outline = list[Passage]


def say(*words: str | Inline) -> Prose:
    return Prose(list(words))


def chain(*items: Tree) -> Tree:
    return ["chain", *items]


def listed(trees: Sequence[Tree], conjunction: str = "and") -> Words:
    """Formulas as in "a, b and c"."""
    return joined([[Inline(tree)] for tree in trees], conjunction)


def joined(phrases: Sequence[Words], conjunction: str = "and") -> Words:
    words: Words = []
    for count, phrase in enumerate(phrases, 1):
        if words:
            words.append(f" {conjunction} " if count == len(phrases) else ", ")
        words += phrase
    return words


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def leaves(tree: Tree) -> Iterator[Tree]:
    """Yield each symbol, and each other string, of a tree or of a list of trees."""
    pending = [tree]
    while pending:
        match pending.pop():
            case ["symbol", str()] | str() as leaf:
                yield leaf
            case list(items) | tuple(items):
                pending += reversed(items)


def trees_in(passages: Iterable[Passage]) -> Iterator[Tree]:
    """Yield every formula, in the order in which it is read."""
    for passage in passages:
        match passage:
            case Displayed(tree):
                yield tree
            case Prose(words) | Section(words):
                yield from (word.tree for word in words if isinstance(word, Inline))
        if isinstance(passage, Section):
            yield from trees_in(passage.passages)
