"""Putinar's and Schmüdgen's certificates: a multiplier for each constraint, or each product."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sosfw import memory
from sosfw.cones import fixed_rows
from sosfw.polynomials import Basis, Polynomial, localizing, supports
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.symbols import Reciprocal
from sosfw.sos.certificates import pattern, reduction, sparsity
from sosfw.sos.certificates.products import Factors
from sosfw.sos.certificates.template import GramTerm, IdealTerm, Template
from sosfw.sos.model import Constraint, ratios

WAY_OUT = (
    "Lower the degree, pass a smaller basis=, use sparse=True if few variables interact, or let "
    "sosfw.tighten grow a basis."
)
# Building takes about so many bytes for each entry of a Gram matrix, and as many again for every
# so many terms of its multiplier.
_BYTES_PER_ENTRY = 400
_TERMS_PER_COPY = 8
# The share of that which a sparse matrix still needs, as the reductions look at every entry.
_UNLINKED_SHARE = 0.05
_BYTES_PER_PRODUCT = 50_000


class Putinar:
    """The usual `CertificateForm`: p = σ₀ + Σ g·σ_g + Σ h·t_h, up to the constraint's degree."""

    chooses_cones = False

    def template(self, constraint: Constraint, family: Basis) -> Template:
        """Every term that fits the constraint's degree, with no cones yet."""
        if constraint.cone is None:
            return Template([], [], family)
        p, cliques = constraint.polynomial, sparsity.cliques(constraint)
        links = pattern.links(constraint)
        multiples = []
        for k, h in enumerate(constraint.domain.equalities):
            if (room := constraint.degree - ratios.degree(h)) >= 0:
                basis = _by_entries(_cofactors(constraint, h, cliques, room), p.rows, links)
                multiples.append(IdealTerm(k, constraint.equality(k), family.like(basis)))
        grams = []
        for factors, basis in _bases(constraint, cliques):
            g = constraint.product(factors)
            marked = localizing.marked(_by_rows(basis, p.rows), g)
            grams.append(GramTerm(factors, g, family.like(marked)))
        _require_memory(grams, p.rows, links)
        return Template(grams, multiples, family)


def _require_memory(grams: list[GramTerm], rows: int, links: np.ndarray | None) -> None:
    needed = sum(
        _BYTES_PER_ENTRY * len(gram.basis) ** 2 * (1 + len(gram.multiplier.keys) // _TERMS_PER_COPY)
        for gram in grams
    )
    if links is not None:  # Only the linked pairs of rows are solved for.
        needed = int(needed * (4 * len(links) / rows**2 + _UNLINKED_SHARE))
    size = max(len(gram.basis) for gram in grams)
    memory.require(needed, f"A Gram matrix on {size:,} monomials", WAY_OUT)


def _cofactors(
    constraint: Constraint, h: Polynomial, cliques: list[list[int]], degree: int
) -> np.ndarray:
    """The monomials of an equality's multiplier. With ratios, its term is linear in each u."""
    p, domain = constraint.polynomial, constraint.domain
    parts = [_full(p, _home(h, cliques), degree)]
    for denominator in () if ratios.places(h) else domain.denominators:
        u = domain.inequalities[denominator.sign]
        if home := _home(h * u, cliques):
            # In shifted coordinates u has a constant term too, which adds no monomial.
            parts.append(_full(p, home, degree) + u.powers.max(axis=0))
    return np.vstack(parts)


def _home(g: Polynomial, cliques: list[list[int]]) -> list[int]:
    """The largest clique that holds the variables of g, or an empty list."""
    needed = set(g.used.tolist())
    return max((clique for clique in cliques if needed.issubset(clique)), key=len, default=[])


def _bases(
    constraint: Constraint, cliques: list[list[int]]
) -> Iterator[tuple[Factors, np.ndarray]]:
    """Yield the multiplier's factors and the basis of each Gram matrix, those of σ₀ first."""
    p, domain, degree = constraint.polynomial, constraint.domain, constraint.degree
    is_reducible = constraint.movable and len(cliques) == 1
    equalities = list(domain.equalities) if is_reducible else []
    if constraint.basis is not None:
        yield (), constraint.basis
    elif domain:
        for clique in cliques:
            yield (), reduction.modulo(_full(p, clique, degree // 2), equalities)
    else:
        for basis in _newton_bases(p, cliques):
            yield (), basis
    for factors in _linear_in_reciprocals(constraint):
        g = constraint.product(factors)
        if (home := _home(g, cliques)) or not len(g.used):
            room = (degree - ratios.degree(g)) // 2
            yield factors, reduction.modulo(_full(p, home, room), equalities)


def _linear_in_reciprocals(constraint: Constraint) -> Iterator[Factors]:
    """Yield the products that hold at most one u = 1/Q. With no ratios, that is all of them.

    A product that holds none also comes times the sign of each u.
    """
    domain = constraint.domain
    signs = [(denominator.sign,) for denominator in domain.denominators]
    yield from signs
    for factors in _products(constraint):
        reciprocals = sum(bool(ratios.places(domain.limits[k])) for k in factors) if signs else 0
        if min(factors) < domain.implied or reciprocals > 1:
            continue
        yield factors
        if not reciprocals:
            yield from (factors + sign for sign in signs)


def _products(constraint: Constraint) -> Iterator[Factors]:
    """Yield each inequality, matrix and product of inequalities that fits the degree."""
    degrees = list(map(ratios.degree, constraint.domain.inequalities))
    longest = min(constraint.products, len(degrees), max(constraint.degree, 1))
    lengths = range(1, longest + 1)
    count = sum(math.comb(len(degrees), length) for length in lengths)
    what = f"A certificate with {memory.readable(count)} products of inequalities"
    memory.require(_BYTES_PER_PRODUCT * count, what, "Lower products=.")
    for length in lengths:
        for factors in itertools.combinations(range(len(degrees)), length):
            if sum(degrees[k] for k in factors) <= constraint.degree:
                yield factors
    for k, matrix in enumerate(constraint.domain.matrices, len(degrees)):
        if ratios.degree(matrix) <= constraint.degree:
            yield (k,)
    if _multiplies_opposite_bounds(constraint):
        yield from constraint.domain.slabs


def _multiplies_opposite_bounds(constraint: Constraint) -> bool:
    """Two opposite bounds say what their product says, and only that has a full multiplier."""
    if constraint.cone is not None and fixed_rows(constraint.cone):
        return False  # The partition was made to fit the bases as they are without that product.
    return constraint.slabs and constraint.products == 1 and constraint.degree >= 2


def _newton_bases(p: Polynomial, cliques: list[list[int]]) -> Iterator[np.ndarray]:
    """Yield for each clique the monomials that may lie in half the Newton polytope of p.

    Those of any square in a sum must lie there. For a matrix, the diagonal stands for p.
    """
    is_diagonal = (p.exponents[:, len(p.variables) :] != 1).all(axis=1)
    support = p.powers[is_diagonal]
    for clique in cliques:
        inside = support[:, clique]
        is_within = inside.sum(axis=1) == support.sum(axis=1)
        yield _spread(supports.newton_candidates(inside[is_within]), clique, p)


def _full(p: Polynomial, clique: list[int], degree: int) -> np.ndarray:
    """All monomials of a clique up to a degree, leaving out the stand-ins for 1/Q."""
    clique = [j for j in clique if not isinstance(p.variables[j], Reciprocal)]
    return _spread(supports.graded(len(clique), degree), clique, p)


def _spread(exponents: np.ndarray, clique: list[int], p: Polynomial) -> np.ndarray:
    """A clique's exponents, with a column for every variable of p."""
    spread = np.zeros((len(exponents), len(p.variables)), monomial.DTYPE)
    spread[:, clique] = exponents
    return spread


def _by_rows(basis: np.ndarray, rows: int) -> np.ndarray:
    """For a matrix, the basis times each y_r, which is I ⊗ v."""
    return _times_each(basis, np.eye(rows, dtype=monomial.DTYPE)) if rows else basis


def _by_entries(basis: np.ndarray, rows: int, links: np.ndarray | None) -> np.ndarray:
    """For a matrix, the basis times each y_r², and each y_r·y_s whose rows are linked."""
    if not rows:
        return basis
    pairs = np.triu_indices(rows) if links is None else np.c_[[range(rows)] * 2, links.T]
    units = np.eye(rows, dtype=monomial.DTYPE)
    return _times_each(basis, units[np.array(pairs)].sum(axis=0, dtype=monomial.DTYPE))


def _times_each(basis: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return np.hstack([np.tile(basis, (len(factors), 1)), np.repeat(factors, len(basis), axis=0)])
