"""Term sparsity: its published answers, its levels, and its fit with cones, programs and proofs."""

import numpy as np
import pytest
import sympy as sp

import sosfw
from sosfw import DD, FW, FW2, PSD, BlockFW2

x, y, z = sp.symbols("x y z")


def banded(n):
    """Broyden's banded function, from Moré, Garbow and Hillstrom (1981). Its minimum is 0."""
    v, squares = sp.symbols(f"x1:{n + 1}"), []
    for i in range(n):
        near = (v[j] for j in range(max(i - 5, 0), min(i + 2, n)) if j != i)
        squares.append((v[i] * (2 + 5 * v[i] ** 2) + 1 - sum(t + t**2 for t in near)) ** 2)
    return sp.Add(*squares)


def few_terms(seed):
    random, v = np.random.default_rng(seed), sp.symbols("x1:5")
    f = sum(t**4 for t in v) * 3
    for _ in range(5):
        f += int(random.integers(-2, 3)) * sp.Mul(*random.choice(v, random.integers(1, 5)))
    return f, [[], [sum(t**2 for t in v) <= 2], [sp.Eq(v[0] * v[1], 1), v[2] >= 0]][seed % 3]


@pytest.mark.slow
def test_the_banded_function_has_a_size_that_grows_linearly():
    short, long = (sosfw.lower_bound(banded(n), sparse="terms") for n in (16, 40))
    for bound in (short, long):
        assert -1e-5 < bound.value <= 0 and max(bound.stats.block_sizes) <= 20
    assert long.rigorous and long.stats.equalities < 3.2 * short.stats.equalities
    assert len(long.minimizers) == 1 and "Gram matrix" in repr(long.certificate)


@pytest.mark.slow
def test_rosenbrock_on_balls():
    """From Wang, Magron, Lasserre and Mai's CS-TSSOS, which gives 97.436."""
    v = sp.symbols("x1:101")
    f = 1 + sum(100 * (b - a**2) ** 2 + (1 - b) ** 2 for a, b in zip(v, v[1:], strict=False))
    balls = [sum(t**2 for t in v[k : k + 20]) <= 1 for k in range(0, 100, 20)]
    bound = sosfw.lower_bound(f, balls, 4, sparse="terms")
    assert 97.43 < bound.value < 97.446 and bound.rigorous and max(bound.stats.block_sizes) < 25


def test_minimize_uses_it_unasked():
    bound = sosfw.minimize(banded(16))
    assert bound.closed and "Term sparsity" in bound.message and max(bound.stats.block_sizes) <= 20


def test_the_last_level_loses_nothing_on_angles_and_ratios():
    for f in (sp.cos(x) + sp.sin(2 * x - y), x / (2 + sp.sin(y) + x**2)):
        whole, thin = (sosfw.lower_bound(f, None, 4, FW2(), sparse=s) for s in (False, "terms:50"))
        assert thin.value == pytest.approx(whole.value, abs=1e-5) != -np.inf


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.slow_after(2)
def test_bounds_are_valid_and_rise_with_the_level(seed):
    f, where = few_terms(seed)
    values = [sosfw.lower_bound(f, where, 4, sparse=f"terms:{k}").value for k in (1, 2, 3, 50)]
    whole = sosfw.lower_bound(f, where, 4, sparse=True)
    slack = 1e-5 * (1 + abs(whole.value))
    assert (np.diff(values) > -slack).all() and max(values) <= whole.upper_bound
    assert values[-1] == pytest.approx(whole.value, abs=slack)


def test_tighten_climbs_the_levels():
    f, where = few_terms(5)
    bounds = list(sosfw.tighten(f, where, 4, sparse="terms"))
    assert len(bounds) > 1 and bounds[0].value < bounds[-1].value - 1e-3
    assert bounds[-1].value == pytest.approx(sosfw.lower_bound(f, where).value, abs=1e-5)


@pytest.mark.parametrize("cone", [PSD(), BlockFW2(blocks=3), BlockFW2(), FW(3), FW2(), DD()])
def test_it_composes_with_each_cone_and_is_proved(cone):
    f = 2 * (x**4 + y**4 + z**4) + x**2 + y**2 + z**2 - x * y * z + x - y * z
    bound = sosfw.lower_bound(f, cone=cone, sparse="terms")
    assert -1 < bound.value <= sosfw.lower_bound(f, cone=cone).value + 1e-6
    assert max(bound.stats.block_sizes) < 10
    assert float(sosfw.prove(bound).bound) == pytest.approx(bound.value, abs=1e-4)


def test_a_program_is_solved_and_proved():
    prog = sosfw.Program(sp.symbols("x1:9"))
    g = prog.scalar()
    prog.add_sos(banded(8) - g, sparse="terms")
    prog.maximize(g)
    solution = prog.solve()
    assert abs(solution.value) < 1e-5 and max(solution.stats.block_sizes) <= 20
    assert -1e-3 < sosfw.prove(solution)[g] <= 0


@pytest.mark.parametrize("sparse", ["term", "terms:0", "chordal"])
def test_another_word_is_refused(sparse):
    with pytest.raises(sosfw.ModelError, match="terms:2"):
        sosfw.lower_bound(x**2, sparse=sparse)
