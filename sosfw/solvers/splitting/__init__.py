"""Douglas-Rachford splitting: it alternates two projections, and forms no Schur complement."""

from sosfw.solvers.splitting.budget import block_seconds, step_seconds
from sosfw.solvers.splitting.method import run
from sosfw.solvers.splitting.slack import head_rows
from sosfw.solvers.splitting.walk import Guide

__all__ = ["Guide", "block_seconds", "head_rows", "run", "step_seconds"]
