"""An outline as plain text. Its formulas are in Python's notation, which sympy can read back."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.checker.words.statements import spelled
from sosfw.proofs.explaining.notation import Notation
from sosfw.proofs.explaining.outline import Displayed, Outline, Prose, Quoted, Section, Words

_WIDTH = 88  # characters of a line
_INDENT = "    "
_SPELLINGS = {"max": "Max", "min": "Min", "abs": "Abs"}


class PythonNotation(Notation):
    def sign(self, sign: str) -> str:
        return sign

    def bracketed(self, text: str) -> str:
        return f"({text})"

    def quotient(self, above: list[Tree], below: list[Tree]) -> str:
        top = "*".join(x if isinstance(x, str) else self.factor(x) for x in above) or "1"
        if not below:
            return top
        if len(below) > 1:
            return f"{top}/({'*'.join(map(self._divisor, below))})"
        return f"{top}/{self._divisor(below[0])}"

    def operation(self, tree: Tree) -> str:
        match tree:
            case ["symbol", name]:
                return spelled(name)
            case ["words", words]:
                return words
            case ["pi"]:
                return "pi"
            case ["e"]:
                return "exp(1)"
            case ["pow", base, "1/2"]:
                return f"sqrt({self(base)})"
            case ["pow", base, exponent]:
                return f"{self.base(base)}**{self.base(exponent)}"
            case ["array", rows]:
                entries = (f"[{', '.join(map(self, row))}]" for row in rows)
                return f"Matrix([{', '.join(entries)}])"
            case ["transpose", matrix]:
                return f"{self.base(matrix)}.T"
            case ["entry", matrix]:
                return f"({self(matrix)})[0]"
        name, *arguments = tree
        return f"{_SPELLINGS.get(name, name)}({', '.join(map(self, arguments))})"

    def _divisor(self, tree: Tree) -> str:
        is_plain_power = tree[0] == "pow" and not str(tree[2]).startswith("-")
        return self(tree) if is_plain_power else self.base(tree)


_written = PythonNotation()


def as_text(outline: Outline) -> str:
    return "\n".join(_lines(outline, ""))


def _lines(outline: Outline, indent: str) -> Iterator[str]:
    for passage in outline:
        match passage:
            case Prose(words):
                yield from _sentence(words, indent)
            case Displayed(tree):
                yield from _formula(tree, indent + _INDENT)
            case Quoted(text):
                yield from (indent + line for line in text.split("\n"))
            case Section(heading, passages):
                yield from _sentence(heading, indent)
                yield from _lines(passages, indent + _INDENT)


def _sentence(words: Words, indent: str) -> Iterator[str]:
    """Yield its lines, which break between words but not within a formula."""
    pieces = [""]
    for word in words:
        first, *others = word.split(" ") if isinstance(word, str) else [_written(word.tree)]
        pieces[-1] += first
        pieces += others
    return _filled(pieces, indent, indent)


def _formula(tree: Tree, indent: str) -> Iterator[str]:
    """Yield one line if that is enough. Otherwise each side begins a line, and breaks at terms."""
    if len(whole := indent + _written(tree)) <= _WIDTH:
        yield whole
        return
    first, *rest = tree[1:] if tree[0] == "chain" else [tree]
    rows = [_written.terms(first)]
    for sign, side in zip(rest[::2], rest[1::2], strict=True):
        head, *tail = _written.terms(side)
        rows.append([f"{sign} {head}", *tail])
    if first[0] == "symbol" and rest:
        rows[:2] = [rows[0] + rows[1]]
    for row in rows:
        yield from _filled(row, indent, indent + _INDENT)


def _broken(piece: str, width: int) -> list[str]:
    """A piece that is too long for a line, cut before the signs that are in the fewest brackets."""
    cuts, depth = defaultdict(list), 0
    for mark in re.finditer(r"[()]| (?=[-+] )", piece) if len(piece) > width else ():
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if mark[0] == " ":
            cuts[depth].append(mark.start())
    if not cuts:
        return [piece]
    ends = [-1, *cuts[min(cuts)], len(piece)]
    parts = (piece[start + 1 : end] for start, end in itertools.pairwise(ends))
    return [shorter for part in parts for shorter in _broken(part, width)]


def _filled(pieces: Iterable[str], first_indent: str, indent: str) -> Iterator[str]:
    first, *others = (part for piece in pieces for part in _broken(piece, _WIDTH - len(indent)))
    line = first_indent + first
    for piece in others:
        if len(line) + 1 + len(piece) > _WIDTH:
            yield line
            line = indent + piece
        else:
            line += " " + piece
    yield line.rstrip()
