"""`sosfw prove`: a proof of an inequality as it is written, or a point at which it fails."""

import argparse
import traceback
from typing import Any

from sosfw.cli import echo, exits
from sosfw.cli.output import print_json
from sosfw.cli.parsing import parse_claim
from sosfw.errors import Error, NoCertificate
from sosfw.proofs import prove

# --time-limit, when it is not given.
_SECONDS = 60
_EXIT_CODES = {
    "proved": exits.SUCCESS,
    "false": exits.CLAIM_FALSE,
    "undecided": exits.CLAIM_UNDECIDED,
}


def register(subparsers: Any) -> None:
    """Add the `prove` command."""
    parser = subparsers.add_parser(
        "prove",
        help="prove an inequality, or show a counterexample",
        description='Example: sosfw prove "a/b + b/c + c/a >= 3" --where "a, b, c > 0". '
        "It exits with 0 if that is proved, 1 if it is false, and 3 if it is undecided.",
    )
    parser.add_argument("claim", help="one comparison, such as '(a + b)/2 >= sqrt(ab)'")
    parser.add_argument(
        "--where", action="append", default=[], metavar="RELATIONS", help="such as 'a, b > 0'"
    )
    parser.add_argument(
        "--time-limit", type=float, default=_SECONDS, metavar="SECONDS", help=f"({_SECONDS})"
    )
    parser.add_argument("--save", "--prove", metavar="FILE", help="write the proof to a file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Print the claim as it was read and the verdict on it, and return the exit code."""
    relation, where = parse_claim(args.claim, args.where)
    read = echo.echo(relation, where)
    if not args.json:
        print(echo.lines(read), flush=True)
    record = {"read": read, "point": None, "saved": None, **_verdict(relation, where, args)}
    if args.json:
        print_json(record)
    else:
        print(_for_people(record))
    return _EXIT_CODES[record["status"]]


def _verdict(relation: Any, where: list[Any], args: argparse.Namespace) -> dict[str, Any]:
    """The status and the message, with the point or the saved file if there is one."""
    try:
        proof = prove(relation, where=where, time_limit=args.time_limit)
        explanation = proof.explain()
    except NoCertificate as refusal:
        if refusal.point is None:
            return {"status": "undecided", "message": str(refusal)}
        point = {str(symbol): str(value) for symbol, value in refusal.point.items()}
        return {"status": "false", "message": str(refusal), "point": point}
    except (Error, MemoryError):
        raise
    except Exception:  # Python would exit with 1, which here says that the claim is false.
        traceback.print_exc()
        return {"status": "undecided", "message": "sosfw failed, with the error shown above."}
    if args.save:
        proof.save(args.save)
    return {"status": "proved", "message": explanation, "saved": args.save}


def _for_people(record: dict[str, Any]) -> str:
    lines = [record["message"]]
    lines += [f"  {name} = {value}" for name, value in (record["point"] or {}).items()]
    if record["saved"]:
        lines.append(f"Saved the proof as {record['saved']}")
    return "\n".join(lines)
