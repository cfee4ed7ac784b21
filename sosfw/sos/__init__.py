"""SOS programs: Gram matrices, domains, bounds, moments and minimisers."""

from sosfw.sos.bound import Bound, lower_bound
from sosfw.sos.certificate import Certificate
from sosfw.sos.constraint import Constraint
from sosfw.sos.program import Program
from sosfw.sos.questions import certify, is_sos
from sosfw.sos.solution import Solution
from sosfw.sos.tightening import tighten

__all__ = [
    "Bound",
    "Certificate",
    "Constraint",
    "Program",
    "Solution",
    "certify",
    "is_sos",
    "lower_bound",
    "tighten",
]
