"""What a well-formed claim of version 3 holds."""

from typing import Any

from flint import fmpq

from .formulas import DECLARATIONS
from .lemmas import LEMMAS
from .schema import MAX_EXPONENT, MAX_VARIABLES
from .shapes import (
    Shape,
    as_list,
    boolean,
    by_name,
    expect,
    integer,
    integers,
    list_of,
    one_of,
    optional,
    rational,
    record,
    tagged,
    text,
    tuple_of,
)
from .trees import FUNCTIONS

MAX_NESTING = 120  # of the lists and objects in a claim
MAX_STATES = 200
MAX_DEGREE = 40  # of a Taylor model
MAX_ORDER = 40  # of its remainders

SIGNS = (">=", ">", "<=", "<", "=", "!=")
STABILITY = ("stable", "asymptotic", "attracted")
_ARGUMENTS = {"pi": 0, "e": 0, "pow": 2, **dict.fromkeys(FUNCTIONS, 1)}
_VARIADIC = ("add", "mul", "max", "min")
_POWERS = list_of(integers(0, MAX_DEGREE))  # of a monomial in the arguments of a Taylor model


def validate(claim: Any, statements: list[Any], where: str) -> None:
    """Raise `Malformed` unless a claim is well formed, given well-formed statements."""
    expect(isinstance(claim, dict), where, "an object", claim)
    expect(_nesting(claim) <= MAX_NESTING, where, f"nested at most {MAX_NESTING} deep", "deeper")
    parts = as_list(claim.get("parts"), f"{where}.parts")
    for index, part in enumerate(parts):
        _Trees(index).expression(part, f"{where}.parts[{index}]")
    used = claim.get("statements")
    list_of(integers(0, len(statements) - 1))(used, f"{where}.statements")
    _Claims(len(parts), [statements[index] for index in used]).claim(claim, where)
    if claim["kind"] != "inequality":
        _consistent_system(claim, where)


def _nesting(value: Any) -> int:
    """How many lists and objects lie inside each other, counted level by level."""
    depth, level = 0, [value]
    while containers := [item for item in level if isinstance(item, list | dict)]:
        level = []
        for container in containers:
            level.extend(container if isinstance(container, list) else container.values())
        depth += 1
    return depth


def _takes(name: str, count: int) -> bool:
    """Whether there is an operation of this name that takes so many arguments."""
    return count > 0 if name in _VARIADIC else _ARGUMENTS.get(name) == count


class _Trees:
    """The shapes of trees that may refer to so many parts."""

    def __init__(self, parts: int) -> None:
        self._parts = parts

    def expression(self, tree: Any, where: str) -> None:
        match tree:
            case str():
                rational(tree, f"a number in {where}")
            case ["symbol", str()]:
                pass
            case ["pow", base, str(exponent)]:
                self.expression(base, where)
                rational(exponent, f"an exponent in {where}")
                is_small = abs(fmpq(exponent)) <= MAX_EXPONENT
                expect(is_small, f"an exponent in {where}", f"at most {MAX_EXPONENT}", exponent)
            case ["part", index]:
                integer(index, self._parts - 1, f"a part in {where}")
            case [str(name), *arguments] if _takes(name, len(arguments)):
                for argument in arguments:
                    self.expression(argument, where)
            case _:
                expect(False, f"each node of {where}", "an expression", tree)

    def matrix(self, tree: Any, where: str) -> None:
        is_matrix = len(as_list(tree, where)) >= 2 and tree[0] == "matrix"
        expect(is_matrix, where, '["matrix", rows, entries...]', tree)
        integers(1, MAX_VARIABLES)(tree[1], f"the rows of {where}")
        index = integers(0, tree[1] - 1)
        list_of(tuple_of(index, index, self.expression))(tree[2:], f"the entries of {where}")
        places = {(i, j) for i, j, _ in tree[2:]}
        expect(len(places) == len(tree[2:]), f"the entries of {where}", "distinct", tree)

    def relation(self, tree: Any, where: str) -> None:
        tuple_of(one_of(SIGNS), self.expression, self.expression)(tree, where)

    def condition(self, tree: Any, where: str) -> None:
        match tree:
            case ["and" | "or", *items]:
                list_of(self.condition)(items, where)
            case ["psd", matrix]:
                self.matrix(matrix, where)
            case _:
                self.relation(tree, where)

    def conclusion(self, tree: Any, where: str) -> None:
        match tree:
            case [">=", ["matrix", *_] as matrix, bound]:
                self.matrix(matrix, where)
                self.expression(bound, where)
            case _:
                self.relation(tree, where)


class _Claims(_Trees):
    """The shapes in a claim that uses these statements."""

    def __init__(self, parts: int, statements: list[dict[str, Any]]) -> None:
        super().__init__(parts)
        self._statements = statements

    def claim(self, value: Any, where: str) -> None:
        expression, condition = self.expression, self.condition
        common: dict[str, Shape] = {
            "name": text,
            "symbols": by_name(list_of(one_of(DECLARATIONS))),
            "parts": as_list,
            "angles": list_of(expression),
            "statements": as_list,
            "steps": list_of(self.step),
        }
        system = common | {
            "states": list_of(text, 1, MAX_STATES),
            "origin": list_of(expression),
            "discrete": boolean,
            "fields": list_of(list_of(expression), 1),
            "feedback": by_name(expression),
            "uncertainty": condition,
            "limits": condition,
            "enclosure": optional(self.enclosure),
        }
        stability = system | {
            "function": expression,
            "invariant": list_of(tuple_of(one_of([">=", "<=", "="]), expression, expression)),
            "periodic": list_of(text),
        }
        barriers = list_of(record(function=expression, rate=expression), 1)
        kinds = {
            "inequality": common | {"where": condition, "conclusion": self.conclusion},
            "stable": stability,
            "asymptotic": stability,
            "attracted": stability | {"level": optional(rational), "inner": optional(condition)},
            "safe": system | {"initial": condition, "unsafe": condition, "barriers": barriers},
        }
        tagged("kind", kinds)(value, where)

    def step(self, value: Any, where: str) -> None:
        steps, square = list_of(self.step), by_name(integers(2, MAX_EXPONENT))
        rules: dict[str, dict[str, Shape]] = {
            "cases": {},
            "split": {
                "term": self.expression,
                "positive": steps,
                "zero": optional(steps),
                "negative": steps,
            },
            "show": {"given": list_of(self.relation), "goal": self.relation, "steps": steps},
            "multiply": {
                "sign": one_of([">=", ">", "="]),
                **dict.fromkeys(("known", "multiplier", "shown", "divisor"), self.expression),
                "multiples": list_of(tuple_of(self.expression, self.expression)),
            },
            "power": {
                **dict.fromkeys(("greater", "lesser"), self.expression),
                "exponent": integers(1, MAX_EXPONENT),
            },
            "means": {
                "bases": list_of(self.expression),
                "terms": list_of(tuple_of(rational, list_of(integers(0, MAX_EXPONENT))), 1),
            },
            "lemma": {"name": one_of(LEMMAS), "terms": list_of(self.expression)},
            "statement": {
                "index": integers(0, len(self._statements) - 1),
                "values": by_name(self.expression),
                "slack": list_of(tuple_of(rational, square)),
                "multipliers": list_of(self.expression),
            },
        }
        tagged("rule", rules)(value, where)
        if value["rule"] == "lemma":
            _, count = LEMMAS[value["name"]]
            expect(len(value["terms"]) == count, f"{where}.terms", f"{count} long", value["terms"])
        if value["rule"] == "statement":
            self._instance(value, where)

    def _instance(self, step: dict[str, Any], where: str) -> None:
        names = set(self._statements[step["index"]]["variables"])
        expect(step["values"].keys() <= names, f"{where}.values", "by variable", step["values"])
        for term in step["slack"]:
            coefficient, powers = term
            numerator, _, _ = coefficient.partition("/")
            is_positive = not numerator.startswith("-") and numerator.strip("0") != ""
            is_square = powers.keys() <= names and all(k % 2 == 0 for k in powers.values())
            what = "a positive number times even powers of variables"
            expect(is_positive and is_square, f"each term of {where}.slack", what, term)

    def enclosure(self, value: Any, where: str) -> None:
        expression, end = self.expression, optional(rational)
        error = record(powers=_POWERS, size=rational, name=text)
        term = record(cofactor=expression, kernel=integers(0, MAX_VARIABLES))
        argument = record(value=expression, low=end, high=end, moving=boolean)
        kinds: dict[str, dict[str, Shape]] = {
            "taylor": {
                "order": integers(1, MAX_ORDER),
                "arguments": list_of(argument, 0, MAX_STATES),
                "kernels": list_of(record(product=self._kernel, errors=list_of(error))),
                "fields": list_of(list_of(record(terms=list_of(term), rests=boolean))),
            },
            "assumed": {
                "remainders": by_name(expression),
                "ranges": list_of(expression),
                "fields": list_of(list_of(expression)),
            },
        }
        tagged("kind", kinds)(value, where)

    def _kernel(self, value: Any, where: str) -> None:
        bound = record(
            function=_Trees(0).expression,
            low=optional(rational),
            high=optional(rational),
            polynomial=list_of(rational, 1, MAX_DEGREE + 1),
            slip=_not_negative,
            error=_not_negative,
            order=integers(0, MAX_ORDER),
        )
        factor = record(bound=bound, argument=self._argument)
        record(degree=integers(1, MAX_DEGREE), factors=list_of(factor))(value, where)

    def _argument(self, value: Any, where: str) -> None:
        """The place of a listed argument, or a sum of cofactor · kernel."""
        if isinstance(value, list):
            cofactor = list_of(tuple_of(rational, _POWERS))
            list_of(record(cofactor=cofactor, kernel=self._kernel))(value, where)
        else:
            integer(value, MAX_STATES, where)


def _not_negative(value: Any, where: str) -> None:
    rational(value, where)
    expect(value[0] != "-", where, "at least 0", value)


def _consistent_system(claim: dict[str, Any], where: str) -> None:
    states, fields = claim["states"], claim["fields"]
    names = [*states, *claim["symbols"], *claim["feedback"]]
    expect(len(set(names)) == len(names), f"the names of {where}", "distinct", names)
    enclosed = claim["enclosure"]["fields"] if claim["enclosure"] else fields
    expect(len(enclosed) == len(fields), f"{where}.enclosure", "of each field", enclosed)
    for listed in [claim["origin"], *fields, *enclosed]:
        expect(len(listed) == len(states), f"each vector of {where}", "one for each state", listed)
    is_unrestricted = bool(claim["symbols"]) or claim["uncertainty"] == ["and"]
    expect(
        is_unrestricted, f"{where}.uncertainty", "true, with no parameters", claim["uncertainty"]
    )
    periodic = claim.get("periodic", [])
    expect(set(periodic) <= set(states), f"{where}.periodic", "states", periodic)
    if claim.get("inner") is not None:
        rational(claim["level"], f"{where}.level")
