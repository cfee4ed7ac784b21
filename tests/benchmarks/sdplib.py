"""Solve every SDPA file in a folder, and compare with the folder's optima.json.

    python tests/benchmarks/sdplib.py FOLDER [--solver NAME]

optima.json maps each file's name, without its ending, to the optimum, or to a text that says
whether SDPA's primal or dual is infeasible. A value passes if it agrees to the digits given
there, or to 1e-5 relative.
"""

import argparse
import json
import sys
from decimal import Decimal
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from sosfw.sdp import SDP  # noqa: E402


def agrees(solution, expected):
    if isinstance(expected, str):
        return solution.status == ("unbounded" if "primal" in expected else "infeasible")
    half_digit = 0.5 * 10.0 ** expected.as_tuple().exponent
    allowed = max(half_digit, 1e-5 * abs(float(expected)))
    return solution.status == "optimal" and abs(solution.value - float(expected)) <= allowed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--time-limit", type=float, default=600)
    args = parser.parse_args()
    index = args.folder / "optima.json"
    text = index.read_text() if index.exists() else "{}"
    optima = json.loads(text, parse_float=Decimal, parse_int=Decimal)
    paths = sorted(args.folder.glob("*.dat-s*"))
    if not paths:
        parser.error(f"{args.folder} holds no .dat-s file")
    failures = 0
    for path in paths:
        name = path.name.partition(".dat-s")[0]
        solution = SDP.read(path).solve(solver=args.solver, time_limit=args.time_limit)
        verdict = "-" if name not in optima else "ok" if agrees(solution, optima[name]) else "FAIL"
        failures += verdict == "FAIL"
        print(
            f"{name:10} {verdict:4} {solution.status:10} {solution.value:13.8g}  {solution.stats}"
        )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
