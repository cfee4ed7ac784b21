"""The global minimum in one call. Named problems are from Floudas and others' handbook (1999)."""

import copy
import itertools
import json
import math
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import fmpq_mpoly_ctx
from pytest import approx

import sosfw
from sosfw import ModelError, Proof, certify, lower_bound, minimize, prove
from sosfw.solvers import Settings
from sosfw.sos.branch import relaxation
from sosfw.sos.branch.plugins import PLUGINS, term_sparsity
from sosfw.sos.branch.tree import Tree
from sosfw.sos.branch.workers import Workers
from sosfw.sos.model import stated
from sosfw.sos.verify.exact import box_bound
from sosfw.sos.verify.exact.box_identities import box_identities
from sosfw.sweeps import records

x, y, z = sp.symbols("x y z")
X = sp.symbols("x0:10")
CAMEL = 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4


def knapsack():
    f = sum(c * t - 50 * t**2 for c, t in zip([42, 44, 45, 47, 47.5], X, strict=False))
    load = sum(a * t for a, t in zip([20, 12, 11, 7, 4], X, strict=False))
    return f, [load <= 40, *(abs(t - sp.Rational(1, 2)) <= 0.5 for t in X[:5])], -17


def pooling():
    """Haverly's. Only the demands bound the flows, and nothing states a bound on the quality."""
    a, b, c1, c2, p1, p2, q = X[:7]
    where = [t >= 0 for t in X[:7]] + [p1 + c1 <= 100, p2 + c2 <= 200, sp.Eq(a + b, p1 + p2)]
    where += [sp.Eq(q * (p1 + p2), 3 * a + b), q * p1 + 2 * c1 <= 2.5 * (p1 + c1)]
    where += [q * p2 + 2 * c2 <= 1.5 * (p2 + c2)]
    return 6 * a + 16 * b + 10 * (c1 + c2) - 9 * (p1 + c1) - 15 * (p2 + c2), where, -400


def stability():
    """Only f ≤ the best value bounds the variables."""
    a, b, c, w, k = X[:5]
    where = [sp.Eq(9.625 * a * w - 4 * a - 78 * w + 16 * b * w - b + 16 * w**2 + c, -12)]
    where += [sp.Eq(16 * a * w - 19 * a - 24 * w - 8 * b - c, -44), w >= 0, w <= 10]
    where += [abs(a - 2.25) <= k / 4, abs(b - 1.5) <= k / 2, abs(c - 1.5) <= 1.5 * k]
    return k, where, 0.817529


PROBLEMS = {
    "camel": lambda: (CAMEL, None, -1.0316285),
    "knapsack": knapsack,
    "pooling": pooling,
    "stability": stability,
    "not SOS": lambda: (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1, None, 0),
    "union": lambda: (x**2 + x + y * z, [(x <= -2) | (x >= 1), y**2 + z**2 <= 2], 1),
    "empty piece": lambda: (x**2, [(x <= -2) | (x >= 3), x >= 0], 9),
    "flat equality": lambda: (x + y + z, [sp.Eq(z**2, 0), sp.Eq(x**2 + y**2, 2)], -2),
    "matrix": lambda: (sp.Matrix([[x, y], [y, -x]]), x**2 + y**2 <= 4, -2),
    "constant": lambda: (sp.Integer(3), None, 3),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow_after(1)
def test_it_closes_and_is_proved(name, tmp_path):
    f, where, value = PROBLEMS[name]()
    bound, size = minimize(f, where), max(1, abs(value))
    assert bound.closed
    assert bound.rigorous
    assert bound.upper_bound == approx(value, abs=1e-5 * size)
    assert value - 1e-4 * size <= bound.value <= value + 1e-7
    assert bound.minimizers
    prove(bound).save(tmp_path / "proof.json")
    proof = Proof.load(tmp_path / "proof.json")
    assert proof.check()
    assert bound.value - 1e-4 * size <= proof.bound <= value + 1e-7
    assert "closed" in repr(bound)
    assert bound._repr_html_()
    assert pickle.loads(records.dumps(bound)).value == bound.value


def test_both_minimisers_are_found():
    assert sorted(round(p[y], 4) for p in minimize(CAMEL).minimizers) == [-0.7127, 0.7127]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow_after(1)
def test_a_concave_function_is_least_at_a_vertex(seed):
    """So the exact minimum is known, whatever the shift and scale."""
    random, own = np.random.default_rng(seed), X[:4]
    shifts, scales = random.integers(-1000, 1000, 4), [sp.Rational(10) ** k for k in (-2, 0, 1, 3)]
    u = sp.Matrix([(t - int(c)) / s for t, c, s in zip(own, shifts, scales, strict=True)])
    A = sp.Matrix(
        np.vstack([np.eye(4, dtype=int), -np.eye(4, dtype=int), random.integers(-4, 5, (3, 4))])
    )
    b, B = sp.Matrix([1] * 8 + [2] * 3), sp.Matrix(random.integers(-3, 4, (3, 4)))

    def height(v):
        return v[0] - (B * v).dot(B * v) - (v[1] + v[2]) ** 4 * (seed % 2)

    rows = (list(r) for r in itertools.combinations(range(11), 4))
    floats = np.array(A, dtype=float)
    corners = (A[r, :].LUsolve(b[r, :]) for r in rows if abs(np.linalg.det(floats[r])) > 0.5)
    least = min(height(v) for v in corners if min(b - A * v) >= 0)
    bound = minimize(height(u), [g >= 0 for g in b - A * u])
    assert bound.closed
    assert Fraction(bound.value) <= Fraction(str(least))
    assert bound.upper_bound == approx(float(least), rel=1e-4)


@pytest.fixture(scope="module")
def split():
    """A bound that rests on splits, and the document of its proof."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delitem(PLUGINS, "higher_order")
        bound = minimize(*pooling()[:2])
    return bound, prove(bound.certificate)


@pytest.mark.slow
def test_a_proof_by_cases(split, tmp_path):
    bound, proof = split
    assert "split into" in bound.message
    assert len(proof.cases) > 2
    assert all(case.check() for case in proof.cases)
    assert proof._repr_html_()
    with pytest.raises(ModelError, match=r"proof\.cases"):
        _ = proof.squares
    proof.save(tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text())["version"] == 3


@pytest.mark.slow
def test_cases_must_cover_the_domain(split, tmp_path):
    split[1].save(path := tmp_path / "p.json")
    whole = json.loads(path.read_text())
    del whole["sha256"]
    cases = whole["statements"][0]["cases"]
    first = {kind: [c["kind"] for c in cases].index(kind) for kind in ("split", "derive", "bound")}

    def holds(change, version=3):
        document = copy.deepcopy(whole) | {"version": version}
        change(document["statements"][0]["cases"])
        path.write_text(json.dumps(document))
        try:
            return Proof.load(path).check()
        except ModelError:
            return False

    assert holds(lambda own: None)
    assert not holds(lambda own: None, version=1)
    assert not holds(list.clear)
    assert not holds(lambda own: own.append(own[-1]))
    assert not holds(lambda own: own[first["bound"]].update(kind="empty"))
    assert not holds(lambda own: own[first["bound"]].update(kind=["bound"]))
    assert not holds(lambda own: own[first["derive"]]["polynomial"].append(["-1", {}]))
    assert not holds(lambda own: own[first["split"]]["polynomial"].append(["1/3", {}]))
    for k in (*first.values(), -1):
        assert not holds(lambda own, k=k: own.pop(k))


def test_a_union_is_proved_on_every_piece():
    outside = (x <= -2) | (x >= 1)
    proof = prove(lower_bound(x**2 + x, outside))
    assert proof.check()
    assert len(proof.parts) == 2
    assert 2 - 1e-4 < proof.bound <= 2
    assert prove(lower_bound(x**2, [outside, x >= 0])).bound == approx(1, abs=1e-4)
    assert len(prove(certify(x**2 + x - 1, outside)).parts) == 2


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
@pytest.mark.slow
def test_nodes_run_on_an_executor(pool, monkeypatch):
    monkeypatch.delitem(PLUGINS, "higher_order")
    f, where, value = knapsack()
    with pool(2) as executor:
        bound = minimize(f, where, executor=executor)
    assert bound.closed
    assert prove(bound).bound == approx(value, rel=2e-4)


@pytest.mark.parametrize("after", [0, 1, 3])
def test_ctrl_c_keeps_the_best_result(after, monkeypatch):
    relax, calls = relaxation.relax, itertools.count()

    def interrupted(*arguments):
        if next(calls) == after:
            raise KeyboardInterrupt
        return relax(*arguments)

    monkeypatch.setattr(relaxation, "relax", interrupted)
    f, where, value = knapsack()
    if not after:
        with pytest.raises(KeyboardInterrupt):
            minimize(f, where)
        return
    bound = minimize(f, where)
    assert not bound.closed
    assert not bound.minimizers
    assert "still open" in bound.message
    assert -30 < prove(bound).bound < value


def test_no_time_gives_no_bound():
    bound = minimize(*pooling()[:2], time_limit=1e-9)
    assert (bound.status, bound.value, bound.closed) == ("time_limit", -math.inf, False)


@pytest.mark.slow
def test_no_minimum():
    falling = minimize(x * y, x >= 0)
    assert (falling.value, falling.closed) == (-math.inf, False)
    assert falling.upper_bound < -1e6
    assert "may fall without limit" in falling.message
    assert falling.stats.attempts < 100
    empty = minimize(x, [x * y >= 1, x + y <= 1, x >= 0, y >= 0, z**2 <= 1])
    assert (empty.status, empty.value, empty.best_point) == ("unbounded", math.inf, None)


def test_the_gap_is_the_users():
    f, where, _ = knapsack()
    assert minimize(f, where, gap=0.5).stats.attempts == 1
    assert minimize(f, where, gap=0.5).closed
    assert lower_bound(CAMEL).closed
    assert not lower_bound(f, where).closed
    for bad in ({"gap": 0}, {"time_limit": -1}, {"executor": 3}):
        with pytest.raises(ModelError, match=next(iter(bad))):
            minimize(f, where, **bad)
    with pytest.raises(ModelError, match="its own where"):
        minimize(sosfw.Problem(f, where), where)


@pytest.mark.parametrize("relation", [sp.Le, sp.Eq])
def test_bounds_that_are_only_implied_pay_for_the_residual(relation, monkeypatch):
    """No variable has a stated upper bound, and nothing may be cancelled by elimination."""
    monkeypatch.setattr(box_bound, "Echelon", None)
    f = -sum((k + 1) * (t - 1) ** 2 for k, t in enumerate(X[:4])) + z
    where = [*(t >= 0 for t in X[:4]), relation(sum(X[:4]), 3), z >= X[0], z <= X[1] + 2]
    assert prove(minimize(f, where)).bound == approx(-22, abs=1e-4)


def test_each_box_identity_holds():
    a, b, c, d, e = (ring := fmpq_mpoly_ctx.get(("u", 6), "deglex")).gens()[:5]
    inequalities = [a + 1, 3 * b - 2, 7 - 2 * (c - 3) ** 2 - d**2 / 3, 1 - ring.gens()[5] ** 2 + a]
    equalities = [2 * a + b - 5, e**2 + e - 4]
    found = box_identities(inequalities, equalities)
    assert sorted(found) == [0, 1, 2, 3, 4]
    for j, identity in found.items():
        total = sum(t * equalities[k] for k, t in identity.multiples.items())
        for factors, weight, s in identity.squares:
            assert weight >= 0
            total += math.prod(inequalities[k] for k in factors) * weight * s**2
        assert total == identity.half**2 - ring.gens()[j] ** 2


@pytest.mark.slow
def test_a_binding_quartic_gets_its_degree_first():
    """Among many that are slack. Degree 2 sees none of them."""
    own = sp.symbols("t0:42")
    where = [t**2 <= 1 for t in own] + [s**4 + t**4 <= 3 for s, t in itertools.pairwise(own)]
    bound = minimize(sum(own), [*where, own[7] ** 4 + own[30] ** 4 <= sp.Rational(1, 8)])
    assert bound.closed
    assert bound.value == approx(-41, rel=1e-4)


@pytest.mark.slow
def test_a_dense_quartic_needs_no_search():
    bound = minimize(sosfw.examples.broyden(12))
    assert bound.closed
    assert bound.stats.attempts <= 3


@pytest.mark.parametrize("pi", [sp.pi, sp.Rational(22, 7)])
@pytest.mark.slow
def test_the_least_tin_for_a_can(pi):
    """Nothing but f itself keeps it from being tall and thin."""
    bound = minimize(2 * pi * x * (x + y), [sp.Eq(pi * x**2 * y, 330), x >= 0, y >= 0])
    assert bound.closed
    assert bound.value == approx(3 * (2 * float(pi) * 330**2) ** (1 / 3), rel=1e-4)
    assert bound.rigorous == pi.is_Rational


def test_slack_quartics_do_not_call_for_term_sparsity():
    own = sp.symbols("t0:24")
    where = [sum(t**4 for t in own) <= 100, sum(t**2 for t in own) <= 1]
    linear, quartic = (
        Tree(stated(f, where), 1e-4, Settings(), Workers())
        for f in (sum(own), sum(t**4 + t for t in own))
    )
    assert not term_sparsity.applies(linear)
    assert term_sparsity.applies(quartic)
