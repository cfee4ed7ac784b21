"""Judge every entry point on planted problems: `python -m tests.benchmarks.stress [COUNT]`.

The run fails if any answer is wrong, if 1% are undecided, or if under 95% of the optimal bounds
are rigorous. Two seeds in seven go to the statements of `falsehoods.py`, about dynamics, floats and
strict domains. Every eleventh seed also gives a true and a false inequality, from `pairs.py`. To
repeat one problem, give a count of 1, its seed as `--first`, and its `--kind`.
"""

import argparse
import itertools
import math
import time
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import sympy as sp
from threadpoolctl import threadpool_limits

import sosfw
from tests.benchmarks import falsehoods, pairs
from tests.benchmarks.planted import KINDS, QUESTIONS, kind_of, planted

FINE = ("right", "undecided", "loose")
# As shares of the problem's size: how far a bound that is not rigorous may exceed the minimum, an
# upper bound may fall short of it, a closed gap may be open, and a bound be low without remark.
TOLERANCE, ROUNDING, CLOSED, LOOSE = (Fraction(1, 10**k) for k in (6, 9, 4, 3))
# In the well-scaled variables: how far a point may be from the domain, and from the minimiser.
NEAR_DOMAIN, NEAR_MINIMISER = sp.QQ(1, 10**6), sp.QQ(3, 100)


def verdict(problem):
    """One of `FINE` or what went wrong, and for each optimal bound whether it is rigorous."""
    try:
        with warnings.catch_warnings(action="error"):
            if problem.entry in QUESTIONS:
                return _judge_question(problem), []
            results = _ask(problem)
            words = [_judge_bound(problem, result) for result in results]
            rigorous = [result.rigorous for result in results if result.status == "optimal"]
            return next((word for word in words if word not in FINE), words[-1]), rigorous
    except Exception as error:
        return f"crash: {error!r}", []


def _ask(problem):
    """Every result of the problem's entry point."""
    p, entry = problem.p, problem.entry
    statement = {"where": problem.where, "cone": problem.cone}
    settings = {"solver": problem.solver, "time_limit": 20 if problem.solver == "auto" else 5}
    if entry == "minimize":
        # Its gap is absolute for values below 1, so a small problem asks for a small one.
        gap = 1e-4 * min(float(problem.scale), 1)
        return [sosfw.minimize(p, problem.where, gap=gap, solver=problem.solver, time_limit=2)]
    if entry not in ("maximize", "add_sos"):
        result = getattr(sosfw, entry)(p, **statement, **settings)
        return list(result) if entry == "tighten" else [result]
    program = sosfw.Program(list(problem.axes))
    if entry == "maximize":
        g = program.scalar()
        program.maximize(g)
        p = p - g * (sp.eye(p.rows) if p.is_Matrix else 1)
    program.add_sos(p, degree=problem.truth.degree, **statement)
    return [program.solve(**settings)]


def _judge_question(problem):
    try:
        (result,) = _ask(problem)
    except sosfw.Undecided:
        return "undecided"
    except sosfw.NoCertificate as refusal:
        if refusal.point is not None and not _refutes(problem, refusal.point):
            return "false counterexample"
        result = False
    if problem.entry == "add_sos" and result.status != "optimal":
        if result.status != "infeasible":
            return "wrong unbounded" if result.status == "unbounded" else "undecided"
        result = False
    if result is False:
        return "wrong no" if problem.truth.tight and problem.minimum >= 0 else "right"
    if problem.minimum >= 0:
        return "right"
    return "wrong rigorous yes" if result is not True and result.rigorous else "wrong yes"


def _refutes(problem, point):
    """On an equality the point is rounded, so it need only be near the domain."""
    truth, u = problem.truth, problem.undisguised(point)
    if truth.equalities:
        return problem.minimum < 0 and _near_domain(problem, point)
    return truth.contains(u) and truth.is_negative(u)


def _judge_bound(problem, result):
    """Python compares a float with a fraction exactly."""
    minimum, tight = problem.minimum, problem.truth.tight
    if result.status == "unbounded" or result.value == math.inf:
        return "wrong empty domain"
    if minimum == -math.inf and (result.status == "optimal" or result.value > minimum):
        return "bound where there is none"
    size = max(abs(minimum), Fraction(str(problem.scale)))
    if result.status == "optimal" and result.rigorous and result.value > minimum:
        return "rigorous bound too high"
    if result.value > minimum + TOLERANCE * size:
        return "bound too high"
    if problem.entry != "maximize" and (fault := _fault_in_points(problem, result, size)):
        return fault
    if minimum == -math.inf:
        return "right"
    if result.status == "infeasible":
        return "wrong no" if tight else "right"
    if result.status != "optimal":
        return "undecided"
    return "loose" if tight and result.value < minimum - LOOSE * size else "right"


def _fault_in_points(problem, bound, size):
    truth, points = problem.truth, [bound.best_point, *bound.minimizers]
    if not all(_near_domain(problem, point) for point in points if point is not None):
        return "point outside the domain"
    if bound.upper_bound < problem.minimum - ROUNDING * size:
        return "upper bound too low"
    if bound.minimizers and bound.status != "optimal":
        return "minimiser without a bound"
    if not truth.unique:
        return None
    for u in map(problem.undisguised, bound.minimizers):
        if any(abs(a - b) > NEAR_MINIMISER for a, b in zip(u, truth.witness, strict=True)):
            return "false minimiser"
        if bound.upper_bound - bound.value > CLOSED * max(size, 1):
            return "minimiser with an open gap"
    return None


def _near_domain(problem, point):
    u = problem.undisguised(point)
    return problem.truth.contains(u, NEAR_DOMAIN * max(1, *map(abs, u)))


def verdict_on_falsehood(seed):
    """One of `FINE` or what went wrong."""
    *_, judge = falsehoods.statement(seed)
    try:
        with warnings.catch_warnings(action="error"):
            return judge()
    except Exception as error:
        return f"crash: {error!r}"


def verdict_on_pair(seed):
    """One of `FINE` or what went wrong."""
    try:
        with warnings.catch_warnings(action="error"):
            return pairs.verdict(seed)
    except Exception as error:
        return f"crash: {error!r}"


def _is_falsehood(seed):
    """Seven has no factor in common with the number of planted kinds, so each keeps its share."""
    return seed % 7 >= 5


def _kind_of(seed):
    return falsehoods.statement(seed)[0] if _is_falsehood(seed) else kind_of(seed)


def _problems(first):
    """Yield the seed and the kind of each problem."""
    for seed in itertools.count(first):
        yield seed, _kind_of(seed)
        if seed % 11 == 10:
            yield seed, pairs.KIND


def _run(seed_and_kind):
    start, (seed, kind) = time.perf_counter(), seed_and_kind
    if kind == pairs.KIND:
        entry = "prove"
        word, rigorous, solver, cone = verdict_on_pair(seed), [], "auto", sosfw.PSD()
    elif _is_falsehood(seed):
        kind, entry, _ = falsehoods.statement(seed)
        word, rigorous, solver, cone = verdict_on_falsehood(seed), [], "auto", sosfw.PSD()
    else:
        problem = planted(seed)
        kind, entry, solver, cone = problem.kind, problem.entry, problem.solver, problem.cone
        word, rigorous = verdict(problem)
    labels = {"kind": kind, "entry point": entry, "solver": solver}
    counts = Counter({word if word in FINE else "wrong": 1}, problems=1)
    counts.update(bounds=len(rigorous), rigorous=sum(rigorous))
    seconds = time.perf_counter() - start
    counts["seconds"] = seconds
    line = f"{seed} {' '.join(labels.values())} {cone}: {word}, {seconds:.1f} s"
    return labels, counts, line


def _report(tables):
    columns = ("problems", "wrong", "undecided", "loose", "seconds", "bounds")
    for title, table in tables.items():
        print(f"\n{title:15}", *(f"{name:>9}" for name in (*columns, "rigorous")))
        for label, counts in sorted(table.items()):
            share = f"{counts['rigorous'] / counts['bounds']:.1%}" if counts["bounds"] else "-"
            print(f"{label:15}", *(f"{counts[name]:9.0f}" for name in columns), f"{share:>9}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    kinds = sorted({*KINDS, pairs.KIND, *(kind for kind, *_ in falsehoods.STATEMENTS)})
    parser.add_argument("--kind", choices=kinds, nargs="+", default=kinds, help="only these kinds")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    arguments = parser.parse_args()
    problems = (pair for pair in _problems(arguments.first) if pair[1] in arguments.kind)
    tables, total = defaultdict(lambda: defaultdict(Counter)), Counter()
    pool = ProcessPoolExecutor(arguments.jobs, initializer=threadpool_limits, initargs=(1,))
    with pool:
        for labels, counts, line in pool.map(_run, itertools.islice(problems, arguments.count)):
            total.update(counts)
            for title, label in labels.items():
                tables[title][label].update(counts)
            if not counts["right"]:
                print(line, flush=True)
    _report({**tables, "total": {"all": total}})
    decided = 100 * total["undecided"] < total["problems"]
    rigorous = 100 * total["rigorous"] >= 95 * total["bounds"]
    return int(bool(total["wrong"]) or not decided or not rigorous)


if __name__ == "__main__":
    raise SystemExit(main())
