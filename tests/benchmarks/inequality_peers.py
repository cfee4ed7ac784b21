"""Ask z3 or Triple-SOS about one inequality: `python -I inequality_peers.py PEER SECONDS`.

This is a program of its own. It needs sympy and the peer, and nothing of sosfw. It reads a problem
of the benchmark's file from standard input, and prints its verdict and the seconds that it took.
"""

import importlib
import json
import math
import sys
import time
from functools import reduce

import sympy as sp

SIGNS = {">=": sp.Ge, "<=": sp.Le, "!=": sp.Ne, ">": sp.Gt, "<": sp.Lt, "=": sp.Eq}


def relation_of(text):
    """The relation in a text of the benchmark's file, which is trusted as code is."""
    sign = next(sign for sign in SIGNS if sign in text)
    return SIGNS[sign](*map(sp.sympify, text.split(sign)), evaluate=False)


def excess(relation):
    """The greater side minus the lesser."""
    difference = relation.lhs - relation.rhs
    return -difference if relation.rel_op in ("<=", "<") else difference


def ask_triples(triples, claim, where, seconds):
    """Its documented call has no strict sign and no !=, so it gets the closure of the domain."""
    inequalities = [excess(r) for r in where if r.rel_op not in ("==", "!=")]
    equalities = [excess(r) for r in where if r.rel_op == "=="]
    solution = triples.sum_of_squares(excess(claim), inequalities, equalities)
    return "undecided" if solution is None else "proved"


def ask_z3(z3, claim, where, seconds):
    """Each root is a new variable, and each denominator is not 0."""
    solver = z3.SolverFor("QF_NRA")
    solver.set(timeout=int(1000 * seconds))
    roots = {}

    def power(expr):
        base, exponent = term(expr.base), expr.exp
        if exponent.q > 1:
            root = roots.setdefault((expr.base, exponent.q), z3.FreshReal())
            solver.add(root >= 0, math.prod([root] * exponent.q) == base)
            base = root
        if exponent < 0:
            solver.add(base != 0)
            return 1 / math.prod([base] * -exponent.p)
        return math.prod([base] * exponent.p)

    def term(expr):
        if expr.is_Symbol:
            return z3.Real(expr.name)
        if expr.is_Rational:
            return z3.Q(expr.p, expr.q)
        if expr.is_Pow:
            return power(expr)
        parts = [term(part) for part in expr.args]
        if isinstance(expr, sp.Abs):
            return z3.If(parts[0] >= 0, parts[0], -parts[0])
        return reduce({sp.Add: z3.ArithRef.__add__, sp.Mul: z3.ArithRef.__mul__}[expr.func], parts)

    def condition(relation):
        value = term(excess(relation))
        by_sign = {"==": value == 0, "!=": value != 0, ">": value > 0, "<": value > 0}
        return by_sign.get(relation.rel_op, value >= 0)

    solver.add(z3.Not(condition(claim)), *map(condition, where))
    return {"unsat": "proved", "sat": "refuted"}.get(str(solver.check()), "undecided")


PEERS = {"z3": ask_z3, "triples": ask_triples}


def main():
    name, seconds = sys.argv[1:]
    module = importlib.import_module(name)
    problem = json.load(sys.stdin)
    claim, where = relation_of(problem["claim"]), list(map(relation_of, problem["where"]))
    start = time.perf_counter()
    verdict = PEERS[name](module, claim, where, float(seconds))
    print("\n" + verdict, time.perf_counter() - start)


if __name__ == "__main__":
    main()
