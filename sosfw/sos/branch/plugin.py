"""What a plugin of the branch and bound is. Each file in `plugins/` defines one, as `PLUGIN`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from sosfw.sos.branch.tree import Tree

# A plugin's work is a generator. It does one step, and then yields the seconds that it expects the
# next to take, or 0 for a short one. At each `yield` another plugin may have a turn.
Steps = Iterator[float]

# The seconds that a plugin with the timing START has to itself. It is also what counts as cheap.
HEAD_START = 0.3


class Timing(Enum):
    """When a plugin begins. A matrix f cannot be branched on, so only START comes for it."""

    START = auto()  # first, with a head start; then it shares the time with all that follow
    ROOT = auto()  # before any split, one after another, each until it ends
    TREE = auto()  # after those, all sharing the time


@dataclass(frozen=True)
class Plugin:
    """A way to raise the bound, or to find a better point.

    Attributes:
        name: What `stats.plugins` calls it. It is the name of its file.
        priority: Among the plugins of one timing, the highest begins first.
        steps: Its work, which it does through the methods of the tree. It need not end: it is
            dropped once the gap is closed or the time is up.
        applies: Whether it is to run at all. This is asked once, when it would begin.
    """

    name: str
    timing: Timing
    priority: int
    steps: Callable[[Tree], Steps]
    applies: Callable[[Tree], bool] = lambda tree: True
