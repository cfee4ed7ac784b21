"""What comes back from a solve: numbers for a certificate, which nobody has judged yet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq
from scipy import sparse

from sosfw.cones import Cone
from sosfw.polynomials import Basis, Monomials, Polynomial, localizing
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import exact, log_sizes, objects, product
from sosfw.sos.compile.coordinates import Coordinates, local
from sosfw.sos.model import Model

# A Gram matrix as a sum of stacks: (count, size) index sets, and (count, size, size) matrices.
Blocks = list[tuple[np.ndarray, np.ndarray]]

_FLOAT_DIGITS = 15
# Bits that cancellation may take from a float's digits before more are shown.
_HARMLESS_BITS = 14


@dataclass(frozen=True, eq=False)
class Gram:
    """g · vᵀQv, where g is the product of the domain's inequalities `factors`.

    Attributes:
        face: For a proof, the exact combinations of the basis that Q's rows stand for, as columns.
            Only rounding reads such a Gram matrix.
    """

    factors: tuple[int, ...]
    basis: Basis
    cone: Cone
    blocks: Blocks
    face: sparse.csc_array | None = None

    @property
    def matrix(self) -> np.ndarray:
        """Q."""
        return summed(self.blocks, len(self.basis))

    @property
    def pattern(self) -> np.ndarray:
        """Whether each entry of Q is in some block."""
        return summed([(s, np.ones(m.shape)) for s, m in self.blocks], len(self.basis)) > 0

    @property
    def members(self) -> np.ndarray:
        """The rows that are in some block."""
        return np.unique(np.concatenate([np.zeros(0, int), *(s.ravel() for s, _ in self.blocks)]))


@dataclass(frozen=True, eq=False)
class Multiple:
    """h · Σ values · basis, where h is the domain's equality `index`."""

    index: int
    basis: Basis
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Identity:
    """One constraint's p = Σ grams + Σ multiples, all as functions of u.

    Attributes:
        keys: The sorted keys of the elements that have an equality.
        moments: The dual functional on those, up to a positive factor. Zero if there is none.
        generators: The substitutions of u whose group split the Gram matrices.
    """

    grams: list[Gram]
    multiples: list[Multiple]
    keys: np.ndarray
    moments: np.ndarray
    generators: tuple[Polynomial, ...] = ()

    @property
    def plain(self) -> list[Gram]:
        """The parts of σ₀: one for each clique."""
        return [gram for gram in self.grams if not gram.factors]

    def functional(self, keys: np.ndarray, missing: float = 0.0) -> np.ndarray:
        """The moment of each key, or `missing` where it has no equality."""
        return np.append(self.moments, missing)[monomial.find(self.keys, keys)]


@dataclass(frozen=True, eq=False)
class Candidate:
    """Values for the unknowns of the user's model, and an identity for each of its constraints.

    If the coordinates mix the unknowns, `model` is written in the mixed ones, exactly.
    """

    model: Model
    coordinates: Coordinates
    unknowns: np.ndarray
    identities: list[Identity]
    starts: tuple[np.ndarray, ...] = ()  # points x from which to look for minimisers first

    @cached_property
    def local(self) -> Model:
        """The model in u."""
        return local(self.model, self.coordinates)

    @property
    def fixed(self) -> Model:
        """The model with the unknowns at these values, exactly."""
        return self.model.fixing(dict(enumerate(exact(self.unknowns))))

    @property
    def value(self) -> float:
        """The objective, which is minimised."""
        return float(self.model.cost @ self.unknowns + self.model.offset)

    def stated(self, unknowns: Sequence[fmpq]) -> list[fmpq]:
        """The user's own unknowns, at these values of the model's."""
        if (mixing := self.coordinates.mixing) is None:
            return list(unknowns)
        return list(product(mixing, objects(unknowns)[:, None]).flat)

    @cached_property
    def digits(self) -> int:
        """The digits to show of coefficients in x, which cancel far out or at a high degree."""
        coordinates = self.coordinates
        log_unknowns = log_sizes(objects([*self.stated(exact(self.unknowns)), fmpq(1)]))
        log_reach = np.log2(np.abs(coordinates.to_x(0)) + coordinates.scales)
        lost_bits = 0.0
        for index, constraint in enumerate((self.model.unmixed or self.model).constraints):
            p, powers = constraint.polynomial, coordinates.powers[index].astype(float)
            powers[: len(p.variables)] = log_reach
            log_coefficients = log_sizes(p.pool.values)[p.pool.places]
            logs = log_coefficients + p.exponents @ powers - coordinates.sizes[index]
            lost_bits = (logs + log_unknowns[p.unknowns]).max(initial=lost_bits)
        if lost_bits < _HARMLESS_BITS:
            return _FLOAT_DIGITS
        return _FLOAT_DIGITS + math.ceil(lost_bits * math.log10(2))

    @property
    def unit(self) -> float:
        """The size of the objective that the coordinates suggest."""
        return objective_unit(self.model, self.coordinates)

    def as_ray(self) -> "Candidate":
        """The same numbers, for the model without its known terms, which is what a ray solves."""
        return replace(self, model=self.model.homogeneous())

    def worsened(self, loss: float) -> "Candidate":
        """A bound that gives up at least this much. The constant in σ₀ takes up the difference."""
        slope, (identity,) = self.model.slope, self.identities
        unknowns = self.unknowns + loss / self.model.cost
        if loss:  # The sum may have been rounded the other way.
            unknowns = np.nextafter(unknowns, np.inf * slope)
        lift = slope * (unknowns - self.unknowns)[0]
        pending = {int(key): lift for key in self.constants(0)}
        grams = [
            self._lifted(gram, pending) if pending and not gram.factors else gram
            for gram in identity.grams
        ]
        return replace(self, unknowns=unknowns, identities=[replace(identity, grams=grams)])

    def _lifted(self, gram: Gram, pending: dict[int, float]) -> Gram:
        """The Gram matrix with more on the diagonal at each `pending` constant that it holds.

        Only the first block to hold a constant gets its lift, which is then no longer pending.
        """
        blocks = [(sets, matrices.copy()) for sets, matrices in gram.blocks]
        for sets, matrices in blocks:
            is_pending = monomial.find(np.sort(list(pending)), gram.basis.keys[sets]) >= 0
            rows, first = np.unique(sets[is_pending], return_index=True)
            block, i = np.argwhere(is_pending)[first].T
            logs = monomial.log_scales(gram.basis.exponents[rows], self.coordinates.powers[0])
            lifts = [pending.pop(key) for key in gram.basis.keys[rows].tolist()]
            matrices[block, i, i] += 4.0**logs * lifts
        return replace(gram, blocks=blocks)

    def constants(self, index: int) -> np.ndarray:
        """The key of 1, or for a matrix of each y_r."""
        count, width = len(self.model.variables), len(self.coordinates.powers[index])
        return monomial.keys(np.eye(max(width - count, 1), width, count, monomial.DTYPE))

    def support(self, index: int) -> np.ndarray:
        """The exponents of the elements that one constraint's identity can hold."""
        constraint, identity = self.local.constraints[index], self.identities[index]
        parts = [constraint.polynomial.exponents]
        for gram in identity.grams:
            members = gram.members
            pairs = np.array(np.meshgrid(members, members)).reshape(2, -1)
            if constraint.level and isinstance(gram.basis, Monomials):
                pairs = np.array(np.nonzero(gram.pattern))
            firsts = np.unique(gram.basis.keys[pairs].sum(axis=0), return_index=True)[1]
            left, right = gram.basis.exponents[pairs[:, firsts]]
            parts += localizing.reached(left + right, constraint.product(gram.factors))
        for t in identity.multiples:
            parts += [t.basis.exponents + h for h in constraint.equality(t.index).exponents]
        return self.coordinates.family(index).like(np.vstack(parts)).closed().exponents

    def in_user_terms(self, index: int, basis: Basis) -> tuple[np.ndarray, sparse.csr_array]:
        """Monomials of x, and the matrix that takes them to the elements of a basis in u."""
        listed = basis.to_monomials(Polynomial.listing(self.model.variables, basis.exponents))
        return as_matrix(self.coordinates.to_user(listed, index), len(basis))


def as_matrix(listed: Polynomial, count: int) -> tuple[np.ndarray, sparse.csr_array]:
    """The monomials of a mapped `Polynomial.listing`, and the image of each element as a row."""
    if np.array_equal(listed.unknowns, np.arange(count)):
        return listed.exponents, sparse.diags_array(listed.floats, shape=(count, count)).tocsr()
    first, place = monomial.grouped(listed.exponents)
    order = monomial.graded_order(listed.exponents[first], listed.rows)
    places = listed.unknowns, np.argsort(order)[place]
    matrix = sparse.csr_array((listed.floats, places), (count, len(order)))
    return listed.exponents[first[order]], matrix


def objective_unit(model: Model, coordinates: Coordinates) -> float:
    """The power of two that is nearest to the objective's largest term, or 1 if it has none."""
    cost = np.abs(np.ldexp(model.cost, coordinates.unknowns))
    return float(2.0 ** np.round(np.log2(cost.max()))) if cost.any() else 1.0


def summed(blocks: Blocks, size: int) -> np.ndarray:
    """The matrix with so many rows that the blocks add up to."""
    total = np.zeros(size * size)
    for sets, matrices in blocks:
        places = sets[:, :, None] * size + sets[:, None]
        total += np.bincount(places.ravel(), matrices.ravel(), size**2)
    return total.reshape(size, size)


def joined(grams: list[Gram], rows: int) -> Gram:
    """The sum of Gram matrices with one multiplier, on one basis."""
    if len(grams) == 1:
        return grams[0]
    exponents = monomial.distinct(np.vstack([gram.basis.exponents for gram in grams]))
    basis = grams[0].basis.like(exponents[monomial.graded_order(exponents, rows)])
    order = np.argsort(basis.keys)
    by_size: dict[int, Blocks] = {}
    for gram in grams:
        places = order[monomial.find(basis.keys[order], gram.basis.keys)]
        for sets, matrices in gram.blocks:
            by_size.setdefault(sets.shape[1], []).append((places[sets], matrices))
    blocks = []
    for stacks in by_size.values():
        sets, matrices = map(np.concatenate, zip(*stacks, strict=True))
        blocks.append((sets, matrices))
    return replace(grams[0], basis=basis, blocks=blocks)
