"""`sosfw sdp FILE`: solve or bracket the SDP in an SDPA or SeDuMi file."""

import argparse
import sys
from dataclasses import asdict
from typing import Any

from sosfw.arguments import positive
from sosfw.cli import exits
from sosfw.cli.options import CONES, add_solver_options, parse_cone, solver_options
from sosfw.cli.output import print_json
from sosfw.cones import Cone
from sosfw.errors import Status
from sosfw.sdp import SDP, Bracket, SDPSolution


def register(subparsers: Any) -> None:
    """Add the `sdp` command."""
    summary = "solve or bracket the SDP in an SDPA or SeDuMi file"
    parser = subparsers.add_parser("sdp", help=summary, description=f"S{summary[1:]}.")
    parser.add_argument("file", metavar="FILE", help="a .dat-s or .mat file, perhaps gzipped")
    parser.add_argument("--cone", default="psd", help=CONES)
    parser.add_argument("--bracket", action="store_true", help="bound the optimum on both sides")
    parser.add_argument(
        "--tighten", type=float, metavar="SECONDS", help="narrow the bracket for this long"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_solver_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Print the solution or the bracket, and return the exit code."""
    cone = parse_cone(args.cone)
    sdp = SDP.read(args.file)
    result: SDPSolution | Bracket
    if args.tighten is not None:
        result = _tightest(sdp, cone, args)
    elif args.bracket:
        result = sdp.bracket(cone, **solver_options(args))
    else:
        result = sdp.solve(cone, **solver_options(args))
    if args.json:
        print_json(_record(result))
    else:
        print(_text(result))
    return exits.for_status(result.status)


def _tightest(sdp: SDP, cone: Cone, args: argparse.Namespace) -> Bracket:
    """The last bracket of `tighten`. Each is shown on standard error."""
    seconds = positive(args.tighten, "--tighten")
    options = solver_options(args)
    options["time_limit"] = min(seconds, args.time_limit or seconds)
    for count, bracket in enumerate(sdp.tighten(cone, **options), 1):
        print(f"{count:3}  [{bracket.lower:.7g}, {bracket.upper:.7g}]", file=sys.stderr, flush=True)
    return bracket


def _record(result: SDPSolution | Bracket) -> dict[str, Any]:
    """The result, for JSON."""
    record: dict[str, Any] = {"status": result.status, "message": result.message}
    if isinstance(result, SDPSolution):
        value = result.value if result.status == Status.optimal else None
        return record | {"value": value, "stats": asdict(result.stats)}
    inner, outer = _record(result.inner), _record(result.outer)
    bounds = {"value": inner["value"], "lower": result.lower, "upper": result.upper}
    return record | bounds | {"inner": inner, "outer": outer}


def _text(result: SDPSolution | Bracket) -> str:
    """The result, for people."""
    fields: dict[str, Any] = {"status": result.status}
    if isinstance(result, SDPSolution):
        fields |= {"value": f"{result.value:.7g}", "solver": result.stats}
    else:
        fields |= {"lower": f"{result.lower:.7g}", "upper": f"{result.upper:.7g}"}
        fields |= {"inner": result.inner.stats, "outer": result.outer.stats}
    return "".join(f"{name:8}{value}\n" for name, value in fields.items()) + result.message
