"""An outline as one formula of LaTeX, for math mode. It needs amsmath, or MathJax."""

import re
from collections.abc import Iterable, Iterator

import sympy as sp

from sosfw import display
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining.notation import Notation, factors_of, is_sum, summands
from sosfw.proofs.explaining.outline import (
    Displayed,
    Inline,
    Outline,
    Prose,
    Quoted,
    Section,
    Words,
    leaves,
    trees_in,
)

# A line has about so many visible characters, which fit a page or a notebook's cell.
_WIDTH = 76
_INDENT = r"\quad "
_SIGNS = {">=": r"\geq", "<=": r"\leq", "!=": r"\neq"}
# LaTeX has a command of the same name for each of these.
_OPERATORS = {"sin", "cos", "tan", "cot", "sec", "csc", "sinh", "cosh", "tanh", "exp", "log"}
_OPERATORS |= {"max", "min"}
# These characters mean the same in the text of LaTeX and of MathJax.
_HARMLESS = re.compile(r"[A-Za-z0-9 .,:;()\[\]'*/+=!?-]+")
_AS_MATH = {"<": "<", ">": ">", "_": r"\_", "#": r"\#", "%": r"\%", "&": r"\&"}
# What takes no room on a line.
_INVISIBLE = re.compile(r"\\(left|right|text|frac|operatorname|begin\{\w+|end\{\w+)|[{}^_]")


class TexNotation(Notation):
    def __init__(self, names: Iterable[str]) -> None:
        typeset = display.tex_of_names({sp.Symbol(name) for name in names})
        self._names = {symbol.name: tex for symbol, tex in typeset.items()}
        for name in self._names:
            if _HARMLESS.fullmatch(name) and not name.isidentifier():  # such as 1/(x + 1)
                self._names[name] = _text(f"'{name}'")

    def sign(self, sign: str) -> str:
        return _SIGNS.get(sign, sign)

    def bracketed(self, text: str) -> str:
        return rf"\left({text}\right)"

    def quotient(self, above: list[Tree], below: list[Tree]) -> str:
        if not below:
            return self._product(above)
        numbers = [x for x in above if isinstance(x, str)]
        others = [x for x in above if not isinstance(x, str)]
        if others and all(isinstance(x, str) for x in below):
            return f"{self.quotient(numbers, below)} {self._product(others)}"
        top, bottom = (self(x[0]) if len(x) == 1 else self._product(x) for x in (above, below))
        return rf"\frac{{{top}}}{{{bottom}}}"

    def operation(self, tree: Tree) -> str:
        match tree:
            case ["symbol", name]:
                return self._names[name]
            case ["words", words]:
                return _text(words)
            case ["pi"]:
                return r"\pi"
            case ["e"]:
                return r"\mathrm{e}"
            case ["pow", base, exponent]:
                return self._power(base, exponent)
            case ["abs", argument]:
                return rf"\left|{self(argument)}\right|"
            case ["array", rows]:
                lines = r" \\ ".join(" & ".join(map(self, row)) for row in rows)
                columns = "c" * len(rows[0])
                return self.bracketed(rf"\begin{{array}}{{{columns}}}{lines}\end{{array}}")
            case ["transpose", matrix]:
                return rf"{self.base(matrix)}^{{\top}}"
            case ["entry", matrix]:
                return self(matrix)
        name, *arguments = tree
        return _operator(name) + self.bracketed(", ".join(map(self, arguments)))

    def _product(self, factors: list[Tree]) -> str:
        text = ""
        for factor in factors:
            written = factor if isinstance(factor, str) else self.factor(factor)
            gap = r" \cdot " if written[0].isdigit() else " "
            text += gap + written if text else written
        return text or "1"

    def _power(self, base: Tree, exponent: Tree) -> str:
        if isinstance(exponent, str) and exponent.startswith("1/"):
            degree = "" if exponent == "1/2" else f"[{exponent[2:]}]"
            return rf"\sqrt{degree}{{{self(base)}}}"
        raised = exponent if isinstance(exponent, str) else self(exponent)
        if base[0] in ("sin", "cos") and raised.isdigit():
            return f"{_operator(base[0])}^{{{raised}}}{self.bracketed(self(base[1]))}"
        written = self.base(base)
        if base[0] == "symbol" and "^" in written:  # A name such as x__1 has its own superscript.
            written = f"{{{written}}}"
        return f"{written}^{{{raised}}}"


def _operator(name: str) -> str:
    return f"\\{name}" if name in _OPERATORS else rf"\operatorname{{{name}}}"


def as_latex(outline: Outline) -> str:
    symbols = (leaf for leaf in leaves(list(trees_in(outline))) if not isinstance(leaf, str))
    lines = _Page(TexNotation(name for _, name in symbols)).lines(outline, "")
    body = " \\\\\n".join(f"& {line}" for line in lines)
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


class _Page:
    """Breaks passages into lines, as neither LaTeX nor MathJax does that within a formula."""

    def __init__(self, notation: TexNotation) -> None:
        self._written = notation

    def lines(self, outline: Outline, indent: str) -> Iterator[str]:
        for passage in outline:
            match passage:
                case Prose(words):
                    yield from self._sentence(words, indent)
                case Displayed(tree):
                    yield from self._formula(tree, indent + _INDENT)
                case Quoted(text):
                    for line in text.split("\n"):
                        deeper = indent + _INDENT if line.startswith(" ") else indent
                        yield from self._sentence([line.strip()], deeper)
                case Section(heading, passages):
                    yield from self._sentence(heading, indent)
                    yield from self.lines(passages, indent + _INDENT)

    def _sentence(self, words: Words, indent: str) -> Iterator[str]:
        pieces = [""]
        for word in words:
            if isinstance(word, Inline):
                pieces[-1] += f"{{{self._written(word.tree)}}}"
                continue
            for piece in re.findall(r"[^ ]* |[^ ]+", word):
                pieces[-1] += _text(piece)
                pieces += [""] if piece.endswith(" ") else []
        for line in _filled(pieces):
            yield indent + re.sub(r"(\\text\{[^{}]*)(\}\\text\{[^{}]*)+", _merged, line)

    def _formula(self, tree: Tree, indent: str) -> Iterator[str]:
        if _width(whole := self._written(tree)) <= _WIDTH:
            yield indent + whole
            return
        first, *rest = tree[1:] if tree[0] == "chain" else [tree]
        signs = ["", *(self._written.sign(sign) + " " for sign in rest[::2])]
        for sign, side in zip(signs, [first, *rest[1::2]], strict=True):
            head, *tail = _filled(f"{piece} " for piece in self._pieces(side))
            yield indent + sign + head.rstrip()
            yield from (rf"{indent}\qquad {{}} {line.rstrip()}" for line in tail)

    def _pieces(self, tree: Tree) -> Iterator[str]:
        """Yield the terms of a sum. One that is too long for a line comes in smaller pieces."""
        texts = self._written.terms(tree)
        for count, (term, text) in enumerate(zip(summands(tree), texts, strict=True)):
            if _width(text) <= _WIDTH or not (pieces := self._opened(term)):
                yield text
                continue
            first, *others = pieces
            yield first if not count or first.startswith("-") else f"+ {first}"
            yield from others

    def _opened(self, term: Tree) -> list[str]:
        """A product of sums and their powers, in brackets that may stand on different lines."""
        sums, others = [], []
        for factor in factors_of(term):
            match factor:
                case ["pow", base, str(exponent)] if is_sum(base) and exponent.isdigit():
                    sums.append((base, f"^{{{exponent}}}"))
                case _ if is_sum(factor):
                    sums.append((factor, ""))
                case _:
                    others.append(factor)
        if not sums:
            return []
        front = self._written(["mul", "1", *others])
        front = {"1": "", "-1": "-"}.get(front, front)
        pieces = []
        for base, exponent in sums:
            inner = list(self._pieces(base))
            inner[0] = rf"{front}\bigl({inner[0]}"
            inner[-1] += rf"\bigr){exponent}"
            pieces += inner
            front = ""
        return pieces


def _text(words: str) -> str:
    """LaTeX for text. A character that could be syntax is set as a symbol, or as its code point."""
    found = ""
    for piece in re.findall(f"{_HARMLESS.pattern}|.", words, re.DOTALL):
        if _HARMLESS.fullmatch(piece):
            found += rf"\text{{{piece}}}"
        else:
            found += _AS_MATH.get(piece, rf"\text{{(U+{ord(piece):04X})}}")
    return found


def _merged(texts: re.Match[str]) -> str:
    return texts[0].replace(r"}\text{", "")


def _filled(pieces: Iterable[str]) -> list[str]:
    lines, room = [""], _WIDTH
    for piece in pieces:
        if lines[-1] and _width(piece) > room:
            lines.append("")
            room = _WIDTH
        lines[-1] += piece
        room -= _width(piece)
    return lines


def _width(latex: str) -> int:
    """Roughly how many characters wide it is when typeset. Any other command is one character."""
    return len(re.sub(r"\\[a-z]+", "x", _INVISIBLE.sub("", latex)))
