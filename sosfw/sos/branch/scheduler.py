"""Which plugin has the next turn."""

import time
from collections import Counter
from dataclasses import dataclass

from sosfw.errors import TooLarge
from sosfw.sos.branch.plugin import HEAD_START, Plugin, Steps, Timing
from sosfw.sos.branch.plugins import PLUGINS
from sosfw.sos.branch.tree import Tree

# A step has paid if it leaves less than this share of the gap.
_PAYING = 0.9
# After so many steps in a row that have not, a plugin's seconds count so many times.
_IDLE_STEPS = 2
_IDLE_PRICE = 2
# Estimates are rough, so a step is begun if its estimate is below so many times the time left.
_OPTIMISM = 2


@dataclass(eq=False)
class _Run:
    """Steps that have begun, and what they have cost and brought."""

    steps: Steps
    expected_seconds: float = 0.0  # of the next step
    spent_seconds: float = 0.0
    idle_steps: int = 0

    @property
    def price(self) -> float:
        """The cheapest run goes next, so they share the time equally, but an idle one gets less."""
        seconds = self.spent_seconds + self.expected_seconds
        return seconds * _IDLE_PRICE if self.idle_steps >= _IDLE_STEPS else seconds


class Scheduler:
    """Runs the plugins on one tree. `turns` counts the yields of each one that has begun."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.turns = Counter[str]()
        self._runs = [_Run(self._opening())]
        self._too_large: TooLarge | None = None

    def step(self) -> bool:
        """Take the cheapest step that fits in the time left. Returns whether there was one.

        Raises:
            TooLarge: If no plugin is left, and none had the memory for a first bound.
        """
        tree = self.tree
        runs = [run for run in self._runs if self._fits(run)]
        if not runs or tree.seems_unbounded():
            return False
        run = min(runs, key=lambda run: run.price)
        start, gap = time.perf_counter(), tree.open_gap
        self._advance(run)
        run.spent_seconds += time.perf_counter() - start
        run.idle_steps = 0 if tree.open_gap < _PAYING * gap else run.idle_steps + 1
        if self._too_large and not self._runs and not tree.has_answer:
            raise self._too_large
        return True

    def _fits(self, run: _Run) -> bool:
        has_time = run.expected_seconds < _OPTIMISM * self.tree.settings.remaining
        return has_time or not self.tree.has_answer

    def _advance(self, run: _Run) -> None:
        try:
            run.expected_seconds = next(run.steps)
        except StopIteration:
            self._runs.remove(run)
        except TooLarge as error:
            self._runs.remove(run)
            self._too_large = error

    def _opening(self) -> Steps:
        """The steps that begin the plugins, timing by timing. They take turns like any others."""
        tree = self.tree
        for plugin in _plugins(Timing.START):
            if plugin.applies(tree):
                self._runs.append(_Run(self._counted(plugin)))
                yield HEAD_START
        if not tree.can_branch:
            return
        tree.drop_redundant_bounds()
        for plugin in _plugins(Timing.ROOT):
            if plugin.applies(tree):
                yield from self._counted(plugin)
        for plugin in _plugins(Timing.TREE):
            if plugin.applies(tree):
                self._runs.append(_Run(self._counted(plugin)))

    def _counted(self, plugin: Plugin) -> Steps:
        self.turns[plugin.name] = 0
        for seconds in plugin.steps(self.tree):
            if seconds is None:
                raise TypeError(f"The plugin {plugin.name} must yield a number of seconds.")
            self.turns[plugin.name] += 1
            yield seconds


def _plugins(timing: Timing) -> list[Plugin]:
    """The plugins of a timing, in the order in which they begin."""
    found = (plugin for plugin in PLUGINS.values() if plugin.timing == timing)
    return sorted(found, key=lambda plugin: -plugin.priority)
