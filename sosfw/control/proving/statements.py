"""The exact statements that a result about dynamics rests on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sosfw.control.conditions import Condition, Draft, SolvedProgram
from sosfw.control.results import Grounds
from sosfw.control.system.expressions import vanishing
from sosfw.polynomials import read
from sosfw.polynomials.rationals import meant
from sosfw.proofs import Proof, writer
from sosfw.proofs.proof import statements_of
from sosfw.solvers import Settings
from sosfw.sos.verify.exact.identity import (
    ExactCase,
    ExactIdentity,
    ExactStatement,
    Terms,
    scaled,
    terms_of,
    total,
)


class WithMargin(NamedTuple):
    """A statement that a quantity less its margin is not negative, and that margin."""

    statement: ExactStatement
    margin: Terms


def of_conditions(evidence: Sequence[SolvedProgram], proofs: Sequence[Proof]) -> list[WithMargin]:
    """One statement for each condition of some programs, given the proof of each program."""
    statements: list[WithMargin] = []
    for solved, proof in zip(evidence, proofs, strict=True):
        for condition, written in zip(solved.claims, statements_of(proof), strict=True):
            statement = writer.read_back(written)
            if condition.multiples:
                nominal = statements.pop()
                joined = _with_remainders(nominal.statement, statement, condition, proof)
                statements.append(WithMargin(joined, nominal.margin))
            else:
                margin = proof[condition.margin]
                named = replace(statement, name=f"{condition.name} >= {margin}")
                statements.append(WithMargin(named, terms_of(read(margin))))
    return statements


def invariance(grounds: Grounds, settings: Settings) -> list[SolvedProgram]:
    """Certify that the equalities stay true, where dividing by them one by one may not show it."""
    system = grounds.system
    has_several_equalities = system.is_curved and len(system.equalities) >= 2
    if grounds.are_of_barrier or not has_several_equalities:
        return []
    draft = Draft(system, None)
    where = [vanishing(h) for h in system.equalities]
    changes = [system.decrease(h, field) for h in system.equalities for field in system.fields]
    changes = [change for change in changes if len(read(change).keys)]
    for change in changes:
        for sign in (1, -1):
            draft.require("the change of an equality", sign * change, where=where)
    return [draft.established(settings)] if changes else []


def _with_remainders(
    nominal: ExactStatement, rest: ExactStatement, condition: Condition, proof: Proof
) -> ExactStatement:
    """The sum of a statement and the one about its remainders, whose bounds join the domain."""
    weights = [meant(proof[weight]) for weight, _ in condition.multiples]
    bounds = [terms_of(read(bound)) for _, bound in condition.multiples]
    identity = _identity(nominal) + _identity(rest).renumbered(
        lambda k: len(nominal.inequalities) + k, lambda k: len(nominal.equalities) + k
    )
    inequalities = nominal.inequalities + rest.inequalities
    for place, weight in enumerate(weights, len(inequalities)):
        identity += ExactIdentity.constant(weight, factors=(place,))
    return replace(
        nominal,
        polynomial=total([nominal.polynomial, rest.polynomial, *map(scaled, bounds, weights)]),
        inequalities=(*inequalities, *bounds),
        equalities=nominal.equalities + rest.equalities,
        cases=(ExactCase("bound", identity=identity),),
    )


def _identity(statement: ExactStatement) -> ExactIdentity:
    """The identity of a statement with one case. It is empty if that case needed none."""
    return statement.cases[0].identity or ExactIdentity()
