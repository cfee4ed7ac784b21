"""Exact recasting: the sine and cosine of an angle become states, on the unit circle.

This differs from the recasting of a bound, in sos/model/angles.py, because the result must be a
system that rests at 0. So the cosine enters less 1, each new state gets a rate by the chain rule,
and an angle may stay a state beside its sine and cosine.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from sosfw.control.system import Dynamics, Expressions
from sosfw.control.system.expressions import fresh_symbol, is_rational
from sosfw.control.system.fields import in_polynomials

_CIRCULAR = (sp.sin, sp.cos, sp.tan, sp.sec, sp.csc, sp.cot)
_TAYLOR_TERMS = 4  # the longest partial sums that bound a sine and a cosine


class Lifted(NamedTuple):
    """A system in its new states, and some functions of those."""

    system: Dynamics
    functions: list[sp.Expr]


class _Circle(NamedTuple):
    """The states s = sin x and c = cos x - 1 of an angle x."""

    s: sp.Symbol
    c: sp.Symbol


class _NewState(NamedTuple):
    """A state that means a function of the old one at `place`, and that function's derivative."""

    symbol: sp.Symbol
    meaning: sp.Expr
    place: int
    slope: sp.Expr


def recast(system: Dynamics, functions: Iterable[sp.Expr] = ()) -> Lifted | None:
    """Return the system and the functions as rational in new states, or None if they cannot be.

    `system` is as `Written.resting` gives it. An angle that also stands outside its sine and cosine
    stays a state. Then the inequalities between those and their Taylor polynomials tie the three.
    """
    groups = [list(functions), system.inequalities, system.walls, system.equalities, *system.true]
    calls = {call for group in groups for expr in group for call in expr.atoms(*_CIRCULAR)}
    circles = _circles(system, calls)
    if system.discrete or system.equalities or not circles:
        return None
    rewritten = _on_circles(groups, calls, circles)
    if not all(is_rational(expr) for group in rewritten for expr in group):
        return None
    return _lifted(system, rewritten, circles)


def _circles(system: Dynamics, calls: set[sp.Expr]) -> dict[sp.Symbol, _Circle]:
    """Return new symbols for each state that stands in one of the calls."""
    taken = {symbol.name for symbol in (*system.states, *system.variables)}
    return {
        x: _Circle(fresh_symbol(f"sin_{x.name}", taken), fresh_symbol(f"dcos_{x.name}", taken))
        for x in system.x
        if any(call.has(x) for call in calls)
    }


def _on_circles(
    groups: Sequence[Sequence[sp.Expr]], calls: set[sp.Expr], circles: dict[sp.Symbol, _Circle]
) -> list[Expressions]:
    """Return the expressions with each call in the new states, as far as that can be done."""
    moves: dict[sp.Expr, sp.Expr] = {}
    for x, circle in circles.items():
        moves |= {sp.sin(x): circle.s, sp.cos(x): 1 + circle.c}
    images = {call: sp.expand_trig(_in_sines(call)).xreplace(moves) for call in calls}
    return [tuple(expr.xreplace(images) for expr in group) for group in groups]


def _lifted(
    system: Dynamics, groups: list[Expressions], circles: dict[sp.Symbol, _Circle]
) -> Lifted:
    functions, inequalities, walls, equalities, *fields = groups
    used = {symbol for group in groups for expr in group for symbol in expr.free_symbols}
    states, facts = [], []
    for place, x in enumerate(system.x):
        if x in used or x not in circles:
            states.append(_NewState(x, x, place, sp.S.One))
        if x in circles:
            s, c = circles[x]
            states.append(_NewState(s, sp.sin(x), place, 1 + c))
            states.append(_NewState(c, sp.cos(x) - 1, place, -s))
            equalities += (s**2 + c**2 + 2 * c,)
            if x in used:
                facts += _taylor_bounds(x, s, c)
    lifted = replace(
        system,
        x=tuple(state.symbol for state in states),
        inequalities=inequalities,
        walls=walls,
        equalities=equalities,
        true=tuple(_rates(states, field) for field in fields),
        base=system,
        meanings=tuple(state.meaning for state in states),
        facts=tuple(facts),
    )
    return Lifted(in_polynomials(lifted), list(functions))


def _rates(states: list[_NewState], field: Expressions) -> Expressions:
    """Return the field of the new states, by the chain rule."""
    return tuple(state.slope * field[state.place] for state in states)


def _in_sines(call: sp.Expr) -> sp.Expr:
    """Return a circular function as a sine, a cosine or a ratio of those."""
    angle = sp.expand(call.args[0])
    s, c = sp.sin(angle), sp.cos(angle)
    return dict(zip(_CIRCULAR, (s, c, s / c, 1 / c, 1 / s, c / s), strict=True))[call.func]


def _taylor_bounds(x: sp.Symbol, s: sp.Symbol, c: sp.Symbol) -> list[sp.Expr]:
    """Return polynomials that are never negative if s = sin x and c = cos x - 1.

    The partial sums of x·sin x and of cos x lie above and below them in turn, for all x.
    """
    facts = [x**2 - s**2]
    sine = cosine = sp.S.Zero
    for k in range(_TAYLOR_TERMS):
        sign = (-1) ** k
        sine += sign * x ** (2 * k + 1) / sp.factorial(2 * k + 1)
        cosine += -sign * x ** (2 * k + 2) / sp.factorial(2 * k + 2)
        facts += [sp.expand(sign * x * (sine - s)), sign * (c - cosine)]
    return facts
