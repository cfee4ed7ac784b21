"""The shortest of the identities that were found, which may be the given one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sosfw import clock
from sosfw.proofs.rounding.identities import identity_of
from sosfw.proofs.shortening import selection
from sosfw.proofs.shortening.candidates import Candidates
from sosfw.proofs.shortening.sums import Weighted, Workspace, length
from sosfw.sos.verify.exact.identity import ExactIdentity, ExactStatement, Terms, terms_of
from sosfw.sos.verify.exact.search import Rounded

# An identity is small if it has at most so many squares, so many terms in the base of each, and so
# many terms in all. Nobody checks a larger one by hand.
_MOST_SQUARES = 30
_MOST_TERMS_OF_A_BASE = 20
_MOST_TERMS = 200
# Nor is it small if its ingredients, multiplied out, have more monomials than this.
_MOST_MONOMIALS = 120
# A proof with more identities than this is left as it is.
_MOST_IDENTITIES = 6
# With fewer seconds left than this, they are kept for checking the proof.
_LEAST_SECONDS = 0.5
# Shortening may take this share of the seconds that are left.
_SHARE_OF_TIME = 0.5


def shortened(
    identity: ExactIdentity, inequalities: Sequence[Terms], equalities: Sequence[Terms]
) -> ExactIdentity:
    """An identity with exactly the same sum on this domain, and no longer to write."""
    if not _is_small(identity) or clock.remaining() < _LEAST_SECONDS:
        return identity
    space = Workspace(identity, inequalities, equalities)
    given = space.given()
    found = [given]
    end = clock.deadline(_SHARE_OF_TIME * clock.remaining())
    clock.within(end, lambda: found.extend(_alternatives(space, given)))
    best = min(found, key=length)
    return identity if best is given else space.identity(best)


def short_identity_of(rounded: Rounded, index: int) -> ExactIdentity:
    """The right side of one constraint's identity, shortened."""
    identity = identity_of(rounded, index)
    if not _is_small(identity):
        return identity
    domain = rounded.translation.candidate.model.constraints[index].domain
    inequalities, equalities = (
        list(map(terms_of, q)) for q in (domain.inequalities, domain.equalities)
    )
    return shortened(identity, inequalities, equalities)


def short_statements(statements: list[ExactStatement], deadline: float) -> list[ExactStatement]:
    """The same statements. If they have few identities, those are shortened by the deadline."""
    if sum(len(statement.cases) for statement in statements) > _MOST_IDENTITIES:
        return statements
    return clock.within(deadline, lambda: list(map(_short_statement, statements))) or statements


def _short_statement(statement: ExactStatement) -> ExactStatement:
    """With its cases shortened, up to the first that divides the domain."""
    cases, known = list(statement.cases), list(statement.inequalities)
    for place, case in enumerate(cases):
        if case.identity is None:
            break
        identity = shortened(case.identity, known, statement.equalities)
        cases[place] = replace(case, identity=identity)
        if case.polynomial is not None:
            known.append(case.polynomial)
    return replace(statement, cases=tuple(cases))


def _is_small(identity: ExactIdentity) -> bool:
    """Whether it is small, is about scalars, and has a square that could be shorter."""
    squares = identity.squares
    if len(squares) > _MOST_SQUARES or any(square.matrix is not None for square in squares):
        return False
    bases = [square.column[0] for square in squares]
    polynomials = bases + [t for _, t in identity.multiples]
    if sum(map(len, polynomials)) > _MOST_TERMS:
        return False
    if any(term.position for p in polynomials for term in p):
        return False
    return len(squares) > 1 and 1 < max(map(len, bases)) <= _MOST_TERMS_OF_A_BASE


def _alternatives(space: Workspace, given: Weighted) -> Iterator[Weighted]:
    """Yield other sums that are exactly the given one."""
    monomials = {
        powers for _, ingredient in given for powers in space.expanded(ingredient).monoms()
    }
    target = space.total(given)
    if not target or len(monomials) > _MOST_MONOMIALS:
        return
    with np.errstate(all="ignore"):
        candidates = Candidates(space, given)
        matrix, coefficients = candidates.matrix(), candidates.coefficients(target)
    if not selection.fits_floats(matrix, coefficients):
        return
    for support in selection.supports(matrix, coefficients, np.array(candidates.lengths)):
        ingredients = list(map(candidates.ingredient, support))
        if weighted := selection.exact_weights(space, ingredients, target):
            yield weighted
