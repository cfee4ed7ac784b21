"""Lyapunov functions, regions of attraction, barriers and feedback, as ordinary SOS programs."""

from sosfw.control import proving  # noqa: F401  It teaches `prove` these results.
from sosfw.control.bisection import Bisection, bisect
from sosfw.control.feedback.question import stabilize
from sosfw.control.region.question import region_of_attraction
from sosfw.control.results import Barrier, Controller, Lyapunov, Region
from sosfw.control.safety.question import barrier
from sosfw.control.stability.question import lie_derivative, lyapunov

__all__ = [
    "Barrier",
    "Bisection",
    "Controller",
    "Lyapunov",
    "Region",
    "barrier",
    "bisect",
    "lie_derivative",
    "lyapunov",
    "region_of_attraction",
    "stabilize",
]
