"""A bound on an objective, as a relation for the search that `prove(A >= B)` makes."""

from dataclasses import replace

from flint import fmpq

from sosfw.errors import ModelError, TooLarge, Undecided
from sosfw.proofs import claims
from sosfw.proofs.proof import Proof, with_bound
from sosfw.proofs.search.relation import proved
from sosfw.solvers import Settings
from sosfw.sos.model import Constraint
from sosfw.sos.model.inequality import Inequality
from sosfw.sos.results import advice

# With more variables than this, stand-ins included, the search seldom ends within seconds.
_MOST_VARIABLES = 16
# Nor does it with more terms than this in the objective and the domain together.
_MOST_TERMS = 1000
# The solver's tolerance. Rounding on an exact face has room, and needs no finer one.
_TOLERANCE = 1e-9


def suits(statement: Constraint) -> bool:
    """Whether this is a small statement about scalars, whose input was kept as it was typed."""
    if statement.source is None or not advice.are_scalar([statement]):
        return False
    terms = sum(len(p.keys) for p in (statement.polynomial, *statement.domain))
    return len(statement.used) <= _MOST_VARIABLES and terms <= _MOST_TERMS


def for_the_search(settings: Settings, seconds: float) -> Settings:
    """The settings of a silent try that takes at most so long."""
    return replace(settings.limited_to(seconds), tol=_TOLERANCE, verbose=False)


def proof_of_bound(statement: Constraint, level: fmpq, settings: Settings) -> Proof:
    """The checked proof that what was minimised is at least `level`, on the whole typed domain.

    Raises:
        NoCertificate: There is none. Its status is `time_limit` if more time may help.
    """
    source = statement.source
    assert source is not None
    claim = Inequality.of(claims.conclusion(source, level), source.where, source.parts)
    try:
        return with_bound(proved(claim, settings), level)
    except (ModelError, TooLarge) as error:
        raise Undecided(str(error)) from None
