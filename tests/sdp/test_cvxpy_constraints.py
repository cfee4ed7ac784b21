import cvxpy as cp
import numpy as np
import pytest

from sosfw import ModelError
from sosfw.cones import DD, FW, FW2, PSD, BlockFW2
from sosfw.sdp import SDP, cvxpy_constraints

INNER = [DD(), FW2(), BlockFW2(blocks=4), FW(3)]


def symmetric(size):
    C = np.random.default_rng(0).normal(size=(size, size))
    return C + C.T


@pytest.mark.parametrize("cone", [PSD(), *INNER, *(cone.dual() for cone in INNER)], ids=str)
@pytest.mark.slow_after(2)
def test_agrees_with_the_sdp_and_its_dual(cone):
    C, X, t = symmetric(6), cp.Variable((6, 6)), cp.Variable()
    expected = SDP(C, [np.eye(6)], [1]).solve(cone).value
    # The skew term would make this unbounded if X were not held symmetric.
    cost = cp.Minimize(cp.trace(C @ X) + X[0, 1] - X[1, 0])
    primal = cp.Problem(cost, [cp.trace(X) == 1, *cvxpy_constraints(X, cone)])
    dual = cp.Problem(cp.Maximize(t), cvxpy_constraints(C - t * np.eye(6), cone.dual()))
    assert primal.solve("CLARABEL") == pytest.approx(expected, rel=1e-5)
    assert dual.solve("CLARABEL") == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*backend")
def test_many_blocks():
    C, cone, t = symmetric(32), BlockFW2(blocks=16), cp.Variable()
    pairs = [np.r_[i : i + 2, j : j + 2] for i in range(0, 32, 2) for j in range(0, i, 2)]
    expected = min(np.linalg.eigvalsh(C[np.ix_(rows, rows)])[0] for rows in pairs)
    problem = cp.Problem(cp.Maximize(t), cvxpy_constraints(C - t * np.eye(32), cone.dual()))
    assert problem.solve("CLARABEL") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "expr",
    [np.eye(2), cp.Variable((2, 3)), cp.Variable((2, 2)) ** 2, cp.Variable((2, 2), complex=True)],
)
def test_bad_expressions(expr):
    with pytest.raises(ModelError, match="expr must be"):
        cvxpy_constraints(expr, FW2())
