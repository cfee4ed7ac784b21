"""`prove` of a relation: the search for a proof and that for a counterexample take turns."""

import math
import time
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from sosfw import clock
from sosfw.errors import NoCertificate, Status, TooLarge, Undecided
from sosfw.progress import Progress
from sosfw.proofs import writer
from sosfw.proofs.checker import balls
from sosfw.proofs.checker.errors import Refused
from sosfw.proofs.proof import Proof, checked
from sosfw.proofs.rounding.proving import prove
from sosfw.proofs.search import reading
from sosfw.proofs.search.prover import Prover
from sosfw.proofs.search.reading import Argued
from sosfw.solvers import Settings
from sosfw.solvers.ipm import threads
from sosfw.sos.model import hidden_conditions
from sosfw.sos.model.domain import MatrixInequality
from sosfw.sos.model.inequality import DECIDED_FALSE, Inequality
from sosfw.sos.verify.counterexamples import as_typed
from sosfw.sos.verify.counterexamples.as_typed import Counterexample
from sosfw.sos.verify.exact.identity import ExactCase, ExactIdentity, ExactStatement
from sosfw.sos.verify.faithful.values import precision

# The time limit, when none is given.
_SECONDS = 60.0
# The solver's tolerance. Rounding on an exact face has room, and needs no finer one.
_TOLERANCE = 1e-9
# For each second on a proof, so many go into the search for a counterexample, while that lasts.
_SHARE_FOR_REFUTING = 0.3
# The check of a proof that came at the last moment may go on for this share of the time limit.
_SHARE_FOR_CHECKING = 0.12
# A file holds at least one statement. This is 0 ≥ 0, for a claim that needs none.
_EMPTY_STATEMENT = ExactStatement(
    (), 0, (), fmpq(), (), (), (), (ExactCase("bound", identity=ExactIdentity((), ())),)
)


def _of_relation(
    result: Any,
    where: Any = None,
    time_limit: float | None = _SECONDS,
    solver: str = "auto",
    tol: float = _TOLERANCE,
    verbose: bool | None = None,
) -> Proof:
    settings = Settings.start(solver, tol, time_limit, verbose)
    claim = Inequality.read(result, where)
    hidden_conditions.require_positive_bases(claim.conclusion, claim.where, claim.parts)
    hidden_conditions.require_defined_unions(claim.conclusion, claim.where, claim.parts)
    return proved(claim, settings)


for _kind in (sp.Rel, BooleanAtom, BooleanFunction, MatrixInequality, bool, np.bool_):
    prove.register(_kind, _of_relation)


def proved(claim: Inequality, settings: Settings) -> Proof:
    """The checked proof of a claim.

    Raises:
        NoCertificate: It is false at the exact `point`.
        Undecided: Neither a proof nor such a point was found.
    """
    end_of_check = settings.deadline + _SHARE_FOR_CHECKING * max(settings.remaining, 0)
    with Progress(settings.verbose) as progress, threads.solving():
        contest = _Contest(claim, Prover(settings, progress.show))
        outcome = clock.within(settings.deadline, contest.run)
        if isinstance(outcome, Counterexample):
            raise _refutation(outcome, claim)
        if outcome is None:
            raise contest.undecided()
        progress.show("checking the proof")
        proof = clock.within(end_of_check, lambda: _checked(outcome, claim))
    if proof is None:
        message = "A proof was found, but its check did not end within the time limit."
        raise Undecided(message, Status.time_limit)
    return proof


class _Contest:
    """The two searches on one claim."""

    def __init__(self, claim: Inequality, prover: Prover) -> None:
        self._prover = prover
        self._proving = reading.argued(reading.stated(claim), prover)
        self._refuting = as_typed.search(claim)
        self._seconds_refuting = 0.0
        self._has_ended = False
        self._obstacle = ""

    def run(self) -> Argued | Counterexample | None:
        """What the first of the two to succeed has found, or None once both have ended."""
        start = time.monotonic()
        try:
            while True:
                clock.watch()
                with precision(balls.BITS), np.errstate(all="ignore"):
                    expected = next(self._proving)
                proving = time.monotonic() - start - self._seconds_refuting + expected
                if found := self._refuted(_SHARE_FOR_REFUTING * proving):
                    return found
        except StopIteration as end:
            if end.value is not None:
                return end.value
        except (Refused, TooLarge) as refusal:
            self._obstacle = f" The search for a proof stopped, as {refusal}."
        except clock.OutOfTime:
            clock.watch()  # There may be time left, though too little for its next step.
            self._obstacle = " The search for a proof stopped, as its next step was too long."
        found = self._refuted(math.inf)
        self._has_ended = True
        return found

    def undecided(self) -> Undecided:
        """The error that says what was tried."""
        tried = [*self._prover.notes, "a search for a counterexample"]
        ending = "." if self._has_ended else " within the time limit."
        message = (
            f"Neither a proof nor a counterexample was found{ending} The claim may still be true."
            f"{self._obstacle} Tried: {'; '.join(tried)}."
        )
        return Undecided(message, Status.inaccurate if self._has_ended else Status.time_limit)

    def _refuted(self, seconds_in_all: float) -> Counterexample | None:
        """Go on with the search for a counterexample until it has had so many seconds."""
        while self._seconds_refuting < seconds_in_all:
            start = time.monotonic()
            try:
                found = next(self._refuting)
            except StopIteration:
                break
            self._seconds_refuting += time.monotonic() - start
            if found:
                return found
        return None


def _checked(argued: Argued, claim: Inequality) -> Proof:
    written, statements = argued
    if not statements:
        written, statements = written | {"statements": [0]}, [_EMPTY_STATEMENT]
    listed = list(map(writer.statement, statements))
    try:
        return checked(listed, [written], claim.symbols, {})
    except NoCertificate as refusal:
        raise Undecided(f"{refusal} The claim may still be true.") from None


def _refutation(found: Counterexample, claim: Inequality) -> NoCertificate:
    point = {x: value for x, value in found.point.items() if x not in claim.constants}
    listed = ", ".join(f"{symbol} = {value}" for symbol, value in point.items())
    at = f" at {listed}" if listed else ""
    message = f"The claim is false{at}: the left side is {found.left}, and the right {found.right}."
    if claim.conclusion == DECIDED_FALSE:
        message = "The claim is false: sympy reduced it to False, by the symbols' assumptions."
    return NoCertificate(message, Status.infeasible, point=point)
