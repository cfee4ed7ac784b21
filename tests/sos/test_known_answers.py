"""Problems from the literature, solved with default settings. Each names its source."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp
from pytest import approx

from sosfw import DD, FW2, PSD, Program, is_sos, lower_bound, monomials

x, y, z, w = sp.symbols("x y z w")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1


def points(bound):
    return np.array([list(point.values()) for point in bound.minimizers])


@pytest.mark.parametrize(
    ("p", "expected"),
    {
        "SOSTOOLS demo 1": (2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4, True),
        "Motzkin": (MOTZKIN, False),
        "Motzkin, multiplied": ((x**2 + y**2) * MOTZKIN, True),
        "Choi and Lam": (
            (x * y) ** 2 + (y * z) ** 2 + (x * z) ** 2 + w**4 - 4 * x * y * z * w,
            False,
        ),
        "Scheiderer": (
            (x**4 + y**4 + z**4 + 2 * x**2 * z**2)
            + (x * y**3 + x * z**3 + y * z**3 - 3 * x**2 * y * z - 4 * x * y**2 * z),
            True,
        ),
        "Choi's matrix": (
            2 * sp.diag(x**2 + y**2, y**2 + z**2, z**2 + x**2)
            - sp.Matrix([x, y, z]) * sp.Matrix([[x, y, z]]),
            False,
        ),
    }.values(),
)
def test_classical_polynomials(p, expected):
    assert is_sos(p) is expected


def test_goldstein_price():
    """SOSTOOLS demo 3."""
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * (x + y) + 3 * (x + y) ** 2)
    second = 30 + (2 * x - 3 * y) ** 2 * (18 - 16 * (2 * x - 3 * y) + 3 * (2 * x - 3 * y) ** 2)
    bound = lower_bound(first * second)
    assert 3 - 3e-3 <= bound.value <= 3 + 3e-6
    assert points(bound) == approx(np.array([[0, -1]]), abs=1e-4)


def test_a_bound_that_is_not_tight_has_no_minimiser():
    """SumsOfSquares.m2."""
    bound = lower_bound(x**4 + x**2 + z**6 - 3 * x**2 * z**2)
    assert bound.value == approx(-729 / 4096, abs=1e-5)
    assert bound.minimizers == []
    assert bound.upper_bound == approx(0, abs=1e-8)
    assert bound.gap == approx(729 / 4096, abs=1e-5)


def test_two_minimisers():
    """SumOfSquares.jl, the univariate tutorial."""
    bound = lower_bound(x**4 - 4 * x**3 - 2 * x**2 + 12 * x + 3)
    assert bound.value == approx(-6, abs=1e-6)
    assert points(bound) == approx(np.array([[-1], [3]]), abs=1e-5)


@pytest.mark.slow
def test_degree_sixteen():
    """The SOSTOOLS manual, section 4.3."""
    bound = lower_bound(sp.prod(v**4 + 1 for v in (x, y, z, w)) + 2 * x + 3 * y + 4 * z + 5 * w)
    assert bound.value == approx(-7.759027, abs=1e-5)
    assert len(bound.certificate.basis) == 81


@pytest.mark.parametrize(("degree", "value"), [(2, -6), (4, -74 / 13), (6, -4.06848), (8, -4)])
@pytest.mark.slow
def test_floudas_3_5(degree, value):
    """Floudas and others, as in the tutorials of YALMIP and SumOfSquares.jl."""
    outside = x * (4 * x - 4 * y + 4 * z - 20) + y * (2 * y - 2 * z + 9) + z * (2 * z - 13) + 24
    where = [outside >= 0, x + y + z <= 4, 3 * y + z <= 6, x >= 0, x <= 2, y >= 0, z >= 0, z <= 3]
    bound = lower_bound(-2 * x + y - z, where, degree, products=1)
    assert bound.value == approx(value, abs=5e-4)
    assert value - 5e-4 <= lower_bound(-2 * x + y - z, where, degree).value <= -4
    expected = [[0.5, 0, 3], [2, 0, 0]] if degree == 8 else []
    assert points(bound) == approx(np.array(expected), abs=1e-4)


def test_floudas_3_2_which_is_badly_scaled():
    """SumOfSquares.jl, the bilinear tutorial."""
    v = a, b, c, d, e, f, g, h = sp.symbols("x1:9")
    where = [d + f <= 400, e + g - d <= 400, h - e <= 100]
    where += [a * (100 - f) + sp.Rational("8333.33252") * d <= sp.Rational(250000, 3)]
    where += [b * (g - d) >= 1250 * (e - d), c * (h - e) + 2500 * e >= 1250000]
    for one, low, high in zip(
        v, [100, 1000, 1000] + [10] * 5, [10000] * 3 + [1000] * 5, strict=True
    ):
        where += [one >= low, one <= high]
    assert lower_bound(a + b + c, where, 2, products=1).value == approx(2100, abs=0.21)


@pytest.mark.parametrize(
    ("degree", "value", "minimisers"), [(2, 0.5, []), (4, 1.3910971, [[0.5682, 0.8229]])]
)
def test_circle_and_parabola(degree, value, minimisers):
    """The SOSTOOLS manual, section 4.3."""
    where = [x >= 0, y >= 0.5, sp.Eq(x**2 + y**2, 1), sp.Eq(y, x**2 + 0.5)]
    bound = lower_bound(x + y, where, degree)
    assert bound.value == approx(value, abs=1e-5)
    assert points(bound) == approx(np.array(minimisers), abs=1e-4)
    assert bound.upper_bound == approx(1.3910971, abs=1e-6)


def test_motzkin_form_on_the_ball():
    """TSSOS."""
    form = x**2 * y**2 * (x**2 + y**2 - 3 * z**2) + z**6
    assert lower_bound(form, x**2 + y**2 + z**2 <= 1, 6).value == approx(-0.0045964, abs=1e-6)


@pytest.mark.parametrize(
    ("cone", "value"), [(PSD(), -0.184667), (FW2(), -3.172412), (DD(), -11 / 3)]
)
def test_quartic_on_the_sphere(cone, value):
    """SumOfSquares.jl."""
    p = sum(k * m for k, m in enumerate(monomials([x, y, z], 4, min_degree=4), start=1))
    program = Program([x, y, z])
    g = program.scalar()
    program.add_sos(p - g * (x**2 + y**2 + z**2) ** 2, cone=cone)
    program.maximize(g)
    assert program.solve().value == approx(value, abs=1e-5)


PRICES = {30: 21.51, 35: 17.17, 40: 13.2, 45: 9.85, 50: 7.3}


@pytest.mark.parametrize("cone", [PSD(), FW2(), DD()])
@pytest.mark.parametrize("strike", PRICES)
@pytest.mark.slow_after(2)
def test_option_pricing(cone, strike):
    """Ahmadi and Majumdar, section 4.4."""
    program, assets = Program([x, y, z]), (x, y, z)
    p = program.polynomial(2)
    for payoff in (0, *(asset - strike for asset in assets)):
        crosses = {a * b: program.scalar() for a, b in itertools.combinations((1, *assets), 2)}
        program.add([weight >= 0 for weight in crosses.values()])
        program.add_sos(p - payoff - sum(m * weight for m, weight in crosses.items()), cone=cone)
    moments = {(0, 0): 1, (1, 1): 44.21, (2, 2): 2138.5641, (2, 1): 2119.4041}
    program.minimize(sum(c * moments[sum(m), max(m)] for m, c in sp.Poly(p, *assets).terms()))
    assert program.solve().value == approx(132.63 if cone == DD() else PRICES[strike], abs=0.01)


@pytest.mark.parametrize(("degree", "radius"), [(2, math.sqrt(2)), (4, 1)])
@pytest.mark.slow
def test_joint_spectral_radius(degree, radius):
    """Parrilo and Jadbabaie, example 2.8."""
    low, high = 0.5, 2.2
    while high - low > 5e-4:
        g, program = (low + high) / 2, Program([x, y])
        V = program.polynomial(degree, min_degree=degree)
        program.add_sos(V - x**degree - y**degree)
        for image in ({x: x / g, y: x / g}, {x: y / g, y: -y / g}):
            program.add_sos(V - V.xreplace(image))
        low, high = (low, g) if program.solve().status == "optimal" else (g, high)
    assert radius <= high <= radius + 1e-3


@pytest.mark.parametrize("level", [0, 1])
def test_horn_matrix(level):
    """SOSTOOLS demo 4."""
    u = [v**2 for v in sp.symbols("x1:6")]
    form = sum(u) ** 2 - 4 * sum(u[i] * u[i - 1] for i in range(5))
    assert is_sos(sum(u) ** level * form) is (level == 1)


def test_convexity_parameter_of_a_double_well():
    """Hypatia.jl."""
    assert lower_bound(sp.hessian((x**2 - 1) ** 2, [x])).value == approx(-4, abs=1e-4)


@pytest.mark.parametrize(("cut", "status"), [(sp.Rational(39, 10), "infeasible"), (4, "optimal")])
def test_maximum_cut_of_the_five_cycle(cut, status):
    """SOSTOOLS demo 6."""
    v = sp.symbols("x1:6")
    program, room = Program(v), cut - sum(1 - v[i] * v[i - 1] for i in range(5)) / 2
    ideal = sum(program.polynomial(2) * (one**2 - 1) for one in v)
    program.add_sos(program.sos_polynomial(2) * room + ideal - room**2)
    assert program.solve().status == status


def test_chebyshev_polynomial():
    """SOSTOOLS demo 7."""
    program = Program([x])
    p = program.polynomial(8)
    for sign in (1, -1):
        program.add_sos(1 + sign * p, where=x**2 <= 1)
    program.maximize(p.coeff(x, 8))
    solution = program.solve()
    assert solution.value == approx(128, abs=1e-3)
    assert max(map(abs, sp.Poly(solution[p] - sp.chebyshevt(8, x)).coeffs())) < 1e-3


@pytest.mark.parametrize(("gamma", "status"), [(0.8724, "optimal"), (0.8623, "infeasible")])
@pytest.mark.slow
def test_structured_singular_value(gamma, status):
    """SOSTOOLS demo 5."""
    alpha, beta = 3 + math.sqrt(3), math.sqrt(3) - 1
    a, b, d = math.sqrt(2 / alpha), 1 / math.sqrt(alpha), -math.sqrt(beta / alpha)
    f = (1 + 1j) / math.sqrt(alpha * beta)
    U = np.array([[a, 0], [b, b], [b, 1j * b], [d, f]])
    W = np.array([[0, a], [b, -b], [b, -1j * b], [-1j * f, -d]])
    M, v = U @ W.conj().T, np.array(sp.symbols("x1:9"))
    image = np.block([[M.real, -M.imag], [M.imag, M.real]]) @ v
    excess = image**2 - gamma**2 * v**2
    A, program = [sp.expand(one) for one in excess[:4] + excess[4:]], Program(v)
    p = -sum(v**4) - sum(program.sos_polynomial(2, min_degree=2) * one for one in A)
    p -= sum(program.sos_polynomial(0) * one * two for one, two in itertools.combinations(A, 2))
    program.add_sos(p)
    assert program.solve().status == status
