"""Sum-of-squares programming with block factor-width-two cones."""

from sosfw import examples
from sosfw.cones import DD, FW, FW2, PSD, BlockFW2, Cone, Decomposition
from sosfw.errors import Error, ModelError, NoCertificate, Status, TooLarge, Undecided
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
    "ModelError",
    "NoCertificate",
    "Outcome",
    "PSD",
    "Program",
    "Proof",
    "SDP",
    "SDPSolution",
    "Solution",
    "Stats",
    "Status",
    "TooLarge",
    "Undecided",
    "certify",
    "cvxpy_constraints",
    "decompose",
    "examples",
    "in_cone",
    "is_sos",
    "lower_bound",
    "monomials",
    "prove",
    "sweep",
    "tighten",
]
