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


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """What `Program.add_sos` returns. Pass it to `Solution.certificate`.

    It asks for p = σ₀ + Σ g·σ_g + Σ h·t_h, with each σ a sum of squares in the cone.
    """

    polynomial: Polynomial
    domain: Domain = Domain()
    degree: int = 0
    cone: Cone | None = None  # None asks for p = 0
    basis: np.ndarray | None = None
    products: int = 1
    sparse: bool = False
    symmetry: bool = True
    linear: bool = False  # made by Program.add
    slabs: bool = True  # whether two opposite bounds get their product, whatever `products` is
    chebyshev: bool | None = None  # None leaves the family of the basis to us
    others: tuple["Constraint", ...] = ()  # the same on the other pieces of a union
    level: int = 0  # of term sparsity, or 0 for none
    generators: tuple[Polynomial, ...] = ()  # the user's substitutions, always of x
    source: Source | None = field(default=None, metadata=AS_TYPED)  # None in older stores
    mismatch: str | None = None  # how the translation differs from what was typed, if it does

    def __repr__(self) -> str:
        return f"SOS constraint of degree {self.degree} in {self.cone}"

    @cached_property
    def pieces(self) -> list["Constraint"]:
        """One for each piece of the domain."""
        return [replace(self, others=()), *self.others] if self.others else [self]

    @cached_property
    def used(self) -> np.ndarray:
        return np.unique(np.concatenate([q.used for q in (self.polynomial, *self.domain)]))

    @property
    def movable(self) -> bool:
        """Whether a shift of the variables leaves the meaning of the constraint alone."""
        plain = isinstance(self.cone, PSD) and self.basis is None and not self.level
        return plain or self.cone is None or not len(self.used)

    def mapped(self, change: Callable[[Polynomial], Polynomial]) -> "Constraint":
        return replace(self, polynomial=change(self.polynomial), domain=self.domain.mapped(change))

    def over(self, variables: tuple[sp.Symbol, ...]) -> "Constraint":
        """With columns for more variables. A basis and the generators have none for parameters."""
        own = tuple(x for x in self.polynomial.variables if not isinstance(x, Parameter))
        more = tuple(x for x in variables if not isinstance(x, Parameter))
        same = Polynomial.listing(more, np.eye(len(more), dtype=monomial.DTYPE))
        return replace(
            self.mapped(lambda p: p.over(variables)),
            basis=None
            if self.basis is None
            else np.pad(self.basis, ((0, 0), (0, len(more) - len(own)))),
            generators=tuple(
                g.over(more) + same[same.unknowns >= len(own)] for g in self.generators
            ),
        )

    def product(self, factors: tuple[int, ...]) -> Polynomial:
        """That of some of the domain's inequalities, with columns for a matrix's rows.

        The first may be one of its matrices. Then the product is as `localizing` describes.
        """
        if factors not in self._products:
            chosen = [self.domain.limits[k] for k in factors]
            g = reduce(Polynomial.__mul__, chosen or [_ONE.over(self.polynomial.variables)])
            self._products[factors] = (
                localizing.multiplier(g, self.polynomial.rows, self.marks(factors))
                if g.rows
                else self._widened(g)
            )
        return self._products[factors]

    def marks(self, factors: tuple[int, ...]) -> np.ndarray:
        """For one of the domain's matrices, the powers of two that even out its rows. Else none."""
        if not factors or not (matrix := self.domain.limits[factors[0]]).rows:
            return np.zeros(0, dtype=int)
        first, last = localizing.places(matrix.exponents, matrix.rows)
        sizes = np.zeros(matrix.rows)
        np.maximum.at(sizes, first, np.abs(matrix.floats) * (first == last))
        return np.frexp(np.where(sizes > 0, sizes, np.abs(matrix.floats).max()))[1].astype(int) // 2

    def moved(self, centre: Sequence[fmpq], powers: np.ndarray, base: int = 2) -> "Constraint":
        """In u, where x = centre + base^powers · u. Further powers scale the polynomial's rows."""
        own = powers[: len(centre)]
        return replace(
            self,
            polynomial=self.polynomial.shifted(centre).scaled(powers, base),
            domain=self.domain.mapped(lambda g: g.shifted(centre).scaled(own, base)),
        )

    def equality(self, index: int) -> Polynomial:
        """One of the domain's equalities, with columns for a matrix's rows."""
        return self._widened(self.domain.equalities[index])

    @cached_property
    def _products(self) -> dict[tuple[int, ...], Polynomial]:
        return {}

    def _widened(self, g: Polynomial) -> Polynomial:
        rows = self.polynomial.rows
        return replace(g, exponents=np.pad(g.exponents, ((0, 0), (0, rows)))) if rows else g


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
    """Check the user's arguments. With no `variables`, they are inferred.

    What the symbols were declared to be is part of the domain if `signed`, and wherever `where`
    says anything. sympy may have reduced that to True because of those very declarations.
    `p` may also be a `Polynomial`, and `where` may list the pieces of a domain that has been read.
    """
    cone = as_cone(cone)
    if isinstance(cone, Dual):
        raise ModelError(
            f"{cone} is a dual cone, which holds matrices that are not PSD, so it certifies "
            f"nothing. Use {cone.dual()}."
        )
    is_read = isinstance(where, list) and where and isinstance(where[0], Domain)
    polynomial = p if isinstance(p, Polynomial) else read(p, unknowns)
    domains = list(where) if is_read else []
    for listed in () if is_read else pieces(where):
        domain = Domain.read(listed, unknowns)
        if signed or listed:
            domain = domain.assuming(q.variables[j] for q in (polynomial, *domain) for j in q.used)
        domains.append(domain)
    family = basis.lower() if isinstance(basis, str) else None
    if family not in (None, "chebyshev", "monomial"):
        raise ModelError(
            f'basis must be a list of monomials, "chebyshev" or "monomial", not {basis!r}.'
        )
    given = None if basis is None or family else read_monomials(basis, "basis")
    if variables is None:
        parts = [polynomial, *(g for domain in domains for g in domain), *(given or ())]
        variables = symbols.inferred(q.variables[j] for q in parts for j in q.used)
    variables = variables if unknowns is not None else symbols.checked(variables)
    if given is not None and sparse:
        raise ModelError("basis= fixes the basis, so it cannot be combined with sparse=True.")
    polynomial = polynomial.over(variables)
    domains = [domain.mapped(lambda g: g.over(variables)) for domain in domains]
    group = generators.checked(generators.listed(symmetry), polynomial, domains)
    rows = None if given is None else np.vstack([m.over(variables).exponents for m in given])
    first, *others = (
        Constraint(
            polynomial,
            domain,
            chosen_degree(degree, polynomial, domain, rows),
            cone,
            rows,
            1 + products if isinstance(products, bool) else whole(products, "products", 1),
            bool(sparse),
            bool(group or symmetry),
            slabs=products is False,
            chebyshev=family == "chebyshev" if family else None,
            level=_level(sparse),
            generators=group,
        )
        for domain in domains
    )
    for piece in (first, *others) if first.chebyshev else ():
        for j in piece.used[~np.isfinite(piece.domain.box(len(variables))[:, piece.used]).all(0)]:
            raise ModelError(
                f'basis="chebyshev" needs where= to bound {variables[j]} on both sides.'
            )
    return replace(first, others=tuple(others))


def read_monomials(listed: Any, name: str) -> list[Polynomial]:
    """An argument that lists distinct monomials."""
    items = list(listed) if isinstance(listed, Iterable | sp.MatrixBase) else []
    if not items:
        raise ModelError(f"{name} must be a list of monomials, not {listed!r}.")
    found = [read(item) for item in items]
    variables = symbols.inferred(symbol for m in found for symbol in m.variables)
    seen = set()
    for item, m in zip(items, found, strict=True):
        if m.rows or list(m.coefficients) != [1]:
            raise ModelError(f"{name} must list monomials, but {item} is not one.")
        if (key := m.over(variables).exponents.tobytes()) in seen:
            raise ModelError(f"{name} lists {item} twice.")
        seen.add(key)
    return found


def _level(sparse: Any) -> int:
    if not isinstance(sparse, str):
        return 0
    if not (found := re.fullmatch(r"terms(?::([1-9][0-9]{0,5}))?", sparse)):
        raise ModelError(
            f'sparse must be True, False, "terms", or "terms:2" for level 2, not {sparse!r}.'
        )
    return int(found[1] or 1)


def lowest_degree(p: Polynomial, domain: Domain) -> int:
    """The least even one that leaves nothing out. The chord of an arc needs room beside p."""
    degrees = [p.degree, *(g.degree for g in domain)]
    if domain.denominators:
        below = max(map(ratios.degree, domain.equalities[: len(domain.denominators)]))
        degrees = [
            ratios.cleared(q, below * (q is p or bool(ratios.places(q)))) for q in (p, *domain)
        ]
    highest = max(degrees[0] + any(angle.has_chord for angle in domain.angles), *degrees)
    return highest + highest % 2


def chosen_degree(degree: Any, p: Polynomial, domain: Domain, basis: np.ndarray | None) -> int:
    if degree is None:
        own = 0 if basis is None else 2 * int(basis.sum(axis=1).max())
        return max(lowest_degree(p, domain), own)
    if whole(degree, "degree") < ratios.degree(p):
        raise ModelError(
            f"degree is that of the whole certificate, so it cannot be {degree} for a "
            f"polynomial of degree {ratios.degree(p)}."
        )
    return int(degree)
