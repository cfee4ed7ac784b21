"""`prove`: from a result in floating point to a checked, exact proof."""

from collections import defaultdict
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq

from sosfw import clock
from sosfw.errors import ModelError, NoCertificate, Status, Undecided
from sosfw.proofs import claims, writer
from sosfw.proofs.proof import Proof, checked
from sosfw.proofs.rounding.arguments import by_cases
from sosfw.proofs.rounding.denominators import derived
from sosfw.proofs.rounding.identities import identity_of
from sosfw.proofs.shortening.shorten import short_statements
from sosfw.solvers import Settings
from sosfw.sos import Certificate, Solution
from sosfw.sos.minimizing import with_exact_constants
from sosfw.sos.model import Constraint, Model
from sosfw.sos.model.typed import Source, subtrees
from sosfw.sos.results import advice
from sosfw.sos.results.certificate import indices_of
from sosfw.sos.results.finding import Finding, finding_of
from sosfw.sos.results.solution import optimal_finding
from sosfw.sos.verify.cases import Argument, Case
from sosfw.sos.verify.exact.identity import ExactCase, ExactIdentity, ExactStatement
from sosfw.sos.verify.exact.search import Rounding
from sosfw.sos.verify.ruling import Ruling
from sosfw.tolerances import TOLERANCES

# Rounding backs off by `tol`, and then by ten times more at each of at most so many steps, up to
# this share of the objective's size.
_MOST_STEPS = 16
_LAST_STEP = 1e-3


class _Statements(NamedTuple):
    """Statements, the constraint that each is about, and the values of a program's unknowns."""

    statements: list[ExactStatement]
    constraints: list[Constraint]
    unknowns: dict[sp.Symbol, fmpq]


@singledispatch
def prove(result: Any, **options: Any) -> Proof:
    """An exact, checked proof of a relation, or of a result in floating point, as it was typed.

    A relation such as `A >= B` is claimed wherever `where` holds, its symbols are what they were
    declared to be, and both sides are defined. It may hold ratios, rational powers, `abs`, `Min`,
    `Max`, sines, cosines and algebraic constants.

    A result is rounded to identities in rational numbers. A bound, or a program's objective, is
    backed off slightly, but a small problem's optimum that is a short fraction is usually proved
    exactly. A program's unknowns get one set of rational values that meets all of its constraints.
    In either case, a float coefficient means the decimal that was typed.

    Args:
        result: A sympy relation, a certificate, a bound, a program's solution, or a result about
            dynamics.
        **options: `solver`, `time_limit` and `verbose`. For a relation also `where`, and the time
            limit is 60 seconds unless it is given. For a result also `tol`, the first relative
            step by which to back off. Its default is 1e-8.

    Raises:
        NoCertificate: There is no proof. If its `point` is not None, the relation is false there.
            Otherwise the statement may still be true.
        ModelError: A result's coefficient is irrational, or `result` is none of the above.
    """
    raise ModelError(
        "prove takes a certificate, a bound, a program's solution or a relation, not an object of "
        f"type {type(result).__name__}. For a polynomial p, call prove(p >= 0)."
    )


@prove.register
def _certificate(result: Certificate, **options: Any) -> Proof:
    return from_certificate(result, settings_for_rounding(**options))


def from_certificate(result: Certificate, settings: Settings) -> Proof:
    """The proof that comes of rounding a certificate, or all of those that a bound rests on."""
    finding = finding_of(result)
    model = finding.ruling.candidate.model
    if any(Model.certifying(argument.statement).irrational for argument in finding.arguments):
        finding = with_exact_constants(finding, settings) or finding
    as_bound = _maximises_gamma(model)
    if as_bound and (finding.arguments or finding.pieces):
        return _proof(finding, _by_cases(finding, settings))
    pieces = [
        _rounded(replace(finding, ruling=ruling), indices_of(result), settings, as_bound)
        for ruling in finding.rulings
    ]
    statements = [statement for piece in pieces for statement in piece.statements]
    constraints = [constraint for piece in pieces for constraint in piece.constraints]
    return _proof(finding, _Statements(statements, constraints, pieces[0].unknowns))


def from_identities(
    finding: Finding, identities: list[ExactIdentity], bound: fmpq, settings: Settings
) -> Proof:
    """The proof of a bound from `minimize`, given an identity for f - bound on each piece."""
    constraints = [argument.statement for argument in finding.arguments]
    statements = [
        ExactStatement.of(c.polynomial, bound, c.domain, [ExactCase("bound", identity=identity)])
        for c, identity in zip(constraints, identities, strict=True)
    ]
    signed = _with_signs(statements, constraints, finding.ruling.candidate.model, settings)
    return _proof(finding, _Statements(signed, constraints, {}))


@prove.register
def _solution(result: Solution, **options: Any) -> Proof:
    return _proof(optimal_finding(result), _program(result, settings_for_rounding(**options)))


def prove_identities(solution: Solution, **options: Any) -> Proof:
    """As `prove`, with no claims. It is for a program that we wrote, and that nobody typed."""
    return _proof(
        optimal_finding(solution), _program(solution, settings_for_rounding(**options)), []
    )


def _maximises_gamma(model: Model) -> bool:
    """Whether the model is exactly that of a lower bound: maximise γ, with f - γ ≥ 0."""
    return model.slope == -1 and model.cost[0] == -1 and not model.offset


def settings_for_rounding(
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Settings:
    """The options of `prove` for a result, with the clock running."""
    return Settings.start(
        solver, TOLERANCES.first_step if tol is None else tol, time_limit, verbose
    )


def _proof(finding: Finding, exact: _Statements, stated: list[Any] | None = None) -> Proof:
    """The checked proof. Unless other claims are `stated`, it claims what was typed."""
    typed = _claims(finding, exact) if stated is None else stated
    values = {x: sp.Rational(int(value.p), int(value.q)) for x, value in exact.unknowns.items()}
    variables = finding.ruling.candidate.model.variables
    return checked(list(map(writer.statement, exact.statements)), typed, variables, values)


def _claims(finding: Finding, exact: _Statements) -> list[dict[str, Any]] | None:
    """One for each constraint as it was typed, or None if an earlier release did not keep that."""
    pieces = defaultdict[Source, dict[int, Constraint]](dict)
    for index, constraint in enumerate(exact.constraints):
        if constraint.source is None:
            return None
        pieces[constraint.source][index] = constraint
    # In a program, the bound is one of the unknowns, and so part of the typed expression.
    bound = fmpq(0) if finding.unknowns else exact.statements[0].bound
    values = {**dict(finding.parameters), **exact.unknowns}
    return [claims.inequality(source, bound, found, values) for source, found in pieces.items()]


def _program(solution: Solution, settings: Settings) -> _Statements:
    finding = optimal_finding(solution)
    constraints = finding.ruling.candidate.model.constraints
    indices = [index for index, constraint in enumerate(constraints) if not constraint.linear]
    if not indices:
        raise ModelError("The program has no add_sos constraint, so there is nothing to prove.")
    return _rounded(finding, indices, settings)


def _rounded(
    finding: Finding, indices: list[int], settings: Settings, as_bound: bool = False
) -> _Statements:
    """The statements of some constraints. With `as_bound`, f - γ ≥ 0 is stated as f ≥ γ."""
    candidate, model = finding.ruling.candidate, finding.ruling.candidate.model
    _require_rational(model)
    losses = _losses(finding.ruling, settings.tol)
    rounded = clock.within(settings.deadline, lambda: Rounding(candidate, settings).run(losses))
    if rounded is None:
        raise _refusal(model, settings)
    values = rounded.unknowns
    fixed, bound = ({0: fmpq()}, values[0]) if as_bound else (dict(enumerate(values)), fmpq())
    constraints, statements = [model.constraints[k] for k in indices], []
    for index, constraint in zip(indices, constraints, strict=True):
        case = ExactCase("bound", identity=identity_of(rounded, index))
        p = constraint.polynomial.fixing(fixed)
        statements.append(ExactStatement.of(p, bound, constraint.domain, [case]))
    unknowns = dict(zip(finding.unknowns, candidate.stated(values), strict=False))
    return _Statements(_with_signs(statements, constraints, model, settings), constraints, unknowns)


def _losses(ruling: Ruling, first_step: float) -> list[float]:
    """What rounding may take from the objective, the least first."""
    candidate = ruling.candidate
    steps = [first_step * 10**k for k in range(_MOST_STEPS)]
    steps = [step for step in steps if step < 2 * _LAST_STEP] or [first_step]
    error = 0.0 if candidate.model.is_bound else ruling.margin  # A bound has given that up already.
    return [step * candidate.unit + error for step in steps]


def _by_cases(finding: Finding, settings: Settings) -> _Statements:
    """The statements of a bound from `minimize`, or of one on a union."""
    arguments = finding.arguments or [
        Argument(r.minimum.statement, r.candidate.coordinates, (Case("bound", ruling=r),))
        for r in finding.pieces
    ]
    constraints = [argument.statement for argument in arguments]
    for constraint in constraints:
        _require_rational(Model.certifying(constraint))
    model = finding.ruling.candidate.model
    work = partial(by_cases, arguments, finding.ruling.bound, settings)
    if (statements := clock.within(settings.deadline, work)) is None:
        raise _refusal(model, settings)
    return _Statements(_with_signs(statements, constraints, model, settings), constraints, {})


def _with_signs(
    statements: list[ExactStatement], owners: list[Constraint], model: Model, settings: Settings
) -> list[ExactStatement]:
    """With the proofs that their denominators keep a sign, and with small identities shortened."""
    found = [derived(s, c.domain, settings) for s, c in zip(statements, owners, strict=True)]
    if None in found:
        raise _refusal(model, settings)
    return short_statements(list(filter(None, found)), settings.deadline)


def _require_rational(model: Model) -> None:
    if model.irrational:
        raise ModelError(
            "A coefficient is irrational, and a proof holds rational numbers only. Replace it "
            "by a rational number, or by a new variable that where= confines, as in "
            "where=[sympy.Eq(r**2, 2), r >= 0]." + _on_relations(model)
        )


def _on_relations(model: Model) -> str:
    """A sentence on `prove` of a relation, if that takes the model's statement. Or nothing."""
    source = model.constraints[0].source
    if model.is_program or source is None or not advice.are_scalar(model.constraints):
        return ""
    trees = subtrees([source.expression, source.where, *source.parts])
    if any(tree[0] == "constant" for tree in trees):
        return ""
    return " sosfw.prove(p >= 0, where=...) takes a relation with such numbers as it is."


def _refusal(model: Model, settings: Settings) -> NoCertificate:
    if settings.remaining <= 0:
        return Undecided("No rational proof was found within the time limit.", Status.time_limit)
    message = (
        "No rational proof was found: the Gram matrices are singular or nearly so, and no "
        "rational subspace that holds them was recognised. Some sums of squares have no rational "
        "certificate at all. "
    )
    if model.cost.any():
        message += "Try a higher degree=, a larger tol=, or a bounded domain."
    else:
        message += "Try prove(lower_bound(...)), which backs off slightly, or a higher degree=."
    if any(p.rounded for c in model.constraints for p in (c.polynomial, *c.domain)):
        message += (
            " The input has floats, whose rounding can make it false by a tiny amount: "
            "use sympy.Rational."
        )
    return NoCertificate(message, Status.inaccurate)
