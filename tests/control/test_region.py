import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sosfw
from sosfw import ModelError, NoCertificate
from sosfw.control import region_of_attraction

x, y, k = sp.symbols("x y k")
VAN_DER_POL, TRUE_AREA = [-y, x + (x**2 - 1) * y], 13.7222
QUADRATIC = 3 * x**2 / 2 - x * y + y**2
U = 100 * x**4 - 384 * x**2 * y**2 + 400 * y**4


def boundary(region, count=24):
    """Points just inside the boundary, by bisection along rays."""
    V, centre = sp.lambdify(region.states, region.V), np.array(region.equilibrium, float)[:, None]
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    rays = np.array([np.cos(angles), np.sin(angles)]) if len(centre) == 2 else np.array([[1, -1]])
    low, high = np.zeros(rays.shape[1]), np.full(rays.shape[1], 50.0)
    for _ in range(60):
        inside = V(*(centre + (middle := (low + high) / 2) * rays)) <= region.level
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return centre + low * rays


def assert_attracted(region, dynamics, seconds=100.0, within=1e-3):
    f, start = sp.lambdify(region.states, dynamics), boundary(region)
    path = solve_ivp(
        lambda _, flat: np.ravel(f(*flat.reshape(start.shape))),
        (0, seconds),
        start.ravel(),
        rtol=1e-9,
        atol=1e-11,
    ).y.reshape(*start.shape, -1)
    assert sp.lambdify(region.states, region.V)(*path).max() <= region.level * (1 + 1e-6)
    assert np.abs(path[..., -1].T - np.array(region.equilibrium, float)).max() < within


def area(region):
    grid = np.meshgrid(*[np.linspace(-3, 3, 601)] * 2)
    return (sp.lambdify([x, y], region.V)(*grid) <= region.level).sum() * 1e-4


def test_cubic():
    region = region_of_attraction([-x + x**3], [x], V=x**2)
    assert x**2 == region.V and 1 - 1e-5 < region.level < 1
    assert_attracted(region, [-x + x**3])


@pytest.mark.parametrize("V", [QUADRATIC, None])
def test_van_der_pol_quadratic(V):
    region = region_of_attraction(VAN_DER_POL, [x, y], V)
    assert 2.3044 < region.level < 2.30448
    assert area(region) / TRUE_AREA == pytest.approx(0.47, abs=0.005)
    assert_attracted(region, VAN_DER_POL)


@pytest.mark.slow
def test_van_der_pol_sextic():
    region = region_of_attraction(VAN_DER_POL, [x, y], degree=6)
    assert 0.9 < area(region) / TRUE_AREA < 1
    assert_attracted(region, VAN_DER_POL)
    assert sosfw.prove(pickle.loads(pickle.dumps(region)), solver="ipm", verbose=False).check()


def test_second_equilibrium_caps_the_level():
    dynamics = [(U - 1) * U.diff(x), (U - 1) * U.diff(y)]
    region = region_of_attraction(dynamics, [x, y], x**2 + y**2)
    assert 0.0499 < region.level < 0.05
    assert_attracted(region, dynamics, within=0.02)


@pytest.mark.parametrize("speed", [1e-8, 1e8])
@pytest.mark.parametrize("units", [(100, 100), (1e-3, 1e4)])
@pytest.mark.slow_after(2)
def test_units_do_not_matter(speed, units):
    moves = {x: units[0] * x, y: units[1] * y}
    dynamics = [speed * f.xreplace(moves) / u for f, u in zip(VAN_DER_POL, units, strict=True)]
    given = region_of_attraction(dynamics, [x, y], speed * QUADRATIC.xreplace(moves))
    assert 2.304 < given.level / speed < 2.30448
    found = region_of_attraction(dynamics, [x, y])
    corner = found.V.subs({x: 1 / units[0], y: 1 / units[1]}) / found.level
    assert corner == pytest.approx(1.5 / 2.30448, rel=1e-3)


def test_the_proof_is_about_the_returned_set():
    region = region_of_attraction(VAN_DER_POL, [x, y])
    proof = sosfw.prove(region)
    V, (positive, decreasing) = proof[region.V], proof.parts
    assert proof.check() and V == QUADRATIC
    rate = V.diff(x) * VAN_DER_POL[0] + V.diff(y) * VAN_DER_POL[1]
    for margin in (V - positive.polynomial, -rate - decreasing.polynomial):
        weights = sp.expand(margin).as_coefficients_dict()
        assert set(weights) == {x**2, y**2} and min(weights.values()) > 0
    assert {g for _, g, _ in decreasing.squares} == {1, sp.Rational(repr(region.level)) - V}


@pytest.mark.slow
def test_smaller_cones_give_smaller_sound_levels():
    cones = [sosfw.DD(), sosfw.FW2(), sosfw.BlockFW2(blocks=3)]
    regions = [region_of_attraction(VAN_DER_POL, [x, y], QUADRATIC, cone=cone) for cone in cones]
    assert 1 < regions[0].level < regions[1].level < regions[2].level < 2.30448
    for region in regions:
        assert_attracted(region, VAN_DER_POL)


@pytest.mark.parametrize(
    ("dynamics", "options", "edge"),
    [
        (x * (1 - x), {"equilibrium": [1]}, 2),
        (-x / (1 + x), {}, 1),
        (-(x**3) + x**5, {}, 1),
        (-x + k * x**3, {"where": [k >= 1, k <= 4]}, 0.5),
        (-x, {"where": x >= -3}, 3),
    ],
)
@pytest.mark.slow_after(1)
def test_intervals(dynamics, options, edge):
    region = region_of_attraction([dynamics], [x], **options)
    assert edge * (1 - 1e-3) < boundary(region).max() < edge
    assert_attracted(region, [dynamics.subs(k, 4)], seconds=500, within=0.05)
    assert sosfw.prove(region).check()


def test_discrete_time():
    step = [y / 2, -x / 2 + y**2]
    region = region_of_attraction(step, [x, y], discrete=True)
    points, f = boundary(region), sp.lambdify([x, y], step)
    assert np.abs(points).max() > 0.5
    for _ in range(200):
        points = f(*points)
    assert np.abs(points).max() < 1e-9


@pytest.mark.slow
def test_global_attraction():
    region = region_of_attraction([-x - x**3, x - y], [x, y], x**2 + y**2)
    assert region.level == math.inf and sosfw.prove(region).check()
    stiffening = [y, -x - x**3 - y]
    assert region_of_attraction(stiffening, [x, y]).level < math.inf
    region = region_of_attraction(stiffening, [x, y], degree=4)
    assert region.level == math.inf and sosfw.prove(region).check()


@pytest.mark.slow
def test_a_distant_small_trap_is_not_missed():
    """V rises only in a small disc near (3, 4), which few rays meet."""
    gain = (x - 3) ** 2 + (y - 4) ** 2 - sp.Rational(1, 10**6)
    region = region_of_attraction([-gain * x, -gain * y], [x, y], x**2 + y**2)
    assert 24 < region.level < 4.999**2


def test_progress(capsys):
    region_of_attraction(VAN_DER_POL, [x, y], verbose=True)
    assert "certified" in capsys.readouterr().err


@pytest.mark.parametrize(
    "V", [x**2, (x - y) ** 2, x**2 - y**2, x**2 + y**2 + 1, x**2 + y**2 - x**4, 0]
)
def test_V_must_be_positive_definite(V):
    with pytest.raises(ModelError, match="not positive definite"):
        region_of_attraction(VAN_DER_POL, [x, y], V)


@pytest.mark.parametrize(
    ("dynamics", "V", "words"),
    [
        ([y, -x + y], None, "unstable"),
        ([y, -x], None, "decrease strictly"),
        ([y, -x], x**2 + y**2, "strictly decrease"),
        ([0, -y], x**2 + y**2, "strictly decrease"),
        (VAN_DER_POL, x**2 + 9 * y**2, "strictly decrease"),
    ],
)
@pytest.mark.slow
def test_no_region(dynamics, V, words):
    with pytest.raises(NoCertificate, match=words):
        region_of_attraction(dynamics, [x, y], V)
