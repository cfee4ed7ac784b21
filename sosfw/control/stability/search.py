"""The search for a Lyapunov function on one polynomial system: over claims, degrees and weights."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from sosfw.control import domains
from sosfw.control.attempts import Attempts
from sosfw.control.conditions import SolvedProgram, confirmed
from sosfw.control.decimals import NOISE, in_decimals, shortened
from sosfw.control.degrees import extra_degrees, highest_decrease_degree
from sosfw.control.results import Grounds, Lyapunov, grounds_of
from sosfw.control.stability.conditions import LyapunovConditions, Solved
from sosfw.control.system import Dynamics, Field
from sosfw.control.system.given import Given
from sosfw.polynomials import Unknown
from sosfw.solvers import Settings
from sosfw.tolerances import TOLERANCES

_MOST_CLEANINGS = 3  # solves without the unknowns that were only noise


def strongest_result(
    conditions: LyapunovConditions, asymptotic: bool | None, settings: Settings
) -> Lyapunov:
    """Return the strongest claim that the conditions give. `asymptotic` is as for `lyapunov`.

    Where a strict decrease is slower than any polynomial margin far away, V is first found to
    decrease weakly. Then its decrease is weighted.
    """
    side_conditions = domains.side_conditions(conditions.system, settings)
    certify = partial(_result, side_conditions=side_conditions, settings=settings)
    if asymptotic is False:
        return certify(replace(conditions, strict=False))
    strictly = Attempts(settings)
    if result := strictly.attempt(certify, conditions):
        return result
    (failure,) = strictly.failures
    if strictly.is_out_of_time or (asymptotic and not _weights(conditions)):
        raise failure
    weak = certify(replace(conditions, strict=False))
    if result := strictly.first(certify, _weighted(conditions, grounds_of(weak).template)):
        return result
    if asymptotic:
        raise failure
    return weak


def certified_function(conditions: LyapunovConditions, settings: Settings) -> Solved:
    """Return V with confirmed evidence, by multipliers of higher degree if need be."""
    system = conditions.system
    has_multipliers = bool(system.domain or system.uncertainty)
    extras = _extras(conditions) if has_multipliers and not system.remainders else [0]
    candidates = (replace(conditions, extra=extra) for extra in extras)
    return Attempts(settings).required(partial(_cleaned, settings=settings), candidates)


def _extras(conditions: LyapunovConditions) -> list[int]:
    system = conditions.system
    return extra_degrees(system, highest_decrease_degree(system, conditions.degree))


def _result(
    conditions: LyapunovConditions, side_conditions: list[SolvedProgram], settings: Settings
) -> Lyapunov:
    system, given = conditions.system, conditions.given
    solved = certified_function(conditions, settings)
    if not given and solved.evidence.proof:
        solved = _in_short_decimals(conditions, solved.V, settings) or solved
    V, evidence, _ = solved
    if given and given.typed is not None:
        shown = given.typed
    else:
        shown = in_decimals(system, evidence.solution[V] if V.has(Unknown) else V)
    grounds = Grounds(system, V, [evidence, *side_conditions], conditions.weight)
    return Lyapunov.on(grounds, V=shown, asymptotic=conditions.strict)


def _in_short_decimals(
    conditions: LyapunovConditions, V: sp.Expr, settings: Settings
) -> Solved | None:
    """Return V in short decimals, if it was not and still meets the conditions in those."""
    p = conditions.system.polynomial(V)
    shorter = shortened(p, conditions.system.term_sizes(p))
    if not shorter:
        return None
    certify = partial(certified_function, settings=settings)
    return Attempts(settings).attempt(certify, replace(conditions, given=Given(shorter)))


def _cleaned(conditions: LyapunovConditions, settings: Settings) -> Solved:
    """Solve, and again without what is only noise, since far out it would decide the sign."""
    solved = conditions.solve(settings)
    is_costly = solved.evidence.solution.stats.equalities > TOLERANCES.small
    needs_exact_V = not (is_costly or conditions.given)
    solve = partial(LyapunovConditions.solve, settings=settings)
    for _ in range(_MOST_CLEANINGS):
        is_noise = solved.sizes < NOISE * solved.sizes.max(initial=0)
        noise = frozenset(np.flatnonzero(is_noise).tolist())
        is_settled = solved.evidence.solution.rigorous and not needs_exact_V
        if noise <= conditions.dropped or is_settled:
            break
        conditions = replace(conditions, dropped=noise)
        cleaner = Attempts(settings).attempt(solve, conditions)
        if cleaner is None:
            break
        solved = cleaner
    # What is shown must be the very V that is certified.
    evidence = confirmed(solved.evidence, settings, always=needs_exact_V)
    V = evidence.proof[solved.V] if evidence.proof else solved.V
    return Solved(V, evidence, solved.sizes)


def _weighted(conditions: LyapunovConditions, V: sp.Expr) -> Iterator[LyapunovConditions]:
    """Yield the strict conditions with each weight, for a V that was found to decrease weakly."""
    if not V.has(Unknown):
        fixed = replace(conditions, given=conditions.given or Given(V))
        yield from (replace(fixed, weight=weight) for weight in _weights(fixed))


def _weights(conditions: LyapunovConditions) -> list[sp.Expr]:
    """Return the powers of 1 + |x|² that are worth trying. There are none where none can help."""
    system, given = conditions.system, conditions.given
    if system.equalities or system.remainders:
        return []
    if given and any(_is_flat_on_an_axis(system, given.exact, f) for f in system.fields):
        return []
    base = 1 + domains.squared_norm(system)
    return [base ** (extra // 2) for extra in _extras(conditions)[1:]]


def _is_flat_on_an_axis(system: Dynamics, V: sp.Expr, field: Field) -> bool:
    """Whether V's decrease is 0 all along the axis of some state."""
    powers = system.known_decrease(V, field).powers[:, : len(system.x)]
    on_axes = powers[(powers > 0).sum(axis=1) == 1]
    return not on_axes.any(axis=0).all()
