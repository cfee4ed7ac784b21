"""`sosfw bound`: a lower bound on a polynomial."""

import argparse
import math
import sys
from dataclasses import asdict
from typing import Any

from sosfw.arguments import positive
from sosfw.cli import echo, exits, options
from sosfw.cli.output import print_json
from sosfw.cli.parsing import parse_problem
from sosfw.proofs import prove
from sosfw.sos import Bound, lower_bound, tighten


def register(subparsers: Any) -> None:
    """Add the `bound` command."""
    parser = subparsers.add_parser(
        "bound",
        help="a lower bound on a polynomial",
        description='Example: sosfw bound "x^4 + y^4 - 3xy" --where "x^2 + y^2 <= 1"',
    )
    parser.add_argument("expression", help="the polynomial, such as 'x^4 - 3x^2y + 1/2'")
    parser.add_argument("--cone", default="psd", help=options.CONES)
    parser.add_argument(
        "--where", action="append", default=[], metavar="RELATIONS", help="such as '-1 <= x <= 1'"
    )
    parser.add_argument("--degree", type=int, help="the degree of the whole certificate")
    parser.add_argument("--sparse", action="store_true", help="use correlative sparsity")
    parser.add_argument(
        "--tighten",
        type=float,
        metavar="SECONDS",
        help="grow the basis for this long; Ctrl-C keeps the best",
    )
    parser.add_argument("--prove", metavar="FILE", help="write an exact proof of the bound")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options.add_solver_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Print the problem as it was read and its bound, and return the exit code."""
    f, where = parse_problem(args.expression, args.where)
    read = echo.echo(f, where)
    if not args.json:
        print(echo.lines(read), flush=True)
    question = {
        "where": where,
        "degree": args.degree,
        "cone": options.parse_cone(args.cone),
        "sparse": args.sparse,
        **options.solver_options(args),
    }
    bound = lower_bound(f, **question) if args.tighten is None else _tightened(f, question, args)
    report(bound, read, args)
    return exits.for_status(bound.status)


def report(bound: Bound, read: dict[str, Any], args: argparse.Namespace) -> None:
    """Print the bound, and save its proof if that was asked for. `read` describes the problem."""
    if args.json:
        record = {"read": read} | _record(bound)
        if args.prove:
            record["proved"] = _save_proof(bound, args.prove)
        print_json(record)
        return
    print(bound, flush=True)
    if args.prove:
        proved = _save_proof(bound, args.prove)
        print(f"Proved the bound {proved}, and saved the proof as {args.prove}")


def _tightened(f: Any, question: dict[str, Any], args: argparse.Namespace) -> Bound:
    """The last bound of `tighten`, or the last before Ctrl-C. Each is shown on standard error."""
    seconds = min(positive(args.tighten, "--tighten"), args.time_limit or math.inf)
    question = question | {"time_limit": seconds}
    best = None
    try:
        for best in tighten(f, **question):
            print(
                f"{best.stats.seconds:7.1f} s  bound {best.value:<14.8g} gap {best.gap:<9.2g} "
                f"{best.stats.equalities:,} equalities",
                file=sys.stderr,
                flush=True,
            )
    except KeyboardInterrupt:
        if best is None:
            raise
    assert best is not None  # `tighten` yields at least once.
    return best


def _save_proof(bound: Bound, path: str) -> str:
    """Write an exact proof, and return the bound that it proves."""
    proof = prove(bound)
    proof.save(path)
    return str(proof.bound)


def _record(bound: Bound) -> dict[str, Any]:
    optimisers = "maximizers" if bound.maximizes else "minimizers"
    return {
        "status": bound.status,
        "value": bound.value,
        "rigorous": bound.rigorous,
        "message": bound.message,
        "degree": bound.degree,
        optimisers: getattr(bound, optimisers),
        "best_point": bound.best_point,
        "best_value": bound.best_value,
        "upper_bound": bound.upper_bound,
        "gap": bound.gap,
        "closed": bound.closed,
        "stats": asdict(bound.stats),
    }
