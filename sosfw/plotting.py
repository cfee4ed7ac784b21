"""Pictures of regions of attraction, barriers and Gram matrices. These need matplotlib."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import sympy as sp

from sosfw.arguments import whole
from sosfw.control import Barrier, Controller, Region
from sosfw.control.results import grounds_of
from sosfw.control.safety import sampling as safety
from sosfw.control.sampling import simulation
from sosfw.control.sampling.functions import evaluated
from sosfw.control.sampling.geometry import Body
from sosfw.control.system import Dynamics
from sosfw.errors import Error, ModelError
from sosfw.polynomials import symbols
from sosfw.sos import Bound, Certificate

_GRID = 301
_MOST_LABELS = 36
_WINDOWS: WeakKeyDictionary[Any, list[Any]] = WeakKeyDictionary()  # of the pictures on some axes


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
    system, V, *_ = grounds_of(region)
    body, n = Body(system, V, region.level), len(system.states)
    curved = system.is_curved
    project = (project or curved) and n > 2 and math.isfinite(region.level)
    units = np.array(
        [dict(zip(system.x, system.scales, strict=True)).get(x, 1) for x in system.deviations]
    )
    ends = np.outer([-1, 1], units)
    if math.isfinite(region.level):
        ends = np.array(list(region.extent.values())).T - np.array(region.equilibrium, dtype=float)
    ends = (
        ends
        + np.outer([-1, 1], np.where(np.ptp(ends, axis=0) > 0, np.ptp(ends, axis=0), units)) / 4
    )
    view = _View.of(system, ends, states, at or {}, np.zeros(n), project)
    ax = _axes(ax)
    if portrait and not project:
        view.portrait(ax)
    room = body.shadow(view.places, view.points) if project else body.room(view.points[..., :n])
    view.fill(ax, room, color, label)
    if project or not view.points[..., :n][..., np.delete(np.arange(n), view.places)].any():
        ax.plot(*[*view.origin[view.places], 0][:2], "o", color="black", markersize=4, zorder=4)
    default = 8 * (portrait and (n == 2 or project) and math.isfinite(region.level))
    view.follow(ax, default if trajectories is None else trajectories, body.edge)
    return view.finish(ax)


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
    system, _, _, _, sets = grounds_of(barrier)
    hull, n = safety.window(system, sets), len(system.x)
    some = safety.starts(system, sets, 64)[:, :n]
    some = some if len(some) else hull
    grid = 10 ** np.floor(np.log10(np.ptp(some, axis=0) / 2 + 1e-9))
    middle = np.round(some.mean(axis=0) / grid) * grid + 0.0
    ends, domain = (
        hull + np.outer([-1, 1], np.ptp(hull, axis=0)) / 2,
        safety.box(system, system.domain),
    )
    ends = np.where(np.abs(domain - ends) < 2 * np.ptp(ends, axis=0), domain, ends)
    view, ax = _View.of(system, ends, states, at or {}, middle, False), _axes(ax)
    if portrait:
        view.portrait(ax)
    valid = safety.inside(system, system.domain, view.points)
    B = evaluated([barrier.B], system.states, view.points[..., :n] + view.origin)[..., 0]
    view.fill(ax, np.where(valid >= 0, -B, np.nan), "C0", "B ≤ 0")
    for name, color in (("initial", "C2"), ("unsafe", "C3")):
        room = np.max([safety.inside(system, piece, view.points) for piece in sets[name]], axis=0)
        view.fill(ax, np.minimum(room, valid), color, name, alpha=0.5)

    def starts(count: int) -> np.ndarray:
        return safety.starts(system, sets, count)[:, :n]

    view.follow(ax, 8 * (portrait and n == 2) if trajectories is None else trajectories, starts)
    ax.legend(loc="upper left")
    return view.finish(ax)


def plot_gram(certificate: Certificate | Bound, ax: Any = None) -> Any:
    """Draw a Gram matrix Q with its partition, and return the axes.

    The colour of an entry is Q[i, j] / √(Q[i, i]·Q[j, j]), which lies between -1 and 1 whatever
    the units of the variables. Rows are ordered so that each block of the partition is contiguous.

    Args:
        certificate: A certificate, or a bound that has one.
        ax: The matplotlib axes. By default, those of a new figure.
    """
    found = certificate.certificate if isinstance(certificate, Bound) else certificate
    if found is None and isinstance(certificate, Bound):
        raise ModelError(f"This bound has no Gram matrix. {certificate.message}")
    if not isinstance(found, Certificate):
        raise ModelError(f"plot_gram takes a Certificate or a Bound, not a {type(found).__name__}.")
    if not (size := len(found.gram)):
        raise ModelError("The Gram matrix of this certificate has no rows.")
    groups = found.partition or [list(range(size))]
    order = [row for group in groups for row in group]
    diagonal = found.gram.diagonal()
    roots = np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    ax = _axes(ax)
    scaled = (found.gram / np.outer(roots, roots))[np.ix_(order, order)]
    image = ax.imshow(scaled, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label=r"$Q_{ij} / \sqrt{Q_{ii} Q_{jj}}$")
    for edge in np.cumsum([len(group) for group in groups])[:-1] - 0.5:
        ax.axhline(edge, color="black", linewidth=0.8)
        ax.axvline(edge, color="black", linewidth=0.8)
    if size <= _MOST_LABELS:
        names = [_row_name(found.basis, row) for row in order]
        ax.set_xticks(range(size), names, rotation=90, fontsize="small")
        ax.set_yticks(range(size), names, fontsize="small")
    cone = str(found.cone)
    ax.set_title(f"Gram matrix in {cone if len(cone) <= 40 else type(found.cone).__name__}")
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise Error("Plots need matplotlib. Install it, or sosfw's extra named plot.") from None
    return pyplot.subplots(layout="constrained")[1]


@dataclass(frozen=True, eq=False)
class _View:
    """One or two states, with the others and the parameters fixed. All numbers are deviations.

    Attributes:
        ends: The least and the greatest value of each state in the picture, as two rows.
        places: Those of the states that are shown.
        fixed: The values of all states and parameters, but for those.
    """

    system: Dynamics
    ends: np.ndarray
    places: list[int]
    fixed: np.ndarray
    project: bool

    @staticmethod
    def of(
        system: Dynamics, ends: np.ndarray, states: Any, at: Any, middle: np.ndarray, project: bool
    ) -> "_View":
        shown = system.states[:2] if states is None else symbols.checked(states, "states")
        if len(shown) != min(len(system.states), 2) or not set(shown) <= set(system.states):
            raise ModelError(f"states must name two of {list(system.states)}, not {list(shown)}.")
        listed, fixed = system.states + system.parameters, np.r_[middle, system.corners[0]]
        origin = np.pad(np.array(system.equilibrium, dtype=float), (0, len(system.parameters)))
        free = system.parameters if project else [x for x in listed if x not in shown]
        for symbol, value in at.items():
            if symbol not in free:
                raise ModelError(f"at= can set only {list(free)}, not {symbol}.")
            fixed[listed.index(symbol)] = float(value) - origin[listed.index(symbol)]
        return _View(system, ends, list(map(system.states.index, shown)), fixed, project)

    @property
    def origin(self) -> np.ndarray:
        return np.array(self.system.equilibrium, dtype=float)

    @cached_property
    def lines(self) -> list[np.ndarray]:
        """The grid's values of each state that is shown, in the user's terms."""
        return [
            self.origin[j] + np.linspace(self.ends[0, j], self.ends[1, j], _GRID)
            for j in self.places
        ]

    @cached_property
    def points(self) -> np.ndarray:
        found = np.tile(self.fixed, (*[_GRID] * len(self.places), 1))
        found[..., self.places] = np.stack(np.meshgrid(*self.lines), -1) - self.origin[self.places]
        return found

    def portrait(self, ax: Any) -> None:
        count = len(self.system.fields)
        for k in range(count):
            grey = str(0.7 + 0.2 * k / count)
            motion = simulation.motion(self.system, self.points, k)[..., self.places]
            parts = np.ma.masked_invalid(np.moveaxis(motion, -1, 0))
            if len(self.places) == 1:
                ax.plot(*self.lines, *parts, color="0.4")
                ax.axhline(0, color="0.7", linewidth=0.6)
            elif self.system.discrete:
                (x, y), (u, v), every = self.lines, parts, np.s_[10::20]
                length = np.ma.masked_equal(np.hypot(u / np.ptp(x), v / np.ptp(y)), 0)
                arrows = [(part / length / 25)[every, every] for part in (u, v)]
                style = {"angles": "xy", "scale_units": "xy", "scale": 1}
                ax.quiver(x[every], y[every], *arrows, color=grey, **style)
            else:
                ax.streamplot(
                    *self.lines, *parts, color=grey, linewidth=0.6, arrowsize=0.7, zorder=1
                )

    def fill(self, ax: Any, room: np.ndarray, color: Any, label: Any, alpha: float = 0.25) -> None:
        """Shade where `room` is nonnegative."""
        if len(self.places) == 1:
            style = {"alpha": alpha, "color": color, "label": label}
            ax.fill_between(
                *self.lines, 0, 1, where=room >= 0, transform=ax.get_xaxis_transform(), **style
            )
            return
        room = np.ma.masked_invalid(np.clip(room, -1e100, 1e100))
        if (room > 0).any():
            ax.contourf(*self.lines, room, levels=[0, 2e100], colors=[color], alpha=alpha)
        if (room > 0).any() and (room < 0).any():
            ax.contour(*self.lines, room, levels=[0], colors=[color])
        ax.plot([], [], color=color, label=label)

    def follow(self, ax: Any, wanted: Any, chosen: Any) -> None:
        """Draw trajectories from given starts, or from so many that `chosen` picks."""
        n = len(self.system.states)
        if np.ndim(wanted):
            starts = np.atleast_2d(np.array(wanted, dtype=float))
            if starts.shape[1:] != (n,):
                raise ModelError(f"trajectories must have a row of {n} states for each start.")
            starts = starts - self.origin
        else:
            starts = chosen(wanted) if whole(wanted, "trajectories") else np.zeros((0, n))
        if not len(starts) or len(self.places) == 1:
            return
        starts = np.c_[starts, np.tile(self.fixed[n:], (len(starts), 1))]
        for path in simulation.trajectories(self.system, starts, np.ptp(self.ends, axis=0) / 2):
            x, y = (path[:, :n] + self.origin)[:, self.places].T
            style = {"marker": ".", "markevery": 1 if self.system.discrete else [0]}
            ax.plot(x, y, color="0.2", linewidth=0.8, scalex=False, scaley=False, **style)

    def finish(self, ax: Any) -> Any:
        """Label the axes, and widen them to take in this picture and any earlier one."""
        system, listed = self.system, self.system.states + self.system.parameters
        names = [_typeset(system.states[j]) for j in self.places]
        ax.set_xlabel(names[0], usetex=False)
        ax.set_ylabel(names[1] if len(names) == 2 else f"change of {names[0]}", usetex=False)
        if len(names) == 2:
            windows = _WINDOWS.setdefault(ax, [])
            windows.append([line[[0, -1]] for line in self.lines])
            (left, bottom), (right, top) = (
                np.min(windows, axis=(0, 2)),
                np.max(windows, axis=(0, 2)),
            )
            ax.axis([left, right, bottom, top])
        values = self.fixed + np.pad(self.origin, (0, len(system.parameters)))
        hidden = range(len(system.states) * self.project, len(listed))
        fixed = [f"{_typeset(listed[j])} = {values[j]:g}" for j in hidden if j not in self.places]
        title = ["projection"] * self.project
        title += ["at " + ", ".join(fixed if len(fixed) <= 5 else [*fixed[:4], "…"])] * bool(fixed)
        if title:
            ax.set_title(", ".join(title), usetex=False)
        return ax


def _typeset(expr: sp.Expr) -> str:
    """As mathematics if every name is an ordinary one, and otherwise as text."""
    from matplotlib.mathtext import MathTextParser

    if all(
        re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", x.name) for x in expr.free_symbols
    ):
        with suppress(ValueError):
            MathTextParser("path").parse(text := f"${sp.latex(expr)}$")
            return text
    return str(expr).replace("$", r"\$")


def _row_name(basis: Any, row: int) -> str:
    """A monomial; for a matrix, after the row that it belongs to."""
    if isinstance(basis, list):
        return _typeset(basis[row])
    column, monomial = next((j, m) for j, m in enumerate(basis[row, :]) if m != 0)
    return f"{column}: {_typeset(monomial)}"
