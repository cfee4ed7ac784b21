"""The set on which a statement should hold, from `where=`."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq
from sympy.logic.boolalg import Boolean

from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, localizing, read, symbols
from sosfw.polynomials.expansion import NotPolynomial
from sosfw.polynomials.polynomial import KNOWN
from sosfw.polynomials.reading import floats_in, sympy_value, typed
from sosfw.sos.model import intervals
from sosfw.sos.model.angles import Angle
from sosfw.sos.model.definitions import StandinDefinition
from sosfw.sos.model.ratios import Denominator


class MatrixInequality(Boolean):
    """The relation that `psd` makes. Its one argument is the matrix."""

    def _sympystr(self, printer: Any) -> str:
        return f"psd({printer.doprint(self.args[0].tolist())})"


def psd(G: Any) -> Any:
    """The relation that a symmetric polynomial matrix is positive semidefinite, for `where=`.

    It may stand in a list, or be joined to other relations by `&` and `|`.
    """
    G = sympy_value(G)
    if not isinstance(G, sp.MatrixBase):
        raise ModelError(f"psd takes a symmetric matrix, not {G}. For a scalar g, write g >= 0.")
    if G.shape == (1, 1):
        return G[0] >= 0
    return MatrixInequality(sp.ImmutableMatrix(G))


@dataclass(frozen=True, eq=False)
class Domain:
    """The points where every inequality g is ≥ 0, every equality h is 0, and every matrix is PSD.

    Attributes:
        signs: The relations that came from the symbols' declarations. They are the last g.
        integers: The variables declared to be integers. A certificate takes them as real.
        angles: The user's variables for which a sine and a cosine stand.
        denominators: One for each u = 1/Q. The first equalities are their u·Q = 1.
        implied: How many inequalities, at the start, follow from the rest by those.
        strict: The places of the inequalities that were typed as g > 0. A certificate holds where
            g = 0 too, but a point that is reported must not lie there.
        has_no_point: Whether a strict inequality came to 0 > 0, as one side of Max(x, y) > x does.
        nonzero: The variables declared to be nonzero, with no sign. Only points keep to that.
        definitions: Those of the stand-ins for roots, kinks and any 1/q that may have no bound,
            the inner ones first. Their relations come after all others. They are always in x.
    """

    inequalities: tuple[Polynomial, ...] = ()
    equalities: tuple[Polynomial, ...] = ()
    signs: tuple[Any, ...] = ()
    integers: tuple[sp.Symbol, ...] = ()
    matrices: tuple[Polynomial, ...] = ()
    angles: tuple[Angle, ...] = ()
    denominators: tuple[Denominator, ...] = ()
    implied: int = 0
    strict: tuple[int, ...] = ()
    has_no_point: bool = False
    nonzero: tuple[sp.Symbol, ...] = ()
    definitions: tuple[StandinDefinition, ...] = ()

    @staticmethod
    def read(where: Any, unknowns: Mapping[sp.Symbol, int] | None = None) -> "Domain":
        """Return the domain in which all of some polynomial relations hold.

        A strict inequality is closed, which only makes the domain larger.
        """
        inequalities: list[Polynomial] = []
        equalities: list[Polynomial] = []
        matrices: list[Polynomial] = []
        strict: list[int] = []
        has_no_point = False
        for relation in relations(where, "where"):
            is_strict = isinstance(relation, sp.Gt | sp.Lt)
            for polynomial in _known_polynomials(relation, unknowns):
                is_zero = not len(polynomial.keys)
                if is_zero:
                    has_no_point |= is_strict
                elif isinstance(relation, MatrixInequality):
                    matrices.append(polynomial)
                elif isinstance(relation, sp.Eq):
                    equalities.append(polynomial)
                else:
                    if is_strict:
                        strict.append(len(inequalities))
                    inequalities.append(polynomial)
        return Domain(
            inequalities=tuple(inequalities),
            equalities=tuple(equalities),
            matrices=tuple(matrices),
            strict=tuple(strict),
            has_no_point=has_no_point,
        )

    def __iter__(self) -> Iterator[Polynomial]:
        return itertools.chain(self.inequalities, self.equalities, self.matrices)

    def __bool__(self) -> bool:
        return bool(self.inequalities or self.equalities or self.matrices)

    @cached_property
    def limits(self) -> tuple[Polynomial, ...]:
        """The inequalities and then the matrices. A Gram matrix's `factors` are places in this."""
        return self.inequalities + self.matrices

    def mapped(self, change: Callable[[Polynomial], Polynomial]) -> "Domain":
        """Return the domain with `change` applied to each of its polynomials."""
        return replace(
            self,
            inequalities=tuple(map(change, self.inequalities)),
            equalities=tuple(map(change, self.equalities)),
            matrices=tuple(map(change, self.matrices)),
        )

    def assuming(self, variables: Iterable[sp.Symbol]) -> "Domain":
        """Return the domain with what these variables were declared to be, such as positive."""
        listed = symbols.inferred(variables)
        signs = [sp.Ge(x, 0, evaluate=False) for x in listed if x.is_nonnegative]
        signs += [sp.Le(x, 0, evaluate=False) for x in listed if x.is_nonpositive]
        placed = enumerate(signs, start=len(self.inequalities))
        strict_signs = tuple(k for k, sign in placed if sign.lhs.is_nonzero)
        return replace(
            self,
            inequalities=self.inequalities + Domain.read(signs).inequalities,
            signs=tuple(signs),
            strict=self.strict + strict_signs,
            integers=tuple(x for x in listed if x.is_integer),
            nonzero=tuple(x for x in listed if _is_nonzero_of_either_sign(x)),
        )

    def keeps_strict_signs(self, x: Sequence[fmpq], distance: float = 0.0) -> bool:
        """Whether each strict inequality holds at x, and within `distance` in each coordinate."""
        reach = fmpq(*distance.as_integer_ratio())
        for k in self.strict:
            g = self.inequalities[k]
            terms = g.terms_at(x)
            # No term changes by more than it grows when every coordinate moves away from 0.
            grown = g.terms_at([abs(value) + reach for value in x]) if reach else terms
            largest_change = sum(map(abs, grown)) - sum(map(abs, terms))
            if sum(terms) <= largest_change:
                return False
        return not self.has_no_point

    def admits(self, x: Sequence[fmpq]) -> bool:
        """Whether every inequality and every matrix holds at x, exactly."""
        if any(g.at(x) < 0 for g in self.inequalities):
            return False
        return all(localizing.is_psd(matrix, x) for matrix in self.matrices)

    def box(self, count: int) -> np.ndarray:
        """(2, count) bounds on the variables, as far as separable constraints show them."""
        return self._box if self else intervals.box(count, [])

    @cached_property
    def slabs(self) -> list[tuple[int, int]]:
        """The places of the tightest two opposite bounds on each linear form that has such."""
        # For each form, and for whether it is bounded from below: the least room, and its place.
        tightest: dict[Any, dict[bool, tuple[fmpq, int]]] = {}
        for k, g in enumerate(self.inequalities):
            if g.degree != 1:
                continue
            form, is_lower, room = _as_bound(g)
            sides = tightest.setdefault(form, {})
            if is_lower not in sides or (room, k) < sides[is_lower]:
                sides[is_lower] = room, k
        pairs = []
        for sides in tightest.values():
            if len(sides) == 2:
                first, second = sorted(k for _, k in sides.values())
                pairs.append((first, second))
        return pairs

    @cached_property
    def ends(self) -> dict[int, tuple[int, ...]]:
        """For each variable with linear bounds, the places of the tightest on its two sides.

        If all are on one side, it is the place of the last.
        """
        variable_of = {
            k: int(g.used[0])
            for k, g in enumerate(self.inequalities)
            if g.degree == 1 and len(g.used) == 1
        }
        found: dict[int, tuple[int, ...]] = {j: (k,) for k, j in variable_of.items()}
        for first, second in self.slabs:
            if first in variable_of:
                found[variable_of[first]] = first, second
        return found

    @cached_property
    def _box(self) -> np.ndarray:
        inequalities = [*self.inequalities, *self.equalities, *(-h for h in self.equalities)]
        inequalities += [g for matrix in self.matrices for g in _minors(matrix)]
        count = len(next(iter(self)).variables)
        return intervals.box(count, inequalities)


def _known_polynomials(relation: Any, unknowns: Mapping[sp.Symbol, int] | None) -> list[Polynomial]:
    """Return what a relation of `where=` makes PSD, nonnegative or zero. It may have no unknown."""
    if isinstance(relation, MatrixInequality):
        polynomials = [read(relation.args[0], unknowns)]
    else:
        polynomials = read_differences(relation, unknowns)
    if any((p.unknowns != KNOWN).any() for p in polynomials):
        raise ModelError(
            f"where= has an unknown in {relation}. Times its multiplier, that is "
            "not affine. Fix the unknown, and search over it with sosfw.bisect."
        )
    return polynomials


def _is_nonzero_of_either_sign(x: sp.Symbol) -> bool:
    return bool(x.is_nonzero) and not (x.is_positive or x.is_negative)


def _as_bound(g: Polynomial) -> tuple[frozenset[tuple[int, fmpq]], bool, fmpq]:
    """Return an affine g ≥ 0 as (form, is_lower, room): form ≥ -room, or else form ≤ room.

    The form is scaled so that its term with the least key has the coefficient 1.
    """
    terms = dict(zip(g.keys.tolist(), g.coefficients, strict=True))
    constant = terms.pop(0, fmpq())
    lead = terms[min(terms)]
    form = frozenset((key, coefficient / lead) for key, coefficient in terms.items())
    return form, lead > 0, constant / abs(lead)


def _minors(matrix: Polynomial) -> Iterator[Polynomial]:
    """Yield the diagonal, and those principal minors of order 2 that may be separable."""
    entries = localizing.entries(matrix)
    for (r, s), entry in entries.items():
        if r == s:
            yield entry
        elif (r, r) in entries and (s, s) in entries:
            a, b = entries[r, r], entries[s, s]
            if len(entry.used) == 1 and len(np.union1d(a.used, b.used)) <= 1:
                yield a * b + -entry * entry


def relations(value: Any, name: str) -> Iterator[Any]:
    """Yield the sympy relations in a relation, a conjunction or a list, the argument `name`."""
    if isinstance(value, bool | np.bool_):
        raise ModelError(
            f"{name} got Python's {value}. Python's == compares expressions at once: write "
            "sympy.Eq(lhs, rhs) for an equality."
        )
    if isinstance(value, sp.And):
        yield from relations(value.args, name)
    elif isinstance(value, Iterable) and not isinstance(value, str):
        for item in value:
            yield from relations(item, name)
    elif value is sp.false:
        yield sp.Ge(-1, 0, evaluate=False)
    elif value is sp.true:
        yield sp.Ge(0, 0, evaluate=False)
    elif isinstance(value, sp.Eq | sp.Ge | sp.Gt | sp.Le | sp.Lt | MatrixInequality):
        yield value
    elif value is not None:
        joints = "& and |" if name == "where" else "&"
        error = NotPolynomial if isinstance(value, sp.Ne) else ModelError
        raise error(
            f"{name} takes relations such as g >= 0 and sympy.Eq(h, 0), alone, in a list or "
            f"joined by {joints}. It cannot take {value!r}."
        )


def read_differences(
    relation: Any, unknowns: Mapping[sp.Symbol, int] | None = None
) -> list[Polynomial]:
    """Return the `differences` as polynomials, which are `rounded` if a side has a float."""
    found = [read(difference, unknowns) for difference in differences(relation)]
    if floats_in(relation):
        return [replace(p, rounded=True) for p in found]
    return found


def differences(relation: Any, kept: Sequence[Any] = ()) -> list[sp.Expr]:
    """Return the expressions that the relation makes zero or nonnegative, with exact numbers.

    The subexpressions in `kept` stay as they are.
    """
    if isinstance(relation, MatrixInequality):
        raise ModelError(
            "psd(G) can stand only in where= of a bound, a certificate or add_sos. To require "
            "that a matrix of unknowns is PSD, pass it to add_sos."
        )
    if not isinstance(relation, sp.Eq):
        return [typed(relation.gts, kept) - typed(relation.lts, kept)]
    if relation.lhs.is_Matrix:
        pairs = zip(relation.lhs.as_explicit(), relation.rhs.as_explicit(), strict=True)
        return [typed(left, kept) - typed(right, kept) for left, right in pairs]
    return [typed(relation.lhs, kept) - typed(relation.rhs, kept)]
