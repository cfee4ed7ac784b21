"""Our interior-point method: a homogeneous embedding, Nesterov-Todd scaling, Schur complements."""

from sosfw.solvers.ipm.method import run

__all__ = ["run"]
