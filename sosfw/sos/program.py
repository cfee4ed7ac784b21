"""General SOS programs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import sympy as sp
from flint import fmpq

from sosfw.arguments import whole
from sosfw.cones import PSD, Cone
from sosfw.errors import ModelError
from sosfw.polynomials import Polynomial, Unknown, read, supports, symbols
from sosfw.polynomials.polynomial import floats
from sosfw.polynomials.symbols import Parameter, Standin
from sosfw.sdp import SDP
from sosfw.sdp.problem import from_conic
from sosfw.solvers import Settings
from sosfw.sos.compile.candidate import objective_unit
from sosfw.sos.compile.pipeline import Compiled
from sosfw.sos.handover import compared
from sosfw.sos.model import Constraint, Model, domain
from sosfw.sos.model.constraint import read_monomials, stated
from sosfw.sos.model.objective import completed, epigraph
from sosfw.sos.parameters import Instances, exact_values, without_parameters_in_degree
from sosfw.sos.recasting import posed
from sosfw.sos.results.finding import Finding
from sosfw.sos.results.solution import Solution
from sosfw.sos.strategy import loop
from sosfw.sos.strategy.reuse import Effort, Reuse
from sosfw.sos.verify import faithful


class _Kept(NamedTuple):
    """What a program's solves with parameters share, for as long as its `state` stays the same."""

    state: tuple[int, int, Polynomial]
    instances: Instances
    reuse: Reuse


_KEPT: WeakKeyDictionary["Program", _Kept] = WeakKeyDictionary()


class Program:
    """Unknowns, SOS and linear constraints on them, and a linear or convex quadratic objective.

    Unknowns are ordinary sympy expressions, so `diff`, `subs` and `Matrix` work on them.

    Args:
        variables: The indeterminates. Their order fixes the order of the bases.
    """

    def __init__(self, variables: Any = ()) -> None:
        self.variables = symbols.checked(variables)
        self._unknowns: dict[sp.Symbol, int] = {}
        self._constraints: list[Constraint] = []
        self._objective, self._sign = read(0), 1.0
        self._squares: list[Polynomial] = []
        self._parameters: tuple[sp.Symbol, ...] = ()
        self._standins: tuple[sp.Symbol, ...] = ()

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

    def parameter(self, name: str | None = None) -> sp.Symbol:
        """A number whose value is given to each solve, as in `solve(at={a: 0.5})`.

        Constraints, domains and a linear objective may be polynomials in the parameters, so one may
        multiply an unknown. The program is read once, and each solve starts from the last.
        """
        if not isinstance(name, str | None):
            raise ModelError(f"name must be a string, not {name!r}.")
        self._parameters += (Parameter(name or f"a{len(self._parameters)}"),)
        return self._parameters[-1]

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
        sparse: bool | str = False,
        symmetry: Any = True,
    ) -> Constraint:
        """Require a certificate that `p`, affine in the unknowns, is nonnegative or PSD.

        The arguments are those of `certify`. With no `degree`, the lowest is used.
        """
        constraint = posed(
            p,
            where,
            Settings(),
            degree=None if self._parameters else degree,
            cone=cone,
            variables=self.variables + self._standins + self._parameters,
            basis=basis,
            products=products,
            sparse=sparse,
            symmetry=symmetry,
            unknowns=self._unknowns,
        )
        self._standins = tuple(x for x in constraint.polynomial.variables if isinstance(x, Standin))
        if self._parameters:
            degree = None if degree is None else whole(degree, "degree")
            constraint = without_parameters_in_degree(
                constraint, len(self.variables + self._standins), degree
            )
        self._constraints.append(constraint)
        return constraint

    def add(self, relations: Any) -> None:
        """Add inequalities between the unknowns, or a `sympy.Eq` that holds for all variables."""
        added, listed = [], list(domain.relations(relations, "add"))
        for relation in listed:
            if isinstance(relation, sp.Gt | sp.Lt):
                raise ModelError(
                    f"A solver cannot keep {relation} strict. Use >= or <=, with a margin."
                )
            for p in domain.read_differences(relation, self._unknowns):
                if isinstance(relation, sp.Eq):
                    added.append(Constraint(p.over(self.variables + self._parameters)))
                else:
                    hint = "For an inequality that holds for all values, use add_sos."
                    added.append(Constraint(self._constant(p, relation, hint), cone=PSD()))
        differences = [constraint.polynomial for constraint in added]
        mismatch = faithful.relation_mismatch(listed, differences, self._unknowns)
        self._constraints += [replace(c, linear=True, mismatch=mismatch) for c in added]

    def minimize(self, objective: Any) -> None:
        """Set the objective, which is affine or a convex quadratic in the unknowns."""
        self._optimise(objective, 1)

    def maximize(self, objective: Any) -> None:
        """Set the objective, which is affine or a concave quadratic in the unknowns."""
        self._optimise(objective, -1)

    def solve(
        self,
        *,
        at: Mapping[sp.Symbol, Any] | None = None,
        solver: str = "auto",
        tol: float | None = None,
        time_limit: float | None = None,
        verbose: bool | None = None,
    ) -> Solution:
        """Solve, and check the answer. With no objective, find any feasible unknowns.

        `at` gives the value of each parameter.
        """
        settings = Settings.start(solver, tol, time_limit, verbose)
        if at is not None or self._parameters:
            return probe(self, at, settings, Effort.every)
        ruling, stats = loop.solve(model_of(self), settings)
        return Solution(Finding(ruling, stats, tuple(self._unknowns)), self._sign)

    def to_sdp(self, *, at: Mapping[sp.Symbol, Any] | None = None) -> SDP:
        """The program as a plain SDP, with the same optimal value, to take to another solver."""
        model = model_of(self)
        if self._parameters or at:
            _, model, _ = _instance(self, at)
        plan = loop.first_plan(model)
        problem, unit = Compiled(plan).problem, objective_unit(plan.model, plan.coordinates)
        problem = replace(problem, c=unit * problem.c, offset=unit * problem.offset)
        return from_conic(problem, maximize=self._sign < 0)

    def _optimise(self, expr: Any, sign: int) -> None:
        affine, squares = completed(expr, self._unknowns, sign)
        hint = "To minimise a polynomial over its variables, use lower_bound."
        self._objective, self._sign = self._constant(affine, expr, hint), float(sign)
        self._squares = [s.over(self.variables) for s in squares]

    def _constant(self, p: Polynomial, shown: Any, hint: str) -> Polynomial:
        """p, which must be a scalar with no indeterminate in it."""
        p = p.over(self.variables + self._parameters)
        if p.rows:
            raise ModelError(f"Expected a scalar, not the matrix {shown}.")
        if len(p.used) and p.used[0] < len(self.variables):
            raise ModelError(f"{shown} depends on the variable {p.variables[p.used[0]]}. {hint}")
        return p

    def _monomials(self, degree: Any, min_degree: int, listed: Any, variables: Any) -> list[Any]:
        if (degree is None) == (listed is None):
            raise ModelError("Give either degree= or monomials=.")
        if listed is not None:
            return [m.over(self.variables).to_sympy() for m in read_monomials(listed, "monomials")]
        chosen = self.variables if variables is None else symbols.checked(variables)
        read(sp.Add(*chosen)).over(self.variables)  # This refuses a variable that is not ours.
        if found := supports.monomials(chosen, degree, min_degree):
            return found
        raise ModelError(f"No monomial has a degree from min_degree={min_degree} to {degree}.")


def polynomial_in(program: Program, expr: sp.Expr) -> Polynomial:
    """An expression over the program's variables, with the program's numbers for its unknowns."""
    return read(expr, program._unknowns).over(program.variables)


def add_expanded(
    program: Program, expr: sp.Expr, polynomial: Polynomial, where: Any, **options: Any
) -> Constraint:
    """As `add_sos(expr, where)`, given `expr` multiplied out as `polynomial_in` would give it.

    The two are compared, so a fault in the caller's arithmetic gives no result. The program must
    have no parameters, and `where` must be one polynomial set.
    """
    assert not (program._parameters or program._standins)
    unknowns = program._unknowns
    constraint = stated(
        polynomial, where, variables=program.variables, unknowns=unknowns, **options
    )
    program._constraints.append(compared(constraint, expr, where, unknowns))
    return program._constraints[-1]


def model_of(program: Program) -> Model:
    """The program as it stands now."""
    objective, count, squares = program._objective, len(program._unknowns), program._squares
    # The constant, the user's unknowns, and one unknown for each square.
    cost = np.array([fmpq(0)] * (1 + count) + [fmpq(1)] * len(squares), dtype=object)
    cost[objective.unknowns + 1] = int(program._sign) * objective.coefficients
    constraints = [piece for handle in program._constraints for piece in handle.pieces]
    constraints += [epigraph(s, count + k) for k, s in enumerate(squares)]
    sources = tuple(handle for handle in program._constraints for _ in handle.pieces)
    variables = program.variables + program._standins
    if program._standins:
        constraints = [c.over(variables + program._parameters) for c in constraints]
    return Model(variables, constraints, floats(cost[1:]), float(cost[0]), cost[1:], sources)


def probe(program: Program, at: Any, settings: Settings, effort: Effort) -> Solution:
    """A solve at some values of the parameters."""
    values, model, reuse = _instance(program, at)
    ruling, stats = loop.solve_instance(model, settings, reuse, effort)
    finding = Finding(ruling, stats, tuple(program._unknowns), parameters=tuple(values.items()))
    return Solution(finding, program._sign, values)


def guess(
    program: Program, at: Mapping[sp.Symbol, Any], radius: np.ndarray, settings: Settings
) -> dict[sp.Symbol, float] | None:
    """Rough values of the unknowns, or None. They are unchecked, and may only guide a search."""
    _, model, reuse = _instance(program, at)
    found = reuse.guess(model, radius, settings)
    return None if found is None else dict(zip(program._unknowns, found.tolist(), strict=False))


def _instance(program: Program, at: Any) -> tuple[dict[sp.Symbol, fmpq], Model, Reuse]:
    """The exact values of the parameters, the model at those, and what earlier solves left."""
    kept = _kept(program)
    if not isinstance(at, Mapping | None):
        raise ModelError(f"at must be a dict with a value for each parameter, not {at!r}.")
    at = at or {}
    for key in at:
        if key not in program._parameters:
            raise ModelError(f"at= has {key!r}, which is not a parameter of this program.")
    for a in program._parameters:
        if a in kept.instances.parameters and a not in at:
            raise ModelError(f"The parameter {a} needs a value, as in solve(at={{{a}: 0.5}}).")
    values = exact_values(at)
    return values, kept.instances.at(values), kept.reuse


def _kept(program: Program) -> _Kept:
    """What earlier solves left, unless the program has changed since."""
    objective = program._objective
    state = len(program._constraints), len(program._unknowns), objective
    if program not in _KEPT or _KEPT[program].state != state:
        minimised = objective if program._sign > 0 else -objective
        minimised = minimised.over(program.variables + program._standins + program._parameters)
        _KEPT[program] = _Kept(state, Instances(model_of(program), minimised), Reuse())
    return _KEPT[program]
