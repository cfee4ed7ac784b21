"""General SOS programs."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from sosfw.arguments import whole
from sosfw.cones import PSD, Cone
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, Unknown, bases, read, symbols
from sosfw.sdp import SDP
from sosfw.solvers import Settings
from sosfw.sos import domain, search
from sosfw.sos.constraint import Constraint, read_monomials, stated
from sosfw.sos.matching import match
from sosfw.sos.model import Model
from sosfw.sos.partitions import shapes
from sosfw.sos.solution import Solution


class Program:
    """Unknowns, SOS and linear constraints on them, and a linear objective.

    Unknowns are ordinary sympy expressions, so `diff`, `subs` and `Matrix` work on them.

    Args:
        variables: The indeterminates. Their order fixes the order of the bases.
    """

    def __init__(self, variables: Any = ()) -> None:
        self.variables = symbols.checked(variables)
        self._unknowns: dict[sp.Symbol, int] = {}
        self._constraints: list[Constraint] = []
        self._objective, self._sign = read(0), 1.0

    def __repr__(self) -> str:
        return (
            f"Program in {len(self.variables)} variables, with {len(self._unknowns)} unknowns "
            f"and {len(self._constraints)} constraints"
        )

    def scalar(self, name: str | None = None) -> sp.Symbol:
        """A new real unknown."""
        if not isinstance(name, str | None):
            raise ModelError(f"name must be a string, not {name!r}.")
        unknown = Unknown(name or f"c{len(self._unknowns)}")
        self._unknowns[unknown] = len(self._unknowns)
        return unknown

    def polynomial(
        self,
        degree: int | None = None,
        min_degree: int = 0,
        *,
        monomials: Any = None,
        variables: Any = None,
        name: str | None = None,
    ) -> sp.Expr:
        """A polynomial with unknown coefficients.

        Args:
            degree: Use every monomial up to this degree.
            min_degree: Leave out the monomials below this degree.
            monomials: Use these, instead of a degree.
            variables: Use only these indeterminates.
            name: The stem of the coefficients' names.
        """
        terms = self._monomials(degree, min_degree, monomials, variables)
        return sp.Add(*(self.scalar(name and f"{name}{k}") * m for k, m in enumerate(terms)))

    def sos_polynomial(
        self,
        degree: int | None = None,
        min_degree: int = 0,
        *,
        monomials: Any = None,
        variables: Any = None,
        name: str | None = None,
        cone: Cone | None = None,
    ) -> sp.Expr:
        """An unknown polynomial that is SOS in `cone`. The rest is as for `polynomial`."""
        p = self.polynomial(degree, min_degree, monomials=monomials, variables=variables, name=name)
        self.add_sos(p, cone=cone)
        return p

    def matrix(
        self,
        size: int,
        degree: int | None = None,
        min_degree: int = 0,
        *,
        monomials: Any = None,
        variables: Any = None,
        name: str | None = None,
    ) -> sp.Matrix:
        """A symmetric matrix of unknown polynomials, constant by default.

        `add_sos` makes it an SOS matrix, which for a constant one means PSD.
        """
        matrix = sp.zeros(whole(size, "size", 1))
        degree = 0 if degree is None and monomials is None else degree
        for i, j in zip(*np.triu_indices(size), strict=True):
            stem = name and f"{name}{i}_{j}_"
            matrix[i, j] = matrix[j, i] = self.polynomial(
                degree, min_degree, monomials=monomials, variables=variables, name=stem
            )
        return matrix

    def add_sos(
        self,
        p: Any,
        where: Any = None,
        degree: int | None = None,
        cone: Cone | None = None,
        *,
        basis: Any = None,
        products: bool | int = False,
        sparse: bool = False,
        symmetry: bool = True,
    ) -> Constraint:
        """Require a certificate that `p`, affine in the unknowns, is nonnegative or PSD.

        The arguments are those of `certify`. With no `degree`, the lowest is used.
        """
        constraint = stated(
            p,
            self.variables,
            self._unknowns,
            where=where,
            degree=degree,
            cone=cone,
            basis=basis,
            products=products,
            sparse=sparse,
            symmetry=symmetry,
        )
        self._constraints.append(constraint)
        return constraint

    def add(self, relations: Any) -> None:
        """Add inequalities between the unknowns, or a `sympy.Eq` that holds for all variables."""
        added = []
        for relation in domain.relations(relations, "add"):
            if isinstance(relation, sp.Gt | sp.Lt):
                raise ModelError(
                    f"A solver cannot keep {relation} strict. Use >= or <=, with a margin."
                )
            for side in domain.differences(relation):
                if isinstance(relation, sp.Eq):
                    added.append(Constraint(read(side, self._unknowns).over(self.variables)))
                else:
                    hint = "For an inequality that holds for all values, use add_sos."
                    added.append(Constraint(self._affine(side, relation, hint), _cone=PSD()))
        self._constraints += [replace(constraint, _linear=True) for constraint in added]

    def minimize(self, objective: Any) -> None:
        """Set the objective, which is affine in the unknowns."""
        hint = "To minimise a polynomial over its variables, use lower_bound."
        self._objective, self._sign = self._affine(objective, objective, hint), 1.0

    def maximize(self, objective: Any) -> None:
        """Set the objective, which is affine in the unknowns."""
        self.minimize(objective)
        self._sign = -1.0

    def solve(
        self,
        *,
        solver: str = "auto",
        tol: float | None = None,
        time_limit: float | None = None,
        verbose: bool | None = None,
    ) -> Solution:
        """Solve, and check the answer. With no objective, find any feasible unknowns."""
        outcome = search.solve(self._model(), Settings.start(solver, tol, time_limit, verbose))
        return Solution(outcome, tuple(self._unknowns), self._sign)

    def to_sdp(self) -> SDP:
        """The program as a plain SDP, with the same optimal value, to take to another solver."""
        model = self._model()
        frame = search.first_frame(model)
        matching = match(model, frame, shapes(model, frame, Settings()))
        problem, unit = matching.problem, matching.unit
        problem = replace(problem, c=unit * problem.c, offset=unit * problem.offset)
        return SDP._from_conic(problem, maximize=self._sign < 0)

    def _model(self) -> Model:
        objective, count = self._objective, len(self._unknowns)
        cost = np.bincount(objective.unknowns + 1, self._sign * objective.floats, count + 1)
        return Model(
            self.variables, list(self._constraints), cost[1:].astype(float), float(cost[0])
        )

    def _affine(self, expr: Any, shown: Any, hint: str) -> Polynomial:
        p = read(expr, self._unknowns).over(self.variables)
        if p.rows:
            raise ModelError(f"Expected a scalar, not the matrix {shown}.")
        if len(p.used):
            raise ModelError(f"{shown} depends on the variable {p.variables[p.used[0]]}. {hint}")
        return p

    def _monomials(self, degree: Any, min_degree: int, listed: Any, variables: Any) -> list[Any]:
        if (degree is None) == (listed is None):
            raise ModelError("Give either degree= or monomials=.")
        if listed is not None:
            return [m.over(self.variables).to_sympy() for m in read_monomials(listed, "monomials")]
        chosen = self.variables if variables is None else symbols.checked(variables)
        read(sp.Add(*chosen)).over(self.variables)
        if found := bases.monomials(chosen, degree, min_degree):
            return found
        raise ModelError(f"No monomial has a degree from min_degree={min_degree} to {degree}.")
