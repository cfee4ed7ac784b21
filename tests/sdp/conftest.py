import numpy as np
import pytest

from sosfw.sdp import SDP


def _interior(kind, size, rng):
    if kind == "psd":
        noise = rng.uniform(-0.5, 0.5, (size, size))
        return noise + noise.T + (size + 1) * np.eye(size)
    point = rng.uniform(0.1, 1, size)
    point[: {"soc": 1, "rsoc": 2}.get(kind, 0)] += size
    return point


def _coefficients(kind, size, rng):
    shape = (size, size) if kind == "psd" else (size,)
    entries = rng.normal(size=shape) * (rng.random(shape) < 0.8)
    return entries + entries.T


@pytest.fixture(scope="session")
def random_sdp():
    """An SDP whose primal and dual both have a diagonally dominant interior point."""

    def build(blocks, m, seed, maximize=False, offset=0.0):
        rng = np.random.default_rng(seed)
        A = [[_coefficients(*block, rng) for block in blocks] for _ in range(m)]
        X, y = [_interior(*block, rng) for block in blocks], rng.normal(size=m)
        b = np.array([sum(map(np.vdot, row, X)) for row in A])
        C = [_interior(kind, size, rng) * (kind != "free") for kind, size in blocks]
        C = [part + sum(y[i] * A[i][k] for i in range(m)) for k, part in enumerate(C)]
        C = [-part for part in C] if maximize else C
        kinds = [kind for kind, _ in blocks]
        return SDP(C, A, b, kinds=kinds, maximize=maximize, offset=offset), C, A, b

    return build
