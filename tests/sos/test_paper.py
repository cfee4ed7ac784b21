"""Sootla, Zheng and Papachristodoulou, arXiv:1903.04938, with the authors' full digits."""

import pytest
from pytest import approx

from sosfw import FW2, PSD, BlockFW2, examples, is_sos, lower_bound

TABLE_1 = {2: 0.900793, 4: 0.458558, 10: -134.380724, 20: -483.932439, 50: -2127.083185}
LOWEST_KNOWN_VALUE = 0.90079308


@pytest.mark.parametrize("blocks", TABLE_1)
@pytest.mark.slow_after(1)
def test_table_1_at_ten_variables(blocks):
    bound = lower_bound(examples.broyden(10), cone=BlockFW2(blocks=blocks))
    assert bound.status == "optimal"
    assert bound.value == approx(TABLE_1[blocks], rel=1e-4, abs=1e-4)
    assert bound.value <= LOWEST_KNOWN_VALUE
    assert bound.stats.equalities == 1001
    assert len(bound.partition) == blocks
    assert bool(bound.minimizers) is (blocks == 2)


def test_fw2_at_ten_variables():
    bound = lower_bound(examples.broyden(10), cone=FW2())
    assert bound.value == approx(-7611.17, rel=1e-5)
    assert bound.stats.block_sizes == [2] * (66 * 65 // 2)


@pytest.mark.parametrize(
    ("cone", "needed"), [(PSD(), 0.314941), (BlockFW2(), 0.314941), (FW2(), 0.315161)]
)
def test_the_three_by_three_matrix(cone, needed):
    assert is_sos(examples.paper_matrix(), cone) is (cone != FW2())
    assert lower_bound(examples.paper_matrix(0), cone=cone).value == approx(-needed, abs=1e-6)


def test_the_pattern_of_table_2():
    matrix = examples.random_matrix(8)
    full, natural, fw2 = (lower_bound(matrix, cone=cone) for cone in (PSD(), BlockFW2(), FW2()))
    assert natural.value == approx(full.value, rel=1e-2)
    assert fw2.value < 1.05 * natural.value < 0
    assert natural.stats.block_sizes == [8] * 28
