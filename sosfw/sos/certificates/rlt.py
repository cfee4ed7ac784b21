"""The certificate of a node in the branch and bound: many products, and few squares.

RLT is Sherali and Adams' reformulation-linearisation technique. It multiplies pairs of linear
inequalities, and the bounds on the variables of each monomial of high degree. Such a product gets
one nonnegative number in place of a Gram matrix, so it is cheap, and it tightens as the node
shrinks.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sosfw.cones import PSD, cover_of
from sosfw.polynomials import Basis, Monomials, supports
from sosfw.polynomials import exponents as monomial
from sosfw.sos.certificates import reduction
from sosfw.sos.certificates.products import Factors, multiplied
from sosfw.sos.certificates.template import GramTerm, IdealTerm, Template
from sosfw.sos.model import Constraint

# The most products of one kind. Each is a column of the solver's matrix.
_MOST_PRODUCTS = 4000
# Variables, up to which linear inequalities also multiply nonlinear ones while there is no box.
_MOST_CURVED_VARIABLES = 6
# A pivot of the linear equalities, at unit size, counts as 0 below this.
_ZERO_PIVOT = 1e-9


class Clique(NamedTuple):
    """The variables of one Gram matrix of σ₀, and the degree of its basis."""

    variables: tuple[int, ...]
    order: int


Cliques = tuple[Clique, ...]


@dataclass(frozen=True)
class RLT:
    """The `CertificateForm` of a node. With no cliques, it is a linear program.

    Attributes:
        cliques: One for each Gram matrix of σ₀.
        multiplies: Whether inequalities are multiplied at all.
        cutoff: The bound need not exceed this. So an empty node has a certificate, and no ray.
    """

    cliques: Cliques = ()
    multiplies: bool = True
    cutoff: float = math.inf

    @property
    def chooses_cones(self) -> bool:
        return True

    def template(self, constraint: Constraint, family: Basis) -> Template:
        """The products, the squares and the multiples of equalities, always in monomials."""
        inequalities = constraint.domain.inequalities
        singles: list[Factors] = [(k,) for k in range(len(inequalities))]
        more = _products(constraint, singles) if self.multiplies else singles
        products = multiplied(inequalities, more)
        multiples = _multiples(constraint, self.cliques)
        factors, bases = map(list, zip(*_gram_bases(constraint, self.cliques), strict=True))
        multipliers = list(map(constraint.product, factors))
        if not _has_stated_box(constraint):
            # A diagonal entry that nothing can cancel must be 0, which would leave no interior.
            ideal = [reduction.multiple_keys(t).ravel() for t in multiples]
            negative = products.keys[products.values < 0]
            support = np.concatenate([constraint.polynomial.keys, negative, *ideal])
            bases = reduction.zero_diagonal(bases, multipliers, support)
        grams = [
            GramTerm(places, g, Monomials(basis), PSD(), cover_of(PSD(), len(basis)))
            for places, g, basis in zip(factors, multipliers, bases, strict=True)
            if len(basis)
        ]
        monomials = Monomials(bases[0][:0])
        return Template(grams, multiples, monomials, products=products, cutoff=self.cutoff)


def _has_stated_box(constraint: Constraint) -> bool:
    """Whether every variable has a bound on either side among the inequalities."""
    boxed = sum(len(places) == 2 for places in constraint.domain.ends.values())
    return boxed >= len(constraint.used)


def _products(constraint: Constraint, singles: list[Factors]) -> list[Factors]:
    """The inequalities themselves, and then those products of them that get a weight."""
    inequalities = constraint.domain.inequalities
    linear = [k for k, g in enumerate(inequalities) if g.degree == 1]
    curved = [k for k, g in enumerate(inequalities) if g.degree > 1]
    listed = dict.fromkeys(singles)

    has_all_pairs = len(linear) ** 2 <= 2 * _MOST_PRODUCTS
    if has_all_pairs:
        listed |= dict.fromkeys(itertools.combinations(linear, 2))
    if not _has_stated_box(constraint) and len(constraint.used) <= _MOST_CURVED_VARIABLES:
        # With no box, these may be all that shows a far node to be empty.
        pairs = itertools.islice(itertools.product(curved, linear), _MOST_PRODUCTS)
        listed |= dict.fromkeys(tuple(sorted(pair)) for pair in pairs)
    for powers in _maximal_monomials(constraint, least_degree=3 if has_all_pairs else 2):
        choices = _bounds_to_multiply(constraint, powers)
        if len(listed) + math.prod(map(len, choices)) <= 2 * _MOST_PRODUCTS:
            listed |= dict.fromkeys(tuple(sorted(sum(c, ()))) for c in itertools.product(*choices))
    return list(listed | dict.fromkeys(constraint.domain.slabs))


def _maximal_monomials(constraint: Constraint, least_degree: int) -> list[np.ndarray]:
    """The problem's monomials that divide no other. Their products imply those of the rest."""
    powers = _all_powers(constraint)
    rows = monomial.distinct(powers[powers.sum(axis=1) >= least_degree])
    return [row for row in rows if (rows >= row).all(axis=1).sum() == 1]


def _bounds_to_multiply(constraint: Constraint, powers: np.ndarray) -> list[list[Factors]]:
    """For each variable of a monomial, the ways to choose as many of its bounds as its power."""
    ends = constraint.domain.ends
    return [
        list(itertools.combinations_with_replacement(ends.get(j, ()), int(powers[j])))
        for j in np.flatnonzero(powers).tolist()
    ]


def _gram_bases(constraint: Constraint, cliques: Cliques) -> Iterator[tuple[Factors, np.ndarray]]:
    """Yield the multiplier's factors and the basis of each Gram matrix, clique by clique."""
    domain, count = constraint.domain, len(constraint.polynomial.variables)
    if not cliques:
        yield (), _basis((), 0, count)
    paired = {k for pair in domain.slabs for k in pair}
    unpaired = [(k,) for k in range(len(domain.inequalities)) if k not in paired]
    # A variable that may be huge, and is never squared, could only leave σ₀ without room.
    is_boxed = np.isfinite(domain.box(count)).all(axis=0)
    belongs_in_bases = is_boxed | (_all_powers(constraint) > 1).any(axis=0)
    for variables, order in cliques:
        free = _independent(constraint, tuple(j for j in variables if belongs_in_bases[j]))
        members = set(variables)
        for factors in [(), *domain.slabs, *unpaired]:
            inequalities = [domain.inequalities[k] for k in factors]
            room = order - (sum(g.degree for g in inequalities) + 1) // 2
            if room > 0 and all(members.issuperset(g.used.tolist()) for g in inequalities):
                yield factors, _basis(free, room, count)


def _multiples(constraint: Constraint, cliques: Cliques) -> list[IdealTerm]:
    """Each equality times a constant, and times the monomials of every clique that holds it."""
    count, multiples = len(constraint.polynomial.variables), []
    for k, h in enumerate(constraint.domain.equalities):
        used = set(h.used.tolist())
        bases = [
            _basis(variables, 2 * order - h.degree, count)
            for variables, order in cliques
            if used <= set(variables)
        ]
        basis = monomial.distinct(np.vstack([_basis((), 0, count), *bases]))
        multiples.append(IdealTerm(k, constraint.equality(k), Monomials(basis)))
    return multiples


def _all_powers(constraint: Constraint) -> np.ndarray:
    return np.vstack([p.powers for p in (constraint.polynomial, *constraint.domain)])


@lru_cache(maxsize=256)
def _basis(variables: tuple[int, ...], degree: int, count: int) -> np.ndarray:
    """The monomials in some variables up to a degree, as exponents of all `count` variables."""
    graded = supports.graded(len(variables), max(degree, 0))
    exponents = np.zeros((len(graded), count), monomial.DTYPE)
    exponents[:, list(variables)] = graded
    return exponents


def _independent(constraint: Constraint, variables: tuple[int, ...]) -> tuple[int, ...]:
    """The variables less those that linear equalities fix, which would leave no interior."""
    slopes = [
        h.floats @ h.powers
        for h in constraint.domain.equalities
        if h.degree == 1 and set(h.used.tolist()) <= set(variables)
    ]
    if not slopes:
        return variables
    matrix = np.array(slopes) / np.abs(slopes).max(axis=1, keepdims=True)
    triangle, order = scipy.linalg.qr(matrix, mode="r", pivoting=True)
    fixed = order[: (np.abs(triangle.diagonal()) > _ZERO_PIVOT).sum()]
    return tuple(j for j in variables if j not in fixed)
