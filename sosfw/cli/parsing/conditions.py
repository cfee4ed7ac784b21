"""The grammar of conditions, on one level of brackets.

    items       = union ("," union)*
    union       = conjunction ("or" conjunction)*
    conjunction = comparison ("and" comparison)*
    comparison  = member (("<=" | ">=" | "<" | ">" | "=" | "!=") member)* | member "in" group
    member      = sum | name ("," name)+

A list of names is a member only as in `a, b > 0`, `0 < a, b` and `0 < a, b, c < 1`.

Brackets may hold either conditions or expressions. So a rule that meets only a sum returns that
expression, and otherwise it returns a list of conditions that all hold.
"""

from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from sosfw.cli.parsing.expressions import COMPARISONS, BareSpace, ExpressionParser, holds_conditions
from sosfw.cli.parsing.tokens import Token, error

# The most names that share one comparison.
_MOST_NAMES = 50


class ParsedItem(NamedTuple):
    """What a rule returned, and the token at which it started."""

    first: Token
    value: Any


class ConditionParser(ExpressionParser):
    """Recursive descent, with a method for each rule of the grammar."""

    def conditions(self) -> list[Any]:
        """The conditions in all the tokens, among which no expression may stand alone."""
        return self._conditions_in(self.items())

    def group(self, opening: Token) -> Token:
        """One token for this level. Its value lists expressions, or one list of conditions."""
        items = self.items()
        values = [item.value for item in items]
        if not all(isinstance(value, sp.Expr) for value in values):
            values = [self._conditions_in(items)]
        elif opening.kind == "|":
            values[0] = self.absolute(values[0])
        return Token("group", opening.text, opening.start, self.next.end, values)

    def items(self) -> list[ParsedItem]:
        """What stands between the commas, up to the end of the tokens."""
        items = [ParsedItem(self.next, self.union())]
        while comma := self.take(","):
            items.append(ParsedItem(self.next, self.union()))
            if _may_share_bounds(items[-2].value, items[-1].value):
                raise self.error(
                    comma,
                    "these bounds may be meant for both variables. Write 0 <= x <= 1, 0 <= y <= 1 "
                    "for that, and otherwise join the two with 'and'.",
                )
        self.expect_end()
        return items

    def union(self) -> Any:
        items = [ParsedItem(self.next, self.conjunction())]
        while self.take("or"):
            items.append(ParsedItem(self.next, self.conjunction()))
        if len(items) == 1:
            return items[0].value
        if not all(condition.is_Relational for condition in self._conditions_in(items)):
            raise self.error(items[0].first, "write a union with no other union inside it.")
        pieces = [sp.And(*item.value, evaluate=False) for item in items]
        return [sp.Or(*pieces, evaluate=False)]

    def conjunction(self) -> Any:
        items = [ParsedItem(self.next, self.comparison())]
        while self.take("and") or self.is_at_new_line():
            self.take("and")  # LaTeX's line break counts as one, and may be followed by another.
            items.append(ParsedItem(self.next, self.comparison()))
        if len(items) == 1:
            return items[0].value
        return self._conditions_in(items)

    def comparison(self) -> Any:
        if holds_conditions(self.next):
            return self.advance().value[0]
        members = [self._first_member()]
        if self.take("in"):
            return self._interval(members[0])
        relations: list[Any] = []
        spaces: list[BareSpace | None] = []
        while operator := self.take(*COMPARISONS):
            self.bare_space = None
            if relations and sp.Ne in (type(relations[-1]), COMPARISONS[operator.kind]):
                raise self.error(operator, "write != by itself, and not in a chain.")
            members.append(self._later_member(members, operator))
            compare = COMPARISONS[operator.kind]
            relations += [compare(*pair, evaluate=False) for pair in product(*members[-2:])]
            spaces.append(self.bare_space)
        if not relations:
            return members[0][0]
        self._refuse_run_on([member[0] for member in members], spaces[:-1])
        return relations

    def _first_member(self) -> list[sp.Expr]:
        """A sum, or the names in `a, b, c > 0`."""
        count, following = self._names_ahead()
        if count > 1 and following in (*COMPARISONS, "in"):
            return self._names(count)
        return [self.sum()]

    def _later_member(self, members: list[list[sp.Expr]], operator: Token) -> list[sp.Expr]:
        """A sum, or the names in `0 < a, b` or `0 < a, b, c < 1`.

        Two names between two bounds are no list, since `0 < a, b < 1` is two conditions as well.
        """
        if len(members) == 1 and members[0][0].is_number:
            count, following = self._names_ahead()
            is_range = following[0] == operator.kind[0] and following[0] in "<>"
            if (count > 1 and following in ("end", "and", "or")) or (count > 2 and is_range):
                return self._names(count)
        return [self.sum()]

    def _names_ahead(self) -> tuple[int, str]:
        """How many names come next with commas between them, and the kind of token after them."""
        count, following = 0, self.next.kind
        tokens = self.ahead()
        while self.has_comparisons and count < _MOST_NAMES and next(tokens).kind == "name":
            count, following = count + 1, next(tokens).kind
            if following != ",":
                break
        return count, following

    def _names(self, count: int) -> list[sp.Expr]:
        names = [self.atom()]
        while len(names) < count:
            self.advance()  # the comma
            names.append(self.atom())
        return names

    def _refuse_run_on(self, members: list[sp.Expr], inner_spaces: list[BareSpace | None]) -> None:
        """Refuse a chain such as `x >= 0 y >= 0`, whose inner member may belong to two conditions.

        A range such as `0 <= 2 y <= 1` is taken as it stands, if it is on one line.
        """
        is_range = len(members) == 3 and members[0].is_number and not members[1].is_number
        for space in inner_spaces:
            if space is not None and (not is_range or "\n" in space.text):
                problem = "put a comma between two conditions, or else * or brackets."
                raise error(self.text, space.start, problem)

    def _interval(self, values: list[sp.Expr]) -> list[Any]:
        """The inequalities that put each value in the interval that comes next. (0, 1) is open."""
        ends = self.next
        if ends.kind != "group" or len(ends.value) != 2:
            raise self.error(ends, "expected an interval, such as [0, 1].")
        self.advance()
        if "{" in ends.text or "brace" in ends.text:
            raise self.error(ends, "write [0, 1] for an interval, or x = 0 or x = 1 for a set.")
        low, high = ends.value
        below = sp.Lt if ends.text == "(" else sp.Le
        pairs = [pair for value in values for pair in ((low, value), (value, high))]
        return [below(*pair, evaluate=False) for pair in pairs]

    def _conditions_in(self, items: list[ParsedItem]) -> list[Any]:
        """The items' conditions in one list. An item that is an expression is an error."""
        conditions = []
        for first, value in items:
            if isinstance(value, sp.Expr):
                raise self.error(first, "this needs a comparison of its own, with <=, >= or =.")
            conditions += value
        return conditions


def _may_share_bounds(left: Any, right: Any) -> bool:
    """Whether two neighbouring items read as 0 <= x, y <= 1."""
    if not (_is_one_relation(left) and _is_one_relation(right)):
        return False
    low, x = left[0].args
    y, high = right[0].args
    direction = left[0].rel_op[0]
    point_one_way = direction in "<>" and direction == right[0].rel_op[0]
    are_two_variables = x.is_Symbol and y.is_Symbol and x != y
    return point_one_way and low.is_number and high.is_number and are_two_variables


def _is_one_relation(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 1 and value[0].is_Relational
