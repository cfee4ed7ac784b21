"""A conic problem as arrays in, a checked answer out."""

from sosfw.solvers.dispatch import Answer, Stats, solve
from sosfw.solvers.problem import ConicProblem, Layout, Stack
from sosfw.solvers.settings import Settings

__all__ = ["Answer", "ConicProblem", "Layout", "Settings", "Stack", "Stats", "solve"]
