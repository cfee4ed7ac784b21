"""Sum-of-squares programming with block factor-width-two cones."""

from sosfw import examples
from sosfw.cones import DD, FW, FW2, PSD, BlockFW2, Cone, Decomposition
from sosfw.control import Bisection, Lyapunov, Region, bisect, lyapunov, region_of_attraction
from sosfw.errors import Error, ModelError, NoCertificate, Status, TooLarge, Undecided
from sosfw.plotting import plot_gram, plot_region
from sosfw.polynomials import monomials
from sosfw.proofs import Proof, prove
from sosfw.sdp import SDP, Bracket, SDPSolution, cvxpy_constraints, decompose, in_cone
from sosfw.solvers import Stats
from sosfw.sos import (
    Bound,
    Certificate,
    Constraint,
    Program,
    Solution,
    certify,
    is_sos,
    lower_bound,
    tighten,
)
from sosfw.sweeps import Outcome, sweep

__all__ = [
    "Bisection",
    "BlockFW2",
    "Bound",
    "Bracket",
    "Certificate",
    "Cone",
    "Constraint",
    "DD",
    "Decomposition",
    "Error",
    "FW",
    "FW2",
    "Lyapunov",
    "ModelError",
    "NoCertificate",
    "Outcome",
    "PSD",
    "Program",
    "Proof",
    "Region",
    "SDP",
    "SDPSolution",
    "Solution",
    "Stats",
    "Status",
    "TooLarge",
    "Undecided",
    "bisect",
    "certify",
    "cvxpy_constraints",
    "decompose",
    "examples",
    "in_cone",
    "is_sos",
    "lower_bound",
    "lyapunov",
    "monomials",
    "plot_gram",
    "plot_region",
    "prove",
    "region_of_attraction",
    "sweep",
    "tighten",
]
