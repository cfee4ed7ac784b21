"""A point that is reported lies in the domain as typed, and exact tests come before a bare yes."""

import pytest
import sympy as sp
from pytest import approx

from sosfw import (
    NoCertificate,
    Problem,
    Program,
    barrier,
    certify,
    is_sos,
    lower_bound,
    minimize,
    sweep,
)

x, y, z = sp.symbols("x y z")
p = sp.Symbol("p", positive=True)
n = sp.Symbol("n", integer=True)
count = sp.Symbol("count", integer=True, positive=True)
nonzero = sp.Symbol("nonzero", nonzero=True)
R = sp.Rational


def falling(v):
    """Its leading coefficient is negative, but that shows only beyond v = 10⁷."""
    return 1 + (3 * v**2 - R(147, 100)) ** 2 - v**6 / 10**13


@pytest.mark.parametrize(
    "f",
    [
        falling(x),
        1000 * falling(y - 2),
        falling(x) + y**2 + z**2,
        sp.diag(falling(x), 1 + x**2),
        1 + (3 * x**2 - R(147, 100)) ** 2 + y**2 - x**4 * y**2 / 10**15,
        1 + (x**2 - 2) ** 2 * x**2 + x**7 / 10**14,
        1 + (3 * x**2 - R(147, 100)) ** 2 - x**6 / 10**102,
        sp.diag(1 + x**2, 1 + (3 * x**2 - R(147, 100)) ** 2 - x**6 / 10**102),
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_negative_leading_coefficient(f):
    assert not is_sos(f)
    assert lower_bound(f).value == -float("inf")


def refusal(f, where):
    with pytest.raises(NoCertificate) as caught:
        certify(f, where, degree=4)
    return caught.value


@pytest.mark.parametrize(
    ("f", "where"),
    [
        (y, [x > 0, x * y > 0]),
        (1000 * (z - 1), [x < 3, (3 - x) * (z - 1) >= 0]),
        (y, [p * y >= 0]),
        (y, [nonzero**2 * y >= 0, y**2 <= 1, nonzero**2 <= 1]),
        (y, [abs(x) > 0, x**2 * y >= 0]),
        (y, [sp.Not(x <= 0), x * y >= 0]),
        (y, [sp.Eq(x * y, x), x > 0]),
        (y - x, [sp.Max(x, y) > x]),
        (-1, [x > 0, x <= 0]),
        (-1, [x > 0, x < 1, sp.sin(x) <= 0]),
    ],
    ids=str,
)
@pytest.mark.slow_after(2)
def test_a_strict_boundary_refutes_nothing(f, where):
    error = refusal(f, where)
    assert error.point is None
    assert "negative" not in str(error)


@pytest.mark.parametrize(
    ("f", "where"),
    [
        (x - 1, [x > 0]),
        (x + y - R(1, 1000), [x > 0, y > 0]),
        (x + y - 201, [x > 100, y > 100, x * y > 10**4]),
        (p - 1, [p <= 2]),
        (1 - x**2 - y**2, [x**2 + y**2 < 4, x < -1]),
        (x - R(1, 2), [sp.Eq(x**2 + y**2, 1), x > 0]),
        (sp.cos(x) - R(1, 2), [x > 0, x < 2]),
        (sp.sin(x) - R(1, 2), [x > 0, x < 2]),
    ],
    ids=str,
)
def test_a_counterexample_keeps_strict_signs(f, where):
    point = {v: R(value) for v, value in refusal(f, where).point.items()}
    assert f.subs(point) < 0
    assert all(relation.subs(point) for relation in where if not isinstance(relation, sp.Eq))
    assert point.get(p, 1) > 0


@pytest.mark.slow
def test_the_best_point_keeps_strict_signs():
    bound = lower_bound(y, [x > 0, x * y > 0, x <= 1, abs(y) <= 1])
    assert bound.upper_bound >= 0 and not bound.closed
    bound = minimize(x + 2 * y, [x > 1, y > 1])
    assert bound.closed and bound.value == approx(3)
    assert min(bound.best_point.values()) > 1
    assert lower_bound(n**2 - 7 * n, [n > 0, n < 3]).best_point == {n: 2}


@pytest.mark.parametrize("almost_one", [sp.cos(R(1, 10**50)), sp.exp(-R(1, 10**90))])
def test_a_ray_of_rounded_coefficients_is_not_rigorous(almost_one):
    """The quadratic is negative at 1, by less than the digits that are kept."""
    program = Program([x])
    t = program.scalar()
    program.add_sos(t * (x**2 - 2 * x + almost_one) + 1)
    program.maximize(t)
    assert not program.solve().rigorous


def test_an_empty_domain_is_rigorous_whatever_the_objective():
    bound = lower_bound(sp.pi * x, [sp.Eq(x**2, 1), sp.Eq(x**2, 2)])
    assert (bound.status, bound.rigorous) == ("unbounded", True)


@pytest.mark.parametrize(
    ("f", "where", "closure", "least"),
    [
        (n, [n > 0, n < 5], 0, 1),
        (count, [count < 5], 0, 1),
        (x, [sp.Eq(x * (x - 1), 0), x > 0], 0, 1),
        (y, [sp.Eq(x * y, 0), x > 0, x <= 1, y**2 <= 1], -1, 0),
        (x, [x > 0, x < 0], 0, float("inf")),
    ],
    ids=str,
)
@pytest.mark.slow_after(1)
def test_minimize_stops_at_the_minimum_of_the_closure(f, where, closure, least):
    bound = minimize(f, where, time_limit=10)
    assert bound.stats.seconds < 5
    assert bound.value == approx(closure, abs=1e-6)
    assert bound.upper_bound >= least - 1e-9 and not bound.closed
    assert "boundary of a strict inequality" in bound.message
    assert "More time may" not in bound.message


@pytest.mark.parametrize("f", [nonzero**2, -sp.cos(nonzero)], ids=str)
def test_a_symbol_declared_nonzero_is_not_reported_as_zero(f):
    bound = minimize(f)
    assert bound.closed and bound.minimizers
    assert all(point[nonzero] != 0 for point in [bound.best_point, *bound.minimizers])


@pytest.mark.parametrize("ask", [lower_bound, minimize])
@pytest.mark.parametrize(
    ("f", "where"),
    [
        (17 * y / 10 + 12 * sp.cos(2 * x) / 5, [sp.sin(2 * x) > 0]),
        (22 * y + 17 * sp.sin(x) - 3 * sp.cos(x), [x >= 0, x <= sp.pi / 2, sp.cos(x) < y]),
        (21 * y + sp.sin(2 * x) + 26 * sp.cos(2 * x), [x > 0, x < 1, sp.cos(2 * x) < y]),
    ],
    ids=str,
)
def test_an_angle_keeps_strict_signs_as_it_is_reported(ask, f, where):
    bound = ask(f, [*where, y**2 < 1])
    for found in [bound.best_point, *bound.minimizers]:
        point = {v: R(value) for v, value in found.items()}
        strict = (r for r in where if isinstance(r, sp.Gt | sp.Lt))
        assert all((r.gts - r.lts).subs(point).evalf(40) > 0 for r in strict)


@pytest.mark.parametrize(
    ("field", "rest", "discrete"), [(10 * x - 3, R(3, 10), False), (4 * x - 1, R(1, 3), True)]
)
@pytest.mark.slow
def test_the_rounding_of_a_start_does_not_make_a_system_unsafe(field, rest, discrete):
    def reported_start(start, seconds):
        with pytest.raises(NoCertificate) as caught:
            options = {"degree": 1, "discrete": discrete, "time_limit": seconds}
            barrier([field], [x], sp.Eq(x, start), abs(x) >= 1, **options)
        return caught.value.point

    assert reported_start(rest, seconds=3) is None
    assert reported_start(rest + R(1, 1000), seconds=60) == {x: approx(float(rest) + 0.001)}


def refuting_point(program):
    return program.solve().point


def test_a_sweep_tells_a_strict_domain_from_its_closure(tmp_path):
    def outcome(relation):
        program = Program([x, y])
        program.add_sos(y, where=[relation, x * y >= 0, x <= 1, y**2 <= 1])
        (found,) = sweep(refuting_point, [{"program": program}], store=tmp_path)
        return found

    assert outcome(x >= 0).result is not None
    strict = outcome(x > 0)
    assert not strict.resumed and strict.error is None and strict.result is None


def test_a_file_keeps_strict_signs(tmp_path):
    Problem(x, [x > 1, x <= 2]).write(tmp_path / "strict.json")
    assert Problem.read(tmp_path / "strict.json").where == [x - 1 > 0, 2 - x >= 0]
    Problem(x, [x**2 <= 1, sp.Gt(x, x, evaluate=False)]).write(tmp_path / "empty.json")
    assert minimize(Problem.read(tmp_path / "empty.json")).best_point is None


def test_an_equality_beside_ratios_in_shifted_coordinates():
    where = [x > 0, x < 1, y**2 < 4, sp.Eq(x + 3 * y, 1), 1 / (y - 3) < -R(1, 3)]
    assert lower_bound(x + y + 1 / (x + 1), where).value == approx(2 * (2 / 3) ** 0.5 - 1 / 3)


def test_splitting_a_piece_whose_bounds_cross():
    where = [x > R(1, 5), x < R(6, 5), y**2 < 4, x + y < -R(27, 10), abs(x - y) > R(1, 2)]
    assert minimize(-19 * x**3 * y / 10 - x / 5 + 23 * y / 10, where).status == "unbounded"
