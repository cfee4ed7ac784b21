"""The polynomials that index a Gram matrix."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy as sp

from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.polynomial import Polynomial

# A sparse combination for each of several things: which thing, which element's key, what weight.
Combinations = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Basis(ABC):
    """Some elements of a family that spans all polynomials. Equalities are matched in that family.

    Attributes:
        exponents: The leading monomial of each element, which also names it.
    """

    exponents: np.ndarray

    def __len__(self) -> int:
        return len(self.exponents)

    def __getitem__(self, chosen: Any) -> Self:
        return self.like(self.exponents[chosen])

    def like(self, exponents: np.ndarray) -> Self:
        """Other elements of the same family."""
        return replace(self, exponents=exponents)

    @cached_property
    def keys(self) -> np.ndarray:
        return monomial.keys(self.exponents)

    @abstractmethod
    def products(
        self,
        g: Polynomial,
        i: np.ndarray,
        j: np.ndarray | None = None,
        *,
        digest: monomial.Digest = monomial.keys,
    ) -> Combinations:
        """g·v[i]·v[j] for each pair, or without j each g·v[i], in elements of the family.

        Each element is named by its `digest`.
        """

    @abstractmethod
    def to_monomials(self, p: Polynomial) -> Polynomial:
        """The polynomial that p means, if its exponents name elements of the family. Exact."""

    @abstractmethod
    def from_monomials(self, p: Polynomial) -> Polynomial:
        """The inverse of `to_monomials`."""

    @abstractmethod
    def closed(self) -> Self:
        """These elements and all that it takes to make their leading monomials, each once."""

    @abstractmethod
    def heights(self, box: np.ndarray) -> np.ndarray:
        """The largest |element| on a (2, variables) box, leaving out a matrix's rows."""

    @abstractmethod
    def to_sympy(self, values: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The elements, at these values of the variables."""


class Monomials(Basis):
    """The fast case: a product is one element, whose key is the sum of the keys."""

    def products(
        self,
        g: Polynomial,
        i: np.ndarray,
        j: np.ndarray | None = None,
        *,
        digest: monomial.Digest = monomial.keys,
    ) -> Combinations:
        if digest is monomial.keys:
            elements, terms = self.keys, g.keys
        else:
            elements, terms = digest(self.exponents), digest(g.exponents)
        keys = elements[i] if j is None else elements[i] + elements[j]
        owners = np.arange(len(keys)).repeat(len(g.keys))
        weights = g.floats[None].repeat(len(keys), 0)
        return owners, (keys[:, None] + terms).ravel(), weights.ravel()

    def to_monomials(self, p: Polynomial) -> Polynomial:
        return p

    def from_monomials(self, p: Polynomial) -> Polynomial:
        return p

    def closed(self) -> Self:
        return self.like(monomial.distinct(self.exponents))

    def heights(self, box: np.ndarray) -> np.ndarray:
        reach = np.abs(box).max(axis=0)
        return (reach ** self.exponents[:, : len(reach)]).prod(axis=1)

    def to_sympy(self, values: Sequence[sp.Expr]) -> list[sp.Expr]:
        return monomial.to_sympy(self.exponents, values)
