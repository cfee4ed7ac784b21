"""Conditions on a system as an SOS program, and the solves that results rest on."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
import sympy as sp

from sosfw import clock
from sosfw.cones import Cone
from sosfw.control.system import Dynamics, Field, short
from sosfw.errors import NoCertificate, Status, Undecided
from sosfw.polynomials import Polynomial, Unknown, read
from sosfw.polynomials import exponents as monomial
from sosfw.polynomials.symbols import Parameter
from sosfw.proofs import Proof
from sosfw.proofs.rounding.proving import prove_identities
from sosfw.solvers import Settings
from sosfw.sos import Constraint, Program, Solution
from sosfw.sos.program import probe
from sosfw.sos.strategy.degrees import ladder
from sosfw.sos.strategy.reuse import Effort
from sosfw.tolerances import TOLERANCES

Values = Mapping[sp.Symbol, Any]
P = ParamSpec("P")
T = TypeVar("T")


class Condition(NamedTuple):
    """One constraint, which says that the quantity `name` is at least `margin` on its domain.

    Attributes:
        multiples: If there are any, this constraint holds the remainders of the one before it, and
            has these multiples of their bounds taken off.
    """

    name: str
    margin: sp.Expr
    constraint: Constraint
    multiples: tuple[tuple[sp.Expr, sp.Expr], ...] = ()


class SolvedProgram(NamedTuple):
    """A solved program, with one condition for each `add_sos`, in order.

    Attributes:
        proof: Its exact proof, if that had to be found.
    """

    solution: Solution
    claims: list[Condition]
    proof: Proof | None = None


class Draft:
    """A program about a system, while it is written. Any unknown in `dropped` is fixed at 0."""

    def __init__(
        self,
        system: Dynamics,
        cone: Cone | None,
        dropped: frozenset[int] = frozenset(),
        products: bool = False,
    ) -> None:
        assert not system.is_series, "A truncated series is never certified."
        self.program, self.system = Program(system.variables), system
        self.unknowns: list[Any] = []
        self._cone, self._dropped, self._products = cone, dropped, products or bool(system.walls)
        self._claims: list[Condition] = []

    def new(self) -> sp.Expr:
        clock.watch()
        dropped = len(self.unknowns) in self._dropped
        self.unknowns.append(sp.S.Zero if dropped else self.program.scalar())
        return self.unknowns[-1]

    def combination(self, terms: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(*(self.new() * term for term in terms))

    def margin(self, degree: int) -> sp.Expr:
        """An unknown polynomial that is positive definite and radially unbounded.

        It is Σ ε_ik·x_i^2k, with ε ≥ 0 and Σ_k ε_ik ≥ 1 for each state, so it need not have a
        quadratic part (Papachristodoulou and Prajna, 2002).
        """
        terms = []
        for u in in_units(self.system, list(self.system.x)):
            powers = range(2, max(degree, 2) + 1, 2)
            weights = [self.new() for _ in powers] if len(powers) > 1 else [sp.S.One]
            if len(powers) > 1:
                self.program.add(
                    [*(_sign(weight) for weight in weights), _sign(sp.Add(*weights) - 1)]
                )
            terms += [weight * u**k for weight, k in zip(weights, powers, strict=True)]
        return sp.Add(*terms)

    def require(
        self,
        name: str,
        p: sp.Expr,
        margin: Any = sp.S.Zero,
        where: Sequence[Any] = (),
        degree: int = 0,
    ) -> None:
        """p ≥ margin on a domain, for all remainders, by a certificate of at least this degree."""
        clock.watch()
        system, where, rest = self.system, list(where), None
        nominal = p.xreplace({w: sp.S.Zero for w, _ in system.remainders})
        if nominal != p and (shape := self.shape(p - nominal)).degree:
            used = [(w, b) for w, b in system.remainders if system.variables.index(w) in shape.used]
            if shape.powers[:, -len(system.remainders) :].sum(axis=1).max() > 2:
                where, nominal = where + [_sign(b - w**2) for w, b in used], p
            else:
                rest, share, multiples = self._remainders(p, nominal, used, where)
                nominal -= share
        if where:
            sides = (
                self.shape(q).degree for q in (nominal - margin, *(r.lhs - r.rhs for r in where))
            )
            degree = even(max(degree, *sides))
        products = self._products and len(where) <= TOLERANCES.product_sides
        constraint = self.program.add_sos(
            nominal - margin, where, degree if where else None, self._cone, products=products
        )
        self._claims.append(Condition(name, margin, constraint))
        if rest is not None:
            uncertain = any(map(rest.has, system.parameters))
            constraint = self.program.add_sos(rest, system.uncertainty * uncertain, cone=self._cone)
            self._claims.append(
                Condition(f"remainders of {name}", sp.S.Zero, constraint, multiples)
            )

    def shape(self, expr: sp.Expr) -> Polynomial:
        """With the terms that it can have, whatever its unknowns and parameters are."""
        clock.watch()
        marks = [s for s in expr.free_symbols if isinstance(s, Unknown | Parameter)]
        numbers = np.random.default_rng(0).integers(2, 2**40, len(marks)).tolist()
        generic = expr.xreplace(dict(zip(marks, map(sp.Integer, numbers), strict=True)))
        return read(generic).over(self.system.variables)

    @np.errstate(over="ignore")
    def solved(
        self, settings: Settings, at: Values | None = None, effort: Effort = Effort.every
    ) -> SolvedProgram:
        """An optimal solution, or else the error that says why there is none."""
        if settings.remaining <= 0:
            raise Undecided("The time limit was reached.", Status.time_limit)
        if at is None:
            solution = self.program.solve(**options(settings))
        else:
            solution = probe(self.program, at, settings, effort)
        if solution.status != Status.optimal:
            # The solution's own message would look for the constraints that conflict.
            error = NoCertificate if solution.status == Status.infeasible else Undecided
            reached = solution.status == Status.time_limit
            words = (
                "The time limit was reached." if reached else f"The solve ended {solution.status}."
            )
            raise error(words, solution.status)
        claims = [c._replace(margin=sp.sympify(c.margin).xreplace(at or {})) for c in self._claims]
        return SolvedProgram(solution, claims)

    def established(self, settings: Settings, at: Values | None = None) -> SolvedProgram:
        return confirmed(self.solved(settings, at), settings)

    def _remainders(
        self, p: sp.Expr, nominal: sp.Expr, used: list[tuple[sp.Symbol, sp.Expr]], where: list[Any]
    ) -> tuple[sp.Expr, sp.Expr, tuple[tuple[sp.Expr, sp.Expr], ...]]:
        """What must be a sum of squares if the remainders cost p at most an unknown t(x); and t.

        That is the S-procedure with constant multipliers. Each remainder then adds one row to one
        small Gram matrix, where as a variable of the domain it would multiply every row.
        """
        system, count = self.system, len(self.system.remainders)
        factors = self.shape(p - nominal).powers
        factors = factors[factors[:, -count:].sum(axis=1) == 1].copy()
        factors[:, -count:] = 0
        factors = monomial.distinct(factors)
        rows = [(factors[:, None] + factors).reshape(-1, len(system.variables))]
        rows += [self.shape(bound).powers for _, bound in used]
        terms = monomial.to_sympy(monomial.distinct(np.vstack(rows)), system.variables)
        fixed = [self.shape(q) for q in (p, *(r.lhs - r.rhs for r in where))]
        fixed += [self.shape(bound) for _, bound in used]
        t = sp.Add(*(self.program.scalar() * m for m in system.symmetric(terms, fixed)))
        multiples = tuple((self.program.scalar(), bound - w**2) for w, bound in used)
        self.program.add([_sign(weight) for weight, _ in multiples])
        return t + p - nominal - sp.Add(*itertools.starmap(sp.Mul, multiples)), t, multiples


def _sign(expr: sp.Expr) -> Any:
    return sp.Ge(expr, 0, evaluate=False)


def confirmed(evidence: SolvedProgram, settings: Settings, always: bool = False) -> SolvedProgram:
    """The same evidence, once it is clear that it does not rest on the solver's tolerance.

    A small residual is not enough. x' = -x + xy, y' = -y has no polynomial Lyapunov function, yet
    quartics meet the conditions to ten digits. So the solution must be rigorous, or else round to
    an exact one with all the work that `prove` takes.
    """
    if evidence.solution.rigorous and not always:
        return evidence
    try:
        proof = prove_identities(evidence.solution, time_limit=seconds(settings))
        return evidence._replace(proof=proof)
    except NoCertificate as error:
        if evidence.solution.rigorous:
            return evidence
        status = Status.inaccurate if settings.remaining > 0 else Status.time_limit
        raise Undecided(f"A solution could not be confirmed. {error}", status) from None


def timed(question: Callable[P, T]) -> Callable[P, T]:
    """Stop a question's long steps, such as reading and building, just after its `time_limit`."""

    @wraps(question)
    def stopping(*arguments: P.args, **named: P.kwargs) -> T:
        limit: Any = ((question.__kwdefaults__ or {}) | named)["time_limit"]
        late = Settings.start(time_limit=limit).deadline + clock.OVERRUN
        if (found := clock.within(late, partial(question, *arguments, **named))) is None:
            raise Undecided("The time limit was reached.", Status.time_limit)
        return found

    return stopping


def seconds(settings: Settings) -> float | None:
    """The `time_limit=` of the next step."""
    return max(settings.remaining, 1e-9) if settings.remaining < float("inf") else None


def options(settings: Settings) -> dict[str, Any]:
    """The arguments of one solve among several that share a deadline."""
    shared = {"solver": settings.solver, "tol": settings.tol, "verbose": settings.verbose}
    return shared | {"time_limit": seconds(settings)}


def extras(system: Dynamics, degree: int) -> list[int]:
    """By how much to raise the degree of a certificate, in turn."""
    count = len(system.x + system.parameters)
    return [top - degree for top in ladder(count, degree, TOLERANCES.small, 2)]


def decrease_degree(system: Dynamics, field: Field, degree: int) -> int:
    """The even degree that holds the decrease of any V of this degree."""
    f = max(system.polynomial(f).degree for f in field.numerators)
    d = system.polynomial(field.denominator).degree
    return even(degree * max(f, d + 1) if system.discrete else degree - 1 + f)


def decrease_name(system: Dynamics, field: Field, index: int, name: str = "V") -> str:
    text = f"{name}(x) - {name}(f(x))" if system.discrete else f"-d{name}/dt"
    if field.denominator != 1:
        text = f"({text}) * denominator" + f"**deg({name})" * system.discrete
    return text + f" for field {index}" * (len(system.fields) > 1)


def even(degree: int) -> int:
    return degree + degree % 2


def in_units(system: Dynamics, monomials: list[sp.Expr]) -> list[sp.Expr]:
    units = {x: x / short(scale) for x, scale in zip(system.x, system.scales, strict=True)}
    return [m.xreplace(units) for m in clock.watched(monomials)]
