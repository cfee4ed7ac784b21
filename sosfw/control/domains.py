"""What a claim on a given domain needs besides its function: enclosures and side conditions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import sympy as sp

from sosfw.control.attempts import Attempts, out_of_time, solve_options
from sosfw.control.conditions import Draft, SolvedProgram, for_field
from sosfw.control.degrees import enclosure_degrees, even, extra_degrees
from sosfw.control.system import Dynamics, checks
from sosfw.control.system.enclosure import enclosed
from sosfw.control.system.expressions import nearest_power_of_two, vanishing
from sosfw.errors import ModelError, Status, Undecided
from sosfw.polynomials import read
from sosfw.solvers import Settings
from sosfw.sos import Bound, lower_bound

_ENCLOSURE_DEGREES_TRIED = 3  # the highest so many
_WALL_DEGREES_TRIED = 2  # the lowest so many, of the certificate that a wall is not crossed
# A denominator or a range must stay above this share of its value at the equilibrium.
_LEAST_SHARE = 1e-7


def enclosures(
    system: Dynamics, degree: int, settings: Settings, high_orders: bool = True
) -> Iterator[Dynamics]:
    """Yield ever finer enclosures on the system's domain, or the system itself if it is rational.

    Args:
        degree: That of the function which is to be certified.
        high_orders: Whether some have remainders that vanish to a high order at the equilibrium.
    """
    if not system.is_series:
        yield system
        return
    span = cache(partial(_span, system, settings))
    # A linear remainder would swamp a mode that does not decay.
    tries_linear = not high_orders or checks.decays(system)
    seen = []
    for field_degree in enclosure_degrees(system, degree)[-_ENCLOSURE_DEGREES_TRIED:]:
        orders = [1] if tries_linear else []
        if high_orders:
            orders.append(field_degree)
        for order in orders:
            enclosure = enclosed(system, span, field_degree, order)
            if enclosure and enclosure.fields not in seen and settings.remaining > 0:
                seen.append(enclosure.fields)
                yield enclosure


def squared_norm(system: Dynamics) -> sp.Expr:
    """Return |x|², in the system's natural units."""
    return sp.Add(*system.in_units([x**2 for x in system.x]))


def on_ball(system: Dynamics, radius: float) -> Dynamics:
    """Return the system as if `where=` had kept it within this radius, in its natural units."""
    norm = squared_norm(system)
    relation = sp.Le(system.in_states(norm), sp.Rational(radius) ** 2)
    return replace(
        system,
        inequalities=(*system.inequalities, sp.Rational(radius) ** 2 - norm),
        stated=(*system.stated, relation),
        where=(*(system.where or ()), relation),
    )


def side_conditions(system: Dynamics, settings: Settings) -> list[SolvedProgram]:
    """Certify that denominators are positive, the enclosure holds, and no wall is crossed."""
    draft = Draft(system, None)
    for denominator in system.denominators:
        if not _require_positive(draft, "denominator", denominator, settings):
            raise ModelError(
                f"The denominator {system.shown(denominator)} may vanish: it could not be shown to "
                "stay away from 0. Use where= to keep the states clear of its zeros."
            )
    for g in system.ranges:
        if not _require_positive(draft, "range", g, settings):
            raise Undecided(f"The enclosure needs {system.shown(g)} > 0, which was not shown.")
    evidence = [draft.established(settings)] if system.denominators or system.ranges else []
    return evidence + invariance(system, system.domain, settings)


def invariance(system: Dynamics, where: Sequence[Any], settings: Settings) -> list[SolvedProgram]:
    """Certify that on this set, each field points inwards along each wall."""
    evidence = []
    for wall in system.walls:
        for index, field in enumerate(system.fields):
            change = -system.decrease(wall, field)
            relations = [*where, *system.uncertainty]
            if system.discrete:
                # This makes it the wall's next value, which must not be negative anywhere.
                change += wall * field.denominator ** read(wall).degree
            elif _is_multiple(change, wall):
                continue
            else:
                relations = [r for r in relations if r.lhs != wall] + [vanishing(wall)]
            name = f"the change of {wall}{for_field(system, index)}"
            evidence.append(_inwards(system, name, change, relations, wall, settings))
    return evidence


def _lower_bound(system: Dynamics, p: sp.Expr, settings: Settings) -> Bound:
    where = [*system.domain, *system.uncertainty]
    return lower_bound(p, where, variables=system.variables, **solve_options(settings))


def _span(system: Dynamics, settings: Settings, argument: sp.Expr) -> tuple[float, float]:
    """Return bounds on a polynomial over the domain. One that was not found is infinite."""
    if not (system.domain or system.uncertainty):
        return -math.inf, math.inf
    low = _lower_bound(system, argument, settings).value
    high = -_lower_bound(system, -argument, settings).value
    return (low if math.isfinite(low) else -math.inf), (high if math.isfinite(high) else math.inf)


def _require_positive(draft: Draft, kind: str, p: sp.Expr, settings: Settings) -> bool:
    """Ask that p stay above about half of its lower bound. False if that is not clearly above 0."""
    system = draft.system
    bound = _lower_bound(system, p, settings)
    if bound.status == Status.time_limit:
        raise Undecided(bound.message, bound.status)
    at_rest = min(p.xreplace(system.at(corner)) for corner in system.corners)
    if not bound.value > _LEAST_SHARE * at_rest:
        return False
    margin = nearest_power_of_two(bound.value) / 2
    draft.require(f"{kind} {p}", p, margin, [*system.domain, *system.uncertainty], bound.degree)
    return True


def _is_multiple(p: sp.Expr, factor: sp.Expr) -> bool:
    return bool(sp.cancel(read(p).to_sympy() / factor).is_polynomial())


def _inwards(
    system: Dynamics,
    name: str,
    change: sp.Expr,
    where: list[Any],
    wall: sp.Expr,
    settings: Settings,
) -> SolvedProgram:
    """Certify that the change of a wall is not negative on a set."""
    lowest = even(max(read(change).degree, 2))

    def certify(extra: int) -> SolvedProgram:
        draft = Draft(system, None)
        draft.require(name, change, where=where, degree=lowest + extra)
        return draft.established(settings)

    attempts = Attempts(settings)
    if evidence := attempts.first(certify, extra_degrees(system, lowest)[:_WALL_DEGREES_TRIED]):
        return evidence
    if attempts.is_out_of_time:
        raise out_of_time()
    raise ModelError(
        f"The equilibrium lies on the boundary of {system.shown(wall)} >= 0, so no "
        "trajectory may cross that boundary, and this could not be shown. Leave the inequality "
        "out, or widen it so that the equilibrium lies strictly inside."
    )
