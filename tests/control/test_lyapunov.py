import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import sosfw
from sosfw import ModelError, NoCertificate
from sosfw.control import lyapunov

x, y, z, s, c, w, k = sp.symbols("x y z s c w k")
# Demo 2 of SOSTOOLS.
DEMO = [-(x**3) - x * z**2, -y - x**2 * y, -z + 3 * x**2 * z - 3 * z / (z**2 + 1)]
# Ahmadi, Krstic and Parrilo (2011): globally stable, yet with no polynomial Lyapunov function.
NO_POLYNOMIAL = [-x + x * y, -y]
PENDULUM = [c * w, -s * w, -w - 9.81 * s]
CIRCLE = sp.Eq(s**2 + c**2, 1)


def rate(V, dynamics, states):
    return sum(V.diff(state) * f for state, f in zip(states, dynamics, strict=True))


def sampled(expr, states, width=3.0):
    points = np.random.default_rng(0).uniform(-width, width, (len(states), 500))
    return sp.lambdify(states, expr)(*points)


def is_margin(expr, states):
    """Whether this is a sum of even powers with positive weights, in which each state occurs."""
    terms = sp.Poly(expr, *states).terms()
    pure = all(a > 0 and sum(m) == max(m) > 0 and max(m) % 2 == 0 for m, a in terms)
    return pure and expr.free_symbols == set(states)


@pytest.mark.parametrize("monomials", [None, [x**2, y**2, z**2]])
def test_rational_field(monomials):
    found = lyapunov(DEMO, [x, y, z], monomials=monomials)
    assert found.asymptotic and found.is_global
    assert "globally asymptotically stable" in repr(found)
    assert sampled(found.V, [x, y, z]).min() > 0
    assert sampled(rate(found.V, DEMO, [x, y, z]), [x, y, z]).max() < 0


def test_the_published_function_is_certified():
    V = 5.5489 * x**2 + 4.1068 * y**2 + 1.7945 * z**2
    assert sosfw.is_sos(sp.cancel(-(z**2 + 1) * rate(sp.nsimplify(V), DEMO, [x, y, z])))


def test_the_proof_is_about_one_rational_function():
    found = lyapunov(DEMO, [x, y, z])
    proof = sosfw.prove(found)
    V, (positive, decreasing, denominator) = proof[found.V], proof.parts
    assert proof.check() and not V.atoms(sp.Float)
    assert is_margin(sp.expand(V - positive.polynomial), [x, y, z])
    decrease = sp.cancel(-(z**2 + 1) * rate(V, DEMO, [x, y, z]))
    assert is_margin(sp.expand(decrease - decreasing.polynomial), [x, y, z])
    assert sp.expand(z**2 + 1 - denominator.polynomial) > 0


@pytest.mark.parametrize("degree", [2, 4, 6, 8])
def test_no_polynomial_function_is_global(degree):
    with pytest.raises(NoCertificate):
        lyapunov(NO_POLYNOMIAL, [x, y], degree)


def test_local_result_says_so():
    found = lyapunov(NO_POLYNOMIAL, [x, y], where=x**2 + y**2 <= 1)
    assert found.asymptotic and not found.is_global
    assert "locally" in found.message and "may leave" in found.message
    assert sampled(rate(found.V, NO_POLYNOMIAL, [x, y]), [x, y], 0.7).max() < 0


def test_pendulum_is_stable_but_does_not_attract_the_upright_position():
    found = lyapunov(PENDULUM, [s, c, w], where=CIRCLE, equilibrium=[0, 1, 0])
    assert not found.asymptotic and "Convergence was not shown" in found.message
    on_circle = {s: sp.sin(x), c: sp.cos(x)}
    assert found.V.subs({s: 0, c: 1, w: 0}) == 0
    assert sampled(found.V.subs(on_circle), [x, w]).min() > 0
    assert sampled(rate(found.V, PENDULUM, [s, c, w]).subs(on_circle), [x, w]).max() < 1e-9
    proof = sosfw.prove(found)
    assert proof.check() and proof[found.V].free_symbols == {s, c, w}
    assert lyapunov(PENDULUM, [s, c, w], where=[CIRCLE, c >= 0], equilibrium={c: 1}).asymptotic


@pytest.mark.parametrize(("dynamics", "degree"), [([y, -x], 2), ([y, -(x**3)], 4), ([0, -y], 2)])
def test_what_does_not_converge_is_only_stable(dynamics, degree):
    assert not lyapunov(dynamics, [x, y], degree).asymptotic
    with pytest.raises(NoCertificate, match="asymptotic=False"):
        lyapunov(dynamics, [x, y], degree, asymptotic=True)


@pytest.mark.parametrize("dynamics", [[y + 1e-9 * x**3, -x], [y, 0], [y + 1e-15 * x, -x]])
def test_slow_escape_is_not_stable(dynamics):
    with pytest.raises(NoCertificate):
        lyapunov(dynamics, [x, y])


@pytest.mark.parametrize("speed", [1e-8, 1, 1e8])
@pytest.mark.parametrize("units", [(1, 1), (100, 100), (1e-3, 1e4)])
@pytest.mark.slow_after(2)
def test_units_do_not_matter(speed, units):
    def scaled(dynamics):
        moves = {x: units[0] * x, y: units[1] * y}
        return [speed * f.xreplace(moves) / unit for f, unit in zip(dynamics, units, strict=True)]

    assert lyapunov(scaled([y - x**3, -x - y**3]), [x, y]).asymptotic
    assert not lyapunov(scaled([y, -x]), [x, y]).asymptotic
    with pytest.raises(NoCertificate):
        lyapunov(scaled([-x + x**3, -y]), [x, y])


def test_parameters():
    found = lyapunov([y, -k * x - y], [x, y], where=[k >= 1, k <= 2])
    assert found.asymptotic and found.is_global and found.V.free_symbols == {x, y}
    for value in (1, 2):
        assert sampled(rate(found.V, [y, -value * x - y], [x, y]), [x, y]).max() < 0
    with pytest.raises(NoCertificate, match="unstable.*k = -1"):
        lyapunov([y, -k * x - y], [x, y], where=[k >= -1, k <= 2])


def test_discrete_time():
    step = [y / 2, x / (2 + y**2)]
    V = lyapunov(step, [x, y], discrete=True, asymptotic=True).V
    assert sampled(V - V.xreplace(dict(zip([x, y], step, strict=True))), [x, y]).min() > 0
    assert lyapunov(x / 2 + 1, x, discrete=True, equilibrium=2).asymptotic
    with pytest.raises(NoCertificate, match="unstable"):
        lyapunov([-2 * x], [x], discrete=True)


def test_common_function_needs_a_higher_degree():
    """Each matrix of Ando and Shih's pair is stable, but no quadratic serves both."""
    steps = [sp.Matrix(A) * sp.Matrix([x, y]) * 0.8 for A in ([[1, 0], [1, 0]], [[0, 1], [0, -1]])]
    with pytest.raises(NoCertificate):
        lyapunov(steps, [x, y], discrete=True)
    assert "switching" in lyapunov(steps, [x, y], 4, discrete=True, asymptotic=True).message


def test_irrational_equilibrium_has_no_exact_proof():
    found = lyapunov([2 - x**2], [x], where=x >= 1, equilibrium=[sp.sqrt(2)])
    assert found.asymptotic and found.V.subs(x, sp.sqrt(2)) == 0
    with pytest.raises(ModelError, match="irrational"):
        sosfw.prove(found)


@pytest.mark.parametrize("cone", [sosfw.BlockFW2(blocks=3), sosfw.FW2(), sosfw.DD()])
def test_cones_on_the_benchmark_family(cone):
    family = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "lyapunov.py"))
    dynamics, states = family["dense_system"](3, 0.05)
    found = pickle.loads(pickle.dumps(lyapunov(dynamics, states, cone=cone, asymptotic=True)))
    assert {certificate.cone for certificate in found.certificates.values()} == {cone}
    assert sampled(rate(found.V, dynamics, states), states).max() < 0
    assert sosfw.prove(found).check()


@pytest.mark.parametrize(
    ("dynamics", "options", "words"),
    [
        ([1 - x, -y], {}, "no equilibrium"),
        ([1e-3 - x, -y], {}, r"no equilibrium.*one at \(1/1000, 0\)"),
        ([1e-30 + x**2, -y], {}, "no equilibrium"),
        ([k - x, -y], {"where": k**2 <= 1}, "no equilibrium"),
        ([-x], {}, "length 1"),
        ([-x, -y], {"equilibrium": [0]}, "length 1"),
        ([-x, -y], {"equilibrium": {z: 0}}, "not a state"),
        ([-x / (1 + y), -y], {}, "may vanish"),
        ([-x / (1 - y) ** 2, -y], {}, "may vanish"),
        ([-(x**3) / (x**2 + y**2), -y], {}, "vanishes at the equilibrium"),
        ([-x / k, -y], {"where": k**2 <= 1}, "may vanish"),
        ([y, -sp.sign(x)], {}, "sign.*continuous"),
        ([-x, -y], {"where": sp.exp(x) <= 2}, "exp.*not polynomial"),
        ([-x, -y], {"where": (x <= 1) | (y <= 1)}, "union"),
        ([-x, -y], {"V": np.eye(3)}, "2 × 2"),
        ([-x, -y], {"V": x**2 + z**2}, "states alone"),
        ([-sp.sqrt(x), -y], {}, "not polynomial"),
        ([-k * x, -y], {}, "k, which is not a state"),
        ([-k * x, -y], {"where": [k >= 2, k <= 1]}, "no point"),
        ([-k * x, -y], {"where": k >= 1 + x}, "apart"),
        ([-x, -y], {"where": x >= 1}, "outside"),
        ([-x - y, -y], {"where": x >= 0}, "may cross"),
        ([-x, y], {"where": sp.Eq(y, x**2)}, "must keep"),
        ([-x, -y], {"where": sp.Eq(x, 1)}, "not on"),
        ([-x, -y], {"degree": 1}, "degree"),
        ([-x, -y], {"monomials": [1, x**2]}, "must not list 1"),
        (sp.eye(2), {}, "vector"),
    ],
)
def test_bad_input(dynamics, options, words):
    with pytest.raises(ModelError, match=words):
        lyapunov(dynamics, [x, y], **options)


def test_unstable_linearisation_is_named():
    with pytest.raises(NoCertificate, match="unstable.*eigenvalue 2.67"):
        lyapunov(PENDULUM, [s, c, w], where=CIRCLE, equilibrium=[0, -1, 0])
