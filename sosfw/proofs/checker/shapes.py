"""Shapes of JSON values. Each is a function that raises `Malformed` unless a value has it."""

import math
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .errors import Malformed

Shape = Callable[[Any, str], object]  # takes the value, and its place in the file

MAX_DIGITS = 4_000
_RATIONAL = re.compile(rf"-?[0-9]{{1,{MAX_DIGITS}}}(/[1-9][0-9]{{0,{MAX_DIGITS - 1}}})?")


def expect(condition: object, where: str, what: str, found: Any) -> None:
    if not condition:
        raise Malformed(f"{where} must be {what}, but is {reprlib.repr(found)}")


def has_fields(value: Any, names: Iterable[str], where: str) -> None:
    expect(isinstance(value, dict), where, "an object", value)
    for name in sorted(value.keys() ^ set(names)):
        fault = "has the unknown" if name in value else "lacks the"
        raise Malformed(f"{where} {fault} field {reprlib.repr(name)}")


def as_list(value: Any, where: str, longest: float = math.inf) -> list[Any]:
    expect(isinstance(value, list), where, "a list", value)
    expect(len(value) <= longest, f"the length of {where}", f"at most {longest}", len(value))
    return value


def integer(value: Any, largest: int, where: str) -> None:
    is_good = type(value) is int and 0 <= value <= largest
    expect(is_good, where, f"an integer from 0 to {largest}", value)


def rational(value: Any, where: str) -> None:
    is_good = isinstance(value, str) and _RATIONAL.fullmatch(value)
    what = f'a fraction in quotes, as "-3/2", of at most {MAX_DIGITS} digits'
    expect(is_good, where, what, value)


def text(value: Any, where: str) -> None:
    expect(isinstance(value, str), where, "text", value)


def boolean(value: Any, where: str) -> None:
    expect(type(value) is bool, where, "true or false", value)


def integers(least: int, largest: int) -> Shape:
    def shape(value: Any, where: str) -> None:
        is_good = type(value) is int and least <= value <= largest
        expect(is_good, where, f"an integer from {least} to {largest}", value)

    return shape


def one_of(words: Iterable[str]) -> Shape:
    allowed = tuple(words)
    return lambda value, where: expect(value in allowed, where, f"one of {allowed}", value)


def optional(inner: Shape) -> Shape:
    return lambda value, where: value is None or inner(value, where)


def list_of(inner: Shape, shortest: int = 0, longest: float = math.inf) -> Shape:
    def shape(value: Any, where: str) -> None:
        items = as_list(value, where, longest)
        expect(len(items) >= shortest, f"the length of {where}", f"at least {shortest}", len(items))
        for index, item in enumerate(items):
            inner(item, f"{where}[{index}]")

    return shape


def tuple_of(*inner: Shape) -> Shape:
    def shape(value: Any, where: str) -> None:
        expect(len(as_list(value, where)) == len(inner), where, f"{len(inner)} long", value)
        for index, (item, check) in enumerate(zip(value, inner, strict=True)):
            check(item, f"{where}[{index}]")

    return shape


def by_name(inner: Shape) -> Shape:
    def shape(value: Any, where: str) -> None:
        expect(isinstance(value, dict), where, "an object", value)
        for name, item in value.items():
            inner(item, f"{where}[{reprlib.repr(name)}]")

    return shape


def record(**fields: Shape) -> Shape:
    def shape(value: Any, where: str) -> None:
        has_fields(value, fields, where)
        for name, inner in fields.items():
            inner(value[name], f"{where}.{name}")

    return shape


def tagged(tag: str, variants: Mapping[str, Mapping[str, Shape]]) -> Shape:
    """A record whose other fields depend on the word in one of them."""

    def shape(value: Any, where: str) -> None:
        expect(isinstance(value, dict), where, "an object", value)
        one_of(variants)(value.get(tag), f"{where}.{tag}")
        record(**{tag: text}, **variants[value[tag]])(value, where)

    return shape
