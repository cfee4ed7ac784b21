"""Lyapunov's conditions as an SOS program."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from sosfw.cones import Cone
from sosfw.control.results import Claim, Evidence, confirmed, is_roomy, solved
from sosfw.control.system import Field, System, short
from sosfw.errors import NoCertificate, Status
from sosfw.polynomials import read
from sosfw.solvers import Settings
from sosfw.sos import Program

# A solver leaves an unknown that must be 0 at about this fraction of the largest.
_NOISE = 1e-6
# Unasked, the degree rises only while a solve stays within a second or so.
_MOST_EQUALITIES = 1000


@dataclass(frozen=True)
class Conditions:
    """V ≥ φ and -V' ≥ ψ, where V is an unknown combination of `terms`.

    The margins φ and ψ are Σ ε_ik·x_i^2k, with ε ≥ 0 and Σ_k ε_ik ≥ 1 for each state. So they
    are positive definite and radially unbounded, yet V need not have a quadratic part
    (Papachristodoulou and Prajna, 2002). V can be scaled up, so the 1 costs nothing.

    Attributes:
        terms: Sums of monomials, of size 1 in the system's units.
        strict: If False, ψ is 0.
        everywhere: Whether V ≥ φ must hold outside the inequalities of the domain too.
        extra: How far the degree of the certificates is above the lowest.
        dropped: The places of the unknowns that are fixed at 0.
    """

    system: System
    terms: list[sp.Expr]
    cone: Cone | None
    strict: bool = True
    everywhere: bool = False
    extra: int = 0
    dropped: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Found:
    """Solved conditions: V in the unknowns, and the value of each unknown."""

    template: sp.Expr
    evidence: Evidence
    values: np.ndarray


def search(conditions: Conditions, settings: Settings) -> Found:
    """Solve, with multipliers of higher degree if need be."""
    system = conditions.system
    degree = max(system.polynomial(term).degree for term in conditions.terms)
    lowest = max(decrease_degree(system, field, degree) for field in system.fields)
    for extra in extras(system, lowest) if system.domain or system.uncertainty else [0]:
        try:
            found = _cleaned(replace(conditions, extra=extra), settings)
            confirmed(found.evidence, settings)
            return found
        except NoCertificate as error:
            failure = error
    raise failure


def extras(system: System, degree: int) -> Iterator[int]:
    """By how much to raise the degree of a certificate, in turn."""
    yield 0
    for extra in (2, 4):
        if math.comb(len(system.variables) + degree + extra, degree + extra) <= _MOST_EQUALITIES:
            yield extra


def decrease_degree(system: System, field: Field, degree: int) -> int:
    """The even degree that holds the decrease of any V of this degree."""
    f = max(system.polynomial(f).degree for f in field.numerators)
    d = system.polynomial(field.denominator).degree
    return even(degree * max(f, d + 1) if system.discrete else degree - 1 + f)


def even(degree: int) -> int:
    return degree + degree % 2


def decrease_name(system: System, field: Field, index: int) -> str:
    name = "V(x) - V(f(x))" if system.discrete else "-dV/dt"
    if field.denominator != 1:
        name = f"({name}) * denominator" + "**deg(V)" * system.discrete
    return name + f" for field {index}" * (len(system.fields) > 1)


def in_units(system: System, monomials: list[sp.Expr]) -> list[sp.Expr]:
    units = {x: x / short(scale) for x, scale in zip(system.x, system.scales, strict=True)}
    return [m.xreplace(units) for m in monomials]


class Unknowns:
    """The unknowns of a program in order, with 0 in place of those that are dropped."""

    def __init__(self, system: System, dropped: frozenset[int] = frozenset()) -> None:
        self.program = Program(system.variables)
        self.all: list[Any] = []
        self._system, self._dropped = system, dropped

    def new(self) -> sp.Expr:
        self.all.append(sp.S.Zero if len(self.all) in self._dropped else self.program.scalar())
        return self.all[-1]

    def margin(self, degree: int) -> sp.Expr:
        """An unknown polynomial that is positive definite and radially unbounded."""
        terms = []
        for u in in_units(self._system, list(self._system.x)):
            powers = range(2, max(degree, 2) + 1, 2)
            weights = [self.new() for _ in powers] if len(powers) > 1 else [sp.S.One]
            self.program.add([*(weight >= 0 for weight in weights), sp.Add(*weights) >= 1])
            terms += [weight * u**k for weight, k in zip(weights, powers, strict=True)]
        return sp.Add(*terms)


def _cleaned(conditions: Conditions, settings: Settings) -> Found:
    """Solve again without what is only noise, since far enough out it would decide the sign."""
    found = _solve(conditions, settings)
    for _ in range(3):
        sizes = np.abs(found.values)
        noise = frozenset(np.flatnonzero(sizes < _NOISE * sizes.max()).tolist())
        if noise <= conditions.dropped or is_roomy(found.evidence):
            break
        conditions = replace(conditions, dropped=noise)
        try:
            found = _solve(conditions, settings)
        except NoCertificate:
            break
    return found


def _solve(conditions: Conditions, settings: Settings) -> Found:
    system, cone = conditions.system, conditions.cone
    unknowns = Unknowns(system, conditions.dropped)
    weights = [unknowns.new() for _ in conditions.terms]
    V = sp.Add(
        *(
            c * m
            for c, t in zip(weights, conditions.terms, strict=True)
            for m in sp.Add.make_args(t)
        )
    )
    if V == 0:
        raise NoCertificate("No term of V is left.", Status.infeasible)
    degree = max(system.polynomial(term).degree for term in conditions.terms)
    claims = []

    def require(name: str, p: sp.Expr, margin: sp.Expr, where: list[Any], lowest: int) -> None:
        top = max([lowest, *(even(read(r.lhs - r.rhs).degree) for r in where)]) + conditions.extra
        constraint = unknowns.program.add_sos(p - margin, where, top if where else None, cone)
        claims.append(Claim(name, margin, constraint))

    manifold = [sp.Eq(h, 0) for h in system.equalities]
    where = manifold if conditions.everywhere else system.domain
    require("V", V, unknowns.margin(degree), where, even(degree))
    for index, field in enumerate(system.fields):
        lowest, size = decrease_degree(system, field, degree), _size(system, field, degree)
        margin = size * unknowns.margin(lowest) if conditions.strict else sp.S.Zero
        name, where = decrease_name(system, field, index), [*system.domain, *system.uncertainty]
        require(name, system.decrease(V, field), margin, where, lowest)
    solution = solved(unknowns.program, settings)
    return Found(
        V, Evidence(solution, claims), np.array(solution[sp.Matrix(unknowns.all)], float).ravel()
    )


def _size(system: System, field: Field, degree: int) -> sp.Rational:
    """The size of the decrease of a V of size 1."""
    d = float(field.denominator.xreplace(system.at(system.corners[0])))
    return short(d) ** degree if system.discrete else short(d * system.rate)
