"""One SOS constraint, as the user stated it."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.arguments import whole
from sosfw.cones import PSD, Cone, Dual, as_cone
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, localizing, read, symbols
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.symbols import Parameter
from sosfw.sos.model import generators, ratios
from sosfw.sos.model.domain import Domain
from sosfw.sos.model.spelling import pieces
from sosfw.sos.model.typed import AS_TYPED, Source

_ONE = read(1)
# "terms", or "terms:k" for a level k of up to six digits.
_TERM_SPARSITY = re.compile(r"terms(?::([1-9][0-9]{0,5}))?")


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """What `Program.add_sos` returns. Pass it to `Solution.certificate`.

    It asks for p = σ₀ + Σ g·σ_g + Σ h·t_h, with each σ a sum of squares in the cone.
    """

    # The library's own type too, for what every question asks. These two say what is claimed.
    polynomial: Polynomial
    domain: Domain = Domain()
    degree: int = 0  # of the whole certificate
    cone: Cone | None = None  # None asks for p = 0
    basis: np.ndarray | None = None  # the exponents that the user gave for σ₀, if any
    products: int = 1  # the most inequalities in one product that has a multiplier
    sparse: bool = False  # whether each clique of variables has a Gram matrix to itself
    symmetry: bool = True  # whether we look for symmetry
    linear: bool = False  # made by Program.add
    slabs: bool = True  # whether two opposite bounds get their product, whatever `products` is
    chebyshev: bool | None = None  # None leaves the family of the basis to us
    others: tuple["Constraint", ...] = ()  # the same on the other pieces of a union
    level: int = 0  # of term sparsity, or 0 for none
    generators: tuple[Polynomial, ...] = ()  # of the user's group of symmetries, always in x
    source: Source | None = field(default=None, metadata=AS_TYPED)  # None in older stores
    mismatch: str | None = None  # how the translation differs from what was typed, if it does

    def __repr__(self) -> str:
        return f"SOS constraint of degree {self.degree} in {self.cone}"

    @cached_property
    def pieces(self) -> list["Constraint"]:
        """One constraint for each piece of the domain."""
        if not self.others:
            return [self]
        return [replace(self, others=()), *self.others]

    @cached_property
    def used(self) -> np.ndarray:
        """The places of the variables that appear in the polynomial or in the domain."""
        return np.unique(np.concatenate([q.used for q in (self.polynomial, *self.domain)]))

    @property
    def movable(self) -> bool:
        """Whether a shift of the variables leaves the meaning of the constraint alone."""
        is_plain_sos = isinstance(self.cone, PSD) and self.basis is None and not self.level
        return is_plain_sos or self.cone is None or not len(self.used)

    def mapped(self, change: Callable[[Polynomial], Polynomial]) -> "Constraint":
        """Return the constraint with `change` applied to its polynomial and to its domain's."""
        return replace(self, polynomial=change(self.polynomial), domain=self.domain.mapped(change))

    def over(self, variables: tuple[sp.Symbol, ...]) -> "Constraint":
        """Return the constraint with columns for `variables`, which extend those that it has.

        A basis and the generators have no columns for parameters.
        """
        old = _without_parameters(self.polynomial.variables)
        new = _without_parameters(variables)
        widened = self.mapped(lambda p: p.over(variables))
        basis = self.basis
        if basis is not None:
            basis = np.pad(basis, ((0, 0), (0, len(new) - len(old))))
        # Each generator takes an added variable to itself.
        identity = Polynomial.listing(new, np.eye(len(new), dtype=monomial.DTYPE))
        group = tuple(
            g.over(new) + identity[identity.unknowns >= len(old)] for g in self.generators
        )
        return replace(widened, basis=basis, generators=group)

    def product(self, factors: tuple[int, ...]) -> Polynomial:
        """Return the product of the domain's `limits` at these places, with columns for rows.

        The first may be one of its matrices. Then the product is as `localizing` describes.
        """
        if factors not in self._products:
            self._products[factors] = self._multiplied(factors)
        return self._products[factors]

    def _multiplied(self, factors: tuple[int, ...]) -> Polynomial:
        if factors:
            g = reduce(Polynomial.__mul__, [self.domain.limits[k] for k in factors])
        else:
            g = _ONE.over(self.polynomial.variables)
        if g.rows:
            return localizing.multiplier(g, self.polynomial.rows, self.marks(factors))
        return self._widened(g)

    def marks(self, factors: tuple[int, ...]) -> np.ndarray:
        """Return the powers of two that even out the rows of the first factor, if it is a matrix.

        Otherwise the array is empty.
        """
        if not factors or not self.domain.limits[factors[0]].rows:
            return np.zeros(0, dtype=int)
        matrix = self.domain.limits[factors[0]]
        first, last = localizing.places(matrix.exponents, matrix.rows)
        term_sizes = np.abs(matrix.floats)
        diagonal_sizes = np.zeros(matrix.rows)
        np.maximum.at(diagonal_sizes, first, np.where(first == last, term_sizes, 0.0))
        row_sizes = np.where(diagonal_sizes > 0, diagonal_sizes, term_sizes.max())
        _, binary_exponents = np.frexp(row_sizes)
        return binary_exponents.astype(int) // 2

    def moved(self, centre: Sequence[fmpq], powers: np.ndarray, base: int = 2) -> "Constraint":
        """Return the constraint in u, where x = centre + base^powers · u.

        Powers beyond those of the variables scale the polynomial's rows.
        """
        variable_powers = powers[: len(centre)]
        return replace(
            self,
            polynomial=self.polynomial.shifted(centre).scaled(powers, base),
            domain=self.domain.mapped(lambda g: g.shifted(centre).scaled(variable_powers, base)),
        )

    def equality(self, index: int) -> Polynomial:
        """One of the domain's equalities, with columns for a matrix's rows."""
        return self._widened(self.domain.equalities[index])

    @cached_property
    def _products(self) -> dict[tuple[int, ...], Polynomial]:
        return {}

    def _widened(self, g: Polynomial) -> Polynomial:
        """Return the scalar g with a column of zeros for each row of the constraint's matrix."""
        rows = self.polynomial.rows
        if not rows:
            return g
        return replace(g, exponents=np.pad(g.exponents, ((0, 0), (0, rows))))


def _without_parameters(variables: Iterable[sp.Symbol]) -> tuple[sp.Symbol, ...]:
    return tuple(x for x in variables if not isinstance(x, Parameter))


def stated(
    p: Any,
    where: Any = None,
    degree: int | None = None,
    cone: Cone | None = None,
    variables: Any = None,
    basis: Any = None,
    products: bool | int = False,
    sparse: bool | str = False,
    symmetry: Any = True,
    *,
    unknowns: Mapping[sp.Symbol, int] | None = None,
    signed: bool = False,
) -> Constraint:
    """Return the constraint that the user's arguments state, once they have been checked.

    With no `variables`, they are inferred. What the symbols were declared to be is part of the
    domain if `signed`, and wherever `where` says anything. sympy may have reduced that to True
    because of those very declarations.

    `p` may also be a `Polynomial`, and `where` may list the pieces of a domain that has been read.
    """
    cone = _certifying_cone(cone)
    polynomial = p if isinstance(p, Polynomial) else read(p, unknowns)
    domains = _read_domains(where, polynomial, unknowns, signed)
    chebyshev, monomials = _read_basis(basis)

    if variables is None:
        variables = _inferred_variables(polynomial, domains, monomials)
    if unknowns is None:
        variables = symbols.checked(variables)
    if monomials is not None and sparse:
        raise ModelError("basis= fixes the basis, so it cannot be combined with sparse=True.")

    polynomial = polynomial.over(variables)
    domains = [domain.mapped(lambda g: g.over(variables)) for domain in domains]
    group = generators.checked(generators.listed(symmetry), polynomial, domains)
    exponents = None
    if monomials is not None:
        exponents = np.vstack([m.over(variables).exponents for m in monomials])

    first, *others = (
        Constraint(
            polynomial=polynomial,
            domain=domain,
            degree=chosen_degree(degree, polynomial, domain, exponents),
            cone=cone,
            basis=exponents,
            products=_most_factors(products),
            sparse=bool(sparse),
            symmetry=bool(group or symmetry),
            slabs=products is False,
            chebyshev=chebyshev,
            level=_level(sparse),
            generators=group,
        )
        for domain in domains
    )
    if chebyshev:
        for piece in (first, *others):
            _require_box(piece, variables)
    return replace(first, others=tuple(others))


def _certifying_cone(cone: Any) -> Cone:
    """Return the cone that `cone=` names, provided that all its matrices are PSD."""
    cone = as_cone(cone)
    if isinstance(cone, Dual):
        raise ModelError(
            f"{cone} is a dual cone, which holds matrices that are not PSD, so it certifies "
            f"nothing. Use {cone.dual()}."
        )
    return cone


def _read_domains(
    where: Any, p: Polynomial, unknowns: Mapping[sp.Symbol, int] | None, signed: bool
) -> list[Domain]:
    """Return a domain for each piece of `where=`."""
    if _is_read_already(where):
        return list(where)
    domains = []
    for relations in pieces(where):
        domain = Domain.read(relations, unknowns)
        if signed or relations:
            domain = domain.assuming(_appearing([p, *domain]))
        domains.append(domain)
    return domains


def _is_read_already(where: Any) -> bool:
    return isinstance(where, list) and len(where) > 0 and isinstance(where[0], Domain)


def _inferred_variables(
    p: Polynomial, domains: list[Domain], monomials: list[Polynomial] | None
) -> tuple[sp.Symbol, ...]:
    """Return the variables that appear in p, the domain or the basis, in their natural order."""
    relations = [g for domain in domains for g in domain]
    return symbols.inferred(_appearing([p, *relations, *(monomials or ())]))


def _appearing(polynomials: Iterable[Polynomial]) -> list[sp.Symbol]:
    """Return the variables that appear in some polynomials, with repeats."""
    return [q.variables[j] for q in polynomials for j in q.used]


def _read_basis(basis: Any) -> tuple[bool | None, list[Polynomial] | None]:
    """Return whether `basis=` names Chebyshev's family, and the monomials that it lists.

    The first is None if it names no family, and the second if it is no list.
    """
    if basis is None:
        return None, None
    if not isinstance(basis, str):
        return None, read_monomials(basis, "basis")
    family = basis.lower()
    if family not in ("chebyshev", "monomial"):
        raise ModelError(
            f'basis must be a list of monomials, "chebyshev" or "monomial", not {basis!r}.'
        )
    return family == "chebyshev", None


def _most_factors(products: Any) -> int:
    """Return how many inequalities `products=` allows in one product."""
    if isinstance(products, bool):
        return 2 if products else 1
    return whole(products, "products", 1)


def _require_box(piece: Constraint, variables: Sequence[sp.Symbol]) -> None:
    """Require both bounds on each variable that appears, as a Chebyshev basis needs them."""
    is_bounded = np.isfinite(piece.domain.box(len(variables))).all(axis=0)
    for j in piece.used:
        if not is_bounded[j]:
            raise ModelError(
                f'basis="chebyshev" needs where= to bound {variables[j]} on both sides.'
            )


def read_monomials(listed: Any, name: str) -> list[Polynomial]:
    """Return the distinct monomials that an argument lists. Messages call it `name`."""
    items = list(listed) if isinstance(listed, Iterable | sp.MatrixBase) else []
    if not items:
        raise ModelError(f"{name} must be a list of monomials, not {listed!r}.")
    found = [read(item) for item in items]
    variables = symbols.inferred(symbol for m in found for symbol in m.variables)
    seen = set()
    for item, m in zip(items, found, strict=True):
        if m.rows or list(m.coefficients) != [1]:
            raise ModelError(f"{name} must list monomials, but {item} is not one.")
        key = m.over(variables).exponents.tobytes()
        if key in seen:
            raise ModelError(f"{name} lists {item} twice.")
        seen.add(key)
    return found


def _level(sparse: Any) -> int:
    """Return the level of term sparsity that `sparse=` asks for, or 0 for none."""
    if not isinstance(sparse, str):
        return 0
    match = _TERM_SPARSITY.fullmatch(sparse)
    if not match:
        raise ModelError(
            f'sparse must be True, False, "terms", or "terms:2" for level 2, not {sparse!r}.'
        )
    return int(match[1] or 1)


def lowest_degree(p: Polynomial, domain: Domain) -> int:
    """Return the least even degree of a certificate that leaves out no relation of the domain."""
    if domain.denominators:
        p_degree, *relation_degrees = _cleared_degrees(p, domain)
    else:
        p_degree, relation_degrees = p.degree, [g.degree for g in domain]
    if any(angle.has_chord for angle in domain.angles):
        p_degree += 1  # The chord of an arc needs room beside p.
    highest = max([p_degree, *relation_degrees])
    return highest + highest % 2


def _cleared_degrees(p: Polynomial, domain: Domain) -> list[int]:
    """Return the degree of p and then of each relation, once denominators are cleared.

    A relation with no ratio in it stays as it is.
    """
    definitions = domain.equalities[: len(domain.denominators)]
    denominator_degree = max(map(ratios.degree, definitions))
    degrees = []
    for q in (p, *domain):
        is_multiplied = q is p or bool(ratios.places(q))
        degrees.append(ratios.cleared(q, denominator_degree if is_multiplied else 0))
    return degrees


def chosen_degree(degree: Any, p: Polynomial, domain: Domain, basis: np.ndarray | None) -> int:
    """Return the certificate's degree: the one that was asked for, or else the least that fits."""
    if degree is None:
        degree_of_squares = 0 if basis is None else 2 * int(basis.sum(axis=1).max())
        return max(lowest_degree(p, domain), degree_of_squares)
    if whole(degree, "degree") < ratios.degree(p):
        raise ModelError(
            f"degree is that of the whole certificate, so it cannot be {degree} for a "
            f"polynomial of degree {ratios.degree(p)}."
        )
    return int(degree)
