"""Seeded draws from the whole input grammar, each held against its translation to 50 digits.

The values come from mpmath, so this rests neither on the translation nor on the gate's comparison.
With SOSFW_DRAWS set to a number, there are that many draws of each kind.
"""

import itertools
import os
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import fmpq

from sosfw import psd
from sosfw.solvers import Settings
from sosfw.sos.model.domain import MatrixInequality
from sosfw.sos.recasting import posed
from sosfw.sos.strategy import denominators

x, y, t, s = SYMBOLS = sp.symbols("x y t s")  # The last two are angles.
R = sp.Rational
DRAWS = int(os.environ.get("SOSFW_DRAWS", 60))
DIGITS, WORKING_DIGITS = 50, 110
WAVES = sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc


class Grammar:
    """Draws what a user might type."""

    def __init__(self, seed):
        self.draw = random.Random(seed)
        self.has_waves, self.has_ratios = (self.draw.random() < 0.4 for _ in range(2))

    def number(self):
        draw = self.draw
        decimal = f"{draw.choice([-1, 1]) * draw.uniform(0.1, 3):.{draw.choice([1, 2, 6])}f}"
        exact = [draw.randint(1, 5), R(draw.choice([-5, -1, 2, 7]), 3)]
        floats = [float(decimal), np.float32(decimal), sp.Float(decimal, 30), draw.uniform(-2, 2)]
        irrational = [sp.pi, sp.sqrt(2), sp.E, sp.log(3), sp.cos(sp.pi / 7 + 0.1)]
        return sp.sympify(draw.choice(draw.choice([exact, floats, floats, irrational])))

    def wave(self):
        draw = self.draw
        multiple = draw.choice([1, 1, 2, -3, 5, R(1, 2), 1.5])
        phase = draw.choice([0, 0, sp.pi / 3, 1, 0.3])
        function = draw.choice(WAVES if self.has_ratios else WAVES[:2])
        return function(multiple * t + draw.choice([0, 0, s, -2 * s]) + phase)

    def expression(self, depth):
        draw = self.draw
        if not depth:
            leaves = [self.number, lambda: x, lambda: y] + [self.wave] * self.has_waves
            return draw.choice(leaves)()
        a, b = self.expression(depth - 1), self.expression(draw.randrange(depth))
        forms = [a + b, a - self.number() * b, a * b, (a + self.number()) ** draw.choice([2, 2.0])]
        forms += [a / (b + 7)] * self.has_ratios
        return draw.choice(forms)

    def matrix(self):
        a, b, c = (self.expression(1) for _ in range(3))
        return sp.Matrix([[a + x, b], [b, c + 2]])

    def side(self):
        a, b = self.expression(1) + x, self.expression(1) - y
        kinked = [abs(a), sp.Max(a, b), sp.Min(a, self.number()), y * abs(a), abs(abs(a) - 1.1)]
        return self.draw.choice([a, b, self.draw.choice(kinked) + self.number()])

    def relation(self):
        draw = self.draw
        kind = draw.random()
        if kind < 0.1:
            return psd(self.matrix())
        if kind < 0.3 and self.has_waves:
            return draw.choice([t + 0.1 >= -0.7, 3 * t < 2.2, abs(t - 0.2) <= 1.1])
        sign = draw.choice([sp.Ge, sp.Gt, sp.Le, sp.Lt] * 3 + [sp.Eq])
        return sign(self.side(), self.expression(draw.randrange(2)))

    def condition(self):
        a, b, c = (self.relation() for _ in range(3))
        forms = [a, a & b, a | b, (a & b) | c]
        if not any(r.has(MatrixInequality, sp.Eq) for r in (a, b)):
            forms += [~(a & b), sp.Implies(a, b) & c]
        return self.draw.choice(forms)

    def point(self):
        return mpmath.matrix([self.draw.uniform(-2.5, 2.5) for _ in SYMBOLS])


def decimal(number):
    """The shortest decimal that rounds to a float at its own precision."""
    candidates = (mpmath.nstr(mpmath.mpf(number._mpf_), n) for n in itertools.count(1))
    return R(next(text for text in candidates if sp.Float(text, precision=number._prec) == number))


def function_of(expr):
    exact = expr.xreplace({number: decimal(number) for number in expr.atoms(sp.Float)})
    return sp.lambdify(SYMBOLS, exact, "mpmath", docstring_limit=0)


def evaluator_of(p):
    """A function from a point, and a matrix's y, to the terms of a translated polynomial."""
    variables = function_of(sp.Tuple(*(getattr(v, "meaning", v) for v in p.variables)))
    coefficients = [mpmath.mpf(int(c.p)) / int(c.q) for c in p.coefficients]

    def terms(point, rows=()):
        values = [*variables(*point), *rows]
        return [
            c * mpmath.fprod(v**k for v, k in zip(values, powers, strict=True) if k)
            for c, powers in zip(coefficients, p.exponents.tolist(), strict=True)
        ]

    return terms


def is_psd(form):
    """Whether a quadratic form in two variables is."""
    a, c = form(1, 0), form(0, 1)
    return a >= 0 and c >= 0 and (form(1, 1) - a - c) ** 2 <= 4 * a * c


def membership(where):
    """A function that says whether a point meets the condition as typed."""
    if isinstance(where, sp.And | sp.Or | sp.Not | sp.Implies):
        parts = list(map(membership, where.args))
        joint = {sp.And: all, sp.Or: any, sp.Not: lambda v: not v[0]}
        joined = joint.get(type(where), lambda v: v[1] or not v[0])
        return lambda point: joined([part(point) for part in parts])
    if isinstance(where, MatrixInequality):
        entries = function_of(sp.Tuple(*where.args[0]))

        def is_met(point):
            a, b, _, c = entries(*point)
            return a >= 0 and c >= 0 and b * b <= a * c

        return is_met
    if where in (sp.true, sp.false):
        return lambda point: bool(where)
    left, right = map(function_of, where.args)
    sign = {">=": 1, ">": 1, "<=": -1, "<": -1, "==": 0}[where.rel_op]
    return lambda point: sign * (left(*point) - right(*point)) > 0


def translated_membership(domain):
    """The same for a piece. The floors of its denominators are left out, as none was certified."""
    g, h, matrices = (
        list(map(evaluator_of, own))
        for own in (domain.inequalities[domain.implied :], domain.equalities, domain.matrices)
    )

    def is_met(point):
        place = dict(zip(SYMBOLS, point, strict=True))
        ends = [(a.low, place[a.symbol], a.high) for a in domain.angles]
        return (
            not domain.has_no_point
            and all(low.evalf(80) <= at <= high.evalf(80) for low, at, high in ends)
            and all(sum(terms(point)) >= 0 for terms in g)
            and all(agrees(terms(point), 0) for terms in h)
            and all(is_psd(lambda *rows, G=G: sum(G(point, rows))) for G in matrices)
        )

    return is_met


def agrees(terms, value):
    return abs(sum(terms) - value) <= mpmath.mpf(10) ** -DIGITS * sum(map(abs, [*terms, value]))


@pytest.fixture(autouse=True)
def without_solves(monkeypatch):
    monkeypatch.setattr(denominators, "floor", lambda *_: fmpq(1, 100))
    with mpmath.workdps(WORKING_DIGITS):
        yield


@pytest.mark.parametrize("seed", range(DRAWS))
def test_an_expression(seed):
    grammar = Grammar(seed)
    typed = grammar.matrix() if seed % 6 == 0 else grammar.expression(2 if grammar.has_waves else 3)
    constraint = posed(typed, None, Settings())
    assert constraint.mismatch is None
    rows = (2, -3) if typed.is_Matrix else ()
    entries, point = function_of(sp.Tuple(*typed) if rows else sp.Tuple(typed)), grammar.point()
    weights = [a * b for a in rows for b in rows] or [1]
    expected = mpmath.fdot(weights, entries(*point))
    assert agrees(evaluator_of(constraint.polynomial)(point, rows), expected)


@pytest.mark.parametrize("seed", range(DRAWS // 2))
@pytest.mark.slow_after(2)
def test_a_domain(seed):
    """At random points, and on either side of the boundary, to 50 digits."""
    grammar = Grammar(seed)
    where = grammar.condition()
    constraint = posed(grammar.wave() if grammar.has_waves else x, where, Settings())
    assert constraint.mismatch is None
    is_inside = membership(where)
    pieces = [translated_membership(piece.domain) for piece in constraint.pieces]
    points = [grammar.point() for _ in range(8)]
    if len(sides := {is_inside(point): point for point in points}) == 2:
        inner, step = sides[True], sides[False] - sides[True]
        while mpmath.norm(step) > mpmath.mpf(10) ** -DIGITS:
            step /= 2
            inner = inner + step if is_inside(inner + step) else inner
        points += [inner, inner + step]
    for point in points:
        assert any(piece(point) for piece in pieces) == is_inside(point)
