"""`prove`: from a result in floating point to a checked, exact proof."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import sympy as sp
from flint import fmpq

from sosfw.errors import ModelError, NoCertificate, Status, Undecided
from sosfw.proofs import attempts, backoff, file, schema
from sosfw.proofs.proof import Proof
from sosfw.solvers import Settings
from sosfw.sos import Bound, Certificate, Solution
from sosfw.sos.outcome import Outcome

_FIRST_STEP = 1e-8


@singledispatch
def prove(result: Any, **options: Any) -> Proof:
    """Round a result to an identity in rational numbers, and check it exactly.

    A float coefficient means the decimal that was typed. A bound, or a program's objective, is
    backed off slightly. A program's unknowns get one set of rational values that meets all of
    its constraints.

    Args:
        result: A certificate, a bound, a program's solution, or a result about dynamics.
        **options: `solver`, `time_limit` and `verbose`, for the solves that rounding may need,
            and `tol`, the first relative step by which to back off. Its default is 1e-8.

    Raises:
        NoCertificate: Rounding failed, which does not say that the statement is false.
        ModelError: A coefficient is irrational, or `result` is none of the above.
    """
    raise ModelError(
        "prove takes a certificate, a bound or a program's solution, not an object of type "
        f"{type(result).__name__}. For a polynomial p, call prove(certify(p))."
    )


@prove.register
def _certificate(result: Certificate, **options: Any) -> Proof:
    outcome, index = result._identity.outcome, result._identity.index
    as_bound = backoff.is_bound(outcome.matching.model)
    return _proof(outcome, [index], result._unknowns, _settings(**options), as_bound)


@prove.register
def _bound(result: Bound, **options: Any) -> Proof:
    if result.status == Status.unbounded:
        raise NoCertificate(
            "The domain is empty, so there is no largest bound to prove. To prove that it is "
            "empty, call prove(certify(-1, where=...)).",
            result.status,
        )
    if result.certificate is None:
        raise NoCertificate(f"There is no bound to prove. {result.message}", result.status)
    return prove(result.certificate, **options)


@prove.register
def _solution(result: Solution, **options: Any) -> Proof:
    result._require_optimal()
    constraints = result._outcome.matching.model.constraints
    indices = [index for index, constraint in enumerate(constraints) if not constraint._linear]
    if not indices:
        raise ModelError("The program has no add_sos constraint, so there is nothing to prove.")
    return _proof(result._outcome, indices, result._unknowns, _settings(**options))


def _settings(
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = None,
    verbose: bool | None = None,
) -> Settings:
    return Settings.start(solver, _FIRST_STEP if tol is None else tol, time_limit, verbose)


def _proof(
    outcome: Outcome,
    indices: list[int],
    unknowns: Sequence[sp.Symbol],
    settings: Settings,
    as_bound: bool = False,
) -> Proof:
    """The proof of some constraints. With `as_bound`, f - γ ≥ 0 is stated as f ≥ γ."""
    model = outcome.matching.model
    _require_rational(outcome)
    attempt = attempts.nearly_optimal if model.cost.any() else attempts.feasible
    if (rounded := attempt(outcome, settings)) is None:
        raise _refusal(outcome, settings)
    values = rounded.translation.unknowns(rounded.exact)
    if rounded.worst is not None and backoff.is_bound(model):
        values = [-rounded.worst]
    fixed, bound = ({0: fmpq()}, values[0]) if as_bound else (dict(enumerate(values)), fmpq())
    statements = []
    for index in indices:
        p = model.constraints[index]._polynomial.fixing(fixed)
        statements.append(rounded.translation.statement(rounded.exact, index, p, bound))
    numbers = [sp.Rational(int(value.p), int(value.q)) for value in values]
    symbols = {symbol.name: symbol for symbol in model.variables}
    return _checked(Proof(statements, symbols, dict(zip(unknowns, numbers, strict=False))))


def _checked(proof: Proof) -> Proof:
    try:
        schema.validate(file.document(proof._statements))
        flaw = proof._flaw()
    except ModelError as error:
        flaw = str(error)
    if flaw:
        raise NoCertificate(f"The checker refused the rounded proof: {flaw}.", Status.inaccurate)
    return proof


def _require_rational(outcome: Outcome) -> None:
    for constraint in outcome.matching.model.constraints:
        if any(p.irrational for p in (constraint._polynomial, *constraint._domain)):
            raise ModelError(
                "A coefficient is irrational, and a proof holds rational numbers only. Replace it "
                "by a rational number, or by a new variable that where= confines, as in "
                "where=[sympy.Eq(r**2, 2), r >= 0]."
            )


def _refusal(outcome: Outcome, settings: Settings) -> NoCertificate:
    if settings.remaining <= 0:
        return Undecided("No rational proof was found within the time limit.", Status.time_limit)
    model = outcome.matching.model
    message = (
        "No rational proof was found: the Gram matrices are singular or nearly so, and no "
        "rational subspace that holds them was recognised. Some sums of squares have no rational "
        "certificate at all. "
    )
    if model.cost.any():
        message += "Try a higher degree=, a larger tol=, or a bounded domain."
    else:
        message += "Try prove(lower_bound(...)), which backs off slightly, or a higher degree=."
    if any(p.rounded for c in model.constraints for p in (c._polynomial, *c._domain)):
        message += (
            " The input has floats, whose rounding can make it false by a tiny amount: "
            "use sympy.Rational."
        )
    return NoCertificate(message, Status.inaccurate)
