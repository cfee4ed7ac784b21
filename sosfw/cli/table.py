"""`sosfw table`: one row of the paper's Table I, computed beside the published values."""

import argparse
from typing import Any

from sosfw import examples
from sosfw.cli import exits, options
from sosfw.cli.output import print_json
from sosfw.cones import BlockFW2
from sosfw.errors import Status
from sosfw.sos import Bound, lower_bound

_LINE = "{:>6}  {:>10}  {:>12}  {:>13}  {:>8}  {:>13}"


def register(subparsers: Any) -> None:
    """Add the `table` command."""
    parser = subparsers.add_parser("table", help="a row of the paper's Table I")
    parser.add_argument(
        "n",
        type=int,
        nargs="?",
        default=10,
        choices=list(examples.TABLE_I),
        help="the number of variables (10). Above 15, a row takes from minutes to over an hour",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options.add_solver_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Print each cell of the row as it is computed, and return the exit code."""
    q = examples.broyden(args.n)
    if not args.json:
        print(f"Table I, n = {args.n}: the bound. The paper prints its negative.")
        print(_LINE.format("blocks", "PSD sizes", "bound", "paper's", "seconds", "paper's time"))
    cells = []
    for blocks, published in examples.TABLE_I[args.n].items():
        bound = lower_bound(q, cone=BlockFW2(blocks=blocks), **options.solver_options(args))
        paper_value, paper_seconds = published or (None, None)
        cells.append(
            {"blocks": blocks, "status": bound.status, "value": bound.value, "paper": paper_value}
        )
        if not args.json:
            print(_line(blocks, bound, paper_value, paper_seconds), flush=True)
    if args.json:
        print_json({"n": args.n, "cells": cells})
    is_complete = all(cell["status"] == Status.optimal for cell in cells)
    return exits.SUCCESS if is_complete else exits.UNDECIDED


def _line(blocks: int, bound: Bound, paper_value: float | None, paper_seconds: float | None) -> str:
    """One cell, for people. The paper has no figures where its solver ran out of memory."""
    sizes = sorted({min(bound.stats.block_sizes), max(bound.stats.block_sizes)})
    return _LINE.format(
        "full" if blocks == 2 else blocks,
        "-".join(map(str, sizes)),
        f"{bound.value:.6f}" if bound.status == Status.optimal else bound.status,
        "out of memory" if paper_value is None else f"{paper_value:.6f}",
        f"{bound.stats.seconds:.2f}",
        paper_seconds or "",
    )
