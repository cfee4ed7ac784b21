"""A statement that is not polynomial, as a polynomial one in new variables, the stand-ins.

Every question takes sines, cosines, and ratios whose denominators stay away from 0. An objective
may also hold roots, kinks and any other ratio. Those are replaced first, by `model/standins.py`,
and `model/lifting.py` then ties their stand-ins to the other variables.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.errors import ModelError, Undecided
from sosfw.polynomials import Polynomial, Unknown, read, symbols
from sosfw.polynomials.expansion import NotPolynomial, short
from sosfw.polynomials.reading import converted, floats_in, shallow, sympy_value, typed
from sosfw.polynomials.symbols import Parameter, Reciprocal, Standin
from sosfw.solvers import Settings
from sosfw.sos.model import Constraint, Domain, Model, angles, generators, lifting, ratios, stated
from sosfw.sos.model.constraint import lowest_degree
from sosfw.sos.model.hidden_conditions import require_defined_unions
from sosfw.sos.model.ratios import Denominator, Product
from sosfw.sos.model.spelling import pieces
from sosfw.sos.model.standins import StandinTable
from sosfw.sos.model.typed import Source, rebuilt, replayable
from sosfw.sos.results import messages
from sosfw.sos.strategy import denominators
from sosfw.sos.verify import faithful
from sosfw.tolerances import TOLERANCES

# On a box, ratios get a common denominator only up to this degree.
_MOST_COMMON_DEGREE = 12


class _SignedFloor(NamedTuple):
    """A denominator's sign on the domain, and a positive number that its size stays above."""

    sign: int
    least: sp.Rational


class _Piece(NamedTuple):
    """One piece of the domain: its angles, each with its bounds there, and its relations."""

    angles: tuple[angles.Angle, ...]
    relations: list[Any]


def posed(p: Any, where: Any, settings: Settings, **options: Any) -> Constraint:
    """The constraint, for input that need not be polynomial, with that input as its `source`.

    The options are those of `stated`. With `signed`, the signs that the symbols were declared to
    have count even where there is no domain.
    """
    where = replayable(where)
    translated = _translated(p, where, settings, **options)
    return _compared(translated, Source.of(p, where), options.get("unknowns"))


def posed_objective(
    f: Any, where: Any, settings: Settings, variables: Any, negated: bool
) -> Constraint:
    """As `posed`, for the minimum of f or of -f over the points at which all is defined."""
    where = replayable(where)
    try:
        # Ratios keep their own denominators, as the search has a box.
        translated = _translated(f, where, settings, apart=True, variables=variables, signed=True)
        translated = _signed(translated, negated)
    except (NotPolynomial, Undecided):
        table = StandinTable(f, where)
        if not table.is_needed:
            raise
        typed = Source.of(f, where)
        require_defined_unions(typed.objective, typed.where, typed.parts)
        translated = _lifted(table, settings, variables, negated)
    source = Source.of(f, where)
    return _compared(translated, source.negative() if negated else source)


def posed_with_constants(source: Source, settings: Settings) -> Constraint | None:
    """An objective again, with stand-ins for roots of numbers too, if it is then rational."""
    table = StandinTable(*rebuilt(source), takes_constants=True)
    if not table.entries:
        return None
    translated = _lifted(table, settings, None, source.negated)
    if any(Model.certifying(piece).irrational for piece in translated.pieces):
        return None
    return _compared(translated, source)


def _compared(
    translated: Constraint, source: Source, unknowns: Mapping[sp.Symbol, int] | None = None
) -> Constraint:
    """The constraint with its source, and with how it differs from that, if it does."""
    mismatch = faithful.mismatch(source, translated.pieces, unknowns)
    return _on_each_piece(translated, lambda c: replace(c, source=source, mismatch=mismatch))


def _signed(constraint: Constraint, negated: bool) -> Constraint:
    """The constraint, with minus its polynomial if that is `negated`."""
    if not negated:
        return constraint
    negative = -constraint.polynomial
    return _on_each_piece(constraint, lambda piece: replace(piece, polynomial=negative))


def _lifted(table: StandinTable, settings: Settings, variables: Any, negated: bool) -> Constraint:
    """The constraint in the table's stand-ins, with their definitions in each piece's domain."""
    recast = Recast(table.objective, table.where, True, None, True, table)
    variables = recast.ordered_variables(variables)
    loose = stated(recast.polynomial, recast.domains(variables, settings), variables=variables)
    loose = _signed(loose, negated)
    f = replace(loose.polynomial, rounded=table.has_floats)
    definitions = [entry.definition(recast.reader(variables)) for entry in table.entries]
    domains = lifting.defined([piece.domain for piece in loose.pieces], definitions, f)
    first, *others = (
        replace(loose, polynomial=f, domain=domain, degree=lowest_degree(f, domain), others=())
        for domain in domains
    )
    return replace(first, others=tuple(others))


def _translated(
    p: Any, where: Any, settings: Settings, apart: bool = False, **options: Any
) -> Constraint:
    """The constraint as it stands if it is polynomial, and else in stand-ins.

    Ratios get one denominator while that is cheap, but not on a box if they are wanted `apart`.
    """
    try:
        return stated(p, where, **options)
    except NotPolynomial:
        recast = Recast(p, where, options.get("signed", False), options.get("unknowns"), apart)
        if not recast.standins:
            raise
    options |= _options_in_standins(recast, options)
    found = stated(recast.polynomial, recast.domains(options["variables"], settings), **options)
    if not floats_in(converted(p)):
        return found
    rounded = replace(found.polynomial, rounded=True)
    return _on_each_piece(found, lambda piece: replace(piece, polynomial=rounded))


def _on_each_piece(
    constraint: Constraint, change: Callable[[Constraint], Constraint]
) -> Constraint:
    first, *others = map(change, constraint.pieces)
    return replace(first, others=tuple(others))


def _options_in_standins(recast: "Recast", options: dict[str, Any]) -> dict[str, Any]:
    """The options that name variables, with the stand-ins in them."""
    changed: dict[str, Any] = {"variables": recast.ordered_variables(options.get("variables"))}
    if group := generators.listed(options.get("symmetry")):
        changed["symmetry"] = list(map(recast.lifted, group))
    if isinstance(basis := options.get("basis"), list | tuple):
        changed["basis"] = [angles.rewritten(sympy_value(m), recast.angles) for m in basis]
    return changed


class Recast:
    """The polynomial and the domain's pieces, in stand-ins for each sine, cosine and 1/Q.

    If p and `where` are from a `table`, its stand-ins are variables too, and what they stand for
    may hold angles.
    """

    def __init__(
        self,
        p: Any,
        where: Any,
        signed: bool,
        unknowns: Mapping[sp.Symbol, int] | None,
        apart: bool,
        table: StandinTable | None = None,
    ) -> None:
        p, self.unknowns = typed(sympy_value(p)), unknowns
        listed = [[_each(r, _exact) for r in piece] for piece in pieces(where)]
        self._entries = table.entries if table else []
        whole = [p, *(r for piece in listed for r in piece)]
        whole += [argument for entry in self._entries for argument in entry.arguments]
        found = (x for expr in whole for x in expr.free_symbols)
        free = {x for x in found if not isinstance(x, Unknown)} - set(self._tabled)
        self.variables, self.angles = symbols.inferred(free), angles.found_in(whole)
        self._signed = signed or any(listed)  # With a domain, declared signs always count.
        self._factors: set[Any] = set()  # of every denominator so far
        self._reciprocals: dict[Product, Reciprocal] = {}
        self._pieces = list(map(self._piece, listed))
        p = _each(p, self._without_angles)
        self._merged = self._common_denominator(p, apart)
        self.polynomial = _each(p, lambda entry: self._linear(entry, self._merged))

    @property
    def standins(self) -> list[Standin]:
        waves = [x for angle in self.angles for x in angle.standins]
        return [*waves, *self._tabled, *self._reciprocals.values()]

    @property
    def _tabled(self) -> list[Standin]:
        return [entry.standin for entry in self._entries]

    def reader(self, variables: tuple[sp.Symbol, ...]) -> Callable[[Any], Polynomial]:
        """What makes a polynomial in these variables of an expression that may hold angles."""
        return lambda expr: read(self._without_angles(expr)).over(variables)

    def ordered_variables(self, given: Any) -> tuple[sp.Symbol, ...]:
        """The user's variables less the angles, then the stand-ins, and then the parameters."""
        given = self.variables if given is None else symbols.checked(given)
        for angle in self.angles:
            if angle.symbol not in given:
                read(angle.symbol).over(given)  # This raises the usual error.
        # A program keeps its variables, as its other constraints may need them.
        gone = set() if self.unknowns is not None else {angle.symbol for angle in self.angles}
        parameters = [x for x in given if isinstance(x, Parameter)]
        plain = [x for x in given if x not in gone and x not in parameters]
        return tuple(dict.fromkeys([*plain, *self.standins, *parameters]))

    def domains(self, variables: tuple[sp.Symbol, ...], settings: Settings) -> list[Domain]:
        """The domain of each piece. Each starts with what the rest implies for its denominators."""
        return [self._domain(piece, variables, settings) for piece in self._pieces]

    def lifted(self, g: Mapping[Any, Any]) -> dict[Any, Any]:
        """A substitution of the user's variables, as one of the stand-ins too."""
        images = {x: sympy_value(image) for x, image in g.items()}
        found = {x: image for x, image in images.items() if all(x != a.symbol for a in self.angles)}
        for angle in self.angles:
            for x in angle.standins:
                found[x] = angles.rewritten(x.meaning.xreplace(images), self.angles)
        standin_of = {sp.expand(ratios.expanded(q)): u for q, u in self._reciprocals.items()}
        standin_of |= {-q: -u for q, u in standin_of.items() if -q not in standin_of}
        for product, u in self._reciprocals.items():
            image = sp.expand(ratios.expanded(product).xreplace(found))
            if image not in standin_of:
                raise ModelError(f"symmetry= lists {g}, but that changes the denominators.")
            found[u] = standin_of[image]
        return found

    def _piece(self, relations: list[Any]) -> _Piece:
        confined, others = angles.confined(self.angles, relations, self._signed)
        recast = [_each(r, lambda side: self._linear(self._without_angles(side))) for r in others]
        return _Piece(tuple(confined), recast + [r for angle in confined for r in angle.relations])

    def _domain(
        self, piece: _Piece, variables: tuple[sp.Symbol, ...], settings: Settings
    ) -> Domain:
        plain = replace(self._plain(piece.relations, variables), angles=piece.angles)
        factors = sorted(self._factors, key=sp.default_sort_key)
        floors = {q: _floor(q, plain, variables, settings) for q in factors}
        implied, records = self._implied(floors)
        definitions = [
            sp.Eq(u * ratios.expanded(product), 1, evaluate=False)
            for product, u in self._reciprocals.items()
        ]
        known = [sp.Ge(g, 0, evaluate=False) for g in implied]
        domain = self._declared(
            Domain.read([*known, *definitions, *piece.relations], self.unknowns)
        )
        return replace(domain, angles=piece.angles, denominators=records, implied=len(known))

    def _implied(
        self, floors: dict[Any, _SignedFloor]
    ) -> tuple[list[Any], tuple[Denominator, ...]]:
        """Inequalities g ≥ 0 about the denominators, and for each 1/Q their places in that list.

        A factor q with the floor ε gives ±q - ε ≥ 0 and ±q ≥ 0. A stand-in u = 1/Q gets its sign,
        ±u ≥ 0, and a cap, |u| ≤ 1/Πε.
        """
        implied: list[Any] = []
        records = []
        place_of_floor = {}
        for q, (sign, least) in floors.items():
            place_of_floor[q] = len(implied)
            implied += [sign * q - least, sign * q]
        for product, u in self._reciprocals.items():
            factors = [q for q in floors for _ in range(dict(product).get(q, 0))]
            sign = math.prod(floors[q].sign for q in factors)
            least = math.prod(floors[q].least for q in factors)
            place_of_sign, place_of_cap = len(implied), None
            implied.append(sign * u)
            # A common denominator gets no cap. Its factors are least at different points, so the
            # cap would be far too high to help.
            if product != self._merged:
                place_of_cap = len(implied)
                implied.append(1 - least * sign * u)
            places = tuple(place_of_floor[q] for q in factors)
            records.append(Denominator(places, place_of_sign, place_of_cap, float(least)))
        return implied, tuple(records)

    def _without_angles(self, expr: Any) -> Any:
        """The expression with stand-ins for its sines and cosines. No angle may be left."""
        found = angles.rewritten(shallow(expr), self.angles)
        for x in (angle.symbol for angle in self.angles):
            if x in found.free_symbols:
                wave = min(angles.waves([expr]), key=sp.default_sort_key, default=f"sin({x})")
                raise ModelError(
                    f"{x} is an angle, and {wave} is not polynomial in {x}. An angle may stand "
                    "only in sines and cosines, and between constant bounds in where=."
                )
        return found

    def _common_denominator(self, p: Any, apart: bool) -> Product | None:
        """One denominator for all the ratios of p, or None to keep them apart.

        Apart, they need a box to give a good bound.
        """
        entries = list(p) if p.is_Matrix else [p]
        products = {product for entry in entries for product in self._fractions(entry) if product}
        if len(products) < 2:
            return None
        common = ratios.common(products)
        variables = symbols.inferred(p.free_symbols - set(self.unknowns or ()))
        degree = sum(power * read(q).degree for q, power in common)
        size = math.comb(len(variables) + degree, degree)
        if not self._is_boxed(variables):
            return common if size <= TOLERANCES.large else None
        is_cheap = size <= TOLERANCES.small and degree <= _MOST_COMMON_DEGREE
        return common if is_cheap and not apart else None

    def _is_boxed(self, variables: tuple[sp.Symbol, ...]) -> bool:
        every = tuple(dict.fromkeys([*variables, *self.variables, *self.standins]))
        boxes = (self._plain(piece.relations, every).box(len(every)) for piece in self._pieces)
        return all(np.isfinite(box[:, : len(variables)]).all() for box in boxes)

    def _fractions(self, expr: Any) -> ratios.Fractions:
        """The numerator over each denominator. Their factors are noted, and must be allowed."""
        found = ratios.fractions(expr, self._factors)
        for q in self._factors:
            if q.has(Unknown):
                raise ModelError(
                    f"The expression is not affine in the unknowns: it divides by {short(q)}."
                )
        for q in self._factors:
            if all(isinstance(x, Parameter) for x in q.free_symbols):
                raise ModelError(
                    f"The term {short(1 / q)} is not polynomial. Make it the parameter."
                )
        return found

    def _linear(self, expr: Any, merged: Product | None = None) -> Any:
        """The expression as a polynomial plus Σ numerator · u, with a stand-in u for each 1/Q."""
        numerators = self._fractions(expr)
        plain = numerators.pop(frozenset(), sp.S.Zero)
        if merged and numerators:
            numerators = {merged: ratios.over(numerators, merged)}
        for product in numerators:
            meaning = 1 / _meant(ratios.expanded(product))
            self._reciprocals.setdefault(product, Reciprocal(meaning))
        return sp.Add(plain, *(top * self._reciprocals[q] for q, top in numerators.items()))

    def _plain(self, relations: list[Any], variables: tuple[sp.Symbol, ...]) -> Domain:
        """The part of a domain that divides by nothing."""
        domain = Domain.read([r for r in relations if not r.has(Reciprocal)], self.unknowns)
        return self._declared(domain).mapped(lambda g: g.over(variables))

    def _declared(self, domain: Domain) -> Domain:
        """The domain with the signs that its symbols were declared to have, if those count."""
        plain = set(self.variables) - {angle.symbol for angle in self.angles}
        return domain.assuming(plain) if self._signed else domain


def _floor(
    q: Any, domain: Domain, variables: tuple[sp.Symbol, ...], settings: Settings
) -> _SignedFloor:
    """The certified floor of q on the domain, or else an error with the values that were seen."""
    polynomial, seen = read(q).over(variables), []
    for sign in (1, -1):
        found = denominators.floor(polynomial if sign > 0 else -polynomial, domain, settings)
        if isinstance(found, fmpq):
            return _SignedFloor(sign, sp.Rational(int(found.p), int(found.q)))
        if found:
            seen.append((sign * found.height, found.named(variables)))
    seen.sort(key=lambda pair: abs(pair[0]))
    values = ", and ".join(f"{value:.3g} at {messages.shown(point)}" for value, point in seen)
    evidence = f" It is {values}." if seen else ""
    raise NotPolynomial(
        f"The term {short(1 / _meant(q))} has a denominator that may vanish: no certificate shows "
        f"that it keeps its sign on the domain.{evidence} Keep it away from 0 with where=. "
        "A strict inequality counts as closed."
    )


def _each(value: Any, change: Any) -> Any:
    """A relation, a matrix or a scalar, with each of its expressions changed."""
    if isinstance(value, sp.MatrixBase):
        return value.applyfunc(change)
    if isinstance(value, sp.Expr):
        return change(value)
    parts = [_each(part, change) for part in value.args]
    return value.func(*parts, evaluate=False) if value.is_Relational else value.func(*parts)


def _exact(expr: Any) -> Any:
    return typed(shallow(expr))


def _meant(expr: Any) -> Any:
    """The expression in the user's terms, for a message or a name."""
    return expr.xreplace({x: x.meaning for x in expr.atoms(Standin)})
