"""Read expressions and conditions from text, without evaluating any of it as Python.

The steps, in order:

1. `tokens` splits each text, by the tables of `spellings`.
2. `ambiguity` refuses what its writer may have meant otherwise.
3. `brackets` turns each pair of brackets into one token, a group, from the innermost outwards. So
   brackets cost no recursion.
4. `conditions` and `expressions` hold the grammar of one level of brackets. `sizes` keeps what
   they build small enough to work with.
5. `definedness` adds a condition for each root or denominator that sympy has cancelled.
"""

import re
from collections.abc import Sequence
from typing import Any

import sympy as sp

from sosfw.cli.parsing.ambiguity import refuse_doubts
from sosfw.cli.parsing.brackets import read_conditions, read_expression
from sosfw.cli.parsing.definedness import Definedness
from sosfw.cli.parsing.tokens import Token, error, tokenize

_HEADING = re.compile(
    r"""[\s$]*+
    (
        (?P<name>[A-Za-z]\w*+) \s*+     # f
        ([(\[] [\w, ]*+ [)\]])? \s*+    # (x, y) or [x_]
        :?= (?!=)
    )? \s*+
    (@\( [\w, ]*+ \))?                  # MATLAB's @(x)
    """,
    re.VERBOSE,
)
# So many characters of a heading's name are looked for in the rest of the text.
_COMPARED_CHARACTERS = 99


def parse_problem(
    expression: str, where: Sequence[str] = (), keeps_poles: bool = False
) -> tuple[sp.Expr, list[Any]]:
    """An expression with exact coefficients, and the conditions on its variables.

    With `keeps_poles`, those say that a denominator which has cancelled is not 0.

    Raises:
        ModelError: A text is malformed, ambiguous or has another function. It gives the position.
    """
    objective = (expression, tokenize(expression, _heading_length(expression)))
    constraints = [(text, tokenize(text)) for text in where]
    refuse_doubts([objective, *constraints])
    definedness = Definedness()
    f = read_expression(*objective, definedness)
    conditions = _conditions_in(constraints, definedness)
    # A bound also holds at a cancelled pole, as it does on the boundary of a strict inequality.
    lost = definedness.lost_from([f, *conditions])
    return f, conditions + [c for c in lost if keeps_poles or not isinstance(c, sp.Ne)]


def parse_claim(claim: str, where: Sequence[str] = ()) -> tuple[sp.Rel, list[Any]]:
    """One relation, which sympy has not decided, and the conditions under which it is claimed.

    Raises:
        ModelError: As for `parse_problem`, or the claim is not one relation.
    """
    texts = [(text, tokenize(text)) for text in (claim, *where)]
    refuse_doubts(texts)
    definedness = Definedness()
    relation, *others = _conditions_in(texts[:1], definedness)
    if others or not relation.is_Relational:
        problem = "claim one comparison at a time, and give any conditions with --where."
        raise error(claim, 0, problem)
    conditions = _conditions_in(texts[1:], definedness)
    return relation, conditions + definedness.lost_from([relation, *conditions])


def parse_expression(text: str) -> sp.Expr:
    """The expression that the text spells."""
    expression, _ = parse_problem(text)
    return expression


def parse_relations(text: str) -> list[Any]:
    """The conditions in text such as `-1 <= x <= 1, xy = 0`, one for each comparison."""
    _, conditions = parse_problem("0", [text])
    return conditions


def _conditions_in(texts: list[tuple[str, list[Token]]], definedness: Definedness) -> list[Any]:
    return [condition for text in texts for condition in read_conditions(*text, definedness)]


def _heading_length(text: str) -> int:
    """The length of a start such as f =, f(x, y) =, f[x_] := or f = @(x), if f is no variable."""
    heading = _HEADING.match(text)
    assert heading is not None  # Every part of the pattern is optional.
    if heading["name"] and _is_mentioned(heading["name"], text[heading.end() :]):
        return 0
    return heading.end()


def _is_mentioned(name: str, text: str) -> bool:
    pattern = rf"(?<![A-Za-z]){name[:_COMPARED_CHARACTERS]}(?![A-Za-z0-9_])"
    return re.search(pattern, text) is not None
