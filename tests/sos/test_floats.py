"""A float means its shortest decimal, and is read before any arithmetic is done on it."""

import json

import numpy as np
import pytest
import sympy as sp
from pytest import approx

import sosfw
from sosfw import ModelError, NoCertificate, Problem, Program, certify, is_sos, lower_bound
from sosfw.polynomials import read
from sosfw.polynomials.reading import sympy_value
from sosfw.sos.model import stated

x, y, t = sp.symbols("x y theta")
R = sp.Rational


@pytest.mark.parametrize(
    ("f", "least"),
    [
        (0.1 * sp.cos(45 * x) + sp.cos(x), -1.1),
        (7 + 30.3 * sp.cos(45 * t) + 300 * sp.cos(t), -323.3),
        (sp.cos(39 * x / 2) * np.float32(0.7) + sp.cos(x / 2) + np.float32(0.1), -1.6),
        (0.3 * sp.sin(41 * x) ** 2 - 1.7 * sp.cos(2 * x), -1.7),
    ],
)
@pytest.mark.slow_after(2)
def test_a_float_before_a_high_harmonic(f, least):
    bound = lower_bound(f)
    assert bound.rigorous
    assert least - 1e-5 * abs(least) < bound.value <= least


@pytest.mark.parametrize(
    ("number", "meaning"),
    [
        (np.float32(2.000004), "2.000004"),
        (np.float16(2.002), "2.002"),
        (2.0000000000000004, "2.0000000000000004"),
        (sp.Float("2.0000000000000000000000004", 30), "2.0000000000000000000000004"),
    ],
)
def test_a_float_of_any_precision(number, meaning):
    assert read(x * number).to_sympy() == R(meaning) * x
    assert read([[1, number], [number, x]]).to_sympy()[0, 1] == R(meaning)
    program = Program()
    a, u = program.parameter(), program.scalar()
    program.add(sp.Eq(u, 10**3 * (a - 2)))
    assert program.solve(at={a: number})[u] == approx(float(10**3 * (R(meaning) - 2)), abs=1e-9)


@pytest.mark.parametrize(("v", "scale"), [(x, 1), (t - 3, 1), (y, 1000)])
def test_a_float32_that_makes_a_square_negative(v, scale):
    assert not is_sos(
        sp.Mul(scale, v**2 - sp.Mul(v, np.float32(2.000004), evaluate=False) + 1, evaluate=False)
    )
    assert lower_bound(x**2 - x * np.float32(2.000004) + 1).value == approx(-4e-6, rel=1e-3)


def test_an_array_keeps_its_precision():
    table = np.array([[1, 0.1], [0.1, 1]], dtype=np.float32)
    for given in (table, list(table)):
        assert read(given).to_sympy()[0, 1] == R(1, 10)
    assert sosfw.lie_derivative(table, [1, 0], [x, y]) == 2 * x + y / 5


@pytest.mark.parametrize(
    "where",
    [
        [x + 0.1 >= 0.4, x <= 0.3],
        [3 * t + 100.1 >= 100.4, 10 * t <= 1],
        [x + 0.1 >= R(2, 5), x <= R(3, 10)],
        [sp.Eq(y + 0.1, 0.4), y <= 0.3],
        [abs(x - 0.4) <= 0.1, x <= 0.3],
        [sp.Min(x + 0.1, 5) >= 0.4, sp.Max(x, -1) <= 0.3],
        [sp.cos(x) + 0.1 >= 0.4, sp.cos(x) <= 0.3],
        [x + 0.1 >= 0.4, x <= 0.3, sp.sin(x) >= 0],
        [1 / (1 + x**2) + 0.1 >= 0.4, 1 / (1 + x**2) <= 0.3],
    ],
    ids=str,
)
def test_a_domain_of_one_point_is_not_empty(where):
    with pytest.raises(NoCertificate) as caught:
        certify(-1, where, degree=2)
    assert "translation" not in str(caught.value)


def test_the_two_sides_of_a_program_s_relation():
    program = Program()
    u = program.scalar()
    program.add([u + 0.1 >= 0.4, u <= 0.3])
    assert program.solve().status == "optimal"


def test_the_two_sides_of_a_relation_about_dynamics():
    found = sosfw.lyapunov([0.3 - x], [x], where=x + 0.1 >= 0.4, equilibrium=[0.3])
    assert "invariant set x - 0.3 >= 0" in found.message


def test_a_float_inside_abs_of_a_real_symbol():
    r = sp.Symbol("r", real=True)
    assert lower_bound(r, [abs(r**2.0 * y) <= 1, abs(r) <= 1]).value == approx(-1)


def test_a_float_inside_a_constant():
    (value,) = read(sp.sin(0.1 + sp.pi / 7)).coefficients
    assert abs(R(str(value)) - sp.sin(R(1, 10) + sp.pi / 7)).evalf(90) < 1e-70


def test_irrational_terms_that_nearly_cancel_keep_their_digits():
    small = sp.cos(R(1, 10**17)) - 1
    (value,) = read(small).coefficients
    assert abs(R(str(value)) / small.evalf(100) - 1) < 1e-60


def test_a_constant_too_small_for_floats_is_not_dropped():
    with pytest.raises(ModelError, match="beyond the range"):
        certify(x**2 + 1 - sp.exp(-1000) * x**4)


def test_a_deep_expression_is_flattened_exactly():
    deep, exact = sp.S.One, sp.Poly(1, x)
    for _ in range(60):
        deep, exact = deep * (x + 0.3) + 0.7, exact * (x + R(3, 10)) + R(7, 10)
    assert read(sympy_value(deep)).to_sympy() == exact.as_expr()


def test_an_integral_over_a_set_with_floats():
    assert float(sosfw.integrate(1, [x + 0.1 >= 0.4, x <= 0.3000000000000001])) == approx(
        1e-16, abs=0, rel=1e-9
    )
    assert sosfw.integrate(1, abs(x) <= 0.25).is_Float


def test_a_file_that_lists_a_term_twice(tmp_path):
    terms = [[0.1, [1]], [0.2, [1]], [0.1]]
    constraint = {"set": [0.4, 1], "polynomial": {"terms": terms}}
    document = {"type": "polynomial", "nvar": 1, "constraints": [constraint]}
    (path := tmp_path / "p.json").write_text(json.dumps(document))
    problem = Problem.read(path)
    (v,) = problem.variables
    assert stated(0, problem.where).domain.inequalities[0].to_sympy() == R(3, 10) * (v - 1)


def test_a_sum_or_a_derivative_is_done_after_its_floats_are_read():
    k = sp.Symbol("k")
    for p in (sp.Derivative(0.1 * x**3, x), sp.Sum(0.1 * k * x**2, (k, 1, 2))):
        assert sosfw.prove(certify(p)).polynomial == R(3, 10) * x**2
    found = sosfw.lyapunov([-sp.Derivative(0.1 * x**3 + 0.1 * x**2, x)], [x], where=x**2 <= 0.1)
    assert "x' = -3*x**2/10 - x/5" in str(sosfw.prove(found))


@pytest.mark.parametrize("small", [1 - sp.tanh(50), 1 - sp.erf(10), sp.tanh(101) - sp.tanh(100)])
def test_a_small_irrational_coefficient_is_kept(small):
    (coefficient,) = read(x * small).floats
    assert coefficient == approx(float(small.evalf(30, maxn=1000)), rel=1e-12, abs=0)
    for false in [(x**4 + 1 - small * y**2,), (-1, x * small >= 1)]:
        with pytest.raises(NoCertificate):
            certify(*false)
    with pytest.raises(NoCertificate):
        sosfw.lyapunov([-x + small * x**3], [x])


def test_what_cancels_exactly_is_dropped_and_what_cannot_be_seen_is_refused():
    root = sp.sqrt(2)
    assert len(read((x - root) * (x + root) + 2).keys) == 1
    assert not any(
        len(read(x * (sp.log(2 * k) - sp.log(k) - sp.log(2))).keys) for k in range(3, 12)
    )
    assert len(read((x - root) * (x + root) + 2 + sp.erf(40) * y).keys) == 2
    with pytest.raises(ModelError, match="may or may not be 0"):
        certify(x**2 + 1 - (1 - sp.tanh(2000)) * x**4)


@pytest.mark.parametrize(
    "negative",
    [
        10**200 * sp.log(sp.tanh(200)),
        -(10**90) * sp.acos(sp.tanh(200)),
        (sp.tanh(470) - 1) * sp.cosh(470) ** 2,
        sp.sqrt(sp.tanh(2000)) - 1,
        sp.atan(sp.tanh(2000)) - sp.pi / 4,
        10**300 * (10**200 * sp.sin(R(1, 10**200)) - 1),
        10**500 * ((1 + sp.sqrt(2)) ** 2 - 3 - 2 * sp.sqrt(2)) - 1,
        10**600 * (sp.cos(1) ** 2 + sp.sin(1) ** 2 - 1) - 1,
        sp.sin(sp.pi / 2 * sp.tanh(300)) - 1,
    ],
    ids=range(9),
)
def test_a_negative_constant_that_seems_to_be_zero(negative):
    with pytest.raises((ModelError, NoCertificate)):
        certify(x**2 + negative)


def test_a_ball_in_the_largest_coordinate():
    many = sp.symbols("v:9")
    assert lower_bound(sum(many), sp.Max(*map(abs, many)) <= 1).value == approx(-9, abs=1e-4)
    assert certify(x**2 + sp.Symbol("naught", zero=True) ** 2).rigorous
