"""`prove` of a `Bound`. For an optimum that is a short fraction, it tries that fraction first."""

from contextlib import suppress
from functools import partial
from typing import Any

from flint import fmpq

from sosfw import clock
from sosfw.errors import ModelError, NoCertificate, Status
from sosfw.proofs.optima import levels, searching
from sosfw.proofs.optima.identities import identities_at
from sosfw.proofs.proof import Proof
from sosfw.proofs.rounding.proving import (
    from_certificate,
    from_identities,
    prove,
    settings_for_rounding,
)
from sosfw.solvers import Settings
from sosfw.sos import Bound, Certificate
from sosfw.sos.model import Model
from sosfw.sos.results.finding import Finding, finding_of
from sosfw.sos.results.senses import sense_of
from sosfw.tolerances import TOLERANCES

# The most time for each of the two tries at the optimum itself. One that succeeds seldom needs a
# fifth of it, and one that fails only delays the rounded proof.
_SECONDS_FOR_IDENTITIES = 1.0
_SECONDS_FOR_SEARCH = 1.5
# Each takes at most this share of the time that is left, so that rounding keeps most of it.
_SHARE_OF_TIME = 1 / 5
# The most time for the search where rounding has failed, and there would else be no proof.
_SECONDS_FOR_RESCUE = 10.0


@prove.register
def _bound(result: Bound, **options: Any) -> Proof:
    finding, settings = finding_of(result), settings_for_rounding(**options)
    if finding.proved:
        return _checked_again(finding.proved.proof)
    certificate = _certificate_of(result)
    statements = [argument.statement for argument in finding.arguments]
    if not statements or not all(map(searching.suits, statements)):
        return from_certificate(certificate, settings)
    best = sense_of(result.maximizes).signed(result.best_value)
    level = levels.short_optimum(finding.ruling.bound, best, finding.gap)
    if level is not None and (proof := _at_optimum(finding, level, settings)):
        return proof
    try:
        return from_certificate(certificate, settings)
    except (ModelError, NoCertificate):
        below = levels.just_below(finding.ruling.bound, min(finding.gap, TOLERANCES.gap))
        if proof := _searched(finding, below, settings, _SECONDS_FOR_RESCUE):
            return proof
        raise


def _certificate_of(result: Bound) -> Certificate:
    if result.status == Status.unbounded:
        # A root or a pole of f may be what empties the domain, and then the claim must hold f.
        has_standins = any(a.statement.domain.definitions for a in finding_of(result).arguments)
        claim = "sympy.Lt(f, f, evaluate=False), where=..."
        raise NoCertificate(
            "The domain is empty, so there is no best bound to prove. To prove that it is "
            f"empty, call prove({claim if has_standins else 'certify(-1, where=...)'}).",
            result.status,
        )
    if result.certificate is None:
        raise NoCertificate(f"There is no bound to prove. {result.message}", result.status)
    return result.certificate


def _checked_again(proof: Proof) -> Proof:
    """The proof that a result holds. It may have come from a store since it was checked."""
    if not proof.check():
        raise NoCertificate("The checker refused the result's proof.", Status.inaccurate)
    return proof


def _at_optimum(finding: Finding, level: fmpq, settings: Settings) -> Proof | None:
    """The proof of exactly this bound, if one is soon found.

    Identities for f itself come first, as the search may prove some other polynomial nonnegative.
    """
    seconds = min(_SECONDS_FOR_IDENTITIES, _SHARE_OF_TIME * settings.remaining)
    brief = searching.for_the_search(settings, seconds)
    if proof := clock.within(brief.deadline, partial(_by_identities, finding, level, brief)):
        return proof
    seconds = min(_SECONDS_FOR_SEARCH, _SHARE_OF_TIME * settings.remaining)
    return _searched(finding, level, settings, seconds)


def _by_identities(finding: Finding, level: fmpq, settings: Settings) -> Proof | None:
    statements = [argument.statement for argument in finding.arguments]
    if any(Model.certifying(statement).irrational for statement in statements):
        return None
    if identities := identities_at(level, statements, settings):
        with suppress(NoCertificate):
            return from_identities(finding, identities, level, settings)
    return None


def _searched(finding: Finding, level: fmpq, settings: Settings, seconds: float) -> Proof | None:
    brief = searching.for_the_search(settings, seconds)
    try:
        return searching.proof_of_bound(finding.arguments[0].statement, level, brief)
    except NoCertificate:
        return None
