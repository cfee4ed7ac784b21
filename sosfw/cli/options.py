"""The options that the subcommands share: the cone and the solver."""

import argparse
from typing import Any

from sosfw.cones import DD, FW, FW2, PSD, BlockFW2, Cone
from sosfw.errors import ModelError

CONES = "psd, fw2, dd, fw:K, block:P (P blocks), block:auto, or block:auto:K (PSD blocks up to K)"
# The most digits of a number in --cone.
_MAX_DIGITS = 9


def parse_cone(text: str) -> Cone:
    """The cone that --cone names."""
    match text.strip().lower().split(":"):
        case ["psd"]:
            return PSD()
        case ["fw2"]:
            return FW2()
        case ["dd"]:
            return DD()
        case ["block", "auto"]:
            return BlockFW2()
        case ["block", "auto", size] if _is_count(size):
            return BlockFW2(max_size=int(size))
        case ["block", blocks] if _is_count(blocks):
            return BlockFW2(blocks=int(blocks))
        case ["fw", width] if _is_count(width):
            return FW(int(width))
    raise ModelError(f"--cone must be {CONES}; not {text!r}.")


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `solver_options` reads."""
    parser.add_argument("--solver", default="auto", help="auto, ipm, clarabel, scs or cvxpy:NAME")
    parser.add_argument("--tol", type=float, help="the relative tolerance of the check (1e-6)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop after this long")
    parser.add_argument("--verbose", action="store_true", default=None, help="log each iteration")


def solver_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that every solve takes."""
    return {name: getattr(args, name) for name in ("solver", "tol", "time_limit", "verbose")}


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) <= _MAX_DIGITS
