"""Matrix variables in a cone, plain SDPs and their files."""

from sosfw.sdp.constraints import cvxpy_constraints
from sosfw.sdp.membership import decompose, in_cone
from sosfw.sdp.problem import SDP
from sosfw.sdp.results import Bracket, SDPSolution

__all__ = ["SDP", "Bracket", "SDPSolution", "cvxpy_constraints", "decompose", "in_cone"]
