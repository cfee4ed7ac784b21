"""Bounds and certificates that need no Schur complement, and the fallback where a guess fails."""

import numpy as np
import pytest
import sympy as sp
from pytest import approx

import sosfw
from sosfw import BlockFW2, examples, lower_bound, memory, prove
from sosfw.polynomials.reading import read
from sosfw.solvers import Settings
from sosfw.sos.points.derivatives import Derivatives
from sosfw.sos.points.multistart import Multistart
from sosfw.sos.strategy.guessing import Guesser
from tests.benchmarks import families, peers
from tests.benchmarks.lyapunov import dense_system

X = families.variables(14)
SQUARE = sum(v**2 for v in X)


def assert_guessed(bound, value=None):
    assert bound.status == "optimal" and bound.rigorous and bound.stats.solver == "splitting"
    assert bound.stats.attempts == 1 and 0 <= bound.gap <= 2e-6 * max(1, abs(bound.value))
    assert value is None or bound.value == approx(value, abs=1e-5)


def test_derivatives_agree_with_sympy():
    x, y, z = variables = X[:3]
    f, point = x**5 * y - 2 * y**2 * z**2 + x * z / 3 + z - 1, [0.3, -1.2, 0.7]
    own, at = Derivatives([read(f).over(variables)]), dict(zip(variables, point, strict=True))
    u, size = np.array([point]), own.sizes[0]
    assert size * own.values(u)[0, 0] == approx(float(f.subs(at)))
    assert size * own.gradients(u)[0, 0] == approx([float(f.diff(v).subs(at)) for v in variables])
    hessian = np.array(sp.hessian(f, variables).subs(at), dtype=float)
    assert size * own.hessians(u, np.ones((1, 1)))[0] == approx(hessian)


def test_descent_reaches_the_last_digits_on_a_domain():
    x, y, z = variables = X[:3]
    f, g, h = (read(p).over(variables) for p in (x + y + z**2, 2 - x**2 - y**2, z - x * y / 4))
    starts = np.random.default_rng(0).standard_normal((8, 3))
    points, heights = Multistart(f, [g], [h]).minimisers(starts, np.inf, Settings())
    assert points[heights.argmin()] == approx([-1, -1, 0.25], abs=1e-7)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_papers_full_sdp_in_any_order_of_the_variables(seed):
    assert_guessed(lower_bound(families.shuffled(examples.broyden(15), seed)), 0.9251297)


@pytest.mark.slow
def test_a_guessed_bound_is_proved_and_has_the_moments_of_its_point():
    bound = lower_bound(families.lyapunov_derivative(14))
    assert_guessed(bound)
    assert prove(bound).check()
    (point,) = bound.minimizers
    assert bound.certificate.moments[X[0] * X[1]] == approx(point[X[0]] * point[X[1]], abs=1e-4)


def test_several_minimisers():
    x, *rest = X
    coupled = sum((v - x * w / 2) ** 2 + v**4 for v, w in zip(rest, np.roll(rest, 1), strict=True))
    bound = lower_bound((x - 1) ** 2 * (x + sp.S.Half) ** 2 + coupled + 3, symmetry=False)
    assert_guessed(bound, 3)
    assert sorted(point[x] for point in bound.minimizers) == approx([-0.5, 1], abs=1e-5)


@pytest.mark.parametrize("domain", [SQUARE <= 1, sp.Eq(SQUARE, 1)], ids=["ball", "sphere"])
@pytest.mark.slow
def test_a_domain(domain):
    assert_guessed(lower_bound(families.dense_quartic(14) - 2 * SQUARE**2 + X[0], domain))


def test_degree_six():
    x = X[:8]
    assert_guessed(lower_bound(families.dense_quartic(8) + sum(v**2 for v in x) ** 3 + x[0]))


@pytest.mark.parametrize("offset", [1e-3, 1.0])
@pytest.mark.slow
def test_a_wrong_guess_never_becomes_a_bound(monkeypatch, offset):
    f = families.dense_quartic(11) + X[0]
    right, descend = lower_bound(f), Multistart.minimisers

    def astray(self, *arguments):
        points, heights = descend(self, *arguments)
        return points + offset, heights

    monkeypatch.setattr(Multistart, "minimisers", astray)
    bound = lower_bound(f)
    assert bound.stats.attempts > 1 and bound.value == approx(right.value, abs=1e-5)
    assert bound.value <= right.upper_bound


@pytest.mark.slow
def test_a_loose_relaxation_falls_back_and_keeps_the_best_point(monkeypatch):
    spent, better = [], Guesser.better
    monkeypatch.setattr(Guesser, "better", lambda *a: spent.append(a[0]) or better(*a))
    bound = lower_bound(f := examples.broyden(11), cone=BlockFW2(blocks=4))
    assert bound.status == "optimal" and bound.stats.solver != "splitting" and bound.gap > 0.01
    guess = dict(zip(X, spent[0].guesses[0], strict=False))
    assert bound.upper_bound <= f.subs(guess) + 1e-9


@pytest.mark.parametrize("cone", [sosfw.PSD(), BlockFW2(blocks=4), BlockFW2(blocks=20)], ids=str)
@pytest.mark.slow
def test_a_certificate_with_room_takes_few_steps(cone):
    certificate = sosfw.certify(families.dense_quartic(12) + 2, cone=cone)
    assert certificate.rigorous and certificate.stats.solver == "splitting"
    assert certificate.stats.iterations < 100


@pytest.mark.slow
def test_the_dense_column_of_the_coefficients_does_not_fill_the_factor(monkeypatch):
    f = families.dense_quartic(14) + 3 * (1 + SQUARE) ** 2
    monkeypatch.setattr(memory, "_limits", lambda: [(10**8, "this machine")])
    certificate = sosfw.certify(f, cone=sosfw.FW2())
    assert certificate.rigorous and certificate.stats.solver == "splitting"


@pytest.mark.slow
def test_a_negative_polynomial_is_still_refused():
    assert not sosfw.is_sos(families.dense_quartic(12) - 1)


def test_only_the_method_that_runs_must_fit(monkeypatch):
    f = families.lyapunov_derivative(20)
    monkeypatch.setattr(memory, "_limits", lambda: [(10**8, "this machine")])
    assert_guessed(lower_bound(f))
    with pytest.raises(sosfw.TooLarge, match="Schur complement of 10,62. equalities"):
        lower_bound(f, solver="ipm")


@pytest.mark.slow
def test_tighten_yields_a_cheap_bound_and_then_leaps_to_the_whole_basis():
    first, *_, last = sosfw.tighten(families.shuffled(examples.broyden(16)))
    assert first.value < 0.1 and first.stats.equalities < 1000
    assert last.stats.solver == "splitting" and last.rigorous and last.gap < 1e-5


@pytest.mark.slow
def test_after_a_leap_that_fails_the_basis_goes_on_growing(monkeypatch):
    calls = []
    monkeypatch.setattr(Guesser, "better", lambda *_: calls.append(1))
    bound = next(bound for bound in sosfw.tighten(examples.broyden(16)) if calls)
    assert calls == [1] and bound.stats.solver == "ipm" and bound.stats.equalities < 2000


@pytest.mark.slow
def test_a_decay_rate_is_decided_by_the_small_cones():
    solution = peers.decay_rate(12)[1]()
    assert solution.stats.solver == "splitting" and solution.rigorous
    dynamics, x = dense_system(12, 0.1)
    A = sp.Matrix(1e8 * np.array(sp.lambdify([x], dynamics)(1e-8 * np.eye(12))))
    P, gamma = (linear := sosfw.Program()).matrix(12), linear.scalar()
    for M in (P - sp.eye(12), 10 * sp.eye(12) - P, -(Q := P * A) - Q.T - gamma * sp.eye(12)):
        linear.add_sos(M)
    linear.maximize(gamma)
    assert solution.value == approx(linear.solve().value, rel=1e-5)


@pytest.mark.slow
def test_a_dense_lyapunov_search():
    dynamics, x = dense_system(14, 1.5)
    found = sosfw.lyapunov(dynamics, x, asymptotic=True)
    assert found.asymptotic and found.rigorous
    V, f = sp.lambdify([x], found.V), sp.lambdify([x], dynamics)
    for point in (
        np.random.default_rng(0).standard_normal((20, 14)) * np.geomspace(0.1, 5, 20)[:, None]
    ):
        assert 0 < V(point + 1e-6 * np.array(f(point))) < V(point)
