"""Trigonometric polynomials and ratios, against dense sampling and closed forms."""

import pickle

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from sympy import cos, pi, sin

import sosfw
from sosfw import DD, FW, FW2, PSD, BlockFW2, ModelError, lower_bound, prove

x, y = sp.symbols("x y")
RATIO = (x**2 - x * y + y - 1) / (1 + x**2 + 2 * y**2)
CONES = [PSD(), BlockFW2(blocks=3), BlockFW2(), FW(3), FW2(), DD()]


def sampled(f, low, high):
    return sp.lambdify(x, f)(np.linspace(float(low), float(high), 200_001)).min()


def meets(bound, f, value, count=None):
    assert bound.value == approx(value, abs=2e-5 * max(1, abs(value))) and bound.minimizers
    assert count in (None, len(bound.minimizers))
    for point in bound.minimizers:
        assert point.keys() == f.free_symbols
        assert float(f.subs(point)) == approx(value, abs=2e-5 * max(1, abs(value)))


def test_a_trigonometric_polynomial():
    bound = lower_bound(f := cos(x) + sin(2 * x))
    meets(bound, f, -1.760173, 1)
    assert bound.rigorous and bound.certificate.moments[1] == approx(1)
    assert bound.certificate.moments[cos(x)] == approx(np.cos(bound.minimizers[0][x]), abs=1e-4)
    proof = prove(bound)
    assert float(proof.bound) == approx(-1.760173, abs=1e-5) and (proof.polynomial - f).equals(0)
    assert pickle.loads(pickle.dumps(bound)).minimizers == bound.minimizers


@pytest.mark.parametrize(
    "f, low, high",
    [
        (cos(x / 2) + sin(x / 3), -6 * pi, 6 * pi),
        (cos(0.5 * x + 1) - sin(1.5 * x) ** 2, -2 * pi, 2 * pi),
        (sin(2 * pi * x) + cos(6 * pi * x) / 3, 0, 1),
        (1000 * cos(40 * x) + 700 * sin(60 * x) + 1, -pi / 20, pi / 20),
        (sum(cos(k * x + k) / k for k in range(1, 16)), -pi, pi),
        (sin(x) / (2 + cos(x)), -pi, pi),
    ],
)
@pytest.mark.slow_after(2)
def test_frequencies_and_phases(f, low, high):
    meets(lower_bound(f), f, sampled(f, low, high))


def test_several_angles_and_a_plain_variable():
    meets(lower_bound(f := cos(x) + sin(2 * x - y)), f, -2, 1)
    meets(lower_bound(f := y**2 + y * cos(x) + sin(x)), f, -1, 1)
    thirds = sorted(3 * point[x] / np.pi for point in lower_bound(cos(3 * x)).minimizers)
    assert thirds == approx([-1, 1, 3], abs=1e-4)


@pytest.mark.parametrize(
    "low, high, count",
    [(0, pi / 2, 1), (0.3, 1.9, 1), (100, 101, 1), (-1, 4 * pi, 2), (2, 2.001, 1)],
)
def test_an_angle_between_bounds(low, high, count):
    bound = lower_bound(f := cos(x) + sin(2 * x), [x >= low, x <= high])
    meets(bound, f, sampled(f, low, high), count)
    assert all(low <= point[x] <= float(high) for point in bound.minimizers)


@pytest.mark.slow
def test_domains_of_angles():
    t = sp.Symbol("t", positive=True)
    assert lower_bound(sin(t)).minimizers[0][t] == approx(1.5 * np.pi, abs=1e-4)
    meets(lower_bound(sin(x), cos(x) >= sp.Rational(3, 5)), sin(x), -0.8, 1)
    meets(lower_bound(cos(x), (abs(x) <= 1) | (abs(x - 8) <= 0.5)), cos(x), np.cos(8.5), 1)
    meets(lower_bound(sp.tan(x), abs(x) <= 1), sp.tan(x), -np.tan(1), 1)
    assert lower_bound(cos(x), [x >= 1, x <= 0]).value == np.inf
    assert prove(sosfw.certify(sin(x), [x >= 0, x <= pi])).check()
    with pytest.raises(sosfw.NoCertificate) as caught:
        sosfw.certify(sin(x), [x >= 0, x <= 4])
    assert np.pi < caught.value.point[x] <= 4


def test_fejers_inequality_as_a_program():
    """A nonnegative 1 + Σ a_k·cos kx of degree n has a_1 ≤ 2·cos(π / (n + 2))."""
    prog = sosfw.Program([x, y])
    a, b = [prog.scalar() for _ in range(6)], prog.parameter("b")
    prog.add_sos(y**2 + a[0] * y + 9, basis=[1, y])
    prog.add_sos(b + sum(c * cos(k * x) for k, c in enumerate(a, 1)))
    prog.add(a[1] <= 5)
    prog.maximize(a[0])
    solution = prog.solve(at={b: 2})
    assert solution.value == approx(4 * np.cos(np.pi / 8), abs=1e-5)
    assert prove(solution)[a[0] * cos(x)].subs(x, 0) == approx(solution.value, abs=1e-4)
    assert prog.solve(at={b: -1}).conflict


@pytest.mark.slow
def test_a_low_pass_filter_of_degree_thirty():
    """Its value is that of the same problem in c = cos x, by a linear program on a fine grid."""
    prog = sosfw.Program([x])
    e, H = prog.scalar(), sum(prog.scalar() * cos(k * x) for k in range(31))
    for sign in (1, -1):
        prog.add_sos(e + sign * (H - 1), [x >= 0, x <= pi / 3])
        prog.add_sos(e + sign * H, [x >= sp.acos(sp.Rational(35, 100)), x <= pi])
    prog.minimize(e)
    assert prog.solve().value == approx(0.0200798, abs=1e-6)


def test_a_ratio_is_rigorous_with_no_rounding_and_a_valley_counts_once():
    bound = lower_bound(x / (sp.sqrt(2) + x**2))
    assert bound.rigorous and 0 < -(2**-1.25) - bound.value < 1e-6
    meets(lower_bound(f := x / y + y / x, [x >= 100, x <= 200, y >= 150, y <= 400]), f, 2, 1)


def test_a_ratio():
    bound = lower_bound(RATIO)
    meets(bound, RATIO, -(5**0.5) / 2, 1)
    assert bound.rigorous and bound.degree == 2 and max(bound.stats.block_sizes) == 3
    proof = prove(bound)
    assert float(proof.bound) == approx(-1.118034, abs=1e-5) and (proof.polynomial - RATIO).equals(
        0
    )
    assert ">= 0" not in str(proof) and pickle.loads(pickle.dumps(bound)).value == bound.value


@pytest.mark.parametrize("shift, scale, size", [(50, 1, 1), (0, 100, 1), (3, 0.1, -1e4)])
def test_a_ratio_however_it_is_typed(shift, scale, size):
    top, bottom = (q.subs({x: (x - shift) / scale, y: y / scale}) for q in sp.fraction(RATIO))
    meets(lower_bound(f := sp.expand(size * top) / sp.expand(size * bottom)), f, -(5**0.5) / 2, 1)


@pytest.mark.parametrize(
    "f, low, high, boxed",
    [
        (x + 4 / x, 1, 9, True),
        (x / (x - 3) + 1 / (x + 2) ** 2, -1, 2, True),
        (1 / (1 + 1 / x) + (x - 2) ** 2, 1, 3, True),
        (-sum(1 / (x**2 + k) for k in range(1, 9)), -1, 1, True),
        (x / (1 + x**2) - 2 / (1 + (x - 2) ** 2), -9, 9, False),
        (x**2 / 9 + 5 / (1 + x**2) + x, -9, 9, False),
    ],
)
@pytest.mark.slow_after(1)
def test_sums_of_ratios(f, low, high, boxed):
    bound = lower_bound(f, [x >= low, x <= high] if boxed else None)
    meets(bound, f, sampled(f, low, high), 1)
    assert float(prove(bound).bound) == approx(bound.value, abs=1e-3)


@pytest.mark.slow
def test_ratios_in_domains_unions_matrices_and_programs():
    meets(lower_bound(f := x + y, [y >= 1 / x, x >= sp.S.One / 4, x <= 4]), f, 2, 1)
    bound = lower_bound(1 / x, (x <= -2) | (x >= 1))
    meets(bound, 1 / x, -0.5, 1)
    assert prove(bound).check()
    meets(lower_bound(f := y / (2 + x), sosfw.psd([[1 + x, y], [y, 1 - x]])), f, -(3**-0.5), 1)
    assert lower_bound(sp.Matrix([[1, x], [x, 1]]) / (1 + x**2)).value == approx(
        0.5 - 0.5**0.5, abs=1e-5
    )
    prog = sosfw.Program([x])
    a, e = prog.scalar(), prog.scalar()
    for sign in (1, -1):
        prog.add_sos(e + sign * (a - 1 / x), [x >= 1, x <= 2])
    prog.minimize(e)
    assert float(prove(prog.solve())[e]) == approx(0.25, abs=1e-4)


@pytest.mark.parametrize("cone", CONES)
@pytest.mark.parametrize("f", [RATIO, x / (2 + sin(y) + x**2)])
@pytest.mark.slow_after(2)
def test_each_cone_is_proved(f, cone):
    bound = lower_bound(f, cone=cone, sparse=(cone == FW2()) and "terms")
    assert -9 < bound.value <= bound.upper_bound
    assert float(prove(bound).bound) == approx(bound.value, abs=1e-3)


@pytest.mark.slow
def test_generators_act_on_the_stand_ins():
    swap, square = [{x: y, y: x}], [abs(x) <= 1, abs(y) <= 1]
    for f, where in (
        (cos(x) + cos(y) + cos(x + y), None),
        (x / (2 + y**2) + y / (2 + x**2), square),
    ):
        whole, split = (lower_bound(f, where, symmetry=s) for s in (False, swap))
        assert split.value == approx(whole.value, abs=1e-5) and "symmetry" in split.message
    with pytest.raises(ModelError, match="denominators"):
        lower_bound(RATIO, symmetry=swap)


@pytest.mark.slow
def test_minimize_takes_both():
    wells = [(4, 4, 0.1), (1, 1, 0.2), (8, 8, 0.2)]  # Shekel's function
    f = -sum(1 / ((x - a) ** 2 + (y - b) ** 2 + c) for a, b, c in wells)
    bound = sosfw.minimize(f, [abs(x - 5) <= 5, abs(y - 5) <= 5])
    assert bound.closed and bound.best_point == approx({x: 4, y: 4}, abs=1e-2)
    assert bound.upper_bound == approx(float(f.subs(bound.best_point))) and prove(bound).check()
    meets(sosfw.minimize(RATIO), RATIO, -(5**0.5) / 2, 1)
    meets(sosfw.minimize(f := cos(x) + cos(y) + cos(x + y), gap=1e-6), f, -1.5, 2)


@pytest.mark.parametrize(
    "f, where, words",
    [
        (1 / x, None, "1/x has a denominator that may vanish"),
        (1 / ((x + 1) ** 2 - x**2 - 2 * x - 1), None, "divides by 0"),
        (1 / x, x > 0, "may vanish"),
        (y / (x**2 + y**2), None, "may vanish"),
        (1 / (x**2 - 2), [x >= 0, x <= 2], "It is .* at x"),
        (1 / (1 + 1 / x), [x >= 0, x <= 1], "1/x has"),
        (1 / ((x * y - 1) ** 2 + x**2), None, "may vanish"),
        (sp.tan(x), None, r"1/cos\(x\)"),
        (x + sin(x), None, "x is an angle"),
        (sin(x), x + y <= 1, "x is an angle"),
        (sin(x) + sin(sp.sqrt(2) * x), None, "not rational"),
        (sin(x**2), None, "not polynomial"),
        (sp.exp(x) / (1 + x**2), None, "not polynomial"),
        (sp.Symbol("z", complex=True) ** 2, None, "no complex"),
        (x * sp.conjugate(x), None, "no complex"),
        (x**2 + sp.I * x, None, "no complex"),
        (sp.Symbol("X", commutative=False) ** 2, None, "no noncommutative"),
    ],
)
@pytest.mark.slow_after(2)
def test_what_is_refused(f, where, words):
    with pytest.raises(ModelError, match=words):
        lower_bound(f, where)
