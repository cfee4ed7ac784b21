"""Reading a barrier's initial and unsafe sets, and choosing the point that x is measured from."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from sosfw.control.safety.sampling import Sets, box, typical_point
from sosfw.control.system import Dynamics, Expressions, checks
from sosfw.control.system.expressions import decimal, rational
from sosfw.control.system.fields import IRRATIONAL_NOTE, in_polynomials
from sosfw.control.system.reading import Written
from sosfw.errors import ModelError
from sosfw.polynomials import read
from sosfw.sos.model.domain import differences
from sosfw.sos.model.spelling import pieces
from sosfw.sos.model.typed import replayable

# The initial set is far out if it lies more than so many of its widths from the origin.
_FAR_OUT = 16
_CENTRE_DIGITS = 2  # of a new centre, and more if it is large against the set's width
_THIN = 1e-3  # what a width of 0 counts as, for that


def read_sets(written: Written, initial: Any, unsafe: Any) -> tuple[Dynamics, Sets]:
    """Return the system, and the sets as relations in its x with rational coefficients."""
    typed = {"initial": replayable(initial), "unsafe": replayable(unsafe)}
    system = written.about((sp.S.Zero,) * len(written.states))
    sets = _in_deviations(system, typed)
    if centre := _better_centre(system, sets["initial"][0]):
        system = written.about(centre)
        sets = _in_deviations(system, typed)
    system = checks.signed(in_polynomials(system))
    relations = [r for union in sets.values() for piece in union for r in piece]
    if any(read(relation.lhs).irrational for relation in relations):
        system = system.noting(IRRATIONAL_NOTE, exact=False)
    exact = {name: list(map(_expanded, union)) for name, union in sets.items()}
    return replace(system, sets=typed), exact


def _better_centre(system: Dynamics, piece: list[Any]) -> Expressions | None:
    """Return a short point of the initial set, if that is far out or the field is no polynomial.

    Such a field need not be defined at the origin.
    """
    point = typical_point(system, piece)
    if point is None:
        return None
    widths = np.nan_to_num(np.diff(box(system, piece + system.domain), axis=0)[0], posinf=0)
    is_polynomial = all(f.is_polynomial() for field in system.true for f in field)
    is_far_out = (np.abs(point) > _FAR_OUT * np.where(widths > 0, widths, 1)).any()
    if is_polynomial and not is_far_out:
        return None
    in_widths = np.abs(point) / np.where(widths > 0, widths, _THIN)
    digits = _CENTRE_DIGITS + np.log10(1 + in_widths).astype(int)
    return tuple(map(decimal, point, digits.tolist()))


def _in_deviations(system: Dynamics, typed: dict[str, Any]) -> Sets:
    return {
        name: [_piece(system, name, value, piece) for piece in pieces(value)]
        for name, value in typed.items()
    }


def _piece(system: Dynamics, name: str, value: Any, relations: list[Any]) -> list[Any]:
    """Return one piece of the argument `name=value`, as relations g ≥ 0 and h = 0 in x."""
    sides = [
        (sp.Eq if isinstance(r, sp.Eq) else sp.Ge, g) for r in relations for g in differences(r)
    ]
    _require_set_of_states(system, name, value, [g for _, g in sides])
    triples = zip(system.states, system.x, system.equilibrium, strict=True)
    moves = {state: x + at for state, x, at in triples}
    return [kind(rational(g).xreplace(moves), 0, evaluate=False) for kind, g in sides if g != 0]


def _require_set_of_states(system: Dynamics, name: str, value: Any, sides: list[sp.Expr]) -> None:
    used = {symbol for g in sides for symbol in g.free_symbols}
    for stranger in used - set(system.states):
        raise ModelError(f"{name}= must restrict the states alone, but it has {stranger}.")
    if not used or any(g.is_negative and g.is_number for g in sides):
        raise ModelError(
            f"{name}= must be relations on the states, not {value!r}. sympy reduces a "
            "relation to True or False if a symbol's declared sign decides it."
        )


def _expanded(piece: list[Any]) -> list[Any]:
    return [r.func(read(r.lhs).to_sympy(), 0, evaluate=False) for r in piece]
