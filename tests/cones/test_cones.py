"""Every cone passes one suite of identities."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from sosfw import (
    DD,
    FW,
    FW2,
    PSD,
    BlockFW2,
    Decomposition,
    ModelError,
    NoCertificate,
    TooLarge,
    decompose,
    in_cone,
)

SIZE = 6
FINER, COARSER = BlockFW2(sizes=[1, 1, 2, 2]), BlockFW2(sizes=[2, 2, 2])
CHAIN = [FW(1), DD(), FW2(), FINER, COARSER, FW(4), PSD()]
CONES = [*CHAIN, FW(3), BlockFW2(groups=[[0, 3], [5], [1, 2, 4]]), BlockFW2(max_size=4)]
seeded = settings(derandomize=True, deadline=None, max_examples=8, database=None)
seeds = st.integers(0, 2**32)

EXAMPLE = np.array([[6, 8, -2, -2], [8, 16, 1, 1], [-2, 1, 10, -1], [-2, 1, -1, 24]])
EXAMPLE_PIECES = [
    ([0, 1], [[4.5, 8], [8, 14.5]]),
    ([0, 2], [[1, -2], [-2, 6]]),
    ([0, 3], [[0.5, -2], [-2, 12]]),
    ([1, 2], [[1, 1], [1, 2]]),
    ([1, 3], [[0.5, 1], [1, 6]]),
    ([2, 3], [[2, -1], [-1, 6]]),
]


def near_the_edge(seed):
    """A symmetric matrix that lies in some of the cones, or some of their duals."""
    random = np.random.default_rng(seed)
    half = random.standard_normal((SIZE, SIZE))
    matrix = half + half.T
    return matrix - np.linalg.eigvalsh(matrix)[0] * random.uniform(0.6, 1.8) * np.eye(SIZE)


def on_the_edge_of_the_dual(seed, cone):
    """A matrix plus about the least multiple of I that puts it in the dual cone."""
    matrices = (near_the_edge(seed) + shift * np.eye(SIZE) for shift in np.arange(-6, 9, 0.25))
    return next(matrix for matrix in matrices if in_cone(matrix, cone.dual()))


def test_example_1_of_the_paper():
    fine = Decomposition(EXAMPLE_PIECES)
    coarse = fine.coarsen([1, 1, 2])
    assert [(rows, piece.tolist()) for rows, piece in coarse.pieces] == [
        EXAMPLE_PIECES[0],
        ([0, 2, 3], [[1.5, -2, -2], [-2, 7, -0.5], [-2, -0.5, 15]]),
        ([1, 2, 3], [[1.5, 1, 1], [1, 3, -0.5], [1, -0.5, 9]]),
    ]
    assert fine.matrix().tolist() == coarse.matrix().tolist() == EXAMPLE.tolist()
    assert in_cone(EXAMPLE, FW2()) and not in_cone(EXAMPLE, DD())


@seeded
@given(seeds)
@pytest.mark.slow
def test_the_cones_are_nested_and_their_duals_the_other_way(seed):
    chain = CHAIN + [cone.dual() for cone in reversed(CHAIN)]
    inside = [in_cone(near_the_edge(seed), cone) for cone in chain]
    assert inside == sorted(inside)


def test_each_inclusion_is_strict():
    for small, large, used in zip(
        CHAIN, CHAIN[1:], [[0, 1], [0, 1], [0, 2, 3], [0, 1, 2]], strict=False
    ):
        v = np.bincount(used, minlength=SIZE) * (np.arange(SIZE) + 1 if small == DD() else 1)
        assert in_cone(np.outer(v, v), large) and not in_cone(np.outer(v, v), small)


@seeded
@given(seeds)
@pytest.mark.slow
def test_membership_agrees_with_the_definitions(seed):
    matrix = near_the_edge(seed)
    comparison = 2 * np.diag(matrix.diagonal()) - np.abs(matrix)
    assert in_cone(matrix, DD()) == (comparison.sum(axis=1).min() >= 0)
    assert in_cone(matrix, FW2()) == (np.linalg.eigvalsh(comparison)[0] >= 0)
    assert in_cone(matrix, BlockFW2(blocks=SIZE)) == in_cone(matrix, FW2())
    for full in (PSD(), BlockFW2(blocks=2), BlockFW2(sizes=[1, 5]), FW(SIZE + 1)):
        psd = np.linalg.eigvalsh(matrix)[0] >= 0
        assert in_cone(matrix, full) == in_cone(matrix, full.dual()) == psd


@pytest.mark.parametrize("cone", CONES, ids=str)
class TestEveryCone:
    def test_it_makes_no_obtuse_angle_with_its_dual(self, cone):
        duals = [on_the_edge_of_the_dual(seed, cone) for seed in range(4)]
        X = 40 * np.eye(SIZE) - duals[0] * (cone != FW(1))
        for rows, piece in decompose(X, cone).pieces:
            assert all(np.sum(piece * Z[np.ix_(rows, rows)]) >= -1e-6 for Z in duals)

    def test_the_pieces_are_psd_and_add_up(self, cone):
        units = np.ones(SIZE) if cone == DD() else 10.0 ** np.arange(-6, 6, 2)
        matrix = (near_the_edge(0) * (cone != FW(1)) + 9 * np.eye(SIZE)) * np.outer(units, units)
        parts = decompose(matrix, cone)
        assert parts.matrix() == approx(matrix, rel=1e-7, abs=0)
        assert all(in_cone(piece) for _, piece in parts.pieces)

    def test_it_is_a_value(self, cone):
        assert cone.dual().dual() == cone == pickle.loads(pickle.dumps(cone))
        assert eval(repr(cone.dual())) in {cone.dual()}

    def test_degenerate_matrices(self, cone):
        zero = np.zeros((SIZE, SIZE))
        assert in_cone(zero, cone) and in_cone(zero, cone.dual())
        assert decompose(zero, cone).matrix() == approx(zero, abs=1e-8)
        assert not in_cone(np.diag([1e8, 1, 1, 1, 1, -1e-8]), cone)
        with pytest.raises(NoCertificate):
            decompose(-np.eye(SIZE), cone)


@seeded
@given(seeds)
def test_coarsening_keeps_the_matrix_and_psd_pieces(seed):
    matrix = near_the_edge(seed) + 20 * np.eye(SIZE)
    parts = decompose(matrix, FINER).coarsen(COARSER)
    assert parts.matrix() == approx(matrix, abs=1e-7)
    assert [rows for rows, _ in parts.pieces] == [[0, 1, 2, 3], [0, 1, 4, 5], [2, 3, 4, 5]]
    assert all(np.linalg.eigvalsh(piece)[0] >= -1e-12 for _, piece in parts.pieces)


def test_partitions():
    assert list(map(len, BlockFW2(blocks=4).partition(66))) == [17, 17, 16, 16]
    assert BlockFW2(blocks=9).partition(3) == BlockFW2().partition(3) == [[0], [1], [2]]
    assert BlockFW2(groups=[[0, 3], [1], [2]]).partition(4) == [[0, 3], [1], [2]]
    assert FINER.refines(COARSER) and FINER.refines(FINER) and not COARSER.refines(FINER)
    for limit in range(2, 12):
        for size in range(1, 30):
            assert sum(sorted(map(len, BlockFW2(max_size=limit).partition(size)))[-2:]) <= limit


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: BlockFW2(blocks=0), "blocks"),
        (lambda: BlockFW2(blocks=2.5), "blocks"),
        (lambda: BlockFW2(blocks=2, sizes=[1, 1]), "one argument"),
        (lambda: BlockFW2(sizes=[]), "sizes"),
        (lambda: BlockFW2(groups=[[0, 1], [1]]), "row 1 appears twice"),
        (lambda: BlockFW2(groups=[[1], [2]]), "row 0 is missing"),
        (lambda: FW(0), "factor width"),
        (lambda: in_cone(np.eye(3), FINER), "6 rows, but the matrix has 3"),
        (lambda: in_cone(np.eye(3), PSD), r"write PSD\(\)"),
        (lambda: in_cone([[1, 2], [3, 4]]), r"X\[0, 1\] is 2"),
        (lambda: in_cone([[1e13, 0, 0], [0, 1, 2], [0, -2, 1]]), r"X\[1, 2\] is 2"),
        (lambda: in_cone([[np.nan]]), "finite"),
        (lambda: in_cone([1, 2]), "square"),
        (lambda: decompose(np.eye(2), FW2().dual()), "in_cone"),
        (lambda: decompose(np.eye(SIZE), COARSER).coarsen([1] * SIZE), "not coarser"),
    ],
)
def test_bad_input_is_named(ask, words):
    with pytest.raises(ModelError, match=words):
        ask()


def test_too_many_blocks():
    with pytest.raises(TooLarge, match="200 rows.*BlockFW2"):
        in_cone(np.eye(200), FW(10))


@pytest.mark.parametrize("shape", [(1, 2), (2, 2)])
def test_a_piece_with_a_repeated_row_is_refused(shape):
    with pytest.raises(ModelError, match="does not fit"):
        Decomposition([([0, 0], np.ones(shape))])
