"""Conditions on a system as an SOS program, and the solves that results rest on."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.cones import Cone
from sosfw.control.attempts import Attempts, out_of_time, solve_options, time_limit_of
from sosfw.control.degrees import even
from sosfw.control.system import Dynamics
from sosfw.control.system.expressions import nonnegative
from sosfw.errors import NoCertificate, Status, Undecided
from sosfw.polynomials import Polynomial, Unknown, read
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.symbols import Parameter
from sosfw.proofs import Proof
from sosfw.proofs.rounding.proving import prove_identities
from sosfw.solvers import Settings
from sosfw.sos import Constraint, Program, Solution
from sosfw.sos.program import add_expanded, polynomial_in, probe
from sosfw.sos.strategy.reuse import Effort

Values = Mapping[sp.Symbol, Any]
# For each remainder w with bound b: an unknown multiplier, and b - w².
Multiples = tuple[tuple[sp.Expr, sp.Expr], ...]

# Relations, up to which those of a barrier's sets or of walls are multiplied in pairs.
_MOST_MULTIPLIED_SIDES = 6
# Generic values of unknowns are whole numbers below this, so that terms cancel only by design.
_GENERIC_RANGE = 2**40


class Condition(NamedTuple):
    """One constraint, which says that the quantity `name` is at least `margin` on its domain.

    Attributes:
        multiples: If there are any, this constraint holds the remainders of the one before it, and
            has these multiples of their bounds taken off.
    """

    name: str
    margin: sp.Expr
    constraint: Constraint
    multiples: Multiples = ()


class SolvedProgram(NamedTuple):
    """A solved program, with one condition for each `add_sos`, in order.

    Attributes:
        proof: Its exact proof, if that had to be found.
    """

    solution: Solution
    claims: list[Condition]
    proof: Proof | None = None


class _RemainderCost(NamedTuple):
    """An unknown polynomial `cost`, which is at least what remainders can take from a quantity.

    Attributes:
        sum_of_squares: What must be one, for that to hold.
    """

    cost: sp.Expr
    sum_of_squares: sp.Expr
    multiples: Multiples


class Draft:
    """A program about a system, while it is written.

    Args:
        dropped: The places in `unknowns` that are fixed at 0.
        products: Whether certificates may multiply the relations of a domain in pairs. With walls
            they always may.
    """

    def __init__(
        self,
        system: Dynamics,
        cone: Cone | None,
        dropped: frozenset[int] = frozenset(),
        products: bool = False,
    ) -> None:
        assert not system.is_series, "A truncated series is never certified."
        self.system = system
        self.program = Program(system.variables)
        self.unknowns: list[Any] = []
        self._cone = cone
        self._dropped = dropped
        self._products = products or bool(system.walls)
        self._conditions: list[Condition] = []

    def combination(self, terms: Sequence[sp.Expr]) -> sp.Expr:
        """Return the sum of the terms, each with a new unknown coefficient."""
        return sp.Add(*(self._new_unknown() * term for term in terms))

    def margin(self, degree: int) -> sp.Expr:
        """Return an unknown polynomial that is positive definite and radially unbounded.

        It is Σ ε_ik·x_i^2k, with ε ≥ 0 and Σ_k ε_ik ≥ 1 for each state, so it need not have a
        quadratic part (Papachristodoulou and Prajna, 2002).
        """
        powers = range(2, max(degree, 2) + 1, 2)
        terms = []
        for state in self.system.in_units(self.system.x):
            weights = self._weights(len(powers))
            terms += [weight * state**k for weight, k in zip(weights, powers, strict=True)]
        return sp.Add(*terms)

    def require(
        self,
        name: str,
        p: sp.Expr,
        margin: Any = sp.S.Zero,
        where: Sequence[Any] = (),
        degree: int = 0,
    ) -> None:
        """Ask that p ≥ margin on a domain, for all values of the remainders.

        The certificate has at least this degree.
        """
        clock.watch()
        where = list(where)
        nominal = p.xreplace({w: sp.S.Zero for w, _ in self.system.remainders})
        varying = None if nominal == p else self.shape(p - nominal)
        if varying is None or not varying.degree:
            self._add(name, nominal, margin, where, degree)
            return
        variables = self.system.variables
        remainders = [
            (w, b) for w, b in self.system.remainders if variables.index(w) in varying.used
        ]
        if self._remainder_degrees(varying).max() > 2:
            # Constant multipliers cannot bound such terms, so the bounds join the domain.
            bounds = [nonnegative(bound - w**2) for w, bound in remainders]
            self._add(name, p, margin, where + bounds, degree)
            return
        cost, sum_of_squares, multiples = self._remainder_cost(p, nominal, remainders, where)
        self._add(name, nominal - cost, margin, where, degree)
        is_uncertain = any(map(sum_of_squares.has, self.system.parameters))
        uncertainty = self.system.uncertainty if is_uncertain else ()
        constraint = self.program.add_sos(sum_of_squares, uncertainty, cone=self._cone)
        self._conditions.append(
            Condition(f"remainders of {name}", sp.S.Zero, constraint, multiples)
        )

    def require_decrease(
        self, index: int, V: sp.Expr, weight: sp.Expr, margin: sp.Expr, degree: int
    ) -> None:
        """Ask that weight · decrease ≥ margin on the system's domain, along the field at `index`.

        This may have millions of terms, so where it is ∇V·f it is multiplied out on arrays. The
        program compares that with the same quantity in sympy, which stays a short sum of products.
        """
        system = self.system
        field = system.fields[index]
        name = decrease_name(system, index)
        where = [*system.domain, *system.uncertainty]
        p = system.decrease(V, field) * weight
        if system.discrete or system.remainders:
            self.require(name, p, margin, where, degree)
            return
        factors = system.decrease_factors(polynomial_in(self.program, V), field, weight)
        expanded = (-polynomial_in(self.program, margin)).plus_products(factors)
        constraint = add_expanded(
            self.program,
            p - margin,
            expanded,
            where,
            degree=self._degree(expanded, where, degree) if where else None,
            cone=self._cone,
            products=self._multiplies(where),
        )
        self._conditions.append(Condition(name, margin, constraint))

    def shape(self, expr: sp.Expr) -> Polynomial:
        """Return a polynomial with the terms that `expr` can have, whatever its unknowns are."""
        clock.watch()
        symbols = [s for s in expr.free_symbols if isinstance(s, Unknown | Parameter)]
        numbers = np.random.default_rng(0).integers(2, _GENERIC_RANGE, len(symbols)).tolist()
        generic = expr.xreplace(dict(zip(symbols, map(sp.Integer, numbers), strict=True)))
        return read(generic).over(self.system.variables)

    @np.errstate(over="ignore")
    def solved(
        self, settings: Settings, at: Values | None = None, effort: Effort = Effort.every
    ) -> SolvedProgram:
        """Return an optimal solution, at these values of the program's parameters.

        Raises:
            NoCertificate: If there is none, with the status of the solve.
        """
        if settings.remaining <= 0:
            raise out_of_time()
        if at is None:
            solution = self.program.solve(**solve_options(settings))
        else:
            solution = probe(self.program, at, settings, effort)
        if solution.status == Status.time_limit:
            raise out_of_time()
        if solution.status != Status.optimal:
            # The solution's message would look for the constraints that conflict.
            error = NoCertificate if solution.status == Status.infeasible else Undecided
            raise error(f"The solve ended {solution.status}.", solution.status)
        conditions = [
            condition._replace(margin=sp.sympify(condition.margin).xreplace(at or {}))
            for condition in self._conditions
        ]
        return SolvedProgram(solution, conditions)

    def established(self, settings: Settings, at: Values | None = None) -> SolvedProgram:
        """Return a solution that has also been `confirmed`."""
        return confirmed(self.solved(settings, at), settings)

    def _new_unknown(self) -> sp.Expr:
        clock.watch()
        is_dropped = len(self.unknowns) in self._dropped
        self.unknowns.append(sp.S.Zero if is_dropped else self.program.scalar())
        return self.unknowns[-1]

    def _weights(self, count: int) -> list[sp.Expr]:
        """Return nonnegative unknowns that add up to at least 1. A single one is just 1."""
        if count == 1:
            return [sp.S.One]
        weights = [self._new_unknown() for _ in range(count)]
        self.program.add([*map(nonnegative, weights), nonnegative(sp.Add(*weights) - 1)])
        return weights

    def _add(self, name: str, p: sp.Expr, margin: Any, where: list[Any], degree: int) -> None:
        chosen = self._degree(self.shape(p - margin), where, degree) if where else None
        constraint = self.program.add_sos(
            p - margin, where, chosen, self._cone, products=self._multiplies(where)
        )
        self._conditions.append(Condition(name, margin, constraint))

    def _degree(self, p: Polynomial, where: list[Any], least: int) -> int:
        """Return the least even degree from `least` on that holds p and each relation."""
        sides = (self.shape(relation.lhs - relation.rhs) for relation in where)
        return even(max(least, p.degree, *(side.degree for side in sides)))

    def _multiplies(self, where: list[Any]) -> bool:
        return self._products and len(where) <= _MOST_MULTIPLIED_SIDES

    def _remainder_degrees(self, p: Polynomial) -> np.ndarray:
        """Return the degree of each term in the remainders, which are the last variables."""
        return p.powers[:, -len(self.system.remainders) :].sum(axis=1)

    def _remainder_cost(
        self,
        p: sp.Expr,
        nominal: sp.Expr,
        remainders: list[tuple[sp.Symbol, sp.Expr]],
        where: list[Any],
    ) -> _RemainderCost:
        """Bound what the remainders take from p, by the S-procedure with constant multipliers.

        Each remainder then adds one row to one small Gram matrix, where as a variable of the
        domain it would multiply every row.
        """
        bounds = [self.shape(bound) for _, bound in remainders]
        terms = self._cost_terms(self.shape(p - nominal), bounds)
        sides = [self.shape(relation.lhs - relation.rhs) for relation in where]
        terms = self.system.symmetric(terms, [self.shape(p), *sides, *bounds])
        cost = sp.Add(*(self.program.scalar() * term for term in terms))
        multiples = tuple((self.program.scalar(), bound - w**2) for w, bound in remainders)
        self.program.add([nonnegative(multiplier) for multiplier, _ in multiples])
        taken_off = sp.Add(*(multiplier * room for multiplier, room in multiples))
        return _RemainderCost(cost, cost + p - nominal - taken_off, multiples)

    def _cost_terms(self, varying: Polynomial, bounds: list[Polynomial]) -> list[sp.Expr]:
        """Return the monomials of the bounds, and the products of two cofactors of a remainder."""
        variables = self.system.variables
        cofactors = varying.powers[self._remainder_degrees(varying) == 1].copy()
        cofactors[:, -len(self.system.remainders) :] = 0
        cofactors = monomial.distinct(cofactors)
        products = (cofactors[:, None] + cofactors).reshape(-1, len(variables))
        exponents = np.vstack([products, *(bound.powers for bound in bounds)])
        return monomial.to_sympy(monomial.distinct(exponents), variables)


def confirmed(evidence: SolvedProgram, settings: Settings, always: bool = False) -> SolvedProgram:
    """Return the same evidence, once it is clear that it does not rest on the solver's tolerance.

    A small residual is not enough. x' = -x + xy, y' = -y has no polynomial Lyapunov function, yet
    quartics meet the conditions to ten digits. So the solution must be rigorous, or else round to
    an exact one with all the work that `prove` takes.

    Args:
        always: Whether to try for the exact one even if the solution is rigorous.
    """
    if evidence.solution.rigorous and not always:
        return evidence

    def rounded(solution: Solution) -> Proof:
        return prove_identities(solution, time_limit=time_limit_of(settings))

    attempts = Attempts(settings)
    proof = attempts.attempt(rounded, evidence.solution)
    if proof is not None:
        return evidence._replace(proof=proof)
    if evidence.solution.rigorous:
        return evidence
    status = Status.inaccurate if settings.remaining > 0 else Status.time_limit
    raise Undecided(f"A solution could not be confirmed. {attempts.failure}", status)


def decrease_name(system: Dynamics, index: int, function: str = "V") -> str:
    """Return what results call the decrease of a function along the field at `index`."""
    name = f"{function}(x) - {function}(f(x))" if system.discrete else f"-d{function}/dt"
    if system.fields[index].denominator != 1:
        power = f"**deg({function})" if system.discrete else ""
        name = f"({name}) * denominator{power}"
    return name + for_field(system, index)


def for_field(system: Dynamics, index: int) -> str:
    """Return the end of a condition's name that tells the fields apart, if there are several."""
    return f" for field {index}" if len(system.fields) > 1 else ""
