"""Automatic partitions, correlative sparsity and `tighten`."""

import itertools

import numpy as np
import pytest
import sympy as sp

import sosfw
from sosfw import BlockFW2, examples
from sosfw.solvers import dispatch
from tests.benchmarks import families

x, y, z = sp.symbols("x y z")
FAMILIES = [
    families.broyden,
    families.coupled_rosenbrock,
    families.sparse_quartic,
    families.lyapunov_derivative,
]


def slack(value):
    return 1e-5 * max(1, abs(value))


@pytest.mark.parametrize("rename", [lambda f: f, families.shuffled], ids=["in order", "shuffled"])
@pytest.mark.slow
def test_blocks_of_34_beat_the_papers_on_broyden(rename):
    bound = sosfw.lower_bound(rename(examples.broyden(10)), cone=BlockFW2(max_size=34))
    assert 0.80 <= bound.value <= 0.900793079
    assert max(bound.stats.block_sizes) <= 34


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("size", [7, 12])
@pytest.mark.slow_after(1)
def test_a_partition_lies_between_the_contiguous_one_and_psd(family, size):
    f, cone = families.shuffled(family(5)), BlockFW2(max_size=size)
    bound, full = sosfw.lower_bound(f, cone=cone), sosfw.lower_bound(f).value
    rows = len(bound.certificate.basis)
    contiguous = sosfw.lower_bound(f, cone=BlockFW2(groups=cone.partition(rows))).value
    assert contiguous - 100 * slack(bound.value) <= bound.value <= full + slack(full)
    assert max(bound.stats.block_sizes) <= size
    again = sosfw.lower_bound(f, cone=BlockFW2(groups=bound.partition))
    assert again.value == pytest.approx(bound.value, abs=slack(bound.value))
    assert sosfw.in_cone(bound.certificate.gram, BlockFW2(groups=bound.partition), tol=1e-6)


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (x * y * z + x - y**3, {"where": x**2 + y**2 + z**2 <= 1, "degree": 6}),
        (x * y * z + x, {"where": sp.Eq(x**2 + y**2 + z**2, 1), "degree": 6}),
        (examples.random_matrix(5), {}),
        (examples.rosenbrock(6) + sum(families.variables(3)) ** 4, {"sparse": True}),
    ],
)
@pytest.mark.slow
def test_max_size_holds_for_every_gram_matrix(f, options):
    bound = sosfw.lower_bound(f, cone=BlockFW2(max_size=8), **options)
    full = sosfw.lower_bound(f, **options).value
    assert bound.status == "optimal" and bound.value <= full + slack(full)
    assert max(bound.stats.block_sizes) <= 8


def test_an_automatic_partition_certifies_where_the_contiguous_one_cannot():
    p = examples.broyden(6) + 1
    assert sosfw.is_sos(p, cone=BlockFW2(max_size=8))
    assert not sosfw.is_sos(p, cone=BlockFW2(blocks=7))


@pytest.mark.parametrize("n", [20, 50, 500])
@pytest.mark.slow
def test_chains_solve_with_small_blocks(n):
    bound = sosfw.lower_bound(examples.rosenbrock(n), sparse=True)
    assert -1e-4 < bound.value <= 0 and max(bound.stats.block_sizes) <= 6


@pytest.mark.parametrize("cone", [sosfw.PSD(), sosfw.FW2(), BlockFW2(blocks=3)])
def test_sparsity_combines_with_cones_and_domains(cone):
    v = families.variables(30)
    f, box = sum(a * b for a, b in itertools.pairwise(v)), [t**2 <= 1 for t in v]
    bound = sosfw.lower_bound(f, where=box, sparse=True, cone=cone)
    assert bound.value == pytest.approx(-29, abs=1e-4) and sosfw.prove(bound).check()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_tighten_rises_to_the_full_bound(family):
    f = families.shuffled(family(7))
    bounds, full = list(sosfw.tighten(f)), sosfw.lower_bound(f)
    assert (np.diff([bound.value for bound in bounds]) > 0).all()
    assert bounds[0].stats.equalities < full.stats.equalities
    assert bounds[-1].value == pytest.approx(full.value, abs=slack(full.value))
    for bound in (bounds[0], bounds[-1]):
        assert bound.value - 10 * slack(bound.value) < sosfw.prove(bound).bound <= full.upper_bound


@pytest.mark.parametrize(
    "where", [x**2 + y**2 + z**2 <= 1, [sp.Eq(x**2 + y**2, 1), z >= -1, z <= 2]]
)
def test_tighten_on_a_domain_closes_the_gap(where):
    *_, last = sosfw.tighten(x * y * z + x - y**3, where=where)
    assert last.minimizers and last.gap < 1e-5


def test_tighten_says_why_there_is_no_bound():
    assert [bound.status for bound in sosfw.tighten(x**3 + y**2)] == ["infeasible"]
    assert [bound.status for bound in sosfw.tighten(x**4 - x, time_limit=1e-9)] == ["time_limit"]
    with pytest.raises(sosfw.ModelError, match="exp"):
        sosfw.tighten(sp.exp(x))


def test_ctrl_c_ends_tighten_with_the_best_so_far(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    bounds = sosfw.tighten(examples.broyden(6))
    assert next(bounds).status == "optimal"
    monkeypatch.setattr(dispatch, "attempt", interrupt)
    assert list(bounds) == []
    with pytest.raises(KeyboardInterrupt):
        next(sosfw.tighten(examples.broyden(6)))
