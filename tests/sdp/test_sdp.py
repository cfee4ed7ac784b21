import math
import pickle
from itertools import islice, pairwise

import numpy as np
import pytest
from scipy import sparse

from sosfw import ModelError
from sosfw.cones import DD, FW, FW2, PSD, BlockFW2
from sosfw.sdp import SDP, in_cone

INNER = [DD(), FW2(), BlockFW2(blocks=3), FW(3)]
MIXED = [("soc", 4), ("psd", 5), ("free", 2), ("nonneg", 2), ("rsoc", 3), ("psd", 4), ("soc", 1)]
INSIDE = {
    "free": lambda x: True,
    "nonneg": lambda x: x.min() > -1e-6,
    "soc": lambda x: x[0] > np.linalg.norm(x[1:]) - 1e-6,
    "rsoc": lambda x: 2 * x[0] * x[1] > x[2:] @ x[2:] - 1e-5 and x[0] > -1e-6,
}


def unit(n, i, j):
    matrix = np.zeros((n, n))
    matrix[i, j] = matrix[j, i] = 1 if i == j else 0.5
    return matrix


def fixing(matrix, C=None):
    """The SDP whose equalities say X = matrix."""
    n = len(matrix)
    places = list(zip(*np.triu_indices(n), strict=True))
    C = np.eye(n) if C is None else C
    return SDP(C, [unit(n, *place) for place in places], [matrix[place] for place in places])


def lovasz_theta(n):
    """Of the cycle on n vertices."""
    A = [np.eye(n), *(unit(n, i, (i + 1) % n) for i in range(n))]
    return SDP(np.ones((n, n)), A, np.eye(n + 1)[0], maximize=True)


@pytest.mark.parametrize("convert", [np.array, sparse.csr_matrix, sparse.coo_array, list])
def test_smallest_eigenvalue(convert):
    solution = SDP(convert([[2, 1], [1, 2]]), [convert([[1, 0], [0, 1]])], [1]).solve()
    assert solution.value == pytest.approx(1)
    assert np.allclose(solution.X, [[0.5, -0.5], [-0.5, 0.5]], atol=1e-5)
    assert np.allclose(solution.Z, 1, atol=1e-5)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("cone", [PSD(), *INNER, *(cone.dual() for cone in INNER)], ids=str)
@pytest.mark.slow_after(2)
def test_optimality_conditions(random_sdp, cone, maximize):
    sdp, C, A, b = random_sdp(MIXED, 6, 0, maximize, offset=2.5)
    found = sdp.solve(cone)
    assert found.status == "optimal"
    assert np.allclose([sum(map(np.vdot, row, found.X)) for row in A], b, atol=1e-4)
    assert sum(map(np.vdot, C, found.X)) + 2.5 == pytest.approx(found.value, rel=1e-5)
    assert b @ found.y + 2.5 == pytest.approx(found.value, rel=1e-5)
    for k, ((kind, size), X, Z) in enumerate(zip(MIXED, found.X, found.Z, strict=True)):
        slack = C[k] - sum(y * row[k] for y, row in zip(found.y, A, strict=True))
        assert np.allclose(Z, -slack if maximize else slack)
        if kind == "psd":
            assert in_cone(X + 1e-5 * np.eye(size), cone)
            assert in_cone(Z + 1e-5 * np.eye(size), cone.dual())
        else:
            assert INSIDE[kind](X)
            assert np.allclose(Z, 0, atol=1e-5) if kind == "free" else INSIDE[kind](Z)


@pytest.mark.parametrize("seed", range(3))
def test_brackets_nest(random_sdp, seed):
    sdp = random_sdp([("psd", 6)], 5, seed)[0]
    brackets = [sdp.bracket(cone) for cone in (DD(), FW2(), BlockFW2(blocks=3), PSD())]
    bounds = [b.lower for b in brackets] + [b.upper for b in reversed(brackets)]
    assert all(low <= high + 1e-5 for low, high in pairwise(bounds))
    assert brackets[-1].gap < 1e-4 < brackets[-2].gap


def test_a_cone_for_each_block(random_sdp):
    sdp = random_sdp([("psd", 4), ("psd", 3)], 4, 1)[0]
    listed = sdp.solve([BlockFW2(sizes=[2, 1, 1]), FW2()])
    assert listed.value == pytest.approx(sdp.solve(BlockFW2(blocks=3)).value)
    with pytest.raises(ModelError, match="no bound"):
        sdp.solve([FW2(), FW2().dual()])


def test_linear_and_unconstrained_programs():
    assert SDP([1, 2, 3], [[1, 1, 1]], [2]).bracket(FW2()).upper == pytest.approx(2)
    assert SDP(np.eye(3), [], []).solve(FW2().dual()).value == pytest.approx(0, abs=1e-6)


def test_sides_that_are_infeasible_or_unbounded():
    dense = np.ones((3, 3)) + 0.1 * np.eye(3)
    assert fixing(dense).bracket(FW2()).upper == math.inf
    bracket = SDP(dense, [unit(3, 0, 0) - unit(3, 1, 1)], [1]).bracket(FW2())
    assert (bracket.lower, bracket.outer.status) == (-math.inf, "unbounded")
    assert np.vdot(dense, bracket.outer.X) < 0
    assert "may still be bounded" in repr(bracket)


@pytest.mark.parametrize("cone", [PSD(), FW2(), FW2().dual()], ids=str)
def test_rays(cone):
    empty = SDP(-unit(3, 2, 2), [unit(3, 0, 0) + unit(3, 1, 1)], [-1]).solve(cone)
    assert (empty.status, empty.value, empty.X) == ("infeasible", math.inf, None)
    assert empty.y[0] < 0 and np.linalg.eigvalsh(empty.Z)[0] > -1e-8
    endless = SDP(unit(3, 2, 2), [unit(3, 0, 0)], [1], maximize=True).solve(cone)
    assert (endless.status, endless.value) == ("unbounded", math.inf)
    assert endless.X[2, 2] > 1e6 * abs(endless.X[0, 0])


def test_an_unfinished_solve_gives_no_bound():
    (bracket,) = lovasz_theta(7).tighten(FW2(), time_limit=1e-9)
    assert (bracket.lower, bracket.upper, bracket.status) == (-math.inf, math.inf, "time_limit")


@pytest.mark.parametrize("cone", [FW2(), BlockFW2(blocks=5)], ids=str)
def test_tighten_closes_in_on_lovasz_theta(cone):
    theta = 9 / (1 + 1 / math.cos(math.pi / 9))
    brackets = list(islice(lovasz_theta(9).tighten(cone, time_limit=None), 12))
    assert all(a.lower <= b.lower <= theta <= b.upper <= a.upper for a, b in pairwise(brackets))
    assert brackets[-1].gap < 0.01 * theta < brackets[0].gap
    inner, outer = brackets[-1].inner, brackets[-1].outer
    assert (np.trace(inner.X), inner.X[0, 1]) == pytest.approx((1, 0), abs=1e-6)
    assert outer.Z[0, 2] == pytest.approx(-1)
    assert min(np.linalg.eigvalsh([inner.X, outer.Z])[:, 0]) > -1e-6


@pytest.mark.parametrize("cone", [DD(), FW2()], ids=str)
@pytest.mark.slow
def test_tighten_from_an_infeasible_start(cone):
    dense = np.ones((4, 4)) + 0.1 * np.eye(4)
    first, *_, last = fixing(dense).tighten(cone)
    assert (first.upper, last.upper) == (math.inf, pytest.approx(4.4))
    first, *_, last = SDP(dense, [unit(4, 0, 0)], [1]).tighten(cone)
    assert first.lower == -math.inf < last.lower <= 1 / np.linalg.inv(dense)[0, 0]


def test_tighten_ends_on_an_infeasible_sdp():
    brackets = list(fixing(1.9 * np.eye(3) - 0.9).tighten(FW2(), time_limit=None))
    assert all(bracket.upper == math.inf for bracket in brackets)


def test_problems_and_results_pickle():
    sdp = pickle.loads(pickle.dumps(lovasz_theta(5)))
    bracket = pickle.loads(pickle.dumps(sdp.bracket(PSD())))
    assert bracket.inner.value == pytest.approx(math.sqrt(5))
    assert "2.236068" in repr(bracket.inner)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"C": [[1, 2], [0, 1]]}, "C is not symmetric"),
        ({"A": [np.triu(np.ones((2, 2)))]}, r"A\[0\] is not symmetric"),
        ({"A": [np.eye(3)]}, r"A\[0\] has shape"),
        ({"A": sparse.eye_array(2)}, "A must be a list"),
        ({"b": [1, 2]}, "b has 2"),
        ({"b": [np.nan]}, "NaN"),
        ({"C": 1j * np.eye(2)}, "complex"),
        ({"C": np.ones((2, 3))}, "square"),
        ({"C": "C"}, "numbers"),
        ({"C": []}, "shape"),
        ({"C": [np.eye(2), np.ones(1)]}, "list of 2 blocks"),
        ({"kinds": ["cone"]}, "Choose from"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises(ModelError, match=message):
        SDP(**{"C": np.eye(2), "A": [np.eye(2)], "b": [1]} | arguments)
