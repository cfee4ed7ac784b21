"""Seeded random problems with planted answers: `python -m tests.benchmarks.stress [COUNT]`.

Each problem is built in exact arithmetic in well-scaled variables u. It is then multiplied by a
scale from 1e-8 to 1e8, and stated in x = offset + stretch · u.
"""

import argparse
import itertools
import math
import random
import time
import warnings
from collections import Counter
from dataclasses import dataclass

import sympy as sp

import sosfw

CONES = [sosfw.PSD()] * 5 + [sosfw.BlockFW2(blocks=3), sosfw.BlockFW2(), sosfw.FW(3)]
CONES += [sosfw.FW2(), sosfw.DD()]
SOLVERS = ["auto"] * 13 + ["ipm", "ipm", "clarabel", "clarabel", "scs", "cvxpy:CLARABEL"]
KINDS = ["sos", "negative", "minimum"]
DOMAINS = ["none", "none", "none", "box", "ball", "sphere", "half space"]
FINE = ("right", "undecided", "loose")
TOLERANCE = 1e-6


@dataclass
class Problem:
    """`p` has a certificate ("sos"), a negative point ("negative"), or the minimum `value`."""

    kind: str
    p: object
    where: list
    cone: sosfw.Cone
    solver: str
    value: float
    scale: float


class Planter:
    """Polynomials in u that vanish at one point of a domain."""

    def __init__(self, draw):
        self.draw = draw
        count = draw.choice([1, 2, 2, 3])
        self.ring, *self.u = sp.ring([f"x{i}" for i in range(count)], sp.QQ)
        self.point = [sp.QQ(draw.choice([-7, -5, -3, -1, 0, 2, 4, 6]), 7) for _ in self.u]
        self.half = draw.choice([1, 2, 2, 3] if count < 3 else [1, 2])

    def monomials(self, degree):
        powers = itertools.product(range(degree + 1), repeat=len(self.u))
        return [self.ring({power: 1}) for power in powers if sum(power) <= degree]

    def root(self, degree, vanishing):
        s = sum(self.draw.randint(-4, 4) * m for m in self.monomials(degree))
        return s - s(*self.point) if vanishing else s

    def binomial(self, degree, equal):
        one, two = (self.draw.choice(self.monomials(degree)) for _ in range(2))
        return one + self.draw.choice([-1, 1]) * (1 if equal else self.draw.randint(1, 4)) * two

    def squares(self, rows, root, count):
        """Σ s·sᵀ, as nested lists."""
        columns = [[root() for _ in range(rows)] for _ in range(count)]
        return [[sum(s[i] * s[j] for s in columns) for j in range(rows)] for i in range(rows)]

    def wells(self):
        """Zero at the point, and barely higher in a second well some way off."""
        first = sum((v - a) ** 2 for v, a in zip(self.u, self.point, strict=True))
        reach = self.draw.choice([3, 10, 100])
        second = sum((v - self.draw.randint(-reach, reach)) ** 2 for v in self.u)
        return first * (second + sp.QQ(1, 10 ** self.draw.randint(0, 8)))

    def domain(self, name):
        """Inequalities and equalities that hold at the point, which may be on the edge."""
        ball = sum(a * a for a in self.point) + 1 - (self.u[0] - 1) ** 2 - 2 * self.point[0]
        ball -= sum(v * v for v in self.u[1:])
        return {
            "none": ([], []),
            "box": ([g for v in self.u for g in (1 - v, 1 + v)], []),
            "ball": ([ball + self.draw.choice([0, 1])], []),
            "sphere": ([], [ball]),
            "half space": ([self.u[0] - self.point[0]], []),
        }[name]


def planted(seed):
    draw = random.Random(seed)
    kind, cone, solver = KINDS[seed % 3], draw.choice(CONES), draw.choice(SOLVERS)
    plant, rows = Planter(draw), draw.choice([1, 1, 1, 1, 2, 3])
    half = 1 if rows > 1 and len(plant.u) > 1 else plant.half
    inequalities, equalities = plant.domain(draw.choice(DOMAINS))
    count = draw.choice([1, 2, 3, 12])
    # Where the answer must be yes, a smaller cone gets squares that it holds, and no shift.
    narrow, dominant = kind == "sos" and cone != sosfw.PSD(), cone == sosfw.DD()
    vanishing = kind != "sos" or draw.random() < 0.5
    if narrow:
        rows = 1
        table = plant.squares(1, lambda: plant.binomial(half, dominant), count)
    else:
        table = plant.squares(rows, lambda: plant.root(half, vanishing), count)
    if kind != "sos" and rows == 1 and draw.random() < 0.2:
        table = [[plant.wells()]]
    for g in inequalities:
        weight = draw.randint(0, 3) if narrow or not g(*plant.point) else 0
        for i in range(rows):
            table[i][i] += weight * g
    for h in equalities:
        table[0][0] += plant.root(2 * half - 2, False) * h
    shift = {
        "sos": 0,
        "negative": -sp.QQ(1, 10 ** draw.randint(0, 9)),
        "minimum": sp.QQ(draw.randint(-50, 50), 10) * draw.choice([0, 1, 1, 100]),
    }[kind]
    for i in range(rows):
        table[i][i] += shift
    stated = _disguise(plant, stretch=not (narrow and dominant), offset=not narrow)
    scale = sp.QQ(10) ** draw.randint(-8, 8)
    entries = [[stated(scale * entry) for entry in row] for row in table]
    where = [stated(g) >= 0 for g in inequalities] + [sp.Eq(stated(h), 0) for h in equalities]
    p = sp.Matrix(entries) if rows > 1 else entries[0][0]
    return Problem(kind, p, where, cone, solver, float(shift * scale), float(scale))


def _disguise(plant, stretch, offset):
    draw, changes = plant.draw, []
    stretch, offset = stretch and draw.random() < 0.6, offset and draw.random() < 0.3
    for v in plant.u:
        unit = sp.QQ(10) ** draw.randint(-4, 4) if stretch else sp.QQ(1)
        changes.append((v, v * (1 / unit) - (draw.choice([-100, -10, 3, 30]) if offset else 0)))
    return lambda q: plant.ring(q).compose(changes).as_expr()


def verdict(problem):
    """One of `FINE`, or what went wrong."""
    options = {"where": problem.where, "cone": problem.cone, "solver": problem.solver}
    options["time_limit"] = None if problem.solver == "auto" else 5
    try:
        with warnings.catch_warnings(action="error"):
            if problem.kind == "minimum":
                return _judge_bound(problem, sosfw.lower_bound(problem.p, **options))
            found = sosfw.is_sos(problem.p, **options)
    except sosfw.Undecided:
        return "undecided"
    except Exception as error:
        return f"crash: {error!r}"
    return "right" if found == (problem.kind == "sos") else "wrong yes" if found else "wrong no"


def _judge_bound(problem, bound):
    slack = TOLERANCE * max(abs(problem.value), problem.scale)
    if bound.value == math.inf:
        return "wrong empty domain"
    if bound.value > problem.value + slack:
        return "bound too high"
    if bound.status not in ("optimal", "infeasible"):
        return "undecided"
    if problem.cone != sosfw.PSD():
        return "right"
    if bound.status == "infeasible":
        return "wrong no"
    return "right" if bound.value > problem.value - 1000 * slack else "loose"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=1200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    counts = {solver: Counter() for solver in SOLVERS}
    for seed in range(arguments.first, arguments.first + arguments.count):
        problem, start = planted(seed), time.perf_counter()
        word = verdict(problem)
        counts[problem.solver][word] += 1
        if word != "right":
            seconds = time.perf_counter() - start
            print(seed, problem.kind, problem.cone, problem.solver, word, f"{seconds:.1f} s")
    for solver, own in counts.items():
        print(f"{solver:15} {own.total():5}  {dict(own)}")
    wrong = any(word not in FINE for own in counts.values() for word in own)
    return int(wrong or counts["auto"]["undecided"] >= counts["auto"].total() / 100)


if __name__ == "__main__":
    raise SystemExit(main())
