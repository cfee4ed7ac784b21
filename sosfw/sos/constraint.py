"""One SOS constraint, as the user stated it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.arguments import whole
from sosfw.cones import PSD, Cone, Dual, as_cone
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, read, symbols
from sosfw.polynomials import exponents as monomial
from sosfw.sos.domain import Domain


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """What `Program.add_sos` returns. Pass it to `Solution.certificate`.

    It asks for p = σ₀ + Σ g·σ_g + Σ h·t_h, with each σ a sum of squares in the cone.
    """

    _polynomial: Polynomial
    _domain: Domain = Domain()
    _degree: int = 0
    _cone: Cone | None = None  # None asks for p = 0
    _basis: np.ndarray | None = None
    _products: int = 1
    _sparse: bool = False
    _symmetry: bool = True
    _linear: bool = False  # made by Program.add

    def __repr__(self) -> str:
        return f"SOS constraint of degree {self._degree} in {self._cone}"

    def _shifted(self, centre: Sequence[fmpq]) -> "Constraint":
        if not any(centre):
            return self
        polynomial, domain = self._polynomial.shifted(centre), self._domain.shifted(centre)
        return replace(self, _polynomial=polynomial, _domain=domain)

    @property
    def _used(self) -> np.ndarray:
        """The places of the variables that the statement is about."""
        return np.unique(np.concatenate([q.used for q in (self._polynomial, *self._domain)]))

    @property
    def _movable(self) -> bool:
        """Whether a shift of the variables leaves the meaning of the constraint alone."""
        plain = isinstance(self._cone, PSD) and self._basis is None
        return plain or self._cone is None or not len(self._used)


def stated(
    p: Any,
    variables: Any = None,
    unknowns: Mapping[sp.Symbol, int] | None = None,
    *,
    where: Any = None,
    degree: int | None = None,
    cone: Cone | None = None,
    basis: Any = None,
    products: bool | int = False,
    sparse: bool = False,
    symmetry: bool = True,
) -> Constraint:
    """Check the user's arguments. With no `variables`, they are inferred."""
    cone = as_cone(cone)
    if isinstance(cone, Dual):
        raise ModelError(
            f"{cone} is a dual cone, which holds matrices that are not PSD, so it certifies "
            f"nothing. Use {cone.dual()}."
        )
    polynomial, domain = read(p, unknowns), Domain.read(where, unknowns)
    given = None if basis is None else read_monomials(basis, "basis")
    if variables is None:
        parts = [polynomial, *domain, *(given or ())]
        variables = symbols.inferred(q.variables[j] for q in parts for j in q.used)
    variables = variables if unknowns is not None else symbols.checked(variables)
    if given is not None and sparse:
        raise ModelError("basis= fixes the basis, so it cannot be combined with sparse=True.")
    return Constraint(
        polynomial.over(variables),
        domain.over(variables),
        _degree(degree, polynomial, domain, given or []),
        cone,
        None if given is None else np.vstack([m.over(variables).exponents for m in given]),
        1 + products if isinstance(products, bool) else whole(products, "products", 1),
        bool(sparse),
        bool(symmetry),
    )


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
        if (key := monomial.keys(m.over(variables).exponents)[0]) in seen:
            raise ModelError(f"{name} lists {item} twice.")
        seen.add(key)
    return found


def _degree(degree: Any, p: Polynomial, domain: Domain, basis: list[Polynomial]) -> int:
    if degree is None:
        highest = max([p.degree, *(g.degree for g in domain), *(2 * m.degree for m in basis)])
        return highest + highest % 2
    if whole(degree, "degree") < p.degree:
        raise ModelError(
            f"degree is that of the whole certificate, so it cannot be {degree} for a "
            f"polynomial of degree {p.degree}."
        )
    return int(degree)
