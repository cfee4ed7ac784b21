"""The checker's values as formulas, with a letter for each root and each substitution."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from flint import fmpq

from sosfw.polynomials.ring import content, primitive
from sosfw.proofs.checker.algebra import Algebra
from sosfw.proofs.checker.atoms import Value
from sosfw.proofs.checker.facts import Relation
from sosfw.proofs.checker.trees import Tree
from sosfw.proofs.explaining.building import plus_first, raised, times
from sosfw.proofs.explaining.outline import chain

_MIRRORED = {">=": "<=", ">": "<"}
# An inequality with more terms than this is easier to recognise with all of them on one side.
_LONGEST_COMPARED = 3


class Lexicon:
    """An algebra, and what its atoms are called.

    Attributes:
        definitions: What each letter for a root stands for. It may use earlier letters.
    """

    def __init__(self, algebra: Algebra, reserved: Iterable[str]) -> None:
        """No letter of our own choice is one of the names that are `reserved`."""
        self.algebra = algebra
        self.definitions: dict[str, Tree] = {}
        self._names: dict[int, str] = {}  # by the place of an atom
        self._reserved = set(reserved)
        self._stand_ins: dict[str, Value] = {}
        self._positive: set[str] = set()

    def symbol(self, name: str) -> Value:
        value = self.algebra.symbol(name)
        self._names[self.place(value)] = name
        return value

    def stand_in(self, name: str) -> Value:
        """A variable for a substitution. It has this name, unless another has that already."""
        if name not in self._stand_ins:
            value = self._stand_ins[name] = self.algebra.symbol(("stand-in", name))
            self._names[self.place(value)] = self._free(name, "u")
        return self._stand_ins[name]

    def name_roots(self) -> None:
        """Call the roots so far r, or r1, r2 and so on."""
        atoms = enumerate(self.algebra.listed)
        places = [place for place, atom in atoms if atom.name == "root" and atom.ball is None]
        for count, place in enumerate(places, 1):
            self._name_a_root(place, f"r{count}" if len(places) > 1 else "r")

    def suggest(self, name: str, value: Value) -> None:
        """If the value is a root with no letter yet, give it this one."""
        if len(value) == value.total_degree() == 1 and value.leading_coefficient() == 1:
            self._name_a_root(self.place(value), name)

    def prefer(self, value: Value) -> None:
        """As a factor, write this value rather than its negative."""
        self._positive.add(str(primitive(value)))

    def fresh(self, letter: str) -> str:
        """The letter, or it with a number, so that nothing else has that name."""
        taken = self._reserved.union(self._names.values())
        names = itertools.chain([letter], (f"{letter}{k}" for k in itertools.count(1)))
        name = next(name for name in names if name not in taken)
        self._reserved.add(name)
        return name

    def place(self, variable: Value) -> int:
        (place,) = self.algebra.places(variable)
        return place

    def evaluated(self, terms: Iterable[Any], values: Mapping[str, Value]) -> Value:
        """A polynomial of a statement, at these values."""
        algebra = self.algebra
        return algebra.add(
            algebra.product(algebra.power(values[x], k) for x, k in powers.items()) * fmpq(c)
            for c, powers, *_ in terms
        )

    def tree(self, value: Value) -> Tree:
        """Multiplied out, with the highest degree first."""
        terms = sorted(self.algebra.terms(value), key=lambda term: _order(term[1]))
        return plus_first([self._term(c, powers) for c, powers in terms])

    def factored(self, value: Value) -> Tree:
        """As a product, where that is no longer than the sum."""
        if len(value) <= 1:
            return self.tree(value)
        _, monic = self.algebra.factors(value)
        factors = [(self._oriented(primitive(factor)), k) for factor, k in monic]
        if sum(len(factor) for factor, _ in factors if len(factor) > 1) > len(value):
            return self.tree(value)
        number = value.leading_coefficient()
        for factor, k in factors:
            number /= factor.leading_coefficient() ** k
        factors.sort(key=lambda pair: (len(pair[0]), self.algebra.places(pair[0])))
        odd = [j for j, (factor, k) in enumerate(factors) if k % 2 and len(factor) > 1]
        if number < 0 and odd:  # The minus sign goes into the longest bracket.
            factor, k = factors[odd[-1]]
            number, factors[odd[-1]] = -number, (-factor, k)
        return times(number, *(raised(self.tree(factor), k) for factor, k in factors))

    def comparison(self, relation: Relation) -> Tree:
        """A relation with no minus sign, and no common factor: a >= b for 2a - 2b >= 0."""
        value, sign = relation.value / content(relation.value), relation.sign
        if sign in _MIRRORED and len(value) > _LONGEST_COMPARED:
            return chain(self.tree(value), sign, "0")
        ring = value.context()
        left = ring.from_dict({powers: c for powers, c in value.terms() if c > 0})
        right = left - value
        is_solved = sign == "=" and len(left) > len(right) == 1 and not right.is_constant()
        if is_solved or (left.is_constant() and not right.is_constant()):
            left, right, sign = right, left, _MIRRORED.get(sign, sign)
        constant = left[(0,) * ring.nvars()] if not left.is_constant() else 0
        return chain(self.tree(left - constant), sign, self.tree(right - constant))

    def _oriented(self, factor: Value) -> Value:
        is_flipped = str(-factor) in self._positive and str(factor) not in self._positive
        return -factor if is_flipped and len(factor) > 1 else factor

    def _term(self, coefficient: fmpq, powers: Mapping[int, int]) -> Tree:
        """Constants such as √2 come before the other factors."""
        places = sorted(powers, key=lambda place: self.algebra.listed[place].ball is None)
        return times(coefficient, *(raised(self._atom(place), powers[place]) for place in places))

    def _atom(self, place: int) -> Tree:
        self._name_a_root(place)
        return ["symbol", self._names[place]] if place in self._names else self._spelled_out(place)

    def _spelled_out(self, place: int) -> Tree:
        atom = self.algebra.listed[place]
        arguments = list(map(self.tree, atom.arguments))
        match atom.name:
            case "reciprocal":
                return ["pow", *arguments, "-1"]
            case "root":
                return ["pow", *arguments, str(fmpq(1, atom.degree))]
        return [atom.name, *arguments]

    def _name_a_root(self, place: int, name: str = "") -> None:
        """The root of a number needs no letter."""
        atom = self.algebra.listed[place]
        if atom.name == "root" and atom.ball is None and place not in self._names:
            meaning = self._spelled_out(place)
            self._names[place] = self._free(name, "r")
            self.definitions[self._names[place]] = meaning

    def _free(self, name: str, letter: str) -> str:
        """The name, unless it is taken or is a formula. Then one is made from the letter."""
        is_free = name.isidentifier() and name not in self._names.values()
        return name if is_free else self.fresh(letter)


def _order(powers: Mapping[int, int]) -> tuple[int, list[tuple[int, int]]]:
    """A key for monomials: by falling degree, and then as in a dictionary."""
    return -sum(powers.values()), [(place, -k) for place, k in sorted(powers.items())]
