"""Prove a file of inequalities, beside z3 and Triple-SOS.

    python -m tests.benchmarks.inequalities FILE

The file is JSON. Its `problems` map each name to a `claim` and a list `where`, in sympy's syntax,
with = for an equality. A peer runs only if it is installed, and always as a separate program.
The run fails on a wrong answer or a crash.
"""

import argparse
import json
import random
import statistics
import subprocess
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import sympy as sp

import sosfw
from sosfw.sos.model.inequality import Inequality
from sosfw.sos.verify.counterexamples.as_typed import search
from tests.benchmarks import inequality_peers, variants
from tests.benchmarks.substitution import refutes

SECONDS = 10.0
# A peer's program is killed so many seconds after the time limit. Its imports are not timed.
STARTUP_SECONDS = 3.0
KINDS = ("polynomial", "ratios", "one root", "several roots")
# Any other verdict of ours is a fault.
FINE = ("proved", "refuted", "undecided")


class Case(NamedTuple):
    name: str
    group: str  # its kind, or for a false version how it was made
    relation: sp.Rel
    where: list


class Outcome(NamedTuple):
    verdict: str
    seconds: float
    note: str = ""


def read(path, only):
    problems = json.loads(Path(path).read_text("utf-8"))["problems"]
    for name in only or problems:
        relation = inequality_peers.relation_of(problems[name]["claim"])
        where = list(map(inequality_peers.relation_of, problems[name]["where"]))
        yield Case(name, kind_of(relation), relation, where)


def kind_of(relation):
    powers = [power for power in relation.atoms(sp.Pow) if power.free_symbols]
    roots = {power.base for power in powers if not power.exp.is_Integer}
    if roots:
        return "one root" if len(roots) == 1 else "several roots"
    return "ratios" if any(power.exp < 0 for power in powers) else "polynomial"


def by_proving(case, seconds):
    """What `prove` says. Checking its proof, or its point, is not timed."""
    start = time.perf_counter()
    try:
        proof = sosfw.prove(case.relation, where=case.where, time_limit=seconds)
    except sosfw.NoCertificate as refusal:
        return _of_point(case, refusal.point, time.perf_counter() - start)
    except Exception as error:
        return Outcome("crash", time.perf_counter() - start, repr(error))
    spent = time.perf_counter() - start
    is_sound = proof.check() and not proof.assumptions
    return Outcome("proved" if is_sound else "bad proof", spent)


def by_searching(case, seconds):
    """What the search for a counterexample says by itself, with its longest step as a note."""
    moments = [time.perf_counter()]
    found = None
    for step in search(Inequality.read(case.relation, case.where)):
        moments.append(time.perf_counter())
        found = step or found
    longest = max(after - before for before, after in zip(moments, moments[1:], strict=False))
    outcome = _of_point(case, found and found.point, moments[-1] - moments[0])
    return outcome._replace(note=f"longest step {1000 * longest:.0f} ms {outcome.note}")


def _of_point(case, point, seconds):
    if point is None:
        return Outcome("undecided", seconds)
    is_valid = refutes(point, case.relation, case.where)
    return Outcome("refuted" if is_valid else "bad point", seconds, str(point))


def by_peer(python, peer, case, seconds):
    texts = [f"{r.lhs} {r.rel_op.replace('==', '=')} {r.rhs}" for r in (case.relation, *case.where)]
    problem = json.dumps({"claim": texts[0], "where": texts[1:]})
    command = [python, "-I", inequality_peers.__file__, peer, str(seconds)]
    limit = seconds + STARTUP_SECONDS
    try:
        done = subprocess.run(command, input=problem, capture_output=True, text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return Outcome("undecided", seconds, "killed")
    if done.returncode:
        return Outcome("undecided", 0.0, " ".join(done.stderr.splitlines()[-1:]))
    verdict, spent = done.stdout.split()[-2:]
    return Outcome(verdict if float(spent) <= seconds else "undecided", float(spent))


def installed_peers(python):
    for peer in inequality_peers.PEERS:
        command = [python, "-I", "-c", f"import sympy, {peer}"]
        if subprocess.run(command, capture_output=True).returncode:
            print(f"{peer} is not installed for {python}, so it is left out.")
        else:
            yield peer


def report(prover, results, wanted, seconds):
    """Print one prover's counts, times and losses. `wanted` is the verdict that counts as won."""
    counts = Counter(outcome.verdict for _, outcome in results)
    won = [outcome.seconds for _, outcome in results if outcome.verdict == wanted]
    slowest = max(outcome.seconds for _, outcome in results)
    print(f"\n{prover}: of {len(results)},", ", ".join(f"{counts[v]} {v}" for v in FINE), end="")
    print("".join(f", {n} {verdict}" for verdict, n in counts.items() if verdict not in FINE))
    if won:
        print(f"  median {statistics.median(won):.2f} s for those {wanted}")
    print(f"  slowest {slowest:.2f} s, worst overrun {max(0, slowest / seconds - 1):.0%}")
    groups = defaultdict(list)
    for case, outcome in results:
        groups[case.group].append((case.name, outcome.verdict))
    for group in [kind for kind in KINDS if kind in groups] or sorted(groups):
        lost = [name for name, verdict in groups[group] if verdict != wanted]
        count = f"{len(groups[group]) - len(lost)}/{len(groups[group])}"
        print(f"  {group:14} {count:>8}  {'lost: ' if lost else ''}{' '.join(lost)}".rstrip())


def _cases(arguments):
    for case in read(arguments.file, arguments.only):
        if arguments.shuffled:
            draw = random.Random(case.name)
            relation, where = variants.shuffled(case.relation, case.where, draw)
            case = case._replace(relation=relation, where=where)
        if not arguments.false:
            yield case
            continue
        for label, relation in variants.false_versions(case.relation, case.where):
            yield case._replace(group=label, relation=relation)


def _arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="only these problems")
    parser.add_argument("--false", action="store_true", help="run false versions of each")
    parser.add_argument("--shuffled", action="store_true", help="rename, and move terms across")
    parser.add_argument("--search-only", action="store_true", help="only look for counterexamples")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="the time limit of each")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--peer-python", default=sys.executable, metavar="PATH")
    return parser.parse_args()


def main():
    arguments = _arguments()
    python, seconds = arguments.peer_python, arguments.seconds
    peers = [] if arguments.no_peers else list(installed_peers(python))
    ours = by_searching if arguments.search_only else by_proving
    results = defaultdict(list)
    for case in _cases(arguments):
        outcomes = {"sosfw": ours(case, seconds)}
        outcomes |= {peer: by_peer(python, peer, case, seconds) for peer in peers}
        for prover, outcome in outcomes.items():
            results[prover].append((case, outcome))
            verdict = f"{outcome.verdict:10} {outcome.seconds:6.2f} s  {outcome.note}"
            print(f"{case.name:12} {case.group:14} {prover:8} {verdict}".rstrip(), flush=True)
    for prover, its_results in results.items():
        report(prover, its_results, "refuted" if arguments.false else "proved", seconds)
    allowed = set(FINE) - ({"proved"} if arguments.false else set())
    return int(any(outcome.verdict not in allowed for _, outcome in results["sosfw"]))


if __name__ == "__main__":
    raise SystemExit(main())
