"""`maximize`: its results, its proofs and its stores."""

import json
import math

import pytest
import sympy as sp
from pytest import approx

import sosfw
from sosfw import Problem, Proof, Status, maximize, minimize, prove

x, y = sp.symbols("x y")
DISC = x**2 + y**2 <= 1


def test_the_value_is_an_upper_bound():
    result = maximize(x + y, DISC)
    assert result.closed and result.rigorous and result.maximizes
    assert result.best_value <= math.sqrt(2) <= result.value == result.upper_bound
    assert result.gap == result.value - result.best_value
    assert result.maximizers == [approx({x: math.sqrt(0.5), y: math.sqrt(0.5)}, abs=1e-5)]
    assert repr(result).startswith("Upper bound 1.41421") and "maximiser" in result._repr_html_()


def test_each_sense_has_its_own_word_for_the_points():
    with pytest.raises(AttributeError, match=r"\.maximizers"):
        _ = maximize(-(x**2)).minimizers
    with pytest.raises(AttributeError, match=r"\.minimizers"):
        _ = minimize(x**2).maximizers


def test_every_bound_has_a_best_value():
    f = (x - 1) ** 2 + 3
    for result in (sosfw.lower_bound(f), *sosfw.tighten(f), minimize(f)):
        assert result.best_value == result.upper_bound == approx(3)
        assert result.best_point == approx({x: 1}, abs=1e-4)


def test_the_proof_claims_the_upper_bound_as_typed(tmp_path):
    prove(maximize(sp.sqrt(x) + sp.sqrt(1 - x))).save(path := tmp_path / "proof.json")
    proof = Proof.load(path)
    assert proof.check() and proof.assumptions == []
    assert 2 < proof.bound**2 < 2.0001
    assert str(proof).split("\n\n")[0].endswith(f"sqrt(-x + 1) + sqrt(x) <= {proof.bound}")
    document = json.loads(path.read_text())
    del document["sha256"]
    document["claims"][0]["conclusion"][2] = "707/500"
    path.write_text(json.dumps(document))
    assert not Proof.load(path).check()


def test_of_a_matrix_it_takes_the_greatest_eigenvalue():
    result = maximize(sp.Matrix([[x, 1], [1, 3 * x]]), x**2 <= 1)
    assert result.closed and 0 <= prove(result).bound - (2 + math.sqrt(2)) < 1e-3


def test_a_matrix_is_taken_from_its_bound_in_the_printed_claim(tmp_path):
    prove(maximize(sp.Matrix([[-x, -1], [-1, 0]]), x**2 <= 1)).save(tmp_path / "proof.json")
    proof = Proof.load(tmp_path / "proof.json")
    assert proof.check() and 0 <= proof.bound - (1 + math.sqrt(5)) / 2 < 1e-3
    for line in ("P is positive", f"P[0, 0] = x + {proof.bound}", f"P[1, 1] = {proof.bound}"):
        assert line in str(proof)


def test_the_parts_of_its_proof_are_about_minus_f():
    proof = prove(maximize(1 - x**2, (x >= 2) | (x <= -3)))
    assert proof.bound == -3
    assert [(part.polynomial, part.bound) for part in proof.parts] == [(x**2 - 1, 3)] * 2


def test_an_empty_domain_and_no_bound():
    empty = maximize(x, x**2 <= -1)
    assert (empty.status, empty.value, empty.best_value) == (Status.unbounded, -math.inf, -math.inf)
    rising = maximize(x**3, time_limit=0.2)
    assert rising.value == math.inf and not rising.closed and rising.maximizers == []


def test_a_file_s_objective_is_taken_as_it_was_written(tmp_path):
    Problem(x + 2, [x**2 <= 1]).write(path := tmp_path / "problem.json")
    assert maximize(Problem.read(path)).value == approx(3)
    document = json.loads(path.read_text())
    document["objective"]["set"] = "sup"
    path.write_text(json.dumps(document))
    assert maximize(Problem.read(path)).value == approx(3)
    assert minimize(Problem.read(path)).value == approx(-3)


def test_a_store_keeps_the_two_senses_apart(tmp_path):
    cases = [{"f": x * y, "where": DISC}]
    for is_resumed in (False, True):
        (low,), (high,) = (sosfw.sweep(s, cases, store=tmp_path) for s in (minimize, maximize))
        assert low.resumed == high.resumed == is_resumed
        assert (low.result.value, high.result.value) == approx((-0.5, 0.5))
        assert len(high.result.maximizers) == 2 and prove(high.result).bound == 0.5
