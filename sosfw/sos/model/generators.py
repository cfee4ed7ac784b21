"""The substitutions that `symmetry=` lists, and the check that they fix a problem."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, read
from sosfw.polynomials.exponents import DTYPE
from sosfw.polynomials.polynomial import KNOWN
from sosfw.polynomials.substitution import as_permutation, as_table, composed
from sosfw.sos.model.domain import Domain
from sosfw.tolerances import TOLERANCES

# For each polynomial of a list, the place of the one that it becomes, and the factor between them.
Matches = list[tuple[int, float]]

# The share by which a coefficient may change under a substitution that counts as fixing it.
_SAME_COEFFICIENT = 1e-12
# The share of the largest coefficient that an irrational number may leave of a zero.
_DUST = 1e-30
# The highest order of a substitution that is no permutation.
_HIGHEST_ORDER = 5040
# A power of a matrix is the identity if it is within this share of the matrix's largest entry.
_IDENTITY_ERROR = 1e-9


def listed(symmetry: Any) -> list[Mapping[Any, Any]]:
    """Return the substitutions in `symmetry=`. True and False hold none."""
    if symmetry is None or isinstance(symmetry, int | np.bool_):
        return []
    is_list = isinstance(symmetry, Iterable) and not isinstance(symmetry, Mapping | str)
    items = list(symmetry) if is_list else [symmetry]
    for item in items:
        if not isinstance(item, Mapping):
            raise ModelError(
                "symmetry must be True, False, or a list of substitutions such as "
                f"[{{x: y, y: x}}, {{x: -x}}]. It cannot take {item!r}."
            )
    return items


def checked(
    items: Sequence[Mapping[Any, Any]], p: Polynomial, domains: Sequence[Domain]
) -> tuple[Polynomial, ...]:
    """Return the substitutions, if their group is finite and fixes p and the union of domains."""
    substitutions = tuple(_read(item, p.variables) for item in items)
    _require_finite(items, substitutions)
    for item, g in zip(items, substitutions, strict=True):
        _require_fixed_polynomial(item, g, p)
        _require_fixed_union(item, g, domains)
    return substitutions


def _require_fixed_polynomial(item: Any, g: Polynomial, p: Polynomial) -> None:
    if fixes(g, p):
        return
    message = f"symmetry= lists {item}, but that changes the polynomial."
    if fixes(g, p[p.unknowns == KNOWN]):
        message += " It must do so for no value of the unknowns: build them into invariant terms."
    raise ModelError(message)


def _require_fixed_union(item: Any, g: Polynomial, domains: Sequence[Domain]) -> None:
    for domain in domains:
        if any(takes(g, domain, other) for other in domains):
            continue
        message = (
            f"symmetry= lists {item}, but that changes the domain. It must take each "
            "relation of where= to one of them."
        )
        if domain.matrices:
            message += " A matrix must keep each entry in its place."
        raise ModelError(message)


def fixes(g: Polynomial, p: Polynomial) -> bool:
    """Whether p(g(x)) = p(x), but for the rounding of floats."""
    found = matches(g, [p], signed=True)
    if found is None:
        return False
    ((_, factor),) = found
    return abs(factor - 1) < _SAME_COEFFICIENT


def matches(g: Polynomial, polynomials: Sequence[Polynomial], signed: bool) -> Matches | None:
    """Return how g permutes the polynomials, or None. With `signed`, each factor is positive."""
    return _matched([composed(p, g) for p in polynomials], polynomials, signed)


def takes(g: Polynomial, source: Domain, target: Domain) -> bool:
    """Whether g takes each relation of one domain to a relation of another."""
    limits = [composed(p, g) for p in source.limits]
    if _matched(limits, target.limits, signed=True) is None:
        return False
    equalities = [composed(h, g) for h in source.equalities]
    return _matched(equalities, target.equalities, signed=False) is not None


def _matched(
    images: Sequence[Polynomial], polynomials: Sequence[Polynomial], signed: bool
) -> Matches | None:
    """Return a different polynomial for each image to be a multiple of, or None if one has none."""
    # By their terms: the places and the coefficients of the polynomials that are not yet taken.
    free: dict[bytes, dict[int, np.ndarray]] = {}
    for k, p in enumerate(polynomials):
        terms, values = _sorted_terms(p)
        free.setdefault(terms, {})[k] = values
    found = []
    for image in images:
        terms, values = _sorted_terms(image)
        match = _first_multiple(values, free.get(terms, {}), signed)
        if match is None:
            return None
        place, _ = match
        del free[terms][place]
        found.append(match)
    return found


def _first_multiple(
    values: np.ndarray, candidates: Mapping[int, np.ndarray], signed: bool
) -> tuple[int, float] | None:
    """Return the place of the first candidate of which `values` is a multiple, and the factor."""
    for k, candidate in candidates.items():
        factor = float(values[0] / candidate[0]) if len(values) else 1.0
        errors = np.abs(values - factor * candidate) / np.abs(values)
        is_sign_allowed = factor > 0 or not signed
        if is_sign_allowed and errors.max(initial=0) < _SAME_COEFFICIENT:
            return k, factor
    return None


def _sorted_terms(p: Polynomial) -> tuple[bytes, np.ndarray]:
    """Return a key that says which terms p has, and their coefficients in a fixed order.

    What floats or irrational numbers leave of a zero is no term.
    """
    sizes = np.abs(p.floats)
    largest = sizes.max(initial=0)
    floor = 0.0
    if p.rounded:
        floor = largest * TOLERANCES.typed_rounding
    if p.irrational:
        floor = max(floor, largest * _DUST)
    kept = np.flatnonzero(sizes > floor)
    order = kept[np.lexsort([p.keys[kept], p.unknowns[kept]])]
    key = p.keys[order].tobytes() + p.unknowns[order].astype(np.int64).tobytes()
    return key, p.floats[order]


def _read(item: Mapping[Any, Any], variables: tuple[sp.Symbol, ...]) -> Polynomial:
    """Return a substitution as Σ θ_j · (the image of variable j)."""
    if strangers := item.keys() - set(variables):
        symbol = next(iter(strangers))
        raise ModelError(f"symmetry= lists {item}, but {symbol} is not among the variables.")
    images = {variables.index(x): read(image).over(variables) for x, image in item.items()}
    if any(image.rows or image.degree != 1 for image in images.values()):
        raise ModelError(f"symmetry= takes linear substitutions, and {item} is not one.")
    identity = Polynomial.listing(variables, np.eye(len(variables), dtype=DTYPE))
    unchanged = identity[~np.isin(identity.unknowns, list(images))]
    parts = [unchanged]
    for j, image in images.items():
        parts.append(replace(image, unknowns=np.full_like(image.unknowns, j)))
    return Polynomial(
        variables,
        np.vstack([part.exponents for part in parts]),
        np.concatenate([part.unknowns for part in parts]),
        np.concatenate([part.coefficients for part in parts]),
        rounded=any(part.rounded for part in parts),
        irrational=any(part.irrational for part in parts),
    )


def _require_finite(items: Sequence[Any], substitutions: Sequence[Polynomial]) -> None:
    """Require that each generator, and each product of two, comes back to the identity."""
    for size in (1, 2):
        for chosen in itertools.combinations(range(len(substitutions)), size):
            if not _has_finite_order([substitutions[k] for k in chosen]):
                what = " and ".join(str(items[k]) for k in chosen)
                raise ModelError(
                    f"symmetry= needs a finite group, but repeating {what} up to "
                    f"{_HIGHEST_ORDER} times never gives the identity. A substitution "
                    "is made all at once, so a swap is {x: y, y: x}."
                )


@np.errstate(all="ignore")
def _has_finite_order(factors: Sequence[Polynomial]) -> bool:
    """Whether some power of the product of these substitutions is the identity."""
    if all(as_permutation(g) is not None for g in factors):
        return True
    identity = np.eye(len(factors[0].variables) + 1)
    table = np.linalg.multi_dot([identity, *map(as_table, factors)])
    allowed_error = _IDENTITY_ERROR * np.abs(table).max()
    power = table
    for _ in range(_HIGHEST_ORDER):
        if np.abs(power - identity).max() < allowed_error:
            return True
        power = power @ table
    return False
