"""Problems on which a solver's residuals are small and its answer is wrong."""

from dataclasses import replace

import pytest
import sympy as sp
from pytest import approx

from sosfw import FW, FW2, NoCertificate, Program, certify, lower_bound
from tests.benchmarks import falsehoods, planted, stress

x, y = sp.symbols("x y")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1


@pytest.mark.parametrize("seed", [*range(150), 1123])
@pytest.mark.slow_after(30)
def test_planted_problems(seed):
    problem = replace(planted.planted(seed), solver="auto")
    word, _ = stress.verdict(problem)
    # Far dips, slow falls and flat constraints are at the limit of floats, so they may stay open.
    assert word in (stress.FINE if problem.kind in ("far-dip", "falling", "flat") else ["right"])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow_after(2)
def test_statements_with_a_trap(seed, monkeypatch):
    _, entry, _ = falsehoods.statement(seed)
    # Where no simulation finds a trajectory, the search for a barrier may run out of time.
    allowed = ["right", "undecided"] if entry == "barrier" else ["right"]
    if entry != "barrier":
        monkeypatch.setattr(falsehoods, "SECONDS", 60)  # A slow machine must get there too.
    assert stress.verdict_on_falsehood(seed) in allowed


@pytest.mark.parametrize("kind", sorted(set(planted.KINDS) - {"sos"}))
def test_planted_answers_are_attained(kind):
    for seed in (seed for seed in range(200) if planted.kind_of(seed) == kind):
        truth = planted.planted(seed).truth
        assert truth.contains(truth.witness)
        if kind == "falling":
            assert truth.is_negative(truth.witness)
        else:
            assert truth.values(truth.witness) == truth.minimum * sp.eye(len(truth.table))


@pytest.mark.parametrize("where", [None, x**2 + y**2 <= 1, sp.Eq(x**2 + y**2, sp.Rational(13, 49))])
def test_a_dip_below_the_tolerance_is_found(where):
    p = (7 * x - 2) ** 2 + (7 * y - 3) ** 2 * (1 + x**2) - sp.Rational(1, 10**11)
    with pytest.raises(NoCertificate, match="negative at") as caught:
        certify(p, where)
    assert caught.value.point == approx({x: 2 / 7, y: 3 / 7}, abs=1e-5)


def test_an_equality_that_nearly_holds_refutes_nothing():
    assert certify(x * y**2, sp.Eq(y**2, 0)).degree == 4


@pytest.mark.parametrize("far", [20, 100])
def test_a_far_well_that_is_slightly_deeper(far):
    f = (x**2 + y**2) * ((x - far) ** 2 + (y - far) ** 2) - x / (100 * far)
    bound = lower_bound(f)
    assert -0.0101 < bound.value <= -0.01 + 1e-9
    assert bound.minimizers == [approx({x: far, y: far})]
    program = Program([x, y])
    g = program.scalar()
    program.add_sos(1000 * sp.diag(f, f + 1) - g * sp.eye(2))
    program.maximize(g)
    assert program.solve().value == approx(-10, rel=1e-3)
    assert all(lower_bound(f, cone=cone).value <= -0.01 for cone in (FW2(), FW(3)))


@pytest.mark.parametrize(
    ("f", "where"),
    [
        (MOTZKIN.subs({x: x + 1, y: y - 2}), None),
        (MOTZKIN.xreplace({x: x + y, y: x - 2 * y}), None),
        ((x - y) ** 4 + x, None),
        (x + y, x - y >= (x + y) ** 2),
    ],
)
@pytest.mark.slow
def test_weak_infeasibility_that_signs_do_not_show_gives_no_bound(f, where):
    assert lower_bound(f, where, max(sp.total_degree(f), 2)).value == -float("inf")


def test_the_upper_bound_is_not_rounding_noise():
    bound = lower_bound(sp.expand((x - 1000) ** 6))
    assert -1e-6 < bound.value <= 0 <= bound.upper_bound < 1e-6


def test_the_best_point_lies_in_a_small_domain_far_away():
    disc = (x - 10**5) ** 2 + (y - x) ** 2
    bound = lower_bound(x * y, disc <= 1, 4)
    assert disc.subs(bound.best_point) <= 1 + 1e-3
    assert bound.value <= bound.upper_bound


@pytest.mark.parametrize("seed", [3964, 5474, 7064])
@pytest.mark.slow
def test_a_fall_beyond_a_sharp_bend_is_found(seed):
    assert stress.verdict(planted.planted(seed))[0] == "right"
