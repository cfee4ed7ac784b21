"""Pictures of regions of attraction and of barriers: which part of the space to show, and what."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from sosfw.control import Barrier, Controller, Region
from sosfw.control.results import grounds_of
from sosfw.control.safety import sampling
from sosfw.control.safety.sampling import Sets
from sosfw.control.sampling.functions import evaluated
from sosfw.control.sampling.geometry import Body
from sosfw.control.system import Dynamics
from sosfw.errors import ModelError
from sosfw.plotting.axes import given_or_new
from sosfw.plotting.view import View

_TRAJECTORIES = 8  # that are drawn by default
_REGION_BORDER = 1 / 4  # on each side, as a share of the region's width
_BARRIER_BORDER = 1 / 2  # likewise, around a barrier's sets
_MIDDLE_SAMPLES = 64  # points of each piece of the initial set, whose mean is its middle
_LEAST_HALF_WIDTH = 1e-9  # of the initial set, so that a single point has a logarithm too
_BARRIER_COLOUR = "C0"
_SET_COLOURS = {"initial": "C2", "unsafe": "C3"}
_SET_OPACITY = 0.5


def plot_region(
    region: Region | Controller,
    ax: Any = None,
    *,
    states: Any = None,
    at: Mapping[sp.Symbol, float] | None = None,
    project: bool = False,
    portrait: bool = True,
    trajectories: Any = None,
    color: Any = "C0",
    label: str | None = None,
) -> Any:
    """Draw the certified set over the phase portrait, and return the axes.

    With one state, the set is an interval under the graph of the dynamics. With more than two, the
    picture is a slice, whose arrows show only the motion within it, or else the set's shadow.

    Args:
        region: What `region_of_attraction` or `stabilize` returned.
        ax: The matplotlib axes. By default, those of a new figure.
        states: The two states to show. The default is the first two.
        at: Values of the other states, which default to the equilibrium, and of any parameters.
        project: Draw the shadow of the whole set on the two states, instead of a slice.
        portrait: False draws the set alone, for laying one over another.
        trajectories: How many to draw from the edge of the set, or their starts, one in each row.
            They follow the true dynamics. By default there are 8, except in a slice.
        color: The colour of the set.
        label: Its name in a legend.
    """
    region = region.region if isinstance(region, Controller) else region
    if not isinstance(region, Region):
        raise ModelError(f"plot_region takes a Region, not a {type(region).__name__}.")
    grounds = grounds_of(region)
    system = grounds.system
    body = Body(system, grounds.template, region.level)
    count = len(system.states)
    is_bounded = math.isfinite(region.level)
    # A slice would meet the surface of some equalities in no more than a curve.
    project = (project or system.is_curved) and count > 2 and is_bounded
    view = View.of(system, _region_ends(region), states, at, np.zeros(count), project)
    ax = given_or_new(ax)
    if portrait and not project:
        view.draw_portrait(ax)
    room = body.shadow(view.places, view.points) if project else body.room(view.deviations)
    view.draw_set(ax, room, color, label)
    view.draw_equilibrium(ax)
    if trajectories is None:
        shows_whole_edge = is_bounded and (count == 2 or project)
        trajectories = _TRAJECTORIES if portrait and shows_whole_edge else 0
    view.draw_trajectories(ax, trajectories, body.edge)
    view.finish(ax)
    return ax


def plot_barrier(
    barrier: Barrier,
    ax: Any = None,
    *,
    states: Any = None,
    at: Mapping[sp.Symbol, float] | None = None,
    portrait: bool = True,
    trajectories: Any = None,
) -> Any:
    """Draw the set B ≤ 0 with the initial and the unsafe set, and return the axes.

    With more than two states the picture is a slice, by default through the initial set. The
    arguments are those of `plot_region`, and trajectories start in the initial set.
    """
    if not isinstance(barrier, Barrier):
        raise ModelError(f"plot_barrier takes a Barrier, not a {type(barrier).__name__}.")
    grounds = grounds_of(barrier)
    system, sets = grounds.system, grounds.sets
    view = View.of(system, _barrier_ends(system, sets), states, at, _initial_middle(system, sets))
    ax = given_or_new(ax)
    if portrait:
        view.draw_portrait(ax)
    domain_room = sampling.inside(system, system.domain, view.points)
    B = evaluated([barrier.B], system.states, view.deviations + view.origin)[..., 0]
    view.draw_set(ax, np.where(domain_room >= 0, -B, np.nan), _BARRIER_COLOUR, "B ≤ 0")
    for name, color in _SET_COLOURS.items():
        room = np.max([sampling.inside(system, piece, view.points) for piece in sets[name]], axis=0)
        view.draw_set(ax, np.minimum(room, domain_room), color, name, _SET_OPACITY)
    if trajectories is None:
        trajectories = _TRAJECTORIES if portrait and len(system.x) == 2 else 0
    view.draw_trajectories(ax, trajectories, lambda count: _initial_points(system, sets, count))
    ax.legend(loc="upper left")
    view.finish(ax)
    return ax


def _region_ends(region: Region) -> np.ndarray:
    """Return the least and the greatest deviations to show. The whole space gets natural units."""
    system = grounds_of(region).system
    scales = dict(zip(system.x, system.scales, strict=True))
    units = np.array([scales.get(x, 1) for x in system.deviations])
    if math.isfinite(region.level):
        ends = np.array(list(region.extent.values())).T - np.array(region.equilibrium, dtype=float)
    else:
        ends = np.outer([-1, 1], units)
    widths = np.ptp(ends, axis=0)
    return _widened(ends, _REGION_BORDER * np.where(widths > 0, widths, units))


def _barrier_ends(system: Dynamics, sets: Sets) -> np.ndarray:
    """Return the least and the greatest deviations to show: the domain's, if it ends near."""
    window = sampling.window(system, sets)
    ends = _widened(window, _BARRIER_BORDER * np.ptp(window, axis=0))
    domain_ends = sampling.box(system, system.domain)
    is_near = np.abs(domain_ends - ends) < 2 * np.ptp(ends, axis=0)
    return np.where(is_near, domain_ends, ends)


def _widened(ends: np.ndarray, borders: np.ndarray) -> np.ndarray:
    return ends + np.outer([-1, 1], borders)


def _initial_middle(system: Dynamics, sets: Sets) -> np.ndarray:
    """Return about the middle of the initial set, in round numbers, as the title shows them."""
    points = _initial_points(system, sets, _MIDDLE_SAMPLES)
    if not len(points):
        points = sampling.window(system, sets)
    half_widths = np.ptp(points, axis=0) / 2 + _LEAST_HALF_WIDTH
    steps = 10 ** np.floor(np.log10(half_widths))
    return np.round(points.mean(axis=0) / steps) * steps + 0.0  # The sum turns -0.0 into 0.0.


def _initial_points(system: Dynamics, sets: Sets, count: int) -> np.ndarray:
    """Return up to so many deviations in each piece of the initial set."""
    return sampling.starts(system, sets, count)[:, : len(system.x)]
