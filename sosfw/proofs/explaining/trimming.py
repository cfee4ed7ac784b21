"""How large a document or an outline is, and an outline cut down to what a person will read."""

from typing import Any

from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining.notation import summands
from sosfw.proofs.explaining.outline import (
    Displayed,
    Inline,
    Outline,
    Passage,
    Prose,
    Quoted,
    Section,
    Words,
    chain,
    counted,
    say,
)
from sosfw.proofs.explaining.text import PythonNotation, as_text

# The most characters of one displayed formula, of one within a sentence, and of one sentence.
_LONGEST_DISPLAYED = 3000
_LONGEST_INLINE = 300
_LONGEST_SENTENCE = 800
# The most characters of one part of an explanation, such as its claim or its argument.
_LONGEST_PART = 8000

# A string counts as one more item for each so many characters.
_CHARACTERS_PER_ITEM = 10

_written = PythonNotation()


def is_larger(data: Any, limit: int) -> bool:
    """Whether JSON has more items than the limit, where a long string counts as several.

    It looks at no more than that many. A matrix counts with all of its entries.
    """
    pending = [data]
    while pending and limit >= 0:
        item = pending.pop()
        limit -= 1
        match item:
            case str():
                limit -= len(item) // _CHARACTERS_PER_ITEM
            case ["matrix", int(rows), *entries]:
                limit -= rows**2
                pending += entries
            case dict():
                size = item.get("rows")
                limit -= size**2 if isinstance(size, int) else 0
                pending += item.values()
            case list() | tuple():
                pending += item[: limit + 1]
    return limit < 0


class Trimmer:
    """Cuts outlines, and says in each place what was left out.

    Attributes:
        has_cut: Whether anything was left out.
    """

    def __init__(self) -> None:
        self.has_cut = False
        self._room = 0

    def trimmed(self, outline: Outline) -> Outline:
        self._room = _LONGEST_PART
        return self._passages(outline)

    def _passages(self, outline: Outline) -> Outline:
        found: Outline = []
        for count, passage in enumerate(outline):
            last = outline[count - 1] if count else None
            follows_its_lead = isinstance(passage, Displayed) and isinstance(last, Prose)
            if self._room < 0 and not follows_its_lead:
                return [*found, *self._rest(outline[count:])]
            found.append(self._passage(passage))
        return found

    def _rest(self, outline: Outline) -> Outline:
        self.has_cut = True
        cases = sum(isinstance(passage, Section) for passage in outline)
        formulas = sum(isinstance(passage, Displayed) for passage in outline)
        counts = {"more case": cases, "more formula": formulas}
        left_out = [counted(count, noun) for noun, count in counts.items() if count]
        return [say(f"(Left out: {' and '.join(left_out) or 'the rest'}.)")]

    def _passage(self, passage: Passage) -> Passage:
        match passage:
            case Section(heading, passages):
                heading = self._words(heading)
                self._room -= len(as_text([Prose(heading)]))
                return Section(heading, self._passages(passages))
            case Prose(words):
                passage = Prose(self._words(words))
            case Quoted(text) if len(text) > _LONGEST_DISPLAYED:
                self.has_cut = True
                rest = counted(len(text) - _LONGEST_DISPLAYED, "more character")
                passage = Quoted(f"{text[:_LONGEST_DISPLAYED]} ...\n(Left out: {rest}.)")
            case Displayed(tree) if len(_written(tree)) > _LONGEST_DISPLAYED:
                passage = Displayed(self._described(tree))
        self._room -= len(as_text([passage]))
        return passage

    def _words(self, words: Words) -> Words:
        found: Words = []
        room = _LONGEST_SENTENCE
        for word in words[:-1]:
            if room < 0:
                self.has_cut = True
                return [*found, " ... (the others are left out)", words[-1]]
            size = len(word if isinstance(word, str) else _written(word.tree))
            if isinstance(word, Inline) and size > _LONGEST_INLINE:
                found.append(Inline(self._described(word.tree)))
            else:
                found.append(word)
            room -= min(size, _LONGEST_INLINE)
        return found + words[-1:]

    def _described(self, tree: Tree) -> Tree:
        """A formula, with words in the place of each long side."""
        self.has_cut = True
        if tree[0] != "chain":
            return _side(tree)
        return chain(*(item if k % 2 else _side(item) for k, item in enumerate(tree[1:])))


def _side(tree: Tree) -> Tree:
    if len(_written(tree)) <= _LONGEST_INLINE:
        return tree
    count = len(list(summands(tree)))
    what = f"a sum of {count:,} terms" if count > 1 else "a long formula"
    return ["words", f"({what}, left out)"]
