"""One identity for f - q on each piece of the domain, where q may be the minimum itself."""

from dataclasses import replace

from flint import fmpq

from sosfw.errors import TooLarge
from sosfw.proofs.rounding.identities import identity_of
from sosfw.proofs.search.solving import for_a_proof
from sosfw.solvers import Settings, choice
from sosfw.sos.branch.node import plus_constant
from sosfw.sos.certificates import sparsity
from sosfw.sos.model import Constraint, Model
from sosfw.sos.strategy import loop
from sosfw.sos.strategy.history import Goal, Purpose
from sosfw.sos.verify.exact.identity import ExactIdentity


def identities_at(
    level: fmpq, statements: list[Constraint], settings: Settings
) -> list[ExactIdentity] | None:
    """One for each statement, or None if one of them has none."""
    settings = replace(for_a_proof(settings), guesses_faces=True)
    found = []
    for statement in statements:
        lowered = replace(
            statement,
            polynomial=plus_constant(statement.polynomial, -level),
            sparse=sparsity.is_sparse(statement),
        )
        # A domain's multipliers often need one order more than the least.
        degrees = (lowered.degree, lowered.degree + 2) if lowered.domain else (lowered.degree,)
        tries = (_identity(replace(lowered, degree=degree), settings) for degree in degrees)
        if (identity := next(filter(None, tries), None)) is None:
            return None
        found.append(identity)
    return found


def _identity(constraint: Constraint, settings: Settings) -> ExactIdentity | None:
    first = loop.first_request(Model.certifying(constraint), settings)
    request = replace(first, backends=(choice.for_rounding(settings),))
    try:
        ruling, _ = next(loop.search(request, request.settings, Goal(Purpose.PROOF)))
    except TooLarge:
        return None
    return identity_of(ruling.exact, 0) if ruling.exact else None
