"""Symmetry under a finite group: given or found, it must never change the answer."""

import itertools
import pickle

import numpy as np
import pytest
import sympy as sp

import sosfw
from sosfw import DD, FW, FW2, PSD, BlockFW2

x, y, z, w = VARIABLES = sp.symbols("x y z w")
QUARTIC = x**4 + y**4 + z**4 - 4 * x * y * z + x + y + z  # Gatermann and Parrilo (2004)
S3 = [{x: y, y: x}, {x: y, y: z, z: x}]
ROOT = sp.sqrt(3) / 2
GROUPS = {
    "swap": [{x: y, y: x}],
    "cyclic": [{x: y, y: z, z: w, w: x}],
    "alternating": [{x: y, y: z, z: x}, {y: z, z: w, w: y}],
    "signed": [{x: y, y: -x}, {z: w, w: z}],
    "quaternions": [{x: y, y: -x, z: w, w: -z}, {x: z, z: -x, y: -w, w: y}],
    "oblique": [{x: y, y: -x - y}],
    "rotation": [{x: -x / 2 - ROOT * y, y: ROOT * x - y / 2}, {y: -y}],
    "stretched": [{x: 3 * y, y: x / 3}],
    "affine": [{x: 1 - x}, {y: z + 2, z: y - 2}],
}


def orbit(p, group):
    found = [sp.expand(p)]
    for q in found:
        found += {sp.expand(q.subs(g, simultaneous=True)) for g in group} - set(found)
    return found


def test_the_permutations_of_three_variables():
    for symmetry in (S3, True):
        bound = sosfw.lower_bound(QUARTIC, symmetry=symmetry)
        assert bound.value == pytest.approx(-2.112914, abs=1e-6) and bound.rigorous
        assert sorted(bound.stats.block_sizes) == [3, 4] and len(bound.minimizers) == 3
    v, certificate = sp.Matrix(bound.certificate.basis), bound.certificate
    rest = sp.Poly((v.T * certificate.gram * v)[0] - certificate.polynomial)
    assert max(map(abs, rest.coeffs())) < 1e-8 and "symmetry" in bound.message
    assert pickle.loads(pickle.dumps(bound)).minimizers == bound.minimizers


@pytest.mark.slow
def test_thirty_variables():
    v = sp.symbols("x1:31")
    p1, p2, p4 = (sum(t**k for t in v) for k in (1, 2, 4))
    bound = sosfw.lower_bound(p4 - p2 + p1 * p2 / 30 + p1**2 / 30)
    assert bound.value == pytest.approx(-10, abs=1e-5) and max(bound.stats.block_sizes) <= 10
    assert bound.upper_bound == pytest.approx(-9.99903, abs=1e-5) and bound.rigorous


@pytest.mark.parametrize("seed, name", list(enumerate(GROUPS)))
@pytest.mark.slow_after(2)
def test_a_group_never_changes_the_bound(seed, name):
    random, group = np.random.default_rng(seed), GROUPS[name]
    terms = [sp.Mul(*random.choice(VARIABLES, k)) for k in (1, 2, 2, 3, 3)]
    f = sum(int(random.integers(1, 4)) * sum(orbit(-term, group)) for term in terms)
    f += sum(sum(orbit(t**4, group)) for t in VARIABLES)
    limits = [g >= 0 for g in orbit(1 - x, group)]
    for where in ([], limits, [sp.Eq(sum(orbit(x**2 + z**2, group)), 30)]):
        whole, split = (sosfw.lower_bound(f, where, 4, symmetry=s) for s in (False, group))
        assert split.value == pytest.approx(whole.value, rel=1e-5, abs=1e-6) != -np.inf
        assert split.stats.equalities < 0.7 * whole.stats.equalities


def test_permutations_of_a_graph_are_found():
    v = sp.symbols("x1:11")
    ring = [(k, (k + 1) % 5) for k in range(5)]
    petersen = ring + [(k, k + 5) for k in range(5)] + [(5 + k, 5 + (k + 2) % 5) for k in range(5)]
    cut = -sum((1 - v[i] * v[j]) / 2 for i, j in petersen)
    bound = sosfw.lower_bound(cut, [sp.Eq(t**2, 1) for t in v], 4)
    assert bound.value == pytest.approx(-12, abs=1e-5) and max(bound.stats.block_sizes) <= 10
    assert len(bound.minimizers) == 10


def test_a_nearly_symmetric_problem_is_not_taken_for_one():
    bound = sosfw.lower_bound(QUARTIC + x / 1000 + y / 2000)
    assert max(bound.stats.block_sizes) > 4 and len(bound.minimizers) == 1
    bound = sosfw.lower_bound(QUARTIC, [x >= 0, y >= 0])
    assert bound.value == pytest.approx(
        sosfw.lower_bound(QUARTIC, [x >= 0, y >= 0], symmetry=False).value
    )


def test_whole_orbits_are_reported_up_to_a_thousand():
    for n, count in ((5, 32), (11, 1000)):
        v = sp.symbols(f"x1:{n + 1}")
        points = sosfw.lower_bound(sum((t**2 - 1) ** 2 for t in v)).minimizers
        assert len({tuple(np.round(list(p.values()), 4)) for p in points}) == len(points) == count
    f = sum(t**2 * (t - 1) ** 2 for t in VARIABLES) + (sum(VARIABLES) - 2) ** 2
    points = {tuple(np.round(list(p.values()), 4)) for p in sosfw.lower_bound(f).minimizers}
    assert points == set(itertools.permutations(min(points))) and len(points) == 6


@pytest.mark.parametrize("cone", [PSD(), BlockFW2(blocks=3), BlockFW2(), FW(3), FW2(), DD()])
def test_it_composes_with_each_cone_and_is_proved(cone):
    f = QUARTIC + 3 * (x**2 + y**2 + z**2) ** 2 + 4 * (x**2 + y**2 + z**2)
    bound = sosfw.lower_bound(f, cone=cone, symmetry=S3)
    assert -2 < bound.value <= bound.upper_bound and max(bound.stats.block_sizes) <= 4
    assert float(sosfw.prove(bound).bound) == pytest.approx(bound.value, abs=1e-4)


def test_a_program_with_a_parameter_is_solved_and_proved():
    prog = sosfw.Program([x, y, z])
    g, a = prog.scalar(), prog.parameter("a")
    prog.add_sos(a * QUARTIC - g, symmetry=S3)
    prog.maximize(g)
    for value in (1, 1.25):
        solution = prog.solve(at={a: value})
        assert solution.value == pytest.approx(-2.112914 * value, abs=1e-5)
        assert max(solution.stats.block_sizes) == 4
    assert float(sosfw.prove(solution)[g]) == pytest.approx(solution.value, abs=1e-4)


def test_minimize_reports_whole_orbits():
    assert len(sosfw.minimize(sum((t**2 - 1) ** 2 for t in sp.symbols("x1:7"))).minimizers) == 64


def test_a_matrix_and_a_union():
    P = sp.Matrix([[x**2 + y**2, x + y], [x + y, x**4 + y**4]])
    values = [sosfw.lower_bound(P, symmetry=s).value for s in (False, S3[:1])]
    assert values[0] == pytest.approx(values[1], abs=1e-6)
    bound = sosfw.lower_bound(x**2 + y**2, (x >= 1) | (y >= 1), symmetry=S3[:1])
    assert bound.value == pytest.approx(1, abs=1e-6) and len(bound.minimizers) == 2


@pytest.mark.parametrize(
    "symmetry, where, words",
    [
        ([{x: -x}], [], "changes the polynomial"),
        (S3, [x >= 0], "changes the domain"),
        ([{x: y}], [], "finite group"),
        ([{x: x + 1}], [], "finite group"),
        ([{x: y**2}], [], "linear"),
        ([{w: x}], [], "not among the variables"),
        ([(0, 1)], [], "list of substitutions"),
        ("S3", [], "list of substitutions"),
    ],
)
def test_generators_are_checked(symmetry, where, words):
    with pytest.raises(sosfw.ModelError, match=words):
        sosfw.lower_bound(QUARTIC, where, symmetry=symmetry)
