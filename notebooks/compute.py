"""Compute the cells of the paper's tables that are too large to run in a notebook.

    python notebooks/compute.py                  every cell that results.json lacks
    python notebooks/compute.py I-30-50 II-50    the cells whose names start like these
    python notebooks/compute.py --again          every cell, replacing what is there

Cells run one at a time, each in a new process, and each is saved as it finishes. After an
interruption, run the same command again.
"""

import argparse
import datetime
import json
import os
import platform
import re
import resource
import subprocess
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

import sosfw
from sosfw import examples

HERE = Path(__file__).parent
RESULTS = HERE / "results.json"
VERSION = 1

MATRIX_CONES = {"sos": sosfw.PSD(), "natural": sosfw.BlockFW2(), "fw2": sosfw.FW2()}
CELLS = [
    f"II-{rows}-{family}-{cone}"
    for rows in range(20, 51, 5)
    for family in ("aligned", "gaussian")
    for cone in MATRIX_CONES
] + [f"I-{n}-{blocks}" for n, row in examples.TABLE_I.items() for blocks in reversed(row)]


def solve(name, commit):
    """One cell: I-n-blocks, or II-rows-family-cone."""
    table, size, *rest = name.split("-")
    if table == "I":
        f, cone = examples.broyden(int(size)), sosfw.BlockFW2(blocks=int(rest[0]))
    else:
        f = examples.random_matrix(int(size), aligned=rest[0] == "aligned")
        cone = MATRIX_CONES[rest[1]]
    bound = sosfw.lower_bound(f, cone=cone, verbose=True)
    if bound.status != "optimal":
        raise RuntimeError(bound.message)
    return {
        "gamma": bound.value,
        "seconds": round(bound.stats.seconds, 2),
        "iterations": bound.stats.iterations,
        "block_sizes": [min(bound.stats.block_sizes), max(bound.stats.block_sizes)],
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        "solver": bound.stats.solver,
        "commit": commit,
        "hardware": hardware(),
        "date": datetime.date.today().isoformat(),
    }


def hardware():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{found[1] if found else platform.processor()}, {os.cpu_count()} cores, {memory:.0f} GiB"
    )


def load():
    """The entries by name. One has either a `gamma`, or under `missing` the reason why not."""
    stored = (
        json.loads(RESULTS.read_text()) if RESULTS.exists() else {"version": VERSION, "cells": {}}
    )
    if stored["version"] != VERSION:
        raise ValueError(f"{RESULTS.name} has version {stored['version']}, not {VERSION}.")
    return stored["cells"]


def save(name, entry):
    cells = load() | {name: entry}
    lines = ",\n".join(f"  {json.dumps(n)}: {json.dumps(cells[n])}" for n in CELLS if n in cells)
    scratch = RESULTS.with_suffix(".new")
    scratch.write_text(f'{{"version": {VERSION}, "cells": {{\n{lines}\n}}}}\n')
    scratch.replace(RESULTS)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cells", nargs="*", default=["I", "II"])
    parser.add_argument("--again", action="store_true", help="also those that results.json has")
    arguments = parser.parse_args()
    commit = subprocess.check_output(
        ["git", "rev-parse", "--short", "HEAD"], cwd=HERE, text=True
    ).strip()
    names = [n for start in arguments.cells for n in CELLS if f"{n}-".startswith(f"{start}-")]
    if not names:
        parser.error(f"No cell has such a name. Examples are {CELLS[0]} and {CELLS[-1]}.")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as executor:
        for name in names:
            if arguments.again or "gamma" not in load().get(name, {}):
                case = {"name": name, "commit": commit}
                (outcome,) = sosfw.sweep(solve, [case], store=HERE / ".sweeps", executor=executor)
                if outcome.result or "gamma" not in load().get(name, {}):
                    save(name, outcome.result or {"missing": outcome.error})
                print(name, outcome.result or outcome.error, flush=True)


if __name__ == "__main__":
    main()
