"""A window on one or two states of a system, and what can be drawn in it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sosfw.arguments import whole
from sosfw.control.sampling import simulation
from sosfw.control.system import Dynamics
from sosfw.errors import ModelError
from sosfw.plotting.axes import typeset
from sosfw.polynomials import symbols

_GRID = 301  # points along each state
_HUGE = 1e100  # values are clipped to this, so that one contour level lies above them all
_MOST_FIXED_VALUES = 5  # in a title

_FIRST_GREY = 0.7  # of the first field
_GREY_RANGE = 0.2  # by up to which the others are lighter
_ARROW_LINES = np.s_[10::20]  # of the grid, at which a map's arrows stand
_ARROWS_ACROSS = 25  # so many arrows in a row would span the window
_SET_OPACITY = 0.25

_GRAPH_STYLE = {"color": "0.4"}
_ZERO_LINE_STYLE = {"color": "0.7", "linewidth": 0.6}
_ARROW_STYLE = {"angles": "xy", "scale_units": "xy", "scale": 1}
_STREAMLINE_STYLE = {"linewidth": 0.6, "arrowsize": 0.7, "zorder": 1}
_EQUILIBRIUM_STYLE = {"color": "black", "markersize": 4, "zorder": 4}
_TRAJECTORY_STYLE = {"color": "0.2", "linewidth": 0.8, "marker": "."}

# For some axes, the ends of each picture that has been drawn on them.
_WINDOWS: WeakKeyDictionary[Any, list[Any]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class View:
    """One or two states, with the others and the parameters fixed. All numbers are deviations.

    Attributes:
        ends: The least and the greatest value of each state in the picture, as two rows.
        places: Those of the states that are shown.
        fixed: The values of all states and parameters. Those of the shown states are not used.
        is_projection: Whether the picture is a shadow, in which no state is fixed.
    """

    system: Dynamics
    ends: np.ndarray
    places: list[int]
    fixed: np.ndarray
    is_projection: bool

    @staticmethod
    def of(
        system: Dynamics,
        ends: np.ndarray,
        states: Any,
        at: Any,
        middle: np.ndarray,
        is_projection: bool = False,
    ) -> "View":
        """Return the view that the user's `states=` and `at=` ask for.

        Args:
            middle: The deviations of the states that `at` does not set.
        """
        shown = system.states[:2] if states is None else symbols.checked(states, "states")
        if len(shown) != min(len(system.states), 2) or not set(shown) <= set(system.states):
            raise ModelError(f"states must name two of {list(system.states)}, not {list(shown)}.")
        names = system.states + system.parameters
        settable = system.parameters if is_projection else [x for x in names if x not in shown]
        fixed = np.r_[middle, system.corners[0]]
        origin = _origin_with_parameters(system)
        for symbol, value in (at or {}).items():
            if symbol not in settable:
                raise ModelError(f"at= can set only {list(settable)}, not {symbol}.")
            place = names.index(symbol)
            fixed[place] = float(value) - origin[place]
        return View(system, ends, list(map(system.states.index, shown)), fixed, is_projection)

    @property
    def origin(self) -> np.ndarray:
        """The states at which the deviations are 0."""
        return np.array(self.system.equilibrium, dtype=float)

    @cached_property
    def points(self) -> np.ndarray:
        """The grid, with the deviations of all states and then the parameters on its last axis."""
        shape = [_GRID] * len(self.places)
        points = np.tile(self.fixed, (*shape, 1))
        in_states = np.stack(np.meshgrid(*self._lines), axis=-1)
        points[..., self.places] = in_states - self.origin[self.places]
        return points

    @property
    def deviations(self) -> np.ndarray:
        """The grid, without the parameters."""
        return self.points[..., : len(self.system.states)]

    def draw_portrait(self, ax: Any) -> None:
        """Draw each field: as a graph in one state, and else by arrows or streamlines."""
        count = len(self.system.fields)
        for index in range(count):
            grey = str(_FIRST_GREY + _GREY_RANGE * index / count)
            motion = simulation.motion(self.system, self.points, index)[..., self.places]
            components = np.ma.masked_invalid(np.moveaxis(motion, -1, 0))
            if self._is_line:
                ax.plot(*self._lines, *components, **_GRAPH_STYLE)
                ax.axhline(0, **_ZERO_LINE_STYLE)
            elif self.system.discrete:
                self._draw_arrows(ax, components, grey)
            else:
                ax.streamplot(*self._lines, *components, color=grey, **_STREAMLINE_STYLE)

    def draw_set(
        self, ax: Any, room: np.ndarray, color: Any, label: Any, alpha: float = _SET_OPACITY
    ) -> None:
        """Shade the points of the grid at which `room` is nonnegative."""
        if self._is_line:
            full_height = ax.get_xaxis_transform()
            style = {"alpha": alpha, "color": color, "label": label}
            ax.fill_between(*self._lines, 0, 1, where=room >= 0, transform=full_height, **style)
            return
        room = np.ma.masked_invalid(np.clip(room, -_HUGE, _HUGE))
        if (room > 0).any():
            ax.contourf(*self._lines, room, levels=[0, 2 * _HUGE], colors=[color], alpha=alpha)
            if (room < 0).any():
                ax.contour(*self._lines, room, levels=[0], colors=[color])
        ax.plot([], [], color=color, label=label)  # A contour has no entry in a legend.

    def draw_equilibrium(self, ax: Any) -> None:
        """Mark it, unless the picture is a slice that misses it."""
        hidden = np.delete(self.fixed[: len(self.system.states)], self.places)
        if not self.is_projection and hidden.any():
            return
        across = self.origin[self.places[0]]
        up = 0 if self._is_line else self.origin[self.places[1]]
        ax.plot(across, up, "o", **_EQUILIBRIUM_STYLE)

    def draw_trajectories(self, ax: Any, wanted: Any, choose: Callable[[int], np.ndarray]) -> None:
        """Draw those that the user's `trajectories=` asks for.

        Args:
            wanted: Their starts, or how many there are.
            choose: Returns so many starts, as deviations.
        """
        starts = self._starts(wanted, choose)
        if not len(starts) or self._is_line:
            return
        count = len(self.system.states)
        starts = np.c_[starts, np.tile(self.fixed[count:], (len(starts), 1))]
        marked = 1 if self.system.discrete else [0]  # every step, or only the start
        for path in simulation.trajectories(self.system, starts, np.ptp(self.ends, axis=0) / 2):
            x, y = (path[:, :count] + self.origin)[:, self.places].T
            ax.plot(x, y, scalex=False, scaley=False, markevery=marked, **_TRAJECTORY_STYLE)

    def finish(self, ax: Any) -> None:
        """Label the axes, and widen them to take in this picture and any earlier one."""
        names = [typeset(self.system.states[j]) for j in self.places]
        ax.set_xlabel(names[0], usetex=False)
        if self._is_line:
            ax.set_ylabel(f"change of {names[0]}", usetex=False)
        else:
            ax.set_ylabel(names[1], usetex=False)
            self._widen(ax)
        if title := self._title():
            ax.set_title(title, usetex=False)

    @property
    def _is_line(self) -> bool:
        return len(self.places) == 1

    @cached_property
    def _lines(self) -> list[np.ndarray]:
        """The grid's values of each state that is shown. These are not deviations."""
        low, high = self.ends
        return [self.origin[j] + np.linspace(low[j], high[j], _GRID) for j in self.places]

    def _draw_arrows(self, ax: Any, components: np.ndarray, grey: str) -> None:
        """Draw the direction of a map's step, by arrows that all look equally long."""
        x, y = self._lines
        along_x, along_y = components[:, _ARROW_LINES, _ARROW_LINES]
        lengths = np.ma.masked_equal(np.hypot(along_x / np.ptp(x), along_y / np.ptp(y)), 0)
        arrows = [along / lengths / _ARROWS_ACROSS for along in (along_x, along_y)]
        ax.quiver(x[_ARROW_LINES], y[_ARROW_LINES], *arrows, color=grey, **_ARROW_STYLE)

    def _starts(self, wanted: Any, choose: Callable[[int], np.ndarray]) -> np.ndarray:
        count = len(self.system.states)
        if np.ndim(wanted) == 0:
            return choose(wanted) if whole(wanted, "trajectories") else np.zeros((0, count))
        starts = np.atleast_2d(np.array(wanted, dtype=float))
        if starts.shape[1:] != (count,):
            raise ModelError(f"trajectories must have a row of {count} states for each start.")
        return starts - self.origin

    def _widen(self, ax: Any) -> None:
        windows = _WINDOWS.setdefault(ax, [])
        windows.append([line[[0, -1]] for line in self._lines])
        left, bottom = np.min(windows, axis=(0, 2))
        right, top = np.max(windows, axis=(0, 2))
        ax.axis([left, right, bottom, top])

    def _title(self) -> str:
        """Return what is fixed, and whether this is a projection, as text. It may be empty."""
        system = self.system
        names = system.states + system.parameters
        values = self.fixed + _origin_with_parameters(system)
        first_fixed = len(system.states) if self.is_projection else 0
        places = [j for j in range(first_fixed, len(names)) if j not in self.places]
        fixed = [f"{typeset(names[j])} = {values[j]:g}" for j in places]
        if len(fixed) > _MOST_FIXED_VALUES:
            fixed = [*fixed[: _MOST_FIXED_VALUES - 1], "…"]
        parts = ["projection"] if self.is_projection else []
        if fixed:
            parts.append("at " + ", ".join(fixed))
        return ", ".join(parts)


def _origin_with_parameters(system: Dynamics) -> np.ndarray:
    """Return the equilibrium, followed by a 0 for each parameter."""
    return np.pad(np.array(system.equilibrium, dtype=float), (0, len(system.parameters)))
