"""Inputs that invite a wrong answer, typed in several ways and sent to every entry point."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

import pytest
import sympy as sp
from pytest import approx
from sympy import Rational

from sosfw import (
    ModelError,
    NoCertificate,
    Program,
    Undecided,
    certify,
    is_sos,
    lower_bound,
    tighten,
)


@dataclass
class Typing:
    """The objective is multiplied by `scale`, and a variable u is typed as unit · (u + offset)."""

    names: str
    scale: object = 1
    unit: object = 1
    offset: int = 0

    def symbols(self, count, **assumptions):
        return sp.symbols(self.names, **assumptions)[:count]

    def plain(self, typed):
        return typed / self.unit - self.offset


TYPINGS = {
    "plain": Typing("x y z"),
    "renamed": Typing("t2 t10 a", scale=1000),
    "shifted": Typing("x y z", offset=-7),
    "scaled": Typing("r q p", scale=Rational(1, 1000), unit=10),
}
typings = pytest.mark.parametrize("typing", TYPINGS.values(), ids=TYPINGS)
bounders = pytest.mark.parametrize(
    "bounds",
    [lambda *statement: [lower_bound(*statement)], lambda *statement: list(tighten(*statement))],
    ids=["lower_bound", "tighten"],
)


def greatest_floor(f, where=None):
    program = Program(sorted(f.free_symbols, key=str))
    g = program.scalar()
    program.add_sos(f - g, where)
    program.maximize(g)
    return program.solve()


def feasibility(p, where=None):
    program = Program(sorted(p.free_symbols, key=str))
    program.add_sos(p, where)
    return program.solve().status


def refusal(p, where=None):
    """The error of `certify`, or None if there is a certificate."""
    try:
        certify(p, where)
    except NoCertificate as error:
        return error
    return None


def at(f, point):
    return f.xreplace({symbol: Rational(value) for symbol, value in point.items()})


def is_valid(result, attained, typing):
    """A rigorous bound gets no tolerance. Python compares a float with a fraction exactly."""
    if result.status != "optimal":
        return result.value == -math.inf or math.isnan(result.value)
    slack = 0 if result.rigorous else Rational(1, 10**6)
    return result.value <= Fraction(str((attained + slack) * typing.scale))


@typings
class TestFarDip:
    """The well at x = 100 is 0.01 deeper than the one at the origin."""

    DEPTH = Rational(1, 100)

    def objective(self, typing, lift=0):
        x, y, z = map(typing.plain, typing.symbols(3))
        return typing.scale * (x**2 * (x - 100) ** 2 - x / 10000 + y**4 + y**2 + z**4 + z**2 + lift)

    @bounders
    @pytest.mark.slow_after(2)
    def test_bounds(self, typing, bounds):
        found = bounds(self.objective(typing))
        for bound in found:
            assert is_valid(bound, -self.DEPTH, typing) and bound.value <= bound.upper_bound
        assert found[-1].value / float(typing.scale) == approx(-0.01, rel=1e-2)
        assert typing.plain(found[-1].best_point[typing.symbols(1)[0]]) == approx(100, abs=1e-2)

    def test_certify(self, typing):
        p = self.objective(typing, self.DEPTH / 2)
        error = refusal(p)
        assert error is not None and not isinstance(error, Undecided)
        assert error.point is None or at(p, error.point) < 0
        assert is_sos(self.objective(typing, 2 * self.DEPTH))

    @pytest.mark.slow_after(2)
    def test_program(self, typing):
        solution = greatest_floor(self.objective(typing))
        assert is_valid(solution, -self.DEPTH, typing)
        assert solution.value / float(typing.scale) == approx(-0.01, rel=1e-2)
        assert feasibility(self.objective(typing, self.DEPTH / 2)) != "optimal"


@typings
class TestSlowFall:
    """Along y = x² it falls without limit, but is negative only beyond x = -10⁶."""

    def objective(self, typing):
        x, y = map(typing.plain, typing.symbols(2))
        return typing.scale * ((y - x**2) ** 2 + x / 1000 + 1000)

    @bounders
    @pytest.mark.slow_after(1)
    def test_bounds(self, typing, bounds):
        (bound,) = bounds(self.objective(typing))
        assert bound.value == -math.inf and bound.status != "optimal"
        assert not bound.minimizers

    @pytest.mark.slow_after(2)
    def test_certify(self, typing):
        p = self.objective(typing)
        error = refusal(p)
        assert error is not None
        assert error.point is None or at(p, error.point) < 0

    @pytest.mark.slow
    def test_program(self, typing):
        assert greatest_floor(self.objective(typing)).status in ("infeasible", "inaccurate")
        assert feasibility(self.objective(typing)) in ("infeasible", "inaccurate")


@typings
class TestFlatConstraint:
    """The minimum is 0. At x = -7e-5 the value is lower, and x³ ≥ 0 fails by only 3e-13."""

    MARGIN = Rational(1, 10**5)

    def statement(self, typing, lift=0):
        (x,) = map(typing.plain, typing.symbols(1))
        return typing.scale * (x**12 + x + lift), [x**3 >= 0, x <= 10]

    @bounders
    @pytest.mark.slow_after(1)
    def test_bounds(self, typing, bounds):
        (x,) = typing.symbols(1)
        for bound in bounds(*self.statement(typing)):
            assert is_valid(bound, 0, typing)
            assert bound.upper_bound / float(typing.scale) >= -1e-9
            assert bound.best_point is None or typing.plain(bound.best_point[x]) >= -1e-9
            for point in bound.minimizers:
                assert -1e-9 <= typing.plain(point[x]) <= 1e-4
                assert bound.upper_bound - bound.value <= 1e-4 * max(1, typing.scale)

    @pytest.mark.slow
    def test_certify(self, typing):
        assert refusal(*self.statement(typing, -self.MARGIN)) is not None
        error = refusal(*self.statement(typing, self.MARGIN))
        assert error is None or error.point is None

    @pytest.mark.slow_after(2)
    def test_program(self, typing):
        assert is_valid(greatest_floor(*self.statement(typing)), 0, typing)
        assert feasibility(*self.statement(typing, -self.MARGIN)) != "optimal"


@pytest.mark.parametrize(
    ("typing", "assumption"),
    [
        (Typing("w,"), "positive"),
        (Typing("mass,", scale=1000), "nonnegative"),
        (Typing("w,", unit=-1), "negative"),
        (Typing("r,", scale=Rational(1, 1000), unit=-10), "nonpositive"),
    ],
    ids=["positive", "nonnegative", "negative", "nonpositive"],
)
class TestSignedSymbol:
    """(w + 1)² is at least 1 for w ≥ 0, but sympy turns that relation into True."""

    def statement(self, typing, assumption, lift=0):
        (w,) = map(typing.plain, typing.symbols(1, **{assumption: True}))
        return typing.scale * ((w + 1) ** 2 + lift), [w >= 0]

    @bounders
    def test_bounds(self, typing, assumption, bounds):
        f, where = self.statement(typing, assumption)
        (w,) = f.free_symbols
        assert where == [sp.true]
        for found in (bounds(f, where), bounds(f)):
            assert all(is_valid(bound, 1, typing) for bound in found)
            assert found[-1].value / float(typing.scale) == approx(1, abs=1e-5)
            (point,) = found[-1].minimizers
            assert typing.plain(point[w]) == approx(0, abs=1e-5)
            assert f"{w} {'>=' if typing.unit > 0 else '<='} 0" in found[-1].message

    def test_certify(self, typing, assumption):
        p, where = self.statement(typing, assumption, -Rational(1, 2))
        assert is_sos(p, where=where) and not is_sos(p)
        p, where = self.statement(typing, assumption, -2)
        point = refusal(p, where).point
        assert at(p, point) < 0 and all(typing.plain(value) >= 0 for value in point.values())

    def test_program(self, typing, assumption):
        f, where = self.statement(typing, assumption)
        solution = greatest_floor(f, where)
        assert is_valid(solution, 1, typing)
        assert solution.value / float(typing.scale) == approx(1, abs=1e-5)
        assert greatest_floor(f).value / float(typing.scale) == approx(0, abs=1e-5)


@pytest.mark.parametrize(
    "typing",
    [Typing("k,"), Typing("count,", scale=1000), Typing("n,", Rational(1, 1000), offset=-7)],
    ids=["plain", "renamed", "shifted"],
)
class TestIntegerSymbol:
    """(k - 2.4)² is at least 0.16 on the integers, and at least 0 if k is taken as real."""

    LEAST = Rational(4, 25)

    def statement(self, typing, lift=0):
        (k,) = map(typing.plain, typing.symbols(1, integer=True))
        return typing.scale * ((k - Rational(12, 5)) ** 2 + lift), [k >= 0, k <= 5]

    @bounders
    def test_bounds(self, typing, bounds):
        (k,) = typing.symbols(1, integer=True)
        found = bounds(*self.statement(typing))
        assert found[-1].value / float(typing.scale) >= -1e-5
        for bound in found:
            assert is_valid(bound, self.LEAST, typing)
            assert "real" in bound.message and re.search(rf"\b{k}\b", bound.message)
            points = [point for point in (bound.best_point, *bound.minimizers) if point]
            assert all(point[k] == round(point[k]) for point in points)
            assert bound.upper_bound / float(typing.scale) >= 0.16 - 1e-9

    def test_certify(self, typing):
        assert refusal(*self.statement(typing, -2 * self.LEAST)) is not None
        error = refusal(*self.statement(typing, -self.LEAST / 2))
        assert error is None or error.point is None

    def test_program(self, typing):
        solution = greatest_floor(*self.statement(typing))
        assert is_valid(solution, self.LEAST, typing)
        assert solution.value / float(typing.scale) >= -1e-5


@pytest.mark.parametrize("name", ["plain", "shifted", "scaled"])
@pytest.mark.parametrize(
    "ask",
    [lower_bound, lambda p: list(tighten(p)), certify, is_sos, greatest_floor, feasibility],
    ids=["lower_bound", "tighten", "certify", "is_sos", "maximize", "add_sos"],
)
def test_symbols_that_do_not_commute_are_refused(name, ask):
    typing = TYPINGS[name]
    X, Y = map(typing.plain, typing.symbols(2, commutative=False))
    with pytest.raises(ModelError, match="commut"):
        ask(typing.scale * (X**2 * Y**2 + Y**2 * X**2))
