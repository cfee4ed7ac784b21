"""The shape of a certificate before any numbers, and the interface of the forms that make one."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from sosfw.cones import PSD, Cone, Cover
from sosfw.polynomials import Basis, Polynomial
from sosfw.sos.certificates.products import WeightedProducts
from sosfw.sos.model import Constraint


@dataclass(frozen=True, eq=False)
class GramTerm:
    """The term g · vᵀQv.

    Attributes:
        factors: The domain's inequalities whose product is g. None at all for σ₀.
        multiplier: g, with columns for a matrix's rows too.
        basis: v.
        cone: The cone of Q. An automatic partition has been replaced by its groups.
        cover: That cone's index sets, after symmetry and facial reduction.
        cliques: With term sparsity, the sets of rows inside which those index sets must lie.
        change: Under a group or on a face, the combinations of v that the index sets count.
    """

    factors: tuple[int, ...]
    multiplier: Polynomial
    basis: Basis
    cone: Cone = PSD()
    cover: Cover = Cover(())
    cliques: Cover | None = None
    change: sparse.csc_array | None = None

    @property
    def size(self) -> int:
        """The rows of the matrix that is solved for."""
        return len(self.basis) if self.change is None else self.change.shape[1]


@dataclass(frozen=True, eq=False)
class IdealTerm:
    """The term h · t, where h is the domain's equality `index`, and t any sum of `basis`.

    Under a group, t is a sum of the columns of `change`, each a combination of `basis`.
    """

    index: int
    multiplier: Polynomial
    basis: Basis
    change: sparse.csc_array | None = None

    @property
    def size(self) -> int:
        """The coefficients of t that are solved for."""
        return len(self.basis) if self.change is None else self.change.shape[1]


@dataclass(frozen=True, eq=False)
class Template:
    """The terms that one constraint's polynomial must be the sum of, matched in `family`.

    Attributes:
        generators: Substitutions that may fix the constraint.
        functionals: Under a group, sorted keys, and the combinations of them that are matched.
        products: Products of inequalities, each of which gets a nonnegative weight.
        cutoff: For a bound, a value that it need not exceed.
        is_on_a_face: Whether each Gram matrix's `change` is exact, and is to be kept for rounding.
    """

    grams: list[GramTerm]
    multiples: list[IdealTerm]
    family: Basis
    generators: tuple[Polynomial, ...] = ()
    functionals: tuple[np.ndarray, sparse.csr_array] | None = None
    products: WeightedProducts | None = None
    cutoff: float = math.inf
    is_on_a_face: bool = False


class CertificateForm(Protocol):
    """A rule for which terms a certificate has. `Putinar`, `RLT` and `OnFace` are in use."""

    @property
    def chooses_cones(self) -> bool:
        """Whether its templates come with their final bases and cones.

        If not, the pipeline reduces the bases, and applies sparsity, the cone and symmetry.
        """
        ...

    def template(self, constraint: Constraint, family: Basis) -> Template:
        """The terms for a constraint in the solver's coordinates, written in `family`."""
        ...


class NoTerms:
    """The form of a certificate that there was no time to build."""

    chooses_cones = True

    def template(self, constraint: Constraint, family: Basis) -> Template:
        return Template([], [], family)
