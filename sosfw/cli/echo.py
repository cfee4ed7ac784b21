"""Show a problem as it was read, in text that reads back as the same problem."""

import re
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from sosfw.polynomials.expansion import is_brief
from sosfw.polynomials.symbols import inferred

# The most variables that are listed for people.
_MOST_NAMES = 12


def echo(f: sp.Basic, where: list[Any]) -> dict[str, Any]:
    """The variables, the expression or claim, and each condition. A long one is None."""
    variables = inferred(set().union(*(part.free_symbols for part in (f, *where))))
    printer = _Printer({symbol.name for symbol in variables})
    return {
        "variables": [printer.text(variable) for variable in variables],
        "f": printer.text_if_brief(f),
        "where": [printer.text_if_brief(condition) for condition in where],
    }


def lines(read: dict[str, Any]) -> str:
    """What `echo` returned, as lines for people."""
    names = read["variables"]
    if len(names) > _MOST_NAMES:
        last = f"{names[-1]} ({len(names):,} in all)"
        names = [*names[: _MOST_NAMES - 1], "...", last]
    rows = [("Read", read["f"])]
    rows += [("  where", condition) for condition in read["where"]]
    rows.append(("  in", ", ".join(names) or "no variables"))
    return "\n".join(f"{label:8}{text or '(too long to show)'}" for label, text in rows)


class _Printer(StrPrinter):
    """Prints in the parser's language, for a problem whose variables have these names."""

    def __init__(self, names: set[str]) -> None:
        super().__init__()
        self.names = names

    def text(self, expr: Any) -> str:
        return self.doprint(expr).replace("**", "^")

    def text_if_brief(self, expr: Any) -> str | None:
        return self.text(expr) if is_brief(expr) else None

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        """The name, but x_2 for an x2 beside x, which would look like a misplaced power."""
        match = re.fullmatch(r"(?P<stem>[^\W\d_]+)(?P<index>\d.*)", symbol.name)
        if match and match["stem"] in self.names | {"pi"}:
            return f"{match['stem']}_{match['index']}"
        return symbol.name

    def _print_Relational(self, relation: Any) -> str:
        operator = relation.rel_op.replace("==", "=")
        return f"{self.doprint(relation.lhs)} {operator} {self.doprint(relation.rhs)}"

    def _print_And(self, conditions: Any) -> str:
        return " and ".join(map(self.doprint, conditions.args))

    def _print_Or(self, conditions: Any) -> str:
        return " or ".join(map(self.doprint, conditions.args))
