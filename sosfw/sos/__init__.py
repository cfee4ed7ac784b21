"""SOS programs: Gram matrices, domains, bounds, moments and minimisers."""

from sosfw.sos.integration import integrate
from sosfw.sos.minimizing import maximize, minimize
from sosfw.sos.model import Constraint, psd
from sosfw.sos.problem import Problem
from sosfw.sos.program import Program
from sosfw.sos.questions import certify, is_sos, lower_bound, tighten
from sosfw.sos.results.bound import Bound
from sosfw.sos.results.certificate import Certificate
from sosfw.sos.results.solution import Solution

__all__ = [
    "Bound",
    "Certificate",
    "Constraint",
    "Problem",
    "Program",
    "Solution",
    "certify",
    "integrate",
    "is_sos",
    "lower_bound",
    "maximize",
    "minimize",
    "psd",
    "tighten",
]
