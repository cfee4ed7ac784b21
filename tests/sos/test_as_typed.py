"""Well-posed programs, as people type them: far out, at high degree, in any spelling."""

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy.optimize import linprog, lsq_linear

import sosfw
from sosfw import ModelError, Program, TooLarge, certify, lower_bound, prove, tighten

x, y, z = sp.symbols("x y z")
R = sp.Rational
SPELLINGS = [
    lambda t, a, b: (t - a) * (b - t) >= 0,
    lambda t, a, b: [t >= a, t <= b],
    lambda t, a, b: (3 * t >= 3 * a) & (b - t > 0),
    lambda t, a, b: abs(t - (a + b) / 2) <= (b - a) / 2,
    lambda t, a, b: (t - (a + b) / 2) ** 2 <= (b - a) ** 2 / 4,
    lambda t, a, b: ((t >= a) & (t <= (a + 2 * b) / 3)) | ((t >= (a + b) / 2) & (t <= b)),
    lambda t, a, b: sp.Min(t - a, b - t) >= 0,
]


def extremal(n, a, b, spelling=0, **options):
    """Chebyshev's problem, and its value."""
    a, b = sp.sympify(a), sp.sympify(b)
    program = Program([x])
    p, where = program.polynomial(n), SPELLINGS[spelling](x, a, b)
    handles = [program.add_sos(1 + sign * p, where=where, **options) for sign in (-1, 1)]
    program.maximize(p.coeff(x, n))
    return program.solve(), float(2 ** (n - 1) * (2 / (b - a)) ** n), p, handles


@pytest.mark.parametrize(
    "case",
    [(6, 290, 310), (10, 3, 4), (40, -1, 1), (30, -1, 1), (4, -1, 1, 1), (60, 290, 310),
     (59, 0, 1, 3), (25, 10000, 10000.01), (3, -0.001, 0.005, 5)],
    ids=str,
)  # fmt: skip
@pytest.mark.slow_after(2)
def test_chebyshevs_problem(case):
    solution, value, *_ = extremal(*case)
    assert solution.status == "optimal"
    assert solution.value == approx(value, rel=1e-5, abs=0)


def test_the_users_coefficients_are_mapped_exactly():
    solution, value, p, handles = extremal(24, 290, 310)
    assert solution[p.coeff(x, 24)] == approx(value, rel=1e-6, abs=0)
    points = np.linspace(290, 310, 9)
    expected = np.cos(24 * np.arccos((points - 300) / 10))
    assert solution.function(p)(points) == approx(expected, abs=1e-4)
    assert [float(solution[p].subs(x, R(t))) for t in points] == approx(expected, abs=1e-4)
    certificate = solution.certificate(handles[0])
    v = np.array([float(element.subs(x, 297)) for element in certificate.basis])
    others = sum((g * s).subs(x, 297) for g, s in certificate.multipliers.items())
    assert v @ certificate.gram @ v + others == approx(certificate.polynomial.subs(x, 297))
    assert sum(s.subs(x, 297) ** 2 for s in certificate.squares()) == approx(
        v @ certificate.gram @ v, abs=1e-5
    )
    assert certificate.residual < 1e-7
    proof = prove(solution)
    assert proof.check()
    assert float(proof[p.coeff(x, 24)]) == approx(value, rel=1e-5, abs=0)


@pytest.mark.parametrize("cone", [sosfw.DD(), sosfw.FW2(), sosfw.BlockFW2(blocks=3)], ids=str)
def test_chebyshevs_basis_in_smaller_cones(cone):
    """1 ± T_2k is 2·T_k², or (1 - t²)·2·U_(k-1)², which only the first has in every cone."""
    f = sp.chebyshevt(24, x - 7)
    bound = lower_bound(f, [x >= 6, x <= 8], cone=cone)
    assert bound.value == approx(-1, abs=1e-6)
    assert sosfw.in_cone(bound.certificate.gram, cone)
    assert prove(bound).check()
    solution, value, *_ = extremal(22, 6, 8, cone=cone)
    assert 0 < solution.value <= value * (1 + 1e-6)


def test_moments_and_minimisers_in_chebyshevs_basis():
    f = sp.chebyshevt(40, x) + (x - R(1, 4)) ** 2
    grid = np.linspace(-1, 1, 2_000_001)
    values = np.cos(40 * np.arccos(grid)) + (grid - 0.25) ** 2
    bound = lower_bound(f, abs(x) <= 1)
    assert bound.rigorous
    assert bound.value == approx(values.min(), abs=1e-6)
    assert [point[x] for point in bound.minimizers] == approx([grid[values.argmin()]], abs=1e-5)
    assert bound.certificate.moments[x**2] == approx(grid[values.argmin()] ** 2, abs=1e-5)


def test_chebyshevs_basis_in_two_variables_and_for_a_matrix():
    box = [abs(x - 5) <= 1, abs(y) <= 2]
    f = sp.chebyshevt(6, x - 5) * sp.chebyshevt(6, y / 2)
    assert lower_bound(f, box).value == approx(-1, abs=1e-5)
    P = sp.Matrix([[x, y], [y, 7 + x * y]])
    plain, ours = (lower_bound(P, box, 4, basis=name) for name in ("monomial", "chebyshev"))
    assert ours.value == approx(plain.value, abs=1e-6)
    v, at = ours.certificate.basis, {x: 5.5, y: 0.3}
    rest = sum((g * s for g, s in ours.certificate.multipliers.items()), sp.zeros(2))
    error = v.T * sp.Matrix(ours.certificate.gram) * v + rest - ours.certificate.polynomial
    assert error.subs(at).norm() < 1e-6
    assert prove(ours).check()
    with pytest.raises(ModelError, match="bound y on both sides"):
        lower_bound(f, abs(x) <= 1, basis="chebyshev")


def test_two_bounds_get_their_product():
    program = Program([x])
    program.add_sos(2 - x**2, where=[x >= -1, x <= 1])
    assert program.solve().status == "optimal"
    assert certify(2 - (x + y) ** 2, abs(x + y) <= 1, degree=2).rigorous


def test_a_bound_on_a_probability():
    program = Program([x])
    p = program.polynomial(14)
    program.add_sos(p, where=[x >= 0, x <= 1])
    program.add_sos(p - 1, where=[x >= 0.7, x <= 1])
    program.minimize(sum(p.coeff(x, k) / (k + 1) for k in range(15)))
    assert program.solve().value == approx(0.3874396, abs=1e-7)


@pytest.mark.slow
def test_a_low_pass_filter():
    program = Program([x])
    p, e = program.polynomial(30), program.scalar()
    for sign in (-1, 1):
        program.add_sos(e - sign * (p - 1), where=[x >= 0.5, x <= 1])
        program.add_sos(e - sign * p, where=[x >= -1, x <= 0.35])
    program.minimize(e)
    assert program.solve().value == approx(0.0200798, abs=2e-7)


def test_an_identity_beside_a_high_degree():
    """The best approximation of x²¹ from below degree 21 misses by 2⁻²⁰."""
    program = Program([x])
    p, q, e = program.polynomial(20), program.polynomial(21), program.scalar()
    program.add(sp.Eq(q, 2**20 * x**21 - p))
    for sign in (-1, 1):
        program.add_sos(e + sign * q, where=abs(x) <= 1)
    program.minimize(e)
    assert program.solve().value == approx(1, rel=1e-5)


def rate(V, flow, states):
    return sum(V.diff(state) * f for state, f in zip(states, flow, strict=True))


def barrier(u, v, states):
    flow = [v / u.diff(states[0]), (-u + u**3 / 3 - v) / v.diff(states[1])]
    program = Program(states)
    B = program.polynomial(4)
    program.add_sos(-B - 1, where=(u - R(3, 2)) ** 2 + v**2 <= R(1, 4))
    program.add_sos(B - 1, where=(u + 1) ** 2 + (v + 1) ** 2 <= R(4, 25))
    program.add_sos(-rate(B, flow, states) - B)
    return program


def test_a_barrier_far_from_the_origin():
    solution = barrier(x - 500, y - 500, [x, y]).solve()
    assert solution.status == "optimal"
    assert prove(solution).check()


def mean_square(u, v, states, degree, damping=4):
    """A bound on the mean of u² + v² along Van der Pol's trajectories."""
    flow = [v / u.diff(states[0]), (damping * (1 - u**2) * v - u) / v.diff(states[1])]
    program = Program(states)
    V, U = program.polynomial(degree), program.scalar()
    program.add_sos(U - u**2 - v**2 - rate(V, flow, states))
    program.minimize(U)
    return program


@pytest.mark.parametrize(("degree", "value"), [(12, 4.84245), (16, 4.81033)])
@pytest.mark.slow
def test_a_mean_on_a_limit_cycle(degree, value):
    """At degree 16 the first solve passes with 0, on a residual that is huge on the cycle."""
    solution = mean_square(x, y, [x, y], degree).solve()
    if degree == 16 and solution.status == "inaccurate":
        pytest.xfail("With some builds of BLAS, the best error is 2e-6, just above the tolerance.")
    assert solution.value == approx(value, abs=2e-5)


def test_robinsons_polynomial():
    f = x**6 + y**6 - x**4 * y**2 - x**2 * y**4 - x**4 - y**4 - x**2 - y**2 + 3 * x**2 * y**2 + 1
    bound = lower_bound(f)
    assert bound.rigorous
    assert bound.value == approx(-3825 / 4096, abs=1e-8)


@pytest.mark.slow
def test_a_ratio_as_an_equality_is_proved():
    proof = prove(lower_bound(z, sp.Eq(z * (1 + 6 * x**2 + x**4), 1 + 54 * x**2 + 81 * x**4)))
    assert proof.check()
    assert 1 - 1e-5 < proof.bound < 1


def test_a_constraint_that_the_degree_leaves_out_is_named():
    bound = lower_bound(x, [x**4 <= 1, x**2 <= 100], degree=2)
    assert bound.value == approx(-10)
    assert "too low for 1 - x**4 >= 0" in bound.message


@pytest.mark.parametrize(
    ("f", "where", "value", "count"),
    [
        (x, abs(x) <= 1, -1, 1),
        (x**2 + x, (x <= -2) | (x >= 1), 2, 2),
        ((x - 2.4) ** 2, sp.Eq(x, 1) | sp.Eq(x, 2) | sp.Eq(x, 3), 0.16, 1),
        (x**2 + x, abs(x) >= 2, 2, 1),
        (x**2 + x, ~((x > -2) & (x < 1)), 2, 2),
        (x + 2 * y, abs(x) + abs(y) <= 1, -2, 1),
        (x + y, sp.Max(abs(x), abs(y - 1)) <= 1, -1, 1),
        (x, sp.Eq(abs(x - 1), 2), -1, 1),
        (x, [x * abs(x) >= -4, x <= 5], -2, 1),
        (x, abs(x) ** 2 <= 4, -2, 1),
        (x, abs(abs(x) - 3) <= 1, -4, 1),
        (x**2, [(x <= -2) | (x >= 3), x >= 0], 9, 1),
        (x**2, ((x >= -1) & (x <= 1)) | ((x >= -2) & (x <= 2)), 0, 1),
    ],
)
@pytest.mark.slow_after(2)
def test_domains_in_any_spelling(f, where, value, count):
    for bound in (lower_bound(f, where), list(tighten(f, where))[-1]):
        assert bound.value == approx(value, abs=1e-6)
        assert bound.upper_bound == approx(value, abs=1e-6)
        assert len(bound.minimizers) == count


def test_a_union_has_a_certificate_for_each_piece():
    outside = (x <= -2) | (x >= 1)
    pieces = certify(x**2 + x - 1, outside).pieces
    assert {g for piece in pieces for g in piece.multipliers} == {-x - 2, x - 1}
    with pytest.raises(sosfw.NoCertificate) as refusal:
        certify(x**2 - 2, outside)
    assert 1 <= refusal.value.point[x] < 2**0.5
    program = Program([x])
    handle = program.add_sos(x**2 + x - (g := program.scalar()), where=outside)
    program.maximize(g)
    assert len((solution := program.solve()).certificate(handle).pieces) == 2
    assert solution.value == approx(2)
    with pytest.raises(TooLarge, match="over 256 pieces"):
        certify(1, [sp.Eq(t, 0) | sp.Eq(t, 1) for t in sp.symbols("t:9")])


def test_a_safety_filter():
    program = Program([x])
    u, v = program.scalar(), program.scalar()
    program.add_sos(u * x - v + 1, where=x**2 <= 1)
    program.minimize((u - 1) ** 2 - v)
    solution = program.solve()
    assert [solution.value, solution[u], solution[v]] == approx([-0.25, 0.5, 0.5], abs=1e-6)
    assert prove(solution).check()
    program.maximize(v - sp.expand((u - 1) ** 2))
    assert program.solve().value == approx(0.25)
    assert program.to_sdp().solve().value == approx(0.25)
    for bad in (u * v, -(u**2), u**2 - 1e-9 * v**2, u**4, (u + v) ** 2 + 1e-9 * u * v):
        with pytest.raises(ModelError, match="not affine in the unknowns"):
            program.minimize(bad)
    with pytest.raises(ModelError, match="not concave"):
        program.maximize(u**2)


def monotone(t, where, place):
    program = Program([t])
    p = program.polynomial(3)
    program.add_sos(p.diff(t), where=where)
    heights = [0, R(1, 2), R(3, 10), R(2, 5), 1]
    program.minimize(sum((p.subs(t, place(R(k, 4))) - h) ** 2 for k, h in enumerate(heights)))
    return program


def test_a_monotone_fit():
    assert monotone(x, [x >= 0, x <= 1], float).solve().value == approx(0.0361993, abs=1e-7)


def test_a_fit_far_from_the_origin_with_no_constraint():
    years, program = np.arange(1990, 2021, 2), Program([x])
    heights, p = np.sin(years / 3), program.polynomial(9)
    program.minimize(sum((p.subs(x, t) - h) ** 2 for t, h in zip(years, heights, strict=True)))
    solution, expected = program.solve(), np.polynomial.Chebyshev.fit(years, heights, 9)
    assert solution.function(p)(years + 0.5) == approx(expected(years + 0.5), abs=1e-5)
    assert solution.function(p)(2001) == approx(expected(2001), abs=1e-5)
    assert solution[p.subs(x, 2001)] == approx(expected(2001), abs=1e-5)
    assert "floats" not in solution.message


@pytest.mark.parametrize("seed", range(4))
def test_least_squares_agrees_with_scipy(seed):
    """Expanded in floats, and with fewer rows than unknowns for odd seeds."""
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((4 if seed % 2 else 9, 6)), 5 * random.standard_normal(9)
    program = Program()
    theta = [program.scalar() for _ in range(6)]
    program.add([bound for t in theta for bound in (t >= -0.3, t <= 0.3)])
    program.minimize(sp.expand(((A @ theta - b[: len(A)]) ** 2).sum()))
    expected = 2 * lsq_linear(A, b[: len(A)], (-0.3, 0.3), "bvls").cost
    assert program.solve().value == approx(expected, rel=1e-6)


def test_a_false_constraint_is_named_with_a_point():
    program = Program([x])
    program.add_sos(program.scalar("g") - x, where=[x >= 0, x <= 1])
    second = program.add_sos(x**2 - 0.2, where=[x >= 0, x <= 1])
    solution = program.solve()
    assert solution.conflict == [second]
    assert 0 <= solution.point[x] < 0.2**0.5
    assert solution.message.startswith("Constraint 2 (x**2 - 0.2 >= 0 where")
    assert "degree" not in solution.message


def test_constraints_that_conflict_are_named():
    program = Program([x])
    a, b = program.scalar("a"), program.scalar("b")
    program.add_sos(x**2 + b)
    above = program.add_sos(a - x, where=abs(x) <= 2)
    program.add([b <= 5, a <= 1, a + b >= 0])
    solution = program.solve()
    assert solution.conflict[0] is above
    assert "Constraints 2 (-x + a >= 0 where" in solution.message
    assert "and 4 (1 - a >= 0) conflict" in solution.message
    assert "Try" not in solution.message
    assert solution.point is None


def test_redundant_equalities_do_not_stop_the_local_search():
    where = [sp.Eq(x * y, 1), sp.Eq(2 * x * y, 2), sp.Eq(x * z, 0), sp.Eq(z, 0)]
    assert lower_bound(x + y + z, [*where, x >= 0, x <= 5, y >= 0]).upper_bound == approx(2)


def posed(kind, u, v, states, spell):
    """A program in the well-scaled u and v, which are affine in `states`."""
    s, t = states

    def at(value, w=u, own=s):
        return sp.solve(w - value, own)[0]

    if kind == "barrier":
        return barrier(u, v, states)
    if kind == "mean":
        return mean_square(u, v, states, 6, damping=1)
    if kind == "fit":
        return monotone(s, spell(s, at(0), at(1)), at)
    program = Program(states)
    e = program.scalar()
    program.minimize(e)
    if kind == "approximation":
        p = program.polynomial(7, variables=[s])
        program.add_sos(e - p + 1, where=spell(s, at(R(1, 2)), at(1)))
        program.add_sos(e + p - 1, where=spell(s, at(R(1, 2)), at(1)))
        program.add_sos(e - p, where=spell(s, at(-1), at(0)))
        program.add_sos(e + p, where=spell(s, at(-1), at(0)))
    elif kind == "plane":
        p, box = (
            program.polynomial(2),
            [spell(s, at(-1), at(1)), spell(t, at(0, v, t), at(2, v, t))],
        )
        for sign in (-1, 1):
            program.add_sos(e + sign * (u**3 * v + v**2 - p), where=box, degree=6)
    elif kind == "by hand":
        p = program.polynomial(3, variables=[s])
        for sign in (-1, 1):
            multiplier = program.sos_polynomial(2, variables=[s])
            program.add_sos(e + sign * (u**4 - p) - multiplier * (1 - u**2))
    elif kind == "lyapunov":
        V = sum(program.scalar() * m.subs({x: u, y: v}, simultaneous=True) for m in QUADRATICS)
        flow = [(-u + v - u**3) / u.diff(s), (-3 * u - v) / v.diff(t)]
        program.add_sos(V)
        program.add_sos(-rate(V, flow, states) - u**2 - v**2)
        program.add(e >= V.subs({s: at(1), t: at(1, v, t)}))
    return program


QUADRATICS = [x**2, x * y, y**2]
KINDS = ["barrier", "mean", "fit", "approximation", "plane", "by hand", "lyapunov"]


def disguised(seed):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    states = list(sp.symbols(list(random.choice(["T", "p2", "p10", "θ", "a"], 2, replace=False))))
    shifts = [R(f"{random.choice([-1, 1]) * 10 ** random.uniform(0, 4):.5g}") for _ in states]
    scales = [R(f"{10 ** random.uniform(-4, 4):.2g}") for _ in states]
    u, v = ((s - shift) / scale for s, shift, scale in zip(states, shifts, scales, strict=True))
    spell = SPELLINGS[random.integers(len(SPELLINGS))]
    return posed(kind, x, y, [x, y], SPELLINGS[0]), posed(kind, u, v, states, spell)


@pytest.mark.parametrize("seed", range(14))
@pytest.mark.slow_after(2)
def test_the_answer_does_not_depend_on_how_it_is_typed(seed):
    plain, other = (program.solve() for program in disguised(seed))
    assert plain.status == other.status == "optimal"
    assert other.value == approx(plain.value, rel=1e-5)


def test_an_approximation_agrees_with_a_linear_program():
    grid = np.r_[np.linspace(-1, 0, 4000), np.linspace(0.5, 1, 4000)]
    T, ones = np.polynomial.chebyshev.chebvander(grid, 7), np.ones((len(grid), 1))
    sides = np.block([[T, -ones], [-T, -ones]]), np.r_[1.0 * (grid > 0), -1.0 * (grid > 0)]
    expected = linprog(np.eye(9)[-1], *sides, bounds=(None, None)).fun
    program = posed("approximation", x, y, [x, y], SPELLINGS[1])
    assert program.solve().value == approx(expected, rel=1e-5)
