"""`sosfw minimize` and `sosfw maximize`: the optimum of an expression, or of a file's problem."""

import argparse
import os
from typing import Any

from sosfw.cli import echo, exits
from sosfw.cli.bound import report
from sosfw.cli.parsing import parse_problem
from sosfw.errors import ModelError, Status
from sosfw.sos import Problem, maximize, minimize
from sosfw.tolerances import TOLERANCES

# --time-limit, when it is not given.
_SECONDS = 60


def register(subparsers: Any) -> None:
    """Add the `minimize` and `maximize` commands."""
    _add(subparsers, "minimize", "minimum").set_defaults(maximizes=False)
    _add(subparsers, "maximize", "maximum").set_defaults(maximizes=True)


def _add(subparsers: Any, command: str, optimum: str) -> argparse.ArgumentParser:
    """The parser of one of the two commands."""
    parser = subparsers.add_parser(
        command,
        help=f"the global {optimum}, with a checked bound",
        description=f'Example: sosfw {command} "x^4 + y^4 - 3xy" --where "x^2 + y^2 <= 1". '
        "Ctrl-C prints the best result so far.",
    )
    parser.add_argument("problem", help="an expression, or a file in POEMA's JSON format")
    parser.add_argument(
        "--where", action="append", default=[], metavar="RELATIONS", help="such as '-1 <= x <= 1'"
    )
    parser.add_argument("--gap", type=float, default=TOLERANCES.gap, help="the relative gap (1e-4)")
    parser.add_argument(
        "--time-limit", type=float, default=_SECONDS, metavar="SECONDS", help=f"({_SECONDS})"
    )
    parser.add_argument("--solver", default="auto", help="auto, ipm, clarabel, scs or cvxpy:NAME")
    parser.add_argument("--prove", metavar="FILE", help="write an exact proof of the bound")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(run=run)
    return parser


def run(args: argparse.Namespace) -> int:
    """Print the problem as it was read and its optimum, and return the exit code."""
    if _names_a_file(args.problem):
        if args.where:
            raise ModelError("A file has its own constraints, so --where cannot go with it.")
        problem, where = Problem.read(args.problem), None
        read = _file_record(args.problem, problem, args.maximizes)
        shown = _file_summary(problem, args.maximizes)
    else:
        problem, where = parse_problem(args.problem, args.where, keeps_poles=True)
        read = echo.echo(problem, where)
        shown = echo.lines(read)
    if not args.json:
        print(shown, flush=True)
    optimize = maximize if args.maximizes else minimize
    bound = optimize(
        problem,
        where,
        gap=args.gap,
        time_limit=args.time_limit,
        solver=args.solver,
        verbose=not args.quiet,
    )
    report(bound, read, args)
    is_decided = bound.closed or bound.status == Status.unbounded
    return exits.SUCCESS if is_decided else exits.UNDECIDED


def _names_a_file(argument: str) -> bool:
    return os.path.isfile(argument) or argument.lower().endswith(".json")


def _file_record(path: str, problem: Problem, maximizes: bool) -> dict[str, Any]:
    """What was read from a file, for JSON."""
    return {
        "file": path,
        "variables": len(problem.variables),
        "constraints": len(problem.where),
        "negated": problem.negated and not maximizes,
    }


def _file_summary(problem: Problem, maximizes: bool) -> str:
    """What was read from a file, for people."""
    summary = f"Read {len(problem.variables)} variables and {len(problem.where)} constraints."
    if problem.negated and not maximizes:
        summary += " The file maximises, so this minimises minus its objective."
    if maximizes and not problem.negated:
        summary += " The file minimises, but this maximises its objective."
    return summary
