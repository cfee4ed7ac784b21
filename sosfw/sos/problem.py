"""A polynomial optimisation problem, and its file."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from sosfw import poema
from sosfw.errors import ModelError, TooLarge
from sosfw.files import write_atomically
from sosfw.polynomials import Polynomial, read, symbols
from sosfw.polynomials.reading import typed
from sosfw.sos.model import stated

# What a file may ask for, so that a small one cannot take all of the memory.
_MOST_VARIABLES = 100_000
_HIGHEST_POWER = 8000
# Below this size, a float with no fraction is read as the integer that it is.
_EXACT_INTEGERS = 1e15
# A message quotes at most so many characters of the file.
_QUOTED = 40
_RELATIONS = {">=0": sp.Ge, ">0": sp.Gt, "<=0": sp.Le, "<0": sp.Lt, "=0": sp.Eq, "==0": sp.Eq}
_OTHER_TYPES = {
    "sdp": "Use sosfw.SDP.read, or sosfw sdp.",
    "moment": "sosfw does not read problems over several measures.",
}


@dataclass(frozen=True)
class Problem:
    """Minimise `objective` over `where`. Pass it, or those two, to `minimize`.

    `maximize` takes it too, and maximises the objective as it was written.

    Attributes:
        objective: A polynomial, to be minimised.
        where: The constraints, as a list of sympy relations.
        variables: The symbols in order. By default, those that appear, sorted naturally.
        name: The file's name for the problem.
        negated: Whether the file asks to maximise, so that `objective` is minus the file's.
    """

    objective: Any
    where: Any = field(default_factory=list)
    variables: Any = None
    name: str = ""
    negated: bool = False

    def __post_init__(self) -> None:
        if self.variables is None:
            found = stated(self.objective, self.where).polynomial.variables
            object.__setattr__(self, "variables", found)
        object.__setattr__(self, "variables", list(symbols.checked(self.variables)))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Problem":
        """Read a file of the type "polynomial" in POEMA's JSON format.

        Raises:
            ModelError: It is missing, malformed or of another type. The message says where.
            TooLarge: It has over 64 MB.
        """
        try:
            with Path(path).open("rb") as file:
                return cls(*_problem(poema.parse(file.read(poema.MAX_BYTES + 1))))
        except OSError as error:
            raise ModelError(f"Cannot read {path}: {error.strerror}.") from None
        except (ModelError, TooLarge) as error:
            raise type(error)(f"{path}: {error}") from None

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write POEMA's JSON. It has only integers and floats, so 1/3 becomes the nearest float."""
        whole = stated(self.objective, self.where, variables=self.variables, signed=True)
        p, domain = whole.polynomial, whole.domain
        if whole.others or p.rows or domain.integers or any(g.rows for g in domain):
            raise ModelError("POEMA's polynomial problems have no unions, matrices or integers.")
        placed = enumerate(domain.inequalities)
        sets = [(">0" if k in domain.strict else ">=0", g) for k, g in placed]
        sets += [("=0", h) for h in domain.equalities]
        if domain.has_no_point:
            sets.append((">0", read(0)))
        document = {
            "type": "polynomial",
            "variables": [x.name for x in self.variables],
            "nvar": len(self.variables),
            "objective": _written("sup", -p) if self.negated else _written("inf", p),
            "constraints": [_written(*pair) for pair in sets],
            "version": "0.0.2",
        } | ({"name": self.name} if self.name else {})
        text = json.dumps(document).replace('{"set"', '\n {"set"')
        try:
            write_atomically(Path(path), f"{text}\n".encode())
        except OSError as error:
            raise ModelError(f"Cannot write {path}: {error.strerror}.") from None


def _problem(document: dict[str, Any]) -> tuple[Any, ...]:
    """The arguments of `Problem`."""
    if (kind := document["type"]) != "polynomial":
        way = _OTHER_TYPES.get(kind, "")
        raise ModelError(f'Its type is {kind[:_QUOTED]!r}, not "polynomial". {way}'.strip())
    poema.require_real_variables(document)
    variables = _variables(document)
    objective, sense = sp.S.Zero, "inf"
    if document.get("objective") is not None:
        objective, sense = _entry(document["objective"], variables, "The objective")
        poema.expect(sense in ("inf", "sup"), 'The objective\'s "set"', '"inf" or "sup"', sense)
    listed = document.get("constraints") or []
    poema.expect(isinstance(listed, list), '"constraints"', "a list", listed)
    where = [r for k, entry in enumerate(listed, 1) for r in _relations(entry, k, variables)]
    name = document.get("name")
    name = name if isinstance(name, str) else ""
    return -objective if sense == "sup" else objective, where, variables, name, sense == "sup"


def _relations(entry: Any, k: int, variables: list[sp.Symbol]) -> list[Any]:
    """The file's constraint number k: one relation, or the two ends of an interval."""
    g, relation = _entry(entry, variables, f"Constraint {k}")
    if isinstance(relation, list) and len(relation) == 2:
        low, high = (poema.number(end, f"An end of constraint {k}'s interval") for end in relation)
        return [sp.Ge(g, low, evaluate=False), sp.Le(g, high, evaluate=False)]
    is_known = isinstance(relation, str) and relation in _RELATIONS
    poema.expect(
        is_known, f'Constraint {k}\'s "set"', '">=0", "<=0", "=0" or [low, high]', relation
    )
    return [_RELATIONS[relation](g, 0, evaluate=False)]


def _variables(document: dict[str, Any]) -> list[sp.Symbol]:
    if "variables" not in document:
        count = poema.index(document.get("nvar"), 0, _MOST_VARIABLES, '"nvar"')
        return [sp.Symbol(f"x{k + 1}") for k in range(count)]
    names = poema.field(document, "variables", list, "The file")
    poema.index(len(names), 0, _MOST_VARIABLES, "The number of variables")
    poema.index(document.get("nvar", len(names)), len(names), len(names), '"nvar"')
    poema.expect(
        all(isinstance(name, str) and name for name in names), '"variables"', "names", names
    )
    return list(map(sp.Symbol, names))


def _entry(entry: Any, variables: list[sp.Symbol], where: str) -> tuple[sp.Expr, Any]:
    """The polynomial of the objective or of a constraint, and its "set"."""
    terms = poema.field(poema.field(entry, "polynomial", dict, where), "terms", list, where)
    coefficients: dict[sp.Expr, list[sp.Expr]] = {}
    for k, term in enumerate(terms, 1):
        coefficient, monomial = _term(term, variables, f"term {k} of {where.lower()}")
        if coefficient:
            coefficients.setdefault(monomial, []).append(sp.sympify(coefficient))
    polynomial = sp.Add(*(_sum(numbers) * monomial for monomial, numbers in coefficients.items()))
    relation = entry.get("set")
    return polynomial, "".join(relation.split()) if isinstance(relation, str) else relation


def _term(term: Any, variables: list[sp.Symbol], place: str) -> tuple[Any, sp.Expr]:
    """The number and the monomial of [coefficient, exponents, variables].

    The variables count from 1. They may be left out, and so may the exponents.
    """
    is_list = isinstance(term, list) and 1 <= len(term) <= 3
    has_its_shape = is_list and all(isinstance(part, list) for part in term[1:])
    poema.expect(has_its_shape, f"The {place}", "[coefficient, exponents, variables]", term)
    powers = term[1] if len(term) > 1 else []
    places = term[2] if len(term) > 2 else range(1, len(powers) + 1)
    poema.expect(len(places) == len(powers), f"The lists in {place}", "equally long", term)
    factors = [
        variables[poema.index(j, 1, len(variables), f"A variable in {place}") - 1]
        ** poema.index(power, 0, _HIGHEST_POWER, f"An exponent in {place}")
        for power, j in zip(powers, places, strict=True)
    ]
    value = poema.number(term[0], f"The coefficient in {place}")
    is_integer = isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_INTEGERS
    return int(value) if is_integer else value, sp.Mul(*factors)


def _sum(numbers: list[sp.Expr]) -> sp.Expr:
    """A monomial's coefficient. If it is listed twice, floats are read before they are added."""
    return numbers[0] if len(numbers) == 1 else sp.Add(*map(typed, numbers))


def _written(relation: str, p: Polynomial) -> dict[str, Any]:
    """The entry for a polynomial and its "set"."""
    has_integers = all(c.q == 1 and abs(c.p) < 2**63 for c in p.coefficients)
    numbers = [int(c.p) for c in p.coefficients] if has_integers else p.floats.tolist()
    terms = []
    for number, powers in zip(numbers, p.powers, strict=True):
        places = np.flatnonzero(powers)
        monomial = [powers[places].tolist(), (places + 1).tolist()] if len(places) else []
        terms.append([number, *monomial])
    kind = "Int64" if has_integers else "Float64"
    return {"set": relation, "polynomial": {"coeftype": kind, "terms": terms}}
