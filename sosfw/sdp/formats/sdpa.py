"""The sparse SDPA format: maximise <F0, Y> subject to <Fi, Y> = ci, with Y PSD."""

import json
import math
import re
from collections.abc import Iterator
from itertools import takewhile

import numpy as np
from scipy import sparse

from sosfw import memory
from sosfw.errors import ModelError
from sosfw.sdp.data import Block, Data, locate, require_room, rotation, starts

# These characters count as space, and a typeset minus as a plain one.
_SEPARATORS = ",;(){}[]=\ufeff\x1a"
_PUNCTUATION = str.maketrans("−" + _SEPARATORS, "-" + " " * len(_SEPARATORS))
_COMMENT = re.compile(r'["*#%!“”].*')
# Blank lines and comments are skipped in one step, however many there are. The headings *INTEGER
# and *RANK1 look like comments, but begin extensions of the format.
_LINE = re.compile(rf"(?:\s++|(?!\*(?:INTEGER\*?|RANK1) *$){_COMMENT.pattern})*+(.*)", re.MULTILINE)
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
# An entry has a matrix, a block, a row, a column and a value.
_ENTRY_FIELDS = 5
# An error quotes so many characters of a word.
_QUOTED_CHARACTERS = 30
# The memory for each constraint or block that the header announces.
_BYTES_PER_ITEM = 64


def read(content: bytes) -> Data:
    """The problem in the bytes of a file."""
    lines = _Lines(_decode(content))
    m = lines.count("the number of constraints")
    count = lines.count("the number of blocks")
    sizes = [lines.whole(size, "a block size") for size in lines.numbers(count, "block sizes")]
    if 0 in sizes:
        raise lines.error("a block cannot have size 0.")
    blocks = tuple(Block("psd" if size > 0 else "nonneg", abs(size)) for size in sizes)
    require_room(blocks, f"Line {lines.number}: a problem with these blocks")
    b = np.array(lines.numbers(m, "objective coefficients"))
    return Data(blocks, _matrices(lines, blocks, m), b, maximize=True)


def _decode(content: bytes) -> str:
    """The file's text. A wrong guess at a code page can change only its comments."""
    encoding = json.detect_encoding(content)  # By byte-order mark, or by where the zeros are.
    return content.decode(encoding, errors="replace")


class _Lines:
    """The words of each line that has any, and the number of the last line read."""

    def __init__(self, text: str) -> None:
        self.number = 1
        self.rest = self._words(text)

    def _words(self, text: str) -> Iterator[list[str]]:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = text.translate(_PUNCTUATION)
        position = 0
        for match in _LINE.finditer(text):
            if line := match[1].strip():
                self.number += text.count("\n", position, match.start(1))
                position = match.start(1)
                if line.startswith("*"):
                    raise self.error(f"the extension {line} is not supported.")
                yield _COMMENT.sub("", line).split()

    def error(self, problem: str) -> ModelError:
        return ModelError(f"Line {self.number}: {problem}")

    def value(self, word: str) -> float:
        """The finite number that a word spells, perhaps with Fortran's D for the exponent."""
        value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan
        if not math.isfinite(value):
            raise self.error(f"{word[:_QUOTED_CHARACTERS]!r} is not a finite real number.")
        return value

    def whole(self, value: float, what: str) -> int:
        if not value.is_integer():
            raise self.error(f"{what} must be a whole number, not {value}.")
        return int(value)

    def leading(self, what: str) -> list[float]:
        """The numbers that start the next line. Text may follow them."""
        words = next(self.rest, None)
        if words is None:
            raise self.error(f"the file ends before {what}.")
        values = [self.value(word) for word in takewhile(_NUMBER.match, words)]
        if not values:
            raise self.error(f"expected {what}, but found {words[0][:_QUOTED_CHARACTERS]!r}.")
        return values

    def count(self, what: str) -> int:
        """The positive whole number that starts the next line."""
        count = self.whole(self.leading(what)[0], what)
        if count < 1:
            raise self.error(f"{what} must be at least 1.")
        memory.require(_BYTES_PER_ITEM * count, f"Line {self.number}: {what}", "Check the header.")
        return count

    def numbers(self, count: int, what: str) -> list[float]:
        """Exactly `count` numbers, on as many lines as they take."""
        values = self.leading(f"the {what}")
        first = self.number
        while len(values) < count:
            values += self.leading(f"the rest of the {count} {what}")
        if len(values) > count:
            raise self.error(
                f"expected {count} {what} from line {first} on, but found {len(values)}."
            )
        return values

    def entry(self, words: list[str], blocks: tuple[Block, ...], m: int) -> tuple[int, ...]:
        """The matrix, block, row and column of an entry, the last three counted from 0."""
        if len(words) != _ENTRY_FIELDS:
            raise self.error(
                f"an entry of the sparse SDPA format has 5 fields (matrix, block, row, column, "
                f"value), but this line has {len(words)}."
            )
        matrix, k, i, j = (self.whole(self.value(word), "an index") for word in words[:-1])
        if not 0 <= matrix <= m:
            raise self.error(f"there is no matrix {words[0]}: they run from 0 to {m}.")
        if not 1 <= k <= len(blocks):
            raise self.error(f"there is no block {words[1]}: they run from 1 to {len(blocks)}.")
        kind, size = blocks[k - 1]
        if not (1 <= i <= size and 1 <= j <= size):
            raise self.error(f"({words[2]}, {words[3]}) is outside block {k}, of {size} rows.")
        if kind != "psd" and i != j:
            raise self.error(f"block {k} is diagonal, but ({i}, {j}) is off its diagonal.")
        return matrix, k - 1, i - 1, j - 1


def _matrices(lines: _Lines, blocks: tuple[Block, ...], m: int) -> sparse.csr_array:
    """F0 to Fm. An entry may stand in either triangle, or in both with one value."""
    first = starts(blocks).tolist()
    entries: dict[tuple[int, int], float] = {}
    given: dict[tuple[int, int], int] = {}  # the line on which each entry stood
    for words in lines.rest:
        matrix, k, i, j = lines.entry(words, blocks, m)
        stride = blocks[k].size if blocks[k].kind == "psd" else 0
        here = matrix, first[k] + i * stride + j
        mirror = matrix, first[k] + j * stride + i
        value = lines.value(words[-1])
        if here in given:
            raise lines.error(f"this entry was already given on line {given[here]}.")
        if entries.get(here, value) != value:
            raise lines.error(f"this entry differs from its mirror image on line {given[mirror]}.")
        entries[here] = entries[mirror] = value
        given[here] = lines.number
    if not entries:
        raise lines.error("the file ends before the first matrix entry.")
    places = np.array(list(entries)).T
    return sparse.csr_array((list(entries.values()), places), shape=(m + 1, first[-1]))


def write(data: Data) -> bytes:
    """A file whose optimum is that of the problem if it maximises, and otherwise its negative."""
    relation = "the optimum" if data.maximize else "minus the optimum"
    data = data.with_sense(maximize=True).without_offset()
    blocks, maps = zip(*map(_as_matrix, data.blocks), strict=True)
    data = _without_empty_rows(data.substitute(blocks, maps))
    header = [
        f"* Written by sosfw. The optimum of this file is {relation} of the original problem.",
        str(len(data.b)),
        str(len(data.blocks)),
        " ".join(str(size if kind == "psd" else -size) for kind, size in data.blocks),
        " ".join(map(repr, data.b.tolist())),
    ]
    entries = data.rows.sorted_indices().tocoo()
    k, i, j = locate(data.blocks, entries.col)
    is_upper = i <= j
    fields = (entries.row, k + 1, i + 1, j + 1, entries.data)
    columns = [field[is_upper].tolist() for field in fields]
    body = (" ".join(map(repr, entry)) for entry in zip(*columns, strict=True))
    return "\n".join([*header, *body, ""]).encode()


def _as_matrix(block: Block) -> tuple[Block, sparse.sparray]:
    """A PSD or diagonal block, and a linear map from it onto the given one."""
    kind, size = block
    if kind == "free":
        return Block("nonneg", 2 * size), sparse.kron([[1, -1]], sparse.eye_array(size))
    if kind == "rsoc":
        matrix, onto = _as_matrix(Block("soc", size))
        return matrix, rotation(size) @ onto
    if kind == "soc" and size > 1:
        return _arrow(size)
    return Block("psd" if kind == "psd" else "nonneg", size), sparse.eye_array(block.width)


def _arrow(size: int) -> tuple[Block, sparse.sparray]:
    """A PSD block Y, and a map from it onto the second-order cone of this size.

    The map is (Y00 + t, Y00 - t, 2 Y[0, 1:]), where t is the trace of Y[1:, 1:].
    """
    n = max(2, size - 1)
    diagonal = np.arange(n) * (n + 1)
    edge = np.arange(1, size - 1)
    # In four groups: Y00 + t, then Y00 - t, then Y's first row, and then its first column.
    rows = np.r_[np.zeros(n, int), np.ones(n, int), edge + 1, edge + 1]
    columns = np.r_[diagonal, diagonal, edge, edge * n]
    values = np.r_[np.ones(n), 1, -np.ones(n - 1), np.ones(2 * len(edge))]
    return Block("psd", n), sparse.coo_array((values, (rows, columns)), shape=(size, n * n))


def _without_empty_rows(data: Data) -> Data:
    """The problem with each 0 = b, which CSDP refuses, as s = -|b| for a new s ≥ 0."""
    empty = np.flatnonzero(np.diff(data.rows.indptr)[1:] == 0)
    if not len(empty):
        return data
    signs = sparse.diags_array(np.r_[0.0, np.where(data.b > 0, -1, 1)], format="csc")
    rows = sparse.hstack([data.rows, signs[:, empty + 1]], format="csr")
    return Data((*data.blocks, Block("nonneg", len(empty))), rows, data.b, data.maximize)
