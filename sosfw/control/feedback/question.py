"""`stabilize`: its arguments, and the growth of a region from the regulator."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from sosfw.arguments import whole
from sosfw.cones import Cone, as_cone
from sosfw.control.attempts import timed
from sosfw.control.decimals import in_decimals
from sosfw.control.feedback.regulator import regulator
from sosfw.control.gate import gated
from sosfw.control.region.growth import Design, Objective
from sosfw.control.region.question import require_even
from sosfw.control.region.search import RegionSearch
from sosfw.control.region.start import first_function
from sosfw.control.region.sublevels import Sublevels
from sosfw.control.results import Controller, Region, grounds_of, with_grounds
from sosfw.control.system import Dynamics, checks
from sosfw.control.system.expressions import is_rational, nonnegative, rational, scalar
from sosfw.control.system.fields import in_polynomials
from sosfw.control.system.given import Given
from sosfw.control.system.reading import Written
from sosfw.errors import ModelError
from sosfw.polynomials import symbols
from sosfw.progress import Progress
from sosfw.solvers import Settings


@gated
@timed
def stabilize(
    dynamics: Any,
    states: Any,
    inputs: Any,
    degree: int = 1,
    limits: Mapping[sp.Symbol, Any] | None = None,
    *,
    V_degree: int = 2,
    Q: Any = None,
    R: Any = None,
    where: Any = None,
    equilibrium: Any = None,
    discrete: bool = False,
    cone: Cone | None = None,
    solver: str = "auto",
    tol: float | None = None,
    time_limit: float | None = 60,
    verbose: bool | None = None,
) -> Controller:
    """Find a feedback u = k(x) for x' = f(x, u), with as large a region of attraction as it can.

    It starts from the linear-quadratic regulator, and improves k and V together. The region is
    never smaller than that of the regulator's cost. Only its volume is optimised, so the loop may
    settle up to about twenty times more slowly than the regulator's.

    Args:
        dynamics: f, as for `lyapunov`.
        states: The symbols x.
        inputs: The symbols u.
        degree: The degree of the feedback.
        limits: `{u: (low, high)}`. No input passes its limits in the region. None is no limit.
        V_degree: The degree of V.
        Q: The regulator's weights on the states, as a matrix or its diagonal. The default is 1.
        R: Its weights on the inputs, likewise.
        where: As for `region_of_attraction`, but with no equalities.
        equilibrium: As for `lyapunov`. As a dict, it may give the inputs at rest too. Otherwise
            they are solved for.
        discrete: Read the dynamics as x⁺ = f(x, u).
        cone: The cone of the Gram matrices. The default is `PSD()`.
        solver: As for `certify`, like `tol`.
        time_limit: Seconds, after which the best feedback certified so far is returned.
        verbose: As for `region_of_attraction`.

    Raises:
        NoCertificate: If no feedback stabilises the linearisation, or no region was certified.
    """
    settings = Settings.start(solver, tol, time_limit, False)
    cone = as_cone(cone)
    degree = whole(degree, "degree", 1)
    require_even(V_degree, "V_degree")
    states = symbols.checked(states, "states")
    inputs = _inputs(inputs, states)
    written = Written.read(dynamics, states, [where, *_limits(limits, inputs)], discrete, inputs)
    resting = written.resting(equilibrium)
    system = _open_loop(resting.system)
    start = regulator(system, Q, R)
    with Progress(verbose) as progress:
        goal = Objective(system, cone, feedback_degree=degree)
        region, design = _largest_region(goal, start, V_degree, settings, progress)
    laws = zip(inputs, resting.point[len(states) :], design.feedback.values(), strict=True)
    exact = {u: rational(at_rest) + law for u, at_rest, law in laws}
    shown = {u: in_decimals(grounds_of(region).system, law) for u, law in exact.items()}
    return Controller(shown, with_grounds(region, sets={"feedback": exact}))


def _largest_region(
    goal: Objective, start: Design, degree: int, settings: Settings, progress: Progress
) -> tuple[Region, Design]:
    """Return the whole space if the start attracts it, or else the best region grown from it."""
    search = RegionSearch(goal, settings, progress)
    loop = checks.checked(goal.system.closed(start.feedback))
    sets = Sublevels(loop, start.V, goal.cone)
    if not sets.ceiling > 0:  # The regulator's cost is for the mean system, and may fail another.
        start = replace(start, V=first_function(loop, 2, goal.cone, settings))
        sets = Sublevels(loop, start.V, goal.cone)
    search.begin(sets, Given(start.V), 2)
    if whole_space := search.everywhere(degree):
        return whole_space, start
    return search.grown(start, degree)


def _inputs(inputs: Any, states: tuple[sp.Symbol, ...]) -> tuple[sp.Symbol, ...]:
    inputs = symbols.checked(inputs, "inputs")
    for u in set(states) & set(inputs):
        raise ModelError(f"{u} is listed both as a state and as an input.")
    if not inputs:
        raise ModelError("inputs must list at least one symbol.")
    return inputs


def _open_loop(system: Dynamics) -> Dynamics:
    """Return the system in polynomials, if `stabilize` can take its relations."""
    if system.equalities or any(g.has(*system.inputs) for g in system.walls):
        raise ModelError(
            "stabilize takes no equalities, and each input must rest strictly within its limits."
        )
    if not all(map(is_rational, system.inequalities + system.walls)):
        raise ModelError("where= must be polynomial.")
    return checks.signed(in_polynomials(system))


def _limits(limits: Any, inputs: tuple[sp.Symbol, ...]) -> list[Any]:
    """Return the argument `limits=` as relations."""
    if not isinstance(limits, Mapping | None):
        raise ModelError(f"limits must be a dict such as {{{inputs[0]}: (-1, 1)}}, not {limits!r}.")
    relations = []
    for u, ends in (limits or {}).items():
        if u not in inputs:
            raise ModelError(f"limits has {u}, which is not an input. For a state, use where=.")
        low, high = _ends(u, ends)
        if low.is_finite:
            relations.append(nonnegative(u - low))
        if high.is_finite:
            relations.append(nonnegative(high - u))
    return relations


def _ends(u: sp.Symbol, ends: Any) -> tuple[sp.Expr, sp.Expr]:
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise ModelError(f"The limits of {u} must be a pair (low, high), not {ends!r}.")
    low, high = ends
    low = scalar(-math.inf if low is None else low)
    high = scalar(math.inf if high is None else high)
    if not (low.is_comparable and high.is_comparable and low < high):
        raise ModelError(f"The limits of {u} must be two numbers in rising order, not {ends!r}.")
    return low, high
