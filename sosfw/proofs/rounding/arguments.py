"""From bounds by cases to the statements of a proof."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from sosfw import clock
from sosfw.errors import Status
from sosfw.polynomials import Polynomial
from sosfw.polynomials.rationals import as_fraction, power_of_ten_below, rounded_down
from sosfw.proofs.rounding.identities import identity_of
from sosfw.solvers import Settings
from sosfw.sos.model import Domain
from sosfw.sos.points.gap import allowance
from sosfw.sos.verify.accounting import RAY_LOSS
from sosfw.sos.verify.cases import Argument
from sosfw.sos.verify.exact.box_bound import BoxBound
from sosfw.sos.verify.exact.identity import ExactCase, ExactIdentity, ExactStatement, terms_of
from sosfw.sos.verify.exact.search import Rounding
from sosfw.sos.verify.ruling import Ruling

# A proof by cases aims to give up less than this share of the bound, or of 1.
_AIMED_LOSS = 5e-5
# The bound is rounded to a step no finer than this share of it,
_FINEST_SHARE = 1e-14
# and no finer than this.
_FINEST_STEP = 1e-30
# Rounding first tries to give up this share of the room that a case has.
_LITTLE_OF_THE_ROOM = 1 / 50
# Then this. It is under a half, as a rounded level gives up twice what it is asked to.
_MOST_OF_THE_ROOM = 1 / 2.1
# Beyond the room, it tries at most so many tenfold steps.
_STEPS = 6


class _Proved(NamedTuple):
    """A case, and for one of the kind "bound", the bound that its identity shows."""

    case: ExactCase
    bound: fmpq | None = None


def by_cases(
    arguments: Sequence[Argument], value: float, settings: Settings
) -> list[ExactStatement] | None:
    """One statement for each argument, all with one bound near `value`. None if a case fails."""
    floor = value - allowance(value, _AIMED_LOSS)
    proved = []
    for argument in arguments:
        if (cases := _proved(argument, floor, settings)) is None:
            return None
        proved.append(cases)
    least = min(bound for cases in proved for _, bound in cases if bound is not None)
    bound = _shortened(least, value)
    statements = []
    for argument, cases in zip(arguments, proved, strict=True):
        f, domain = argument.statement.polynomial, argument.statement.domain
        lowered = (_lowered(case, bound, f.rows) for case in cases)
        statements.append(ExactStatement.of(f, bound, domain, lowered))
    return statements


def _shortened(least: fmpq, value: float) -> fmpq:
    """A short decimal below `least`, by about as much as that is below `value`."""
    given_up = max(abs(value - float(least)), _FINEST_SHARE * abs(value), _FINEST_STEP)
    return rounded_down(least, power_of_ten_below(given_up))


def _lowered(proved: _Proved, bound: fmpq, rows: int) -> ExactCase:
    """The same case, for the bound that all of them share."""
    if proved.bound is None or proved.case.identity is None:
        return proved.case
    spare = ExactIdentity.constant(proved.bound - bound, rows)
    return replace(proved.case, identity=proved.case.identity + spare)


def _proved(argument: Argument, floor: float, settings: Settings) -> list[_Proved] | None:
    """Each case with an exact identity, or None if one has none."""
    f, domain = argument.statement.polynomial, argument.statement.domain
    found: list[_Proved] = []
    open_parts = [list(domain.inequalities)]
    for case in argument.cases:
        clock.watch()
        known, g = open_parts.pop(), case.g
        if g is not None and case.kind == "split":
            open_parts += [[*known, -g], [*known, g]]
            found.append(_Proved(ExactCase("split", terms_of(g))))
            continue
        if g is not None and case.kind == "cutoff":
            # Where g = U - f ≤ 0, that inequality itself says that f ≥ U.
            open_parts.append([*known, g])
            above = ExactIdentity.constant(fmpq(1), f.rows, (len(known),))
            found.append(_Proved(ExactCase("split", terms_of(-g))))
            found.append(_Proved(ExactCase("bound", identity=above), _constant(f) + _constant(g)))
            continue
        assert case.ruling is not None
        wanted = floor if g is None else float(-_constant(g))
        if (exact := _identity(case.ruling, wanted, known, domain, settings)) is None:
            return None
        identity, bound = exact
        if g is not None:
            if (spare := bound + _constant(g)) < 0:
                return None
            open_parts.append([*known, g])
            identity += ExactIdentity.constant(spare)
            found.append(_Proved(ExactCase("derive", terms_of(g), identity)))
        elif case.ruling.status == Status.optimal:
            found.append(_Proved(ExactCase("bound", identity=identity), bound))
        else:
            found.append(_Proved(ExactCase("empty", identity=identity)))
    return found


def _identity(
    ruling: Ruling, wanted: float, known: list[Polynomial], whole: Domain, settings: Settings
) -> tuple[ExactIdentity, fmpq] | None:
    """An exact bound, of at least `wanted` if that can be had, on the inequalities `known`."""
    is_ray = ruling.status == Status.unbounded
    exact = _empty(ruling, settings) if is_ray else _bounded(ruling, wanted, settings)
    if exact is None:
        return None
    identity, bound = exact
    (constraint,) = ruling.candidate.model.constraints
    inequalities = _places(constraint.domain.inequalities, known)
    equalities = _places(constraint.domain.equalities, whole.equalities)
    return identity.renumbered(inequalities.__getitem__, equalities.__getitem__), bound


def _empty(ruling: Ruling, settings: Settings) -> tuple[ExactIdentity, fmpq] | None:
    """An identity for -1 ≥ 0 from a ray, and the size that the ray had."""
    ray = ruling.candidate.as_ray()
    if (rounded := Rounding(ray, settings).run([-ray.value * RAY_LOSS])) is None:
        return None
    size = rounded.unknowns[0]
    return identity_of(rounded, 0, 1 / size), size


def _bounded(
    ruling: Ruling, wanted: float, settings: Settings
) -> tuple[ExactIdentity, fmpq] | None:
    """An identity for f ≥ γ, and γ: over the node's box if that is enough, or else by rounding."""
    candidate = ruling.candidate
    on_box = BoxBound(candidate)
    if on_box.bound is not None and on_box.bound >= as_fraction(wanted):
        return on_box.identity(), on_box.bound
    room = ruling.bound - wanted
    little, most = _LITTLE_OF_THE_ROOM * room, _MOST_OF_THE_ROOM * room
    steps = settings.tol * candidate.unit * 10.0 ** np.arange(_STEPS)
    losses = [*steps[steps < little][:1], little, most, *steps[steps > room]]
    if (rounded := Rounding(candidate, settings).run(losses)) is None:
        return None
    return identity_of(rounded, 0), rounded.unknowns[0]


def _places(some: Sequence[Polynomial], among: Sequence[Polynomial]) -> list[int]:
    """The place of each, by its terms: a node that another process solved comes back as a copy."""

    def key(g: Polynomial) -> frozenset[Any]:
        return frozenset(zip(g.keys.tolist(), g.coefficients, strict=True))

    places = {key(g): k for k, g in enumerate(among)}
    return [places[key(g)] for g in some]


def _constant(p: Polynomial) -> fmpq:
    """The constant term."""
    return sum(p.coefficients[p.keys == 0], fmpq())
