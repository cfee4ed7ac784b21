"""From a result about dynamics to a proof that holds the system and the claim as typed."""

from typing import Any

from sosfw.control.attempts import time_limit_of
from sosfw.control.conditions import SolvedProgram
from sosfw.control.proving import claims, statements
from sosfw.control.results import Barrier, Controller, Grounds, Result, grounds_of
from sosfw.control.system.expressions import rational
from sosfw.control.system.faithfulness import mismatch
from sosfw.errors import ModelError, NoCertificate, Undecided
from sosfw.proofs import Proof, prove, writer
from sosfw.proofs.proof import checked
from sosfw.proofs.rounding.proving import prove_identities
from sosfw.solvers import Settings

_SETS_NOT_KEPT = (
    "The system and its sets are as they were typed. An earlier release stored this result, and "
    "kept only its own reading of them."
)


@prove.register
def _controller(result: Controller, **options: Any) -> Proof:
    return prove(result.region, **options)


@prove.register
def _result(result: Result, *, time_limit: float | None = None, **others: Any) -> Proof:
    settings = Settings.start(time_limit=time_limit)
    grounds = grounds_of(result)
    system = grounds.system
    _require_provable(grounds)
    evidence = grounds.evidence + statements.invariance(grounds, settings)
    proofs = [_exact(solved, settings, others) for solved in evidence]
    shown = result.B if isinstance(result, Barrier) else result.V  # type: ignore[attr-defined]
    function = proofs[0][grounds.template]
    listed = statements.of_conditions(evidence, proofs)
    claim = claims.claim(result, shown, function, listed)
    exact = function.xreplace({x: rational(system.in_states(x)) for x in system.x})
    written = [writer.statement(statement) for statement, _ in listed]
    symbols = system.states + system.variables
    values = {shown: exact}
    if system.where is not None:
        return checked(written, [claim], symbols, values)
    try:
        return checked(written, [claim], symbols, values, (_SETS_NOT_KEPT,))
    except NoCertificate as error:
        raise Undecided(f"{error} An earlier release stored this result. Ask again.") from None


def _exact(solved: SolvedProgram, settings: Settings, options: dict[str, Any]) -> Proof:
    """Return the proof of one program. The search may have had to find it already."""
    if solved.proof:
        return solved.proof
    return prove_identities(solved.solution, time_limit=time_limit_of(settings), **options)


def _require_provable(grounds: Grounds) -> None:
    system = grounds.system
    if not system.exact:
        raise ModelError(
            "An exact proof needs rational data and an exact equilibrium, but here a number is "
            "irrational, or the equilibrium holds only to rounding. Write the dynamics about the "
            "equilibrium in exact numbers, such as sympy.Rational and sympy.pi."
        )
    # An earlier release had no gate for this, and the checker must take its enclosure on trust.
    is_older = system.needs_enclosure and not system.taylor_models
    difference = mismatch(system, grounds.sets.get("feedback")) if is_older else None
    if difference:
        raise Undecided(f"This stored result is not to be trusted: {difference}. Ask again.")
