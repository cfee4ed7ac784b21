"""Enlarge a region, by improving V, its multipliers s and any feedback together.

With the level at 1, the condition -V' - s·(1 - V) ≥ 0 has the product s·V in it. Each round solves
its linearisation about the last round's answer, within a trust region (program.py), and rays
measure what that gained (measuring.py). That takes far fewer rounds than fixing s and V in turn.
Nothing here is trusted: the final V is certified afresh.
"""

from sosfw.control.region.growth.design import Design, Objective
from sosfw.control.region.growth.program import multiplier_degree
from sosfw.control.region.growth.stages import grown

__all__ = ["Design", "Objective", "grown", "multiplier_degree"]
