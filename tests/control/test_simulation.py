"""Seeded families of systems. Trajectories of the true field must bear out every claim.

The edges and the trajectories are computed here, from what a result prints and from SciPy.
"""

import numpy as np
import pytest
import sympy as sp
from scipy import ndimage
from scipy.integrate import solve_ivp

import sosfw

x, y, z, u = sp.symbols("x y z u")
SHAPES = [
    lambda a: sp.sin(a) - a,
    lambda a: sp.tanh(a) - a,
    lambda a: sp.exp(a) - 1 - a,
    lambda a: 1 - sp.cos(a),
    lambda a: sp.atan(a) - a,
    lambda a: a * sp.sin(a),
    lambda a: sp.log(1 + a**2),
    lambda a: a**3,
    lambda a: a**2 / (2 + sp.cos(a)),
]


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    """A claim must hold however early the growth ends."""
    monkeypatch.setattr("sosfw.control.region.growth.rounds._MOST_ROUNDS", 3)
    monkeypatch.setattr("sosfw.control.region.growth.stages._MOST_ENCLOSURES", 1)


def drawn(seed, states, stable=True):
    """A random linear part plus two curved terms, about a random point. Also that point."""
    random, n = np.random.default_rng(seed), len(states)
    A = random.normal(size=(n, n))
    A -= np.eye(n) * (np.linalg.eigvals(A).real.max() + (0.5 if stable else -0.3))
    point = np.round(random.normal(size=n), 1) * (seed % 2)
    e = [state - sp.Rational(str(at)) for state, at in zip(states, point, strict=True)]
    field = list(sp.Matrix(np.round(A, 2)).applyfunc(sp.nsimplify) * sp.Matrix(e))
    for _ in range(2):
        i, j, k = random.integers(n, size=3)
        argument = e[j] + e[k] / 2 * int(random.integers(-1, 2))
        field[i] += sp.Rational(int(random.choice([-3, -2, 2, 3])), 2) * random.choice(SHAPES)(
            argument
        )
    return field, point


def printed(result, name):
    (line,) = (line for line in repr(result).splitlines() if line.startswith(f"  {name} = "))
    return sp.sympify(line.partition(" = ")[2])


def edge(height, level, centre, count=40, far=100.0):
    """The outermost points with height ≤ level on random rays, by bisection."""
    rays = np.random.default_rng(0).normal(size=(len(centre), count))
    radii = np.geomspace(1e-4, far, 600)
    inside = height(*(centre[:, None, None] + rays[..., None] * radii)) <= level
    last = len(radii) - 1 - inside[:, ::-1].argmax(axis=1)
    low, high = radii[last], radii[np.minimum(last + 1, len(radii) - 1)]
    for _ in range(50):
        inside = height(*(centre[:, None] + (middle := (low + high) / 2) * rays)) <= level
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return centre[:, None] + low * rays


def flow(field, states, start, seconds):
    f = sp.lambdify(states, field)
    found = solve_ivp(
        lambda _, flat: np.ravel(np.broadcast_arrays(*f(*flat.reshape(start.shape)))),
        (0, seconds),
        start.ravel(),
        rtol=1e-8,
        atol=1e-10,
    )
    assert found.success
    return found.y.reshape(*start.shape, -1)


def assert_attracted(region, field, states, point):
    """V falls all along each trajectory from the edge, and ends near 0. Returns their points."""
    V = sp.lambdify(states, printed(region, "V"))
    level = float(repr(region).split("V <= ")[1].split()[0]) if np.isfinite(region.level) else 50
    path = flow(field, states, edge(V, level, point), 40)
    heights = V(*path) / level
    assert np.diff(heights).max() < 1e-7 and np.median(heights[:, -1]) < 0.5
    assert region.contains(np.moveaxis(path[..., 5:], 0, -1)).all()
    assert sosfw.prove(region).check()
    return path


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_regions(seed):
    states = [x, y, z] if seed == 4 else [x, y]
    field, point = drawn(seed, states)
    region = sosfw.region_of_attraction(field, states, equilibrium=point, grow=seed % 3 == 2)
    assert_attracted(region, field, states, point)


@pytest.mark.parametrize("seed", [10, 11])
@pytest.mark.slow
def test_closed_loops(seed):
    field, point = drawn(seed, [x, y], stable=False)
    field[1] += u * (1 if seed % 2 else 2 + sp.cos(x))
    found = sosfw.stabilize(field, [x, y], [u], limits={u: (-1, 1.5)}, equilibrium=point)
    law = printed(found, "u")
    path = assert_attracted(found.region, [f.subs(u, law) for f in field], [x, y], point)
    inputs = sp.lambdify([x, y], law)(*path)
    assert -1 <= inputs.min() < inputs.max() <= 1.5


@pytest.mark.parametrize("seed", [22, 23, 25])
@pytest.mark.slow
def test_barriers(seed):
    field, point = drawn(seed, [x, y])
    a, b = x - point[0], y - point[1]
    sets = {"initial": a**2 + b**2 <= 0.04, "unsafe": (a - 0.8) ** 2 + (b - 0.8) ** 2 <= 0.04}
    found = sosfw.barrier(field, [x, y], **sets, where=[abs(a) <= 1.2, abs(b) <= 1.2])
    B = sp.lambdify([x, y], printed(found, "B"))
    ring = 0.2 * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    assert B(point[0] + ring.real, point[1] + ring.imag).max() < 0
    assert B(point[0] + 0.8 + ring.real, point[1] + 0.8 + ring.imag).min() > 0
    grid = np.array(np.meshgrid(*(at + np.linspace(-1.2, 1.2, 101) for at in point)))
    inside = B(*grid) <= 0
    starts = grid[:, inside & ~ndimage.binary_erosion(inside, border_value=1)]
    # This factor keeps each orbit as it is, and halts it where the domain ends.
    slowed = [f * (1.44 - a**2) * (1.44 - b**2) for f in field]
    assert starts.shape[1] > 20 and B(*flow(slowed, [x, y], starts, 5)).max() <= 1e-7
    assert sosfw.prove(found).check()
