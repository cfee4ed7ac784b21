"""The `sosfw` command.

It exits with 0 for a decided answer, 1 for an undecided one or a refused proof, 2 for bad input,
and 130 after Ctrl-C. Only `prove` differs: 1 is for a false claim, and 3 for an undecided one.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib.metadata import version

from sosfw.cli import bound, check, exits, minimize, prove, sdp, table
from sosfw.cli.output import json_alone, print_json
from sosfw.errors import Error

_COMMANDS = (prove, minimize, bound, table, sdp, check)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # so that α and β never print alike
    words = sys.argv[1:] if argv is None else argv
    parser = _argument_parser()
    args = parser.parse_args([_shielded(word) for word in words])
    if "run" in args:
        return _run(args)
    if args.version:
        print(f"sosfw {version('sosfw')}")
        return exits.SUCCESS
    print(parser.format_help())
    return exits.BAD_INPUT


def _argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sosfw", description="Sum-of-squares programming with block factor-width-two cones."
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(title="commands")
    for command in _COMMANDS:
        command.register(subparsers)
    return parser


def _run(args: argparse.Namespace) -> int:
    """The subcommand's exit code. An error becomes a message, and never a traceback."""
    wants_json = getattr(args, "json", False)
    try:
        with json_alone() if wants_json else nullcontext():
            return args.run(args)
    except (Error, MemoryError) as error:
        message = str(error) or "The machine ran out of memory."
        print(f"sosfw: {message}", file=sys.stderr)
        if wants_json:
            print_json({"status": "error", "value": None, "message": message})
        return exits.BAD_INPUT
    except KeyboardInterrupt:
        print("sosfw: interrupted", file=sys.stderr)
        return exits.INTERRUPTED
    except BrokenPipeError:  # as into `head`, which has read what it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return exits.BROKEN_PIPE


def _shielded(word: str) -> str:
    """The word, with a space before it if argparse would take it for an option, as -x^2+x^4."""
    is_expression = word.startswith("-") and not word.startswith("--") and word not in ("-", "-h")
    return " " + word if is_expression else word
